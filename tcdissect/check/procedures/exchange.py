"""Requests and their answers."""

from copy import copy
from dataclasses import dataclass

from tcdissect import tc
from tcdissect.check.counters.reports import Snapshot
from tcdissect.check.findings import Findings
from tcdissect.events import Attach, Detach, Event, Gap, Nas, RrcRelease
from tcdissect.model.procedures.unconfirmed import Point
from tcdissect.tc import Type
from tcdissect.tc.layout import Kind

_MOST_PENDING = 256
_CLAUSES: dict[int, str] = {
    Type.ACTIVATE: "5.3.2.3",
    Type.DEACTIVATE: "5.3.3.3",
    Type.CLOSE: "5.4.2.3",
    Type.OPEN: "5.4.5.3",
    Type.MBMS_REQUEST: "5.6.1.3",
    Type.PROSE_REQUEST: "5.7.1.3",
    Type.SCPTM_REQUEST: "5.8.1.3",
    Type.ANTENNA_REQUEST: "5.9.1.3",
    Type.SET_UL_REQUEST: "5.10.3",
}
REQUESTS = {kind.answer: kind for kind in tc.MESSAGES if kind.answer}
"""By the type of their answer."""
_DETACH_ACCEPTS = (b"\x07\x46", b"\x7e\x00\x48")
"""How the UE's DETACH ACCEPT and DEREGISTRATION ACCEPT start."""


def demanded_in(request: Kind | None) -> str:
    """The clause that demands the answer to a request."""
    assert request is not None
    return _CLAUSES.get(request.type) or request.cited


@dataclass(eq=False)
class Request:
    frame: int
    time: float
    message: tc.Message
    owed: bool
    doubt: Point | None = None
    """It is owed an answer only by a rule that is not confirmed."""
    snapshot: Snapshot | None = None
    gap: Gap | None = None
    """A gap that may have held the answer."""

    @property
    def type(self) -> int:
        return self.message.data[1]


