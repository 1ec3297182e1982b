"""Fuzzes the parsers with atheris, one after another, and prints a line of counts for each.

    python -m fuzz.run                        every target
    python -m fuzz.run 'nr-*' qmdl -n 5000    some of them

Each distinct crash or hang is printed once, and what reproduces it is written to the folder `--out`.
"""

import argparse
import fnmatch
import gc
import importlib
import multiprocessing
import os
import pkgutil
import re
import signal
import sys
import traceback
from pathlib import Path
from types import FunctionType

import atheris

from fuzz.targets import TARGETS

_HANG_SECONDS = 60
"""Of processor time. The search for a key after a damaged handover rightly takes a good part of that when traced."""
_WHOLE_RUN_SHARE = 100
"""A target that edits a whole run is so many times slower, and gets so many times fewer inputs."""


class Hang(BaseException):
    """It passes the handlers that catch whatever pycrate raises."""


def _hang(*_: object) -> None:
    raise Hang


def _instrument(watched: str) -> None:
    """Coverage is traced in these packages and modules alone, since tracing makes code several times slower."""
    names = [f"tcdissect.{name}" for name in watched.split()]
    for name in names:  # Many modules load only when a frame needs them, which would be too late.
        for module in pkgutil.walk_packages(getattr(importlib.import_module(name), "__path__", ()), f"{name}."):
            importlib.import_module(module.name)
    starts = tuple(f"{name}." for name in names)
    for item in gc.get_objects():
        if isinstance(item, FunctionType) and f"{item.__module__}.".startswith(starts):
            if os.path.isfile(item.__code__.co_filename):  # Not what a dataclass has made.
                atheris.instrument_func(item)


def _fuzz(name: str, inputs: int, seed: int, out: Path) -> None:
    """Runs in a process of its own, since libFuzzer never returns."""
    target, corpus, places = TARGETS[name].make(), out / name, set()
    _instrument(TARGETS[name].watched)
    corpus.mkdir(parents=True, exist_ok=True)
    for index, data in enumerate(target.seeds):
        (corpus / f"seed-{index}").write_bytes(data)

    def attempt(data: bytes) -> None:
        signal.setitimer(signal.ITIMER_PROF, _HANG_SECONDS)
        try:
            target(data)
        except (Exception, Hang) as error:
            last = traceback.extract_tb(error.__traceback__)[-1]
            if (place := Hang if isinstance(error, Hang) else (last.filename, last.lineno)) not in places:
                places.add(place)
                (path := out / f"crash-{name}-{len(places)}").write_bytes(target.evidence())
                print(path, traceback.format_exc(-6), sep="\n", flush=True)
            target.reset()

    signal.signal(signal.SIGPROF, _hang)
    gc.freeze()  # Collecting among pycrate's definitions would take most of the time.
    with (out / f"{name}.log").open("w") as log:
        os.dup2(log.fileno(), sys.stderr.fileno())
    longest = max(256, *map(len, target.seeds))
    atheris.Setup(
        [name, str(corpus), f"-runs={inputs}", f"-seed={seed}", f"-max_len={longest}", f"-artifact_prefix={out}/"],
        attempt,
    )
    atheris.Fuzz()


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("targets", nargs="*", default=["*"], help="names or patterns")
    parser.add_argument("-n", "--inputs", type=int, default=100_000)
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--out", type=Path, default=Path("build/fuzz"), help="keeps the corpus for the next time")
    options = parser.parse_args()
    if unknown := [pattern for pattern in options.targets if not fnmatch.filter(TARGETS, pattern)]:
        parser.error(f"there is no target {unknown[0]}. Name one of {', '.join(TARGETS)}")
    print(f"{'target':14}{'inputs':>9}{'edges':>7}{'CPU s':>7}{'crashes':>9}", flush=True)
    failed = False
    for name in (name for pattern in options.targets for name in fnmatch.filter(TARGETS, pattern)):
        for old in options.out.glob(f"crash-{name}-[0-9]*"):
            old.unlink()
        inputs, before = options.inputs // (_WHOLE_RUN_SHARE if name.startswith("run-") else 1), _children_seconds()
        child = multiprocessing.get_context("fork").Process(
            target=_fuzz, args=(name, inputs, options.seed, options.out)
        )
        child.start()
        child.join()
        log = options.out / f"{name}.log"
        counts = re.findall(r"(?m)^#(\d+)\s.* cov: (\d+)", log.read_text(errors="replace") if log.exists() else "")
        done, edges = map(int, counts[-1] if counts else (0, 0))
        crashes = len(list(options.out.glob(f"crash-{name}-[0-9]*"))) + bool(child.exitcode)
        print(f"{name:14}{done:9,}{edges:7,}{_children_seconds() - before:7.0f}{crashes:9}", flush=True)
        failed |= bool(crashes)
    return int(failed)


def _children_seconds() -> float:
    return sum(os.times()[2:4])


if __name__ == "__main__":
    sys.exit(main())
