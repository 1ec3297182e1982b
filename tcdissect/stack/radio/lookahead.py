"""Keeps PDUs in the order of the capture, while one of them looks ahead.

Some PDUs cannot be judged by what came before: a hole in the sequence numbers may be filled by a retransmission, or
may be the capture's loss. Such a PDU returns a `Wait`. Everything after it is held, and the wait is shown what follows
for the same UE until it knows enough. So no event overtakes another, and no layer above has to undo anything.
"""

import math
from collections import deque
from collections.abc import Callable, Iterable
from typing import Protocol

from tcdissect import limits

KEY_SHIFT = 9
"""A route is one number: the UE's key, then 8 bits for the channel, then 1 for uplink.

So the route of a channel is that of CCCH plus twice the channel.
"""
BY_DRB = 128
"""RLC and PDCP logs name a DRB, not its logical channel. Their channel is the DRB identity plus this."""
VOIDED, BUFFER, ACCESS, RESOLUTION = 252, 253, 254, 255
"""The channels given to an SDU of a MAC PDU that the UE must discard, behind one octet for its own channel; to signs of
the uplink's buffer; and to the control elements for C-RNTI and for contention resolution."""
_DOWNLINK_CCCH = 0
"""After it, the same key may be another connection, so no wait looks past it."""


def route(key: int, channel: int, uplink: bool) -> int:
    return key << KEY_SHIFT | channel << 1 | uplink


class Wait(Protocol):
    until: float
    """The time past which it need not look."""

    def look(self, channel: int, uplink: bool, frame: int, time: float, pdu: bytes, cut: int) -> bool:
        """Sees a later PDU, which will still have its own turn. True when that is enough."""

    def finish(self) -> "Wait | None":
        """Goes on with what it has seen."""


Taker = Callable[[int, float, bytes, int], Wait | None]
"""Frame, time, a PDU, and how many more octets the snap length cut off."""
_Held = tuple[int, int, float, bytes, int, Taker | None]


class LookAhead:
    def __init__(self, find: Callable[[int, int, float, bytes, int], Wait | None], ring: Callable[[float], None]):
        """`find` takes a PDU whose route is not in `routes`. `ring` is called once the alarm is due."""
        self._find = find
        self._ring = ring
        self.routes: dict[int, Taker] = {}
        self._alarm = self.free_until = math.inf
        """Up to this time, a PDU may go straight to its route."""
        self._wait: Wait | None = None
        self._key = 0
        self._held: deque[_Held] = deque()
        self._by_key: dict[int, deque[_Held]] = {}
        self._octets = 0

    def set_alarm(self, time: float) -> None:
        self._alarm = time
        self.free_until = time if self._wait is None else -math.inf

    def start(self, wait: Wait | None, route: int) -> None:
        """Takes what the taker of a route returned."""
        self._wait, self._key = wait, route >> KEY_SHIFT
        self.set_alarm(self._alarm)

    def put(self, route: int, frame: int, time: float, pdu: bytes, cut: int) -> None:
        if self._wait is not None:
            self._hold((route, frame, time, pdu, cut, None))
            return
        if time > self._alarm:
            self._ring(time)
        taker = self.routes.get(route)
        if wait := taker(frame, time, pdu, cut) if taker else self._find(route, frame, time, pdu, cut):
            self.start(wait, route)

    def call(self, taker: Taker, frame: int, time: float, pdu: bytes, cut: int) -> None:
        """Gives its turn to a PDU that no wait needs to see, and that never waits."""
        if self._wait is not None:
            self._hold((-1, frame, time, pdu, cut, taker))
            return
        if time > self._alarm:
            self._ring(time)
        taker(frame, time, pdu, cut)

    @property
    def waits_until(self) -> float | None:
        return self._wait.until if self._wait else None

    def finish(self, time: float = math.inf) -> None:
        """Ends the waits that look no further than this time."""
        while self._wait is not None and self._wait.until <= time:
            self._resume()

    def _hold(self, item: _Held) -> None:
        key = item[0] >> KEY_SHIFT
        self._held.append(item)
        self._octets += len(item[3])
        if key not in self._by_key:
            self._by_key[key] = deque()
        self._by_key[key].append(item)
        if (key == self._key and self._settles(item)) or self._over():
            self._resume()

    def _settles(self, item: _Held) -> bool:
        route, frame, time, pdu, cut, _ = item
        lane, wait = route & (1 << KEY_SHIFT) - 1, self._wait
        assert wait is not None
        return (
            time > wait.until or lane == _DOWNLINK_CCCH or wait.look(lane >> 1, bool(lane & 1), frame, time, pdu, cut)
        )

    def _over(self) -> bool:
        assert self._wait is not None
        held = self._held
        return len(held) > limits.HELD_PDUS or self._octets > limits.HELD_OCTETS or held[-1][2] > self._wait.until

    def _resume(self) -> None:
        """Ends the wait, and plays what was held up to the next wait that is still open."""
        while self._wait is not None:
            self.start(self._wait.finish(), self._key << KEY_SHIFT)
            while self._wait is None and self._held:
                route, frame, time, pdu, cut, taker = self._held.popleft()
                self._octets -= len(pdu)
                own = self._by_key[route >> KEY_SHIFT]
                own.popleft()
                if not own:
                    del self._by_key[route >> KEY_SHIFT]
                if taker:
                    self.call(taker, frame, time, pdu, cut)
                else:
                    self.put(route, frame, time, pdu, cut)
            if not self._held or not (any(map(self._settles, self._unseen())) or self._over()):
                return

    def _unseen(self) -> Iterable[_Held]:
        """What is held for the UE that waits. A wait that `resumes_at` a frame knows those before it already."""
        own = self._by_key.get(self._key) or deque()
        if (frame := getattr(self._wait, "resumes_at", None)) is None:
            return own
        unseen: deque[_Held] = deque()
        for item in reversed(own):
            if unseen and unseen[0][1] == frame != item[1]:
                break
            unseen.appendleft(item)
        return unseen
