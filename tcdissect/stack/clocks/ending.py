"""Where the files that hold the signalling end before those that hold only user data."""

import math

from tcdissect.events import Detach, Emit, Event, Gap, Nas, RrcRelease, Sdu

_DEACTIVATED = b"\x0f\x87"
_IN_FLIGHT = 0.5
"""Seconds for which data may trail the last message."""


class Ending:
    """Passes events on, and then tells each UE that is still under test that its signalling is not shown."""

    def __init__(self, emit: Emit, time: float, path: str) -> None:
        """`time` is that of the last frame of `path`, on the clock of the merged run."""
        self._emit, self._path, self._time = emit, path, time
        self._unfinished: dict[str, int] = {}
        """The frame of the last message of each."""
        self._last_data = math.inf
        """Data that no signalling accounts for gives no event, and may lie anywhere."""

    def emit(self, event: Event) -> None:
        if type(event) is Sdu:
            self._last_data = event.time
        elif isinstance(event, Detach | RrcRelease) or (type(event) is Nas and event.data == _DEACTIVATED):
            self._unfinished.pop(event.ue, None)
        elif type(event) is Nas:
            self._unfinished[event.ue] = event.frame
        self._emit(event)

    def tell(self, start: float, duration: float) -> None:
        since = self._time - start
        why = f"{self._path} ends {duration - since:,.3f} s before the other files. Capture the signalling to the end"
        for ue, frame in self._unfinished.items() if duration > since + _IN_FLIGHT else ():
            self._emit(Gap(duration, frame, ue, True, None, None, why, since, proven=False))
            self._emit(Gap(duration, frame, ue, False, None, None, why, since, self._last_data > since + _IN_FLIGHT))
