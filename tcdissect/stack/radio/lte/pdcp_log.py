"""Reads one direction of a DRB at PDCP: gives each SDU once, with what became of it in the UE, or a gap."""

from collections.abc import Callable, Iterable
from functools import partial
from itertools import islice

from tcdissect.events import Event, Gap, Reception, Sdu, Undelivered, new_sdu
from tcdissect.stack.radio.arrival import NEVER, SAME_INSTANT, Arrival, Loss
from tcdissect.stack.radio.hand_up import starts_alike
from tcdissect.stack.radio.lte.deciphering import OUT_OF_STEP, Decipherer
from tcdissect.stack.radio.lte.losses import Losses
from tcdissect.stack.radio.lte.pdcp import PdcpReceiver, StatusReport, header_octets, parse_status_report
from tcdissect.stack.radio.lte.recent import START
from tcdissect.stack.radio.lte.setup import Setup
from tcdissect.stack.radio.lte.unconfirmed import (
    NOT_ACKNOWLEDGED,
    USED_BEFORE,
    Unconfirmed,
)
from tcdissect.stack.radio.plaintext import is_ip, lacking
from tcdissect.stack.radio.ue_context import UeContext

_COPIED_RUN = 64
_LONG_LOSS, _OLD_RUN, _NEAR = 512, 8, 8
_MOST_STORED = 2048
_USUAL_PDU, _SMALL_SDU = 1600, 20
_SNAPPED = "the snap length cut an SDU short. Capture again with no snap length"
_EXCERPT = "the modem logged only the start of an SDU"
_REPEATED = "PDCP PDU sent or captured again"
_from_bytes = int.from_bytes

OLD_NUMBER = Reception("dropped", "its PDCP number was outside the reordering window, or taken", "36.323 5.1.2.1.2")
BEHIND_HOLE = Reception("dropped", "it waited behind a PDU that never reached the UE", "36.322 4.2.1.3.3")
MAYBE_BEHIND_HOLE = Reception("unknown", "it followed a PDU that may never have reached the UE", "36.322 4.2.1.3.3")
NEVER_STORED = Reception("dropped", "it followed a lost PDU, and the UE reported both missing", "36.323 5.3.1")
REPLACED = Reception("either", "nothing acknowledged it, and its RLC number was used again", "36.321 5.3.2.2")


