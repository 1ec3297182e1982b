"""A set of numbers that mostly come in runs. With 18-bit sequence numbers, one run may be very long."""

from bisect import bisect_left, bisect_right
from collections.abc import Iterator


class Ranges:
    __slots__ = ("_edges",)

    def __init__(self, start: int = 0, end: int = 0) -> None:
        self._edges = [start, end] if start < end else []
        """The start and the end of each run, ascending. An end is not in its run."""

    def __bool__(self) -> bool:
        return bool(self._edges)

    def __len__(self) -> int:
        return sum(self._edges[1::2]) - sum(self._edges[::2])

    def __contains__(self, number: int) -> bool:
        return bool(bisect_right(self._edges, number) & 1)

    def __iter__(self) -> Iterator[tuple[int, int]]:
        return zip(self._edges[::2], self._edges[1::2], strict=True)

    def first(self, default: int) -> int:
        return self._edges[0] if self._edges else default

    def add(self, start: int, end: int) -> None:
        self._set(start, end, 0)

    def remove(self, start: int, end: int) -> None:
        self._set(start, end, 1)

    def remove_below(self, end: int) -> None:
        self._set(self.first(end), end, 1)

    def within(self, start: int, end: int) -> "Ranges":
        part, low, high = Ranges(), bisect_right(self._edges, start), bisect_left(self._edges, end)
        if start < end:
            part._edges = [start] * (low & 1) + self._edges[low:high] + [end] * (high & 1)
        return part

    def without(self, other: "Ranges") -> "Ranges":
        rest = Ranges()
        rest._edges = self._edges.copy()
        for start, end in other:
            rest.remove(start, end)
        return rest

    def _set(self, start: int, end: int, inside: int) -> None:
        """An edge is kept at each end where the set's state beside it is `inside`."""
        if start < end:
            low, high = bisect_left(self._edges, start), bisect_right(self._edges, end)
            self._edges[low:high] = [start] * (low & 1 == inside) + [end] * (high & 1 == inside)
