"""What EMM and ESM messages say of when, and how much, a UE may send (TS 24.301 5.6.1, 6.3.8, 6.3.9)."""

from collections.abc import Iterator

from tcdissect.events import Event, Nas, Reject, ServiceAccept, ServiceRequest, UplinkLimit
from tcdissect.stack.nas import messages as m
from tcdissect.stack.nas.header import SERVICE_REQUEST

_EXTENDED_SERVICE_REQUEST = 0x4C
_REJECTS = {0x44: "ATTACH REJECT", 0x4B: "TRACKING AREA UPDATE REJECT", 0x4E: "SERVICE REJECT"}
_DEREGISTERING_CAUSES = {3, 6, 7, 8, 9, 10, 11, 12, 14, 35, 40, 42}
"""After these the UE is in EMM-DEREGISTERED (5.5.3.2.5, 5.6.1.5)."""
_T3346, _T3448, _PLMN_RATE, _PCO, _EXTENDED_PCO = 0x5F, 0x6B, 0x6E, 0x27, 0x7B
_PLMN_PERIOD, _UNRESTRICTED = 360.0, 0xFFFF
_IPV4_MTU, _NON_IP_MTU, _APN_RATE = 0x0010, 0x0015, 0x0016
_APN_PERIODS = {1: 60.0, 2: 3600.0, 3: 86_400.0, 4: 604_800.0}


def access_events(nas: Nas) -> Iterator[Event]:
    """For one plain EMM message. They come before any data that it carries."""
    message, where = nas.data, (nas.time, nas.frame, nas.ue)
    kind = m.emm_type(message)
    if m.security_header(message) >= SERVICE_REQUEST or kind in (
        _EXTENDED_SERVICE_REQUEST,
        m.CONTROL_PLANE_SERVICE_REQUEST,
    ):
        yield ServiceRequest(*where)
    elif kind in _REJECTS:
        yield Reject(*where, _REJECTS[kind], _back_off(m.optional(message, 3)), message[2] in _DEREGISTERING_CAUSES)
    elif kind == m.SERVICE_ACCEPT:
        yield ServiceAccept(*where)
        if wait := _back_off(m.optional(message, 2)):
            yield Reject(*where, "SERVICE ACCEPT", wait, refused=False)
    elif kind == m.TAU_ACCEPT and (wait := _back_off(m.optional(message, 3))):
        yield Reject(*where, "TRACKING AREA UPDATE ACCEPT", wait, refused=False)
    elif kind == m.ATTACH_ACCEPT:
        if wait := _back_off(m.optional(message, m.after_attach_accept_container(message)[1])):
            yield Reject(*where, "ATTACH ACCEPT", wait, refused=False)
    elif not nas.uplink and (m.esm_type(message) is not None or m.is_tc(message) or kind == m.DOWNLINK_NAS_TRANSPORT):
        yield ServiceAccept(*where)  # The network goes on, which accepts a request too (5.6.1.4.2).


def _back_off(optional: dict[int, bytes]) -> float:
    return max(m.timer_seconds(optional.get(tag, b"")) for tag in (_T3346, _T3448))


def uplink_limit(nas: Nas, message: bytes) -> UplinkLimit | None:
    """For an ESM request to activate a default bearer, or to modify one."""
    kind = m.esm_type(message)
    if kind not in (m.ACTIVATE_DEFAULT, m.MODIFY):
        return None
    at = 3
    for _ in range(3 if kind == m.ACTIVATE_DEFAULT else 0):  # The QoS, the APN and the address.
        at = m.sized(message, at)[1]
    optional, limit = m.optional(message, at), UplinkLimit(nas.time, nas.frame, nas.ue, message[0] >> 4)
    if len(rate := optional.get(_PLMN_RATE, b"")) == 2:
        limit.plmn_rate = (0, 0.0) if int.from_bytes(rate) == _UNRESTRICTED else (int.from_bytes(rate), _PLMN_PERIOD)
    for identifier, value in configuration_options(optional):
        if identifier in (_IPV4_MTU, _NON_IP_MTU) and len(value) == 2:
            limit.mtu = int.from_bytes(value)
        elif identifier == _APN_RATE and value:
            limit.apn_rate = int.from_bytes(value[1:4]), _APN_PERIODS.get(value[0] & 7, 0.0)
    return limit if limit.mtu or limit.plmn_rate or limit.apn_rate else None


def configuration_options(optional: dict[int, bytes]) -> Iterator[tuple[int, bytes]]:
    """The identifier and the contents of each protocol configuration option (TS 24.008 10.5.6.3)."""
    options, at = optional.get(_PCO) or optional.get(_EXTENDED_PCO, b""), 1
    while at + 3 <= len(options):
        end = at + 3 + options[at + 2]
        yield int.from_bytes(options[at : at + 2]), options[at + 3 : end]
        at = end
