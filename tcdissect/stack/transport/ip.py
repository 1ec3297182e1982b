"""Link layers and IP, down to UDP and SCTP. This is the per-packet path: offsets and `struct`, no objects."""

import struct
from collections.abc import Callable, Iterable
from functools import cached_property, partial

from tcdissect.stack.context import Context
from tcdissect.stack.transport import overlays
from tcdissect.stack.transport.fragments import Datagram, Fragments, Key
from tcdissect.stack.transport.overlays import ETHERNET, IPV4, IPV6, MPLS

Transport = Callable[[int, float, bytes, bytes, int, bytes, int, int], None]
"""Frame, time, source, destination, IP identification, the octets, and where in them the payload starts and ends.

The end lies past the octets where the snap length cut them.
"""
LinkLayer = Callable[[int, float, bytes, int], None]
"""Frame, time, the octets, and how many more the snap length cut off."""
Row = tuple[int, float, bytes, int]
Reader = Callable[[Iterable[Row]], None]
"""The same, for many frames in turn."""
Socket = tuple[bytes, int]
"""An address and a port."""
OtherUdp = Callable[[int, float, Socket, Socket, bytes, int], bool]
"""Frame, time, source, destination, payload, and octets cut off. It gives False for GTP-U that is on another port."""
OnLost = Callable[[int, float, bytes, bytes], None]
"""Frame, time, source and destination of a UDP datagram of which only some fragments were captured."""
FirstFragment = Callable[[int, float, bytes, bytes], Callable[[], None] | None]
"""Frame, time, destination, and the start of a UDP payload. It may give what to call in place of `OnLost`."""

_ETHERNET = 1
"""The link type."""
UDP, SCTP = 17, 132
GTPU_PORT = 2152
_SCTP_IN_UDP = 9899
_VLAN = (0x8100, 0x88A8, 0x9100)
_MPLS = (MPLS, 0x8848)
_PPPOE, _PPPOE_HEADER, _PPP_IP = 0x8864, 8, (b"\x00\x21", b"\x00\x57")
_EXTENSIONS, _FRAGMENT, _AUTHENTICATION = (0, 43, 60), 44, 51
_OUTGOING = b"\x04"
"""The packet type of a frame that the capturing host sends."""
_DEEPEST = 8
"""Tunnels inside one another."""
_WHOLE_AND_PROTOCOL = 0x3FFF_00FF
_ipv4_header = struct.Struct(">BxHHHxB2x4s4s").unpack_from
_udp_header = struct.Struct(">HHH").unpack_from
_ipv6_header = struct.Struct(">4xHBx16s16s").unpack_from


def each(layer: LinkLayer) -> Reader:
    def read(rows: Iterable[Row]) -> None:
        for frame, time, data, cut in rows:
            layer(frame, time, data, cut)

    return read


