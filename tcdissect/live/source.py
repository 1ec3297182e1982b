"""A source that is read as it is written, and that keeps what the check has taken for the preview."""

import json
from collections.abc import Iterable, Iterator

from tcdissect.capture import Source, amarisoft, logs, signatures, text
from tcdissect.capture.amarisoft.records import Record, Stray
from tcdissect.capture.batch import Batch, Numbered
from tcdissect.capture.notes import Notes
from tcdissect.capture.source import Kind, identify
from tcdissect.capture.stream import Stream
from tcdissect.errors import CaptureError, NotACaptureError
from tcdissect.stack.trace.line import Line

_MAGIC, _LONGEST_OPENING, _TELLING_LINES = 4, 256 * 1024, 20
_GATHER = 0.25
"""Seconds in which the layers of an Amarisoft log all tell of one message."""


class Followed(Source):
    """The preview gets the very frames, or lines of a trace, that the check gets."""

    is_exact = True

    def __init__(self, path: str, kind: Kind, stream: Stream) -> None:
        super().__init__(path, kind, stream)
        self._frames = Batch()
        self._lines: list[Line] = []
        self._last = 0

    @property
    def last(self) -> int:
        """The number of the last frame, record or line so far."""
        return max(self._last, self.notes.last[0])

    def _pcap(self) -> Iterator[Batch]:
        return map(self._keep, super()._pcap())

    def _records(self) -> Iterator[Numbered]:
        for entry in super()._records():
            self._keep(Batch.of([entry]))
            yield entry

    def _keep(self, batch: Batch) -> Batch:
        self._frames.extend(batch)
        self._last = batch.numbers[-1]
        return batch

    def lines(self) -> Iterator[tuple[int, str, bool]]:
        for line in super().lines():
            yield line
            self._last = line[0]
            self._lines.append(Line("", line[0], json.loads(line[1])))  # The check has now found it sound.

    def take(self, clock: float) -> tuple[Batch, list[Line]]:
        """What has come since the last call."""
        taken, self._frames, self._lines = (self._frames, self._lines), Batch(), []
        return taken

    def is_between_records(self, ending: bytes) -> bool:
        """Whether all that has come is read. `ending` is the last few octets of it."""
        if self.damage:
            return False
        if self.kind == "trace":
            return ending.rstrip(b"\0").endswith((b"\n", b"\r"))
        if self.kind == "log":
            return self.notes.unit == "DIAG frame" and ending.endswith(b"\x7e")
        return not self.stream.inside_record


class _FollowedAmarisoft(Followed):
    """Its reader chooses a layer from thousands of records. The preview has a reader of its own, which sees fewer."""

    is_exact = False

    def __init__(self, path: str, kind: Kind, stream: Stream) -> None:
        super().__init__(path, kind, stream)
        self._reader = amarisoft.Reader(Notes())
        self._found: list[Record | Stray] = []
        self._since: float | None = None

    def _records(self) -> Iterator[Numbered]:
        return Source._records(self)

    def _log(self) -> Iterator[Numbered]:
        return amarisoft.Reader(self.notes).read(self._kept(amarisoft.records.read(self.stream)))

    def _kept(self, records: Iterable[Record | Stray]) -> Iterator[Record | Stray]:
        for record in records:
            self._found.append(record)
            yield record

    def take(self, clock: float) -> tuple[Batch, list[Line]]:
        if self._found and self._since is None:
            self._since = clock
        if self._since is None or clock < self._since + _GATHER:
            return Batch(), []
        found, self._found, self._since = self._found, [], None
        return Batch.of(self._reader.read(found)), []


def follow(path: str, stream: Stream) -> Followed:
    stream.longest_wait = _MAGIC
    kind = _identify(stream, path)
    if kind == "log" and (log := logs.recognise(stream)) and log.read is amarisoft.read:
        source = _FollowedAmarisoft(path, kind, stream)
        source.notes.name, source.notes.unit = log.name, log.unit
        return source
    return Followed(path, kind, stream)


def _identify(stream: Stream, path: str) -> Kind:
    """Tells the kind from as few octets as show it, since no more may come for a long time."""
    while True:
        head = stream.peek(_LONGEST_OPENING)
        may_grow = len(head) < _LONGEST_OPENING
        try:
            if (kind := identify(stream, path)) != "other":
                return kind
        except CaptureError:
            opening = text.opening(head)
            if may_grow and opening.startswith("{") and "\n" not in opening and stream.look_further():
                continue
            raise
        if form := signatures.recognise(head):
            raise CaptureError(f"it is {form.name}, which Wireshark reads only once it is complete. Leave out --live")
        if not may_grow or _is_other_text(head) or not stream.look_further():
            raise NotACaptureError(signatures.describe(head))


def _is_other_text(head: bytes) -> bool:
    """A binary log may start anywhere, and a text log with any number of remarks. Other text shows itself soon."""
    lines = head.split(b"\n")[:-1]
    return head.isascii() and sum(line[:1] not in b"# \t\r" for line in lines) > _TELLING_LINES
