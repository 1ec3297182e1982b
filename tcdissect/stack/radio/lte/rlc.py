"""Reassembles the SDUs of one direction of a UM or AM bearer (TS 36.322 5.1), as an onlooker.

A sender's log and a receiver's log give the same stream: each PDU once, in sequence, at about the time when it was
first sent. A retransmission that fills a hole is taken ahead of its turn. A hole that nothing fills is a `Loss`.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple, Protocol

from tcdissect import limits
from tcdissect.stack.context import Context
from tcdissect.stack.radio.lookahead import Wait
from tcdissect.stack.radio.lte import rlc_pdu
from tcdissect.stack.radio.lte.rlc_pdu import CONTINUES, UNFINISHED, Format, Pdu, Status

_REMEMBERED = 512
"""PDUs whose mark and time are kept: the window of 10-bit AM."""
_ANY = -1
"""The mark of a PDU that was never seen whole, so that any PDU may be its repetition."""
_AM_PATIENCE, _UM_PATIENCE, _NB_IOT_FACTOR = 10.0, 0.3, 10
"""Seconds for which a hole may yet be filled: by ARQ, or by HARQ alone."""
_LOG_SKEW = 0.1
"""Seconds by which a log may put a status report before the PDU that it acknowledges."""
_MOST_SEGMENTS = 256

SNAPPED = "the snap length cut an RLC PDU"


class Loss(NamedTuple):
    why: str
    since: float
    pdus: int | None
    """None where the sequence numbers have lost their meaning."""
    received: bool | None = True
    """False where the peer reported the PDUs missing too, and None where its reports stop short of them."""
    just_answered: bool = False
    """It is a single PDU, and only the report that answers it shows it."""


class Sink(Protocol):
    def take(self, frame: int, time: float, pdu: bytes, cut: int) -> None: ...

    def lose(self, frame: int, time: float, loss: Loss) -> None: ...


class Stream:
    def __init__(
        self, context: Context, form: Format, channel: int, uplink: bool, sink: Sink, *, fresh: bool, slow: bool = False
    ) -> None:
        """A `fresh` stream is seen from its first PDU. A `slow` one belongs to NB-IoT."""
        self._context = context
        self.form = form
        self.channel = channel
        self.uplink = uplink
        self._sink = sink
        self._give = sink.take
        self.reverse = self
        """The other direction, on which the status reports in this one comment."""
        self.patience = (_AM_PATIENCE if form.am else _UM_PATIENCE) * (_NB_IOT_FACTOR if slow else 1)
        self.mask = (1 << form.sn_bits) - 1
        self.window = 1 << form.sn_bits - 1
        self._plain = (0x80 if form.am else 0) if form.sn_bits == 10 else -1
        """The top two bits of a data PDU that has the usual two-octet header."""
        self.next = 0 if fresh else -1
        self.acknowledged = self.next
        """The first sequence number that no report has confirmed."""
        self.reported = False
        self.nacked = False
        self.partial: bytes | None = None
        self._partial_cut = 0
        self._broken = not fresh
        """The start of the SDU in progress is known to be absent."""
        self.unread: Loss | None = None
        """A PDU that could not be parsed, until later sequence numbers show whether it mattered."""
        self.last_time = 0.0
        self.largest = 0
        self.taken_early = (0.0, -1.0)
        """The time given to the last PDU that was taken ahead of its turn, and its own time."""
        self._marks: dict[int, int] = {}
        self._times: dict[int, float] = {}
        self._unmarked = None if fresh else _ANY
        self.on_repeat: Callable[[int, float, float], None] | None = None
        """Frame and time of an unacknowledged PDU that comes again, and when it first came."""
        self.on_late: Callable[[int, float, float], None] | None = None
        """Frame and time given to PDUs that were taken ahead of their turn, and by how much."""

    def take(self, frame: int, time: float, pdu: bytes, cut: int) -> Wait | None:
        size = len(pdu)
        if size == 2 and self._plain == 0x80 and not cut and pdu[0] < 0x10 and not pdu[1] & 2:
            # The usual report, which `report` also covers: nothing is missing, and nothing is news to the capture.
            other, ack = self.reverse, pdu[0] << 6 | pdu[1] >> 2
            if other.next >= 0 and other.mask == 0x3FF and (ack == other.next or other.outstanding(ack)):
                other.acknowledged, other.nacked, other.reported = ack, False, True
                return None
        if size < 3 or cut or self._broken or (first := pdu[0]) & 0xC0 != self._plain:
            return self._take_any(frame, time, pdu, cut)
        # The usual case follows, which `_take_any` also covers: the next PDU, whole, and fitting the one before.
        sn, head = (first & 3) << 8 | pdu[1], self.partial
        if sn != self.next or (head is None) == bool(first & 0x10) or self._partial_cut:
            return self._take_any(frame, time, pdu, cut)
        at = start = 2
        if first & 4:
            try:
                pieces, at = rlc_pdu.lengths(pdu, 2, self.form.li_bits)
            except IndexError:
                return self._take_any(frame, time, pdu, cut)
            if at + sum(pieces) >= size or 0 in pieces:
                return self._take_any(frame, time, pdu, cut)
            start = at
            for length in pieces:
                self._give(frame, time, head + pdu[at : at + length] if head else pdu[at : at + length], 0)
                at, head = at + length, None
        rest = head + pdu[at:] if head else pdu[at:]
        if first & 8:
            self.partial = rest
            if len(rest) > limits.RLC_SDU_OCTETS:
                self.lose(frame, time, Loss("an RLC SDU never ends", time, 1))
        else:
            self.partial = None
            self._give(frame, time, rest, 0)
        self.next = sn + 1 & 0x3FF
        sn %= _REMEMBERED
        self._marks[sn] = size - start << 8 | pdu[-1]
        self._times[sn] = self.last_time = time
        self.unread = None
        if size > self.largest:
            self.largest = size
        return None

    def _take_any(self, frame: int, time: float, octets: bytes, cut: int) -> Wait | None:
        try:
            if octets and rlc_pdu.is_status(self.form, octets):
                return None if cut else self.reverse.report(frame, time, rlc_pdu.parse_status(self.form, octets))
            pdu = rlc_pdu.parse(self.form, octets, cut)
        except ValueError:
            if len(octets) + cut > 2 or not self.form.am:  # Else it is too short to have held data.
                self.unread = Loss(SNAPPED if cut else "an RLC PDU is damaged", self.last_time, 1)
                self._context.skip(frame, time, self.unread.why)
            return None
        if self.next < 0:
            self.next = self.acknowledged = pdu.sn
        step = self.ahead(pdu.sn)
        if step >= self.window:
            if self.repeats(pdu):
                self._context.ignore("RLC PDU sent or captured again")
                if self.on_repeat and self.outstanding(pdu.sn):
                    self.on_repeat(frame, time, self.time_of(pdu.sn))
                return None
            self.lose(frame, time, Loss("RLC sequence numbers jump", self.last_time, None))
            self.next = self.acknowledged = pdu.sn
            self._marks.clear()
            self._unmarked, step = _ANY, 0
        if step or pdu.offset is not None:
            hole = _Hole(self, frame, time, step + 1)
            hole.add(frame, time, pdu)
            return hole if hole.missing else hole.finish()
        self.deliver(frame, time, pdu)
        return None

    def ahead(self, sn: int) -> int:
        """How far a sequence number lies past the next one. From `window` on, it is an old one."""
        return sn - self.next & self.mask

    def outstanding(self, sn: int) -> bool:
        """Whether this PDU has been sent, but not acknowledged."""
        return sn - self.acknowledged & self.mask < self.next - self.acknowledged & self.mask

    def time_of(self, sn: int) -> float:
        return self._times.get(sn % _REMEMBERED, 0.0)

    def repeats(self, pdu: Pdu) -> bool:
        """Whether a PDU with an old number is the one that bore that number."""
        if pdu.offset is not None or self.next - pdu.sn & self.mask > _REMEMBERED:
            return True
        mark = _mark(pdu)
        earlier = self._marks.get(pdu.sn % _REMEMBERED, self._unmarked)
        return earlier is not None and (earlier == mark or _ANY in (earlier, mark))

    def report(self, frame: int, time: float, status: Status) -> Wait | None:
        """Takes the receiver's word on this stream."""
        self.reported = True
        if self.next < 0:
            self.next = self.acknowledged = status.ack
        step = self.ahead(status.ack)
        if 0 < step < self.window:
            hole = _Hole(self, frame, time, step, status)
            hole.hear(time, status)
            return hole
        self.acknowledge(status)
        return None

    def acknowledge(self, status: Status) -> None:
        first = status.nacks[0] if status.nacks else status.ack
        if first == self.next or self.outstanding(first):
            self.acknowledged, self.nacked = first, bool(status.nacks)

    def deliver(self, frame: int, time: float, pdu: Pdu) -> None:
        """Takes the next PDU in sequence apart."""
        if (self.partial is None) == bool(pdu.framing & CONTINUES) and not self._broken:
            self.lose(frame, time, Loss("RLC segments do not fit together", self.last_time, 1))
        if not pdu.framing & CONTINUES:
            self._broken = False
        at = 0
        for length in (*pdu.lengths, pdu.size - sum(pdu.lengths)):
            piece = pdu.data[at : at + length]
            at += length
            if not self._broken:
                self.partial = (self.partial or b"") + (b"" if self._partial_cut else piece)
                self._partial_cut += length if self._partial_cut else length - len(piece)
            if at < pdu.size or not pdu.framing & UNFINISHED:
                if self.partial is not None:
                    self._give(frame, time, self.partial, self._partial_cut)
                self.partial, self._partial_cut, self._broken = None, 0, False
        if len(self.partial or b"") > limits.RLC_SDU_OCTETS:
            self.lose(frame, time, Loss("an RLC SDU never ends", time, 1))
        self.pass_over(time, _mark(pdu))
        self.last_time, self.unread = time, None
        self.largest = max(self.largest, pdu.size)

    def pass_over(self, time: float, mark: int = _ANY) -> None:
        self._marks[self.next % _REMEMBERED], self._times[self.next % _REMEMBERED] = mark, time
        self.next = self.next + 1 & self.mask

    def lose(self, frame: int, time: float, loss: Loss) -> None:
        self.partial, self._partial_cut, self._broken, self.unread = None, 0, True, None
        self._sink.lose(frame, time, loss)

    @property
    def confirmed(self) -> bool:
        """Whether the receiver has acknowledged all there is, and no SDU is left unfinished."""
        return self.form.am and self.acknowledged == self.next and self.partial is None

    def restarts(self, octets: bytes, cut: int) -> bool:
        """Whether this is the first PDU of the same bearer after a re-establishment."""
        pdu = self.peek(octets, cut)
        return isinstance(pdu, Pdu) and pdu.sn == 0 and self.next > 0 and not self.repeats(pdu)

    def peek(self, octets: bytes, cut: int) -> Pdu | Status | None:
        try:
            if rlc_pdu.is_status(self.form, octets):
                return None if cut else rlc_pdu.parse_status(self.reverse.form, octets)
            return rlc_pdu.parse(self.form, octets, cut)
        except ValueError:
            return None


