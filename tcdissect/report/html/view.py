"""Chooses what the page shows of one capture, and sums up what was and was not checked."""

from collections import defaultdict
from collections.abc import Callable, Sequence
from typing import Generic, NamedTuple, TypeVar

from tcdissect.check.results import WORST_FIRST, CaptureResult, CounterEvidence, Finding, LoopResult, UeResult
from tcdissect.report import fates
from tcdissect.report.renumber import has_log_numbers
from tcdissect.report.run import is_right
from tcdissect.report.wording import counted

Item = TypeVar("Item")
_FILTER_FRAMES = 80
_UNREAD = ("truncated-file", "skipped-frames")


class Detail(NamedTuple):
    """How many of each thing the page may show."""

    findings: int
    packets: int
    """For each finding."""
    rows: int
    """Rows of 16 octets in each dump."""
    ues: int
    entries: int
    """In each sequence chart."""
    loops: int
    """For each UE."""
    dots: int
    """In each plot."""
    lines: int
    """In each plain list or table."""


LEVELS = (
    Detail(findings=200, packets=3, rows=600, ues=100, entries=400, loops=50, dots=3000, lines=100),
    Detail(findings=100, packets=2, rows=96, ues=24, entries=200, loops=20, dots=1000, lines=40),
    Detail(findings=40, packets=1, rows=24, ues=8, entries=100, loops=6, dots=500, lines=20),
    Detail(findings=6, packets=1, rows=6, ues=1, entries=30, loops=2, dots=150, lines=20),
    Detail(findings=3, packets=1, rows=3, ues=0, entries=0, loops=0, dots=0, lines=6),
    Detail(findings=3, packets=0, rows=0, ues=0, entries=0, loops=0, dots=0, lines=0),
)
"""From the fullest down. The page takes the first that fits. The last gives only the verdict and a few findings."""


class Chosen(NamedTuple, Generic[Item]):
    items: list[tuple[int, Item]]
    """Each with its index in the whole list, and in that order."""
    left_out: int


def choose(items: Sequence[Item], most: int, rank: Callable[[int], int]) -> Chosen[Item]:
    """The items whose indices rank lowest; of equal ranks, the earlier."""
    kept = sorted(sorted(range(len(items)), key=rank)[:most])
    return Chosen([(index, items[index]) for index in kept], len(items) - len(kept))


