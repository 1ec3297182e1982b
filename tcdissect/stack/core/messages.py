"""An S1AP or NGAP message, as the few facts that the view from the core needs.

The two protocols have the same procedures under other names. Here the RAN is the eNB or gNB, the core is the MME or
AMF, and a resource is an E-RAB or the resources of a PDU session.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from enum import Enum, auto
from typing import NamedTuple

from tcdissect.events import Rat, System
from tcdissect.stack.core import pdu

REQUEST, SUCCESS, FAILURE = 0, 1, 2


class Procedure(Enum):
    RESOURCE_SETUP = auto()
    RESOURCE_MODIFY = auto()
    RESOURCE_RELEASE = auto()
    RESOURCE_NOTIFY = auto()
    """S1AP's E-RAB RELEASE INDICATION."""
    RESOURCE_MODIFY_INDICATION = auto()
    CONTEXT_SETUP = auto()
    CONTEXT_MODIFICATION = auto()
    RELEASE_REQUEST = auto()
    CONTEXT_RELEASE = auto()
    SUSPEND = auto()
    RESUME = auto()
    INACTIVE_REPORT = auto()
    CP_RELOCATION = auto()
    CONNECTION_ESTABLISHMENT = auto()
    HANDOVER_PREPARATION = auto()
    HANDOVER_ALLOCATION = auto()
    HANDOVER_NOTIFICATION = auto()
    HANDOVER_CANCEL = auto()
    PATH_SWITCH = auto()
    INITIAL_UE_MESSAGE = auto()
    DOWNLINK_NAS = auto()
    UPLINK_NAS = auto()
    NAS_NON_DELIVERY = auto()
    CAPABILITY_INFO = auto()
    RESET = auto()
    ERROR_INDICATION = auto()
    """Either side may start these two."""


_STARTED_BY_CORE = {
    Procedure.RESOURCE_SETUP,
    Procedure.RESOURCE_MODIFY,
    Procedure.RESOURCE_RELEASE,
    Procedure.CONTEXT_SETUP,
    Procedure.CONTEXT_MODIFICATION,
    Procedure.CONTEXT_RELEASE,
    Procedure.CONNECTION_ESTABLISHMENT,
    Procedure.HANDOVER_ALLOCATION,
    Procedure.DOWNLINK_NAS,
}


class Ids(NamedTuple):
    """The numbers by which the two sides know a UE's connection. A message may lack either."""

    core: int | None
    ran: int | None


class TunnelEnd(NamedTuple):
    resource: int
    """The E-RAB ID, which is the EPS bearer's, or the PDU session ID."""
    addresses: tuple[bytes, ...]
    teid: int


class QosFlows(NamedTuple):
    session: int
    qfis: tuple[int, ...]
    added: bool
    """False for flows that are released or refused."""


@dataclass
class Message:
    procedure: Procedure
    outcome: int
    ids: Ids = field(default=Ids(None, None))
    new_core_id: int | None = None
    s_tmsi: str | None = None
    plmn: bytes | None = None
    cause: str = ""
    other_rat: Rat | None = None
    """Where a handover or a redirection takes the UE, if out of this RAT."""
    from_other_rat: bool = False
    capability: Callable[[], str | None] | None = None
    """Gives the UE category."""
    nas: list[bytes] = field(default_factory=list)
    """In the order in which they were protected."""
    nas_count: int | None = None
    """The low bits of the uplink NAS COUNT that the UE spent on a re-establishment."""
    ends: list[TunnelEnd] = field(default_factory=list)
    """The sender's own ends of tunnels."""
    gone: list[int] = field(default_factory=list)
    """Resources that are released, or that failed to be set up, admitted or resumed."""
    qos_flows: list[QosFlows] = field(default_factory=list)
    inactive: bool | None = None
    """Whether the UE is now in RRC_INACTIVE, where the message tells."""
    reset: list[Ids] | None = None
    """The connections of a partial RESET."""

    @property
    def from_ran(self) -> bool:
        return (self.procedure in _STARTED_BY_CORE) == (self.outcome != REQUEST)


@dataclass(frozen=True, eq=False)
class Protocol:
    """S1AP or NGAP: how to read it, and its words for findings."""

    name: str
    specification: str
    system: System
    rat: Rat
    node: str
    """What it calls the base station."""
    resource: str
    default_resource: int
    """The first that a UE usually gets."""
    procedures: Mapping[int, tuple[Procedure, str]]
    """By procedure code, those that bear on a test, each with its clause."""
    read: Callable[[Message, pdu.Elements], None]

    def clause(self, procedure: Procedure) -> str:
        return next(
            f"{self.specification} {clause}" for known, clause in self.procedures.values() if known is procedure
        )

    def procedure(self, data: bytes) -> Procedure | None:
        """None for one that has no bearing on a test. Raises ValueError for what is too short to be a PDU."""
        if len(data) < 4:
            raise ValueError(f"the {self.name} message is too short")
        return self.procedures[data[1]][0] if data[1] in self.procedures else None

    def decode(self, procedure: Procedure, data: bytes) -> Message:
        """Raises ValueError where the PDU cannot be decoded."""
        message = Message(procedure, data[0] >> 5)
        try:
            self.read(message, pdu.elements(self.name, data))
        except Exception as error:  # pycrate raises many kinds.
            raise ValueError(f"the {self.name} message cannot be decoded") from error
        return message
