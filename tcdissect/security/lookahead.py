"""Keystreams for SNOW 3G and ZUC, made ahead of the packets that will need them.

A keystream depends only on key, COUNT, bearer and direction, and numpy makes thousands for the price of a few dozen
made with Python ints. So all the bearers that use one cipher share a `Pool`, whose every batch gives each busy bearer
its next COUNTs. The pool decides only how fast a packet is ciphered: one that it did not foresee is ciphered alone.
"""

import struct
import threading
from collections import deque
from collections.abc import Mapping
from functools import cache
from itertools import islice
from typing import NamedTuple
from weakref import WeakKeyDictionary

from tcdissect.security.words import WORD, StreamCipher, apply_keystream

MAX_OCTETS = 10 << 20
"""The keystream that a pool holds, however many bearers share it."""

_MAX_KEYSTREAMS = 8192
_GROWTH = 16  # The keystreams held for each packet that the pool remembers, so that a short run makes few.
_HALF_LIFE = 8192  # In packets: how fast the pool forgets a bearer's traffic.
_LATEST_WEIGHT = 0.25  # The part of the pool shared by traffic since the last batch, which lets a newcomer in at once.
_SIZES_KEPT = 1024
_OUTLIERS = 1 / 256  # The share of packets that may be too long for a batch, so that a rare giant does not widen all.
_TILE_WORDS = 32  # Words are made across the packets but stored along each, and change order this many at a time.

# Costs, counted in the octets that Python ints cipher in the same time.
_START_COST = 132  # The 33 clocks before a cipher's first word.
_IMPORT_COST = 60_000  # Importing numpy.
_BATCH_COST = 12  # In packets of the batch's width: the part of its cost that does not depend on its size.
_DEPTH_THAT_PAYS = 24  # A window that held this many keystreams, and was used to its end, has earned the next batch.


class _Window(NamedTuple):
    """The keystreams of `depth` COUNTs from `first`, `width` octets of each."""

    first: int
    depth: int
    width: int
    octets: bytearray

    def part(self, first: int, max_depth: int, width: int) -> "_Window":
        """A window of that width that starts at `first`, with as much as this one can give it."""
        skipped = first - self.first
        depth = min(max_depth, self.depth - skipped) if 0 <= skipped < self.depth and width == self.width else 0
        return _Window(first, depth, width, self.octets[skipped * width : (skipped + depth) * width])


class Bearer:
    """One key, bearer and direction, and the keystreams that are ready for it."""

    def __init__(self, pool: "Pool", key: bytes, bearer_and_direction: int) -> None:
        self._pool = pool
        self._note_size = pool.sizes.append
        self.key = key
        self.bearer_and_direction = bearer_and_direction
        self.window = _Window(0, 0, 0, bytearray())
        self.last_count = 0
        self.packets = 0  # Since the last batch.

    def apply(self, count: int, data: bytes) -> bytes:
        """Cipher or decipher one packet."""
        size = len(data)
        self._note_size(size)
        self.last_count = count
        self.packets += 1
        first, depth, width, octets = self.window
        if not (0 <= count - first < depth and size <= width):
            del octets  # Let the old window go before a new one is made.
            first, depth, width, octets = self._pool.missed(self, size)
            if not (0 <= count - first < depth and size <= width):
                return apply_keystream(self._pool.cipher, self.key, count, self.bearer_and_direction, data)
        start = (count - first) * width
        return (int.from_bytes(data) ^ int.from_bytes(octets[start : start + size])).to_bytes(size)

    def jumped(self) -> bool:
        """Whether COUNT is not where steady traffic would have taken it since the last batch."""
        return not 0 <= self.last_count - self.window.first <= self.window.depth + 2 * self.packets


