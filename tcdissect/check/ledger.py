"""The counts of one loop, by bearer."""

from tcdissect.check.results import BearerResult, LoopResult
from tcdissect.model.echo import VIA_ESM, VIA_SMS, VIA_SRB
from tcdissect.model.loop import EchoLoop, Loop

MOST_LATENCIES = 512


class Ledger:
    def __init__(self, loop: Loop, index: int, frame: int, time: float, drbs: dict[int, int]) -> None:
        """`drbs` gives the DRB of each EPS bearer, as the UE's check learns them."""
        self.loop = loop
        self.index = index
        self.result = LoopResult(loop.mode, loop.setup, frame, time)
        self.by_route: dict[int, BearerResult] = {}
        self.silences = 0
        """Downlink data that the UE had to keep to itself."""
        self.lost = 0
        """Echoes that never came, for whatever reason."""
        self.ended_at: float | None = None
        self._drbs = drbs

    def bearer(self, route: int) -> BearerResult:
        if route not in self.by_route:
            self.by_route[route] = BearerResult(self.name(route))
        return self.by_route[route]

    def name(self, route: int) -> str:
        if route >= VIA_ESM:
            return {VIA_SMS: "SMS", VIA_SRB: "SRB"}.get(route, f"ESM DATA TRANSPORT, EPS bearer {route - VIA_ESM}")
        drb = self._drbs.get(route)
        if self.loop.mode == "B" or not drb:
            return f"EPS bearer {route}" + (f" (DRB {drb})" if drb else "")
        return f"DRB {drb}"

    def finish(self) -> LoopResult:
        result = self.result
        result.bearers = [self.by_route[route] for route in sorted(self.by_route)]
        for bearer in result.bearers:
            result.downlink += bearer.downlink
            result.expected += bearer.expected
            result.uplink += bearer.uplink
            result.matched += bearer.matched
        if isinstance(self.loop, EchoLoop):
            timer = self.loop.timer
            result.delay, result.tolerance, result.timer_start = timer.delay, timer.tolerance, timer.start
        return result


def thin_out(bearer: BearerResult) -> None:
    """Halves the latency samples, so that they stay evenly spread however long the run."""
    del bearer.latencies[1::2]
    bearer.latency_step *= 2
