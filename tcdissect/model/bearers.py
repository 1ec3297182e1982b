"""The UE's EPS bearer contexts and DRBs, and the route that its uplink TFTs give a packet."""

from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, NamedTuple

from tcdissect.events import DRB_TO_5GS_BEARER, BearerRequest, Data, Drb, PacketFilter
from tcdissect.model import packet, tft
from tcdissect.model.addresses import Addresses
from tcdissect.model.echo import ANY_USER_ROUTE, NO_ROUTES, NOWHERE, Choice, Routing

if TYPE_CHECKING:
    from tcdissect.model.sessions import Sessions

_ANYWHERE_OR_NOWHERE = ANY_USER_ROUTE | {NOWHERE}


@dataclass
class Context:
    default: int
    """The default bearer of its PDN connection."""
    filters: tft.Filters = field(default_factory=dict)
    readable: bool = True


class _Table(NamedTuple):
    """The uplink filters of one PDN connection by precedence, and the route of what none matches."""

    filters: list[tuple[PacketFilter, Routing]]
    rest: Routing

    def route(self, parsed: packet.Packet) -> Routing:
        for item, routing in self.filters:
            if tft.matches(item, parsed):
                return routing
        return self.rest


class Bearers:
    """EPS bearer contexts (TS 24.301 6.4) or PDU sessions, and the DRBs that serve them."""

    def __init__(self) -> None:
        self.drbs: dict[int, Drb] = {}
        self.drbs_shown = False
        """The view has shown a DRB being set up, so a DRB that it does not show is not there."""
        self.contexts: dict[int, Context] = {}
        self.requested: dict[int, Context] = {}
        """Contexts as they will be once the UE accepts. Until its answer is seen, it may use either form."""
        self.addresses: dict[int, Addresses] = {}
        """By default bearer."""
        self.unsure = False
        """A lost message may have changed any of this."""
        self._fading: set[int] = set()
        self._tables: dict[int, list[_Table] | None] = {}
        self._sessions: Sessions | None = None
        self.guessed = False
        """The view has user data and shows no DRB, so their identities are guessed."""

    @property
    def sessions(self) -> "Sessions":
        if self._sessions is None:
            from tcdissect.model.sessions import Sessions

            self._sessions = Sessions(self.drbs)
        return self._sessions

    @property
    def has_session(self) -> bool:
        return bool(self._sessions and self._sessions.rules)

    @property
    def has_default(self) -> bool:
        return self.has_session or any(ebi == context.default for ebi, context in self.contexts.items())

    @property
    def is_empty(self) -> bool:
        """There is no EPS bearer, PDU session or DRB, nor any sign of one."""
        return not (self.contexts or self.requested or self.drbs or self.unsure or self.has_session)

    @property
    def has_hidden_filters(self) -> bool:
        """There are signs of TFTs that cannot be known, so the UE may be right to discard a packet."""
        return self.unsure or not all(c.readable for c in (*self.contexts.values(), *self.requested.values()))

    def addresses_of(self, ebi: int) -> Addresses | None:
        context = self.contexts.get(ebi) or self.requested.get(ebi)
        return self.addresses.get(context.default) if context else None

    def _changed(self) -> None:
        self._tables.clear()
        if self._sessions:
            self._sessions.changed()

    def request(self, event: BearerRequest) -> None:
        if event.kind == "modify":
            known = self.requested.get(event.ebi) or self.contexts.get(event.ebi)
            context = replace(known) if known else Context(event.ebi, readable=False)
        else:
            context = Context(event.linked or event.ebi)
        if event.kind == "default":
            self.addresses[event.ebi] = Addresses(event.ipv4, event.ipv6, event.dhcp)
        context.filters = tft.applied(context.filters, event.tft)
        context.readable &= event.tft is None or event.tft.operation != "unreadable"
        self.requested[event.ebi] = context
        self.fade(event.ebi, False)

    def answer(self, ebi: int, accepted: bool) -> None:
        context = self.requested.pop(ebi, None)
        if context and accepted:
            # A new filter takes the place of any other in the PDN that has its precedence (TS 24.301 6.4.2.4).
            taken = {item.precedence for item in context.filters.values()}
            for other in self.contexts.values():
                if other.default == context.default:
                    other.filters = {key: item for key, item in other.filters.items() if item.precedence not in taken}
            self.contexts[ebi] = context
        self._changed()

    def fade(self, ebi: int, fading: bool = True) -> None:
        """The UE may have dropped this context: it is being deactivated, or has lost its DRB (TS 24.301 6.4.4.6)."""
        self._fading = self._fading | {ebi} if fading else self._fading - {ebi}
        self._changed()

    def release(self, ebi: int, done: bool) -> set[int]:
        """Deactivates a context, and with a default bearer its whole PDN connection. Gives the bearers that go."""
        gone = {ebi} | {other for other, context in (self.contexts | self.requested).items() if context.default == ebi}
        for other in gone:
            self.fade(other, not done)
            for table in (self.contexts, self.requested, self.addresses) if done else ():
                table.pop(other, None)
        return gone

    def forget_contexts(self) -> None:
        self.contexts, self.requested, self.addresses, self.unsure = {}, {}, {}, False
        self._sessions = None
        self._changed()

    def doubt(self) -> None:
        self.unsure = True
        self._changed()

    def route(self, data: Data) -> Routing:
        """The uplink bearer for a packet that came down on `data.ebi`."""
        if data.ebi > DRB_TO_5GS_BEARER:
            return self.sessions.route(data, self.unsure)
        tables = self._tables.get(data.ebi) or self._tables_for(data.ebi)
        if tables is None:
            return self._likely_route(data)
        if len(tables) == 1 and not tables[0].filters and len(self.addresses) < 2:
            return tables[0].rest
        parsed = packet.parse(data.data)
        if parsed is None or parsed.fragment or (data.cut and len(parsed.payload) < 8):
            may_discard = {NOWHERE} & {table.rest.ebi for table in tables}
            return Routing(data.ebi if may_discard else tables[0].rest.ebi, ANY_USER_ROUTE | may_discard)
        for default, addresses in self.addresses.items():  # A UE may find the PDN by the address (5.1, note 2).
            if addresses is not self.addresses_of(data.ebi) and addresses.owns(parsed):
                tables = tables + (self._tables_for(default) or [])
        if len(tables) == 1:
            return tables[0].route(parsed)
        first, *others = (table.route(parsed) for table in tables)
        also = first.also.union(*({other.ebi, *other.also} for other in others)) - {first.ebi}
        return first._replace(also=also) if also else first

    def _likely_route(self, data: Data) -> Routing:
        """Where not every context of the PDN connection is known, any bearer may be right."""
        if self.has_hidden_filters:
            return Routing(data.ebi, _ANYWHERE_OR_NOWHERE)
        parsed = packet.parse(data.data) if self.contexts and not data.cut else None
        if parsed and not parsed.fragment:
            own = self.contexts[data.ebi].default if data.ebi in self.contexts else data.ebi
            known = {ebi: context for ebi, context in self.contexts.items() if context.default == own}
            ebi, _, choice = _table(known, undirected=False).route(parsed)
            if choice:
                return Routing(ebi, ANY_USER_ROUTE, choice._replace(certain=False))
        return Routing(data.ebi, ANY_USER_ROUTE)

    def _tables_for(self, ebi: int) -> list[_Table] | None:
        """Every table that the UE may be using in this bearer's PDN connection. None where they are not known."""
        if ebi not in self._tables:
            future = self.contexts | self.requested
            default = future[ebi].default if ebi in future else None
            tables: list[_Table] = []
            if not self.unsure and default in future and all(context.readable for context in future.values()):
                lasting = {other: c for other, c in future.items() if other == default or other not in self._fading}
                for contexts in (self.contexts if default in self.contexts else future, future, lasting):
                    pdn = {other: context for other, context in contexts.items() if context.default == default}
                    for undirected in (False, True):
                        if (table := _table(pdn, undirected)) not in tables:
                            tables.append(table)
            self._tables[ebi] = tables or None
        return self._tables[ebi]


def _table(pdn: dict[int, Context], undirected: bool) -> _Table:
    """`undirected` counts the filters from before release 7, which name no direction, as uplink filters."""
    filters = [
        (ebi, item)
        for ebi, context in pdn.items()
        for item in context.filters.values()
        if item.uplink or (undirected and item.uplink is None)
    ]
    rest = sorted(pdn.keys() - {ebi for ebi, _ in filters})
    first, *others = [ebi for ebi in rest if pdn[ebi].default == ebi] or rest or [NOWHERE]
    routes = [
        (item, Routing(ebi, NO_ROUTES, Choice(f"it matches {tft.describe(item)} of EPS bearer {ebi}")))
        for ebi, item in sorted(filters, key=lambda entry: entry[1].precedence)
    ]
    return _Table(routes, Routing(first, frozenset(others)))
