"""Pairs each uplink with the echo that it is, by order as well as by content.

The work is linear in the number of packets even when all payloads are equal, and memory follows the data in flight.
"""

import math
from collections import deque
from collections.abc import Callable, Sequence
from itertools import islice

from tcdissect.check.echoes import difference
from tcdissect.check.echoes.backlog import Backlog
from tcdissect.check.echoes.budget import Budget, GivenUp
from tcdissect.check.echoes.faults import Faults
from tcdissect.check.echoes.gaps import OpenGap
from tcdissect.check.echoes.history import History, Kept
from tcdissect.check.echoes.ledger import Ledger, sample_latency
from tcdissect.check.echoes.strays import meant, mistaken, recognised
from tcdissect.check.echoes.unsettled import Permission, Stray, Unsettled
from tcdissect.check.echoes.waiting import Entry, Waiting, first
from tcdissect.events import Data, Gap, Sdu
from tcdissect.model.echo import VIA_ESM, Echo, route_of
from tcdissect.model.loop import BARRED, OPTIONAL, OWED, Phase, Reason
from tcdissect.model.uplink import Uplink

_CUT_AHEAD = _LOOK_FOR_OWED = 32
_TOLERATED_AHEAD = 8
_FAR_AHEAD = 256
_BUDGET_EVERY = 16
_OTHER_BEARER = "the known TFTs give it another bearer, and the capture lacks the rest. Capture from the attach on"
_MAYBE_COPY = "an uplink comes twice, and nothing tells whether the UE or the capture doubled it"


