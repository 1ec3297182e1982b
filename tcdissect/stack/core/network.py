"""The view from the core network: S1AP and NGAP come in over SCTP or bare, and GTP-U finds its tunnels here."""

from tcdissect.events import Gap
from tcdissect.stack.context import Context
from tcdissect.stack.core import pdu
from tcdissect.stack.core.connections import Interface
from tcdissect.stack.core.messages import Protocol
from tcdissect.stack.core.procedures import ENDINGS, Procedures
from tcdissect.stack.core.s1ap import S1AP
from tcdissect.stack.transport.sctp import Flow, Sctp

_PAYLOAD_PROTOCOLS = {18: "S1AP", 60: "NGAP"}
_PORTS = {36412: "S1AP", 38412: "NGAP"}


class CoreNetwork:
    def __init__(self, context: Context) -> None:
        self._context = context
        self._procedures = Procedures(context)
        self._connections = self._procedures.connections
        self.sctp = Sctp(context, self._sctp_message, self._sctp_loss)
        self.gtpu = self._procedures.gtpu
        self.lost_datagram = self._procedures.unknown_tunnels.lost_datagram
        self._from_ran: dict[Flow, bool] = {}
        self._last_bare = b""
        self._bare_protocol = S1AP

    def _sctp_message(self, frame: int, time: float, flow: Flow, payload_protocol: int, data: bytes) -> None:
        name = _PAYLOAD_PROTOCOLS.get(payload_protocol) or _by_port(flow)
        if not name and not payload_protocol and pdu.looks_like(data):
            name = pdu.protocol_of(data)
        if name:
            self._pdu(frame, time, _protocol(name), data, flow)
        else:
            self._context.ignore("SCTP that is not S1AP or NGAP")

    def bare(self, frame: int, time: float, data: bytes, cut: int) -> None:
        """Takes an S1AP or NGAP PDU that came with no SCTP around it."""
        protocol = self._bare_protocol = _protocol(pdu.protocol_of(data) or self._bare_protocol.name)
        if cut:
            self._context.skip(frame, time, f"{protocol.name} cut short by the snap length")
            self._lose(frame, time, None, f"an {protocol.name} message is cut short by the snap length", protocol)
        elif data == self._last_bare:
            self._context.ignore("frame captured twice")
        else:
            self._last_bare = data
            self._pdu(frame, time, protocol, data, None)

    def _pdu(self, frame: int, time: float, protocol: Protocol, data: bytes, flow: Flow | None) -> None:
        self._context.saw(protocol.name)
        try:
            procedure = protocol.procedure(data)
            if procedure is None or (procedure in ENDINGS and not self._has_ues(protocol)):
                return
            message = protocol.decode(procedure, data)
        except ValueError:
            self._context.skip(frame, time, f"{protocol.name} that cannot be decoded")
            self._lose(frame, time, flow, f"an {protocol.name} message cannot be decoded", protocol)
            return
        if message.plmn:
            self._context.keyring.plmns |= dict.fromkeys(_nas_plmns(message.plmn))
        context = self._procedures.message(frame, time, protocol, _interface(protocol, flow), message)
        if context and flow:
            self._from_ran[flow] = message.from_ran
            ends = (flow.source, flow.destination)
            context.ran_address, context.core_address = ends if message.from_ran else ends[::-1]

    def _has_ues(self, protocol: Protocol) -> bool:
        return any(context.protocol is protocol for context in self._connections.of)

    def _sctp_loss(self, frame: int, time: float, flow: Flow, why: str) -> None:
        if flow in self._from_ran or flow.back in self._from_ran or _by_port(flow):
            if not self._lose(frame, time, flow, why):
                self._context.skip(frame, time, why)

    def _lose(self, frame: int, time: float, flow: Flow | None, why: str, protocol: Protocol | None = None) -> bool:
        """A message is lost, and it may have been any UE's on that interface. False if there is none."""
        self._procedures.lost_since = since = flow.last_time if flow else time
        directions = (self._from_ran[flow],) if flow and flow in self._from_ran else (False, True)
        contexts = dict.fromkeys(
            connection.context
            for connection in self._connections.all()
            if (
                connection.interface.association == flow.association
                if flow
                else connection.context.protocol is protocol
            )
        )
        for context in contexts:
            self._procedures.unknown_tunnels.may_have(context, proven=True)
            if True in directions:
                context.lose_report(frame, time)
            for uplink in directions:
                self._context.emit(Gap(time, frame, context.key, uplink, None, None, why, since))
        return bool(contexts)

    def finish(self, frame: int, time: float) -> None:
        self.sctp.finish(frame, time)
        self._procedures.finish(frame, time)


def _protocol(name: str) -> Protocol:
    if name == "S1AP":
        return S1AP
    from tcdissect.stack.core.ngap import NGAP  # An LTE run imports nothing of 5G.

    return NGAP


def _by_port(flow: Flow) -> str | None:
    return _PORTS.get(flow.ports[0]) or _PORTS.get(flow.ports[1])


def _interface(protocol: Protocol, flow: Flow | None) -> Interface:
    if flow is None:
        return Interface(protocol.name, None)
    ends = frozenset(zip((flow.source, flow.destination), flow.ports, strict=True))
    return Interface(protocol.name, flow.association, ends)


def _nas_plmns(plmn: bytes) -> tuple[bytes, bytes]:
    """S1AP and NGAP order a three-digit MNC differently from NAS, and some stacks do not. Both readings are tried."""
    reordered = bytes([plmn[0], plmn[2] & 0xF0 | plmn[1] & 0xF, plmn[2] << 4 & 0xF0 | plmn[1] >> 4])
    return plmn, plmn if plmn[1] >> 4 == 0xF else reordered
