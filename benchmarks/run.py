"""Times `tcdissect check` beside tshark, and prints each figure against its target.

Exits with 1 if a target is missed, and with 2 if a run gives the wrong verdict or count.
"""

import argparse
import platform
import shutil
import subprocess
import sys
import tempfile
from collections.abc import Callable, Iterator
from functools import partial
from os import cpu_count
from pathlib import Path
from typing import NamedTuple

from measure import ONE_CASE_ECHOES, Bench, WrongResultError

MOST_MEGABYTES = 150


class Figure(NamedTuple):
    name: str
    measured: str
    target: str
    met: bool | None
    """None where this machine cannot measure it."""


def against_tshark(kind: str, least: int, bench: Bench) -> Iterator[Figure]:
    (ours, theirs), target = bench.beside_tshark(kind), f"at least {least} times tshark's speed"
    if theirs:
        ratio = theirs.seconds / ours.seconds
        yield Figure(
            kind, f"{ours.seconds:.2f} s, tshark {theirs.seconds:.2f} s: {ratio:.1f} times", target, ratio >= least
        )
    else:
        yield Figure(kind, f"{ours.seconds:.2f} s, without tshark", target, None)
    yield memory(kind, bench)


def against_usual(kind: str, usual: str, most: int, bench: Bench) -> Iterator[Figure]:
    seconds, usual_seconds = (cost.seconds for cost in bench.beside(kind, usual))
    ratio = seconds / usual_seconds
    yield Figure(kind, f"{seconds:.2f} s: {ratio:.1f} times", f"at most {most} times {usual}", ratio <= most)
    yield memory(kind, bench)


def memory(kind: str, bench: Bench) -> Figure:
    ours, theirs, target = bench.check(kind).megabytes, bench.tshark_megabytes(kind), f"under {MOST_MEGABYTES} MB"
    if ours is None:
        return Figure(f"{kind} memory", "not told by this system", target, None)
    beside = f", tshark {theirs:.0f} MB" if theirs else ""
    return Figure(f"{kind} memory", f"{ours:.0f} MB{beside}", target, ours < MOST_MEGABYTES)


def tenfold(kind: str, bench: Bench) -> Iterator[Figure]:
    yield from _growth(kind, bench.echoes, bench)


