"""The way into NR: takes the PDUs of each layer, and gives each to its connection or secondary cell group."""

from collections.abc import Callable
from functools import partial

from tcdissect.events import NO_UE, Barring
from tcdissect.stack.context import Context
from tcdissect.stack.nas.signalling import NasConnection
from tcdissect.stack.radio.arrival import Arrival
from tcdissect.stack.radio.connection import Connection
from tcdissect.stack.radio.keys import AsKeys
from tcdissect.stack.radio.lookahead import ACCESS, BUFFER, BY_DRB, KEY_SHIFT, RESOLUTION, Wait, route
from tcdissect.stack.radio.lte.rrc import BCCH, Fields, Message
from tcdissect.stack.radio.lte.uu import Uu
from tcdissect.stack.radio.nr import mac, rrc
from tcdissect.stack.radio.nr.connection import NrConnection
from tcdissect.stack.radio.nr.keys import FIVE_GS, NrCells
from tcdissect.stack.radio.nr.mac import DL_SCH, LAST_CHANNEL, UL_SCH, split
from tcdissect.stack.radio.nr.rlc_pdu import Format
from tcdissect.stack.radio.nr.secondary import Secondary
from tcdissect.stack.radio.nr.setup import PdcpSetup
from tcdissect.stack.radio.nr.srb import SRB1, SRB3
from tcdissect.stack.radio.rntis import LOGGED, NO_RNTI
from tcdissect.stack.radio.ue_context import UeContext
from tcdissect.stack.radio.uplink_buffer import signs

_SETUP_COMPLETE = 2
"""The first five bits of that message."""
_SIB1_VERSIONS = 64
_MOBILE_ORIGINATED_DATA, _OPERATOR_DEFINED = 7, 32
"""Access categories (TS 24.501 4.5.2)."""
_sign = signs(mac.buffer_status)


