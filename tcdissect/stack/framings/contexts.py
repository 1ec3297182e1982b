"""The contexts of `mac-lte` or `mac-nr` that have been read. But for its timing, nearly every frame repeats one."""

import math
from collections.abc import Callable

_MOST = 4096

SharedChannel = Callable[[int, bool, int, float, bytes, int, int], None]
"""The route of CCCH, whether that is uplink, frame, time, the octets, where the PDU starts, and the octets cut off."""
Read = Callable[[int, float, bytes, int, int], None]
"""Frame, time, the octets, the octets cut off, and where the context starts."""


class KnownContexts:
    def __init__(self, shared_channel: SharedChannel, read: Read) -> None:
        """`read` takes a frame whose context is not known."""
        self._shared_channel, self._read = shared_channel, read
        self._routes: dict[bytes, tuple[int, bool]] = {}
        self._layout = (0, slice(0), slice(0), 0)
        """Where the context starts, its parts before and after the timing, and where the PDU starts."""
        self.until = math.inf
        """From this time on, each context is read again."""

    def frame(self, frame: int, time: float, data: bytes, cut: int, at: int = 0) -> None:
        """Takes a frame whose context starts at `at`, past any signature."""
        start, before, after, end = self._layout
        known, shared_channel = self._routes.get(data[before] + data[after]), self._shared_channel
        if known is not None and at == start and time < self.until:
            shared_channel(known[0], known[1], frame, time, data, end, cut)
        else:
            self._read(frame, time, data, cut, at)

    def remember(self, data: bytes, context: range, timing: range | None, route: int) -> None:
        timing = timing or range(context.stop, context.stop)
        before, after = slice(context.start, timing.start), slice(timing.stop, context.stop)
        layout = context.start, before, after, context.stop
        if layout != self._layout or len(self._routes) >= _MOST:
            self._layout, self._routes = layout, {}
        self._routes[data[before] + data[after]] = route, bool(route & 1)
