"""`tcdissect show`: what happened in a capture."""

from __future__ import annotations

import sys
from typing import TYPE_CHECKING

import click

from tcdissect.cli.options import naming
from tcdissect.cli.reading import reading_options

if TYPE_CHECKING:
    from tcdissect.capture.source import Reader
    from tcdissect.stack.keyring import Keys


@click.command("show")
@click.argument("captures", metavar="CAPTURE", nargs=-1, required=True)
@click.option("--events", is_flag=True, help="Print the event trace, which `check` reads as it reads the capture.")
@reading_options
def command(
    captures: tuple[str, ...], events: bool, merge: bool, offsets: dict[str, float], reader: Reader, keys: Keys
) -> None:
    """List the TC messages in CAPTURE, decoded, among what explains each fate: bearers, handovers, rejects, timers."""
    from tcdissect import api
    from tcdissect.report.text import print_timeline
    from tcdissect.report.trace import TraceWriter

    if len(captures) > 1 and not merge:
        raise click.UsageError("show takes one capture. Add --merge if these are one run")
    with naming(captures):
        if events:
            api.trace(captures, TraceWriter(sys.stdout.write).handle, keys, reader, offsets)
        else:
            print_timeline(api.judge(captures, keys=keys, reader=reader, offsets=offsets))
