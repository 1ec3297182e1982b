"""Picks the datagrams of the antenna test application (TS 36.509 9.1) out of plain UDP."""

from ipaddress import ip_address

from tcdissect.events import NO_UE, Datagram, Emit
from tcdissect.tc.application import LONGEST_MESSAGE, Conversations

End = tuple[bytes, int]
"""An IP address and a port."""


class AntennaDatagrams:
    def __init__(self, emit: Emit) -> None:
        self._emit = emit
        self._conversations = Conversations()

    def claims(self, frame: int, time: float, source: End, destination: End, payload: bytes) -> bool:
        """Takes a whole UDP payload if it is a request or an answer."""
        message = self._conversations.read(source, destination, payload) if len(payload) <= LONGEST_MESSAGE else None
        if message is None or message.kind is None:
            return False
        self._emit(Datagram(time, frame, NO_UE, message.kind.uplink, payload, _name(source), _name(destination)))
        return True


def _name(end: End) -> str:
    address, port = end
    return f"{ip_address(address)}:{port}" if len(address) == 4 else f"[{ip_address(address)}]:{port}"
