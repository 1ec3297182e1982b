"""Colour and line breaks for the terminal. Output that goes elsewhere keeps whole lines, so that it can be searched."""

import shutil
import sys
import textwrap

import click

from tcdissect.report.safe import printable

_COLOURS = {"error": "magenta", "pass": "green", "fail": "red", "inconclusive": "yellow", "warning": "cyan"}
_NARROWEST, _PROSE = 60, 100


def is_terminal() -> bool:
    return sys.stdout is not None and sys.stdout.isatty()


def wrapped(text: str, indent: int, prose: bool = False) -> list[str]:
    """Breaks between words only, so that a path stays whole. `prose` is broken at 100 columns even in a pipe."""
    text = printable(text)
    if not prose and not is_terminal():
        return [text]
    width = max(shutil.get_terminal_size().columns - 1, _NARROWEST) if is_terminal() else _PROSE
    width = min(width, _PROSE) if prose else width
    lines = textwrap.wrap(text, width, subsequent_indent=" " * indent, break_on_hyphens=False, break_long_words=False)
    return lines or [""]


def headed(head: str, gap: str, rest: str, indent: int) -> list[str]:
    """One line if it fits. Else `head` stays as it is, with `rest` below it."""
    if len(lines := wrapped(head + gap + rest, indent)) == 1:
        return lines
    return [printable(head), *wrapped(" " * indent + rest, indent)]


def labelled(lines: list[str], outcome: str, label: str | None = None) -> list[str]:
    """Gives the colour of a verdict or severity to the label that starts the lines: by default, its own name."""
    end = len(label or outcome)
    return [click.style(lines[0][:end], fg=_COLOURS[outcome], bold=True) + lines[0][end:], *lines[1:]]
