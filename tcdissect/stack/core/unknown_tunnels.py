"""Inference about the capture: whose a GTP-U packet is, when no signalling names its address and TEID."""

from collections import deque
from dataclasses import dataclass, field

from tcdissect.capture.reframe import LOG_WRITER
from tcdissect.events import ANY_BEARER, Gap
from tcdissect.stack.context import Context
from tcdissect.stack.core.connections import Connections
from tcdissect.stack.core.messages import Procedure, TunnelEnd
from tcdissect.stack.core.ue_context import UeContext
from tcdissect.stack.transport.gtpu import Tunnel

_SAME_TEID, _ENDED_KEPT = 8, 256


@dataclass
class _Incomplete:
    """Of a context that may have tunnels which the capture does not name."""

    proven: bool = False
    guessed: set[bool] = field(default_factory=set)
    """The directions in which a tunnel was guessed."""


class UnknownTunnels:
    """Places such a packet behind a NAT or on a UE's only bearer, or else tells each UE that may have lost it."""

    def __init__(self, context: Context, connections: Connections) -> None:
        self._context = context
        self._open = connections.of
        self._by_teid: dict[int, list[tuple[UeContext, Tunnel]]] = {}
        self._ended: deque[tuple[UeContext, float, set[bytes], set[bytes]]] = deque(maxlen=_ENDED_KEPT)
        self._incomplete: dict[UeContext, _Incomplete] = {}

    def may_have(self, context: UeContext, proven: bool) -> None:
        """The capture lacks the start of this context, or has `proven` to lack a message since."""
        self._incomplete.setdefault(context, _Incomplete()).proven |= proven

    def announced(self, context: UeContext, tunnel: Tunnel, teid: int) -> None:
        known = self._by_teid.setdefault(teid, [])
        if (context, tunnel) not in known:
            known[:] = *known[1 - _SAME_TEID :], (context, tunnel)

    def ended(self, time: float, context: UeContext) -> None:
        self._ended.append((context, time, *_addresses(context)))
        self._incomplete.pop(context, None)
        for _, teid in context.tunnels.by_endpoint:
            if others := [entry for entry in self._by_teid.pop(teid, ()) if entry[0] is not context]:
                self._by_teid[teid] = others

    def find(self, frame: int, time: float, source: bytes, destination: bytes, teid: int) -> Tunnel | None:
        self._context.saw("GTP-U")
        tunnel = self._translated(source, destination, teid) or self._guessed(frame, time, source, destination, teid)
        if tunnel is None:
            self._context.ignore("GTP-U in a tunnel that no S1AP or NGAP in the capture sets up")
            for context, empty in self._by_teid.get(teid, ()):
                if empty.judged is None and _goes_up(*_addresses(context), source, destination) in (None, empty.uplink):
                    why = "GTP-U has the TEID of this UE's tunnel and other addresses. Capture outside the NAT too"
                    if context not in self._incomplete:
                        self._unplaced(frame, time, context, empty.uplink, why)
            for context, incomplete in self._incomplete.items():
                uplink = _goes_up(*_addresses(context), source, destination)
                why = "a GTP-U tunnel's set-up is not captured"
                self._unplaced(frame, time, context, uplink, why, incomplete.proven)
        return tunnel

    def _translated(self, source: bytes, destination: bytes, teid: int) -> Tunnel | None:
        """Behind NAT, a tunnel does not end at the address that signalling names. The base station's tells it.

        A text log never names its writer, so a packet to the writer may be in any tunnel that ends on its side.
        """
        for context, tunnel in reversed(self._by_teid.get(teid, ())):
            to_writer = destination in LOG_WRITER and tunnel.uplink != (context.ran_address in LOG_WRITER)
            if tunnel.judged is None and context in self._open:
                if to_writer or (source if tunnel.uplink else destination) in _addresses(context)[0]:
                    return context.tunnels.add([(destination, teid)], tunnel)
        return None

    def _guessed(self, frame: int, time: float, source: bytes, destination: bytes, teid: int) -> Tunnel | None:
        """With one UE and no bearer set-up in the capture, its one tunnel each way is taken for its first bearer."""
        if len(self._open) != 1 or not self._incomplete:
            return None
        ((context, incomplete),) = self._incomplete.items()
        protocol, uplink = context.protocol, _goes_up(*_addresses(context), source, destination)
        clause = protocol.clause(Procedure.RESOURCE_SETUP)
        if uplink is None or any(tunnel.uplink == uplink for tunnel in context.tunnels):
            if uplink in incomplete.guessed:
                incomplete.guessed.clear()
                why = "the capture lacks the bearer set-up, and several tunnels cannot be told apart"
                self._context.emit(Gap(time, frame, context.key, False, None, None, why, clause=clause))
            return None
        if len(context.resources) > 1:
            return None
        incomplete.guessed.add(uplink)
        resource = next(iter(context.resources), protocol.default_resource)
        tunnel = context.set_up(frame, time, TunnelEnd(resource, (destination,), teid), uplink)
        text = f"the one GTP-U tunnel is taken for {protocol.resource} {resource}"
        self._context.assume(frame, time, context.key, text, clause)
        return tunnel

    def lost_datagram(self, frame: int, time: float, source: bytes, destination: bytes) -> None:
        """This is known only once its fragments have timed out, when its context may have ended."""
        contexts = [(context, *_addresses(context)) for context in self._open]
        contexts += [(context, ran, core) for context, ended, ran, core in self._ended if ended >= time]
        for context, ran, core in contexts:
            self._unplaced(frame, time, context, _goes_up(ran, core, source, destination), "an IP fragment is missing")

    def _unplaced(
        self, frame: int, time: float, context: UeContext, uplink: bool | None, why: str, proven: bool = False
    ) -> None:
        """A packet that may have been this UE's could not be given to a bearer."""
        if uplink is not None and context.link.bound:
            self._context.emit(Gap(time, frame, context.key, uplink, ANY_BEARER, 1, why, time, proven))


def _addresses(context: UeContext) -> tuple[set[bytes], set[bytes]]:
    """Those known of its base station, and of the core."""
    ran, core = {context.ran_address}, {context.core_address}
    for (address, _), tunnel in context.tunnels.by_endpoint.items():
        (core if tunnel.uplink else ran).add(address)
    return ran, core


def _goes_up(ran: set[bytes], core: set[bytes], source: bytes, destination: bytes) -> bool | None:
    if (source in ran) != (destination in ran):
        return source in ran
    if (source in core) != (destination in core):
        return destination in core
    return None
