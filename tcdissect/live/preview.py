"""A second check of a live capture, which holds frames back for only a moment and is never finished."""

import math
from collections import deque

from tcdissect.capture.batch import Batch
from tcdissect.capture.order import Order
from tcdissect.check.judge import Judge
from tcdissect.check.outlook import Outlook
from tcdissect.check.results import Settings
from tcdissect.stack.context import Context
from tcdissect.stack.dissector import Dissector
from tcdissect.stack.keyring import Keys
from tcdissect.stack.trace import TraceReader
from tcdissect.stack.trace.line import Line

_HOLD, _HOLD_IF_DISORDERED = 0.2, 2.0
"""Seconds for which a frame is kept, in case an earlier one follows."""
_HASTE = 0.3
"""Seconds for which a hasty preview lets the radio side look ahead."""


class Preview:
    """`clock` is always the time in the room. All other times are the capture's, from its first frame."""

    def __init__(self, settings: Settings, keys: Keys, keeps_order: bool, hasty: bool = False) -> None:
        """A hole in RLC may hold up all later frames for a minute. A `hasty` preview is good only for messages."""
        judge, self._order, self._hasty = Judge(settings), Order(keeps_order), hasty
        self._context = Context(judge.handle, keys)
        self._dissector, self._trace = Dissector(self._context, self._order), TraceReader(self._context)
        self.outlook = Outlook(judge)
        self.now = 0.0
        """It has seen all that happened up to this time."""
        self._marks: deque[tuple[float, float]] = deque()
        self._held_up_since: float | None = None
        self._presumed: float | None = None
        """The radio side has stopped waiting for frames before this time, though only silence said that none come."""

    @property
    def is_sound(self) -> bool:
        """Whether it has read the frames as the check will."""
        return self._presumed is None

    @property
    def has_radio(self) -> bool:
        return any(layer.endswith(("MAC", "RLC", "PDCP")) for layer in self._context.layers)

    def held_up_for(self, clock: float) -> float:
        return 0.0 if self._held_up_since is None else clock - self._held_up_since

    def push(self, frames: Batch, lines: list[Line]) -> None:
        for line in lines:
            self._trace.take(line.number, line)
        if frames and self._presumed is not None:
            later = frames.times[0] - (self._dissector.start or 0.0) > self._presumed
            self._presumed = None if later else math.inf
        self._dissector.push(frames)

    def advance(self, clock: float, waited: float) -> None:
        """`waited` is for how long the capture has run on since its last frame."""
        dissector, marks, mark = self._dissector, self._marks, self._order.mark()
        if not marks or marks[-1][1] != mark:
            marks.append((clock, mark))
        hold = _HOLD_IF_DISORDERED if self.outlook.disordered else _HOLD
        while marks and clock - marks[0][0] >= hold:
            dissector.release(marks.popleft()[1])
        now, lookahead = max(dissector.duration, self._trace.duration), dissector.framings.lookahead
        if waited > hold:
            now += waited
            if lookahead.waits_until is not None and lookahead.waits_until <= now:
                self._presumed = max(self._presumed or 0.0, now)
                lookahead.finish(now)
        if self._hasty and self.held_up_for(clock) >= _HASTE:
            lookahead.finish()
        if lookahead.waits_until is None:
            self.now, self._held_up_since = now, None
        elif self._held_up_since is None:
            self._held_up_since = clock

    def drain(self) -> None:
        self._order.mark()
        self._dissector.release(math.inf)
        self._dissector.framings.lookahead.finish()
