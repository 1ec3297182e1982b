"""T_delay_modeB and T_delay_modeGH (7.3), as far as an observer can know them."""

import math

_SHARE, _ROUND_TRIPS = 0.1, 5 * 0.008  # TS 36.508 6.7
_ROUNDING = 1e-6


class Timer:
    """It starts at the first data after CLOSE and runs once.

    Data that may or may not have reached the loop makes its start a range, and the tolerance widens that.
    """

    def __init__(self, delay: float) -> None:
        self.delay = delay
        self.tolerance = max(delay * _SHARE, _ROUND_TRIPS) if delay else 0.0
        self.start: float | None = None
        self.earliest = math.inf if delay else -math.inf
        self.nominal = self.latest = self.earliest
        """It expires between `earliest` and `latest`."""

    def data_arrives(self, time: float, certain: bool) -> None:
        if self.earliest == math.inf:
            self.start, self.earliest = time, time + self.delay - self.tolerance - _ROUNDING
        if certain and self.latest == math.inf:
            self.nominal = time + self.delay
            self.latest = self.nominal + self.tolerance

    def seen_expired(self, time: float) -> None:
        """The UE has released its buffer, and was allowed to."""
        self.nominal, self.latest = min(self.nominal, time), min(self.latest, time)
