"""Puts a PDU and its context into one of the framings that the stack reads."""

import struct
import zlib
from functools import lru_cache
from ipaddress import ip_address

from tcdissect.capture.stream import NO_LINK

Packet = tuple[int, bytes]
"""A link type and the octets of a frame."""

ETHERNET, RAW_IP, UDP_FRAMED, EXPORTED_PDU = 1, 101, 149, 252
NO_PACKET: Packet = (NO_LINK, b"")
LOST = -2
"""The link type of a record that is too damaged to tell what it held. Its octets say why, in words."""
UPLINK, DOWNLINK = 0, 1
DCCH, BCCH, CCCH, PCCH = 1, 2, 3, 4
"""Logical channels as pdcp-lte numbers them."""

_DISSECTOR, _SOURCE_PORT, _DESTINATION_PORT = 12, 25, 26
_ORIGIN = 0x7463
"""An item of our own in an Exported PDU: 1 for the uplink, and the SIM or 0."""
_UDP, _SCTP, _GTPU_PORT = 17, 132, 2152
_SCTP_USERS = {"S1AP": (36412, 18), "NGAP": (38412, 60)}
"""The port and the payload protocol."""
LOG_WRITER = (bytes([192, 0, 0, 8]), bytes.fromhex("0100" + "00" * 13 + "08"))
"""What stands for the node that wrote a log, which names only its peers. No host has these (RFC 7600, RFC 6666)."""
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


def exported(dissector: str, pdu: bytes, ue: int | None = None, *, uplink: bool | None = None, sim: int = 0) -> Packet:
    """The framing has no tag for a UE, so both ports hold its id."""
    name = dissector.encode()
    items = [(_DISSECTOR, name + bytes(-len(name) % 4))]
    if ue is not None:
        items += [(_SOURCE_PORT, ue.to_bytes(4)), (_DESTINATION_PORT, ue.to_bytes(4))]
    if uplink is not None:
        items.append((_ORIGIN, bytes([uplink, sim, 0, 0])))
    header = b"".join(struct.pack(">HH", tag, len(value)) + value for tag, value in items)
    return EXPORTED_PDU, header + bytes(4) + pdu


def rrc(pdu: bytes, direction: int, channel: int, ue: int | None = None, on_bch: bool = False) -> Packet:
    way = "ul" if direction == UPLINK else "dl"
    names = {DCCH: f"{way}_dcch", CCCH: f"{way}_ccch", PCCH: "pcch", BCCH: "bcch_bch" if on_bch else "bcch_dl_sch"}
    return exported(rrc_dissector(names[channel]), pdu, ue)


def rrc_dissector(channel: str, rat: str = "") -> str:
    """Wireshark's name for a class of message, such as `UL_DCCH`. `rat` is `NR`, `NB` for NB-IoT, or empty."""
    name = channel.lower()
    return f"nr-rrc.{name.replace('_', '.')}" if rat == "NR" else f"lte_rrc.{name}{'.nb' * (rat == 'NB')}"


def lost(why: str) -> Packet:
    return LOST, why.encode()


def ip(source: bytes, destination: bytes, ident: int, protocol: int, payload: bytes, cut: int = 0) -> Packet:
    """`cut` more octets belong to the payload. A length that does not fit is given as 0, as under offload."""
    size = len(payload) + cut + 20 * (len(source) == 4)
    size *= size <= 0xFFFF
    if len(source) == 4:
        header = struct.pack(">BxHH2xBB2x", 0x45, size, ident, 64, protocol) + source + destination
        return RAW_IP, header[:10] + (-int.from_bytes(header) % 0xFFFF).to_bytes(2) + header[12:] + payload
    return RAW_IP, struct.pack(">B3xHBB", 0x60, size, protocol, 64) + source + destination + payload


def udp(source: bytes, destination: bytes, ident: int, payload: bytes, cut: int = 0, port: int = _GTPU_PORT) -> Packet:
    header = struct.pack(">HHH2x", port, port, min(8 + len(payload) + cut, 0xFFFF))
    return ip(source, destination, ident, _UDP, header + payload, cut)


class Wire:
    """The packets that a node has exchanged with its peers, from a log that gives their payload and the peer."""

    def __init__(self) -> None:
        self._sent = 0
        self._chunks: dict[tuple[bytes, bytes, str], int] = {}

    def _ends(self, peer: str, outward: bool) -> tuple[bytes, bytes, int]:
        """Source, destination, and an identification that shows the packet to be no copy."""
        self._sent += 1
        there = _packed(peer)
        here = LOG_WRITER[len(there) > 4]
        return (here if outward else there), (there if outward else here), self._sent % 0xFFFF + 1

    def gtpu(self, peer: str, outward: bool, message: bytes, cut: int) -> Packet:
        return udp(*self._ends(peer, outward), message, cut)

    def sctp(self, peer: str, outward: bool, user: str, message: bytes, cut: int) -> Packet:
        source, destination, ident = self._ends(peer, outward)
        port, protocol = _SCTP_USERS[user]
        number = self._chunks[source, destination, user] = self._chunks.get((source, destination, user), 0) + 1
        tag = zlib.crc32(source + destination) or 1
        header = struct.pack(">HHI4x", port, port, tag)
        chunk = struct.pack(">xBHI2xHI", 3, 16 + len(message) + cut, number, number & 0xFFFF, protocol) + message
        return ip(source, destination, ident, _SCTP, header + chunk + bytes(0 if cut else -len(chunk) % 4), cut)


@lru_cache(maxsize=256)
def _packed(address: str) -> bytes:
    try:
        parsed = ip_address(address)
    except ValueError:
        return bytes(4)
    return (getattr(parsed, "ipv4_mapped", None) or parsed).packed
