"""The 5GMM and 5GSM messages of a run (TS 24.501)."""

from tcdissect.synth.nas import ALGORITHMS, PortFilter, lv
from tcdissect.synth.view import AMF_POINTER, AMF_REGION, AMF_SET, PLMN, SLICE, TAC_5GS, Bearer, Subscriber

ABBA = b"\x00\x00"
REGISTRATION_COMPLETE = b"\x7e\x00\x43"
SERVICE_ACCEPT = b"\x7e\x00\x4e"

_CREATE, _REPLACE_FILTERS = 1, 4
"""Operations on a QoS rule (9.11.4.13)."""
_LAST_PRECEDENCE = 255
_NAS_CONTAINER = b"\x71"
_NSSAI = lv(lv(SLICE))


def _s_tmsi(subscriber: Subscriber) -> bytes:
    return (AMF_SET << 6 | AMF_POINTER).to_bytes(2) + subscriber.m_tmsi.to_bytes(4)


def _guti(subscriber: Subscriber) -> bytes:
    return lv(b"\xf2" + PLMN + bytes([AMF_REGION]) + _s_tmsi(subscriber), 2)


def registration_request(subscriber: Subscriber) -> bytes:
    """An initial registration, with a SUCI under the null scheme."""
    msin = bytes.fromhex(subscriber.imsi[5:][::-1])[::-1]
    return b"\x7e\x00\x41\x79" + lv(b"\x01" + PLMN + b"\xf0\xff\x00\x00" + msin, 2) + b"\x2e" + lv(ALGORITHMS)


def authentication_request(rand: bytes, autn: bytes) -> bytes:
    return b"\x7e\x00\x56\x00" + lv(ABBA) + b"\x21" + rand + b"\x20" + lv(autn)


def authentication_response(res_star: bytes) -> bytes:
    return b"\x7e\x00\x57\x2d" + lv(res_star)


def security_mode_command(ciphering: int, integrity: int) -> bytes:
    return bytes([0x7E, 0x00, 0x5D, ciphering << 4 | integrity, 0]) + lv(ALGORITHMS)


def security_mode_complete(request: bytes) -> bytes:
    """It repeats the first message, which had no protection (4.4.6)."""
    return b"\x7e\x00\x5e" + _NAS_CONTAINER + lv(request, 2)


def registration_accept(subscriber: Subscriber) -> bytes:
    return b"\x7e\x00\x42\x01\x01\x77" + _guti(subscriber) + b"\x54" + lv(b"\x00" + PLMN + TAC_5GS) + b"\x15" + _NSSAI


def service_request(subscriber: Subscriber, session: int) -> tuple[bytes, bytes]:
    """The part that goes in clear, and the whole message, which goes ciphered in its container (4.4.6)."""
    clear = b"\x7e\x00\x4c\x10" + lv(b"\xf4" + _s_tmsi(subscriber), 2)
    return clear + _NAS_CONTAINER, clear + b"\x40" + lv((1 << session).to_bytes(2, "little"))


def switch_off(subscriber: Subscriber) -> bytes:
    return b"\x7e\x00\x45\x09" + _guti(subscriber)


def _transport(uplink: bool, session: int, transaction: int, message: bytes) -> bytes:
    """A 5GSM message, given from its type on, in UL or DL NAS TRANSPORT."""
    payload = bytes([0x2E, session, transaction]) + message
    return bytes([0x7E, 0x00, 0x67 if uplink else 0x68, 0x01]) + lv(payload, 2) + bytes([0x12, session])


def _rule(bearer: Bearer, operation: int, port_filter: PortFilter | None) -> bytes:
    """The one QoS rule of a bearer's flow. With no filter, it matches all."""
    packet_filter = b"\x21" + lv(port_filter.component) if port_filter else b"\x31\x01\x01"
    precedence = port_filter.precedence if port_filter else _LAST_PRECEDENCE
    rule = bytes([operation << 5 | bearer.is_default << 4 | 1]) + packet_filter + bytes([precedence, bearer.qfi])
    return lv(bytes([bearer.drb]) + lv(rule, 2), 2)


def _flow_description(bearer: Bearer) -> bytes:
    return b"\x79" + lv(bytes([bearer.qfi, 0x20, 0x41, 1, 1, bearer.qci]), 2)


def establish_session(subscriber: Subscriber, bearer: Bearer) -> tuple[bytes, bytes]:
    """PDU SESSION ESTABLISHMENT REQUEST and ACCEPT, for IPv4."""
    address = (int.from_bytes(subscriber.address) + (bearer.session - 1 << 16)).to_bytes(4)
    accept = b"\xc2\x11" + _rule(bearer, _CREATE, None) + lv(b"\x06\x00\x64" * 2) + b"\x29" + lv(b"\x01" + address)
    return (
        _transport(True, bearer.session, 1, b"\xc1\xff\xff\x91") + b"\x81",
        _transport(False, bearer.session, 1, accept + _flow_description(bearer)),
    )


def modify_session(bearer: Bearer, port_filter: PortFilter, new_flow: bool) -> tuple[bytes, bytes]:
    """PDU SESSION MODIFICATION COMMAND and COMPLETE."""
    command = b"\xcb\x7a" + _rule(bearer, _CREATE if new_flow else _REPLACE_FILTERS, port_filter)
    command += _flow_description(bearer) if new_flow else b""
    return _transport(False, bearer.session, 0, command), _transport(True, bearer.session, 0, b"\xcc")
