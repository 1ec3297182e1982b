"""The ordinary EPS procedures between one UE and the network. Both ends always do their part right."""

from random import Random
from typing import Literal

from tcdissect.security import algorithms, kdf, usim
from tcdissect.synth import nas
from tcdissect.synth.rlc import AsSecurity
from tcdissect.synth.view import EARFCN, PLMN, STEP, Bearer, Handover, NasPdu, View

Planes = Literal["user", "control", "both"]
"""Where the UE's data may travel: on DRBs, in NAS messages (CIoT), or either."""


class Link:
    def __init__(self, view: View, random: Random, ciphering: int, planes: Planes) -> None:
        self.view = view
        self.clock = view.clock
        self.connected = False
        self.bearers: dict[int, Bearer] = {}
        self.filters: dict[int, nas.PortFilter] = {}
        """The uplink filter of each EPS bearer that has one."""
        self._planes = planes
        self._rand = random.randbytes(16)
        self._autn = usim.xor_challenge(usim.TEST_K, self._rand, (32).to_bytes(6), b"\x80\x00")
        vector = usim.xor(usim.TEST_K, self._rand, self._autn)
        assert vector
        self._res = vector.res[:8]
        kasme = kdf.kasme(vector.ck, vector.ik, PLMN, vector.sqn_xor_ak)
        self.security = nas.NasSecurity(kasme, ciphering, ciphering or algorithms.AES)
        self._kenb = self._next_hop = b""
        self._kenb_count = 0
        self._chaining_count = 0
        self._pci = 1
        self._sms_reference = 0

    def send(self, uplink: bool, message: bytes, header: int = nas.CIPHERED) -> None:
        self.view.nas(uplink, self.security.protect(uplink, message, header))

    def begin_attach(self) -> None:
        """The attach as far as NAS security, where TS 36.508 4.5.2A activates test mode."""
        request = nas.attach_request(self.view.subscriber, ciot=self._planes != "user")
        self.view.connect(NasPdu(request, request), registered=False)
        self.connected = True
        challenge, response = nas.authentication_request(self._rand, self._autn), nas.authentication_response(self._res)
        self.view.nas(False, NasPdu(challenge, challenge))
        self.view.nas(True, NasPdu(response, response))
        self.send(False, nas.security_mode_command(self.security.ciphering, self.security.integrity), nas.NEW_CONTEXT)
        self.send(True, nas.SECURITY_MODE_COMPLETE, nas.NEW_CONTEXT_CIPHERED)

    def finish_attach(self) -> None:
        accept = nas.attach_accept(self.view.subscriber, self._planes != "user", self._planes == "control")
        if self._planes == "control":
            self.send(False, accept)
        else:
            self.bearers[nas.DEFAULT_EBI] = Bearer(nas.DEFAULT_EBI)
            self._open_context(self.security.protect(False, accept))
        self.send(True, nas.ATTACH_COMPLETE)

    def add_bearer(self, bearer: Bearer, port_filter: nas.PortFilter) -> None:
        request, accept = nas.dedicated_bearer(bearer, port_filter)
        self.view.add_bearer(bearer, self.security.protect(False, request))
        self.send(True, accept)
        self.bearers[bearer.ebi] = bearer
        self.filters[bearer.ebi] = port_filter

    def set_filter(self, ebi: int, port_filter: nas.PortFilter) -> None:
        request, accept = nas.modify_bearer(ebi, port_filter)
        self.send(False, request)
        self.send(True, accept)
        self.filters[ebi] = port_filter

    def release(self) -> None:
        self.view.release()
        self.connected = False

    def request_service(self) -> None:
        self.view.connect(self.security.service_request(), registered=True)
        self._kenb_count = self.security.latest_count[True]
        self._open_context(None)
        self.connected = True

    def switch_off(self) -> None:
        self.send(True, nas.switch_off(self.view.subscriber))
        self.release()

    def hand_over(self, through_mme: bool) -> None:
        """An X2 handover derives the new key from KeNB, an S1 handover from the next NH (TS 33.401 7.2.8.4)."""
        self._pci += 1
        self._next_hop = kdf.next_hop(self.security.kasme, self._next_hop)
        self._chaining_count += 1
        self._kenb = kdf.kenb_star(self._next_hop if through_mme else self._kenb, self._pci, EARFCN)
        self.view.hand_over(
            Handover(self._pci, self._chaining_count, self._radio_security(), self._next_hop, through_mme)
        )

    def reestablish(self) -> None:
        self._kenb = kdf.kenb_star(self._kenb, self._pci, EARFCN)
        self.view.reestablish(self._radio_security())

    def send_sdu(self, uplink: bool, ebi: int, data: bytes) -> None:
        if not self.connected:
            self.request_service()
        self.view.sdu(uplink, self.bearers[ebi], data)

    def send_esm_data(self, uplink: bool, ebi: int, data: bytes) -> None:
        if self.connected:
            self.send(uplink, nas.esm_data(ebi, data))
            return
        self.view.connect(self.security.control_plane_service_request(nas.esm_data(ebi, data)), registered=True)
        self.connected = True
        self.send(False, nas.SERVICE_ACCEPT)

    def send_sms(self, uplink: bool, data: bytes) -> None:
        self._sms_reference = (self._sms_reference + 1) % 256
        for direction, message in nas.short_message(uplink, self._sms_reference, data):
            self.send(direction, message)

    def send_srb_sdu(self, data: bytes) -> None:
        self.view.srb_sdu(data)
        self.clock.wait(STEP)

    def _open_context(self, pdu: NasPdu | None) -> None:
        self._kenb = kdf.kenb(self.security.kasme, self._kenb_count)
        self._next_hop, self._chaining_count = kdf.next_hop(self.security.kasme, self._kenb), 1
        self.view.open_context(self._radio_security(), list(self.bearers.values()), pdu)

    def _radio_security(self) -> AsSecurity:
        return AsSecurity(self._kenb, self.security.ciphering, self.security.integrity)
