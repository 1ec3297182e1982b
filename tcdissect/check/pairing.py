"""Pairs each uplink with the echo that it is, by order as well as by content.

The work is linear in the number of packets even when all payloads are equal, and memory follows the data in flight.
"""

from collections import deque
from collections.abc import Callable
from dataclasses import dataclass
from itertools import islice

from tcdissect import limits
from tcdissect.check import difference
from tcdissect.check.faults import Faults
from tcdissect.check.ledger import MOST_LATENCIES, Ledger, thin_out
from tcdissect.check.results import Pair
from tcdissect.check.suspects import Standing, Stray, Suspects
from tcdissect.check.waiting import Entry, Waiting
from tcdissect.events import Data
from tcdissect.model.echo import BARRED, OPTIONAL, OWED, VIA_ESM, Ban, Echo, route_of

_RECENT = 128
_LOOK_AHEAD = 4
_AROUND = 3
_NEARLY_EQUAL = 1.15
_MOST_TABLES = 40
_ENTRY_OCTETS = limits.OWED_OCTETS // limits.OWED_ECHOES


@dataclass
class Budget:
    """The memory for waiting echoes, which all UEs of a capture share."""

    users: int = 0
    octets: int = limits.OWED_OCTETS

    def join(self) -> None:
        self.users += 1
        self.octets = max(2 * limits.OWED_OCTETS // (self.users + 1), limits.OWED_OCTETS // 16)


class Pairing:
    """One plane of one UE, across all its loops: an echo owed in one loop may come after that loop is opened."""

    def __init__(
        self,
        faults: Faults,
        suspects: Suspects,
        standing: Callable[[Data], Standing],
        timeout: float,
        budget: Budget,
        on_pair: Callable[[Pair], None] | None,
    ) -> None:
        self._faults = faults
        self.suspects = suspects
        self._standing = standing
        self._timeout = timeout
        self._budget = budget
        self._on_pair = on_pair
        self._waiting = Waiting()
        self._lanes = self._waiting.lanes
        self._number = self._count = self._total = self._held = 0
        self.buffers = (0, 0)
        """The smallest and the largest loop buffer that this UE may have."""
        self._overflowed = [0, 0]
        """For each of them, the last echo that waited while the UE was seen to hold more."""
        self._recent: deque[Entry] = deque(maxlen=_RECENT)
        self._recent_data: deque[bytes] = deque(maxlen=_RECENT)
        self._barred: deque[tuple[Data, bytes, Ban | None]] = deque(maxlen=_RECENT)
        self._ambiguous: deque[bytes] = deque(maxlen=_RECENT)
        self._given_up: dict[Ledger, tuple[Entry, int]] = {}
        self._tables: list[list[Entry]] = []
        self._tables_left = _MOST_TABLES
        self.latency = 0.0
        """Of the last echo that no timer held."""
        self.last_owed_match = 0.0

    # Downlink

    def expect(self, echo: Echo, ledger: Ledger) -> None:
        if echo.duty is BARRED:
            ledger.silences += 1
        if not self._number:
            self._budget.join()
        route = echo.route
        weight = len(echo.data) + echo.cut if echo.weight is None else echo.weight
        self._number = number = self._number + 1
        entry = Entry(echo, ledger, ledger.by_route.get(route) or ledger.bearer(route), number, weight, self._total)
        try:
            self._lanes[route][echo.source.ebi].append(entry)
        except KeyError:
            self._waiting.lane(echo).append(entry)
        self._total += weight
        self._held += weight
        self._count += 1
        if self._tables:
            self._extend_tables(entry)
        while self._held + self._count * _ENTRY_OCTETS > self._budget.octets:
            self._give_up_oldest()

    def passes_by(self, data: Data) -> None:
        """Downlink data that no loop takes. Should it come back, the finding can say whose echo it is."""
        self._barred.append((data, data.data, None))

    def revise(self, change: Callable[[Entry], None]) -> None:
        entries, moved = list(self._waiting), False
        for entry in [*entries, *(entry for entry, _ in self._given_up.values())]:
            route, duty = entry.echo.route, entry.echo.duty
            change(entry)
            entry.ledger.silences += entry.echo.duty is BARRED and duty is not BARRED
            if entry.echo.route != route:
                entry.book, moved = entry.ledger.bearer(entry.echo.route), True
        if moved:
            self._waiting.rebuild(entries)

    def _give_up_oldest(self) -> None:
        lane = min((lane for lane in self._waiting.all_lanes() if lane), key=lambda lane: lane[0].number)
        entry = self._leave(lane.popleft())
        if entry.echo.duty is OWED:
            first, count = self._given_up.get(entry.ledger, (entry, 0))
            self._given_up[entry.ledger] = (first, count + 1)

    def _leave(self, entry: Entry) -> Entry:
        entry.waiting = False
        self._held -= entry.weight
        self._count -= 1
        if entry.echo.duty is BARRED:
            self._barred.append((entry.echo.source, entry.echo.data, entry.echo.ban))
        elif entry.number <= self._overflowed[0]:
            entry.overflow = self.buffers[entry.number <= self._overflowed[1]]
        return entry

    # Uplink

    def observe(self, route: int, uplink: Data) -> None:
        lanes = self._lanes.get(route)
        if lanes is not None and len(lanes) == 1:
            (lane,) = lanes.values()
            if lane:
                entry = lane[0]
                echo = entry.echo
                if echo.data == uplink.data and echo.duty is OWED and echo.cut == uplink.cut:
                    if (self._total - entry.offset) * 2 > self.buffers[0]:
                        self._note_backlog(entry)
                    lane.popleft()
                    entry.waiting = False
                    self._held -= entry.weight
                    self._count -= 1
                    self._matched(entry, uplink)
                    return
        self._out_of_turn(route, uplink)

    def _note_backlog(self, entry: Entry) -> None:
        """An echo that comes after much later data shows that the UE held that data, and did not just drop it."""
        for index, size in enumerate(self.buffers):
            if self._held > size and (self._total - entry.offset) * 2 > size:
                self._overflowed[index] = self._number

    def _matched(self, entry: Entry, uplink: Data) -> None:
        echo, book = entry.echo, entry.book
        sent = echo.source.time
        latency = uplink.time - sent
        entry.uplink, entry.outcome = uplink, "matched"
        book.expected += 1
        book.uplink += 1
        self._recent.append(entry)
        self._recent_data.append(echo.data)
        if self._on_pair:
            self._on_pair(Pair(echo.source.frame, uplink.frame, latency))
        if not book.uplink % book.latency_step:
            book.latencies.append((sent, latency))
            if len(book.latencies) >= MOST_LATENCIES:
                thin_out(book)
        if echo.not_before or latency > self._timeout or echo.cut or uplink.cut:
            book.matched += self._holds(entry, uplink)
        else:
            book.matched += 1
            self.latency = latency
        if echo.duty is OWED:
            self.last_owed_match = sent

    def _holds(self, entry: Entry, uplink: Data) -> bool:
        """Whether an echo of the right content is also in time, and was seen whole."""
        echo, loop = entry.echo, entry.echo.loop
        if loop.void:
            return True
        if uplink.time < echo.not_before and not uplink.maybe_copy:
            if uplink.time == entry.ledger.result.time:
                self._faults.unprovable(entry, "the frames have no times of their own, so the delay cannot be measured")
            else:
                self._faults.early(self._with_table(entry), uplink)
            return False
        if (overdue := uplink.time - loop.due(echo)) > self._timeout:
            self._faults.late(entry, overdue)
        if echo.not_before:
            loop.timer.seen_expired(uplink.time)
        if echo.cut or uplink.cut:
            self._faults.unprovable(entry, "the snap length cut it short. Capture again with no snap length")
        return not (echo.cut or uplink.cut)

    def _out_of_turn(self, route: int, uplink: Data) -> None:
        data = uplink.data
        for lane in self._waiting.on(route):
            while lane and lane[0].echo.duty is BARRED:
                self._leave(lane.popleft())
        heads = [lane[0] for lane in self._waiting.on(route) if _agrees(lane[0].echo, uplink)]
        if heads:
            if len(heads) > 1 and data not in self._ambiguous:
                self._ambiguous.append(data)
            self._take(min(heads, key=lambda entry: entry.number), uplink)
            return
        alike = [_first_wanted(entries) for entries in self._waiting.with_content(data, self._count)]
        candidates = sorted((entry for entry in alike if entry), key=lambda entry: entry.number)
        later = next((e for e in candidates if e.echo.route == route), None) or next(
            (e for e in candidates if route in e.echo.also), None
        )
        if later is None and (uplink.cut or any(lane[0].echo.cut for lane in self._waiting.on(route))):
            later = next((e for e in self._ahead(route, 8 * _LOOK_AHEAD) if _agrees(e.echo, uplink)), None)
        if later and _agrees(later.echo, uplink):
            if not self._echoes_a_lost_downlink(route, uplink):
                self._take(later, uplink)
        elif not (self._comes_late(route, uplink) or self._joins_repetitions(route, uplink)):
            self._stray(route, uplink, next((e for e in candidates if e.echo.route != route), None))

    def _ahead(self, route: int, count: int) -> list[Entry]:
        ahead = [entry for lane in self._waiting.on(route) for entry in islice(lane, count)]
        return sorted((entry for entry in ahead if entry.echo.duty is not BARRED), key=lambda entry: entry.number)

    def _echoes_a_lost_downlink(self, route: int, uplink: Data) -> bool:
        """Where payloads repeat, the echo of a downlink that the capture lacks looks like a later one come early."""
        suspects = self.suspects
        if not suspects.lost_downlinks.open or suspects.lost_uplinks.open or uplink.data not in self._recent_data:
            return False
        credit = suspects.lost_downlinks.take(route, uplink.time, len(uplink.data))
        if credit:
            self._faults.gap(credit.gap, credit.ledger, uplink.frame)
        return credit is not None

    def _take(self, entry: Entry, uplink: Data) -> None:
        """`uplink` is this waiting echo. Those before it on the same bearers have been skipped."""
        echo, lane = entry.echo, self._waiting.lane(entry.echo)
        self._note_backlog(entry)
        if echo.duty is OPTIONAL:
            # If an owed echo has the same content, nothing tells which of the two this is. One of them is enough.
            for entries in self._waiting.with_content(echo.data, self._count):
                twin = next((e for e in islice(entries, _RECENT) if e.waiting and e.echo.duty is OWED), None)
                if twin and twin.echo.route == echo.route:
                    twin.echo.waive()
        on_its_route = echo.route == route_of(uplink)
        while on_its_route and lane[0] is not entry and not echo.source.maybe_copy:
            skipped = self._leave(lane.popleft())
            if skipped.echo.duty is not BARRED:
                skipped.overtaken = not skipped.echo.also
                skipped.around = [entry]
                self.suspects.lose(self._with_table(skipped))
        lane.remove(entry)
        self._matched(self._leave(entry), uplink)

    def _comes_late(self, route: int, uplink: Data) -> bool:
        """It is an echo that was skipped, or that another uplink was taken for."""
        suspects = self.suspects
        for entry in suspects.skipped.find(uplink.data):
            echo = entry.echo
            if route == echo.route or route in echo.also:
                suspects.skipped.remove(entry)
                self._matched(entry, uplink)
                strict = echo.duty is OWED and entry.overtaken and not entry.gap and not uplink.maybe_copy
                if strict and entry.around and echo.data not in self._ambiguous and not self._doubtful_order(entry):
                    entry.book.matched -= entry.outcome == "matched"
                    self._faults.out_of_order(entry, entry.around[0])
                return True
        for stray in suspects.strays.find(uplink.data):
            displaced = stray.instead_of
            if displaced and (route == displaced.echo.route or route in displaced.echo.also):
                suspects.strays.remove(stray)
                self._matched(displaced, uplink)
                suspects.suspect(self._recognised(Stray(stray.uplink, stray.standing)))
                return True
        return False

    def _doubtful_order(self, entry: Entry) -> bool:
        """With payloads that repeat, a gap can make echoes seem to change order."""
        gaps = self.suspects.lost_downlinks.open or self.suspects.lost_uplinks.open
        return bool(gaps) and self._recent_data.count(entry.echo.data) > 1

    def _joins_repetitions(self, route: int, uplink: Data) -> bool:
        """In modes G and H, one message may hold all the repetitions."""
        for lane in self._waiting.all_lanes() if route >= VIA_ESM else ():
            for entry in islice(lane, 2 * _RECENT):
                echo = entry.echo
                times = echo.loop.repetitions
                fits = (route == echo.route or route in echo.also) and echo.duty is not BARRED
                if (
                    times > 1
                    and fits
                    and len(uplink.data) == times * len(echo.data)
                    and uplink.data == echo.data * times
                ):
                    parts = [other for other in lane if other.echo.source is echo.source]
                    if len(parts) == times:
                        for part in parts:
                            self._take(part, uplink)
                        self._faults.joined(entry, uplink)
                        return True
        return False

    def _stray(self, route: int, uplink: Data, elsewhere: Entry | None) -> None:
        """It is no echo that may come now. `elsewhere` is one of the same content that is owed on another bearer."""
        if uplink.maybe_copy:
            return
        standing = self._standing(uplink)
        if standing.ledger:
            standing.ledger.bearer(route).uplink += 1
        if self._stands_for_one_given_up():
            return
        stray = self._recognised(Stray(uplink, standing))
        if not standing.judged:
            stray.barred = stray.repeats = None
        if elsewhere is None and standing.judged:
            elsewhere = next(iter(self.suspects.skipped.find(uplink.data)), None)
        if stray.barred and (elsewhere is None or stray.barred[0].ebi == uplink.ebi):
            entry = None
        else:
            entry = elsewhere or (None if stray.repeats else self._meant(route, uplink, standing))
        if entry and not entry.echo.loop.void:
            if entry.waiting:
                self._note_backlog(entry)
                self._waiting.lane(entry.echo).remove(entry)
                self._leave(entry)
            else:
                self.suspects.skipped.remove(entry)
            entry.uplink, stray.instead_of = uplink, self._with_table(entry)
        self.suspects.suspect(stray)

    def _stands_for_one_given_up(self) -> bool:
        """The UE has held more than this check can. What comes now may be right, and cannot be compared."""
        for ledger, (entry, count) in self._given_up.items():
            if count:
                entry.overflow = limits.OWED_OCTETS
                self._given_up[ledger] = (entry, count - 1)
                self.suspects.settle_missing(entry)
                return True
        return False

    def _recognised(self, stray: Stray) -> Stray:
        """Looks for downlink data that it echoes though it should not, or has echoed before."""
        data, ban = stray.uplink.data, stray.standing.ban
        barred = [(e.echo.source, e.echo.data, e.echo.ban) for e in self._barred_and_waiting(data)]
        for source, content, reason in (*barred, *reversed(self._barred)) if barred or self._barred else ():
            if content == data and (why := reason or ban):
                stray.barred = (source, why)
                break
        if data in self._recent_data:
            stray.repeats = next(entry for entry in reversed(self._recent) if entry.echo.data == data)
            if stray.barred and stray.barred[0].time < stray.repeats.echo.source.time:
                stray.barred = None
        return stray

    def _barred_and_waiting(self, data: bytes) -> list[Entry]:
        found = self._waiting.with_content(data, self._count)
        return [e for entries in found for e in islice(entries, _LOOK_AHEAD) if e.waiting and e.echo.duty is BARRED]

    def _meant(self, route: int, uplink: Data, standing: Standing) -> Entry | None:
        """The echo that a wrong uplink was most likely meant to be."""
        best, best_score = None, difference.ALIKE
        ahead = self._ahead(route, _LOOK_AHEAD)
        for entry in ahead:
            score = difference.likeness(entry.echo, uplink)
            if entry.echo.duty is not OWED and (score < difference.SAME_BUT_DAMAGED or not standing.judged):
                continue
            if score > best_score:
                best, best_score = entry, score
                if score >= _NEARLY_EQUAL:
                    break
        if best is None and standing.ban:
            due = [e for e in ahead if e.echo.duty is OWED and e.echo.not_before <= uplink.time]
            due = [e for e in due if e.ledger is standing.ledger]
            best = next((e for e in due if len(e.echo.data) == len(uplink.data)), due[0] if due else None)
        return best

    # Evidence

    def _with_table(self, entry: Entry) -> Entry:
        """Keeps the neighbours of the first faulty echoes, for the expected-against-actual table."""
        if self._tables_left:
            self._tables_left -= 1
            before = islice(reversed(self._recent), _AROUND)
            after = list(islice(self._waiting.lane(entry.echo), _AROUND))
            entry.around = [*(entry.around or ()), *before, *after]
            if len(after) < _AROUND:
                self._tables.append(entry.around)
        return entry

    def _extend_tables(self, entry: Entry) -> None:
        for table in self._tables:
            table.append(entry)
        self._tables = [table for table in self._tables if len(table) < 2 * _AROUND]

    def finish(self, time: float) -> None:
        """The capture or the UE's attachment is over: whatever still waits has not come."""
        self.suspects.now = time
        self.suspects.strays.drain()
        for entry, count in self._given_up.values():
            if count:
                self.suspects.settle_missing(self._with_table(entry), count)
        self._given_up.clear()
        for entry in sorted(self._waiting, key=lambda entry: entry.number):
            self._waiting.lane(entry.echo).popleft()
            if self._leave(entry).echo.duty is not BARRED:
                self.suspects.lose(self._with_table(entry))
        self.suspects.settle_all()


def _agrees(echo: Echo, uplink: Data) -> bool:
    """Equal, as far as the snap length lets one see."""
    if echo.cut == uplink.cut:
        return echo.data == uplink.data
    same_size = len(echo.data) + echo.cut == len(uplink.data) + uplink.cut
    return same_size and (echo.data.startswith(uplink.data) or uplink.data.startswith(echo.data))


def _first_wanted(entries: deque[Entry]) -> Entry | None:
    return next((e for e in islice(entries, 2 * _RECENT) if e.waiting and e.echo.duty is not BARRED), None)
