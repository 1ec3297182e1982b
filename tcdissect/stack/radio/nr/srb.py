"""An SRB with NR PDCP: its PDUs are put in order, and then read as LTE's are."""

from __future__ import annotations

from functools import partial

from tcdissect.stack.radio.arrival import Arrival, Loss, Sink
from tcdissect.stack.radio.lte.srb import OnMessage, Srb
from tcdissect.stack.radio.nr import rrc
from tcdissect.stack.radio.nr.backlog import Backlog
from tcdissect.stack.radio.nr.legs import AmLeg, Sent
from tcdissect.stack.radio.nr.pdcp import SRB_SN_BITS
from tcdissect.stack.radio.nr.rlc_pdu import AM12
from tcdissect.stack.radio.nr.sequence import Sequencer
from tcdissect.stack.radio.ue_context import UeContext

SRB1, SRB2, SRB3 = SRBS = 1, 2, 3

Srbs = dict[int, "SignallingBearer"]


class _Reader(Srb):
    _NEVER_CIPHERED = ("securityModeCommand", "securityModeComplete", "securityModeFailure", "rrcReestablishment")

    def _decode(self, body: bytes) -> rrc.Message | None:
        return rrc.decode(self._class, body)


class SrbReceiver(Sequencer, Sink):
    """It has a backlog of its own, since a message may change how the PDUs after it are read."""

    def __init__(
        self, ue_context: UeContext, srb: int, uplink: bool, on_message: OnMessage, fresh: bool, srbs: Srbs
    ) -> None:
        self.backlog, self._srbs = Backlog(), srbs
        super().__init__(ue_context, self.backlog, uplink, SRB_SN_BITS, fresh)
        self.reader = _Reader(ue_context, srb, uplink, on_message, fresh=fresh, over_rlc=True)

    def take(self, pdu: Arrival) -> None:
        if len(pdu.data) > self._header:
            for srb in list(self._srbs.values()):  # What is answered has arrived, so its holes are the capture's.
                srb.receivers[not self._uplink].backlog.flush()
            self._place(pdu)
        self.backlog.tick(pdu.time)

    def _delivery(self, count: int, pdu: Arrival) -> partial[None]:
        return partial(self._deliver, count, pdu)

    def _deliver(self, count: int, pdu: Arrival) -> None:
        if not pdu.dropped:
            self.reader.take(pdu)
            self._caught_up(count)

    def _place_late(self, count: int, pdu: Arrival) -> None:
        self._gap(pdu.frame, pdu.time, Loss("a message came too late to be read in its turn", 0.0, 1), True)

    def _gap(self, frame: int, time: float, loss: Loss, proven: bool) -> None:
        self.reader.lose(frame, time, loss._replace(received=True))

    def sent_again(self, frame: int, time: float, sent: Sent, nacked: bool) -> None:
        """A message counts from its first transmission."""

    def replace(self, pdu: Arrival, sent: Sent, nacked: bool) -> None:
        self.lose(pdu.frame, pdu.time, Loss("an RLC sequence number is used again", sent[1], None))


class SignallingBearer:
    def __init__(
        self, ue_context: UeContext, srb: int, on_message: OnMessage, fresh: bool, over_rlc: bool, srbs: Srbs
    ) -> None:
        """`srbs` are all those of its cell group."""
        self._ue_context, self.over_rlc = ue_context, over_rlc
        self.receivers = {up: SrbReceiver(ue_context, srb, up, on_message, fresh, srbs) for up in (False, True)}
        self.legs: dict[bool, AmLeg] = {}
        for receiver in self.receivers.values():
            receiver.over_rlc = over_rlc
        if over_rlc:
            self.start_rlc(fresh)

    def start_rlc(self, fresh: bool) -> None:
        for uplink, receiver in self.receivers.items():
            self.legs[uplink] = AmLeg(self._ue_context.point, AM12, uplink, receiver, receiver.backlog, fresh)
            receiver.legs = [self.legs[uplink]]
        self.legs[False].reverse, self.legs[True].reverse = self.legs[True], self.legs[False]

    def end(self, frame: int, time: float, link_lost: bool) -> None:
        gap = partial(self._ue_context.signalling_gap, frame, time, proven=False)
        for receiver in self.receivers.values():
            receiver.backlog.flush()
        for uplink, leg in self.legs.items():
            since = leg.last_time or self._ue_context.since
            if leg.unfinished:
                gap(uplink, "an RRC message was left unfinished", since)
            elif uplink and link_lost:
                gap(True, "an uplink message may have been lost with the radio link", since)
            sent = [] if uplink or not leg.reported else leg.unconfirmed
            if sent and self.receivers[False].reader.nas_time >= sent[0][1]:
                gap(False, "the UE never acknowledged a downlink NAS message", sent[0][1])
