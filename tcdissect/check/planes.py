"""Runs one UE's data through its loops: the downlink into the reference UE, the uplink against what that would send."""

from collections import deque
from collections.abc import Callable
from functools import cache

from tcdissect import events as ev
from tcdissect.check.faults import LOSS, OWN_DATA, Faults
from tcdissect.check.findings import Findings
from tcdissect.check.ledger import Ledger
from tcdissect.check.pairing import Budget, Pairing
from tcdissect.check.results import LoopResult, Pair, Settings
from tcdissect.check.suspects import Standing, Suspects
from tcdissect.check.waiting import Entry
from tcdissect.model import releases
from tcdissect.model.counting import CountingLoop, Transmitter
from tcdissect.model.echo import OWED, Echo, route_of
from tcdissect.model.loop import EchoLoop, Loop
from tcdissect.model.ue import UNKNOWN_MODE, ReferenceUe, TestMode

_IN_FLIGHT = 0.1
"""Seconds for which a packet seen on the network side may still be on its way to the UE."""
_MOST_IN_FLIGHT = 256


class Planes:
    def __init__(
        self,
        model: ReferenceUe,
        findings: Findings,
        settings: Settings,
        budget: Budget,
        on_pair: Callable[[Pair], None] | None,
    ) -> None:
        self._model = model
        self._findings = findings
        self._settings = settings
        self._faults = Faults(findings)
        timeout = settings.timeout
        self._user, self._control = self._pairings = [
            Pairing(
                self._faults,
                Suspects(self._faults, timeout, self._buffer, on_pair),
                self._standing,
                timeout,
                budget,
                on_pair,
            )
            for _ in range(2)
        ]
        self.ledgers: list[Ledger] = []
        self.ledger: Ledger | None = None
        """That of the loop closed now."""
        self._echoing: EchoLoop | None = None
        self._drbs: dict[int, int] = {}
        self._view: ev.View | None = None
        self._category: Callable[[], str | None] = lambda: None
        self._unlooped: deque[ev.Data] = deque(maxlen=_MOST_IN_FLIGHT)
        self._undelivered: list[ev.Undelivered] = []
        self._any_downlink = False
        self._unsure_until = -1.0
        """Echoes of data that a loop of unknown state took may come until then."""
        self._unsure_since = 0.0

    def downlink(self, data: ev.Data) -> None:
        loop, ledger = self._echoing, self.ledger
        pairing = self._user if type(data) is ev.Sdu else self._control
        self._any_downlink = True
        if loop is not None and ledger is not None and type(data) is loop.takes:
            route = data.ebi if pairing is self._user else route_of(data)
            (ledger.by_route.get(route) or ledger.bearer(route)).downlink += not data.maybe_copy
            for echo in loop.receive(data):
                pairing.expect(echo, ledger)
            if loop.unspecified:
                text, clause = loop.unspecified.pop()
                self._findings.add("unspecified-behaviour", data.time, (data.frame,), text, clause=clause, tag=clause)
        else:
            pairing.passes_by(data)
            if isinstance(data, ev.Sdu):
                self._unlooped.append(data)
                self._model.receive_outside_loop(data)
        if (model_loop := self._model.loop) is not None and model_loop.void:
            self._unsure_since = data.time

    def uplink(self, data: ev.Data) -> None:
        if type(data) is ev.Sdu:
            self._user.observe(data.ebi, data)
        else:
            self._control.observe(route_of(data), data)

    def _standing(self, uplink: ev.Data) -> Standing:
        model, ledger = self._model, self.ledger if self._echoing else None
        loop = model.loop
        known = not loop.void and loop.mode != UNKNOWN_MODE if loop else model.test_mode is TestMode.ON
        if uplink.time <= self._unsure_until and max(p.last_owed_match for p in self._pairings) <= self._unsure_since:
            known = False
        ban = model.forbids(uplink, self._in_flight) if known else None
        # In mode H the UE may send its own SMS, yet an echo can still be wrong.
        judged = ban is not None or (known and isinstance(uplink, ev.SmsData) and loop is not None and loop.mode == "H")
        route = route_of(uplink)
        name = ledger.name(route) if ledger else f"DRB {uplink.drb}" if uplink.drb else f"EPS bearer {uplink.ebi}"
        mine = self._echoing is not None and (type(uplink) is ev.Sdu) == (self._echoing.takes is ev.Sdu)
        return Standing(ban, judged, ledger if mine else None, name)

    @property
    def _in_flight(self) -> float:
        return _IN_FLIGHT if self._view and self._view.side == "network" else 0.0

    def _buffer(self, mode: str) -> int:
        return releases.buffer_octets(self._settings.release, mode, self._category(), self._model.rat == "nb-iot")

    # What the reference UE does

    def closed(self, event: ev.Event, loop: Loop) -> None:
        self.ledger = Ledger(loop, len(self.ledgers), event.frame, event.time, self._drbs)
        self.ledgers.append(self.ledger)
        self._echoing = loop if isinstance(loop, EchoLoop) else None
        if self._echoing is None:
            return
        pairing = self._user if self._echoing.takes is ev.Sdu else self._control
        release, nb_iot = self._settings.release, self._model.rat == "nb-iot"
        smallest = releases.buffer_octets(release, loop.mode, releases.SMALLEST_CATEGORY, nb_iot)
        pairing.buffers = (smallest, releases.buffer_octets(release, loop.mode, None, nb_iot))
        pairing.suspects.lost_uplinks.expire(event.time)
        pairing.suspects.lost_downlinks.expire(event.time + _IN_FLIGHT)
        if pairing is self._user:  # Signalling overtakes data, so what was still on its way may find the loop closed.
            for data in self._unlooped:
                if event.time - data.time < self._in_flight or any(_covers(u, data) for u in self._undelivered):
                    self._echoing.timer.data_arrives(event.time, certain=False)
                    for echo in self._echoing.receive(data):
                        pairing.expect(echo, self.ledger)
        self._unlooped.clear()
        self._undelivered.clear()

    def opening(self, event: ev.Event) -> None:
        """On the network side, data sent less than one round trip before the request may reach the UE after it."""
        if self._in_flight and self._echoing:
            since = event.time - min(self._user.latency, self._settings.timeout)
            self._user.revise(
                lambda e: e.echo.waive() if e.echo.source.time > since and not e.echo.not_before else None
            )

    def opened(self, event: ev.Event, loop: Loop) -> None:
        if loop.void or loop.mode == UNKNOWN_MODE:
            self._unsure_until = event.time + self._settings.timeout if self._unsure_since else -1.0
        if self.ledger and self.ledger.loop is loop:
            self.ledger.result.end_frame, self.ledger.ended_at = event.frame, event.time
        self.ledger = self._echoing = None

    def revise(self, time: float, change: Callable[[Echo], None]) -> None:
        """An echo that is overdue by the timeout has failed, whatever happens after."""
        limit = time - self._settings.timeout
        for pairing in self._pairings:
            pairing.revise(lambda entry: change(entry.echo) if entry.echo.loop.due(entry.echo) > limit else None)

    def strand(self, time: float, ebis: set[int] | None) -> None:
        def mark(entry: Entry) -> None:
            echo = entry.echo
            due = echo.loop.due(echo)
            gone = ebis is None or echo.route in ebis or echo.source.ebi in ebis
            held = bool(echo.not_before) and time < due
            # A UE that has since answered OPEN had the uplink, and had to use it.
            answered = entry.ledger.ended_at is not None and entry.ledger.ended_at < time
            if gone and not held and not answered and entry.stranded_after is None and echo.duty is OWED:
                entry.stranded_after = time - due

        self._user.revise(mark)

    def detached(self, time: float) -> None:
        for pairing in self._pairings:
            pairing.suspects.detached_at = time

    # What the capture says of itself

    def observe(self, event: ev.Event) -> None:
        match event:
            case ev.Drb():
                self._drbs[event.ebi] = event.drb
            case ev.View():
                self._view, self._faults.numbered = event, event.numbered
            case ev.Category():
                self._category = cache(event.find)
            case ev.Undelivered():
                self._undelivered = [*self._undelivered[-15:], event]
                self._user.revise(lambda entry: entry.echo.waive() if _covers(event, entry.echo.source) else None)
                for entry in self._user.suspects.skipped:
                    if _covers(event, entry.echo.source):
                        entry.echo.waive()

    def last_ledger(self, since: float) -> Ledger | None:
        """That of the last loop, if it was closed at some time from `since` on."""
        ledger = self.ledgers[-1] if self.ledgers else None
        return ledger if ledger and (ledger.ended_at is None or since <= ledger.ended_at) else None

    def data_gap(self, gap: ev.Gap) -> None:
        ledger = self.ledgers[-1] if self.ledgers and gap.uplink else self.last_ledger(gap.since or gap.time)
        if ledger is None or not isinstance(loop := ledger.loop, EchoLoop) or loop.takes is not ev.Sdu:
            return
        suspects, route = self._user.suspects, gap.ebi or ev.ANY_BEARER
        if gap.uplink:
            suspects.lost_uplinks.grant(gap, route, ledger)
        else:
            suspects.lost_downlinks.grant(gap, route if loop.mode == "A" else ev.ANY_BEARER, ledger)
            if loop is self._echoing and (gap.proven or gap.count):  # What was lost may have started the timer.
                loop.timer.data_arrives(max(gap.since, ledger.result.time), certain=False)
        if gap.proven and (ledger.ended_at is None or (gap.since or gap.time) <= ledger.ended_at):
            self._faults.gap(gap, ledger)

    def signalling_gap(self, gap: ev.Gap) -> None:
        if gap.uplink and self.ledgers:
            self._control.suspects.lost_uplinks.grant(gap, ev.ANY_BEARER, self.ledgers[-1])
        elif not gap.uplink and gap.proven:
            for pairing in self._pairings:
                pairing.suspects.forgive(gap.since)
                pairing.revise(
                    lambda entry: entry.echo.waive() if entry.echo.loop.due(entry.echo) >= gap.since else None
                )
            self._unsure_since = gap.time
        elif not gap.uplink and (ledger := self.last_ledger(gap.since)):
            self._control.suspects.lost_downlinks.grant(gap, ev.ANY_BEARER, ledger)

    # The end

    def finish(self, time: float) -> list[LoopResult]:
        for pairing in self._pairings:
            pairing.finish(time)
        if self._view and not self._any_downlink:  # A capture of one direction shows echoes of nothing.
            self._findings.take(lambda tally: tally.tag == OWN_DATA)
        results = [ledger.finish() for ledger in self.ledgers]
        for ledger in self.ledgers:
            self._allow_loss(ledger)
            self._demand_evidence(ledger)
        return results

    def _allow_loss(self, ledger: Ledger) -> None:
        result, allowed = ledger.result, self._settings.max_loss
        if allowed and result.expected and ledger.lost * 100 <= allowed * result.expected + 1e-9:
            waived = self._findings.take(lambda tally: tally.tag == LOSS and tally.finding.loop == ledger.index)
            if waived:
                share = 100 * ledger.lost / result.expected
                text = f"{ledger.lost} of {result.expected} echoes ({share:.3g}%) are missing, within --max-loss"
                frames = [frame for finding in waived for frame in finding.frames]
                self._findings.add("assumption", waived[0].time, frames, text, loop=ledger.index, tag=LOSS)

    def _demand_evidence(self, ledger: Ledger) -> None:
        """A loop that gave nothing to check must not pass."""
        loop, result = ledger.loop, ledger.result
        if result.matched or ledger.silences or (loop.void and loop.mode != UNKNOWN_MODE):
            return
        if self._findings.any(lambda finding: finding.loop == ledger.index and finding.severity != "warning"):
            return
        rule, text = "no-user-plane", f"mode {loop.mode} was closed, but {_lack(loop, result)}"
        if loop.mode == UNKNOWN_MODE:
            if loop.void:
                return
            rule, text = "capture-gap", "the capture starts inside a loop. Capture from before CLOSE UE TEST LOOP"
        self._findings.add(rule, result.time, (result.frame,), text, clause=loop.clause, tag=text)


def _covers(undelivered: ev.Undelivered, data: ev.Data) -> bool:
    return undelivered.ebi in (data.ebi, ev.ANY_BEARER) and undelivered.since <= data.time <= undelivered.time


def _lack(loop: Loop, result: LoopResult) -> str:
    if isinstance(loop, CountingLoop):
        return (
            "its counter was never read"
            if loop.shown
            else f"the capture shows nothing of what it counts. That takes {loop.view}"
        )
    if isinstance(loop, Transmitter):
        return f"the capture shows nothing that the UE sent on {loop.channel.upper()}. That takes a log of the sidelink"
    if result.downlink:
        return "no data came while it was certainly closed"
    if loop.mode not in "AB":
        return "the test system sent it no data"
    return (
        "the capture holds no downlink data for it. Capture the user plane too (GTP-U, MAC, RLC or PDCP), "
        "or add its file with --merge"
    )
