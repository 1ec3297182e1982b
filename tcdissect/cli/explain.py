"""`tcdissect explain`: what a rule means."""

import difflib

import click

from tcdissect.check.rules import RULES
from tcdissect.errors import TcdissectError
from tcdissect.report.terminal import wrapped


@click.command("explain")
@click.argument("name", metavar="[RULE]", required=False)
def command(name: str | None) -> None:
    """Say what a finding means, its clause and its usual causes. With no RULE, list them all."""
    if name is None:
        for rule in RULES.values():
            click.echo("\n".join(wrapped(f"{rule.name:<23}{rule.severity:<14}{rule.summary}", 37)))
        return
    wanted = name.strip().lower().replace("_", "-")
    if wanted not in RULES:
        close = difflib.get_close_matches(wanted, RULES, 1, 0.5)
        hint = f"Did you mean {close[0]}? " if close else ""
        raise TcdissectError(f"there is no rule {name!r}. {hint}`tcdissect explain` lists them")
    rule = RULES[wanted]
    severity = "fail from the UE, inconclusive from the test system" if rule.by_sender else rule.severity
    click.echo(f"{click.style(rule.name, bold=True)}: {rule.summary}\nSeverity: {severity}\nClause: TS {rule.clause}\n")
    lines = [*wrapped(rule.meaning, 0, prose=True), "", "Usual causes:"]
    for cause in rule.causes:
        lines += wrapped(f"  - {cause}", 4, prose=True)
    click.echo("\n".join([*lines, "", *wrapped(f"Next: {rule.advice}", 0, prose=True)]))
