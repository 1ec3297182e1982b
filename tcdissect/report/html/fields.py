"""Names the IP, UDP, TCP and ICMP fields of a looped packet, so that a difference can be told in words."""

import struct
from ipaddress import ip_address
from typing import Literal, NamedTuple

import dpkt

from tcdissect.model.packet import Packet, parse

Form = Literal["hex", "number", "address"]
Layout = tuple[tuple[str, int, Form], ...]

_HEX = {"_v_hl", "tos", "id", "_flags_offset", "sum", "_v_fc_flow", "_off_flags"}


def _layout(header: type[dpkt.Packet], names: str) -> Layout:
    """dpkt's fields of a header, under the names that its RFC gives them."""
    return tuple(
        (name, struct.calcsize(code), "address" if field in ("src", "dst") else "hex" if field in _HEX else "number")
        for name, (field, code, _) in zip(names.split("; "), header.__hdr__, strict=True)
    )


_ADDRESSES, _PORTS = "source address; destination address", "source port; destination port"
_IPV4 = _layout(
    dpkt.ip.IP,
    "version and header length; type of service; total length; identification; flags and fragment offset; "
    f"time to live; protocol; header checksum; {_ADDRESSES}",
)
_IPV6 = _layout(
    dpkt.ip6.IP6, f"version, traffic class and flow label; payload length; next header; hop limit; {_ADDRESSES}"
)
_UDP = _layout(dpkt.udp.UDP, f"{_PORTS}; length; checksum")
_TCP = _layout(
    dpkt.tcp.TCP,
    f"{_PORTS}; sequence number; acknowledgement number; header length and flags; window; checksum; urgent pointer",
)
_ICMP: Layout = (*_layout(dpkt.icmp.ICMP, "type; code; checksum"), ("rest of header", 4, "hex"))
_TRANSPORTS = {1: ("ICMP", _ICMP), 6: ("TCP", _TCP), 17: ("UDP", _UDP), 58: ("ICMPv6", _ICMP)}
_ICMP_TYPES = {
    ("ICMP", 0): "echo reply",
    ("ICMP", 3): "destination unreachable",
    ("ICMP", 8): "echo request",
    ("ICMPv6", 1): "destination unreachable",
    ("ICMPv6", 128): "echo request",
    ("ICMPv6", 129): "echo reply",
    ("ICMPv6", 133): "router solicitation",
}


class Field(NamedTuple):
    name: str
    start: int
    end: int
    form: Form = "hex"


def fields_of(data: bytes) -> list[Field]:
    """Fields that cover `data` from end to end. What is no IP packet is one field."""
    fields: list[Field] = []

    def add(name: str, size: int, form: Form = "hex") -> None:
        start = fields[-1].end if fields else 0
        if (end := min(start + size, len(data))) > start:
            fields.append(Field(name, start, end, form if end == start + size else "hex"))

    packet = _ip_packet(data)
    if packet is None:
        add("data", len(data))
        return fields
    ip = f"IPv{packet.version}"
    for name, size, form in _IPV4 if packet.version == 4 else _IPV6:
        add(f"{ip} {name}", size, form)
    if packet.payload:
        add(
            "IPv4 options" if packet.version == 4 else "IPv6 extension headers",
            len(data) - len(packet.payload) - fields[-1].end,
        )
    protocol, layout = _TRANSPORTS.get(packet.protocol, (ip, ())) if packet.payload else (ip, ())
    for name, size, form in layout:
        add(f"{protocol} {name}", size, form)
    if protocol == "TCP" and len(packet.payload) > 20:
        add("TCP options", (packet.payload[12] >> 4) * 4 - 20)
    add(f"{protocol} payload", len(data))
    return fields


def value_of(field: Field, data: bytes) -> str:
    octets = data[field.start : field.end]
    if field.form == "hex" or len(octets) < field.end - field.start:
        return "0x" + octets.hex()
    return str(ip_address(octets) if field.form == "address" else int.from_bytes(octets))


def describe(data: bytes) -> str:
    """Such as `UDP from 192.0.2.1 port 7 to 10.0.0.2 port 9`. Empty for what is no IP packet."""
    packet = _ip_packet(data)
    if packet is None:
        return ""
    ends = [value_of(field, data) for field in fields_of(data) if field.form == "address"]
    if packet.ports:
        ends = [f"{end} port {port}" for end, port in zip(ends, packet.ports, strict=True)]
    protocol = _TRANSPORTS[packet.protocol][0] if packet.protocol in _TRANSPORTS else f"IP protocol {packet.protocol}"
    if kind := packet.payload and _ICMP_TYPES.get((protocol, packet.payload[0])):
        protocol += f" {kind}"
    marking = f", traffic class {packet.traffic_class:#04x}" if packet.traffic_class else ""  # TFTs may ask for it.
    return f"{protocol} from {ends[0]} to {ends[1]}{marking}"


def _ip_packet(data: bytes) -> Packet | None:
    """Mode A loops any octets, so a first octet that looks like IP is not enough: a length or checksum must agree."""
    packet = parse(data)
    if packet is None:
        return None
    if packet.version == 6:
        return packet if int.from_bytes(data[4:6]) + 40 == len(data) else None
    header = data[: (data[0] & 0xF) * 4]
    return packet if int.from_bytes(data[2:4]) == len(data) or int.from_bytes(header) % 0xFFFF == 0 else None
