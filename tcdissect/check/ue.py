"""The check of one UE: hands each event to the reference UE and to the part that judges it."""

from collections.abc import Callable

from tcdissect import events as ev
from tcdissect import tc
from tcdissect.check.counters import reports as counters
from tcdissect.check.echoes.data_path import DataPath
from tcdissect.check.echoes.pairing import Budget
from tcdissect.check.findings import Findings
from tcdissect.check.procedures.antenna import Antenna
from tcdissect.check.procedures.exchange import CLAUSES, REQUESTS, Exchange, Request
from tcdissect.check.results import Finding, Pair, Settings, UeResult, worst
from tcdissect.check.rules import Severity
from tcdissect.check.timeline import Timeline
from tcdissect.model import at
from tcdissect.model.counting import CountingLoop, Transmitter
from tcdissect.model.outputs import Assumed, Closed, Opened, Revise, Stranded, Unspecified
from tcdissect.model.ue import ReferenceUe, TestMode
from tcdissect.tc import Type

_TC = 0x0F
_OTHER_SPECS = {
    "TS 44.014": range(0x30),
    "TS 34.109": range(0x40, 0x50),
    "TS 38.509": range(0xA0, 0xAC),
}
"""Test commands of other radio technologies share the protocol discriminator."""
_UNPROTECTED = {
    "absent": ("unprotected-message", "has no NAS security header"),
    "unciphered": ("unprotected-message", "is not ciphered, though ciphering is on"),
    "bad-mac": ("integrity-failure", "has a MAC that does not verify"),
}
_SIGNALLING_GAP = "signalling gap"


