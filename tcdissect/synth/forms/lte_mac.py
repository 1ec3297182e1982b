"""LTE MAC PDUs as the UE logs them: its own channels, and the broadcast and sidelink channels that it hears."""

from collections import defaultdict
from random import Random

from tcdissect.synth import wire
from tcdissect.synth.cell_group import LteCellGroup, RntiType
from tcdissect.synth.clock import MS
from tcdissect.synth.forms import rrc
from tcdissect.synth.forms.mac import MacView, first_rnti
from tcdissect.synth.pdcp import AsSecurity
from tcdissect.synth.radio import Radio
from tcdissect.synth.rlc import LteRlcSender
from tcdissect.synth.view import STEP, Mtch, Subscriber

_MCCH = 0
_SC_CHANNEL = 25
_STCH = 1
_SC_RNTI, _M_RNTI, _SI_RNTI = 0xFFFB, 0xFFFD, 0xFFFF
_RADIO_FRAME = 10 * MS
_OWN_LAYER_2_ID, _PEER_LAYER_2_ID = 0x00A001, 0x00B002
_PROSE_GROUP = b"\x00\x01"
"""The high 16 bits of a ProSe group's identity. The low 8 travel on the PSCCH, which MAC does not log."""


class LteMacView(MacView):
    def __init__(self, capture: wire.Pcap, random: Random, subscriber: Subscriber) -> None:
        master = LteCellGroup(capture, random, first_rnti(subscriber), subscriber.number, subscriber.nb_iot)
        super().__init__(capture.clock, subscriber, rrc.messages(subscriber.nb_iot), Radio(master, random))
        self._unacknowledged_mode: dict[object, LteRlcSender] = defaultdict(lambda: LteRlcSender("um", 5))
        self._sidelink_numbers: dict[object, int] = defaultdict(int)

    def _accept_reestablishment(self, security: AsSecurity) -> None:
        self._common(False, self._rrc.reestablishment())
        self.clock.wait(STEP)

    def srb_sdu(self, data: bytes) -> None:
        self._master.send(True, self._transfer_srb, data)

    def _whole(self, channel: object, lcid: int, sdu: bytes) -> bytes:
        """A MAC PDU with one SDU of a channel that has RLC UM and 5-bit numbers."""
        sender = self._unacknowledged_mode[channel, lcid]
        sender.add(sdu)
        return self._master.multiplex([(lcid, pdu) for pdu in sender.pdus(len(sdu))], padding=4)

    def _broadcast(self, kind: RntiType, rnti: int, lcid: int, sdu: bytes, period: int = _RADIO_FRAME) -> None:
        """Sends in the next subframe 1 that starts a period."""
        self.clock.after(
            (MS - self.clock.now) % period, self._master.log, False, self._whole(rnti, lcid, sdu), kind, rnti
        )

    def announce_mtchs(self, channels: list[Mtch]) -> None:
        self._master.log(False, rrc.sib13(channels[0].area), RntiType.SI, _SI_RNTI)
        self._broadcast(RntiType.M, _M_RNTI, _MCCH, rrc.area_configuration(channels), 32 * _RADIO_FRAME)
        self.clock.wait(33 * _RADIO_FRAME)

    def mtch(self, channel: Mtch, packet: bytes) -> None:
        self._broadcast(RntiType.M, _M_RNTI, channel.lcid, packet)

    def announce_sc_mtchs(self, g_rntis: list[int]) -> None:
        self._master.log(False, rrc.sib20(), RntiType.SI, _SI_RNTI)
        self._broadcast(RntiType.SC, _SC_RNTI, _SC_CHANNEL, rrc.scptm_configuration(g_rntis), 32 * _RADIO_FRAME)
        self.clock.wait(33 * _RADIO_FRAME)

    def sc_mtch(self, g_rnti: int, packet: bytes) -> None:
        self._broadcast(RntiType.G, g_rnti, _SC_CHANNEL, packet)

    def sidelink(self, uplink: bool, destination: int, v2x: bool, packet: bytes) -> None:
        """An SL-SCH PDU (TS 36.321 6.1.6) around an unciphered PDCP PDU for an SLRB (TS 36.323 6.2.10)."""
        source = (_OWN_LAYER_2_ID if uplink else _PEER_LAYER_2_ID).to_bytes(3)
        header = b"\x30" + source + destination.to_bytes(3) if v2x else b"\x10" + source + _PROSE_GROUP
        pdcp = bytes(3) + (self._sidelink_numbers[header] % 2**16).to_bytes(2) + packet
        self._sidelink_numbers[header] += 1
        self._master.log(uplink, header + self._whole(header, _STCH, pdcp), RntiType.SL)
