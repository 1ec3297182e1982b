"""The S1 view: follows each UE's connection through S1AP, and ties GTP-U tunnels to its bearers."""

from collections import deque
from dataclasses import dataclass, field
from functools import partial

from tcdissect import limits
from tcdissect.errors import LimitError
from tcdissect.events import (
    ANY_BEARER,
    DRB_TO_EBI,
    Category,
    Drb,
    DrbRelease,
    Gap,
    RatChange,
    Reception,
    RrcRelease,
    Undelivered,
)
from tcdissect.stack.capability import category_in_s1ap
from tcdissect.stack.context import Context
from tcdissect.stack.core import s1ap
from tcdissect.stack.core.s1ap import FAILURE, REQUEST, SUCCESS, Message, Procedure
from tcdissect.stack.nas.signalling import NasConnection
from tcdissect.stack.transport.gtpu import Endpoint, Gtpu, Tunnel
from tcdissect.stack.transport.sctp import Flow, Sctp

_S1AP_PORT, _S1AP_PROTOCOL = 36412, 18
_NGAP_PORT, _NGAP_PROTOCOL = 38412, 60
_DEFAULT_BEARER = 5
_MOVES = (Procedure.PATH_SWITCH, Procedure.HANDOVER_ALLOCATION)
_HANDOVER_SECONDS = 0.5
"""How long before the first sign of a handover its downlink data may have been lost between the eNBs."""
_RADIO_LOST = ("radio-connection-with-ue-lost", "failure-in-radio-interface-procedure")
_RADIO_LOSS_SECONDS = 10.0


@dataclass(eq=False)
class _Connection:
    """One UE from its first S1AP message to the release of its context. A handover gives it a second leg."""

    link: NasConnection
    legs: list["_Leg"] = field(default_factory=list)
    tunnels: dict[Endpoint, Tunnel] = field(default_factory=dict)
    bearers: set[int] = field(default_factory=set)
    enb: bytes = b""
    mme: bytes = b""
    guessed: set[bool] = field(default_factory=set)
    """The directions in which a tunnel was taken to be the default bearer's."""
    handover_since: float | None = None
    leaves_eutra: bool = False
    released: bool = False


@dataclass(eq=False)
class _Leg:
    connection: _Connection
    association: int
    mme_id: int | None = None
    enb_id: int | None = None


