"""How the base station's key moves on at a handover, and the cells that it may move to (TS 33.401 7.2.8)."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field, replace
from itertools import chain, islice
from typing import NamedTuple

_CELL_IDENTITIES, _TEST_CELLS = range(504), range(32)
_EARFCNS = (range(10_400), range(36_000, 46_800), range(46_800, 70_700))


@dataclass
class Cells:
    """The physical cell identities and downlink frequencies that a capture names. KeNB* depends on one of each."""

    identities: dict[int, None] = field(default_factory=dict)
    earfcns: dict[int, None] = field(default_factory=dict)
    failed_searches: int = 0
    blind_searches: int = 0
    """The slow searches that have failed in this capture: through all cells, and through all algorithms."""

    def note(self, identities: Iterable[object] = (), earfcns: Iterable[object] = ()) -> None:
        for known, values in ((self.identities, identities), (self.earfcns, earfcns)):
            for value in values:
                if isinstance(value, int) and 0 <= value < 1 << 18:
                    known.pop(value, None)
                    known[value] = None

    def likely(self, move: Move) -> list[tuple[int, int]]:
        return [(cell, earfcn) for cell in self._identities(move) for earfcn in self._earfcns(move)]

    def others(self, move: Move) -> Iterator[tuple[int, int]]:
        """Test cells mostly have low identities and round frequencies, so those come first."""
        if move.cell is None:
            yield from ((cell, earfcn) for earfcn in self._earfcns(move)[:4] for cell in _CELL_IDENTITIES)
        if move.earfcn is None:
            common, cells = [*_EARFCNS[0], *_EARFCNS[1]], self._identities(move)[:1] or [0]
            common.sort(key=lambda earfcn: (earfcn % 25 > 0, earfcn % 5 > 0))
            yield from ((cell, earfcn) for earfcn in common if not earfcn % 5 for cell in cells)
            if move.cell is None:
                yield from ((cell, earfcn) for cell in _TEST_CELLS for earfcn in common if not earfcn % 25)
            yield from ((cell, earfcn) for earfcn in chain(common, _EARFCNS[2]) for cell in cells)

    def _identities(self, move: Move) -> list[int]:
        return [move.cell] if move.cell is not None else list(islice(reversed(self.identities), 8))

    def _earfcns(self, move: Move) -> list[int]:
        return [move.earfcn] if move.earfcn is not None else list(islice(reversed(self.earfcns), 8))


class Move(NamedTuple):
    """What is known of a change of key: a handover, a re-establishment or a resumption."""

    chaining_count: int | None = None
    cell: int | None = None
    earfcn: int | None = None
    anew: bool = False
    """The key comes from KASME again."""
    selected: tuple[int, int] | None = None


@dataclass
class KeyChain:
    """The keys that follow from one initial KeNB or KgNB."""

    master: bytes | None
    next_hop: Callable[[bytes, bytes], bytes]
    star: Callable[[bytes, int, int], bytes]
    hops: list[bytes]
    """The initial key, then each NH."""
    keys: list[bytes]
    """The key in use, and the one before, to which a failed handover falls back."""
    hop: int = 0

    def bases(self, move: Move) -> Iterator[tuple[int, bytes]]:
        """The key in use for a horizontal derivation, or NH for a vertical one (TS 36.331 5.3.5.4)."""
        steps = range(8) if move.chaining_count is None else ((move.chaining_count - self.hop) % 8,)
        for hop in (self.hop + step for step in steps):
            if hop == self.hop:
                yield from ((hop, key) for key in self.keys)
            elif self.master:
                while len(self.hops) <= hop:
                    self.hops.append(self.next_hop(self.master, self.hops[-1]))
                yield hop, self.hops[hop]

    def after(self, moves: list[Move], cell: tuple[int, int]) -> KeyChain:
        """The chain after moves that nothing proves. What one leaves unsaid of its cell is taken from `cell`."""
        later = self
        for move in moves:
            hop, base = next(later.bases(move), (later.hop, later.keys[0]))
            key = self.star(base, cell[0] if move.cell is None else move.cell, move.earfcn or cell[1])
            later = replace(later, keys=[key, later.keys[0]], hop=hop)
        return later
