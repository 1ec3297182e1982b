"""The frame of plain 5GMM and 5GSM messages: type, direction, identities, and where an element stands."""

from tcdissect.stack.nas import messages as m
from tcdissect.stack.nas.header import FIVE_GSM
from tcdissect.stack.nas.system import MobileIdentity

REGISTRATION_REQUEST, REGISTRATION_ACCEPT, REGISTRATION_REJECT = 0x41, 0x42, 0x44
DEREGISTRATION_BY_UE, DEREGISTRATION_BY_NETWORK = 0x45, 0x47
SERVICE_REQUEST, SERVICE_REJECT, SERVICE_ACCEPT, CONTROL_PLANE_SERVICE_REQUEST = 0x4C, 0x4D, 0x4E, 0x4F
CONFIGURATION_UPDATE, AUTHENTICATION_REQUEST, AUTHENTICATION_REJECT, IDENTITY_RESPONSE = 0x54, 0x56, 0x58, 0x5C
SECURITY_MODE_COMMAND, SECURITY_MODE_COMPLETE, UL_NAS_TRANSPORT, DL_NAS_TRANSPORT = 0x5D, 0x5E, 0x67, 0x68

ESTABLISHMENT_ACCEPT, MODIFICATION_COMMAND, MODIFICATION_COMPLETE, MODIFICATION_REJECTED = 0xC2, 0xCB, 0xCC, 0xCD
RELEASE_COMMAND, RELEASE_COMPLETE = 0xD3, 0xD4

NAS_CONTAINER, GUTI, RAND, AUTN = 0x71, 0x77, 0x21, 0x20

# Whether each type travels up, by tables 9.7.1 and 9.7.2. None goes both ways.
_MM_UPLINK: dict[int, bool | None] = (
    dict.fromkeys(bytes.fromhex("41 43 45 48 4c 4f 51 55 57 59 5c 5e 5f 66 67 69 6d"), True)
    | dict.fromkeys(bytes.fromhex("42 44 46 47 4d 4e 50 52 54 56 58 5a 5b 5d 65 68 6a 6b 6c"), False)
    | dict.fromkeys(bytes.fromhex("64"))
)
_SM_UPLINK: dict[int, bool | None] = (
    dict.fromkeys(bytes.fromhex("c1 c6 c9 cc cd d1 d4 d9 da"), True)
    | dict.fromkeys(bytes.fromhex("c2 c3 c5 c7 ca cb d2 d3 d8 db"), False)
    | dict.fromkeys(bytes.fromhex("d6"))
)
_CAUSE_AND_TIMER = {0x56: 1, 0x59: 1}
# For each type: the mandatory elements after it, and the optional ones that have a fixed size and no length octet.
# A mandatory element is the size of its length field, or 0 for one plain octet.
_LAYOUTS: dict[int, tuple[tuple[int, ...], dict[int, int]]] = {
    REGISTRATION_REQUEST: ((0, 2), {0x52: 6}),
    REGISTRATION_ACCEPT: ((1,), {}),
    REGISTRATION_REJECT: ((0,), {}),
    DEREGISTRATION_BY_UE: ((0, 2), {}),
    DEREGISTRATION_BY_NETWORK: ((0,), {0x58: 1}),
    SERVICE_REQUEST: ((0, 2), {}),
    SERVICE_REJECT: ((0,), {}),
    SERVICE_ACCEPT: ((), {}),
    CONTROL_PLANE_SERVICE_REQUEST: ((0,), {0x12: 1}),
    CONFIGURATION_UPDATE: ((), {0x46: 1, 0x47: 7}),
    AUTHENTICATION_REQUEST: ((0, 1), {RAND: 16}),
    IDENTITY_RESPONSE: ((2,), {}),
    SECURITY_MODE_COMPLETE: ((), {}),
    UL_NAS_TRANSPORT: ((0, 2), {0x12: 1, 0x59: 1}),
    DL_NAS_TRANSPORT: ((0, 2), {0x12: 1, 0x58: 1}),
    ESTABLISHMENT_ACCEPT: ((0, 2, 1), _CAUSE_AND_TIMER),
    MODIFICATION_COMMAND: ((), _CAUSE_AND_TIMER),
}
_SUCI, _GUTI, _S_TMSI = 1, 2, 4
_INITIAL_REGISTRATIONS = (1, 4, 5, 7)
"""Initial, emergency, SNPN onboarding, and initial for disaster roaming (9.11.3.7)."""


