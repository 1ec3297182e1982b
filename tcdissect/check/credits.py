"""What the gaps in a capture can explain: echoes that seem missing, and uplinks whose downlink is not there."""

import math
from collections import deque
from dataclasses import dataclass

from tcdissect.check.ledger import Ledger
from tcdissect.events import ANY_BEARER, Gap

_MOST = 1024


@dataclass(slots=True, eq=False)
class Credit:
    gap: Gap
    ledger: Ledger
    """The loop that it fell in."""
    route: int
    left: float
    octets: float
    until: float
    """It explains nothing that came later than this."""


class Credits:
    """The gaps of one direction. Each explains as many packets as it lost, and no more."""

    def __init__(self) -> None:
        self.open: deque[Credit] = deque(maxlen=_MOST)

    def grant(self, gap: Gap, route: int, ledger: Ledger) -> None:
        left = math.inf if gap.count is None else gap.count
        octets = math.inf if gap.octets is None else gap.octets
        until = gap.time if gap.uplink and gap.count is None else math.inf
        if self.open and len(self.open) == _MOST and self.open[-1].route == route:
            self.open[-1].left += left
            self.open[-1].until = max(self.open[-1].until, until)
        elif left:
            self.open.append(Credit(gap, ledger, route, left, octets, until))

    def expire(self, time: float) -> None:
        """A new loop starts, which the gaps so far have no bearing on."""
        for credit in self.open:
            credit.until = min(credit.until, time)

    def find(self, route: int, time: float, proven_only: bool = False) -> Credit | None:
        for credit in self.open:
            gap = credit.gap
            in_time = time <= credit.until and (gap.uplink or time >= gap.since)
            if credit.route in (route, ANY_BEARER) and in_time and (gap.proven or not proven_only):
                return credit
        return None

    def take(self, route: int, time: float, size: int, proven_only: bool = False) -> Credit | None:
        """Uses up one packet of the first gap that can explain it."""
        credit = self.find(route, time, proven_only)
        if credit is None:
            return None
        credit.left -= 1
        credit.octets -= size
        if credit.left <= 0 or credit.octets <= 0:
            self.open.remove(credit)
        return credit
