"""Where nothing ties a file's clock to the others, finds out whether the verdict turns on it.

Signalling and user plane in files of their own have no message in common. If the UE looks faulty as the files stand,
and less so once the data is moved into its loop, then the clocks may be at fault and nothing is proved.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

from tcdissect.events import Emit, Event, Sdu
from tcdissect.stack.clocks.marks import Echoes, Marks

_CLOSE_COMPLETE, _OPEN = (True, b"\x0f\x81"), (False, b"\x0f\x82")
_MARGIN = 0.001
_LOOPS_TRIED = 2


class Outcome(NamedTuple):
    faults: list[tuple[str, int]]
    """The rule and the count of each failing finding."""
    matched: int
    wrong: int
    """SDUs that came back, but not as they should."""
    uplinks: int
    downlinks: int
    unread: int
    """How much stayed ciphered, or is left open."""
    start: float
    """The time from which those of its events count."""

    def beats(self, other: "Outcome") -> bool:
        """It explains all that the other does, and more."""
        if not (self.matched or self.wrong) or self.matched < other.matched or self.uplinks < other.uplinks:
            return False
        if self.matched > other.matched:
            return True
        fewer_faults = sum(count for _, count in self.faults) < sum(count for _, count in other.faults)
        return self.unread <= other.unread and (self.uplinks > other.uplinks or fewer_faults)

    @property
    def spoils_content(self) -> bool:
        """Every echo has its place, and a few have wrong octets. No clock does that."""
        return {rule for rule, _ in self.faults} == {"payload-mismatch"} and self.matched > self.wrong


Attempt = Callable[[Sequence[float], Emit], Outcome]
"""Judges the run with these offsets, and shows its events."""


class Freedom(NamedTuple):
    """Files that move together, and how far they can from where they are."""

    files: tuple[int, ...]
    least: float = -math.inf
    most: float = math.inf


def better_shift(
    files: Sequence[Marks], offsets: Sequence[float], freedoms: Sequence[Freedom], attempt: Attempt
) -> tuple[Freedom, float, Outcome] | None:
    dissected = Echoes()

    def watch(event: Event) -> None:
        if type(event) is Sdu:
            dissected.add(event.time, event.uplink, event.data)

    best = as_they_stand = attempt(offsets, watch)
    if not best.faults and best.matched and best.uplinks + best.downlinks >= sum(file.sdu_count for file in files):
        return None
    found = None
    for freedom in freedoms:
        echoes, start = Echoes(), 0.0
        for index in freedom.files:
            files[index].find_echoes(echoes, offsets[index])
        if math.isinf(echoes.start):  # They hold radio PDUs, which show their SDUs only beside the signalling.
            echoes, start = dissected, as_they_stand.start
        guesses = (
            *_into_the_loop(files, offsets, echoes, start),
            *_behind_the_cause(files, offsets, freedom.files),
            freedom.least,
            freedom.most,
        )
        for shift in dict.fromkeys(round(guess, 6) for guess in guesses if math.isfinite(guess)):
            if shift and freedom.least - _MARGIN <= shift <= freedom.most + _MARGIN:
                moved = [offset + shift * (index in freedom.files) for index, offset in enumerate(offsets)]
                if (outcome := attempt(moved, lambda event: None)).beats(best):
                    best, found = outcome, (freedom, shift, outcome)
                    if not best.faults:
                        return found
    return found


def _into_the_loop(files: Sequence[Marks], offsets: Sequence[float], echoes: Echoes, start: float) -> Iterator[float]:
    """The shifts that put the echoed data in the middle of the loops, just after a CLOSE, or just before an OPEN."""
    closes, opens = (
        sorted(
            time + offset - start for file, offset in zip(files, offsets, strict=True) for time in file.nas.get(key, ())
        )
        for key in (_CLOSE_COMPLETE, _OPEN)
    )
    if closes and opens:
        yield (closes[0] + opens[-1] - echoes.first - echoes.last) / 2
    for closed in closes[:_LOOPS_TRIED]:
        yield closed + _MARGIN - echoes.first
        yield closed + _MARGIN - echoes.start
    for opened in opens[-_LOOPS_TRIED:]:
        yield opened - _MARGIN - echoes.last


def _behind_the_cause(files: Sequence[Marks], offsets: Sequence[float], moved: tuple[int, ...]) -> Iterator[float]:
    """Where each direction has its own file: the shifts that put every SDU of one just after its like in the other."""
    apart = [
        other.sdus[sdu] + offsets[theirs] - time - offsets[mine]
        for mine in moved
        for theirs, other in enumerate(files)
        if theirs not in moved
        for sdu, time in files[mine].sdus.items()
        if sdu in other.sdus
    ]
    if apart:
        yield max(apart) + _MARGIN
        yield min(apart) - _MARGIN
