"""All that one call of `check` found, as the reports take it."""

from collections import Counter
from dataclasses import dataclass, field
from typing import NamedTuple

from tcdissect.check.results import CaptureResult, CounterEvidence, Finding, Verdict, worst

FAILURES_FIRST: tuple[Verdict, ...] = ("fail", "error", "inconclusive", "pass")


class PassedOver(NamedTuple):
    """A file in a folder that is no capture, or a log that bears on no test."""

    path: str
    reason: str
    is_log: bool = False
    """The summary names it, since it may have been meant to be judged."""


class Group(NamedTuple):
    """Captures that got their verdict by the same rules."""

    verdict: Verdict
    rules: tuple[str, ...]
    captures: list[CaptureResult]


@dataclass
class Run:
    captures: list[CaptureResult]
    passed_over: list[PassedOver] = field(default_factory=list)

    @property
    def verdict(self) -> Verdict:
        return worst(capture.verdict for capture in self.captures)

    @property
    def is_campaign(self) -> bool:
        return len(self.captures) > 1

    @property
    def counts(self) -> dict[Verdict, int]:
        counted = Counter(capture.verdict for capture in self.captures)
        return {verdict: counted[verdict] for verdict in FAILURES_FIRST}

    def groups(self) -> list[Group]:
        """Failures first, and among them the most common way to fail."""
        members: dict[tuple[Verdict, tuple[str, ...]], list[CaptureResult]] = {}
        for capture in self.captures:
            members.setdefault((capture.verdict, deciding_rules(capture)), []).append(capture)
        groups = [Group(verdict, rules, captures) for (verdict, rules), captures in members.items()]
        return sorted(groups, key=lambda g: (FAILURES_FIRST.index(g.verdict), -len(g.captures), g.rules))


def deciding_rules(capture: CaptureResult) -> tuple[str, ...]:
    """The rules whose findings give the capture its verdict."""
    return tuple(sorted({finding.rule for finding in capture.findings if finding.severity == capture.verdict}))


def is_right(counter: CounterEvidence) -> bool:
    return counter.reported is not None and counter.lowest <= counter.reported <= counter.highest


def frame_of(finding: Finding) -> int | None:
    """The frame that shows the first fault."""
    for packet in finding.packets[:1]:
        if frame := packet.uplink_frame or packet.downlink_frame:
            return frame
    return finding.frames[-1 if finding.count == 1 else 0] if finding.frames else None


def first_frame(capture: CaptureResult) -> int:
    """Where to start reading: at the first finding that cites a frame, or else where the first loop closes."""
    cited = (frame_of(finding) for finding in capture.findings if finding.rule != "assumption")
    closed = sorted(loop.frame for ue in capture.ues for loop in ue.loops)
    return next(filter(None, (*cited, *closed)), 1)


def first_difference(expected: bytes, actual: bytes) -> int:
    """The offset of the first octet that differs, or that only one of them has."""
    common = min(len(expected), len(actual))
    return next((at for at in range(common) if expected[at] != actual[at]), common)
