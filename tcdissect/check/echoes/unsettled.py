"""What looks like a fault waits here for a while, because what comes next may explain it.

A skipped echo may yet come, out of order. A wrong uplink may be the UE's own packet, with the real echo behind it.
A gap may be found only later. Settling late is what makes one fault give one finding.
"""

from collections import deque
from collections.abc import Callable, Sequence
from copy import copy
from dataclasses import dataclass, replace
from itertools import islice
from typing import NamedTuple

from tcdissect.check.echoes import difference
from tcdissect.check.echoes.faults import Faults
from tcdissect.check.echoes.gaps import Gaps, OpenGap
from tcdissect.check.echoes.history import Kept
from tcdissect.check.echoes.ledger import Ledger, sample_latency
from tcdissect.check.echoes.pool import Pool
from tcdissect.check.echoes.unseen import UnseenDownlink
from tcdissect.check.echoes.waiting import Entry
from tcdissect.events import ANY_BEARER, Data, Gap
from tcdissect.model.echo import route_of
from tcdissect.model.loop import OWED, Ban, Reason
from tcdissect.model.mode_b import ModeB
from tcdissect.model.uplink import Uplink

_MOST_SKIPPED, _MOST_SKIPPED_OCTETS = 4096, 256 * 1024
_MOST_STRAYS, _MOST_STRAY_OCTETS = 512, 128 * 1024
_MOST_PARDONED = 64
_MOST_FORESEEN = 64
_MOST_FORESTALLED, _SENT_AGAIN_WITHIN = 8, 10.0
_FORESTALLED = Reason("an echo precedes its downlink, so the first transmission is lacking", "5.4.3", unknown=True)
LOST_MESSAGE = Reason("a message to the UE is missing from the capture", "5.4.5.3", unknown=True)


class Permission(NamedTuple):
    """How an uplink that is no owed echo stands when it arrives."""

    ban: Ban | None
    """Why the UE may not send data of its own, if it may not."""
    judged: bool
    """The UE's state is known well enough to find fault with an echo."""
    ledger: Ledger | None
    unseen: UnseenDownlink | None = None
    """In a view without sequence numbers: tells whether it looks like an echo whose downlink was lost."""


@dataclass(slots=True, eq=False)
class Stray:
    """An uplink that is not the echo that was due."""

    uplink: Data
    permission: Permission
    instead_of: Entry | None = None
    repeats: Entry | None = None
    barred: Kept | None = None
    guessed: bool = False
    """It is unlike the echo that it stands for."""
    recurs: bool = False
    """Several downlink SDUs have had its content."""

    @property
    def accuses(self) -> bool:
        """Whether it is a fault, unless a gap explains it."""
        return bool(self.instead_of or self.barred or self.repeats or self.permission.ban)

    @property
    def suspects(self) -> Sequence[Entry]:
        """The settled SDUs that it may yet show to be wrong."""
        barred = self.barred.entry if self.barred else None
        return [entry for entry in (self.repeats, barred) if entry] if self.repeats or barred else ()