class S1:
    def __init__(self, context: Context) -> None:
        self._context = context
        self._emit = context.emit
        self.sctp = Sctp(context, self._sctp_message, self._sctp_loss)
        self.gtpu = Gtpu(context, self._unknown_tunnel, lambda: self.sctp.doubles > 2)
        self._by_mme: dict[tuple[int, int | None], _Leg] = {}
        self._by_enb: dict[tuple[int, int | None], _Leg] = {}
        self._connections: dict[_Connection, None] = {}
        self._ended: deque[tuple[_Connection, float]] = deque(maxlen=256)
        self._incomplete: dict[_Connection, None] = {}
        """Those whose start, or a message since, is not in the capture, so they may have unknown tunnels."""
        self._unused: dict[int, list[tuple[_Connection, Tunnel]]] = {}
        self._enb_flows: dict[Flow, bool] = {}
        self._last_bare = b""
        self._lost_one = False

    # Signalling

    def _sctp_message(self, frame: int, time: float, flow: Flow, protocol: int, data: bytes) -> None:
        if protocol == _NGAP_PROTOCOL or (_NGAP_PORT in flow.ports and protocol != _S1AP_PROTOCOL):
            self._context.unsupported(frame, time, "NGAP", "5G signalling (NGAP)")
        elif protocol == _S1AP_PROTOCOL or _S1AP_PORT in flow.ports or (not protocol and s1ap.looks_like_s1ap(data)):
            self._pdu(frame, time, data, flow)
        else:
            self._context.ignore("SCTP that is not S1AP")

    def bare(self, frame: int, time: float, data: bytes, cut: int) -> None:
        """Takes an S1AP PDU that came with no SCTP around it."""
        if cut:
            self._context.skip(frame, time, "S1AP cut short by the snap length")
            self._lose(frame, time, None, "an S1AP message is cut short by the snap length")
        elif data == self._last_bare:
            self._context.ignore("frame captured twice")
        else:
            self._last_bare = data
            self._pdu(frame, time, data, None)

    def _sctp_loss(self, frame: int, time: float, flow: Flow, why: str) -> None:
        if flow in self._enb_flows or flow.back in self._enb_flows or _S1AP_PORT in flow.ports:
            if not self._connections:  # Else each of them gets a gap.
                self._context.skip(frame, time, why)
            self._lose(frame, time, flow, why)

    def _lose(self, frame: int, time: float, flow: Flow | None, why: str) -> None:
        """A message is lost, and it may have been any UE's."""
        self._lost_one = True
        directions = (self._enb_flows[flow],) if flow in self._enb_flows and flow else (False, True)
        for connection in self._connections:
            if flow is None or any(leg.association == flow.association for leg in connection.legs):
                self._incomplete[connection] = None
                for uplink in directions:
                    since = flow.last_time if flow else time
                    self._emit(Gap(time, frame, connection.link.ue.key, uplink, None, None, why, since))

    def _pdu(self, frame: int, time: float, data: bytes, flow: Flow | None) -> None:
        self._context.saw("S1AP")
        try:
            message = s1ap.decode(data)
        except ValueError:
            self._context.skip(frame, time, "S1AP that cannot be decoded")
            self._lose(frame, time, flow, "an S1AP message cannot be decoded")
            return
        if message is None:
            return
        if message.plmn:
            self._context.keyring.plmns |= dict.fromkeys(_nas_plmns(message.plmn))
        leg = self._leg(frame, time, message, flow)
        if leg is None:
            return
        connection = leg.connection
        if flow:
            self._enb_flows[flow] = message.from_enb
            ends = (flow.source, flow.destination)
            connection.enb, connection.mme = ends if message.from_enb else ends[::-1]
        if message.s_tmsi:
            connection.link.presents(message.s_tmsi)
        if message.procedure == Procedure.NAS_NON_DELIVERY:
            why = "the eNB could not deliver a NAS message"
            self._emit(Gap(time, frame, connection.link.ue.key, False, None, 1, why, time - _RADIO_LOSS_SECONDS))
            return
        for pdu in message.nas:
            connection.link.nas(frame, time, message.from_enb, pdu)
        self._bearers(frame, time, connection, message)
        self._mobility(frame, time, leg, message)
        if message.capability:
            self._emit(Category(time, frame, connection.link.ue.key, partial(category_in_s1ap, message.capability)))

    def _leg(self, frame: int, time: float, message: Message, flow: Flow | None) -> _Leg | None:
        association = flow.association if flow else -1
        starts = message.procedure == Procedure.INITIAL_UE_MESSAGE
        moves = message.outcome == REQUEST and message.procedure in _MOVES
        by_enb = self._by_enb.get((association, message.enb_id))
        by_mme = self._by_mme.get((association, message.mme_id))
        leg = None
        if not starts and not moves:
            # Within one association the eNB's identity is enough, and some simulators give a wrong MME identity.
            agree = by_enb is not None and by_enb.mme_id in (None, message.mme_id)
            if by_enb and (agree or flow or message.procedure == Procedure.PATH_SWITCH):
                leg = by_enb
            elif by_mme and (message.enb_id is None or by_mme.enb_id in (None, message.enb_id)):
                leg = by_mme
            elif message.procedure in (Procedure.CONTEXT_RELEASE, Procedure.RELEASE_REQUEST):
                return None
        if leg is None:
            if starts and by_enb and flow:  # The eNB reuses the identity, so the old connection is over.
                self._drop(frame, time, by_enb)
            connection = self._moving(message) if moves else None
            leg = _Leg(connection or self._connect(starts, vouched=flow is not None), association)
            leg.connection.legs.append(leg)
        if message.mme_id is not None and (leg.mme_id is None or not message.from_enb):
            if self._by_mme.get((association, leg.mme_id)) is leg:
                del self._by_mme[association, leg.mme_id]
            leg.mme_id = message.mme_id
            self._by_mme[association, message.mme_id] = leg
        if message.enb_id is not None:
            leg.enb_id = message.enb_id
            self._by_enb[association, message.enb_id] = leg
        return leg

    def _connect(self, starting: bool, vouched: bool) -> _Connection:
        if len(self._connections) >= limits.CONNECTIONS:
            raise LimitError(f"it has more than {limits.CONNECTIONS:,} S1 connections open. Filter it down to one rig")
        link = NasConnection(self._context, "s1", as_sent=True, vouched=vouched, starting=starting or self._lost_one)
        connection = _Connection(link)
        self._connections[connection] = None
        if not starting:
            self._incomplete[connection] = None
        return connection

    def _moving(self, message: Message) -> _Connection | None:
        """The connection that a HANDOVER REQUEST or PATH SWITCH REQUEST continues."""
        ends = {(address, erab.teid) for erab in message.erabs for address in erab.addresses}
        for connection in reversed(self._connections):
            if message.procedure == Procedure.HANDOVER_ALLOCATION and ends & connection.tunnels.keys():
                return connection
        for connection in reversed(self._connections):
            if any(leg.mme_id == message.mme_id for leg in connection.legs):
                return connection
        waiting = [connection for connection in self._connections if connection.handover_since is not None]
        return waiting[0] if len(waiting) == 1 else None

    def _bearers(self, frame: int, time: float, connection: _Connection, message: Message) -> None:
        for erab in message.erabs:
            endpoints = [(address, erab.teid) for address in erab.addresses]
            tunnel = connection.tunnels.get(endpoints[0])
            if tunnel is None or tunnel.ebi != erab.ebi:
                tunnel = Tunnel(connection.link, erab.ebi, _drb(erab.ebi), uplink=not message.from_enb)
                self._unused.setdefault(erab.teid, []).append((connection, tunnel))
                del self._unused[erab.teid][:-8]
            for endpoint in endpoints:
                self.gtpu.tunnels[endpoint] = connection.tunnels[endpoint] = tunnel
            self._set_up(frame, time, connection, erab.ebi)
        for ebi in message.gone:
            if ebi in connection.bearers:
                connection.bearers.remove(ebi)
                self._close_tunnels(frame, time, connection, ebi)
                self._emit(DrbRelease(time, frame, connection.link.ue.key, _drb(ebi)))

    def _set_up(self, frame: int, time: float, connection: _Connection, ebi: int) -> None:
        if ebi not in connection.bearers:
            connection.bearers.add(ebi)
            self._emit(Drb(time, frame, connection.link.ue.key, _drb(ebi), ebi, assumed=True))

    def _mobility(self, frame: int, time: float, leg: _Leg, message: Message) -> None:
        connection, step = leg.connection, (message.procedure, message.outcome)
        if step == (Procedure.HANDOVER_PREPARATION, REQUEST):
            connection.handover_since = time
            connection.leaves_eutra = message.handover_type in ("ltetoutran", "ltetogeran")
        elif step == (Procedure.HANDOVER_PREPARATION, SUCCESS) and connection.leaves_eutra:
            key, why = connection.link.ue.key, "the UE was handed over to another RAT, which S1 does not show"
            self._emit(RatChange(time, frame, key, "utra" if message.handover_type == "ltetoutran" else "geran"))
            self._emit(Gap(time, frame, key, False, None, None, why, time - _HANDOVER_SECONDS, rule="unsupported"))
        elif step in ((Procedure.HANDOVER_PREPARATION, FAILURE), (Procedure.HANDOVER_CANCEL, REQUEST)):
            connection.handover_since = None
        elif message.procedure in (Procedure.PATH_SWITCH, Procedure.HANDOVER_NOTIFICATION):
            since = min(time, connection.handover_since or time) - _HANDOVER_SECONDS
            self._emit(
                Undelivered(
                    time,
                    frame,
                    connection.link.ue.key,
                    ANY_BEARER,
                    since,
                    Reception("unknown", "a handover may have lost it between the eNBs", "36.300 10.1.2.3"),
                )
            )
            connection.handover_since = None
            if step == (Procedure.PATH_SWITCH, SUCCESS):  # The source eNB is released over X2.
                for old in [old for old in connection.legs if old is not leg]:
                    self._drop(frame, time, old)
        elif step == (Procedure.RELEASE_REQUEST, REQUEST) and message.cause in _RADIO_LOST:
            why = "the eNB lost the radio connection"
            for uplink in (False, True):
                self._emit(
                    Gap(time, frame, connection.link.ue.key, uplink, None, None, why, time - _RADIO_LOSS_SECONDS)
                )
        elif step == (Procedure.CONTEXT_RELEASE, REQUEST) and len(connection.legs) == 1:
            self._release(frame, time, connection)
        elif step == (Procedure.CONTEXT_RELEASE, SUCCESS):
            self._drop(frame, time, leg)

    def _release(self, frame: int, time: float, connection: _Connection) -> None:
        if connection.released:
            return
        connection.released = True
        link = connection.link
        for tunnel in connection.tunnels.values():
            self.gtpu.close(frame, time, tunnel)
        link.close()
        if link.bound and not link.ue.connections["s1"]:  # Else the UE is already back on a new connection.
            self._emit(RrcRelease(time, frame, link.ue.key))

    def _drop(self, frame: int, time: float, leg: _Leg) -> None:
        for table, identity in ((self._by_mme, leg.mme_id), (self._by_enb, leg.enb_id)):
            if table.get((leg.association, identity)) is leg:
                del table[leg.association, identity]
        connection = leg.connection
        if leg in connection.legs:
            connection.legs.remove(leg)
        if not connection.legs:
            self._release(frame, time, connection)
            self._close_tunnels(frame, time, connection, None)
            self._ended.append((connection, time))
            self._connections.pop(connection, None)
            self._incomplete.pop(connection, None)

    def _close_tunnels(self, frame: int, time: float, connection: _Connection, ebi: int | None) -> None:
        for endpoint, tunnel in list(connection.tunnels.items()):
            if ebi is None or tunnel.ebi == ebi:
                self.gtpu.close(frame, time, tunnel)
                if ebi is None:  # A released E-RAB's packets may still be on their way.
                    del connection.tunnels[endpoint]
                    self._unused.pop(endpoint[1], None)
                    if self.gtpu.tunnels.get(endpoint) is tunnel:
                        del self.gtpu.tunnels[endpoint]

    # User plane

    def _unknown_tunnel(self, frame: int, time: float, source: bytes, destination: bytes, teid: int) -> Tunnel | None:
        self._context.saw("GTP-U")
        found = self._translated(source, destination, teid) or self._guessed(frame, time, source, destination)
        if found is None:
            self._context.ignore("GTP-U in a tunnel that no S1AP in the capture sets up")
            for connection in self._incomplete:
                self._unplaced(frame, time, connection, source, destination, "a GTP-U tunnel's set-up is not captured")
            return None
        connection, tunnel = found
        self.gtpu.tunnels[destination, teid] = connection.tunnels[destination, teid] = tunnel
        return tunnel

    def _translated(self, source: bytes, destination: bytes, teid: int) -> tuple[_Connection, Tunnel] | None:
        """Behind NAT, a tunnel runs between the addresses that S1AP travels on, not those that it names."""
        for connection, tunnel in reversed(self._unused.get(teid, ())):
            if tunnel.judged is None and (source if tunnel.uplink else destination) == connection.enb:
                return connection, tunnel
        return None

    def _guessed(self, frame: int, time: float, source: bytes, destination: bytes) -> tuple[_Connection, Tunnel] | None:
        """With one UE and no bearer set-up in the capture, its one tunnel each way is taken for the default bearer."""
        if len(self._connections) != 1 or not self._incomplete:
            return None
        (connection,) = self._connections
        uplink = _goes_up(connection, source, destination)
        if uplink is None or any(tunnel.uplink == uplink for tunnel in connection.tunnels.values()):
            if uplink in connection.guessed:
                connection.guessed.clear()
                why = "the capture lacks the bearer set-up, and several tunnels cannot be told apart"
                self._emit(Gap(time, frame, connection.link.ue.key, False, None, None, why))
            return None
        if len(connection.bearers) > 1:
            return None
        connection.guessed.add(uplink)
        ebi = next(iter(connection.bearers), _DEFAULT_BEARER)
        self._set_up(frame, time, connection, ebi)
        self._context.assume(frame, time, connection.link.ue.key, f"the one GTP-U tunnel is taken for EPS bearer {ebi}")
        return connection, Tunnel(connection.link, ebi, _drb(ebi), uplink)

    def _unplaced(
        self, frame: int, time: float, connection: _Connection, source: bytes, destination: bytes, why: str
    ) -> None:
        """A packet that may have been this UE's could not be given to a bearer."""
        uplink = _goes_up(connection, source, destination)
        if uplink is not None and connection.link.bound:
            self._emit(Gap(time, frame, connection.link.ue.key, uplink, ANY_BEARER, 1, why, time, proven=False))

    def lost_datagram(self, frame: int, time: float, source: bytes, destination: bytes) -> None:
        """This is known only once its fragments have timed out, when its connection may be over."""
        for connection in (*self._connections, *(old for old, ended in self._ended if ended >= time)):
            self._unplaced(frame, time, connection, source, destination, "an IP fragment is missing")

    def finish(self, frame: int, time: float) -> None:
        self.sctp.finish(frame, time)
        for connection in self._connections:
            for tunnel in connection.tunnels.values():
                self.gtpu.close(frame, time, tunnel)


def _drb(ebi: int) -> int:
    """S1 does not show DRB identities. This is the default of TS 36.508 4.8.2.1.7."""
    return ebi - DRB_TO_EBI


def _goes_up(connection: _Connection, source: bytes, destination: bytes) -> bool | None:
    """The direction of a packet, by the addresses known of this connection's eNB and core."""
    enb = {connection.enb, *(address for (address, _), tunnel in connection.tunnels.items() if not tunnel.uplink)}
    core = {connection.mme, *(address for (address, _), tunnel in connection.tunnels.items() if tunnel.uplink)}
    if (source in enb) != (destination in enb):
        return source in enb
    if (source in core) != (destination in core):
        return destination in core
    return None


def _nas_plmns(plmn: bytes) -> tuple[bytes, bytes]:
    """S1AP orders a three-digit MNC differently from NAS, and some stacks do not. Both readings are tried."""
    reordered = bytes([plmn[0], plmn[2] & 0xF0 | plmn[1] & 0xF, plmn[2] << 4 & 0xF0 | plmn[1] >> 4])
    return plmn, plmn if plmn[1] >> 4 == 0xF else reordered
