"""Hands each frame to the layer that can read it."""

import math
from collections.abc import Iterable
from functools import partial

from tcdissect.capture import NO_LINK, Frame, envelopes
from tcdissect.events import NO_UE, Datagram
from tcdissect.stack.context import Context
from tcdissect.stack.core.s1 import S1
from tcdissect.stack.framings import Framings
from tcdissect.stack.nas import signalling
from tcdissect.stack.transport.ip import Ip, LinkLayer
from tcdissect.tc.codec import decode_application

_G_PDU_STARTS = (b"\x30\xff", b"\x32\xff", b"\x34\xff", b"\x36\xff")
_LONGEST_ANTENNA_MESSAGE = 34


class Dissector:
    def __init__(self, context: Context) -> None:
        self._context = context
        self._s1 = S1(context)
        gtpu = self._s1.gtpu
        self._ip = Ip(
            context, gtpu.packet, self._udp, self._s1.sctp.packet, self._s1.lost_datagram, gtpu.first_fragment
        )
        self._framings = Framings(context, self._s1, self._ip)
        self.frames = 0
        self.duration = 0.0

    def read(self, frames: Iterable[Frame]) -> None:
        """Reads a whole capture. Times count from its first frame."""
        layers: dict[int, LinkLayer] = {}
        number, start, last, current = 0, 0.0, 0.0, None
        layer = self._link_layer(NO_LINK)
        for number, (time, link_type, data, cut) in enumerate(frames, 1):
            if link_type != current:
                if all(known == NO_LINK for known in layers):
                    start = time
                if link_type not in layers:
                    layers[link_type] = self._link_layer(link_type)
                current, layer = link_type, layers[link_type]
            last = time - start
            layer(number, last, data, cut)
        self.frames, self.duration = number, last
        self._ip.fragments.expire(math.inf)
        self._s1.finish(number, last)
        self._s1.gtpu.finish()
        self._framings.finish(number, last)
        signalling.finish(self._context, number, last)
        self._context.finish()

    def _link_layer(self, link_type: int) -> LinkLayer:
        if link_type in self._ip.link_layers:
            name, layer = self._ip.link_layers[link_type]
            self._context.saw(name)
            return layer
        if link_type in envelopes.ENVELOPES:
            return partial(self._unwrapped, link_type)
        if link_type == NO_LINK:
            return lambda frame, time, data, cut: self._context.ignore("record that holds no packet")
        return self._framings.link_layer(link_type) or (
            lambda frame, time, data, cut: self._context.skip(frame, time, f"link type {link_type} is not read")
        )

    def _unwrapped(self, link_type: int, frame: int, time: float, data: bytes, cut: int) -> None:
        _, inner, data, cut = envelopes.unwrap((time, link_type, data, cut))
        if inner in self._ip.link_layers:
            self._ip.link_layers[inner][1](frame, time, data, cut)
        else:
            self._context.ignore("not IP")

    def _udp(self, frame: int, time: float, source_port: int, port: int, payload: bytes, cut: int) -> bool:
        if self._framings.udp(frame, time, source_port, port, payload, cut):
            return True
        if payload[:2] in _G_PDU_STARTS and self._s1.gtpu.tunnels:
            return False
        if len(payload) <= _LONGEST_ANTENNA_MESSAGE and (message := decode_application(payload)) and message.kind:
            self._context.emit(Datagram(time, frame, NO_UE, message.kind.uplink, payload))
        else:
            self._context.saw("UDP")
            self._context.ignore("other UDP")
        return True
