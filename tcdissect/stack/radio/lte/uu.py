"""The way into the radio side: takes the PDUs of each layer, and gives each to its connection in its turn."""

from functools import partial

from tcdissect import limits
from tcdissect.stack.context import Context
from tcdissect.stack.radio.connection import Connection
from tcdissect.stack.radio.lookahead import ACCESS, BUFFER, KEY_SHIFT, RESOLUTION, VOIDED, LookAhead, Wait, route
from tcdissect.stack.radio.lte import mac, rrc
from tcdissect.stack.radio.lte.broadcast import Broadcast
from tcdissect.stack.radio.lte.channels import SOME_SRB
from tcdissect.stack.radio.lte.mac import DL_SCH, LONG_BSR, TRUNCATED_BSR, UL_SCH, split
from tcdissect.stack.radio.lte.rlc_pdu import Format
from tcdissect.stack.radio.lte.rlc_waits import opens_bearer
from tcdissect.stack.radio.lte.rrc_connection import RrcConnection
from tcdissect.stack.radio.lte.srb import SRB1, SRB1BIS
from tcdissect.stack.radio.lte.system_information import SystemInformation
from tcdissect.stack.radio.rntis import NR, RntiTable
from tcdissect.stack.radio.spans import Spans
from tcdissect.stack.radio.ue_context import CapturePoint
from tcdissect.stack.radio.uplink_buffer import REQUEST, signs

_LAST_DTCH = 10
_sign = signs(mac.buffer_status)
_SETUP_COMPLETE, _SETUP_COMPLETE_NB = 4, 2
"""The first five bits of that message."""


