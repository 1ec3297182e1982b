"""AT command lines and their result codes (TS 27.007 4.1 and clause 15)."""

from collections.abc import Callable

from tcdissect import tc
from tcdissect.check.findings import Findings
from tcdissect.check.procedures.exchange import Exchange, Request, demanded_in
from tcdissect.events import At
from tcdissect.model import at
from tcdissect.model.counting import CountingLoop
from tcdissect.model.procedures.activation import TestMode
from tcdissect.model.ue import ReferenceUe
from tcdissect.tc import Type


class AtCommands:
    """A command takes effect at once, as the spec asks for no answer but that to +CUSPCREQ."""

    def __init__(
        self,
        model: ReferenceUe,
        findings: Findings,
        exchange: Exchange,
        take: Callable[[At, bool, tc.Message], Request | None],
    ) -> None:
        """`take` handles the TC message that a command, or the UE's answer, stands for."""
        self._model = model
        self._findings = findings
        self._exchange = exchange
        self._take = take
        self._open: list[Request] = []
        """The commands of the line that has no result code yet."""
        self._has_others = False
        self._outside_test_mode = False
        self.accepted = 0
        """The commands that the UE had to accept, and did."""
        self.time_was_reset = False

    def handle(self, event: At) -> None:
        for line in at.lines(event.text):
            if not event.uplink:
                self._command_line(event, at.commands(line))
            elif at.is_ok(line):
                self._ok()
            elif at.is_error(line):
                self._error(event)
            elif message := at.counters(line):
                self._take(event, True, message)

    def _command_line(self, event: At, line: at.CommandLine) -> None:
        self._open, self._has_others, self._outside_test_mode = [], line.has_others, False
        self.time_was_reset |= line.resets_time
        for message in line.messages:
            active = self._model.test_mode in (TestMode.ON, TestMode.UNSEEN)
            if request := self._take(event, False, message):
                self._outside_test_mode |= not active and request.type != Type.ACTIVATE
                self._open.append(request)
                self._model.answered(request.type, event.time)

    def _ok(self) -> None:
        requests, self._open = self._open, []
        self.accepted += sum(request.owed for request in requests)
        if isinstance(loop := self._model.loop, CountingLoop) and any(r.type == Type.CLOSE for r in requests):
            loop.started_only_now()

    def _error(self, event: At) -> None:
        requests, self._open = self._open, []
        if not requests:
            return
        for request in requests:
            self._exchange.withdraw(request.type)
        self._model.lose_track("the UE refused an AT command")
        if not all(request.owed for request in requests):
            return  # What leaves the UE free has a finding of its own.
        first = requests[0]
        frames, clause = (first.frame, event.frame), demanded_in(first.message.kind)
        text = f"the UE refused the AT command that stands for {' or '.join(r.message.name for r in requests)}"
        if self._outside_test_mode:
            text += ", as it may while test mode is not active. Send AT+CATM=1,1 first"
            self._findings.add("unspecified-behaviour", event.time, frames, text, clause="27.007 15.3", tag=text)
        elif self._has_others:
            text += ", or another on the same line. Send each on a line of its own"
            self._findings.add("wrong-response", event.time, frames, text, clause=clause, severity="inconclusive")
        else:
            self._findings.add("wrong-response", event.time, frames, text, clause=clause)
