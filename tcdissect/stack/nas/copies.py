"""Tells when several views show one NAS message: a modem's RRC log and its NAS log, or files that are merged."""

from collections import deque
from dataclasses import dataclass
from typing import Literal, NamedTuple

_APART = 5.0
"""Seconds by which two views of one message may differ."""
_MOST = 1024
_WAIT = 1.0
"""Seconds for which an unreadable message waits for a readable copy."""


class Problem(NamedTuple):
    why: str
    rule: Literal["ciphered", "unsupported"]
    clause: str


@dataclass(slots=True, eq=False)
class Sighting:
    frame: int
    time: float
    uplink: bool | None
    body: bytes
    problem: Problem | None = None
    """Why `body` cannot be used."""

    def same_as(self, other: "Sighting") -> bool:
        if abs(self.time - other.time) > _APART:
            return False
        if None not in (self.uplink, other.uplink) and self.uplink != other.uplink:
            return False
        unread = bool(self.problem or other.problem)
        alike = unread or self.body.startswith(other.body) or other.body.startswith(self.body)
        return alike and same_size(self.body, other.body)


def same_size(one: bytes, other: bytes) -> bool:
    """But for the zeros with which some modems pad their logs."""
    return not any(one[len(other) :] or other[len(one) :])


class Copies:
    def __init__(self) -> None:
        self._recent: deque[Sighting] = deque(maxlen=_MOST)
        self._lacking: dict[str, deque[Sighting]] = {}
        """For each view, the messages that only others have shown."""
        self._unreadable: deque[Sighting] = deque()

    def is_new(self, view: str, sighting: Sighting) -> bool:
        """Records a message. True if it is readable, and no other view has given it readable."""
        if view not in self._lacking:
            self._lacking[view] = self._recent.copy()
        lacking = self._lacking[view]
        while lacking and sighting.time - lacking[0].time > _APART:
            lacking.popleft()
        earlier = next((other for other in lacking if other.same_as(sighting)), None)
        if earlier is None:
            for queue in (self._recent, *self._lacking.values()):
                if queue is not lacking:
                    queue.append(sighting)
            if sighting.problem:
                self._unreadable.append(sighting)
            return not sighting.problem
        lacking.remove(earlier)
        if earlier.problem and not sighting.problem:
            earlier.body, earlier.uplink, earlier.problem = sighting.body, sighting.uplink, None
            return True
        return False

    def given_up(self, now: float) -> list[tuple[Sighting, Problem]]:
        """The unreadable messages that no other view has made good in time."""
        lost = []
        while self._unreadable and (now - self._unreadable[0].time > _WAIT or len(self._unreadable) > 128):
            if (sighting := self._unreadable.popleft()).problem:
                lost.append((sighting, sighting.problem))
        return lost
