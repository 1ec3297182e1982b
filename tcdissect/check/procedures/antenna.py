"""The antenna test application (9.1), which asks and answers over UDP."""

from collections import deque
from collections.abc import Hashable, Iterator
from dataclasses import dataclass, field
from typing import NamedTuple

from tcdissect import tc
from tcdissect.check.findings import Findings
from tcdissect.events import Data, Datagram, Event
from tcdissect.model import packet
from tcdissect.tc.application import LONGEST_MESSAGE, Conversations
from tcdissect.tc.codec import decode_application, decode_application_answer

_LIMIT = 1.0
_SAME_FRAME = 0.001
"""Seconds within which an equal request is the same frame, captured again."""
_LONGEST_PACKET = 40 + 8 + LONGEST_MESSAGE
_MOST_REQUESTS, _MOST_APPLICATIONS = 100_000, 256
_NEAR_MISS = 2
"""An answer this many octets too short or too long is still taken for an answer, even the first."""
_ANSWER_OCTETS = 18


class _Sent(NamedTuple):
    event: Event
    message: tc.Message


@dataclass
class _Application:
    """One address and port that was sent requests."""

    pending: deque[_Sent] = field(default_factory=lambda: deque(maxlen=_MOST_REQUESTS))
    pairs: list[tuple[_Sent, _Sent]] = field(default_factory=list)


class Antenna:
    """A request has only two or three octets, which any UDP packet might.

    So the requests to an address and port count once something that looks like an answer has come from there.
    """

    def __init__(self, findings: Findings, timeout: float) -> None:
        self._findings = findings
        self._timeout = max(_LIMIT, timeout)
        self._on_bearers = Conversations()
        self._applications: dict[Hashable, _Application] = {}
        self.exchanges: list[tuple[Event, tc.Message]] = []
        """For the caller to take."""
        self.answered = False

    def claims(self, sdu: Data) -> bool:
        """Takes a user-plane packet if it holds a message that travels the right way."""
        parsed = packet.parse(sdu.data) if len(sdu.data) <= _LONGEST_PACKET and not sdu.cut else None
        if parsed is None or parsed.protocol != packet.UDP or parsed.ports is None:
            return False
        source, destination = (parsed.source, parsed.ports[0]), (parsed.destination, parsed.ports[1])
        message = self._on_bearers.read(source, destination, parsed.payload[8:])
        if message is None or message.kind is None or message.kind.uplink != sdu.uplink:
            return False
        return self._take(_Sent(sdu, message), source if sdu.uplink else destination)

    def datagram(self, event: Datagram) -> None:
        message = decode_application(event.data) or (decode_application_answer(event.data) if event.uplink else None)
        if message and message.kind:
            self._take(_Sent(event, message), event.source if message.kind.uplink else event.destination)

    def _take(self, sent: _Sent, end: Hashable) -> bool:
        """`end` is the application's. False for an answer to no request, which is just a packet."""
        assert sent.message.kind is not None
        if not sent.message.kind.uplink:
            pending = self._application(end).pending
            last = pending[-1] if pending else None
            if last and last.message.data == sent.message.data and sent.event.time - last.event.time < _SAME_FRAME:
                text = "two equal requests within 1 ms are taken for one frame, captured twice"
                where = sent.event.time, (last.event.frame, sent.event.frame)
                self._findings.add("assumption", *where, text, clause="9.1", tag="antenna")
            else:
                pending.append(sent)
            return True
        application = self._applications.get(end)
        if application is None and not sent.message.problems:  # It may answer from another port, or through a NAT.
            application = max(self._applications.values(), key=_last_asked, default=None)
        if application is None or not application.pending or not (application.pairs or _resembles_answer(sent)):
            return False
        request = _answered(application.pending, sent)
        application.pending.remove(request)
        application.pairs.append((request, sent))
        self.exchanges += [request, sent]
        self.answered = True
        return True

    def _application(self, end: Hashable) -> _Application:
        if end not in self._applications and len(self._applications) >= _MOST_APPLICATIONS:
            del self._applications[min(self._applications, key=lambda other: len(self._applications[other].pairs))]
        return self._applications.setdefault(end, _Application())

    def _unanswered(self) -> Iterator[Event]:
        for application in self._applications.values():
            yield from (request.event for request in application.pending) if application.pairs else ()

    def awaits(self, time: float) -> bool:
        return any(time - request.time < self._timeout for request in self._unanswered())

    def foresee(self, now: float, answers: Findings, silences: Findings) -> None:
        for application in self._applications.values():
            for request, answer in application.pairs:
                _judge(answers, request, answer)
        for event in self._unanswered():
            if now - event.time >= self._timeout:
                rule, text = "no-response", "ANTENNA INFORMATION REQUEST over UDP got no answer"
            else:
                rule, text = "capture-ends-early", "ANTENNA INFORMATION REQUEST is not answered when the capture ends"
            silences.add(rule, event.time, (event.frame,), text, clause="9.1", tag="antenna")

    def finish(self, time: float) -> None:
        self.foresee(time, self._findings, self._findings)


def _judge(findings: Findings, request: _Sent, answer: _Sent) -> None:
    event, message = answer
    assert message.kind is not None
    frames, seconds = (request.event.frame, event.frame), event.time - request.event.time
    if message.problems:
        text = f"{message.name} from the UE is malformed: {message.problems[0]}"
        findings.add("malformed-message", event.time, (event.frame,), text, clause=message.kind.clause)
    elif not _fits(request, answer):
        text = f"{message.name} does not report on carrier {request.message.fields['carrier']}, which was asked for"
        findings.add("wrong-response", event.time, frames, text)
    if seconds > _LIMIT:
        text = f"{message.name} came {seconds:.3f} s after its request, and is expected within {_LIMIT:g} s"
        findings.add("late-uplink", event.time, frames, text, clause="9.1", tag="antenna")


def _answered(pending: deque[_Sent], answer: _Sent) -> _Sent:
    """The request that an answer belongs to: one for its carrier, the oldest that it is in time for, else the last."""
    recent: list[_Sent] = []
    for request in reversed(pending):
        if answer.event.time - request.event.time > _LIMIT and _fits(request, answer):
            return next((other for other in reversed(recent) if _fits(other, answer)), request)
        recent.append(request)
    return next((other for other in reversed(recent) if _fits(other, answer)), recent[0])


def _fits(request: _Sent, answer: _Sent) -> bool:
    reported = answer.message.fields.get("carrier")
    return bool(request.message.fields.get("carrier", reported) == reported)


def _last_asked(application: _Application) -> float:
    return application.pending[-1].event.time if application.pending else float("-inf")


def _resembles_answer(sent: _Sent) -> bool:
    data = sent.message.data
    return data[:2] == b"\x0f\x91" or (data[:1] == b"\x00" and abs(len(data) - _ANSWER_OCTETS) <= _NEAR_MISS)
