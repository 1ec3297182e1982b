"""What is remembered of the latest PDUs, to know one that comes again.

Each trace is packed beside the last. As objects of their own, they would take a tenth of the time of a long capture.
"""

import struct
from collections.abc import Iterator

Trace = tuple[int, float, int, bytes]
"""A PDU's number, its time, a figure such as its size or its hash, and up to `OCTETS` of its octets."""

OCTETS = 7
_LAYOUT = struct.Struct(f"qdq{OCTETS + 1}p")
_pack_into, _SIZE = _LAYOUT.pack_into, _LAYOUT.size
_UNUSED = -(2**63)


class Traces:
    """Numbers that lie `most` apart share a place, which the later one takes."""

    def __init__(self, most: int) -> None:
        self._most, self._packed = most, bytearray()

    def note(self, number: int, time: float, figure: int, octets: bytes) -> None:
        at = number % self._most * _SIZE
        try:
            _pack_into(self._packed, at, number, time, figure, octets)
        except struct.error:  # The room grows as it is needed.
            self._packed += _LAYOUT.pack(_UNUSED, 0, 0, b"") * ((at - len(self._packed)) // _SIZE + 1)
            _pack_into(self._packed, at, number, time, figure, octets)

    def in_place_of(self, number: int) -> Trace | None:
        """Whichever has the place of this number."""
        at = number % self._most * _SIZE
        trace: Trace | None = _LAYOUT.unpack_from(self._packed, at) if at < len(self._packed) else None
        return trace if trace and trace[0] != _UNUSED else None

    def of(self, number: int) -> Trace | None:
        trace = self.in_place_of(number)
        return trace if trace and trace[0] == number else None

    def __iter__(self) -> Iterator[Trace]:
        return (trace for trace in _LAYOUT.iter_unpack(bytes(self._packed)) if trace[0] != _UNUSED)

    def clear(self) -> None:
        self._packed.clear()
