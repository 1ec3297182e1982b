"""Frames by the hundred, held as columns. Until it is dissected, a frame then costs only its time and its octets."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field

from tcdissect.capture.stream import Frame

Numbered = tuple[int, Frame]
"""A frame with the number that the user finds it by."""

_OCTETS, _FRAME_OVERHEAD = 256 * 1024, 256


@dataclass(slots=True)
class Batch:
    """Each column has one item for each frame. They are its number, and the parts of a `Frame`."""

    numbers: Sequence[int] = ()
    times: list[float] = field(default_factory=list)
    links: list[int] = field(default_factory=list)
    data: list[bytes] = field(default_factory=list)
    cuts: list[int] = field(default_factory=list)

    @classmethod
    def of(cls, frames: Iterable[Numbered]) -> Batch:
        numbers, rows = tuple(zip(*frames, strict=True)) or ((), ())
        return cls(numbers, *map(list, zip(*rows, strict=True)))

    @classmethod
    def counted(
        cls, first: int, times: list[float], links: list[int], data: list[bytes], cuts: dict[int, int]
    ) -> Batch:
        """Numbered from `first` on. `cuts` holds, by index, only those that the snap length cut."""
        batch = cls(range(first, first + len(times)), times, links, data, [0] * len(times))
        for index, cut in cuts.items():
            batch.cuts[index] = cut
        return batch

    def frames(self) -> Iterator[Frame]:
        return zip(self.times, self.links, self.data, self.cuts, strict=True)

    def __iter__(self) -> Iterator[Numbered]:
        return zip(self.numbers, self.frames(), strict=True)

    def __len__(self) -> int:
        return len(self.times)

    def __getitem__(self, part: slice) -> Batch:
        return Batch(self.numbers[part], self.times[part], self.links[part], self.data[part], self.cuts[part])

    def extend(self, other: Batch) -> None:
        own, more = self.numbers, other.numbers
        if isinstance(more, range) and (not own or (isinstance(own, range) and own.stop == more.start)):
            self.numbers = range(more.start - len(own), more.stop)
        else:
            self.numbers = [*own, *more]
        self.times += other.times
        self.links += other.links
        self.data += other.data
        self.cuts += other.cuts


def in_batches(frames: Iterable[Numbered]) -> Iterator[Batch]:
    """For a reader that gives its frames one by one."""
    gathered: list[Numbered] = []
    room = _OCTETS
    for entry in frames:
        gathered.append(entry)
        room -= len(entry[1][2]) + _FRAME_OVERHEAD
        if room < 0:
            yield Batch.of(gathered)
            gathered, room = [], _OCTETS
    yield Batch.of(gathered)
