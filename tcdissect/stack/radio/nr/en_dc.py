"""What an LTE connection gains in EN-DC: bearers with NR PDCP, on its own RLC, NR's, or both (TS 37.340 4.2.2)."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import Any

from tcdissect.stack.radio.connection import Ending
from tcdissect.stack.radio.lookahead import Taker
from tcdissect.stack.radio.lte import setup as lte_setups
from tcdissect.stack.radio.lte.rlc_log import Downlink, RlcLog, both_ways
from tcdissect.stack.radio.lte.rlc_window import timer_of
from tcdissect.stack.radio.lte.rrc import Fields
from tcdissect.stack.radio.lte.setup import Setup
from tcdissect.stack.radio.nr import rrc
from tcdissect.stack.radio.nr.bearers import (
    BOTH,
    IN_FLIGHT,
    NOT_ACKNOWLEDGED,
    UNVOUCHED,
    USUAL_PDU,
    DataBearer,
    RlcBearer,
)
from tcdissect.stack.radio.nr.pdcp import SRB_SN_BITS
from tcdissect.stack.radio.nr.radio_bearers import RadioBearers, Reconfiguration
from tcdissect.stack.radio.nr.rlc_pdu import Format
from tcdissect.stack.radio.nr.secondary import Secondary, parts_of
from tcdissect.stack.radio.nr.setup import RlcSetup
from tcdissect.stack.radio.ue_context import UeContext
from tcdissect.stack.radio.uplink_buffer import BufferWatch


class _EutraBearer(RlcBearer):
    """An RLC entity of LTE under NR PDCP."""

    def __init__(self, own: Setup) -> None:
        self.own = own
        forms = (form and Format(form.am, form.sn_bits) for form in (own.downlink, own.uplink))
        super().__init__(RlcSetup(own.drb, next(forms), next(forms), group=own.group))
        self._logs: dict[bool, RlcLog] = {}

    def taker(self, drb: DataBearer, uplink: bool) -> Taker:
        if not self._logs:
            vantage, down = drb.ue_context.vantage(), drb.receivers[False]
            self._logs = both_ways(vantage, self.own.lcid, {up: self.own.form(up) for up in BOTH}, drb.receivers, True)
            self._logs[False].downlink = Downlink(
                timer_of(self.own.reordering, vantage.round_trip),
                down.is_expected,
                lambda first, pdu: down.replace(pdu, (0, first, 0, b""), nacked=False),
                known_format=True,
            )
        return self._logs[uplink].take

    def restarts(self, drb: DataBearer, uplink: bool, pdu: bytes) -> bool:
        return bool(self._logs) and self._logs[uplink].restarts(pdu, 0)

    def stop(self, drb: DataBearer, frame: int, time: float, ending: Ending, since: float, last: bool) -> None:
        logs, self._logs = self._logs, {}
        for uplink, log in logs.items():
            receiver, sent = drb.receivers[uplink], log.unacknowledged_since
            if log.unread:
                log.lose(frame, time, log.unread)
            receiver.rlc_ends(frame, time, [], NOT_ACKNOWLEDGED, last)
            moved = ending in (Ending.HANDOVER, Ending.FAILURE) or not last
            sent = sent if log.form.am else since if moved else None
            if not uplink and sent is not None and not drb.ue_context.at_ue:
                if moved or log.nacks or log.left_unanswered(time):
                    receiver.undelivered(frame, time, sent, time, NOT_ACKNOWLEDGED)
            if not log.form.am or (last and not (log.confirmed and time - log.reverse.last_time > IN_FLIGHT)):
                drb.tail(frame, time, uplink, UNVOUCHED, max(2 * log.largest, USUAL_PDU))


class EnDc:
    def __init__(self, ue_context: UeContext, buffer: BufferWatch, changed: Callable[[], None]) -> None:
        self._ue_context = ue_context
        self.bearers = RadioBearers(ue_context, buffer)
        self.secondary = Secondary(ue_context, self.bearers, changed)

    def taker(self, channel: int, uplink: bool) -> Taker | None:
        """What takes the LTE RLC PDUs of a bearer with NR PDCP."""
        return self.bearers.taker(self.bearers.master, channel, uplink)

    def configure(self, frame: int, time: float, fields: Fields, lte_drbs: set[int], since: float | None) -> list[Any]:
        """Applies an RRCConnectionReconfiguration (TS 36.331 5.3.5.3). Gives the DRB-ToAddMod that are LTE's alone.

        `lte_drbs` are the DRBs that still have LTE's PDCP. `since` is the time of the command, in a handover.
        """
        change = Reconfiguration(counter=fields.get("sk-Counter"), full="fullConfig" in fields)
        change.releases_secondary = bool(fields.get("endc-ReleaseAndAdd")) or "release" in fields.within("nr-Config")
        for octets in fields.all("nr-SecondaryCellGroupConfig"):
            parts_of(self._decoded(frame, time, rrc.RECONFIGURATION, octets), change)
        for octets in (*fields.all("nr-RadioBearerConfig1"), *fields.all("nr-RadioBearerConfig2")):
            change.bearer_configs.append(self._decoded(frame, time, rrc.BEARER_CONFIG, octets))
        srbs = {Fields(srb).get("srb-Identity") for c in change.bearer_configs for srb in c.items("srb-ToAddModList")}
        if srbs & {1, 2} or change.full:  # Their PDCP changes only with a handover, which starts them anew.
            self._ue_context.keys.srb_sn_bits = (
                SRB_SN_BITS if srbs & {1, 2} else self._ue_context.keys.hierarchy.srb_sn_bits
            )
        entries = fields.items("drb-ToAddModList")
        ours = [e for e in entries if "pdcp-Config" not in e and Fields(e).get("drb-Identity") not in lte_drbs]
        change.eutra = partial(self._configure_rlc, frame, time, fields.items("drb-ToReleaseList"), ours)
        self.secondary.reconfigure(frame, time, change, since)
        return [entry for entry in entries if entry not in ours]

    def _decoded(self, frame: int, time: float, name: str, octets: bytes) -> Fields:
        self._ue_context.context.saw("NR RRC")
        if (fields := rrc.decode_type(name, octets)) is None:
            why = "the NR part of an RRC message cannot be decoded"
            self._ue_context.context.skip(frame, time, why)
            self._ue_context.signalling_gap(frame, time, False, why, time)
        return fields or Fields(None)

    def _configure_rlc(self, frame: int, time: float, released: list[int], entries: list[Any]) -> None:
        group = self.bearers.master
        stop = partial(self.bearers.stop, frame=frame, time=time, ending=Ending.RELEASE, since=time)
        for lcid in [lcid for lcid, bearer in group.rlc.items() if bearer.setup.drb in released]:
            self.bearers.release_rlc(group, lcid, time, stop)
        for entry in entries:
            known = {bearer.setup.drb: bearer for bearer in group.rlc.values() if isinstance(bearer, _EutraBearer)}
            setup = lte_setups.changed({drb: bearer.own for drb, bearer in known.items()}, entry, False, nr=True)
            old = known.get(setup.drb) if setup else None
            if old and setup and "reestablishRLC" not in Fields(entry) and setup.lcid == old.own.lcid:
                old.own = setup
            elif setup:
                if old:
                    self.bearers.release_rlc(group, old.own.lcid, time, stop)
                group.rlc[setup.lcid] = _EutraBearer(setup)

    def before_nas(self, frame: int, time: float, uplink: bool) -> None:
        """LTE gives the message at once, so all that came before it must go first."""
        self.bearers.before_nas(frame, time, uplink)
        self.bearers.backlog.flush()

    def reestablish(self, frame: int, time: float, ending: Ending, since: float) -> None:
        """The master's RLC starts anew, and its key is about to change (TS 36.331 5.3.5.4, 5.3.7.5)."""
        for bearer in self.bearers.master.rlc.values():
            self.bearers.stop(bearer, frame, time, ending, since)
        self.bearers.change_of_key()

    def end(self, frame: int, time: float, ending: Ending, since: float) -> None:
        self.bearers.end(frame, time, ending, since)
        self.secondary.end()
