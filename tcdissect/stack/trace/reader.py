"""Turns the lines of a trace into events."""

import math
from collections.abc import Iterable
from typing import Literal, get_args

from tcdissect import events as ev
from tcdissect import limits
from tcdissect.errors import LimitError
from tcdissect.stack.context import Context
from tcdissect.stack.nas import header
from tcdissect.stack.nas.meaning import Interpreter
from tcdissect.stack.trace.line import Line

DEFAULT_UE = "ue-1"
_NOTICES = ("ciphered", "unsupported", "capture-gap", "truncated-file", "skipped-frames", "assumption")
_FOR_ALL = ("mtch", "sc-mtch", "notice", "udp", "barring", "drops", "bad-clock", "end")
_LAST_DRB = 64
_LAST_BEARER = ev.DRB_TO_5GS_BEARER + _LAST_DRB
_NOT_RECEIVED = {"dropped": "the UE had to drop it", "either": "it may not have reached the UE"}

_Where = tuple[float, int, str]


class TraceReader:
    def __init__(self, context: Context) -> None:
        self._context = context
        self._emit = context.emit
        self._interpreters: dict[str, Interpreter] = {}
        self._bearers: dict[tuple[str, int], int] = {}
        self._in_5gs: set[str] = set()
        self._start = 0.0
        self.frames = 0
        self.duration = 0.0

    def read(self, lines: Iterable[tuple[int, Line]]) -> None:
        self._context.saw("event trace")
        for frame, line in lines:
            self.take(frame, line)

    def take(self, frame: int, line: Line) -> None:
        if not self.frames:
            self._start = line.time
        if (line.optional("format", 1, 2**31) or 1) > ev.TRACE_FORMAT:
            raise line.bad("format", f"a trace of format {ev.TRACE_FORMAT}, or upgrade tcdissect")
        self.frames = frame
        self.duration = max(self.duration, line.time - self._start)
        self._event(line, line.choice("event", _EVENTS))

    def _ue(self, line: Line, default: str = DEFAULT_UE) -> str:
        if "ue" not in line.values:
            return next(iter(self._interpreters)) if len(self._interpreters) == 1 and default else default
        ue = str(line.values["ue"]) if isinstance(line.values["ue"], int) else line.text("ue").strip()
        return ue or default

    def _event(self, line: Line, kind: str) -> None:
        shared = kind in _FOR_ALL or (kind == "gap" and line.flag("everyone"))
        ue = self._ue(line, ev.NO_UE if shared else DEFAULT_UE)
        if ue and ue not in self._interpreters:
            if len(self._interpreters) >= limits.UES:
                raise LimitError(f"it holds more than {limits.UES:,} UEs. Filter it down to the UEs under test")
            self._interpreters[ue] = Interpreter(self._emit)
        where = (self._moment(line, "at"), self.frames, ue)
        if kind == "nas":
            self._nas(line, where)
        elif kind == "sdu":
            self._sdu(line, where)
        elif event := self._other(line, kind, where):
            self._emit(event)

    def _nas(self, line: Line, where: _Where) -> None:
        self._context.saw("NAS")
        data = line.octets()
        try:
            protected = header.split(data)
        except ValueError:  # It is for the interpreter to say that it is damaged.
            protected = None
        if not data or (protected and protected.header != header.SERVICE_REQUEST):
            raise line.bad("hex", "a NAS message after deciphering, with no security header")
        system = line.choice("system", get_args(ev.System), header.system_of(data) or self._system(where[2]))
        (self._in_5gs.add if system == "5gs" else self._in_5gs.discard)(where[2])
        protection = line.choice("protection", get_args(ev.Protection), "unknown")
        nas = ev.Nas(*where, line.uplink, data, protection, copy=line.flag("copy"), system=system)
        if nas.copy:
            self._emit(nas)
        else:
            self._interpreters[where[2]].read(nas)

    def _system(self, ue: str) -> ev.System:
        return "5gs" if ue in self._in_5gs else "eps"

    def _sdu(self, line: Line, where: _Where) -> None:
        self._context.saw("user plane")
        ue, drb, ebi = where[2], line.optional("drb", 1, _LAST_DRB), line.optional("ebi", 1, _LAST_BEARER)
        if ebi is None:
            if drb is None:
                raise line.bad("drb", 'the DRB identity, or the EPS bearer as "ebi"')
            if (ue, drb) not in self._bearers and ue in self._in_5gs:
                self._bearers[ue, drb] = drb + ev.DRB_TO_5GS_BEARER
            elif (ue, drb) not in self._bearers:
                ebi = self._bearers[ue, drb] = drb + ev.DRB_TO_EBI
                text = f"DRB {drb} is taken to carry EPS bearer {ebi}"
                self._emit(ev.Notice(*where, "assumption", text, "36.508 4.8.2.1.7"))
            ebi = self._bearers[ue, drb]
        elif drb is None:
            known = (number for (key, number), other in reversed(self._bearers.items()) if (key, other) == (ue, ebi))
            drb = next(known, max(ebi - ev.DRB_TO_EBI, 0))
        cut = line.optional("cut", 0, 2**20) or 0
        data, header_octets = line.octets(), line.flag("sdap")
        sdu = ev.Sdu(*where, line.uplink, data[header_octets:], ebi, drb, cut, line.flag("maybe_copy"))
        sdu.qfi, sdu.sdap = line.optional("qfi", 0, 63), data[:header_octets]
        sdu.reception = _reception(line, None) if "reception" in line.values else None
        self._emit(sdu)

    def _drb(self, line: Line, where: _Where) -> ev.Drb:
        ue, drb, session = where[2], line.integer("drb", 1, _LAST_DRB), line.optional("session", 1, 255) or 0
        given = line.optional("ebi", 1, _LAST_BEARER)
        if session:
            self._in_5gs.add(ue)
        if given is None and ue in self._in_5gs:
            given = drb + ev.DRB_TO_5GS_BEARER
        self._bearers.pop((ue, drb), None)
        ebi = self._bearers[ue, drb] = given or drb + ev.DRB_TO_EBI
        rlc: Literal["am", "um"] | None = line.choice("rlc", ("am", "um")) if "rlc" in line.values else None
        event = ev.Drb(*where, drb, ebi, line.flag("assumed", given is None), rlc, line.flag("bidirectional", True))
        event.discard_timer, event.session = line.duration("discard_timer") or None, session
        event.nr = line.flag("nr", bool(session))
        if line.values.keys() & {"default", "qfis"}:
            qfis = frozenset(line.integers("qfis", 0, 63) or ())
            event.sdap = ev.Sdap(line.flag("default"), qfis, line.flag("dl_header"), line.flag("ul_header"))
        return event

    def _other(self, line: Line, kind: str, where: _Where) -> ev.Event | None:
        match kind:
            case "drb":
                return self._drb(line, where)
            case "drb-release":
                return ev.DrbRelease(*where, line.integer("drb", 1, _LAST_DRB))
            case "rrc-release":
                return ev.RrcRelease(*where, line.flag("access_shown"))
            case "rat":
                return ev.RatChange(*where, line.choice("rat", get_args(ev.Rat)), line.flag("followed", True))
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
                ends = (line.text(key, "") for key in ("source", "destination"))
                return ev.Datagram(*where, line.uplink, line.octets(), *ends)
        return self._about_the_uplink(line, kind, where) or self._about_the_capture(line, kind, where)

    def _about_the_uplink(self, line: Line, kind: str, where: _Where) -> ev.Event | None:
        match kind:
            case "reestablishment":
                cause, ebis = line.choice("cause", ("handover", "failure")), line.integers("ebis", 1, _LAST_BEARER)
                return ev.Reestablishment(*where, cause, self._moment(line, "since"), line.flag("full"), ebis)
            case "buffer":
                return ev.UplinkBuffer(*where, line.flag("waiting", None))
            case "grants":
                return ev.Grants(*where, line.flag("withheld", None))
            case "barring":
                return ev.Barring(*where, line.flag("barred", None))
            case "reject":
                by, wait = line.text("by", "RRCConnectionReject"), line.duration("wait") or 0.0
                return ev.Reject(*where, by, wait, line.flag("ends_bearers"), line.flag("refused", True))
            case "limit":
                messages, mtu = line.optional("messages", 0, 2**24), line.optional("mtu", 1, 0xFFFF)
                rate = None if messages is None else (messages, max(line.seconds("seconds"), 0.0))
                return ev.UplinkLimit(*where, line.integer("ebi", 1, 15), mtu, apn_rate=rate)
            case "remark":
                return ev.Remark(*where, line.text("text"))
        return None

    def _about_the_capture(self, line: Line, kind: str, where: _Where) -> ev.Event | None:
        match kind:
            case "category":
                name = str(line.values["name"]) if isinstance(line.values.get("name"), int) else line.text("name")
                return ev.Category(*where, name.strip().upper)
            case "identity":
                return ev.Identity(
                    *where, line.text("name"), line.text("same_as") if "same_as" in line.values else None
                )
            case "view":
                side = line.choice("side", ("ue", "network"))
                return ev.View(*where, side, line.flag("numbered"), line.flag("core"), line.flag("grants"))
            case "gap":
                return ev.Gap(
                    *where,
                    line.uplink,
                    line.optional("ebi", 0, _LAST_BEARER),
                    line.optional("count", 0, 2**32),
                    line.text("why", "the trace marks a gap"),
                    self._moment(line, "since"),
                    line.flag("proven", True),
                    line.choice("rule", _NOTICES[:3], "capture-gap"),
                    line.optional("octets", 0, 2**32),
                    line.optional("channel", 0, 0xFFFF),
                    line.text("clause", "") or None,
                    line.flag("whole"),
                )
            case "undelivered":
                reception = _reception(line, "unknown" if "doubt" in line.values else "either")
                ebi, since = line.integer("ebi", 0, _LAST_BEARER), self._moment(line, "since")
                until, began = (self._moment(line, key) if key in line.values else None for key in ("until", "began"))
                return ev.Undelivered(*where, ebi, since, reception, until, began)
            case "notice":
                rule, clause = line.choice("rule", _NOTICES), line.text("clause", "") or None
                return ev.Notice(*where, rule, line.text("text"), clause, line.flag("bystander"))
            case "drops":
                why = line.text("why", "the trace marks dropped frames")
                return ev.Drops(*where, line.integer("count", 0, 2**64), self._moment(line, "since"), why)
            case "bad-clock":
                since = self._moment(line, "since") if "since" in line.values else -math.inf
                until = self._moment(line, "until") if "until" in line.values else math.inf
                return ev.BadClock(
                    *where, line.text("why", "the trace marks a bad clock"), since, until, line.flag("order")
                )
        return None

    def _moment(self, line: Line, key: str) -> float:
        """The time under that key, or else the line's."""
        return (line.seconds(key) if key in line.values else line.time) - self._start


def _reception(line: Line, default: str | None) -> ev.Reception:
    """Format 1 gave the reason as `doubt`."""
    outcome = line.choice("reception", ("dropped", "either", "unknown"), default)
    reason = line.text("why", line.text("doubt", _NOT_RECEIVED.get(outcome, "nothing tells whether the UE got it")))
    return ev.Reception(outcome, reason, line.text("clause", "") or "5.4.2.1")


_EVENTS = (
    *("nas", "drb", "drb-release", "rrc-release", "rat", "sdu", "srb-sdu", "mtch", "sc-mtch", "sidelink", "at", "udp"),
    *("reestablishment", "buffer", "grants", "barring", "reject", "limit", "remark"),
    *("category", "identity", "view", "gap", "undelivered", "notice", "drops", "bad-clock", "end"),
)
