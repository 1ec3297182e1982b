"""What is inferred about the log of one connection. The readers of its bearers are handed this."""

from collections.abc import Callable
from dataclasses import dataclass

from tcdissect.stack.context import Context

FDD_ROUND_TRIP, TDD_ROUND_TRIP = 0.008, 0.016
"""Seconds of one HARQ round trip. For TDD it is the longest of any configuration (TS 36.508 table 6.7-1)."""


@dataclass(slots=True)
class Vantage:
    context: Context
    remark: Callable[[int, float, str], None] = lambda frame, time, text: None
    at_ue: bool = False
    """It was logged inside the UE, so a downlink PDU in it did arrive. Otherwise it may have been spoilt."""
    reports: bool = False
    """It holds RLC status reports, so the lack of one means something."""
    unpolled: bool = False
    """Some downlink data was never acknowledged, so the test system does not always ask for a report."""
    moving: bool = False
    """A handover is commanded, so the numbers may start anew under the same RNTI."""
    reordering_until: float = 0.0
    """A UE whose t-Reordering is as long as is allowed may not have had all downlink data ready to return by then."""
    slowness: int = 1
    """By how much retransmissions take longer than in LTE."""
    round_trip: float = FDD_ROUND_TRIP
