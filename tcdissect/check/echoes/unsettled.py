"""What looks like a fault waits here for a while, because what comes next may explain it.

A skipped echo may yet come, out of order. A wrong uplink may be the UE's own packet, with the real echo behind it.
A gap may be found only later. Settling late is what makes one fault give one finding.
"""

from collections import deque
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from itertools import islice
from typing import Generic, NamedTuple, TypeVar

from tcdissect.check.echoes import difference
from tcdissect.check.echoes.faults import Faults
from tcdissect.check.echoes.gaps import Gaps, OpenGap
from tcdissect.check.echoes.ledger import Ledger, sample_latency
from tcdissect.check.echoes.waiting import Entry
from tcdissect.check.results import Pair
from tcdissect.events import ANY_BEARER, Data, Gap
from tcdissect.model.echo import OPTIONAL, OWED, Ban, route_of
from tcdissect.model.mode_b import ModeB
from tcdissect.model.outputs import Unspecified

_MOST_SKIPPED, _MOST_SKIPPED_OCTETS = 4096, 256 * 1024
_MOST_STRAYS, _MOST_STRAY_OCTETS = 512, 128 * 1024
_MOST_PARDONED = 64
_Item = TypeVar("_Item")


class Permission(NamedTuple):
    """How an uplink that is no owed echo stands when it arrives."""

    ban: Ban | None
    """Why the UE may not send data of its own, if it may not."""
    judged: bool
    """The UE's state is known well enough to find fault with an echo."""
    ledger: Ledger | None


@dataclass(slots=True, eq=False)
class Stray:
    """An uplink that is not the echo that was due."""

    uplink: Data
    permission: Permission
    instead_of: Entry | None = None
    repeats: Entry | None = None
    barred: tuple[Data, Ban] | None = None


class _Pool(Generic[_Item]):
    """Items in order of arrival, to be found by content. The oldest are let go when it is full."""

    def __init__(self, most: int, most_octets: int, let_go: Callable[[_Item], None]) -> None:
        self._items: dict[_Item, bytes] = {}
        self._order: deque[_Item] = deque()
        self._by_content: dict[bytes, deque[_Item]] = {}
        self._octets, self._most, self._most_octets, self._let_go = 0, most, most_octets, let_go

    def __iter__(self) -> Iterator[_Item]:
        return iter(list(self._items))

    def __contains__(self, item: _Item) -> bool:
        return item in self._items

    def add(self, item: _Item, content: bytes) -> None:
        self._items[item] = content
        self._order.append(item)
        self._by_content.setdefault(content, deque()).append(item)
        self._octets += len(content)
        while len(self._order) > self._most or self._octets > self._most_octets:
            self._release_oldest()

    def find(self, content: bytes) -> deque[_Item] | tuple[()]:
        return self._by_content.get(content, ())

    def latest(self, count: int) -> list[_Item]:
        return list(islice(reversed(self._items), count))[::-1]

    def remove(self, item: _Item) -> None:
        content = self._items.pop(item)
        self._octets -= len(content)
        alike = self._by_content[content]
        alike.remove(item)
        if not alike:
            del self._by_content[content]

    def drain(self) -> None:
        while self._order:
            self._release_oldest()

    def _release_oldest(self) -> None:
        item = self._order.popleft()
        if item in self._items:
            self.remove(item)
            self._let_go(item)


