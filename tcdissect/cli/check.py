"""`tcdissect check`: judges captures and writes the reports."""

from __future__ import annotations

import math
import os
import sys
from collections.abc import Callable, Container, Sequence
from contextlib import ExitStack, closing
from functools import partial
from importlib import import_module
from typing import TYPE_CHECKING, Any, BinaryIO

import click

from tcdissect.cli.options import name_of
from tcdissect.cli.reading import reading_options
from tcdissect.errors import TcdissectError

if TYPE_CHECKING:
    from tcdissect.campaign import Input, Judge, Outcome
    from tcdissect.capture.source import Reader
    from tcdissect.check.results import Packet
    from tcdissect.report.run import Run
    from tcdissect.stack.keyring import Keys

_REPORT_MODULES = {"--json": "json_report", "--junit": "junit", "--html": "html"}
_ANNOTATE, _PACKETS = "--annotate", "--packets"
Writer = Callable[[BinaryIO], None]


class _Amount(click.FloatRange):
    """A range that also keeps out NaN and infinity."""

    name = "number"

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> float:
        number = float(super().convert(value, param, ctx))
        if not math.isfinite(number):
            self.fail(f"{value} is not a finite number.", param, ctx)
        return number


class _Release(click.IntRange):
    name = "release number, such as 15"


_OPTIONS = (
    click.argument("captures", metavar="CAPTURE...", nargs=-1, required=True),
    click.option("--json", metavar="FILE", help="Write the JSON report. With -, standard output carries it alone."),
    click.option("--html", metavar="FILE", help="Write one self-contained page with the evidence."),
    click.option("--junit", metavar="FILE", help="Write JUnit XML, with one test case for each capture."),
    click.option("--annotate", metavar="FILE", help="Write the capture again as pcapng, with findings as comments."),
    click.option("--packets", metavar="FILE", help="Write CSV with the fate of each SDU."),
    click.option(
        "--live",
        is_flag=True,
        help="Follow a pipe or a growing file, and print TC messages and findings as they come. Ctrl-C ends it.",
    ),
    reading_options,
    click.option(
        "--timeout",
        metavar="SECONDS",
        type=_Amount(min=0),
        default=5,
        show_default=True,
        help="How long the capture must run on before silence is a failure.",
    ),
    click.option(
        "--max-loss",
        metavar="PERCENT",
        type=_Amount(0, 100),
        default=0,
        show_default=True,
        help="Share of echoes or counted packets that may be missing, for RF runs.",
    ),
    click.option(
        "--release",
        metavar="N",
        type=_Release(8, 17),
        default=17,
        show_default=True,
        help="The UE's release of TS 36.509 or 38.509.",
    ),
    click.option(
        "--jobs", metavar="N", type=click.IntRange(min=1), help="Files judged at once. Default: one for each processor."
    ),
)


def check_options(command: Callable[..., None]) -> Callable[..., None]:
    """Adds the arguments of `judge_and_report`, which `check` and `open` share."""
    for option in reversed(_OPTIONS):
        command = option(command)
    return command


@click.command("check")
@check_options
def command(**options: Any) -> None:
    """Judge each CAPTURE: did the UE do what TS 36.509, or for 5G TS 38.509, says?

    A CAPTURE is a pcap or pcapng file, a Qualcomm or Amarisoft log, or an event trace, gzipped or not. A folder means
    every capture under it, and - is standard input.

    The exit status is 0 for pass, 1 for fail, 2 for an error and 3 for inconclusive. Over several files it is
    error, else fail, else inconclusive, else pass.
    """
    from tcdissect.check.results import EXIT_STATUS

    sys.exit(EXIT_STATUS[judge_and_report(**options).verdict])


