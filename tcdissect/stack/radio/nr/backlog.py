"""Keeps one UE's events in causal order, while something that came earlier is still in doubt.

NR RLC hands SDUs up in any order, and a split bearer has two RLCs. So the receivers never stop to look ahead. They run
on, and what they have to say queues here behind a step that is not ready, such as a hole that ARQ may yet fill.
"""

import math
from collections import deque
from collections.abc import Callable

from tcdissect import limits

Ready = Callable[[float], bool]
"""Takes the time that the capture has reached."""


class Backlog:
    def __init__(self) -> None:
        self.steps: deque[tuple[Callable[[], None], Ready | None, int]] = deque()
        self.lossy = False
        """Reports have shown that the capture lacks PDUs. So it may also lack one that started a timer."""
        self._octets = 0
        self._running = False

    def put(self, run: Callable[[], None], ready: Ready | None = None, octets: int = 0) -> None:
        """Adds a step. It runs at a `tick`, once it is ready and those before it have run."""
        self.steps.append((run, ready, octets))
        self._octets += octets

    def tick(self, now: float) -> None:
        if self._running:
            return
        steps, self._running = self.steps, True
        while steps:
            run, ready, octets = steps[0]
            if ready and not ready(now) and now < math.inf and not self._overflows:
                break
            steps.popleft()
            self._octets -= octets
            run()
        self._running = False

    def flush(self) -> None:
        """Runs every step on what is known by now."""
        self.tick(math.inf)

    @property
    def _overflows(self) -> bool:
        return len(self.steps) > limits.HELD_PDUS or self._octets > limits.HELD_OCTETS
