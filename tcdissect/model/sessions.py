"""5GS: the UE's PDU sessions, the QoS flow that their rules give a packet, and the DRB that SDAP gives the flow.

TS 23.501 5.7.1.5 and 5.7.5, TS 24.501 6.3.2 and TS 37.324 5.2.1 and 5.3.
"""

from dataclasses import replace
from typing import NamedTuple

from tcdissect.events import Data, Drb, QosRule, Sdu, SessionAnswer, SessionRelease, SessionRequest
from tcdissect.model import packet, tft
from tcdissect.model.echo import ANY_USER_ROUTE, NO_ROUTES, NOWHERE, Choice, Routing

_RDI, _RQI, _QFI = 0x80, 0x40, 0x3F
_MOST_DERIVED = 256

Rules = dict[int, QosRule]


class _Case(NamedTuple):
    """One rule that a right UE may have chosen, or None where none matches."""

    session: int
    rule: QosRule | None


class Sessions:
    def __init__(self, drbs: dict[int, Drb]) -> None:
        self._drbs = drbs
        self.rules: dict[int, Rules] = {}
        self._requested: dict[int, Rules] = {}
        """Rules as they will be once the UE accepts. Until its answer is seen, it may use either form."""
        self._reflected: dict[tuple[int, int], int] = {}
        """The DRB that an RDI gave to a session's QoS flow."""
        self._derived: dict[tuple[int, int], int] = {}
        """The QoS flow that an RQI gave to a source and a destination. Such a rule may have timed out."""
        self._routings: dict[tuple[int, tuple[_Case, ...]], Routing] = {}
        self._fixed: dict[int, Routing] = {}
        """By downlink bearer, where the route does not depend on the packet."""

    def changed(self) -> None:
        self._routings.clear()
        self._fixed.clear()

    def handle(self, event: SessionRequest | SessionAnswer | SessionRelease) -> None:
        session = event.session
        if isinstance(event, SessionRequest) and event.kind == "establish":
            self._requested.pop(session, None)
            self.rules[session] = _applied({}, event.rules)
        elif isinstance(event, SessionRequest) and session in self.rules:
            self._requested[session] = _applied(self._requested.get(session, self.rules[session]), event.rules)
        elif isinstance(event, SessionAnswer):
            if (rules := self._requested.pop(session, None)) is not None and event.accepted:
                self.rules[session] = rules
        elif isinstance(event, SessionRelease) and event.done:
            self.rules.pop(session, None)
            self._requested.pop(session, None)
        elif isinstance(event, SessionRelease):
            self._requested[session] = {}
        self.changed()

    def reconfigure(self, event: Drb) -> None:
        """Call it before the DRB is stored. What RRC maps anew replaces what an RDI did."""
        old = self._drbs.get(event.drb)
        now, before = (drb.sdap.qfis if drb and drb.sdap else frozenset() for drb in (event, old))
        self._reflected = {
            (session, qfi): drb
            for (session, qfi), drb in self._reflected.items()
            if not (session == event.session and qfi in now ^ before) and (old or drb != event.drb)
        }

    def reflect(self, sdu: Sdu) -> bool:
        """Takes the SDAP header of a downlink SDU. True if it moves a QoS flow to another DRB."""
        header, drb = sdu.sdap[0], self._drbs.get(sdu.drb)
        if header & _RQI and len(self._derived) < _MOST_DERIVED and (parsed := packet.parse(sdu.data)):
            self._derived[parsed.destination, parsed.source] = header & _QFI
            self._fixed.clear()
        if not header & _RDI or drb is None or self._reflected.get((drb.session, header & _QFI)) == sdu.drb:
            return False
        self._reflected[drb.session, header & _QFI] = sdu.drb
        self.changed()
        return True

    def route(self, data: Data, unsure: bool) -> Routing:
        """With `unsure`, a lost message may have changed the rules."""
        if routing := self._fixed.get(data.ebi):
            return routing
        drb = self._drbs.get(data.drb)
        own = drb.session if drb else 0
        # Which session's rules apply where there are several is not known of TS 38.509, so each is right.
        tables = [(session, rules) for table in (self.rules, self._requested) for session, rules in table.items()]
        tables.sort(key=lambda table: table[0] != own)
        every_rule = [rule for _, rules in tables for rule in rules.values()]
        if unsure or any(rule.operation == "unreadable" for rule in every_rule):
            return Routing(data.ebi, ANY_USER_ROUTE | {NOWHERE})
        if own not in self.rules:
            return Routing(data.ebi, ANY_USER_ROUTE)
        parsed = None
        if selective := bool(self._derived) or any(item.components for rule in every_rule for item in rule.filters):
            parsed = packet.parse(data.data)
            if parsed is None or parsed.fragment or (data.cut and len(parsed.payload) < 8):
                discards = any(_first_match(rules, None) is None for _, rules in tables)
                return Routing(data.ebi, ANY_USER_ROUTE | {NOWHERE} if discards else ANY_USER_ROUTE)
        cases = [_Case(session, _first_match(rules, parsed)) for session, rules in tables]
        if parsed and (qfi := self._derived.get((parsed.source, parsed.destination))) is not None:
            cases.append(_Case(own, QosRule(0, "create", qfi=qfi)))
        key = own, tuple(cases)
        if key not in self._routings:
            self._routings[key] = self._routing(cases)
        if not selective:
            self._fixed[data.ebi] = self._routings[key]
        return self._routings[key]

    def _routing(self, cases: list[_Case]) -> Routing:
        session, rule = cases[0]
        routes = [self._bearer(session, rule.qfi) if rule else NOWHERE for session, rule in cases]
        qfis = frozenset(rule.qfi for _, rule in cases if rule and rule.qfi is not None)
        words = (
            f"it matches QoS rule {rule.identifier} of PDU session {session}, for QoS flow {rule.qfi}" if rule else ""
        )
        if None in routes:  # No DRB serves the flow yet, or TS 37.324 leaves the choice open.
            bearers = [drb.ebi for drb in self._drbs.values()]
            return Routing(min(bearers, default=0), ANY_USER_ROUTE | {NOWHERE} & set(routes), Choice(words, qfis))
        first, *others = (route for route in routes if route is not None)
        return Routing(first, frozenset(others) - {first} or NO_ROUTES, Choice(words, qfis))

    def _bearer(self, session: int, qfi: int | None) -> int | None:
        drbs = [drb for drb in self._drbs.values() if drb.session == session]
        choices = (
            (drb for drb in drbs if drb.drb == self._reflected.get((session, qfi or 0))),
            (drb for drb in drbs if drb.sdap and qfi in drb.sdap.qfis),
            (drb for drb in drbs if drb.sdap is None or drb.sdap.default),
        )
        return next((drb.ebi for choice in choices for drb in choice), None)


