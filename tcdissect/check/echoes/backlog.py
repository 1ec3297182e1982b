"""Tells data that the UE holds from data that it has dropped, to know when its loop buffer overflowed (5.4.2.1a)."""

from collections.abc import Sequence

from tcdissect.check.echoes.waiting import Entry


class Backlog:
    """Only what is held comes out later, so a backlog is known by the echoes that end it."""

    def __init__(self, matched: Sequence[bytes]) -> None:
        """`matched` follows the contents of the latest echoes that came."""
        self._matched = matched
        self.buffers = (0, 0)
        """The smallest and the largest loop buffer that this UE may have."""
        self.number = self.total = 0
        """How many echoes have been expected, and their weight."""
        self._left = self.gone = 0
        """The same, of those that wait no more."""
        self.over_small = self._over_large = 0
        """For each buffer, the last echo that waited while the UE was seen to hold more."""
        self.peak = 0

    @property
    def count(self) -> int:
        return self.number - self._left

    @property
    def held(self) -> int:
        return self.total - self.gone

    def note(self, entry: Entry) -> None:
        """This waiting echo has come."""
        (small, large), before = self.buffers, self._matched
        held = waiting = self.total - self.gone
        # Among equal payloads a loss just leaves the line longer, so only a line that shrinks shows one.
        if before and before[-1] == entry.echo.data:
            self.peak = waiting = max(self.peak, waiting)
            shown = 2 * (waiting - held + entry.weight)
            if entry.number <= self.over_small:  # The losses of an overflow move down the line.
                self.over_small = self.number
            if entry.number <= self._over_large:
                self._over_large = self.number
            if (waiting > large and shown > large) or 2 * held <= small:
                self.peak = 0
        else:
            self.peak, shown = 0, 2 * (self.total - entry.offset)
        if waiting > small and shown > small:
            self.over_small = self.number
            if waiting > large and shown > large:
                self._over_large = self.number

    def leave(self, entry: Entry) -> None:
        entry.waiting = False
        self.gone += entry.weight
        self._left += 1
        if entry.number <= self.over_small:
            entry.overflow = self.buffers[entry.number <= self._over_large]
