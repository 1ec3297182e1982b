"""The PDUs of one direction from a hole on, and what the log says of those that are absent."""

from typing import NamedTuple

from tcdissect.events import Reception
from tcdissect.stack.radio.arrival import NEVER, tolerance
from tcdissect.stack.radio.lte.rlc import AmReceiver, UmReceiver
from tcdissect.stack.radio.lte.rlc_pdu import Format, Pdu, Status

_LONGEST_T_REORDERING = 1.6
_STEPS = 8

TOO_LATE = Reception("dropped", "its RLC PDU came after t-Reordering had run out", "36.322 5.1.2.2.2")
JUST_LATE = Reception("either", "its RLC PDU came as t-Reordering ran out, within the tolerance", "36.508 6.7")


class Timer(NamedTuple):
    """The least and the most that a right UE's t-Reordering may last."""

    least: float
    most: float


def timer_of(t_reordering: float | None, round_trip: float) -> Timer:
    least, most = (0.0, _LONGEST_T_REORDERING) if t_reordering is None else (t_reordering, t_reordering)
    return Timer(max(least - tolerance(least, round_trip), 0.0), most + tolerance(most, round_trip))


class Window:
    """Runs the receiver over PDUs that came out of sequence, and keeps them until they are taken in sequence.

    On UM it runs several, with timers from the shortest that is allowed to the longest: where holes follow each other,
    one between the two may wait longest. A PDU is owed where all take it, and must be dropped where none does. It is
    kept even so, with that as its `reception`.
    """

    def __init__(self, form: Format, timer: Timer, first: int) -> None:
        self._modulus = 1 << form.sn_bits
        self._am = AmReceiver(form.sn_bits, first) if form.am else None
        timers = {timer.least + (timer.most - timer.least) * step / _STEPS for step in range(_STEPS + 1)}
        self._um = [] if form.am else [UmReceiver(form.sn_bits, seconds, first) for seconds in timers]
        self.number = (self._am or self._um[0]).number
        self.whole: dict[int, Pdu] = {}
        self.end = first
        """The number after the highest that a PDU or a report has named."""
        self.absent: set[int] = set()
        self.acknowledged: set[int] = set()
        self.nacked: set[int] = set()
        """Both of the absent PDUs."""
        self._reported = first
        self.looked_at: int | None = None
        """The last frame that a look ahead has seen. The next hole need not see those before it again."""
        self.signalled = False
        """By then a message had come that may start the numbers anew."""
        self.odd: dict[tuple[int, bytes], None] = {}
        """The frames and octets of the last PDUs up to there, if they had other data under old numbers."""

    def extend(self, end: int) -> None:
        if end > self.end:
            self.absent.update(range(self.end, end))
            self.end = end

    def add(self, x: int, pdu: Pdu) -> Pdu | None:
        """Takes a PDU or a segment that is not yet whole here. Gives the PDU if it now is."""
        self.extend(x + 1)
        pdu.ready = NEVER
        if self._am:
            whole = self._am.receive(x, pdu)
        else:
            whole, taken = pdu, [receiver.receive(x, pdu) for receiver in self._um]
            if not all(taken):
                pdu.reception, pdu.ready = JUST_LATE if any(taken) else TOO_LATE, 0.0
        if whole:
            self.whole[x] = whole
            self._forget(x)
        return whole

    def hear(self, status: Status, first: int) -> None:
        """Notes what a report says of the absent PDUs from `first` on."""
        ack = first + (status.ack - first) % self._modulus
        if ack - first <= self._modulus // 2:
            self.extend(ack)
            nacked = {first + (sn - first) % self._modulus for sn in status.nacks}
            self.nacked |= nacked & self.absent
            news = self.absent.intersection(range(self._reported, ack)) | (self.nacked - self.acknowledged)
            self.acknowledged |= {x for x in news if x < ack} - nacked
            self._reported = max(self._reported, ack)

    def _forget(self, x: int) -> None:
        for numbers in (self.absent, self.acknowledged, self.nacked):
            numbers.discard(x)

    def timed_out(self, x: int) -> bool:
        """Whether every right UE has stopped waiting for this UM PDU."""
        return all(receiver.state.vr_ur > x for receiver in self._um)

    def pass_over(self, x: int, time: float) -> list[Pdu]:
        """Gives up the first PDU that is absent, and gives the segments of it that are not."""
        self._forget(x)
        if self._am:
            return self._am.pass_over(time)
        for receiver in self._um:
            receiver.give_up(x)
        return []
