"""The terminal report of a campaign: a line for each capture, the ways in which they fail, and the totals."""

import os

import click

from tcdissect.report import wording
from tcdissect.report.run import FAILURES_FIRST, Run, deciding_rules
from tcdissect.report.safe import printable

_COLOURS = {"pass": "green", "fail": "red", "inconclusive": "yellow", "error": "magenta"}


def print_campaign(run: Run) -> None:
    width = max(len(verdict) for verdict in FAILURES_FIRST if run.counts[verdict])
    for capture in run.captures:
        line = f"{_badge(capture.verdict, width)}  {printable(capture.path)}"
        if capture.verdict != "pass":
            rule = f"{capture.findings[0].rule}: " if deciding_rules(capture) else ""
            line += f"  {rule}{printable(capture.reason)}"
        click.echo(line)
    click.echo()
    if groups := [group for group in run.groups() if group.rules]:
        for group in groups:
            click.echo(f"{_badge(group.verdict, width)}  {len(group.captures):>4}  {' + '.join(group.rules)}")
        click.echo()
    if run.passed_over:
        click.echo(wording.passed_over(run))
    click.echo(f"{_badge(run.verdict, 0)}  {wording.totals(run)}")


def _badge(verdict: str, width: int) -> str:
    text = verdict.upper().ljust(width)
    return text if os.environ.get("NO_COLOR") else click.style(text, fg=_COLOURS[verdict], bold=True)
