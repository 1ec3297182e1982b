"""The PDUs of NR RLC (TS 38.322 6.2). What has a reserved or invalid value raises ValueError (5.6.1)."""

from typing import NamedTuple

_WHOLE, _FIRST, _LAST, _MIDDLE = range(4)


class Format(NamedTuple):
    am: bool
    sn_bits: int

    @property
    def header(self) -> int:
        """The octets up to the end of the sequence number."""
        return self.sn_bits // 8 + 1


AM12, AM18, UM6, UM12 = FORMATS = Format(True, 12), Format(True, 18), Format(False, 6), Format(False, 12)


class Pdu(NamedTuple):
    sn: int | None
    """None for a whole SDU on UM."""
    offset: int
    last: bool
    data: bytes
    cut: int

    @property
    def whole(self) -> bool:
        return self.last and not self.offset


Nacks = list[tuple[int, int]]
"""Each is a sequence number, and how many from it on are missing, wholly or in part."""


def parse(form: Format, octets: bytes, cut: int) -> Pdu:
    """A UMD or AMD PDU (6.2.2.3, 6.2.2.4)."""
    if not octets:
        raise ValueError("it is empty")
    segment = octets[0] >> (4 if form.am else 6) & 3
    at = form.header if form.am or segment != _WHOLE else 1
    sn = int.from_bytes(octets[:at]) & (1 << form.sn_bits) - 1 if form.am or segment != _WHOLE else None
    offset = 0
    if segment in (_LAST, _MIDDLE):
        offset, at = int.from_bytes(octets[at : at + 2]), at + 2
    if len(octets) < at or len(octets) + cut == at or (segment in (_LAST, _MIDDLE) and not offset):
        raise ValueError("it holds no data, or a later segment has no offset")
    return Pdu(sn, offset, segment in (_WHOLE, _LAST), octets[at:], cut)


def parse_status(form: Format, octets: bytes) -> tuple[int, Nacks]:
    """ACK_SN and the NACKs of a STATUS PDU (6.2.2.5). `form` is that of the direction on which it reports."""
    if len(octets) < 3 or octets[0] >> 4:
        raise ValueError("it is short, or of a reserved type")
    spare = 20 - form.sn_bits
    head, at, nacks = octets[0] << 16 | octets[1] << 8 | octets[2], 3, []
    more = head >> spare - 1 & 1
    while more:
        size = form.header
        entry, at = int.from_bytes(octets[at : at + size]), at + size
        flags = entry >> 8 * size - form.sn_bits - 3
        more, at = flags & 4, at + (4 if flags & 2 else 0) + (flags & 1)
        if at > len(octets):
            raise ValueError("it ends within a NACK")
        nacks.append((flags >> 3, octets[at - 1] if flags & 1 else 1))
    return head >> spare, nacks
