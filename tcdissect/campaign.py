"""Finds the captures that a call names and judges each, so that one bad file costs only itself."""

from __future__ import annotations

import os
import re
import sys
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import ExitStack, closing, contextmanager
from dataclasses import dataclass
from typing import TYPE_CHECKING, NamedTuple

from tcdissect import api
from tcdissect.capture import logs
from tcdissect.capture.source import STDIN, Reader, open_source
from tcdissect.check.results import CaptureResult, Packet, Settings
from tcdissect.errors import CaptureError, NotACaptureError, TcdissectError, UnreadLogError
from tcdissect.report.run import PassedOver, Run, deciding_rules
from tcdissect.stack.keyring import Keys

if TYPE_CHECKING:
    from tcdissect.live.watch import Watch

# tcpdump numbers the files of a ring after the suffix. macOS writes a `._` twin of each file on foreign disks.
_CAPTURE_NAME = re.compile(r"(?!\._).*\.(pcap|pcapng|cap|ntar)\d*(\.(gz|xz|bz2|zst|lz4|zip|7z))?", re.I | re.S)
_OWN_DESCRIPTORS = ("/dev/fd/", "/dev/stdin", "/proc/self/")
_SIGNALLING = {"NAS", "5GS NAS", "RRC", "NR RRC", "S1AP", "NGAP", "event trace"}

Outcome = CaptureResult | PassedOver


class Input(NamedTuple):
    path: str
    folder: str | None = None
    """The argument under which it was found, unless it was named itself."""
    obstacle: str | None = None
    """Why it cannot even be opened."""

    @property
    def must_be_read(self) -> bool:
        """Whether it is an error if this turns out to be no capture."""
        name = os.path.basename(self.path)
        return self.folder is None or bool(_CAPTURE_NAME.fullmatch(name)) or os.path.isdir(self.path)


@dataclass(frozen=True)
class Judge:
    """Judges with one set of options, and turns whatever goes wrong into the verdict `error`."""

    settings: Settings
    keys: Keys
    digest: bool = False
    reader: Reader = "native"
    offsets: Mapping[str, float] | None = None
    """Seconds to add to the times of merged files, by path."""

    def __call__(self, item: Input) -> Outcome:
        return self.together([item])

    def together(
        self,
        items: Sequence[Input],
        on_packet: Callable[[Packet], None] | None = None,
        on_progress: Callable[[int], None] | None = None,
        watch: Watch | None = None,
    ) -> Outcome:
        """One outcome for files that are parts or views of one run."""
        paths = [item.path for item in items]
        optional = len(items) == 1 and not items[0].must_be_read
        try:
            for item in items:
                if item.obstacle:
                    raise NotACaptureError(item.obstacle if len(items) == 1 else f"{item.path}: {item.obstacle}")
            result = api.judge(
                paths,
                self.settings,
                self.keys,
                on_packet=on_packet,
                on_progress=on_progress,
                digest=self.digest,
                reader=self.reader,
                offsets=self.offsets,
                watch=watch,
            )
            return result if any(ue.messages for ue in result.ues) else self._without_tc(result, optional)
        except NotACaptureError as error:
            if optional:
                return _passed_over(paths[0], error)
            return self.error(paths, str(error))
        except TcdissectError as error:
            return self.error(paths, str(error))
        except MemoryError:
            return self.error(paths, "memory ran out while it was judged. Lower --jobs, or split the file")
        except Exception as error:
            return self.error(paths, f"tcdissect itself failed ({_place(error)}). Please report this with the capture")

    def _without_tc(self, result: CaptureResult, optional: bool) -> Outcome:
        """A log beside the captures need not bear on a test, nor need a file that only tshark takes for a capture.

        Either still counts if it holds something unreadable that could hide one.
        """
        is_log = bool(logs.NAMES & {*result.layers})
        if optional and deciding_rules(result) == ("nothing-to-check",):
            if is_log:
                return PassedOver(result.path, "it is a log that holds no TC message", is_log=True)
            if self.reader == "wireshark" and not is_capture(result.path):
                return PassedOver(result.path, "tshark finds no TC message in it")
        unknown = result.frames and not is_log and not _SIGNALLING & {*result.layers}
        if unknown and result.verdict == "inconclusive" and self.reader == "native":
            for finding in result.findings:
                if finding.rule == "nothing-to-check":
                    finding.message += ". If Wireshark shows S1AP, RRC or NAS in this file, try --reader wireshark"
        return result

    def error(self, paths: Sequence[str], why: str) -> CaptureResult:
        return CaptureResult(" + ".join(paths), "error", settings=self.settings, sources=list(paths), error=why)


def _passed_over(path: str, error: CaptureError) -> PassedOver:
    """Of a log, the step that gives a usable file is told too."""
    if isinstance(error, UnreadLogError):
        return PassedOver(path, str(error), is_log=True)
    return PassedOver(path, str(error).partition(". ")[0])


def discover(arguments: Sequence[str]) -> list[Input]:
    """The files that the arguments name, each once: in the order given, and within a folder by name."""
    found: dict[str, Input] = {}
    for argument in arguments:
        is_folder = argument != STDIN and os.path.isdir(argument)
        for item in _walk(argument, argument, set()) if is_folder else [Input(argument)]:
            key = STDIN if item.path == STDIN else _full_name(item.path)
            if key not in found or item.folder is None:
                found[key] = item
    return list(found.values())


