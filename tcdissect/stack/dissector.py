"""Hands each frame to the layer that can read it."""

import math
from collections.abc import Iterable, Sequence
from functools import cached_property, partial
from itertools import groupby, islice, repeat
from operator import sub
from typing import TYPE_CHECKING

from tcdissect.capture import NO_LINK, Frame, envelopes
from tcdissect.capture.batch import Batch, in_batches
from tcdissect.capture.order import Order
from tcdissect.capture.reframe import LOST
from tcdissect.capture.stream import Drop
from tcdissect.events import NO_UE, BadClock, Drops, Notice
from tcdissect.stack.antenna import AntennaDatagrams
from tcdissect.stack.context import Context
from tcdissect.stack.core.network import CoreNetwork
from tcdissect.stack.nas import signalling
from tcdissect.stack.transport.ip import Ip, Reader, Socket, each

if TYPE_CHECKING:
    from tcdissect.stack.framings import Framings

_NO_PACKET = "record that holds no packet"
_G_PDU_STARTS = (b"\x30\xff", b"\x32\xff", b"\x34\xff", b"\x36\xff")


def _runs(links: list[int]) -> list[tuple[int, int]]:
    """Each link type in turn, and how many frames in a row have it."""
    if links.count(links[0]) == len(links):
        return [(links[0], len(links))]
    return [(link, len(list(run))) for link, run in groupby(links)]


class Dissector:
    """Give it a whole capture with `read`; or, while one is being written, use `push` and `release`."""

    def __init__(self, context: Context, order: Order | None = None) -> None:
        self._order = order or Order()
        self._context = context
        self._core = CoreNetwork(context)
        gtpu, sctp = self._core.gtpu, self._core.sctp
        self._ip = Ip(context, gtpu.packet, self._udp, sctp.packet, self._core.lost_datagram, gtpu.first_fragment)
        self._antenna = AntennaDatagrams(context.emit)
        self._layers: dict[int, Reader] = {}
        self._before_loss = 0.0
        self._disorder_named = False
        self.start: float | None = None
        """The time of the earliest frame, from which those of events count."""
        self.frames = 0
        self.duration = 0.0

    @cached_property
    def framings(self) -> "Framings":
        """The radio side comes with them, which a capture of S1 or N2 alone need not import."""
        from tcdissect.stack.framings import Framings

        return Framings(self._context, self._core, self._ip)

    def read(self, frames: Iterable[Frame]) -> None:
        self.read_batches(in_batches(enumerate(frames, 1)))

    def read_batches(self, batches: Iterable[Batch]) -> None:
        for batch in batches:
            self.push(batch)
        self.finish()

    def push(self, batch: Batch) -> None:
        """Takes the next frames of the file. They are held for a while, in case earlier ones follow."""
        if batch:
            self.frames = batch.numbers[-1]
        self._dissect(self._order.push(batch))

    def release(self, mark: float) -> None:
        """Reads the frames that are held, up to an `Order.mark`."""
        self._dissect(self._order.release(mark))

    def finish(self) -> None:
        self._dissect(self._order.flush())
        self._ip.fragments.expire(math.inf)
        if "framings" in vars(self):
            self.framings.finish(self.frames, self.duration)  # They may hold signalling of the core back.
        self._core.finish(self.frames, self.duration)
        self._core.gtpu.finish()
        signalling.finish(self._context, self.frames, self.duration)
        self._context.finish()

    def dropped(self, drops: Sequence[Drop], offset: float, file: str) -> None:
        """Reports the drop counters of a file to whose times `offset` was added."""
        why = (
            f"{file} says that the capture dropped {sum(drop.frames for drop in drops):,} of its frames. "
            "Capture again with a larger buffer (-B) or a narrower filter"
        )
        for drop in drops:
            since, until = (min(max(time + offset - (self.start or 0.0), 0.0), self.duration) for time in drop[1:])
            self._context.emit(Drops(until, self.frames, NO_UE, drop.frames, since, why))

    def _dissect(self, batches: list[Batch]) -> None:
        for batch in batches:
            if self.start is None:
                self.start = next((time for time, link, _, _ in batch.frames() if link != NO_LINK), None)
            if self.start is None:
                for _ in batch.numbers:
                    self._context.ignore(_NO_PACKET)
            else:
                self._tell_doubts(self.start)
                self._hand_out(batch, self.start)

    def _hand_out(self, batch: Batch, start: float) -> None:
        times = list(map(sub, batch.times, repeat(start)))
        rows, at = zip(batch.numbers, times, batch.data, batch.cuts, strict=True), 0
        for link_type, count in _runs(batch.links):
            if link_type not in self._layers:
                self._layers[link_type] = self._link_layer(link_type)
            self._before_loss = times[at - 1] if at else self.duration
            self._layers[link_type](islice(rows, count))
            at += count
        self.duration = max(times[-1], 0.0)
        self._ip.fragments.expire(times[-1])

    def _tell_doubts(self, start: float) -> None:
        emit, now = self._context.emit, self.duration
        for frame, why, since, until, order in self._order.doubts:
            emit(BadClock(now, frame, NO_UE, why, since - start, until - start, order))
            if order and not self._disorder_named:  # Frames read out of turn may hide a fault as well as feign one.
                self._disorder_named = True
                emit(Notice(now, frame, NO_UE, "capture-gap", why))
        self._order.doubts.clear()

    def _link_layer(self, link_type: int) -> Reader:
        if link_type in self._ip.link_layers:
            name, layer = self._ip.link_layers[link_type]
            self._context.saw(name)
            return layer
        if link_type in envelopes.ENVELOPES:
            return each(partial(self._unwrapped, link_type))
        if link_type == LOST:
            return each(self._lost)
        if link_type == NO_LINK:
            return each(lambda frame, time, data, cut: self._context.ignore(_NO_PACKET))
        return self.framings.link_layer(link_type) or each(
            lambda frame, time, data, cut: self._context.skip(frame, time, f"link type {link_type} is not read")
        )

    def _lost(self, frame: int, time: float, why: bytes, cut: int) -> None:
        """A record of a log that is too damaged to tell what it held."""
        self._context.skip(frame, time, why.decode())
        self._context.emit(Drops(time, frame, NO_UE, 1, self._before_loss, why.decode()))

    def _unwrapped(self, link_type: int, frame: int, time: float, data: bytes, cut: int) -> None:
        _, inner, data, cut = envelopes.unwrap((time, link_type, data, cut))
        if inner in self._ip.link_layers:
            self._ip.frame(inner, frame, time, data, cut)
        else:
            self._context.ignore("not IP")

    def _udp(self, frame: int, time: float, source: Socket, destination: Socket, payload: bytes, cut: int) -> bool:
        path = min(source[0] + destination[0], destination[0] + source[0])
        if self.framings.udp(frame, time, source[1], destination[1], payload, cut, path):
            return True
        if payload[:2] in _G_PDU_STARTS and self._core.gtpu.tunnels:
            return False
        if cut or not self._antenna.claims(frame, time, source, destination, payload):
            self._context.saw("UDP")
            self._context.ignore("other UDP")
        return True
