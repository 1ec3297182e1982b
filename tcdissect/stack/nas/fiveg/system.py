"""5GS NAS as its security needs it (TS 24.501 4.4, TS 33.501)."""

from collections.abc import Iterable, Iterator
from contextlib import suppress

from tcdissect.security import kdf
from tcdissect.stack.keyring import Keys
from tcdissect.stack.nas.fiveg import messages as m
from tcdissect.stack.nas.header import INTEGRITY_ONLY, Protected
from tcdissect.stack.nas.messages import plmn_digits
from tcdissect.stack.nas.system import Challenge, MobileIdentity, NasSystem, RootKey

_INITIAL = (m.REGISTRATION_REQUEST, m.SERVICE_REQUEST, m.CONTROL_PLANE_SERVICE_REQUEST, m.DEREGISTRATION_BY_UE)
_EAP_MESSAGE = 0x78


class FiveGs(NasSystem):
    name, bearer, start = "5gs", 1, "registration"
    specification, keys_clause = "24.501", "33.501 6.2"
    root_name, ciphering_name, integrity_name = "KAMF", "NEA", "NIA"

    goes_up, is_plausible = staticmethod(m.goes_up), staticmethod(m.is_plausible)

    def is_mobility_management(self, message: bytes) -> bool:
        return m.mm_type(message) is not None

    def identity(self, message: bytes) -> MobileIdentity | None:
        with suppress(ValueError):
            return m.identity(message)
        return None

    def challenge(self, message: bytes) -> Challenge | None:
        if m.mm_type(message) == m.AUTHENTICATION_REQUEST:
            with suppress(ValueError):
                elements = m.Elements(message)
                if (rand := elements.optional(m.RAND)) or elements.optional(_EAP_MESSAGE):
                    return Challenge(rand, elements.optional(m.AUTN), elements.mandatory[1])
        return None

    def selected_algorithms(self, message: bytes) -> tuple[int, int] | None:
        if m.mm_type(message) != m.SECURITY_MODE_COMMAND or len(message) < 5:
            return None
        return message[3] >> 4, message[3] & 0xF

    def containers(self, message: Protected) -> list[tuple[int, int]]:
        """The NAS message container, which repeats the message with all its elements (4.4.6)."""
        if message.header == INTEGRITY_ONLY and m.mm_type(message.body) in _INITIAL:
            with suppress(ValueError, KeyError):
                return [m.Elements(message.body).places[m.NAS_CONTAINER]]
        return []

    def given_key(self, given: Keys) -> bytes | None:
        return given.kamf

    def root_keys(
        self, ck: bytes, ik: bytes, challenge: Challenge, plmn: bytes, supis: Iterable[str]
    ) -> Iterator[RootKey]:
        network = kdf.serving_network_name(*plmn_digits(plmn))
        kausf = kdf.kausf(ck, ik, network, challenge.autn[:6])
        kseaf = kdf.kseaf(kausf, network)
        for supi in supis:
            yield RootKey(kdf.kamf(kseaf, supi, challenge.abba), (("KAUSF", kausf), ("KSEAF", kseaf)))

    def base_station_key(self, root: bytes, uplink_count: int) -> bytes:
        return kdf.kgnb(root, uplink_count)
