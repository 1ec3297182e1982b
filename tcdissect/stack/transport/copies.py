"""Tells a frame that was captured twice from an SDU that was sent twice.

Equal packets are copies only on evidence: an IP identification that is seen to count, signalling that the capture
multiplies, or a packet that is seen to enter the capturing host and to leave it again. An identification that is
constant, 0 or absent proves nothing (RFC 6864 4.1). Nor do copies in the opposite tunnel: a mirror port may double one
direction alone.
"""

import math
from dataclasses import dataclass
from typing import Literal

from tcdissect.events import Sdu

SAME_FRAME = 0.02
"""Seconds within which a capture sees one frame again. No retransmission is as quick."""
SLOTS = 127
_SAME_IDENT = 2.0
_AT_ONCE, _MOST_AT_ONCE = 0.001, 4
_MOST_GROUPS = 4096
_NOTHING = (-1, Sdu(0, 0, "", False, b""))


@dataclass(slots=True)
class Doubling:
    """What the capture shows of itself."""

    chunks: int = 0
    copies: int = 0
    """The SCTP DATA chunks, each of which its TSN makes unique, and how often they were seen again."""
    passage: tuple[float, bool] = (-math.inf, False)
    """The time of the latest Linux cooked frame, and whether it was leaving the host."""

    def factor(self) -> int:
        """How many times the capture sees every frame. 1 also where it sees only some of them again."""
        ratio = self.copies / self.chunks if self.chunks > 1 else 0.0
        return 1 + round(ratio) if abs(ratio - round(ratio)) <= 0.25 else 1


@dataclass(slots=True)
class _Group:
    """Equal packets that followed each other closely."""

    time: float
    factor: int
    size: int = 1
    lead: int = 0
    """How many more of them were seen to leave the capturing host than to enter it."""


class Copies:
    """The latest packets of one tunnel. An `ident` is the IP identification and the GTP-U sequence number together."""

    def __init__(self, doubling: Doubling) -> None:
        self.identified = False
        """Its identification is seen to count. Then a packet whose slot in `recent` holds another one is new."""
        self.recent = [_NOTHING] * SLOTS
        self.found = 0
        self._doubling = doubling
        self._packets = 0
        self._first: int | None = None
        self._groups: dict[bytes, _Group] = {}
        self._on_trust = 0
        """Copies of the first packet, taken as such before a second one could show that the identification counts."""
        self._guessed = 0
        """Copies that only the doubled signalling vouches for."""
        self._odd = False
        """Some packet came less often than the signalling does."""

    def classify(self, ident: int, sdu: Sdu) -> Literal["new", "copy", "either"]:
        if not ident:  # A sender may number only the packets that can be fragmented.
            return self._by_content(ident, sdu)
        if self._first is None:
            self._first = ident
        elif ident != self._first and not self.identified:
            self.identified, self._on_trust = True, 0
            self._guessed *= self._packets > self._guessed + 1  # Those of the first packet alone are now proved.
        known, earlier = self.recent[ident % SLOTS]
        self.recent[ident % SLOTS] = (ident, sdu)
        if known == ident and earlier.data != sdu.data:
            self.identified, self._first = False, ident
        if not self.identified:
            return self._by_content(ident, sdu)
        if known == ident and sdu.time - earlier.time < _SAME_IDENT:
            self.found += 1
            return "copy"
        return "new"

    def _by_content(self, ident: int, sdu: Sdu) -> Literal["new", "copy", "either"]:
        self._packets += 1
        group = self._groups.get(sdu.data)
        seen, leaves = self._doubling.passage
        way = 0 if seen != sdu.time else 1 if leaves else -1
        if group is None or sdu.time - group.time > SAME_FRAME:
            if group or len(self._groups) >= _MOST_GROUPS or (self._groups and self._oldest_is_over(sdu.time)):
                self._forget(sdu.data if group else next(iter(self._groups)))
            self._groups[sdu.data] = _Group(sdu.time, self._doubling.factor(), lead=way)
            return "new"
        at_once, forwarded = sdu.time - group.time < _AT_ONCE, way * group.lead < 0
        group.time, group.size, group.lead = sdu.time, group.size + 1, group.lead + way
        if (group.size - 1) % group.factor:
            self._guessed += 1
        elif group.factor == 1 and forwarded:
            pass
        elif group.factor == 1 and ident and at_once and self._packets == group.size <= _MOST_AT_ONCE:
            self._on_trust += 1
        else:
            return "either"
        self.found += 1
        return "copy"

    def _oldest_is_over(self, time: float) -> bool:
        return time - next(iter(self._groups.values())).time > SAME_FRAME

    def _forget(self, data: bytes) -> None:
        group = self._groups.pop(data)
        self._odd |= bool(group.size % group.factor)

    def doubtful(self, others_doubled: bool) -> int:
        """Gives, once, how many packets were taken for copies on evidence that did not hold to the end."""
        for data in list(self._groups):
            self._forget(data)
        count = self._on_trust + (self._guessed if self._odd or not others_doubled else 0)
        self._on_trust = self._guessed = 0
        return count
