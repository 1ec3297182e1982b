"""What the gaps in a capture can explain: echoes that seem missing, and uplinks whose downlink is not there."""

import math
from collections import deque
from collections.abc import Container
from dataclasses import dataclass

from tcdissect.check.echoes.ledger import Ledger
from tcdissect.events import ANY_BEARER, Data, Gap
from tcdissect.model.echo import Echo

_MOST = 256


@dataclass(slots=True, eq=False)
class OpenGap:
    gap: Gap
    ledger: Ledger
    """The loop that it fell in."""
    route: int
    left: float
    octets: float
    since: float
    until: float
    """It explains only what came between these times."""
    narrowed: tuple[float, bytes] | None = None
    """From this time on, it explains only this content."""
    twin: "OpenGap | None" = None
    """The same loss in the other direction, where nothing tells which way the lost frames went."""

    def passed_by(self, echo: Echo, uplink: Data) -> bool:
        """Once the echo after a lost packet has come, that packet can still be missed only if it had equal content."""
        gap = self.gap
        if gap.ebi != (echo.route if gap.uplink else echo.source.ebi) or (
            echo.source.time < gap.time and not gap.uplink
        ):
            return False
        self.narrowed = (-math.inf if gap.uplink else uplink.time, echo.data)
        return True

    def explain(self, packets: int, octets: int) -> None:
        self.left, self.octets = self.left - packets, self.octets - octets
        if self.twin:
            self.twin.left -= packets

    def covers(self, route: int, time: float, data: bytes, late: bool = False) -> bool:
        """Among equal payloads a dropped frame shows `late`, as an echo too many at the end."""
        if (
            self.route not in (route, ANY_BEARER)
            or time < self.since
            or (time > self.until and not (late and self.twin))
        ):
            return False
        return not self.narrowed or time <= self.narrowed[0] or data == self.narrowed[1]


class Gaps:
    """The gaps of one direction. Each explains as many packets as it lost, and no more."""

    def __init__(self) -> None:
        self.open: deque[OpenGap] = deque(maxlen=_MOST)
        self.told_late = False
        """Some gap may have taken a packet whose turn has passed."""

    def grant(self, gap: Gap, route: int, ledger: Ledger) -> OpenGap:
        left = math.inf if gap.count is None else gap.count
        octets = math.inf if gap.octets is None else gap.octets
        until = gap.time if gap.uplink and gap.count is None and not gap.whole else math.inf
        open_gap = OpenGap(gap, ledger, route, left, octets, -math.inf if gap.uplink else gap.since, until)
        if len(self.open) == _MOST:  # The oldest makes room. What it could still explain passes to the next like it.
            oldest = self.open.popleft()
            heir = next((other for other in (*self.open, open_gap) if other.route == oldest.route), None)
            if heir and not oldest.narrowed:
                heir.left, heir.octets = heir.left + oldest.left, heir.octets + oldest.octets
                heir.since, heir.until, heir.narrowed = oldest.since, max(heir.until, oldest.until), None
        if open_gap.left:
            self.open.append(open_gap)
        return open_gap

    def expire(self, time: float) -> None:
        """A new loop starts, which the gaps so far have no bearing on."""
        for open_gap in self.open:
            open_gap.until = min(open_gap.until, time)

    def take(
        self, route: int, time: float, data: bytes, unproven_on: Container[int] | None = None, late: bool = False
    ) -> OpenGap | None:
        """Uses up one packet of the first gap that can explain it.

        With `unproven_on`, a gap that nothing proves serves only if it lies on one of those bearers.
        """
        for open_gap in self.open:
            gap = open_gap.gap
            if not gap.proven and unproven_on is not None and (gap.ebi or ANY_BEARER) not in unproven_on:
                continue
            if open_gap.left <= 0 or not open_gap.covers(route, time, data, late):
                continue
            open_gap.explain(1, len(data))
            if open_gap.left <= 0 or open_gap.octets <= 0:
                self.open.remove(open_gap)
            return open_gap
        return None

    def give_back(self, open_gap: OpenGap, data: bytes) -> None:
        """The packet that it was to explain has come after all, so it took another."""
        open_gap.explain(-1, -len(data))
        self.told_late = True
        if open_gap not in self.open:
            self.open.append(open_gap)
