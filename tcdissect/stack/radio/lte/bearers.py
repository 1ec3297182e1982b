"""Radio bearers: RLC and PDCP in both directions, and what a bearer leaves unsaid when it ends."""

from typing import Literal

from tcdissect.events import Drb, Gap, Reception
from tcdissect.stack.radio.arrival import Arrival, Loss
from tcdissect.stack.radio.connection import Ending
from tcdissect.stack.radio.lte.pdcp_log import PdcpLog
from tcdissect.stack.radio.lte.rlc_log import Downlink, RlcLog, both_ways
from tcdissect.stack.radio.lte.rlc_pdu import AM
from tcdissect.stack.radio.lte.rlc_window import Timer, timer_of
from tcdissect.stack.radio.lte.setup import Setup
from tcdissect.stack.radio.lte.srb import OnMessage, Srb
from tcdissect.stack.radio.ue_context import UeContext

_BOTH = (False, True)
_IN_FLIGHT = 0.2
"""Seconds within which a PDU's echo, and the report that would show the echo's loss, may still be to come."""
_HARQ_ROUND_TRIPS = 5
"""For how long after a UM PDU was first sent HARQ may still be at it."""

HALVES = Reception("dropped", "its segments lay either side of an RLC re-establishment", "36.322 5.4")
LEFT_CELL = Reception("either", "it was sent on RLC UM as the UE left the cell", "36.331 5.3.5.4")
LINK_FAILED = Reception("unknown", "it was sent on RLC UM into a radio link that failed", "36.331 5.3.11.3")
OVERTAKEN = Reception("either", "RLC was still sending it again when a TC message overtook it", "36.322 5.2.1")


class SignallingBearer:
    def __init__(
        self, ue_context: UeContext, channel: int, on_message: OnMessage, *, fresh: bool, over_rlc: bool
    ) -> None:
        self._ue_context = ue_context
        self.srbs = {up: Srb(ue_context, channel, up, on_message, fresh=fresh, over_rlc=over_rlc) for up in _BOTH}
        self.rlc: dict[bool, RlcLog] = {}
        if over_rlc:
            self.rlc = both_ways(ue_context.vantage(), channel, dict.fromkeys(_BOTH, AM), self.srbs, fresh)
            self.rlc[False].downlink = Downlink(Timer(0.0, 0.0), lambda pdu: False, self._replaced, known_format=True)

    def _replaced(self, first_time: float, pdu: Arrival) -> None:
        self.srbs[False].lose(pdu.frame, pdu.time, Loss("an RLC number is used again for other data", first_time, 1))

    def end(self, frame: int, time: float, ending: Ending) -> None:
        for uplink, rlc in self.rlc.items():
            since = rlc.last_time or self._ue_context.since
            if rlc.unread:
                rlc.lose(frame, time, rlc.unread)
            elif rlc.reassembler.head:
                why = "an RRC message was left unfinished"
                self._ue_context.signalling_gap(frame, time, uplink, why, since, proven=False)
            elif uplink and (ending is Ending.FAILURE or (ending is Ending.HANDOVER and not rlc.confirmed)):
                why = "an uplink message may have been lost with the radio link"
                self._ue_context.signalling_gap(frame, time, True, why, since, proven=False)
            sent = rlc.unacknowledged_since
            if not uplink and rlc.vantage.reports and sent is not None and self.srbs[False].nas_time >= sent:
                why = "the UE never acknowledged a downlink NAS message"
                self._ue_context.signalling_gap(frame, time, False, why, sent, proven=False)


