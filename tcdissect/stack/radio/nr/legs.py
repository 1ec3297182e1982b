"""One direction of an RLC bearer, as a capture shows it: what the entity makes of it, and what the capture lacks.

A receiver's log holds what arrived. A sender's log also holds what was lost, and only the reports tell which.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import partial
from itertools import chain, starmap
from typing import Protocol

from tcdissect import limits
from tcdissect.events import Reception
from tcdissect.stack.radio.arrival import SAME_INSTANT, Arrival, Loss, Sink
from tcdissect.stack.radio.nr import rlc_pdu
from tcdissect.stack.radio.nr.backlog import Backlog
from tcdissect.stack.radio.nr.ranges import Ranges
from tcdissect.stack.radio.nr.rlc import AmReceiver, Segments, UmReceiver
from tcdissect.stack.radio.nr.rlc_pdu import Format, Nacks, Pdu
from tcdissect.stack.radio.nr.timers import bounds
from tcdissect.stack.radio.traces import Trace, Traces
from tcdissect.stack.radio.ue_context import CapturePoint

_REMEMBERED = 2048
_LOG_SKEW = 0.1
"""Seconds by which a log may put a status report before the PDU that it acknowledges."""
_STRAY_RUN, _REUSED, _MOST_OVERDUE = 8, 16, 16
_LATER, _MORE = 0x20, 0x10
"""The bits of SI in an AMD PDU: the segment has an offset, and it is not the last."""
_OUTSIDE = Reception("dropped", "its RLC sequence number is old, or outside the receiving window", "38.322 5.2.3.2.2")
_REASSEMBLY = Reception("dropped", "a segment came after t-Reassembly, or outside the window", "38.322 5.2.2.2")
_NEAR_REASSEMBLY = Reception("either", "a segment came within the tolerance of t-Reassembly", "38.508-1 6.1.4")
_from_bytes = int.from_bytes

Sent = Trace
"""An SDU's number, the time when it was first whole, its hash, and its start, which holds its PDCP header."""


@dataclass(slots=True)
class Strays:
    """New data under numbers outside the window. Either the receiver drops it, or the capture has lost count."""

    pdus: int = 0
    reception: Reception | None = None
    jumped: bool = False


class Pdcp(Sink, Protocol):
    """What NR RLC tells the layer above, beyond what the RLC of LTE does."""

    def lacks(self, loss: Loss) -> None:
        """So many PDCP PDUs reached the receiver, and are not in the capture."""

    def tell_lacking(self, frame: int, time: float) -> None:
        """What is lacking, and has shown as no hole in the PDCP numbers, is a gap here."""

    def sent_again(self, frame: int, time: float, sent: Sent, nacked: bool) -> None: ...

    def replace(self, pdu: Arrival, sent: Sent, nacked: bool) -> None:
        """Other data comes under the number of a PDU that was never acknowledged."""

    def completed_late(self, pdu: Arrival, since: float, acknowledged: bool) -> None:
        """The PDU that follows is whole only now. It may be that only the capture lacked it `since` then."""

    def asked_for(self, pdu: Arrival) -> None:
        """The PDU that follows is whole in the log only after the receiver reported it missing."""

    def stray(self, pdu: Arrival, strays: Strays) -> None: ...

    def is_expected(self, pdu: bytes) -> bool:
        """Whether its PDCP number follows on from those before, so that the capture has lost nothing much."""


class Leg:
    def __init__(self, point: CapturePoint, form: Format, uplink: bool, pdcp: Pdcp, backlog: Backlog) -> None:
        self._point, self.form, self._uplink, self._pdcp, self._backlog = point, form, uplink, pdcp, backlog
        self._context, self._give = point.context, pdcp.take
        self._way = "uplink" if uplink else "downlink"
        self.last_time = 0.0

    def take(self, frame: int, time: float, pdu: bytes, cut: int) -> None:
        raise NotImplementedError

    def _parse(self, frame: int, time: float, octets: bytes, cut: int) -> Pdu | None:
        try:
            pdu = rlc_pdu.parse(self.form, octets, cut)
            if not cut or pdu.offset or len(pdu.data) >= 3:
                return pdu
        except ValueError:
            pass
        self._context.skip(frame, time, "the snap length cut an RLC PDU" if cut else "an RLC PDU is damaged")
        return None