def log(kind: str, bench: Bench) -> Iterator[Figure]:
    yield from _growth(kind, _even(bench.echoes // 10), bench)


def _growth(kind: str, echoes: int, bench: Bench) -> Iterator[Figure]:
    """Ten times the input should take ten times as long, in the same memory."""
    short, long = bench.check(kind, echoes), bench.check(kind, 10 * echoes)
    name, ratio = f"{kind}, {bench.file_megabytes(kind, 10 * echoes):.0f} MB", long.seconds / short.seconds
    measured = f"{long.seconds:.2f} s, a tenth {short.seconds:.2f} s: {ratio:.1f} times"
    yield Figure(name, measured, "at most 11 times a tenth of it", ratio <= 11)
    if long.megabytes and short.megabytes:
        growth = long.megabytes / short.megabytes - 1
        met = growth <= 0.2 and long.megabytes < MOST_MEGABYTES
        target = f"at most 20% more, under {MOST_MEGABYTES} MB"
        yield Figure(f"{name} memory", f"{long.megabytes:.0f} MB: {growth:+.0%}", target, met)


def _even(echoes: int) -> int:
    """Where each message comes back twice."""
    return max(2, echoes - echoes % 2)


def short_message(kind: str, bench: Bench) -> Iterator[Figure]:
    """An SMS is four NAS messages, and two echoes take three. The difference of two sizes leaves start-up out."""
    more = _even(bench.echoes // 50)
    seconds = bench.check(kind, ONE_CASE_ECHOES + more).seconds - bench.check(kind, ONE_CASE_ECHOES).seconds
    each = 1000 * seconds / (1.5 * more)
    yield Figure(kind, f"{each:.2f} ms an SMS, over {1.5 * more:,.0f}", "under 2 ms", each < 2)


def start_up(bench: Bench) -> Iterator[Figure]:
    bare = bench.quickest([sys.executable, "-c", "pass"])
    for arguments in (["--help"], ["decode", "0f80000300c800"]):
        seconds = bench.quickest([*bench.tcdissect, *arguments])
        measured = f"{seconds * 1000:.0f} ms, Python {bare * 1000:.0f} ms: {seconds / bare:.1f} times"
        yield Figure(arguments[0], measured, "at most 10 times `python -c pass`", seconds <= 10 * bare)


def one_case(kind: str, bench: Bench) -> Iterator[Figure]:
    """On so short a capture, nearly all of the time is start-up."""
    (ours, theirs), name, target = bench.one_case(kind), f"{kind}, one test case", "at most 1.5 times tshark's time"
    beside = f", tshark {theirs:.2f} s: {ours / theirs:.2f} times" if theirs else ", without tshark"
    yield Figure(name, f"{ours:.2f} s{beside}", target, ours <= 1.5 * theirs if theirs else None)


ROWS: dict[str, Callable[[Bench], Iterator[Figure]]] = {
    "s1": partial(against_tshark, "s1", 5),
    "mac": partial(against_tshark, "mac", 3),
    "mac-eea2": partial(against_tshark, "mac-eea2", 3),
    "n3": partial(against_tshark, "n3", 5),
    "nr-mac": partial(against_tshark, "nr-mac", 3),
    "nr-mac-nea2": partial(against_tshark, "nr-mac-nea2", 3),
    **{kind: partial(against_usual, kind, "mac-eea2", 5) for kind in ("mac-eea1", "mac-eea3")},
    **{
        f"{form}-{case}": partial(against_usual, f"{form}-{case}", form, 3)
        for form in ("s1", "mac")
        for case in ("equal", "no-echo", "all-wrong", "100-ues")
    },
    **{f"{form}-tenfold": partial(tenfold, form) for form in ("s1", "mac")},
    **{kind: partial(log, kind) for kind in ("amarisoft", "qualcomm")},
    **{kind: partial(short_message, kind) for kind in ("s1-sms", "mac-sms")},
    "start-up": start_up,
    **{f"{kind}-one-case": partial(one_case, kind) for kind in ("s1", "mac", "n3", "nr-mac")},
}


def _positive(text: str) -> int:
    if not text.isdecimal() or int(text) < 1:
        raise argparse.ArgumentTypeError(f"{text!r} is not a whole number above 0")
    return int(text)


def _arguments() -> argparse.Namespace:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("rows", nargs="*", metavar="ROW", help=f"default: all of {', '.join(ROWS)}")
    parser.add_argument("--echoes", type=_positive, default=100_000, metavar="N", help="a capture's size (100000)")
    parser.add_argument(
        "--repeats", type=_positive, default=3, metavar="N", help="runs, of which the fastest counts (3)"
    )
    parser.add_argument("--cache", type=Path, metavar="FOLDER", help="keep the captures here; all rows take 4 GB")
    parser.add_argument("--no-tshark", action="store_true", help="time tcdissect alone")
    arguments = parser.parse_args()
    if unknown := [row for row in arguments.rows if row not in ROWS]:
        parser.error(f"there is no row {unknown[0]!r}: choose from {', '.join(ROWS)}")
    return arguments


def _print_head(bench: Bench, tshark: str | None) -> None:
    print(f"{platform.platform()}, {cpu_count()} CPUs, Python {platform.python_version()}")
    if tshark:
        print(subprocess.run([tshark, "--version"], capture_output=True, text=True, check=True).stdout.splitlines()[0])
    print(f"{bench.echoes:,} echoes a capture; wall time of the whole process, the fastest of {bench.repeats}\n")
    print(f"| {'Row':28} | {'Measured':40} | {'Target':33} | {'Result':12} |\n|{'---|' * 4}")


def main() -> int:
    arguments = _arguments()
    tshark = None if arguments.no_tshark else shutil.which("tshark")
    missed = False
    with tempfile.TemporaryDirectory() as scratch:
        bench = Bench(arguments.cache or Path(scratch), Path(scratch), arguments.echoes, arguments.repeats, tshark)
        _print_head(bench, tshark)
        try:
            for row in arguments.rows or ROWS:
                for figure in ROWS[row](bench):
                    result = {True: "met", False: "MISSED", None: "not measured"}[figure.met]
                    print(f"| {figure.name:28} | {figure.measured:40} | {figure.target:33} | {result:12} |", flush=True)
                    missed |= figure.met is False
        except WrongResultError as error:
            print(error, file=sys.stderr)
            return 2
    return int(missed)


if __name__ == "__main__":
    sys.exit(main())
