"""Runs one UE's data through its loops: the downlink into the reference UE, the uplink against what that would send."""

from collections import deque
from collections.abc import Callable, Iterator
from functools import cache
from itertools import chain

from tcdissect import events as ev
from tcdissect.check.echoes.budget import Budget
from tcdissect.check.echoes.conclusion import conclude
from tcdissect.check.echoes.fates import Fates, NoFates
from tcdissect.check.echoes.faults import OWN_DATA, Faults
from tcdissect.check.echoes.history import Kept
from tcdissect.check.echoes.ledger import Ledger
from tcdissect.check.echoes.losses import IN_FLIGHT, Losses
from tcdissect.check.echoes.pairing import Pairing
from tcdissect.check.echoes.pieces import Pieces
from tcdissect.check.echoes.unseen import UnseenDownlink
from tcdissect.check.echoes.unsettled import LOST_MESSAGE, Permission, Unsettled
from tcdissect.check.echoes.waiting import Entry
from tcdissect.check.findings import Findings
from tcdissect.check.procedures.antenna import Antenna
from tcdissect.check.results import LoopResult, Packet, Settings
from tcdissect.check.timeline import Timeline
from tcdissect.check.unvouched import NO_CLOSE, Unvouched
from tcdissect.events import Sdu
from tcdissect.model import releases
from tcdissect.model.echo import Echo, EchoLoop, route_of
from tcdissect.model.loop import OWED, UNKNOWN_MODE, WHILE_CLOSING, Ban, Loop, Reason
from tcdissect.model.mode_a import ModeA
from tcdissect.model.mode_b import RoutedLoop
from tcdissect.model.procedures.activation import TestMode
from tcdissect.model.ue import ReferenceUe
from tcdissect.model.uplink import PROCESSING, Uplink

_LONGEST_ROUND_TRIP = 1.0
_MOST_IN_FLIGHT = 256
_QFI, _DATA_PDU = 0x3F, 0x80
_KNOWN = (TestMode.ON, TestMode.OFF)
_STRANDED = Reason("its bearer was released before it could be sent", "5.4.2.1")
_OPENED = Ban("the loop had been opened", "5.4.5.3")


