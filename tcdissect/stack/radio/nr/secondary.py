"""The secondary cell group of EN-DC or NR-DC: which frames are its, when a change of it takes effect, and SRB3."""

from __future__ import annotations

from collections.abc import Callable

from tcdissect.events import Gap, Notice
from tcdissect.stack.radio.lookahead import ACCESS
from tcdissect.stack.radio.lte.rrc import Fields, Message
from tcdissect.stack.radio.nr.radio_bearers import OTHER_LEG, RadioBearers, Reconfiguration
from tcdissect.stack.radio.nr.srb import SRB3, SignallingBearer, Srbs
from tcdissect.stack.radio.ue_context import UeContext

_SPLIT_SRB = "an SRB is split over the secondary cell group, which is not read"


def parts_of(fields: Fields, change: Reconfiguration) -> Reconfiguration:
    """Adds to `change` what an RRCReconfiguration, RRCSetup or RRCResume holds."""
    change.bearer_configs += [
        Fields(c) for name in ("radioBearerConfig", "radioBearerConfig2") for c in fields.all(name)
    ]
    if "masterCellGroup" in fields:
        change.master = fields.within("masterCellGroup")
    if "secondaryCellGroup" in fields:
        change.secondary = fields.within("secondaryCellGroup")
    return change


class Secondary:
    def __init__(self, ue_context: UeContext, bearers: RadioBearers, changed: Callable[[], None]) -> None:
        """`changed` hears when PDUs must find their bearers anew."""
        self._ue_context, self._context, self._changed = ue_context, ue_context.context, changed
        self.bearers, self.group = bearers, bearers.secondary
        self._pending: Reconfiguration | None = None
        """A change with sync. The old cell's last PDUs come after its command."""
        self._srbs: Srbs = {}
        self._added: tuple[int, float] | None = None

    @property
    def rntis(self) -> tuple[int | None, ...]:
        coming = self._pending.secondary.get("newUE-Identity") if self._pending and self._pending.secondary else None
        return self.group.rnti, coming

    def reconfigure(self, frame: int, time: float, change: Reconfiguration, since: float | None = None) -> None:
        self.complete(frame, time)
        with_sync = change.secondary is not None and "reconfigurationWithSync" in change.secondary
        if with_sync and since is None and self.group.seen and self.group.rlc:
            self._pending = change
            self._ue_context.remark(frame, time, "change of the secondary cell group")
        else:
            self._apply(frame, time, change, since)

    def complete(self, frame: int, time: float) -> None:
        """The UE shows that it has taken up the last change."""
        if change := self._pending:
            self._pending = None
            self._apply(frame, time, change, None)
            self._changed()

    def _apply(self, frame: int, time: float, change: Reconfiguration, since: float | None) -> None:
        self.bearers.reconfigure(frame, time, change, since)
        if change.counter is not None or change.releases_secondary:
            self._srbs = {}
        if self.group.rnti is not None:
            self._context.scg_added.setdefault(self.group.rnti, time)
        if self.group.rlc and not self._added:
            self._added = frame, time
        if self.group.rlc and not self.group.seen:  # Unless its log is there too, S1 or N3 shows more of the data.
            self._ue_context.hand_back()

    def see(self, frame: int, time: float) -> None:
        """The capture holds a frame of it."""
        if not self.group.seen:
            self.group.seen = True
            self._ue_context.claim_ahead(frame, time)

    def before(self, rnti: int | None, channel: int, uplink: bool, frame: int, time: float, pdu: bytes) -> bool:
        """Looks at a PDU of the secondary cell for a sign that the change is made. True once none is pending."""
        self.see(frame, time)
        if self._pending:
            old, new = self.rntis
            if rnti == new != old or channel == ACCESS or self.bearers.restarts(self.group, channel, uplink, pdu):
                self.complete(frame, time)
        return self._pending is None

    def other_channel(self, channel: int, uplink: bool, frame: int, time: float, pdu: bytes, cut: int) -> None:
        """Takes an RLC PDU that is on none of the DRBs."""
        if channel == SRB3:
            self._signalling().legs[uplink].take(frame, time, pdu, cut)
        elif channel < SRB3 and pdu[:1] >= b"\x80":
            self._context.skip(frame, time, _SPLIT_SRB)
            key = self._ue_context.link.ue.key
            self._context.emit(Gap(time, frame, key, uplink, None, 1, _SPLIT_SRB, time, False, "unsupported"))
        elif self.group.was_released(channel, time):
            self._context.ignore("PDU on a released bearer")
        else:
            self._context.skip(frame, time, "PDU on a logical channel that the secondary cell group does not have")

    def _signalling(self) -> SignallingBearer:
        if not self._srbs:
            master = self._ue_context
            own = UeContext(master.point, master.view, master.link, self.bearers.secondary_keys, False, master.since)
            self._srbs[SRB3] = SignallingBearer(own, SRB3, self._message, fresh=True, over_rlc=True, srbs=self._srbs)
        return self._srbs[SRB3]

    def _message(self, frame: int, time: float, uplink: bool, message: Message) -> None:
        if message.kind == "rrcReconfiguration":
            self.reconfigure(frame, time, parts_of(message.fields, Reconfiguration()))
            self._changed()

    def end(self) -> None:
        if self._added and not self.group.seen and self._ue_context.link.bound:
            (frame, time), key = self._added, self._ue_context.link.ue.key
            for drb in sorted({bearer.setup.drb for bearer in self.group.rlc.values()} - {0}):
                self._context.emit(Notice(time, frame, key, "skipped-frames", OTHER_LEG.format(drb)))
