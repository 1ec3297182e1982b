"""The terminal report of a campaign: a line for each capture, the ways in which they fail, and the totals."""

from collections.abc import Iterator

import click

from tcdissect.report import fates, wording
from tcdissect.report.run import FAILURES_FIRST, Run, deciding_rules
from tcdissect.report.safe import printable
from tcdissect.report.terminal import headed, labelled


def print_campaign(run: Run) -> None:
    click.echo("\n".join(_campaign(run)))


def _campaign(run: Run) -> Iterator[str]:
    width = max(len(verdict) for verdict in FAILURES_FIRST if run.counts[verdict])
    for capture in run.captures:
        head = f"{capture.verdict.upper():{width}}  {capture.path}"
        rule = f"{capture.findings[0].rule}: " if deciding_rules(capture) else ""
        why = fates.caveat(capture) if capture.verdict == "pass" else rule + capture.reason
        lines = headed(head, "  ", why, width + 4) if why else [printable(head)]
        yield from labelled(lines, capture.verdict)
    yield ""
    if groups := [group for group in run.groups() if group.rules]:
        for verdict, rules, captures in groups:
            yield from labelled([f"{verdict.upper():{width}}  {len(captures):>4}  {' + '.join(rules)}"], verdict)
        yield ""
    yield from passed_over(run)
    yield from labelled([f"{run.verdict.upper()}  {wording.totals(run)}"], run.verdict)


def passed_over(run: Run) -> Iterator[str]:
    """Other files are counted, and logs are named."""
    if run.passed_over:
        yield wording.passed_over(run)
    for file in run.passed_over:
        if file.is_log:
            yield from headed(f"  {file.path}", ": ", file.reason, 4)
