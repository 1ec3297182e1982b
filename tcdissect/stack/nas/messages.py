"""The frame of plain EMM and ESM messages: type, direction, identities, and where an element stands.

These sit at fixed places or behind a tag, so they are read here. pycrate's EMM module takes 0.3 s to import, and is
kept for what has real structure: TFTs.
"""

from collections.abc import Iterator

from tcdissect import tc

ESM, EMM, TC = 0x2, 0x7, 0xF

ATTACH_REQUEST, ATTACH_ACCEPT, ATTACH_COMPLETE = 0x41, 0x42, 0x43
DETACH_REQUEST = 0x45
TAU_REQUEST, TAU_ACCEPT = 0x48, 0x49
CONTROL_PLANE_SERVICE_REQUEST, SERVICE_ACCEPT = 0x4D, 0x4F
GUTI_REALLOCATION, AUTHENTICATION_REQUEST, IDENTITY_RESPONSE, SECURITY_MODE_COMMAND = 0x50, 0x52, 0x56, 0x5D
DOWNLINK_NAS_TRANSPORT, UPLINK_NAS_TRANSPORT = 0x62, 0x63

ACTIVATE_DEFAULT, ACTIVATE_DEDICATED, MODIFY, DEACTIVATE, DEACTIVATE_ACCEPT = 0xC1, 0xC5, 0xC9, 0xCD, 0xCE
PDN_CONNECTIVITY_REQUEST, ESM_INFORMATION_RESPONSE, ESM_DATA_TRANSPORT = 0xD0, 0xDA, 0xEB

ESM_CONTAINER, NAS_CONTAINER = 0x78, 0x67

# Whether each type travels up, by tables 9.8.1 and 9.8.2. None goes both ways.
_EMM_UPLINK: dict[int, bool | None] = (
    dict.fromkeys(bytes.fromhex("41 43 48 4a 4c 4d 51 53 56 5c 5e 5f 63 69"), True)
    | dict.fromkeys(bytes.fromhex("42 44 49 4b 4e 4f 50 52 54 55 5d 61 62 64 68"), False)
    | dict.fromkeys(bytes.fromhex("45 46 60"))
)
_ESM_UPLINK: dict[int, bool | None] = (
    dict.fromkeys(bytes.fromhex("c2 c3 c6 c7 ca cb ce d0 d2 d4 d6 da e9"), True)
    | dict.fromkeys(bytes.fromhex("c1 c5 c9 cd d1 d3 d5 d7 d9 db ea"), False)
    | dict.fromkeys(bytes.fromhex("dc e8 eb"))
)
# Optional elements that have a value of fixed size and no length octet.
_EMM_FIXED = {0x13: 5, 0x17: 1, 0x19: 3, 0x52: 5, 0x53: 1, 0x55: 4, 0x59: 1, 0x5A: 1, 0x5C: 2}
_ESM_FIXED = {0x32: 1, 0x58: 1}
_TIMER_UNITS = {0: 2, 2: 360, 7: 0}


def security_header(pdu: bytes) -> int:
    """The security header type (9.3.1). It is 0 for a plain message."""
    return pdu[0] >> 4 if pdu and pdu[0] & 0xF == EMM else 0


def emm_type(message: bytes) -> int | None:
    return message[1] if len(message) > 1 and message[0] == EMM else None


def esm_type(message: bytes) -> int | None:
    return message[2] if len(message) > 2 and message[0] & 0xF == ESM else None


def is_tc(message: bytes) -> bool:
    return bool(message) and message[0] & 0xF == TC


def goes_up(message: bytes) -> bool | None:
    """The direction that the message's type implies, if it implies one."""
    if (kind := emm_type(message)) is not None:
        return len(message) > 5 if kind == DETACH_REQUEST else _EMM_UPLINK.get(kind)  # Only the UE's has an identity.
    if (kind := esm_type(message)) is not None:
        return _ESM_UPLINK.get(kind)
    if is_tc(message) and len(message) > 1 and message[1] in tc.BY_TYPE:
        return tc.BY_TYPE[message[1]].uplink
    return None


def is_plausible(message: bytes, uplink: bool | None) -> bool:
    """Whether these octets have the form of a plain message. Ciphertext does a few times in a thousand."""
    if None not in (uplink, implied := goes_up(message)) and implied != uplink:
        return False
    if is_tc(message):
        return message[0] == TC and not tc.decode(message).problems
    return emm_type(message) in _EMM_UPLINK or esm_type(message) in _ESM_UPLINK


