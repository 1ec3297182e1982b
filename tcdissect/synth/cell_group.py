"""A MAC entity and its RLC bearers (TS 36.321, TS 38.321), run subframe by subframe and logged as srsRAN logs them."""

import struct
from collections import deque
from collections.abc import Sequence
from dataclasses import dataclass, field
from enum import IntEnum
from random import Random

from tcdissect.synth import wire
from tcdissect.synth.clock import MS
from tcdissect.synth.pdcp import PdcpSender
from tcdissect.synth.rlc import LteRlcSender, NrRlcSender, RlcSender
from tcdissect.synth.view import Bearer

Parts = Sequence[tuple[int, bytes]]
"""The content of a MAC PDU, each piece with its LCID."""

CCCH, SRB1, SRB2, SRB1BIS = range(4)
"""Logical channels."""

_GRANTS = (277, 437, 749, 1191, 1383, 2196)
_STATUS_DELAY = 4 * MS
_RA_RNTI = 2


class RntiType(IntEnum):
    RA = 2
    C = 3
    SI = 4
    M = 6
    SL = 8
    SC = 9
    G = 10


@dataclass
class _Lane:
    """One direction of a logical channel."""

    rlc: RlcSender
    unacknowledged: deque[tuple[PdcpSender, int]] = field(default_factory=deque)
    """Who waits to hear that an SDU has arrived, and its COUNT."""
    acknowledged: int = 0
    status: tuple[bytes, int] | None = None
    """A report on this lane that waits to go the other way, and the number of SDUs that it covers."""