class CaptureView:
    def __init__(self, capture: CaptureResult, detail: Detail, prefix: str) -> None:
        self.capture, self.detail, self.prefix = capture, detail, prefix
        self.is_trace = any("trace" in layer.lower() for layer in capture.layers)
        self.is_log = has_log_numbers(capture)
        self.assumptions = [finding for finding in capture.findings if finding.rule == "assumption"]
        self.findings = self._choose_findings()
        self.ues = choose(capture.ues, detail.ues, lambda index: WORST_FIRST.index(capture.ues[index].verdict))
        self._by_ue: dict[str | None, list[tuple[int, Finding]]] = defaultdict(list)
        for index, finding in self.findings.items:
            self._by_ue[finding.ue].append((index, finding))
        self._shown_loops = {(ue.id, index) for _, ue in self.ues.items for index, _ in self.loops(ue).items}

    def _choose_findings(self) -> Chosen[Finding]:
        """Every rule gets its first finding shown before any gets its second."""
        findings = [finding for finding in self.capture.findings if finding.rule != "assumption"]
        so_far: dict[str, int] = defaultdict(int)
        ranks = []
        for finding in findings:
            ranks.append(bool(so_far[finding.rule]))
            so_far[finding.rule] += 1
        return choose(findings, self.detail.findings, ranks.__getitem__)

    def findings_of(self, ue: UeResult, loop: int | None = None) -> list[tuple[int, Finding]]:
        return [(index, finding) for index, finding in self._by_ue[ue.id] if loop in (None, finding.loop)]

    def loops(self, ue: UeResult) -> Chosen[LoopResult]:
        faulty = {finding.loop for _, finding in self.findings_of(ue) if finding.severity != "warning"}
        return choose(
            ue.loops, self.detail.loops, lambda index: 0 if index in faulty else 2 - bool(ue.loops[index].reasons)
        )

    def loop_of(self, finding: Finding) -> LoopResult | None:
        ue = next((ue for ue in self.capture.ues if ue.id == finding.ue), None)
        return ue.loops[finding.loop] if ue and finding.loop is not None and finding.loop < len(ue.loops) else None

    def has_table(self, finding: Finding) -> bool:
        """Whether the page shows the echoes around this finding."""
        packets = finding.packets[: self.detail.packets]
        return (finding.ue, finding.loop) in self._shown_loops and any(packet.around for packet in packets)

    @staticmethod
    def wireshark_filter(finding: Finding) -> tuple[str, int]:
        """The filter for its first frames, and how many more the finding cites."""
        frames = finding.frames[:_FILTER_FRAMES]
        test = f"== {frames[0]}" if len(frames) == 1 else f"in {{{', '.join(map(str, frames))}}}"
        return f"frame.number {test}", len(finding.frames) - len(frames)

    def counters(self, finding: Finding) -> list[CounterEvidence]:
        """Of a long list, the wrong ones before the right ones."""
        chosen = choose(finding.counters, self.detail.lines, lambda index: is_right(finding.counters[index]))
        return [counter for _, counter in chosen.items]

    def checked(self) -> list[str]:
        ues, lines = self.capture.ues, []
        if messages := sum(len(ue.messages) for ue in ues):
            who = f" of {len(ues):,} UEs" if len(ues) > 1 else ""
            lines.append(f"{counted(messages, 'TC message')}{who}: their form, and the answers to requests")
        by_mode: dict[tuple[str, str], list[LoopResult]] = defaultdict(list)
        for loop in (loop for ue in ues for loop in ue.loops):
            by_mode[loop.mode, loop.kind].append(loop)
        for (mode, kind), loops in sorted(by_mode.items()):
            if text := _loop_totals(kind, loops):
                lines.append(f"{counted(len(loops), 'loop')} in mode {mode}: {text}")
        return lines

    def excuses(self) -> list[str]:
        loops = fates.loops_of(self.capture)
        return [fates.reason(group) for loop in loops for group in loop.reasons if group.fate == "excused"]

    def unchecked(self) -> list[str]:
        capture = self.capture
        lines = [f.message for f in capture.findings if f.severity == "inconclusive" or f.rule in _UNREAD]
        if unknown := fates.totals(fates.loops_of(capture)).get("unknown"):
            lines.append(f"{counted(unknown, 'SDU')} whose fate the capture cannot tell")
        if capture.seen.undeciphered:
            lines.append(f"{counted(capture.seen.undeciphered, 'PDU')} stayed ciphered")
        if any(ue.messages for ue in capture.ues) and not any(ue.loops for ue in capture.ues):
            lines.append("Looped data: no loop was closed")
        return list(dict.fromkeys(lines))


def _loop_totals(kind: str, loops: list[LoopResult]) -> str:
    downlink, expected, uplink, matched = (
        sum(getattr(loop, count) for loop in loops) for count in ("downlink", "expected", "uplink", "matched")
    )
    if kind != "echoes":
        right = f"{matched:,} of {counted(expected, 'counter report' if kind == 'counts' else 'transmission')} right"
        seen = f"{counted(downlink, 'packet')} seen, " if kind == "counts" else ""
        return seen + right if expected else ""
    if not downlink and not uplink:
        return ""
    tally = fates.tally(loops)
    right = f"{matched:,} of {counted(expected, 'expected echo', 'expected echoes')} right"
    down = f"{counted(downlink, 'SDU')} down{tally and f' ({tally})'}"
    return f"{down}, {uplink:,} up, {right if expected else 'no echo expected'}"
