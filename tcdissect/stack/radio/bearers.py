"""Radio bearers: RLC and PDCP in both directions, and what a bearer leaves unsaid when it ends."""

from collections.abc import Mapping
from enum import Enum, auto
from typing import Literal

from tcdissect.events import Drb, Gap, Reception, Undelivered
from tcdissect.stack.radio.lte.pdcp import Receiver
from tcdissect.stack.radio.lte.rlc import Sink, Stream
from tcdissect.stack.radio.lte.rlc_pdu import AM, Format
from tcdissect.stack.radio.lte.setup import Setup
from tcdissect.stack.radio.lte.srb import OnMessage, Srb
from tcdissect.stack.radio.ue_context import UeContext

_BOTH = (False, True)
_IN_FLIGHT = 0.2
"""Seconds within which a PDU's echo, and the report that would show the echo's loss, may still be to come."""
_OVERDUE = 0.5
"""Seconds after which an acknowledgement that has not come is a sign of loss."""
_HANDOVER_SECONDS = 0.1
"""How long before a handover a UM PDU may be lost to it."""
_UM_DISCARDS = "a handover or radio link failure loses what is under way on an RLC UM bearer"


class Ending(Enum):
    CAPTURE = auto()
    """The capture stops, and the bearer may go on."""
    RELEASE = auto()
    HANDOVER = auto()
    FAILURE = auto()
    """The radio link has failed."""


def _streams(
    ue_context: UeContext, channel: int, forms: Mapping[bool, Format], sinks: Mapping[bool, Sink], fresh: bool
) -> dict[bool, Stream]:
    down, up = (
        Stream(ue_context.context, forms[uplink], channel, uplink, sinks[uplink], fresh=fresh, slow=ue_context.nb_iot)
        for uplink in _BOTH
    )
    down.reverse, up.reverse = up, down
    ue_context.context.saw("RLC")
    return {False: down, True: up}


def _unacknowledged_since(stream: Stream) -> float | None:
    return stream.time_of(stream.acknowledged) if stream.form.am and stream.acknowledged != stream.next else None


class SignallingBearer:
    def __init__(
        self, ue_context: UeContext, channel: int, on_message: OnMessage, *, fresh: bool, over_rlc: bool
    ) -> None:
        self._ue_context = ue_context
        self.srbs = {up: Srb(ue_context, channel, up, on_message, fresh=fresh, over_rlc=over_rlc) for up in _BOTH}
        self.streams = _streams(ue_context, channel, dict.fromkeys(_BOTH, AM), self.srbs, fresh) if over_rlc else {}

    def end(self, frame: int, time: float, ending: Ending, reports: bool) -> None:
        """`reports` tells whether the log holds RLC status reports."""
        for uplink, stream in self.streams.items():
            since = stream.last_time or self._ue_context.since
            if stream.unread:
                stream.lose(frame, time, stream.unread)
            elif stream.partial is not None:
                why = "an RRC message was left unfinished"
                self._ue_context.signalling_gap(frame, time, uplink, why, since, proven=False)
            elif uplink and (ending is Ending.FAILURE or (ending is Ending.HANDOVER and not stream.confirmed)):
                why = "an uplink message may have been lost with the radio link"
                self._ue_context.signalling_gap(frame, time, True, why, since, proven=False)
            sent = _unacknowledged_since(stream)
            if not uplink and reports and sent is not None and self.srbs[False].nas_time >= sent:
                why = "the UE never acknowledged a downlink NAS message"
                self._ue_context.signalling_gap(frame, time, False, why, sent, proven=False)


