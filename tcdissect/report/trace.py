"""Writes events as an event trace, which gets the verdict of the capture that they came from."""

import json
from collections.abc import Callable
from typing import Any

from tcdissect import events as ev


class TraceWriter:
    """Writes what a capture showed. What follows from a NAS message is left for the reader to derive again."""

    def __init__(self, write: Callable[[str], object]) -> None:
        self._write = write
        self._time: float | None = None

    def handle(self, event: ev.Event) -> None:
        line = _line(event)
        if line is None:
            return
        head: dict[str, Any] = {"format": ev.TRACE_FORMAT} if self._time is None else {}
        self._time = max(self._time or 0.0, event.time)  # Data that reordering held back keeps its place.
        record = {"time": round(self._time, 9), "event": line[0], **head, "ue": event.ue or None, **line[1]}
        self._write(json.dumps({key: value for key, value in record.items() if value is not None}) + "\n")


def _moving(event: ev.Data | ev.Nas | ev.Datagram | ev.Sidelink) -> dict[str, Any]:
    return {"direction": _direction(event.uplink), "hex": None if event.data is None else event.data.hex()}


def _direction(uplink: bool) -> str:
    return "ul" if uplink else "dl"


def _line(event: ev.Event) -> tuple[str, dict[str, Any]] | None:
    match event:
        case ev.Sdu():
            bearer = {"drb": event.drb if event.drb > 0 else None, "ebi": event.ebi}
            return "sdu", {**bearer, "cut": event.cut or None, "maybe_copy": event.maybe_copy or None, **_moving(event)}
        case ev.Nas():
            protection = None if event.protection == "unknown" else event.protection
            return "nas", {"protection": protection, "copy": event.copy or None, **_moving(event)}
        case ev.SrbSdu():
            return "srb-sdu", _moving(event)
        case ev.Datagram():
            return "udp", {"source": event.source or None, "destination": event.destination or None, **_moving(event)}
        case ev.Sidelink():
            return "sidelink", {"channel": event.channel, "destination": event.destination, **_moving(event)}
        case ev.Drb() if event.drb > 0:
            more = {"assumed": event.assumed or None, "rlc": event.rlc, "bidirectional": event.bidirectional and None}
            return "drb", {"drb": event.drb, "ebi": event.ebi, **more}
        case ev.DrbRelease() if event.drb > 0:
            return "drb-release", {"drb": event.drb}
        case ev.RrcRelease():
            return "rrc-release", {}
        case ev.RatChange():
            return "rat", {"rat": event.rat}
        case ev.Mtch():
            return "mtch", {"area": event.area, "mch": event.mch, "lcid": event.lcid}
        case ev.ScMtch():
            return "sc-mtch", {"g_rnti": event.g_rnti}
        case ev.At():
            return "at", {"direction": _direction(event.uplink), "text": event.text}
    return _about_the_capture(event)


def _about_the_capture(event: ev.Event) -> tuple[str, dict[str, Any]] | None:
    match event:
        case ev.Category() if name := event.find():
            return "category", {"name": name}
        case ev.Identity():
            return "identity", {"name": event.name, "same_as": event.same_as}
        case ev.View():
            return "view", {"side": event.side, "numbered": event.numbered}
        case ev.Gap():
            return "gap", {
                "direction": _direction(event.uplink),
                "everyone": event.ue == ev.NO_UE or None,
                "ebi": event.ebi,
                "count": event.count,
                "octets": event.octets,
                "channel": event.channel,
                "since": round(event.since, 9),
                "proven": event.proven,
                "rule": event.rule,
                "why": event.why,
            }
        case ev.Undelivered():
            doubt = event.reception.reason if event.reception.outcome == "unknown" else None
            return "undelivered", {"ebi": event.ebi, "since": round(event.since, 9), "doubt": doubt}
        case ev.Notice():
            return "notice", {"rule": event.rule, "text": event.text}
        case ev.End():
            return "end", {}
    return None
