"""The test control entity of the synthetic UE: it obeys and answers (TS 36.509 5.3 to 5.10, 9.1)."""

import struct
from random import Random

from tcdissect import tc
from tcdissect.synth import loops, traffic
from tcdissect.synth.faults import Fault
from tcdissect.synth.link import Link
from tcdissect.synth.loops import Fields
from tcdissect.synth.nas import DEFAULT_EBI
from tcdissect.synth.uplink import Uplink
from tcdissect.synth.view import NasPdu
from tcdissect.tc import Type

_ANSWERS = {
    Type.ACTIVATE: Type.ACTIVATE_COMPLETE,
    Type.DEACTIVATE: Type.DEACTIVATE_COMPLETE,
    Type.CLOSE: Type.CLOSE_COMPLETE,
    Type.OPEN: Type.OPEN_COMPLETE,
    Type.MBMS_REQUEST: Type.MBMS_RESPONSE,
    Type.PROSE_REQUEST: Type.PROSE_RESPONSE,
    Type.SCPTM_REQUEST: Type.SCPTM_RESPONSE,
    Type.ANTENNA_REQUEST: Type.ANTENNA_RESPONSE,
    Type.SET_UL_REQUEST: Type.SET_UL_RESPONSE,
}
_FAULTY_ANSWERS = (Type.OPEN_COMPLETE, Type.ANTENNA_RESPONSE, Type.SET_UL_RESPONSE)
"""The first of these in a run is the answer that a fault strikes."""


def encode(kind: Type, fields: Fields) -> bytes:
    return tc.encode(tc.BY_TYPE[kind].name, **fields)


class Ue:
    def __init__(self, link: Link, fault: Fault | None) -> None:
        self.uplink = Uplink(link, fault)
        self._link = link
        self._fault = fault
        self._answer_fault = fault
        self._loop: loops.Loop | None = None

    def receive(self, ebi: int, data: bytes) -> None:
        """With no loop closed, data is discarded (5.3.2.3)."""
        if self._loop:
            self._loop.receive(ebi, data)

    def remap(self, flow: int, ebi: int, reflective: bool) -> None:
        """RRC, or else the RDI bit of a downlink header, moves a QoS flow to another DRB."""
        if self._fault is not (Fault.IGNORED_RDI if reflective else Fault.IGNORED_REMAPPING):
            self.uplink.map_flow(flow, ebi)

    def spare(self, uplinks: int) -> None:
        if self._loop:
            self._loop.spare(uplinks)

    def hear(self, channel: str, identity: object) -> None:
        if self._loop:
            self._loop.hear(channel, identity)

    def obey(self, request: Type, fields: Fields) -> None:
        """Acts on a TC message, and answers it."""
        report = self._act(request, fields)
        if request in _ANSWERS:
            self._answer(_ANSWERS[request], report)
        if request is Type.RESET_POSITIONING and self._fault is Fault.STRAY_ANSWER:
            self._answer(Type.ACTIVATE_COMPLETE, {})
        if request is Type.CLOSE and self._fault is Fault.OWN_TRAFFIC:
            self.uplink.send_packet(DEFAULT_EBI, traffic.udp_packet(Random(0), traffic.SERVER, 64))

    def obey_at(self, request: Type | None, fields: Fields) -> list[str]:
        """Acts on the AT command that stands for a TC message. Returns the lines of its response (5.7.1.4)."""
        counters = self._act(request, fields)
        lists = [
            f'1,1,{4 * len(counts)},"{struct.pack(f">{len(counts)}I", *counts).hex().upper()}"'
            for counts in counters.values()
        ]
        return ["+CUSPCREQ: " + ",".join(lists), "OK"] if lists else ["OK"]

    def measure_for_application(self) -> bytes:
        """The ANTENNA INFORMATION RESPONSE of the test application (9.1.2)."""
        date_and_time = struct.pack(">HBBBBH", 2026, 1, 1, 0, 0, 1000)
        power, phase = 0x8000 | 8525, round(100 * self._phase())
        return b"\x00" + date_and_time + struct.pack(">BBHHBH", 0, 0, power, phase, 1, power + 150)

    def _phase(self) -> float:
        return 360 if self._fault is Fault.PHASE_OUT_OF_RANGE else 123.45

    def _act(self, request: Type | None, fields: Fields) -> Fields:
        """Returns the fields of the answer."""
        match request:
            case Type.CLOSE:
                self._loop = loops.close(self.uplink, fields)
            case Type.OPEN if self._loop and self._fault is not Fault.LOOP_AFTER_OPEN:
                self._loop.closed = False
                self._loop = None
            case Type.MBMS_REQUEST | Type.PROSE_REQUEST | Type.SCPTM_REQUEST if self._loop:
                return self._loop.counters()
            case Type.ANTENNA_REQUEST:
                carrier = 0 if self._fault is Fault.WRONG_CARRIER else fields["carrier"]
                return {"carrier": carrier, "receivers": 2, "rsap_dbm": [-85.25, -86.75], "rsarp_deg": [self._phase()]}
        return {}

    def _answer(self, kind: Type, fields: Fields) -> None:
        link, message, fault = self._link, encode(kind, fields), None
        if kind in _FAULTY_ANSWERS:
            fault, self._answer_fault = self._answer_fault, None
        match fault:
            case Fault.NO_ANSWER:
                link.clock.wait(traffic.SILENCE)
            case Fault.DOUBLE_ANSWER:
                link.send(True, message)
                link.clock.wait(traffic.REST)
                link.send(True, message)
            case Fault.LONG_ANSWER:
                link.send(True, message + b"\x00")
            case Fault.UNPROTECTED_ANSWER:
                link.view.nas(True, NasPdu(message, message))
            case Fault.WRONG_MAC:
                link.view.nas(True, link.security.without_mac(link.security.protect(True, message)))
            case _:
                link.send(True, message)
