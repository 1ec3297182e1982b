"""One direction of a DRB with NR PDCP: gives each SDU once, with its SDAP header and what the UE made of it."""

from __future__ import annotations

import math
from collections import deque
from collections.abc import Iterator
from functools import partial
from itertools import groupby

from tcdissect.events import Event, Gap, Reception, Sdu, Undelivered, new_sdu
from tcdissect.stack.radio.arrival import Arrival, Loss
from tcdissect.stack.radio.keys import MAC_OCTETS
from tcdissect.stack.radio.nr import pdcp
from tcdissect.stack.radio.nr.backlog import Backlog
from tcdissect.stack.radio.nr.legs import Sent, UmLeg
from tcdissect.stack.radio.nr.protection import Cipher, Protection
from tcdissect.stack.radio.nr.sequence import LATE, UNTIMED, Sequencer
from tcdissect.stack.radio.nr.setup import PdcpSetup
from tcdissect.stack.radio.ue_context import UeContext

_PROOF_WITHIN, _RESENT_WITHIN, _RETRANSMITTED_WITHIN = 2.0, 1.0, 0.25
"""Seconds to wait: for the proof of a key, for PDCP to send again, and for RLC to."""
_SNAPPED = "the snap length cut an SDU short. Capture again with no snap length"
_OUT_OF_STEP = "the PDCP COUNT is not known after lost PDUs, so the data cannot be deciphered"
_BAD_MAC = Reception("dropped", "its MAC-I does not hold", "38.323 5.2.2.1")
_UNPROVEN_MAC = Reception("unknown", "its MAC-I does not hold, and no other has proven the key", "38.323 5.9")
_RETRANSMITTED = Reception("either", "RLC sent it again later than t-Reordering", "38.323 5.2.2.2")
_OVERTAKEN = Reception("either", "RLC was still sending it when a NAS message overtook it", "38.322 5.3.2")
_NEAR_EXPIRY = Reception("either", "t-Reordering may still have held it back", "38.323 5.2.2.2")
_MAYBE_EARLIER = Reception("unknown", "the capture lacks part of its first transmission", "38.322 5.3.2")
_REUSED = Reception("either", "two PDUs bore its number before the UE acknowledged one", "38.322 5.2.3.2.2")
_REPLACED = Reception("dropped", "the UE reported it missing, and its number went to other data", "38.322 5.3.4")
_REPORTED_MISSING = Reception("either", "the UE reported it missing, and it was not sent again", "38.323 5.4.1")
_LOSSY = Reception("unknown", "the radio loses uplink on RLC UM, so it may have lost this too", "38.322 5.2.2")
_LOSSY_RADIO, _RECENT_HOLES = 2, 32
_from_bytes = int.from_bytes


