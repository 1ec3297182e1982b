"""Could the UE send it? Follows what keeps a UE from sending, and says why an echo that never came need not have.

An echo is *ready* once its data has arrived and no delay timer holds it. From then on it may wait for access to the
network (idle mode, barring, a reject, a rate limit) and for an uplink grant.
"""

import math
from collections import deque
from dataclasses import dataclass

from tcdissect import events as ev
from tcdissect.model.echo import VIA_ESM, VIA_SRB, Echo
from tcdissect.model.loop import Reason

AT_ONCE = 0.5
"""Seconds within which an echo comes, in a view that shows no grants, unless it says that they are withheld."""
PROCESSING = 0.04
"""Seconds from the frame of an SDU to the first grant that must carry its echo: five round trips (TS 36.508 6.7)."""
_TOLERANCE = 0.1
_MOST_HOLDS = 512

_IDLE = Reason("it fell due in idle mode, and this view cannot show whether access was barred", "36.331 5.3.3.2", True)
_ELSEWHERE = Reason("it fell due where this view does not follow the UE", "5.4.2.1", True)
_BARRED = Reason("it fell due while access was barred", "36.331 5.3.3.2")
_UNANSWERED = Reason("the UE asked for service, and got no bearer to send it on", "24.301 5.6.1.6")
_EXPIRED = Reason("it outlived the PDCP discard timer before a grant came", "36.323 5.4")
_MAY_HAVE_EXPIRED = Reason("it may have outlived the PDCP discard timer: this view shows no grants", "36.323 5.4", True)
_SILENT = Reason("no grant came within the PDCP discard timer, and nothing shows that the UE asked", "36.323 5.4", True)
_UNASKED = Reason("no grant came while its bearer lasted, and nothing shows that the UE asked", "36.321 5.4.4", True)
_WITHHELD = Reason("uplink grants were withheld until the loop ended", "36.321 5.4.1")


@dataclass(slots=True)
class _Hold:
    """A time in which the UE cannot send, and which does not count against it."""

    start: float
    end: float
    why: Reason
    drops: bool
    """The UE may drop what falls due in it. Else it only waits."""
    routes: range = range(VIA_SRB + 1)


def ready_at(echo: Echo) -> float:
    return max(echo.source.time, echo.not_before)