def judge_and_report(
    captures: tuple[str, ...],
    live: bool,
    merge: bool,
    offsets: dict[str, float],
    reader: Reader,
    keys: Keys,
    timeout: float,
    max_loss: float,
    release: int,
    jobs: int | None,
    **reports: str | None,
) -> Run:
    """Writes the reports and prints the result. Raises if a report could not be written."""
    from tcdissect import campaign
    from tcdissect.check.results import Settings
    from tcdissect.report.files import is_stdout

    outputs = {f"--{name}": path for name, path in reports.items() if path is not None}
    settings = Settings(timeout, max_loss, release)
    judge = campaign.Judge(settings, keys, digest="--html" in outputs, reader=reader, offsets=offsets)
    if live:
        from tcdissect.cli.live import refuse_unless_live

        refuse_unless_live(captures, merge, reader)
    quiet = any(map(is_stdout, outputs.values()))
    items = campaign.discover(captures)
    _refuse_bad_outputs(outputs, items)
    outcomes: list[Outcome] = []
    if merge or _ANNOTATE in outputs:
        items, outcomes = campaign.sift(items)
    with ExitStack() as cleanup:
        if live:
            judged, writers = _judge_live(items[0], judge, outputs, quiet, cleanup)
        elif len(items) > 1 and not merge:
            if _ANNOTATE in outputs:
                raise TcdissectError(
                    "--annotate writes one capture, as `open` does. Name one, or add --merge for one run"
                )
            judged, writers = _judge_each(items, judge, jobs or _processors(), outputs, cleanup)
        else:
            judged, writers = _judge_one(items, judge, outputs, cleanup)
        run = campaign.gather(captures, outcomes + judged, judge)
        writers |= {option: partial(_write_report, option, run) for option in _REPORT_MODULES}
        problems = _write({path: writers[option] for option, path in outputs.items() if option in writers})
        _print(run, quiet)
    if _ANNOTATE in outputs and _ANNOTATE not in writers:
        problems.append("there is no capture to annotate, so the annotated copy was not written")
    if problems:
        raise TcdissectError("; ".join(problems))
    return run


def _refuse_bad_outputs(outputs: dict[str, str], items: Sequence[Input]) -> None:
    from tcdissect.campaign import is_capture
    from tcdissect.report.files import STDOUT, is_stdout, refuse_bad_outputs
    from tcdissect.report.terminal import is_terminal

    # An earlier report in an input folder may be replaced. A capture there may not.
    old_captures = {option: path for option, path in outputs.items() if path != STDOUT and is_capture(path)}
    inputs = [item.path for item in items if item.must_be_read or (old_captures and is_capture(item.path))]
    refuse_bad_outputs(outputs, inputs)
    for option, path in old_captures.items():  # `--json *.pcap` takes the first capture for the report's name.
        from tcdissect.report.annotate import is_annotated

        if option != _ANNOTATE or not is_annotated(path):
            raise TcdissectError(f"{option} {path} would overwrite a capture. Give the output a name of its own")
    if _ANNOTATE in outputs and is_stdout(outputs[_ANNOTATE]) and is_terminal():
        raise TcdissectError("--annotate writes binary pcapng. Name a file, or pipe it to another program")


def _judge_each(
    items: Sequence[Input], judge: Judge, jobs: int, outputs: Container[str], cleanup: ExitStack
) -> tuple[list[Outcome], dict[str, Writer]]:
    from tcdissect.campaign import judge_each
    from tcdissect.report.progress import progress

    with progress(len(items), "files") as advance:
        if _PACKETS not in outputs:
            return judge_each(items, judge, jobs, advance), {}
        from tcdissect.cli.listing import listing

        lister = cleanup.enter_context(listing(judge))
        outcomes = judge_each(items, lister, jobs, advance)
        return outcomes, {_PACKETS: partial(lister.write, outcomes)}


