"""One RRC connection, from its set-up to its release, across handovers: its bearers and what its messages mean."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import Literal

from tcdissect.events import Category, DrbRelease, Gap, Rat, Reestablishment, Reject
from tcdissect.stack import capability
from tcdissect.stack.radio.connection import Connection, Ending, Handover
from tcdissect.stack.radio.keys import Move
from tcdissect.stack.radio.lookahead import BY_DRB
from tcdissect.stack.radio.lte import setup as setups
from tcdissect.stack.radio.lte.bearers import DataBearer
from tcdissect.stack.radio.lte.channels import Channels
from tcdissect.stack.radio.lte.rrc import Fields, Message
from tcdissect.stack.radio.ue_context import UeContext

_EN_DC = ("nr-Config", "nr-RadioBearerConfig1", "nr-RadioBearerConfig2", "sk-Counter")
_TRUNCATED_RESUME_BITS = 12
_OTHER_RATS: dict[str, Rat] = {"utra": "utra", "geran": "geran", "cdma2000": "cdma2000", "nr": "nr"}
_ANSWERED = ("ueCapabilityEnquiry", "rrcConnectionReconfiguration", "ueInformationRequest", "securityModeCommand")


def _other_rat(target: str | tuple[str, object] | None) -> Rat | None:
    """The RAT of a targetRAT-Type or redirectedCarrierInfo, such as `utra-FDD`, unless it is E-UTRA."""
    name = target[0] if isinstance(target, tuple) else target
    return _OTHER_RATS.get(name.partition("-")[0]) if isinstance(name, str) else None


class RrcConnection(Connection):
    """Sets the bearers up, moves and releases them as RRC says (TS 36.331 5.3)."""

    def __init__(self, ue_context: UeContext, changed: Callable[[Connection], None], fresh: bool) -> None:
        """A `fresh` connection is seen from its start."""
        super().__init__(ue_context, changed)
        self.channels = Channels(self, fresh)
        self._moved_fully = False
        self._resume_identity = 0
        self.link.before_command = self.channels.before_command

    @property
    def last_time(self) -> float:
        return max(self.ue_context.heard, self.last_data)

    @property
    def last_data(self) -> float:
        times = [pdcp.last_time for drb in self.channels.drbs.values() for pdcp in drb.pdcp.values()]
        en_dc = self.channels.en_dc
        return max([en_dc.bearers.last_time() if en_dc else 0.0, *times, *self.channels.gone.values()])

    @property
    def _last_heard(self) -> float:
        """The UE's last sign of life."""
        return max(
            [self.ue_context.heard, *(drb.pdcp[True].last_time for drb in self.channels.drbs.values() if drb.pdcp)]
        )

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
        if self.channels.en_dc:
            self.channels.en_dc.before_nas(frame, time, uplink)
        self.ue_context.hand_up.settle(frame, time)
        for drb in self.channels.drbs.values():
            drb.before_nas(frame, time)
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
        if self.channels.en_dc:  # Of a bearer with NR PDCP, LTE releases only its RLC.
            kept |= self.channels.en_dc.bearers.drbs.keys()
        for identity in [*self.channels.drbs] if full else fields.items("drb-ToReleaseList"):
            if drb := self.channels.drbs.pop(identity, None):
                drb.end(frame, time, Ending.RELEASE, time)
                self.channels.gone |= dict.fromkeys((drb.setup.lcid, BY_DRB + identity), time)
            if identity not in kept:
                self._emit(DrbRelease(time, frame, self.link.ue.key, identity))
        if not self.channels.en_dc and any(name in fields for name in _EN_DC):
            from tcdissect.stack.radio.nr.en_dc import EnDc

            self.channels.en_dc = EnDc(self.ue_context, self.buffer, partial(self._changed, self))
            self.secondary = self.channels.en_dc.secondary
        if self.channels.en_dc:
            added = self.channels.en_dc.configure(frame, time, fields, set(self.channels.drbs), since)
        for entry in added:
            known = {identity: drb.setup for identity, drb in self.channels.drbs.items()}
            setup = setups.changed(known, entry, self.ue_context.nb_iot)
            if setup is None or setup == known.get(setup.drb):
                continue
            if setup.drb in known and (known[setup.drb].ebi == setup.ebi or known[setup.drb].assumed):
                self.channels.drbs[setup.drb].configure(setup)
            else:
                self.channels.drbs[setup.drb] = DataBearer(self.ue_context, setup, fresh=True)
            self.channels.drbs[setup.drb].announce(frame, time)
        self.channels.watch_buffer()

    # Moves and ends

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
        for srb in self.channels.srbs.values():
            srb.end(frame, time, ending)
        for drb in self.channels.drbs.values():
            drb.reestablish(frame, time, ending, since)
        if self.channels.en_dc:
            self.channels.en_dc.reestablish(frame, time, ending, since)
        if self.link.bound and self.link.ue.user_plane in (None, self.ue_context.view):
            cause: Literal["handover", "failure"] = "handover" if ending is Ending.HANDOVER else "failure"
            self._emit(Reestablishment(time, frame, self.link.ue.key, cause, since, self._moved_fully))
        self.ue_context.vantage().moving = False
        if ending is Ending.FAILURE:  # The DRBs are suspended up to the next reconfiguration (5.3.7.2).
            self.buffer.configure([])
        self.channels.srbs, self.channels.fresh, self.channels.fresh_drbs, self.handover = {}, True, False, None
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
        self.channels.srbs, self.channels.fresh, self.released, self.suspended = {}, True, None, False
        self.ue_context.since, self.ue_context.awaits_keys = time, True
        self._keys.move(Move())
        self.channels.drbs = {
            identity: DataBearer(self.ue_context, drb.setup, fresh=True) for identity, drb in self.channels.drbs.items()
        }
        for drb in self.channels.drbs.values():
            drb.announce(frame, time)
        if self.channels.en_dc:
            self.channels.en_dc.bearers.resume()

    def _end_bearers(self, frame: int, time: float, ending: Ending) -> None:
        for srb in self.channels.srbs.values():
            srb.end(frame, time, ending)
        if self.handover:
            ending = Ending.HANDOVER
        since = self.handover.time if self.handover else self._last_heard
        downlinks = (drb.rlc[False] for drb in self.channels.drbs.values() if drb.rlc)
        self.ue_context.vantage().unpolled = any(rlc.left_unanswered(time) for rlc in downlinks)
        for drb in self.channels.drbs.values():
            drb.end(frame, time, ending, since)
        if self.channels.en_dc:
            self.channels.en_dc.end(frame, time, ending, since)
