"""Lines of text as people save them: UTF-8, UTF-16 or UTF-32, with or without a byte-order mark, any line ending."""

import codecs
import io
from collections.abc import Iterator

from tcdissect import limits
from tcdissect.capture.stream import Stream
from tcdissect.errors import LimitError

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_BY_ZEROS: dict[tuple[bool, ...], str] = {
    (False, True, True, True): "utf-32-le",
    (True, True, True, False): "utf-32-be",
    (False, True, False, True): "utf-16-le",
    (True, False, True, False): "utf-16-be",
}


def encoding_of(head: bytes) -> str:
    for mark, name in _MARKS:
        if head.startswith(mark):
            return name
    return _BY_ZEROS.get(tuple(octet == 0 for octet in head[:4]), "utf-8")


def opening(head: bytes) -> str:
    """The text that a file starts with, less marks and white space."""
    return head.decode(encoding_of(head), "replace").lstrip("\ufeff \t\r\n")


def decoded(stream: Stream) -> Iterator[str]:
    """The text in parts of any size, with `\\n` for each line ending."""
    octets = codecs.getincrementaldecoder(encoding_of(stream.peek(4)))("replace")
    decoder = io.IncrementalNewlineDecoder(octets, translate=True)
    while chunk := stream.read():
        yield decoder.decode(chunk)
    yield decoder.decode(b"", final=True)


def lines(stream: Stream) -> Iterator[tuple[int, str, bool]]:
    """Each line that is not blank: its number, its text, and whether a line ending follows it."""
    number, rest = 0, ""
    for part in decoded(stream):
        *whole, rest = (rest + part).split("\n")
        for index, line in enumerate(whole, number + 1) if any(whole) else ():
            if line := _trimmed(line, index):
                yield index, line, True
        number += len(whole)
        _trimmed(rest, number + 1)  # A line that never ends is refused as it grows.
    if last := _trimmed(rest, number + 1):
        yield number + 1, last, False


def _trimmed(line: str, number: int) -> str:
    if len(line) > limits.LINE_OCTETS:
        raise LimitError(f"line {number} is longer than {limits.LINE_OCTETS:,} characters. Write one event a line")
    return line.strip().strip("\ufeff\x1a")
