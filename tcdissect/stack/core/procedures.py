"""Follows each UE through the procedures of S1AP and NGAP: which context a message is for, and what it does to it."""

from tcdissect import limits
from tcdissect.errors import LimitError
from tcdissect.events import Category, Gap
from tcdissect.stack.context import Context
from tcdissect.stack.core import handover
from tcdissect.stack.core.connections import Connection, Connections, Interface
from tcdissect.stack.core.messages import FAILURE, REQUEST, SUCCESS, Message, Procedure, Protocol
from tcdissect.stack.core.tunnels import Tunnels
from tcdissect.stack.core.ue_context import VIEW, State, UeContext
from tcdissect.stack.core.unknown_tunnels import UnknownTunnels
from tcdissect.stack.nas.signalling import NasConnection
from tcdissect.stack.transport.gtpu import Endpoint, Gtpu, Tunnel
from tcdissect.stack.ues import Ue

_OPENING = (Procedure.INITIAL_UE_MESSAGE, Procedure.CP_RELOCATION, Procedure.PATH_SWITCH, Procedure.HANDOVER_ALLOCATION)
_AT_TARGET = (Procedure.PATH_SWITCH, Procedure.HANDOVER_ALLOCATION, Procedure.HANDOVER_NOTIFICATION)
_RADIO_LOST = (
    "radio-connection-with-ue-lost",
    "failure-in-radio-interface-procedure",
    "ue-in-rrc-inactive-state-not-reachable",
)
ENDINGS = (Procedure.RESET, Procedure.ERROR_INDICATION)
"""These can only end connections that are open."""
_UNKNOWN_IDS = (
    "unknown-mme-ue-s1ap-id",
    "unknown-enb-ue-s1ap-id",
    "unknown-pair-ue-s1ap-id",
    "unknown-local-UE-NGAP-ID",
    "inconsistent-remote-UE-NGAP-ID",
)
_DELIVERY_SECONDS = 10.0
"""How long the RAN may try to deliver a NAS message."""