class NrUu:
    """It shares LTE's table of connections and its look-ahead, so that the frames of both keep their order."""

    def __init__(self, context: Context, uu: Uu) -> None:
        self._context, self._uu, self._table, self._lookahead = context, uu, uu.connections, uu.lookahead
        self._table.nr = self
        self._put, self._point = uu.lookahead.put, uu.point
        self.cells = NrCells(identities=uu.point.cells.identities)
        self._logged_formats: dict[int, Format] = {}
        self._sib1s: dict[bytes, bool] = {}
        self._barred = False

    # What the table of connections asks

    def decode(self, name: str, octets: bytes) -> Message | None:
        return rrc.decode(name, octets)

    def connect(
        self, view: str, link: NasConnection, tag: int, time: float, changed: Callable[[Connection], None], fresh: bool
    ) -> Connection:
        link.expect("5gs")
        keys = AsKeys(self._context, link, self.cells, tag, fresh, FIVE_GS)
        ue_context = UeContext(self._point, view, link, keys, False, time)
        return NrConnection(ue_context, self.cells, changed, fresh, self._table.at.values())

    # MAC

    def shared_channel(self, ccch: int, uplink: bool, frame: int, time: float, data: bytes, at: int, cut: int) -> None:
        """Takes the DL-SCH or UL-SCH PDU that starts at `at`. The route of `ccch` tells its UE."""
        have = len(data)
        size = have + cut if cut else have
        try:
            parts, padding = split(UL_SCH if uplink else DL_SCH, data, at, size)
        except ValueError:
            if any(data[at:]):
                self._context.skip(frame, time, "a MAC PDU is damaged")
            else:  # A block of zeros passes the CRC, so silence decodes to it.
                self._context.ignore("MAC PDU of zeros")
            return
        ahead, report = self._lookahead, None
        if size - at - padding > self._point.largest_nr_pdu:
            self._point.largest_nr_pdu = size - at - padding
        for lcid, start, end in parts:
            if lcid <= LAST_CHANNEL and lcid > 0:
                # A known DRB with nothing held is the usual case, which `put` also covers.
                if (taker := ahead.routes.get(ccch + 2 * lcid)) and time <= ahead.free_until and end <= have:
                    taker(frame, time, data[start:end], 0)
                elif start < end:
                    self._put(ccch + 2 * lcid, frame, time, data[start:end], max(end - have, 0))
            elif lcid == mac.RESERVED and uplink:
                self._context.skip(frame, time, "an uplink MAC PDU holds a reserved LCID")
            elif lcid == mac.RESERVED:
                self._context.ignore("rest of a MAC PDU from a reserved LCID on, which the UE discards")
            elif end > have or start == end:
                continue
            elif uplink and mac.SHORT_TRUNCATED_BSR <= lcid <= mac.LONG_BSR:
                report = lcid, data[start:end]
            elif uplink and lcid == mac.C_RNTI:  # The rest belongs to that UE, not the temporary RNTI.
                ccch = self._named(ccch >> KEY_SHIFT, data[start:end], frame, time)
            elif not uplink and lcid == mac.CONTENTION_RESOLUTION:
                self._put(ccch + 2 * RESOLUTION, frame, time, data[start:end], 0)
            elif (lcid in mac.UPLINK_CCCH if uplink else lcid == mac.CCCH) and any(data[start:end]):
                self._put(ccch, frame, time, data[start:end], 0)
        if padding < 0:
            self._context.skip(frame, time, "the snap length cut a MAC subheader")
        elif uplink and ((spare := padding >= mac.SPARE_OCTETS) or report):
            ahead.put(ccch + 2 * BUFFER, frame, time, _sign(report, spare), 0)

    def _named(self, key: int, c_rnti: bytes, frame: int, time: float) -> int:
        self._context.nr_accessed.setdefault(rnti := int.from_bytes(c_rnti), time)
        self._put(route(key & ~0xFFFF | rnti, ACCESS, True), frame, time, b"", 0)
        return route(key & ~0xFFFF | rnti, mac.CCCH, True)

    def system_information(self, frame: int, time: float, message: bytes, cut: int) -> None:
        """Takes a message from BCCH on DL-SCH. Only a SIB1 that is new is decoded."""
        if cut or message[:1] < b"\x40":
            self._context.ignore("paging and other broadcast")
            return
        if message not in self._sib1s and len(self._sib1s) < _SIB1_VERSIONS and (sib1 := rrc.decode(BCCH, message)):
            self._context.keyring.plmns |= dict.fromkeys(sib1.plmns)
            self._sib1s[message], self._point.shows_barring = _bars_data(sib1.fields), True
        if self._barred != (barred := self._sib1s.get(message, self._barred)):
            self._barred, event = barred, Barring(time, frame, NO_UE, barred)
            self._lookahead.call(lambda *_: self._context.emit(event), frame, time, b"", 0)

    # RLC

    def rlc(
        self, key: int, channel: int, uplink: bool, form: Format | None, frame: int, time: float, pdu: bytes, cut: int
    ) -> None:
        """Takes a PDU from an RLC log."""
        lane = route(key, channel, uplink)
        if form:
            self._logged_formats[lane] = form
        self._put(lane, frame, time, pdu, cut)

    def find(self, lane: int, frame: int, time: float, pdu: bytes, cut: int) -> Wait | None:
        key, channel, uplink = lane >> KEY_SHIFT, lane >> 1 & 0xFF, bool(lane & 1)
        if secondary := self._secondary(key, channel):
            self._to_secondary(secondary, lane, frame, time, pdu, cut)
            return None
        known = self._table.at.get(key)
        if channel == BUFFER:
            if isinstance(known, NrConnection):
                self._lookahead.routes[lane] = take = partial(known.bearers.sign, known.bearers.master)
                take(frame, time, pdu, cut)
            return None
        # The first PDU of a bearer: data that starts an SDU, with the number 0. After a failure the network sends it.
        first = channel == SRB1 and len(pdu) > 4 and pdu[0] & 0xAF == 0x80 and not pdu[1]
        if first and isinstance(known, NrConnection) and known.used and not known.restarts(channel, uplink, pdu):
            first = False
        opens = first and uplink and _is_setup_complete(pdu[2:], whole=not pdu[0] & 0x10 and not cut)
        if not isinstance(connection := self._table.of(key, frame, time, first, opens), NrConnection):
            return None
        if connection.handover:
            same_rnti = channel == ACCESS and connection.handover.rnti == key & 0xFFFF
            if same_rnti or (channel != ACCESS and connection.restarts(channel, uplink, pdu)):
                self._table.complete_handover(connection, frame, time)
        if channel == ACCESS:
            return None
        if not connection.handover and (taker := connection.bearers.taker(connection.bearers.master, channel, uplink)):
            self._lookahead.routes[lane] = taker
        return connection.rlc(channel, uplink, self._logged_formats.get(lane), frame, time, pdu, cut)

    def _secondary(self, key: int, channel: int) -> Secondary | None:
        """The secondary cell group that a key stands for. Its RNTI tells, or else that there is only one."""
        if not self._context.scg_added:
            return None
        if isinstance(known := self._table.at.get(key), NrConnection) and known.signalled:
            in_secondary = key & LOGGED and not known.bearers.master.bearer(channel)
            return (
                known.secondary if in_secondary and (channel == SRB3 or known.secondary.group.bearer(channel)) else None
            )
        groups = [(own, c.secondary) for own, c in self._table.at.items() if c.secondary and any(c.secondary.rntis)]
        if not key & LOGGED and key & 0xFFFF != NO_RNTI:
            return next((group for _, group in reversed(groups) if key & 0xFFFF in group.rntis), None)
        if channel < SRB3:
            return None
        same_id = [group for own, group in groups if (own ^ key) >> 16 & 0xFFFF == 0]
        fitting = same_id or [group for _, group in groups]
        return fitting[0] if len(set(fitting)) == 1 else None

    def _to_secondary(self, secondary: Secondary, lane: int, frame: int, time: float, pdu: bytes, cut: int) -> None:
        key, channel, uplink = lane >> KEY_SHIFT, lane >> 1 & 0xFF, bool(lane & 1)
        bearers, group = secondary.bearers, secondary.group
        lasting = secondary.before(key & 0xFFFF, channel, uplink, frame, time, pdu)
        if taker := partial(bearers.sign, group) if channel == BUFFER else bearers.taker(group, channel, uplink):
            if lasting:
                self._lookahead.routes[lane] = taker
            taker(frame, time, pdu, cut)
        elif channel != ACCESS:
            secondary.other_channel(channel, uplink, frame, time, pdu, cut)

    # PDCP

    def srb_pdcp(self, key: int, srb: int, uplink: bool, frame: int, time: float, pdu: bytes, cut: int) -> None:
        """Takes a PDU from a PDCP log, in its turn."""
        first = srb == SRB1 and pdu[:2] == b"\0\0"
        connection = self._table.of(key, frame, time, first, first and uplink and _is_setup_complete(pdu, not cut))
        if isinstance(connection, NrConnection):
            if bearer := connection.srb(srb, over_rlc=False):
                bearer.receivers[uplink].take(Arrival(frame, time, pdu, cut))
            self._uu.hand_over_at_once(connection, frame, time)

    def drb_pdcp(
        self, key: int, logged: PdcpSetup, uplink: bool, frame: int, time: float, pdu: bytes, cut: int
    ) -> None:
        secondary = self._secondary(key, BY_DRB + logged.drb)
        if secondary and (drb := secondary.bearers.drbs.get(logged.drb)):
            secondary.see(frame, time)
            secondary.complete(frame, time)
            drb.take_logged(uplink, Arrival(frame, time, pdu, cut))
        elif isinstance(connection := self._table.of(key, frame, time, False, False), NrConnection):
            connection.pdcp(logged, uplink, Arrival(frame, time, pdu, cut))


def _is_setup_complete(pdcp_pdu: bytes, whole: bool) -> bool:
    starts = len(pdcp_pdu) > 2 and pdcp_pdu[:2] == b"\0\0" and pdcp_pdu[2] >> 3 == _SETUP_COMPLETE
    return starts and not (whole and any(pdcp_pdu[-4:]))


def _bars_data(sib1: Fields) -> bool:
    """TS 38.331 5.3.14.2."""
    categories = sib1.all("accessCategory")
    return "uac-ImplicitACBarringList" in sib1 or any(
        category == _MOBILE_ORIGINATED_DATA or category >= _OPERATOR_DEFINED for category in categories
    )
