"""The recent past of one plane: what a duplicate, a forbidden echo and the table around a fault are found in."""

from collections import deque
from itertools import islice
from typing import NamedTuple

from tcdissect.check.echoes.fates import Fates
from tcdissect.check.echoes.waiting import Entry, Lane
from tcdissect.events import Data
from tcdissect.model.loop import Ban

RECENT = 128
_AROUND = 3


class Kept(NamedTuple):
    """Downlink data that must not come back. With no `entry`, no loop took it."""

    source: Data
    ban: Ban | None
    entry: Entry | None = None


class History:
    def __init__(self, fates: Fates) -> None:
        self._fates = fates
        self.matched: deque[Entry] = deque(maxlen=RECENT)
        self.matched_data: deque[bytes] = deque(maxlen=RECENT)
        """Their contents, apart, so that a search runs at the speed of C."""
        self._kept: deque[Kept] = deque(maxlen=RECENT)
        self._kept_data: deque[bytes] = deque(maxlen=RECENT)
        self.open_tables: list[list[Entry]] = []

    def keep(self, kept: Kept, content: bytes) -> None:
        if kept.entry:
            self._fates.hold(kept.entry)
        if len(self._kept) == RECENT and (oldest := self._kept[0].entry):
            self._fates.release(oldest)
        self._kept.append(kept)
        self._kept_data.append(content)

    def make_room(self, entry: Entry) -> None:
        """Call it before `entry` joins `matched`, where packets are listed."""
        self._fates.hold(entry)
        if len(self.matched) == RECENT:
            self._fates.release(self.matched[0])

    def finish(self) -> None:
        for entry in (*self.matched, *(kept.entry for kept in self._kept)):
            if entry:
                self._fates.release(entry)

    def kept_with(self, content: bytes) -> Kept | None:
        if content not in self._kept_data:
            return None
        return next(
            kept for kept, data in zip(reversed(self._kept), reversed(self._kept_data), strict=True) if data == content
        )

    def matched_with(self, content: bytes) -> Entry | None:
        if content not in self.matched_data:
            return None
        return next(entry for entry in reversed(self.matched) if entry.echo.data == content)

    def surround(self, entry: Entry, lane: Lane) -> Entry:
        """Keeps the neighbours of the first faulty echoes of a loop, for the expected-against-actual table."""
        if entry.around is None and entry.ledger.tables_left:
            entry.ledger.tables_left -= 1
            entry.around = [*islice(reversed(self.matched), _AROUND), *islice(lane, _AROUND)]
            if len(lane) < _AROUND:
                self.open_tables.append(entry.around)
        return entry

    def extend_tables(self, entry: Entry) -> None:
        for table in self.open_tables:
            table.append(entry)
        self.open_tables = [table for table in self.open_tables if len(table) < 2 * _AROUND]
