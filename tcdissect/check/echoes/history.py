"""The recent past of one plane: what a duplicate, a forbidden echo and the table around a fault are found in."""

from collections import deque
from itertools import islice

from tcdissect.check.echoes.waiting import Entry, Lane
from tcdissect.events import Data
from tcdissect.model.echo import Ban

_RECENT = 128
_AROUND = 3


class History:
    def __init__(self) -> None:
        self.matched: deque[Entry] = deque(maxlen=_RECENT)
        self.matched_data: deque[bytes] = deque(maxlen=_RECENT)
        """Their contents, apart, so that a search runs at the speed of C."""
        self._kept: deque[tuple[Data, Ban | None]] = deque(maxlen=_RECENT)
        self._kept_data: deque[bytes] = deque(maxlen=_RECENT)
        self.open_tables: list[list[Entry]] = []

    def keep(self, source: Data, content: bytes, ban: Ban | None) -> None:
        """Downlink data that must not come back. With no `ban`, no loop took it."""
        self._kept.append((source, ban))
        self._kept_data.append(content)

    def kept_with(self, content: bytes) -> tuple[Data, Ban | None] | None:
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
