"""The check of one UE: hands each event to the reference UE and to the part that judges it."""

from collections.abc import Callable

from tcdissect import events as ev
from tcdissect import tc
from tcdissect.check.counters import reports as counters
from tcdissect.check.echoes.budget import Budget
from tcdissect.check.echoes.data_path import DataPath
from tcdissect.check.echoes.ledger import Ledger
from tcdissect.check.findings import Findings
from tcdissect.check.procedures.antenna import Antenna
from tcdissect.check.procedures.at_commands import AtCommands
from tcdissect.check.procedures.exchange import REQUESTS, Exchange, Request
from tcdissect.check.procedures.lapses import Lapses, report_unspecified
from tcdissect.check.results import Finding, Packet, Settings, UeResult, worst
from tcdissect.check.rules import Severity
from tcdissect.check.timeline import Timeline
from tcdissect.check.unvouched import Unvouched
from tcdissect.model.counting import CountingLoop, Transmitter
from tcdissect.model.echo import EchoLoop
from tcdissect.model.outputs import Assumed, Closed, Lapsed, Opened, Revise, Stranded, Unspecified
from tcdissect.model.procedures.activation import TestMode
from tcdissect.model.procedures.preconditions import COUNTER_REQUESTS
from tcdissect.model.ue import ReferenceUe
from tcdissect.tc import Type
from tcdissect.tc.layout import Kind

_TC = 0x0F
_OTHER_SPECS = {"TS 44.014": range(0x30), "TS 34.109": range(0x40, 0x50)}
"""Test commands of other radio technologies share the protocol discriminator."""
_UNPROTECTED = {
    "absent": ("unprotected-message", "has no NAS security header"),
    "unciphered": ("unprotected-message", "is not ciphered, though ciphering is on"),
    "bad-mac": ("integrity-failure", "has a MAC that does not verify"),
}
_SIGNALLING_GAP = "signalling gap"


