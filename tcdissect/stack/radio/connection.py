"""What an RRC connection is in LTE and NR alike: its UE, its moves and its end."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from enum import Enum, auto
from typing import TYPE_CHECKING, NamedTuple

from tcdissect.events import ANY_BEARER, Gap, Rat, RatChange, RrcRelease
from tcdissect.stack.radio.keys import Move
from tcdissect.stack.radio.lte.rrc import Fields, Message
from tcdissect.stack.radio.ue_context import UeContext
from tcdissect.stack.radio.uplink_buffer import BufferWatch

if TYPE_CHECKING:
    from tcdissect.stack.radio.nr.secondary import Secondary

_BACKHAUL = 0.1
"""Seconds by which the core may show an SDU later than MAC does."""
_STOPPED = "the core shows user data after the last that the MAC log has. Check the S1 or N3 capture alone too"


class Ending(Enum):
    CAPTURE = auto()
    """The capture stops, and the bearer may go on."""
    RELEASE = auto()
    HANDOVER = auto()
    FAILURE = auto()
    """The radio link has failed."""


class Handover(NamedTuple):
    time: float
    rnti: int | None
    message: Message


class Connection(ABC):
    """All that the RNTI table knows of a connection. Its bearers and messages are those of a subclass."""

    def __init__(self, ue_context: UeContext, changed: Callable[[Connection], None]) -> None:
        """`changed` hears of each message."""
        self.ue_context, self.link, self._keys, self._changed = ue_context, ue_context.link, ue_context.keys, changed
        self._point, self._context, self._emit = ue_context.point, ue_context.context, ue_context.context.emit
        self._last_message = b""
        self.rrc_logged = False
        """A log of RRC messages serves it, so the same messages in lower layers are passed over."""
        self.buffer = BufferWatch(ue_context)
        self.secondary: Secondary | None = None
        """Its secondary cell group on NR, with the bearers that have NR PDCP."""
        self.used = False
        self.sps_rnti: int | None = None
        self.handover: Handover | None = None
        self.released: tuple[int, float] | None = None
        self.suspended = False

    @property
    @abstractmethod
    def last_time(self) -> float: ...

    @property
    def last_data(self) -> float:
        """The time of the last user data, or a later one."""
        return self.last_time

    @abstractmethod
    def message(self, frame: int, time: float, uplink: bool, message: Message) -> None: ...

    @abstractmethod
    def configure(self, frame: int, time: float, fields: Fields) -> None: ...

    @abstractmethod
    def complete_handover(self, frame: int, time: float) -> None: ...

    @abstractmethod
    def reestablish(self, frame: int, time: float, move: Move, ending: Ending, since: float | None = None) -> None: ...

    @abstractmethod
    def is_resumed_by(self, request: Fields) -> bool: ...

    @abstractmethod
    def resume(self, frame: int, time: float) -> None: ...

    @abstractmethod
    def _end_bearers(self, frame: int, time: float, ending: Ending) -> None: ...

    def catch_up(self) -> None:
        """Gives the user data that waits, since a message from another log must not overtake it."""
        self.ue_context.catch_up()
        if self.secondary:
            self.secondary.bearers.backlog.flush()

    def logged_message(self, frame: int, time: float, uplink: bool, message: Message) -> None:
        """Takes a message from a log of RRC."""
        first, self.rrc_logged, self.used = not self.rrc_logged, True, True
        if not (first and message.data == self._last_message):
            if message.kind == "securityModeCommand":
                self._keys.select(message.algorithms)
            self.message(frame, time, uplink, message)

    def _set_rat(self, frame: int, time: float, rat: Rat, followed: bool = True) -> None:
        key = self.link.ue.key
        if self._point.rats.get(key, "eutra") != rat:
            self._point.rats[key] = rat
            self._emit(RatChange(time, frame, key, rat, followed))

    def _release(self, frame: int, time: float) -> None:
        self.released = frame, time
        self.link.close()

    def lose_sight(self, frame: int, time: float, why: str, proven: bool) -> None:
        """The UE may have gone on where the capture does not follow it."""
        for uplink in (False, True):
            self.ue_context.signalling_gap(frame, time, uplink, why, self.ue_context.heard, proven)
            if self.ue_context.judged:
                self._emit(Gap(time, frame, self.link.ue.key, uplink, ANY_BEARER, None, why, self.last_time, proven))

    def _leave_unjudged(self, frame: int, time: float) -> None:
        """Tells of user data in the other view that was passed over for this one's, after this one had stopped."""
        key, since = self.link.ue.key, max(self.last_data, self.ue_context.since)
        until = self.released[1] - _BACKHAUL if self.released else math.inf  # Later data is for the next connection.
        for uplink in (False, True) if since + _BACKHAUL < self._context.passed_over.get(key, 0.0) < until else ():
            self._emit(Gap(time, frame, key, uplink, ANY_BEARER, None, _STOPPED, since))

    def end(self, frame: int, time: float, ending: Ending) -> None:
        if self.released:
            (frame, time), ending = self.released, Ending.RELEASE
        self.ue_context.catch_up()
        self._end_bearers(frame, time, ending)
        self.ue_context.hand_up.settle(frame, time)
        self.ue_context.hand_up.flush(time)
        if self.handover:
            self.lose_sight(frame, time, "the UE was handed over to a cell that is not in the capture", proven=False)
        if self.ue_context.outranks:
            self._leave_unjudged(frame, time)
        self.ue_context.hand_back()
        if self.link.bound:
            ended = time if self.released else self.last_time
            self._point.spans.note(self.link.ue, self.ue_context.view, self.ue_context.began, ended)
        self.link.close()
        if ending is not Ending.CAPTURE and self.link.bound:
            self._emit(RrcRelease(time, frame, self.link.ue.key, self.ue_context.shows_access))
