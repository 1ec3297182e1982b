"""One UE's radio bearers, multiplexed into MAC PDUs (TS 36.321) subframe by subframe and logged as srsRAN logs them."""

import struct
from collections import deque
from collections.abc import Sequence
from dataclasses import dataclass, field
from enum import IntEnum
from random import Random

from tcdissect.synth import wire
from tcdissect.synth.clock import MS
from tcdissect.synth.rlc import AsSecurity, Mode, PdcpSender, RlcSender

CCCH, SRB1, SRB2, SRB1BIS = range(4)
"""Logical channels. DRB n has channel n + 2, as TS 36.508 4.8.2.1.7 has it."""

_SHORT_BSR = 29
_PADDING = 31
_GRANTS = (277, 437, 749, 1191, 1383, 2196)
_STATUS_DELAY = 4 * MS


class RntiType(IntEnum):
    RA = 2
    C = 3
    SI = 4
    M = 6
    SL = 8
    SC = 9
    G = 10


def multiplex(parts: Sequence[tuple[int, bytes]], padding: int = 0) -> bytes:
    """A MAC PDU from (LCID, content) pairs (6.1.2). Control elements of fixed size come first and have no length."""
    if padding:
        parts = [*parts, (_PADDING, bytes(padding - 1))]
    header = bytearray()
    for lcid, content in parts[:-1]:
        header.append(0x20 | lcid)
        if lcid < 27:
            header += bytes([len(content)]) if len(content) < 128 else (0x8000 | len(content)).to_bytes(2)
    header.append(parts[-1][0])
    return bytes(header) + b"".join(content for _, content in parts)


@dataclass
class _Lane:
    """One direction of a logical channel."""

    rlc: RlcSender
    pdcp: PdcpSender | None
    unacknowledged: deque[bytes] = field(default_factory=deque)
    """The SDUs of an AM DRB that PDCP would send again after a handover."""
    acknowledged: int = 0
    status: tuple[bytes, int] | None = None
    """A report on this lane that waits to go the other way, and the number of SDUs that it covers."""


class Radio:
    def __init__(self, capture: wire.Pcap, random: Random, rnti: int, ue_tag: int = 0, nb_iot: bool = False) -> None:
        self.rnti = rnti
        self.security = AsSecurity()
        self._capture = capture
        self._clock = capture.clock
        self._random = random
        self._ue_tag = ue_tag
        self._nb_iot = nb_iot
        self._lanes: dict[bool, dict[int, _Lane]] = {False: {}, True: {}}
        self._scheduled = {False: False, True: False}

    def log(self, uplink: bool, pdu: bytes, kind: RntiType = RntiType.C, rnti: int | None = None) -> None:
        """Writes one MAC PDU behind Wireshark's `mac-lte` context."""
        frame, subframe = divmod(self._clock.now // MS % 10240, 10)
        tags = (2, self.rnti if rnti is None else rnti, 3, self._ue_tag, 4, frame << 4 | subframe)
        context = struct.pack(">7s3BBHBHBH5B", b"mac-lte", 1, not uplink, kind, *tags, 7, 1, 15, self._nb_iot, 1)
        self._capture.write(wire.udp(0xBEEF, 0xDEAD, context + pdu))

    def add_srb(self, lcid: int) -> None:
        for uplink, lanes in self._lanes.items():
            pdcp = None if lcid == SRB1BIS else PdcpSender(lcid, True, uplink, self.security)
            lanes[lcid] = _Lane(RlcSender("am"), pdcp)

    def add_drb(self, drb: int, mode: Mode) -> None:
        for uplink, lanes in self._lanes.items():
            lanes[drb + 2] = _Lane(RlcSender(mode), PdcpSender(drb, False, uplink, self.security))

    def release(self) -> None:
        self.security = AsSecurity()
        for lanes in self._lanes.values():
            lanes.clear()

    def secure(self, security: AsSecurity) -> None:
        self.security = security
        for lanes in self._lanes.values():
            for lane in lanes.values():
                if lane.pdcp:
                    lane.pdcp.secure(security)

    def reestablish(self, rnti: int, security: AsSecurity) -> list[tuple[bool, int, bytes]]:
        """Restarts RLC and PDCP under a new key (TS 36.323 5.2). Returns what AM DRBs must `send` again."""
        self.rnti = rnti
        self.secure(security)
        again = []
        for uplink, lanes in self._lanes.items():
            for lcid, lane in lanes.items():
                if lane.pdcp:
                    keeps_count = lane.rlc.mode == "am" and not lane.pdcp.signalling
                    lane.pdcp.count = lane.pdcp.count - len(lane.unacknowledged) if keeps_count else 0
                again += [(uplink, lcid, sdu) for sdu in lane.unacknowledged]
                lanes[lcid] = _Lane(RlcSender(lane.rlc.mode), lane.pdcp)
        return again

    def send(self, uplink: bool, lcid: int, sdu: bytes, past_pdcp: bool = False) -> None:
        """Queues an SDU. Up to some 8,000 octets are on the air within 8 ms."""
        lane = self._lanes[uplink][lcid]
        if lane.pdcp and not past_pdcp:
            if lane.rlc.mode == "am" and not lane.pdcp.signalling:
                lane.unacknowledged.append(sdu)
            sdu = lane.pdcp.pdu(sdu)
        lane.rlc.add(sdu)
        self._schedule(uplink)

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
                pdu = lane.rlc.pdu(room)
                parts.append((lcid, pdu))
                room -= len(pdu)
                if lane.rlc.polled:
                    self._clock.after(
                        _STATUS_DELAY, self._answer_poll, uplink, lane, lane.rlc.status(), lane.rlc.finished
                    )
        if not parts:
            return
        waiting = any(lane.rlc.backlog for lane in lanes.values())
        if uplink and not waiting:
            parts.insert(0, (_SHORT_BSR, b"\x00"))
        self.log(uplink, multiplex(parts, padding=0 if waiting else 3 + room % 8))
        if waiting:
            self._schedule(uplink)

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
                    lane.unacknowledged.popleft()
                lane.status, lane.acknowledged = None, sdus
        return reports
