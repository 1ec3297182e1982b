"""Runs one UE's data through its loops: the downlink into the reference UE, the uplink against what that would send."""

from collections import deque
from collections.abc import Callable
from functools import cache

from tcdissect import events as ev
from tcdissect.check.echoes.conclusion import conclude
from tcdissect.check.echoes.faults import OWN_DATA, Faults
from tcdissect.check.echoes.ledger import Ledger
from tcdissect.check.echoes.pairing import Budget, Pairing
from tcdissect.check.echoes.unsettled import Permission, Unsettled
from tcdissect.check.echoes.waiting import Entry
from tcdissect.check.findings import Findings
from tcdissect.check.procedures.antenna import Antenna
from tcdissect.check.results import LoopResult, Pair, Settings
from tcdissect.check.timeline import Timeline
from tcdissect.model import releases
from tcdissect.model.echo import OWED, Ban, Echo, route_of
from tcdissect.model.loop import UNKNOWN_MODE, EchoLoop, Loop
from tcdissect.model.ue import ReferenceUe, TestMode

_IN_FLIGHT = 0.1
"""Seconds for which a packet seen on the network side may still be on its way to the UE."""
_LONGEST_ROUND_TRIP = 1.0
_MOST_IN_FLIGHT = 256
_AT_ONCE = 0.5
"""A bearer that goes away within this many seconds may take an echo with it."""
_KNOWN = (TestMode.ON, TestMode.OFF)
_OPENED = Ban("the loop had been opened", "5.4.5.3")