class Pool:
    """Decides when a batch is worth making, and shares its memory among the bearers by their traffic."""

    def __init__(self, cipher: StreamCipher) -> None:
        self.cipher = cipher
        self.sizes: deque[int] = deque(maxlen=_SIZES_KEPT)
        self._traffic: WeakKeyDictionary[Bearer, float] = WeakKeyDictionary()  # Packets, the older counting less.
        self._lock = threading.Lock()
        self._width = 0
        self._allowance = _IMPORT_COST  # What ciphering packets alone may still cost before a batch is made.

    def missed(self, bearer: Bearer, size: int) -> _Window:
        """The window for a bearer whose packet had no keystream ready: a new one if a batch is due.

        One is due when a deep window is used up, or when the packets ciphered alone have cost as much
        as a batch. Traffic that no batch can foresee therefore costs a small multiple of ciphering it alone.
        """
        with self._lock:
            self._traffic.setdefault(bearer, 0)
            self._allowance -= _START_COST + size
            used_up = _DEPTH_THAT_PAYS <= bearer.window.depth == bearer.last_count - bearer.window.first
            if self._allowance < 0 or used_up:
                self._refill()
            return bearer.window

    def _refill(self) -> None:
        self._adapt_width()
        self._allowance = _BATCH_COST * (_START_COST + self._width)
        depths = self._depths()
        for bearer, depth in depths.items():  # Free all that is spent before taking more.
            bearer.window = bearer.window.part(bearer.last_count, depth, self._width)
            bearer.packets = 0
            if not depth and self._traffic[bearer] < 1:
                del self._traffic[bearer]
        if missing := {
            bearer: depth - bearer.window.depth for bearer, depth in depths.items() if depth > bearer.window.depth
        }:
            _extend_windows(self.cipher, missing, self._width)

    def _adapt_width(self) -> None:
        """Cover nearly all recent packets. A change voids every window, so a small saving does not cause one."""
        sizes = sorted(self.sizes.copy(), reverse=True)
        needed = (sizes[int(len(sizes) * _OUTLIERS)] // 32 + 1) * 32
        if not needed <= self._width < 2 * needed:
            self._width = needed

    def _depths(self) -> dict[Bearer, int]:
        """How many keystreams each bearer is to hold."""
        latest = {bearer: bearer.packets for bearer in self._traffic}
        fading = 0.5 ** (sum(latest.values()) / _HALF_LIFE)
        for bearer, packets in latest.items():
            self._traffic[bearer] = packets + (0 if bearer.jumped() else fading * self._traffic[bearer])
        room = min(_MAX_KEYSTREAMS, MAX_OCTETS // self._width, _GROWTH * sum(self._traffic.values()))

        # By square roots, so that one busy bearer does not leave many quiet ones with too little to be of use.
        steady = _shares({bearer: self._traffic[bearer] ** 0.5 for bearer in latest}, room * (1 - _LATEST_WEIGHT))
        extra = _shares(latest, room * _LATEST_WEIGHT)
        return {bearer: int(steady[bearer] + extra[bearer]) for bearer in latest}


def _shares(weights: Mapping[Bearer, float], whole: float) -> dict[Bearer, float]:
    total = sum(weights.values()) or 1
    return {bearer: whole * weight / total for bearer, weight in weights.items()}


@cache
def shared_pool(cipher: StreamCipher) -> Pool:
    """The process's pool for a cipher. It holds no key and no keystream once its bearers are gone."""
    return Pool(cipher)


def _extend_windows(cipher: StreamCipher, missing: Mapping[Bearer, int], width: int) -> None:
    """Make one batch: add the given number of keystreams to each bearer's window, each in a lane of its own."""
    import numpy as np

    inputs, counts, targets, windows = [], [], [], []
    for bearer, more in missing.items():
        first, depth, _, ready = bearer.window
        octets = bytearray((depth + more) * width)
        octets[: len(ready)] = ready
        bearer.window = _Window(first, depth, width, octets)  # It shows the new keystreams only once they are whole.
        windows.append(_Window(first, depth + more, width, octets))
        inputs.append((*struct.unpack(">4I", bearer.key), bearer.bearer_and_direction))
        counts.append(np.arange(more, dtype=np.uint32) + np.uint32((first + depth) & WORD))
        targets.append(np.frombuffer(octets, ">u4").reshape(depth + more, -1)[depth:])
    *key, bearer_and_direction = np.array(inputs, np.uint32).T.repeat(list(missing.values()), axis=1)
    words = cipher.keystream(key, np.concatenate(counts), bearer_and_direction)

    for column in range(0, width // 4, _TILE_WORDS):
        tile = np.array(list(islice(words, min(_TILE_WORDS, width // 4 - column))), ">u4").T
        lane = 0
        for target in targets:
            target[:, column : column + _TILE_WORDS] = tile[lane : lane + len(target)]
            lane += len(target)
    for bearer, window in zip(missing, windows, strict=True):
        bearer.window = window
