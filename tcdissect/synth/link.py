"""The ordinary EPS procedures between one UE and the network. Both ends always do their part right."""

from random import Random
from typing import Literal, NamedTuple

from tcdissect.security import algorithms, kdf, usim
from tcdissect.synth import nas
from tcdissect.synth.pdcp import AsSecurity
from tcdissect.synth.view import EARFCN, PLMN, SSB_ARFCN, STEP, Bearer, Handover, NasPdu, Sdu, Secondary, View

Planes = Literal["user", "control", "both"]
"""Where the UE's data may travel: on DRBs, in NAS messages (CIoT), or either."""

_NO_SDAP = (False, False)
_FIRST_SECONDARY_PCI = 500


class Opening(NamedTuple):
    """The NAS messages of an attach or a registration, as far as NAS security."""

    request: bytes
    challenge: bytes
    response: bytes
    security_mode_command: bytes
    security_mode_complete: bytes


class Link:
    """`link_5gs` has what is otherwise in 5GS."""

    def __init__(self, view: View, random: Random, ciphering: int, planes: Planes) -> None:
        self.view = view
        self.clock = view.clock
        self.connected = False
        self.bearers: dict[int, Bearer] = {}
        self.filters: dict[int, nas.PortFilter] = {}
        """The uplink filter of each EPS bearer or QoS flow that has one."""
        self._planes = planes
        self._rand = random.randbytes(16)
        self._autn = usim.xor_challenge(usim.TEST_K, self._rand, (32).to_bytes(6), b"\x80\x00")
        vector = usim.xor(usim.TEST_K, self._rand, self._autn)
        assert vector
        self._vector = vector
        self._five_g = view.subscriber.five_g
        self.security = nas.NasSecurity(self._root_key(vector), ciphering, ciphering or algorithms.AES, self._five_g)
        self._secondary_counter = 0
        self._kenb = self._next_hop = b""
        self._kenb_count = 0
        self._chaining_count = 0
        self._pci = 1
        self._sms_reference = 0

    def _root_key(self, vector: usim.Vector) -> bytes:
        return kdf.kasme(vector.ck, vector.ik, PLMN, vector.sqn_xor_ak)

    def _opening(self) -> Opening:
        return Opening(
            nas.attach_request(self.view.subscriber, ciot=self._planes != "user"),
            nas.authentication_request(self._rand, self._autn),
            nas.authentication_response(self._vector.res[:8]),
            nas.security_mode_command(self.security.ciphering, self.security.integrity),
            nas.SECURITY_MODE_COMPLETE,
        )

    def send(self, uplink: bool, message: bytes, header: int = nas.CIPHERED) -> None:
        self.view.nas(uplink, self.security.protect(uplink, message, header))

    def begin_attach(self) -> None:
        """The attach as far as NAS security, where TS 36.508 4.5.2A activates test mode."""
        request, challenge, response, command, complete = self._opening()
        self.view.connect(NasPdu(request, request), registered=False)
        self.connected = True
        self.view.nas(False, NasPdu(challenge, challenge))
        self.view.nas(True, NasPdu(response, response))
        self.send(False, command, nas.NEW_CONTEXT)
        self.send(True, complete, nas.NEW_CONTEXT_CIPHERED)

    def finish_attach(self, bearer: Bearer) -> None:
        accept = nas.attach_accept(self.view.subscriber, self._planes != "user", self._planes == "control")
        if self._planes == "control":
            self.send(False, accept)
        else:
            self.bearers[bearer.ebi] = bearer._replace(sdap_headers=_NO_SDAP)
            self._open_context(self.security.protect(False, accept))
        self.send(True, nas.ATTACH_COMPLETE)

    def add_bearer(self, bearer: Bearer, port_filter: nas.PortFilter) -> None:
        bearer = bearer._replace(sdap_headers=_NO_SDAP)
        self._add_bearer(bearer, port_filter, *nas.dedicated_bearer(bearer, port_filter))

    def _add_bearer(self, bearer: Bearer, port_filter: nas.PortFilter, request: bytes, accept: bytes) -> None:
        self.view.add_bearer(bearer, self.security.protect(False, request))
        self.send(True, accept)
        self.bearers[bearer.ebi] = bearer
        self.filters[bearer.ebi] = port_filter

    def set_filter(self, ebi: int, port_filter: nas.PortFilter) -> None:
        request, accept = self._filter_change(ebi, port_filter)
        self.send(False, request)
        self.send(True, accept)
        self.filters[ebi] = port_filter

    def _filter_change(self, ebi: int, port_filter: nas.PortFilter) -> tuple[bytes, bytes]:
        return nas.modify_bearer(ebi, port_filter)

    def release(self) -> None:
        self.view.release()
        self.connected = False

    def request_service(self) -> None:
        accept = self._ask_for_service()
        self._kenb_count = self.security.latest_count[True]
        self._open_context(self.security.protect(False, accept) if accept else None)
        self.connected = True

    def _ask_for_service(self) -> bytes | None:
        """Returns the message that accepts it, where there is one."""
        self.view.connect(self.security.service_request(), registered=True)
        return None

    def switch_off(self) -> None:
        self.send(True, self._farewell())
        self.release()

    def _farewell(self) -> bytes:
        return nas.switch_off(self.view.subscriber)

    def hand_over(self, through_core: bool) -> None:
        """Over X2 or Xn the new key comes from the old one, through the core from the next NH (TS 33.401 7.2.8.4)."""
        self._pci += 1
        self._next_hop = kdf.next_hop(self.security.root, self._next_hop, self._five_g)
        self._chaining_count += 1
        self._kenb = self._key_for_cell(self._next_hop if through_core else self._kenb)
        self.view.hand_over(
            Handover(self._pci, self._chaining_count, self._radio_security(), self._next_hop, through_core)
        )

    def reestablish(self) -> None:
        self._kenb = self._key_for_cell(self._kenb)
        self.view.reestablish(self._radio_security())

    def _key_for_cell(self, key: bytes) -> bytes:
        return kdf.kgnb_star(key, self._pci, SSB_ARFCN) if self._five_g else kdf.kenb_star(key, self._pci, EARFCN)

    def use_secondary(self, bearer: Bearer) -> None:
        """EN-DC: the bearer moves to a new secondary node, with a new S-KgNB (TS 33.401 E.2.4)."""
        counter, self._secondary_counter = self._secondary_counter, self._secondary_counter + 1
        security = self._radio_security()._replace(root=kdf.s_kgnb(self._kenb, counter), nr=True)
        bearer = self.bearers[bearer.ebi] = bearer._replace(nr=True, sdap_headers=_NO_SDAP)
        self.view.use_secondary(Secondary(_FIRST_SECONDARY_PCI + counter, counter, security), bearer)

    def send_sdu(self, uplink: bool, ebi: int, sdu: Sdu) -> None:
        if not self.connected:
            self.request_service()
        self.view.sdu(uplink, self.bearers[ebi], sdu)

    def send_esm_data(self, uplink: bool, ebi: int, data: bytes) -> None:
        if self.connected:
            self.send(uplink, nas.esm_data(ebi, data))
            return
        request = self.security.with_container(nas.CONTROL_PLANE_SERVICE_REQUEST, nas.esm_data(ebi, data))
        self.view.connect(request, registered=True)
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
        self._kenb = (kdf.kgnb if self._five_g else kdf.kenb)(self.security.root, self._kenb_count)
        self._next_hop, self._chaining_count = kdf.next_hop(self.security.root, self._kenb, self._five_g), 1
        self.view.open_context(self._radio_security(), list(self.bearers.values()), pdu)

    def _radio_security(self) -> AsSecurity:
        return AsSecurity(self._kenb, self.security.ciphering, self.security.integrity, self._five_g)
