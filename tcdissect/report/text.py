"""The terminal report on one capture. click takes the colour out unless the output is a terminal."""

from collections.abc import Container, Iterator

import click

from tcdissect.check.results import CaptureResult, Fate, Finding, LoopResult, PacketEvidence, Step, TcMessage, UeResult
from tcdissect.report import fates
from tcdissect.report.run import deciding_rules, first_difference, is_right
from tcdissect.report.safe import printable
from tcdissect.report.terminal import headed, labelled, wrapped
from tcdissect.report.wording import cited, counted

_ROW = 8
_ROWS = 4
_MOST_COUNTERS = 12
_MOST_LOOPS = 50
_MOST_REASONS = 12
_TOLD_BY_FINDINGS: tuple[Fate, ...] = ("wrong", "missing")
_STEP_COLOURS = {"state": "cyan", "mobility": "yellow", "uplink": "yellow", "timer": "yellow"}
_ENTRY = 23
"""The column in which an entry of the timeline starts."""


def print_capture(result: CaptureResult) -> None:
    click.echo("\n".join(_capture(result)))


def print_timeline(result: CaptureResult) -> None:
    click.echo("\n".join(_timeline(result)))


def _capture(result: CaptureResult) -> Iterator[str]:
    why = result.reason if result.verdict == "pass" else ", ".join(deciding_rules(result))
    yield from labelled(headed(f"{result.verdict.upper()}  {result.path}:", " ", why, 6), result.verdict)
    loops = [(ue, loop) for ue in result.ues for loop in ue.loops]
    for ue, loop in loops[:_MOST_LOOPS]:
        yield from _loop(ue, loop, _TOLD_BY_FINDINGS if result.verdict == "fail" else ())
    if len(loops) > _MOST_LOOPS:
        rest = fates.tally(loop for _, loop in loops[_MOST_LOOPS:])
        yield f"  and {counted(len(loops) - _MOST_LOOPS, 'more loop')}{rest and f' ({rest})'}, which --json lists"
    several = len({ue.id for ue in result.ues if ue.messages} | {f.ue for f in result.findings if f.ue}) > 1
    for finding in result.findings:
        yield ""
        yield from finding_lines(finding, several)
    yield ""
    if result.verdict != "pass":
        yield from (line for ue in result.ues if ue.messages for line in _notes(ue.notes))
    yield from _footer(result)
    if result.verdict != "pass":
        yield f"For causes and next steps: tcdissect explain {result.findings[0].rule}"


def _loop(ue: UeResult, loop: LoopResult, left_out: Container[Fate]) -> Iterator[str]:
    *above, last = wrapped(f"  {fates.heading(ue.id, loop)}", 6)
    yield from above
    yield from headed(last, " ", fates.counts(loop), 6)
    groups = [group for group in loop.reasons if group.fate not in left_out]
    for group in groups[:_MOST_REASONS]:
        yield from wrapped(f"    {fates.reason(group)}", 8)
    if len(groups) > _MOST_REASONS:
        yield f"    and {counted(len(groups) - _MOST_REASONS, 'more reason')}, which --json and --packets list"


def _notes(notes: list[str], indent: int = 0) -> Iterator[str]:
    for note in notes:
        yield from wrapped(f"{'':{indent}}note: {note}", indent + 2)


def finding_lines(finding: Finding, name_ue: bool) -> Iterator[str]:
    label = f"{finding.severity}[{finding.rule}]"
    yield from labelled(wrapped(f"{label}: {finding.message}", 4), finding.severity, label)
    place = [cited(finding), name_ue and finding.ue, finding.frames and f"TS {finding.clause}"]
    if any(place):
        yield from wrapped(f"  --> {'; '.join(str(part) for part in place if part)}", 6)
    if finding.severity == "fail":
        if finding.packets:
            yield from _octets(finding.packets[0])
        yield from _counters(finding)


def _counters(finding: Finding) -> Iterator[str]:
    wrong = [counter for counter in finding.counters if not is_right(counter)]
    for name, reported, lowest, highest in wrong[:_MOST_COUNTERS]:
        seen = lowest if lowest == highest else f"{lowest} to {highest}"
        yield f"   | {name}: reported {'nothing' if reported is None else reported}, counted {seen}"
    if len(wrong) > _MOST_COUNTERS:
        yield f"   | and {counted(len(wrong) - _MOST_COUNTERS, 'more wrong counter')}, which --json lists"
    if right := len(finding.counters) - len(wrong):
        yield f"   | {counted(right, 'other counter is', 'other counters are')} right"