class DataBearer:
    """A DRB. Its PDCP lasts as long as it does, and its RLC from one re-establishment to the next."""

    def __init__(self, ue_context: UeContext, setup: Setup, fresh: bool) -> None:
        self._ue_context, self.setup, self._fresh = ue_context, setup, fresh
        self._rlc_fresh = fresh
        self.pdcp: dict[bool, PdcpLog] = {}
        self.rlc: dict[bool, RlcLog] = {}
        """Both by whether the direction is uplink, and empty until the first PDU."""
        self.over_rlc: bool | None = None
        """Whether it is read from RLC or from PDCP PDUs. The first log to show it serves."""
        self.excerpts = False
        """It is read from a log that may cut a PDU short and not say so."""
        self._largest = 0
        self._half: Arrival | None = None
        """The start of a downlink SDU that the last re-establishment left unfinished."""
        self._resending: set[bool] = set()
        """The directions in which PDCP has had SDUs to send again since the last re-establishment."""

    def announce(self, frame: int, time: float) -> None:
        setup = self.setup
        mode: Literal["am", "um"] | None = None if setup.am is None else "am" if setup.am else "um"
        both = (setup.uplink is None) == (setup.downlink is None)
        key = self._ue_context.link.ue.key
        self._ue_context.claim_ahead(frame, time)
        self._ue_context.context.emit(
            Drb(time, frame, key, setup.drb, setup.ebi, setup.assumed, mode, both, setup.discard_timer)
        )

    def configure(self, setup: Setup) -> None:
        self.setup = setup
        for pdcp in self.pdcp.values():
            pdcp.configure(setup)
        if self.rlc:
            self.rlc[False].downlink = self._downlink()

    def pdcp_log(self, uplink: bool, over_rlc: bool) -> PdcpLog:
        if not self.pdcp:
            self.over_rlc = over_rlc
            self.pdcp = {
                up: PdcpLog(self._ue_context, self.setup, up, fresh=self._fresh, over_rlc=over_rlc) for up in _BOTH
            }
            for up, pdcp in self.pdcp.items():
                pdcp.reverse, pdcp.largest_pdu, pdcp.excerpts = self.pdcp[not up], self._largest_pdu, self.excerpts
        return self.pdcp[uplink]

    def rlc_log(self, channel: int, uplink: bool) -> RlcLog:
        if not self.rlc:
            sinks = {up: self.pdcp_log(up, over_rlc=True) for up in _BOTH}
            forms = {up: self.setup.form(up) for up in _BOTH}
            self.rlc = both_ways(self._ue_context.vantage(), channel, forms, sinks, self._rlc_fresh)
            self.rlc[False].downlink, self.rlc[False].reassembler.start = self._downlink(), self._half
        return self.rlc[uplink]

    def _downlink(self) -> Downlink:
        timer, pdcp = timer_of(self.setup.reordering, self._ue_context.vantage().round_trip), self.pdcp[False]
        return Downlink(timer, pdcp.is_next, pdcp.replace, known_format=not self.setup.assumed)

    def _largest_pdu(self) -> int:
        return max([self._largest, *(rlc.largest for rlc in self.rlc.values())])

    def before_nas(self, frame: int, time: float) -> None:
        for pdcp in self.pdcp.values():
            pdcp.before_signalling(frame, time)

    def before_command(self, frame: int, time: float, troubled: dict[int, float]) -> None:
        """`troubled` gives, by channel, the time from which downlink PDUs may reach the UE only after this message."""
        if self.pdcp:
            self.pdcp[False].unconfirmed.close(frame, time)
        if self.rlc and (since := troubled.get(self.rlc[False].channel)):
            self.pdcp[False].undelivered(frame, time, since, time, OVERTAKEN)

    def reestablish(self, frame: int, time: float, ending: Ending, since: float) -> None:
        """RLC starts anew (TS 36.322 5.4). `since` is when the UE was last known to hear the old cell."""
        self._resending |= {uplink for uplink, rlc in self.rlc.items() if not rlc.confirmed}
        self._half = self.rlc[False].reassembler.head if self.rlc else None
        if self._half:
            self._half.reception = HALVES
        self._stop(frame, time, ending, since)
        if not self.setup.am and self.pdcp:
            self._settle(frame, time)
            self._tails(frame, time)
        for pdcp in self.pdcp.values():
            pdcp.reestablish(frame, time)
        self._largest, self.rlc, self._rlc_fresh = self._largest_pdu(), {}, True

    def end(self, frame: int, time: float, ending: Ending, since: float) -> None:
        self._stop(frame, time, ending, since)
        self._settle(frame, time)
        self._tails(frame, time)

    def _stop(self, frame: int, time: float, ending: Ending, since: float) -> None:
        """Says which downlink SDUs may not have arrived. All in a UE's own log did."""
        for rlc in self.rlc.values():
            if rlc.unread:
                rlc.lose(frame, time, rlc.unread)
        self._ue_context.hand_up.flush(time)
        if not self.pdcp or self._ue_context.at_ue:
            return
        pdcp, down, vantage = self.pdcp[False], self.rlc.get(False), self._ue_context.vantage()
        if self.setup.am and down:
            troubled = ending in (Ending.HANDOVER, Ending.FAILURE) or down.nacks
            if (sent := down.unacknowledged_since) is not None and (troubled or down.left_unanswered(time)):
                pdcp.doubt(frame, time, sent, nacked=down.time_of(down.acknowledged) == sent and bool(down.nacks))
        elif not self.setup.am and ending in (Ending.HANDOVER, Ending.FAILURE):
            since -= _HARQ_ROUND_TRIPS * vantage.round_trip * vantage.slowness
            if pdcp.last_time >= since:
                pdcp.undelivered(frame, time, since, time, LEFT_CELL if ending is Ending.HANDOVER else LINK_FAILED)

    def _settle(self, frame: int, time: float) -> None:
        for pdcp in self.pdcp.values():
            pdcp.settle(frame, time)
            pdcp.unconfirmed.close(frame, time)

    def _tails(self, frame: int, time: float) -> None:
        """Says what the last PDUs leave open: no later sequence number would show the loss of one after them."""
        if not self._ue_context.judged or not self.setup.pdcp_bits:
            return
        vantage = self._ue_context.vantage()
        for uplink in _BOTH:
            rlc, pdcp = self.rlc.get(uplink), self.pdcp_log(uplink, self._ue_context.over_rlc)
            head, reports = rlc.reassembler.head if rlc else None, vantage.reports and (uplink or not vantage.unpolled)
            if not self.over_rlc:
                self._tail(frame, time, uplink, "nothing in a PDCP log vouches for the last SDU", None, 1)
            elif not self.setup.am:
                octets = pdcp.pdu_octets + (len(head.data) if head else 0)
                self._tail(frame, time, uplink, "nothing vouches for the last PDU on an RLC UM bearer", octets)
            elif (head and not head.dropped) or (uplink in self._resending and not (rlc and rlc.last_time)):
                self._tail(frame, time, uplink, "RLC had not finished sending", None)
            elif not reports or (
                rlc and not (rlc.acknowledged == rlc.next and time - rlc.reverse.last_time > _IN_FLIGHT)
            ):
                self._tail(frame, time, uplink, "no RLC status report vouches for the last PDU", pdcp.pdu_octets)
            elif uplink and 0 < self.pdcp[False].lost_since - pdcp.last_time < _IN_FLIGHT:
                self._tail(frame, time, True, "frames were lost just as the last echoes were due", pdcp.pdu_octets)

    def _tail(
        self, frame: int, time: float, uplink: bool, why: str, octets: int | None, count: int | None = None
    ) -> None:
        key, since = self._ue_context.link.ue.key, self.pdcp[uplink].last_time or self._ue_context.since
        gap = Gap(time, frame, key, uplink, self.setup.ebi, count, why, since, proven=False, octets=octets)
        self._ue_context.context.emit(gap)
