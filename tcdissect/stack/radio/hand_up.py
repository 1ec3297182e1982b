"""Gives a downlink SDU at the time when the UE hands it up, and never after its echo.

An SDU behind a hole reaches the loop only once the hole is filled or given up. So it waits here, and the delay timer,
the discard timer and an OPEN UE TEST LOOP meet it when the UE's do. A UE may echo it before that: a faulty one that
does not wait, or a right one where the hole is only the capture's. That echo waits too, and its order tells which.
"""

from collections import deque
from collections.abc import Iterable
from itertools import chain, islice
from typing import Protocol

from tcdissect import limits
from tcdissect.events import Emit, Event, Sdu

_COMPARED = 64
"""An early echo is looked for among so many of the first SDUs that wait on a bearer."""


def starts_alike(one: bytes, other: bytes) -> bool:
    """Whether one can be the echo of the other, at any size."""
    return bool(one and other) and (one.startswith(other) or other.startswith(one))


class Store(Protocol):
    """A PDCP entity that holds SDUs for a time that it cannot tell yet."""

    def stored(self) -> Iterable[Sdu]: ...

    def give_up(self, frame: int, time: float, echo: bytes) -> None:
        """Hands up what it holds, since this echo of some of it can wait no longer."""


class HandUp:
    """The user plane of one connection passes through here. While nothing is `busy`, it may go straight to `emit`."""

    def __init__(self, emit: Emit) -> None:
        self._emit = emit
        self.busy = False
        self._held: dict[int, deque[tuple[float, Event]]] = {}
        """By bearer: downlink events in order, each with the time from which it is due."""
        self._stores: dict[Store, None] = {}
        self._early: deque[Event] = deque()
        """Uplink events in order, from the first echo of an SDU that still waits."""
        self._last = 0.0

    def downlink(self, ebi: int, event: Event, ready: float = 0.0) -> None:
        """Takes an SDU, or a gap that stands among the SDUs."""
        held = self._held.setdefault(ebi, deque())
        held.append((max(ready, held[-1][0]) if held else ready, event))
        if isinstance(event, Sdu) or not self._early:  # The SDU after a gap may be on its way from its store to here.
            self.advance(event.time)

    def uplink(self, event: Event) -> None:
        self._early.append(event)
        self.advance(event.time)
        if len(self._early) > limits.EARLY_ECHOES:
            self.settle(event.frame, event.time)

    def watch(self, store: Store, holding: bool) -> None:
        """Notes whether a PDCP entity holds SDUs. It says that it holds none only after it has given them."""
        if holding:
            self._stores[store] = None
        else:
            self._stores.pop(store, None)
        self.advance(self._last)

    def advance(self, time: float) -> None:
        """Gives all that is due by now."""
        for ebi, held in list(self._held.items()):
            while held and held[0][0] <= time:
                self._give(*held.popleft())
            if not held:
                del self._held[ebi]
        while self._early and not self._echoes(self._early[0], self._waiting()):
            self._give(self._last, self._early.popleft())
        self.busy = bool(self._held or self._stores)

    def settle(self, frame: int, time: float) -> None:
        """Signalling follows, which no echo may cross. Downlink that nothing has echoed goes on waiting."""
        self.advance(time)
        if not self._early:
            return
        early, self._early = self._early, deque()
        for store in list(self._stores):
            if echo := next((event for event in early if self._echoes(event, islice(store.stored(), _COMPARED))), None):
                assert isinstance(echo, Sdu)
                store.give_up(frame, time, echo.data)
        self.flush(time)
        for event in early:
            self._give(self._last, event)

    def flush(self, time: float) -> None:
        """RLC is re-established or released, so no timer holds anything back."""
        for ready, event in chain.from_iterable(self._held.values()):
            self._give(min(ready, time), event)
        self._held.clear()
        self.advance(time)

    def _give(self, ready: float, event: Event) -> None:
        event.time = max(event.time, ready)
        self._last = max(self._last, event.time)
        self._emit(event)

    def _waiting(self) -> Iterable[Event]:
        for held in self._held.values():
            yield from (event for _, event in islice(held, _COMPARED))
        for store in self._stores:
            yield from islice(store.stored(), _COMPARED)

    @staticmethod
    def _echoes(event: Event, waiting: Iterable[Event]) -> bool:
        return isinstance(event, Sdu) and any(isinstance(w, Sdu) and starts_alike(w.data, event.data) for w in waiting)
