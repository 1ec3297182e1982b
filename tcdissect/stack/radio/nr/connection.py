"""One NR RRC connection, from its set-up to its release: its SRBs, and what its messages mean (TS 38.331 5.3)."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from functools import partial
from typing import Literal

from tcdissect import limits
from tcdissect.events import ANY_BEARER, DRB_TO_5GS_BEARER, NO_UE, Gap, Notice, Reestablishment, Reject
from tcdissect.stack.radio.arrival import Arrival
from tcdissect.stack.radio.connection import Connection, Ending, Handover
from tcdissect.stack.radio.keys import Cells, Move
from tcdissect.stack.radio.lookahead import BY_DRB, Wait
from tcdissect.stack.radio.lte.rrc import DL_DCCH, Fields, Message, algorithms
from tcdissect.stack.radio.nr import rrc
from tcdissect.stack.radio.nr.guess import Guess, Guessed
from tcdissect.stack.radio.nr.radio_bearers import RadioBearers, Reconfiguration
from tcdissect.stack.radio.nr.rlc_pdu import Format
from tcdissect.stack.radio.nr.secondary import Secondary, parts_of
from tcdissect.stack.radio.nr.setup import DRB_TO_LCID, PdcpSetup
from tcdissect.stack.radio.nr.srb import SRB1, SRB2, SRB3, SignallingBearer
from tcdissect.stack.radio.ue_context import UeContext

_GUESSES, _GUESS_EVERY = 4, 64
_CONFIGURING = ("rrcReconfiguration", "rrcResume")
_NO_ANCHOR = (
    "NR user data comes with no NR RRC. If this is the NR leg of EN-DC, its set-up and the TC messages are on LTE: "
    "add the eNB's log with --merge, from the attach on"
)


class NrConnection(Connection):
    def __init__(
        self,
        ue_context: UeContext,
        cells: Cells,
        changed: Callable[[Connection], None],
        fresh: bool,
        peers: Iterable[Connection],
    ) -> None:
        """A `fresh` connection is seen from its start. `peers` is a live view of all connections."""
        super().__init__(ue_context, changed)
        self._cells, self._fresh, self._from_start, self._peers = cells, fresh, fresh, peers
        self._srbs: dict[int, SignallingBearer] = {}
        self.bearers = RadioBearers(ue_context, self.buffer)
        self.secondary: Secondary = Secondary(ue_context, self.bearers, lambda: changed(self))
        self.signalled = fresh
        """It has had signalling, so it is no secondary cell group."""
        self._guesses: dict[int, int] = {}
        self._segments = b""
        self._suspension = Fields(None)

    @property
    def last_time(self) -> float:
        return max(self.ue_context.heard, self.bearers.last_time())

    @property
    def _last_heard(self) -> float:
        """The UE's last sign of life."""
        return max(self.ue_context.heard, self.bearers.last_time((True,)))

    # PDUs

    def srb(self, identity: int, over_rlc: bool) -> SignallingBearer | None:
        """None where another layer's log serves it."""
        self.used = self.signalled = True
        if identity not in self._srbs:
            self._srbs[identity] = SignallingBearer(
                self.ue_context, identity, self.message, self._fresh, over_rlc, self._srbs
            )
        if not self.rrc_logged and self._srbs[identity].over_rlc == over_rlc:
            return self._srbs[identity]
        self._context.ignore("PDU also seen in another layer")
        return None

    def restarts(self, channel: int, uplink: bool, pdu: bytes) -> bool:
        """Whether this RLC PDU shows that its bearer has started anew, with no change of identity."""
        if srb := self._srbs.get(channel):
            return srb.over_rlc and srb.legs[uplink].restarts(pdu)
        return self.bearers.restarts(self.bearers.master, channel, uplink, pdu)

    def rlc(
        self, channel: int, uplink: bool, logged: Format | None, frame: int, time: float, pdu: bytes, cut: int
    ) -> Wait | None:
        """Takes an RLC PDU. `logged` is its format, where the log gives that."""
        self.used, master = True, self.bearers.master
        if channel in (SRB1, SRB2):
            if srb := self.srb(channel, over_rlc=True):
                self._context.saw("RLC")
                self.ue_context.over_rlc = True
                if uplink:
                    self.ue_context.hear(time)
                srb.legs[uplink].take(frame, time, pdu, cut)
        elif taker := self.bearers.taker(master, channel, uplink):
            taker(frame, time, pdu, cut)
        elif master.was_released(channel, time):
            self._context.ignore("PDU on a released bearer")
        elif channel == SRB3 or master.bearer(channel):
            self._context.ignore("MAC SDU on another logical channel")
        elif not self._is_lone_leg(frame, time, uplink):
            tries = self._guesses[channel] = self._guesses.get(channel, 0) + 1
            then = partial(self._guessed, channel, uplink, frame, time, pdu, cut)
            if tries > _GUESSES and tries % _GUESS_EVERY:
                return then(None)
            drb = channel - (BY_DRB if channel >= BY_DRB else DRB_TO_LCID)
            setup = PdcpSetup(drb, drb + DRB_TO_5GS_BEARER, assumed=True)
            guess = Guess(setup, channel, time, logged, then, self._from_start and channel < BY_DRB)
            guess.look(channel, uplink, frame, time, pdu, cut)
            return guess
        return None

    def _is_lone_leg(self, frame: int, time: float, uplink: bool) -> bool:
        """Whether user data with no signalling must be the NR leg of a UE in EPS, with nothing to link the two."""
        if self.signalled:
            return False
        ues = self._context.ues.all.values()
        if in_eps := any(ue.sequences for ue in ues) and "5GS NAS" not in self._context.layers:
            self._context.skip(frame, time, _NO_ANCHOR)
            for anchor in (peer.ue_context for peer in self._peers if not isinstance(peer, NrConnection)):
                # Its start is not in the capture, so this may be its data.
                if not anchor.keys.commanded and anchor.link.bound and anchor.claim(frame, time, True):
                    self._emit(Gap(time, frame, anchor.link.ue.key, uplink, ANY_BEARER, 1, _NO_ANCHOR, time))
        elif not self._guesses:
            self._emit(Notice(time, frame, NO_UE, "skipped-frames", _NO_ANCHOR))
        return in_eps

    def _guessed(
        self, channel: int, uplink: bool, frame: int, time: float, pdu: bytes, cut: int, guessed: Guessed | None
    ) -> Wait | None:
        if guessed and guessed[0].drb not in self.bearers.drbs:
            self.bearers.assume(guessed[0], channel, guessed[1])
            self._assumed(frame, time, f"DRB {guessed[0].drb}, on RLC {'AM' if guessed[1].form(False).am else 'UM'}")
            return self.rlc(channel, uplink, None, frame, time, pdu, cut)
        why = "user data is on a bearer whose set-up is not in the capture. Capture from the registration on"
        self._context.skip(frame, time, "PDU on a bearer whose set-up is not in the capture")
        if self.ue_context.claim(frame, time, True):
            proven = uplink or not self._from_start or channel >= BY_DRB  # Else the UE discards it (TS 38.321 5.13).
            self.bearers.emit(
                Gap(time, frame, self.link.ue.key, uplink, ANY_BEARER, None if proven else 1, why, time, proven)
            )
        return None

    def _assumed(self, frame: int, time: float, what: str) -> None:
        self.buffer.configure(self.bearers.uplink_groups(self.bearers.master))
        text = f"a bearer's set-up is not in the capture: it is taken as {what} (38.508-1 table 4.6.3-67)"
        self._context.assume(frame, time, self.link.ue.key, text)

    def pdcp(self, logged: PdcpSetup, uplink: bool, pdu: Arrival) -> None:
        """Takes a DRB's PDU from a PDCP log. `logged` is the set-up as its frame gives it."""
        self.used, drb = True, self.bearers.drbs.get(logged.drb)
        if not drb and self.bearers.master.was_released(BY_DRB + logged.drb, pdu.time):
            self._context.ignore("PDU on a released bearer")
        elif not drb and not self._is_lone_leg(pdu.frame, pdu.time, uplink):
            drb = self.bearers.assume(logged, 0, None)
            self._assumed(pdu.frame, pdu.time, f"DRB {logged.drb}")
        if drb:
            drb.take_logged(uplink, pdu)

    # Messages

    def message(self, frame: int, time: float, uplink: bool, message: Message) -> None:
        self._context.saw("NR RRC")
        self._last_message, fields, kind, self.signalled = message.data, message.fields, message.kind, True
        self._cells.note(fields.all("physCellId"), [*fields.all("ssbFrequency"), *fields.all("absoluteFrequencySSB")])
        self._context.keyring.plmns |= dict.fromkeys(message.plmns)
        if uplink:
            self.ue_context.hear(time)
        if message.s_tmsi:
            self.link.presents(message.s_tmsi)
        if message.nas:
            self.bearers.before_nas(frame, time, uplink)
            deciphered = bool(self._keys.ciphering) and not self.rrc_logged and self._keys.plain.get(uplink) is False
            self.bearers.in_turn(time, partial(self._nas, frame, time, uplink, message.nas, deciphered))
        if kind in _CONFIGURING:
            self._reconfiguration(frame, time, message)
        elif kind == "rrcReconfigurationComplete":
            if self.handover:  # With the same RNTI and key, nothing else need have shown it.
                self.complete_handover(frame, time)
            self.secondary.complete(frame, time)
        elif kind == "dlDedicatedMessageSegment":
            self._segment(frame, time, fields)
        elif kind == "securityModeFailure":
            self._keys.select(None)
        elif kind == "rrcRelease":
            self._rrc_release(frame, time, fields)
        elif kind == "mobilityFromNRCommand":
            self._leave(frame, time, fields)
        self._changed(self)

    def _nas(self, frame: int, time: float, uplink: bool, pdus: list[bytes], deciphered: bool) -> None:
        self.ue_context.hand_up.settle(frame, time)
        for pdu in pdus:
            self.link.nas(frame, time, uplink, pdu, deciphered=deciphered)
        self._set_rat(frame, time, "nr")

    def _segment(self, frame: int, time: float, fields: Fields) -> None:
        """TS 38.331 5.7.6."""
        earlier = self._segments if fields.get("segmentNumber") else b""
        self._segments = (earlier + fields.get("rrc-MessageSegmentContainer", b""))[: limits.REASSEMBLY_OCTETS]
        if fields.get("rrc-MessageSegmentType") == "lastSegment":
            whole, self._segments = rrc.decode(DL_DCCH, self._segments), b""
            if whole and whole.kind in _CONFIGURING:
                self.message(frame, time, False, whole)
            else:
                self.ue_context.signalling_gap(frame, time, False, "an RRC message cannot be decoded", time)

    def _rrc_release(self, frame: int, time: float, fields: Fields) -> None:
        self.suspended, self._suspension = "suspendConfig" in fields, fields.within("suspendConfig")
        if wait := fields.get("waitTime"):
            self.bearers.emit(Reject(time, frame, self.link.ue.key, "RRCRelease", wait, refused=False))
        if "eutraFrequency" in fields.within("redirectedCarrierInfo"):
            self.bearers.in_turn(time, partial(self._set_rat, frame, time, "eutra", followed=False))
        self._release(frame, time)

    def _leave(self, frame: int, time: float, fields: Fields) -> None:
        self.bearers.backlog.flush()
        self._set_rat(frame, time, "eutra" if fields.get("targetRAT-Type") == "eutra" else "utra", followed=False)
        why = "the UE was handed over to another RAT, which is not followed"
        self._emit(Gap(time, frame, self.link.ue.key, False, None, None, why, time, rule="unsupported"))
        self._release(frame, time)

    def _reconfiguration(self, frame: int, time: float, message: Message) -> None:
        master = message.fields.within("masterCellGroup")
        if "reconfigurationWithSync" not in master or message.kind == "rrcResume":
            self._apply(frame, time, message)
            return
        self.handover = Handover(time, master.get("newUE-Identity"), message)
        cell = master.within("reconfigurationWithSync").get("physCellId")
        text = "reconfiguration with sync" if cell is None else f"handover command to cell {cell}"
        self.bearers.in_turn(time, partial(self.ue_context.remark, frame, time, text))

    def _apply(self, frame: int, time: float, message: Message, since: float | None = None) -> None:
        assert isinstance(message, rrc.Message)
        fields = message.fields
        change = Reconfiguration(counter=fields.get("sk-Counter"), full="fullConfig" in fields)
        parts_of(fields, change)
        parts_of(message.secondary, change)
        change.releases_secondary = "mrdc-ReleaseAndAdd" in fields or "release" in fields.within(
            "mrdc-SecondaryCellGroupConfig"
        )
        if any(
            isinstance(part, bytes) for name in ("masterCellGroup", "radioBearerConfig2") for part in fields.all(name)
        ):
            self.ue_context.signalling_gap(frame, time, False, "an RRC message cannot be decoded", time)
        self.secondary.reconfigure(frame, time, change, since)
        self.buffer.configure(self.bearers.uplink_groups(self.bearers.master))

    def configure(self, frame: int, time: float, fields: Fields) -> None:
        """Applies an RRCSetup."""
        self._context.saw("NR RRC")
        self.bearers.reconfigure(frame, time, parts_of(fields, Reconfiguration()))

    # Moves and ends

    def complete_handover(self, frame: int, time: float) -> None:
        """Only what the command names is re-established, and the key may stay (TS 38.331 5.3.5.5.2, 5.3.5.7)."""
        assert self.handover is not None
        (since, _, message), self.handover = self.handover, None
        fields, full = message.fields, "fullConfig" in message.fields
        if "masterKeyUpdate" in fields:
            cell = fields.within("masterCellGroup").within("reconfigurationWithSync")
            names = [c for c in map(Fields, fields.all("securityConfig")) if c.get("keyToUse") != "secondary"]
            selected = next(filter(None, map(algorithms, names)), None)
            count, anew = fields.get("nextHopChainingCount"), fields.get("keySetChangeIndicator")
            self.bearers.change_of_key()
            self._keys.move(Move(count, cell.get("physCellId"), cell.get("absoluteFrequencySSB"), anew, selected))
        entries = [*fields.within("masterCellGroup").items("rlc-BearerToAddModList")]
        anew_rlc = {entry["logicalChannelIdentity"] for entry in entries if "reestablishRLC" in entry}
        for identity, srb in list(self._srbs.items()):
            if full or "masterKeyUpdate" in fields:
                self._srbs.pop(identity).end(frame, time, link_lost=False)
            elif identity in anew_rlc and srb.over_rlc:
                srb.start_rlc(fresh=True)
        self._fresh |= "masterKeyUpdate" in fields
        self.ue_context.since = time
        self._apply(frame, time, message, since)
        self._moved(frame, time, "handover", since, full)

    def reestablish(self, frame: int, time: float, move: Move, ending: Ending, since: float | None = None) -> None:
        """All bearers start anew under a new key (TS 38.331 5.3.7)."""
        since = self._last_heard if since is None else since
        for srb in self._srbs.values():
            srb.end(frame, time, link_lost=True)
        self._srbs, self._fresh, self.handover, self.ue_context.since = {}, True, None, time
        self.bearers.change_of_key()
        self._keys.move(move)
        self.bearers.reestablish(frame, time, ending, since)
        self.buffer.configure([])  # The DRBs are suspended up to the next reconfiguration.
        self._moved(frame, time, "failure", since, False)

    def _moved(self, frame: int, time: float, cause: Literal["handover", "failure"], since: float, full: bool) -> None:
        if self.link.bound and self.link.ue.user_planes.get("5gs") in (None, self.ue_context.view):
            self.bearers.emit(Reestablishment(time, frame, self.link.ue.key, cause, since, full))

    def is_resumed_by(self, request: Fields) -> bool:
        identity = request.number("resumeIdentity")
        return identity is not None and identity in map(self._suspension.number, ("fullI-RNTI", "shortI-RNTI"))

    def resume(self, frame: int, time: float) -> None:
        """Takes up a suspended connection. Its DRBs are announced by the RRCResume (TS 38.331 5.3.13)."""
        self.link.reopen()
        self._srbs, self._fresh, self.released, self.suspended, self.ue_context.since = {}, True, None, False, time
        self._keys.move(Move(self._suspension.get("nextHopChainingCount")))
        self.bearers.resume()

    def _end_bearers(self, frame: int, time: float, ending: Ending) -> None:
        for srb in list(self._srbs.values()):
            srb.end(frame, time, link_lost=ending is Ending.FAILURE)
        since = self.handover.time if self.handover else self._last_heard
        self.bearers.end(frame, time, Ending.HANDOVER if self.handover else ending, since)
        self.secondary.end()
