"""Collects findings, folds a run of like ones into one, and takes back those that a gap found late can explain."""

from collections.abc import Callable, Hashable, Iterable
from dataclasses import dataclass, field

from tcdissect.check.results import CounterEvidence, Finding, PacketEvidence
from tcdissect.check.rules import RULES, Severity

_MOST_FRAMES = 200
_MOST_EVIDENCE = 3
_MOST_KINDS = 2000
_ORDER = {"fail": 0, "inconclusive": 1, "warning": 2}
_ON_THEIR_FACE = ("malformed-message", "unprotected-message", "integrity-failure")
"""A message shows these by itself, whatever was lost around it."""


def cite(clause: str) -> str:
    """A clause that does not name its specification is one of TS 36.509."""
    return clause if " " in clause else f"36.509 {clause}"


@dataclass
class Tally:
    finding: Finding
    tag: Hashable
    evidence: list[Callable[[], PacketEvidence]] = field(default_factory=list)


class Findings:
    """The findings of one UE, or of the capture as a whole."""

    def __init__(self) -> None:
        self._tallies: dict[Hashable, Tally] = {}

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
            cited = cite(clause) if clause else RULES[rule].clause
            finding = Finding(rule, severity or RULES[rule].severity, cited, None, [], text, 0, time, loop)
            finding.counters = list(counters)
            tally = self._tallies[key] = Tally(finding, tag)
        tally.finding.count += count
        if len(tally.finding.frames) < _MOST_FRAMES:
            tally.finding.frames += frames
            if evidence and len(tally.evidence) < _MOST_EVIDENCE:
                tally.evidence.append(evidence)

    def only_count(self, rule: str, loop: int | None, tag: Hashable, count: int) -> bool:
        """Counts a fault if its run is so long that no more of it is cited. That is much cheaper than `add`."""
        tally = self._tallies.get((rule, None, loop, tag))
        if tally is None or len(tally.finding.frames) < _MOST_FRAMES:
            return False
        tally.finding.count += count
        return True

    def take(self, which: Callable[[Tally], bool]) -> list[Finding]:
        """Removes the findings that `which` picks, and gives them."""
        keys = [key for key, tally in self._tallies.items() if which(tally)]
        return [self._tallies.pop(key).finding for key in keys]

    def retract(self, since: float) -> None:
        """A message to the UE was lost at some time from `since` on, so what looked wrong after it may be right."""

        def explained(tally: Tally) -> bool:
            finding = tally.finding
            doubtful = finding.severity == "fail" or finding.rule == "unspecified-behaviour"
            return doubtful and finding.time >= since and finding.rule not in _ON_THEIR_FACE

        self.take(explained)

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