def _octets(evidence: PacketEvidence) -> Iterator[str]:
    """Expected and actual side by side, around the first difference."""
    expected, actual = evidence.expected or b"", evidence.actual or b""
    if expected == actual:
        return
    both = bool(expected and actual)
    size = max(len(expected), len(actual))
    first = first_difference(expected, actual)
    start = max(first // _ROW - 1, 0) * _ROW
    titles = [_title("expected", evidence.expected, None), _title("actual", evidence.actual, evidence.uplink_frame)]
    yield f"   | octet  {titles[0]:<{3 * _ROW}}  {titles[1]}"
    for at in range(start, min(size, start + _ROW * (_ROWS - 1 if both else 2)), _ROW):
        left, right = expected[at : at + _ROW], actual[at : at + _ROW]
        differs = [both and left[i : i + 1] != right[i : i + 1] for i in range(_ROW)]
        yield f"   | {at:>5}  {_cells(left, differs, 'green')}  {_cells(right, differs, 'red')}".rstrip()
        if any(differs):
            marks = ["".join("^^ " if d else "   " for d in differs[: len(side)]) for side in (left, right)]
            yield f"   |        {marks[0]:<{3 * _ROW}}  {marks[1]}".rstrip()


def _title(name: str, data: bytes | None, frame: int | None) -> str:
    if data is None:
        return f"{name}: nothing"
    return f"{name} ({counted(len(data), 'octet')}{f', frame {frame}' if frame else ''})"


def _cells(data: bytes, differs: list[bool], colour: str) -> str:
    cells = [
        click.style(f"{octet:02x}", fg=colour, bold=True) if d else f"{octet:02x}"
        for octet, d in zip(data, differs, strict=False)
    ]
    return " ".join([*cells, *["  "] * (_ROW - len(cells))]) + " "


def _footer(result: CaptureResult) -> Iterator[str]:
    seen = result.seen
    parts = [counted(seen.nas, "NAS message"), f"{seen.downlink_sdus:,} SDUs down, {seen.uplink_sdus:,} up"]
    parts += [f"{seen.undeciphered:,} undeciphered"] if seen.undeciphered else []
    layers = f" ({', '.join(result.layers)})" if result.layers else ""
    yield from wrapped(f"Read {counted(result.frames, 'frame')}{layers}: {', '.join(parts)}", 2)
    if result.skipped:
        yield from wrapped("Not used: " + "; ".join(f"{cause} ({n:,})" for cause, n in result.skipped.items()), 2)


def _timeline(result: CaptureResult) -> Iterator[str]:
    for ue in result.ues:
        if ue.messages or ue.steps:
            yield from _ue_timeline(ue)
            for loop in ue.loops[:_MOST_LOOPS]:
                yield from _loop(ue, loop, ()) if loop.reasons else ()
            yield ""
    for finding in result.findings:
        if finding.rule in ("nothing-to-check", "ciphered", "unsupported", "capture-gap", "truncated-file"):
            yield from wrapped(f"{finding.rule}: {finding.message}", 2)
    yield from _footer(result)


def _ue_timeline(ue: UeResult) -> Iterator[str]:
    yield click.style(printable(ue.id), bold=True)
    yield f"{'frame':>7} {'time':>9}"
    entries: list[TcMessage | Step] = [*ue.messages, *ue.steps]
    for entry in sorted(entries, key=lambda entry: (entry.frame, entry.time)):
        head = f"{entry.frame:>7} {entry.time:>9.3f}"
        if isinstance(entry, TcMessage):
            yield f"{head}  {entry.direction.upper()}  {click.style(entry.name, bold=True)}"
            for label, text in entry.details:
                yield from wrapped(f"{'':{_ENTRY + 2}}{label}: {text}", _ENTRY + 4)
            yield from _notes(entry.notes, _ENTRY + 2)
        elif entry.kind == "data":
            yield f"{head:{_ENTRY}}data up to frame {entry.last_frame}: {entry.text}"
        else:
            for line in wrapped(f"{head:{_ENTRY}}{entry.text}", _ENTRY + 2):
                yield line[: len(head)] + click.style(line[len(head) :], fg=_STEP_COLOURS.get(entry.kind))
    yield from _notes(ue.notes)
