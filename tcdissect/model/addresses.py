"""Address configuration: the one thing that a UE in test mode may send while no loop is closed (5.3.2.3)."""

import math

from tcdissect.model.packet import ICMPV6, UDP, Packet

_DHCPV4_CLIENT, _DHCPV4_SERVER, _DHCPV6_SERVER = 68, 67, 547
_ROUTER_SOLICITATION, _ROUTER_ADVERTISEMENT = 133, 134
_NEIGHBOUR_DISCOVERY = (130, 131, 132, 135, 136, 143)
_DHCP_OPTIONS, _DHCP_ACK = 8 + 240, b"\x35\x01\x05"
_MANAGED = 0x80
_DUPLICATE_DETECTION = 5.0
"""Seconds after the router advertisement in which the UE may still be making sure of its address."""


def is_configuration(packet: Packet) -> bool:
    if packet.protocol == ICMPV6:
        return bool(packet.payload) and packet.payload[0] in (_ROUTER_SOLICITATION, *_NEIGHBOUR_DISCOVERY)
    port = _DHCPV4_SERVER if packet.version == 4 else _DHCPV6_SERVER
    return packet.protocol == UDP and packet.ports is not None and packet.ports[1] == port


class Addresses:
    """What one PDN connection has obtained."""

    def __init__(self, ipv4: bytes | None, ipv6: bool, asked_for_dhcp: bool) -> None:
        self.is_ip = ipv4 is not None or ipv6
        self._ipv4 = int.from_bytes(ipv4 or b"")
        self._asked_for_dhcp = asked_for_dhcp
        self._ipv4_at = math.inf if ipv4 is not None and not any(ipv4) else -math.inf
        self._ipv6_at = math.inf if ipv6 else -math.inf
        self._managed = False
        self._first_solicitation = math.inf
        self.all_by_nas = self.complete
        """The bearer's activation gave all that the UE needs."""

    @property
    def complete(self) -> bool:
        return max(self._ipv4_at, self._ipv6_at) < math.inf

    def owns(self, packet: Packet) -> bool:
        return packet.version == 4 and self._ipv4 in (packet.source, packet.destination)

    def downlink(self, time: float, packet: Packet) -> None:
        payload = packet.payload
        if packet.protocol == ICMPV6 and len(payload) > 5 and payload[0] == _ROUTER_ADVERTISEMENT:
            self._ipv6_at, self._managed = min(self._ipv6_at, time), bool(payload[5] & _MANAGED)
        elif packet.ports == (_DHCPV4_SERVER, _DHCPV4_CLIENT) and _DHCP_ACK in payload[_DHCP_OPTIONS:]:
            self._ipv4_at = min(self._ipv4_at, time)

    def allows(self, time: float, packet: Packet, in_flight: float) -> bool:
        """`in_flight` is how long the packet may have been on its way."""
        if not is_configuration(packet):
            return False
        if packet.protocol == ICMPV6 and packet.payload[0] == _ROUTER_SOLICITATION:
            self._first_solicitation = min(self._first_solicitation, time)
            # A host solicits once even if an advertisement came first (RFC 4861 6.3.7), and may not have taken that in.
            if time == self._first_solicitation and self._ipv6_at > -math.inf:
                self._ipv6_at = max(self._ipv6_at, time)
                return True
        if time - in_flight < max(self._ipv4_at, self._ipv6_at):
            return True
        if packet.version == 4:
            return self._asked_for_dhcp
        if packet.protocol == UDP:
            return self._managed
        return packet.payload[0] != _ROUTER_SOLICITATION and time < self._ipv6_at + _DUPLICATE_DETECTION
