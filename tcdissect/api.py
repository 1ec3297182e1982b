"""Joins the layers: a file in, a verdict out."""

import os
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import TYPE_CHECKING

from tcdissect.capture.notes import Notes
from tcdissect.capture.source import Reader
from tcdissect.check import views
from tcdissect.check.judge import Judge
from tcdissect.check.results import CaptureResult, Packet, Settings
from tcdissect.events import Emit, Event
from tcdissect.reading import read_events
from tcdissect.stack.clocks import Clocks, align
from tcdissect.stack.clocks.trials import Outcome
from tcdissect.stack.keyring import Derived, Keys
from tcdissect.stack.relay import Relay

if TYPE_CHECKING:
    from tcdissect.live.watch import Watch

Path = str | os.PathLike[str]
_DEFAULTS, _NO_KEYS = Settings(), Keys()


def check_capture(
    *paths: Path,
    timeout: float = _DEFAULTS.timeout,
    max_loss: float = _DEFAULTS.max_loss,
    release: int = _DEFAULTS.release,
    k: str | bytes | None = None,
    opc: str | bytes | None = None,
    op: str | bytes | None = None,
    kasme: str | bytes | None = None,
    kamf: str | bytes | None = None,
    imsi: str | None = None,
    offsets: Mapping[Path, float] | None = None,
) -> CaptureResult:
    """Judges one run, as `tcdissect check` does. Several paths are merged by time, as under --merge.

    `offsets` gives, for some of them, the seconds to add to their times. Without it the offsets are worked out.

    Raises CaptureError for a file that cannot be read at all, and ValueError for an argument out of range.
    """
    if not paths:
        raise ValueError("give the path of at least one capture")
    settings = Settings(timeout, max_loss, release)
    keys = Keys.parse(k=k, opc=opc, op=op, kasme=kasme, kamf=kamf, imsi=imsi)
    given = {os.fspath(path): seconds for path, seconds in (offsets or {}).items()}
    return judge([os.fspath(path) for path in paths], settings, keys, offsets=given)


def judge(
    sources: Sequence[str],
    settings: Settings = _DEFAULTS,
    keys: Keys = _NO_KEYS,
    *,
    on_packet: Callable[[Packet], None] | None = None,
    on_progress: Callable[[int], None] | None = None,
    digest: bool = False,
    reader: Reader = "native",
    offsets: Mapping[str, float] | None = None,
    watch: "Watch | None" = None,
    clocks: Clocks | None = None,
) -> CaptureResult:
    """`on_packet` is given every packet with its fate, and `on_progress` the octets of input just read.

    With `watch`, the one source is read through it as it is written. `clocks` stands in for `offsets`, where
    `clocks_of` has been asked already.
    """
    if clocks is None:
        clocks = clocks_of(sources, settings, keys, reader=reader, offsets=offsets)

    def run(listed: bool, core_alone: bool, first: bool = False) -> CaptureResult:
        checker = Judge(settings, on_packet if listed else None)
        context, frames, sha256, notes, _ = read_events(
            sources,
            Relay(checker.take),
            keys,
            on_progress=on_progress if first else None,
            digest=digest,
            reader=reader,
            clocks=clocks,
            watch=watch,
            core_alone=core_alone,
        )
        result = checker.finish(" + ".join(sources), list(context.layers), watch.waited if watch else 0.0)
        result.frames, result.sources, result.sha256 = frames, list(sources), sha256
        result.skipped, result.seen.undeciphered = dict(context.skipped.most_common()), context.undeciphered
        result.offsets, result.core_alone = clocks.offsets, core_alone
        _reword(result, notes)
        return result

    result = both = run(listed=not clocks.core_and_mac, core_alone=False, first=True)
    if clocks.core_and_mac and views.leaves_open(both):
        core = run(listed=False, core_alone=True)
        result = core if views.core_knows_more(both, core) else both
    if clocks.core_and_mac and on_packet:
        result = run(listed=True, core_alone=result.core_alone)
    if result.core_alone:
        views.say_why(both, result)
    return result


def trace(
    sources: Sequence[str], emit: Emit, keys: Keys, reader: Reader, offsets: Mapping[str, float] | None = None
) -> None:
    """Gives the events on which `judge` gives its verdict."""
    clocks = clocks_of(sources, keys=keys, reader=reader, offsets=offsets)
    core_alone = clocks.core_and_mac and judge(sources, keys=keys, reader=reader, clocks=clocks).core_alone
    read_events(sources, emit, keys, reader=reader, clocks=clocks, core_alone=core_alone)


def _reword(result: CaptureResult, notes: Sequence[Notes]) -> None:
    """Blames a log's settings, where the stack has blamed the snap length."""

    def reworded(text: str) -> str:
        for of_source in notes:
            text = of_source.reword(text)
        return text

    for finding in result.findings:
        finding.message = reworded(finding.message)
    for group in (group for ue in result.ues for loop in ue.loops for group in loop.reasons):
        group.reason = result.reworded.setdefault(group.reason, reworded(group.reason))
    result.skipped = {reworded(cause).partition(". Log again")[0]: count for cause, count in result.skipped.items()}


def clocks_of(
    sources: Sequence[str],
    settings: Settings = _DEFAULTS,
    keys: Keys = _NO_KEYS,
    *,
    reader: Reader = "native",
    offsets: Mapping[str, float] | None = None,
) -> Clocks:
    """What is added to the times of each of the merged files, and why."""
    return align(sources, keys, offsets or {}, partial(_attempt, sources, settings, keys, reader))


def _attempt(
    sources: Sequence[str], settings: Settings, keys: Keys, reader: Reader, offsets: Sequence[float], show: Emit
) -> Outcome:
    checker = Judge(settings)

    def emit(event: Event) -> None:
        show(event)
        checker.handle(event)

    reading = read_events(sources, emit, keys, reader=reader, clocks=Clocks(list(offsets)))
    result = checker.finish("", ())
    loops = [loop for ue in result.ues for loop in ue.loops]
    echoes = sum(loop.matched for loop in loops), sum((loop.fates or {}).get("wrong", 0) for loop in loops)
    gaps = sum(finding.count for finding in result.findings if finding.rule == "capture-gap")
    sdus = result.seen.uplink_sdus, result.seen.downlink_sdus
    faults = [(finding.rule, finding.count) for finding in result.findings if finding.severity == "fail"]
    return Outcome(faults, *echoes, *sdus, gaps + reading.context.undeciphered, reading.start)


def derive_keys(sources: Sequence[str], keys: Keys = _NO_KEYS) -> list[Derived]:
    """Every key that the capture proves, under the name of its UE."""
    checker = Judge(_DEFAULTS)
    derived = read_events(sources, checker.handle, keys, clocks=clocks_of(sources, keys=keys)).context.keyring.derived
    names = checker.names()
    return [entry._replace(ue=names.get(entry.ue, entry.ue)) for entry in derived]
