"""`tcdissect show`: what happened in a capture."""

from __future__ import annotations

import sys
from typing import TYPE_CHECKING

import click

from tcdissect.cli.options import key_options, naming

if TYPE_CHECKING:
    from tcdissect.stack.keyring import Keys


@click.command("show")
@click.argument("captures", metavar="CAPTURE", nargs=-1, required=True)
@click.option("--events", is_flag=True, help="Print the event trace, which `check` reads as it reads the capture.")
@click.option("--merge", is_flag=True, help="Take several files as parts or views of one run.")
@key_options
def command(captures: tuple[str, ...], events: bool, merge: bool, keys: Keys) -> None:
    """List the TC messages in CAPTURE, decoded, among what explains each fate: bearers, handovers, rejects, timers."""
    from tcdissect import api
    from tcdissect.report.text import print_timeline
    from tcdissect.report.trace import TraceWriter

    if len(captures) > 1 and not merge:
        raise click.UsageError("show takes one capture. Add --merge if these are one run")
    with naming(captures):
        if events:
            api.read_events(captures, TraceWriter(sys.stdout.write).handle, keys)
        else:
            print_timeline(api.judge(captures, keys=keys))