def is_capture(path: str) -> bool:
    """Whether a regular file starts like a capture, a log that is read, or an event trace."""
    return _refusal(path) is None


def _refusal(path: str) -> CaptureError | None:
    try:
        if os.path.isfile(path):
            with open_source(path) as source:
                if source.kind != "other" or next(source.frames(), None) is not None:
                    return None
    except UnreadLogError as error:
        return error
    except CaptureError:
        pass
    return NotACaptureError("it is not a capture")


def sift(items: Sequence[Input]) -> tuple[list[Input], list[Outcome]]:
    """Parts the captures from the other files of a folder, without judging them."""
    captures: list[Input] = []
    others: list[Outcome] = []
    for item in items:
        if item.must_be_read or not (refusal := _refusal(item.path)):
            captures.append(item)
        else:
            others.append(_passed_over(item.path, refusal))
    return captures, others


@contextmanager
def spooled(item: Input) -> Iterator[Input]:
    """The input as a file that can be read twice: a temporary copy, if it is standard input or a pipe."""
    is_stdin = item.path == STDIN and sys.stdin is not None and not sys.stdin.isatty()
    if not is_stdin and (item.obstacle or can_be_reopened(item.path) or not os.path.exists(item.path)):
        yield item
        return
    import shutil
    import tempfile

    with ExitStack() as stack:
        try:
            path = os.path.join(stack.enter_context(tempfile.TemporaryDirectory(prefix="tcdissect-")), "stdin")
            source = sys.stdin.buffer if is_stdin else stack.enter_context(open(item.path, "rb"))
            with open(path, "wb") as copy:
                shutil.copyfileobj(source, copy)
        except OSError as error:
            why = f"{item.path} cannot be copied to a temporary file: {error.strerror}. Save it, and name the file"
            raise TcdissectError(why) from error
        yield Input(path)


def judge_each(items: Sequence[Input], judge: Judge, jobs: int, on_done: Callable[[int], None]) -> list[Outcome]:
    """The outcomes in the order of `items`, whatever the number of processes."""
    from tcdissect.pool import Died, work

    outcomes: dict[Input, Outcome] = {}
    for item in items:
        if item.obstacle or not can_be_reopened(item.path):
            outcomes[item] = judge(item)
            on_done(1)
    with closing(work(judge, [item for item in items if item not in outcomes], jobs)) as finished:
        for item, outcome in finished:
            if isinstance(outcome, Died):
                why = f"the process that judged it {outcome.how}. Check it alone, or lower --jobs if memory is short"
                outcome = judge.error([item.path], why)
            outcomes[item] = outcome
            on_done(1)
    return [outcomes[item] for item in items]


def gather(arguments: Sequence[str], outcomes: Sequence[Outcome], judge: Judge) -> Run:
    """Sorts the outcomes into a run. A folder that holds no capture is an error, never a pass."""
    run = Run(
        [outcome for outcome in outcomes if isinstance(outcome, CaptureResult)],
        [outcome for outcome in outcomes if isinstance(outcome, PassedOver)],
    )
    read = [os.path.join(_full_name(source), "") for capture in run.captures for source in capture.sources]
    for folder in dict.fromkeys(arguments):
        if folder != STDIN and os.path.isdir(folder):
            inside = os.path.join(_full_name(folder), "")
            if not any(source.startswith(inside) for source in read):
                run.captures.append(judge.error([folder], "the folder holds no capture. Check the path"))
    return run


def can_be_reopened(path: str) -> bool:
    """False for standard input, pipes and the like, which only this process can read, and only once."""
    return path != STDIN and os.path.isfile(path) and not path.startswith(_OWN_DESCRIPTORS)


def _full_name(path: str) -> str:
    return os.path.normcase(os.path.abspath(path))


def _walk(folder: str, argument: str, visited: set[str]) -> Iterator[Input]:
    real = os.path.realpath(folder)
    if real in visited:
        return
    visited.add(real)
    try:
        names = sorted(os.listdir(folder))
    except OSError as error:
        yield Input(folder, argument, f"the folder cannot be listed: {error.strerror}. Check its permissions")
        return
    for name in names:
        path = os.path.join(folder, name)
        if os.path.isdir(path):
            # A link to a folder that is walked anyway, such as `latest`, would count its runs twice.
            if not (os.path.islink(path) and _overlap(os.path.realpath(path), os.path.realpath(argument))):
                yield from _walk(path, argument, visited)
        elif not os.path.isfile(path):
            yield Input(path, argument, "it is a broken link, a pipe or a device. Put the capture itself there")
        elif not os.access(path, os.R_OK):
            yield Input(path, argument, "it may not be read. Check its permissions")
        else:
            yield Input(path, argument)


def _overlap(one: str, other: str) -> bool:
    """Whether either folder holds the other."""
    one, other = os.path.join(one, ""), os.path.join(other, "")
    return one.startswith(other) or other.startswith(one)


def _place(error: Exception) -> str:
    """The kind of exception and where it arose. Its text stays out, since it might quote a key."""
    import traceback

    frame = traceback.extract_tb(error.__traceback__)[-1]
    return f"{type(error).__name__} in {os.path.basename(frame.filename)}, line {frame.lineno}"
