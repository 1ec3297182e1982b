"""Reads one direction of an RLC bearer from a log, which may lack PDUs, repeat them, or hold some that never arrived.

The receivers of `rlc.py` say what the UE does with what arrives. This module infers what did arrive. It gives the SDUs
once and in sequence, whichever end wrote the log. At a hole it looks ahead, so that it gives a loss only where nothing
fills the hole, and with the receiver's word on it.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping
from functools import partial
from typing import Any, NamedTuple

from tcdissect import limits
from tcdissect.events import Reception
from tcdissect.stack.radio.arrival import NEVER, Arrival, Loss, Sink, tolerance
from tcdissect.stack.radio.lookahead import Wait
from tcdissect.stack.radio.lte.rlc import Reassembler
from tcdissect.stack.radio.lte.rlc_pdu import (
    CONTINUES,
    UNFINISHED,
    Format,
    ImpossibleLengthError,
    Pdu,
    Piece,
    Status,
    cut_up,
    is_status,
    parse,
    parse_short_status,
    parse_status,
    read_header,
)
from tcdissect.stack.radio.lte.rlc_waits import Hole, Oddity
from tcdissect.stack.radio.lte.rlc_window import Timer, Window
from tcdissect.stack.radio.lte.source_cell import SourceCell
from tcdissect.stack.radio.traces import Traces
from tcdissect.stack.radio.vantage import Vantage

_REMEMBERED = 512
"""PDUs of which a trace is kept: the window of 10-bit AM."""
_TRACED = 6
_TRACE = slice(-_TRACED, None)
_HARQ_SECONDS = 0.3
"""For how long HARQ may yet fill a hole."""
_ARQ_SECONDS, _LATE_SECONDS = 10.0, 60.0
"""For how long ARQ may, and for how long a test system may hold a downlink PDU back on purpose."""
_OVERDUE = 0.5
_LAST_FEW = 3
"""A number that is used again for other data is among so many of the latest."""

SNAPPED = "the snap length cut an RLC PDU"
OUTSIDE_AM = Reception("dropped", "its RLC number was outside the receiving window, or taken", "36.322 5.1.3.2.2")
OUTSIDE_UM = Reception("dropped", "its RLC number had been received or given up before", "36.322 5.1.2.2.2")
MAYBE_TAKEN = Reception(
    "unknown", "its RLC number was sent before with other data, which may have arrived", "36.322 5.1"
)


class Downlink(NamedTuple):
    """What a bearer adds where the receiver is the UE under test, whose rules decide what it owes."""

    timer: Timer
    is_next: Callable[[bytes], bool]
    """Whether a PDCP PDU's own number shows that no long run before it was lost."""
    replaces: Callable[[float, Arrival], None]
    """Takes an SDU under an RLC number that other data had at that time."""
    known_format: bool


