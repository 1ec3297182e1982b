"""NAS within a log of RLC, PDCP or RRC, which a UE may have written before it protected its own messages."""

from tcdissect.stack.context import Context
from tcdissect.stack.nas import messages as m
from tcdissect.stack.nas.security import HEADER, SERVICE_REQUEST
from tcdissect.stack.nas.signalling import NasConnection
from tcdissect.stack.radio.ue_context import LOG_VIEW, CapturePoint


class LoggedNasConnection(NasConnection):
    """It shows NAS as sent, until it holds what no network would have gone on from (TS 24.301 4.4.4.3).

    That is an EMM message from the UE, in plaintext and with a MAC of zero, in answer to one that has a MAC.
    """

    def __init__(self, context: Context, point: CapturePoint, starting: bool) -> None:
        super().__init__(context, LOG_VIEW, as_sent=point.nas_as_sent, vouched=False, starting=starting)
        self._point = point
        self._network_signs = False

    def nas(
        self, frame: int, time: float, uplink: bool | None, pdu: bytes, cut: int = 0, deciphered: bool = False
    ) -> None:
        if len(pdu) > HEADER and 0 < m.security_header(pdu) < SERVICE_REQUEST:
            signed, body = any(pdu[1:5]), pdu[HEADER:]
            if not uplink:
                self._network_signs = signed
            elif self._network_signs and not signed and body[0] == m.EMM and m.is_plausible(body, True):
                self._as_sent = self._point.nas_as_sent = False
        super().nas(frame, time, uplink, pdu, cut, deciphered)
