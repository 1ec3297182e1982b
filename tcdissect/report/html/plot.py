"""The geometry of the latency plot: a dot for each echo, and the delay timer with its tolerance."""

import math
from typing import NamedTuple

from tcdissect.check.results import BearerResult, LoopResult

GRID = 1000
"""The plot is drawn on a square of this size, which the page stretches."""


class Tick(NamedTuple):
    percent: float
    label: str


class Plot(NamedTuple):
    dots: str
    early: str
    """SVG paths: the echoes, and apart from them those that came before the timer allowed."""
    due: str
    band: str
    """SVG paths, empty without a timer."""
    times: list[Tick]
    latencies: list[Tick]
    unit: str
    lowest: float
    median: float
    highest: float


class _Axis:
    """A range widened to round numbers."""

    def __init__(self, low: float, high: float) -> None:
        span = max(high - low, 0.001)
        power = 10.0 ** math.floor(math.log10(span / 4))
        self.step = next(power * factor for factor in (1, 2, 5, 10, 20) if power * factor * 4 >= span)
        self.low = math.floor(low / self.step) * self.step
        self.steps = max(1, math.ceil((high - self.low) / self.step - 1e-9))

    def place(self, value: float) -> int:
        return round((value - self.low) / (self.step * self.steps) * GRID)

    def ticks(self, scale: float = 1) -> list[Tick]:
        digits = max(0, -math.floor(math.log10(self.step * scale) + 1e-9))
        return [
            Tick(round(100 * index / self.steps, 2), f"{(self.low + index * self.step) * scale:.{digits}f}")
            for index in range(self.steps + 1)
        ]


def latency_plot(loop: LoopResult, bearer: BearerResult, most: int) -> Plot | None:
    """Latency against the time of the downlink. None where no echo came."""
    points = [point for point in bearer.latencies if all(map(math.isfinite, point))]
    if not points:
        return None
    times, latencies = [time for time, _ in points], sorted(latency for _, latency in points)
    start = loop.timer_start if loop.delay else None
    expiry, top = -math.inf, latencies[-1]
    if start is not None:
        expiry, top = start + loop.delay, max(top, loop.delay + loop.tolerance)
        times += [start, expiry + loop.tolerance]
    x, y = _Axis(min(times), max(times)), _Axis(min(0, latencies[0]), top)

    def at(time: float, latency: float) -> str:
        return f"{x.place(time)} {GRID - y.place(latency)}"

    def dots(early: bool) -> str:
        chosen = (point for point in points if (sum(point) < expiry - loop.tolerance) == early)
        return _thinned([(x.place(time), GRID - y.place(latency)) for time, latency in chosen], most)

    due = band = ""
    if start is not None:
        # Data that arrives while the timer runs waits for what is left of it, so the line slopes down to the expiry.
        least, greatest = loop.delay - loop.tolerance, loop.delay + loop.tolerance
        due = f"M{at(start, loop.delay)}L{at(expiry, 0)}"
        band = f"M{at(start, least)}L{at(start, greatest)} {at(start + greatest, 0)} {at(start + least, 0)}z"
    scale, unit = (1000, "ms") if top < 1 else (1, "s")
    median = latencies[len(latencies) // 2]
    return Plot(
        dots(False), dots(True), due, band, x.ticks(), y.ticks(scale), unit, latencies[0], median, latencies[-1]
    )


def _thinned(places: list[tuple[int, int]], most: int) -> str:
    """One dot for each cell of a grid just coarse enough, so that an outlier is never lost."""
    cell = 2
    while len(kept := {(x // cell, y // cell): (x, y) for x, y in places}) > max(most, 1):
        cell *= 2
    return "".join(f"M{x} {y}h.1" for x, y in kept.values())
