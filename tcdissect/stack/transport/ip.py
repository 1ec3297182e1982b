"""Link layers and IP, down to UDP and SCTP. This is the per-packet path: offsets and `struct`, no objects."""

import struct
from collections.abc import Callable
from dataclasses import dataclass, field

from tcdissect import limits
from tcdissect.stack.context import Context

Transport = Callable[[int, float, bytes, bytes, int, bytes, int, int], None]
"""Frame, time, source, destination, IP identification, the octets, and where in them the payload starts and ends.

The end lies past the octets where the snap length cut them.
"""
LinkLayer = Callable[[int, float, bytes, int], None]
"""Frame, time, the octets, and how many more the snap length cut off."""
OtherUdp = Callable[[int, float, int, int, bytes, int], bool]
"""Frame, time, both ports, payload, and octets cut off. It gives False for GTP-U that is on another port."""
OnLost = Callable[[int, float, bytes, bytes], None]
"""Frame, time, source and destination of a UDP datagram of which only some fragments were captured."""

UDP, SCTP = 17, 132
GTPU_PORT = 2152
_IPV4, _IPV6 = 0x0800, 0x86DD
_VLAN = (0x8100, 0x88A8, 0x9100)
_MPLS = (0x8847, 0x8848)
_EXTENSIONS, _FRAGMENT, _AUTHENTICATION, _ESP = (0, 43, 60), 44, 51, 50
_FRAGMENT_LIFETIME = 30.0
_FRAGMENT_AND_PROTOCOL = 0x3FFF_00FF
_ipv4_header = struct.Struct(">BxHHHxB2x4s4s").unpack_from
_udp_header = struct.Struct(">HHH").unpack_from
_ethernet_ipv4_udp = struct.Struct(">12x3sxHHI2x4s4s2xH").unpack_from
_ipv6_header = struct.Struct(">4xHBx16s16s").unpack_from


@dataclass
class _Datagram:
    time: float
    frame: int
    parts: dict[int, bytes] = field(default_factory=dict)
    size: int | None = None
    cut: bool = False