class CellGroup:
    """Schedules both directions. A subclass knows the formats of one radio access technology."""

    SRB_SN_BITS: int
    """Those of PDCP."""
    _UPLINK_CCCH: int
    _CONTENTION_RESOLUTION: int
    _RANDOM_ACCESS_GRANT: bytes

    def __init__(self, capture: wire.Pcap, random: Random, rnti: int, ue_tag: int = 0, nb_iot: bool = False) -> None:
        self.rnti = rnti
        self._capture = capture
        self._clock = capture.clock
        self._random = random
        self._ue_tag = ue_tag
        self._nb_iot = nb_iot
        self._lanes: dict[bool, dict[int, _Lane]] = {False: {}, True: {}}
        self._scheduled = {False: False, True: False}

    def channel_of(self, bearer: Bearer) -> int:
        raise NotImplementedError

    def multiplex(self, parts: Parts, padding: int = 0) -> bytes:
        raise NotImplementedError

    def _new_rlc(self, bearer: Bearer | None) -> RlcSender:
        raise NotImplementedError

    def _with_empty_buffer_report(self, parts: Parts) -> Parts:
        raise NotImplementedError

    def _context(self, uplink: bool, kind: RntiType, rnti: int, frame: int, subframe: int) -> bytes:
        """What Wireshark wants to know before the PDU."""
        raise NotImplementedError

    def log(self, uplink: bool, pdu: bytes, kind: RntiType = RntiType.C, rnti: int | None = None) -> None:
        context = self._context(uplink, kind, rnti or self.rnti, *divmod(self._clock.now // MS % 10240, 10))
        self._capture.write(wire.udp(0xBEEF, 0xDEAD, context + pdu))

    # Access

    def random_access(self) -> None:
        """The response that gives the UE its C-RNTI."""
        self.log(False, b"\x41" + self._RANDOM_ACCESS_GRANT + self.rnti.to_bytes(2), RntiType.RA, _RA_RNTI)
        self._clock.wait(6 * MS)

    def request(self, message: bytes) -> None:
        self.random_access()
        self.log(True, self.multiplex([(self._UPLINK_CCCH, message)]))

    def resolve_contention(self, request: bytes, answer: bytes) -> None:
        parts = [(self._CONTENTION_RESOLUTION, request[:6]), (CCCH, answer)]
        self.log(False, self.multiplex(parts if answer else parts[:1]))

    # Logical channels

    def establish(self, lcid: int, bearer: Bearer | None = None) -> None:
        """Starts RLC, or starts it anew, for a DRB or else for an SRB."""
        for lanes in self._lanes.values():
            lanes[lcid] = _Lane(self._new_rlc(bearer))

    def release(self, lcid: int) -> None:
        for lanes in self._lanes.values():
            del lanes[lcid]

    def send(self, uplink: bool, lcid: int, sdu: bytes, confirm: tuple[PdcpSender, int] | None = None) -> None:
        """Queues an RLC SDU. Up to some 8,000 octets are on the air within 8 ms."""
        lane = self._lanes[uplink][lcid]
        if confirm:
            lane.unacknowledged.append(confirm)
        lane.rlc.add(sdu)
        self._schedule(uplink)

    def lose(self, lcid: int, sdu: bytes, arriving: int) -> None:
        """Sends an SDU down an idle channel. Only a first segment of so many octets gets to the UE, and its log."""
        rlc = self._lanes[False][lcid].rlc
        rlc.add(sdu)
        if arriving:
            self.log(False, self.multiplex([(lcid, pdu) for pdu in rlc.pdus(arriving)]))
        rlc.pdus(len(sdu))

    def _schedule(self, uplink: bool) -> None:
        if not self._scheduled[uplink]:
            self._scheduled[uplink] = True
            self._clock.after(MS - self._clock.now % MS, self._subframe, uplink)

    def _subframe(self, uplink: bool) -> None:
        self._scheduled[uplink] = False
        lanes = self._lanes[uplink]
        parts = self._status_reports(self._lanes[not uplink])
        backlog = sum(lane.rlc.backlog for lane in lanes.values())
        room = max(self._random.choice(_GRANTS), min(backlog // 2, 9000))
        for lcid, lane in lanes.items():
            if lane.rlc.backlog and room > 8:
                for pdu in lane.rlc.pdus(room):
                    parts.append((lcid, pdu))
                    room -= len(pdu)
                if lane.rlc.polled:
                    self._clock.after(
                        _STATUS_DELAY, self._answer_poll, uplink, lane, lane.rlc.status(), lane.rlc.finished
                    )
        if not parts:
            return
        if any(lane.rlc.backlog for lane in lanes.values()):
            self.log(uplink, self.multiplex(parts))
            self._schedule(uplink)
        else:
            self.log(uplink, self.multiplex(self._with_empty_buffer_report(parts) if uplink else parts, 3 + room % 8))

    def _answer_poll(self, uplink: bool, lane: _Lane, status: bytes, sdus: int) -> None:
        lane.status = status, sdus
        self._schedule(not uplink)

    @staticmethod
    def _status_reports(lanes: dict[int, _Lane]) -> list[tuple[int, bytes]]:
        reports = []
        for lcid, lane in lanes.items():
            if lane.status:
                status, sdus = lane.status
                reports.append((lcid, status))
                for _ in range(min(sdus - lane.acknowledged, len(lane.unacknowledged))):
                    pdcp, count = lane.unacknowledged.popleft()
                    del pdcp.unconfirmed[count]
                lane.status, lane.acknowledged = None, sdus
        return reports


class LteCellGroup(CellGroup):
    SRB_SN_BITS = 5
    _UPLINK_CCCH, _CONTENTION_RESOLUTION, _SHORT_BSR, _PADDING = CCCH, 28, 29, 31
    _RANDOM_ACCESS_GRANT = b"\x00\x00\x3e\x0c"

    def channel_of(self, bearer: Bearer) -> int:
        return bearer.lte_channel

    def multiplex(self, parts: Parts, padding: int = 0) -> bytes:
        """All subheaders come first. The last has no length, nor has a control element (TS 36.321 6.1.2)."""
        if padding:
            parts = [*parts, (self._PADDING, bytes(padding - 1))]
        header = bytearray()
        for lcid, content in parts[:-1]:
            header.append(0x20 | lcid)
            if lcid < 27:
                header += bytes([len(content)]) if len(content) < 128 else (0x8000 | len(content)).to_bytes(2)
        header.append(parts[-1][0])
        return bytes(header) + b"".join(content for _, content in parts)

    def _new_rlc(self, bearer: Bearer | None) -> RlcSender:
        return LteRlcSender(bearer.rlc if bearer else "am", 10)

    def _with_empty_buffer_report(self, parts: Parts) -> Parts:
        return [(self._SHORT_BSR, b"\x00"), *parts]

    def _context(self, uplink: bool, kind: RntiType, rnti: int, frame: int, subframe: int) -> bytes:
        tags = (2, rnti, 3, self._ue_tag, 4, frame << 4 | subframe, 7, 1, 15, self._nb_iot, 1)
        return struct.pack(">7s3BBHBHBH5B", b"mac-lte", 1, not uplink, kind, *tags)


class NrCellGroup(CellGroup):
    SRB_SN_BITS = 12
    _UPLINK_CCCH, _SHORT_BSR, _CONTENTION_RESOLUTION, _PADDING = 52, 61, 62, 63
    _RANDOM_ACCESS_GRANT = b"\x00\x00\x03\x40\x06"

    def channel_of(self, bearer: Bearer) -> int:
        return bearer.nr_channel

    def multiplex(self, parts: Parts, padding: int = 0) -> bytes:
        """Each subheader precedes its own content. What has a fixed size has no length (TS 38.321 6.1.2)."""
        pdu = bytearray()
        for lcid, content in parts:
            if lcid >= self._UPLINK_CCCH:
                pdu.append(lcid)
            else:
                long = len(content) > 255
                pdu += bytes([long << 6 | lcid]) + len(content).to_bytes(1 + long)
            pdu += content
        return bytes(pdu) + (bytes([self._PADDING]) + bytes(padding - 1) if padding else b"")

    def _new_rlc(self, bearer: Bearer | None) -> RlcSender:
        return NrRlcSender(bearer.rlc, bearer.nr_rlc_bits) if bearer else NrRlcSender("am", 12)

    def _with_empty_buffer_report(self, parts: Parts) -> Parts:
        return [*parts, (self._SHORT_BSR, b"\x00")]

    def _context(self, uplink: bool, kind: RntiType, rnti: int, frame: int, subframe: int) -> bytes:
        """At 15 kHz, a slot is a subframe."""
        tags = (2, rnti, 3, self._ue_tag, 7, frame, subframe, 1)
        return struct.pack(">6s3BBHBHBHHB", b"mac-nr", 1, not uplink, kind, *tags)