class PdcpLog:
    """Runs a `PdcpReceiver` over the PDUs of a log. Three helpers infer what the log does not say.

    `Decipherer` finds how to read them, `Losses` what the capture lacks, and `Unconfirmed` what never arrived.
    """

    def __init__(self, ue_context: UeContext, setup: Setup, uplink: bool, *, fresh: bool, over_rlc: bool) -> None:
        self._ue_context, self._emit = ue_context, ue_context.context.emit
        self._hand_up, self._uplink, self._over_rlc, self._started = ue_context.hand_up, uplink, over_rlc, fresh
        self._receiver: PdcpReceiver[Sdu] = PdcpReceiver(setup.pdcp_bits, setup.am is not False)
        self._decipherer = Decipherer(ue_context.keys, setup, uplink, fresh)
        rlc_numbers = 1 << setup.form(uplink).sn_bits if over_rlc else None
        self.losses = Losses(self._gap, uplink, not ue_context.at_ue, rlc_numbers)
        self.unconfirmed = Unconfirmed(self.undelivered)
        self._recent = self.unconfirmed.recent
        self.configure(setup)
        self.reverse = self
        self._ue = ""
        self._old_run = 0
        self._gap_ready = 0.0
        """A gap is handed up together with the SDU that follows it."""
        self._given_before = -1
        """Up to this COUNT, SDUs came before the last re-establishment, and may come again."""
        self._last = b""
        self.last_time = 0.0
        self.lost_since = -1.0
        """When the capture last lost SDUs."""
        self.largest_pdu: Callable[[], int] = int
        self.excerpts = False
        """The log may cut a PDU short and not say so."""

    def configure(self, setup: Setup) -> None:
        self._setup = self._decipherer.setup = setup
        self._ebi, self._drb, self._receiver.sn_bits = setup.ebi, setup.drb, setup.pdcp_bits
        self._header, self._mask = header_octets(setup.pdcp_bits), (1 << setup.pdcp_bits) - 1
        self._head, self._body = slice(self._header), slice(self._header, None)
        self._data_flag = 0x80 << 8 * self._header >> 8
        self._steady = False
        """The last SDU left nothing open, so one with the next number needs only deciphering."""

    def take(self, pdu: Arrival) -> None:
        if pdu.cut or pdu.ready or pdu.reception:
            self._take_any(pdu)
        else:
            self.take_whole(pdu.frame, pdu.time, pdu.data)

    def take_whole(self, frame: int, time: float, data: bytes) -> None:
        receiver = self._receiver
        count = receiver.last_submitted + 1
        if (
            self._steady
            and not self._hand_up.busy
            and _from_bytes(data[self._head]) == self._data_flag + (count & self._mask)
        ):  # The next SDU, with nothing open. `_take_any` would do the same.
            cipher, emit, sdu = self._decipherer.cipher, self._emit, data[self._body]
            if cipher is not None:
                sdu = cipher(count, sdu)
            receiver.last_submitted, self._last, self.last_time = count, data, time
            self._recent.add(count, time, sdu, time)
            emit(new_sdu(time, frame, self._ue, self._uplink, sdu, self._ebi, self._drb))
        else:
            self._take_any(Arrival(frame, time, data))

    def _take_any(self, pdu: Arrival) -> None:
        if self._admits(pdu, self.take):
            if pdu.dropped:
                self._set_aside(pdu)
            elif (placed := self._place(pdu)) is not None:
                self._read(placed, pdu)
                self._last, self.last_time = pdu.data, pdu.time

    def _admits(self, pdu: Arrival, retry: Callable[[Arrival], None]) -> bool:
        """Whether this is a data PDU that can be read now."""
        ue_context, frame, time, self._steady = self._ue_context, pdu.frame, pdu.time, False
        if self._header and pdu.data and pdu.data[0] < 0x80:
            self._control(pdu)
        elif not ue_context.claim(frame, time, bool(self._header)):
            self._ue_context.context.ignore("SDU also seen in another view")
        elif self._must_wait(pdu):
            ue_context.put_off(partial(retry, pdu), self._uplink, pdu.data[self._body])
        elif pdu.cut or len(pdu.data) < self._header:
            if not pdu.dropped:
                why = _SNAPPED if pdu.cut else "a PDCP PDU is damaged"
                self._ue_context.context.skip(frame, time, why)
                self._gap(frame, time, 1, why, time, proven=True)
                self.losses.unnumbered += 1
        else:
            self._ue_context.context.saw("PDCP")
            self._ue = ue_context.link.ue.key
            return True
        return False

    def _must_wait(self, pdu: Arrival) -> bool:
        ue_context, body = self._ue_context, pdu.data[self._body]
        if not ue_context.awaits_keys or not ue_context.keys.undecided or not self._setup.ciphered or not self._header:
            return ue_context.waiting
        if is_ip(body, len(body) + pdu.cut):
            ue_context.keys.plain = {False: True, True: True} | ue_context.keys.plain
            ue_context.catch_up()
            return False
        return True

    # Numbers

    def _number(self, octets: bytes) -> int:
        return _from_bytes(octets[self._head]) & self._mask

    def _step(self, octets: bytes) -> int:
        """How far the number of a PDU lies past the next one, either way."""
        half = self._mask + 1 >> 1
        return (self._number(octets) - self._receiver.last_submitted - 1 + half & self._mask) - half

    def is_next(self, octets: bytes) -> bool:
        return len(octets) >= self._header and abs(self._step(octets)) < _NEAR

    def _place(self, pdu: Arrival) -> int | None:
        """The COUNT of a PDU that the receiver takes."""
        receiver, losses, number = self._receiver, self.losses, self._number(pdu.data)
        if not self._header:
            return receiver.last_submitted + 1
        if not self._started:
            self._start_at(pdu.frame, pdu.time, number)
        count, step = receiver.count(number), self._step(pdu.data)
        at_once = pdu.time - self.last_time < SAME_INSTANT and -_COPIED_RUN <= step < 0
        if not self._over_rlc and (at_once or pdu.data == self._last):
            self._ue_context.context.ignore(_REPEATED)
            return None
        if not receiver.am and pdu.data == self._last and self._uplink:
            receiver.last_submitted -= 1  # The UE has sent one SDU twice.
            return receiver.last_submitted + 1
        if count in receiver.stored and receiver.stored[count].reception:
            self._stored_again(count, pdu)
        if receiver.discards(count):
            after_loss = count not in receiver.stored and (losses.unnumbered or losses.told or self._lost_unseen)
            if 0 <= count <= self._given_before or not after_loss:
                return self._place_old(count, pdu)
            count += self._mask + 1
        step = count - receiver.last_submitted - 1
        # In a long loss, RLC's own numbers may have come round too.
        if (step >= _LONG_LOSS and (losses.open or losses.told)) or self._may_hide(step + self._mask + 1):
            self._decipherer.doubt()
            self._tell_loss(pdu.frame, pdu.time)
        self._old_run = 0
        return count

    def _start_at(self, frame: int, time: float, number: int) -> None:
        self._started, self._receiver.last_submitted = True, number - 1
        if number and not self.losses.open:
            why = "the capture starts after this bearer's first PDU"
            self._gap(frame, time, None, why, 0.0, proven=False, octets=self.pdu_octets)

    def _stored_again(self, count: int, pdu: Arrival) -> None:
        """The SDU that is stored under this COUNT may never have arrived, so this one takes its place."""
        first, again = self._receiver.stored.pop(count), self._decipher(count, pdu)
        if not again or again.data != first.data:
            self._give(first)
            pdu.reception = USED_BEFORE

    @property
    def _lost_unseen(self) -> bool:
        return self.losses.open is not None and not self.losses.open.refused and not self._receiver.stored

    def _place_old(self, count: int, pdu: Arrival) -> int | None:
        """An old number with no loss before it: a repetition, other data, or a bearer that was set up anew unseen."""
        frame, time, stored = pdu.frame, pdu.time, self._receiver.stored.get(count)
        known = stored.data[START] if stored else self.unconfirmed.start_of(count)
        sdu = self._decipher(count, pdu) if count >= 0 and known is not None else None
        if sdu and count in self.unconfirmed:
            if (again := self.unconfirmed.sent_again(frame, time, count, sdu.data)) is not True:
                sdu.reception = again or None
                self._give(sdu)
                return None
        resent = 0 <= count <= self._given_before
        if pdu.data == self._last or (resent and self._uplink) or (sdu.data[START] == known if sdu else resent):
            self._ue_context.context.ignore(_REPEATED)
            if resent and self._uplink and count == self._receiver.last_submitted and not self.losses.reported:
                self.losses.restarted = False  # The UE sends all again from there on (5.2.1.1).
            return None
        self._old_run += 1
        if not self._uplink and self._over_rlc and self._old_run < _OLD_RUN:
            pdu.reception = OLD_NUMBER
            self._set_aside(pdu)
            return None
        if (number := self._number(pdu.data)) and self._old_run < _OLD_RUN:
            self._gap(frame, time, 1, "a PDCP sequence number comes again", self.last_time, proven=False)
            return None
        self.settle(frame, time)
        self._receiver.last_submitted, self._old_run = count + self._mask if number else -1, 0
        self._decipherer.doubt()
        self._gap(frame, time, None, "PDCP sequence numbers jump", self.last_time, proven=bool(number))
        return self._receiver.last_submitted + 1

    def _may_hide(self, sdus: int) -> bool:
        """Whether the loss that is open could have held that many SDUs."""
        pdus, size = self.losses.open.pdus if self.losses.open else 0, max(len(self._last), _SMALL_SDU)
        return pdus is None or pdus * (self.largest_pdu() // size + 1) + self.losses.unnumbered >= sdus

    @property
    def pdu_octets(self) -> int:
        """The most that one lost PDU can plausibly have held."""
        return max(2 * self.largest_pdu(), _USUAL_PDU)

    # Content

    def _sdu(self, count: int, pdu: Arrival) -> Sdu:
        data = self._decipherer.read(count, pdu.data[self._body])
        return Sdu(pdu.time, pdu.frame, self._ue, self._uplink, data, self._ebi, self._drb, reception=pdu.reception)

    def _decipher(self, count: int, pdu: Arrival) -> Sdu | None:
        """Reads a PDU that is not the next."""
        readable = not self._setup.not_read and count >= 0
        if readable and self._decipherer.prove(pdu.frame, count, pdu.data[self._body], search=False) == count:
            return self._sdu(count, pdu)
        return None

    def _read(self, count: int, pdu: Arrival) -> None:
        frame, time, receiver, losses = pdu.frame, pdu.time, self._receiver, self.losses
        if self._setup.not_read:
            why = f"DRB {self._drb} uses {self._setup.not_read}, which is not read. Set the bearer up without it"
            self._unread(count, Gap(time, frame, self._ue, self._uplink, self._ebi, 1, why, time, rule="unsupported"))
            return
        search = bool(losses.open or losses.told) and self._last_was_ip
        if (proven := self._decipherer.prove(frame, count, pdu.data[self._body], search)) is None:
            self._ue_context.context.undeciphered += 1
            gap = Gap(time, frame, self._ue, self._uplink, self._ebi, 1, self._decipherer.why_not, time)
            gap.rule = "capture-gap" if gap.why == OUT_OF_STEP else "ciphered"
            self._unread(count, gap)
            return
        if not losses.open:
            receiver.last_submitted += proven - count
        sdu = self._sdu(proven, pdu)
        if self.excerpts and not self._uplink and (lacking(sdu.data) or 0) > 0:
            self._ue_context.context.skip(frame, time, _EXCERPT)
            self._unread(proven, Gap(time, frame, self._ue, False, self._ebi, 1, _EXCERPT, time))
            return
        if pdu.ready < NEVER:
            if (loss := losses.open) and not loss.refused and (reused := self.unconfirmed.below(proven)):
                self._gap(frame, time, reused, loss.why, loss.since, proven=False)  # It may have held their numbers.
            self.unconfirmed.pass_over(frame, time, proven)
        self._submit(
            receiver.receive(proven, sdu, pdu.ready == NEVER), time if pdu.ready == NEVER else pdu.ready or time
        )
        if len(receiver.stored) > _MOST_STORED:
            self.settle(frame, time)
        self._steady = not (receiver.stored or self.excerpts or self.unconfirmed)

    def _unread(self, count: int, gap: Gap) -> None:
        self._submit(self._receiver.submit(count), gap.time)
        self._skip_to(gap.frame, gap.time, count)
        self._receiver.last_submitted = max(count, self._receiver.last_submitted)
        self._give(gap)

    def _submit(self, sdus: Iterable[tuple[int, Sdu]], ready: float, reception: Reception | None = None) -> None:
        """Gives the SDUs that the receiver submits, which the UE hands up at `ready`."""
        for count, sdu in sdus:
            self._gap_ready = ready
            self._skip_to(sdu.frame, sdu.time, count)
            self._gap_ready = 0.0
            sdu.reception = reception or sdu.reception
            self._recent.add(count, max(sdu.time, ready), sdu.data, max(sdu.time, ready))
            self._give(sdu, ready)
        if not self._uplink:
            self._hand_up.watch(self, bool(self._receiver.stored))

    def _skip_to(self, frame: int, time: float, count: int) -> None:
        self.losses.skip(frame, time, range(self._receiver.last_submitted + 1, count), self._since)
        if not self._receiver.stored:
            self.losses.close()

    def _give(self, event: Event, ready: float = 0.0) -> None:
        if self._uplink:
            self._hand_up.uplink(event)
        else:
            self._hand_up.downlink(self._ebi, event, ready)

    @property
    def _last_was_ip(self) -> bool:
        """Whether the last SDU was deciphered into an IP packet, so that the next can be expected to prove itself."""
        body, count = self._last[self._body], max(self._receiver.last_submitted, 0)
        return self._decipherer.cipher is not None and is_ip(self._decipherer.read(count, body), len(body))

    # SDUs that the UE has to drop

    def _set_aside(self, pdu: Arrival) -> None:
        """Gives an SDU that the UE had to drop, as a UE that kept it would read it."""
        count = self._receiver.last_submitted + 1 + self._step(pdu.data)
        self.losses.drop(count)
        if sdu := self._decipher(count if count >= 0 else self._number(pdu.data), pdu):
            self._give(sdu)

    def replace(self, first_time: float, pdu: Arrival) -> None:
        """Takes an SDU under an RLC number that other data had before. If the UE echoed that, it drops this."""
        if not self._admits(pdu, partial(self.replace, first_time)):
            return
        count = self._receiver.last_submitted + 1 + self._step(pdu.data)
        if not (sdu := self._decipher(count, pdu)):
            self._gap(pdu.frame, pdu.time, 1, "an RLC number is used again for other data", first_time, proven=False)
            return
        starts = [start for _, time, start, _ in self._recent if time == first_time]
        echoes = [start for _, time, start, _ in self.reverse._recent if time >= first_time]
        if pdu.reception and any(starts_alike(start, echo) for start in starts for echo in echoes):
            sdu.reception = Reception("dropped", "the UE already had a PDU with its RLC number", pdu.reception.clause)
            self.losses.drop(count)
        else:
            self.undelivered(pdu.frame, pdu.time, first_time, first_time, REPLACED)
            self._receiver.last_submitted = max(count, self._receiver.last_submitted)
            self._recent.add(count, pdu.time, sdu.data, pdu.time)
        self._give(sdu)

    def undelivered(self, frame: int, time: float, since: float, until: float, reception: Reception) -> None:
        if self._ue_context.judged:
            key, began = self._ue_context.link.ue.key, time if self._receiver.am else None  # AM keeps the order.
            self._give(Undelivered(time, frame, key, self._ebi, since, reception, until, began))

    # Losses and reports

    def lose(self, frame: int, time: float, loss: Loss) -> None:
        if not self._ue_context.claim(frame, time, True):
            return
        if self._ue_context.waiting:
            self._ue_context.put_off(partial(self.lose, frame, time, loss))
            return
        self._steady, stored = False, self._receiver.stored
        overdue = self.losses.lose(time, loss._replace(since=self._since))
        if loss.received and stored:  # What they waited for may have been in it.
            self._submit(self._receiver.submit(max(stored)), 0.0)
            self.losses.lose(time, loss._replace(since=self._since))
        elif overdue and not stored and (loss.received or not self._receiver.am):
            self._tell_loss(frame, time)

    @property
    def _since(self) -> float:
        last = self._recent.last if self._receiver.stored else None
        return last[3] if last else self.last_time or self._ue_context.since

    def _tell_loss(self, frame: int, time: float) -> None:
        if self.losses.open and self._may_hide(self._mask + 1):
            self._decipherer.doubt()
        self.losses.tell(frame, time)

    def _gap(
        self,
        frame: int,
        time: float,
        count: int | None,
        why: str,
        since: float,
        proven: bool,
        octets: int | None = None,
    ) -> None:
        key, self.lost_since = self._ue_context.link.ue.key, since if proven else self.lost_since
        self._give(
            Gap(time, frame, key, self._uplink, self._ebi, count, why, since, proven, octets=octets), self._gap_ready
        )

    def _control(self, pdu: Arrival) -> None:
        self._ue_context.context.ignore("PDCP control PDU")
        report = parse_status_report(pdu.data, self._setup.pdcp_bits) if self._receiver.am else None
        if not report or pdu.dropped or not self._ue_context.serves_user_plane:
            return
        way = "downlink" if self._uplink else "uplink"
        text = f"PDCP status report on DRB {self._drb}: the first missing {way} SDU is number {report.first_missing}"
        self._ue_context.remark(pdu.frame, pdu.time, text)
        self.reverse.losses.reported = True
        if not pdu.cut:
            self.reverse._hear(pdu.frame, pdu.time, report)

    def _hear(self, frame: int, time: float, report: StatusReport) -> None:
        """Takes the receiver's word on this direction."""
        if self._ue_context.waiting:
            self._ue_context.put_off(partial(self._hear, frame, time, report))
            return
        if not self._started and not self._uplink:  # What is sent again below that number, the UE has had.
            self._start_at(frame, time, report.first_missing)
            self._given_before = report.first_missing - 1
        awaited = self._receiver.last_submitted + 1
        first = awaited + self._step(report.first_missing.to_bytes(self._header))
        if self._uplink:
            # The network has no more than the log, so the UE has to send the rest, unless it has discarded some.
            if first <= awaited and not any(report.bitmap) and not self._setup.discard_timer:
                self.losses.restarted = False
            return
        self.unconfirmed.report(lambda count: report.has(count - first))
        stored = self._receiver.stored
        for count in [count for count in stored if stored[count].reception]:
            stored[count].reception = None if report.has(count - first) else NEVER_STORED
            if stored[count].reception:
                self.losses.drop(count)
                self._give(stored.pop(count))
        self._hand_up.watch(self, bool(stored))
        if first > awaited:
            why = "the capture lacks downlink SDUs that the UE's PDCP status report lists"
            self.lose(frame, time, Loss(why, 0.0, 1))
            self._skip_to(frame, time, first)
            self._receiver.last_submitted = max(first - 1, self._receiver.last_submitted)
            self._given_before, self.losses.restarted = max(first - 1, self._given_before), any(report.bitmap)
        elif self.losses.open and first == awaited:
            self.losses.open = self.losses.open._replace(received=False)

    # Changes

    def stored(self) -> Iterable[Sdu]:
        return self._receiver.stored.values()

    def give_up(self, frame: int, time: float, echo: bytes) -> None:
        sent, echoed = (sum(starts_alike(sdu[2], echo) for sdu in log._recent) for log in (self, self.reverse))
        if sent < echoed:  # Else it may be an earlier one's.
            self.settle(frame, time)

    def settle(self, frame: int, time: float) -> None:
        """Gives what is stored, and tells what is lost: nothing will fill a hole now."""
        self._steady, stored, loss = False, self._receiver.stored, self.losses.open
        if stored:
            behind = (
                BEHIND_HOLE if loss and loss.received is False and not self._echoed_unseen(loss) else MAYBE_BEHIND_HOLE
            )
            self._submit(self._receiver.submit(max(stored)), 0.0, None if self._uplink else behind)
        self._tell_loss(frame, time)

    def _echoed_unseen(self, loss: Loss) -> bool:
        """Whether an uplink since then echoes nothing in the log, as if the hole had been filled in a lost frame."""
        known = [*(start for _, _, start, _ in self._recent), *(sdu.data for sdu in self.stored())]
        echoes = islice((start for _, time, start, _ in self.reverse._recent if time > loss.since), _NEAR)
        return any(not any(starts_alike(start, echo) for start in known) for echo in echoes)

    def before_signalling(self, frame: int, time: float) -> None:
        """Gives what must not cross a NAS message. Downlink that the UE provably stores does cross it."""
        loss = self.losses.open
        if self._uplink or not (self._receiver.stored and loss and loss.received is False):
            self.settle(frame, time)

    def doubt(self, frame: int, time: float, since: float, nacked: bool) -> None:
        """RLC stops, and confirms nothing that was sent from `since` on."""
        self.unconfirmed.doubt(frame, time, since, nacked, self.reverse._recent)
        for sdu in self._receiver.stored.values():
            if sdu.time >= since:
                sdu.reception = NOT_ACKNOWLEDGED

    def reestablish(self, frame: int, time: float) -> None:
        """A new key applies. On AM the numbers go on and unconfirmed SDUs come again; on UM they start anew (5.2)."""
        receiver, self._steady = self._receiver, False
        doubt = not self._over_rlc and self._last_was_ip  # A PDCP log does not show which PDUs still had the old key.
        if receiver.am:
            self._given_before = max([receiver.last_submitted, *receiver.stored])
            self.losses.restarted, self.losses.reported = True, False
        else:
            self.settle(frame, time)
            self._started, self._last, self.losses.told = True, b"", False
            self.losses.close()
        receiver.reestablish()
        self._decipherer.change_key(count_restarts=not receiver.am)
        if doubt:
            self._decipherer.doubt()
