"""The lines of a live run, and on a terminal the running counts below them."""

import os
import sys
from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress

import click

from tcdissect.check.results import Finding, LoopResult, TcMessage
from tcdissect.report import fates
from tcdissect.report.safe import printable
from tcdissect.report.terminal import labelled, wrapped
from tcdissect.report.text import finding_lines
from tcdissect.report.wording import cited, counted

_MOST_LOOPS = 6
_UP_AND_ERASE = "\r\x1b[{}A\x1b[J"


class Ticker:
    def __init__(self, on_stderr: bool, on_closed: Callable[[], None]) -> None:
        """`on_closed` is called once nobody reads the lines any more."""
        self._on_stderr, self._on_closed = on_stderr, on_closed
        self._stream = sys.stderr if on_stderr else sys.stdout
        self.is_terminal = self._stream is not None and self._stream.isatty() and os.environ.get("TERM") != "dumb"
        self._lines: list[str] = []
        self._status: list[str] = []
        self._written = False

    def message(self, message: TcMessage, ue: str | None) -> None:
        details = "; ".join(f"{label}: {text}" for label, text in message.details)
        rest = f" ({details})" * bool(details) + (f" [{ue}]" if ue else "")
        head = f"{message.frame:>7} {message.time:>9.3f}  {message.direction.upper()}"
        first, *more = wrapped(f"{head}  {message.name}{rest}", len(head) + 4)
        self._lines += [first.replace(message.name, click.style(message.name, bold=True), 1), *more]

    def finding(self, finding: Finding, name_ue: bool) -> None:
        self._lines += finding_lines(finding, name_ue)

    def pending(self, finding: Finding, name_ue: bool) -> None:
        place = "; ".join(filter(None, (cited(finding), finding.ue if name_ue else None)))
        self._labelled(f"pending[{finding.rule}]", "inconclusive", finding.message)
        self._lines += wrapped(f"  --> {place}; it stands unless later frames explain it", 6)

    def cleared(self, finding: Finding) -> None:
        self._labelled(f"cleared[{finding.rule}]", "pass", f"later frames explain {cited(finding)}")

    def _labelled(self, label: str, colour_of: str, text: str) -> None:
        self._lines += labelled(wrapped(f"{label}: {text}", 4), colour_of, label)

    def note(self, text: str) -> None:
        self._lines.append(printable(f"note: {text}"))

    def show(self, loops: Sequence[tuple[str, LoopResult]], state: str | None) -> None:
        """Prints the lines so far, and draws the counts anew."""
        status = self._fitted([*_counts(loops), state]) if self.is_terminal and state else []
        if self._lines or status != self._status:
            erase = _UP_AND_ERASE.format(len(self._status)) if self._status else ""
            self._status = status
            self._write(erase, [click.style(line, dim=True) for line in status])

    def leave(self) -> None:
        """Leaves the counts standing. The writer may be printing its own below them, which erasing would take."""
        self._status = []
        self._write("", [""] * (self._written or bool(self._lines)))

    def _fitted(self, lines: Iterable[str]) -> list[str]:
        """A line that wraps would not be erased whole."""
        columns = 80
        with suppress(OSError, ValueError):
            columns = os.get_terminal_size(self._stream.fileno()).columns or columns
        return [printable(line).encode("ascii", "replace").decode()[: columns - 1] for line in lines]

    def _write(self, before: str, after: list[str]) -> None:
        lines, self._lines = [*self._lines, *after], []
        self._written |= bool(lines)
        try:
            if before:
                click.echo(before, nl=False, err=self._on_stderr, color=True)  # NO_COLOR would strip it.
            click.echo("".join(f"{line}\n" for line in lines), nl=False, err=self._on_stderr)
        except OSError:
            self._on_closed()


def _counts(loops: Sequence[tuple[str, LoopResult]]) -> Iterable[str]:
    shown = sorted(loops, key=lambda entry: entry[1].end_frame is None)[-_MOST_LOOPS:]
    if len(loops) > len(shown):
        yield counted(len(loops) - len(shown), "earlier loop")
    for ue, loop in shown:
        counts = fates.counts(loop) + f", {loop.matched:,} right" * (loop.kind == "echoes")
        yield f"mode {loop.mode}{', over' * bool(loop.end_frame)}: {counts}  ({ue})"
