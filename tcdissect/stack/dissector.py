"""Hands each frame to the layer that can read it."""

import struct
from collections.abc import Iterable

from tcdissect.capture import NO_LINK, Frame
from tcdissect.events import NO_UE, Datagram
from tcdissect.stack import gtpu, link
from tcdissect.stack.context import Context
from tcdissect.stack.framings import Framings
from tcdissect.stack.ip import SCTP, UDP, Ip, LinkLayer
from tcdissect.stack.s1 import S1
from tcdissect.tc.codec import decode_application

_udp_header = struct.Struct(">HHH").unpack_from
_LONGEST_ANTENNA_MESSAGE = 34


class Dissector:
    def __init__(self, context: Context) -> None:
        self._context = context
        self._s1 = S1(context)
        self._gtpu = self._s1.gtpu.packet
        self._ip = Ip(context, {UDP: self._udp, SCTP: self._s1.sctp.packet}, self._s1.lost_datagram)
        self._framings = Framings(context, self._s1, self._ip)
        self.frames = 0
        self.duration = 0.0

    def read(self, frames: Iterable[Frame]) -> None:
        """Reads a whole capture. Times count from its first frame."""
        layers: dict[int, LinkLayer] = {}
        number, start, last = 0, 0.0, 0.0
        for number, (time, link_type, data, cut) in enumerate(frames, 1):
            if not start:
                start = time
            last = time - start
            layer = layers.get(link_type) or layers.setdefault(link_type, self._link_layer(link_type))
            layer(number, last, data, cut)
        self.frames, self.duration = number, last
        self._ip.finish()
        self._s1.finish(number, last)
        self._framings.finish(number, last)
        link.finish(self._context, number, last)
        self._context.finish()

    def _link_layer(self, link_type: int) -> LinkLayer:
        if link_type in self._ip.link_layers:
            name, layer = self._ip.link_layers[link_type]
            self._context.saw(name)
            return layer
        if link_type == NO_LINK:
            return lambda frame, time, data, cut: self._context.ignore("record that holds no packet")
        return self._framings.link_layer(link_type) or (
            lambda frame, time, data, cut: self._context.skip(frame, time, f"link type {link_type} is not read")
        )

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
        if port == gtpu.PORT:
            self._gtpu(frame, time, source, destination, ident, data, at, end)
        elif self._framings.udp(frame, time, source_port, port, data[at:end], max(end - len(data), 0)):
            return
        elif data[at : at + 2] in (b"\x30\xff", b"\x32\xff", b"\x34\xff", b"\x36\xff") and self._s1.gtpu.tunnels:
            self._gtpu(frame, time, source, destination, ident, data, at, end)  # GTP-U moved to another port.
        elif end - at <= _LONGEST_ANTENNA_MESSAGE and (message := decode_application(data[at:end])) and message.kind:
            self._context.emit(Datagram(time, frame, NO_UE, message.kind.uplink, message.data))
        else:
            self._context.saw("UDP")
            self._context.ignore("other UDP")
