"""The lines of an event trace, and the values in them."""

import contextlib
import heapq
import json
import math
import re
from collections.abc import Iterator, Sequence
from typing import Any

from tcdissect.capture import Source
from tcdissect.errors import CaptureError
from tcdissect.hexinput import parse_hex

_BACKWARDS = 0.1
"""Seconds by which a line may precede the one before it, as when two logs are interleaved."""


class Line:
    """One line, with getters that name the line and the key when a value is wrong."""

    def __init__(self, path: str, number: int, values: dict[str, Any]) -> None:
        self._where = f"{path}line {number}"
        self.number = number
        self.values = {key.strip().lower(): value for key, value in values.items() if value is not None}
        self.time = self.seconds("time")

    def bad(self, key: str, wanted: str) -> CaptureError:
        if key not in self.values:
            return CaptureError(f'{self._where}: the key "{key}" is missing. Give {wanted}')
        return CaptureError(f'{self._where}: "{key}" is {json.dumps(self.values[key])[:60]}. Give {wanted}')

    def seconds(self, key: str) -> float:
        value = self.values.get(key)
        try:
            number = float(value) if isinstance(value, int | float | str) and not isinstance(value, bool) else math.nan
        except (ValueError, OverflowError):
            number = math.nan
        if not math.isfinite(number):
            raise self.bad(key, "a number of seconds")
        return number

    def duration(self, key: str) -> float | None:
        if key in self.values and self.seconds(key) < 0:
            raise self.bad(key, "a number of seconds, 0 or more")
        return self.seconds(key) if key in self.values else None

    def integer(self, key: str, lowest: int, highest: int) -> int:
        return self._integer(self.values.get(key), key, lowest, highest)

    def integers(self, key: str, lowest: int, highest: int) -> tuple[int, ...] | None:
        if not isinstance(values := self.values.get(key), list | None):
            raise self.bad(key, "a list of whole numbers")
        return None if values is None else tuple(self._integer(value, key, lowest, highest) for value in values)

    def _integer(self, value: Any, key: str, lowest: int, highest: int) -> int:
        if isinstance(value, str) and re.fullmatch(r"\s*(\d{1,10}|0[xX][\da-fA-F]{1,8})\s*", value, re.ASCII):
            value = int(value, 16 if "x" in value.lower() else 10)
        if isinstance(value, float) and value.is_integer():
            value = int(value)
        if not isinstance(value, int) or isinstance(value, bool) or not lowest <= value <= highest:
            raise self.bad(key, f"a whole number from {lowest} to {highest}")
        return value

    def optional(self, key: str, lowest: int, highest: int) -> int | None:
        return self.integer(key, lowest, highest) if key in self.values else None

    def choice(self, key: str, choices: Sequence[str], default: str | None = None) -> Any:
        value = self.values.get(key, default)
        if not isinstance(value, str) or value.strip().lower() not in choices:
            raise self.bad(key, f"one of {', '.join(choices)}")
        return value.strip().lower()

    def flag(self, key: str, default: bool | None = False) -> bool:
        if not isinstance(value := self.values.get(key, default), bool):
            raise self.bad(key, "true or false")
        return value

    def text(self, key: str, default: str | None = None) -> str:
        if not isinstance(value := self.values.get(key, default), str):
            raise self.bad(key, "a string")
        return value.encode(errors="replace").decode()

    def octets(self) -> bytes:
        if isinstance(text := self.values.get("hex"), str):
            for parse in (bytes.fromhex, parse_hex):
                with contextlib.suppress(ValueError):
                    return parse(text)
        raise self.bad("hex", "a string of hexadecimal digits, two for each octet")

    @property
    def uplink(self) -> bool:
        return bool(self.choice("direction", ("dl", "ul")) == "ul")


def numbered_lines(sources: Sequence[Source]) -> Iterator[tuple[int, Line]]:
    """The frame number is the line number. Of several traces, it is the place in their merged order."""
    several = len(sources) > 1
    merged = heapq.merge(*(_lines(s, f"{s.path}, " * several) for s in sources), key=lambda line: line.time)
    return enumerate(merged, 1) if several else ((line.number, line) for line in merged)


def _lines(source: Source, prefix: str) -> Iterator[Line]:
    last = -math.inf
    for number, text, ended in source.lines():
        try:
            values = json.loads(text)
        except (ValueError, RecursionError) as error:
            if not ended and last > -math.inf and not text.endswith("}"):
                source.damage = f"it ends inside line {number}"
                return
            raise CaptureError(
                f"{prefix}line {number} is not JSON ({getattr(error, 'msg', 'it cannot be parsed')}). "
                "Write one JSON object a line"
            ) from None
        if not isinstance(values, dict):
            raise CaptureError(f"{prefix}line {number} is no JSON object. Write one object a line")
        line = Line(prefix, number, values)
        if line.time < last - _BACKWARDS:
            raise line.bad("time", f"the events in time order: an earlier line has {last}")
        last = max(last, line.time)
        yield line
