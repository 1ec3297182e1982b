"""Puts one direction of a PDCP entity in the order of COUNT, and tells what each hole in it means.

A hole has one of three causes. The sender skipped the numbers, and then a UE waits for t-Reordering. The radio lost the
PDUs, and ARQ may yet fill it. Or the capture lacks them, which is a gap. Only what follows tells which, so a hole
stands in the backlog until then.
"""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from bisect import bisect_right
from collections import deque
from dataclasses import dataclass, field
from functools import partial
from operator import attrgetter
from typing import NamedTuple

from tcdissect.events import Reception
from tcdissect.stack.radio.arrival import SAME_INSTANT, Arrival, Loss
from tcdissect.stack.radio.lte.pdcp import header_octets
from tcdissect.stack.radio.nr.backlog import Backlog
from tcdissect.stack.radio.nr.legs import AmLeg, Leg, Strays
from tcdissect.stack.radio.nr.pdcp import Reordering, rcvd_count
from tcdissect.stack.radio.nr.ranges import Ranges
from tcdissect.stack.radio.nr.timers import Bounds, bounds
from tcdissect.stack.radio.traces import Traces
from tcdissect.stack.radio.ue_context import UeContext

_REMEMBERED = 2048
_HARQ, _REPORT, _OTHER_LEG, _ARQ = 0.3, 1.0, 2.0, 10.0
"""Seconds for which a hole may wait: to be filled by HARQ, explained by a report, or filled in the other two ways."""
_NEAR, _OLD_RUN = 64, 8
OLD = Reception("dropped", "its PDCP COUNT is below RX_DELIV, or was received before", "38.323 5.2.2.1")
LATE = Reception("dropped", "it came after t-Reordering had expired", "38.323 5.2.2.2")
_NEARLY_LATE = Reception("either", "it came within the tolerance of t-Reordering", "38.508-1 6.1.4")
UNTIMED = Reception("unknown", "the capture lacks PDUs, so it cannot show if it came in time", "38.323 5.2.2.2")
_BEHIND = Reception("either", "it waits behind an SDU that the UE lacks, with no t-Reordering", "38.323 5.2.2.1")


class Timers(NamedTuple):
    """The UE's entity, with the shortest t-Reordering that the tolerance allows, the one that is set, and the longest.

    Once the timer has restarted, an exact one may run out at a time that does not lie between those of the other two.
    """

    quick: Reordering
    exact: Reordering
    slow: Reordering


@dataclass(slots=True, eq=False)
class _Hole:
    frame: int
    time: float
    since: float
    end: int
    missing: Ranges
    legs: list[tuple[AmLeg, int]]
    """With how far each had come."""
    vouched: bool
    """Unbroken RLC numbers would show that the sender skipped it."""
    filled: dict[int, partial[None]] = field(default_factory=dict)

    def losses(self) -> list[Loss]:
        """What RLC still misses of all that was sent before it showed."""
        return [loss for leg, position in self.legs if (loss := leg.missing_below(position))]


