"""Turns plain EMM and ESM messages into the events that the model needs."""

from typing import TYPE_CHECKING

from tcdissect.events import (
    Attach,
    BearerAnswer,
    BearerRelease,
    BearerRequest,
    Detach,
    Emit,
    EsmData,
    Gap,
    Nas,
    SmsData,
    Tft,
)
from tcdissect.stack.nas import messages as m
from tcdissect.stack.nas.repeats import Repeats
from tcdissect.stack.nas.sms import Sms
from tcdissect.stack.nas.tft import read_tft
from tcdissect.stack.nas.uplink_control import access_events, configuration_options, uplink_limit

if TYPE_CHECKING:
    from tcdissect.stack.nas.fiveg.meaning import FiveGsReader

_REQUESTS = (m.ACTIVATE_DEFAULT, m.ACTIVATE_DEDICATED, m.MODIFY)
_BEARER_STATUS, _NEW_QOS, _TFT = 0x57, 0x5B, 0x36
_CLOSE_LOOP, _MODES_G_AND_H, _RLC_SAP = b"\x0f\x80", (b"\x06", b"\x07"), b"\x80"
_DHCPV4_REQUESTED = 0x000B
_IMSI_DETACH_BY_UE, _REATTACH_REQUIRED, _IMSI_DETACH_BY_NETWORK, _SWITCH_OFF = 2, 1, 3, 8
_EMM_CAUSE, _IMSI_UNKNOWN_IN_HSS = 0x53, b"\x02"


