"""Bounds the memory of the echoes that wait. Past the budget, the oldest are no longer compared, but only counted."""

from array import array
from collections import deque
from collections.abc import Iterator
from dataclasses import dataclass

from tcdissect import limits
from tcdissect.check.echoes.backlog import Backlog
from tcdissect.check.echoes.unsettled import Unsettled
from tcdissect.check.echoes.waiting import Entry
from tcdissect.model.loop import BARRED, OPTIONAL

_BY_NAME = 200
_ENTRY_OCTETS = limits.OWED_OCTETS // limits.OWED_ECHOES


@dataclass
class Budget:
    """All UEs of a capture share it."""

    users: int = 0
    octets: int = 0

    def join(self) -> None:
        self.users += 1
        self.octets = max(2 * limits.OWED_OCTETS // (self.users + 1), limits.OWED_OCTETS // 16)

    def is_exceeded_by(self, backlog: Backlog) -> bool:
        return backlog.held + backlog.count * _ENTRY_OCTETS > self.octets


class GivenUp:
    """The owed echoes for which there was no room. After the first few, one entry stands for many."""

    def __init__(self, unsettled: Unsettled, listed: bool) -> None:
        """Where packets are `listed`, the frame and the size of each are kept."""
        self._unsettled, self._listed = unsettled, listed
        self._entries: deque[Entry] = deque()
        self._returned = 0
        """Uplinks that have been taken for the first entry."""

    def __iter__(self) -> Iterator[Entry]:
        return iter(self._entries)

    def add(self, entry: Entry) -> bool:
        """True if it keeps an entry of its own."""
        last = self._entries[-1] if len(self._entries) > _BY_NAME else None
        if entry.echo.duty is BARRED:
            return False
        if entry.echo.duty is OPTIONAL or (last and entry.repeats):
            self._unsettled.settle_missing(entry)
            return False
        if last and last.ledger is entry.ledger and not last.repeats:
            last.stands_for += 1
            if self._listed:
                last.others = last.others or array("L")
                last.others.extend((entry.echo.source.frame, len(entry.echo.source.data)))
            return False
        self._entries.append(entry)
        return True

    def may_return(self, buffer: int) -> bool:
        """Takes an uplink for the oldest, if there is one. The UE has then held more than `buffer` octets."""
        if not self._entries:
            return False
        oldest = self._entries[0]
        oldest.overflow = buffer
        self._returned += 1
        if self._returned >= oldest.stands_for:
            self._returned = 0
            self._unsettled.settle_missing(self._entries.popleft())
        return True
