"""Decodes and encodes TC messages by walking the table."""

import re
from typing import Any, NamedTuple

from tcdissect.tc.layout import Field, Kind, Layout, Repeat, Sized, Switch, System, Word
from tcdissect.tc.table import (
    APPLICATION_REQUEST,
    APPLICATION_RESPONSE,
    BY_NAME,
    BY_TYPE,
    DISCRIMINATOR,
    IN_5GS,
    TYPES_FOR_5GS,
)

Fields = dict[str, Any]
_PLMN = re.compile("all|([0-9]{3})-([0-9]{2,3})")


class Span(NamedTuple):
    """A decoded field and its octets, `start` up to but not including `end`, counted from 0."""

    field: Field
    start: int
    end: int
    coded: int
    value: int | float | str
    text: str
    """The value as a person reads it, with its unit."""


class Message(NamedTuple):
    """A TC message, decoded as far as it goes. It is malformed if it has `problems`."""

    data: bytes
    kind: Kind | None
    skip: int
    fields: Fields
    spans: list[Span]
    problems: list[str]

    @property
    def name(self) -> str:
        if self.kind:
            return self.kind.name
        return f"UNKNOWN TC MESSAGE 0x{self.data[1]:02X}" if len(self.data) > 1 else "EMPTY TC MESSAGE"

    @property
    def notable(self) -> list[Span]:
        """The fields worth listing: not a bit that only 5G uses, while it is clear in an LTE message."""
        in_5gs = self.kind is not None and self.kind.spec == "38.509"
        return [span for span in self.spans if in_5gs or span.coded != span.field.default]

    @property
    def unconfirmed(self) -> bool:
        """Its type is one of TS 38.509 whose layout is not known, so its body is not read."""
        return not self.kind.confirmed if self.kind else len(self.data) > 1 and self.data[1] in TYPES_FOR_5GS


class _StopError(Exception):
    """The rest of the message cannot be laid out."""


def decode(data: bytes, system: System = "eps") -> Message:
    """Decodes a plain TC message. Whatever is wrong with it is listed in `problems`, never raised."""
    kind = _kind(data[1], system) if len(data) > 1 else None
    message = Message(data, kind, data[0] >> 4 if data else 0, {}, [], [])
    if len(data) < 2:
        message.problems.append("it ends before the message type")
    elif kind is None:
        spec = "38.509, as far as it is known," if message.unconfirmed else "36.509"
        message.problems.append(f"TS {spec} has no message of type 0x{data[1]:02x}")
    elif kind.confirmed:
        _Reader(message, 2).read_all(kind.layout)
    return message


def _kind(number: int, system: System) -> Kind | None:
    return IN_5GS[number] if system == "5gs" and number in IN_5GS else BY_TYPE.get(number)


def decode_application(payload: bytes) -> Message | None:
    """Decodes a UDP payload that has the form of an antenna test message: that of 9.1.2, or of 6.17 and 6.18."""
    if payload == b"\x00\x03":
        return _decode_bare(payload, APPLICATION_REQUEST)
    if len(payload) == 18 and payload[0] == payload[9] == payload[10] == 0 and payload[15] == 1:
        return _decode_bare(payload, APPLICATION_RESPONSE)
    if (payload[:2] == b"\x0f\x90" and len(payload) == 3) or (payload[:2] == b"\x0f\x91" and len(payload) % 4 == 2):
        return decode(payload)
    return None


def decode_application_answer(payload: bytes) -> Message:
    """Decodes what the antenna test application has sent, whatever its form."""
    return decode(payload) if payload[:2] == b"\x0f\x91" else _decode_bare(payload, APPLICATION_RESPONSE)


def _decode_bare(payload: bytes, kind: Kind) -> Message:
    message = Message(payload, kind, 0, {}, [], [])
    _Reader(message, 0).read_all(kind.layout)
    return message