class UeCheck:
    def __init__(
        self, name: str, settings: Settings, budget: Budget, on_packet: Callable[[Packet], None] | None
    ) -> None:
        self.name = name
        self.superseded = False
        self.nas = 0
        self.findings = Findings()
        self._model = ReferenceUe(settings.release)
        self.timeline = Timeline()
        self.antenna = Antenna(self.findings, settings.timeout)
        self._unvouched = Unvouched()
        self.data_path = DataPath(
            self._model, self.findings, self.timeline, self.antenna, self._unvouched, settings, budget, on_packet
        )
        self._exchange = Exchange(self.findings, settings.timeout)
        self._counters = counters.Counters(self.findings, settings.max_loss)
        self._at = AtCommands(self._model, self.findings, self._exchange, self._message)
        self._lapses = Lapses(self.findings)
        self.tested = False
        """A TC message or one of the AT commands has been seen."""
        self._system: ev.System = "eps"
        """`5gs` once a TC message has come there."""
        self._first_nas = 0

    def handle(self, event: ev.Event) -> None:
        """Takes any event but an SDU, which goes straight to `data_path`."""
        match event:
            case ev.Data():
                self.data_path.control_data(event)
                return
            case ev.Mtch() | ev.ScMtch() | ev.Sidelink():
                self._broadcast(event)
                return
            case ev.Nas():
                self._nas(event)
            case ev.At():
                self._at.handle(event)
                self._counters.ue_moves |= self._at.time_was_reset
            case ev.Gap():
                self._gap(event)
            case ev.Notice():
                add_notice(self.findings, event)
            case ev.Datagram():
                self.antenna.datagram(event)
            case ev.Detach():
                self.data_path.detached(event.time)
        self._unvouched.observe(event)
        self._exchange.observe(event)
        self.data_path.observe(event)
        self._model.handle(event)
        self._follow(event)
        if not (isinstance(event, ev.Nas) and event.copy):
            self.timeline.observe(event, self._model.system)

    def _follow(self, event: ev.Event) -> None:
        """Acts on what the reference UE made of the event."""
        self.findings.in_5gs = self._model.system == "5gs"
        for output in self._model.take():
            match output:
                case Unspecified():
                    report_unspecified(self.findings, event, output)
                case Lapsed(why) if ledger := self.data_path.ledger:
                    self._lapses.lapsed(event, why, ledger.index, self.timeline.all_data)
                case Assumed(text, clause):
                    self.findings.add("assumption", event.time, (event.frame,), text, clause=clause, tag=text, count=0)
                case Closed(loop):
                    self.data_path.closed(event, loop)
                    self.timeline.watch(event, loop if isinstance(loop, EchoLoop) else None)
                case Opened(loop):
                    self.data_path.opened(event, loop)
                    self.timeline.watch(event, None)
                    self._lapses.loop_ended(self.timeline.all_data)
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
            counters.check_transmission(self.findings, ledger, ledger.loop, event)

    # TC messages

    def _nas(self, nas: ev.Nas) -> None:
        self.nas += not nas.copy
        self._first_nas = min(self._first_nas or nas.frame, nas.frame)
        is_tc = bool(nas.data) and nas.data[0] & 0xF == _TC
        if nas.system == "5gs" or not is_tc:  # Out of its header, a TC message looks the same in both systems.
            self._model.enter(nas.system)
            self._follow(nas)
        if not is_tc:
            return
        if self._model.system == "5gs":
            self._system = "5gs"
        message = tc.decode(nas.data, self._model.system)
        spec = next((spec for spec, types in _OTHER_SPECS.items() if nas.data[1:2] and nas.data[1] in types), None)
        if spec:
            text = f"the test command 0x{nas.data[1]:02x} belongs to {spec}, which is not read"
            self.findings.add("unsupported", nas.time, (nas.frame,), text, clause="6", tag=spec)
            return
        protected = nas.protection not in _UNPROTECTED
        if not protected and (nas.uplink or not message.skip):
            rule, text = _UNPROTECTED[nas.protection]
            self._blame(rule, nas, nas.uplink, f"{message.name} from the {_sender(nas.uplink)} {text}", "5.2")
        if not nas.copy:
            self.timeline.message(nas, nas.uplink, message, self._model.system, nas.deciphered)
            self._message(nas, nas.uplink, message, protected)

    def _blame(self, rule: str, event: ev.Event, uplink: bool, text: str, clause: str) -> None:
        severity: Severity = "fail" if uplink else "inconclusive"
        self.findings.add(rule, event.time, (event.frame,), text, clause=clause, severity=severity, tag=clause)

    def _message(self, event: ev.Event, uplink: bool, message: tc.Message, protected: bool = True) -> Request | None:
        self.tested = True
        kind, problems = message.kind, list(message.problems)
        if message.skip and not uplink:
            if kind:
                self._exchange.ignored(event.frame, message)
            return None
        if message.unconfirmed:
            self._not_judged(event, uplink, message)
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
            self._blame("malformed-message", event, uplink, text, _defined_in(kind))
        return request

    def _not_judged(self, event: ev.Event, uplink: bool, message: tc.Message) -> None:
        """A message of TS 38.509 whose layout is not confirmed leaves the verdict open only if that may need it."""
        if message.kind is None and uplink:
            self._exchange.garbled(event)
        needed = message.kind is None or isinstance(self._model.loop, CountingLoop)
        text = f"{message.name} is not judged, since its type and layout are not confirmed"
        clause = message.kind.cited if message.kind else "38.509 6.1"
        rule = "unsupported" if needed else "assumption"
        self.findings.add(rule, event.time, (event.frame,), text, clause=clause, tag=text)

    def _request(self, event: ev.Event, message: tc.Message, protected: bool) -> Request:
        by_at = isinstance(event, ev.At)
        owed, doubt = self._model.request(event.time, message, protected and not message.problems, by_at)
        self._follow(event)
        request = Request(event.frame, event.time, message, owed, doubt, counters.snapshot(self.data_path.ledger))
        self._counters.ue_moves |= request.type == Type.UPDATE_LOCATION
        if request.type in (Type.OPEN, Type.DEACTIVATE):
            self.data_path.opening(event)
        if message.kind and message.kind.answer and (not by_at or request.type == Type.PROSE_REQUEST):
            self._exchange.ask(request)
            self._exchange.unseen_requests = 0
        return request

    def _answer(self, event: ev.Event, message: tc.Message) -> Request | None:
        request = self._exchange.answer(event, message, first=event.frame == self._first_nas)
        if request:
            self._model.answered(request.type, event.time)
            if request.owed and request.snapshot and not message.problems and request.type in COUNTER_REQUESTS:
                self._counters.report(request.frame, event, request.snapshot, message)
        elif REQUESTS[message.data[1]].type == Type.CLOSE and self._model.test_mode is TestMode.UNSEEN:
            self._model.join_unseen_loop()
        return request

    @property
    def _seen(self) -> int:
        return self.nas + self.timeline.all_data

    def _gap(self, gap: ev.Gap) -> None:
        if gap.ebi is not None:
            self.data_path.losses.data_gap(gap)
            if gap.ebi == ev.ANY_BEARER and not gap.uplink and (ledger := self.data_path.losses.last_ledger(gap.since)):
                self._counters.gap(gap, ledger)
            return
        self.data_path.signalling_gap(gap)
        explains = False
        if gap.uplink:
            if not self._exchange.lose_uplink(gap) and gap.proven:
                self._unvouched.lost_answer(gap, self._seen)
        else:
            explains = self._exchange.lose_downlink(gap)
            if gap.proven:
                self.findings.retract(gap.since)
                self._counters.forgive(gap.since)
                self._model.lose_track()
        if gap.proven or explains:
            advice = ". Nothing that it could explain is held against the UE" if gap.rule == "capture-gap" else ""
            self.findings.add(
                gap.rule, gap.time, (gap.frame,), gap.why + advice, clause=gap.clause, tag=_SIGNALLING_GAP
            )

    def list_antenna_messages(self) -> None:
        for event, message in self.antenna.exchanges:
            self.timeline.message(event, bool(message.kind and message.kind.uplink), message, self._model.system)
        self.antenna.exchanges.clear()

    def foresee(self, now: float, plain: Findings, doubtful: Findings) -> dict[Ledger, list[bool]]:
        """Adds what is not settled yet, and changes nothing. Later frames could explain what goes to `doubtful`.

        Gives, for each loop, which of the counter reports that are not settled are right.
        """
        self._exchange.foresee(now, doubtful)
        self.antenna.foresee(now, plain, doubtful)
        self.data_path.foresee(now, plain, doubtful)
        return self._counters.foresee(plain, doubtful)

    def finish(self, time: float, waited: float) -> tuple[UeResult, list[Finding], bool]:
        """The result, the findings, and whether anything that the UE did was checked."""
        if gap := self._unvouched.gap(self._seen):
            self._gap(gap)
        if waited and any(part.awaits(time) for part in (self._exchange, self.antenna, self.data_path)):
            time += waited
        self._exchange.finish(time)
        self._counters.finish()
        self.antenna.finish(time)
        self.list_antenna_messages()
        loops = self.data_path.finish(time, self._counters.shown)
        self._lapses.finish(loops, self.timeline.all_data)
        if not self.tested:  # What a bystander lost has no bearing on a test.
            self.findings.take(lambda tally: tally.finding.rule in ("capture-gap", "assumption"))
        findings = self.findings.finish(self.name)
        checked = bool(self._exchange.answered or self._at.accepted or self.antenna.answered)
        checked |= any(loop.matched for loop in loops)
        verdict = worst([*(finding.severity for finding in findings), "pass" if checked else "inconclusive"])
        notes = self.timeline.finish(time)
        result = UeResult(self.name, verdict, self.timeline.messages, loops, self.timeline.steps, notes, self._system)
        return result, findings, checked


def _defined_in(kind: Kind | None) -> str:
    return "6" if kind is None else kind.clause if kind.spec == "36.509" else kind.cited


def _sender(uplink: bool) -> str:
    return "UE" if uplink else "test system"


def add_notice(findings: Findings, notice: ev.Notice) -> None:
    count = 0 if notice.rule == "assumption" else 1
    findings.add(
        notice.rule, notice.time, (notice.frame,), notice.text, clause=notice.clause, tag=notice.text, count=count
    )
