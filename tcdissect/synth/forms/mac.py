"""MAC PDUs as the UE logs them: what LTE and NR have in common."""

from tcdissect.synth.cell_group import SRB1, SRB1BIS, SRB2
from tcdissect.synth.clock import MS, Clock
from tcdissect.synth.forms.air import AirView
from tcdissect.synth.forms.messages import RrcMessages
from tcdissect.synth.pdcp import AsSecurity
from tcdissect.synth.radio import Radio
from tcdissect.synth.view import STEP, Bearer, Handover, Sdu, Subscriber


def first_rnti(subscriber: Subscriber) -> int:
    return 0x100 + 16 * subscriber.number


class MacView(AirView):
    def __init__(self, clock: Clock, subscriber: Subscriber, messages: RrcMessages, radio: Radio) -> None:
        super().__init__(clock, subscriber, messages)
        self._radio = radio
        self._master = radio.master
        self._srb = self._transfer_srb = SRB1BIS if subscriber.nb_iot else SRB1
        self._request = b""

    def _common(self, uplink: bool, message: bytes) -> None:
        if uplink:
            self._request = message
            self._master.request(message)
        else:
            self._master.resolve_contention(self._request, message)
            self._radio.add_srb(self._srb)

    def _dedicated(self, uplink: bool, message: bytes, transfer: bool = False) -> None:
        self._radio.send_message(uplink, self._transfer_srb if transfer else self._srb, message)

    def _secure(self, security: AsSecurity) -> None:
        self._radio.secure(security)

    def _configure(self, bearers: list[Bearer]) -> None:
        if self._transfer_srb != SRB2:
            self._radio.add_srb(SRB2)
            self._transfer_srb = SRB2
        for bearer in bearers:
            self._radio.add_drb(bearer)

    def hand_over(self, handover: Handover) -> None:
        self._interrupt(self._rrc.handover_command(handover, self._master.rnti + 1, self._radio.bearers))
        self._suspend(handover.security)
        self._master.random_access()
        self._resume()

    def _interrupt(self, command: bytes) -> None:
        """The downlink data that is under way arrives first. Its echoes do not."""
        self.clock.wait(8 * MS)
        self._dedicated(False, command)
        self.clock.wait(2 * MS)

    def reestablish(self, security: AsSecurity) -> None:
        self.clock.wait(STEP)
        request = self._rrc.reestablishment_request(self._master.rnti, 1, self._radio.security)
        self._suspend(security)
        self._common(True, request)
        self.clock.wait(STEP)
        self._accept_reestablishment(security)
        self._exchange(True, self._rrc.reestablishment_complete())
        self._exchange(False, self._rrc.resume_bearers(self._radio.bearers))
        self._resume()

    def _accept_reestablishment(self, security: AsSecurity) -> None:
        raise NotImplementedError

    def _suspend(self, security: AsSecurity) -> None:
        self._master.rnti += 1
        self._radio.restart_srbs(security)
        self._radio.suspend_drbs(security)
        self.clock.wait(3 * STEP)

    def _resume(self) -> None:
        self._exchange(True, self._rrc.reconfiguration_complete())
        self._radio.resume_drbs()
        self.clock.wait(STEP)

    def release(self) -> None:
        super().release()
        self._radio.release()
        self._master.rnti += 1
        self._transfer_srb = self._srb

    def sdu(self, uplink: bool, bearer: Bearer, sdu: Sdu) -> None:
        self._radio.send_data(uplink, bearer.drb, sdu.header + sdu.data)

    def lost_sdu(self, bearer: Bearer, data: bytes, arriving: int) -> None:
        self._radio.lose_data(bearer.drb, data, arriving)
