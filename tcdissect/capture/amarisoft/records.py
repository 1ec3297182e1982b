"""The text of an Amarisoft log as records: a line that starts in column 0, and the indented lines after it.

Of the remarks, only the dates are looked at. The others hold the licence and the configuration.
"""

import re
from collections.abc import Iterator
from contextlib import suppress
from datetime import datetime
from itertools import islice
from typing import NamedTuple

from tcdissect import limits
from tcdissect.capture import text
from tcdissect.capture.stream import DamageError, Stream

_RECORD = re.compile(
    r"\ufeff?(?:(\d{4}-\d\d-\d\d) )?(?:(\d\d):(\d\d):)?(\d{1,10}\.\d{3,6})"
    r"[ \t]+\[([A-Z0-9]{1,12})\][ \t]+(UL|DL|TO|FROM|-)[ \t]+(.*)",
    re.ASCII,
)
_HEADER = re.compile(r"# lte[a-z]+ version \d{4}-")
_DATE = re.compile(r"\ufeff?# (?:Started|Rotated) on (\d{4}-\d\d-\d\d) (\d\d):(\d\d):(\d\d)", re.ASCII)
_BEFORE_COLUMN_0 = re.compile(r"\n(?=\S)")
_DUMP = re.compile(r"(?:\s*\n[ \t]+[0-9a-fA-F]{4,5}:[ \t].*){0,65536}+(\s*\n[ \t]+\.\.\.)?")
_DUMP_LINE = re.compile(r"\n ++(\w++): (.?)(.{0,48})(.?)")
_LONGEST_TITLE = 1000
_DAY = 86_400
_UNDATED = 946_684_800
"""The day given to a log that names none: 2000-01-01."""


class Dump(NamedTuple):
    octets: bytes
    cut: bool
    after: str
    """The rest of the record: the message in words."""


class Record(NamedTuple):
    line: int
    time: float
    layer: str
    way: str
    """`UL` or `DL`; `TO` or `FROM` the peer; `-` for a remark."""
    rest: str
    """Of its first line."""
    body: str

    def dump(self) -> Dump:
        """A dump that an editor has damaged counts as cut where the damage starts."""
        block = _DUMP.match(self.body)
        assert block
        lines, after = _dump_lines(block[0]), self.body[block.end() :]
        octets = bytearray()
        with suppress(ValueError):
            for offset, space, digits, _ in lines:
                if int(offset, 16) != len(octets) or space != " ":
                    break
                octets += bytes.fromhex(digits)
            else:
                return Dump(bytes(octets), bool(block[1]) or block.end() > limits.LINE_OCTETS, after)
        return Dump(bytes(octets), True, after)


def _dump_lines(block: str) -> list[tuple[str, str, str, str]]:
    """Of each: the offset, the space before the digits, the digits, and what follows their columns."""
    return _DUMP_LINE.findall(block[: limits.LINE_OCTETS].expandtabs())


class Stray(NamedTuple):
    """A line that starts in column 0, and is neither a record nor a remark."""

    line: int
    has_dump: bool


def starts_log(head: bytes) -> bool:
    """Excerpts have no header, so a record among the first lines is enough."""
    lines = text.opening(head).replace("\r", "\n").split("\n")
    if any(map(_HEADER.match, lines[:8])):
        return True
    return any(map(_RECORD.match, islice((line for line in lines if line[:1] not in "# \t"), 20)))


class _Clock:
    """Records give the time of day in the zone of the machine that wrote them, which is taken to be this one's."""

    def __init__(self) -> None:
        self._midnight: float = _UNDATED
        self._date = ""
        self._last: float | None = None

    def set(self, date: str, seconds: float) -> None:
        if date != self._date:
            with suppress(ValueError, OverflowError, OSError):
                self._midnight, self._date = datetime.fromisoformat(date).timestamp(), date
        self._last = seconds

    def time(self, seconds: float) -> float:
        step, self._last = 0 if self._last is None else seconds - self._last, seconds
        if step < -_DAY / 2 or step > _DAY - 60:  # Two threads may write either side of midnight out of turn.
            self._midnight, self._date = self._midnight + (_DAY if step < 0 else -_DAY), ""
        return self._midnight + seconds


def read(stream: Stream) -> Iterator[Record | Stray]:
    clock, line = _Clock(), 1
    for block in _blocks(stream):
        if found := _RECORD.match(block):
            date, hours, minutes, seconds, layer, way, rest = found.groups()
            time = float(seconds)
            if hours:
                time += int(hours) * 3600 + int(minutes) * 60
                if date:
                    clock.set(date, time)
                time = clock.time(time)
            yield Record(line, time, layer, way, rest[:_LONGEST_TITLE], block[found.end() :])
        elif found := _DATE.match(block):
            clock.set(found[1], int(found[2]) * 3600 + int(found[3]) * 60 + int(found[4]))
        elif block.lstrip("\ufeff\x1a\0 \t\n")[:1] not in "#":
            yield Stray(line, bool(_dump_lines(block)))
        line += block.count("\n") + 1


def _blocks(stream: Stream) -> Iterator[str]:
    rest = ""
    for part in text.decoded(stream):
        first, *others = _BEFORE_COLUMN_0.split(rest[-1:] + part)  # What came before has been searched.
        *whole, rest = rest[:-1] + first, *others
        yield from whole
        if len(rest) > limits.RECORD_OCTETS:
            raise DamageError(f"a record is longer than {limits.RECORD_OCTETS:,} characters")
    if _is_unfinished(rest):
        raise DamageError("it ends inside a record")
    yield rest


def _is_unfinished(block: str) -> bool:
    """Whether the last record stops inside its first line, a line of its dump, or its ASN.1 values."""
    if not (found := _RECORD.match(block)):
        return False
    body = block[found.end() :]
    dump = _DUMP.match(body)
    assert dump
    if after := body[dump.end() :].strip():
        return after.count("{") > after.count("}") or bool(re.fullmatch(r"[0-9a-f]{1,4}:?|\.\.?", after))
    lines = _dump_lines(dump[0])
    if dump[1] or not lines:
        return not body
    # A short line is padded up to its ASCII column. After a full one, only the length in GTP-U tells of more.
    *_, digits, beyond = lines[-1]
    return not beyond or (found[5] != "GTPU" and not digits.endswith(" "))
