"""One UE's context in the RAN, from its first message to its release (TS 36.413 8.2 and 8.3, TS 38.413 likewise)."""

import math
from enum import Enum, auto
from itertools import count
from typing import Literal

from tcdissect import events as ev
from tcdissect.events import Reception
from tcdissect.stack.core.messages import Procedure, Protocol, QosFlows, TunnelEnd
from tcdissect.stack.core.tunnels import Tunnels, mark
from tcdissect.stack.nas.signalling import NasConnection
from tcdissect.stack.transport.gtpu import Tunnel

VIEW = "s1"
"""The name of this view, for N2 and N3 too."""
IN_FLIGHT = 0.5
"""Seconds for which a downlink SDU, or its echo, is taken to be under way below the core."""
REPORT_DELAY = 0.1
"""Seconds by which a UE may be sending from a new node before the RAN tells the core of the move."""
_LONGEST_SILENCE = 30.0
"""How long the RAN may take to give a UE up: the greatest T311 of TS 36.331."""
_ERAB_IDS = 16


class State(Enum):
    CONNECTED = auto()
    SUSPENDED = auto()
    """Or in RRC_INACTIVE."""
    RELEASED = auto()


class UeContext:
    """The resources and tunnels of one UE, and the events that their changes give.

    It outlasts a handover, though its connection (`connections.Connection`) is then another.
    """

    def __init__(self, emit: ev.Emit, protocol: Protocol, link: NasConnection, tunnels: Tunnels, starts: bool) -> None:
        self._emit = emit
        self.protocol = protocol
        self.link = link
        self.tunnels = tunnels
        self.starts = starts
        """The capture has its INITIAL UE MESSAGE."""
        self.state = State.CONNECTED
        self.resources: set[int] = set()
        self.ran_address = b""
        self.core_address = b""
        self.redirected: ev.Rat | None = None
        """Where the cause of its release sends the UE."""
        self.away = False
        """The UE has gone where this view cannot follow."""
        self.session_drbs: dict[int, int] = {}
        """The DRB assumed for each PDU session. The UE's next context takes it over."""
        self._last_uplink_nas = -math.inf
        self._unanswered: list[float] = []
        """The times of the latest downlink NAS messages that no uplink one has followed."""

    @property
    def key(self) -> str:
        return self.link.ue.key

    def remark(self, frame: int, time: float, text: str) -> None:
        self._emit(ev.Remark(time, frame, self.key, text))

    def reception(self, outcome: Literal["dropped", "unknown"], reason: str, procedure: Procedure) -> Reception:
        return Reception(outcome, reason.format(node=self.protocol.node), self.protocol.clause(procedure))

    def nas(self, frame: int, time: float, uplink: bool, pdu: bytes) -> None:
        if uplink:
            self._last_uplink_nas = time
            del self._unanswered[:1]
        else:
            self._unanswered = [*(sent for sent in self._unanswered[-15:] if sent > time - IN_FLIGHT), time]
        self.link.nas(frame, time, uplink, pdu)

    # Resources

    def bearer(self, resource: int) -> tuple[int, int]:
        """The `ebi` and `drb` of its events. The core sees no DRB, so that is a guess."""
        if self.protocol.system == "eps":  # EPS bearers 1 to 4, which TS 36.508 4.8.2.1.7 lacks, follow the last.
            return resource, (resource - ev.DRB_TO_EBI - 1) % _ERAB_IDS + 1
        if resource not in self.session_drbs:
            self.session_drbs = {other: drb for other, drb in self.session_drbs.items() if other in self.resources}
            self.session_drbs[resource] = next(drb for drb in count(1) if drb not in self.session_drbs.values())
        return self.session_drbs[resource] + ev.DRB_TO_5GS_BEARER, self.session_drbs[resource]

    def set_up(self, frame: int, time: float, end: TunnelEnd, uplink: bool) -> Tunnel:
        tunnel = Tunnel(self.link, *self.bearer(end.resource), uplink)
        tunnel = self.tunnels.add([(address, end.teid) for address in end.addresses], tunnel)
        if end.resource not in self.resources:
            self.resources.add(end.resource)
            if self.state is State.CONNECTED:
                self._announce(frame, time, end.resource)
        return tunnel

    def _announce(self, frame: int, time: float, resource: int) -> None:
        ebi, drb = self.bearer(resource)
        session = resource if self.protocol.system == "5gs" else 0
        self._emit(ev.Drb(time, frame, self.key, drb, ebi, assumed=True, nr=bool(session), session=session))

    def release_resources(self, frame: int, time: float, resources: set[int], procedure: Procedure) -> None:
        reception = self.reception("dropped", "it came after the {node} had released its bearer", procedure)
        for resource in sorted(resources & self.resources):
            ebi, drb = self.bearer(resource)
            self.resources.remove(resource)
            self.tunnels.close(frame, time, ebi)
            for tunnel in self.tunnels.in_use(False, ebi):
                mark(tunnel, reception)
            for tunnel in self.tunnels.in_use(False, ebi) + self.tunnels.in_use(True, ebi):
                self.tunnels.retire(frame, time, tunnel)
            if self.state is State.CONNECTED:
                self._emit(ev.DrbRelease(time, frame, self.key, drb))

    def change_qos_flows(self, frame: int, time: float, flows: QosFlows) -> None:
        names = f"QoS flow{'s' * (len(flows.qfis) > 1)} {', '.join(map(str, flows.qfis))}"
        self.remark(frame, time, f"PDU session {flows.session} {'gets' if flows.added else 'loses'} {names}")

    def move_downlink(self, frame: int, time: float, named: list[Tunnel]) -> None:
        """The RAN has moved bearers to or from a secondary node. These are all the tunnels that they now have."""
        reason = "its bearer moved to another node, which may have lost it"
        reception = self.reception("unknown", reason, Procedure.RESOURCE_MODIFY_INDICATION)
        for resource in sorted(self.resources):
            ebi = self.bearer(resource)[0]
            old = [tunnel for tunnel in self.tunnels.in_use(False, ebi) if tunnel not in named]
            if old and any(tunnel.ebi == ebi for tunnel in named):
                self.remark(frame, time, f"{self.protocol.resource} {resource} moves to another node or tunnel")
                self.undelivered(frame, time, reception, time - REPORT_DELAY, ebi)
                for tunnel in old:  # The core may refuse the move, and go on using it.
                    mark(tunnel, reception, time + IN_FLIGHT)
                    self.tunnels.retire(frame, time, tunnel)

    # What did not get across the radio

    @property
    def _judged_here(self) -> bool:
        """Where the SDUs are judged in a radio view, that view knows better what became of them."""
        return self.link.bound and self.link.ue.user_planes.get(self.protocol.system) == VIEW

    def reestablish(self, frame: int, time: float, cause: Literal["handover", "failure"], since: float) -> None:
        if self._judged_here:
            self._emit(ev.Reestablishment(time, frame, self.key, cause, since))

    def undelivered(
        self,
        frame: int,
        time: float,
        reception: Reception,
        began: float,
        ebi: int = ev.ANY_BEARER,
        since: float = math.inf,
    ) -> None:
        """Something `began` that may have taken what was then in flight, or sent `since`, and what has come after."""
        if self._judged_here:
            self._emit(
                ev.Undelivered(time, frame, self.key, ebi, min(since, began - IN_FLIGHT), reception, began=began)
            )

    def lose_contact(self, frame: int, time: float, cause: str, procedure: Procedure) -> None:
        """It turns out that the radio link broke, at some time since the UE was last heard."""
        if self.state is State.RELEASED or not self.link.bound:
            return
        heard = max([self._last_uplink_nas, *(tunnel.latest for tunnel in self.tunnels if tunnel.uplink)])
        since = max(heard - IN_FLIGHT, time - _LONGEST_SILENCE)
        reception = self.reception("unknown", f"it may not have arrived: {cause}", procedure)
        self.undelivered(frame, time, reception, time, since=since)
        if self._unanswered and self._unanswered[-1] >= since:
            why = f"a NAS message may not have arrived: {cause.format(node=self.protocol.node)}"
            self._emit(ev.Gap(time, frame, self.key, False, None, None, why, since, clause=reception.clause))
            self._unanswered = []

    def lose_report(self, frame: int, time: float) -> None:
        """The capture lacks a message from the RAN, which may have told of a move."""
        reason = "the capture lacks a message of the {node}, which may have told of its loss"
        self.undelivered(frame, time, self.reception("unknown", reason, Procedure.PATH_SWITCH), time - REPORT_DELAY)

    def error_indication(self, frame: int, time: float, tunnel: Tunnel) -> None:
        """The receiving end does not know the tunnel (TS 29.281 7.3.1). It need not say so for every packet."""
        if not self.link.bound or (tunnel.reception and tunnel.reception_until == math.inf):
            return
        if not tunnel.reception or time > tunnel.reception_until:
            sender = "core" if tunnel.uplink else self.protocol.node
            self.remark(frame, time, f"the {sender} sends a GTP-U Error Indication")
        reason, clause = f"the {self.protocol.node} sent a GTP-U Error Indication for its tunnel", "29.281 7.3.1"
        mark(tunnel, None if tunnel.uplink else Reception("unknown", reason, clause), time + IN_FLIGHT)
        if tunnel.reception and tunnel.latest > time - IN_FLIGHT:
            if self._judged_here:
                answered = Reception("either", "a GTP-U Error Indication answered it", clause)
                self._emit(ev.Undelivered(time, frame, self.key, tunnel.ebi, tunnel.latest, answered))
            self.undelivered(frame, time, tunnel.reception, time, tunnel.ebi)

    # The RRC connection

    def release(self, frame: int, time: float, reception: Reception, replaced: bool = False) -> None:
        """`reception` is that of further downlink data. It is `replaced` if the UE is back on a new connection."""
        if self.state is not State.RELEASED:
            self._disconnect(frame, time, State.RELEASED, reception, replaced)
            if self.redirected:
                self.remark(frame, time, "the release sends the UE to another RAT")
                self.depart(frame, time, self.redirected)

    def suspend(self, frame: int, time: float) -> None:
        if self.state is State.CONNECTED:
            self.remark(frame, time, "the connection is suspended")
            reception = self.reception("dropped", "it came while the connection was suspended", Procedure.SUSPEND)
            self._disconnect(frame, time, State.SUSPENDED, reception)

    def go_inactive(self, frame: int, time: float) -> None:
        """The gNB keeps the data for a UE in RRC_INACTIVE, and pages it (TS 38.300 9.2.2)."""
        if self.state is State.CONNECTED:
            self.remark(frame, time, "the UE enters RRC_INACTIVE")
            self._disconnect(frame, time, State.SUSPENDED, None)

    def _disconnect(
        self, frame: int, time: float, state: State, reception: Reception | None, replaced: bool = False
    ) -> None:
        link, before, self.state = self.link, self.state, state
        self.tunnels.close(frame, time)
        for tunnel in self.tunnels.in_use(False):
            mark(tunnel, reception)
        link.close()
        if before is State.CONNECTED and link.bound and (replaced or not link.ue.connections[VIEW]):
            self._emit(ev.RrcRelease(time, frame, self.key))

    def resume(self, frame: int, time: float) -> None:
        if self.state is State.SUSPENDED:
            self.state = State.CONNECTED
            self.link.reopen()
            self.remark(frame, time, "the connection is resumed")
            for tunnel in self.tunnels.in_use(False):
                mark(tunnel, None)
            for resource in sorted(self.resources):
                self._announce(frame, time, resource)

    # Out of view

    def depart(self, frame: int, time: float, rat: ev.Rat) -> None:
        if not self.away:
            self.away = True
            self._emit(ev.RatChange(time, frame, self.key, rat, followed=False))

    def arrive(self, frame: int, time: float) -> None:
        """The UE is back, with the bearers that this context has."""
        if self.away:
            self.away = False
            self._emit(ev.RatChange(time, frame, self.key, self.protocol.rat))
            for resource in sorted(self.resources):
                self._announce(frame, time, resource)
