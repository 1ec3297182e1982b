"""What passes from RLC to PDCP in either generation: a PDU as it arrived, or word of a loss."""

import math
from dataclasses import dataclass
from typing import NamedTuple, Protocol

from tcdissect.events import Reception

SAME_INSTANT = 0.01
"""Seconds within which a PDCP log may hold a PDU again, as it was or from the other side of the cipher."""
NEVER = math.inf
"""The `ready` of what waits behind a hole that RLC never fills. Only a re-establishment hands it up."""


@dataclass(slots=True)
class Arrival:
    frame: int
    time: float
    data: bytes
    cut: int = 0
    """Octets that the snap length took from the end of `data`."""
    reception: Reception | None = None
    """Downlink only. None where the UE takes it."""
    ready: float = 0.0
    """When the receiver hands it up, if that is later than `time`."""

    @property
    def dropped(self) -> bool:
        return self.reception is not None and self.reception.outcome == "dropped"


class Loss(NamedTuple):
    """PDUs that the sequence numbers speak of, and that gave no SDU."""

    why: str
    since: float
    pdus: int | None
    """None where the sequence numbers have lost their meaning."""
    received: bool | None = True
    """Whether the receiver got them, by its reports. None where nothing tells."""
    just_answered: bool = False
    """It is a single PDU, and only the report that answers it shows it."""
    refused: bool = False
    """They are in the capture, and the UE had to drop them. So the capture lacks nothing."""


class Sink(Protocol):
    def take(self, pdu: Arrival) -> None: ...

    def take_whole(self, frame: int, time: float, data: bytes) -> None:
        """Like `take`, for a PDU of which there is nothing more to say."""
        self.take(Arrival(frame, time, data))

    def lose(self, frame: int, time: float, loss: Loss) -> None: ...


def tolerance(timer: float, round_trip: float) -> float:
    """By how many seconds a UE's timer may be off in a test (TS 36.508 6.7)."""
    return max(0.1 * timer, 5 * round_trip)
