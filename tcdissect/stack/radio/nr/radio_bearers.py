"""One UE's DRBs with NR PDCP and the cell groups that carry them, as RRC sets them up (TS 38.331 5.3.5.5, 5.3.5.6)."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from functools import partial

from tcdissect.events import Drb, DrbRelease, Event, Reestablishment
from tcdissect.stack.channels import NrChannel
from tcdissect.stack.radio.arrival import Loss
from tcdissect.stack.radio.connection import Ending
from tcdissect.stack.radio.keys import AsKeys
from tcdissect.stack.radio.lookahead import BY_DRB, Taker
from tcdissect.stack.radio.lte.rrc import Fields, algorithms
from tcdissect.stack.radio.nr import keys as hierarchies
from tcdissect.stack.radio.nr import setup as setups
from tcdissect.stack.radio.nr.backlog import Backlog
from tcdissect.stack.radio.nr.bearers import BOTH, DataBearer, RlcBearer
from tcdissect.stack.radio.nr.setup import PdcpSetup, RlcSetup
from tcdissect.stack.radio.ue_context import UeContext
from tcdissect.stack.radio.uplink_buffer import BufferWatch

_TRAILING = 1.0
"""Seconds for which the last PDUs of a released bearer may still come."""
OTHER_LEG = "DRB {} has a leg on NR, and the capture holds nothing of that cell. Add the gNB's log with --merge"


class CellGroup:
    def __init__(self, buffer: BufferWatch) -> None:
        self.buffer = buffer
        self.rlc: dict[int, RlcBearer] = {}
        """By logical channel."""
        self.gone: dict[int, float] = {}
        self.rnti: int | None = None
        self.seen = False
        """The capture holds a frame of it."""

    def bearer(self, channel: int) -> RlcBearer | None:
        if channel < BY_DRB:
            return self.rlc.get(channel)
        return next((bearer for bearer in self.rlc.values() if bearer.setup.drb == channel - BY_DRB), None)

    def was_released(self, channel: int, time: float) -> bool:
        return channel in self.gone and time - self.gone[channel] < _TRAILING


@dataclass
class Reconfiguration:
    """What one message does to the bearers, whichever RRC carries it."""

    bearer_configs: list[Fields] = field(default_factory=list)
    master: Fields | None = None
    secondary: Fields | None = None
    """Each a CellGroupConfig."""
    releases_secondary: bool = False
    counter: int | None = None
    full: bool = False
    eutra: Callable[[], None] | None = None
    """In EN-DC: changes the master's RLC bearers."""


