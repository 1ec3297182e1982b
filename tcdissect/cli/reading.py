"""The options that say how the files are read, which `check`, `open` and `show` share."""

import math
from collections.abc import Callable

import click

from tcdissect.cli.options import key_options


def _offsets(ctx: click.Context, param: click.Parameter, values: tuple[str, ...]) -> dict[str, float]:
    if values and not ctx.params["merge"]:
        raise click.UsageError("--offset moves one of several merged files. Add --merge")
    offsets = {}
    for value in values:
        path, _, text = value.rpartition("=")
        try:
            offsets[path] = float(text)
        except ValueError:
            offsets[path] = math.nan
        if not path or not math.isfinite(offsets[path]):
            raise click.BadParameter(f"{value!r} is not a file and seconds, such as ue.pcap=-0.35")
    return offsets


_OPTIONS = (
    click.option(
        "--merge", is_flag=True, is_eager=True, help="The files are parts or views of one run: merge them by time."
    ),
    click.option(
        "--offset",
        "offsets",
        metavar="FILE=SECONDS",
        callback=_offsets,
        multiple=True,
        help="With --merge: add this to the times of FILE. Without it, the offsets of the clocks are worked out.",
    ),
    click.option(
        "--reader",
        type=click.Choice(["native", "wireshark"]),
        default="native",
        help="wireshark lets tshark dissect the file, with your plugins and preferences. It is slow.",
    ),
    key_options,
)


def reading_options(command: Callable[..., None]) -> Callable[..., None]:
    """Adds the arguments `merge`, `offsets`, `reader` and `keys`."""
    for option in reversed(_OPTIONS):
        command = option(command)
    return command
