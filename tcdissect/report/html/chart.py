"""Puts one UE's TC messages, steps and findings in the order of a sequence chart."""

import math
from bisect import bisect_left
from typing import NamedTuple

from tcdissect.check.results import Finding, Step, TcMessage, UeResult
from tcdissect.report.html.view import choose
from tcdissect.report.run import frame_of

_IN_ONE_FRAME = {"timer": -1, "state": 1, "finding": 2}
"""A timer has run out before its frame. What follows from a frame stands after what the frame holds."""


class Entry(NamedTuple):
    kind: str
    """`message`, `finding`, the kind of a step, or `folded` for entries left out."""
    frame: float
    item: TcMessage | Step | Finding | None
    number: int = 0
    """The index of a finding, or how many entries are left out."""


def sequence(ue: UeResult, findings: list[tuple[int, Finding]], most: int) -> list[Entry]:
    """Of a long run, the entries nearest to its start, its end and its findings."""
    entries = [Entry("message", message.frame, message) for message in ue.messages]
    entries += [Entry(step.kind, step.frame, step) for step in ue.steps]
    entries += [Entry("finding", frame_of(finding) or math.inf, finding, index) for index, finding in findings]
    entries.sort(key=lambda entry: (entry.frame, _IN_ONE_FRAME.get(entry.kind, 0)))
    anchors = [-1, *(index for index, entry in enumerate(entries) if entry.kind == "finding"), len(entries)]

    def distance(index: int) -> int:
        after = bisect_left(anchors, index)
        return min(anchors[after] - index, index - anchors[after - 1])

    chart, expected = [], 0
    for index, entry in choose(entries, most, distance).items:
        if index > expected:
            chart.append(Entry("folded", 0, None, index - expected))
        chart.append(entry)
        expected = index + 1
    if expected < len(entries):
        chart.append(Entry("folded", 0, None, len(entries) - expected))
    return chart
