"""Reads event traces: JSON Lines, one event a line. docs/traces.md describes the format."""

import contextlib
import heapq
import json
import math
import re
from collections.abc import Iterator, Sequence
from typing import Any, Literal, get_args

from tcdissect import events as ev
from tcdissect import limits
from tcdissect.capture import Source
from tcdissect.errors import CaptureError, LimitError
from tcdissect.hexinput import parse_hex
from tcdissect.stack.context import Context
from tcdissect.stack.nas import messages
from tcdissect.stack.nas.meaning import Interpreter
from tcdissect.stack.nas.security import HEADER

DEFAULT_UE = "ue-1"
_BACKWARDS = 0.1
"""Seconds by which a line may precede the one before it, as when two logs are interleaved."""
_NOTICES = ("ciphered", "unsupported", "capture-gap", "truncated-file", "skipped-frames", "assumption")


class _Line:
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

    def integer(self, key: str, lowest: int, highest: int) -> int:
        value = self.values.get(key)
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

    def flag(self, key: str, default: bool = False) -> bool:
        if not isinstance(value := self.values.get(key, default), bool):
            raise self.bad(key, "true or false")
        return value

    def text(self, key: str) -> str:
        if not isinstance(value := self.values.get(key), str):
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


def _lines(source: Source, prefix: str) -> Iterator[_Line]:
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
        line = _Line(prefix, number, values)
        if line.time < last - _BACKWARDS:
            raise line.bad("time", f"the events in time order: an earlier line has {last}")
        last = max(last, line.time)
        yield line


