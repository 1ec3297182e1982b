"""`tcdissect open`: judges a capture, and shows the annotated copy in Wireshark."""

from __future__ import annotations

import os
import shutil
import sys
import tempfile
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from tcdissect.cli.check import check_options, judge_and_report
from tcdissect.errors import TcdissectError
from tcdissect.report.safe import printable

if TYPE_CHECKING:
    from tcdissect.check.results import CaptureResult
    from tcdissect.stack.keyring import Keys
    from tcdissect.wireshark.radio import Radio

_LONGEST_STEM = 50


@click.command("open")
@check_options
def command(annotate: str | None, **options: Any) -> None:
    """Judge CAPTURE as `check` does, and open the annotated copy in Wireshark at the first finding.

    The plugin, its colours and the keys are loaded for this one window; your own preferences stay as they are.
    The copy is removed when you close Wireshark, unless --annotate names it. The exit status is that of `check`.
    """
    from tcdissect.check.results import EXIT_STATUS
    from tcdissect.report.files import is_stdout

    if annotate and (is_stdout(annotate) or (os.path.exists(annotate) and not os.path.isfile(annotate))):
        raise click.UsageError("Wireshark has to read the annotated copy. Give --annotate a file, or leave it out.")
    folder = tempfile.mkdtemp(prefix="tcdissect-")
    copy = os.path.join(folder, copy_name(options["captures"][0])) if annotate is None else annotate
    keep = False
    try:
        run = judge_and_report(annotate=copy, **options)
        try:
            _show(copy, run.captures[0], options["keys"])
        except TcdissectError as error:
            keep = annotate is None
            _say(f"{error}.")
            _say(f"The annotated capture is {os.path.abspath(copy)}")
    finally:
        if not keep:
            shutil.rmtree(folder, ignore_errors=True)
    sys.exit(EXIT_STATUS[run.verdict])


def copy_name(capture: str) -> str:
    """A name for the annotated copy that tells, in Wireshark's title, which capture it is of."""
    stem = Path(capture.removesuffix(".gz")).stem[:_LONGEST_STEM].lstrip("-.")
    return f"{stem or 'capture'}-annotated.pcapng"


def _show(copy: str, result: CaptureResult, keys: Keys) -> None:
    from tcdissect.wireshark import launch

    program = launch.find()
    frame, place = _start(result)
    radio = _radio(copy, result, keys, frame)
    _say(f"Opening Wireshark at frame {frame}{place and f', which is {place}'}. This command ends when you close it.")
    if radio and radio.left_out:
        starts = ", ".join(str(connection.frame) for connection in radio.chosen)
        _say(
            f"Wireshark takes one key for each UE id, so it deciphers the user data of the key from frame {starts} "
            "alone. For the rest, see `tcdissect keys --wireshark`."
        )
    if hasattr(os, "geteuid") and os.geteuid() == 0:
        _say("You are root, for whom Wireshark 4.4 and later load no plugin. The findings are packet comments too.")
    launch.show(program, copy, frame, radio)


def _start(result: CaptureResult) -> tuple[int, str]:
    """The frame of the copy to go to, and for a log its place there."""
    from tcdissect.campaign import can_be_reopened
    from tcdissect.report.renumber import Renumbering, has_log_numbers
    from tcdissect.report.run import first_frame

    cited = first_frame(result)
    if not has_log_numbers(result):
        return cited, ""
    if not can_be_reopened(result.sources[0]):  # Its numbers have gone with the pipe.
        return 1, ""
    numbers = Renumbering(result.sources)
    return numbers.frame(cited), numbers.place(cited)


def _radio(copy: str, result: CaptureResult, keys: Keys, frame: int) -> Radio | None:
    """Reads the copy for what Wireshark needs, since a result holds no key."""
    from tcdissect import api
    from tcdissect.reading import read_events
    from tcdissect.wireshark.keys import connections
    from tcdissect.wireshark.radio import Radio

    if not any(layer.endswith(("MAC", "RLC", "PDCP")) for layer in result.layers):
        return None
    en_dc = {"RRC", "NR MAC"} <= set(result.layers)
    channels = read_events([copy], lambda _: None, keys).context.scg_channels if en_dc else {}
    ue = result.findings[0].ue if result.findings else None
    return Radio(connections(api.derive_keys([copy], keys)), channels, frame, ue)


def _say(text: str) -> None:
    """On standard error, since standard output may carry a report."""
    click.echo(printable(text), err=True)
