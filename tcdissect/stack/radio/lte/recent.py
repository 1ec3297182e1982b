"""The latest SDUs of one direction of a DRB. They are packed side by side, for speed, as the traces of PDUs are."""

import struct
from collections.abc import Iterator
from itertools import chain

_OCTETS, _MOST = 32, 512
START = slice(_OCTETS)
"""What is kept of an SDU, to know it again."""
_LAYOUT = struct.Struct(f"qd{_OCTETS + 1}pd")
_pack_into, _SIZE = _LAYOUT.pack_into, _LAYOUT.size
_FULL = _MOST * _SIZE

Kept = tuple[int, float, bytes, float]
"""The COUNT of an SDU, its time and its first octets, and when it was last sent."""


class Recent:
    def __init__(self) -> None:
        self._packed = bytearray()
        self._at = 0
        """Where the next goes. Once there is no more room, the oldest lies there."""

    def add(self, count: int, time: float, sdu: bytes, last_sent: float) -> None:
        at = self._at if self._at < _FULL else 0
        try:
            _pack_into(self._packed, at, count, time, sdu, last_sent)
        except struct.error:  # The room grows as it is needed.
            self._packed += _LAYOUT.pack(count, time, sdu, last_sent)
        self._at = at + _SIZE

    def __iter__(self) -> Iterator[Kept]:
        """Oldest first."""
        return chain(_LAYOUT.iter_unpack(self._packed[self._at :]), _LAYOUT.iter_unpack(self._packed[: self._at]))

    @property
    def last(self) -> Kept | None:
        return _LAYOUT.unpack_from(self._packed, self._at - _SIZE) if self._at else None

    @property
    def is_full(self) -> bool:
        return len(self._packed) == _FULL
