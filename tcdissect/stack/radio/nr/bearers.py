"""A DRB with NR PDCP, the RLC bearers that carry it, and what each leaves unsaid when it stops."""

from __future__ import annotations

from typing import Literal

from tcdissect.events import Drb, Reception
from tcdissect.stack.radio.arrival import Arrival, Loss
from tcdissect.stack.radio.connection import Ending
from tcdissect.stack.radio.keys import AsKeys
from tcdissect.stack.radio.lookahead import Taker
from tcdissect.stack.radio.nr.backlog import Backlog
from tcdissect.stack.radio.nr.drb import DrbReceiver
from tcdissect.stack.radio.nr.legs import AmLeg, Leg, UmLeg
from tcdissect.stack.radio.nr.protection import Protection
from tcdissect.stack.radio.nr.setup import PdcpSetup, RlcSetup
from tcdissect.stack.radio.ue_context import UeContext

BOTH = (False, True)
IN_FLIGHT = 0.2
"""Seconds within which a PDU's echo, and the report that would show the echo's loss, may still be to come."""
_OVERDUE, _HARQ = 0.5, 0.04
"""Seconds after which an acknowledgement that has not come is a sign of loss; and for which HARQ may be at a PDU."""
USUAL_PDU = 1600
UNVOUCHED = "no RLC status report vouches for the last PDU"

NOT_ACKNOWLEDGED = Reception("unknown", "the UE never acknowledged it, so it may not have arrived", "38.322 5.3.4")
_LEFT_CELL = Reception("either", "it was sent on RLC UM as the UE left the cell", "38.331 5.3.5.5.2")
_LINK_FAILED = Reception("unknown", "it was sent on RLC UM into a radio link that failed", "38.331 5.3.10.3")


class DataBearer:
    """The PDCP entity of a DRB, in both directions."""

    def __init__(self, ue_context: UeContext, backlog: Backlog, setup: PdcpSetup, keys: AsKeys, fresh: bool) -> None:
        self.ue_context, self.backlog, self.setup = ue_context, backlog, setup
        self.rlc: list[RlcBearer] = []
        self.over_rlc: bool | None = None
        """Whether it is read from RLC or from PDCP PDUs. The first log to show it serves."""
        self._start(fresh)
        self._protect(keys)

    def _start(self, fresh: bool) -> None:
        self.receivers = {up: DrbReceiver(self.ue_context, self.backlog, self.setup, up, fresh) for up in BOTH}
        self.receivers[False].reverse, self.receivers[True].reverse = self.receivers[True], self.receivers[False]
        self.attach(self.rlc)

    def _protect(self, keys: AsKeys) -> None:
        self.protection = Protection(keys, self.setup)
        for receiver in self.receivers.values():
            receiver.protect(self.protection)

    @property
    def am(self) -> bool | None:
        return self.rlc[0].setup.form(False).am if self.rlc else None

    def attach(self, rlc: list[RlcBearer]) -> None:
        self.rlc = rlc
        for uplink, receiver in self.receivers.items():
            receiver.legs = [bearer.legs[uplink] for bearer in rlc if bearer.legs]
            receiver.split, receiver.over_rlc = len(rlc) > 1, self.over_rlc is not False

    def reads(self, over_rlc: bool) -> bool:
        if self.over_rlc is None:
            self.over_rlc = over_rlc
            self.attach(self.rlc)
        return self.over_rlc == over_rlc

    def take_logged(self, uplink: bool, pdu: Arrival) -> None:
        """Takes a PDU from a PDCP log."""
        if self.reads(over_rlc=False):
            self.receivers[uplink].take(pdu)
        else:
            self.ue_context.context.ignore("PDU also seen in another layer")

    def configure(self, time: float, setup: PdcpSetup) -> None:
        self.setup = self.protection.setup = setup
        for receiver in self.receivers.values():
            receiver.configure(time, setup)

    def event(self, frame: int, time: float) -> Drb:
        setup, rlc = self.setup, [bearer.setup for bearer in self.rlc]
        mode: Literal["am", "um"] | None = None if self.am is None else "am" if self.am else "um"
        both = any(one.uplink for one in rlc) == any(one.downlink for one in rlc)
        drb = Drb(
            time, frame, self.ue_context.link.ue.key, setup.drb, setup.ebi, False, mode, both, setup.discard_timer
        )
        drb.nr, drb.session, drb.sdap = True, setup.session, setup.sdap
        return drb

    def reestablish(self, frame: int, time: float, keys: AsKeys) -> None:
        """A new key applies. On AM the numbers go on, and on UM they start anew (TS 38.323 5.1.2)."""
        self.protection.current = False
        if self.am is False:
            self.end(frame, time)
            self._start(fresh=True)
        self._protect(keys)

    def end(self, frame: int, time: float) -> None:
        for uplink, receiver in self.receivers.items():
            receiver.end()
            if self.over_rlc is False:
                self.tail(frame, time, uplink, "nothing in a PDCP log vouches for the last SDU", USUAL_PDU)

    def tail(self, frame: int, time: float, uplink: bool, why: str, octets: int | None) -> None:
        """No later sequence number would show the loss of a PDU after the last."""
        if self.ue_context.judged:
            receiver = self.receivers[uplink]
            loss = Loss(why, receiver.last_time, None)
            self.backlog.put(lambda: receiver.tell(frame, time, loss, False, octets))