class Exchange:
    """Pairs each answer with its request, and reports those that stay single."""

    def __init__(self, findings: Findings, timeout: float) -> None:
        self._findings = findings
        self._timeout = timeout
        self._pending: list[Request] = []
        self._unsolicited: list[tuple[Event, tc.Message]] = []
        self._ignored: dict[int, int] = {}
        """By type, the frame of a request whose skip indicator was not 0."""
        self.unseen_requests = 0.0
        """How many requests may lie in gaps."""
        self.answered = 0
        self._detaching = False
        """The network has asked for a detach, which an answer may still cross."""

    def ask(self, request: Request) -> None:
        self._pending.append(request)
        if len(self._pending) > _MOST_PENDING:
            self._settle(self._pending.pop(0), "many later requests followed")

    def ignored(self, frame: int, message: tc.Message) -> None:
        self._ignored[message.data[1]] = frame

    def answer(self, event: Event, message: tc.Message, first: bool) -> Request | None:
        """The request that this answers. The UE's `first` message may answer one from just before the capture."""
        asked = REQUESTS[message.data[1]].type
        carrier = message.fields.get("carrier")

        def unlikely(request: Request) -> tuple[bool, ...]:
            overdue = event.time - request.time > self._timeout
            other_carrier = request.message.fields.get("carrier") != carrier
            return request.gap is not None, overdue, not request.owed, other_carrier

        request = min((r for r in self._pending if r.type == asked), key=unlikely, default=None)
        if request is None:
            if self.unseen_requests >= 1:
                self.unseen_requests -= 1
            elif not (first and event.time <= self._timeout) and len(self._unsolicited) < _MOST_PENDING:
                self._unsolicited.append((event, message))
            return None
        self._pending.remove(request)
        self.answered += request.owed
        if request.owed and not message.problems and request.message.fields.get("carrier") != carrier:
            text = f"{message.name} reports on carrier {carrier}, and {request.message.fields['carrier']} was asked for"
            self._blame("wrong-response", request, (request.frame, event.frame), event.time, text)
        if event.time - request.time > self._timeout:
            text = f"{message.name} came {event.time - request.time:.1f} s after its request"
            clause = demanded_in(request.message.kind)
            self._findings.add("late-uplink", event.time, (request.frame, event.frame), text, clause=clause)
        return request

    def garbled(self, event: Event) -> None:
        """The UE has sent what is no message at all. That is its one fault, if it was meant for an answer."""
        if self._pending and event.time - self._pending[-1].time <= self._timeout:
            self._pending[-1].owed = False

    def withdraw(self, kind: int) -> None:
        """No answer to this kind of request is awaited any more."""
        self._pending = [request for request in self._pending if request.type != kind]

    def lose_uplink(self, gap: Gap) -> bool:
        """True if the gap can hold an answer that is awaited."""
        for request in self._pending:
            request.gap = request.gap or gap
        return bool(self._pending)

    def lose_downlink(self, gap: Gap) -> bool:
        """True if the gap can explain an answer that seemed to have no request."""
        explained = [entry for entry in self._unsolicited if entry[0].time >= gap.since][: gap.count]
        self._unsolicited = [entry for entry in self._unsolicited if entry not in explained]
        if gap.proven:
            self.unseen_requests += float("inf") if gap.count is None else gap.count - len(explained)
            for request in self._pending:
                request.owed &= request.time < gap.since or (request.time == gap.since and gap.count is not None)
        return bool(explained)

    def observe(self, event: Event) -> None:
        """Once the UE has detached, it answers no more."""
        if isinstance(event, Detach) and not event.uplink:
            self._detaching = True
        elif isinstance(event, Detach) or (self._detaching and _ends_detach(event)):
            self._detaching = False
            while self._pending:
                self._settle(self._pending.pop(0), "the UE has since detached")

    def awaits(self, time: float) -> bool:
        """Whether an answer is owed that is not overdue yet."""
        return any(request.owed and time - request.time < self._timeout for request in self._pending)

    def foresee(self, now: float, findings: Findings) -> None:
        """Gives `findings` what `finish` would find now."""
        ahead = copy(self)
        ahead._findings = findings
        ahead.finish(now)

    def finish(self, time: float) -> None:
        for request in self._pending:
            waited = time - request.time
            self._settle(request, f"the capture runs on for {waited:.1f} s" if waited >= self._timeout else None)
        for event, message in self._unsolicited:
            asked = REQUESTS[message.data[1]]
            frames, why = [event.frame], f"no {asked.name} is waiting for an answer"
            if self._ignored.get(asked.type, event.frame) < event.frame:
                frames.append(self._ignored[asked.type])
                why = f"the {asked.name} of frame {frames[1]} had to be ignored: its skip indicator is not 0"
            text = f"the UE sent {message.name}, but {why}"
            clause = demanded_in(asked)
            self._findings.add("unsolicited-response", event.time, frames, text, clause=clause, tag=asked.type)

    def _settle(self, request: Request, proof: str | None) -> None:
        if not request.owed:
            return
        name = request.message.name
        rule: str
        if request.gap:
            rule, text = request.gap.rule, f"the answer to {name} is not in the capture: {request.gap.why}"
            if request.gap.proven:
                return  # The gap has a finding of its own.
        elif proof:
            self._blame("no-response", request, (request.frame,), request.time, f"{name} got no answer, though {proof}")
            return
        else:
            rule = "capture-ends-early"
            text = f"the capture ends before {name} is answered. Let it run {self._timeout:g} s on, or lower --timeout"
        clause = demanded_in(request.message.kind)
        self._findings.add(rule, request.time, (request.frame,), text, clause=clause, tag=request.type)

    def _blame(self, rule: str, request: Request, frames: tuple[int, ...], time: float, text: str) -> None:
        if doubt := request.doubt:
            text += doubt.caveat
            self._findings.add(rule, time, frames, text, clause=doubt.clause, severity="inconclusive", tag=request.type)
        else:
            self._findings.add(rule, time, frames, text, clause=demanded_in(request.message.kind), tag=request.type)


def _ends_detach(event: Event) -> bool:
    if isinstance(event, Nas):
        return event.uplink and event.data.startswith(_DETACH_ACCEPTS)
    return isinstance(event, Attach | RrcRelease)