class DataPath:
    def __init__(
        self,
        model: ReferenceUe,
        findings: Findings,
        timeline: Timeline,
        antenna: Antenna,
        settings: Settings,
        budget: Budget,
        on_pair: Callable[[Pair], None] | None,
    ) -> None:
        self._model = model
        self._findings = findings
        self._timeline = timeline
        self._antenna = antenna
        self._settings = settings
        self._faults = Faults(findings)
        timeout = settings.timeout
        self._user, self._control = self._pairings = [
            Pairing(
                self._faults,
                Unsettled(self._faults, timeout, self._buffer, on_pair),
                self._permission,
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
        self._takes_sdus: tuple[EchoLoop, Ledger] | None = None
        self._drbs: dict[int, int] = {}
        self._view: ev.View | None = None
        self._category: Callable[[], str | None] = lambda: None
        self._unlooped: deque[ev.Data] = deque(maxlen=_MOST_IN_FLIGHT)
        self._undelivered: list[ev.Undelivered] = []
        self._unsure_until = -1.0
        """Echoes of data that a loop of unknown state took may come until then."""
        self._unsure_since = 0.0

    def sdu(self, sdu: ev.Data) -> None:
        """The per-packet path."""
        burst = self._timeline.burst or self._timeline.start_burst(sdu)
        burst.last_frame = sdu.frame
        if sdu.uplink:
            burst.uplink += 1
            if self.ledger is not None or not self._antenna.claims(sdu):
                self._user.observe(sdu.ebi, sdu)
            return
        burst.downlink += 1
        if self._takes_sdus is None:
            self._antenna.claims(sdu)
            self._unlooped.append(sdu)
            self._model.receive_outside_loop(sdu)
            self._passes_by(self._user, sdu)
            return
        loop, ledger = self._takes_sdus
        (ledger.by_route.get(sdu.ebi) or ledger.bearer(sdu.ebi)).downlink += 1
        for echo in loop.receive(sdu):
            self._user.expect(echo, ledger)
        if loop.void:
            self._unsure_since = sdu.time

    def control_data(self, data: ev.Data) -> None:
        self._timeline.other_data(data, data.uplink)
        loop, ledger = self._echoing, self.ledger
        if data.uplink:
            self._control.observe(route_of(data), data)
            return
        if loop is None or ledger is None or type(data) is not loop.takes:
            self._passes_by(self._control, data)
            return
        ledger.bearer(route_of(data)).downlink += not data.maybe_copy
        for echo in loop.receive(data):
            self._control.expect(echo, ledger)
        if loop.void:
            self._unsure_since = data.time
        if loop.unspecified:
            text, clause = loop.unspecified.pop()
            self._findings.add("unspecified-behaviour", data.time, (data.frame,), text, clause=clause, tag=clause)

    def _passes_by(self, pairing: Pairing, data: ev.Data) -> None:
        """Downlink data that no loop takes. Should it come back, the finding can say whose echo it is."""
        model, last = self._model, self.ledgers[-1].loop if self.ledgers else None
        opened = model.loop is None and isinstance(last, EchoLoop) and last.takes is type(data) and not last.void
        own_data_is_free = pairing is self._control or model.test_mode is TestMode.OFF
        pairing.history.keep(data, data.data, _OPENED if opened and own_data_is_free else None)
        if self._model.loop and self._model.loop.void:
            self._unsure_since = data.time

    def _permission(self, uplink: ev.Data) -> Permission:
        model, loop, on_user_plane = self._model, self._model.loop, type(uplink) is ev.Sdu
        known = not loop.void and loop.mode != UNKNOWN_MODE if loop else model.test_mode in _KNOWN
        if uplink.time <= self._unsure_until:
            matched = (self._user if on_user_plane else self._control).history.matched
            known &= bool(matched) and matched[-1].echo.source.time > self._unsure_since
        ban = model.forbids(uplink, self._in_flight) if known else None
        mine = self._echoing is not None and on_user_plane == (self._echoing.takes is ev.Sdu)
        return Permission(ban, known, self.ledger if mine else None)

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
        self._takes_sdus = (loop, self.ledger) if isinstance(loop, EchoLoop) and loop.takes is ev.Sdu else None
        if self._echoing is None:
            return
        pairing = self._user if self._echoing.takes is ev.Sdu else self._control
        release, nb_iot = self._settings.release, self._model.rat == "nb-iot"
        smallest = releases.buffer_octets(release, loop.mode, releases.SMALLEST_CATEGORY, nb_iot)
        pairing.buffers = (smallest, releases.buffer_octets(release, loop.mode, None, nb_iot))
        pairing.retire(event.time)
        pairing.unsettled.lost_uplinks.expire(event.time)
        pairing.unsettled.lost_downlinks.expire(event.time + _IN_FLIGHT)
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
        recent = [e for e in self._user.history.matched if e.ledger is self.ledger and not e.echo.not_before]
        trips = [entry.uplink.time - entry.echo.source.time for entry in recent if entry.uplink]
        if self._in_flight and trips:
            since = event.time - min(*trips, _LONGEST_ROUND_TRIP)
            self._user.revise(lambda entry: entry.echo.waive() if entry.echo.source.time > since else None)

    def opened(self, event: ev.Event, loop: Loop) -> None:
        if loop.void or loop.mode == UNKNOWN_MODE:
            self._unsure_until = event.time + self._settings.timeout if self._unsure_since else -1.0
        if self.ledger and self.ledger.loop is loop:
            self.ledger.result.end_frame, self.ledger.ended_at = event.frame, event.time
        self.ledger = self._echoing = self._takes_sdus = None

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
            entry.stranded |= gone and not held and not answered and time - due <= _AT_ONCE

        self._user.revise(mark)

    def detached(self, time: float) -> None:
        for pairing in self._pairings:
            pairing.unsettled.detached_at = time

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
                self._not_delivered(event)

    def _not_delivered(self, event: ev.Undelivered) -> None:
        doubt = event.reception.reason if event.reception.outcome == "unknown" else None
        gap = ev.Gap(event.time, event.frame, event.ue, False, event.ebi, None, doubt) if doubt else None

        def waive(entry: Entry) -> None:
            if entry.echo.duty is OWED and _covers(event, entry.echo.source):
                entry.echo.waive()
                entry.gap = gap

        self._undelivered = [*self._undelivered[-15:], event]
        self._user.revise(waive)
        for entry in self._user.unsettled.skipped:
            waive(entry)

    def last_ledger(self, since: float) -> Ledger | None:
        """That of the last loop, if it was closed at some time from `since` on."""
        ledger = self.ledgers[-1] if self.ledgers else None
        return ledger if ledger and (ledger.ended_at is None or since <= ledger.ended_at) else None

    def data_gap(self, gap: ev.Gap) -> None:
        ledger = self.ledgers[-1] if self.ledgers and gap.uplink else self.last_ledger(gap.since or gap.time)
        if ledger is None or not isinstance(loop := ledger.loop, EchoLoop) or loop.takes is not ev.Sdu:
            return
        if gap.channel is not None:
            return
        unsettled, route = self._user.unsettled, gap.ebi or ev.ANY_BEARER
        if gap.uplink:
            open_gap = unsettled.lost_uplinks.grant(gap, route, ledger)
            if route == ev.ANY_BEARER:
                unsettled.found_late(gap)
        else:
            open_gap = unsettled.lost_downlinks.grant(gap, route if loop.mode == "A" else ev.ANY_BEARER, ledger)
            if loop is self._echoing and (gap.proven or gap.since):  # What was lost may have started the timer.
                loop.timer.data_arrives(max(gap.since, ledger.result.time), certain=False)
        if gap.count == 1 and route and not gap.proven and (gap.uplink or len(ledger.by_route) < 2):
            self._user.fresh_gaps = [*self._user.fresh_gaps[-15:], open_gap]
        if gap.proven and (ledger.ended_at is None or (gap.since or gap.time) <= ledger.ended_at):
            self._faults.gap(gap, ledger)

    def signalling_gap(self, gap: ev.Gap) -> None:
        if gap.uplink and self.ledgers:
            self._control.unsettled.lost_uplinks.grant(gap, ev.ANY_BEARER, self.ledgers[-1])
        elif not gap.uplink and gap.proven:
            for pairing in self._pairings:
                pairing.unsettled.forgive(gap.since)
                pairing.revise(
                    lambda entry: entry.echo.waive() if entry.echo.loop.due(entry.echo) >= gap.since else None
                )
            self._unsure_since = gap.time
        elif not gap.uplink and (ledger := self.last_ledger(gap.since)):
            self._control.unsettled.lost_downlinks.grant(gap, ev.ANY_BEARER, ledger)

    # The end

    def finish(self, time: float, shown: set[str]) -> list[LoopResult]:
        for pairing in self._pairings:
            pairing.finish(time)
        if self._view and not self._timeline.sdus(uplink=False):
            # A capture of one direction shows echoes of nothing.
            own = {ledger.index for ledger in self.ledgers if ledger.loop.mode in "AB"}
            self._findings.take(lambda tally: tally.tag == OWN_DATA and tally.finding.loop in own)
        return conclude(self.ledgers, self._findings, self._settings.max_loss, shown)


def _covers(undelivered: ev.Undelivered, data: ev.Data) -> bool:
    return undelivered.ebi in (data.ebi, ev.ANY_BEARER) and undelivered.since <= data.time <= undelivered.time
