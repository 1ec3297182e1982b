"""MAC PDUs as the UE logs them: its own channels, and the broadcast and sidelink channels that it hears."""

from collections import defaultdict
from random import Random

from tcdissect.synth import wire
from tcdissect.synth.clock import MS
from tcdissect.synth.forms import rrc
from tcdissect.synth.forms.air import RECONFIGURATION, AirView
from tcdissect.synth.radio import CCCH, SRB1, SRB1BIS, SRB2, Radio, RntiType, multiplex
from tcdissect.synth.rlc import AsSecurity, RlcSender
from tcdissect.synth.view import STEP, Bearer, Handover, Mtch, Subscriber

_CONTENTION_RESOLUTION = 28
_MCCH = 0
_SC_CHANNEL = 25
_STCH = 1
_RA_RNTI, _SC_RNTI, _M_RNTI, _SI_RNTI = 2, 0xFFFB, 0xFFFD, 0xFFFF
_RADIO_FRAME = 10 * MS
_OWN_LAYER_2_ID, _PEER_LAYER_2_ID = 0x00A001, 0x00B002
_PROSE_GROUP = b"\x00\x01"
"""The high 16 bits of a ProSe group's identity. The low 8 travel on the PSCCH, which MAC does not log."""


class MacView(AirView):
    def __init__(self, capture: wire.Pcap, random: Random, subscriber: Subscriber) -> None:
        super().__init__(capture.clock, subscriber)
        self._radio = Radio(capture, random, 0x100 + 16 * subscriber.number, subscriber.number, subscriber.nb_iot)
        self._srb = self._transfer_srb = SRB1BIS if subscriber.nb_iot else SRB1
        self._request = b""
        self._bearers: list[Bearer] = []
        self._held: list[tuple[bool, int, bytes]] | None = None
        """User data that waits while the DRBs are suspended."""
        self._unacknowledged_mode: dict[object, RlcSender] = defaultdict(lambda: RlcSender("um5"))
        self._sidelink_numbers: dict[object, int] = defaultdict(int)

    # Signalling

    def _random_access(self) -> None:
        """The response that gives the UE its C-RNTI (TS 36.321 6.1.5)."""
        self._radio.log(False, b"\x41\x00\x00\x3e\x0c" + self._radio.rnti.to_bytes(2), RntiType.RA, _RA_RNTI)
        self.clock.wait(6 * MS)

    def _common(self, uplink: bool, message: bytes) -> None:
        if uplink:
            self._request = message
            self._random_access()
            self._radio.log(True, multiplex([(CCCH, message)]))
        else:
            self._radio.log(False, multiplex([(_CONTENTION_RESOLUTION, self._request[:6]), (CCCH, message)]))
            self._radio.add_srb(self._srb)

    def _dedicated(self, uplink: bool, message: bytes, transfer: bool = False) -> None:
        self._radio.send(uplink, self._transfer_srb if transfer else self._srb, message)

    def _secure(self, security: AsSecurity) -> None:
        self._radio.secure(security)

    def _configure(self, bearers: list[Bearer]) -> None:
        if self._transfer_srb != SRB2:
            self._radio.add_srb(SRB2)
            self._transfer_srb = SRB2
        for bearer in bearers:
            self._radio.add_drb(bearer.drb, bearer.rlc)
        self._bearers += bearers

    def hand_over(self, handover: Handover) -> None:
        self.clock.wait(8 * MS)
        self._dedicated(False, rrc.handover_command(handover, self._radio.rnti + 1))
        self.clock.wait(2 * MS)
        self._suspend(handover.security)
        self._random_access()
        self._resume()

    def reestablish(self, security: AsSecurity) -> None:
        self.clock.wait(STEP)
        request = rrc.reestablishment_request(self._radio.rnti, 1, self._radio.security)
        self._suspend(security)
        self._common(True, request)
        self.clock.wait(STEP)
        self._common(False, rrc.reestablishment())
        self.clock.wait(STEP)
        self._exchange(True, rrc.complete("rrcConnectionReestablishment"))
        self._exchange(False, rrc.resume_bearers(self._bearers))
        self._resume()

    def _suspend(self, security: AsSecurity) -> None:
        self._held = self._radio.reestablish(self._radio.rnti + 1, security)
        self.clock.wait(3 * STEP)

    def _resume(self) -> None:
        self._exchange(True, rrc.complete(RECONFIGURATION))
        held, self._held = self._held or [], None
        for uplink, lcid, sdu in held:
            self._radio.send(uplink, lcid, sdu)
        self.clock.wait(STEP)

    def release(self) -> None:
        super().release()
        self._radio.release()
        self._radio.rnti += 1
        self._transfer_srb = self._srb
        self._bearers = []

    # Data

    def sdu(self, uplink: bool, bearer: Bearer, data: bytes) -> None:
        if self._held is None:
            self._radio.send(uplink, bearer.drb + 2, data)
        else:
            self._held.append((uplink, bearer.drb + 2, data))

    def srb_sdu(self, data: bytes) -> None:
        self._radio.send(True, self._transfer_srb, data, past_pdcp=True)

    def _whole(self, channel: object, lcid: int, sdu: bytes) -> bytes:
        """A MAC PDU with one SDU of a channel that has RLC UM and 5-bit numbers."""
        sender = self._unacknowledged_mode[channel, lcid]
        sender.add(sdu)
        return multiplex([(lcid, sender.pdu(len(sdu)))], padding=4)

    def _broadcast(self, kind: RntiType, rnti: int, lcid: int, sdu: bytes, period: int = _RADIO_FRAME) -> None:
        """Sends in the next subframe 1 that starts a period."""
        self.clock.after(
            (MS - self.clock.now) % period, self._radio.log, False, self._whole(rnti, lcid, sdu), kind, rnti
        )

    def announce_mtchs(self, channels: list[Mtch]) -> None:
        self._radio.log(False, rrc.sib13(channels[0].area), RntiType.SI, _SI_RNTI)
        self._broadcast(RntiType.M, _M_RNTI, _MCCH, rrc.area_configuration(channels), 32 * _RADIO_FRAME)
        self.clock.wait(33 * _RADIO_FRAME)

    def mtch(self, channel: Mtch, packet: bytes) -> None:
        self._broadcast(RntiType.M, _M_RNTI, channel.lcid, packet)

    def announce_sc_mtchs(self, g_rntis: list[int]) -> None:
        self._radio.log(False, rrc.sib20(), RntiType.SI, _SI_RNTI)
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
        self._radio.log(uplink, header + self._whole(header, _STCH, pdcp), RntiType.SL)