class Uplink:
    """The state of one UE's uplink (TS 36.321 5.4, 36.323 5.4, 36.331 5.3.3, 24.301 5.6.1, 6.3.8 and 6.3.9)."""

    def __init__(self, timeout: float) -> None:
        self._timeout = timeout
        self.view: ev.View | None = None
        self._holds: deque[_Hold] = deque(maxlen=_MOST_HOLDS)
        self._running: dict[str, _Hold] = {}
        """The holds whose end is not known yet, by what ends them."""
        self._idle = self._barred = False
        self._discard_timers: dict[int, list[tuple[float, float | None]]] = {}
        """By bearer: from when on it has had which timer."""
        self._unacknowledged: set[int] = set()
        """The bearers on RLC UM."""
        self._asked = -math.inf
        """When the UE last showed that it had data waiting: by saying so in MAC, or by an echo that came late."""
        self._shows_requests = False
        """The log holds scheduling requests or buffer status reports. Not every test system writes them."""
        self._rates: dict[tuple[int, str], _Rate] = {}
        self.mtus: dict[int, int] = {}
        self.patience = timeout
        """Up to this latency, nothing can have made the UE drop an echo that no delay timer held."""

    def handle(self, event: ev.Event) -> None:
        time = event.time
        match event:
            case ev.View():
                self.view = event
            case ev.Drb():
                self._drb(event)
            case ev.Grants(withheld=True):
                self._begin("grants", time, _WITHHELD, drops=False)
            case ev.Grants():
                self._end(time, "grants")
            case ev.Barring():
                self._barred = event.barred
                self._follow_barring(time)
            case ev.RrcRelease():
                self._idle = True
                if failed := self._running.get("request"):
                    failed.drops = True
                self._end(time, "request", "grants")
                self._follow_barring(time)
                if not event.access_shown:
                    self._begin("idle", time, _IDLE, drops=True)
            case ev.ServiceRequest():
                self._begin("request", time, _UNANSWERED, drops=False)
            case ev.ServiceAccept():
                self._end(time, "request")
            case ev.Nas(uplink=True):
                self._connected(time)
            case ev.Reject():
                self._reject(event)
            case ev.RatChange(followed=False):
                self._begin("elsewhere", time, _ELSEWHERE, drops=True)
            case ev.RatChange():
                self._end(time, "elsewhere")
            case ev.Attach():
                self._end(time, "request", "deregistered")
                self._rates, self.mtus = {}, {}
            case ev.UplinkLimit():
                self._limit(event)

    def _begin(self, name: str, time: float, why: Reason, drops: bool) -> None:
        if name not in self._running:
            self._running[name] = _Hold(time, math.inf, why, drops)
            self._holds.append(self._running[name])

    def _end(self, time: float, *names: str) -> None:
        for name in names:
            if hold := self._running.pop(name, None):
                hold.end = time

    def _connected(self, time: float) -> None:
        self._idle = False
        if self._running:
            self._end(time, "idle", "barring", "elsewhere")

    def _follow_barring(self, time: float) -> None:
        if self._idle and self._barred:
            self._begin("barring", time, _BARRED, drops=True)
        else:
            self._end(time, "barring")

    def _drb(self, event: ev.Drb) -> None:
        self._connected(event.time)
        self._end(event.time, "request")
        timers = self._discard_timers.get(event.ebi, [])
        if not timers or timers[-1][1] != event.discard_timer:
            self._discard_timers[event.ebi] = [*timers[-15:], (event.time, event.discard_timer)]
        self.patience = min(self.patience, (event.discard_timer or math.inf) * (1 - _TOLERANCE))
        (self._unacknowledged.add if event.rlc == "um" else self._unacknowledged.discard)(event.ebi)

    def _reject(self, event: ev.Reject) -> None:
        self._end(event.time, "request")
        clause = "36.331 5.3.3.8" if event.by.startswith("RRC") else "24.301 5.6.1.5"
        what = "was turned away" if event.refused else "was told to wait"
        why = Reason(f"it fell due while the UE {what} by {event.by}", clause)
        self._holds.append(_Hold(event.time, event.time + event.wait * (1 + _TOLERANCE), why, drops=True))
        if event.ends_bearers:
            self._begin("deregistered", event.time, Reason(f"{event.by} left it no bearer", clause), drops=True)

    @property
    def asks_for_service(self) -> bool:
        return "request" in self._running

    def says_waiting(self, time: float) -> None:
        self._asked, self._shows_requests = time, True

    # Rate control

    def _limit(self, event: ev.UplinkLimit) -> None:
        if event.mtu:
            self.mtus[VIA_ESM + event.ebi] = event.mtu
        for name, clause, limit in (("serving PLMN", "6.3.8", event.plmn_rate), ("APN", "6.3.9", event.apn_rate)):
            if limit and limit[1]:
                why = Reason(f"{name} rate control held it until the loop ended", f"24.301 {clause}")
                rate = self._rates[event.ebi, name] = _Rate(*limit, why)
                if not rate.messages:
                    self._holds.append(_Hold(event.time, math.inf, why, False, _ESM_ROUTES))
            elif limit:
                self._rates.pop((event.ebi, name), None)

    def sends(self, data: ev.EsmData) -> tuple[str, str] | None:
        """Counts a message against the rate limits. Gives the text and the clause of one that it breaks."""
        broken = None
        for (ebi, name), rate in self._rates.items():
            if ebi == data.ebi:
                if rate.exceeded_at(data.time):
                    limit = f"{rate.messages} messages in {rate.seconds:g} s"
                    broken = f"the UE sends more than the {limit} of {name} rate control", rate.why.clause
                if end := rate.count(data.time):
                    self._holds.append(_Hold(data.time, end, rate.why, False, _ESM_ROUTES))
        return broken

    # What that means for an echo

    def _holds_of(self, echo: Echo, until: float) -> list[_Hold]:
        ready, missed = ready_at(echo), echo.loop.due(echo) + AT_ONCE
        holds = [
            hold
            for hold in self._holds
            if hold.end >= ready and hold.start <= until and echo.route in hold.routes
            if not (hold.why.unknown and hold.start > missed)  # It had its turn before the view lost sight of the UE.
        ]
        return sorted(holds, key=lambda hold: hold.start)

    def free_time(self, echo: Echo, until: float) -> float:
        """For how long, since it was due, the UE has been free to send it."""
        at, free = echo.loop.due(echo), 0.0
        for hold in self._holds_of(echo, until) if self._holds else ():
            free += max(hold.start - at, 0)
            at = max(at, min(hold.end, until))
        return free + max(until - at, 0)

    def overdue(self, echo: Echo, now: float) -> bool:
        """Whether its silence counts against the UE. Only time in which it could send does."""
        overdue_at = echo.loop.overdue_at(echo, self._timeout)
        return now >= overdue_at and (not self._holds or self.free_time(echo, now) >= overdue_at - echo.loop.due(echo))

    def held_by(self, echo: Echo, time: float) -> Reason | None:
        """What keeps the UE from sending it at this time, and has left it no chance before."""
        hold = next((hold for hold in self._holds_of(echo, time) if hold.end >= time), None)
        return hold.why if hold and self.free_time(echo, time) < self._timeout else None

    def waits_for_grant(self, echo: Echo, time: float) -> bool:
        """Whether a right UE may not have got rid of it by this time."""
        if self.view and self.view.grants and echo.route < VIA_ESM:
            unasked = self._asked < ready_at(echo) and self.free_time(echo, time) >= self._timeout
            return echo.chance > time and not unasked
        return self.free_time(echo, time) <= AT_ONCE

    def unasked(self, echo: Echo, time: float) -> Reason | None:
        """A UE that has dropped an echo asks for no grant, and so seems to wait for one."""
        silent = self._shows_requests and self._asked < ready_at(echo)
        return _UNASKED if silent and self.free_time(echo, time) > AT_ONCE else None

    def lost_in(self, move: ev.Reestablishment, echo: Echo) -> Reason | None:
        """Why a re-establishment takes this echo with it."""
        if (move.ebis is not None and echo.route not in move.ebis) or ready_at(echo) > move.time:
            return None
        unseen = echo.route not in self._discard_timers
        hidden = self.view is not None and (self.view.core or unseen) and echo.route < VIA_ESM
        if not (move.full or hidden or echo.route in self._unacknowledged) or not self.waits_for_grant(
            echo, move.since
        ):
            return None
        if hidden and not move.full:
            return Reason("a handover may have lost its echo: the capture shows no RLC mode", "36.322 5.4", True)
        if unasked := self.unasked(echo, move.since):
            return unasked
        if move.full:
            return Reason("it waited for a grant when a full configuration set its bearer up anew", "36.331 5.3.5.8")
        cause = "handover" if move.cause == "handover" else "radio link failure"
        return Reason(f"it waited for a grant when a {cause} re-established its RLC UM bearer", "36.322 5.4")

    def excuse(self, echo: Echo, overtaken: float | None, now: float) -> Reason | None:
        """Why an owed echo need not have come. A later echo on its bearers came at the time `overtaken`."""
        until = now if overtaken is None else overtaken
        holds = self._holds_of(echo, until) if self._holds else ()
        reasons = [
            hold.why
            for hold in holds
            if hold.drops and hold.start < echo.chance and self.free_time(echo, hold.start) <= self._timeout
        ]
        if reasons:
            return min(reasons, key=lambda why: why.unknown)
        return self._expired(echo, overtaken is not None, until)

    def came(self, echo: Echo, time: float) -> None:
        """A UE that returns some of what fell due in idle mode has dropped nothing for being barred."""
        self._asked = max(self._asked, time)
        for hold in self._holds_of(echo, time) if self._holds else ():
            hold.drops &= hold.why is not _IDLE

    def discard_timer(self, echo: Echo) -> float | None:
        due = echo.loop.due(echo)
        timers = self._discard_timers.get(echo.route)
        return next((timer for since, timer in reversed(timers) if since <= due), timers[0][1]) if timers else None

    def _expired(self, echo: Echo, overtaken: bool, until: float) -> Reason | None:
        timer, ready = self.discard_timer(echo), ready_at(echo)
        if timer is None or min(until, echo.chance) < ready + timer * (1 - _TOLERANCE):
            return None
        if self.view is None or self.view.core or any(h.why is _WITHHELD for h in self._holds):
            due, least = echo.loop.due(echo) + PROCESSING, timer * (1 - _TOLERANCE)
            withheld = (hold for hold in self._holds_of(echo, due) if hold.why is _WITHHELD)
            return (
                _EXPIRED if any(min(hold.end, until) - max(hold.start, ready) >= least for hold in withheld) else None
            )
        if not self.view.grants:
            return _MAY_HAVE_EXPIRED
        # A UE that has stopped looping asks for no grant, and so gets none either.
        return _EXPIRED if overtaken or self._asked >= ready else _SILENT

    def outstayed(self, echo: Echo, sent: float) -> float | None:
        """The discard timer, if this echo left the UE long after it had run out."""
        timer = self.discard_timer(echo)
        return timer if timer and sent - echo.loop.due(echo) > timer * (1 + _TOLERANCE) + AT_ONCE else None


_ESM_ROUTES = range(VIA_ESM, VIA_ESM + 16)


class _Rate:
    """A limit of so many messages in so many seconds. The UE chooses when each period starts."""

    def __init__(self, messages: int, seconds: float, why: Reason) -> None:
        self.messages, self.seconds, self.why = messages, seconds, why
        self._sent: deque[float] = deque(maxlen=2 * messages)

    def count(self, time: float) -> float | None:
        """If this message uses up the allowance: when the next period has certainly begun."""
        self._sent.append(time)
        if not self.messages or len(self._sent) < self.messages:
            return None
        end = self._sent[-self.messages] + self.seconds * (1 + _TOLERANCE)
        return end if end > time else None

    def exceeded_at(self, time: float) -> bool:
        """The first period starts with the first message. Later, one stretch of that length may span two periods."""
        allowed = len(self._sent) in (self.messages, 2 * self.messages)
        return allowed and (not self._sent or time - self._sent[0] < self.seconds * (1 - _TOLERANCE))
