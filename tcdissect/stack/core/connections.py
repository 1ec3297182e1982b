"""The UE-associated logical connections of S1 and NG, found by the numbers that the two sides give them."""

from collections.abc import Hashable
from dataclasses import dataclass, field

from tcdissect.stack.core.messages import Ids, Message, Procedure
from tcdissect.stack.core.ue_context import UeContext
from tcdissect.stack.transport.gtpu import Tunnel


@dataclass(frozen=True)
class Interface:
    """One S1 or NG interface, within which the numbers are unique."""

    protocol: str
    association: int | None
    """None for PDUs with no SCTP around them. These may be of several interfaces."""
    ends: Hashable = field(default=None, compare=False)
    """Its addresses and ports, which an association that is set up anew has again."""


@dataclass(eq=False)
class Connection:
    """A UE context has one, and during a handover one more for each target."""

    context: UeContext
    interface: Interface
    core_id: int | None = None
    ran_id: int | None = None
    downlinks: list[Tunnel] = field(default_factory=list)
    """The tunnels that a handover or path switch has set up to its base station."""
    was_reset: bool = False

    def is_one_of(self, part: list[Ids]) -> bool:
        """An item of a partial RESET may give either number, or both (TS 36.413 8.7.1.2)."""
        own = (self.core_id, self.ran_id)
        for ids in part:
            agree = [given == known for given, known in zip(ids, own, strict=True) if None not in (given, known)]
            if agree and all(agree):
                return True
        return False


class Connections:
    """All those that are open."""

    def __init__(self) -> None:
        self._by_core: dict[tuple[Interface, int | None], Connection] = {}
        self._by_ran: dict[tuple[Interface, int | None], Connection] = {}
        self.of: dict[UeContext, list[Connection]] = {}
        """The open contexts, oldest first. The first connection of each is the one that serves the UE."""

    def all(self) -> list[Connection]:
        return [connection for connections in self.of.values() for connection in connections]

    def with_ran_id(self, interface: Interface, ran_id: int | None) -> Connection | None:
        return self._by_ran.get((interface, ran_id))

    def find(self, interface: Interface, message: Message) -> Connection | None:
        ids = message.ids
        by_ran, by_core = self.with_ran_id(interface, ids.ran), self._by_core.get((interface, ids.core))
        # Within one association the RAN's number is enough, and some simulators give a wrong one for the core.
        enough = interface.association is not None or message.procedure is Procedure.PATH_SWITCH
        if by_ran and (enough or by_ran.core_id in (None, ids.core)):
            return by_ran
        return by_core if by_core and (ids.ran is None or by_core.ran_id in (None, ids.ran)) else None

    def open(self, context: UeContext, interface: Interface) -> Connection:
        connection = Connection(context, interface)
        self.of.setdefault(context, []).append(connection)
        return connection

    def learn(self, connection: Connection, message: Message) -> None:
        """Takes the numbers of one of its messages."""
        interface = connection.interface
        core_id = message.ids.core if message.new_core_id is None else message.new_core_id
        if core_id is not None and (connection.core_id is None or not message.from_ran):
            if self._by_core.get((interface, connection.core_id)) is connection:
                del self._by_core[interface, connection.core_id]
            connection.core_id = core_id
            self._by_core[interface, core_id] = connection
        if message.ids.ran is not None:
            connection.ran_id = message.ids.ran
            self._by_ran[interface, message.ids.ran] = connection

    def serves(self, connection: Connection) -> bool:
        return self.of[connection.context][0] is connection

    def take_over(self, connection: Connection) -> None:
        """The UE is now served over this connection."""
        self.of[connection.context].sort(key=lambda other: other is not connection)

    def close(self, connection: Connection) -> None:
        for table, number in ((self._by_core, connection.core_id), (self._by_ran, connection.ran_id)):
            if table.get((connection.interface, number)) is connection:
                del table[connection.interface, number]
        self.of[connection.context].remove(connection)
        if not self.of[connection.context]:
            del self.of[connection.context]
