"""The GTP-U tunnels of one UE context."""

import math
from collections import deque
from collections.abc import Iterator

from tcdissect.events import Reception
from tcdissect.stack.transport.gtpu import Endpoint, Gtpu, Tunnel

_RETIRED_KEPT = 32


class Tunnels:
    """A tunnel that is replaced or released is retired, but still read, since its packets may be on their way."""

    def __init__(self, gtpu: Gtpu) -> None:
        self._gtpu = gtpu
        self.by_endpoint: dict[Endpoint, Tunnel] = {}
        self._retired: deque[Tunnel] = deque()

    def __iter__(self) -> Iterator[Tunnel]:
        return iter(dict.fromkeys(self.by_endpoint.values()))

    def in_use(self, uplink: bool, ebi: int | None = None) -> list[Tunnel]:
        return [
            tunnel
            for tunnel in self
            if tunnel.uplink == uplink and ebi in (None, tunnel.ebi) and tunnel not in self._retired
        ]

    def add(self, endpoints: list[Endpoint], new: Tunnel) -> Tunnel:
        """Gives the tunnel that now ends there. That is the old one, if the sender has only named it again."""
        tunnel = self.by_endpoint.get(endpoints[0])
        if tunnel is None or (tunnel.ebi, tunnel.uplink) != (new.ebi, new.uplink):
            tunnel = new
        elif tunnel in self._retired:
            self._retired.remove(tunnel)
            mark(tunnel, None)
        for endpoint in endpoints:
            self._gtpu.add(endpoint, tunnel)
            self.by_endpoint[endpoint] = tunnel
        return tunnel

    def retire(self, frame: int, time: float, tunnel: Tunnel) -> None:
        if tunnel not in self._retired:
            self._retired.append(tunnel)
        if len(self._retired) > _RETIRED_KEPT:
            self._forget(frame, time, self._retired.popleft())

    def close(self, frame: int, time: float, ebi: int | None = None) -> None:
        """Has GTP-U say what it could not see of them."""
        for tunnel in self:
            if ebi in (None, tunnel.ebi):
                self._gtpu.close(frame, time, tunnel)

    def clear(self, frame: int, time: float) -> None:
        """Frees their TEIDs."""
        for tunnel in self:
            self._forget(frame, time, tunnel)
        self._retired.clear()

    def _forget(self, frame: int, time: float, tunnel: Tunnel) -> None:
        self._gtpu.close(frame, time, tunnel)
        for endpoint in [endpoint for endpoint, other in self.by_endpoint.items() if other is tunnel]:
            del self.by_endpoint[endpoint]
            if self._gtpu.tunnels.get(endpoint) is tunnel:
                del self._gtpu.tunnels[endpoint]


def mark(tunnel: Tunnel, reception: Reception | None, until: float = math.inf) -> None:
    """Says what becomes of the packets in a downlink tunnel from now on. None is that they reach the UE."""
    tunnel.reception, tunnel.reception_until = reception, until
