"""Puts the frames of a network capture in the order of their times, and says where the times cannot be trusted.

A capture on several interfaces or queues is written in batches, so its times are right and its order is not. In a modem
log it is the other way round. Where time runs backwards, `Order` decides which of the two it is looking at.
"""

import math
from bisect import bisect_right
from collections import deque
from itertools import accumulate, islice, pairwise
from operator import itemgetter
from typing import NamedTuple

from tcdissect.capture.batch import Batch, Numbered
from tcdissect.capture.order.clock import ClockWatch, Doubt
from tcdissect.capture.order.senders import Sender, is_logged, sender_of
from tcdissect.capture.stream import Frame

ORDER_SECONDS, ORDER_FRAMES, ORDER_OCTETS = 10.0, 30_000, 16 * 1024 * 1024
_JITTER = 0.01
"""Seconds by which the stamps of a multi-queue NIC, or of a modem's layers, may cross."""
_HARMLESS = 0.04
"""The least tolerance of a delay (TS 36.508 6.7). A log's clock may step back so far unremarked."""
_SLEWED = 0.128
"""NTP makes up a smaller error by slewing the clock, never by a step (RFC 5905 11.3)."""
_BATCHING = 2.0
"""Seconds by which the frames of one sender may be out of order. A longer jump is the clock's."""
_FEW_FRAMES = 2000
"""While more than these are held, they wait only for `_BATCHING`. That keeps a busy capture in the CPU cache."""
_NEAR = 32
"""How many frames on either side of a jump are asked what it is."""
_NEXT_IDENTS = 1024
_ONE_DAY = 86_400.0
_RUN_FRAMES, _RUN_OCTETS = 512, 512 * 1024
_LONGEST_FRAME = 256 * 1024
"""The longest snap length that libpcap has."""
_frame, _time = itemgetter(1), itemgetter(0)


class _Run(NamedTuple):
    """Frames in the order in which they are to be judged."""

    keys: list[float]
    """Their times, but never falling."""
    frames: Batch
    octets: int


