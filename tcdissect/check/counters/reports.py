"""Checks modes C to F: reported counters against the packets counted, and the payload that modes D and E send."""

import math
from copy import copy, deepcopy
from typing import NamedTuple

from tcdissect import tc
from tcdissect.check.echoes import difference
from tcdissect.check.echoes.ledger import Ledger
from tcdissect.check.findings import Findings
from tcdissect.check.results import CounterEvidence, PacketEvidence
from tcdissect.events import At, Event, Gap, Mtch, ScMtch, Sidelink
from tcdissect.model.counting import CountingLoop, ModeC, Transmitter, is_v2x, kind_of
from tcdissect.model.loop import Phase
from tcdissect.model.procedures.unconfirmed import Point

_SMALLEST_PACKET = 20
_MOST_REPORTS = 1000
_WRAP = 2**32
_STOOD_STILL = "the counters stood still while packets came, as they may while the UE is outside its V2X area"

Counts = dict[str, list[int]]
"""A number for each counter of each list."""


class Snapshot(NamedTuple):
    """What the UE had certainly counted when it was asked."""

    ledger: Ledger
    loop: CountingLoop
    certain: list[Counts]
    """For each of the loop's readings."""


class _Report(NamedTuple):
    frames: tuple[int, int]
    time: float
    snapshot: Snapshot
    possible: dict[int, Counts]
    """For each reading that is plausible."""
    reported: Counts
    by_at: bool


def snapshot(ledger: Ledger | None) -> Snapshot | None:
    if ledger is None or not isinstance(loop := ledger.loop, CountingLoop):
        return None
    return Snapshot(ledger, loop, [{name: [c.certain for c in r[name]] for name in r} for r in loop.readings])


