"""Handover and path switch (TS 36.413 8.4, TS 38.413 8.4): which bearers and which data get across."""

from dataclasses import dataclass, field

from tcdissect.events import Rat, Reception
from tcdissect.stack.core.connections import Connection, Connections
from tcdissect.stack.core.messages import FAILURE, REQUEST, SUCCESS, Message, Procedure
from tcdissect.stack.core.tunnels import mark
from tcdissect.stack.core.ue_context import REPORT_DELAY, State, UeContext
from tcdissect.stack.transport.gtpu import Tunnel

PROCEDURES = {
    Procedure.HANDOVER_PREPARATION,
    Procedure.HANDOVER_ALLOCATION,
    Procedure.HANDOVER_NOTIFICATION,
    Procedure.HANDOVER_CANCEL,
    Procedure.PATH_SWITCH,
}
_AT_SOURCE = (Procedure.HANDOVER_PREPARATION, Procedure.HANDOVER_CANCEL)
_LOST = "a handover may have lost it"
_REESTABLISHMENT = 0.2
"""Seconds from the cancellation, which the UE's return sets off, until its bearers work again."""


@dataclass
class _Handover:
    """One that is under way. Until it is done, the UE may come back to its old cell with all its bearers."""

    other_rat: Rat | None = None
    commanded: float | None = None
    """When the source was told to send the UE on its way. Before that, no data is at risk."""
    target: Connection | None = None
    refused: set[int] = field(default_factory=set)


