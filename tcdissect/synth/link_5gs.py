"""Where the ordinary procedures of 5GS differ from those of EPS (TS 24.501, TS 33.501)."""

import hmac

from tcdissect.security import kdf, usim
from tcdissect.synth import nas, nas_5gs
from tcdissect.synth.link import Link, Opening
from tcdissect.synth.view import Bearer

_NETWORK = kdf.serving_network_name("001", "01")


class FiveGsLink(Link):
    def _root_key(self, vector: usim.Vector) -> bytes:
        kausf = kdf.kausf(vector.ck, vector.ik, _NETWORK, vector.sqn_xor_ak)
        return kdf.kamf(kdf.kseaf(kausf, _NETWORK), self.view.subscriber.imsi, nas_5gs.ABBA)

    def _opening(self) -> Opening:
        request = nas_5gs.registration_request(self.view.subscriber)
        return Opening(
            request,
            nas_5gs.authentication_request(self._rand, self._autn),
            nas_5gs.authentication_response(self._res_star()),
            nas_5gs.security_mode_command(self.security.ciphering, self.security.integrity),
            nas_5gs.security_mode_complete(request),
        )

    def _res_star(self) -> bytes:
        """TS 33.501 A.4."""
        vector = self._vector
        text = b"".join(part + len(part).to_bytes(2) for part in (_NETWORK.encode(), self._rand, vector.res))
        return hmac.digest(vector.ck + vector.ik, b"\x6b" + text, "sha256")[16:]

    def finish_attach(self, bearer: Bearer) -> None:
        self._open_context(self.security.protect(False, nas_5gs.registration_accept(self.view.subscriber)))
        self.send(True, nas_5gs.REGISTRATION_COMPLETE)
        self._establish_session(bearer._replace(nr=True))

    def _establish_session(self, bearer: Bearer) -> None:
        request, accept = nas_5gs.establish_session(self.view.subscriber, bearer)
        self.send(True, request)
        self.view.add_bearer(bearer, self.security.protect(False, accept))
        self.bearers[bearer.ebi] = bearer

    def add_bearer(self, bearer: Bearer, port_filter: nas.PortFilter) -> None:
        """A further QoS flow with a DRB of its own, or a further PDU session, whose rule matches all."""
        if bearer.is_default:
            self._establish_session(bearer._replace(nr=True))
        else:
            self._add_bearer(bearer._replace(nr=True), port_filter, *nas_5gs.modify_session(bearer, port_filter, True))

    def _filter_change(self, ebi: int, port_filter: nas.PortFilter) -> tuple[bytes, bytes]:
        return nas_5gs.modify_session(self.bearers[ebi], port_filter, new_flow=False)

    def _ask_for_service(self) -> bytes | None:
        clear, whole = nas_5gs.service_request(self.view.subscriber, self.bearers[nas.DEFAULT_EBI].session)
        self.view.connect(self.security.with_container(clear, whole)._replace(plain=whole), registered=True)
        return nas_5gs.SERVICE_ACCEPT

    def _farewell(self) -> bytes:
        return nas_5gs.switch_off(self.view.subscriber)
