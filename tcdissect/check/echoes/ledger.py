"""The counts of one loop, by bearer and by fate."""

from tcdissect.check.results import FATES, BearerResult, Fate, FateGroup, LoopResult
from tcdissect.events import DRB_TO_5GS_BEARER, Drb
from tcdissect.model.counting import CountingLoop, Transmitter
from tcdissect.model.echo import VIA_ESM, VIA_SMS, VIA_SRB, EchoLoop
from tcdissect.model.loop import Loop

_MOST_LATENCIES = 512
_MOST_TABLES = 12
_MOST_REASONS = 64


class Ledger:
    def __init__(self, loop: Loop, index: int, frame: int, time: float, drbs: dict[int, Drb]) -> None:
        """`drbs` gives the DRB of each bearer, as the UE's check learns them."""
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
        self.echoed = FateGroup("echoed", "", "")
        self.groups: dict[tuple[Fate, str, str, str], FateGroup] = {}
        """By fate, reason, clause, and the rule of the finding that tells of it."""
        self.loss_allowed = False

    def group(self, fate: Fate, reason: str, clause: str, rule: str) -> FateGroup:
        if group := self.groups.get((fate, reason, clause, rule)):
            return group
        if len(self.groups) >= _MOST_REASONS:
            reason = "one of many further reasons"
        return self.groups.setdefault((fate, reason, clause, rule), FateGroup(fate, reason, clause))

    def bearer(self, route: int) -> BearerResult:
        if route not in self.by_route:
            self.by_route[route] = BearerResult(self.name(route))
        return self.by_route[route]

    def name(self, route: int) -> str:
        if route >= VIA_ESM:
            return {VIA_SMS: "SMS", VIA_SRB: "SRB"}.get(route, f"ESM DATA TRANSPORT, EPS bearer {route - VIA_ESM}")
        drb = self._drbs.get(route)
        if route > DRB_TO_5GS_BEARER:
            if drb and drb.assumed:
                return f"PDU session {drb.session}"
            return f"DRB {route - DRB_TO_5GS_BEARER}" + (f" (PDU session {drb.session})" if drb else "")
        if not drb or drb.drb < 1:
            return f"EPS bearer {route}"
        return f"EPS bearer {route} (DRB {drb.drb})" if self.loop.mode == "B" else f"DRB {drb.drb}"

    def count_fates(self) -> None:
        result = self.result
        result.reasons = [group for group in self.groups.values() if group.count]
        for group in result.reasons:
            group.frames = sorted(set(group.frames))
        result.reasons.sort(key=lambda group: (FATES.index(group.fate), group.frames))
        groups = [self.echoed, *result.reasons]
        result.fates = {fate: sum(group.count for group in groups if group.fate == fate) for fate in FATES}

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
