"""The headers of RLC data and status PDUs (TS 36.322 6.2). Whatever is malformed raises ValueError."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import lru_cache
from itertools import pairwise
from typing import final

from tcdissect.stack.radio.arrival import Arrival

CONTINUES, UNFINISHED = 2, 1
"""The bits of the framing info: the first octet starts no SDU, and the last octet ends none."""
_EXTENDED = 4


@final
@dataclass(frozen=True, slots=True)
class Format:
    am: bool
    sn_bits: int
    li_bits: int = 11


AM, UM10, UM5 = Format(True, 10), Format(False, 10), Format(False, 5)


Piece = bytes | Arrival
"""An SDU or a part of one. It is bare octets where there is nothing more to say of it."""


@dataclass(slots=True)
class Pdu(Arrival):
    """A data PDU or a segment of one. `data` is its data field."""

    sn: int = 0
    framing: int = 0
    lengths: Sequence[int] = ()
    """Of each piece of an SDU."""
    offset: int | None = None
    """Where a segment lies in the data field of the whole PDU."""
    last: bool = True

    def pieces(self) -> list[Piece]:
        found = cut_up(self.data, 0, self.lengths[:-1])
        if not (self.cut or self.ready or self.reception):
            return [*found]
        return [
            Arrival(self.frame, self.time, data, length - len(data), self.reception, self.ready)
            for data, length in zip(found, self.lengths, strict=True)
        ]


class ImpossibleLengthError(ValueError):
    """A length indicator is 0, or runs past the PDU. A receiver discards the PDU (5.5.1)."""

    def __init__(self, sn: int) -> None:
        super().__init__("the length indicators do not fit the PDU")
        self.sn = sn


@dataclass(frozen=True, slots=True)
class Status:
    ack: int
    nacks: tuple[int, ...]


def is_status(form: Format, pdu: bytes) -> bool:
    return form.am and pdu[:1] < b"\x80"


def _lengths(pdu: bytes, at: int, bits: int) -> tuple[list[int], int]:
    """The length indicators from `at` on, and where the data field starts. Raises IndexError if they never end."""
    found = []
    while True:
        word = pdu[at] * 256 + pdu[at + 1]
        at += 2
        if bits == 15:
            found.append(word & 0x7FFF)
            if word < 0x8000:
                return found, at
        else:
            found.append(word >> 4 & 0x7FF)
            if word < 0x8000:
                return found, at
            found.append((word & 7) * 256 + pdu[at])
            at += 1
            if not word & 8:
                return found, at


Header = tuple[int, int, tuple[int, bool] | None, Sequence[int], int]
"""The SN; the framing info; a segment's offset and whether it is the last; the length indicators; its own size."""


def read_header(form: Format, pdu: bytes, cut: int) -> Header:
    segment = None
    try:
        first = pdu[0]
        if form.sn_bits == 10:
            sn, at = (first & 3) * 256 + pdu[1], 2
            if first & 0x40 and form.am:
                segment, at = ((pdu[2] & 0x7F) << 8 | pdu[3], pdu[2] > 0x7F), 4
        elif form.sn_bits == 5:
            sn, at, first = first & 0x1F, 1, first >> 3
        else:
            sn, at = pdu[1] * 256 + pdu[2], 3
            if first & 0x40:
                segment, at = (pdu[3] << 8 | pdu[4], bool(first & 2)), 5
    except IndexError:
        raise ValueError("the header runs past the PDU") from None
    if first & _EXTENDED:
        try:
            lengths, at = _lengths(pdu, at, form.li_bits)
        except IndexError:
            raise ImpossibleLengthError(sn) from None
        if 0 not in lengths and at + sum(lengths) < len(pdu) + cut:
            return sn, first >> 3 & 3, segment, lengths, at
    elif cut or at < len(pdu):
        return sn, first >> 3 & 3, segment, (), at
    raise ImpossibleLengthError(sn)


def cut_up(octets: bytes, at: int, lengths: Sequence[int]) -> list[bytes]:
    """The data field that starts at `at`, divided by its length indicators."""
    pieces = []
    for length in lengths:
        pieces.append(octets[at : (at := at + length)])
    pieces.append(octets[at:])
    return pieces


def parse(form: Format, frame: int, time: float, pdu: bytes, cut: int) -> Pdu:
    sn, framing, segment, lengths, at = read_header(form, pdu, cut)
    lengths = [*lengths, len(pdu) + cut - at - sum(lengths)]
    return Pdu(frame, time, pdu[at:], cut, None, 0.0, sn, framing, lengths, *segment or ())


def parse_status(bits: int, pdu: bytes) -> Status:
    """`bits` is the length of the SNs that it reports on."""
    word = int.from_bytes(pdu)
    left, mask = 8 * len(pdu) - 5 - bits, (1 << bits) - 1
    if left < 0 or pdu[0] & 0xF0:
        raise ValueError("it is no status report")
    ack, nacks = word >> left + 1 & mask, []
    more = word >> left & 1
    while more:
        left -= bits + 2
        if left < 0:
            raise ValueError("the report runs past the PDU")
        entry = word >> left & (mask << 2 | 3)
        nacks.append(entry >> 2)
        more = entry & 2
        if entry & 1:
            left -= 30 if bits == 10 else 32
    return Status(ack, tuple(nacks))


parse_short_status = lru_cache(2048)(parse_status)
"""Most reports hold only ACK_SN, and so recur."""


def runs(segments: list[Pdu]) -> list[Pdu]:
    """The longest segments that these make, in order. They may overlap. One that covers the whole PDU has no offset."""
    groups: list[list[Pdu]] = []
    end = -1
    for segment in sorted(segments, key=lambda segment: segment.offset or 0):
        if (segment.offset or 0) > end:
            groups.append([])
        groups[-1].append(segment)
        end = max(end, (segment.offset or 0) + sum(segment.lengths))
    return [_joined(group, segments[-1]) for group in groups]


def _joined(segments: list[Pdu], latest: Pdu) -> Pdu:
    start = end = segments[0].offset or 0
    data, borders = b"", set()
    for segment in segments:
        at = segment.offset or 0
        if at - start <= len(data):
            data += segment.data[len(data) - at + start :]
        if not segment.framing & CONTINUES:
            borders.add(at)
        for length in segment.lengths[:-1]:
            at += length
            borders.add(at)
        at += segment.lengths[-1]
        if not segment.framing & UNFINISHED:
            borders.add(at)
        end = max(end, at)
    last = any(segment.last for segment in segments)
    return replace(
        latest,
        data=data,
        cut=end - start - len(data),
        framing=(start not in borders) * CONTINUES | (end not in borders) * UNFINISHED,
        lengths=[after - before for before, after in pairwise(sorted({start, *borders, end}))],
        offset=None if last and not start else start,
        last=last,
    )