class DrbReceiver(Sequencer):
    def __init__(self, ue_context: UeContext, backlog: Backlog, setup: PdcpSetup, uplink: bool, fresh: bool) -> None:
        super().__init__(ue_context, backlog, uplink, setup.sn_bits[uplink], fresh)
        self._hand_up, self._emit, self._steps = ue_context.hand_up, ue_context.context.emit, backlog.steps
        self._data_flag = 0x80 << 8 * self._header >> 8
        self.reverse = self
        self.protection: Protection
        self._ue = ""
        self._cipher: Cipher | None = None
        self._head = slice(self._header)
        self._after_loss = self._in_doubt = not fresh
        """The HFN may have moved on unseen; and so far, that an SDU must prove it."""
        self._nas_time = -1.0
        self._radio_losses = 0
        self._held_back: deque[tuple[float, float]] = deque(maxlen=_RECENT_HOLES)
        """From when to when SDUs have waited behind a hole."""
        self._unconfirmed: dict[int, tuple[float, Reception]] = {}
        """By COUNT: what RLC left unconfirmed, when it was sent, and what it is unless PDCP settles it."""
        self._first_sent: dict[int, float] = {}
        """When those SDUs were first sent. t-Reordering runs on through a re-establishment."""
        self._in_flight: dict[int, Arrival] = {}
        """With out-of-order delivery in a sender's log: the SDUs whose place may yet turn out to be a later one."""
        self.configure(0.0, setup)

    def configure(self, time: float, setup: PdcpSetup) -> None:
        self._setup, self._ebi, self._drb, self._steady = setup, setup.ebi, setup.drb, False
        self._sdap = setup.has_sdap_header(self._uplink)
        self._body = slice(self._header + self._sdap, None)
        self._in_order = self._uplink or not setup.out_of_order
        before, self._t_reordering = self._t_reordering, setup.t_reordering
        if self._timers and setup.t_reordering != before:
            for entity, seconds in zip(self._timers, self._durations, strict=True):
                entity.set_t_reordering(time, seconds)

    def take(self, pdu: Arrival) -> None:
        if pdu.cut or pdu.reception or pdu.ready:
            self._take_any(pdu)
        else:
            self.take_whole(pdu.frame, pdu.time, pdu.data)

    def take_whole(self, frame: int, time: float, data: bytes) -> None:
        count = self._next
        if (
            self._steady
            and _from_bytes(data[self._head]) == self._data_flag + (count & self._mask)
            and (body := data[self._body])
            and not (self._steps or self._hand_up.busy)
        ):  # The next SDU, with nothing open. `_take_any` would do the same.
            self._next, self.last_time = count + 1, time
            self._marks.note(count, time, hash(data), b"")
            cipher, emit = self._cipher, self._emit
            if cipher is not None:
                body = cipher(count, body)
            sdu = new_sdu(time, frame, self._ue, self._uplink, body, self._ebi, self._drb)
            if self._sdap:
                sdu.sdap = data[self._header : self._header + 1]
            emit(sdu)
        else:
            self._take_any(Arrival(frame, time, data))

    def _take_any(self, pdu: Arrival) -> None:
        data, protection, self._steady = pdu.data, self.protection, False
        if not self._ue_context.claim(pdu.frame, pdu.time, True):
            self._context.ignore("SDU also seen in another view")
        elif data and data[0] < 0x80:
            self._context.ignore("PDCP control PDU")
            if (report := pdcp.status_report(data)) and not pdu.cut and not pdu.dropped:
                self.reverse.hear(pdu, report)
        elif len(data) < self._header or len(data) + pdu.cut <= self._header + MAC_OCTETS * self._setup.integrity:
            self._context.skip(pdu.frame, pdu.time, "a PDCP PDU is damaged")
        else:
            self._context.saw("PDCP")
            count = self._count_of(data)
            if not protection.settled:
                protection.note(pdu.frame, self._uplink, count, data)
            elif not self._uplink and protection.verified and not pdu.cut and self._is_spoilt(count, data):
                pdu.reception = _BAD_MAC
            if self._unconfirmed.pop(count, None):
                self.sent_again(pdu.frame, pdu.time, (0, pdu.time, 0, data), nacked=False)
            self._place(pdu)
        self._backlog.tick(pdu.time)

    def _is_spoilt(self, count: int, pdu: bytes) -> bool:
        """Whether the MAC-I fails under a COUNT that is not in doubt. The PDU then counts as not received."""
        sure = count >= self._next and not (self._in_doubt or self._told) and self.is_expected(pdu)
        return sure and self.protection.open(False, count, pdu).intact is False

    def starts_anew(self, pdu: bytes) -> bool:
        """Whether this has the number 0, and is neither next nor the first PDU again."""
        is_first = _from_bytes(pdu[self._head]) == self._data_flag
        first = self._marks.in_place_of(0)
        return is_first and bool(self._next & self._mask) and not (first and first[2] == hash(pdu))

    # In their turn

    def _put(self, count: int, pdu: Arrival) -> None:
        protection, ready = self.protection, None
        if not protection.settled and not self._setup.not_read:
            ready = lambda now: protection.settle(pdu.frame) or now > pdu.time + _PROOF_WITHIN  # noqa: E731
        elif self._may_move and not pdu.dropped:
            self._in_flight[count] = pdu
            ready = lambda now: now > pdu.time + _RETRANSMITTED_WITHIN  # noqa: E731
        self._backlog.put(self._delivery(count, pdu), ready, len(pdu.data))

    @property
    def _may_move(self) -> bool:
        return not self._in_order and not self._ue_context.at_ue

    @property
    def _lossy(self) -> bool:
        return self._radio_losses >= _LOSSY_RADIO

    def _delivery(self, count: int, pdu: Arrival) -> partial[None]:
        return partial(self._deliver, self.protection, count, pdu)

    def _deliver(self, protection: Protection, count: int, pdu: Arrival) -> None:
        if self._in_flight.get(count) is pdu:
            del self._in_flight[count]
        if not pdu.data:  # It has moved to a later place.
            return
        self._ue = self._ue_context.link.ue.key
        if not self._uplink:
            self._handed_up(count, pdu)
            if pdu.time < pdu.ready < math.inf and (not self._held_back or self._held_back[-1][1] < pdu.ready):
                self._held_back.append((pdu.time, pdu.ready))
        self._give(self._read(protection, count, pdu), pdu.ready)
        if self._caught_up(count) and protection is self.protection and protection.is_simple(self._uplink):
            self._cipher, clear = protection.ciphers.get(self._uplink), protection.clear_octets(self._uplink)
            unusual = self._setup.not_read or self._after_loss or self._may_move or self._unconfirmed
            self._steady = not (unusual or self._lossy) and clear == self._body.start

    def _read(self, protection: Protection, count: int, pdu: Arrival) -> Sdu | Gap:
        frame, time, uplink = pdu.frame, pdu.time, self._uplink
        gap = Gap(time, frame, self._ue, uplink, self._ebi, 1, _OUT_OF_STEP, time, proven=not pdu.dropped)
        if unread := self._setup.not_read:
            gap.why = f"DRB {self._drb} uses {unread}, which is not read. Set the bearer up without it"
            gap.rule = "unsupported"
        elif pdu.reception is LATE and self._backlog.lossy:
            gap.why, gap.since = UNTIMED.reason, self._since
        elif pdu.cut:
            self._context.skip(frame, time, _SNAPPED)
            gap.why = _SNAPPED
        elif not protection.settle(frame):
            self._context.undeciphered += 1
            gap.why, gap.rule = f"user data is ciphered, and {protection.why_not()}", "ciphered"
        elif self._after_loss and not protection.resynchronize(uplink, count, pdu.data, self._in_doubt):
            self._context.undeciphered += 1
        else:
            self._after_loss = self._in_doubt = False
            protection.learn(uplink, count, pdu.data)
            data, intact = protection.open(uplink, count, pdu.data)
            if not uplink or intact is not False:
                reception = pdu.reception or (_UNPROVEN_MAC if intact is False else _LOSSY if self._lossy else None)
                sdu = Sdu(time, frame, self._ue, uplink, data[self._sdap :], self._ebi, self._drb)
                sdu.sdap, sdu.reception = data[: self._sdap], None if uplink else reception
                return sdu
            gap.why, gap.clause = "the MAC-I of an uplink PDU does not hold, so the network discards it", "38.323 5.9"
        return gap

    def _give(self, event: Event, ready: float = 0.0) -> None:
        if self._uplink:
            self._hand_up.uplink(event)
        else:
            self._hand_up.downlink(self._ebi, event, ready)

    def _gap(self, frame: int, time: float, loss: Loss, proven: bool) -> None:
        self._after_loss, self._steady = True, False
        self._in_doubt |= loss.pdus is None and loss.received is None
        self.tell(frame, time, loss, proven)
        if self._uplink and proven and not self._ue_context.at_ue and any(type(leg) is UmLeg for leg in self.legs):
            self.reverse._doubt_radio(frame, time)

    def _doubt_radio(self, frame: int, time: float) -> None:
        """Uplink is lost on UM. Once may be the capture's doing. A radio that goes on so loses downlink too, unseen."""
        self._radio_losses, self._steady = self._radio_losses + 1, False
        if self._radio_losses == _LOSSY_RADIO:
            self._tell_undelivered(frame, time, self._since, None, _LOSSY)

    def tell(self, frame: int, time: float, loss: Loss, proven: bool, octets: int | None = None) -> None:
        if self._ue_context.claim(frame, time, True):
            key, since = self._ue_context.link.ue.key, loss.since or self._since
            self._give(
                Gap(time, frame, key, self._uplink, self._ebi, loss.pdus, loss.why, since, proven, octets=octets)
            )

    def undelivered(self, frame: int, time: float, since: float, until: float | None, reception: Reception) -> None:
        if self._ue_context.judged:
            self._backlog.put(partial(self._tell_undelivered, frame, time, since, until, reception))

    def _tell_undelivered(self, frame: int, time: float, since: float, until: float | None, why: Reception) -> None:
        if until is not None:  # It has the time of its hand-up.
            until = max([until, *(ready for came, ready in self._held_back if came <= until)])
        self._give(Undelivered(time, frame, self._ue_context.link.ue.key, self._ebi, since, why, until))

    # What a sender's log shows only later

    def sent_again(self, frame: int, time: float, sent: Sent, nacked: bool) -> None:
        if self._uplink or self._ue_context.at_ue:
            return
        count = self._count_of(sent[3])
        first = self._first_sent.get(count, sent[1])
        overtaken = count + 1 < self._next
        started = self._storing_since if self._storing_since <= first <= self._ready else first
        started = min([started, *(since for filler, since in self._awaited if filler == count)])
        if overtaken and time - started > self._bounds.shortest:
            self.undelivered(frame, time, first, first, _RETRANSMITTED)
        if first <= self._nas_time:
            self.undelivered(frame, time, first, None if self._in_order else first, _OVERTAKEN)
        if overtaken and not self._in_order:
            self._move(frame, time, count, first, nacked)

    def completed_late(self, pdu: Arrival, since: float, acknowledged: bool) -> None:
        if not self._uplink and self.reverse.last_time > since and (acknowledged or not self._ue_context.at_ue):
            pdu.reception, self._backlog.lossy = _MAYBE_EARLIER, True
            self._backlog.put(partial(self.tell, pdu.frame, pdu.time, Loss(_MAYBE_EARLIER.reason, since, 1), False))

    def _came_again(self, count: int, pdu: Arrival) -> None:
        if (first := self._in_flight.get(count)) and count + 1 < self._next and self.over_rlc and not self.split:
            self._move(pdu.frame, pdu.time, count, first.time, nacked=False)

    def _move(self, frame: int, time: float, count: int, first: float, nacked: bool) -> None:
        """With out-of-order delivery, an SDU stands where it arrived. Only a NACK rules its first place out."""
        data = b""
        if pdu := self._in_flight.pop(count, None):
            data, pdu.data = pdu.data, b""
        if data and nacked:
            self._put(count, Arrival(frame, time, data))
        else:
            loss = Loss("with out-of-order delivery, the log does not show which transmission arrived", first, 1)
            self._backlog.put(partial(self.tell, frame, time, loss, True))

    def replace(self, pdu: Arrival, sent: Sent, nacked: bool) -> None:
        self.undelivered(pdu.frame, pdu.time, sent[1], sent[1], _REPLACED if nacked else _REUSED)
        pdu.reception, self._steady = None if nacked else _REUSED, False
        if len(pdu.data) > self._header and (count := self._count_of(pdu.data)) < self._next:
            self._mark(count, pdu)
            self._put(count, pdu)
        else:
            self.take(pdu)

    def before_nas(self, frame: int, time: float) -> None:
        """A downlink NAS message follows, which may close or open the loop."""
        self._nas_time, self._steady = time, False
        self.protection.loop_may_change()
        if self._timers and self._in_order:
            self._timers.slow.run_to(time)
            if self._timers.slow.storing:
                self.undelivered(frame, time, self._storing_since, None, _NEAR_EXPIRY)

    # Changes

    def rlc_ends(self, frame: int, time: float, unconfirmed: list[Sent], reception: Reception, last: bool) -> None:
        """An RLC entity is re-established or released. Unless it is the `last`, PDCP may recover what it left."""
        self._moved, self._steady, self._resent_below = True, False, self._next
        if unconfirmed:
            times = {self._count_of(sent[3]): sent[1] for sent in unconfirmed}
            self._first_sent = {count: self._first_sent.get(count, sent) for count, sent in times.items()}
            self._unconfirmed |= {count: (sent, reception) for count, sent in self._first_sent.items()}
            due = time if last else time + _RESENT_WITHIN
            self._backlog.put(
                partial(self._tell_unconfirmed, frame, time), lambda now: now >= due or not self._unconfirmed
            )

    def hear(self, pdu: Arrival, report: pdcp.StatusReport) -> None:
        """Takes the peer's status report on this direction."""
        text = f"PDCP status report from the {'network' if self._uplink else 'UE'} on DRB {self._drb}"
        text += f": the first missing COUNT is {report.first_missing}"
        self._backlog.put(partial(self._ue_context.remark, pdu.frame, pdu.time, text))
        left = (count for count in self._unconfirmed if not report.received(count))
        self._unconfirmed = {count: (self._unconfirmed[count][0], _REPORTED_MISSING) for count in left}

    def _tell_unconfirmed(self, frame: int, time: float) -> None:
        for since, until, reception in self._unconfirmed_runs():
            self._tell_undelivered(frame, time, since, until, reception)
        self._unconfirmed = {}

    def _unconfirmed_runs(self) -> Iterator[tuple[float, float, Reception]]:
        for _, run in groupby(enumerate(sorted(self._unconfirmed)), lambda entry: entry[1] - entry[0]):
            entries = [self._unconfirmed[count] for _, count in run]
            yield min(entries)[0], max(entries)[0], entries[0][1]

    def protect(self, protection: Protection) -> None:
        """A key applies from here on. What is sent again under it looks like other data (5.1.2)."""
        self.protection, self._steady, self._resent_below = protection, False, self._next