class Interpreter:
    """Reads the NAS messages of one UE."""

    def __init__(self, emit: Emit) -> None:
        self._emit = emit
        self._sms = Sms()
        self._repeats = Repeats()
        self._dhcp = False
        self._bearers: set[int] = set()
        self._five_gs: FiveGsReader | None = None
        self.returns_at_rlc = False
        """The last CLOSE UE TEST LOOP asked for data back as raw RLC SDUs on an SRB (modes G and H)."""

    def read(self, nas: Nas) -> None:
        """Emits the message, then what it means."""
        self._emit(nas)
        if nas.data[:2] == _CLOSE_LOOP:
            self.returns_at_rlc = nas.data[2:3] in _MODES_G_AND_H and nas.data[3:4] >= _RLC_SAP
        try:
            if nas.system == "5gs":
                self._read_5gs(nas)
            else:
                for event in access_events(nas):
                    self._emit(event)
                self._emm(nas, nas.data)
                self._esm(nas, nas.data)
        except (ValueError, IndexError):
            why = f"{'an uplink' if nas.uplink else 'a downlink'} NAS message cannot be decoded"
            self._emit(Gap(nas.time, nas.frame, nas.ue, nas.uplink, None, 1, why, nas.time))

    def _read_5gs(self, nas: Nas) -> None:
        if self._five_gs is None:
            from tcdissect.stack.nas.fiveg import meaning

            self._five_gs = meaning.FiveGsReader(self._emit)
        self._five_gs.read(nas)

    def _emm(self, nas: Nas, message: bytes) -> None:
        kind, where = m.emm_type(message), (nas.time, nas.frame, nas.ue)
        if kind == m.ATTACH_REQUEST:
            self._emit(Attach(*where))
            self._bearers.clear()
            self._esm(nas, m.sized(message, m.sized(message, m.sized(message, 3)[1])[1], 2)[0])
        elif kind == m.ATTACH_ACCEPT:
            self._esm(nas, m.after_attach_accept_container(message)[0])
        elif kind == m.ATTACH_COMPLETE:
            self._esm(nas, m.sized(message, 2, 2)[0])
        elif kind == m.DETACH_REQUEST:
            switch_off = nas.uplink and bool(message[2] & _SWITCH_OFF)
            if switch_off or not _leaves_eps_attached(nas.uplink, message):
                self._emit(Detach(*where, nas.uplink, switch_off))
        elif kind in (m.DOWNLINK_NAS_TRANSPORT, m.UPLINK_NAS_TRANSPORT):
            self._short_message(nas, m.sized(message, 2)[0])
        elif kind == m.CONTROL_PLANE_SERVICE_REQUEST:
            optional = m.optional(message, 3)
            self._esm(nas, optional.get(m.ESM_CONTAINER, b""))
            self._short_message(nas, optional.get(m.NAS_CONTAINER, b""))
        elif kind in (m.TAU_ACCEPT, m.SERVICE_ACCEPT):
            if status := m.optional(message, 3 if kind == m.TAU_ACCEPT else 2).get(_BEARER_STATUS):
                active = int.from_bytes(status, "little")
                for ebi in [ebi for ebi in self._bearers if not active >> ebi & 1]:
                    self._release(nas, ebi)

    def _short_message(self, nas: Nas, message: bytes) -> None:
        data = self._sms.user_data(nas.uplink, message)
        if data is not None:
            repeat = self._sms.is_repeat(nas.time, nas.uplink, message)
            self._emit(SmsData(nas.time, nas.frame, nas.ue, nas.uplink, data, maybe_copy=repeat))

    def _release(self, nas: Nas, ebi: int) -> None:
        self._bearers.discard(ebi)
        self._emit(BearerRelease(nas.time, nas.frame, nas.ue, ebi))

    def _esm(self, nas: Nas, message: bytes) -> None:
        kind = m.esm_type(message)
        if kind is None or self._repeats.is_again(nas.time, message, message is nas.data, kind == m.ESM_DATA_TRANSPORT):
            return
        ebi, where = message[0] >> 4, (nas.time, nas.frame, nas.ue)
        if kind == m.ESM_DATA_TRANSPORT:
            self._emit(EsmData(*where, nas.uplink, m.sized(message, 3, 2)[0], ebi))
        elif kind in _REQUESTS:
            self._bearers.add(ebi)
            self._emit(self._request(nas, kind, ebi, message))
            if limit := uplink_limit(nas, message):
                self._emit(limit)
        elif kind - 1 in _REQUESTS or kind - 2 in _REQUESTS:  # Each request is followed by its accept and its reject.
            self._emit(BearerAnswer(*where, ebi, accepted=kind - 1 in _REQUESTS))
        elif kind == m.DEACTIVATE:
            self._emit(BearerRelease(*where, ebi, done=False))
        elif kind == m.DEACTIVATE_ACCEPT:
            self._release(nas, ebi)
        elif kind == m.PDN_CONNECTIVITY_REQUEST:
            self._dhcp = _asks_for_dhcp(m.optional(message, 4))
        elif kind == m.ESM_INFORMATION_RESPONSE:
            self._dhcp |= _asks_for_dhcp(m.optional(message, 3))

    def _request(self, nas: Nas, kind: int, ebi: int, message: bytes) -> BearerRequest:
        where = (nas.time, nas.frame, nas.ue)
        tft: Tft | None
        if kind == m.ACTIVATE_DEFAULT:
            qos, at = m.sized(message, 3)
            ipv4, ipv6 = m.pdn_address(m.sized(message, m.sized(message, at)[1])[0])
            return BearerRequest(*where, ebi, "default", 0, None, qos, ipv4, ipv6, self._dhcp)
        if kind == m.ACTIVATE_DEDICATED:
            qos, at = m.sized(message, 4)
            tft = read_tft(m.sized(message, at)[0])
            return BearerRequest(*where, ebi, "dedicated", message[3] & 0xF, tft, qos)
        optional = m.optional(message, 3)
        tft = read_tft(optional[_TFT]) if _TFT in optional else None
        return BearerRequest(*where, ebi, "modify", 0, tft, optional.get(_NEW_QOS, b""))


def _leaves_eps_attached(uplink: bool, request: bytes) -> bool:
    """Whether a DETACH REQUEST ends non-EPS services alone (TS 24.301 5.5.2.2.1, 5.5.2.3.2)."""
    kind = request[2] & 7
    if uplink:
        return kind == _IMSI_DETACH_BY_UE
    cause = m.optional(request, 3).get(_EMM_CAUSE)
    return kind == _IMSI_DETACH_BY_NETWORK or (kind != _REATTACH_REQUIRED and cause == _IMSI_UNKNOWN_IN_HSS)


def _asks_for_dhcp(optional: dict[int, bytes]) -> bool:
    return any(identifier == _DHCPV4_REQUESTED for identifier, _ in configuration_options(optional))
