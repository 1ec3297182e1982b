"""Splits MAC PDUs into their control elements and SDUs (TS 36.321 6.1)."""

from itertools import accumulate

CCCH = 0
SC_MTCH = 25
C_RNTI = 27
"""Uplink: the control element by which a connected UE names itself after random access."""
CONTENTION_RESOLUTION = 28
TRUNCATED_BSR, SHORT_BSR, LONG_BSR = 28, 29, 30
PADDING = 31
SPARE_OCTETS = 8
"""Padding that had room for a subheader, an RLC header and data, so that the UE had none to send (5.4.3.1)."""
FIRST_EXTENDED = 32
"""The logical channel that an extended LCID of 0 stands for."""

_VARIABLE, _EXTENDED, _RESERVED = -1, -2, -3

Part = tuple[int, int]
"""An LCID and the number of its octets."""
Channel = tuple[tuple[int, int, bool], ...]
"""By the first octet of a subheader: its LCID, the size of a part that needs no length, and whether it is the last."""


def _sizes(fixed: dict[int, int]) -> Channel:
    sizes = fixed | {PADDING: 0}
    return tuple((octet & 0x1F, sizes.get(octet & 0x1F, _VARIABLE), not octet & 0x20) for octet in range(64)) * 4


# Tables 6.2.1-1, 6.2.1-2 and 6.2.1-4, with the sizes of 6.1.3.
_DOWNLINK = {16: _EXTENDED, 17: 0, 18: 1, 19: 1, 20: 4, 22: 2, 23: 0, 24: 4, 26: 0, 27: 1, 28: 6, 29: 1, 30: 0}
DL_SCH = _sizes(_DOWNLINK | dict.fromkeys(range(11, 16), _RESERVED))
DL_SCH_IOT = _sizes(_DOWNLINK | {11: _RESERVED, 12: _RESERVED, 13: 0, 14: 1, 15: 1})
"""Releases 17 and 18 give three reserved values a meaning, for IoT over satellites."""
UL_SCH = _sizes({14: 1, 15: 2, 16: _EXTENDED, 17: 1, 18: 4, 19: 1, 20: 2, 21: 0, 26: 1, 27: 2, 28: 1, 29: 1, 30: 3})
_NONE_RESERVED = _sizes(_DOWNLINK)
MCH = SL_SCH = _sizes({})

UPLINK_CCCH = (0, 11, 12, 13)
"""A UE of category 0, M or NB also tells its abilities by the LCID of its first message."""


class ReservedLcidError(ValueError):
    """The UE discards the whole PDU (5.11)."""


def split(channel: Channel, data: bytes, at: int, end: int) -> tuple[list[Part], int]:
    """The parts of the PDU between `at` and `end`, and where the first of them starts.

    Raises IndexError where the subheaders run past `data`, and ValueError where the parts run past `end`.
    """
    parts = []
    while True:
        octet = data[at]
        at += 1
        lcid, size, last = channel[octet]
        if size <= _EXTENDED:
            if size == _RESERVED:
                raise ReservedLcidError("it holds a reserved LCID")
            lcid = FIRST_EXTENDED + (data[at] & 0x3F)
            at += 1
        if last:
            break
        if size < 0:
            size = data[at]
            if size < 0x80 and not octet & 0x40:
                at += 1
            else:
                size = (size if octet & 0x40 else size - 0x80) * 256 + data[at + 1]
                at += 2
        if lcid != PADDING:
            parts.append((lcid, size))
            end -= size
    rest = end - at
    if rest < size or rest < 0:
        raise ValueError("the lengths in its header exceed the PDU")
    if lcid != PADDING:
        parts.append((lcid, rest if size < 0 else size))
    return parts, at


def voided(data: bytes, at: int) -> list[tuple[int, bytes]] | None:
    """The LCIDs and parts of a downlink PDU with a reserved LCID, read as that of an SDU. None if they do not fit."""
    try:
        parts, at = split(_NONE_RESERVED, data, at, len(data))
    except (IndexError, ValueError):
        return None
    starts = accumulate((size for _, size in parts), initial=at)
    return [(lcid, data[start : start + size]) for (lcid, size), start in zip(parts, starts, strict=False)]


def buffer_status(lcid: int, report: bytes) -> tuple[int, int]:
    """A bit for each logical channel group that a report shows to have data, and for each that has none (6.1.3.1)."""
    if lcid == LONG_BSR:
        sizes = int.from_bytes(report)
        full = sum(1 << group for group in range(4) if sizes >> 18 - 6 * group & 0x3F)
    else:
        full = bool(report[0] & 0x3F) << (report[0] >> 6)
    return (0xF, 0) if lcid == TRUNCATED_BSR else (full, 0xF & ~full)


def sidelink_header(data: bytes) -> tuple[int, int, bool, int]:
    """The source, the destination, whether that is whole, and the size of an SL-SCH subheader (6.1.6, 6.2.4).

    ProSe leaves the low octet of the destination to the PSCCH. V2X gives all three.
    """
    whole = data[0] >> 4 >= 3
    size = 7 if whole else 6
    return int.from_bytes(data[1:4]), int.from_bytes(data[4:size]), whole, size