class Procedures:
    """The UE contexts of all the S1 and NG interfaces in a capture (TS 36.413 8, TS 38.413 8)."""

    def __init__(self, context: Context) -> None:
        self._context = context
        self.connections = Connections()
        self.unknown_tunnels = UnknownTunnels(context, self.connections)
        self._handovers = handover.Handovers(self.connections)
        self.gtpu = Gtpu(
            context,
            self.unknown_tunnels.find,
            on_error_indication=self._error_indication,
            on_end_marker=self._end_marker,
        )
        self._by_link: dict[NasConnection, UeContext] = {}
        self._latest: dict[Ue, UeContext] = {}
        """Each UE's newest context, open or not."""
        self._left_with: dict[Endpoint, UeContext] = {}
        """Contexts that a handover took out of view, by the uplink tunnels with which they would come back."""
        self.lost_since: float | None = None
        """When the latest loss of messages began. Any connection may have started in them."""

    def message(
        self, frame: int, time: float, protocol: Protocol, interface: Interface, message: Message
    ) -> UeContext | None:
        """Gives the context that the message was for."""
        if message.procedure is Procedure.RESET:
            self._reset(frame, time, interface, message)
        elif message.procedure is Procedure.ERROR_INDICATION:
            self._unknown_ids(frame, time, interface, message)
        if message.procedure in ENDINGS:
            return None
        connection = self._connection(frame, time, protocol, interface, message)
        if connection is None:
            return None
        context = connection.context
        self._nas(frame, time, context, message)
        self._resources(frame, time, connection, message)
        if message.procedure in handover.PROCEDURES:
            self._handovers.message(frame, time, connection, message)
        self._life_cycle(frame, time, connection, message)
        if message.capability:
            self._context.emit(Category(time, frame, context.key, message.capability))
        return context

    # Which context

    def _connection(
        self, frame: int, time: float, protocol: Protocol, interface: Interface, message: Message
    ) -> Connection | None:
        opens = message.outcome == REQUEST and message.procedure in _OPENING
        connection = None if opens else self.connections.find(interface, message)
        if connection is None:
            if message.procedure in (Procedure.CONTEXT_RELEASE, Procedure.RELEASE_REQUEST):
                return None
            moves = opens or message.procedure in _AT_TARGET
            context = self._continued(protocol, message) if moves else None
            if context and not opens:  # The capture lacks the message that opened this connection.
                self.unknown_tunnels.may_have(context, proven=True)
            old = self.connections.with_ran_id(interface, message.ids.ran)
            if opens and old and old.context is not context and interface.association is not None:
                if self.connections.serves(old):  # The RAN has given its number to another.
                    old.context.lose_contact(frame, time, "the {node} dropped the connection", message.procedure)
                self._close(frame, time, old)
            context = context or self._new_context(protocol, interface, message)
            connection = self.connections.open(context, interface)
            self._by_link[context.link] = context
        self.connections.learn(connection, message)
        return connection

    def _new_context(self, protocol: Protocol, interface: Interface, message: Message) -> UeContext:
        if len(self.connections.of) >= limits.CONNECTIONS:
            raise LimitError(
                f"it has more than {limits.CONNECTIONS:,} S1 or NG connections open. Filter it down to one rig"
            )
        starts, vouched = message.procedure is Procedure.INITIAL_UE_MESSAGE, interface.association is not None
        starting = starts or self.lost_since is not None
        link = NasConnection(
            self._context, VIEW, as_sent=True, vouched=vouched, starting=starting, system=protocol.system
        )
        context = UeContext(self._context.emit, protocol, link, Tunnels(self.gtpu), starts)
        if not starts:
            self.unknown_tunnels.may_have(context, proven=False)
        return context

    def _continued(self, protocol: Protocol, message: Message) -> UeContext | None:
        """The context that moves to the connection which this message is the first to show."""
        if message.procedure is Procedure.INITIAL_UE_MESSAGE:
            return None
        candidates = [
            context
            for context in reversed(self.connections.of)
            if context.protocol is protocol and context.state is not State.RELEASED
        ]
        if message.procedure is Procedure.CP_RELOCATION:
            ue = self._context.ues.known_as(message.s_tmsi or "")
            return next((context for context in candidates if context.link.bound and context.link.ue is ue), None)
        if message.procedure is Procedure.HANDOVER_ALLOCATION and not message.from_ran:
            ends = [(address, end.teid) for end in message.ends for address in end.addresses]
            for context in candidates:
                if any(end in context.tunnels.by_endpoint for end in ends):
                    return context
            for end in ends:
                if (left := self._left_with.pop(end, None)) and left.state is State.CONNECTED:
                    if left not in self.connections.of:
                        left.link.reopen()
                        return left
        for context in candidates:
            if any(connection.core_id == message.ids.core for connection in self.connections.of[context]):
                return context
        waiting = None if message.from_other_rat else self._handovers.only_one_awaiting_a_target()
        return waiting if waiting in candidates else None

    def _identified(self, frame: int, time: float, context: UeContext) -> None:
        """Once it is known whose context this is, the UE's earlier one is over (TS 24.301 5.3.1.1)."""
        if not context.link.bound or context.state is State.RELEASED:
            return
        old = self._latest.setdefault(context.link.ue, context)
        if old is context or not (context.starts or old.state is State.RELEASED or old.away):
            return
        if old.state is State.CONNECTED and self._is_bare(old) != self._is_bare(context):
            return  # A node's own log is merged with a capture of its interface, and both show this connection.
        self._latest[context.link.ue] = context
        if not context.starts and self.lost_since is not None and old.state is State.RELEASED:
            why = "the capture lacks the messages with which the UE came back from idle mode"
            self._context.emit(Gap(time, frame, context.key, False, None, None, why, self.lost_since))
        if old.state is State.CONNECTED and not old.away:
            old.remark(frame, time, "the UE opens a new connection before the old one is released")
            old.lose_contact(frame, time, "the UE left its connection unreleased", Procedure.INITIAL_UE_MESSAGE)
        reason = "it went to a connection that the UE had left"
        old.release(frame, time, old.reception("unknown", reason, Procedure.INITIAL_UE_MESSAGE), context.starts)
        self._handovers.forget(old)
        context.session_drbs = context.session_drbs or old.session_drbs
        context.away = old.away
        context.arrive(frame, time)

    def _is_bare(self, context: UeContext) -> bool:
        return any(connection.interface.association is None for connection in self.connections.of.get(context, ()))

    # What a message does

    def _nas(self, frame: int, time: float, context: UeContext, message: Message) -> None:
        if message.s_tmsi:
            context.link.presents(message.s_tmsi)
        if message.procedure is Procedure.NAS_NON_DELIVERY:
            why = f"the {context.protocol.node} could not deliver a NAS message"
            gap = Gap(time, frame, context.key, False, None, 1, why, time - _DELIVERY_SECONDS)
            gap.clause = context.protocol.clause(message.procedure)
            self._context.emit(gap)
            return
        self._identified(frame, time, context)
        for pdu in message.nas:
            if message.from_ran:  # The UE is here, whatever message the capture lacks.
                context.resume(frame, time)
                context.arrive(frame, time)
            context.nas(frame, time, message.from_ran, pdu)
            self._identified(frame, time, context)
        if message.nas_count is not None:
            context.link.reestablishes(time, message.nas_count)

    def _resources(self, frame: int, time: float, connection: Connection, message: Message) -> None:
        context, tunnels = connection.context, []
        for end in message.ends:
            tunnels.append(context.set_up(frame, time, end, uplink=not message.from_ran))
            self.unknown_tunnels.announced(context, tunnels[-1], end.teid)
            if not context.tunnels.in_use(True, tunnels[-1].ebi):  # The capture lacks the request.
                self.unknown_tunnels.may_have(context, proven=False)
        if message.procedure in handover.PROCEDURES:
            if message.from_ran and tunnels:
                connection.downlinks = tunnels
            elif message.procedure is Procedure.HANDOVER_NOTIFICATION and not connection.downlinks:
                self.unknown_tunnels.may_have(context, proven=not self.connections.serves(connection))
            return
        if message.procedure is Procedure.RESOURCE_MODIFY_INDICATION and message.from_ran:
            context.move_downlink(frame, time, tunnels)
        for flows in message.qos_flows:
            context.change_qos_flows(frame, time, flows)
        failed = (message.procedure, message.outcome) == (Procedure.CONTEXT_SETUP, FAILURE)
        context.release_resources(frame, time, set(context.resources if failed else message.gone), message.procedure)

    def _life_cycle(self, frame: int, time: float, connection: Connection, message: Message) -> None:
        context, step = connection.context, (message.procedure, message.outcome)
        if message.inactive:
            context.go_inactive(frame, time)
        elif step in ((Procedure.SUSPEND, SUCCESS), (Procedure.RESUME, FAILURE)):
            context.suspend(frame, time)
        elif step == (Procedure.RESUME, REQUEST) or message.inactive is False:
            context.resume(frame, time)
        elif message.procedure is Procedure.CP_RELOCATION:
            context.remark(frame, time, f"the UE re-establishes its connection at another {context.protocol.node}")
            context.lose_contact(frame, time, "the UE lost the radio connection", message.procedure)
            self.connections.take_over(connection)
        elif step == (Procedure.PATH_SWITCH, SUCCESS):  # The source is released over X2 or Xn.
            for old in self.connections.of[context][1:]:
                self._close(frame, time, old)
        elif step == (Procedure.CONTEXT_RELEASE, SUCCESS):
            self._close(frame, time, connection)
        elif message.procedure in (Procedure.RELEASE_REQUEST, Procedure.CONTEXT_RELEASE):
            if self.connections.serves(connection):
                self._ask_for_release(frame, time, connection, message)

    def _ask_for_release(self, frame: int, time: float, connection: Connection, message: Message) -> None:
        """The RAN's request, or the core's command."""
        context = connection.context
        context.redirected = context.redirected or message.other_rat
        if message.cause in _RADIO_LOST:
            if message.from_ran:
                context.remark(frame, time, f"the {context.protocol.node} has lost the radio connection")
            context.lose_contact(frame, time, "the {node} lost the radio connection", Procedure.RELEASE_REQUEST)
        taken = context.state is State.CONNECTED and self._handovers.release(frame, time, connection, message)
        if not taken and not message.from_ran:
            self._release(frame, time, context)

    def _release(self, frame: int, time: float, context: UeContext) -> None:
        reason = "it came after the command to release the UE's context"
        context.release(frame, time, context.reception("dropped", reason, Procedure.CONTEXT_RELEASE))

    def _reset(self, frame: int, time: float, interface: Interface, message: Message) -> None:
        """A RESET releases its connections, and the answer frees their numbers (TS 36.413 8.7.1, TS 38.413 8.7.4)."""
        for connection in self.connections.all():
            own, context = connection.interface, connection.context
            if own != interface and (own.ends is None or own.ends != interface.ends):
                continue
            if message.outcome != REQUEST:
                if connection.was_reset and connection in self.connections.of.get(context, ()):
                    self._close(frame, time, connection)
            elif message.reset is None or connection.is_one_of(message.reset):
                connection.was_reset = True
                self._break_off(frame, time, connection, "a RESET", Procedure.RESET)

    def _unknown_ids(self, frame: int, time: float, interface: Interface, message: Message) -> None:
        """Both sides release a connection whose numbers one of them does not know (TS 36.413 10.6, TS 38.413 10.6)."""
        connection = self.connections.find(interface, message)
        if connection and message.cause in _UNKNOWN_IDS and connection.is_one_of([message.ids]):
            self._break_off(frame, time, connection, "an ERROR INDICATION", Procedure.ERROR_INDICATION)
            self._close(frame, time, connection)

    def _break_off(self, frame: int, time: float, connection: Connection, by: str, procedure: Procedure) -> None:
        context = connection.context
        if self.connections.serves(connection) and context.state is not State.RELEASED:
            if context.link.bound:
                context.remark(frame, time, f"{by} ends the connection")
            context.lose_contact(frame, time, f"{by} ended the connection", procedure)
            reason = f"it came after {by} had ended its connection"
            context.release(frame, time, context.reception("dropped", reason, procedure))

    def _close(self, frame: int, time: float, connection: Connection) -> None:
        context = connection.context
        if self.connections.serves(connection) and not context.away:
            self._release(frame, time, context)
            for other in self.connections.of[context][1:]:  # Those of handovers that came to nothing.
                self.connections.close(other)
        self.connections.close(connection)
        if context in self.connections.of:
            serving = self.connections.of[context][0]
            for tunnel in connection.downlinks:
                if tunnel not in serving.downlinks and len(context.tunnels.in_use(False, tunnel.ebi)) > 1:
                    context.tunnels.retire(frame, time, tunnel)
            return
        if context.state is State.CONNECTED:
            self._left_with |= {end: context for end, tunnel in context.tunnels.by_endpoint.items() if tunnel.uplink}
        context.link.close()
        self.unknown_tunnels.ended(time, context)
        context.tunnels.clear(frame, time)
        self._handovers.forget(context)
        del self._by_link[context.link]

    # GTP-U's own messages

    def _error_indication(self, frame: int, time: float, tunnel: Tunnel) -> None:
        if context := self._by_link.get(tunnel.link):
            context.error_indication(frame, time, tunnel)

    def _end_marker(self, frame: int, time: float, tunnel: Tunnel) -> None:
        if context := self._by_link.get(tunnel.link):
            self._handovers.end_marker(frame, time, context, tunnel)

    def finish(self, frame: int, time: float) -> None:
        self._handovers.finish(frame, time)
        for context in self.connections.of:
            context.tunnels.close(frame, time)
