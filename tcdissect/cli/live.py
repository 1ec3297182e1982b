"""`--live`: what it can read, and what Ctrl-C does to it."""

import os
import signal
import tempfile
import threading
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from types import FrameType

import click

from tcdissect.campaign import Judge
from tcdissect.capture.source import STDIN
from tcdissect.live.feed import Feed
from tcdissect.live.ticker import Ticker
from tcdissect.live.watch import Watch

_ENDING = [getattr(signal, name) for name in ("SIGINT", "SIGTERM", "SIGBREAK") if hasattr(signal, name)]
_SAME_PRESS = 1.0
"""Seconds within which a second signal is the first again, passed on by sudo, timeout or the like."""


def refuse_unless_live(captures: Sequence[str], merge: bool, reader: str) -> None:
    if merge:
        raise click.UsageError(
            "--live cannot merge, since the clocks are aligned from whole files. Capture all interfaces into one "
            "pipe (dumpcap -i A -i B -w -), or use --merge once the files are complete"
        )
    if len(captures) > 1 or (captures[0] != STDIN and os.path.isdir(captures[0])):
        raise click.UsageError("--live follows one capture. Name one file or pipe, or - for standard input")
    if reader != "native":
        raise click.UsageError("--reader wireshark needs a complete file. Leave it out, or leave out --live")


@contextmanager
def watching(path: str, judge: Judge, to_annotate: bool, quiet: bool) -> Iterator[tuple[Watch, list[str]]]:
    """Also gives the copy to annotate: a pipe cannot be read twice, and a file may grow on."""
    feed = Feed(path)
    with ExitStack() as stack:
        stack.enter_context(_ended_by_signals(feed))
        folder = stack.enter_context(tempfile.TemporaryDirectory(prefix="tcdissect-")) if to_annotate else None
        copy = os.path.join(folder, "capture") if folder else None
        watch = Watch(feed, judge.settings, judge.keys, Ticker(on_stderr=quiet, on_closed=feed.stop), copy)
        yield watch, [copy] if copy else []


@contextmanager
def _ended_by_signals(feed: Feed) -> Iterator[None]:
    """The first only sets a flag, so it breaks off no frame and no report. A later one interrupts as usual."""
    first: float | None = None

    def stop(number: int, frame: FrameType | None) -> None:
        nonlocal first
        if first is None:
            first = feed.clock()
            feed.stop()
        elif feed.clock() - first > _SAME_PRESS:
            raise KeyboardInterrupt

    with ExitStack() as stack:
        for number in _ENDING if threading.current_thread() is threading.main_thread() else ():
            stack.callback(signal.signal, number, signal.signal(number, stop))
        yield
