"""A modem's diagnostic log as GSMTAP version 2: each RRC message as sent, and each NAS message in plaintext."""

import struct

from tcdissect.synth import wire
from tcdissect.synth.forms import rrc
from tcdissect.synth.forms.air import AirView
from tcdissect.synth.view import EARFCN, NasPdu, Subscriber

_PORT = 4729
_HOST = bytes([127, 0, 0, 1])
_RRC, _NAS = 0x0D, 0x12
_UPLINK = 0x4000
_NB_IOT_SUBTYPES = 14


class GsmtapView(AirView):
    def __init__(self, capture: wire.Pcap, subscriber: Subscriber) -> None:
        super().__init__(capture.clock, subscriber, rrc.messages(subscriber.nb_iot))
        self._lan = wire.Lan(capture)

    def _write(self, uplink: bool, kind: int, subtype: int, payload: bytes) -> None:
        header = struct.pack(">BBBBHbbIB3x", 2, 4, kind, 0, _UPLINK * uplink | EARFCN, 0, 0, 0, subtype)
        self._lan.send(_HOST, _HOST, wire.UDP, wire.udp(_PORT, _PORT, header + payload))

    def _write_rrc(self, uplink: bool, dedicated: bool, message: bytes) -> None:
        self._write(uplink, _RRC, _NB_IOT_SUBTYPES * self.subscriber.nb_iot + 2 * uplink + dedicated, message)

    def _common(self, uplink: bool, message: bytes) -> None:
        self._write_rrc(uplink, False, message)

    def _dedicated(self, uplink: bool, message: bytes, transfer: bool = False) -> None:
        self._write_rrc(uplink, True, message)

    def _note_nas(self, uplink: bool, pdu: NasPdu) -> None:
        if pdu.plain:
            self._write(uplink, _NAS, 0, pdu.plain)