class Uu:
    def __init__(self, context: Context) -> None:
        self._context = context
        self.point = CapturePoint(context, Spans(context.emit))
        self.lookahead = LookAhead(self._find, lambda time: self.connections.ring(time))
        self.connections: RntiTable = RntiTable(self.point, self.lookahead)
        self.broadcast = Broadcast(context)
        self._put, context.in_turn = self.lookahead.put, self.lookahead.call
        self._logged_formats: dict[int, Format] = {}
        self._system_information = SystemInformation(context, self.lookahead)

    # MAC

    def shared_channel(self, ccch: int, uplink: bool, frame: int, time: float, data: bytes, at: int, cut: int) -> None:
        """Takes the DL-SCH or UL-SCH PDU that starts at `at`. The route of `ccch` tells its UE."""
        have = len(data)
        size = have + cut if cut else have
        try:
            try:
                parts, at = split(UL_SCH if uplink else DL_SCH, data, at, size)
            except mac.ReservedLcidError:
                if ccch >> KEY_SHIFT not in self.connections.narrow and mac.voided(data, at) is not None:
                    raise
                parts, at = split(mac.DL_SCH_IOT, data, at, size)
        except mac.ReservedLcidError:
            self._context.ignore("downlink MAC PDU with a reserved LCID")
            for lcid, sdu in mac.voided(data, at) or []:
                self._put(ccch + 2 * VOIDED, frame, time, bytes([lcid]) + sdu, 0)
            return
        except (IndexError, ValueError):
            self._context.skip(frame, time, "the snap length cut a MAC header" if cut else "a MAC PDU is damaged")
            return
        ahead, report = self.lookahead, None
        for lcid, length in parts:
            end = at + length
            if lcid >= TRUNCATED_BSR and lcid <= LONG_BSR and uplink:
                report = (lcid, data[at:end]) if end <= have else None
            # A known DRB with nothing held is the usual case, which `put` also covers.
            elif (taker := ahead.routes.get(ccch + 2 * lcid)) and time <= ahead.free_until and end <= have and length:
                if (wait := taker(frame, time, data[at:end], 0)) is not None:
                    ahead.start(wait, ccch)
            elif 0 < lcid <= _LAST_DTCH or lcid >= mac.FIRST_EXTENDED:
                if length:
                    self._put(ccch + 2 * lcid, frame, time, data[at:end], min(max(end - have, 0), length))
            elif uplink and lcid == mac.C_RNTI and end <= have:  # The rest belongs to that UE, not the temporary RNTI.
                ccch = route(ccch >> KEY_SHIFT & ~0xFFFF | int.from_bytes(data[at:end]), mac.CCCH, True)
                self._put(ccch + 2 * ACCESS, frame, time, b"", 0)
            elif not uplink and lcid == mac.CONTENTION_RESOLUTION:
                self._put(ccch + 2 * RESOLUTION, frame, time, data[at:end], 0)
            elif lcid in mac.UPLINK_CCCH if uplink else lcid == mac.CCCH:
                if uplink and ccch >> KEY_SHIFT in self.connections.narrow:
                    # The report of data volume and power comes first, and no length counts it (TS 36.321 6.1.3.10).
                    at, end = at + 1, end + 1
                if end <= have and not any(data[at:end]):  # A block of zeros passes the CRC, so silence decodes to it.
                    self._context.ignore("MAC PDU of zeros")
                elif end <= have + (not cut):
                    self._put(ccch, frame, time, data[at:end], 0)
            at = end
        if uplink and ((spare := size - at >= mac.SPARE_OCTETS) or report):
            ahead.put(ccch + 2 * BUFFER, frame, time, _sign(report, spare), 0)

    def scheduling_request(self, key: int, frame: int, time: float) -> None:
        self._put(route(key, BUFFER, True), frame, time, REQUEST, 0)

    def system_information(self, frame: int, time: float, message: bytes, nb_iot: bool) -> None:
        """Takes a message from BCCH on DL-SCH."""
        if message[:1] < b"\x40" and not nb_iot:
            self.broadcast.mbsfn.system_information(message)
        self._system_information.take(frame, time, message, nb_iot)
        self.point.shows_barring = self._system_information.seen

    # RLC

    def rlc(
        self, key: int, channel: int, uplink: bool, form: Format | None, frame: int, time: float, pdu: bytes, cut: int
    ) -> None:
        """Takes a PDU from an RLC log, or the CCCH message of any log."""
        lane = route(key, channel, uplink)
        if form:
            self._logged_formats[lane] = form
        self._put(lane, frame, time, pdu, cut)

    def _find(self, lane: int, frame: int, time: float, pdu: bytes, cut: int) -> Wait | None:
        key, channel, uplink = lane >> KEY_SHIFT, lane >> 1 & 0xFF, bool(lane & 1)
        connections = self.connections
        if channel == BUFFER:
            if known := connections.at.get(key):
                self.lookahead.routes[lane] = known.buffer.take
                known.buffer.take(frame, time, pdu)
            return None
        if channel == VOIDED:
            if isinstance(known := connections.at.get(key), RrcConnection):
                known.channels.voided(pdu[0], frame, time, pdu[1:])
            return None
        if channel == RESOLUTION:
            connections.requests.resolve(key, pdu)
            return None
        if channel == mac.CCCH:
            if not cut:
                (connections.request if uplink else connections.answer)(key, frame, time, pdu)
            return None
        if key & NR:
            return connections.nr.find(lane, frame, time, pdu, cut)
        first = channel in (SRB1, SRB1BIS) and uplink and opens_bearer(pdu)
        first &= channel == SRB1 or key in connections.narrow
        if (
            first
            and isinstance(known := connections.at.get(key), RrcConnection)
            and not known.channels.restarts(channel, uplink, pdu, cut)
        ):
            first = False
        sdu = pdu[4 if pdu[0] & 4 else 2 :] if first else b""
        opens = self._is_setup_complete(channel, sdu, whole=first and not pdu[0] & 0xC and not cut)
        connection = connections.of(key, frame, time, first, opens)
        if not isinstance(connection, RrcConnection):
            return None
        if connection.handover:
            same_rnti = channel == ACCESS and connection.handover.rnti == key & 0xFFFF
            if same_rnti or (channel != ACCESS and connection.channels.restarts(channel, uplink, pdu, cut)):
                connection.channels.keep_rnti()
                connections.complete_handover(connection, frame, time)
        if channel == ACCESS:
            return None
        if not connection.handover and (taker := connection.channels.data_taker(channel, uplink)):
            self.lookahead.routes[lane] = taker
            return taker(frame, time, pdu, cut)
        return connection.channels.rlc(channel, uplink, self._logged_formats.get(lane), frame, time, pdu, cut)

    @staticmethod
    def _is_setup_complete(channel: int, sdu: bytes, whole: bool) -> bool:
        if channel == SRB1BIS:
            return len(sdu) > 1 and sdu[0] >> 3 == _SETUP_COMPLETE_NB
        return len(sdu) > 1 and not sdu[0] and sdu[1] >> 3 == _SETUP_COMPLETE and not (whole and any(sdu[-4:]))

    # PDCP and RRC

    def pdcp(
        self,
        key: int,
        channel: int,
        uplink: bool,
        sn_bits: int,
        rohc: bool,
        frame: int,
        time: float,
        pdu: bytes,
        cut: int,
    ) -> None:
        """Takes a PDU from a PDCP log, in its turn. `sn_bits` is 0 where the log has taken the header off."""
        first = channel in (SRB1, SOME_SRB) and uplink and pdu[:1] == b"\0"
        opens = first and self._is_setup_complete(channel, pdu, not cut)
        if isinstance(connection := self.connections.of(key, frame, time, first, opens), RrcConnection):
            connection.channels.pdcp(channel, uplink, sn_bits, rohc, frame, time, pdu, cut)
            self.hand_over_at_once(connection, frame, time)

    def rrc(self, key: int, name: str, nb_iot: bool, frame: int, time: float, octets: bytes, cut: int) -> None:
        """Takes a message of the class `name` from a log of RRC."""
        self._context.saw("RRC")
        self.mark(key, nb_iot)
        if name in (rrc.UL_DCCH, rrc.DL_DCCH):
            self.lookahead.call(partial(self._dedicated, key, name), frame, time, octets, cut)
        elif name in (rrc.UL_CCCH, rrc.DL_CCCH):
            self.rlc(key, mac.CCCH, name == rrc.UL_CCCH, None, frame, time, octets, cut)
        elif name == rrc.BCCH and not cut:
            self.system_information(frame, time, octets, nb_iot)
        else:
            self._context.ignore("paging and other broadcast")

    def _dedicated(self, key: int, name: str, frame: int, time: float, octets: bytes, cut: int) -> None:
        uplink = name == rrc.UL_DCCH
        message = None if cut else self.connections.decode(key, name, octets)
        opens = message is not None and message.kind == "rrcConnectionSetupComplete"
        connection = self.connections.of(key, frame, time, True, opens)
        if connection is None:
            return
        if message:
            connection.logged_message(frame, time, uplink, message)
            self.hand_over_at_once(connection, frame, time)
        else:
            why = "the snap length cut an RRC message" if cut else "an RRC message cannot be decoded"
            self._context.skip(frame, time, why)
            connection.ue_context.signalling_gap(frame, time, uplink, why, time)

    def hand_over_at_once(self, connection: Connection, frame: int, time: float) -> None:
        """Above RLC, nothing marks the moment of a handover but its command."""
        if connection.handover and not connection.ue_context.over_rlc:
            self.connections.complete_handover(connection, frame, time)

    def mark(self, key: int, nb_iot: bool) -> None:
        """Notes whether the frames of this key are NB-IoT."""
        if not nb_iot:
            self.connections.narrow.discard(key)
        elif len(self.connections.narrow) < limits.CONNECTIONS:
            self.connections.narrow.add(key)

    def finish(self, frame: int, time: float) -> None:
        self.lookahead.finish()
        self.broadcast.finish(frame, time)
        self.connections.finish(frame, time)
        self.point.spans.finish(frame, time)
