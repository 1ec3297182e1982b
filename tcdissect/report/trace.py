"""Writes events as an event trace, which gets the verdict of the capture that they came from."""

import json
import math
from collections.abc import Callable
from typing import Any

from tcdissect import events as ev


class TraceWriter:
    """Writes what a capture showed. What follows from a NAS message is left for the reader to derive again."""

    def __init__(self, write: Callable[[str], object]) -> None:
        self._write = write
        self._time: float | None = None
        self._nas_frame = 0

    def handle(self, event: ev.Event) -> None:
        if isinstance(event, ev.Nas):
            self._nas_frame = event.frame
        derived = isinstance(event, ev.Reject | ev.UplinkLimit) and event.frame == self._nas_frame
        if derived or (line := _line(event)) is None:
            return
        head: dict[str, Any] = {"format": ev.TRACE_FORMAT} if self._time is None else {}
        self._time = max(self._time or 0.0, event.time)  # Data that reordering held back keeps its place.
        head["at"] = _moment(event.time) if event.time < self._time else None
        record = {"time": round(self._time, 9), "event": line[0], **head, "ue": event.ue or None, **line[1]}
        self._write(json.dumps({key: value for key, value in record.items() if value is not None}) + "\n")


def _moving(event: ev.Data | ev.Nas | ev.Datagram | ev.Sidelink) -> dict[str, Any]:
    return {"direction": _direction(event.uplink), "hex": None if event.data is None else event.data.hex()}


def _moment(time: float | None) -> float | None:
    return round(time, 9) if time is not None and math.isfinite(time) else None


def _reception(reception: ev.Reception | None) -> dict[str, Any]:
    return dict(zip(("reception", "why", "clause"), reception, strict=True)) if reception else {}


def _drb(event: ev.Drb) -> dict[str, Any]:
    keys = {"drb": event.drb, "ebi": event.ebi, "assumed": event.assumed or None, "rlc": event.rlc}
    more = {"bidirectional": event.bidirectional and None, "discard_timer": event.discard_timer}
    nr = {"nr": event.nr if event.nr or event.session else None, "session": event.session or None}
    if not (sdap := event.sdap):
        return {**keys, **more, **nr}
    headers = {"dl_header": sdap.downlink_header, "ul_header": sdap.uplink_header}
    return {**keys, **more, **nr, "default": sdap.default, "qfis": sorted(sdap.qfis), **headers}


def _direction(uplink: bool) -> str:
    return "ul" if uplink else "dl"


def _line(event: ev.Event) -> tuple[str, dict[str, Any]] | None:
    match event:
        case ev.Sdu():
            bearer = {"drb": event.drb if event.drb > 0 else None, "ebi": event.ebi}
            marks = {"cut": event.cut or None, "maybe_copy": event.maybe_copy or None, **_reception(event.reception)}
            flow = {"qfi": event.qfi, "sdap": bool(event.sdap) or None}
            return "sdu", {**bearer, **marks, **flow, **_moving(event), "hex": (event.sdap + event.data).hex()}
        case ev.Nas():
            protection = None if event.protection == "unknown" else event.protection
            system = event.system if event.data[:1] == b"\x0f" else None  # Other messages tell it themselves.
            return "nas", {"system": system, "protection": protection, "copy": event.copy or None, **_moving(event)}
        case ev.SrbSdu():
            return "srb-sdu", _moving(event)
        case ev.Datagram():
            return "udp", {"source": event.source or None, "destination": event.destination or None, **_moving(event)}
        case ev.Sidelink():
            return "sidelink", {"channel": event.channel, "destination": event.destination, **_moving(event)}
        case ev.Drb() if event.drb > 0:
            return "drb", _drb(event)
        case ev.DrbRelease() if event.drb > 0:
            return "drb-release", {"drb": event.drb}
        case ev.RrcRelease():
            return "rrc-release", {"access_shown": event.access_shown or None}
        case ev.RatChange():
            return "rat", {"rat": event.rat, "followed": event.followed and None}
        case ev.Mtch():
            return "mtch", {"area": event.area, "mch": event.mch, "lcid": event.lcid}
        case ev.ScMtch():
            return "sc-mtch", {"g_rnti": event.g_rnti}
        case ev.At():
            return "at", {"direction": _direction(event.uplink), "text": event.text}
    return _about_the_uplink(event) or _about_the_capture(event)


def _about_the_uplink(event: ev.Event) -> tuple[str, dict[str, Any]] | None:
    match event:
        case ev.Reestablishment():
            keys = {"cause": event.cause, "since": _moment(event.since), "full": event.full or None}
            return "reestablishment", {**keys, "ebis": event.ebis}
        case ev.UplinkBuffer():
            return "buffer", {"waiting": event.waiting}
        case ev.Grants():
            return "grants", {"withheld": event.withheld}
        case ev.Barring():
            return "barring", {"barred": event.barred}
        case ev.Reject():
            return "reject", {
                "by": event.by,
                "wait": event.wait,
                "refused": event.refused and None,
                "ends_bearers": event.ends_bearers or None,
            }
        case ev.UplinkLimit():
            messages, seconds = event.apn_rate or (None, None)
            return "limit", {"ebi": event.ebi, "mtu": event.mtu, "messages": messages, "seconds": seconds}
        case ev.Remark():
            return "remark", {"text": event.text}
    return None


def _about_the_capture(event: ev.Event) -> tuple[str, dict[str, Any]] | None:
    match event:
        case ev.Category() if name := event.find():
            return "category", {"name": name}
        case ev.Identity():
            return "identity", {"name": event.name, "same_as": event.same_as}
        case ev.View():
            shows = {"core": event.core or None, "grants": event.grants or None}
            return "view", {"side": event.side, "numbered": event.numbered, **shows}
        case ev.Gap():
            return "gap", {
                "direction": _direction(event.uplink),
                "everyone": event.ue == ev.NO_UE or None,
                "ebi": event.ebi,
                "count": event.count,
                "octets": event.octets,
                "channel": event.channel,
                "since": _moment(event.since),
                "proven": event.proven,
                "rule": event.rule,
                "why": event.why,
                "clause": event.clause,
                "whole": event.whole or None,
            }
        case ev.Undelivered():
            times = {"since": _moment(max(event.since, -1.0)), "until": _moment(event.until)}
            return "undelivered", {
                "ebi": event.ebi,
                **times,
                "began": _moment(event.began),
                **_reception(event.reception),
            }
        case ev.Notice():
            marks = {"clause": event.clause, "bystander": event.bystander or None}
            return "notice", {"rule": event.rule, "text": event.text, **marks}
        case ev.Drops():
            return "drops", {"count": event.count, "since": _moment(max(event.since, -1.0)), "why": event.why}
        case ev.BadClock():
            times = {"since": _moment(event.since), "until": _moment(event.until)}
            return "bad-clock", {**times, "order": event.order or None, "why": event.why}
        case ev.End():
            return "end", {}
    return None
