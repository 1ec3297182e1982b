"""Loops of which the spec stopped telling whether they were closed. That counts only if something turned on it."""

from dataclasses import dataclass

from tcdissect.check.findings import Findings
from tcdissect.check.results import LoopResult
from tcdissect.events import Event
from tcdissect.model.outputs import Unspecified
from tcdissect.model.procedures.unconfirmed import Point


@dataclass
class _Lapse:
    event: Event
    why: Unspecified | Point
    loop: int
    sdus_before: int
    sdus_at_end: int | None = None


class Lapses:
    """`sdus` is always the number of SDUs that the UE has got and sent so far."""

    def __init__(self, findings: Findings) -> None:
        self._findings = findings
        self._lapses: list[_Lapse] = []

    def lapsed(self, event: Event, why: Unspecified | Point, loop: int, sdus: int) -> None:
        self._lapses.append(_Lapse(event, why, loop, sdus))

    def loop_ended(self, sdus: int) -> None:
        if self._lapses and self._lapses[-1].sdus_at_end is None:
            self._lapses[-1].sdus_at_end = sdus

    def finish(self, loops: list[LoopResult], sdus: int) -> None:
        self.loop_ended(sdus)
        for lapse in self._lapses:
            event, why, loop = lapse.event, lapse.why, loops[lapse.loop]
            data_followed = lapse.sdus_at_end != lapse.sdus_before
            fates = loop.fates or {}
            settled = bool(loop.matched or fates.get("discarded")) and not fates.get("unknown")
            if isinstance(why, Unspecified):
                if data_followed or not settled:
                    report_unspecified(self._findings, event, why)
            elif not settled or (data_followed and loop.uplink > loop.matched):
                text = f"mode {loop.mode} cannot be judged from here on: {why.reason}"
                self._findings.add("unsupported", event.time, (event.frame,), text, clause=why.clause, tag=text)
            elif data_followed:
                text = f"mode {loop.mode} went on as it would in LTE, though {why.reason}"
                self._findings.add("assumption", event.time, (event.frame,), text, clause=why.clause, tag=text)


def report_unspecified(findings: Findings, event: Event, branch: Unspecified) -> None:
    text = f"{branch.text}, which leaves the UE's behaviour unspecified"
    findings.add("unspecified-behaviour", event.time, (event.frame,), text, clause=branch.clause, tag=text)
