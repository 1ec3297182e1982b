"""How far apart the clocks of two files are, by the messages that both hold or by causes and their effects."""

import math
from bisect import bisect_right
from collections import defaultdict
from collections.abc import Hashable, Iterable
from typing import NamedTuple

from tcdissect.stack.clocks.marks import Marks

_CLOSE_ENOUGH = 0.002
"""Seconds by which two clocks may differ and be left alone."""
_IN_FLIGHT = 0.25
"""Seconds by which the delays of two messages between the same two taps may differ."""
_FEWEST, _MOST_ALIKE = 3, 8


class Tie(NamedTuple):
    """What must be added to the times of the second file lies between `least` and `most`."""

    least: float
    most: float
    evidence: str
    by_causes: bool = False
    """Then the true offset may lie anywhere between the two. Otherwise they are the delays each way."""

    @property
    def offset(self) -> float:
        if self.least - _CLOSE_ENOUGH <= 0 <= self.most + _CLOSE_ENOUGH:
            return 0.0
        if math.isinf(self.least) or math.isinf(self.most):
            return min(self.least, self.most, key=abs)
        return (self.least + self.most) / 2

    @property
    def contradictory(self) -> bool:
        """No one offset fits: a clock steps or drifts."""
        return self.least > self.most + _CLOSE_ENOUGH


def tie(first: Marks, second: Marks) -> Tie | None:
    return _by_packets(first, second) or _by_acknowledgements(first, second) or _by_nas(first, second)


def _by_packets(first: Marks, second: Marks) -> Tie | None:
    common = first.packets.keys() & second.packets.keys()
    if len({number for _, number, _ in common}) < _FEWEST:  # A retransmission, or an identification that is constant.
        return None
    return _between(((key[0], first.packets[key] - second.packets[key]) for key in common), "packets")


def _by_acknowledgements(first: Marks, second: Marks) -> Tie | None:
    if not (first.one_way and second.one_way):  # Else equal numbers are those of another association.
        return None
    later, earlier = _too_early(first, second), _too_early(second, first)
    if len(later) + len(earlier) < _FEWEST:
        return None
    evidence = f"{len(later) + len(earlier):,} SCTP chunks and their acknowledgements"
    return Tie(max(later, default=-math.inf), -max(earlier, default=-math.inf), evidence, by_causes=True)


def _too_early(sender: Marks, receiver: Marks) -> list[float]:
    """By how much each acknowledgement in one file comes before its chunk, which only the other holds."""
    return [
        sender.sent[key][0] - time
        for key, (time, tag) in receiver.acknowledged.items()
        if key in sender.sent and sender.sent[key][1] != tag and sender.acknowledged.get(key, (0, None))[1] != tag
    ]


def _by_nas(first: Marks, second: Marks) -> Tie | None:
    """A message may come many times. The offset is the one on which most pairs agree."""
    common = first.nas.keys() & second.nas.keys()
    pairs = sorted(
        (mine - theirs, key[0])
        for key in common
        for mine in first.nas[key][:_MOST_ALIKE]
        for theirs in second.nas[key][:_MOST_ALIKE]
    )
    apart = [difference for difference, _ in pairs]
    groups = ((bisect_right(apart, least + _IN_FLIGHT) - at, -abs(least), at) for at, least in enumerate(apart))
    count, _, at = max(groups, default=(0, 0, 0))
    if count < max(_FEWEST, len(common) / 2):
        return None
    found = _between(((uplink, difference) for difference, uplink in pairs[at : at + count]), "NAS messages")
    overlap = abs(found.offset) < min(first.duration, second.duration)
    return found if overlap or first.view != second.view else None  # Else the test may have been run again.


def _between(differences: Iterable[tuple[Hashable, float]], what: str) -> Tie:
    """Takes, for each message, its direction and how much later the first file shows it."""
    by_direction = defaultdict(list)
    for direction, difference in differences:
        by_direction[direction].append(difference)
    usual = [sorted(found)[len(found) // 2] for found in by_direction.values()]
    return Tie(min(usual), max(usual), f"{sum(map(len, by_direction.values())):,} {what} that both hold")
