"""Checks modes C to F: reported counters against the packets counted, and the payload that modes D and E send."""

import math
from typing import NamedTuple

from tcdissect import tc
from tcdissect.check.echoes import difference
from tcdissect.check.echoes.ledger import Ledger
from tcdissect.check.findings import Findings
from tcdissect.check.results import CounterEvidence, PacketEvidence
from tcdissect.events import Event, Gap, Mtch, ScMtch, Sidelink
from tcdissect.model.counting import ALL_IN_LAST, CountingLoop, ModeC, Transmitter, kind_of
from tcdissect.model.loop import Phase

_SMALLEST_PACKET = 20
_MOST_REPORTS = 1000
_WRAP = 2**32


class Snapshot(NamedTuple):
    """What the UE had certainly counted when it was asked."""

    ledger: Ledger
    loop: CountingLoop
    certain: dict[str, list[int]]


class _Report(NamedTuple):
    frames: tuple[int, int]
    time: float
    snapshot: Snapshot
    possible: dict[str, list[int]]
    reported: dict[str, list[int]]


def snapshot(ledger: Ledger | None) -> Snapshot | None:
    if ledger is None or not isinstance(loop := ledger.loop, CountingLoop):
        return None
    return Snapshot(ledger, loop, {name: [c.certain for c in counters] for name, counters in loop.counters.items()})


