"""The counts of one loop, by bearer."""

from tcdissect.check.results import BearerResult, LoopResult
from tcdissect.model.counting import CountingLoop, Transmitter
from tcdissect.model.echo import VIA_ESM, VIA_SMS, VIA_SRB
from tcdissect.model.loop import EchoLoop, Loop

_MOST_LATENCIES = 512
_MOST_TABLES = 12


class Ledger:
    def __init__(self, loop: Loop, index: int, frame: int, time: float, drbs: dict[int, int]) -> None:
        """`drbs` gives the DRB of each EPS bearer, as the UE's check learns them."""
        self.loop = loop
        self.index = index
        self.result = LoopResult(loop.mode, loop.setup, frame, time)
        if isinstance(loop, CountingLoop | Transmitter):
            self.result.kind = "counts" if isinstance(loop, CountingLoop) else "sends"
        self.by_route: dict[int, BearerResult] = {}
        self.silences = 0
        """Downlink data that the UE had to keep to itself."""
        self.lost = 0
        """Echoes that never came, for whatever reason."""
        self.tables_left = _MOST_TABLES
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
            bearer.latencies.sort()
            result.downlink += bearer.downlink
            result.expected += bearer.expected
            result.uplink += bearer.uplink
            result.matched += bearer.matched
        if isinstance(self.loop, EchoLoop):
            timer = self.loop.timer
            result.delay, result.tolerance, result.timer_start = timer.delay, timer.tolerance, timer.start
        return result


def sample_latency(bearer: BearerResult, time: float, latency: float) -> None:
    """When the samples are too many they are halved, so that they stay evenly spread however long the run."""
    bearer.latencies.append((time, latency))
    if len(bearer.latencies) >= _MOST_LATENCIES:
        bearer.latencies.sort()
        del bearer.latencies[1::2]
        bearer.latency_step *= 2