class Handovers:
    """The handovers that are under way, at most one for each UE context."""

    def __init__(self, connections: Connections) -> None:
        self._connections = connections
        self._under_way: dict[UeContext, _Handover] = {}

    def only_one_awaiting_a_target(self) -> UeContext | None:
        waiting = [context for context, one in self._under_way.items() if not (one.target or one.other_rat)]
        return waiting[0] if len(waiting) == 1 else None

    def message(self, frame: int, time: float, connection: Connection, message: Message) -> None:
        """Takes a message of one of `PROCEDURES`, whose tunnels are set up."""
        context, step = connection.context, (message.procedure, message.outcome)
        if message.procedure in _AT_SOURCE and not self._connections.serves(connection):
            return  # The target's side has overtaken it.
        if step == (Procedure.HANDOVER_PREPARATION, REQUEST):
            self._call_off(frame, time, context, "is given up")
            self._under_way[context] = _Handover(message.other_rat)
        elif step == (Procedure.HANDOVER_ALLOCATION, REQUEST):
            self._under_way.setdefault(context, _Handover()).target = connection
        elif step == (Procedure.HANDOVER_ALLOCATION, SUCCESS):
            handover = self._under_way.setdefault(context, _Handover())
            handover.target, handover.refused = connection, _left_out(context, message)
        elif step == (Procedure.HANDOVER_PREPARATION, SUCCESS):
            handover = self._under_way.setdefault(context, _Handover(message.other_rat))
            handover.refused |= set(message.gone)
            context.remark(frame, time, f"handover{' to another RAT' * bool(handover.other_rat)} is commanded")
            self._command(frame, time, context, handover, time)
        elif step in ((Procedure.HANDOVER_PREPARATION, FAILURE), (Procedure.HANDOVER_ALLOCATION, FAILURE)):
            self._call_off(frame, time, context, "is refused")
        elif step == (Procedure.HANDOVER_CANCEL, REQUEST):
            self._call_off(frame, time, context, "is cancelled")
        elif message.procedure is Procedure.HANDOVER_NOTIFICATION:
            context.remark(frame, time, f"the UE is at the target {context.protocol.node}")
            self._under_way.setdefault(context, _Handover()).target = connection
            self._complete(frame, time, context, connection)
        elif step == (Procedure.PATH_SWITCH, REQUEST):
            self._switch_path(frame, time, connection, _left_out(context, message))
        elif message.procedure is Procedure.PATH_SWITCH:
            if not self._connections.serves(connection):  # The capture lacks the request.
                self._switch_path(frame, time, connection, set())
            if message.outcome == FAILURE:
                context.remark(frame, time, "the path switch fails")
            context.release_resources(frame, time, set(message.gone), Procedure.PATH_SWITCH)

    def _command(self, frame: int, time: float, context: UeContext, handover: _Handover, began: float) -> float:
        """From its command on, whose time this gives, data at the source gets to the UE only if it is forwarded."""
        if handover.commanded is None:
            handover.commanded = began
            context.undelivered(frame, time, _lost(context), began)
            for tunnel in _source_tunnels(context, handover.target):
                mark(tunnel, _lost(context))
        return handover.commanded

    def _complete(self, frame: int, time: float, context: UeContext, target: Connection) -> None:
        handover = self._under_way.pop(context)
        commanded = self._command(frame, time, context, handover, time - REPORT_DELAY)
        if context.state is State.CONNECTED:
            context.reestablish(frame, time, "handover", commanded)
        self._connections.take_over(target)
        if target.downlinks:  # Else the capture lacks them, and they may be the source's.
            for tunnel in _source_tunnels(context, target):
                context.tunnels.retire(frame, time, tunnel)
        for tunnel in target.downlinks:
            mark(tunnel, None)
        context.release_resources(frame, time, handover.refused, Procedure.HANDOVER_ALLOCATION)
        context.arrive(frame, time)

    def _switch_path(self, frame: int, time: float, connection: Connection, left_out: set[int]) -> None:
        """The UE has come over X2 or Xn, by a handover, a re-establishment or a resume."""
        context = connection.context
        context.remark(frame, time, f"path switch: the UE is at another {context.protocol.node}")
        if context.state is State.CONNECTED:
            context.undelivered(frame, time, _lost(context), time - REPORT_DELAY)
        for tunnel in _source_tunnels(context, connection):
            mark(tunnel, _lost(context))
        context.release_resources(frame, time, left_out, Procedure.PATH_SWITCH)
        self._under_way[context] = _Handover(commanded=time - REPORT_DELAY)
        self._complete(frame, time, context, connection)
        context.resume(frame, time)

    def _call_off(self, frame: int, time: float, context: UeContext, how: str) -> None:
        handover = self._under_way.pop(context, None)
        if handover is None:
            return
        context.remark(frame, time, f"handover {how}")
        if handover.commanded is not None:  # The UE has yet to re-establish its bearers in the old cell.
            context.reestablish(frame, time, "failure", handover.commanded)
            for tunnel in _source_tunnels(context, handover.target):
                mark(tunnel, _lost(context), time + _REESTABLISHMENT)

    def release(self, frame: int, time: float, connection: Connection, message: Message) -> bool:
        """Takes a request or a command to release the serving connection. True if a handover has taken the UE.

        Not every core gives the right cause. A source that asks for the release has given the handover up.
        """
        context = connection.context
        commanded = context in self._under_way and self._under_way[context].commanded is not None
        if message.cause != "successful-handover" and (message.from_ran or not commanded):
            self._call_off(frame, time, context, "fails")
            return False
        if message.from_ran or context.away:
            return True
        handover = self._under_way.setdefault(context, _Handover())
        if handover.target and handover.target is not connection and handover.target in self._connections.of[context]:
            self._complete(frame, time, context, handover.target)
        else:
            self._leave(frame, time, context)
        return True

    def end_marker(self, frame: int, time: float, context: UeContext, tunnel: Tunnel) -> None:
        """In a capture at the source alone, nothing else shows a handover over X2 or Xn."""
        if context.state is State.CONNECTED and context not in self._under_way and not context.away:
            if context.tunnels.in_use(False, tunnel.ebi) == [tunnel] and context.link.bound:
                context.remark(frame, time, "a GTP-U End Marker: the core has switched the path")
                context.undelivered(frame, time, _lost(context), time - REPORT_DELAY)
                context.depart(frame, time, context.protocol.rat)

    def _leave(self, frame: int, time: float, context: UeContext) -> None:
        handover = self._under_way.pop(context)
        self._command(frame, time, context, handover, time - REPORT_DELAY)
        context.remark(frame, time, "handover takes the UE where this capture does not follow")
        context.depart(frame, time, handover.other_rat or context.protocol.rat)

    def forget(self, context: UeContext) -> None:
        self._under_way.pop(context, None)

    def finish(self, frame: int, time: float) -> None:
        for context, handover in list(self._under_way.items()):
            if handover.commanded is not None and not handover.target:
                self._leave(frame, time, context)


def _lost(context: UeContext) -> Reception:
    return context.reception("unknown", _LOST, Procedure.HANDOVER_PREPARATION)


def _source_tunnels(context: UeContext, target: Connection | None) -> list[Tunnel]:
    return [tunnel for tunnel in context.tunnels.in_use(False) if not target or tunnel not in target.downlinks]


def _left_out(context: UeContext, message: Message) -> set[int]:
    return context.resources - {end.resource for end in message.ends}