class _Reader:
    def __init__(self, message: Message, at: int) -> None:
        self.message = message
        self.at = at
        self.coded: dict[str, int] = {}

    def read_all(self, layout: Layout) -> None:
        try:
            self._fill(layout, len(self.message.data))
        except _StopError as stop:
            self.message.problems.extend(stop.args)

    def _fill(self, layout: Layout, end: int) -> None:
        self._read(layout, end)
        if self.at < end:
            raise _StopError(f"it is too long: octets from {self.at} on belong to no field")

    def _read(self, layout: Layout, end: int) -> None:
        for node in layout:
            if isinstance(node, Word):
                self._word(node, end, self.message.fields)
            elif isinstance(node, Sized):
                length = self._take(node.size, end, "a length", little=False)
                if self.at + length > end:
                    raise _StopError(f"it is too short: a length of {length} has {end - self.at} octets after it")
                self._fill(node.body, self.at + length)
            elif isinstance(node, Repeat):
                self._repeat(node, end)
            elif isinstance(node, Switch):
                if self.coded[node.on] >= len(node.cases):
                    raise _StopError  # The reserved value is already listed as a problem.
                self._read(node.cases[self.coded[node.on]], end)
            elif self.at < end and self.message.data[self.at] == node.tag:
                self.at += 1
                self._read((node.body,), end)

    def _take(self, size: int, end: int, what: str, little: bool) -> int:
        if self.at + size > end:
            raise _StopError(f"it is too short: there is no room for {what} at octet {self.at}")
        self.at += size
        return int.from_bytes(self.message.data[self.at - size : self.at], "little" if little else "big")

    def _repeat(self, node: Repeat, end: int) -> None:
        fields, problems = self.message.fields, self.message.problems
        for name in [node.name] if node.name else [field.name for field in node.item.fields]:
            fields.setdefault(name, [])
        count = 0
        while self.at < end:
            record: Fields = {} if node.name else fields
            self._word(node.item, end, record)
            if node.name:
                fields[node.name].append(record)
            count += 1
        if count < node.least:
            problems.append(f"{node.label} is empty")
        if node.most is not None and count > node.most:
            problems.append(f"{node.label} has {count} entries; at most {node.most} are allowed")
        if node.counted_by and not fields[node.counted_by]:
            fields[node.counted_by] = count + 1
            self.message.spans[:] = [
                span._replace(value=count + 1, text=str(count + 1)) if span.field.name == node.counted_by else span
                for span in self.message.spans
            ]
        elif node.counted_by and fields[node.counted_by] != count + 1:
            problems.append(f"it names {fields[node.counted_by]} {node.counted_by}, but holds values for {count + 1}")

    def _word(self, word: Word, end: int, record: Fields) -> None:
        start = self.at
        number = self._take(word.size, end, word.fields[0].label if word.fields else "a field", word.little)
        if (number ^ word.fixed) & word.checked:
            bits = [bit for bit in reversed(range(8 * word.size)) if word.checked >> bit & 1]
            found, wanted = ("".join(str(value >> bit & 1) for bit in bits) for value in (number, word.fixed))
            self.message.problems.append(f"the fixed bits at octet {start} are {found}, not {wanted}")
        for field in word.fields:
            coded = self.coded[field.name] = number >> field.shift & (1 << field.width) - 1
            value = _value(field, coded)
            text = f"{value} {field.unit}".rstrip()
            if field.meanings:
                text = field.meanings[coded]
            if field.many:
                record.setdefault(field.name, []).append(value)
            else:
                record[field.name] = value
            if field.real and isinstance(value, int):
                sign = -1 if field.real.sign and record[field.real.sign] else 1
                record[field.real.name] = round(sign * value * field.real.factor, 6)
                text = f"{record[field.real.name]} {field.real.unit} ({value})"
            low, high = field.shift // 8, (field.shift + field.width + 7) // 8
            first, last = (low, high) if word.little else (word.size - high, word.size - low)
            self.message.spans.append(Span(field, start + first, start + last, coded, value, text))
            if problem := _out_of_range(field, coded):
                self.message.problems.append(f"{field.label} at octet {start + first} is {text}, {problem}")


