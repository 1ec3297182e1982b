"""What the reference UE would send for one piece of downlink data, and what the loops that return data share."""

from __future__ import annotations

from collections.abc import Sequence
from math import inf
from typing import NamedTuple

from tcdissect.events import Data, EsmData, Reception, SmsData, SrbSdu
from tcdissect.model.loop import BARRED, OPTIONAL, OWED, Ban, Duty, Loop, Reason
from tcdissect.model.timer import Timer

# A route is the way that data travels. On the user plane it is the bearer, as `Data.ebi` names it.
VIA_ESM = 200
"""Plus the EPS bearer identity."""
VIA_SMS = 300
VIA_SRB = 400
NOWHERE = -1

NO_ROUTES: frozenset[int] = frozenset()
ANY_USER_ROUTE = frozenset(range(VIA_ESM))
ANY_ESM_ROUTE = frozenset(range(VIA_ESM, VIA_ESM + 16))

_MAYBE_COPY = Reason("its frame may be a copy of an earlier one", "5.4.2.1", unknown=True)
_SENT_AGAIN = Reason("the network only sent an earlier short message again", "24.011 5.3.2.1")


def route_of(data: Data) -> int:
    if isinstance(data, EsmData):
        return VIA_ESM + data.ebi
    return VIA_SMS if isinstance(data, SmsData) else VIA_SRB if isinstance(data, SrbSdu) else data.ebi


class Choice(NamedTuple):
    """The uplink filter or QoS rule that selects the route of an echo."""

    words: str
    qfis: frozenset[int] = frozenset()
    """The QoS flows that are right, if they are known."""
    certain: bool = True
    """False where a filter that the capture lacks could come first. Another route is then neither right nor wrong."""


class Routing(NamedTuple):
    ebi: int
    """`NOWHERE` if the packet is discarded."""
    also: frozenset[int] = NO_ROUTES
    """Other bearers that a right UE may choose, and `NOWHERE` if it may discard the packet."""
    choice: Choice | None = None


class Echo:
    """It is owed until something gives a reason why it is not. `EchoLoop` makes it, one for each SDU."""

    __slots__ = (
        *("also", "ban", "chance", "choice", "cut", "data", "duty"),
        *("lane", "loop", "not_before", "route", "source", "weight", "why"),
    )
    loop: EchoLoop
    source: Data
    data: bytes
    route: int
    cut: int
    """Octets of the echo that are not known, because the snap length cut its source."""
    lane: int
    """Of the echoes with one route, those with one lane keep their order."""
    duty: Duty
    why: Reason | None
    ban: Ban | None
    not_before: float
    """While a delay timer holds it: the earliest time at which it may be sent. Else 0."""
    also: frozenset[int]
    """Other routes that are right too."""
    weight: int | None
    """What it takes of the loop buffer, if not its own size."""
    choice: Choice | None
    chance: float
    """When the UE first had room in a grant for it."""

    def goes_by(self, route: int) -> bool:
        return route == self.route or route in self.also

    def bar(self, reason: str, clause: str) -> None:
        """The UE has to drop it. Of several reasons, the first stands."""
        self.duty, self.ban, self.weight = BARRED, self.ban or Ban(reason, clause), 0

    def excuse(self, reason: str, clause: str) -> None:
        """The specs allow that it does not come."""
        self.relieve(Reason(reason, clause))

    def doubt(self, reason: str, clause: str) -> None:
        """Nothing tells whether it is owed."""
        self.relieve(Reason(reason, clause, unknown=True))

    def relieve(self, why: Reason) -> None:
        """An excuse outranks a doubt, since no verdict then depends on the doubt."""
        if self.why is None or (self.why.unknown and not why.unknown):
            self.why = why
        if self.duty is OWED:
            self.duty = OPTIONAL

    def received(self, reception: Reception) -> None:
        """Takes layer 2's word on its source."""
        if reception.outcome == "dropped":
            self.bar(reception.reason, reception.clause)
        else:
            self.relieve(Reason(reception.reason, reception.clause, reception.outcome == "unknown"))


class EchoLoop(Loop):
    """A loop that returns data."""

    takes: type[Data] = Data
    """The kind of downlink data that it terminates."""
    repetitions = 1

    def __init__(self, mode: str, setup: str, delay: float = 0) -> None:
        super().__init__(mode, setup)
        self.timer = Timer(delay)
        self.unspecified: list[Reason] = []
        """Branches entered while receiving, for the caller to take."""

    def receive(self, data: Data) -> Sequence[Echo]:
        raise NotImplementedError

    def _echo(self, data: Data, route: int) -> Echo:
        """The data unchanged, and owed if it certainly reached the closed loop."""
        echo = Echo()  # An `__init__` would take twice as long.
        echo.loop, echo.source, echo.route = self, data, route
        echo.data, echo.cut, echo.lane = data.data, data.cut, data.ebi
        echo.duty, echo.also = OWED, NO_ROUTES
        echo.not_before, echo.chance = 0.0, inf
        echo.why = echo.ban = echo.weight = echo.choice = None
        if data.reception is not None:
            echo.received(data.reception)
        if self.optional is not None:
            echo.relieve(self.optional)
        if data.maybe_copy:
            echo.relieve(_SENT_AGAIN if isinstance(data, SmsData) else _MAYBE_COPY)
        return echo

    def due(self, echo: Echo) -> float:
        """When a right UE has sent it at the latest, given an uplink grant."""
        return max(echo.source.time, self.timer.latest) if echo.not_before else echo.source.time

    def overdue_at(self, echo: Echo, timeout: float) -> float:
        """When silence starts to count against a UE that is free to send."""
        nominal = max(echo.source.time, self.timer.nominal) if echo.not_before else echo.source.time
        return max(nominal + timeout, self.due(echo))

    def left_open(self, echo: Echo) -> Reason | None:
        """Why the spec does not say whether this echo must come."""
        return None

    def may_tolerate(self, route: int) -> bool:
        """Whether `tolerates` is worth asking about the echoes of this route."""
        return False

    def tolerates(self, echo: Echo, uplink: Data) -> Reason | None:
        """The assumption under which an uplink of another content is this echo, and right."""
        return None

    def why_route(self, echo: Echo) -> str:
        """What selects the route of this echo."""
        return ""