class RlcBearer:
    """The RLC entity of one logical channel. It starts with its first PDU, and anew after each re-establishment."""

    def __init__(self, setup: RlcSetup, fresh: bool = True) -> None:
        self.setup, self._fresh = setup, fresh
        self.legs: dict[bool, Leg] = {}

    def taker(self, drb: DataBearer, uplink: bool) -> Taker:
        if not self.legs:
            point = drb.ue_context.point
            for up, receiver in drb.receivers.items():
                form, timer = self.setup.form(up), None if up else self.setup.t_reassembly
                self.legs[up] = (
                    AmLeg(point, form, up, receiver, drb.backlog, self._fresh)
                    if form.am
                    else UmLeg(point, form, up, receiver, drb.backlog, timer)
                )
            down, up_leg = self.legs.values()
            if isinstance(down, AmLeg) and isinstance(up_leg, AmLeg):
                down.reverse, up_leg.reverse = up_leg, down
            drb.attach(drb.rlc)
        return self.legs[uplink].take

    def restarts(self, drb: DataBearer, uplink: bool, pdu: bytes) -> bool:
        """Whether this is the first PDU after a re-establishment."""
        leg = self.legs.get(uplink)
        if isinstance(leg, AmLeg):
            return leg.restarts(pdu)
        return bool(leg and leg.last_time) and pdu[:1] == b"\0" and drb.receivers[uplink].starts_anew(pdu[1:])

    def stop(self, drb: DataBearer, frame: int, time: float, ending: Ending, since: float, last: bool) -> None:
        """`since` is when the UE last heard the cell. Unless it is the `last` of its DRB, PDCP may go on."""
        legs, self.legs, self._fresh = self.legs, {}, True
        down, receiver = legs.get(False), drb.receivers[False]
        moved, sent_only = ending in (Ending.HANDOVER, Ending.FAILURE), not drb.ue_context.at_ue
        if isinstance(down, AmLeg):
            sent = down.unconfirmed if sent_only else []
            overdue = bool(sent) and down.reverse.reported | down.reported and time - sent[0][1] > _OVERDUE
            doubted = moved or down.nacked or overdue or not last
            receiver.rlc_ends(frame, time, sent if doubted else [], NOT_ACKNOWLEDGED, last)
            drb.receivers[True].rlc_ends(frame, time, [], NOT_ACKNOWLEDGED, last)
        elif down and moved and sent_only and down.last_time >= since - _HARQ:
            reception = _LEFT_CELL if ending is Ending.HANDOVER else _LINK_FAILED
            receiver.undelivered(frame, time, since - _HARQ, time, reception)
        octets = max(2 * drb.ue_context.point.largest_nr_pdu, USUAL_PDU)
        for uplink, leg in legs.items():
            if not isinstance(leg, AmLeg):
                drb.tail(frame, time, uplink, "nothing vouches for the last PDU on an RLC UM bearer", octets)
            elif last and leg.unfinished:
                drb.tail(frame, time, uplink, "RLC had not finished sending", None)
            elif last and drb.backlog.lossy:  # It may lack a last PDU together with the report on it.
                drb.tail(frame, time, uplink, UNVOUCHED, octets)
            elif last and (leg.unconfirmed or not leg.reported or time - leg.reverse.last_time < IN_FLIGHT):
                if leg.last_time or not leg.reverse.reported or time - leg.reverse.last_time < IN_FLIGHT:
                    drb.tail(frame, time, uplink, UNVOUCHED, octets)
        drb.attach(drb.rlc)
