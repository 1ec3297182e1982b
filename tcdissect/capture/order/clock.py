"""Notices times that cannot measure a delay: those that stand still, are made up, or count only whole seconds."""

from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

_FEWEST = 6
"""Frames that it takes to tell."""
_TICK = 1.5e-6
"""text2pcap adds a microsecond for each frame, and a time since 1970 is exact to a quarter of one."""
_FILTERED = 5e-5
"""The longest step that is left where frames were then filtered out."""
_STILL = 128
"""So many frames with one time are more than a subframe or a burst explains."""
_ADVICE = "Capture again with real time stamps, or give them to text2pcap with -t"


class Doubt(NamedTuple):
    """From `since` to `until`, in the times of the frames, no delay can be measured."""

    frame: int
    why: str
    since: float
    until: float
    order: bool = False
    """Nor is the order of the frames known."""


class ClockWatch:
    def __init__(self, doubts: list[Doubt]) -> None:
        self._doubts = doubts
        self._count = 0
        self._first = self._last = 0.0
        self._least, self._most = float("inf"), float("-inf")
        """The steps from frame to frame so far."""
        self._whole_seconds = True
        self._real = False

    def see(self, numbers: Sequence[int], times: Sequence[float], shift: float) -> None:
        """Takes the next frames of the file. `shift` is what will be added to their `times`."""
        if not self._real and self._is_made_up(numbers[0], times):
            return
        for at in range(0, len(times) - _STILL, _STILL // 2):
            if times[at] == times[at + _STILL // 2] == times[at + _STILL]:
                why = f"the clock stands still at frame {numbers[at]}. {_ADVICE}"
                if not self._doubts or self._doubts[-1].since != times[at] + shift:
                    self._doubts.append(Doubt(numbers[at], why, times[at] + shift, times[at] + shift))

    def _is_made_up(self, number: int, times: Sequence[float]) -> bool:
        """A real clock shows itself within a few frames, so this looks at a file only until it has."""
        if not self._count:
            self._first = times[0]
        steps = [b - a for a, b in pairwise([self._last, *times] if self._count else times)]
        self._count, self._last = self._count + len(times), times[-1]
        self._least, self._most = min([self._least, *steps]), max([self._most, *steps])
        self._whole_seconds = self._whole_seconds and not any(time % 1 for time in times)
        if self._count < _FEWEST:
            return False
        if self._least == self._most == 0:
            what = "every frame has the same time"
        elif max(-self._least, self._most) < _FILTERED:
            what = "the frames are microseconds apart, so their times are made up"
        elif self._most - self._least < _TICK:
            what = "the frames are evenly spaced, so their times are made up"
        elif self._whole_seconds:
            what = "the times are whole seconds"
        else:
            self._real = True
            return False
        self._doubts.append(Doubt(number, f"{what}. {_ADVICE}", self._first, self._last))
        return True
