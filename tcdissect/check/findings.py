"""Collects findings, folds a run of like ones into one, and takes back those that a gap found late can explain."""

from collections.abc import Callable, Hashable, Iterable
from dataclasses import dataclass, field
from functools import lru_cache

from tcdissect.check.results import CounterEvidence, Finding, PacketEvidence
from tcdissect.check.rules import RULES, Severity

_MOST_FRAMES = 200
_MOST_EVIDENCE = 3
_MOST_KINDS = 2000
_ORDER = {"fail": 0, "inconclusive": 1, "warning": 2}
ON_THEIR_FACE = ("malformed-message", "unprotected-message", "integrity-failure")
"""A message shows these by itself, whatever was lost around it."""


_IN_5GS = {
    "5.2": "6.1",
    "5.3": "5.2",
    "5.4.2": "5.3.2",
    "5.4.4a": "5.3.4.2A",
    "5.4.5": "5.3.3",
    "5.4": "5.3.4",
    "5.6": "5.3.4.2A",
    "5.7": "5.9.1",
    "5": "5",
    "6": "6",
}
"""The clause of TS 38.509 for a clause of TS 36.509 and all below it."""
_NR_CLAUSES = {
    "36.323 5.4": "38.323 5.3",
    "36.322 5.4": "38.322 5.1.2",
    "36.321 5.4.1": "38.321 5.4.1",
    "36.331 5.3.3.2": "38.331 5.3.14",
    "36.331 5.3.3.8": "38.331 5.3.15",
    "36.331 5.3.5.8": "38.331 5.3.5.11",
    "36.508 6.7": "38.508-1 6.1.4",
    "36.508 4.8.2.1.7": "38.508-1 4.6.3",
    "24.301 5.6.1.5": "24.501 5.6.1.5",
    "24.301 5.6.1.6": "24.501 5.6.1.7",
}


@lru_cache(256)
def _cited(clause: str, in_5gs: bool) -> str:
    clause = clause if " " in clause else f"36.509 {clause}"
    spec, _, number = clause.partition(" ")
    if not in_5gs or spec != "36.509":
        return _NR_CLAUSES.get(clause, clause) if in_5gs else clause
    while number and number not in _IN_5GS:
        number = number.rpartition(".")[0]
    return f"38.509 {_IN_5GS.get(number, '5')}"


@dataclass
class Tally:
    finding: Finding
    tag: Hashable
    last_time: float
    evidence: list[Callable[[], PacketEvidence]] = field(default_factory=list)

    @property
    def depends_on_context(self) -> bool:
        """Whether it holds something against the run that other messages, or another order, could explain."""
        finding = self.finding
        doubtful = finding.severity == "fail" or finding.rule == "unspecified-behaviour"
        return doubtful and finding.rule not in ON_THEIR_FACE


class Findings:
    """The findings of one UE, or of the capture as a whole."""

    def __init__(self, in_5gs: bool = False) -> None:
        self._tallies: dict[Hashable, Tally] = {}
        self.in_5gs = in_5gs

    def cite(self, clause: str) -> str:
        """A clause that does not name its specification is one of TS 36.509. In 5GS, its counterpart is cited."""
        return _cited(clause, self.in_5gs)

    @property
    def tallies(self) -> Iterable[Tally]:
        return self._tallies.values()

    def fails(self, rule: str) -> bool:
        return any(tally.finding.rule == rule and tally.finding.severity == "fail" for tally in self.tallies)

    def add(
        self,
        rule: str,
        time: float,
        frames: Iterable[int],
        message: str | Callable[[], str],
        *,
        clause: str | None = None,
        severity: Severity | None = None,
        loop: int | None = None,
        tag: Hashable = None,
        count: int = 1,
        evidence: Callable[[], PacketEvidence] | None = None,
        counters: Iterable[CounterEvidence] = (),
    ) -> None:
        """Findings fold if their rule, severity, loop and `tag` agree. `clause` is as for `cite`.

        A message or evidence given as a function is made only if it is shown.
        """
        key: Hashable = (rule, severity, loop, tag)
        if key not in self._tallies and len(self._tallies) >= _MOST_KINDS:
            key = (rule, severity)
        tally = self._tallies.get(key)
        if tally is None:
            text = message if isinstance(message, str) else message()
            cited = self.cite(clause or RULES[rule].clause)
            finding = Finding(rule, severity or RULES[rule].severity, cited, None, [], text, 0, time, loop)
            finding.counters = list(counters)
            tally = self._tallies[key] = Tally(finding, tag, time)
        tally.finding.count += count
        tally.last_time = max(tally.last_time, time)
        if len(tally.finding.frames) < _MOST_FRAMES:
            tally.finding.frames += frames
            if evidence and len(tally.evidence) < _MOST_EVIDENCE:
                tally.evidence.append(evidence)

    def only_count(self, rule: str, loop: int | None, tag: Hashable, count: int, time: float) -> bool:
        """Counts a fault if its run is so long that no more of it is cited. That is much cheaper than `add`."""
        tally = self._tallies.get((rule, None, loop, tag))
        if tally is None or len(tally.finding.frames) < _MOST_FRAMES:
            return False
        tally.finding.count, tally.last_time = tally.finding.count + count, time
        return True

    def take(self, which: Callable[[Tally], bool]) -> list[Finding]:
        """Removes the findings that `which` picks, and gives them."""
        keys = [key for key, tally in self._tallies.items() if which(tally)]
        return [self._tallies.pop(key).finding for key in keys]

    def retract(self, since: float) -> None:
        """A message to the UE was lost at some time from `since` on, so what looked wrong after it may be right."""
        self.take(lambda tally: tally.depends_on_context and tally.finding.time >= since)

    def decided_loops(self) -> set[int | None]:
        """The loops that have a finding other than a warning."""
        return {tally.finding.loop for tally in self._tallies.values() if tally.finding.severity != "warning"}

    def finish(self, ue: str | None) -> list[Finding]:
        for tally in self._tallies.values():
            finding = tally.finding
            finding.ue, finding.frames = ue, sorted(set(finding.frames))
            finding.count = max(finding.count, 1)
            finding.packets = [make() for make in tally.evidence]
            if finding.count > 1:
                finding.message += f" (and {finding.count - 1:,} more like it)"
        return [tally.finding for tally in self._tallies.values()]


def in_order(findings: Iterable[Finding]) -> list[Finding]:
    """By severity and frame. That there was nothing to check comes after whatever says why."""
    return sorted(
        findings, key=lambda f: (_ORDER[f.severity], f.rule == "nothing-to-check", not f.frames, f.frames[:1])
    )
