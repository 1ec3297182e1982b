"""What can be said of a run that is still going on.

Silence is never certain: an answer or an echo that comes after the timeout is only late, and frames may still be on
their way. Nor is what a lost frame could explain, since a capture may own up to its losses only as it ends.
"""

from collections.abc import Hashable, Iterator
from dataclasses import replace
from typing import NamedTuple

from tcdissect import events as ev
from tcdissect.check.echoes.faults import LOSS, OWN_DATA
from tcdissect.check.echoes.ledger import Ledger
from tcdissect.check.findings import ON_THEIR_FACE, Findings, Tally
from tcdissect.check.judge import Judge
from tcdissect.check.results import Finding, LoopResult, TcMessage
from tcdissect.check.ue import UeCheck

_NEVER_CERTAIN = ("missing-uplink", "capture-gap", "capture-ends-early", "no-user-plane", "assumption")
"""They rest on what the capture has not shown so far."""


class Foreseen(NamedTuple):
    finding: Finding
    certain: bool
    """Else it is pending: a failure or a gap if the capture ended now, which later frames could still explain."""


class Outlook:
    """Follows a `Judge` that is never finished."""

    def __init__(self, judge: Judge) -> None:
        self._judge = judge
        self._given: dict[Hashable, int] = {}
        self._reports: dict[Ledger, list[bool]] = {}

    @property
    def several_ues(self) -> bool:
        return sum(ue.tested for ue in self._judge.ues.values()) > 1

    @property
    def disordered(self) -> bool:
        return any(clock.order for clock in self._bad_clocks())

    def new_messages(self) -> list[tuple[str, TcMessage]]:
        """Those since the last call, each with the name of its UE."""
        found = []
        for ue in self._judge.ues.values():
            ue.list_antenna_messages()
            messages = ue.timeline.messages
            found += [(ue.name, message) for message in messages[self._given.get(ue, 0) :]]
            self._given[ue] = len(messages)
        return sorted(found, key=lambda entry: entry[1].frame)

    def findings(self, now: float, sound: bool) -> dict[Hashable, Foreseen]:
        """By a key that a finding keeps from call to call. Unless the events are `sound`, none is certain."""
        found: dict[Hashable, Foreseen] = {}
        for ue, tally, plain in self._tallies(now):
            finding, in_disorder = tally.finding, self._in_disorder(tally)
            certain = plain and sound and not in_disorder
            worth_telling = finding.severity == "fail" or finding.rule == "capture-gap"
            if not certain and (not worth_telling or (in_disorder and not plain)):
                continue
            key = ue, finding.rule, finding.severity, finding.loop, tally.tag
            waivable = tally.tag == LOSS and self._judge.settings.max_loss
            if not waivable and (key not in found or certain > found[key].certain):
                name, evidence = ue.name if ue else None, [make() for make in tally.evidence[:1]]
                copy = replace(finding, ue=name, frames=sorted(set(finding.frames)), packets=evidence)
                found[key] = Foreseen(copy, certain)
        return found

    def _tallies(self, now: float) -> Iterator[tuple[UeCheck | None, Tally, bool]]:
        yield from ((None, tally, self._is_plain(tally)) for tally in self._judge.findings.tallies)
        for ue in self._judge.ues.values():
            if ue.tested or ue.antenna.answered:
                plain, doubtful = Findings(ue.findings.in_5gs), Findings(ue.findings.in_5gs)
                self._reports |= ue.foresee(now, plain, doubtful)
                yield from ((ue, tally, self._is_plain(tally)) for tally in (*ue.findings.tallies, *plain.tallies))
                yield from ((ue, tally, False) for tally in doubtful.tallies)

    def _is_plain(self, tally: Tally) -> bool:
        """Even what is settled can be overruled by the end of the capture, and a gap be filled by a late frame."""
        rule = tally.finding.rule
        if rule == "early-uplink":
            return not self._bad_clocks()
        return rule not in _NEVER_CERTAIN and tally.tag != OWN_DATA

    def _bad_clocks(self) -> list[ev.BadClock]:
        return [flaw for flaw in self._judge.flaws if isinstance(flaw, ev.BadClock)]

    def _in_disorder(self, tally: Tally) -> bool:
        """Whether it may come of frames that were read out of turn, as they will not be for the verdict."""
        finding, timeout = tally.finding, self._judge.settings.timeout
        return finding.rule not in ON_THEIR_FACE and any(
            clock.order and clock.since - timeout <= finding.time <= clock.until + timeout
            for clock in self._bad_clocks()
        )

    def loops(self) -> list[tuple[str, LoopResult]]:
        """The counts so far, oldest loop first, each with the name of its UE."""
        found = []
        for ue in self._judge.ues.values():
            for ledger in ue.data_path.ledgers:
                result, books, reports = ledger.result, ledger.by_route.values(), self._reports.get(ledger, [])
                counts = replace(
                    result,
                    downlink=result.downlink + sum(book.downlink for book in books),
                    uplink=result.uplink + sum(book.uplink for book in books) + len(reports),
                    matched=result.matched + sum(book.matched for book in books) + sum(reports),
                )
                found.append((ue.name, counts))
        return sorted(found, key=lambda entry: entry[1].frame)