class UeCheck:
    def __init__(self, name: str, settings: Settings, budget: Budget, on_pair: Callable[[Pair], None] | None) -> None:
        self.name = name
        self.superseded = False
        self.nas = 0
        self._findings = Findings()
        self._model = ReferenceUe(settings.release)
        self.timeline = Timeline()
        self._antenna = Antenna(self._findings, settings.timeout)
        self.data_path = DataPath(self._model, self._findings, self.timeline, self._antenna, settings, budget, on_pair)
        self._exchange = Exchange(self._findings, settings.timeout)
        self._counters = counters.Counters(self._findings, settings.max_loss)
        self._tested = False
        """A TC message or one of the AT commands has been seen."""
        self._first_nas = 0
        self._at_checks = 0
        self._last_at: Request | None = None

    def handle(self, event: ev.Event) -> None:
        """Takes any event but an SDU, which goes straight to `data_path`."""
        match event:
            case ev.Data():
                self.data_path.control_data(event)
                return
            case ev.UplinkBuffer():
                self.data_path.observe(event)
                return
            case ev.Mtch() | ev.ScMtch() | ev.Sidelink():
                self._broadcast(event)
                return
            case ev.Nas():
                self._nas(event)
            case ev.At():
                self._at(event)
            case ev.Gap():
                self._gap(event)
            case ev.Notice():
                add_notice(self._findings, event)
            case ev.Datagram():
                if message := tc.decode_application(event.data):
                    self._antenna.take(event, message)
            case ev.Detach():
                self._exchange.detached()
                self.data_path.detached(event.time)
        self.data_path.observe(event)
        self._model.handle(event)
        self._follow(event)
        if not (isinstance(event, ev.Nas) and event.copy):
            self.timeline.observe(event)

    def _follow(self, event: ev.Event) -> None:
        """Acts on what the reference UE made of the event."""
        for output in self._model.take():
            match output:
                case Unspecified(text, clause):
                    text = f"{text}, which leaves the UE's behaviour unspecified"
                    self._findings.add(
                        "unspecified-behaviour", event.time, (event.frame,), text, clause=clause, tag=text
                    )
                case Assumed(text, clause):
                    self._findings.add("assumption", event.time, (event.frame,), text, clause=clause, tag=text, count=0)
                case Closed(loop):
                    self.data_path.closed(event, loop)
                case Opened(loop):
                    self.data_path.opened(event, loop)
                case Revise(change):
                    self.data_path.revise(event.time, change)
                case Stranded(ebis):
                    self.data_path.strand(event.time, ebis)

    def _broadcast(self, event: ev.Mtch | ev.ScMtch | ev.Sidelink) -> None:
        ledger = self.data_path.ledger
        self._counters.sees(event)
        if ledger is None or not isinstance(ledger.loop, CountingLoop | Transmitter):
            return
        self.timeline.other_data(event, isinstance(event, ev.Sidelink) and event.uplink)
        if isinstance(ledger.loop, CountingLoop):
            ledger.result.downlink += ledger.loop.receive(event)
        elif isinstance(event, ev.Sidelink):
            counters.check_transmission(self._findings, ledger, ledger.loop, event)

    # TC messages

    def _nas(self, nas: ev.Nas) -> None:
        self.nas += not nas.copy
        self._first_nas = min(self._first_nas or nas.frame, nas.frame)
        if not nas.data or nas.data[0] & 0xF != _TC:
            return
        message = tc.decode(nas.data)
        spec = next((spec for spec, types in _OTHER_SPECS.items() if nas.data[1:2] and nas.data[1] in types), None)
        if spec:
            text = f"the test command 0x{nas.data[1]:02x} belongs to {spec}, which is not read"
            self._findings.add("unsupported", nas.time, (nas.frame,), text, tag=spec)
            return
        protected = nas.protection not in _UNPROTECTED
        if not protected and (nas.uplink or not message.skip):
            rule, text = _UNPROTECTED[nas.protection]
            self._blame(rule, nas, nas.uplink, f"{message.name} from the {_sender(nas.uplink)} {text}", "5.2")
        if not nas.copy:
            self.timeline.message(nas, nas.uplink, message, nas.deciphered)
            self._message(nas, nas.uplink, message, protected)

    def _blame(self, rule: str, event: ev.Event, uplink: bool, text: str, clause: str) -> None:
        severity: Severity = "fail" if uplink else "inconclusive"
        self._findings.add(rule, event.time, (event.frame,), text, clause=clause, severity=severity, tag=clause)

    def _message(self, event: ev.Event, uplink: bool, message: tc.Message, protected: bool = True) -> Request | None:
        self._tested = True
        kind, problems = message.kind, list(message.problems)
        if message.skip and not uplink:
            if kind:
                self._exchange.ignored(event.frame, message)
            return None
        if kind and kind.uplink != uplink:
            problems.insert(0, f"only the {_sender(kind.uplink)} sends it")
        elif message.skip:
            problems.append(f"its skip indicator is {message.skip}, not 0")
        request = None
        if kind and kind.uplink == uplink:
            request = self._answer(event, message) if uplink else self._request(event, message, protected)
        elif uplink:
            self._exchange.garbled(event)
        # What an AT command lacks is unspecified (5.4.2.4), and so is any answer to an unspecified request.
        excused = request is not None and not request.owed and (uplink or isinstance(event, ev.At))
        if problems and not excused:
            text = f"{message.name} from the {_sender(uplink)} is malformed: {problems[0]}"
            self._blame("malformed-message", event, uplink, text, kind.clause if kind else "6")
        return request

    def _request(self, event: ev.Event, message: tc.Message, protected: bool) -> Request:
        by_at = isinstance(event, ev.At)
        owed = self._model.request(event.time, message, protected and not message.problems, by_at)
        self._follow(event)
        request = Request(event.frame, event.time, message, owed, counters.snapshot(self.data_path.ledger))
        if request.type in (Type.OPEN, Type.DEACTIVATE):
            self.data_path.opening(event)
        if request.type in CLAUSES and (not by_at or request.type == Type.PROSE_REQUEST):
            self._exchange.ask(request)
            self._exchange.unseen_requests = 0
        return request

    def _answer(self, event: ev.Event, message: tc.Message) -> Request | None:
        request = self._exchange.answer(event, message, first=event.frame == self._first_nas)
        if request:
            self._model.answered(request.type, event.time)
            if request.owed and request.snapshot and not message.problems and request.type in _COUNTER_REQUESTS:
                self._counters.report(request.frame, event, request.snapshot, message)
        elif REQUESTS[message.data[1]].type == Type.CLOSE and self._model.test_mode is TestMode.UNSEEN:
            self._model.join_unseen_loop()
        return request

    def _at(self, line: ev.At) -> None:
        """An AT command takes effect at once, as the spec asks for no answer but that to +CUSPCREQ."""
        last = self._last_at
        if line.uplink and last and at.is_error(line.text):
            self._last_at = None
            self._exchange.withdraw(last.type)
            if last.owed:
                text = f"the UE refused the AT command that stands for {last.message.name}"
                self._findings.add(
                    "wrong-response", line.time, (last.frame, line.frame), text, clause=CLAUSES[last.type]
                )
            self._model.lose_track("the UE refused an AT command")
        elif line.uplink and last and at.is_ok(line.text):
            self._last_at = None
            self._at_checks += last.owed
            if last.type == Type.CLOSE and isinstance(self._model.loop, CountingLoop):
                self._model.loop.started_only_now()
        elif message := at.translate(line.text, line.uplink):
            request = self._message(line, line.uplink, message)
            if not line.uplink and request:
                self._last_at = request
                self._model.answered(request.type, line.time)
        elif not line.uplink:
            self._last_at = None

    def _gap(self, gap: ev.Gap) -> None:
        if gap.ebi is not None:
            self.data_path.data_gap(gap)
            if gap.ebi == ev.ANY_BEARER and not gap.uplink and (ledger := self.data_path.last_ledger(gap.since)):
                self._counters.gap(gap, ledger)
            return
        self.data_path.signalling_gap(gap)
        explains = False
        if gap.uplink:
            self._exchange.lose_uplink(gap)
        else:
            explains = self._exchange.lose_downlink(gap)
            if gap.proven:
                self._findings.retract(gap.since)
                self._counters.forgive(gap.since)
                self._model.lose_track()
        if gap.proven or explains:
            advice = ". Nothing that it could explain is held against the UE" if gap.rule == "capture-gap" else ""
            self._findings.add(
                gap.rule, gap.time, (gap.frame,), gap.why + advice, clause=gap.clause, tag=_SIGNALLING_GAP
            )

    def finish(self, time: float) -> tuple[UeResult, list[Finding], bool]:
        """The result, the findings, and whether anything that the UE did was checked."""
        self._exchange.finish(time)
        self._counters.finish()
        self._antenna.finish(time)
        for event, message in self._antenna.exchanges:
            self.timeline.message(event, bool(message.kind and message.kind.uplink), message)
        loops = self.data_path.finish(time, self._counters.shown)
        if not self._tested:  # What a bystander lost has no bearing on a test.
            self._findings.take(lambda tally: tally.finding.rule in ("capture-gap", "assumption"))
        findings = self._findings.finish(self.name)
        checked = bool(self._exchange.answered or self._at_checks or self._antenna.exchanges)
        checked |= any(loop.matched for loop in loops)
        verdict = worst([*(finding.severity for finding in findings), "pass" if checked else "inconclusive"])
        notes = self.timeline.finish()
        result = UeResult(self.name, verdict, self.timeline.messages, loops, self.timeline.steps, notes)
        return result, findings, checked


_COUNTER_REQUESTS = (Type.MBMS_REQUEST, Type.PROSE_REQUEST, Type.SCPTM_REQUEST)


def _sender(uplink: bool) -> str:
    return "UE" if uplink else "test system"


def add_notice(findings: Findings, notice: ev.Notice) -> None:
    count = 0 if notice.rule == "assumption" else 1
    findings.add(
        notice.rule, notice.time, (notice.frame,), notice.text, clause=notice.clause, tag=notice.text, count=count
    )
