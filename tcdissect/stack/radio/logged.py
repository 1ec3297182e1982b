"""NAS within a log of RLC, PDCP or RRC, which a UE may have written before it protected its own messages."""

from tcdissect.stack.context import Context
from tcdissect.stack.nas.header import SERVICE_REQUEST, protected, system_of
from tcdissect.stack.nas.signalling import NasConnection
from tcdissect.stack.nas.systems import nas_system
from tcdissect.stack.radio.ue_context import LOG_VIEW, CapturePoint


class LoggedNasConnection(NasConnection):
    """It shows NAS as sent, until it holds what no network would have gone on from (TS 24.301 4.4.4.3).

    That is an EMM or 5GMM message from the UE, in plaintext and with a MAC of zero, in answer to one that has a MAC.
    """

    def __init__(self, context: Context, point: CapturePoint, starting: bool, key: int) -> None:
        super().__init__(context, LOG_VIEW, as_sent=point.nas_as_sent, vouched=False, starting=starting, log_key=key)
        self._point = point
        self._network_signs = False

    def nas(
        self, frame: int, time: float, uplink: bool | None, pdu: bytes, cut: int = 0, deciphered: bool = False
    ) -> None:
        if (message := protected(pdu)) and message.header != SERVICE_REQUEST:
            signed, body, system = any(message.mac), message.body, nas_system(system_of(pdu) or "eps")
            if not uplink:
                self._network_signs = signed
            elif self._network_signs and not signed and system.is_mobility_management(body) and system.goes_up(body):
                self._as_sent = self._point.nas_as_sent = False
        super().nas(frame, time, uplink, pdu, cut, deciphered)
