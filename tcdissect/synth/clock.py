"""Simulated time, in whole microseconds since 1970, so that the same run always gives the same octets."""

import heapq
import itertools
from collections.abc import Callable
from typing import Any

MS = 1000
SECOND = 1000 * MS
START = 1_767_225_600 * SECOND
"""2026-01-01 00:00:00 UTC."""


class Clock:
    """Scripts call `wait`, and whatever was scheduled for that stretch happens in order."""

    def __init__(self, now: int = START) -> None:
        self.now = now
        self._agenda: list[tuple[int, int, Callable[..., None], tuple[Any, ...]]] = []
        self._order = itertools.count()

    def after(self, delay: int, action: Callable[..., None], *arguments: Any) -> None:
        heapq.heappush(self._agenda, (self.now + delay, next(self._order), action, arguments))

    def wait(self, duration: int) -> None:
        end = self.now + duration
        while self._agenda and self._agenda[0][0] <= end:
            self.now, _, action, arguments = heapq.heappop(self._agenda)
            action(*arguments)
        self.now = max(self.now, end)  # An action may have waited past the end.