class RlcLog:
    """One direction of a bearer, from one establishment of RLC to the next. Numbers count on past their wrap."""

    def __init__(self, vantage: Vantage, form: Format, channel: int, uplink: bool, sink: Sink, *, fresh: bool) -> None:
        """A `fresh` one is seen from its first PDU."""
        self.vantage, self.form, self.channel, self.uplink, self._sink = vantage, form, channel, uplink, sink
        self._mask, self.window_size = (1 << form.sn_bits) - 1, 1 << form.sn_bits - 1
        self.reverse = self
        """The other direction, on which the status reports in this one comment."""
        self.downlink: Downlink | None = None
        self.source_cell: SourceCell | None = None
        self.reassembler = Reassembler()
        self.started = self._fresh = fresh
        self.next = 0
        """All before it has been given to the sink, or given up."""
        self.acknowledged = 0
        """The first number that no report has confirmed."""
        self.nacks: set[int] = set()
        self._reported = 0
        """ACK_SN of the last report. It confirms all before it but the `nacks`."""
        self.window: Window | None = None
        """None while PDUs come in sequence."""
        self.seen_ahead: dict[tuple[int, bytes], int | None] = {}
        """The numbers of PDUs that a look ahead has taken, by frame and octets. None for one outside the window."""
        self._stuck: int | None = None
        """An AM PDU that the receiver is not known to have, and that was waited for in vain."""
        self._continues: int | None = None
        """The framing that the next PDU must have. None at the start, and after a loss."""
        self._refused: set[int] = set()
        """The numbers of PDUs in the log that the UE had to drop whole."""
        self._last_stray = b""
        self.unread: Loss | None = None
        """A PDU that could not be parsed, until later numbers show whether it mattered."""
        self.last_time = 0.0
        self.largest = 0
        self._traces = Traces(_REMEMBERED)
        """With the size and the last octets of each PDU."""

    @property
    def patience(self) -> float:
        """Seconds for which a hole may yet be filled."""
        return (
            _LATE_SECONDS
            if self.downlink
            else (_ARQ_SECONDS if self.form.am else _HARQ_SECONDS) * self.vantage.slowness
        )

    def take(self, frame: int, time: float, octets: bytes, cut: int) -> Wait | None:
        form = self.form
        try:
            if form.am and octets < b"\x80" and octets:
                read = parse_short_status if len(octets) == 2 else parse_status
                return None if cut else self.reverse.report(frame, time, read(form.sn_bits, octets))
            sn, framing, segment, lengths, at = read_header(form, octets, cut)
        except ValueError as error:
            self._unreadable(frame, time, len(octets), cut, error)
            return None
        if not self.started:
            self._start_at(sn)
        in_turn = sn == self.next & self._mask and not (segment or self.window or self.seen_ahead)
        size = len(octets) - at
        if in_turn and not (cut or self.source_cell) and self._stuck is None and size >= _TRACED:  # It needs no record.
            pieces: list[Any] = cut_up(octets, at, lengths) if lengths else [octets[at:]]
            self._reassemble(frame, time, framing, pieces, size, octets[_TRACE])
            return None
        pdu = parse(form, frame, time, octets, cut)
        if self.source_cell and self.is_stale(pdu):
            self.vantage.context.ignore("PDU of a cell that the UE has left")
        elif in_turn:
            self._in_sequence(pdu)
        else:
            return self._out_of_sequence(pdu, octets)
        return None

    def _start_at(self, sn: int) -> None:
        self.next = self.acknowledged = self._reported = sn
        self.started, self.window = True, None

    def _in_sequence(self, pdu: Pdu) -> None:
        """Takes the PDU with the number `next`, or one of its segments."""
        if self._stuck is not None:
            self._hold_behind_hole(pdu)
        size, end = sum(pdu.lengths) if pdu.offset is None else 0, b"" if pdu.cut else pdu.data[_TRACE]
        self._reassemble(pdu.frame, pdu.time, pdu.framing, pdu.pieces(), size, end)

    def _reassemble(self, frame: int, time: float, framing: int, pieces: list[Piece], size: int, end: bytes) -> None:
        """`size` and `end` are the trace of a whole PDU. For a segment the size is 0."""
        if framing & CONTINUES != self._continues and self._continues is not None:
            received = None if self.downlink else True  # A test system may do this on purpose.
            self.lose(frame, time, Loss("RLC segments do not fit together", self.last_time, 1, received))
        for sdu in self.reassembler.take(frame, time, framing, pieces):
            if isinstance(sdu, bytes):
                self._sink.take_whole(frame, time, sdu)
            else:
                self._sink.take(sdu)
        self._continues = framing & UNFINISHED and CONTINUES
        if not pieces and (head := self.reassembler.head) and len(head.data) > limits.RLC_SDU_OCTETS:
            self.lose(frame, time, Loss("an RLC SDU never ends", time, 1))
        if size:
            x = self.next
            self._traces.note(x, time, size, end)
            self.next, self.last_time, self.unread = x + 1, time, None
            if size > self.largest:
                self.largest = size

    def lose(self, frame: int, time: float, loss: Loss) -> None:
        self.reassembler.start = self._continues = self.unread = None
        self._sink.lose(frame, time, loss)

    # Holes

    def open_window(self) -> Window:
        if not self.window:
            timer = self.downlink.timer if self.downlink else Timer(self.patience, self.patience)
            self.window = Window(self.form, timer, self.next)
        return self.window

    def number(self, sn: int) -> int:
        if self.window:
            return self.window.number(sn)
        return self.next + (sn - self.next + self.window_size & self._mask) - self.window_size

    def is_new(self, x: int) -> bool:
        return x >= self.next and not (self.window and x in self.window.whole)

    def _out_of_sequence(self, pdu: Pdu, octets: bytes) -> Wait | None:
        if (pdu.frame, octets) in self.seen_ahead:
            if (x := self.seen_ahead.pop((pdu.frame, octets))) is None:
                self._stray(pdu, self.number(pdu.sn))
                return None
        elif self.is_new(x := self.number(pdu.sn)):
            self.open_window().add(x, pdu)
        elif self.repeats(x, pdu):
            self.vantage.context.ignore("RLC PDU sent or captured again")
            return None
        elif self.downlink:
            return Oddity(self, x, pdu, partial(self._odd, pdu, octets, x))
        else:
            return self._jump(pdu, octets)
        return self._reach(pdu.frame, pdu.time, x + 1)

    def _reach(self, frame: int, time: float, end: int, status: Status | None = None) -> Wait | None:
        """Gives all before `end`, once a look ahead has found what it can of the PDUs that are absent."""
        then = partial(self._give_up_to, frame, time, end, status)
        if absent := {x for x in range(self.next, end) if self.is_new(x)}:
            return Hole(self, time, absent, status, then)
        then()
        return None

    def _give_up_to(self, frame: int, time: float, end: int, status: Status | None) -> None:
        window, alone = self.open_window(), status is not None and end == self.next + 1
        if self.downlink and not self.form.am:  # The timer may first have to run out for an earlier hole.
            latest = time + 2 * self.downlink.timer.most + tolerance(0.0, self.vantage.round_trip)
            self.vantage.reordering_until = max(self.vantage.reordering_until, latest)
        while self.next < end:
            if pdu := window.whole.pop(self.next, None):
                pdu.time, pdu.ready = time, pdu.ready if time < pdu.ready < NEVER else 0.0
                self._in_sequence(pdu)
            else:
                self._give_up(frame, time, window, end, alone)
        if self.next >= window.end:
            self.window = None
        if status:
            self._acknowledge(frame, time, status)

    def _give_up(self, frame: int, time: float, window: Window, end: int, just_answered: bool) -> None:
        """Passes over the run of absent PDUs that starts at `next`."""
        run = range(self.next, next((x for x in range(self.next, end) if x in window.whole), end))
        loss = self._loss(window, run)._replace(just_answered=just_answered and window.acknowledged >= set(run))
        segments = [(x, segment) for x in run for segment in window.pass_over(x, time)]
        if segments and segments[0][0] == run[0] and not segments[0][1].offset:  # Those octets are in sequence.
            self._take_segment(time, segments.pop(0)[1])
        self.lose(frame, time, loss)
        if self.form.am and not loss.received and self._stuck is None:
            self._stuck = run[0]
        elif self.downlink and not self.form.am:
            self.vantage.remark(frame, time, "t-Reordering gives up a downlink RLC PDU")
        for _, segment in segments:
            self._take_segment(time, segment)
            self.lose(frame, time, loss._replace(pdus=0))
        self.next = run.stop

    def _take_segment(self, time: float, segment: Pdu) -> None:
        segment.time, segment.ready = time, 0.0
        self._in_sequence(segment)

    def _loss(self, window: Window, run: range) -> Loss:
        way = "uplink" if self.uplink else "downlink"
        why = self.unread.why if self.unread else f"RLC sequence numbers show lost {way} PDUs"
        received: bool | None = None
        if window.acknowledged >= set(run):
            why, received = f"the capture lacks {way} RLC PDUs that the receiver acknowledged", True
        elif self.form.am and window.end - run[0] >= self.window_size - 2 > 0 and not window.nacked & set(run):
            received = True  # The sender's window has moved on, so it had the receiver's word.
        elif window.nacked & set(run) - window.acknowledged:
            received = False
        elif self.form.am and not self.vantage.reports:
            received = True
        refused = self._refused.issuperset(run) and not window.acknowledged >= set(run)
        return Loss(why, self.last_time, len(run), False if refused else received, refused=refused)

    def _hold_behind_hole(self, pdu: Pdu) -> None:
        assert self._stuck is not None
        if self.next - self._stuck >= self.window_size:
            self._come_unstuck(pdu.frame, pdu.time)
        else:
            pdu.ready = NEVER

    def _come_unstuck(self, frame: int, time: float) -> None:
        self._stuck = None
        self._sink.lose(frame, time, Loss("an RLC PDU was sent again too late to be read", self.last_time, 0))

    # PDUs that the UE has to drop

    def _unreadable(self, frame: int, time: float, size: int, cut: int, error: ValueError) -> None:
        if isinstance(error, ImpossibleLengthError) and not cut and self.downlink and self.downlink.known_format:
            self._note_refused(error.sn)
            self.vantage.context.ignore("downlink RLC PDU with an impossible length")
            self.vantage.remark(frame, time, "an RLC PDU has an impossible length, and must be dropped (36.322 5.5.1)")
        elif size + cut > 2 or not self.form.am:  # Else it is too short to have held data.
            self.unread = Loss(SNAPPED if cut else "an RLC PDU is damaged", self.last_time, 1)
            self.vantage.context.skip(frame, time, self.unread.why)

    def refuse(self, frame: int, time: float, octets: bytes, reception: Reception) -> None:
        """Takes a PDU that a lower layer of the UE had to drop."""
        pdu = self.peek(frame, time, octets, 0)
        if isinstance(pdu, Pdu) and self.is_new(self.number(pdu.sn)):
            self._note_refused(pdu.sn)
            self._set_aside(pdu, reception, self._sink.take)

    def _note_refused(self, sn: int) -> None:
        self._refused = {x for x in (*self._refused, self.number(sn)) if x >= self.next}

    def _odd(self, pdu: Pdu, octets: bytes, x: int, jumped: bool | None) -> Wait | None:
        """Other data under an old number: a PDU that is meant to be dropped, or the first after a long loss."""
        assert self.downlink
        if jumped is None:
            jumped = bool(pdu.framing & CONTINUES) or not self.downlink.is_next(pdu.data)
        if jumped:
            return self._jump(pdu, octets)
        self._stray(pdu, x)
        return None

    def _stray(self, pdu: Pdu, x: int) -> None:
        assert self.downlink
        trace, unconfirmed = self._traces.of(x), not self.form.am or self._unconfirmed(x)
        if trace and unconfirmed and not self.vantage.at_ue and (x in self.nacks or self.next - x <= _LAST_FEW):
            reception = None if x in self.nacks else MAYBE_TAKEN
            self._set_aside(pdu, reception, partial(self.downlink.replaces, trace[1]))
            self._traces.note(x, pdu.time, sum(pdu.lengths), pdu.data[_TRACE])
            if pdu.framing or x != self.next - 1:
                self.lose(pdu.frame, pdu.time, Loss("an RLC number is used again for other data", trace[1], 1, None))
        else:
            self._set_aside(pdu, OUTSIDE_AM if self.form.am else OUTSIDE_UM, self._sink.take)

    def _set_aside(self, pdu: Pdu, reception: Reception | None, deliver: Callable[[Arrival], None]) -> None:
        """Gives the SDUs that a UE would make of this PDU if it took it, and changes nothing."""
        if pdu.data != self._last_stray:  # HARQ may have sent it again.
            self._last_stray, pdu.reception = pdu.data, reception
            reassembler = Reassembler(self.reassembler.start if pdu.dropped else None)
            for sdu in reassembler.take(pdu.frame, pdu.time, pdu.framing, pdu.pieces()):
                deliver(Arrival(pdu.frame, pdu.time, sdu) if isinstance(sdu, bytes) else sdu)

    def _jump(self, pdu: Pdu, octets: bytes) -> Wait | None:
        self.lose(pdu.frame, pdu.time, Loss("RLC sequence numbers jump", self.last_time, None))
        self._start_at(pdu.sn)
        self._traces.clear()
        self._fresh, self._stuck, self.seen_ahead = False, None, {}
        self.nacks, self._refused = set(), set()
        return self.take(pdu.frame, pdu.time, octets, pdu.cut)

    # Repetitions

    def time_of(self, x: int) -> float:
        return trace[1] if (trace := self._traces.of(x)) else 0.0

    def repeats(self, x: int, pdu: Pdu) -> bool:
        """Whether a PDU with an old number may be the one that bore that number."""
        if x < 0 and self._fresh:
            return False
        if self.window and (earlier := self.window.whole.get(x)):
            size, end = sum(earlier.lengths), b"" if earlier.cut else earlier.data
        elif trace := self._traces.of(x):
            size, end = trace[2:]
        else:
            return True
        return pdu.offset is not None or (size == sum(pdu.lengths) and bool(pdu.cut or pdu.data.endswith(end)))

    def is_stale(self, pdu: Pdu) -> bool:
        """Whether the cell that the UE has left sent this PDU."""
        if self.source_cell and pdu.time > self.source_cell.until:
            self.source_cell = None
        return self.source_cell is not None and self.source_cell.sent(pdu, self.number(pdu.sn) - self.next)

    def has_sent(self, pdu: Pdu) -> bool:
        return self._traces.of(x := self.number(pdu.sn)) is not None and pdu.offset is None and self.repeats(x, pdu)

    def restarts(self, octets: bytes, cut: int) -> bool:
        """Whether this is the first PDU of the same bearer after a re-establishment."""
        pdu = self.peek(0, 0.0, octets, cut)
        if not isinstance(pdu, Pdu) or pdu.sn or not self.next & self._mask:
            return False
        return self.is_new(x := self.number(0)) or not self.repeats(x, pdu)

    def peek(self, frame: int, time: float, octets: bytes, cut: int) -> Pdu | Status | None:
        try:
            if is_status(self.form, octets):
                return None if cut else parse_status(self.reverse.form.sn_bits, octets)
            return parse(self.form, frame, time, octets, cut)
        except ValueError:
            return None

    # Status reports

    def report(self, frame: int, time: float, status: Status) -> Wait | None:
        """Takes the receiver's word on this direction."""
        self.vantage.reports = True
        if not self.started:
            self._start_at(status.ack)
        step = status.ack - self.next & self._mask
        if step < self.window_size and step:
            return self._reach(frame, time, self.next + step, status)
        self._acknowledge(frame, time, status)
        return None

    def _acknowledge(self, frame: int, time: float, status: Status) -> None:
        ack = self.next - (self.next - status.ack & self._mask)
        first = ack - (ack - status.nacks[0] & self._mask) if status.nacks else ack
        if first >= self.acknowledged:
            self.acknowledged, self._reported = first, ack
            if status.nacks or self.nacks:
                self.nacks = {first + (sn - first & self._mask) for sn in status.nacks}
            if self._stuck is not None and first > self._stuck:
                self._come_unstuck(frame, time)

    def _unconfirmed(self, x: int) -> bool:
        return x >= self._reported or x in self.nacks

    @property
    def unacknowledged_since(self) -> float | None:
        """When the first PDU was sent that no report has confirmed."""
        numbers = range(max(self.acknowledged, self.next - _REMEMBERED), self.next) if self.form.am else ()
        return next((trace[1] for x in numbers if self._unconfirmed(x) and (trace := self._traces.of(x))), None)

    def left_unanswered(self, time: float) -> bool:
        """Whether a report is overdue, in a log that would hold it."""
        since = self.unacknowledged_since
        return self.vantage.reports and since is not None and time - since > _OVERDUE * self.vantage.slowness

    @property
    def confirmed(self) -> bool:
        """Whether the receiver has acknowledged all there is, and no SDU is left unfinished."""
        return self.form.am and self.acknowledged == self.next and self.reassembler.start is None


def both_ways(
    vantage: Vantage, channel: int, forms: Mapping[bool, Format], sinks: Mapping[bool, Sink], fresh: bool
) -> dict[bool, RlcLog]:
    """The two directions of a bearer, by whether each is uplink."""
    down, up = (RlcLog(vantage, forms[way], channel, way, sinks[way], fresh=fresh) for way in (False, True))
    down.reverse, up.reverse = up, down
    return {False: down, True: up}
