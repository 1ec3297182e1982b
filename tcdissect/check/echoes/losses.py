"""Would the capture show it? Gives each gap in the user plane, and each flaw of the capture, to its loop."""

from tcdissect import events as ev
from tcdissect.check.echoes import doubts
from tcdissect.check.echoes.faults import Faults
from tcdissect.check.echoes.gaps import OpenGap
from tcdissect.check.echoes.ledger import Ledger
from tcdissect.check.echoes.pairing import Pairing
from tcdissect.check.findings import Findings
from tcdissect.model.echo import EchoLoop
from tcdissect.model.mode_a import ModeA

IN_FLIGHT = 0.1
"""Seconds for which a packet seen on the network side may still be on its way to the UE."""


class Losses:
    def __init__(
        self, ledgers: list[Ledger], drbs: dict[int, ev.Drb], user: Pairing, faults: Faults, timeout: float
    ) -> None:
        """`ledgers` and `drbs` are those of the UE, as its check learns of them."""
        self._ledgers, self._drbs, self._user, self._faults, self._timeout = ledgers, drbs, user, faults, timeout
        self._flaws: list[doubts.Flaw] = []
        self._drops: list[tuple[ev.Drops, OpenGap]] = []

    def flaw(self, flaw: ev.BadClock | ev.Drops) -> None:
        """Takes a flaw of the whole capture, before the end."""
        self._flaws.append(flaw)
        if isinstance(flaw, ev.Drops) and (ledger := self.last_ledger(flaw.since)):
            unsettled, where = self._user.unsettled, (flaw.time, flaw.frame, flaw.ue)
            down, up = (
                gaps.grant(ev.Gap(*where, way, ev.ANY_BEARER, flaw.count, flaw.why, flaw.since), ev.ANY_BEARER, ledger)
                for way, gaps in ((False, unsettled.lost_downlinks), (True, unsettled.lost_uplinks))
            )
            down.twin, up.twin, unsettled.lost_uplinks.told_late = up, down, True
            up.since, up.until, down.until = flaw.since - self._timeout, flaw.time, flaw.time + IN_FLIGHT
            up.gap.proven = down.gap.proven = False
            self._drops.append((flaw, up))

    def last_ledger(self, since: float) -> Ledger | None:
        """That of the last loop, if it was closed at some time from `since` on."""
        ledger = self._ledgers[-1] if self._ledgers else None
        return ledger if ledger and (ledger.ended_at is None or since <= ledger.ended_at) else None

    def data_gap(self, gap: ev.Gap) -> None:
        if gap.whole:
            self._flaws.append(gap)
            return
        ledger = self._ledgers[-1] if self._ledgers and gap.uplink else self.last_ledger(gap.since or gap.time)
        if ledger is None or not isinstance(loop := ledger.loop, EchoLoop) or loop.takes is not ev.Sdu:
            return
        boundless = gap.count is None and gap.octets is None
        out_of_view = boundless and not gap.proven
        if out_of_view and gap.time < ledger.result.time:
            return
        drb = self._drbs.get(gap.ebi or ev.ANY_BEARER)
        if gap.channel is not None or (drb and not gap.uplink and isinstance(loop, ModeA) and loop.discards(drb)):
            return
        unsettled, route = self._user.unsettled, gap.ebi or ev.ANY_BEARER
        if gap.uplink:
            open_gap = unsettled.lost_uplinks.grant(gap, route, ledger)
            if route == ev.ANY_BEARER:
                if out_of_view:  # The view has stopped. What was overdue by then stays so.
                    open_gap.since = gap.since - self._timeout
                unsettled.found_late(gap)
        else:
            open_gap = unsettled.lost_downlinks.grant(gap, route if loop.mode == "A" else ev.ANY_BEARER, ledger)
            if ledger.ended_at is None and (gap.proven or gap.since or boundless):  # It may have started the timer.
                if out_of_view and loop.timer.delay and loop.timer.start is None:
                    self._faults.gap(gap, ledger)
                loop.timer.data_arrives(max(gap.since, ledger.result.time), certain=False)
        if gap.count == 1 and route and not gap.proven and (gap.uplink or len(ledger.by_route) < 2):
            self._user.fresh_gaps = [*self._user.fresh_gaps[-15:], open_gap]
        if gap.proven and (ledger.ended_at is None or (gap.since or gap.time) <= ledger.ended_at):
            self._faults.gap(gap, ledger)

    def weigh(self, findings: Findings) -> None:
        """At the end, takes back what the flaws could explain."""
        explained = sum(drops.count - int(left.left) for drops, left in self._drops)
        doubts.weigh(self._flaws, self._ledgers, findings, self._timeout, explained)