def sized(message: bytes, at: int, size: int = 1) -> tuple[bytes, int]:
    """The value behind a length of `size` octets, and where the next element starts."""
    end = at + size + int.from_bytes(message[at : at + size])
    if end > len(message):
        raise ValueError("an element runs past the end of the message")
    return message[at + size : end], end


def elements(message: bytes, at: int, fixed: dict[int, int] | None = None) -> Iterator[tuple[int, int, int]]:
    """The tag, start and end of the value of each optional element from `at` on (TS 24.007 11.2.4)."""
    if fixed is None:
        fixed = _EMM_FIXED if message[0] == EMM else _ESM_FIXED
    while at < len(message):
        tag = message[at]
        if tag & 0x80:
            start = end = at + 1
        elif tag in fixed:
            start, end = at + 1, at + 1 + fixed[tag]
        else:
            start = at + (3 if tag & 0xF0 == 0x70 else 2)
            end = start + int.from_bytes(message[at + 1 : start])
        if end > len(message):
            return
        yield tag, start, end
        at = end


def optional(message: bytes, at: int) -> dict[int, bytes]:
    """The optional elements by tag. Of a repeated tag, the first counts."""
    return {tag: message[start:end] for tag, start, end in reversed(list(elements(message, at)))}


def after_attach_accept_container(message: bytes) -> tuple[bytes, int]:
    """The ESM message in an ATTACH ACCEPT, and where its optional elements start."""
    return sized(message, sized(message, 4)[1], 2)


def identity_element(message: bytes) -> bytes | None:
    """The mobile identity that an EMM message presents or assigns."""
    kind = emm_type(message)
    try:
        if kind in (ATTACH_REQUEST, TAU_REQUEST) or (kind == DETACH_REQUEST and goes_up(message)):
            return sized(message, 3)[0]
        if kind in (IDENTITY_RESPONSE, GUTI_REALLOCATION):
            return sized(message, 2)[0]
        if kind == ATTACH_ACCEPT:
            return optional(message, after_attach_accept_container(message)[1]).get(0x50)
        if kind == TAU_ACCEPT:
            return optional(message, 3).get(0x50)
    except ValueError:
        return None
    return None


def imsi_digits(identity: bytes) -> str | None:
    if not identity or identity[0] & 7 != 1:
        return None
    return bcd_digits(identity)[1:].rstrip("f")


def bcd_digits(octets: bytes) -> str:
    return "".join(f"{octet & 0xF:x}{octet >> 4:x}" for octet in octets)


def s_tmsi(mme_code: int, m_tmsi: int) -> str:
    """The name of a UE that has this S-TMSI."""
    return f"stmsi-{mme_code:02x}{m_tmsi:08x}"


def fiveg_s_tmsi(bits: int) -> str:
    """The name of a UE that has this 5G-S-TMSI: the AMF set (10 bits), the AMF pointer (6) and the 5G-TMSI (32)."""
    return f"5g-stmsi-{bits:012x}"


def guti_parts(identity: bytes) -> tuple[bytes, int, int] | None:
    """The PLMN, MME code and M-TMSI."""
    if len(identity) != 11 or identity[0] & 7 != 6:
        return None
    return identity[1:4], identity[6], int.from_bytes(identity[7:])


def plmn_octets(mcc: str, mnc: str) -> bytes:
    """A PLMN identity as NAS codes it (TS 24.008 10.5.1.13)."""
    return bytes.fromhex(mcc[1] + mcc[0] + (mnc[2:] or "f") + mcc[2] + mnc[1] + mnc[0])


def plmn_digits(octets: bytes) -> tuple[str, str]:
    """The MCC and MNC of a PLMN identity."""
    digits = bcd_digits(octets)
    return digits[:3], digits[4:] + digits[3:4].strip("f")


def pdn_address(value: bytes) -> tuple[bytes | None, bool]:
    """The IPv4 address of a PDN or PDU address element, and whether it has IPv6 (TS 24.301 9.9.4.9)."""
    version = value[0] & 7 if value else 0  # 1 IPv4, 2 IPv6, 3 both.
    return {1: value[1:5], 3: value[9:13]}.get(version), version in (2, 3)


def timer_seconds(value: bytes) -> float:
    """A GPRS timer 2 (TS 24.008 10.5.7.4). It is 0 where the timer is absent or deactivated."""
    return float((value[0] & 0x1F) * _TIMER_UNITS.get(value[0] >> 5, 60)) if value else 0.0