def _first_match(rules: Rules, parsed: packet.Packet | None) -> QosRule | None:
    """With no packet, the first rule that matches all."""
    for rule in sorted(rules.values(), key=lambda rule: 255 if rule.precedence is None else rule.precedence):
        uplink = [item for item in rule.filters if item.uplink is not False]
        if (rule.default and not rule.filters) or any(
            tft.matches(item, parsed) if parsed else not item.components for item in uplink
        ):
            return rule
    return None


def _applied(rules: Rules, changes: tuple[QosRule, ...]) -> Rules:
    rules = dict(rules)
    for change in changes:
        old = rules.pop(change.identifier, None)
        if change.operation == "delete":
            continue
        if old is None or change.operation in ("create", "unreadable") or old.operation == "unreadable":
            rules[change.identifier] = (
                change if change.operation == "create" else replace(change, operation="unreadable")
            )
            continue
        named = {item.identifier for item in change.filters}
        kept = () if change.operation == "replace" else tuple(f for f in old.filters if f.identifier not in named)
        rules[change.identifier] = replace(
            old,
            precedence=old.precedence if change.precedence is None else change.precedence,
            qfi=old.qfi if change.qfi is None else change.qfi,
            filters=kept if change.operation == "remove" else kept + change.filters,
        )
    return rules