class Counters:
    """Reports are judged late, since the gap that explains one may show only after it."""

    def __init__(self, findings: Findings, max_loss: float) -> None:
        self._findings = findings
        self._max_loss = max_loss
        self._reports: list[_Report] = []
        self.shown: set[str] = set()
        """The kinds of packet that the capture shows the UE receiving, in a loop or not."""
        self._gaps: dict[Ledger, list[Gap]] = {}
        self._previous: dict[Ledger, _Report] = {}
        self._out_of_area: dict[Ledger, list[Counts]] = {}
        """The packets that came while the counters stood still, for each reading."""
        self.ue_moves = False
        """The test system has given the UE a position, or has started a scenario that does."""

    def report(self, request_frame: int, event: Event, asked: Snapshot, message: tc.Message) -> None:
        possible = {
            index: {name: [counter.possible for counter in counters] for name, counters in reading.items()}
            for index, reading in enumerate(asked.loop.readings)
            if asked.loop.is_plausible(reading)
        }
        reported = {name: value if isinstance(value, list) else [value] for name, value in message.fields.items()}
        frames = (request_frame, event.frame)
        self._reports.append(_Report(frames, event.time, asked, possible, reported, isinstance(event, At)))
        if len(self._reports) > _MOST_REPORTS:
            self._settle(self._reports.pop(0))

    def sees(self, event: Mtch | ScMtch | Sidelink) -> None:
        if not (isinstance(event, Sidelink) and event.uplink):
            self.shown.add(kind_of(event))

    def gap(self, gap: Gap, ledger: Ledger) -> None:
        gaps = self._gaps.setdefault(ledger, [])
        if len(gaps) < _MOST_REPORTS:
            gaps.append(gap)

    def forgive(self, since: float) -> None:
        self._reports = [report for report in self._reports if report.time < since]

    def foresee(self, plain: Findings, doubtful: Findings) -> dict[Ledger, list[bool]]:
        """Judges the reports so far on a copy. A gap found later could explain a counter that is too high."""
        ahead, right = copy(self), dict[Ledger, list[bool]]()
        ahead._previous = dict(self._previous)
        ahead._out_of_area = {ledger: deepcopy(counts) for ledger, counts in self._out_of_area.items()}
        for report in self._reports:
            rows = (row for listed in self._closest(report).values() for row in listed)
            too_high = any((row.reported or 0) > row.highest for row in rows)
            ahead._findings = doubtful if too_high else plain
            right.setdefault(report.snapshot.ledger, []).append(ahead._judge(report))
        return right

    def finish(self) -> None:
        for report in self._reports:
            self._settle(report)

    def _settle(self, report: _Report) -> None:
        result = report.snapshot.ledger.result
        result.uplink += 1
        result.expected += 1
        result.matched += self._judge(report)

    def _judge(self, report: _Report) -> bool:
        """True if it is right."""
        ledger, loop, _ = report.snapshot
        previous, self._previous[ledger] = self._previous.get(ledger), report
        rows = self._closest(report)
        if previous and is_v2x(loop) and previous.reported == report.reported and self._wrong(rows):
            rows = self._stand_still(previous, report)
        names = list(rows)
        wanted, given = {name: len(rows[name]) for name in names}, {n: len(v) for n, v in report.reported.items()}
        unseen = [name for name in loop.unseen(self.shown) if name in rows]
        if unseen != names:  # A channel that is reported idle needs no proof.
            unseen = [name for name in unseen if any(report.reported.get(name, ()))]
        evidence = [row for name in names if name not in unseen for row in rows[name]]
        wrong = [row for row in evidence if not self._holds(row)]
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
            if loop.doubt:
                _assume_lte(self._findings, ledger, loop.doubt, report.time)
            if short := [row for row in evidence if (row.reported or 0) < row.lowest % _WRAP]:
                text = f"{short[0].name}: {short[0].reported} of {short[0].lowest} were counted, within --max-loss"
                self._add("assumption", report, text, evidence)
        if isinstance(loop, ModeC) and loop.guessed:
            text = (
                "the capture does not tell the MBSFN area or MCH of its packets; they are taken to be the chosen ones"
            )
            frames = (ledger.result.frame,)
            self._findings.add("assumption", report.time, frames, text, clause=loop.clause, tag=text, count=0)
        return given == wanted and not wrong and not unseen

    def _stand_still(self, previous: _Report, report: _Report) -> dict[str, list[CounterEvidence]]:
        """No capture shows where the UE is, and outside its area it receives nothing (TS 36.523-1 24.1.4)."""
        ledger, _, certain = report.snapshot
        missed = self._out_of_area.setdefault(ledger, [{name: [0] * len(c[name]) for name in c} for c in certain])
        for lists, before, now in zip(missed, previous.snapshot.certain, certain, strict=True):
            for name, counts in lists.items():
                counts[:] = (count + new - old for count, new, old in zip(counts, now[name], before[name], strict=True))
        rows = self._closest(report)
        if self._wrong(rows):
            return rows
        if self.ue_moves and any(any(counts) for counts in report.reported.values()):
            rule, text = "assumption", f"{_STOOD_STILL}; it is taken to have left it"
        else:
            rule, text = "capture-gap", f"{_STOOD_STILL}. Nothing shows where it was; check the position scenario"
        self._findings.add(
            rule, report.time, report.frames, text, clause="36.523-1 24.1.4", loop=ledger.index, tag=text
        )
        return rows

    def _add(self, rule: str, report: _Report, text: str, evidence: list[CounterEvidence]) -> None:
        ledger, loop, _ = report.snapshot
        doubt = loop.doubt if rule == "counter-mismatch" else None
        self._findings.add(
            rule,
            report.time,
            report.frames,
            text + (doubt.caveat if doubt else ""),
            clause=loop.report_clause,
            severity="inconclusive" if doubt else None,
            loop=ledger.index,
            counters=evidence,
        )

    def _closest(self, report: _Report) -> dict[str, list[CounterEvidence]]:
        """The report beside the reading that it departs from least."""
        return min((self._rows(report, reading) for reading in report.possible), key=self._wrong)

    def _wrong(self, rows: dict[str, list[CounterEvidence]]) -> int:
        return sum(not self._holds(row) for listed in rows.values() for row in listed)

    def _rows(self, report: _Report, reading: int) -> dict[str, list[CounterEvidence]]:
        ledger, loop, certain = report.snapshot
        missed = self._out_of_area[ledger][reading] if ledger in self._out_of_area else None
        rows = {}
        for name, counters in loop.readings[reading].items():
            if report.by_at and name not in report.reported:
                continue  # +CUSPCREQ may leave out the last list.
            reported = dict(enumerate(report.reported.get(name, [])))
            rows[name] = [
                CounterEvidence(
                    counter.label,
                    reported.get(index),
                    certain[reading][name][index] - (missed[name][index] if missed else 0),
                    report.possible[reading][name][index],
                )
                for index, counter in enumerate(counters)
            ]
        return rows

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


def _assume_lte(findings: Findings, ledger: Ledger, doubt: Point, time: float) -> None:
    text = f"mode {ledger.loop.mode} is judged as in LTE, though {doubt.reason}"
    findings.add("assumption", time, (ledger.result.frame,), text, clause=doubt.clause, tag=text, count=0)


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
        if loop.doubt:
            _assume_lte(findings, ledger, loop.doubt, event.time)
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
        f"{name}: the payload that mode {loop.mode} sends {text}{loop.doubt.caveat if loop.doubt else ''}",
        clause=loop.clause,
        severity="inconclusive" if loop.doubt else None,
        loop=ledger.index,
        evidence=lambda: PacketEvidence(name, None, expected, actual, None, event.frame),
    )
