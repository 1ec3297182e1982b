"""Lays a downlink SDU, the uplink expected and the uplink sent side by side, and folds what is equal."""

from collections.abc import Iterator
from itertools import groupby
from typing import NamedTuple

from markupsafe import Markup

from tcdissect.check.results import PacketEvidence
from tcdissect.report.html.fields import Field, fields_of, value_of
from tcdissect.report.wording import counted

WIDTH, HALF = 16, 8
_OPEN_ROWS = 4
"""Differing rows shown before the rest is folded."""
_MOST_ROWS = 40
_SAMPLE = 6
_REPEATS = "repeats of the SDU"


class Half(NamedTuple):
    """Eight octets of each side. A narrow screen puts the halves of a row under each other."""

    offset: int
    downlink: Markup
    expected: Markup
    actual: Markup
    carets: str


class Row(NamedTuple):
    halves: list[Half]
    has_downlink: bool
    notes: list[str]


class Stretch(NamedTuple):
    """Rows in the open, or, with a `title`, a fold that holds rows or a plain dump."""

    title: str = ""
    rows: tuple[Row, ...] = ()
    dump: "Dump | None" = None
    left_out: int = 0
    """Octets."""


class Dump(NamedTuple):
    lines: Markup
    left_out: int


class Difference(NamedTuple):
    octets: str
    field: str
    expected: str
    actual: str


class Diff(NamedTuple):
    differences: list[Difference]
    stretches: list[Stretch]
    scaling: str
    """How the expected uplink comes from the downlink SDU, if it is no plain copy."""


def dump(data: bytes, rows: int, start: int = 0, end: int | None = None) -> Dump:
    """At most `rows` lines of plain hex."""
    end = len(data) if end is None else min(end, len(data))
    stop = min(end, start + rows * WIDTH)
    lines = (f"<i>{at:>5}</i> {data[at : min(at + WIDTH, stop)].hex(' ')}" for at in range(start, stop, WIDTH))
    return Dump(Markup("\n".join(lines)), max(0, end - stop))


def compare(packet: PacketEvidence, rows: int, wrong_size: bool = True) -> Diff | None:
    """None unless there is an echo that differs from the one expected.

    Without `wrong_size`, a side that is shorter was cut by the snap length, and what it lacks is no difference.
    """
    if packet.expected is None or packet.actual is None:
        return None
    end = None if wrong_size else min(len(packet.expected), len(packet.actual))
    if packet.expected[:end] == packet.actual[:end]:
        return None
    sides = _Sides(packet.downlink or b"", packet.expected[:end], packet.actual[:end])
    return Diff(list(sides.differences()), list(sides.stretches(rows)), sides.scaling())