class Ip:
    def __init__(
        self,
        context: Context,
        gtpu: Transport,
        udp: OtherUdp,
        sctp: Transport,
        on_lost: OnLost | None = None,
        first_fragment: FirstFragment | None = None,
    ) -> None:
        """`gtpu` and `udp` are given the UDP payload, and `sctp` the IP payload."""
        self._context = context
        self._on_lost = on_lost
        self._gtpu = gtpu
        self._other_udp = udp
        self._first_fragment = first_fragment
        self._transports: dict[int, Transport] = {UDP: self._udp, SCTP: sctp}
        self._transports |= {number: partial(self._overlay, *entry) for number, entry in overlays.BY_PROTOCOL.items()}
        self._by_port: dict[int, Transport] = {GTPU_PORT: gtpu, _SCTP_IN_UDP: sctp}
        self._by_port |= {port: partial(self._overlay, *entry) for port, entry in overlays.BY_PORT.items()}
        self._depth = 0
        self.fragments = Fragments(context, self._lost)
        self.link_layers: dict[int, tuple[str, Reader]] = {
            _ETHERNET: ("Ethernet", self._typed(12, 14)),
            113: ("Linux cooked", self._typed(14, 16, way_at=1)),
            276: ("Linux cooked", self._typed(0, 20, way_at=10)),
            **dict.fromkeys((0, 108), ("loopback", each(partial(self.raw, at=4)))),
            **dict.fromkeys((12, 14, 101, 228, 229), ("raw IP", each(self.raw))),
        }

    def frame(self, link_type: int, frame: int, time: float, data: bytes, cut: int) -> None:
        """Reads one frame of a type in `link_layers`."""
        self.link_layers[link_type][1](((frame, time, data, cut),))

    def ethernet(self, frame: int, time: float, data: bytes, cut: int) -> None:
        self.frame(_ETHERNET, frame, time, data, cut)

    def _typed(self, type_at: int, at: int, way_at: int = 0) -> Reader:
        """Reads a link layer whose header of `at` octets holds an EtherType, and perhaps Linux's packet type."""
        up_to_port = struct.Struct(f">{type_at}xH{at - type_at - 2}xBxHHI2x4s4s2xH").unpack_from
        gtpu, payload_at, doubling = self._gtpu, at + 28, self._context.doubling

        def read(rows: Iterable[Row]) -> None:
            for frame, time, data, cut in rows:
                if way_at:
                    doubling.passage = time, data.startswith(_OUTGOING, way_at)
                try:  # Nearly every frame of a large capture has IPv4 and UDP next, so three headers are read at once.
                    kind, first, size, ident, more, source, destination, port = up_to_port(data)
                except struct.error:
                    port = 0
                if port == GTPU_PORT and kind == IPV4 and first == 0x45 and more & _WHOLE_AND_PROTOCOL == UDP and size:
                    gtpu(frame, time, source, destination, ident, data, payload_at, at + size)
                else:
                    self._carried(frame, time, data, cut, int.from_bytes(data[type_at : type_at + 2]), at)

        return read

    def _carried(self, frame: int, time: float, data: bytes, cut: int, kind: int, at: int) -> None:
        """Reads what starts at `at` and has this EtherType."""
        while kind in _VLAN:
            kind, at = int.from_bytes(data[at + 2 : at + 4]), at + 4
        if kind in _MPLS:
            while at + 4 < len(data) and not data[at + 2] & 1:
                at += 4
            kind, at = IPV4, at + 4
        elif kind == _PPPOE and data.startswith(_PPP_IP, at + _PPPOE_HEADER - 2):
            kind, at = IPV4, at + _PPPOE_HEADER
        if kind in (IPV4, IPV6) or at > len(data):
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
            self._context.too_short(frame, time, "an IP", cut > 0)
            return
        end = at + size if size else len(data) + cut  # Segmentation offload leaves the length at 0.
        at += (first & 0xF) << 2
        if not 0x45 <= first <= 0x4F or end < at:
            self._context.skip(frame, time, "damaged IP header")
        elif fragment & 0x3FFF:
            offset, more = (fragment & 0x1FFF) << 3, bool(fragment & 0x2000)
            self._fragment(frame, time, Key(source, destination, protocol, ident), offset, more, data[at:end], end - at)
        elif protocol in self._transports:
            self._transports[protocol](frame, time, source, destination, ident, data, at, end)
        else:
            self._other(frame, time, protocol)

    def _ipv6(self, frame: int, time: float, data: bytes, cut: int, at: int) -> None:
        if at + 40 > len(data):
            self._context.too_short(frame, time, "an IP", cut > 0)
            return
        size, protocol, source, destination = _ipv6_header(data, at)
        at, end = at + 40, at + 40 + size if size else len(data) + cut
        while protocol in (*_EXTENSIONS, _FRAGMENT, _AUTHENTICATION):
            if at + 8 > min(end, len(data)):
                self._context.too_short(frame, time, "an IP", cut > 0)
                return
            if protocol == _FRAGMENT:
                protocol, position, ident = struct.unpack_from(">BxHI", data, at)
                key = Key(source, destination, protocol, ident)
                self._fragment(frame, time, key, position & ~7, bool(position & 1), data[at + 8 : end], end - at - 8)
                return
            protocol, at = (
                data[at],
                at + (data[at + 1] * 4 + 8 if protocol == _AUTHENTICATION else data[at + 1] * 8 + 8),
            )
        if protocol in self._transports:
            self._transports[protocol](frame, time, source, destination, 0, data, at, end)
        else:
            self._other(frame, time, protocol)

    def _udp(
        self, frame: int, time: float, source: bytes, destination: bytes, ident: int, data: bytes, at: int, end: int
    ) -> None:
        try:
            source_port, port, size = _udp_header(data, at)
        except struct.error:
            self._context.too_short(frame, time, "a UDP", end > len(data))
            return
        if 8 <= size < end - at:
            end = at + size
        at += 8
        # A NAT may have changed either port of SCTP in UDP (RFC 6951 5.4).
        if reader := self._by_port.get(source_port if source_port == _SCTP_IN_UDP else port):
            reader(frame, time, source, destination, ident, data, at, end)
        elif overlays.looks_like_vxlan(data, at):
            self._overlay(*overlays.VXLAN, frame, time, source, destination, ident, data, at, end)
        elif name := overlays.UNREAD_PORTS.get(port) or overlays.UNREAD_PORTS.get(source_port):
            self._unread(frame, time, name)
        elif not self._other_udp(
            frame, time, (source, source_port), (destination, port), data[at:end], max(end - len(data), 0)
        ):
            self._gtpu(frame, time, source, destination, ident, data, at, end)

    def _overlay(
        self,
        name: str,
        opener: overlays.Opener,
        frame: int,
        time: float,
        _source: bytes,
        _destination: bytes,
        _ident: int,
        data: bytes,
        at: int,
        end: int,
    ) -> None:
        try:
            inner = opener(data, at)
        except IndexError:
            inner = ETHERNET, len(data) + 1
        if inner and inner[1] > len(data):
            self._context.too_short(frame, time, f"a {name}", end > len(data))
            return
        if inner is None or inner[0] not in (ETHERNET, IPV4, IPV6, *_MPLS) or self._depth == _DEEPEST:
            self._unread(frame, time, f"unusual {name}")
            return
        self._context.saw(name)
        (kind, at), cut = inner, max(end - len(data), 0)
        self._depth += 1
        try:
            if kind == ETHERNET:
                self.ethernet(frame, time, data[at:end], cut)
            else:
                self._carried(frame, time, data[at:end], cut, kind, 0)
        finally:
            self._depth -= 1

    def _unread(self, frame: int, time: float, name: str) -> None:
        self._context.unsupported(frame, time, name, f"a tunnel of {name}", bystander=True)

    def _other(self, frame: int, time: float, protocol: int) -> None:
        if protocol in overlays.UNREAD_PROTOCOLS:
            self._unread(frame, time, overlays.UNREAD_PROTOCOLS[protocol])
            return
        name = {1: "ICMP", 6: "TCP", 58: "ICMPv6"}.get(protocol, "other IP protocols")
        self._context.saw(name)
        self._context.ignore(name)

    def _fragment(self, frame: int, time: float, key: Key, offset: int, more: bool, part: bytes, size: int) -> None:
        source, destination, protocol, ident = key
        if protocol not in self._transports:
            self._other(frame, time, protocol)
            return
        on_lost = None if offset else self._whose(frame, time, key, part)
        if whole := self.fragments.add(frame, time, key, offset, more, part, size, on_lost):
            self._transports[protocol](frame, time, source, destination, ident, whole[0], 0, whole[1])

    def _whose(self, frame: int, time: float, key: Key, start: bytes) -> Callable[[], None] | None:
        """Asks GTP-U about the start of a datagram, which may lie inside a tunnel."""
        if self._first_fragment is None:
            return None
        scout, found = self._scout
        found.clear()
        scout._transports[key.protocol](frame, time, key.source, key.destination, key.ident, start, 0, len(start))
        return self._first_fragment(frame, time, *found[0]) if found else None

    @cached_property
    def _scout(self) -> "tuple[Ip, list[tuple[bytes, bytes]]]":
        """A reader that tells nobody, and only lists the destination and the start of each UDP payload."""
        found: list[tuple[bytes, bytes]] = []

        def note(_f: int, _t: float, _s: bytes, destination: bytes, _i: int, data: bytes, at: int, _e: int) -> None:
            found.append((destination, data[at : at + 8]))

        return Ip(Context(lambda event: None), note, lambda *_: False, lambda *_: None), found

    def _lost(self, key: Key, datagram: Datagram) -> None:
        if datagram.on_lost:
            datagram.on_lost()
        elif key.protocol == UDP and self._on_lost:
            self._on_lost(datagram.frame, datagram.time, key.source, key.destination)
