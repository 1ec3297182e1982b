"""How far a UE's layer 2 timer may be from its set value, as a capture shows it."""

from typing import NamedTuple

_TOLERANCE = 0.1
"""TS 38.508-1 6.1.4."""
_JITTER = 0.01
"""Seconds by which a frame's time may differ from that of its arrival at the UE's RLC."""


class Bounds(NamedTuple):
    shortest: float
    longest: float


def bounds(seconds: float, slowness: float = 1.0) -> Bounds:
    """Where the radio lags behind the clock, a UE may count the time of either."""
    return Bounds(max(seconds * (1 - _TOLERANCE) - _JITTER, 0.0), (seconds * (1 + _TOLERANCE) + _JITTER) * slowness)
