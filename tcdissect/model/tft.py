"""Uplink packet filters (TS 24.008 10.5.6.12, TS 23.060 15.3).

A loop returns the packet unmodified, so "local" is its source and "remote" its destination.
"""

from ipaddress import IPv4Address, IPv6Address

from tcdissect.events import PacketFilter, Tft
from tcdissect.model.packet import Packet

Filters = dict[int, PacketFilter]
"""The filters of one bearer, by identifier."""


def applied(filters: Filters, tft: Tft | None) -> Filters:
    """The filters after a TFT operation."""
    if tft is None or tft.operation in ("none", "unreadable"):
        return filters
    named = {item.identifier: item for item in tft.filters}
    if tft.operation in ("create", "delete"):
        return named
    if tft.operation == "remove":
        return {identifier: item for identifier, item in filters.items() if identifier not in named}
    return filters | named


def matches(item: PacketFilter, packet: Packet) -> bool:
    for name, first, second in item.components:
        value = _value(name, packet)
        if value is None or not (first <= value <= second if name.endswith("port") else not (value ^ first) & second):
            return False
    return True


def _value(name: str, packet: Packet) -> int | None:
    side, _, what = name.partition("-")
    if what == "port":
        ports = packet.ports
        return ports[side == "remote"] if ports else None
    if what in ("ipv4", "ipv6"):
        if packet.version != int(what[-1]):
            return None
        return packet.destination if side == "remote" else packet.source
    if name == "spi":
        return packet.spi
    return (
        packet.protocol if name == "protocol" else packet.flow_label if name == "flow-label" else packet.traffic_class
    )


def describe(item: PacketFilter) -> str:
    parts = ", ".join(f"{name.replace('-', ' ')} {_shown(name, a, b)}" for name, a, b in item.components)
    return f"filter {item.identifier}, precedence {item.precedence} ({parts or 'any packet'})"


def _shown(name: str, first: int, second: int) -> str:
    if name.endswith(("ipv4", "ipv6")):
        return f"{(IPv4Address if name.endswith('4') else IPv6Address)(first)}/{second.bit_count()}"
    if name.endswith("port"):
        return str(first) if first == second else f"{first} to {second}"
    if name == "traffic-class":
        return f"0x{first:02x} under mask 0x{second:02x}"
    return str(first) if name == "protocol" else f"0x{first:x}"