class _Sides:
    def __init__(self, downlink: bytes, expected: bytes, actual: bytes) -> None:
        self.downlink, self.expected, self.actual = downlink, expected, actual
        self.size = max(len(expected), len(actual))
        self.common = min(len(expected), len(actual))
        self.wrong = bytes(one != other for one, other in zip(expected, actual, strict=False))
        self.wrong += b"\1" * (self.size - self.common)
        self.derived = bool(downlink) and (downlink * (len(expected) // len(downlink) + 1)).startswith(expected)
        # TS 36.509 5.4.3: a short SDU is repeated up to the size that the LB setup list gives.
        self.period = len(downlink) if self.derived and len(expected) > len(downlink) else 0
        self.fields = fields_of(downlink if self.derived else expected)
        if self.period:
            self.fields.append(Field(_REPEATS, self.period, len(expected)))

    def scaling(self) -> str:
        size, wanted = len(self.downlink), len(self.expected)
        if self.period:
            starts = ", ".join(map(str, range(size, wanted, size)[:3])) + (" and so on" if wanted > 4 * size else "")
            return f"Scaled up, the SDU starts again at octet {starts} (marked |)."
        if self.derived and wanted < size:
            return f"The SDU's first {counted(wanted, 'octet')} are compared."
        return ""

    def differences(self) -> Iterator[Difference]:
        """One for each field that differs, then one for a wrong size."""
        for field in self._wrong_fields(0, self.common):
            end = min(field.end, self.common)
            first, last = self.wrong.find(1, field.start, end), self.wrong.rfind(1, field.start, end)
            if field.form != "hex" or field.end - field.start <= 4:
                values = value_of(field, self.expected), value_of(field, self.actual)
                yield Difference(_span(field.start, end), field.name, *values)
                continue
            number = self.wrong.count(1, first, last + 1)
            name = field.name + (f", {number:,} octets differ" if number > 1 else "")
            yield Difference(_span(first, last + 1), name, *self._samples(first, last + 1))
        if self.common < self.size:
            name = "missing from the uplink" if len(self.actual) < self.size else "beyond the expected end"
            yield Difference(_span(self.common, self.size), name, *self._samples(self.common, self.size))

    def _samples(self, start: int, end: int) -> list[str]:
        parts = self.expected[start:end], self.actual[start:end]
        return [part[:_SAMPLE].hex(" ") + (" …" if len(part) > _SAMPLE else "") or "nothing" for part in parts]

    def _wrong_fields(self, start: int, end: int) -> list[Field]:
        end = min(end, self.common)
        return [field for field in self.fields if 1 in self.wrong[max(field.start, start) : min(field.end, end)]]

    def stretches(self, allowed: int) -> Iterator[Stretch]:
        """The first differing rows, and the rows where the SDU first repeats or a side ends, are in the open."""
        starts = range(0, self.size, WIDTH)
        differing = [at for at in starts if 1 in self.wrong[at : at + WIDTH]]
        landmarks = [at - at % WIDTH for at in (self.period, self.common) if 0 < at < self.size]
        shown = {*differing[: min(_OPEN_ROWS, allowed)], *landmarks}
        for is_shown, group in groupby(starts, key=shown.__contains__):
            run = list(group)
            start, end = run[0], min(run[-1] + WIDTH, self.size)
            number = self.wrong.count(1, start, end)
            if is_shown:
                yield Stretch(rows=tuple(map(self._row, run)))
            elif number:
                kept = run[: min(_MOST_ROWS, allowed // 4)]
                title = f"Octets {_span(start, end)}: {number:,} more differ"
                yield Stretch(title, tuple(map(self._row, kept)), left_out=max(0, end - start - len(kept) * WIDTH))
            else:
                title = f"Octets {_span(start, end)}: {counted(end - start, 'equal octet')}"
                yield Stretch(title, dump=dump(self.expected, allowed, start, end))

    def _row(self, start: int) -> Row:
        end = min(start + WIDTH, self.size)
        notes = [field.name for field in self._wrong_fields(start, end) if field.name not in ("data", _REPEATS)]
        if repeats := [at for at in range(start, end) if self._repeats_at(at)]:
            notes.append(f"the SDU starts again at {repeats[0]}")
        if start <= self.common < end:
            notes.append(f"the uplink {'ends' if len(self.actual) < self.size else 'should end'} before {self.common}")
        halves = [self._half(at, min(at + HALF, end)) for at in range(start, end, HALF)]
        return Row(halves, start < len(self.downlink), notes)

    def _repeats_at(self, at: int) -> bool:
        return bool(self.period) and 0 < at < len(self.expected) and at % self.period == 0

    def _half(self, start: int, end: int) -> Half:
        def side(data: bytes, tag: str) -> Markup:
            cells = []
            for at in range(start, end):
                cell = f"{data[at]:02x}" if at < len(data) else "--"
                gap = "|" if tag == "u" and self._repeats_at(at) else " "
                cells.append(gap + (f"<{tag}>{cell}</{tag}>" if self.wrong[at] else cell))
            return Markup("".join(cells).replace(f"</{tag}> <{tag}>", " "))

        downlink = Markup(" " + self.downlink[start:end].hex(" "))
        carets = "".join(" ^^" if wrong else "   " for wrong in self.wrong[start:end]).rstrip()
        return Half(start, downlink, side(self.expected, "u"), side(self.actual, "mark"), carets)


def _span(start: int, end: int) -> str:
    return str(start) if end - start == 1 else f"{start} to {end - 1}"
