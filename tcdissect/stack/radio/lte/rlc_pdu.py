"""The headers of RLC data and status PDUs (TS 36.322 6.2). Whatever is malformed raises ValueError."""

from typing import NamedTuple

CONTINUES, UNFINISHED = 2, 1
"""The bits of the framing info: the first octet starts no SDU, and the last octet ends none."""


class Format(NamedTuple):
    am: bool
    sn_bits: int
    li_bits: int = 11


AM, UM10, UM5 = Format(True, 10), Format(False, 10), Format(False, 5)


class Pdu(NamedTuple):
    sn: int
    framing: int
    lengths: list[int]
    """Of each piece of an SDU but the last."""
    data: bytes
    size: int
    """Of the data field. `data` is shorter where the snap length cut it."""
    offset: int | None = None
    """Where a segment lies in the data field of the whole PDU."""
    last: bool = True


class Status(NamedTuple):
    ack: int
    nacks: list[int]


def is_status(form: Format, pdu: bytes) -> bool:
    return form.am and pdu[:1] < b"\x80"


def lengths(pdu: bytes, at: int, bits: int) -> tuple[list[int], int]:
    """The length indicators from `at` on, and where the data field starts. Raises IndexError if they never end."""
    found = []
    while True:
        word = pdu[at] << 8 | pdu[at + 1]
        at += 2
        if bits == 15:
            found.append(word & 0x7FFF)
            if word < 0x8000:
                return found, at
        else:
            found.append(word >> 4 & 0x7FF)
            if word < 0x8000:
                return found, at
            found.append((word & 7) << 8 | pdu[at])
            at += 1
            if not word & 8:
                return found, at


def parse(form: Format, pdu: bytes, cut: int = 0) -> Pdu:
    offset, last = None, True
    try:
        first = pdu[0]
        framing, extended = first >> 3 & 3, first & 4
        if form.sn_bits == 5:
            sn, at, framing, extended = first & 0x1F, 1, first >> 6, first & 0x20
        elif form.sn_bits == 10:
            sn, at = (first & 3) << 8 | pdu[1], 2
            if form.am and first & 0x40:
                offset, last, at = (pdu[2] & 0x7F) << 8 | pdu[3], pdu[2] > 0x7F, 4
        else:
            sn, at = pdu[1] << 8 | pdu[2], 3
            if first & 0x40:
                offset, last, at = pdu[3] << 8 | pdu[4], bool(first & 2), 5
        pieces, at = lengths(pdu, at, form.li_bits) if extended else ([], at)
    except IndexError:
        raise ValueError("the header runs past the PDU") from None
    size = len(pdu) + cut - at
    if sum(pieces) >= size or 0 in pieces:
        raise ValueError("the length indicators do not fit the PDU")
    return Pdu(sn, framing, pieces, pdu[at:], size, offset, last)


def parse_status(form: Format, pdu: bytes) -> Status:
    bits, word, width = form.sn_bits, int.from_bytes(pdu), 8 * len(pdu)
    left, mask = width - 5 - bits, (1 << bits) - 1
    if left < 0 or pdu[0] & 0xF0:
        raise ValueError("it is no status report")
    status = Status(word >> left + 1 & mask, [])
    more = word >> left & 1
    while more:
        left -= bits + 2
        if left < 0:
            raise ValueError("the report runs past the PDU")
        entry = word >> left & (mask << 2 | 3)
        status.nacks.append(entry >> 2)
        more = entry & 2
        if entry & 1:
            left -= 30 if bits == 10 else 32
    return status


def joined(segments: list[Pdu]) -> Pdu | None:
    """The PDU that these segments make, once they cover it. They may overlap."""
    data, size, borders, framing, whole = b"", 0, set(), 0, False
    for segment in sorted(segments, key=lambda segment: segment.offset or 0):
        at = segment.offset or 0
        if at > size:
            return None
        if at <= len(data):
            data += segment.data[len(data) - at :]
        end = at + segment.size
        size = max(size, end)
        if not segment.framing & CONTINUES:
            borders.add(at)
        for length in segment.lengths:
            at += length
            borders.add(at)
        if not segment.framing & UNFINISHED:
            borders.add(end)
        whole |= segment.last
    if not whole:
        return None
    framing = (0 not in borders) * CONTINUES | (size not in borders) * UNFINISHED
    inner = sorted(borders - {0, size})
    pieces = [end - start for start, end in zip([0, *inner], inner, strict=False)]
    return Pdu(segments[0].sn, framing, pieces, data, size)
