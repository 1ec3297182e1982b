"""The terminal report on one capture. click takes the colour out unless the output is a terminal."""

import os
import shutil
import sys
import textwrap
from collections.abc import Iterator

import click

from tcdissect.check.results import CaptureResult, Finding, LoopResult, PacketEvidence, Step, TcMessage, UeResult
from tcdissect.report.run import deciding_rules
from tcdissect.report.safe import printable
from tcdissect.report.wording import counted, frame_list

COLOURS = {"error": "magenta", "pass": "green", "fail": "red", "inconclusive": "yellow", "warning": "cyan"}
_ROW = 8
_ROWS = 4
_MOST_COUNTERS = 12
_MOST_LOOPS = 50


def print_capture(result: CaptureResult) -> None:
    _print(_capture(result))


def print_timeline(result: CaptureResult) -> None:
    _print(_timeline(result))


def _print(lines: Iterator[str]) -> None:
    click.echo("\n".join(lines), color=False if os.environ.get("NO_COLOR") else None)


def _capture(result: CaptureResult) -> Iterator[str]:
    verdict = click.style(result.verdict.upper(), fg=COLOURS[result.verdict], bold=True)
    why = result.reason if result.verdict == "pass" else ", ".join(deciding_rules(result))
    yield f"{verdict}  {printable(result.path)}: {printable(why)}"
    loops = [(ue, loop) for ue in result.ues for loop in ue.loops]
    for ue, loop in loops[:_MOST_LOOPS]:
        yield f"  {printable(ue.id)}  {_loop(loop)}"
    if len(loops) > _MOST_LOOPS:
        yield f"  and {counted(len(loops) - _MOST_LOOPS, 'more loop')}, which --json and --html list"
    several = sum(bool(ue.messages) for ue in result.ues) > 1
    for finding in result.findings:
        yield ""
        yield from _finding(finding, several)
    yield ""
    if result.verdict != "pass":
        yield from (f"note: {printable(note)}" for ue in result.ues if ue.messages for note in ue.notes)
    yield from _footer(result)
    if result.verdict != "pass":
        yield f"For causes and next steps: tcdissect explain {result.findings[0].rule}"


def _loop(loop: LoopResult) -> str:
    frames = f"frames {loop.frame}-{loop.end_frame}" if loop.end_frame else f"from frame {loop.frame}"
    if loop.kind == "echoes":
        counts = f"{loop.downlink:,} down, {loop.expected:,} expected, {loop.uplink:,} up, {loop.matched:,} matched"
    elif loop.kind == "sends":
        counts = f"{loop.uplink:,} sent, {loop.matched:,} right"
    else:
        counts = f"{counted(loop.downlink, 'packet')}, {counted(loop.uplink, 'report')}, {loop.matched:,} right"
    return f"mode {loop.mode} ({loop.setup}), {frames}: {counts}"


def _finding(finding: Finding, name_ue: bool) -> Iterator[str]:
    label = f"{finding.severity}[{finding.rule}]"
    first, *rest = _wrapped(f"{label}: {finding.message}", "    ")
    yield click.style(label, fg=COLOURS[finding.severity], bold=True) + first[len(label) :]
    yield from rest
    place = [frame_list(finding.frames)] if finding.frames else []
    place += [printable(finding.ue)] if name_ue and finding.ue else []
    place += [f"TS {finding.clause}"] if finding.frames else []
    if place:
        yield f"  --> {'; '.join(place)}"
    if finding.packets and finding.severity == "fail":
        yield from _octets(finding.packets[0])
    if finding.severity == "fail":
        wrong = sorted(
            finding.counters, key=lambda row: row.reported is not None and row.lowest <= row.reported <= row.highest
        )
        for name, reported, lowest, highest in wrong[:_MOST_COUNTERS]:
            seen = lowest if lowest == highest else f"{lowest} to {highest}"
            yield f"   | {name}: reported {'nothing' if reported is None else reported}, counted {seen}"


def _wrapped(text: str, indent: str) -> list[str]:
    """Only a terminal gets wrapped lines, so that a log can be searched."""
    if not sys.stdout.isatty():
        return [printable(text)]
    width = max(shutil.get_terminal_size().columns - 1, 60)
    return textwrap.wrap(printable(text), width, subsequent_indent=indent, break_on_hyphens=False)


def _octets(evidence: PacketEvidence) -> Iterator[str]:
    """Expected and actual side by side, around the first difference."""
    expected, actual = evidence.expected or b"", evidence.actual or b""
    if expected == actual:
        return
    both = bool(expected and actual)
    size = max(len(expected), len(actual))
    first = next(at for at in range(size) if expected[at : at + 1] != actual[at : at + 1])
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
    yield from _wrapped(f"Read {counted(result.frames, 'frame')}{layers}: {', '.join(parts)}", "  ")
    if result.skipped:
        yield from _wrapped("Not used: " + "; ".join(f"{cause} ({n:,})" for cause, n in result.skipped.items()), "  ")


def _timeline(result: CaptureResult) -> Iterator[str]:
    for ue in result.ues:
        if ue.messages or ue.steps:
            yield from _ue_timeline(ue)
            yield ""
    for finding in result.findings:
        if finding.rule in ("nothing-to-check", "ciphered", "unsupported", "capture-gap", "truncated-file"):
            yield from _wrapped(f"{finding.rule}: {finding.message}", "  ")
    yield from _footer(result)


def _ue_timeline(ue: UeResult) -> Iterator[str]:
    yield click.style(printable(ue.id), bold=True)
    yield f"{'frame':>7} {'time':>9}"
    entries: list[TcMessage | Step] = [*ue.messages, *ue.steps]
    for entry in sorted(entries, key=lambda entry: entry.frame):
        head = f"{entry.frame:>7} {entry.time:>9.3f}"
        if isinstance(entry, TcMessage):
            yield f"{head}  {entry.direction.upper()}  {click.style(entry.name, bold=True)}"
            yield from (f"{'':25}{label}: {text}" for label, text in entry.details)
            yield from (f"{'':25}note: {printable(note)}" for note in entry.notes)
        elif entry.kind == "data":
            yield f"{head}      data up to frame {entry.last_frame}: {entry.text}"
        else:
            yield f"{head}      {click.style(printable(entry.text), fg='cyan' if entry.kind == 'state' else None)}"
    yield from (f"note: {printable(note)}" for note in ue.notes)