class Counters:
    """Reports are judged late, since the gap that explains one may show only after it."""

    def __init__(self, findings: Findings, max_loss: float) -> None:
        self._findings = findings
        self._max_loss = max_loss
        self._reports: list[_Report] = []
        self.shown: set[str] = set()
        """The kinds of packet that the capture shows the UE receiving, in a loop or not."""
        self._gaps: dict[Ledger, list[Gap]] = {}

    def report(self, request_frame: int, event: Event, asked: Snapshot, message: tc.Message) -> None:
        possible = {name: [c.possible for c in counters] for name, counters in asked.loop.counters.items()}
        reported = {name: value if isinstance(value, list) else [value] for name, value in message.fields.items()}
        self._reports.append(_Report((request_frame, event.frame), event.time, asked, possible, reported))
        if len(self._reports) > _MOST_REPORTS:
            self._judge(self._reports.pop(0))

    def sees(self, event: Mtch | ScMtch | Sidelink) -> None:
        if not (isinstance(event, Sidelink) and event.uplink):
            self.shown.add(kind_of(event))

    def gap(self, gap: Gap, ledger: Ledger) -> None:
        gaps = self._gaps.setdefault(ledger, [])
        if len(gaps) < _MOST_REPORTS:
            gaps.append(gap)

    def forgive(self, since: float) -> None:
        self._reports = [report for report in self._reports if report.time < since]

    def finish(self) -> None:
        for report in self._reports:
            self._judge(report)

    def _judge(self, report: _Report) -> None:
        ledger, loop, _ = report.snapshot
        ledger.result.uplink += 1
        ledger.result.expected += 1
        names = [name for name in loop.counters if name != ALL_IN_LAST]
        rows = {name: self._rows(report, name, name) for name in names}
        if ALL_IN_LAST in loop.counters and all(map(self._holds, other := self._rows(report, ALL_IN_LAST, "stch"))):
            rows["stch"] = other
        wanted, given = {name: len(rows[name]) for name in names}, {n: len(v) for n, v in report.reported.items()}
        unseen = loop.unseen(self.shown)
        if unseen != names:  # A channel that is reported idle needs no proof.
            unseen = [name for name in unseen if any(report.reported.get(name, ()))]
        wrong = [row for name in names if name not in unseen for row in rows[name] if not self._holds(row)]
        evidence = [row for name in names if name not in unseen for row in rows[name]]
        if given != wanted:
            text = f"the response holds {_lists(given)}, and mode {loop.mode} as set up has {_lists(wanted)}"
            self._add("counter-mismatch", report, text, evidence)
        elif wrong and (gap := self._explaining_gap(report, wrong)):
            self._add(gap.rule, report, f"the counter of mode {loop.mode} cannot be checked: {gap.why}", evidence)
        elif wrong:
            name, reported, lowest, highest = wrong[0]
            counted = f"{lowest} before the request" if lowest == highest else f"{lowest} to {highest}"
            text = f"{name}: the UE reports {reported}, and the capture shows {counted}"
            self._add("counter-mismatch", report, text, evidence)
        elif unseen:
            what = "the packets" if len(unseen) == len(names) else " and ".join(unseen).upper()
            text = f"the capture does not show {what} that mode {loop.mode} counts. That takes {loop.view}"
            self._add("no-user-plane", report, text, [])
        else:
            ledger.result.matched += 1
            if short := [row for row in evidence if (row.reported or 0) < row.lowest % _WRAP]:
                text = f"{short[0].name}: {short[0].reported} of {short[0].lowest} were counted, within --max-loss"
                self._add("assumption", report, text, evidence)
        if isinstance(loop, ModeC) and loop.guessed:
            text = (
                "the capture does not tell the MBSFN area or MCH of its packets; they are taken to be the chosen ones"
            )
            self._findings.add("assumption", report.time, (ledger.result.frame,), text, tag=text, count=0)

    def _add(self, rule: str, report: _Report, text: str, evidence: list[CounterEvidence]) -> None:
        ledger, loop, _ = report.snapshot
        self._findings.add(
            rule, report.time, report.frames, text, clause=loop.report_clause, loop=ledger.index, counters=evidence
        )

    @staticmethod
    def _rows(report: _Report, name: str, reported_as: str) -> list[CounterEvidence]:
        _, loop, certain = report.snapshot
        reported = dict(enumerate(report.reported.get(reported_as, [])))
        return [
            CounterEvidence(counter.label, reported.get(index), certain[name][index], report.possible[name][index])
            for index, counter in enumerate(loop.counters[name])
        ]

    def _holds(self, row: CounterEvidence) -> bool:
        lowest = row.lowest - math.floor(row.lowest * self._max_loss / 100 + 1e-9)
        return row.reported is not None and (row.reported - lowest) % _WRAP <= row.highest - lowest

    def _explaining_gap(self, report: _Report, wrong: list[CounterEvidence]) -> Gap | None:
        """Packets that the capture lacks explain a counter that is too high, by no more than their number."""
        ledger, loop, _ = report.snapshot
        gaps = [g for g in self._gaps.get(ledger, ()) if g.since <= report.time and g.channel in (None, loop.channel)]
        lost = sum(
            g.count if g.count is not None else 1 + g.octets // _SMALLEST_PACKET if g.octets else _WRAP for g in gaps
        )
        return gaps[0] if gaps and all(0 < (row.reported or 0) - row.highest <= lost for row in wrong) else None


def _lists(sizes: dict[str, int]) -> str:
    return ", ".join(f"{size} for {name.upper()}" for name, size in sizes.items()) or "no counters"


def check_transmission(findings: Findings, ledger: Ledger, loop: Transmitter, event: Sidelink) -> None:
    if not event.uplink or event.channel != loop.channel or event.data is None or loop.void:
        return
    expected, actual, name = loop.payload, event.data, loop.channel.upper()
    if actual != expected and loop.phase is not Phase.CLOSED:
        return  # In a window it may be the UE's own.
    ledger.result.uplink += 1
    ledger.result.expected += 1
    if actual == expected:
        ledger.result.matched += 1
        return
    if len(actual) != len(expected):
        rule, text = "size-mismatch", f"has {len(actual)} octets, not {len(expected)}"
    else:
        at = next(at for at in range(len(actual)) if actual[at] != expected[at])
        rule, text = "payload-mismatch", difference.at_octet(expected, actual, at)
    findings.add(
        rule,
        event.time,
        (event.frame,),
        f"{name}: the payload that mode {loop.mode} sends {text}",
        clause=loop.clause,
        loop=ledger.index,
        evidence=lambda: PacketEvidence(name, None, expected, actual, None, event.frame),
    )
