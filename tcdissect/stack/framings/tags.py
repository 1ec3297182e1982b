"""The context that Wireshark's `mac-lte`, `rlc-lte` and `pdcp-lte` framings put before a PDU: fixed fields, then tags.

A tag has no length field, so an unknown one makes the frame unreadable. That raises ValueError.
"""

_PAYLOAD = 1
_COUNTED, _PAIRS = -1, -2
"""A length octet follows the tag; or a count of two octets, for entries of four."""

MAC_TAGS = {
    2: 2,
    3: 2,
    4: 2,
    5: 1,
    6: 1,
    7: 1,
    8: 0,
    9: 2,
    10: 1,
    11: _COUNTED,
    12: 0,
    13: 0,
    14: 1,
    15: 1,
    16: 1,
    17: _PAIRS,
}
RLC_TAGS = {2: 1, 3: 1, 4: 1, 5: 2, 6: 2, 7: 2, 8: 0, 9: 1}
PDCP_TAGS = {2: 1, 3: 1, 4: 1, 5: 1, 6: 2, 7: 1, 8: 1, 9: 1, 10: 1, 11: 1, 12: 2, 13: 2, 14: 2}


def read(sizes: dict[int, int], data: bytes, at: int) -> tuple[dict[int, int], dict[int, int], int]:
    """The value of each tag, where each value starts, and where the PDU starts."""
    values, places = {}, {}
    try:
        while (tag := data[at]) != _PAYLOAD:
            size = sizes[tag]
            at += 1
            places[tag] = at
            if size >= 0:
                values[tag] = int.from_bytes(data[at : at + size])
            else:
                size = 1 + data[at] if size == _COUNTED else 2 + 4 * int.from_bytes(data[at : at + 2])
            at += size
    except KeyError:
        raise ValueError(f"it has the unknown tag 0x{data[at]:02x}") from None
    except IndexError:
        raise ValueError("it ends before its PDU") from None
    return values, places, at + 1


def pairs(data: bytes, at: int) -> list[tuple[int, int]]:
    """The UE ids and RNTIs of the scheduling request tag whose value starts at `at`."""
    starts = range(at + 2, at + 2 + 4 * int.from_bytes(data[at : at + 2]), 4)
    return [divmod(int.from_bytes(data[start : start + 4]), 1 << 16) for start in starts]
