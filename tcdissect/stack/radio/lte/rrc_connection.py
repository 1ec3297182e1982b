"""One RRC connection, from its set-up to its release, across handovers: its bearers and what its messages mean."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, Literal

from tcdissect.events import ANY_BEARER, Category, DrbRelease, Gap, Rat, Reception, Reestablishment, Reject
from tcdissect.stack import capability
from tcdissect.stack.radio.arrival import Arrival
from tcdissect.stack.radio.connection import Connection, Ending, Handover
from tcdissect.stack.radio.keys import Move
from tcdissect.stack.radio.lookahead import Taker, Wait
from tcdissect.stack.radio.lte import setup as setups
from tcdissect.stack.radio.lte.bearers import DataBearer, SignallingBearer
from tcdissect.stack.radio.lte.deciphering import holds_whole_packet
from tcdissect.stack.radio.lte.guess import Guess
from tcdissect.stack.radio.lte.rlc_log import RlcLog
from tcdissect.stack.radio.lte.rlc_pdu import AM, Format, is_status
from tcdissect.stack.radio.lte.rlc_waits import Delivery
from tcdissect.stack.radio.lte.rrc import Fields, Message
from tcdissect.stack.radio.lte.setup import Setup
from tcdissect.stack.radio.lte.source_cell import SourceCell
from tcdissect.stack.radio.lte.srb import SRB1, SRB1BIS, SRB2
from tcdissect.stack.radio.ue_context import UeContext

if TYPE_CHECKING:
    from tcdissect.stack.radio.nr.en_dc import EnDc

BY_DRB = 128
"""RLC and PDCP logs name a DRB, not its logical channel. Their channel is the DRB identity plus this."""
SOME_SRB, SOME_DRB, MODEM_DRB = -1, -2, -3
"""The channels of a PDCP log that names no bearer. A modem's may also hold only the start of each PDU."""

_UNNAMED = "the PDCP log names no bearer, and several DRBs are set up. Log the bearer id too"
_VOIDED = Reception("dropped", "its MAC PDU also held a reserved LCID", "36.321 5.11")
_EN_DC = ("nr-Config", "nr-RadioBearerConfig1", "nr-RadioBearerConfig2", "sk-Counter")
_DTCH = range(3, 11)
_GUESSES, _GUESS_EVERY = 4, 64
_TRUNCATED_RESUME_BITS = 12
_OTHER_RATS: dict[str, Rat] = {"utra": "utra", "geran": "geran", "cdma2000": "cdma2000", "nr": "nr"}
_ANSWERED = ("ueCapabilityEnquiry", "rrcConnectionReconfiguration", "ueInformationRequest", "securityModeCommand")


def _other_rat(target: str | tuple[str, object] | None) -> Rat | None:
    """The RAT of a targetRAT-Type or redirectedCarrierInfo, such as `utra-FDD`, unless it is E-UTRA."""
    name = target[0] if isinstance(target, tuple) else target
    return _OTHER_RATS.get(name.partition("-")[0]) if isinstance(name, str) else None