class UmLeg(Leg):
    """Puts segments together however late they come, and runs the UE's entity beside that to tell if it would."""

    def __init__(
        self, point: CapturePoint, form: Format, uplink: bool, pdcp: Pdcp, backlog: Backlog, t_reassembly: float | None
    ) -> None:
        """`t_reassembly` is None for the uplink, and where the set-up is not known."""
        super().__init__(point, form, uplink, pdcp, backlog)
        self._t_reassembly = t_reassembly
        self._open: dict[int, Segments] = {}
        self._ue = self._entities(0)
        """With the shortest t-Reassembly that the tolerance allows, and the longest."""

    def _entities(self, rx_next: int) -> list[UmReceiver]:
        timers = () if self._t_reassembly is None else bounds(self._t_reassembly)
        return [UmReceiver(self.form.sn_bits, seconds, rx_next) for seconds in timers]

    def take(self, frame: int, time: float, pdu: bytes, cut: int) -> None:
        self.last_time = time
        if len(pdu) > 1 and pdu[0] < 0x40 and not cut:
            self._pdcp.take_whole(frame, time, pdu[1:])
        elif parsed := self._parse(frame, time, pdu, cut):
            if parsed.sn is None:
                self._give(Arrival(frame, time, parsed.data, cut))
            else:
                self._segment(frame, time, parsed.sn, parsed)

    def _segment(self, frame: int, time: float, sn: int, pdu: Pdu) -> None:
        if self._t_reassembly is not None:
            self._ue[-1].t_reassembly = bounds(self._t_reassembly, self._point.nr_slowness).longest
        whole = [entity.receive(time, pdu) is not None for entity in self._ue]
        if sn not in self._open or self._open[sn].contradicts(pdu):
            modulus = 1 << self.form.sn_bits
            # What lies half the numbers away would otherwise wait to be joined with the next SDU of its number.
            near = [x for x in self._open if x != sn and abs((x - sn) % modulus - modulus // 2) > modulus // 4]
            self._open = {x: self._open[x] for x in near[-limits.RLC_OPEN_SDUS :]} | {sn: Segments()}
        if sdu := self._open[sn].add(pdu):
            del self._open[sn]
            reception = None if all(whole) else _NEAR_REASSEMBLY if any(whole) else _REASSEMBLY
            if reception and not self._pdcp.is_expected(sdu[0]):
                reception, self._ue = None, self._entities(sn + 1)
            self._give(Arrival(frame, time, *sdu, reception))


class AmLeg(Leg):
    """Runs one receiver on all the PDUs in the log, and holds the peer's reports against it."""

    def __init__(
        self, point: CapturePoint, form: Format, uplink: bool, pdcp: Pdcp, backlog: Backlog, fresh: bool
    ) -> None:
        """A `fresh` leg is seen from its first PDU."""
        super().__init__(point, form, uplink, pdcp, backlog)
        self.reverse = self
        """The other direction, on which the status reports in this one comment."""
        self._header, self._mask = form.header, (1 << form.sn_bits) - 1
        header = form.header
        self._head, self._body = slice(header), slice(header, None)
        self._offset, self._rest = slice(header, header + 2), slice(header + 2, None)
        self._segment_info = {flags << 8 * header - 8: flags & (_LATER | _MORE) for flags in range(0x80, 0x100, 0x10)}
        """By the header of an AMD PDU, less its number."""
        self._receiver = AmReceiver(form.sn_bits)
        self._started = self._steady = fresh
        """While it is steady, nothing is missing or in doubt."""
        self._begun = b""
        """While it is steady: the start of the next SDU, of which the receiver does not know yet."""
        self._sent = Traces(_REMEMBERED)
        self._strays: Strays | None = None
        self._broken: dict[int, float] = {}
        """The open SDUs whose bytes did not come in order, each with the time of the PDU before that showed."""
        self.reported = False
        self._ack = 0
        """The highest ACK_SN."""
        self._nacked, self._unanswered = Ranges(), Ranges()
        """What the receiver has asked for, and of that, what the log has not shown again since."""
        self._overdue: list[tuple[float, Ranges]] = []
        """What was acknowledged and is not in the capture, and when that becomes a loss."""

    def take(self, frame: int, time: float, pdu: bytes, cut: int) -> None:
        if pdu >= b"\x80":
            receiver, begun = self._receiver, self._begun
            x = receiver.rx_next_highest
            segment = self._segment_info.get(_from_bytes(pdu[self._head]) - (x & self._mask))
            if segment is not None and self._steady and not cut:  # The next bytes, as `_data` would take them.
                if not begun:
                    sdu = pdu[self._body] if segment < _LATER else b""
                elif segment >= _LATER and _from_bytes(pdu[self._offset]) == len(begun) and (more := pdu[self._rest]):
                    sdu = begun + more
                else:
                    sdu = b""
                if sdu:
                    self.last_time = time
                    if segment and segment & _MORE:
                        self._begun = sdu
                        return
                    receiver.rx_next_highest, self._begun = x + 1, b""
                    self._sent.note(x, time, hash(sdu), sdu)
                    self._pdcp.take_whole(frame, time, sdu)
                    return
            if parsed := self._parse(frame, time, pdu, cut):
                self._data(frame, time, parsed)
        elif not cut:
            try:
                ack_sn, nacks = rlc_pdu.parse_status(self.reverse.form, pdu)
                self.reverse.report(frame, time, ack_sn, nacks)
            except ValueError:
                self._context.ignore("RLC control PDU that cannot be read")
        if self._backlog.steps:
            self._backlog.tick(time)

    # Data

    def _place_begun(self) -> None:
        if self._begun:
            self._receiver.place(self._receiver.rx_next_highest, Pdu(None, 0, False, self._begun, 0))
            self._begun, self._steady = b"", False

    def _data(self, frame: int, time: float, pdu: Pdu) -> None:
        assert pdu.sn is not None
        self._place_begun()
        if not self._started:
            self._restart(pdu.sn)
        receiver = self._receiver
        x = receiver.number(pdu.sn)
        sent = self._sent.of(x)
        if receiver.wants(x):
            self._judge_strays(frame, time, in_step=x <= receiver.rx_next_highest)
            self._place(frame, time, x, pdu)
        elif not pdu.whole or pdu.cut or (sent[2] == hash(pdu.data) if sent else self._may_repeat(x)):
            self._context.ignore("RLC PDU sent or captured again")
            if sent and self._is_unconfirmed(x):
                self._unanswered.remove(x, x + 1)
                self._pdcp.sent_again(frame, time, sent, x in self._nacked)
        elif sent and not self._uplink and self._is_unconfirmed(x) and receiver.rx_next_highest - x <= _REUSED:
            self._sent.note(x, time, hash(pdu.data), pdu.data)
            self._unanswered.remove(x, x + 1)
            self._pdcp.replace(Arrival(frame, time, pdu.data), sent, x in self._nacked)
        else:
            self._stray(frame, time, pdu)
        self._update()

    def _place(self, frame: int, time: float, x: int, pdu: Pdu) -> None:
        segments, acknowledged = self._receiver.buffer.get(x), not self._is_unconfirmed(x)
        expected = segments.next_offset if segments else 0
        copy = pdu.offset + len(pdu.data) <= expected and time - self.last_time < SAME_INSTANT
        if acknowledged or (pdu.offset != expected and not copy):
            self._broken.setdefault(x, self.last_time)
            if len(self._broken) > limits.RLC_OPEN_SDUS:
                del self._broken[next(iter(self._broken))]
        self.last_time = time
        self._unanswered.remove(x, x + 1)
        if sdu := self._receiver.place(x, pdu):
            arrival = Arrival(frame, time, *sdu)
            self._sent.note(x, time, hash(arrival.data), arrival.data)
            if x in self._broken:
                self._pdcp.completed_late(arrival, self._broken.pop(x), acknowledged)
            if x in self._nacked:
                self._pdcp.asked_for(arrival)
            self._give(arrival)

    def _may_repeat(self, x: int) -> bool:
        """Whether a PDU that is not remembered may have been sent before under this number."""
        recent = self._receiver.rx_next_highest - x <= min(_REMEMBERED, self._receiver.window_size // 4)
        return x >= 0 and (recent or (self.reported and self._is_unconfirmed(x)))

    def _is_unconfirmed(self, x: int) -> bool:
        return x >= self._ack or x in self._nacked

    def _stray(self, frame: int, time: float, pdu: Pdu) -> None:
        self._strays = strays = self._strays or Strays()
        strays.pdus += 1
        self._pdcp.stray(Arrival(frame, time, pdu.data), strays)
        if strays.pdus >= _STRAY_RUN:
            self._judge_strays(frame, time, in_step=False)
            self._restart((pdu.sn or 0) + 1)

    def _judge_strays(self, frame: int, time: float, in_step: bool) -> None:
        if strays := self._strays:
            self._strays, strays.jumped, strays.reception = None, not in_step, _OUTSIDE if in_step else None
            if not in_step:
                self._pdcp.lose(frame, time, Loss("RLC sequence numbers jump", self.last_time, None, None))

    def _restart(self, sn: int) -> None:
        """Takes up the count at this number. Those before it stay above zero, since they may have been used."""
        self._ack = (sn & self._mask) + self._mask + 1
        self._receiver, self._started = AmReceiver(self.form.sn_bits, self._ack), True
        self._sent.clear()
        self._broken, self._nacked, self._unanswered, self._overdue = {}, Ranges(), Ranges(), []

    def _update(self) -> None:
        self._steady = not self._receiver.missing and not self._strays

    def restarts(self, octets: bytes) -> bool:
        """Whether this is the first PDU of the same bearer after a re-establishment."""
        header, first = self._header, self._sent.in_place_of(0)
        if len(octets) <= header or _from_bytes(octets[:header]) & self._mask or octets[0] & 0xA0 != 0x80:
            return False
        if self._receiver.wants(x := self._receiver.number(0)):
            return False
        if octets[0] & 0x10 or not first:  # A first segment can be told from a repetition only by the reports.
            return not self._is_unconfirmed(x)
        return first[2] != hash(octets[header:])

    # Reports

    def report(self, frame: int, time: float, ack_sn: int, nacks: Nacks) -> None:
        """Takes the receiver's word on this direction."""
        receiver, self.reported = self._receiver, True
        behind = receiver.rx_next_highest - ack_sn & self._mask
        if self._steady and not (nacks or self._nacked) and behind <= receiver.rx_next_highest - self._ack:
            self._ack = receiver.rx_next_highest - behind
            return
        self._place_begun()
        ack = receiver.number(ack_sn - 1) + 1
        if not self._started or (self._strays and not self._ack <= ack <= receiver.rx_next_highest):
            self._judge_strays(frame, time, in_step=False)
            self._restart(ack_sn)
            receiver, ack = self._receiver, self._ack
        self._judge_strays(frame, time, in_step=True)
        if ack >= self._ack or nacks:
            self._ack = max(self._ack, ack)
            self._nacked.remove_below(ack)
            for sn, count in nacks:
                x = ack - (ack - sn & self._mask)
                self._nacked.add(x, min(x + count, ack))
            self._sent_unseen(frame, time, self._unanswered.without(self._nacked))
            self._unanswered = self._nacked.within(receiver.rx_next_highest - _REMEMBERED, receiver.rx_next_highest)
            receiver.reach(ack)
            self._expect(frame, time, receiver.missing.within(receiver.rx_next, ack))
        self._update()

    def _sent_unseen(self, frame: int, time: float, arrived: Ranges) -> None:
        """These were missing and no longer are, so they were sent again, as late as now for all that the log shows."""
        for x in chain.from_iterable(starmap(range, arrived)):
            if sent := self._sent.of(x):
                self._pdcp.sent_again(frame, time, sent, True)

    def _expect(self, frame: int, time: float, lacking: Ranges) -> None:
        if lacking := self._unexplained(lacking):
            self._overdue.append((time + _LOG_SKEW, lacking))
            self._backlog.lossy = True
            self._backlog.put(partial(self._pdcp.tell_lacking, frame, time), partial(self._is_settled, lacking))
            self.tick(time)

    def _unexplained(self, missing: Ranges) -> Ranges:
        """Of these, the SDUs that no report has asked for or acknowledged."""
        for explained in (self._nacked, *(lacking for _, lacking in self._overdue)):
            missing = missing.without(explained)
        return missing

    def _is_settled(self, lacking: Ranges, now: float) -> bool:
        self.tick(now)
        return not any(self._receiver.missing.within(start, end) for start, end in lacking)

    def tick(self, now: float) -> None:
        """Gives up what was acknowledged, once it can no longer be merely late in the log."""
        while self._overdue and (self._overdue[0][0] < now or len(self._overdue) > _MOST_OVERDUE):
            due, lacking = self._overdue.pop(0)
            for start, end in lacking:
                if count := len(self._receiver.missing.within(start, end)):
                    before = self._sent.in_place_of(start - 1)
                    why = f"the capture lacks {self._way} RLC PDUs that the receiver acknowledged"
                    last = end == self._receiver.rx_next_highest and count == 1
                    since = before[1] if before and before[1] < due - _LOG_SKEW else 0.0
                    self._pdcp.lacks(Loss(why, since, count, just_answered=last))
                    self._receiver.pass_over(start, end)
            self._update()

    # What PDCP asks about a hole

    @property
    def position(self) -> int:
        self._place_begun()
        return self._receiver.rx_next_highest

    def missing_below(self, position: int) -> Loss | None:
        if not (missing := self._receiver.missing.within(self._receiver.rx_next, position)):
            return None
        received = None if missing.without(self._nacked) else False
        return Loss(f"RLC sequence numbers show lost {self._way} PDUs", 0.0, len(missing), received)

    def give_up_below(self, position: int) -> None:
        """Stops waiting for what the receiver has not asked for, so that the window can move on."""
        for start, end in self._unexplained(self._receiver.missing.within(self._receiver.rx_next, position)):
            self._receiver.pass_over(start, end)
        self._update()

    @property
    def unfinished(self) -> bool:
        return bool(self._receiver.missing or self._begun)

    @property
    def nacked(self) -> bool:
        return bool(self._nacked)

    @property
    def unconfirmed(self) -> list[Sent]:
        """The SDUs that no report has confirmed, in order."""
        return sorted(sent for sent in self._sent if self._is_unconfirmed(sent[0]))