class Order:
    """Takes frames in the order of the file, and gives them back once no earlier one can follow.

    It looks at runs of a fixed size, so it does not matter how the frames are batched. A file that is in order costs
    one comparison of two lists for each run.
    """

    def __init__(self, keeps_order: bool = False, merged: bool = False) -> None:
        """With `keeps_order` every frame is a log's. In `merged` files, a step of one clock also spoils their order."""
        self.doubts: list[Doubt] = []
        """For the caller to take. They are here no later than the frames that they concern are given back."""
        self._keeps_order, self._merged = keeps_order, merged
        self._watch = ClockWatch(self.doubts)
        self._behind, self._ahead = Batch(), Batch()
        """The frames before those that are looked at next, and those that have not been looked at."""
        self._ahead_octets = 0
        self._held: deque[_Run] = deque()
        self._held_frames = self._held_octets = 0
        self._ready: list[Batch] = []
        self._previous = self._latest = self._given = float("-inf")
        """The time of the frame before, and the highest key among those that were held and given back."""
        self._shift = 0.0
        """What is added to the times since a long step, so that they run on."""

    def push(self, batch: Batch) -> list[Batch]:
        if (octets := _octets(batch)) > _LONGEST_FRAME:
            octets = _octets(batch := _snapped(batch))
        self._ahead.extend(batch)
        self._ahead_octets += octets
        while run := self._next_run():
            self._look_at(run)
            self._give_those_due()
        ready, self._ready = self._ready, []
        return ready

    def _next_run(self) -> _Run | None:
        """The first frames that are ahead, once they are enough for a run, and some follow them."""
        if len(self._ahead) < _RUN_FRAMES + _NEAR and self._ahead_octets <= _RUN_OCTETS:
            return None
        run = _run_of(self._ahead[:_RUN_FRAMES])
        if run.octets > _RUN_OCTETS:
            run = _run_of(run.frames[: bisect_right(list(accumulate(map(len, run.frames.data))), _RUN_OCTETS) + 1])
        return run if len(run.keys) + _NEAR <= len(self._ahead) else None

    def _give_those_due(self) -> None:
        while len(self._held) > 1 and self._has_waited_enough(self._held[0]):
            self._give()

    def flush(self) -> list[Batch]:
        """Gives all that is held."""
        self.mark()
        return self.release(math.inf)

    def mark(self) -> float:
        """Stands for the frames so far, in a later call of `release`."""
        if self._ahead:
            self._look_at(_run_of(self._ahead))
        return self._latest

    def release(self, mark: float) -> list[Batch]:
        """Gives the frames up to a mark, though earlier ones could still follow."""
        while self._held and self._held[0].keys[-1] <= mark:
            self._give()
        ready, self._ready = self._ready, []
        return ready

    def _has_waited_enough(self, oldest: _Run) -> bool:
        frames, octets = self._held_frames - len(oldest.keys), self._held_octets - oldest.octets
        seconds = ORDER_SECONDS if frames < _FEW_FRAMES else _BATCHING
        return self._latest - oldest.keys[-1] > seconds or frames > ORDER_FRAMES or octets > ORDER_OCTETS

    def _look_at(self, run: _Run) -> None:
        times, frames, octets = run
        self._ahead, self._ahead_octets = self._ahead[len(times) :], self._ahead_octets - octets
        self._watch.see(frames.numbers, times, self._shift)
        first = self._latest == float("-inf")
        steady = first or self._latest <= times[0] <= times[-1] < self._latest + _ONE_DAY
        if steady and not self._shift and times == sorted(times) and times[-1] - times[0] < _ONE_DAY:
            self._hold(run)
            self._previous = self._latest = times[-1]
        else:
            self._untangle(frames)
        self._behind.extend(frames[-_NEAR:])
        self._behind = self._behind[-_NEAR:]

    def _untangle(self, frames: Batch) -> None:
        around = [*self._behind, *frames, *self._ahead[:_NEAR]]
        keyed: list[tuple[float, Numbered]] = []
        for index, entry in enumerate(frames, len(self._behind)):
            number, frame = entry
            if frame[1] < 0:  # It holds no packet, and its time may be borrowed.
                keyed.append((self._latest, entry if not self._shift else _shifted(entry, self._shift)))
                continue
            jump = frame[0] + self._shift - self._previous
            if -_JITTER <= jump < _ONE_DAY and not (self._shift and jump > _BATCHING):
                pass
            elif self._previous > float("-inf") and (known := self._is_step(jump, around, index)) is not None:
                self._sort_in(keyed)
                self._step(number, jump, order_known=known)
            self._previous = key = frame[0] + self._shift
            if key >= self._latest:
                self._latest = key
            elif self._keeps_order or is_logged(frame):
                key = self._latest
            elif key < self._given and sender_of(frame):
                self._too_late(number, key, self._given)
            keyed.append((key, _shifted(entry, self._shift) if self._shift else entry))
        self._sort_in(keyed)

    def _is_step(self, jump: float, around: list[Numbered], index: int) -> bool | None:
        """True if the clock stepped, None if the frames only stand out of order, False if it may be either."""
        if jump > 0:
            return True if jump >= _ONE_DAY or abs(jump - self._shift) < _BATCHING else None
        if self._keeps_order or is_logged(around[index][1]):
            return True if jump < -_HARMLESS else None
        before = [frame for _, frame in around[max(index - _NEAR, 0) : index] if frame[1] >= 0]
        after = [frame for _, frame in around[index : index + _NEAR] if frame[1] >= 0]
        if sum(b[0] < a[0] - _JITTER for a, b in pairwise(before + after)) > 1 and jump > -_BATCHING:
            return None  # A clock does not step again and again.
        crossing = _crossing(before, after)
        if crossing is None:
            return None if jump > -ORDER_SECONDS or not sender_of(after[0]) else False
        earlier, later = crossing
        if earlier.ident and later.ident and earlier.ident != later.ident:
            if (later.ident - earlier.ident) % 0x10000 < _NEXT_IDENTS:
                return True
            return None if jump > -ORDER_SECONDS else False
        if jump > -_SLEWED or (jump > -_BATCHING and (len(after) < 3 or after[2][0] >= before[-1][0])):
            return None
        alone = jump > -_ONE_DAY and (len(after) < 2 or after[1][0] >= before[-1][0])  # It may be written late.
        return later.ident is None and not alone

    def _step(self, number: int, jump: float, order_known: bool) -> None:
        """What follows a step is never sorted in among what came before it."""
        self._give_all()
        before, after = self._previous, self._previous + jump
        if not order_known:
            self._too_late(number, after, before)
        else:
            why = f"the clock steps {'back' if jump < 0 else 'forward'} by {abs(jump):,.3f} s at frame {number}"
            why += ". Capture again with a steady clock"
            if self._merged:
                why = f"in one of the merged files, {why}"
                self.doubts.append(Doubt(number, why, after, before - jump, order=jump < -_BATCHING))
            elif abs(jump) > _BATCHING:
                self._shift = 0.0 if abs(jump - self._shift) < _BATCHING else self._shift - jump
                self.doubts.append(Doubt(number, why, before, before))
            else:
                self.doubts.append(Doubt(number, why, after, before))
        self._latest = self._given = float("-inf")

    def _too_late(self, number: int, time: float, after: float) -> None:
        last = self.doubts[-1] if self.doubts else None
        if last and last.order and last.since <= after and time <= last.until:
            self.doubts[-1] = last._replace(since=min(last.since, time), until=max(last.until, after))
            return
        why = (
            f"frame {number} is {after - time:,.3f} s older than one before it, and its place is not known. "
            "If the times are right, sort the file with reordercap"
        )
        self.doubts.append(Doubt(number, why, time, after, order=True))

    def _sort_in(self, keyed: list[tuple[float, Numbered]]) -> None:
        """Empties `keyed` into what is held. The sort is stable, so frames of equal time keep their order."""
        if not keyed:
            return
        lowest = min(map(_time, keyed))
        while self._held and self._held[-1].keys[-1] > lowest:
            keys, frames, _ = self._unhold(self._held.pop())
            stay = bisect_right(keys, lowest)
            keyed[:0] = zip(keys[stay:], frames[stay:], strict=True)
            if stay:
                self._hold(_run_of(frames[:stay], keys[:stay]))
        keyed.sort(key=_time)
        entries = iter(keyed)
        while part := list(islice(entries, _RUN_FRAMES)):
            self._hold(_run_of(Batch.of(map(_frame, part)), list(map(_time, part))))
        keyed.clear()

    def _hold(self, run: _Run) -> None:
        self._held.append(run)
        self._held_frames, self._held_octets = self._held_frames + len(run.keys), self._held_octets + run.octets

    def _unhold(self, run: _Run) -> _Run:
        self._held_frames, self._held_octets = self._held_frames - len(run.keys), self._held_octets - run.octets
        return run

    def _give(self) -> None:
        run = self._unhold(self._held.popleft())
        self._ready.append(run.frames)
        self._given = max(self._given, run.keys[-1])

    def _give_all(self) -> None:
        while self._held:
            self._give()


def _octets(frames: Batch) -> int:
    return sum(map(len, frames.data))


def _run_of(frames: Batch, keys: list[float] | None = None) -> _Run:
    return _Run(keys or frames.times, frames, _octets(frames))


def _snapped(batch: Batch) -> Batch:
    """Cuts giant frames short, so that memory is bounded."""
    cuts = [cut + max(len(data) - _LONGEST_FRAME, 0) for data, cut in zip(batch.data, batch.cuts, strict=True)]
    return Batch(batch.numbers, batch.times, batch.links, [data[:_LONGEST_FRAME] for data in batch.data], cuts)


def _shifted(entry: Numbered, shift: float) -> Numbered:
    number, (time, link, data, cut) = entry
    return number, (time + shift, link, data, cut)


def _crossing(before: list[Frame], after: list[Frame]) -> tuple[Sender, Sender] | None:
    """Two frames of one sender, from either side of a jump, whose times contradict their order in the file."""
    last = {sender.flow: (frame[0], sender) for frame in before if (sender := sender_of(frame))}
    for frame in after:
        if (sender := sender_of(frame)) and (known := last.pop(sender.flow, None)) and frame[0] < known[0]:
            return known[1], sender
    return None
