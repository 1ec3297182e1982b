"""Joins the layers: a file in, a verdict out."""

import hashlib
import os
from collections.abc import Callable, Mapping, Sequence
from contextlib import ExitStack
from functools import partial
from typing import TYPE_CHECKING, NamedTuple

from tcdissect.capture import Source, open_source
from tcdissect.capture.batch import in_batches
from tcdissect.capture.notes import Notes
from tcdissect.capture.order import Order
from tcdissect.capture.order.merging import merged
from tcdissect.capture.source import Reader
from tcdissect.check.judge import Judge
from tcdissect.check.results import CaptureResult, Packet, Settings
from tcdissect.errors import CaptureError
from tcdissect.events import NO_UE, Emit, End, Event, Notice
from tcdissect.stack.clocks import Clocks, align
from tcdissect.stack.clocks.ending import Ending
from tcdissect.stack.clocks.trials import Outcome
from tcdissect.stack.context import Context
from tcdissect.stack.dissector import Dissector
from tcdissect.stack.keyring import Derived, Keys
from tcdissect.stack.notes import tell
from tcdissect.stack.relay import Relay

if TYPE_CHECKING:
    from tcdissect.live.watch import Watch

Path = str | os.PathLike[str]
_DEFAULTS, _NO_KEYS = Settings(), Keys()


class Reading(NamedTuple):
    context: Context
    frames: int
    sha256: list[str]
    notes: list[Notes]
    start: float
    """The time from which those of the events count."""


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
) -> CaptureResult:
    """`on_packet` is given every packet with its fate, and `on_progress` the octets of input just read.

    With `watch`, the one source is read through it as it is written.
    """
    checker = Judge(settings, on_packet)
    clocks = clocks_of(sources, settings, keys, reader=reader, offsets=offsets)
    context, frames, sha256, notes, _ = read_events(
        sources,
        Relay(checker.take),
        keys,
        on_progress=on_progress,
        digest=digest,
        reader=reader,
        clocks=clocks,
        watch=watch,
    )
    result = checker.finish(" + ".join(sources), list(context.layers), watch.waited if watch else 0.0)
    result.frames, result.sources, result.sha256 = frames, list(sources), sha256
    result.skipped, result.seen.undeciphered = dict(context.skipped.most_common()), context.undeciphered
    result.offsets = clocks.offsets
    _reword(result, notes)
    return result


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
    derived = read_events(sources, checker.handle, keys).context.keyring.derived
    names = checker.names()
    return [entry._replace(ue=names.get(entry.ue, entry.ue)) for entry in derived]


def read_events(
    paths: Sequence[str],
    to: Emit | Relay,
    keys: Keys = _NO_KEYS,
    *,
    on_progress: Callable[[int], None] | None = None,
    digest: bool = False,
    reader: Reader = "native",
    clocks: Clocks | None = None,
    watch: "Watch | None" = None,
) -> Reading:
    clocks = clocks or clocks_of(paths, keys=keys, reader=reader)
    relay = to if isinstance(to, Relay) else Relay.to(to)
    emit = relay.emit
    hashes = [hashlib.sha256() for _ in paths] if digest else []
    with ExitStack() as stack:
        sources = []
        for index, path in enumerate(paths):
            tap = _tap(hashes[index:][:1], on_progress)
            try:
                sources.append(watch.open(tap) if watch else stack.enter_context(open_source(path, tap, reader)))
            except CaptureError as error:
                if len(paths) > 1:
                    raise type(error)(f"{path}: {error}") from error
                raise
        ending = Ending(emit, *clocks.signalling_end) if clocks.signalling_end else None
        context = Context(ending.emit if ending else emit, keys)
        frames, start, duration = _read(sources, clocks.offsets, context, relay)
        if ending:
            ending.tell(start, duration)
        clocks.tell(emit, duration)
        for source in sources:
            tell(source.notes, context, duration, cite=len(sources) == 1)
            if source.damage:
                which = source.path if len(sources) > 1 else "the file"
                text = f"{which} is judged as far as it goes: {source.damage}"
                emit(Notice(duration, frames, NO_UE, "truncated-file", text))
            if digest:
                source.stream.skip_rest()
        emit(End(duration, frames, NO_UE))
        relay.flush()
    sha256 = [entry.hexdigest() for entry in hashes]
    return Reading(context, frames, sha256, [source.notes for source in sources], start)


def _tap(hashes: Sequence["hashlib._Hash"], on_progress: Callable[[int], None] | None) -> Callable[[bytes], None]:
    def on_read(data: bytes) -> None:
        for entry in hashes:
            entry.update(data)
        if on_progress:
            on_progress(len(data))

    return on_read


def _read(
    sources: Sequence[Source], offsets: Sequence[float], context: Context, relay: Relay
) -> tuple[int, float, float]:
    """Gives the number of frames, the time of the first, and the seconds from there to the last."""
    traces = [source for source in sources if source.kind == "trace"]
    if not traces:
        dissector = Dissector(context, Order(all(source.keeps_order for source in sources), len(sources) > 1))
        batches = sources[0].batches() if len(sources) == 1 else in_batches(enumerate(merged(sources, offsets), 1))
        dissector.read_batches(relay.after_each(batches))
        for source, offset in zip(sources, offsets, strict=True):
            dissector.dropped(source.stream.drops, offset, source.path if len(sources) > 1 else "the file")
        return dissector.frames, dissector.start or 0.0, dissector.duration
    if len(traces) < len(sources):
        raise CaptureError(
            "a trace and a capture have no common clock. Write the capture as a trace with `tcdissect show --events`, "
            "bring the times into line, and merge the traces"
        )
    if any(offsets):
        raise CaptureError("an offset cannot be given for an event trace. Change the times in the trace")
    from tcdissect.stack.trace import TraceReader
    from tcdissect.stack.trace.line import numbered_lines

    reader = TraceReader(context)
    reader.read(relay.after_each(numbered_lines(traces)))
    return reader.frames, 0.0, reader.duration
