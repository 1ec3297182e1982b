"""Opens an input and tells what it is."""

import os
import re
import sys
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from dataclasses import dataclass, field
from itertools import chain
from operator import itemgetter
from typing import BinaryIO, Literal

from tcdissect.capture import logs, pcap, pcapng, signatures, text
from tcdissect.capture.batch import Batch, in_batches
from tcdissect.capture.notes import Notes
from tcdissect.capture.stream import GZIP_MAGIC, NO_LINK, WANTED, DamageError, Frame, Stream
from tcdissect.errors import CaptureError, NotACaptureError

Kind = Literal["pcap", "pcapng", "trace", "log", "other"]
Reader = Literal["native", "wireshark"]
STDIN = "-"
_HEAD = 65536
_TRACE_KEY = re.compile(r'"(time|event|direction|hex)"\s*:', re.IGNORECASE)
_ARCHIVE = "Unpack it and give the capture inside"
_KNOWN = (
    (b"PK\x03\x04", "a zip archive", _ARCHIVE),
    (b"7z\xbc\xaf", "a 7-Zip archive", _ARCHIVE),
    (b"Rar!", "a RAR archive", _ARCHIVE),
    (b"\xfd7zXZ", "packed with xz", _ARCHIVE),
    (b"BZh", "packed with bzip2", _ARCHIVE),
    (GZIP_MAGIC, "packed with gzip twice", _ARCHIVE),
    (b"%PDF", "a PDF document", WANTED),
    (b"\x89PNG", "a PNG image", WANTED),
    (b"\xff\xd8\xff", "a JPEG image", WANTED),
    (b"\x7fELF", "a program", WANTED),
    (b"version https://git-lfs", "a Git LFS pointer", "Run `git lfs pull`"),
    (b"\x0d\x0a\x0d\x0d", "a pcapng file spoilt by a transfer in text mode", "Copy it again as binary"),
)


@dataclass
class Source:
    path: str
    kind: Kind
    """`log` is a modem's log or a text log that is read here. `other` is a form that only Wireshark may know."""
    stream: Stream
    damage: str | None = None
    """Why reading stopped before the end, once it has."""
    reader: Reader = "native"
    notes: Notes = field(default_factory=Notes)

    @property
    def keeps_order(self) -> bool:
        """Whether the order of the file is right even where its clock steps."""
        return self.kind == "log"

    @property
    def own_numbers(self) -> bool:
        """Whether `numbered` does other than count the frames."""
        return self.kind == "log" or self.reader == "wireshark"

    def numbered(self) -> Iterator[tuple[int, Frame]]:
        """Each frame with the number that the user finds it by. Numbers never fall, but may skip or repeat."""
        return self._records() if self.own_numbers else enumerate(self.frames(), 1)

    def _records(self) -> Iterator[tuple[int, Frame]]:
        number = 0
        try:
            for number, frame in self._log() if self.kind == "log" else _dissected(self):
                yield number, frame
        except DamageError as damage:
            self.damage = str(damage)
        if self.notes.last[0] > number:
            yield self.notes.last[0], (self.notes.last[1], NO_LINK, b"", 0)

    def _log(self) -> Iterator[tuple[int, Frame]]:
        return logs.read(self.stream, self.notes)

    def foreign_form(self) -> signatures.Form | None:
        """What it starts like, if it is a form that only Wireshark opens. Ask before reading it."""
        return signatures.recognise(self.stream.peek(signatures.HEAD)) if self.kind == "other" else None

    @property
    def _is_pcap(self) -> bool:
        """Whether it is pcap or pcapng, and read here."""
        return self.kind in ("pcap", "pcapng") and not self.own_numbers

    def batches(self) -> Iterator[Batch]:
        """What `numbered` gives, many at a time."""
        return self._pcap() if self._is_pcap else in_batches(self.numbered())

    def _pcap(self) -> Iterator[Batch]:
        try:
            yield from (pcap if self.kind == "pcap" else pcapng).batches(self.stream)
        except DamageError as damage:
            self.damage = str(damage)

    def frames(self) -> Iterator[Frame]:
        try:
            if self._is_pcap:
                yield from chain.from_iterable(map(Batch.frames, self._pcap()))
            elif self.own_numbers:
                yield from map(itemgetter(1), self._records())
            else:
                yield from _foreign_frames(self)
        except DamageError as damage:
            self.damage = str(damage)

    def lines(self) -> Iterator[tuple[int, str, bool]]:
        try:
            yield from text.lines(self.stream)
        except DamageError as damage:
            self.damage = str(damage)


