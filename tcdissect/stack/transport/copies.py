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
_FEWEST_GROUPS, _MOST_GROUPS = 64, 4096
_NOTHING = Sdu(0, 0, "", False, b"")


@dataclass(slots=True)
class Doubling:
    """What the capture shows of itself."""

    chunks: int = 0
    copies: int = 0
    """The SCTP DATA chunks, each of which its TSN makes unique, and how often they were seen again."""
    passage: tuple[float, bool] = (-math.inf, False)
    """The time of the latest Linux cooked frame, and whether it was leaving the host."""
    factor: int = 1
    """How many times the capture sees every frame. 1 also where it sees only some of them again."""

    def count(self, copy: bool) -> None:
        self.chunks, self.copies = self.chunks + (not copy), self.copies + copy
        ratio = self.copies / self.chunks if self.chunks > 1 else 0.0
        self.factor = 1 + round(ratio) if abs(ratio - round(ratio)) <= 0.25 else 1


@dataclass(slots=True)
class _Group:
    """Equal packets that followed each other closely."""

    time: float
    factor: int
    lead: int
    """How many more of them were seen to leave the capturing host than to enter it."""
    size: int = 1


class Copies:
    """The latest packets of one tunnel. An `ident` is the IP identification and the GTP-U sequence number together."""

    def __init__(self, doubling: Doubling) -> None:
        self.identified = False
        """Its identification is seen to count. Then a packet whose slot in `idents` holds another one is new."""
        self.idents, self.sdus = [-1] * SLOTS, [_NOTHING] * SLOTS
        self.found = 0
        self._doubling = doubling
        self._packets = 0
        self._first: int | None = None
        self._groups: dict[bytes, _Group] = {}
        self._room = _FEWEST_GROUPS
        self._on_trust = 0
        """Copies of the first packet, taken as such before a second one could show that the identification counts."""
        self._guessed = 0
        """Copies that only the doubled signalling vouches for."""
        self._odd = False
        """Some packet came less often than the signalling does."""

    def by_ident(self, ident: int, sdu: Sdu) -> Literal["new", "copy", "either"]:
        if self._first is None:
            self._first = ident
        elif ident != self._first and not self.identified:
            self.identified, self._on_trust = True, 0
            self._guessed *= self._packets > self._guessed + 1  # Those of the first packet alone are now proved.
        slot = ident % SLOTS
        known, earlier = self.idents[slot], self.sdus[slot]
        self.idents[slot], self.sdus[slot] = ident, sdu
        if known == ident and not _alike(earlier, sdu):
            self.identified, self._first = False, ident
        if not self.identified:
            return self.by_content(ident, sdu)
        if known == ident and sdu.time - earlier.time < _SAME_IDENT:
            self.found += 1
            return "copy"
        return "new"

    def by_content(self, ident: int, sdu: Sdu) -> Literal["new", "copy", "either"]:
        """Also for an `ident` of 0 among others that count: a sender may number only what can be fragmented."""
        self._packets += 1
        group = self._groups.get(sdu.data)
        seen, leaves = self._doubling.passage
        way = 0 if seen != sdu.time else 1 if leaves else -1
        if group is None or sdu.time - group.time > SAME_FRAME:
            if group:
                self._odd |= bool(group.size % group.factor)
            elif len(self._groups) >= self._room:
                self._forget(sdu.time - SAME_FRAME if self._room < _MOST_GROUPS else math.inf)
            self._groups[sdu.data] = _Group(sdu.time, self._doubling.factor, way)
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

    def _forget(self, before: float) -> None:
        groups = self._groups
        if self._doubling.copies:
            self._odd |= any(group.size % group.factor for group in groups.values() if group.time < before)
        self._groups = {data: group for data, group in groups.items() if group.time >= before}
        self._room = _FEWEST_GROUPS + 2 * len(self._groups)

    def doubtful(self, others_doubled: bool) -> int:
        """Gives, once, how many packets were taken for copies on evidence that did not hold to the end."""
        self._forget(math.inf)
        count = self._on_trust + (self._guessed if self._odd or not others_doubled else 0)
        self._on_trust = self._guessed = 0
        return count


def _alike(one: Sdu, other: Sdu) -> bool:
    """Two taps may have different snap lengths."""
    same_size = len(one.data) + one.cut == len(other.data) + other.cut
    return same_size and (one.data.startswith(other.data) or other.data.startswith(one.data))