def _value(field: Field, coded: int) -> int | float | str:
    if coded < len(field.names):
        return field.names[coded]
    if field.plmn:
        mcc_2, mcc_1, mnc_3, mcc_3, mnc_2, mnc_1 = list(f"{coded:06x}")
        return f"{mcc_1}{mcc_2}{mcc_3}-{mnc_1}{mnc_2}{mnc_3.strip('f')}" if coded else "all"
    if field.signed and coded >> field.width - 1:
        coded -= 1 << field.width
    return coded + field.offset if field.divisor == 1 else coded / field.divisor + 0.0


def _out_of_range(field: Field, coded: int) -> str | None:
    if field.names and coded >= len(field.names) and not field.ignorable:
        return "a reserved value"
    if field.plmn and not _PLMN.fullmatch(str(_value(field, coded))):
        return "which holds a digit that is not decimal"
    if field.highest is not None and coded > field.highest:
        return f"beyond the limit of {_value(field, field.highest)}"
    if coded % field.step:
        return f"no multiple of {field.step}"
    return None


def encode(name: str, **fields: Any) -> bytes:
    """Builds a message from the values that `decode` gives. Raises ValueError if one does not fit its bits.

    CLOSE UE TEST LOOP for mode C takes the form of 5GS if it is given `broadcast`.
    """
    kind = BY_NAME[name]
    kind = IN_5GS.get(kind.type, kind) if "broadcast" in fields else kind
    left = {key: list(value) if isinstance(value, list | tuple) else value for key, value in fields.items()}
    return bytes([DISCRIMINATOR, kind.type]) + _write(kind.layout, left, {})


def _write(layout: Layout, left: Fields, coded: dict[str, int]) -> bytes:
    """Writes the layout, taking the values of lists out of `left` as it goes."""
    out = b""
    for node in layout:
        if isinstance(node, Word):
            number = node.fixed
            for field in node.fields:
                value = left[field.name] if field.default is None else left.get(field.name, field.default)
                coded[field.name] = _code(field, value.pop(0) if field.many else value)
                number |= coded[field.name] << field.shift
            out += number.to_bytes(node.size, "little" if node.little else "big")
        elif isinstance(node, Sized):
            body = _write(node.body, left, coded)
            out += len(body).to_bytes(node.size) + body
        elif isinstance(node, Repeat):
            for record in (
                left.get(node.name, []) if node.name else [left] * len(left.get(node.item.fields[0].name, []))
            ):
                out += _write((node.item,), record, coded)
        elif isinstance(node, Switch):
            out += _write(node.cases[coded[node.on]], left, coded)
        elif node.name in left:
            out += bytes([node.tag]) + _write((node.body,), left, coded)
    return out


def _code(field: Field, value: Any) -> int:
    if field.plmn:
        return _code_plmn(value)
    size = 1 << field.width
    coded: int = field.names.index(value) if isinstance(value, str) else round(value * field.divisor) - field.offset
    lowest = -size // 2 if field.signed else 0
    eight_receivers = field.name == "receivers" and coded == size  # 6.18 gives it three bits.
    if not lowest <= coded < lowest + size and not eight_receivers:
        raise ValueError(f"{field.label} cannot hold {value}")
    return coded % size


def _code_plmn(value: str) -> int:
    found = _PLMN.fullmatch(value)
    if not found:
        raise ValueError(f"PLMN cannot hold {value}. Give `all`, or an MCC and an MNC as in 001-01")
    if value == "all":
        return 0
    mcc, mnc = found[1], found[2].ljust(3, "f")
    return int(mcc[1] + mcc[0] + mnc[2] + mcc[2] + mnc[1] + mnc[0], 16)
