"""Joins the containers and the stack: files in, events out."""

import hashlib
from collections.abc import Callable, Sequence
from contextlib import ExitStack
from typing import TYPE_CHECKING, NamedTuple

from tcdissect.capture import Source, open_source
from tcdissect.capture.batch import in_batches
from tcdissect.capture.notes import Notes
from tcdissect.capture.order import Order
from tcdissect.capture.order.merging import merged
from tcdissect.capture.source import Reader
from tcdissect.errors import CaptureError
from tcdissect.events import NO_UE, Emit, End, Notice
from tcdissect.stack.clocks import Clocks, align
from tcdissect.stack.clocks.ending import Ending
from tcdissect.stack.context import Context
from tcdissect.stack.dissector import Dissector
from tcdissect.stack.keyring import Keys
from tcdissect.stack.notes import tell
from tcdissect.stack.relay import Relay

if TYPE_CHECKING:
    from tcdissect.live.watch import Watch

_NO_KEYS = Keys()


class Reading(NamedTuple):
    context: Context
    frames: int
    sha256: list[str]
    notes: list[Notes]
    start: float
    """The time from which those of the events count."""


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
    core_alone: bool = False,
) -> Reading:
    """Without `clocks`, only what ties the files is used. With `core_alone`, MAC PDUs are passed over."""
    clocks = clocks or align(paths, keys, {})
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
        context.core_alone = core_alone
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