class Unsettled:
    def __init__(
        self, faults: Faults, timeout: float, buffer: Callable[[str], int], on_pair: Callable[[Pair], None] | None
    ) -> None:
        """`buffer` gives the size of the UE's loop buffer in a mode."""
        self._faults = faults
        self._timeout = timeout
        self._buffer = buffer
        self._on_pair = on_pair
        self.skipped: _Pool[Entry] = _Pool(_MOST_SKIPPED, _MOST_SKIPPED_OCTETS, self.settle_missing)
        self.strays: _Pool[Stray] = _Pool(_MOST_STRAYS, _MOST_STRAY_OCTETS, self._settle_stray)
        self.lost_uplinks = Gaps()
        self.lost_downlinks = Gaps()
        self._pardoned: deque[tuple[Stray, OpenGap]] = deque(maxlen=_MOST_PARDONED)
        """Strays that look like a spoilt or repeated echo, and were put down to a gap all the same."""
        self.reordered: Ledger | None = None
        """The last loop with echoes out of order. There, a gap after an echo's turn may still have taken it."""
        self.now = 0.0
        self.detached_at: float | None = None

    def lose(self, entry: Entry) -> None:
        """An echo has not come in its turn."""
        echo = entry.echo
        if self.lost_uplinks.open and not entry.echo.also:  # With a choice of bearers it may well still come.
            self._excuse(entry)
        self.skipped.add(entry, echo.data)

    def _excuse(self, entry: Entry) -> None:
        echo = entry.echo
        if echo.duty is OWED and not entry.gap:
            open_gap = self.lost_uplinks.take(echo.route, max(echo.source.time, echo.not_before), echo.data)
            entry.gap = open_gap.gap if open_gap else None

    def found_late(self, gap: Gap) -> None:
        """This uplink gap may have come to light only after the echo that it swallowed was skipped."""
        for entry in self.skipped:
            first = entry.overtaken_by.uplink if entry.overtaken_by else None
            if first and entry.echo.source.time <= gap.time <= first.time:
                self._excuse(entry)

    def suspect(self, stray: Stray) -> None:
        self.strays.add(stray, stray.instead_of.echo.data if stray.instead_of else stray.uplink.data)

    def forgive(self, since: float) -> None:
        for entry in self.skipped:
            if entry.echo.source.time >= since:
                entry.echo.waive()
        for stray in self.strays:
            if stray.uplink.time >= since:
                self.strays.remove(stray)

    def settle_missing(self, entry: Entry, count: int = 1) -> None:
        echo, faults = entry.echo, self._faults
        if echo.also or entry.ledger is self.reordered:
            self._excuse(entry)
        if echo.duty is not OWED and not (entry.gap and echo.duty is OPTIONAL):
            entry.outcome = "not owed"
            return
        if entry.stranded and not entry.overtaken_by:
            faults.stranded(entry, count)
            return
        entry.book.expected += count
        proof = self._proof(entry)
        if entry.gap and (proof or entry.gap.proven or echo.duty is OPTIONAL):
            entry.outcome = entry.gap.rule
            entry.ledger.lost += count
            faults.gap(entry.gap, entry.ledger, echo.source.frame)
        elif why := echo.loop.excuse(echo) or self._overflow(entry):
            entry.ledger.lost += count
            faults.unspecified(entry, why, count)
        elif proof:
            entry.ledger.lost += count
            faults.missing(entry, proof, count)
        else:
            faults.still_owed(entry, self._timeout, count)

    def _proof(self, entry: Entry) -> str | None:
        echo = entry.echo
        due = echo.loop.due(echo)
        if entry.overtaken_by and (not echo.also or sum(bool(b.uplink) for b in entry.ledger.by_route.values()) < 2):
            return "a later one did"
        if self.detached_at is not None and self.detached_at >= due:
            return "the UE has since detached"
        if self.now >= echo.loop.overdue_at(echo, self._timeout):
            return f"the capture runs on for {self.now - due:.1f} s"
        return None

    def _overflow(self, entry: Entry) -> Unspecified | None:
        loop = entry.echo.loop
        held = max(entry.overflow + 1, loop.buffered if isinstance(loop, ModeB) and entry.echo.not_before else 0)
        if held <= 1 or held <= (size := self._buffer(loop.mode)):
            return None
        clause = "5.4.2.1a" if loop.mode in "AB" else "5.4.2.1b"
        return Unspecified(f"more than the minimum loop buffer of {size} octets was held at once", clause)

    def _settle_stray(self, stray: Stray) -> None:
        ban, known = stray.permission.ban, stray.instead_of or stray.barred or stray.repeats
        if not (known or ban) or (self.lost_downlinks.open and self._explained_by_gap(stray)):
            return
        if self._pardoned and ban and not ban.mild and not known:
            stray = self._likelier_fault(stray)
        uplink, (ban, _, ledger), entry = stray.uplink, stray.permission, stray.instead_of
        if entry:
            book, source = entry.book, entry.echo.source
            book.expected += 1
            self._faults.spoilt(entry, uplink)
            if not book.expected % book.latency_step:
                sample_latency(book, source.time, uplink.time - source.time)
            if self._on_pair:
                self._on_pair(Pair(source.frame, uplink.frame, uplink.time - source.time))
        elif stray.barred:
            self._faults.unexpected(uplink, stray.barred[1], ledger, stray.barred[0])
        elif stray.repeats:
            self._faults.duplicate(uplink, stray.repeats)
        elif ban:
            self._faults.unexpected(uplink, ban, ledger, None)

    def _explained_by_gap(self, stray: Stray) -> bool:
        """It may be the right echo of downlink data that the capture lacks."""
        uplink, entry = stray.uplink, stray.instead_of
        unproven_on: tuple[int, ...] | None = None
        if entry and entry.echo.data == uplink.data and entry.echo.loop.mode != "A":
            return False  # The TFTs would send a lost packet of the same content the same way.
        spoilt = entry and difference.likeness(entry.echo, uplink) >= difference.SAME_BUT_DAMAGED
        if stray.barred or spoilt:
            unproven_on = ()  # It is plain which downlink it belongs to.
        elif stray.repeats:
            unproven_on = (stray.repeats.echo.source.ebi, ANY_BEARER)
        open_gap = self.lost_downlinks.take(route_of(uplink), uplink.time, uplink.data, unproven_on)
        if open_gap is None:
            return False
        self._faults.gap(open_gap.gap, open_gap.ledger, uplink.frame)
        if spoilt or (stray.repeats and not entry):
            self._pardoned.append((stray, open_gap))
        if entry:
            entry.uplink = None
            self.lose(entry)
        return True

    def _likelier_fault(self, stray: Stray) -> Stray:
        """A gap cannot explain both this stray and one before it. The fault is the one that resembles an echo."""
        uplink = stray.uplink
        for earlier, open_gap in self._pardoned:
            entry = earlier.instead_of
            still_open = entry is None or (entry in self.skipped and not entry.gap)
            if still_open and open_gap.covers(route_of(uplink), uplink.time, uplink.data):
                self._pardoned.remove((earlier, open_gap))
                self._faults.gap(open_gap.gap, open_gap.ledger, uplink.frame)
                if entry:
                    self.skipped.remove(entry)
                    entry.uplink = earlier.uplink
                return earlier
        return stray
