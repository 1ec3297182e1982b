"""Splits MAC PDUs into their control elements and SDUs (TS 38.321 6.1.2, 6.2.1)."""

from itertools import repeat
from typing import NamedTuple

CCCH, LAST_CHANNEL = 0, 32
C_RNTI = 58
"""Uplink: the control element by which a connected UE names itself after random access."""
SHORT_TRUNCATED_BSR, LONG_TRUNCATED_BSR, SHORT_BSR, LONG_BSR = range(59, 63)
CONTENTION_RESOLUTION, PADDING = 62, 63
RESERVED = -1
"""Stands for a subPDU whose LCID is reserved, and for all that follows it (5.13)."""
UPLINK_CCCH = (0, 35, 36, 52)
SPARE_OCTETS = 12
"""Padding that had room for a subheader, an RLC header and data, so that the UE had none to send (5.4.3.1.3)."""

_TWO_OCTET_ELCID, _ONE_OCTET_ELCID = 33, 34
_FIRST_ONE_OCTET, _FIRST_TWO_OCTET = 64, 320
_LX, _F = 0x80, 0x40
_LX_CODES = 20
_VARIABLE, _RESERVED, _SPECIAL = -1, -2, -3

SubPdu = tuple[int, int, int]
"""An LCID, or the index of an eLCID, and where its payload starts and ends."""


class Channel(NamedTuple):
    sizes: tuple[int, ...]
    """By index: the size of what has no length field."""
    subheaders: tuple[tuple[int, int, bool], ...]
    """By the first octet of a subheader: the LCID, its size, and the F bit."""


def _channel(uplink: bool, reserved: list[int], fixed: dict[int, int]) -> Channel:
    known = dict.fromkeys(reserved, _RESERVED) | dict.fromkeys((_TWO_OCTET_ELCID, _ONE_OCTET_ELCID, PADDING), _SPECIAL)
    sizes = tuple(map((known | fixed).get, range(_FIRST_TWO_OCTET), repeat(_VARIABLE)))

    def subheader(octet: int) -> tuple[int, int, bool]:
        lcid = octet & 0x3F
        return lcid, _SPECIAL if uplink and octet & _LX and lcid < _LX_CODES else sizes[lcid], bool(octet & _F)

    return Channel(sizes, tuple(map(subheader, range(256))))


# Tables 6.2.1-1, -1b, -2 and -2b of release 19, with the sizes of 6.1.3.
DL_SCH = _channel(
    False,
    [*range(35, 47), *range(64, 272)],
    {47: 2, 48: 2, 49: 3, 51: 2, 52: 2, 56: 1, 57: 4, 58: 1, 59: 0, 60: 0, 61: 1, 62: 6}
    | {279: 2, 282: 3, 285: 1, 289: 1, 290: 1, 294: 1, 300: 3, 301: 1, 306: 2, 307: 3, 308: 3, 311: 3}
    | {315: 1, 316: 2, 318: 4, 319: 2},
)
UL_SCH = _channel(
    True,
    [*range(37, 43), 47, *range(64, 279)],
    {0: 8, 35: 6, 36: 8, 44: 2, 48: 4, 49: 1, 52: 6, 53: 2, 55: 0, 57: 2, 58: 2, 59: 1, 61: 1}
    | {285: 4, 286: 1, 295: 3, 302: 1, 306: 0, 307: 3, 308: 3, 309: 2, 311: 2, 316: 4, 317: 1, 318: 4},
)


def split(channel: Channel, data: bytes, at: int, end: int) -> tuple[list[SubPdu], int]:
    """The subPDUs between `at` and `end`, and the octets of padding. `data` may stop short of `end`.

    The padding is -1 where the snap length took a subheader. Raises ValueError where a subPDU runs past `end`.
    """
    parts: list[SubPdu] = []
    sizes, subheaders = channel
    try:
        while at < end:
            lcid, size, long = subheaders[data[at]]
            at += 1
            if size < _VARIABLE:
                if lcid == PADDING:
                    return parts, end - at
                if lcid < _LX_CODES:  # Table 6.2.1-2c names only kinds of CCCH.
                    lcid, size, at = CCCH, 8 if lcid & 1 else 6, at + 1
                elif lcid == _ONE_OCTET_ELCID:
                    lcid, at = _FIRST_ONE_OCTET + data[at], at + 1
                    size = sizes[lcid]
                elif lcid == _TWO_OCTET_ELCID:
                    lcid, size, at = _FIRST_TWO_OCTET + (data[at] << 8 | data[at + 1]), _VARIABLE, at + 2
                if size == _RESERVED:
                    return [*parts, (RESERVED, at, end)], 0
            if size >= 0:
                parts.append((lcid, at, at := at + size))
            elif long:
                parts.append((lcid, start := at + 2, at := start + data[at] * 256 + data[at + 1]))
            else:
                parts.append((lcid, start := at + 1, at := start + data[at]))
    except IndexError:
        if len(data) < end:
            return parts, -1
        at = end + 1
    if at > end:
        raise ValueError("a subPDU runs past the end of its PDU")
    return parts, 0


def buffer_status(lcid: int, report: bytes) -> tuple[int, int]:
    """A bit for each logical channel group that a report shows to have data, and for each that has none (6.1.3.1)."""
    if lcid == SHORT_TRUNCATED_BSR:
        return 0xFF, 0
    if lcid == SHORT_BSR:
        full = bool(report[0] & 0x1F) << (report[0] >> 5)
    else:
        groups = [group for group in range(8) if report[0] >> group & 1]
        empty = [group for group, size in zip(groups, report[1:], strict=False) if not size and lcid == LONG_BSR]
        full = report[0] - sum(1 << group for group in empty)
    return full, 0xFF & ~full