class RadioBearers:
    def __init__(self, ue_context: UeContext, buffer: BufferWatch) -> None:
        """`buffer` is that of the master cell group."""
        self._ue_context, self._context = ue_context, ue_context.context
        self.backlog = Backlog()
        self.drbs: dict[int, DataBearer] = {}
        self.master, self.secondary = CellGroup(buffer), CellGroup(BufferWatch(ue_context))
        self.secondary_keys = self._secondary_keys(None)
        self._secondary_algorithms: tuple[int, int] | None = None
        self._announced: dict[int, Drb] = {}
        self._set_up_at: dict[int, float] = {}
        self._stopped: set[int] = set()
        """The EPS bearers whose RLC the present change has stopped."""

    def last_time(self, ways: tuple[bool, ...] = BOTH) -> float:
        return max((drb.receivers[up].last_time for drb in self.drbs.values() for up in ways), default=0.0)

    def in_turn(self, time: float, step: Callable[[], None]) -> None:
        self.backlog.put(step)
        self.backlog.tick(time)

    def emit(self, event: Event) -> None:
        self.in_turn(event.time, partial(self._emit_now, event))

    def _emit_now(self, event: Event) -> None:
        self._ue_context.hand_up.advance(event.time)
        self._context.emit(event)

    def taker(self, group: CellGroup, channel: int, uplink: bool) -> Taker | None:
        """What takes the RLC PDUs of a DRB that is set up, until the next message."""
        bearer = group.bearer(channel)
        drb = bearer and self.drbs.get(bearer.setup.drb)
        if not bearer or not drb:
            return None
        if not drb.reads(over_rlc=True):
            return lambda frame, time, pdu, cut: self._context.ignore("PDU also seen in another layer")
        self._context.saw("RLC")
        self._ue_context.over_rlc = True
        return bearer.taker(drb, uplink)

    def restarts(self, group: CellGroup, channel: int, uplink: bool, pdu: bytes) -> bool:
        bearer = group.bearer(channel)
        drb = bearer and self.drbs.get(bearer.setup.drb)
        return bool(bearer and drb and bearer.restarts(drb, uplink, pdu))

    def sign(self, group: CellGroup, frame: int, time: float, sign: bytes, cut: int) -> None:
        """Takes a sign of the uplink's buffer."""
        if self.backlog.steps:
            self.in_turn(time, partial(group.buffer.take, frame, time, sign))
        else:
            group.buffer.take(frame, time, sign)

    def before_nas(self, frame: int, time: float, uplink: bool) -> None:
        if not uplink:
            for drb in self.drbs.values():
                for receiver in drb.receivers.values():
                    receiver.before_nas(frame, time)
            self._tell_of_other_leg(frame, time, self.secondary.rlc.values(), proven=False)

    def _tell_of_other_leg(self, frame: int, time: float, legs: Iterable[RlcBearer], proven: bool) -> None:
        """Anything may have travelled on a leg that the capture lacks. Until it ends, it may merely be quiet."""
        if self.secondary.seen or not self._ue_context.judged:
            return
        for drb in filter(None, (self.drbs.get(bearer.setup.drb) for bearer in legs)):
            loss = Loss(OTHER_LEG.format(drb.setup.drb), self._set_up_at.get(drb.setup.drb, 0.0), None)
            for receiver in drb.receivers.values():
                self.backlog.put(partial(receiver.tell, frame, time, loss, proven))

    # Changes

    def assume(self, setup: PdcpSetup, channel: int, rlc: RlcSetup | None) -> DataBearer:
        """It gives no `Drb` event, which would say that the bearer is set up only now."""
        self.drbs[setup.drb] = DataBearer(self._ue_context, self.backlog, setup, self._ue_context.keys, fresh=False)
        if rlc:
            self.master.rlc[channel] = RlcBearer(rlc, fresh=False)
        self._connect()
        return self.drbs[setup.drb]

    def reconfigure(self, frame: int, time: float, change: Reconfiguration, since: float | None = None) -> None:
        """`since` is the time of the command, where the change is part of a handover that has an event of its own."""
        ending, heard = (Ending.RELEASE, time) if since is None else (Ending.HANDOVER, since)
        stop = partial(self.stop, frame=frame, time=time, ending=ending, since=heard)
        configs, self._stopped = change.bearer_configs, set()
        added = [(Fields(entry), config) for config in configs for entry in config.items("drb-ToAddModList")]
        released = [*self.drbs] if change.full else [drb for c in configs for drb in c.items("drb-ToReleaseList")]
        kept = {entry.get("drb-Identity") for entry, _ in added} if change.full else set()
        gone = change.secondary.items("rlc-BearerToReleaseList") if change.secondary else ()
        for lcid, leg in self.secondary.rlc.items():
            if change.releases_secondary or lcid in gone or leg.setup.drb in released:
                self._tell_of_other_leg(frame, time, [leg], proven=True)
        for identity in released:
            self._release(frame, time, identity, ending, heard, identity not in kept)
        for group, config in ((self.master, change.master), (self.secondary, change.secondary)):
            anew = change.full or (group is self.secondary and change.releases_secondary)
            for lcid in [*group.rlc] if anew else config.items("rlc-BearerToReleaseList") if config else ():
                self.release_rlc(group, lcid, time, stop)
            group.rnti = None if anew else group.rnti
            if config:
                self._configure_group(group, config, stop)
        if change.eutra:
            change.eutra()
        self._change_secondary_keys(change)
        for entry, config in added:
            self._add(frame, time, entry, config.get("keyToUse"), stop)
        self._connect()
        if since is None and (self._stopped or change.full) and self._ue_context.serves_user_plane:
            ebis = None if change.full else tuple(sorted(self._stopped))
            self.emit(Reestablishment(time, frame, self._ue_context.link.ue.key, "handover", time, change.full, ebis))
        self.announce(frame, time)

    def _configure_group(self, group: CellGroup, config: Fields, stop: Callable[[RlcBearer], None]) -> None:
        group.rnti = config.get("newUE-Identity", group.rnti)
        for entry in map(Fields, config.items("rlc-BearerToAddModList")):
            lcid = entry.get("logicalChannelIdentity")
            known = group.rlc.get(lcid)
            setup = setups.rlc_changed(known.setup if known else None, entry)
            if known and setup:
                if "reestablishRLC" in entry or (known.setup.form(False), known.setup.drb) != (
                    setup.form(False),
                    setup.drb,
                ):
                    stop(known)
                known.setup = setup
            elif setup:
                group.rlc[lcid] = RlcBearer(setup)

    def _secondary_keys(self, counter: int | None) -> AsKeys:
        master, hierarchy = self._ue_context.keys, hierarchies.secondary(self._ue_context.keys, counter)
        return AsKeys(self._context, master.link, self._ue_context.point.cells, master.tag, False, hierarchy)

    def _change_secondary_keys(self, change: Reconfiguration) -> None:
        configs = [config for config in change.bearer_configs if config.get("keyToUse") == "secondary"]
        names = next((config for config in configs if "cipheringAlgorithm" in config), None)
        selected = algorithms(names) if names else self._secondary_algorithms
        if change.counter is not None:
            self.secondary_keys = self._secondary_keys(change.counter)
        if selected and (change.counter is not None or selected != self._secondary_algorithms):
            self.secondary_keys.select(selected)
        self._secondary_algorithms = selected

    def _keys(self, setup: PdcpSetup) -> AsKeys:
        return self.secondary_keys if setup.secondary else self._ue_context.keys

    def _add(self, frame: int, time: float, entry: Fields, key: str | None, stop: Callable[[RlcBearer], None]) -> None:
        known = self.drbs.get(entry.get("drb-Identity"))
        if not (setup := setups.pdcp_changed(known.setup if known else None, entry, key)):
            return
        if not known or (known.setup.assumed and not setup.assumed):
            drb = DataBearer(self._ue_context, self.backlog, setup, self._keys(setup), fresh=not known)
            self.drbs[setup.drb], self._set_up_at[setup.drb] = drb, time
            for bearer in known.rlc if known else ():
                bearer.legs = {}
            return
        known.configure(time, setup)
        if "reestablishPDCP" in entry:
            for bearer in known.rlc:
                stop(bearer)
            known.reestablish(frame, time, self._keys(setup))

    def stop(self, bearer: RlcBearer, frame: int, time: float, ending: Ending, since: float) -> None:
        """Re-establishes or releases an RLC entity under a DRB that goes on."""
        if drb := self.drbs.get(bearer.setup.drb):
            self._stopped.add(drb.setup.ebi)
            bearer.stop(drb, frame, time, ending, since, last=False)

    def release_rlc(self, group: CellGroup, lcid: int, time: float, stop: Callable[[RlcBearer], None]) -> None:
        if bearer := group.rlc.pop(lcid, None):
            stop(bearer)
            group.gone |= dict.fromkeys((lcid, BY_DRB + bearer.setup.drb), time)

    def _release(self, frame: int, time: float, identity: int, ending: Ending, since: float, for_good: bool) -> None:
        if drb := self.drbs.pop(identity, None):
            self._end(drb, frame, time, ending, since)
            self.master.gone[BY_DRB + identity] = self.secondary.gone[BY_DRB + identity] = time
            self.in_turn(time, partial(self._ue_context.hand_up.flush, time))
        if (self._announced.pop(identity, None) or drb) and for_good:
            self.emit(DrbRelease(time, frame, self._ue_context.link.ue.key, identity))

    @staticmethod
    def _end(drb: DataBearer, frame: int, time: float, ending: Ending, since: float) -> None:
        for bearer in drb.rlc:
            bearer.stop(drb, frame, time, ending, since, last=True)
        drb.end(frame, time)

    def _connect(self) -> None:
        groups = (self.master, self.secondary)
        for identity, drb in self.drbs.items():
            drb.attach([bearer for group in groups for bearer in group.rlc.values() if bearer.setup.drb == identity])
        self.secondary.buffer.configure(self.uplink_groups(self.secondary))
        for lcid, bearer in self.secondary.rlc.items():
            if served := self.drbs.get(bearer.setup.drb):
                down, up = bearer.setup.form(False), bearer.setup.form(True)
                channel = NrChannel(bearer.setup.drb, down.am, (down.sn_bits, up.sn_bits), served.setup.sn_bits)
                self._ue_context.context.scg_channels[lcid] = channel

    def uplink_groups(self, group: CellGroup) -> list[int | None]:
        return [rlc.setup.group for rlc in group.rlc.values() if rlc.setup.uplink and rlc.setup.drb in self.drbs]

    def announce(self, frame: int, time: float) -> None:
        """Gives a `Drb` for each bearer that is new, or that has changed in what the event tells."""
        for identity, drb in self.drbs.items():
            if not drb.setup.assumed and self._announced.get(identity) != (state := drb.event(0, 0.0)):
                self._announced[identity] = state
                self._ue_context.claim_ahead(frame, time)
                self.emit(drb.event(frame, time))

    def change_of_key(self) -> None:
        """The master's key is about to change, so what has not been proven under it never will be."""
        for drb in self.drbs.values():
            drb.protection.current = False

    def reestablish(self, frame: int, time: float, ending: Ending, since: float) -> None:
        """Every RLC and PDCP entity starts anew, as after a radio link failure."""
        for drb in self.drbs.values():
            for bearer in drb.rlc:
                self.stop(bearer, frame, time, ending, since)
            drb.reestablish(frame, time, self._keys(drb.setup))

    def resume(self) -> None:
        """The DRBs of a suspended connection start again from COUNT 0 (TS 38.323 5.1.4)."""
        self.drbs = {
            identity: DataBearer(self._ue_context, self.backlog, drb.setup, self._keys(drb.setup), fresh=True)
            for identity, drb in self.drbs.items()
        }
        self._announced = {}
        self._connect()

    def end(self, frame: int, time: float, ending: Ending, since: float) -> None:
        self.backlog.flush()
        self._tell_of_other_leg(frame, time, self.secondary.rlc.values(), proven=True)
        for drb in self.drbs.values():
            self._end(drb, frame, time, ending, since)
        self.backlog.flush()