class Pairing:
    """One plane of one UE, across all its loops: an echo owed in one loop may come after that loop is opened."""

    def __init__(
        self,
        faults: Faults,
        unsettled: Unsettled,
        permission: Callable[[Data], Permission],
        uplink: Uplink,
        budget: Budget,
    ) -> None:
        self._faults, self._fates = faults, faults.fates
        self.unsettled = unsettled
        self.history = History(faults.fates)
        self._permission = permission
        self._uplink = uplink
        self._budget = budget
        self.waiting = Waiting()
        self._lanes, self._only_lane = self.waiting.lanes, self.waiting.only_lane
        self.backlog = Backlog(self.history.matched_data)
        self._cuts = False
        """Some downlink data was cut by the snap length."""
        self._guessed = False
        """Some wrong uplink was taken for an echo that it is unlike."""
        self._ambiguous: deque[bytes] = deque(maxlen=_FAR_AHEAD)
        """Contents that were first in line on two downlink bearers at once, so that their order cannot be told."""
        self._given_up = GivenUp(unsettled, listed=faults.fates.on_packet is not None)
        self.fresh_gaps: list[OpenGap] = []
        """Gaps of one packet that no echo has passed yet."""
        self.may_repeat: deque[bytes] = deque(maxlen=_FAR_AHEAD)
        """Contents that went up in a service request that failed, and so may come once more (TS 24.301 5.6.1.6)."""

    # Downlink

    def expect_repeats(self, echoes: Sequence[Echo], ledger: Ledger) -> None:
        """The repetitions of one SDU, which has one fate."""
        repeats = [self.expect(echo, ledger, trim=False) for echo in echoes]
        for entry in repeats:
            entry.repeats = repeats
        repeats[0].open = repeats[0].holds = len(repeats)
        self._trim()

    def expect(self, echo: Echo, ledger: Ledger, trim: bool = True) -> Entry:
        route, backlog = echo.route, self.backlog
        weight = len(echo.data) + echo.cut if echo.weight is None else echo.weight
        backlog.number = number = backlog.number + 1
        entry = Entry(echo, ledger, ledger.by_route.get(route) or ledger.bearer(route), number, weight, backlog.total)
        try:
            self._lanes[route][echo.lane].append(entry)
        except KeyError:
            self.waiting.lane(echo).append(entry)
            if number == 1:
                self._budget.join()
        backlog.total += weight
        if echo.duty is BARRED:
            ledger.silences += 1
        if echo.cut:
            self._cuts = True
        if echo.source.time < self.unsettled.strays_until:
            self.unsettled.explain_by(entry)
        if self.history.open_tables:
            self.history.extend_tables(entry)
        if not number % _BUDGET_EVERY and trim:
            self._trim()
        return entry

    def _trim(self) -> None:
        while self._budget.is_exceeded_by(self.backlog):
            if self._given_up.add(entry := self._leave(self.waiting.oldest_lane().popleft())):
                self._surrounded(entry)

    def revise(self, change: Callable[[Entry], None]) -> None:
        entries, moved = list(self.waiting), False
        for entry in [*entries, *self._given_up]:
            route, duty = entry.echo.route, entry.echo.duty
            change(entry)
            if entry.echo.duty is not duty and (entry.echo.duty is BARRED or entry.echo.not_before):
                entry.ledger.silences += 1
            if entry.echo.route != route:
                entry.book, moved = entry.ledger.bearer(entry.echo.route), True
        if moved:
            self.waiting.rebuild(entries)

    def retire(self, time: float) -> None:
        """A new loop starts. Echoes of earlier ones that are overdue, or in a gap, no longer stand before its own."""
        self.unsettled.now = time
        for lane in self.waiting.all_lanes():
            while lane and (self._uplink.overdue(lane[0].echo, time) or self.unsettled.look_for_gap(lane[0])):
                entry = self._leave(lane.popleft())
                if entry.echo.duty is OWED:
                    self.unsettled.lose(self._surrounded(entry))
                elif entry.echo.duty is OPTIONAL:
                    self.unsettled.settle_missing(entry)

    def _leave(self, entry: Entry) -> Entry:
        self.backlog.leave(entry)
        if ban := entry.echo.ban:
            self.history.keep(Kept(entry.echo.source, ban, entry), entry.echo.data)
            self._fates.settle(entry, "discarded", ban.reason, ban.clause)
        return entry

    def _surrounded(self, entry: Entry) -> Entry:
        return self.history.surround(entry, self.waiting.lane(entry.echo)) if entry.ledger.tables_left else entry

    # An uplink that is an echo

    def observe(self, route: int, uplink: Data) -> None:
        if lane := self._only_lane.get(route):
            entry = lane[0]
            echo = entry.echo
            if echo.data == uplink.data and echo.duty is OWED and echo.cut == uplink.cut:
                backlog = self.backlog
                if (
                    backlog.total - backlog.gone > backlog.buffers[0]
                    or backlog.peak
                    or entry.number <= backlog.over_small
                ):
                    backlog.note(entry)
                backlog.leave(lane.popleft())
                self._matched(entry, uplink)
                return
        self._out_of_turn(route, uplink)

    def _matched(self, entry: Entry, uplink: Data) -> None:
        echo, book, history = entry.echo, entry.book, self.history
        latency = uplink.time - echo.source.time
        entry.uplink, entry.outcome = uplink, "matched"
        book.expected += 1
        book.uplink = count = book.uplink + 1
        if self._fates.on_packet is not None:
            history.make_room(entry)
        history.matched.append(entry)
        history.matched_data.append(echo.data)
        if not count % book.latency_step:
            sample_latency(book, echo.source.time, latency)
        plain = latency <= self._uplink.patience and echo.why is None and echo.choice is None
        plain = plain and not (echo.not_before or echo.cut or uplink.cut or self.unsettled.spare)
        if not plain:
            self._pass_on_reasons(echo, uplink)
        if plain or self._holds(entry, uplink):
            book.matched += 1
            self._fates.echoed(entry)
        if self.fresh_gaps:
            self.fresh_gaps = [open_gap for open_gap in self.fresh_gaps if not open_gap.passed_by(echo, uplink)]

    def _pass_on_reasons(self, echo: Echo, uplink: Data) -> None:
        """If a later echo has the same content, nothing tells which has come. So it inherits this one's excuse."""
        slow = echo.not_before or uplink.time - echo.source.time > self._uplink.patience
        if not (slow or echo.why or self.unsettled.spare):
            return
        self._uplink.came(echo, uplink.time)
        spare, why = self.unsettled.spare, echo.why or self._uplink.excuse(echo, uplink.time, uplink.time)
        if why or echo.data in spare:
            alike = self.waiting.with_content(echo.data, self.backlog.count, _FAR_AHEAD)
            if not first(alike, lambda other: other.duty is not BARRED and other.route == echo.route):
                spare.pop(echo.data, None)
            elif (
                why and len(spare) < _FAR_AHEAD and len(reasons := spare.setdefault(echo.data, [])) < self.backlog.count
            ):
                reasons.append(why)

    def _holds(self, entry: Entry, uplink: Data) -> bool:
        """Whether an echo of the right content is also in time and on its QoS flow, and was seen whole."""
        echo, loop = entry.echo, entry.echo.loop
        if loop.void:
            return True
        if echo.choice and echo.choice.qfis and isinstance(uplink, Sdu) and uplink.qfi is not None:
            if uplink.qfi not in echo.choice.qfis:
                self._faults.wrong_flow(self._surrounded(entry), uplink.qfi)
                return False
        if uplink.time < echo.not_before and not uplink.maybe_copy:
            if uplink.time == entry.ledger.result.time:
                self._faults.unprovable(entry, "the frames have no times of their own, so the delay cannot be measured")
            else:
                self._faults.early(self._surrounded(entry), uplink)
            return False
        if uplink.time - loop.due(echo) > self._uplink.patience and self.history.matched_data.count(echo.data) == 1:
            self._warn_if_late(entry, uplink)  # Among equal payloads, it may be another's.
        if echo.not_before:
            loop.timer.seen_expired(uplink.time)
        if echo.choice and not echo.choice.certain and route_of(uplink) != echo.route:
            self._faults.unprovable(entry, _OTHER_BEARER)
            return False
        if echo.cut or uplink.cut:
            self._faults.unprovable(entry, "the snap length cut it short. Capture again with no snap length")
        return not (echo.cut or uplink.cut)

    def _warn_if_late(self, entry: Entry, uplink: Data) -> None:
        if self._uplink.overdue(entry.echo, uplink.time):
            self._faults.late(entry, uplink.time - entry.echo.loop.due(entry.echo))
        elif timer := self._uplink.outstayed(entry.echo, uplink.time):
            self._faults.outstayed(entry, timer)

    def _out_of_turn(self, route: int, uplink: Data) -> None:
        heads = []
        for lane in self._lanes[route].values() if route in self._lanes else ():
            while lane and lane[0].echo.duty is BARRED:
                echo = lane[0].echo
                if uplink.time < echo.not_before and echo.loop.phase is Phase.CLOSED and echo.data == uplink.data:
                    echo.duty, echo.ban = OWED, None  # The UE ignores the timer, and keeps too much only through that.
                else:
                    self._leave(lane.popleft())
            if lane and difference.agrees(lane[0].echo, uplink):
                heads.append(lane[0])
        if heads:
            if len(heads) > 1 and uplink.data not in self._ambiguous:
                self._ambiguous.append(uplink.data)
            self._take(min(heads, key=lambda entry: (bool(entry.echo.also), entry.number)), uplink)
            return
        alike = self.waiting.with_content(uplink.data, self.backlog.count, _FAR_AHEAD)
        later = first(alike, lambda echo: echo.duty is not BARRED and echo.goes_by(route)) if alike else None
        if later is None and (uplink.cut or self._cuts):
            ahead = [entry for other in self._lanes for entry in self.waiting.ahead(other, _CUT_AHEAD)]
            later = first(ahead, lambda echo: echo.goes_by(route) and difference.agrees(echo, uplink))
        if later and difference.agrees(later.echo, uplink):
            if not self._echoes_a_lost_downlink(route, uplink):
                self._take(later, uplink)
        elif uplink.data in self.may_repeat:
            self.may_repeat.remove(uplink.data)
        elif not (self._comes_late(route, uplink) or self._is_tolerated(route, uplink)):
            self._stray(route, uplink, alike)

    def _is_tolerated(self, route: int, uplink: Data) -> bool:
        """It is right under a reading of the spec, or of the capture, that cannot be ruled out."""
        if route >= VIA_ESM:
            return self._joins_repetitions(route, uplink)
        for lane in self._lanes.get(route, {}).values():
            if lane and (lane[0].echo.loop.may_tolerate(route) or lane[-1].echo.loop.may_tolerate(route)):
                break
        else:
            return False
        for entry in self.waiting.ahead(route, _TOLERATED_AHEAD):
            if why := entry.echo.loop.tolerates(entry.echo, uplink):
                self._take(entry, uplink)
                self._faults.assumed(entry, why)
                return True
        return False

    def _echoes_a_lost_downlink(self, route: int, uplink: Data) -> bool:
        """Where payloads repeat, the echo of a downlink that the capture lacks looks like a later one come early."""
        lost, repeats = self.unsettled.lost_downlinks, self.history.matched_data
        if not lost.open or self.unsettled.lost_uplinks.open or uplink.data not in repeats:
            return False
        open_gap = lost.take(route, uplink.time, uplink.data)
        if open_gap:
            self._faults.sourceless(uplink, open_gap.gap, open_gap.ledger)
        return open_gap is not None

    def _take(self, entry: Entry, uplink: Data) -> None:
        """`uplink` is this waiting echo. Those before it on the same bearers have been skipped."""
        echo, lane = entry.echo, self.waiting.lane(entry.echo)
        self.backlog.note(entry)
        entry.uplink, skipped = uplink, []
        while echo.route == route_of(uplink) and lane[0] is not entry and not echo.source.maybe_copy:
            skipped.append(self._leave(lane.popleft()))
        for other in skipped:
            if other.echo.duty is not BARRED:
                other.overtaken_by = entry
                self.unsettled.lose(self._surrounded(other))
        lane.remove(entry)
        self._matched(self._leave(entry), uplink)

    def _comes_late(self, route: int, uplink: Data) -> bool:
        """It is an echo that was skipped, or that another uplink was taken for."""
        unsettled = self.unsettled
        cut = uplink.cut or self._cuts
        for entry in unsettled.skipped.latest(_FAR_AHEAD) if cut else unsettled.skipped.find(uplink.data):
            if entry.echo.goes_by(route) and difference.agrees(entry.echo, uplink) and not entry.echo.ban:
                unsettled.skipped.remove(entry)
                self._matched(entry, uplink)
                if entry.gap and self.history.matched_data.count(entry.echo.data) == 1:
                    unsettled.lost_uplinks.give_back(entry.gap, entry.echo.data)
                if entry.overtaken_by and not uplink.maybe_copy and self._order_binds(entry, entry.overtaken_by, route):
                    entry.book.matched -= entry.outcome == "matched"
                    self._faults.out_of_order(entry, entry.overtaken_by)
                    unsettled.reordered = entry.ledger
                return True
        for stray in unsettled.strays.latest(_FAR_AHEAD) if cut else unsettled.strays.find(uplink.data):
            displaced = stray.instead_of
            if displaced and displaced.echo.goes_by(route) and difference.agrees(displaced.echo, uplink):
                self._matched(displaced, uplink)
                self._stands_for_nothing(stray)
                return True
        return False

    def _stands_for_nothing(self, stray: Stray) -> None:
        self.unsettled.acquit(stray)
        self.unsettled.suspect(recognised(self.history, stray.uplink, stray.permission, []))

    def _order_binds(self, entry: Entry, overtaker: Entry, route: int) -> bool:
        data, unsettled = entry.echo.data, self.unsettled
        if route != overtaker.echo.route or overtaker.outcome == "early-uplink":
            return False
        if any(e.echo.why and e.echo.why.unknown for e in (entry, overtaker)) or entry.gap or data in self._ambiguous:
            return False
        if (later := self.history.kept_with(data)) and later.source.time > entry.echo.source.time and not later.ban:
            return False
        if entry.echo.duty is not OWED and (entry.before_close or self.history.matched_data.count(data) > 1):
            return False
        # With payloads that repeat, a gap can make echoes seem to change order.
        return (
            not (unsettled.lost_downlinks.open or unsettled.lost_uplinks.open)
            or self.history.matched_data.count(data) < 2
        )

    def _joins_repetitions(self, route: int, uplink: Data) -> bool:
        """In modes G and H, one message may hold all the repetitions."""
        for lane in self.waiting.all_lanes():
            for entry in islice(lane, _FAR_AHEAD):
                echo, times = entry.echo, entry.echo.loop.repetitions
                fits = times > 1 and echo.goes_by(route) and len(uplink.data) == times * len(echo.data)
                if fits and echo.duty is not BARRED and uplink.data == echo.data * times:
                    parts = [other for other in islice(lane, 2 * _FAR_AHEAD) if other.echo.source is echo.source]
                    if len(parts) == times:
                        for part in parts:
                            self._take(part, uplink)
                        text = f"one message holds the data {times} times, which is taken as that many messages"
                        self._faults.assumed(entry, Reason(text, echo.loop.clause))
                        return True
        return False

    # An uplink that is no echo that may come now

    def _stray(self, route: int, uplink: Data, alike: list[Entry]) -> None:
        """`alike` are the waiting echoes of the same content: barred ones, and those owed on other bearers."""
        permission = self._permission(uplink)
        if uplink.maybe_copy:
            if isinstance(uplink, Sdu) and permission.ledger and permission.judged:
                gap = Gap(uplink.time, uplink.frame, uplink.ue, True, uplink.ebi, 1, _MAYBE_COPY)
                self._faults.sourceless(uplink, gap, permission.ledger)
            return
        if permission.ledger:
            permission.ledger.bearer(route).uplink += 1
        if self._given_up.may_return(self.backlog.buffers[1]):  # It may be right, and cannot be compared.
            return
        stray = recognised(self.history, uplink, permission, alike)
        entry = first(alike, lambda echo: echo.duty is not BARRED and echo.route != route) if alike else None
        if entry is None and permission.judged and (skipped := self.unsettled.skipped.find(uplink.data)):
            entry = skipped[0]
            if ban := entry.echo.ban:
                stray.barred, entry = Kept(entry.echo.source, ban, entry), None
        # Test payloads recur, so a likeness to data from before this loop says less than an echo that is due in it.
        start = permission.ledger.result.time if permission.ledger else -math.inf
        if (
            stray.barred
            and stray.barred.source.time >= start
            and (entry is None or stray.barred.source.ebi == uplink.ebi)
        ):
            entry = None
        elif entry is None and not (stray.repeats and stray.repeats.echo.source.time >= start):
            if self._guessed and (earlier := mistaken(self.unsettled, route, uplink)):
                entry = earlier.instead_of
                self._stands_for_nothing(earlier)
            else:
                entry, stray.guessed = meant(self.waiting, self.unsettled, route, uplink, permission)
                self._guessed |= stray.guessed
        if entry and not entry.echo.loop.void:
            if entry.waiting:
                self.backlog.note(entry)
                self.waiting.lane(entry.echo).remove(entry)
                self._pass_on_reasons(self._leave(entry).echo, uplink)
            elif entry in self.unsettled.skipped:
                self.unsettled.skipped.remove(entry)
            entry.uplink, stray.instead_of = uplink, self._surrounded(entry)
        elif stray.repeats:
            self._surrounded(stray.repeats)
        elif permission.unseen:
            permission.unseen.look_around(uplink)
        self.unsettled.suspect(stray)

    def foresee(self, now: float, plain: Faults, doubtful: Faults) -> None:
        heads: list[Entry] = []
        for lane in self.waiting.all_lanes():
            heads += islice((entry for entry in lane if entry.echo.duty is OWED), _LOOK_FOR_OWED)
        self.unsettled.foresee(now, [*islice(self._given_up, 1), *heads], plain, doubtful)

    def finish(self, time: float) -> None:
        """The capture is over: whatever still waits has not come."""
        self.unsettled.now = time
        self.unsettled.strays.drain()
        self.unsettled.skipped.drain()
        for entry in self._given_up:
            self.unsettled.settle_missing(entry)
        while self.backlog.count:
            entry = self._leave(self.waiting.oldest_lane().popleft())
            if entry.echo.duty is not BARRED:
                self.unsettled.lose(self._surrounded(entry))
        self.unsettled.finish()
        self.history.finish()
