"""The echoes that have not come yet, in order on each pair of bearers, and by content."""

from collections import deque
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import chain

from tcdissect.check.ledger import Ledger
from tcdissect.check.results import BearerResult
from tcdissect.events import Data, Gap
from tcdissect.model.echo import Echo


@dataclass(slots=True, eq=False)
class Entry:
    """An echo, and what has become of it."""

    echo: Echo
    ledger: Ledger
    book: BearerResult
    number: int
    """Its place among the UE's echoes."""
    weight: int
    offset: int
    """The weight of all echoes before it."""
    outcome: str = "owed"
    waiting: bool = True
    uplink: Data | None = None
    overtaken: bool = False
    """A later echo on the same bearers has come."""
    overflow: int = 0
    """The buffer size that the UE's backlog was seen to exceed while this waited."""
    gap: Gap | None = None
    """The gap that may have swallowed it."""
    stranded_after: float | None = None
    """Seconds after it was due at which its bearer went away."""
    around: list["Entry"] | None = None


Lane = deque[Entry]


class Waiting:
    """Order matters only within a lane: echoes that share their downlink and their uplink bearer.

    An echo that comes in its turn costs one comparison. The index by content is built only when one does not.
    """

    def __init__(self) -> None:
        self.lanes: dict[int, dict[int, Lane]] = {}
        """By uplink route, then by downlink bearer."""
        self._index: dict[bytes, dict[int, Lane]] = {}
        self._indexed_through = 0
        self._index_size = 0

    def __iter__(self) -> Iterator[Entry]:
        return chain.from_iterable(self.all_lanes())

    def all_lanes(self) -> list[Lane]:
        return [lane for lanes in self.lanes.values() for lane in lanes.values()]

    def lane(self, echo: Echo) -> Lane:
        return self.lanes.setdefault(echo.route, {}).setdefault(echo.source.ebi, deque())

    def on(self, route: int) -> list[Lane]:
        return [lane for lane in self.lanes.get(route, {}).values() if lane]

    def rebuild(self, entries: list[Entry]) -> None:
        """Sorts the entries into their lanes again, after routes have changed."""
        self.lanes.clear()
        self._forget_index()
        for entry in sorted(entries, key=lambda entry: entry.number):
            self.lane(entry.echo).append(entry)

    def with_content(self, data: bytes, count: int) -> list[Lane]:
        """For each route, the waiting echoes with this content, oldest first. `count` is how many wait in all."""
        if self._index_size > 2 * count + 64:
            self._forget_index()
        fresh = []
        for lane in self.all_lanes():
            for entry in reversed(lane):
                if entry.number <= self._indexed_through:
                    break
                fresh.append(entry)
        for entry in sorted(fresh, key=lambda entry: entry.number):
            self._index.setdefault(entry.echo.data, {}).setdefault(entry.echo.route, deque()).append(entry)
            self._indexed_through = entry.number
        self._index_size += len(fresh)
        found = []
        for entries in self._index.get(data, {}).values():
            while entries and not entries[0].waiting:
                entries.popleft()
            if entries:
                found.append(entries)
        return found

    def _forget_index(self) -> None:
        self._index, self._indexed_through, self._index_size = {}, 0, 0