def _mark(pdu: Pdu) -> int:
    """Enough of a PDU to tell it from most others."""
    return pdu.size << 8 | pdu.data[-1] if len(pdu.data) == pdu.size else _ANY


class _Hole:
    """Looks ahead for the next `width` PDUs of a stream."""

    def __init__(self, stream: Stream, frame: int, time: float, width: int, status: Status | None = None) -> None:
        self._stream, self._frame, self._time, self._width, self._status = stream, frame, time, width, status
        self.until = time + stream.patience
        self.missing = width
        self._whole: dict[int, tuple[int, Pdu]] = {}
        self._segments: dict[int, list[Pdu]] = {}
        self._received: set[int] = set()
        self._nacked: set[int] = set()
        self._reach = width

    def add(self, frame: int, time: float, pdu: Pdu) -> None:
        step = self._stream.ahead(pdu.sn)
        if step >= self._width or step in self._whole:
            return
        whole: Pdu | None = pdu
        if pdu.offset is not None:
            segments = self._segments.setdefault(step, [])
            if pdu in segments or len(segments) >= _MOST_SEGMENTS:
                return
            segments.append(pdu)
            whole = rlc_pdu.joined(segments)
        if whole:
            self._whole[step] = frame, whole
            self.missing -= 1
            if time > max(self._time, self._stream.taken_early[1]):
                self._stream.taken_early = self._time, time

    def hear(self, time: float, status: Status) -> None:
        stream = self._stream
        stream.reported = True
        reach = stream.ahead(status.ack)
        if reach <= stream.window:
            nacked = set(map(stream.ahead, status.nacks))
            self._nacked |= nacked
            self._received |= set(range(min(reach, self._width))) - nacked
            if len(self._received | self._whole.keys()) == self._width:
                self.until = min(self.until, time + _LOG_SKEW)

    def look(self, channel: int, uplink: bool, frame: int, time: float, pdu: bytes, cut: int) -> bool:
        stream = self._stream
        if channel != stream.channel:
            return False
        if uplink != stream.uplink:
            if rlc_pdu.is_status(stream.form, pdu) and isinstance(status := stream.reverse.peek(pdu, cut), Status):
                self.hear(time, status)
        elif isinstance(later := stream.peek(pdu, cut), Pdu):
            step = stream.ahead(later.sn)
            if step >= stream.window:  # The sender's window has moved on, and the numbers will soon mean other PDUs.
                return self._reach >= stream.window - 2 or not stream.repeats(later)
            self._reach = max(self._reach, step)
            self.add(frame, time, later)
        return not self.missing

    def finish(self) -> Wait | None:
        stream, step = self._stream, 0
        while step < self._width:
            if step in self._whole:
                frame, pdu = self._whole[step]
                stream.deliver(frame, self._time, pdu)
                step += 1
                continue
            end = next((later for later in range(step, self._width) if later in self._whole), self._width)
            stream.lose(self._frame, self._time, self._loss(set(range(step, end))))
            for _ in range(step, end):
                stream.pass_over(self._time)
            step = end
        if stream.on_late and stream.taken_early[0] == self._time < stream.taken_early[1]:
            stream.on_late(self._frame, self._time, stream.taken_early[1] - self._time)
        if self._status:
            stream.acknowledge(self._status)
        return None

    def _loss(self, steps: set[int]) -> Loss:
        stream = self._stream
        way = "uplink" if stream.uplink else "downlink"
        if steps <= self._received:
            why = f"the capture lacks {way} RLC PDUs that the receiver acknowledged"
            return Loss(why, stream.last_time, len(steps), just_answered=self._status is not None and self._width == 1)
        why = stream.unread.why if stream.unread else f"RLC sequence numbers show lost {way} PDUs"
        received = False if steps & self._nacked - self._received else None if stream.reported else True
        return Loss(why, stream.last_time, len(steps), received)


