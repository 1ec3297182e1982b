"""What the reference UE would send for one piece of downlink data."""

from __future__ import annotations

from dataclasses import dataclass
from enum import Enum
from typing import TYPE_CHECKING, NamedTuple

from tcdissect.events import Data, EsmData, PacketFilter, SmsData, SrbSdu

if TYPE_CHECKING:
    from tcdissect.model.loop import EchoLoop

# A route is the way that data travels. On the user plane it is the EPS bearer identity.
VIA_ESM = 100
"""Plus the EPS bearer identity."""
VIA_SMS = 200
VIA_SRB = 300
NOWHERE = -1

NO_ROUTES: frozenset[int] = frozenset()
ANY_USER_ROUTE = frozenset(range(VIA_ESM))
ANY_ESM_ROUTE = frozenset(range(VIA_ESM, VIA_ESM + 16))


def route_of(data: Data) -> int:
    if isinstance(data, EsmData):
        return VIA_ESM + data.ebi
    return VIA_SMS if isinstance(data, SmsData) else VIA_SRB if isinstance(data, SrbSdu) else data.ebi


class Duty(Enum):
    OWED = "the UE shall send it"
    OPTIONAL = "the UE may send it"
    BARRED = "the UE shall not send it"


OWED, OPTIONAL, BARRED = Duty


class Ban(NamedTuple):
    """Why the UE may not send something."""

    reason: str
    clause: str
    mild: bool = False
    """The spec says "may not" where later releases say "shall not"."""


@dataclass(slots=True, eq=False)
class Echo:
    loop: EchoLoop
    source: Data
    data: bytes
    route: int
    duty: Duty
    cut: int = 0
    """Octets of the echo that are not known, because the snap length cut its source."""
    not_before: float = 0.0
    """While a delay timer holds it: the earliest time at which it may be sent."""
    also: frozenset[int] = NO_ROUTES
    """Other routes that are right too."""
    ban: Ban | None = None
    weight: int | None = None
    """What it takes of the loop buffer, if not its own size."""
    winner: PacketFilter | None = None
    """The uplink filter that selects its route."""

    def goes_by(self, route: int) -> bool:
        return route == self.route or route in self.also

    def bar(self, reason: str, clause: str) -> None:
        self.duty, self.ban, self.weight = BARRED, Ban(reason, clause), 0

    def excuse(self, reason: str, clause: str) -> None:
        """The specs allow that it does not come."""
        self.waive()

    def doubt(self, reason: str, clause: str) -> None:
        """Nothing tells whether it is owed. The caller reports why, as an inconclusive finding."""
        self.waive()

    def waive(self) -> None:
        if self.duty is OWED:
            self.duty = OPTIONAL
