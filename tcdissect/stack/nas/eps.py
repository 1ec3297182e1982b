"""EPS NAS as its security needs it (TS 24.301 4.4, TS 33.401)."""

from collections.abc import Iterable, Iterator

from tcdissect.security import kdf
from tcdissect.stack.keyring import Keys
from tcdissect.stack.nas import messages as m
from tcdissect.stack.nas.header import PARTLY_CIPHERED, Protected
from tcdissect.stack.nas.system import Challenge, MobileIdentity, NasSystem, RootKey


class Eps(NasSystem):
    name, bearer, start = "eps", 0, "attach"
    specification, keys_clause = "24.301", "33.401 6.2"
    root_name, ciphering_name, integrity_name = "KASME", "EEA", "EIA"

    goes_up, is_plausible = staticmethod(m.goes_up), staticmethod(m.is_plausible)

    def is_mobility_management(self, message: bytes) -> bool:
        return m.emm_type(message) is not None

    def identity(self, message: bytes) -> MobileIdentity | None:
        if not (element := m.identity_element(message)):
            return None
        anew = m.emm_type(message) == m.ATTACH_REQUEST
        if guti := m.guti_parts(element):
            return MobileIdentity(m.s_tmsi(*guti[1:]), guti[:1], anew)
        if digits := m.imsi_digits(element):
            plmns = tuple(m.plmn_octets(digits[:3], digits[3:end]) for end in (5, 6) if len(digits) > 5)
            return MobileIdentity(f"imsi-{digits}", plmns, anew)
        return None

    def challenge(self, message: bytes) -> Challenge | None:
        if m.emm_type(message) != m.AUTHENTICATION_REQUEST or len(message) < 36:
            return None
        return Challenge(message[3:19], message[20:36])

    def selected_algorithms(self, message: bytes) -> tuple[int, int] | None:
        if m.emm_type(message) != m.SECURITY_MODE_COMMAND or len(message) < 4:
            return None
        return message[2] >> 4 & 7, message[2] & 7

    def containers(self, message: Protected) -> list[tuple[int, int]]:
        body = message.body
        if message.header != PARTLY_CIPHERED or m.emm_type(body) != m.CONTROL_PLANE_SERVICE_REQUEST:
            return []
        return [(start, end) for tag, start, end in m.elements(body, 3) if tag in (m.ESM_CONTAINER, m.NAS_CONTAINER)]

    def given_key(self, given: Keys) -> bytes | None:
        return given.kasme

    def root_keys(
        self, ck: bytes, ik: bytes, challenge: Challenge, plmn: bytes, supis: Iterable[str]
    ) -> Iterator[RootKey]:
        yield RootKey(kdf.kasme(ck, ik, plmn, challenge.autn[:6]))

    def base_station_key(self, root: bytes, uplink_count: int) -> bytes:
        return kdf.kenb(root, uplink_count)
