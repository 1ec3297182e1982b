"""One UE's radio bearers: PDCP, on the RLC of one cell group or of two (TS 37.340 4.2.2)."""

from random import Random
from typing import NamedTuple

from tcdissect.synth.cell_group import SRB1BIS, CellGroup
from tcdissect.synth.pdcp import AsSecurity, Format, PdcpSender
from tcdissect.synth.view import Bearer

_BOTH = (False, True)


class _Drb(NamedTuple):
    bearer: Bearer
    pdcp: list[PdcpSender]
    """By whether it is uplink."""
    legs: list[CellGroup]


class Radio:
    def __init__(self, master: CellGroup, random: Random) -> None:
        self.master = master
        self.security = AsSecurity()
        self._random = random
        self._srbs: dict[int, list[PdcpSender]] = {}
        self._drbs: dict[int, _Drb] = {}
        self._held: list[tuple[bool, int, bytes]] | None = None
        """User data that waits while the DRBs are suspended."""

    @property
    def bearers(self) -> list[Bearer]:
        return [drb.bearer for drb in self._drbs.values()]

    def add_srb(self, lcid: int) -> None:
        form = Format(signalling=True, sn_bits=self.master.SRB_SN_BITS)
        self._srbs[lcid] = [] if lcid == SRB1BIS else [PdcpSender(lcid, form, up, self.security) for up in _BOTH]
        self.master.establish(lcid)

    def add_drb(self, bearer: Bearer, secondary: tuple[CellGroup, AsSecurity] | None = None) -> None:
        """It takes the place of any DRB with the same identity. One at the secondary node has that node's key."""
        self._release_drb(bearer.drb)
        group, security = secondary or (self.master, self.security)
        forms = {up: Format(False, bearer.pdcp_bits, bearer.integrity, bearer.has_header(up)) for up in _BOTH}
        legs = {"mcg": [self.master], "scg": [group], "split": [self.master, group]}[bearer.legs]
        self._drbs[bearer.drb] = _Drb(bearer, [PdcpSender(bearer.drb, forms[up], up, security) for up in _BOTH], legs)
        for leg in legs:
            leg.establish(leg.channel_of(bearer), bearer)

    def _release_drb(self, identity: int) -> None:
        if drb := self._drbs.pop(identity, None):
            for leg in drb.legs:
                leg.release(leg.channel_of(drb.bearer))

    def release(self) -> None:
        self.security = AsSecurity()
        for identity in list(self._drbs):
            self._release_drb(identity)
        while self._srbs:
            self.master.release(self._srbs.popitem()[0])

    def secure(self, security: AsSecurity) -> None:
        """For the SRBs, and for DRBs that are added from now on."""
        self.security = security
        for pair in self._srbs.values():
            for pdcp in pair:
                pdcp.secure(security)

    # Re-establishment (TS 36.323 5.2, TS 38.323 5.1.2)

    def restart_srbs(self, security: AsSecurity) -> None:
        self.security = security
        for lcid in self._srbs:
            self.add_srb(lcid)

    def suspend_drbs(self, security: AsSecurity) -> None:
        """RLC starts anew, and PDCP takes a new key. Only on AM does its COUNT go on."""
        self._held = []
        for bearer, pair, legs in self._drbs.values():
            for pdcp in pair:
                pdcp.secure(security)
                pdcp.count *= bearer.rlc == "am"
            for leg in legs:
                leg.establish(leg.channel_of(bearer), bearer)

    def resume_drbs(self) -> None:
        """What RLC had not confirmed goes first, under its old COUNTs."""
        held, self._held = self._held or [], None
        for uplink in _BOTH:
            for drb in self._drbs.values():
                for count, sdu in list(drb.pdcp[uplink].unconfirmed.items()):
                    self._submit(uplink, drb, count, sdu)
        for uplink, identity, sdu in held:
            self.send_data(uplink, identity, sdu)

    # Sending

    def send_message(self, uplink: bool, lcid: int, message: bytes) -> None:
        if pair := self._srbs[lcid]:
            message = pair[uplink].pdu(pair[uplink].next_count(), message)
        self.master.send(uplink, lcid, message)

    def send_data(self, uplink: bool, identity: int, sdu: bytes) -> None:
        if self._held is None:
            drb = self._drbs[identity]
            self._submit(uplink, drb, drb.pdcp[uplink].next_count(), sdu)
        else:
            self._held.append((uplink, identity, sdu))

    def lose_data(self, identity: int, sdu: bytes, arriving: int) -> None:
        bearer, (pdcp, _), (leg, *_) = self._drbs[identity]
        leg.lose(leg.channel_of(bearer), pdcp.pdu(pdcp.next_count(), sdu), arriving)

    def _submit(self, uplink: bool, drb: _Drb, count: int, sdu: bytes) -> None:
        pdcp, acknowledged = drb.pdcp[uplink], drb.bearer.rlc == "am"
        if acknowledged:
            pdcp.unconfirmed[count] = sdu
        leg = self._random.choice(drb.legs) if len(drb.legs) > 1 else drb.legs[0]
        leg.send(uplink, leg.channel_of(drb.bearer), pdcp.pdu(count, sdu), (pdcp, count) if acknowledged else None)
