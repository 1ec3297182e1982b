"""`tcdissect synth`: writes the capture of a simulated run."""

from collections.abc import Iterator

import click

from tcdissect import synth
from tcdissect.report.files import is_stdout, refuse_bad_outputs, whole_file
from tcdissect.report.terminal import is_terminal, wrapped
from tcdissect.synth.faults import Fault
from tcdissect.synth.scenarios import FORMS, NOT_SHOWN, SCENARIOS


@click.command("synth")
@click.argument("scenario", required=False)
@click.option("-o", "--output", metavar="FILE", help="Where to write it; - is standard output.")
@click.option(
    "--form",
    type=click.Choice(FORMS, case_sensitive=False),
    help="Where the run is watched. Default: trace for a FILE named *.jsonl, else the scenario's first form.",
)
@click.option("--fault", metavar="NAME", help="What goes wrong. Default: nothing.")
@click.option(
    "--cipher",
    type=click.Choice(list(synth.CIPHERS), case_sensitive=False),
    default="eea0",
    show_default=True,
    help="For NAS and the radio, with keys from the default test USIM.",
)
@click.option(
    "--packets",
    type=click.IntRange(min=synth.FEWEST_PACKETS),
    default=synth.DEFAULT_PACKETS,
    show_default=True,
    metavar="N",
    help="How many packets go into the loop.",
)
@click.option("--seed", type=int, default=1, show_default=True, metavar="N", help="Chooses payloads, sizes and RAND.")
@click.option("--list", "listing", is_flag=True, help="List the scenarios with their forms and faults.")
def command(
    scenario: str | None,
    output: str | None,
    form: str | None,
    fault: str | None,
    cipher: str,
    packets: int,
    seed: int,
    listing: bool,
) -> None:
    """Write the capture of a simulated run of SCENARIO, right or with a named fault.

    \b
    tcdissect synth mode-b-tft --fault ignored-tft -o run.pcapng
    tcdissect synth mode-c --form mac --cipher eea2 -o run.pcap
    tcdissect synth nr-mode-b-qos --fault wrong-qfi --cipher nea2 -o run.pcapng
    """
    if listing:
        click.echo("\n".join(_listing()))
        return
    if scenario is None or output is None:
        raise click.UsageError("Give a SCENARIO and -o FILE. `tcdissect synth --list` shows the scenarios.")
    if form is None and output.lower().endswith(".jsonl"):
        form = "trace"
    run = synth.choose(scenario, form, fault)
    if is_stdout(output) and is_terminal() and run.form != "trace":
        raise click.UsageError("A capture is not text. Give -o FILE, or pipe the output into a command.")
    refuse_bad_outputs({"-o": output}, inputs=[])
    with whole_file(output) as out:
        run.write(out, cipher, packets, seed)
    verdict, rule = run.outcome
    outcome = f"{verdict} ({rule})" if rule else verdict
    click.echo(f"Wrote {scenario} as {run.form}. Its right verdict is {outcome}.", err=True)


def _listing() -> Iterator[str]:
    yield "Scenarios"
    for scenario in SCENARIOS.values():
        yield from wrapped(f"  {scenario.name:27}{scenario.summary}", 29)
        for label, names in (("forms:", scenario.forms), ("faults:", [fault.label for fault in scenario.faults])):
            yield from wrapped(f"{'':29}{label:8}{', '.join(names)}", 37, prose=True)
    yield "\nFaults, and the rule that each breaks"
    for fault in Fault:
        yield from wrapped(f"  {fault.label:20}{fault.rule:23}{fault.summary}", 45)
    yield "\nNo scenario shows"
    for gap in NOT_SHOWN:
        yield from wrapped(f"  - {gap}", 4)