class DataBearer:
    def __init__(self, ue_context: UeContext, setup: Setup, fresh: bool) -> None:
        self._ue_context, self.setup, self._fresh = ue_context, setup, fresh
        self._rlc_fresh = fresh
        self.receivers: dict[bool, Receiver] = {}
        self.streams: dict[bool, Stream] = {}
        self.over_rlc: bool | None = None
        """Whether it is read from RLC or from PDCP PDUs. The first log to show it serves."""
        self.excerpts = False
        """It is read from a log that may cut a PDU short and not say so."""
        self._largest = 0
        self._unconfirmed: set[bool] = set()
        """The directions in which PDCP has had SDUs to send again since the last re-establishment."""

    def announce(self, frame: int, time: float) -> None:
        setup = self.setup
        mode: Literal["am", "um"] | None = None if setup.am is None else "am" if setup.am else "um"
        both = (setup.uplink is None) == (setup.downlink is None)
        drb = Drb(time, frame, self._ue_context.link.ue.key, setup.drb, setup.ebi, setup.assumed, mode, both)
        drb.discard_timer = setup.discard_timer
        self._ue_context.context.emit(drb)

    def configure(self, setup: Setup) -> None:
        self.setup = setup
        for receiver in self.receivers.values():
            receiver.configure(setup)

    def receiver(self, uplink: bool, over_rlc: bool) -> Receiver:
        if not self.receivers:
            self.over_rlc = over_rlc
            for up in _BOTH:
                self.receivers[up] = Receiver(self._ue_context, self.setup, up, fresh=self._fresh, over_rlc=over_rlc)
                self.receivers[up].largest_pdu, self.receivers[up].excerpts = self._largest_pdu, self.excerpts
        return self.receivers[uplink]

    def stream(self, channel: int, uplink: bool) -> Stream:
        if not self.streams:
            sinks = {up: self.receiver(up, over_rlc=True) for up in _BOTH}
            forms = {up: self.setup.form(up) for up in _BOTH}
            self.streams = _streams(self._ue_context, channel, forms, sinks, self._rlc_fresh)
            self.streams[False].on_repeat = self._sent_again
            self.streams[False].on_late = self._came_late
        return self.streams[uplink]

    def _largest_pdu(self) -> int:
        return max([self._largest, *(stream.largest for stream in self.streams.values())])

    def _sent_again(self, frame: int, time: float, first: float) -> None:
        if time - first > 2 * _OVERDUE:
            self.undelivered(frame, time, first)

    def _came_late(self, frame: int, time: float, delay: float) -> None:
        if not self.setup.am and delay > self.setup.reordering / 2:  # The UE may have stopped waiting for it.
            self.undelivered(frame, time, time)

    def undelivered(self, frame: int, time: float, since: float, doubt: str | None = None) -> None:
        reception = Reception("unknown" if doubt else "either", doubt or "the UE never acknowledged it", "36.322 5.4")
        if self._ue_context.judged:
            self._ue_context.context.emit(
                Undelivered(time, frame, self._ue_context.link.ue.key, self.setup.ebi, since, reception)
            )

    def settle(self, frame: int, time: float) -> None:
        for receiver in self.receivers.values():
            receiver.settle(frame, time)

    def reestablish(self, frame: int, time: float, ending: Ending, since: float) -> None:
        """RLC starts anew (TS 36.322 5.4). `since` is when the UE was last known to hear the old cell."""
        for uplink, stream in self.streams.items():
            if not stream.confirmed:
                self._unconfirmed.add(uplink)
            if stream.unread:
                stream.lose(frame, time, stream.unread)
        down = self.streams.get(False)
        if self.setup.am and down and (sent := _unacknowledged_since(down)) is not None:
            if down.nacked or ending is Ending.FAILURE:
                self.undelivered(frame, time, sent)
        elif not self.setup.am and self.receivers:
            self.settle(frame, time)
            self.undelivered(frame, time, since - _HANDOVER_SECONDS, _UM_DISCARDS)
            if self.receivers[False].last_time > since - _IN_FLIGHT or ending is Ending.FAILURE:
                self._tail(frame, time, True, _UM_DISCARDS, None)
            self._tails(frame, time, reports=True)
        for receiver in self.receivers.values():
            receiver.reestablish(frame, time)
        self._largest, self.streams, self._rlc_fresh = self._largest_pdu(), {}, True

    def end(self, frame: int, time: float, ending: Ending, reports: bool) -> None:
        for stream in self.streams.values():
            reports |= stream.reported
            if stream.unread:
                stream.lose(frame, time, stream.unread)
        self.settle(frame, time)
        down = self.streams.get(False)
        if down and (sent := _unacknowledged_since(down)) is not None:
            if down.nacked or (reports and (time - sent > _OVERDUE or ending is Ending.FAILURE)):
                self.undelivered(frame, time, sent)
        elif ending is Ending.FAILURE and not self.setup.am:
            self.undelivered(frame, time, self.receivers[True].last_time if self.receivers else time, _UM_DISCARDS)
        self._tails(frame, time, reports)

    def _tails(self, frame: int, time: float, reports: bool) -> None:
        """Says what the last PDUs leave open: no later sequence number would show the loss of one after them."""
        if not self._ue_context.judged or not self.setup.pdcp_bits:
            return
        for uplink in _BOTH:
            stream, receiver = self.streams.get(uplink), self.receiver(uplink, self._ue_context.over_rlc)
            if not self.over_rlc:
                self._tail(frame, time, uplink, "nothing in a PDCP log vouches for the last SDU", None, 1)
            elif not self.setup.am:
                octets = receiver.pdu_octets + len((stream and stream.partial) or b"")
                self._tail(frame, time, uplink, "nothing vouches for the last PDU on an RLC UM bearer", octets)
            elif (stream and stream.partial is not None) or (
                uplink in self._unconfirmed and not (stream and stream.last_time)
            ):
                self._tail(frame, time, uplink, "RLC had not finished sending", None)
            elif not reports or (stream and not (stream.confirmed and time - stream.reverse.last_time > _IN_FLIGHT)):
                self._tail(frame, time, uplink, "no RLC status report vouches for the last PDU", receiver.pdu_octets)

    def _tail(
        self, frame: int, time: float, uplink: bool, why: str, octets: int | None, count: int | None = None
    ) -> None:
        if self._ue_context.judged:
            key, since = self._ue_context.link.ue.key, self.receivers[uplink].last_time or self._ue_context.since
            gap = Gap(time, frame, key, uplink, self.setup.ebi, count, why, since, proven=False, octets=octets)
            self._ue_context.context.emit(gap)
