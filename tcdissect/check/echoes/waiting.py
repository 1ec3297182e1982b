"""The echoes that have not come yet, in order on each pair of bearers, and by content."""

from array import array
from collections import deque
from collections.abc import Callable, Iterator
from itertools import chain, islice
from operator import attrgetter

from tcdissect.check.echoes.gaps import OpenGap
from tcdissect.check.echoes.ledger import Ledger
from tcdissect.check.results import BearerResult, Fate, FateGroup
from tcdissect.events import Data
from tcdissect.model.echo import Echo
from tcdissect.model.loop import BARRED, OWED


class Entry:
    """An echo, and what has become of it. Most of this stays as the class has it, which costs an entry nothing."""

    outcome: str = "owed"
    waiting: bool = True
    uplink: Data | None = None
    overtaken_by: "Entry | None" = None
    """The later echo on the same bearers that came first."""
    overflow: int = 0
    """The buffer size that the UE's backlog was seen to exceed while this waited."""
    gap: OpenGap | None = None
    """The gap that may have swallowed it."""
    around: list["Entry"] | None = None
    stands_for: int = 1
    """How many echoes it counts for, where the rest could not be kept."""
    others: "array[int] | None" = None
    """The frame and the size of each of those in turn, where packets are listed."""
    more: tuple[Data, ...] = ()
    """Further uplinks that echo it: pieces and duplicates."""
    before_close: bool = False
    """Its source was sent just before CLOSE UE TEST LOOP."""
    repeats: list["Entry"] | None = None
    """All the repetitions of its source. The first keeps the next three attributes for them all."""
    open: int = 0
    """How many of them have no fate yet."""
    counted: FateGroup | None = None
    holds: int = 1
    fate: Fate | None = None
    group: FateGroup | None = None

    def __init__(self, echo: Echo, ledger: Ledger, book: BearerResult, number: int, weight: int, offset: int) -> None:
        self.echo, self.ledger, self.book = echo, ledger, book
        self.number, self.weight, self.offset = number, weight, offset
        """Its place among the UE's echoes, what it takes of the loop buffer, and what all before it take."""


Lane = deque[Entry]
by_number, _content = attrgetter("number"), attrgetter("echo.data")
_SEARCHED = 32
"""So few echoes are searched faster than they are indexed."""


def first(entries: list[Entry], wanted: Callable[[Echo], bool]) -> Entry | None:
    return next((entry for entry in entries if wanted(entry.echo)), None)


class Waiting:
    """Order matters only within a lane: echoes that share their downlink and their uplink bearer.

    An echo that comes in its turn costs one comparison. The index by content is built only when one does not.
    """

    def __init__(self) -> None:
        self.lanes: dict[int, dict[int, Lane]] = {}
        """By uplink route, then by `Echo.lane`."""
        self._all: list[Lane] = []
        self.only_lane: dict[int, Lane] = {}
        """Of the routes that have no other."""
        self._index: dict[bytes, dict[int, Lane]] = {}
        self._indexed_through = 0
        self._index_size = 0

    def __iter__(self) -> Iterator[Entry]:
        return chain.from_iterable(self._all)

    def all_lanes(self) -> list[Lane]:
        return self._all

    def lane(self, echo: Echo) -> Lane:
        try:
            return self.lanes[echo.route][echo.lane]
        except KeyError:
            lanes = self.lanes.setdefault(echo.route, {})
        lane = lanes[echo.lane] = self.only_lane[echo.route] = deque()
        self._all = [each for of_route in self.lanes.values() for each in of_route.values()]
        if len(lanes) > 1:
            del self.only_lane[echo.route]
        return lane

    def oldest_lane(self) -> Lane:
        lanes = self.all_lanes()
        return lanes[0] if len(lanes) == 1 else min(filter(None, lanes), key=lambda lane: lane[0].number)

    def ahead(self, route: int, count: int) -> list[Entry]:
        """The first `count` echoes of each lane that may come by this route, oldest first."""
        lanes = self.lanes.get(route, {})
        entries = [entry for lane in lanes.values() for entry in islice(lane, count) if entry.echo.duty is not BARRED]
        return sorted(entries, key=by_number) if len(lanes) > 1 else entries

    def give_chance(self, time: float, due_by: float, without: set[int]) -> None:
        """The UE had room in a grant for whatever was due, on all routes but these."""
        for route, lanes in self.lanes.items():
            for lane in () if route in without else lanes.values():
                for entry in reversed(lane):
                    echo = entry.echo
                    if echo.chance < time:
                        break
                    if echo.source.time <= due_by:
                        if echo.not_before and echo.loop.due(echo) > due_by:
                            break
                        echo.chance = time

    def rebuild(self, entries: list[Entry]) -> None:
        """Sorts the entries into their lanes again, after routes have changed."""
        self.lanes.clear()
        self.only_lane.clear()
        self._all = []
        self._forget_index()
        for entry in sorted(entries, key=by_number):
            self.lane(entry.echo).append(entry)

    def with_content(self, data: bytes, waiting: int, most: int) -> list[Entry]:
        """The waiting echoes with this content, oldest first: up to `most` of each route, and none after an owed one.

        `waiting` is how many wait in all.
        """
        if waiting <= _SEARCHED and data not in map(_content, self):
            return []
        if self._index_size > 2 * waiting + 256:
            self._forget_index()
        self._update_index()
        if data not in self._index:
            return []
        found = []
        for entries in self._index[data].values():
            while entries and not entries[0].waiting:
                entries.popleft()
            for entry in islice(entries, most):
                if entry.waiting:
                    found.append(entry)
                    if entry.echo.duty is OWED:
                        break
        return sorted(found, key=by_number)

    def _update_index(self) -> None:
        fresh, through = [], self._indexed_through
        for lanes in self.lanes.values():
            for lane in lanes.values():
                for entry in reversed(lane):
                    if entry.number <= through:
                        break
                    fresh.append(entry)
        if fresh:
            fresh.sort(key=by_number)
            for entry in fresh:
                self._index.setdefault(entry.echo.data, {}).setdefault(entry.echo.route, deque()).append(entry)
            self._indexed_through = fresh[-1].number
            self._index_size += len(fresh)

    def _forget_index(self) -> None:
        self._index, self._indexed_through, self._index_size = {}, 0, 0
