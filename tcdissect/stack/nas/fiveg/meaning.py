"""Turns plain 5GMM and 5GSM messages into the events that the model needs."""

from tcdissect.events import (
    Attach,
    Detach,
    Emit,
    Nas,
    Reject,
    ServiceAccept,
    ServiceRequest,
    SessionAnswer,
    SessionRelease,
    SessionRequest,
)
from tcdissect.stack.nas.fiveg import messages as m
from tcdissect.stack.nas.fiveg.qos import read_rules
from tcdissect.stack.nas.messages import pdn_address, timer_seconds
from tcdissect.stack.nas.repeats import Repeats

_UPLINK_DATA_STATUS, _SESSION_STATUS, _T3346, _T3448, _ADDRESS, _QOS_RULES = 0x40, 0x50, 0x5F, 0x6B, 0x29, 0x7A
_N1_SM_INFORMATION = 1
_SWITCH_OFF, _ACCESS_TYPE, _NON_3GPP_ACCESS = 8, 3, 2
_REQUESTS = (m.REGISTRATION_REQUEST, m.SERVICE_REQUEST, m.CONTROL_PLANE_SERVICE_REQUEST)
_REJECTS = {m.REGISTRATION_REJECT: "REGISTRATION REJECT", m.SERVICE_REJECT: "SERVICE REJECT"}
_DEREGISTERING = (3, 6, 7, 9, 10, 11, 12, 73, 74, 75)
"""The causes of a reject after which the UE is deregistered (5.5.1.3.5, 5.6.1.5)."""


class FiveGsReader:
    """Follows the registration and the PDU sessions of one UE."""

    def __init__(self, emit: Emit) -> None:
        self._emit = emit
        self._sessions: set[int] = set()
        self._repeats = Repeats()

    def read(self, nas: Nas) -> None:
        """Raises ValueError or IndexError where the message cannot be decoded."""
        message, where = nas.data, (nas.time, nas.frame, nas.ue)
        kind = m.mm_type(message)
        if kind is None:
            self._session_management(nas, message)
        elif kind in (m.UL_NAS_TRANSPORT, m.DL_NAS_TRANSPORT):
            form, payload = m.Elements(message).mandatory
            if form[0] & 0xF == _N1_SM_INFORMATION:
                self._session_management(nas, payload)
        elif kind in _REQUESTS:
            self._request(nas)
        elif kind in (m.DEREGISTRATION_BY_UE, m.DEREGISTRATION_BY_NETWORK):
            if message[3] & _ACCESS_TYPE != _NON_3GPP_ACCESS:
                self._emit(Detach(*where, nas.uplink, nas.uplink and bool(message[3] & _SWITCH_OFF)))
        elif kind in (m.REGISTRATION_ACCEPT, m.SERVICE_ACCEPT):
            elements = m.Elements(message)
            self._keep_active(nas, elements)
            if kind == m.SERVICE_ACCEPT:
                self._emit(ServiceAccept(*where))
            if wait := timer_seconds(elements.optional(_T3448)):
                name = "SERVICE ACCEPT" if kind == m.SERVICE_ACCEPT else "REGISTRATION ACCEPT"
                self._emit(Reject(*where, name, wait, refused=False))
        elif kind in _REJECTS:
            elements = m.Elements(message)
            wait = max(timer_seconds(elements.optional(tag)) for tag in (_T3346, _T3448))
            self._emit(Reject(*where, _REJECTS[kind], wait, ends_bearers=message[3] in _DEREGISTERING))
            self._keep_active(nas, elements)
        elif kind == m.AUTHENTICATION_REJECT:
            self._emit(Reject(*where, "AUTHENTICATION REJECT", ends_bearers=True))

    def _request(self, nas: Nas) -> None:
        kind, elements = m.mm_type(nas.data), m.Elements(nas.data)
        if m.is_initial_registration(nas.data):
            self._sessions.clear()
            self._emit(Attach(nas.time, nas.frame, nas.ue, "5gs"))
            return
        if m.mm_type(whole := elements.optional(m.NAS_CONTAINER)) == kind:  # Else it is absent, or stayed ciphered.
            elements = m.Elements(whole)
        self._keep_active(nas, elements)
        if kind != m.REGISTRATION_REQUEST or any(elements.optional(_UPLINK_DATA_STATUS)):
            self._emit(ServiceRequest(nas.time, nas.frame, nas.ue))

    def _keep_active(self, nas: Nas, elements: m.Elements) -> None:
        """A session that the PDU session status lacks is released without signalling (9.11.3.44)."""
        if status := elements.optional(_SESSION_STATUS):
            active = int.from_bytes(status[:2], "little")
            for session in sorted(session for session in self._sessions if not active >> session & 1):
                self._release(nas, session)

    def _release(self, nas: Nas, session: int) -> None:
        self._sessions.discard(session)
        self._emit(SessionRelease(nas.time, nas.frame, nas.ue, session))

    def _session_management(self, nas: Nas, message: bytes) -> None:
        kind = m.sm_type(message)
        if kind is None or m.goes_up(message) != nas.uplink:  # The AMF sends back what it could not forward.
            return
        if self._repeats.is_again(nas.time, message, alone=message is nas.data):
            return
        session, where = message[1], (nas.time, nas.frame, nas.ue)
        if kind == m.ESTABLISHMENT_ACCEPT:
            elements = m.Elements(message)
            ipv4, ipv6 = pdn_address(elements.optional(_ADDRESS))
            self._sessions.add(session)
            self._emit(SessionRequest(*where, session, "establish", read_rules(elements.mandatory[1]), ipv4, ipv6))
        elif kind == m.MODIFICATION_COMMAND:
            self._emit(SessionRequest(*where, session, "modify", read_rules(m.Elements(message).optional(_QOS_RULES))))
        elif kind in (m.MODIFICATION_COMPLETE, m.MODIFICATION_REJECTED):
            self._emit(SessionAnswer(*where, session, accepted=kind == m.MODIFICATION_COMPLETE))
        elif kind == m.RELEASE_COMMAND:
            self._emit(SessionRelease(*where, session, done=False))
        elif kind == m.RELEASE_COMPLETE:
            self._release(nas, session)
