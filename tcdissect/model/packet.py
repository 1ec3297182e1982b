"""The header fields of an IP packet that filters and address configuration depend on.

This is on the per-packet path of mode B, where building dpkt objects would cost more than all the rest.
"""

from typing import NamedTuple

ICMPV6, UDP = 58, 17
_ESP, _AH, _FRAGMENT = 50, 51, 44
_WITH_PORTS = (6, UDP, 33, 132, 136)
_EXTENSIONS = (0, 43, 60)


class Packet(NamedTuple):
    version: int
    source: int
    destination: int
    protocol: int
    traffic_class: int
    flow_label: int | None
    fragment: bool
    payload: bytes
    """From the transport header on. Empty in a fragment other than the first."""

    @property
    def ports(self) -> tuple[int, int] | None:
        if self.protocol not in _WITH_PORTS or len(self.payload) < 4:
            return None
        return int.from_bytes(self.payload[:2]), int.from_bytes(self.payload[2:4])

    @property
    def spi(self) -> int | None:
        at = {_ESP: 0, _AH: 4}.get(self.protocol)
        return None if at is None or len(self.payload) < at + 4 else int.from_bytes(self.payload[at : at + 4])


def parse(data: bytes) -> Packet | None:
    """None unless the data starts with an IPv4 or IPv6 header. Its length fields are not trusted."""
    number = int.from_bytes
    if len(data) >= 20 and 0x45 <= data[0] <= 0x4F:
        position = number(data[6:8]) & 0x3FFF
        payload = b"" if position & 0x1FFF else data[(data[0] & 0xF) * 4 :]
        return Packet(4, number(data[12:16]), number(data[16:20]), data[9], data[1], None, bool(position), payload)
    if len(data) < 40 or data[0] >> 4 != 6:
        return None
    first, protocol, at, fragment = number(data[:4]), data[6], 40, False
    while protocol in (*_EXTENSIONS, _FRAGMENT) and at + 8 <= len(data):
        size = 8 + 8 * data[at + 1]
        if protocol == _FRAGMENT:
            fragment, size = True, len(data) if number(data[at + 2 : at + 4]) >> 3 else 8
        protocol, at = data[at], at + size
    source, destination = number(data[8:24]), number(data[24:40])
    return Packet(6, source, destination, protocol, first >> 20 & 0xFF, first & 0xF_FFFF, fragment, data[at:])
