"""Gives each downlink SDU of an echoing loop its one fate, with the reason and the clause."""

from collections.abc import Callable

from tcdissect.check.echoes.ledger import Ledger
from tcdissect.check.echoes.waiting import Entry
from tcdissect.check.findings import Findings
from tcdissect.check.results import CITED_SDUS, Fate, Packet
from tcdissect.events import Data
from tcdissect.model.echo import route_of

_BEST_FIRST: tuple[Fate | None, ...] = (None, "echoed", "discarded", "excused", "unknown", "missing", "wrong")
_RANK = {fate: rank for rank, fate in enumerate(_BEST_FIRST)}


class Fates:
    """Counts fates in their loop's ledger, and gives each packet to `on_packet` once nothing can change it.

    An SDU that came back right turns wrong if it comes again. So whatever may still find fault with an SDU holds it.
    """

    def __init__(self, findings: Findings, on_packet: Callable[[Packet], None] | None) -> None:
        self._findings = findings
        self.on_packet = on_packet
        self.ue = ""

    def echoed(self, entry: Entry) -> None:
        if entry.repeats or entry.before_close or self.on_packet:
            self.settle(entry, "echoed")
        else:
            entry.fate, entry.counted = "echoed", entry.ledger.echoed
            entry.counted.count += 1

    def settle(self, entry: Entry, fate: Fate, reason: str = "", clause: str = "", rule: str = "") -> None:
        """The worst fate stands: of one echo's, and of all repetitions. `rule` names the finding that tells of it."""
        lead, ledger = entry.repeats[0] if entry.repeats else entry, entry.ledger
        first = entry.fate is None
        if _RANK[fate] > _RANK[entry.fate]:
            entry.fate = fate
            entry.group = ledger.echoed if fate == "echoed" else ledger.group(fate, reason, self._cite(clause), rule)
        if first and entry.repeats:
            lead.open -= 1
        if not lead.open:
            self._count(lead, max(entry.repeats, key=lambda part: _RANK[part.fate]) if entry.repeats else entry)
        if first:
            self.release(entry)

    def _cite(self, clause: str) -> str:
        return self._findings.cite(clause) if clause else ""

    def _count(self, lead: Entry, worst: Entry) -> None:
        group, old, source = worst.group, lead.counted, lead.echo.source
        if group is old or group is None:
            return
        if lead.before_close and not old:  # It is this loop's only if the UE shows that the loop took it.
            if worst.fate not in ("echoed", "wrong"):
                return
            lead.ledger.bearer(route_of(source)).downlink += 1
        if old:
            old.count -= 1
            if source.frame in old.frames:
                old.frames.remove(source.frame)
        lead.counted = group
        group.count += lead.stands_for
        if worst.fate != "echoed" and len(group.frames) < CITED_SDUS:
            group.frames.append(source.frame)

    def hold(self, entry: Entry) -> None:
        (entry.repeats[0] if entry.repeats else entry).holds += 1

    def release(self, entry: Entry) -> None:
        if self.on_packet is None:
            return
        lead = entry.repeats[0] if entry.repeats else entry
        lead.holds -= 1
        if lead.holds or not (group := lead.counted):
            return
        source = lead.echo.source
        uplink, more = lead.uplink, list(lead.more)
        if lead.repeats or more:
            uplinks = {
                data.frame: data for part in lead.repeats or (lead,) for data in (part.uplink, *part.more) if data
            }
            more = [uplinks[frame] for frame in sorted(uplinks)]
            uplink = more.pop(0) if more else None
        packet = Packet(
            self.ue,
            lead.ledger.index,
            lead.book.name,
            source.frame,
            uplink.frame if uplink else None,
            len(source.data) + source.cut,
            uplink.time - source.time if uplink else None,
            group.fate,
            group.reason,
            group.clause,
            tuple([data.frame for data in more]),
            tuple([data.time - source.time for data in more]),
        )
        self.on_packet(packet)
        others = iter(lead.others or ())
        for frame, octets in zip(others, others, strict=True):
            self.on_packet(packet._replace(downlink_frame=frame, octets=octets))

    def unexpected(self, uplink: Data, ledger: Ledger | None, bearer: str, reason: str, clause: str) -> None:
        """An uplink that echoes nothing."""
        if self.on_packet:
            loop, octets = ledger.index if ledger else None, len(uplink.data) + uplink.cut
            self.on_packet(
                Packet(
                    self.ue, loop, bearer, None, uplink.frame, octets, None, "unexpected", reason, self._cite(clause)
                )
            )


class NoFates(Fates):
    """For a look ahead at what is not settled yet."""

    def settle(self, entry: Entry, fate: Fate, reason: str = "", clause: str = "", rule: str = "") -> None:
        pass
