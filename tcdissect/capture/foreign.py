"""Reads the forms that only Wireshark opens. Each of its records becomes one frame, so frame numbers agree."""

import codecs
import os
import tempfile
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager

from tcdissect import limits
from tcdissect.capture import dct2000, editcap, envelopes, phonelog, reframe, signatures, text
from tcdissect.capture.reframe import Packet
from tcdissect.capture.signatures import Form
from tcdissect.capture.stream import DamageError, Frame, Stream
from tcdissect.errors import CaptureError, NotACaptureError

_LINE_FORMS = ("dct2000", "phone")
_ETHERTYPES = (b"\x08\x00", b"\x86\xdd", b"\x81\x00", b"\x88\xa8", b"\x08\x06")


def frames(stream: Stream, path: str | None) -> Iterator[Frame]:
    """The frames of an unread stream. `path` is the file that it comes from, if it comes from one."""
    head = stream.peek(signatures.HEAD)
    form = signatures.recognise(head)
    if form is None:
        raise NotACaptureError(signatures.describe(head))
    program = editcap.find()
    if program is None:
        other_way = ", or unpack the file" if form.records == "packed" else ""
        raise CaptureError(f"it is {form.name}, which is read through Wireshark. {editcap.INSTALL}{other_way}")
    with on_disk(stream, path, form) as file:
        try:
            yield from _packed(program, file, form) if form.records == "packed" else _read(program, file, form.records)
        except editcap.RefusedError as refusal:
            raise CaptureError(
                f"it starts like {form.name}, but Wireshark cannot read it: {refusal}. "
                "Copy it again, or try a newer Wireshark"
            ) from refusal


def _read(program: str, file: str, records: str) -> Iterator[Frame]:
    if records == "linked":
        return map(envelopes.unwrap, editcap.frames(program, file, relabel=False))
    return _translated(editcap.frames(program, file, relabel=True), _TRANSLATORS[records])


def _translated(records: Iterable[Frame], translate: Callable[[bytes], Packet]) -> Iterator[Frame]:
    for time, _, record, cut in records:
        yield time, *translate(record), cut


def _unlabelled(record: bytes) -> Packet:
    """A record of a form in which each may have its own link type."""
    if record[:1] == b"\x45" and int.from_bytes(record[2:4]) == len(record):
        return reframe.RAW_IP, record
    return reframe.ETHERNET, record


_TRANSLATORS = {"dct2000": dct2000.translate, "phone": phonelog.translate, "unlabelled": _unlabelled}


def _packed(program: str, file: str, form: Form) -> Iterator[Frame]:
    """Only editcap sees what is inside. If it will not convert that as it is, its first record tells the form."""
    try:
        yield from _read(program, file, "linked")
        return
    except editcap.RefusedError as refusal:
        reason = refusal
    try:
        first = next(editcap.frames(program, file, relabel=True), (0, 0, b"", 0))[2]
    except editcap.RefusedError:
        first = b""
    if dct2000.HEADER.match(first):
        yield from _read(program, file, "dct2000")
    elif phonelog.HEADER.match(first):
        yield from _read(program, file, "phone")
    elif first[12:14] in _ETHERTYPES:
        yield from _read(program, file, "unlabelled")
    else:
        raise NotACaptureError(
            f"it is {form.name}, and Wireshark finds no capture in it. Unpack it and give the capture inside"
        ) from reason


@contextmanager
def on_disk(stream: Stream, path: str | None, form: Form) -> Iterator[str]:
    """A file that Wireshark can open and seek in: the input itself, or else a copy that is deleted afterwards."""
    head = stream.peek(4)
    chunks: Iterable[bytes] = iter(stream.read, b"")
    if form.is_text and (text.encoding_of(head) != "utf-8" or head[0] in b"\xef \t\r\n"):
        chunks = _plain_text(chunks, text.encoding_of(head))
    elif path and os.path.isfile(path) and not stream.packed and form.records not in _LINE_FORMS:
        yield os.path.realpath(path)
        for _ in chunks:  # Whoever opened it counts and hashes its octets.
            pass
        return
    if form.records in _LINE_FORMS:
        chunks = _whole_lines(chunks)
    damage = None
    try:
        with tempfile.TemporaryDirectory(prefix="tcdissect-", ignore_cleanup_errors=True) as folder:
            copy = os.path.join(folder, "capture")
            with open(copy, "wb") as file:
                try:
                    file.writelines(chunks)
                except DamageError as error:
                    damage = error
            yield copy
    except OSError as error:
        raise CaptureError(
            f"no temporary copy can be made for Wireshark: {error.strerror}. Set TMPDIR to a folder with room"
        ) from error
    if damage:
        raise damage


def _plain_text(chunks: Iterable[bytes], encoding: str) -> Iterator[bytes]:
    """UTF-8 with nothing before its first word, which is all that Wireshark recognises."""
    for number, part in enumerate(codecs.iterdecode(chunks, encoding, "replace")):
        yield (part if number else part.lstrip("\ufeff \t\r\n")).encode()


def _whole_lines(chunks: Iterable[bytes]) -> Iterator[bytes]:
    """Leaves out a last line that has no ending. Wireshark would pass off its half of a PDU as a whole one."""
    rest = b""
    for chunk in chunks:
        lines, ending, rest = (rest + chunk).rpartition(b"\n")
        if len(rest) > limits.LINE_OCTETS:
            raise DamageError(f"a line is longer than {limits.LINE_OCTETS:,} characters")
        yield lines + ending
    if rest.strip():
        raise DamageError("it ends inside a line")