class Sequencer(ABC):
    def __init__(self, ue_context: UeContext, backlog: Backlog, uplink: bool, sn_bits: int, fresh: bool) -> None:
        self._ue_context, self._context, self._backlog, self._uplink = ue_context, ue_context.context, backlog, uplink
        self._sn_bits, self._header, self._mask = sn_bits, header_octets(sn_bits), (1 << sn_bits) - 1
        self.legs: list[Leg] = []
        self.over_rlc = True
        self.split = False
        """It has several RLC bearers, so the numbers of one vouch for nothing."""
        self._t_reordering = math.inf
        self._in_order = True
        self._started = fresh
        self._next = 0
        """One more than the highest COUNT."""
        self._steady = False
        """No hole, loss or timer bears on the next SDU."""
        self._marks = Traces(_REMEMBERED)
        """With the hash of each PDU."""
        self._holes: list[_Hole] = []
        self._skipped = Ranges()
        """The holes that were given up with no proof that the receiver had their PDUs."""
        self._timers: Timers | None = None
        self._storing_since = self._ready = 0.0
        """Since when the UE has had a hole, and the time before which it hands up nothing more."""
        self._awaited: deque[tuple[int, float]] = deque(maxlen=_NEAR)
        """The latest COUNTs that filled a hole, and since when the UE had had one."""
        self._behind = False
        self._lacking: Loss | None = None
        self._told: float = 0
        """PDUs of holes yet to come for which a gap has been given."""
        self._old_run = 0
        self._resent_below = 0
        """Below this COUNT, SDUs may come again under a new key."""
        self._moved = False
        """RLC has started anew, so its numbers do not vouch for the next hole."""
        self._ended = False
        self._since = ue_context.since
        self.last_time = 0.0

    @abstractmethod
    def _delivery(self, count: int, pdu: Arrival) -> partial[None]:
        """What gives the SDU, when its turn comes."""

    @abstractmethod
    def _gap(self, frame: int, time: float, loss: Loss, proven: bool) -> None: ...

    def _put(self, count: int, pdu: Arrival) -> None:
        self._backlog.put(self._delivery(count, pdu), octets=len(pdu.data))

    def _count_of(self, pdu: bytes) -> int:
        return rcvd_count(int.from_bytes(pdu[: self._header]) & self._mask, self._sn_bits, self._next)

    def is_expected(self, pdu: bytes) -> bool:
        return abs(self._count_of(pdu) - self._next) <= _OLD_RUN

    @property
    def _bounds(self) -> Bounds:
        return bounds(self._t_reordering, self._ue_context.point.nr_slowness)

    @property
    def _durations(self) -> tuple[float, float, float]:
        """Those of the `Timers`."""
        return self._bounds.shortest, self._t_reordering, self._bounds.longest

    @property
    def _vouched(self) -> bool:
        return self.over_rlc and not self.split and all(isinstance(leg, AmLeg) for leg in self.legs)

    # PDUs

    def _place(self, pdu: Arrival) -> None:
        """Takes a data PDU that has a whole header."""
        if not self._started:
            self._started, self._next = True, int.from_bytes(pdu.data[: self._header]) & self._mask
        count = self._count_of(pdu.data)
        at = bisect_right(self._holes, count, key=attrgetter("end"))
        hole = self._holes[at] if at < len(self._holes) and count in self._holes[at].missing else None
        if count < self._next and not hole:
            self._place_old(count, pdu)
            return
        self._old_run = 0
        self._mark(count, pdu)
        if not pdu.dropped and not self._uplink and (count != self._next or self._timers):
            pdu.reception = self._reception(count, pdu.time) or pdu.reception
        if pdu.dropped:
            self._put(count, pdu)
        elif hole and self._in_order:
            # A UE whose timer was quicker has not waited for it, and has handed up what follows.
            ready = min(pdu.time, hole.time + self._bounds.shortest) if pdu.reception is _NEARLY_LATE else pdu.time
            early = Arrival(pdu.frame, hole.time, pdu.data, pdu.cut, pdu.reception, max(ready, pdu.ready))
            self._awaited.append((count, self._storing_since))
            hole.filled[count] = self._delivery(count, early)
        else:
            if count > self._next:
                self._open_hole(count, pdu)
            self._put(count, pdu)
        if hole and (pdu.reception is LATE or not pdu.dropped):
            hole.missing.remove(count, count + 1)
        if not pdu.dropped:
            self._next, self.last_time = max(self._next, count + 1), pdu.time
            self._moved &= count < self._resent_below

    def _mark(self, count: int, pdu: Arrival) -> None:
        self._marks.note(count, pdu.time, hash(pdu.data), b"")

    def _reception(self, count: int, time: float) -> Reception | None:
        """What the UE's entity makes of a COUNT that is new."""
        timers = self._timers or Timers(*(Reordering(seconds, self._next) for seconds in self._durations))
        timers.slow.run_to(time)
        if not timers.slow.storing:
            self._storing_since = time
        if count - timers.slow.rx_deliv > self._mask // 2 and self._vouched and not self._told:
            if not any(leg.unfinished for leg in self.legs if isinstance(leg, AmLeg)):
                return OLD
        accepted = [entity.receive(time, count) for entity in timers]
        self._timers = timers if any(entity.storing for entity in timers) else None
        return None if all(accepted) else _NEARLY_LATE if any(accepted) else LATE

    def _place_old(self, count: int, pdu: Arrival) -> None:
        known = self._marks.in_place_of(count) if self._next - count <= _REMEMBERED else None
        repeated = known is not None and known[2] == hash(pdu.data)
        copy = not self.over_rlc and pdu.time - self.last_time < SAME_INSTANT and self._next - count < _NEAR
        if count in self._skipped and not repeated:
            self._mark(count, pdu)
            self._skipped.remove(count, count + 1)
            self._place_late(count, pdu)
        elif repeated or copy or pdu.cut or 0 <= count < self._resent_below or (known is None and self._is_near(count)):
            self._context.ignore("PDCP PDU sent or captured again")
            self._came_again(count, pdu)
        elif self._vouched and not self._told and not self._uplink and not self._holes:
            pdu.reception = OLD
            self._put(count, pdu)
        elif (run := self._old_run + 1) < _OLD_RUN:
            self._old_run, loss = run, Loss("a PDCP sequence number comes again", self.last_time, 1)
            self._backlog.put(partial(self._gap, pdu.frame, pdu.time, loss, False))
        else:
            self.lose(pdu.frame, pdu.time, Loss("PDCP sequence numbers jump", self.last_time, None, None))
            self._next, self._timers = count + self._mask + 1, None
            self._place(pdu)

    def _is_near(self, count: int) -> bool:
        return count >= 0 and self._next - count <= _NEAR

    def _place_late(self, count: int, pdu: Arrival) -> None:
        """Takes a PDU of a hole that has been given up."""
        if self._uplink or self._t_reordering < _ARQ:
            pdu.reception = None if self._uplink else LATE
            self._put(count, pdu)
        else:
            self._reception(count, pdu.time)
            loss = Loss("a PDU filled a hole later than it was waited for", self.last_time, 1)
            self._backlog.put(partial(self._gap, pdu.frame, pdu.time, loss, True))

    def _came_again(self, count: int, pdu: Arrival) -> None:  # noqa: B027
        """A PDU has come that was given before."""

    # What RLC says

    def lose(self, frame: int, time: float, loss: Loss) -> None:
        """Takes a loss of which the number of SDUs is not known."""
        self._steady = False
        if not loss.refused:
            self._told = math.inf
            proven = self._uplink or loss.received is not False
            self._backlog.put(partial(self._gap, frame, time, loss._replace(pdus=None), proven))
            self._backlog.tick(time)

    def lacks(self, loss: Loss) -> None:
        earlier = self._lacking
        if earlier:
            loss = earlier._replace(pdus=(earlier.pdus or 0) + (loss.pdus or 0), since=min(earlier.since, loss.since))
        self._lacking = loss

    def tell_lacking(self, frame: int, time: float) -> None:
        if loss := self._lacking:
            self._lacking, self._steady, self._told = None, False, self._told + (loss.pdus or 0)
            self._gap(frame, time, loss._replace(since=min(loss.since, time)), True)

    def completed_late(self, pdu: Arrival, since: float, acknowledged: bool) -> None:  # noqa: B027
        """It matters only where an echo may have come meanwhile."""

    def asked_for(self, pdu: Arrival) -> None:
        if not self._uplink and self._backlog.lossy and self._t_reordering < math.inf:
            pdu.reception = pdu.reception or UNTIMED  # A later PDU that the capture lacks may have started the timer.

    def stray(self, pdu: Arrival, strays: Strays) -> None:
        count = self._count_of(pdu.data)
        delivery = self._delivery(count, pdu)

        def run() -> None:
            if strays.reception and not self._uplink and len(pdu.data) > self._header:
                pdu.reception = strays.reception
                delivery()
            elif not strays.reception:
                why = "RLC sequence numbers jump"
                self._gap(pdu.frame, pdu.time, Loss(why, self.last_time, None if strays.jumped else 1), strays.jumped)

        self._backlog.put(run, lambda now: bool(strays.reception) or strays.jumped or now > pdu.time + _ARQ)

    def end(self) -> None:
        """The entity is released or starts anew, so no hole will be filled."""
        self._ended = True

    # Holes

    def _open_hole(self, end: int, pdu: Arrival) -> None:
        legs = [(leg, leg.position) for leg in self.legs if isinstance(leg, AmLeg)]
        vouched = self._vouched and not self._moved
        hole = _Hole(pdu.frame, pdu.time, self.last_time, end, Ranges(self._next, end), legs, vouched)
        self._holes.append(hole)
        self._backlog.put(partial(self._close, hole), partial(self._is_decided, hole))

    def _is_decided(self, hole: _Hole, now: float) -> bool:
        for leg, _ in hole.legs:
            leg.tick(now)
        waited, explained = now - hole.time, self._told + ((self._lacking and self._lacking.pdus) or 0)
        losses = hole.losses()  # While RLC waits for some of it, what the capture lacks may be another hole's.
        if not hole.missing or (len(hole.missing) <= explained and not losses) or waited > _ARQ or self._ended:
            return True
        if self._uplink:
            return not losses and waited > (_OTHER_LEG if self.split or self._moved else _HARQ)
        if self._timers:
            self._timers.slow.run_to(now)
        if self._timers and self._timers.slow.rx_deliv < hole.end:
            return False
        return waited > _REPORT or all(loss.received is False for loss in losses)

    def _close(self, hole: _Hole) -> None:
        self._holes.remove(hole)
        self._steady = False
        for start, end in sorted([*hole.missing, *((count, count) for count in hole.filled)]):
            if start == end:
                hole.filled[start]()
            else:
                self._give_up(hole, start, end)
        for leg, position in hole.legs if hole.missing else ():
            leg.give_up_below(position)

    def _give_up(self, hole: _Hole, start: int, end: int) -> None:
        told = int(min(self._told, end - start))
        self._told -= told
        lacking, unexplained = self._lacking, end - start - told
        if lacking and lacking.pdus and unexplained:
            count = min(lacking.pdus, unexplained)
            self._lacking = lacking._replace(pdus=lacking.pdus - count) if lacking.pdus > count else None
            self._gap(hole.frame, hole.time, lacking._replace(pdus=count, since=hole.since, just_answered=False), True)
            unexplained -= count
        ue_lacks = bool(unexplained) and self._tell_doubt(hole, start, end, unexplained)
        if not ue_lacks:
            for entity in self._timers or ():
                entity.received(hole.time, start, end)
        elif self._t_reordering == math.inf:
            self._behind = self._in_order
        elif self._in_order and not self._ended:
            self._ready = max(self._ready, hole.time + self._bounds.shortest)

    def _tell_doubt(self, hole: _Hole, start: int, end: int, count: int) -> bool:
        """Gives the gap for PDUs that no report vouches for. True where the UE surely lacked them."""
        loss = next(iter(hole.losses()), None)
        skipped = not loss and hole.vouched and not self._backlog.lossy  # Another hole may have taken its loss.
        proven = not skipped and (self._uplink or bool(loss and loss.received is None))
        if not proven:
            self._skipped.add(start, end)
            self._skipped.remove_below(self._next - self._mask // 2)
        if not skipped:
            why = (
                loss.why if loss else f"PDCP sequence numbers show lost {'uplink' if self._uplink else 'downlink'} SDUs"
            )
            self._gap(hole.frame, hole.time, Loss(why, hole.since, count), proven)
        return not self._uplink and (skipped or bool(loss and loss.received is False))

    def _handed_up(self, count: int, pdu: Arrival) -> None:
        """Settles when the UE hands up a downlink SDU whose turn has come, and whether it does."""
        if self._backlog.lossy and pdu.ready > pdu.time and self._t_reordering < math.inf and not pdu.dropped:
            pdu.reception = UNTIMED
        if self._in_order and not pdu.dropped:
            self._ready = max(self._ready, pdu.ready) if pdu.ready < math.inf else self._ready
            pdu.ready = max(self._ready, pdu.ready)
            self._behind &= self._timers is not None and self._timers.slow.rx_deliv <= count
            pdu.reception = pdu.reception or (_BEHIND if self._behind else None)

    def _caught_up(self, count: int) -> bool:
        """Whether nothing is open, now that this SDU has been given."""
        if count + 1 != self._next or self._holes:
            return False
        self._told = 0
        return not self._timers and not self._lacking and not self._moved
