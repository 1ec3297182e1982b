"""SCTP (RFC 9260): bundled, fragmented, reordered and retransmitted DATA chunks, and the ones that the capture lost."""

import struct
from collections import deque
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from functools import partial
from typing import NamedTuple

from tcdissect import limits
from tcdissect.errors import LimitError
from tcdissect.stack.context import Context
from tcdissect.stack.transport.copies import SAME_FRAME

DATA, _INIT, SACK, _SHUTDOWN = 0, 1, 3, 7
_END, _BEGIN = 1, 2
_REMEMBERED = 512
_MOST_HELD = 256
_LONGEST_HOLD = 10.0
_FARTHEST_JUMP = 10_000


class _Chunk(NamedTuple):
    frame: int
    time: float
    flags: int
    protocol: int
    data: bytes


@dataclass(eq=False)
class Flow:
    """One direction of an association. Its addresses and ports are those under which it was first seen."""

    association: int
    source: bytes
    destination: bytes
    ports: tuple[int, int]
    back: "Flow | None" = None
    sources: set[bytes] = field(default_factory=set)
    destinations: set[bytes] = field(default_factory=set)
    """Every address so far: there are several where an end is multi-homed, or behind a NAT."""
    expected: int | None = None
    last_time: float = 0.0
    held: dict[int, _Chunk] = field(default_factory=dict)
    seen: dict[int, tuple[int, float]] = field(default_factory=dict)
    """For recent TSNs, a hash of the chunk and its time."""
    partial: bytes | None = None


OnMessage = Callable[[int, float, Flow, int, bytes], None]
"""Frame, time, flow, payload protocol, and a whole user message."""
OnLoss = Callable[[int, float, Flow, str], None]