class Unsettled:
    """The skipped echoes and the stray uplinks of one plane, and the gaps that may explain them."""

    def __init__(
        self, faults: Faults, uplink: Uplink, timeout: float, buffer: Callable[[str], tuple[int, str]]
    ) -> None:
        """`buffer` gives the size of the UE's loop buffer in a mode, and that in words."""
        self._faults, self._fates = faults, faults.fates
        self._uplink = uplink
        self._timeout = timeout
        self._buffer = buffer
        self.skipped: Pool[Entry] = Pool(_MOST_SKIPPED, _MOST_SKIPPED_OCTETS, self.settle_missing)
        self.strays: Pool[Stray] = Pool(_MOST_STRAYS, _MOST_STRAY_OCTETS, self._settle_stray)
        self.lost_uplinks = Gaps()
        self.lost_downlinks = Gaps()
        self._pardoned: deque[tuple[Stray, OpenGap]] = deque()
        """Strays that look like a spoilt or repeated echo, and were put down to a gap all the same."""
        self.reordered: Ledger | None = None
        """The last loop with echoes out of order. There, a gap after an echo's turn may still have taken it."""
        self._misrouted: dict[int, set[int]] = {}
        """For a route, the others by which the UE has wrongly sent its echoes. A gap there may have taken more."""
        self.spare: dict[bytes, list[Reason]] = {}
        """By content. An uplink was taken for an echo that need not have come, so an equal one need not instead."""
        self.strays_until = -1.0
        """Downlink up to this time may be a retransmission of what a stray echoes."""
        self.now = 0.0
        self.detached_at: float | None = None

    def echoes(self) -> list[Entry]:
        """Those that were skipped, and those that a stray stands for."""
        return [*self.skipped, *(stray.instead_of for stray in self.strays if stray.instead_of)]

    def lose(self, entry: Entry) -> None:
        """An echo has not come in its turn."""
        echo = entry.echo
        if self.spare and echo.duty is OWED and (spare := self.spare.get(echo.data)) and not self._starved(entry):
            echo.relieve(spare.pop())
        if self.lost_uplinks.open and not echo.also:  # With a choice of bearers it may well still come.
            self.look_for_gap(entry)
        self.skipped.add(entry, echo.data)

    def _starved(self, entry: Entry) -> Reason | None:
        overtaker = entry.overtaken_by.uplink if entry.overtaken_by else None
        return self._uplink.excuse(entry.echo, overtaker.time if overtaker else None, self.now)

    def look_for_gap(self, entry: Entry) -> bool:
        """Whether a gap has taken this echo."""
        echo = entry.echo
        if echo.duty is OWED and not entry.gap and not self._starved(entry):
            due = max(echo.source.time, echo.not_before)
            for route in (echo.route, *self._misrouted.get(echo.route, ())):
                entry.gap = entry.gap or self.lost_uplinks.take(route, due, echo.data)
        return entry.gap is not None

    def found_late(self, gap: Gap) -> None:
        """This uplink gap may have come to light only after the echo that it swallowed was skipped."""
        for entry in self.skipped:
            first = entry.overtaken_by.uplink if entry.overtaken_by else None
            if first and entry.echo.source.time <= gap.time <= first.time:
                self.look_for_gap(entry)

    def suspect(self, stray: Stray) -> None:
        if self._faults.view and self._faults.view.numbered:
            self.strays_until = stray.uplink.time + _SENT_AGAIN_WITHIN
        for entry in stray.suspects:
            self._fates.hold(entry)
        self.strays.add(stray, stray.instead_of.echo.data if stray.instead_of else stray.uplink.data)

    def explain_by(self, entry: Entry) -> None:
        """No UE can foresee new data. If it has returned this already, the capture lacks the first transmission."""
        for stray in self.strays.latest(_MOST_FORESTALLED):
            uplink, ledger = stray.uplink, stray.permission.ledger
            if ledger and not (stray.repeats or stray.barred) and difference.agrees(entry.echo, uplink):
                self.acquit(stray)
                gap = Gap(uplink.time, uplink.frame, uplink.ue, False, uplink.ebi, 1, _FORESTALLED.text)
                self._faults.sourceless(uplink, gap, ledger)
                entry.echo.relieve(_FORESTALLED)
                if displaced := stray.instead_of:
                    displaced.uplink = None
                    self.lose(displaced)
                return

    def acquit(self, stray: Stray) -> None:
        self.strays.remove(stray)
        self._release(stray)

    def _release(self, stray: Stray) -> None:
        for entry in stray.suspects:
            self._fates.release(entry)

    def forgive(self, since: float) -> None:
        for entry in self.skipped:
            if entry.echo.source.time >= since:
                entry.echo.relieve(LOST_MESSAGE)
        for stray in self.strays:
            if stray.uplink.time >= since:
                if stray.instead_of:
                    self._fates.settle(stray.instead_of, "unknown", LOST_MESSAGE.text, LOST_MESSAGE.clause)
                self.acquit(stray)

    def foresee(self, now: float, waiting: list[Entry], plain: Faults, doubtful: Faults) -> None:
        """Works on copies, so that what is settled in the end does not depend on this."""
        ahead = copy(self)
        ahead.now, ahead.lost_downlinks, ahead.lost_uplinks = now, Gaps(), Gaps()
        ahead.lost_downlinks.open.extend(map(copy, self.lost_downlinks.open))
        ahead.lost_uplinks.open.extend(map(copy, self.lost_uplinks.open))
        for stray in islice(
            (stray for stray in self.strays if stray.accuses and not ahead._take_gap(stray)), _MOST_FORESEEN
        ):
            kept = stray.barred._replace(entry=None) if stray.barred else None
            twin = replace(stray, instead_of=copy(stray.instead_of), repeats=copy(stray.repeats), barred=kept)
            # Where the UE may send data of its own, the real echo may still come behind a packet that resembles it.
            ban, ledger = stray.permission.ban, stray.permission.ledger
            is_plain = (ban and _is_spoilt(stray)) if stray.instead_of else (kept and ledger)
            _blame(twin, plain if is_plain else doubtful)
        owed = (copy(entry) for entry in (*self.skipped, *waiting) if entry.echo.duty is OWED and not entry.gap)
        for entry in islice(owed, _MOST_FORESEEN):
            if proof := ahead._inexcusable(entry):
                if not entry.overtaken_by or entry.echo.also:
                    ahead.look_for_gap(entry)
                if not entry.gap:
                    doubtful.missing(entry, proof)

    def _inexcusable(self, entry: Entry) -> str | None:
        """The proof that this echo is missing, if it has not come and no gap has taken it."""
        echo = entry.echo
        if echo.duty is not OWED or echo.data in self.spare or self._starved(entry):
            return None
        return None if echo.loop.left_open(echo) or self._overflow(entry) else self._proof(entry)

    def finish(self) -> None:
        self.strays.drain()
        self.skipped.drain()
        while self._pardoned:
            self._release(self._pardoned.popleft()[0])

    def settle_missing(self, entry: Entry) -> None:
        """Asks of an echo that never came: was it owed, could the UE send it, and would the capture show it?"""
        echo, faults = entry.echo, self._faults
        if echo.ban:  # Layer 2 has told only now that the UE had to drop it.
            entry.outcome = "not owed"
            self._fates.settle(entry, "discarded", echo.ban.reason, echo.ban.clause)
            return
        if echo.also or entry.ledger is self.reordered or self.lost_uplinks.told_late or self._misrouted:
            self.look_for_gap(entry)
        if not entry.gap and (echo.why is None or echo.why.unknown) and (starved := self._starved(entry)):
            echo.relieve(starved)
        why = echo.why
        if why and (not why.unknown or echo.loop.void or entry.before_close):
            entry.outcome = "not owed"
            self._fates.settle(entry, "unknown" if why.unknown else "excused", why.text, why.clause)
            return
        entry.book.expected += entry.stands_for
        proof = self._proof(entry)
        if why:
            faults.unknown(entry, why, "capture-gap")
        elif entry.gap and (proof or entry.gap.gap.proven):
            faults.swallowed(entry, entry.gap.gap)
        elif why := echo.loop.left_open(echo) or self._overflow(entry):
            faults.unknown(entry, why, "unspecified-behaviour")
        elif proof:
            faults.missing(entry, proof)
        else:
            faults.still_owed(entry, self._timeout)
            return
        entry.ledger.lost += entry.stands_for

    def _proof(self, entry: Entry) -> str | None:
        echo = entry.echo
        due = echo.loop.due(echo)
        if entry.overtaken_by and (not echo.also or sum(bool(b.uplink) for b in entry.ledger.by_route.values()) < 2):
            return "a later one did"
        if self.detached_at is not None and self.detached_at >= due:
            return "the UE has since detached"
        if self._uplink.overdue(echo, self.now):
            return f"the capture runs on for {self.now - due:.1f} s"
        return None

    def _overflow(self, entry: Entry) -> Reason | None:
        loop = entry.echo.loop
        held = max(entry.overflow + 1, loop.buffered if isinstance(loop, ModeB) and entry.echo.not_before else 0)
        if held <= 1 or held <= (buffer := self._buffer(loop.mode))[0]:
            return None
        clause = "5.4.2.1a" if loop.mode in "AB" else "5.4.2.1b"
        return Reason(f"more than {buffer[1]} was held at once", clause, unknown=True)

    def _settle_stray(self, stray: Stray) -> None:
        if stray.accuses and not (self.lost_downlinks.open and self._explained_by_gap(stray)):
            earlier = self._likelier_fault(stray) if self._pardoned else None
            guilty = earlier or stray
            _blame(guilty, self._faults)
            if entry := guilty.instead_of:
                book, sent = entry.book, entry.echo.source.time
                book.expected += 1
                if entry.outcome == "wrong-bearer":
                    self._misrouted.setdefault(entry.echo.route, set()).add(route_of(guilty.uplink))
                if not book.expected % book.latency_step:
                    sample_latency(book, sent, guilty.uplink.time - sent)
            if earlier:
                self._release(earlier)
        self._release(stray)

    def _take_gap(self, stray: Stray) -> OpenGap | None:
        """It may be the right echo of downlink data that the capture lacks."""
        uplink, entry = stray.uplink, stray.instead_of
        if entry and _is_spoilt(stray) and not self.lost_uplinks.open and self._inexcusable(entry):
            return None  # The UE is at fault either way, and a spoilt echo is likelier than a missing one beside a gap.
        unproven_on: tuple[int, ...] | None = None
        if entry and entry.echo.data == uplink.data and entry.echo.loop.mode != "A":
            return None  # The TFTs would send a lost packet of the same content the same way.
        if entry and entry.echo.data == uplink.data and stray.recurs and not (stray.barred or self._inexcusable(entry)):
            unproven_on = (uplink.ebi,)  # The payload recurs, so its own bearer may have brought it too.
        elif stray.barred or _is_spoilt(stray):
            unproven_on = ()  # It is plain which downlink it belongs to.
        elif stray.repeats:
            unproven_on = (stray.repeats.echo.source.ebi, ANY_BEARER)
        return self.lost_downlinks.take(route_of(uplink), uplink.time, uplink.data, unproven_on, late=stray.recurs)

    def _explained_by_gap(self, stray: Stray) -> bool:
        open_gap, entry = self._take_gap(stray), stray.instead_of
        if open_gap is None:
            return False
        self._faults.sourceless(stray.uplink, open_gap.gap, open_gap.ledger)
        if _is_spoilt(stray) or (stray.repeats and not entry):
            for suspect in stray.suspects:
                self._fates.hold(suspect)
            self._pardoned.append((stray, open_gap))
            if len(self._pardoned) > _MOST_PARDONED:
                self._release(self._pardoned.popleft()[0])
        if entry:
            entry.uplink = None
            self.lose(entry)
        return True

    def _likelier_fault(self, stray: Stray) -> Stray | None:
        """A gap cannot explain both this stray and one before it. The fault is the one that resembles an echo."""
        uplink, ban = stray.uplink, stray.permission.ban
        if stray.instead_of or stray.barred or stray.repeats or not ban or ban.mild:
            return None
        for earlier, open_gap in self._pardoned:
            entry = earlier.instead_of
            still_open = entry is None or (entry in self.skipped and not (entry.gap and entry.gap.gap.proven))
            if still_open and open_gap.covers(route_of(uplink), uplink.time, uplink.data):
                self._pardoned.remove((earlier, open_gap))
                self._faults.sourceless(uplink, open_gap.gap, open_gap.ledger)
                if entry:
                    self.skipped.remove(entry)
                    if entry.gap:
                        self.lost_uplinks.give_back(entry.gap, entry.echo.data)
                    entry.uplink, entry.gap = earlier.uplink, None
                return earlier
        return None


def _is_spoilt(stray: Stray) -> bool:
    entry = stray.instead_of
    return entry is not None and difference.likeness(entry.echo, stray.uplink) >= difference.SAME_BUT_DAMAGED


def _blame(stray: Stray, faults: Faults) -> None:
    uplink, (ban, _, ledger, unseen) = stray.uplink, stray.permission
    if stray.instead_of:
        faults.spoilt(stray.instead_of, uplink)
    elif stray.barred and stray.barred.ban:
        faults.unexpected(uplink, stray.barred.ban, ledger, stray.barred)
    elif stray.repeats:
        faults.duplicate(uplink, stray.repeats, stray.recurs)
    elif ledger and unseen and (gap := unseen.gap_before(uplink)):
        faults.sourceless(uplink, gap, ledger)
    elif ban:
        faults.unexpected(uplink, ban, ledger, None)