def _judge_one(
    items: Sequence[Input], judge: Judge, outputs: Container[str], cleanup: ExitStack
) -> tuple[list[Outcome], dict[str, Writer]]:
    """Judges one capture or one merged run in this process."""
    from tcdissect.campaign import can_be_reopened, spooled
    from tcdissect.check.results import CaptureResult
    from tcdissect.report import packets_csv
    from tcdissect.report.progress import progress

    if not items:
        return [], {_PACKETS: partial(packets_csv.write, "", ())}
    names = [item.path for item in items]
    if _ANNOTATE in outputs:
        from tcdissect.report import annotate

        items = [cleanup.enter_context(spooled(item)) for item in items]
        for item in items:
            annotate.refuse_unless_annotatable(item.path)
    paths = [item.path for item in items]
    size = sum(map(os.path.getsize, paths)) if all(map(can_be_reopened, paths)) else None
    with progress(size, "octets") as advance:
        outcome, writers = _with_packets(partial(judge.together, items, on_progress=advance), paths, outputs, cleanup)
    if isinstance(outcome, CaptureResult) and paths != names:
        outcome.path, outcome.sources = " + ".join(names), names
    return [outcome], writers


def _judge_live(
    item: Input, judge: Judge, outputs: Container[str], quiet: bool, cleanup: ExitStack
) -> tuple[list[Outcome], dict[str, Writer]]:
    from tcdissect.check.results import CaptureResult
    from tcdissect.cli.live import watching

    watch, copies = cleanup.enter_context(watching(item.path, judge, to_annotate=_ANNOTATE in outputs, quiet=quiet))
    outcome, writers = _with_packets(partial(judge.together, [item], watch=watch), copies, outputs, cleanup)
    watch.close(outcome.findings if isinstance(outcome, CaptureResult) and not outcome.error else None)
    return [outcome], writers


def _with_packets(
    judge: Callable[[Callable[[Packet], None] | None], Outcome],
    paths: Sequence[str],
    outputs: Container[str],
    cleanup: ExitStack,
) -> tuple[Outcome, dict[str, Writer]]:
    """Judges, and prepares the reports that list the packets. `paths` are the files to annotate."""
    from tcdissect.check.results import CaptureResult
    from tcdissect.report import packets_csv
    from tcdissect.report.spool import Packets

    packets = cleanup.enter_context(closing(Packets()))
    outcome = judge(packets.add if _ANNOTATE in outputs or _PACKETS in outputs else None)
    if not isinstance(outcome, CaptureResult) or outcome.error:
        return outcome, {_PACKETS: partial(packets_csv.write, "", ())}
    writers: dict[str, Writer] = {
        _PACKETS: lambda file: packets_csv.write(outcome.path, packets.in_frame_order(outcome), file)
    }
    if _ANNOTATE in outputs:
        from tcdissect.report import annotate

        writers[_ANNOTATE] = partial(annotate.write, paths, outcome, packets.in_frame_order(outcome))
    return outcome, writers


def _write_report(option: str, run: Run, file: BinaryIO) -> None:
    import_module(f"tcdissect.report.{_REPORT_MODULES[option]}").write(run, file)


def _write(writers: dict[str, Writer]) -> list[str]:
    """Writes every report that can be written, and returns what went wrong with the others."""
    from tcdissect.report.files import is_stdout, whole_file

    problems = []
    for path in sorted(writers, key=is_stdout):  # Standard output is last: its reader may leave.
        try:
            with whole_file(path) as file:
                writers[path](file)
        except TcdissectError as error:
            problems.append(str(error))
    return problems


def _print(run: Run, quiet: bool) -> None:
    from tcdissect.report.overview import passed_over, print_campaign
    from tcdissect.report.safe import printable

    quiet |= sys.stdout is None
    seen_in_list = run.is_campaign and not quiet and sys.stdout.isatty()
    for capture in run.captures:
        if capture.error and not seen_in_list:
            names_its_file = len(capture.sources) > 1 and capture.error.startswith(tuple(capture.sources))
            about = "" if names_its_file else f"{name_of(capture.path)}: "
            click.echo(printable(f"Error: {about}{capture.error}"), err=True)
    if quiet:
        return
    if run.is_campaign:
        print_campaign(run)
        return
    if not run.captures[0].error:
        from tcdissect.report.text import print_capture

        print_capture(run.captures[0])
    for line in passed_over(run):
        click.echo(line)


def _processors() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
