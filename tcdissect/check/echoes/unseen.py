"""Inference about the capture: signs of a lost downlink frame, where no sequence number tells."""

from collections import deque
from itertools import islice

from tcdissect.check.echoes.history import History
from tcdissect.events import Data, Gap
from tcdissect.model import packet

_LATEST, _MOST_ADDRESSES = 8, 256
_NO_DOWNLINK = "an uplink has the addresses of the downlink and echoes none of it, so a downlink frame may be lost"


class UnseenDownlink:
    """An echo keeps the addresses of its downlink, and a UE's own packet would have others."""

    def __init__(self, history: History) -> None:
        self._history = history
        self.last: Data | None = None
        self._addresses: deque[tuple[int, int]] = deque(maxlen=_MOST_ADDRESSES)

    def look_around(self, uplink: Data) -> None:
        """Notes the addresses of the downlink around an uplink, which is asked about only when it is settled."""
        if _addresses(uplink) not in self._addresses:
            matched = islice(reversed(self._history.matched), _LATEST)
            for data in (self.last, *(entry.echo.source for entry in matched)):
                if data and (addresses := _addresses(data)) and addresses not in self._addresses:
                    self._addresses.append(addresses)

    def gap_before(self, uplink: Data) -> Gap | None:
        self.look_around(uplink)  # The first downlink with its addresses may have followed it.
        if _addresses(uplink) in self._addresses:
            return Gap(uplink.time, uplink.frame, uplink.ue, False, uplink.ebi, 1, _NO_DOWNLINK)
        return None


def _addresses(data: Data) -> tuple[int, int] | None:
    parsed = packet.parse(data.data)
    return (parsed.source, parsed.destination) if parsed else None