class Sctp:
    def __init__(self, context: Context, on_message: OnMessage, on_loss: OnLoss) -> None:
        self._context = context
        self._on_message = on_message
        self._on_loss = on_loss
        self._flows: dict[tuple[bytes, bytes, bytes], Flow] = {}
        self._by_tag: dict[bytes, Flow] = {}
        self._by_ends: dict[tuple[bytes, bytes, tuple[int, int]], Flow] = {}
        self._unpaired: deque[Flow] = deque(maxlen=64)
        """The flows whose other direction has not been seen."""
        self._latest: deque[tuple[bytes, Flow]] = deque(maxlen=8)

    def packet(
        self, frame: int, time: float, source: bytes, destination: bytes, _ident: int, data: bytes, at: int, end: int
    ) -> None:
        self._context.queue(frame, time, data, partial(self._read, frame, time, source, destination, data, at, end))

    def _read(self, frame: int, time: float, source: bytes, destination: bytes, data: bytes, at: int, end: int) -> None:
        self._context.saw("SCTP")
        have = min(end, len(data))
        if at + 12 > have:
            self._context.skip(frame, time, "too short for an SCTP header")
            return
        if data[at + 12 : at + 13] == bytes([_INIT]):  # It has no tag yet, and nothing is bundled with it.
            return
        key = (source, destination, data[at : at + 8])
        flow = self._flows.get(key) or self._new_path(*key, data[at + 12 : have])
        self._latest.append((data[at + 4 : at + 8] + data[at + 12 : have], flow))
        at += 12
        while at + 4 <= have:
            kind, flags, size = struct.unpack_from(">BBH", data, at)
            if size < 4 or at + size > end or (kind == DATA and size < 16):
                self._context.skip(frame, time, "SCTP chunk with an impossible length")
                return
            if at + size > have:
                break
            if kind == DATA:
                tsn, protocol = struct.unpack_from(">I4xI", data, at + 4)
                self._data(flow, tsn, _Chunk(frame, time, flags, protocol, data[at + 16 : at + size]))
            elif kind in (SACK, _SHUTDOWN) and size >= 8:
                # If the other direction is not captured, its acknowledgements are all that shows it.
                flow.back = flow.back or Flow(flow.association, destination, source, flow.ports[::-1], flow)
                self._acknowledged(frame, time, flow.back, int.from_bytes(data[at + 4 : at + 8]))
            at += size + -size % 4
        if at < end and have < end:
            self._context.skip(frame, time, "SCTP cut short by the snap length")
            self._on_loss(frame, time, flow, "a signalling message is cut short by the snap length")

    def _new_path(self, source: bytes, destination: bytes, ports_and_tag: bytes, body: bytes) -> Flow:
        if len(self._flows) >= limits.CONNECTIONS:
            raise LimitError(f"it holds more than {limits.CONNECTIONS:,} SCTP associations. Filter it down to one rig")
        ports, tag = struct.unpack_from(">HH", ports_and_tag), ports_and_tag[4:]
        # A multi-homed association keeps its ports and its tag on every path. A NAT may change the ports too.
        flow = self._by_tag.get(ports_and_tag) or next((f for seen, f in self._latest if seen == tag + body), None)
        if flow is None or source in flow.destinations or not any(tag):
            back = self._by_ends.get((destination, source, (ports[1], ports[0])))
            flow = Flow(len(self._flows), source, destination, ports)
            if back := back or self._other_direction(flow, body):
                flow.association, flow.back, back.back = back.association, back, flow
                if back in self._unpaired:
                    self._unpaired.remove(back)
            else:
                self._unpaired.append(flow)
        flow.sources.add(source)
        flow.destinations.add(destination)
        self._by_tag[ports_and_tag] = self._by_ends[source, destination, ports] = flow
        self._flows[source, destination, ports_and_tag] = flow
        return flow

    def _other_direction(self, flow: Flow, body: bytes) -> Flow | None:
        """Each end picks its own path (RFC 9260 6.4), so an answer may bear other addresses than the request."""
        possible = [
            other
            for other in self._unpaired
            if other.ports == flow.ports[::-1]
            and flow.source not in other.sources
            and flow.destination not in other.destinations
        ]
        acknowledged = {tsn for kind, tsn, _ in numbered_chunks(body) if kind == SACK}
        for fitting in (
            [other for other in possible if acknowledged & other.seen.keys()],
            [other for other in possible if flow.source in other.destinations or flow.destination in other.sources],
            [other for other in possible if not (acknowledged and other.seen)],
        ):
            if len(fitting) == 1:
                return fitting[0]
        return None

    def _data(self, flow: Flow, tsn: int, chunk: _Chunk) -> None:
        digest, earlier = hash(chunk.data), flow.seen.get(tsn)
        if earlier and earlier[0] == digest:
            if chunk.time - earlier[1] < SAME_FRAME:
                self._context.doubling.count(copy=True)
            self._context.ignore("SCTP chunk retransmitted or captured twice")
            return
        self._context.doubling.count(copy=False)
        flow.seen[tsn] = (digest, chunk.time)
        if len(flow.seen) > _REMEMBERED:
            del flow.seen[next(iter(flow.seen))]
        ahead = _distance(tsn if flow.expected is None else flow.expected, tsn)
        behind = -_FARTHEST_JUMP < ahead < 0 and not earlier
        if behind and len(flow.seen) >= _REMEMBERED:
            self._context.ignore("SCTP chunk retransmitted or captured twice")
        elif 0 < ahead < _FARTHEST_JUMP:
            flow.held[tsn] = chunk
            if len(flow.held) > _MOST_HELD or chunk.time - next(iter(flow.held.values())).time > _LONGEST_HOLD:
                self._give_up(chunk.frame, chunk.time, flow, tsn)
        elif behind:
            self._deliver(flow, chunk)
        else:
            flow.held[tsn], flow.expected = chunk, tsn
            self._drain(flow)

    def _drain(self, flow: Flow) -> None:
        while flow.expected is not None and flow.expected in flow.held:
            chunk = flow.held.pop(flow.expected)
            flow.expected = flow.expected + 1 & 0xFFFF_FFFF
            self._deliver(flow, chunk)

    def _acknowledged(self, frame: int, time: float, flow: Flow, tsn: int) -> None:
        if flow.expected is None:
            flow.expected = tsn + 1 & 0xFFFF_FFFF
        elif 0 <= _distance(flow.expected, tsn) < _FARTHEST_JUMP:
            self._give_up(frame, time, flow, tsn)

    def _give_up(self, frame: int, time: float, flow: Flow, through: int) -> None:
        """Stops waiting for the chunks up to `through` that the capture lacks."""
        while (expected := flow.expected) is not None and _distance(expected, through) >= 0:
            self._on_loss(frame, time, flow, "SCTP sequence numbers show a lost signalling message")
            flow.partial = None
            flow.expected = min([*flow.held, through + 1 & 0xFFFF_FFFF], key=lambda tsn: (tsn - expected) % 2**32)
            self._drain(flow)

    def _deliver(self, flow: Flow, chunk: _Chunk) -> None:
        if chunk.flags & _BEGIN:
            flow.partial = b""
        if flow.partial is None or len(flow.partial) > limits.REASSEMBLY_OCTETS:
            flow.partial = None
            self._context.skip(chunk.frame, chunk.time, "SCTP fragments that never made a whole message")
        elif chunk.flags & _END:
            message, flow.partial = flow.partial + chunk.data, None
            self._on_message(chunk.frame, chunk.time, flow, chunk.protocol, message)
            flow.last_time = chunk.time
        else:
            flow.partial += chunk.data

    def finish(self, frame: int, time: float) -> None:
        for flow in dict.fromkeys(self._flows.values()):
            while flow.held:
                self._give_up(frame, time, flow, next(iter(flow.held)))
                flow.held.pop(next(iter(flow.held), -1), None)


def numbered_chunks(body: bytes) -> Iterator[tuple[int, int, bytes]]:
    """The type, the TSN and the octets of each DATA and SACK chunk."""
    at = 0
    while at + 8 <= len(body):
        kind, size, tsn = struct.unpack_from(">BxHI", body, at)
        if kind in (DATA, SACK):
            yield kind, tsn, body[at : at + size]
        at += max(size + -size % 4, 4)


def _distance(start: int, end: int) -> int:
    return (end - start + 2**31) % 2**32 - 2**31
