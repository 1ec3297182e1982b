"""From when to when a radio log shows each UE. Beside signalling from another file, that may be part of the run."""

from dataclasses import dataclass

from tcdissect.events import ANY_BEARER, Emit, Gap
from tcdissect.stack.ues import Ue

_SKEW = 0.1
"""Seconds by which two views may differ on the time of one message."""
_STARTS_LATE = "the radio log starts after the loop has closed. Log the radio from the attach on"
_STOPS_EARLY = "the radio log stops before the signalling in another file does. Log the radio to the end of the run"


@dataclass(slots=True)
class _Span:
    began: float
    ended: float = 0.0
    judged: bool = False
    """Some of the UE's user data was taken from this view."""


class Spans:
    """Outside its span, a log shows neither data nor silence."""

    def __init__(self, emit: Emit) -> None:
        self._emit = emit
        self._spans: dict[tuple[Ue, str], _Span] = {}

    def note(self, ue: Ue, view: str, began: float, ended: float) -> _Span:
        """Takes the times of one connection."""
        span = self._spans.setdefault((ue, view), _Span(began))
        span.ended = max(span.ended, ended)
        return span

    def judges(self, ue: Ue, view: str, began: float, frame: int) -> None:
        """User data follows from a connection that `began` at that time."""
        span = self.note(ue, view, began, began)
        if not span.judged and any(other != view for other in ue.last_nas):
            for uplink in (False, True):
                self._emit(Gap(span.began, frame, ue.key, uplink, ANY_BEARER, None, _STARTS_LATE, proven=False))
        span.judged = True

    def finish(self, frame: int, time: float) -> None:
        for (ue, view), span in self._spans.items():
            ended = max(span.ended, ue.last_nas.get(view, 0.0))
            if span.judged and max(ue.last_nas.values(), default=0.0) > ended + _SKEW:
                self._emit(Gap(time, frame, ue.key, True, ANY_BEARER, None, _STOPS_EARLY, ended, proven=False))