class Delivery:
    """Looks ahead to tell whether what is outstanding on downlink AM streams had trouble reaching the UE."""

    def __init__(self, streams: list[Stream], time: float, then: Callable[[dict[int, float]], Wait | None]) -> None:
        """`then` gets, by channel, the time of the first PDU that was reported missing or sent again."""
        self._open = {stream.channel: stream for stream in streams}
        self._then = then
        self._troubled: dict[int, float] = {}
        self.until = time + max(stream.patience for stream in streams) / 10
        for stream in streams:
            if stream.nacked:
                self._note(stream, stream.acknowledged)

    def _note(self, stream: Stream, sn: int) -> None:
        if stream.outstanding(sn):
            time = stream.time_of(sn)
            self._troubled[stream.channel] = min(time, self._troubled.get(stream.channel, time))

    def look(self, channel: int, uplink: bool, frame: int, time: float, pdu: bytes, cut: int) -> bool:
        if stream := self._open.get(channel):
            seen = (stream.reverse if uplink else stream).peek(pdu, cut)
            if uplink and isinstance(seen, Status):
                for sn in seen.nacks:
                    self._note(stream, sn)
                if stream.ahead(seen.ack) < stream.window:
                    del self._open[channel]
            elif not uplink and isinstance(seen, Pdu):
                self._note(stream, seen.sn)
        return not self._open

    def finish(self) -> Wait | None:
        return self._then(self._troubled)
