"""Follows the downlink SDUs on an AM bearer that the UE had not acknowledged when RLC stopped.

A sender's log holds them whether they arrived or not. They stay owed if the UE's PDCP status report lists them, or if
they are sent again (TS 36.323 5.2.2.1, 5.3.1). The rest are `Undelivered`, and only they.
"""

from collections.abc import Callable
from dataclasses import dataclass
from itertools import groupby

from tcdissect.events import Reception
from tcdissect.stack.radio.hand_up import starts_alike
from tcdissect.stack.radio.lte.recent import START, Recent

NOT_ACKNOWLEDGED = Reception("unknown", "the UE never acknowledged it, so it may not have arrived", "36.322 5.2.3")
REPORTED_MISSING = Reception("either", "the UE reported it missing, and it was not sent again", "36.323 5.3.1")
BEHIND_MISSING = Reception("either", "it waited behind an SDU that the UE reported missing", "36.323 5.1.2.1.2")
USED_BEFORE = Reception("unknown", "its PDCP number was used before, maybe in vain", "36.323 5.1.2.1.2")


@dataclass(slots=True)
class _Open:
    time: float
    start: bytes
    arrived: bool | None
    """By the UE's word."""


class Unconfirmed:
    def __init__(self, undelivered: Callable[[int, float, float, float, Reception], None]) -> None:
        """`undelivered` gets a frame and its time, the times of the first and last SDU, and what became of them."""
        self._undelivered = undelivered
        self.recent = Recent()
        self._open: dict[int, _Open] = {}

    def __contains__(self, count: int) -> bool:
        return count in self._open

    def __bool__(self) -> bool:
        return bool(self._open)

    def start_of(self, count: int) -> bytes | None:
        return next((entry[2] for entry in reversed([*self.recent]) if entry[0] == count), None)

    def doubt(self, frame: int, time: float, since: float, nacked: bool, echoes: Recent) -> None:
        """RLC stops, and confirms nothing that was sent from `since` on. The first of that may be `nacked`.

        AM hands SDUs up in order, so the last of the `echoes` confirms its SDU and all before it.
        """
        echo = echoes.last[2] if echoes.last else b""
        echoed = next((count for count, _, start, _ in self.recent if starts_alike(start, echo)), -1)
        if self.recent.is_full and (oldest := next(iter(self.recent)))[3] > since and echoed < 0:
            self._undelivered(frame, time, since, oldest[1], NOT_ACKNOWLEDGED)
        for count, first_sent, start, last_sent in self.recent:
            if last_sent >= since and count not in self._open:
                if count > echoed:
                    self._open[count] = _Open(first_sent, start, False if nacked else None)
                nacked = False

    def report(self, has: Callable[[int], bool]) -> None:
        for count, sdu in self._open.items():
            sdu.arrived = has(count)

    def sent_again(self, frame: int, time: float, count: int, data: bytes) -> Reception | bool:
        """Takes what comes under an open COUNT. True for the same SDU; False for another that the UE takes instead.

        Where the UE has the first or may have it, it gives the reception of the other.
        """
        self.pass_over(frame, time, count)
        first = self._open.pop(count)
        if data[START] == first.start:
            if not first.arrived:
                self.recent.add(count, first.time, first.start, time)
            return True
        if first.arrived:
            return Reception("dropped", "the UE already had an SDU with its PDCP number", "36.323 5.1.2.1.2")
        reason = REPORTED_MISSING if first.arrived is False else NOT_ACKNOWLEDGED._replace(outcome="either")
        self._undelivered(frame, time, first.time, first.time, reason)
        if first.arrived is None:
            return USED_BEFORE
        return False

    def below(self, count: int) -> int:
        """How many are open before this COUNT."""
        return sum(earlier < count for earlier in self._open)

    def pass_over(self, frame: int, time: float, count: int) -> None:
        """This COUNT has come, so none below it will."""
        self._close(frame, time, [earlier for earlier in sorted(self._open) if earlier < count], held=False)

    def close(self, frame: int, time: float) -> None:
        """What is not there by now is too late."""
        self._close(frame, time, sorted(self._open), held=True)

    def _close(self, frame: int, time: float, counts: list[int], held: bool) -> None:
        """With `held`, an SDU that did arrive has still not been handed up if one before it is missing."""
        fates: list[tuple[Reception | None, float]] = []
        behind = None
        for sdu in map(self._open.pop, counts):
            reception = behind if sdu.arrived else NOT_ACKNOWLEDGED if sdu.arrived is None else REPORTED_MISSING
            if held and sdu.arrived is False:
                behind = BEHIND_MISSING
            fates.append((behind if behind and sdu.arrived is None else reception, sdu.time))
        for reception, run in groupby(fates, key=lambda fate: fate[0]):
            if reception:
                times = [sent for _, sent in run]
                self._undelivered(frame, time, min(times), max(times), reception)