def mm_type(message: bytes) -> int | None:
    return message[2] if len(message) > 2 and message.startswith(b"\x7e\x00") else None


def sm_type(message: bytes) -> int | None:
    return message[3] if len(message) > 3 and message[0] == FIVE_GSM else None


def goes_up(message: bytes) -> bool | None:
    if m.is_tc(message):
        return m.goes_up(message)
    return _MM_UPLINK.get(mm_type(message) or 0, _SM_UPLINK.get(sm_type(message) or 0))


def is_plausible(message: bytes, uplink: bool | None) -> bool:
    if m.is_tc(message):
        return m.is_plausible(message, uplink)
    if None not in (uplink, implied := goes_up(message)) and implied != uplink:
        return False
    return mm_type(message) in _MM_UPLINK or (sm_type(message) in _SM_UPLINK and message[1] < 16)


class Elements:
    """The elements of a message of a type that is read. Raises ValueError where a mandatory one is missing."""

    def __init__(self, message: bytes) -> None:
        at = 4 if message[0] == FIVE_GSM else 3
        sizes, fixed = _LAYOUTS[message[at - 1]]
        self._message = message
        self.mandatory: list[bytes] = []
        for size in sizes:
            value, at = m.sized(message, at, size) if size else (message[at : at + 1], at + 1)
            self.mandatory.append(value)
        if at > len(message):
            raise ValueError("the message is too short")
        self.places = {tag: (start, end) for tag, start, end in reversed(list(m.elements(message, at, fixed)))}

    def optional(self, tag: int) -> bytes:
        """Its value, which is empty where it is absent."""
        start, end = self.places.get(tag, (0, 0))
        return self._message[start:end]


def is_initial_registration(message: bytes) -> bool:
    return mm_type(message) == REGISTRATION_REQUEST and len(message) > 3 and message[3] & 7 in _INITIAL_REGISTRATIONS


def identity(message: bytes) -> MobileIdentity | None:
    """Raises ValueError where the message is too short."""
    kind = mm_type(message)
    if kind in (REGISTRATION_ACCEPT, CONFIGURATION_UPDATE):
        element = Elements(message).optional(GUTI)
    elif kind in (REGISTRATION_REQUEST, SERVICE_REQUEST, DEREGISTRATION_BY_UE, IDENTITY_RESPONSE):
        element = Elements(message).mandatory[-1]
    else:
        return None
    form, anew = element[0] & 7 if element else 0, is_initial_registration(message)
    if (form, len(element)) in ((_GUTI, 11), (_S_TMSI, 7)):
        return MobileIdentity(m.fiveg_s_tmsi(int.from_bytes(element[-6:])), (element[1:4],) * (form == _GUTI), anew)
    # A UE that leaves brings no news of who it is, and some stacks fill that SUCI with zeros.
    if form == _SUCI and not element[0] & 0x70 and len(element) > 8 and kind != DEREGISTRATION_BY_UE:
        return MobileIdentity(_imsi(element), (element[1:4],), anew)
    return None


def _imsi(suci: bytes) -> str | None:
    """Only the null scheme shows the MSIN (9.11.3.4)."""
    digits = "".join(m.plmn_digits(suci[1:4])) + m.bcd_digits(suci[8:]).rstrip("f")
    return f"imsi-{digits}" if not suci[6] & 0xF and digits.isdigit() and len(digits) <= 15 else None