class Ip:
    def __init__(self, context: Context, gtpu: Transport, udp: OtherUdp, sctp: Transport, on_lost: OnLost) -> None:
        """`gtpu` and `udp` are given the UDP payload, and `sctp` the IP payload."""
        self._context = context
        self._on_lost = on_lost
        self._gtpu = gtpu
        self._other_udp = udp
        self._transports: dict[int, Transport] = {UDP: self._udp, SCTP: sctp}
        self._open: dict[tuple[bytes, bytes, int, int], _Datagram] = {}
        self._whole: dict[tuple[bytes, bytes, int, int], _Datagram] = {}
        self.link_layers: dict[int, tuple[str, LinkLayer]] = {
            1: ("Ethernet", self.ethernet),
            113: ("Linux cooked", lambda frame, time, data, cut: self._typed(frame, time, data, cut, 14, 16)),
            276: ("Linux cooked", lambda frame, time, data, cut: self._typed(frame, time, data, cut, 0, 20)),
            **dict.fromkeys((0, 108), ("loopback", lambda frame, time, data, cut: self.raw(frame, time, data, cut, 4))),
            **dict.fromkeys((12, 14, 101, 228, 229), ("raw IP", self.raw)),
        }

    def ethernet(self, frame: int, time: float, data: bytes, cut: int) -> None:
        try:  # Nearly every frame of a large capture has these three headers, so they are read at once.
            start, size, ident, kind, source, destination, port = _ethernet_ipv4_udp(data)
        except struct.error:
            port = 0
        if port == GTPU_PORT and start == b"\x08\x00\x45" and kind & _FRAGMENT_AND_PROTOCOL == UDP and size:
            self._gtpu(frame, time, source, destination, ident, data, 42, 14 + size)
            return
        self._typed(frame, time, data, cut, 12, 14)

    def _typed(self, frame: int, time: float, data: bytes, cut: int, type_at: int, at: int) -> None:
        kind = int.from_bytes(data[type_at : type_at + 2])
        while kind in _VLAN:
            kind, at = int.from_bytes(data[at + 2 : at + 4]), at + 4
        if kind in _MPLS:
            while at + 4 < len(data) and not data[at + 2] & 1:
                at += 4
            kind, at = _IPV4, at + 4
        if kind in (_IPV4, _IPV6) or at > len(data):
            self.raw(frame, time, data, cut, at)
        else:
            self._context.ignore("not IP")

    def raw(self, frame: int, time: float, data: bytes, cut: int, at: int = 0) -> None:
        if at < len(data) and data[at] >> 4 == 6:
            self._ipv6(frame, time, data, cut, at)
        else:
            self._ipv4(frame, time, data, cut, at)

    def _ipv4(self, frame: int, time: float, data: bytes, cut: int, at: int) -> None:
        try:
            first, size, ident, fragment, protocol, source, destination = _ipv4_header(data, at)
        except struct.error:
            self._context.skip(frame, time, "too short for an IP header")
            return
        end = at + size if size else len(data) + cut  # Segmentation offload leaves the length at 0.
        at += (first & 0xF) << 2
        if not 0x45 <= first <= 0x4F or end < at:
            self._context.skip(frame, time, "damaged IP header")
        elif fragment & 0x3FFF:
            offset, more = (fragment & 0x1FFF) << 3, bool(fragment & 0x2000)
            self._fragment(frame, time, (source, destination, protocol, ident), offset, more, data[at:end], end - at)
        elif protocol in self._transports:
            self._transports[protocol](frame, time, source, destination, ident, data, at, end)
        else:
            self._other(protocol)

    def _ipv6(self, frame: int, time: float, data: bytes, cut: int, at: int) -> None:
        if at + 40 > len(data):
            self._context.skip(frame, time, "too short for an IP header")
            return
        size, protocol, source, destination = _ipv6_header(data, at)
        at, end = at + 40, at + 40 + size if size else len(data) + cut
        while protocol in (*_EXTENSIONS, _FRAGMENT, _AUTHENTICATION):
            if at + 8 > min(end, len(data)):
                self._context.skip(frame, time, "damaged IP header")
                return
            if protocol == _FRAGMENT:
                protocol, position, ident = struct.unpack_from(">BxHI", data, at)
                key = (source, destination, protocol, ident)
                self._fragment(frame, time, key, position & ~7, bool(position & 1), data[at + 8 : end], end - at - 8)
                return
            protocol, at = (
                data[at],
                at + (data[at + 1] * 4 + 8 if protocol == _AUTHENTICATION else data[at + 1] * 8 + 8),
            )
        if protocol in self._transports:
            self._transports[protocol](frame, time, source, destination, 0, data, at, end)
        else:
            self._other(protocol)

    def _udp(
        self, frame: int, time: float, source: bytes, destination: bytes, ident: int, data: bytes, at: int, end: int
    ) -> None:
        try:
            source_port, port, size = _udp_header(data, at)
        except struct.error:
            self._context.skip(frame, time, "too short for a UDP header")
            return
        if 8 <= size < end - at:
            end = at + size
        at += 8
        if port == GTPU_PORT or not self._other_udp(
            frame, time, source_port, port, data[at:end], max(end - len(data), 0)
        ):
            self._gtpu(frame, time, source, destination, ident, data, at, end)

    def _other(self, protocol: int) -> None:
        name = {1: "ICMP", 6: "TCP", _ESP: "IPsec ESP", 58: "ICMPv6"}.get(protocol, "other IP protocols")
        self._context.saw(name)
        self._context.ignore(name)

    def _fragment(
        self,
        frame: int,
        time: float,
        key: tuple[bytes, bytes, int, int],
        offset: int,
        more: bool,
        part: bytes,
        size: int,
    ) -> None:
        source, destination, protocol, ident = key
        if protocol not in self._transports:
            self._other(protocol)
            return
        whole = self._whole.get(key)
        if whole and whole.parts.get(offset) == part and time - whole.time < 1:
            self._context.ignore("frame captured twice")
            return
        while self._open and (
            len(self._open) >= limits.OPEN_FRAGMENTS or time - next(iter(self._open.values())).time > _FRAGMENT_LIFETIME
        ):
            self._abandon(next(iter(self._open)))
        datagram = self._open.setdefault(key, _Datagram(time, frame))
        datagram.parts[offset] = part
        if not more:
            datagram.size = offset + size
        if len(part) < size:  # Cut by the snap length: go on with what is known, as for a cut datagram.
            datagram.cut = True
        if sum(map(len, datagram.parts.values())) > 2 * 0xFFFF or len(datagram.parts) > 256:
            self._abandon(key)
        elif datagram.size is not None:
            data = _joined(datagram.parts)
            if len(data) >= datagram.size or (datagram.cut and data):
                self._whole[key] = self._open.pop(key)
                if len(self._whole) > 64:
                    del self._whole[next(iter(self._whole))]
                self._transports[protocol](frame, time, source, destination, ident, data, 0, datagram.size)

    def _abandon(self, key: tuple[bytes, bytes, int, int]) -> None:
        datagram = self._open.pop(key)
        self._context.skip(datagram.frame, datagram.time, "IP fragments that never made a whole datagram")
        if key[2] == UDP:
            self._on_lost(datagram.frame, datagram.time, key[0], key[1])

    def finish(self) -> None:
        for key in list(self._open):
            self._abandon(key)


def _joined(parts: dict[int, bytes]) -> bytes:
    """The fragments from the first up to the first hole."""
    data = b""
    for offset in sorted(parts):
        if offset > len(data):
            break
        data += parts[offset][len(data) - offset :]
    return data