@contextmanager
def open_source(
    path: str, on_read: Callable[[bytes], None] | None = None, reader: Reader = "native"
) -> Iterator[Source]:
    """Opens a file, or standard input for `-`. `on_read` is given the file's own octets as they are read."""
    with open_file(path) as file:
        stream = Stream(file, on_read)
        kind = identify(stream, path)
        yield Source(path, kind, stream, reader="native" if kind in ("trace", "log") else reader)


def open_file(path: str) -> AbstractContextManager[BinaryIO]:
    try:
        if path == STDIN and (sys.stdin is None or sys.stdin.isatty()):
            raise CaptureError("nothing is piped to it. Pipe a capture in, or name a file")
        if path != STDIN and os.path.isdir(path):
            raise CaptureError("it is a folder. Name one capture in it")
        return nullcontext(sys.stdin.buffer) if path == STDIN else open(path, "rb")
    except FileNotFoundError as error:
        raise CaptureError("there is no such file. Check the path") from error
    except (OSError, ValueError) as error:
        raise CaptureError(f"it cannot be opened: {getattr(error, 'strerror', error)}. Check the path") from error


@contextmanager
def reopen_source(path: str) -> Iterator[Source]:
    """Opens a file that has been judged. If its form is not known here, then it was tshark that read it."""
    with open_source(path) as source:
        if source.kind == "other" and not source.foreign_form():
            source.reader = "wireshark"
        yield source


def identify(stream: Stream, path: str = "") -> Kind:
    head = stream.peek(_HEAD)
    if not head:
        if stream.packed:
            raise CaptureError("it is a gzip file that is empty or damaged. Copy it again")
        raise NotACaptureError("it is empty. Check that the capture ran")
    if head[:4] in pcap.FORMATS:
        return "pcap"
    if head[:4] == pcapng.MAGIC:
        return "pcapng"
    if logs.recognise(stream):
        return "log"
    logs.refuse_unread(head, path)
    for magic, what, advice in _KNOWN:
        if head.startswith(magic):
            raise NotACaptureError(f"it is {what}, not a capture. {advice}")
    if head[257:262] == b"ustar":
        raise NotACaptureError(f"it is a tar archive, not a capture. {_ARCHIVE}")
    opening = text.opening(head)
    # A title above the events is then named as a bad line. A JSON report on one line is no trace.
    if any(map(_is_event, opening.splitlines()[:3])) and '"captures"' not in opening[:500] and opening[0] != "[":
        return "trace"
    if re.match(r'\{\s*["}]|\[\s*[\[{"\d\]]', opening):
        if _is_event("{" + opening[:500]) and '"event"' in opening[:500] and '"captures"' not in opening:
            raise CaptureError("it is JSON, but not one event a line. Write the trace as JSON Lines")
        raise NotACaptureError(f"it is JSON, but no event trace. {WANTED}")
    if re.match(r"<!doctype html|<html", opening, re.IGNORECASE):
        raise NotACaptureError(f"it is an HTML page, not a capture. {WANTED}")
    return "other"


def _foreign_frames(source: Source) -> Iterator[Frame]:
    from tcdissect.capture import foreign

    return foreign.frames(source.stream, None if source.path == STDIN else source.path)


def _dissected(source: Source) -> Iterator[tuple[int, Frame]]:
    from tcdissect.capture import dissected

    return dissected.read(source.stream, None if source.path == STDIN else source.path, source.notes)


def _is_event(line: str) -> bool:
    keys = {key.lower() for key in _TRACE_KEY.findall(line)}
    return line.lstrip().startswith("{") and len(keys) > 1 and bool(keys & {"time", "event"})