class TraceReader:
    def __init__(self, context: Context) -> None:
        self._context = context
        self._emit = context.emit
        self._interpreters: dict[str, Interpreter] = {}
        self._bearers: dict[tuple[str, int], int] = {}
        self._start = 0.0
        self.frames = 0
        self.duration = 0.0

    def read(self, sources: Sequence[Source]) -> None:
        """The frame number is the line number. Of several traces, it is the place in their merged order."""
        several = len(sources) > 1
        lines = heapq.merge(*(_lines(s, f"{s.path}, " * several) for s in sources), key=lambda line: line.time)
        self._context.saw("event trace")
        for place, line in enumerate(lines, 1):
            if place == 1:
                self._start = line.time
            if (line.optional("format", 1, 2**31) or 1) > ev.TRACE_FORMAT:
                raise line.bad("format", f"a trace of format {ev.TRACE_FORMAT}, or upgrade tcdissect")
            self.frames = place if several else line.number
            self.duration = max(self.duration, line.time - self._start)
            self._event(line, line.choice("event", _EVENTS))

    def _ue(self, line: _Line, default: str = DEFAULT_UE) -> str:
        if "ue" not in line.values:
            return next(iter(self._interpreters)) if len(self._interpreters) == 1 and default else default
        ue = str(line.values["ue"]) if isinstance(line.values["ue"], int) else line.text("ue").strip()
        return ue or default

    def _event(self, line: _Line, kind: str) -> None:
        shared = kind in ("mtch", "sc-mtch", "notice", "udp", "end") or (kind == "gap" and line.flag("everyone"))
        ue = self._ue(line, ev.NO_UE if shared else DEFAULT_UE)
        if ue and ue not in self._interpreters:
            if len(self._interpreters) >= limits.UES:
                raise LimitError(f"it holds more than {limits.UES:,} UEs. Filter it down to the UEs under test")
            self._interpreters[ue] = Interpreter(self._emit)
        where = (line.time - self._start, self.frames, ue)
        if kind == "nas":
            self._nas(line, where)
        elif kind == "sdu":
            self._sdu(line, where)
        elif event := self._other(line, kind, where):
            self._emit(event)

    def _nas(self, line: _Line, where: tuple[float, int, str]) -> None:
        self._context.saw("NAS")
        data = line.octets()
        if not data or (0 < messages.security_header(data) < 6 and len(data) > HEADER):
            raise line.bad("hex", "a NAS message after deciphering, with no security header")
        protection = line.choice("protection", get_args(ev.Protection), "unknown")
        nas = ev.Nas(*where, line.uplink, data, protection, copy=line.flag("copy"))
        if nas.copy:
            self._emit(nas)
        else:
            self._interpreters[where[2]].read(nas)

    def _sdu(self, line: _Line, where: tuple[float, int, str]) -> None:
        self._context.saw("user plane")
        ue, drb, ebi = where[2], line.optional("drb", 1, 32), line.optional("ebi", 1, 40)
        if ebi is None:
            if drb is None:
                raise line.bad("drb", 'the DRB identity, or the EPS bearer as "ebi"')
            if (ue, drb) not in self._bearers:
                ebi = self._bearers[ue, drb] = drb + ev.DRB_TO_EBI
                self._context.assume(where[1], where[0], ue, f"DRB {drb} is taken to carry EPS bearer {ebi}")
            ebi = self._bearers[ue, drb]
        elif drb is None:
            known = (number for (key, number), other in reversed(self._bearers.items()) if (key, other) == (ue, ebi))
            drb = next(known, max(ebi - ev.DRB_TO_EBI, 0))
        cut = line.optional("cut", 0, 2**20) or 0
        self._emit(ev.Sdu(*where, line.uplink, line.octets(), ebi, drb, cut, line.flag("maybe_copy")))

    def _other(self, line: _Line, kind: str, where: tuple[float, int, str]) -> ev.Event | None:
        match kind:
            case "drb":
                drb = line.integer("drb", 1, 32)
                given = line.optional("ebi", 1, 40)
                self._bearers.pop((where[2], drb), None)
                ebi = self._bearers[where[2], drb] = given or drb + ev.DRB_TO_EBI
                rlc: Literal["am", "um"] | None = line.choice("rlc", ("am", "um")) if "rlc" in line.values else None
                assumed = line.flag("assumed", given is None)
                return ev.Drb(*where, drb, ebi, assumed, rlc, line.flag("bidirectional", True))
            case "drb-release":
                return ev.DrbRelease(*where, line.integer("drb", 1, 32))
            case "rrc-release":
                return ev.RrcRelease(*where)
            case "rat":
                return ev.RatChange(*where, line.choice("rat", get_args(ev.Rat)))
            case "srb-sdu":
                return ev.SrbSdu(*where, line.uplink, line.octets())
            case "mtch":
                area, mch = line.optional("area", 0, 255), line.optional("mch", 0, 15)
                return ev.Mtch(*where, area, mch, line.integer("lcid", 0, 31))
            case "sc-mtch":
                return ev.ScMtch(*where, line.integer("g_rnti", 0, 0xFFFF))
            case "sidelink":
                channel = line.choice("channel", get_args(ev.SidelinkChannel))
                data = line.octets() if "hex" in line.values else None
                return ev.Sidelink(*where, line.uplink, channel, line.optional("destination", 0, 2**24 - 1), data)
            case "at":
                return ev.At(*where, line.uplink, line.text("text"))
            case "udp":
                ends = (line.text(key) if key in line.values else "" for key in ("source", "destination"))
                return ev.Datagram(*where, line.uplink, line.octets(), *ends)
        return self._about_the_capture(line, kind, where)

    def _about_the_capture(self, line: _Line, kind: str, where: tuple[float, int, str]) -> ev.Event | None:
        match kind:
            case "category":
                name = str(line.values["name"]) if isinstance(line.values.get("name"), int) else line.text("name")
                return ev.Category(*where, name.strip().upper)
            case "identity":
                return ev.Identity(
                    *where, line.text("name"), line.text("same_as") if "same_as" in line.values else None
                )
            case "view":
                return ev.View(*where, line.choice("side", ("ue", "network")), line.flag("numbered"))
            case "gap":
                return ev.Gap(
                    *where,
                    line.uplink,
                    line.optional("ebi", 0, 40),
                    line.optional("count", 0, 2**32),
                    line.text("why") if "why" in line.values else "the trace marks a gap",
                    self._since(line),
                    line.flag("proven", True),
                    line.choice("rule", _NOTICES[:3], "capture-gap"),
                    line.optional("octets", 0, 2**32),
                    line.optional("channel", 0, 0xFFFF),
                )
            case "undelivered":
                doubt = line.text("doubt") if "doubt" in line.values else None
                reception = ev.Reception("unknown" if doubt else "either", doubt or "it may not have arrived", "")
                return ev.Undelivered(*where, line.integer("ebi", 0, 40), self._since(line), reception)
            case "notice":
                return ev.Notice(*where, line.choice("rule", _NOTICES), line.text("text"))
        return None

    def _since(self, line: _Line) -> float:
        return (line.seconds("since") if "since" in line.values else line.time) - self._start


_EVENTS = (
    *("nas", "drb", "drb-release", "rrc-release", "rat", "sdu", "srb-sdu", "mtch", "sc-mtch", "sidelink", "at", "udp"),
    *("category", "identity", "view", "gap", "undelivered", "notice", "end"),
)
