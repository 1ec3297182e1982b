"""Puts a PDU and its context into one of the framings that the stack reads."""

import struct

from tcdissect.capture.stream import NO_LINK

Packet = tuple[int, bytes]
"""A link type and the octets of a frame."""

ETHERNET, RAW_IP, UDP_FRAMED, EXPORTED_PDU = 1, 101, 149, 252
NO_PACKET: Packet = (NO_LINK, b"")
UPLINK, DOWNLINK = 0, 1
DCCH, BCCH, CCCH, PCCH = 1, 2, 3, 4
"""Logical channels as pdcp-lte numbers them."""

_DISSECTOR, _SOURCE_PORT, _DESTINATION_PORT = 12, 25, 26
_PAYLOAD = b"\x01"


def _udp(context: bytes, tags: list[tuple[int, int, int | None]], pdu: bytes) -> Packet:
    """Each tag is its number, its size and its value, or None to leave it out. Raises OverflowError on a misfit."""
    body = context + b"".join(bytes([tag]) + value.to_bytes(size) for tag, size, value in tags if value is not None)
    body += _PAYLOAD + pdu
    return UDP_FRAMED, b"\xbe\xef\xde\xad" + (8 + len(body)).to_bytes(2) + b"\0\0" + body


def mac(
    pdu: bytes,
    direction: int,
    *,
    tdd: bool,
    rnti_type: int,
    rnti: int,
    ue: int | None = None,
    predefined: bool = False,
    retransmissions: int | None = None,
    crc: int | None = None,
    carrier: int | None = None,
) -> Packet:
    tags = [
        (2, 2, rnti),
        (3, 2, ue),
        (5, 1, predefined or None),
        (6, 1, retransmissions),
        (7, 1, crc),
        (10, 1, carrier),
    ]
    return _udp(b"mac-lte" + bytes([1 + tdd, direction, rnti_type]), tags, pdu)


def rlc(pdu: bytes, direction: int, *, mode: int, sn_bits: int, channel: int, bearer: int, ue: int = 0) -> Packet:
    tags = [(2, 1, sn_bits or None), (3, 1, direction), (5, 2, ue), (6, 2, channel), (7, 2, bearer)]
    return _udp(b"rlc-lte" + bytes([mode]), tags, pdu)


def pdcp(
    pdu: bytes,
    direction: int,
    *,
    user_plane: bool,
    sn_bits: int,
    channel: int = DCCH,
    bearer: int | None = None,
    ue: int | None = None,
    headerless: bool = False,
    rohc: bool = False,
) -> Packet:
    tags = [(2, 1, sn_bits or None), (3, 1, direction), (4, 1, channel), (13, 2, bearer), (14, 2, ue)]
    return _udp(b"pdcp-lte" + bytes([headerless, 1 + user_plane, rohc]), tags, pdu)


def exported(dissector: str, pdu: bytes, ue: int | None = None) -> Packet:
    """The framing has no tag for a UE, so both ports hold its id."""
    name = dissector.encode()
    items = [(_DISSECTOR, name + bytes(-len(name) % 4))]
    if ue is not None:
        items += [(_SOURCE_PORT, ue.to_bytes(4)), (_DESTINATION_PORT, ue.to_bytes(4))]
    header = b"".join(struct.pack(">HH", tag, len(value)) + value for tag, value in items)
    return EXPORTED_PDU, header + bytes(4) + pdu


def rrc(pdu: bytes, direction: int, channel: int, ue: int | None = None, on_bch: bool = False) -> Packet:
    way = "ul" if direction == UPLINK else "dl"
    names = {DCCH: f"{way}_dcch", CCCH: f"{way}_ccch", PCCH: "pcch", BCCH: "bcch_bch" if on_bch else "bcch_dl_sch"}
    return exported(f"lte_rrc.{names[channel]}", pdu, ue)