class DataPath:
    """One UE's user plane and control-plane data, across all its loops (TS 36.509 5.4.3, 5.4.4, 5.4.4e to 5.4.4g)."""

    def __init__(
        self,
        model: ReferenceUe,
        findings: Findings,
        timeline: Timeline,
        antenna: Antenna,
        unvouched: Unvouched,
        settings: Settings,
        budget: Budget,
        on_packet: Callable[[Packet], None] | None,
    ) -> None:
        self._model = model
        self._findings = findings
        self._timeline = timeline
        self._antenna = antenna
        self._settings = settings
        self.fates = Fates(findings, on_packet)
        self._faults = faults = Faults(findings, self.fates)
        self._uplink = uplink = Uplink(settings.timeout)
        self._user, self._control = self._pairings = [
            Pairing(faults, Unsettled(faults, uplink, settings.timeout, self._buffer), self._permission, uplink, budget)
            for _ in range(2)
        ]
        self._pieces = Pieces(self._control_uplink)
        self.ledgers: list[Ledger] = []
        self.ledger: Ledger | None = None
        """That of the loop closed now."""
        self._echoing: EchoLoop | None = None
        self._takes_sdus: tuple[EchoLoop, Ledger] | None = None
        self._drbs: dict[int, ev.Drb] = {}
        self._released: set[int] = set()
        """The bearers that have lost their DRB."""
        self._view: ev.View | None = None
        self._category: Callable[[], str | None] = lambda: None
        self._unlooped: deque[ev.Sdu] = deque(maxlen=_MOST_IN_FLIGHT)
        self._undelivered: list[ev.Undelivered] = []
        self._unsure_until = -1.0
        """Echoes of data that a loop of unknown state took may come until then."""
        self._unsure_since = 0.0
        self._unseen_downlink, self._unvouched = UnseenDownlink(self._user.history), unvouched
        self._early_echo: ev.Data | None = None
        """The first echo while the UE's state was not known yet: the capture may start inside a loop."""
        self._in_request: list[bytes] = []
        """The data that has gone up since a service request that is not answered yet."""
        self.losses = Losses(self.ledgers, self._drbs, self._user, faults, settings.timeout)

    def sdus(self, first: ev.Sdu, rest: Iterator[ev.Event]) -> ev.Event | None:
        """The per-packet path. It takes this UE's SDUs for as long as they last, and gives the event after them."""
        key, timeline, user, takes = first.ue, self._timeline, self._user, self._takes_sdus
        for sdu in chain((first,), rest):
            if type(sdu) is not Sdu or sdu.ue != key:
                return sdu
            if sdu.sdap and not self._through_sdap(sdu):
                continue
            burst = timeline.burst or timeline.start_burst(sdu)
            burst.last_frame = sdu.frame
            if sdu.uplink:
                burst.uplink += 1
                if self.ledger is not None or not self._antenna.claims(sdu):
                    user.observe(sdu.ebi, sdu)
                continue
            burst.downlink += 1
            if takes is None:
                self._outside_loop(sdu)
                continue
            loop, ledger = takes
            (ledger.by_route.get(sdu.ebi) or ledger.bearer(sdu.ebi)).downlink += 1
            self._unseen_downlink.last = sdu
            for echo in loop.receive(sdu):
                if sdu.qfi is not None:  # N3 does not show which QoS flows share a DRB, and so must keep their order.
                    echo.lane += sdu.qfi * 0x100
                    if echo.choice is not None:
                        echo.lane += max(echo.choice.qfis, default=0) << 14
                user.expect(echo, ledger)
            if loop.void:
                self._unsure_since = sdu.time
        return None

    def _outside_loop(self, sdu: ev.Sdu) -> None:
        self._antenna.claims(sdu)
        self._unlooped.append(sdu)
        self._model.receive_outside_loop(sdu)
        self._passes_by(self._user, sdu)

    def _through_sdap(self, sdu: ev.Sdu) -> bool:
        """Mode A lies below SDAP, and takes a header for data. All else lies above it. False for an end marker."""
        loop = self.ledgers[-1].loop if self.ledgers else None
        below = isinstance(loop, ModeA) and (self.ledger is not None or (sdu.uplink and self._outlives_loop(sdu)))
        if sdu.uplink and not sdu.data and sdu.sdap[0] < _DATA_PDU:
            if not (below and self._user.waiting.with_content(sdu.sdap, self._user.backlog.count, 1)):
                return False
        if not sdu.uplink and self._model.bearers.sessions.reflect(sdu) and isinstance(loop, RoutedLoop):
            self.revise(sdu.time, lambda echo: loop.reroute(echo, sdu.time) if echo.loop is loop else None)
        if below:
            sdu.data = sdu.sdap + sdu.data
        elif sdu.uplink:
            sdu.qfi = sdu.sdap[0] & _QFI
        return True

    def _outlives_loop(self, uplink: ev.Sdu) -> bool:
        """Whether an uplink after the end of mode A is still that loop's work."""
        history, whole = self._user.history, uplink.sdap + uplink.data
        return any(self._user.waiting) or bool(history.kept_with(whole) or history.matched_with(whole))

    def control_data(self, data: ev.Data) -> None:
        self._timeline.other_data(data, data.uplink)
        loop, ledger, route = self._echoing, self.ledger, route_of(data)
        if data.uplink:
            if self._uplink.asks_for_service:
                self._in_request = [*self._in_request[-15:], data.data]
            if isinstance(data, ev.EsmData) and (broken := self._uplink.sends(data)) and loop:
                text, clause = broken
                where = data.time, (data.frame,)
                self._findings.add("early-uplink", *where, text, clause=clause, severity="warning", tag=clause)
            ahead = self._control.waiting.ahead(route, 1) if self._uplink.mtus else ()
            if not self._pieces.takes(data, ahead[0].echo if ahead else None, self._uplink.mtus.get(route)):
                self._control.observe(route, data)
            return
        if loop is None or ledger is None or type(data) is not loop.takes:
            self._passes_by(self._control, data)
            return
        ledger.bearer(route).downlink += 1
        self._control.expect_repeats(loop.receive(data), ledger)
        if loop.void:
            self._unsure_since = data.time
        if loop.unspecified:
            text, clause, _ = loop.unspecified.pop()
            self._findings.add("unspecified-behaviour", data.time, (data.frame,), text, clause=clause, tag=clause)

    def _control_uplink(self, joined: ev.Data, pieces: tuple[ev.Data, ...]) -> None:
        for entry in self._control.waiting.ahead(route_of(joined), 1)[:1]:
            entry.more = pieces
        self._control.observe(route_of(joined), joined)

    def _passes_by(self, pairing: Pairing, data: ev.Data) -> None:
        """Downlink data that no loop takes. Should it come back, the finding can say whose echo it is."""
        model, last = self._model, self.ledgers[-1].loop if self.ledgers else None
        opened = model.loop is None and isinstance(last, EchoLoop) and last.takes is type(data) and not last.void
        own_data_is_free = pairing is self._control or model.test_mode is TestMode.OFF or model.uses_nr
        kept = Kept(data, _OPENED if opened and own_data_is_free else None)
        pairing.history.keep(kept, data.data)
        if isinstance(last, ModeA) and isinstance(data, ev.Sdu) and (echo := last.would_return(data)) != data.data:
            pairing.history.keep(kept, echo)
        if self._model.loop and self._model.loop.void:
            self._unsure_since = data.time

    def _permission(self, uplink: ev.Data) -> Permission:
        model, loop, on_user_plane = self._model, self._model.loop, type(uplink) is ev.Sdu
        known = not loop.void and loop.mode != UNKNOWN_MODE if loop else model.test_mode in _KNOWN
        history = (self._user if on_user_plane else self._control).history
        if uplink.time <= self._unsure_until:
            matched = history.matched
            known &= bool(matched) and matched[-1].echo.source.time > self._unsure_since
        if not self.ledgers and history.kept_with(uplink.data):
            if not known:
                self._early_echo = self._early_echo or uplink
            elif self._view and not self._view.core and model.test_mode is TestMode.ON:
                self._unvouched.echo_with_no_loop(uplink)
        ban = model.forbids(uplink, self._in_flight) if known else None
        mine = self._echoing is not None and on_user_plane == (self._echoing.takes is ev.Sdu)
        if mine and on_user_plane and self._view and not self._view.numbered:
            return Permission(ban, known, self.ledger, self._unseen_downlink)
        return Permission(ban, known, self.ledger if mine else None)

    @property
    def _in_flight(self) -> float:
        return IN_FLIGHT if self._view and self._view.side == "network" else 0.0

    def _buffer(self, mode: str) -> tuple[int, str]:
        """The octets that the UE must be able to hold, and those in words."""
        category = None if self._findings.in_5gs else self._category()
        size = releases.buffer_octets(self._settings.release, mode, category, self._model.rat == "nb-iot")
        if self._findings.in_5gs:
            return size, f"{size} octets, which is all that is assumed of the UE's layer 2 buffer,"
        return size, f"the minimum loop buffer of {size} octets"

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
        category = None if self._findings.in_5gs else releases.SMALLEST_CATEGORY
        smallest = releases.buffer_octets(release, loop.mode, category, nb_iot)
        pairing.backlog.buffers = (smallest, releases.buffer_octets(release, loop.mode, None, nb_iot))
        self._pieces.flush()
        pairing.retire(event.time)
        pairing.unsettled.lost_uplinks.expire(event.time)
        pairing.unsettled.lost_downlinks.expire(event.time + IN_FLIGHT)
        if pairing is self._user:  # Signalling overtakes data, so what was still on its way may find the loop closed.
            for data in self._unlooped:
                held_up = data.reception or any(_covers(u, data) for u in self._undelivered)
                if event.time - data.time < self._in_flight or held_up:
                    self._late_for_close(event.time, self._echoing, self.ledger, data)
        self._unlooped.clear()
        self._undelivered.clear()

    def _late_for_close(self, time: float, loop: EchoLoop, ledger: Ledger, sdu: ev.Sdu) -> None:
        if sdu.reception and sdu.reception.outcome == "dropped":
            return
        if isinstance(loop, ModeA):
            sdu.data = sdu.sdap + sdu.data
        loop.timer.data_arrives(time, certain=False)
        for echo in loop.receive(sdu):
            echo.relieve(WHILE_CLOSING)
            self._user.expect(echo, ledger, trim=False).before_close = True

    def opening(self, event: ev.Event) -> None:
        """On the network side, data sent less than one round trip before the request may reach the UE after it."""
        recent = [e for e in self._user.history.matched if e.ledger is self.ledger and not e.echo.not_before]
        trips = [entry.uplink.time - entry.echo.source.time for entry in recent if entry.uplink]
        if self._in_flight and trips:
            since = event.time - min(*trips, _LONGEST_ROUND_TRIP)
            reason = "it was sent less than a round trip before the loop was opened"
            self._user.revise(lambda e: e.echo.excuse(reason, "5.4.5.3") if e.echo.source.time > since else None)

    def opened(self, event: ev.Event, loop: Loop) -> None:
        if loop.void or loop.mode == UNKNOWN_MODE:
            self._unsure_until = event.time + self._settings.timeout if self._unsure_since else -1.0
        self._excuse(lambda echo: self._uplink.held_by(echo, event.time))
        if self.ledger and self.ledger.loop is loop:
            self.ledger.result.end_frame, self.ledger.ended_at = event.frame, event.time
        self.ledger = self._echoing = self._takes_sdus = None

    def revise(self, time: float, change: Callable[[Echo], None]) -> None:
        """An echo that is overdue by the timeout has failed, whatever happens after."""
        overdue = self._uplink.overdue
        for pairing in self._pairings:
            pairing.revise(lambda entry: None if overdue(entry.echo, time) else change(entry.echo))

    def _excuse(self, why_not: Callable[[Echo], Reason | None]) -> None:
        for pairing in self._pairings:
            pairing.revise(lambda entry: entry.echo.relieve(why) if (why := why_not(entry.echo)) else None)

    def strand(self, time: float, ebis: set[int] | None) -> None:
        def excuse(entry: Entry) -> None:
            echo = entry.echo
            gone = ebis is None or echo.route in ebis or echo.source.ebi in ebis
            held = bool(echo.not_before) and time < echo.loop.due(echo)
            # A UE that has since answered OPEN had the uplink, and had to use it.
            answered = entry.ledger.ended_at is not None and entry.ledger.ended_at < time
            if gone and not held and not answered and self._uplink.waits_for_grant(echo, time):
                echo.relieve(self._uplink.unasked(echo, time) or _STRANDED)

        self._user.revise(excuse)
        self._released |= self._drbs.keys() if ebis is None else ebis

    def detached(self, time: float) -> None:
        self._excuse(lambda echo: self._uplink.held_by(echo, time))
        for pairing in self._pairings:
            pairing.unsettled.detached_at = time

    # What keeps the UE from sending, and what the capture says of itself

    def uplink_buffer(self, event: ev.UplinkBuffer) -> None:
        if event.waiting:
            self._uplink.says_waiting(event.time)
        else:
            self._user.waiting.give_chance(event.time, event.time - PROCESSING, self._released)

    def observe(self, event: ev.Event) -> None:
        match event:
            case ev.Drb():
                self._drbs[event.ebi] = event
                self._released.discard(event.ebi)
                if event.session:
                    self._model.bearers.sessions.reconfigure(event)
            case ev.View():
                self._view = self._faults.view = event
                self._model.bearers.guessed = not self._model.bearers.drbs_shown
            case ev.Category():
                self._category = cache(event.find)
            case ev.Undelivered():
                self._not_delivered(event)
            case ev.Reestablishment():
                self._excuse(lambda echo: self._uplink.lost_in(event, echo))
            case ev.ServiceAccept():
                self._in_request = []
            case ev.Reject(refused=True) | ev.RrcRelease() | ev.ServiceRequest():
                self._control.may_repeat += self._in_request if self._uplink.asks_for_service else ()
                self._in_request = []
        self._uplink.handle(event)

    def _not_delivered(self, event: ev.Undelivered) -> None:
        def tell(entry: Entry) -> None:
            overtaker = entry.overtaken_by.uplink if entry.overtaken_by else None
            passed = overtaker and event.began is not None and overtaker.time < event.began
            if not passed and _covers(event, entry.echo.source):
                entry.echo.received(event.reception)
                if entry.gap:  # It may never have been sent, and then the gap took another.
                    self._user.unsettled.lost_uplinks.give_back(entry.gap, entry.echo.data)
                    entry.gap = None

        if event.reception.outcome != "dropped":
            self._undelivered = [*self._undelivered[-15:], event]
        self._user.revise(tell)
        for entry in self._user.unsettled.echoes():
            tell(entry)

    def signalling_gap(self, gap: ev.Gap) -> None:
        if gap.uplink and self.ledgers:
            self._control.unsettled.lost_uplinks.grant(gap, ev.ANY_BEARER, self.ledgers[-1])
        elif not gap.uplink and gap.proven:
            for pairing in self._pairings:
                pairing.unsettled.forgive(gap.since)
            self._excuse(lambda echo: LOST_MESSAGE if echo.loop.due(echo) >= gap.since else None)
            self._unsure_since = gap.time
        elif not gap.uplink and (ledger := self.losses.last_ledger(gap.since)):
            self._control.unsettled.lost_downlinks.grant(gap, ev.ANY_BEARER, ledger)

    # The end

    def foresee(self, now: float, plain: Findings, doubtful: Findings) -> None:
        """While the capture goes on: the faults that are not settled yet, and that nothing so far explains."""
        certain, pending = (Faults(findings, NoFates(findings, None)) for findings in (plain, doubtful))
        pending.view = self._view
        for pairing in self._pairings:
            pairing.foresee(now, certain, pending)

    def awaits(self, time: float) -> bool:
        """Whether an echo is owed that is not overdue yet."""
        echoes = (entry.echo for pairing in self._pairings for entry in pairing.waiting)
        return any(echo.duty is OWED and not self._uplink.overdue(echo, time) for echo in echoes)

    def finish(self, time: float, shown: set[str]) -> list[LoopResult]:
        self._pieces.flush()
        for pairing in self._pairings:
            pairing.finish(time)
        self.losses.weigh(self._findings)
        if self._view and not self._timeline.sdus(uplink=False):
            # A capture of one direction shows echoes of nothing.
            own = {ledger.index for ledger in self.ledgers if ledger.loop.mode in "AB"}
            self._findings.take(lambda tally: tally.tag == OWN_DATA and tally.finding.loop in own)
        if not self.ledgers and (echo := self._early_echo):
            self._findings.add("capture-gap", echo.time, (echo.frame,), NO_CLOSE, tag=NO_CLOSE)
        return conclude(self.ledgers, self._findings, self._settings.max_loss, shown)


def _covers(undelivered: ev.Undelivered, data: ev.Data) -> bool:
    until = undelivered.time if undelivered.until is None else undelivered.until
    return undelivered.ebi in (data.ebi, ev.ANY_BEARER) and undelivered.since <= data.time <= until
