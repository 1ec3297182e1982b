"""Puts IP fragments together (RFC 791 3.2, RFC 8200 4.5), and says which datagrams stay incomplete."""

from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import NamedTuple

from tcdissect import limits
from tcdissect.stack.context import Context

_LIFETIME = 2.0
"""Seconds. A sender writes the fragments of a datagram one after another, and a gap should be known early."""


class Key(NamedTuple):
    source: bytes
    destination: bytes
    protocol: int
    ident: int


@dataclass
class Datagram:
    time: float
    frame: int
    parts: dict[int, bytes] = field(default_factory=dict)
    again: Counter[int] = field(default_factory=Counter)
    """By offset, how often a fragment has come again, beyond the times that the whole has been handed up."""
    size: int | None = None
    cut: bool = False
    on_lost: Callable[[], None] | None = None
    """Tells the layer above, where the first fragment has shown whose it is."""


class Fragments:
    def __init__(self, context: Context, on_lost: Callable[[Key, Datagram], None]) -> None:
        self._context = context
        self._on_lost = on_lost
        self._open: dict[Key, Datagram] = {}
        self._whole: dict[Key, Datagram] = {}

    def add(
        self,
        frame: int,
        time: float,
        key: Key,
        offset: int,
        more: bool,
        part: bytes,
        size: int,
        on_lost: Callable[[], None] | None,
    ) -> tuple[bytes, int] | None:
        """If this completes a datagram, gives its octets and its size, which is more where the snap length cut it.

        One of which every fragment comes again is given again. The layer above tells whether that is a copy.
        """
        whole = self._whole.get(key)
        if whole and whole.parts.get(offset) == part and time - whole.time < 1 and key not in self._open:
            whole.again[offset] += 1
            if len(whole.again) < len(whole.parts):
                self._context.ignore("IP fragment that came twice")
                return None
            whole.again -= Counter(whole.parts.keys())
            whole.time = time
            return _joined(whole.parts), whole.size or 0
        self.expire(time)
        if key in self._open and self._open[key].parts.get(offset, part) != part:  # The identification is used again.
            self._abandon(key)
        datagram = self._open.setdefault(key, Datagram(time, frame))
        if offset in datagram.parts:
            datagram.again[offset] += 1
        datagram.parts[offset], datagram.on_lost = part, on_lost or datagram.on_lost
        if not more:
            datagram.size = offset + size
        datagram.cut |= len(part) < size
        if sum(map(len, datagram.parts.values())) > 2 * 0xFFFF or len(datagram.parts) > 256:
            self._abandon(key)
        elif datagram.size is not None:
            data = _joined(datagram.parts)
            if len(data) >= datagram.size or (datagram.cut and data):
                self._whole[key] = self._open.pop(key)
                if len(self._whole) > 64:
                    del self._whole[next(iter(self._whole))]
                return data, datagram.size
        return None

    def expire(self, time: float) -> None:
        """Gives up the datagrams that can no longer be completed at this time."""
        while self._open and (
            len(self._open) >= limits.OPEN_FRAGMENTS or time - next(iter(self._open.values())).time > _LIFETIME
        ):
            self._abandon(next(iter(self._open)))

    def _abandon(self, key: Key) -> None:
        datagram = self._open.pop(key)
        self._context.skip(datagram.frame, datagram.time, "IP fragments that never made a whole datagram")
        self._on_lost(key, datagram)


def _joined(parts: dict[int, bytes]) -> bytes:
    """The fragments from the first up to the first hole."""
    data = b""
    for offset in sorted(parts):
        if offset > len(data):
            break
        data += parts[offset][len(data) - offset :]
    return data