class RrcConnection(Connection):
    """Gives each PDU to its bearer, and sets the bearers up, moves and releases them as RRC says (TS 36.331 5.3)."""

    def __init__(self, ue_context: UeContext, changed: Callable[[Connection], None], fresh: bool) -> None:
        """A `fresh` connection is seen from its start."""
        super().__init__(ue_context, changed)
        self._fresh = self._fresh_drbs = fresh
        self._srbs: dict[int, SignallingBearer] = {}
        self._drbs: dict[int, DataBearer] = {}
        self._gone: dict[int, float] = {}
        """The channels of released DRBs, and when they went. Their last PDUs may still come."""
        self._guesses: dict[int, int] = {}
        self._troubled: dict[int, float] = {}
        """What `Delivery` found for the downlink SRB PDU in hand."""
        self._source_cell: dict[int, RlcLog] = {}
        """By channel: the downlink that a handover left behind under the same RNTI."""
        self._moved_fully = False
        self._resume_identity = 0
        self._en_dc: EnDc | None = None

    @property
    def last_time(self) -> float:
        times = [pdcp.last_time for drb in self._drbs.values() for pdcp in drb.pdcp.values()]
        return max([self.ue_context.heard, *times, self._en_dc.bearers.last_time() if self._en_dc else 0.0])

    @property
    def _last_heard(self) -> float:
        """The UE's last sign of life."""
        return max([self.ue_context.heard, *(drb.pdcp[True].last_time for drb in self._drbs.values() if drb.pdcp)])

    # PDUs

    def is_signalling(self, channel: int) -> bool:
        return channel in (SRB1, SRB2) or (channel == SRB1BIS and self.ue_context.nb_iot)

    def _srb(self, channel: int, over_rlc: bool) -> SignallingBearer:
        if channel not in self._srbs:
            self._srbs[channel] = SignallingBearer(
                self.ue_context, channel, self.message, fresh=self._fresh, over_rlc=over_rlc
            )
            self._succeed(self._srbs[channel].rlc.get(False))
        return self._srbs[channel]

    def _drb(self, channel: int) -> DataBearer | None:
        if channel >= BY_DRB:
            return self._drbs.get(channel - BY_DRB)
        return next((drb for drb in reversed(self._drbs.values()) if drb.setup.lcid == channel), None)

    def data_taker(self, channel: int, uplink: bool) -> Taker | None:
        """What takes the RLC PDUs of a DRB that is set up, until the next message."""
        drb = None if self.is_signalling(channel) else self._drb(channel)
        if drb is None and self._en_dc:
            return self._en_dc.taker(channel, uplink)
        if drb is None or drb.over_rlc is False:
            return None
        self.used = self.ue_context.over_rlc = True
        self._context.saw("RLC")
        rlc = drb.rlc_log(channel, uplink)
        self._succeed(drb.rlc[False])
        return rlc.take

    def _succeed(self, downlink: RlcLog | None) -> None:
        if downlink and (former := self._source_cell.pop(downlink.channel, None)):
            downlink.source_cell = SourceCell(former, self.ue_context.since, ciphered=self._logs_ciphertext(downlink))

    def _logs_ciphertext(self, downlink: RlcLog) -> bool:
        """Whether the same PDU cannot be sent under two keys."""
        ciphered = bool(self._keys.ciphering) and not self._keys.plain.get(False)
        return ciphered or self.is_signalling(downlink.channel)

    def rlc(
        self, channel: int, uplink: bool, logged: Format | None, frame: int, time: float, pdu: bytes, cut: int
    ) -> Wait | None:
        """Takes an RLC PDU. `logged` is its format, where the log gives that."""
        self.used = True
        if taker := self.data_taker(channel, uplink):
            return taker(frame, time, pdu, cut)
        if not self.is_signalling(channel):
            return self._unknown_channel(channel, uplink, logged, frame, time, pdu, cut)
        rlc = None if self.rrc_logged else self._srb(channel, over_rlc=True).rlc.get(uplink)
        if rlc is None:
            self._context.ignore("PDU also seen in another layer")
            return None
        self.ue_context.over_rlc = True
        self._context.saw("RLC")
        if uplink:
            self.ue_context.hear(time)
        elif not is_status(AM, pdu) and (unconfirmed := self._unconfirmed()):
            return Delivery(unconfirmed, time, partial(self._after_delivery, rlc, frame, time, pdu, cut))
        else:
            self._troubled = {}
        return rlc.take(frame, time, pdu, cut)

    def voided(self, channel: int, frame: int, time: float, pdu: bytes) -> None:
        """Takes a downlink RLC PDU out of a MAC PDU that the UE had to discard."""
        drb = None if self.is_signalling(channel) else self._drb(channel)
        if drb and drb.over_rlc is not False:
            drb.rlc_log(channel, False).refuse(frame, time, pdu, _VOIDED)

    def _unconfirmed(self) -> list[RlcLog]:
        """The downlink AM bearers whose last PDUs may not have arrived."""
        downlinks = [drb.rlc[False] for drb in self._drbs.values() if drb.rlc and drb.setup.am]
        return [] if self.ue_context.at_ue else [rlc for rlc in downlinks if rlc.acknowledged != rlc.next]

    def _after_delivery(
        self, rlc: RlcLog, frame: int, time: float, pdu: bytes, cut: int, troubled: dict[int, float]
    ) -> Wait | None:
        self._troubled = troubled
        return rlc.take(frame, time, pdu, cut)

    def _unknown_channel(
        self, channel: int, uplink: bool, logged: Format | None, frame: int, time: float, pdu: bytes, cut: int
    ) -> Wait | None:
        if self._drb(channel):
            self._context.ignore("PDU also seen in another layer")
        elif (channel in self._gone and time - self._gone[channel] < 1.0) or (
            self._en_dc and self._en_dc.bearers.master.was_released(channel, time)
        ):
            self._context.ignore("PDU on a released bearer")
        elif channel < BY_DRB and channel not in _DTCH:
            self._context.ignore("MAC SDU on another logical channel")
        else:
            tries = self._guesses[channel] = self._guesses.get(channel, 0) + 1
            then = partial(self._guessed, channel, uplink, frame, time, pdu, cut)
            if tries > _GUESSES and tries % _GUESS_EVERY:
                return then(None)
            return Guess(self._default(channel), channel, (uplink, pdu, cut), time, logged, then)
        return None

    def _default(self, channel: int) -> Setup:
        nb_iot = self.ue_context.nb_iot
        drb = channel - BY_DRB if channel >= BY_DRB else channel - setups.DRB_TO_LCID - nb_iot
        setup = replace(setups.default(drb), pdcp_bits=7 if nb_iot else 12)
        return setup if channel >= BY_DRB else replace(setup, lcid=channel)

    def _guessed(
        self, channel: int, uplink: bool, frame: int, time: float, pdu: bytes, cut: int, setup: Setup | None
    ) -> Wait | None:
        if setup and setup.drb not in self._drbs:
            self._assume(frame, time, setup)
            return self.rlc(channel, uplink, None, frame, time, pdu, cut)
        why = "user data is on a bearer whose set-up is not in the capture. Capture from the attach on"
        self._context.skip(frame, time, "PDU on a bearer whose set-up is not in the capture")
        if self.ue_context.claim(frame, time, True):
            self._emit(Gap(time, frame, self.link.ue.key, uplink, ANY_BEARER, None, why, time))
        return None

    def _assume(self, frame: int, time: float, setup: Setup) -> DataBearer:
        """It gives no `Drb` event, which would say that the bearer is set up only now."""
        drb = self._drbs[setup.drb] = DataBearer(self.ue_context, setup, self._fresh_drbs)
        self._watch_buffer()
        mode = "" if setup.am is None else f", on RLC {'AM' if setup.am else 'UM'}"
        text = (
            f"a bearer's set-up is not in the capture: it is taken as DRB {setup.drb} for EPS bearer {setup.ebi}{mode}"
        )
        self._context.assume(frame, time, self.link.ue.key, f"{text} (36.508 4.8.2.1.7)")
        return drb

    def pdcp(
        self, channel: int, uplink: bool, sn_bits: int, rohc: bool, frame: int, time: float, pdu: bytes, cut: int
    ) -> None:
        """Takes a PDCP PDU. `sn_bits` is 0 where the log has taken its header off."""
        self.used = True
        logged_as = channel
        if channel == SOME_SRB:
            channel = min(SRB1, SRB2, key=lambda srb: self._srb(srb, over_rlc=False).srbs[uplink].misfit(frame, pdu))
        elif channel in (SOME_DRB, MODEM_DRB):
            if not (channel := self._unnamed_drb(channel == MODEM_DRB, uplink, sn_bits, frame, time, pdu)):
                return
        if self.is_signalling(channel):
            if self.rrc_logged or (srb := self._srb(channel, over_rlc=False)).rlc:
                self._context.ignore("PDU also seen in another layer")
            else:
                srb.srbs[uplink].take(Arrival(frame, time, pdu, cut))
            return
        drb = self._drb(channel)
        if drb is None and self._en_dc and (nr_drb := self._en_dc.bearers.drbs.get(channel - BY_DRB)):
            nr_drb.take_logged(uplink, Arrival(frame, time, pdu, cut))
            return
        if drb is None:
            unread = "ROHC header compression" if rohc else None
            setup = replace(self._default(channel), downlink=None, uplink=None, pdcp_bits=sn_bits, not_read=unread)
            drb = self._assume(frame, time, setup)
        if drb.over_rlc or (drb.pdcp and drb.excerpts != (logged_as == MODEM_DRB)):
            self._context.ignore("PDU also seen in another layer")
            return
        drb.excerpts = logged_as == MODEM_DRB
        if not drb.pdcp and not sn_bits:
            drb.configure(replace(drb.setup, pdcp_bits=0, not_read=drb.setup.not_read if rohc else None))
        drb.pdcp_log(uplink, over_rlc=False).take(Arrival(frame, time, pdu, cut))

    def _unnamed_drb(self, modem: bool, uplink: bool, sn_bits: int, frame: int, time: float, pdu: bytes) -> int:
        """The channel of the one DRB that this PDU can be on, or 0. A modem's count from the first that is whole."""
        drbs = [drb for drb in self._drbs.values() if sn_bits in (0, drb.setup.pdcp_bits)] or [*self._drbs.values()]
        if modem and not self._point.modem_logs_sdus:
            unread = len(drbs) == 1 and not drbs[0].pdcp
            if uplink or not unread or not holds_whole_packet(self._keys, drbs[0].setup, frame, pdu):
                self._context.ignore("PDCP PDU that names no bearer")
                return 0
            self._point.modem_logs_sdus = True
        if len(drbs) < 2:
            return BY_DRB + (drbs[0].setup.drb if drbs else 1)
        self._context.skip(frame, time, "PDCP PDU that names none of several bearers")
        if self.ue_context.claim(frame, time, True):
            self._emit(Gap(time, frame, self.link.ue.key, uplink, ANY_BEARER, 1, _UNNAMED, time, rule="unsupported"))
        return 0

    def restarts(self, channel: int, uplink: bool, pdu: bytes, cut: int) -> bool:
        """Whether this RLC PDU shows that a handover has taken place with no change of identity."""
        bearer = self._srbs.get(channel) if self.is_signalling(channel) else self._drb(channel)
        if bearer is None and self._en_dc:
            return self._en_dc.bearers.restarts(self._en_dc.bearers.master, channel, uplink, pdu)
        return bool(bearer and bearer.rlc and bearer.rlc[uplink].restarts(pdu, cut))

    # Messages

    def message(self, frame: int, time: float, uplink: bool, message: Message) -> None:
        self._context.saw("RRC")
        self._last_message, fields, kind = message.data, message.fields, message.kind
        self._point.cells.note(fields.all("physCellId"), fields.within("measObjectEUTRA").all("carrierFreq"))
        self._context.keyring.plmns |= dict.fromkeys(message.plmns)
        self.ue_context.catch_up()
        self.ue_context.hand_up.advance(time)
        if uplink:
            self.ue_context.hear(time)
        else:
            self.ue_context.asked = kind in _ANSWERED
        if kind == "rrcConnectionSetupComplete" and message.s_tmsi:
            self.link.presents(message.s_tmsi)
        if message.nas:
            self._nas(frame, time, uplink, message.nas)
        if "mobilityControlInfo" in fields:
            self.handover = Handover(time, fields.within("mobilityControlInfo").number("newUE-Identity"), message)
            self.ue_context.vantage().moving = True
            self.ue_context.remark(frame, time, f"handover command to cell {fields.get('targetPhysCellId')}")
        elif not uplink and any(name in fields for name in ("radioResourceConfigDedicated", *_EN_DC)):
            self.configure(frame, time, fields)
        elif kind == "rrcConnectionReconfigurationComplete" and self.secondary:
            self.secondary.complete(frame, time)
        elif kind == "securityModeFailure":
            self._keys.select(None)
        elif kind == "ueCapabilityInformation":
            if find := capability.in_rrc(fields):
                self._emit(Category(time, frame, self.link.ue.key, find))
        elif kind == "rrcConnectionRelease":
            self.suspended = str(fields.get("releaseCause")).startswith("rrc-Suspend")
            self._resume_identity = fields.number("resumeIdentity") or 0
            if wait := fields.get("extendedWaitTime") or fields.get("extendedWaitTime-CPdata"):
                self._emit(Reject(time, frame, self.link.ue.key, "RRCConnectionRelease", wait, refused=False))
            if rat := _other_rat(fields.get("redirectedCarrierInfo")):
                self._set_rat(frame, time, rat, followed=False)
            self._release(frame, time)
        elif kind == "mobilityFromEUTRACommand":
            self._leave(frame, time, fields)
        self._changed(self)

    def _nas(self, frame: int, time: float, uplink: bool, pdus: list[bytes]) -> None:
        if self._en_dc:
            self._en_dc.before_nas(frame, time, uplink)
        self.ue_context.hand_up.settle(frame, time)
        for drb in self._drbs.values():
            drb.before_nas(frame, time, {} if uplink else self._troubled)
        deciphered = bool(self._keys.ciphering) and not self.rrc_logged and self._keys.plain.get(uplink) is False
        for pdu in pdus:
            self.link.nas(frame, time, uplink, pdu, deciphered=deciphered)
        self._set_rat(frame, time, "nb-iot" if self.ue_context.nb_iot else "eutra")

    def _leave(self, frame: int, time: float, fields: Fields) -> None:
        self._set_rat(frame, time, _other_rat(fields.get("targetRAT-Type")) or "cdma2000", followed=False)
        why = "the UE was sent to another RAT, whose logs are not read"
        self._emit(Gap(time, frame, self.link.ue.key, False, None, None, why, time, rule="unsupported"))
        self._release(frame, time)

    def configure(self, frame: int, time: float, fields: Fields, since: float | None = None) -> None:
        """Applies a RadioResourceConfigDedicated (TS 36.331 5.3.10). In a handover, `since` is the command's time."""
        self.sps_rnti = fields.number("semiPersistSchedC-RNTI") or self.sps_rnti
        added, full = fields.items("drb-ToAddModList"), "fullConfig" in fields
        kept = {Fields(entry).get("drb-Identity") for entry in added} if full else set()
        if full and not self._moved_fully and self.ue_context.serves_user_plane:
            self._emit(Reestablishment(time, frame, self.link.ue.key, "failure", time, full=True))
        self._moved_fully = False
        if self._en_dc:  # Of a bearer with NR PDCP, LTE releases only its RLC.
            kept |= self._en_dc.bearers.drbs.keys()
        for identity in [*self._drbs] if full else fields.items("drb-ToReleaseList"):
            if drb := self._drbs.pop(identity, None):
                drb.end(frame, time, Ending.RELEASE, time)
                self._gone |= dict.fromkeys((drb.setup.lcid, BY_DRB + identity), time)
            if identity not in kept:
                self._emit(DrbRelease(time, frame, self.link.ue.key, identity))
        if not self._en_dc and any(name in fields for name in _EN_DC):
            from tcdissect.stack.radio.nr.en_dc import EnDc

            self._en_dc = EnDc(self.ue_context, self.buffer, partial(self._changed, self))
            self.secondary = self._en_dc.secondary
        if self._en_dc:
            added = self._en_dc.configure(frame, time, fields, set(self._drbs), since)
        for entry in added:
            known = {identity: drb.setup for identity, drb in self._drbs.items()}
            setup = setups.changed(known, entry, self.ue_context.nb_iot)
            if setup is None or setup == known.get(setup.drb):
                continue
            if setup.drb in known and (known[setup.drb].ebi == setup.ebi or known[setup.drb].assumed):
                self._drbs[setup.drb].configure(setup)
            else:
                self._drbs[setup.drb] = DataBearer(self.ue_context, setup, fresh=True)
            self._drbs[setup.drb].announce(frame, time)
        self._watch_buffer()

    def _watch_buffer(self) -> None:
        groups = self._en_dc.bearers.uplink_groups(self._en_dc.bearers.master) if self._en_dc else []
        self.buffer.configure([*groups, *(drb.setup.group for drb in self._drbs.values() if drb.setup.uplink)])

    # Moves and ends

    def keep_rnti(self) -> None:
        """The handover keeps the RNTI, so a log of both cells holds the source's last PDUs among the target's."""
        bearers: list[SignallingBearer | DataBearer] = [*self._srbs.values(), *self._drbs.values()]
        self._source_cell = {bearer.rlc[False].channel: bearer.rlc[False] for bearer in bearers if bearer.rlc}

    def complete_handover(self, frame: int, time: float) -> None:
        assert self.handover is not None
        command, fields = self.handover, self.handover.message.fields
        mobility = fields.within("mobilityControlInfo")
        earfcn = (mobility.all("dl-CarrierFreq") or [None])[-1]
        anew = bool(fields.get("keyChangeIndicator")) or "interRAT" in fields
        cell = mobility.get("targetPhysCellId")
        move = Move(fields.get("nextHopChainingCount"), cell, earfcn, anew, command.message.algorithms)
        self._moved_fully = "fullConfig" in fields
        self.reestablish(frame, time, move, Ending.HANDOVER, command.time)
        self.configure(frame, time, fields, command.time)

    def reestablish(self, frame: int, time: float, move: Move, ending: Ending, since: float | None = None) -> None:
        """RLC and PDCP start anew under a new key (TS 36.331 5.3.5.4, 5.3.7.5)."""
        self.ue_context.catch_up()
        since = self._last_heard if since is None else since
        for srb in self._srbs.values():
            srb.end(frame, time, ending)
        for drb in self._drbs.values():
            drb.reestablish(frame, time, ending, since)
        if self._en_dc:
            self._en_dc.reestablish(frame, time, ending, since)
        if self.link.bound and self.link.ue.user_plane in (None, self.ue_context.view):
            cause: Literal["handover", "failure"] = "handover" if ending is Ending.HANDOVER else "failure"
            self._emit(Reestablishment(time, frame, self.link.ue.key, cause, since, self._moved_fully))
        self.ue_context.vantage().moving = False
        if ending is Ending.FAILURE:  # The DRBs are suspended up to the next reconfiguration (5.3.7.2).
            self.buffer.configure([])
        self._srbs, self._fresh, self._fresh_drbs, self.handover = {}, True, False, None
        self.ue_context.since, self.ue_context.awaits_keys = time, True
        self._keys.move(move)

    def is_resumed_by(self, request: Fields) -> bool:
        if "resumeID" in request:
            return self._resume_identity == request.number("resumeID")
        difference = self._resume_identity ^ (request.number("truncatedResumeID") or 0)
        return not difference & (1 << _TRUNCATED_RESUME_BITS) - 1

    def resume(self, frame: int, time: float) -> None:
        """Takes up a suspended connection, with its bearers and its chain of keys (TS 36.331 5.3.3.4a)."""
        self.link.reopen()
        self._srbs, self._fresh, self.released, self.suspended = {}, True, None, False
        self.ue_context.since, self.ue_context.awaits_keys = time, True
        self._keys.move(Move())
        self._drbs = {
            identity: DataBearer(self.ue_context, drb.setup, fresh=True) for identity, drb in self._drbs.items()
        }
        for drb in self._drbs.values():
            drb.announce(frame, time)
        if self._en_dc:
            self._en_dc.bearers.resume()

    def _end_bearers(self, frame: int, time: float, ending: Ending) -> None:
        for srb in self._srbs.values():
            srb.end(frame, time, ending)
        if self.handover:
            ending = Ending.HANDOVER
        since = self.handover.time if self.handover else self._last_heard
        for drb in self._drbs.values():
            drb.end(frame, time, ending, since)
        if self._en_dc:
            self._en_dc.end(frame, time, ending, since)
