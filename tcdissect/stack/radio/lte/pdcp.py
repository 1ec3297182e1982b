"""PDCP on one direction of a DRB (TS 36.323 5.1.2): follows COUNT, deciphers, and gives each SDU once, or a gap."""

from collections.abc import Callable
from functools import partial

from tcdissect.events import Gap, Reception, Sdu, Undelivered
from tcdissect.security import algorithms
from tcdissect.stack.radio.keys import AsKeys
from tcdissect.stack.radio.lte.rlc import Loss
from tcdissect.stack.radio.lte.setup import Setup
from tcdissect.stack.radio.ue_context import UeContext

_HYPERFRAMES = 64
"""Hyper frame numbers tried where the count is in doubt."""
_FULL_SEARCHES = 6
_LONG_LOSS, _OLD_RUN = 512, 8
_UNTOLD_SECONDS = 0.2
"""How long losses may follow each other while the next sequence number, which would count them, is waited for."""
_STORED_SDUS, _STORED_SECONDS = 2048, 10.0
SAME_INSTANT = 0.01
"""Seconds within which a PDCP log may hold a PDU again, as it was or from the other side of the cipher."""
_COPIED_RUN = 64
_IP_HEADER = 60
_USUAL_PDU, _SMALL_SDU = 1600, 20
_SNAPPED = "the snap length cut an SDU short. Capture again with no snap length"
_EXCERPT = "the modem logged only the start of an SDU"
_from_bytes = int.from_bytes

OUT_OF_STEP = "the PDCP COUNT is not known after lost PDUs, so the data cannot be deciphered"
NO_BEARER = "the bearer's set-up is not in the capture, so its data cannot be deciphered. Capture from the attach on"


def header_octets(sn_bits: int) -> int:
    return sn_bits and sn_bits // 8 + 1


def is_ip(data: bytes, size: int) -> bool:
    """Whether these octets start an IP packet of `size` octets. Ciphertext does about once in a million."""
    if data[:1] and data[0] >> 4 == 6:
        return len(data) >= 8 and int.from_bytes(data[4:6]) == size - 40
    if len(data) < 20 or not 0x45 <= data[0] <= 0x4F or len(data) < (header := 4 * (data[0] & 0xF)):
        return False
    return int.from_bytes(data[:header]) % 0xFFFF == 0  # The checksum holds.


def _lacking(packet: bytes) -> int | None:
    """By how many octets an IP packet is shorter than its header says. None for anything else."""
    size = _from_bytes(packet[2:4]) if packet[:1] < b"\x60" else _from_bytes(packet[4:6]) + 40
    return size - len(packet) if is_ip(packet, size) else None


def _cipher_of(drb: int, uplink: bool, algorithm: int, key: bytes) -> Callable[[int, bytes], bytes]:
    return algorithms.BearerCipher(algorithm, key, drb - 1 & 0x1F, not uplink).apply


def holds_whole_packet(keys: AsKeys, setup: Setup, frame: int, pdu: bytes) -> bool:
    """Whether one of a bearer's first downlink PDUs is, or deciphers into, an IP packet with nothing missing."""
    header = header_octets(setup.pdcp_bits)
    count, body = _from_bytes(pdu[:header]) & (1 << setup.pdcp_bits) - 1, pdu[header:]

    def fits(algorithm: int, key: bytes) -> bool:
        return _lacking(_cipher_of(setup.drb, False, algorithm, key)(count, body)) == 0

    if _lacking(body) == 0:
        return True
    if not keys.user_key and len(body) >= _SMALL_SDU:
        keys.prove_by_data(frame, fits)
    return bool(keys.ciphering and keys.user_key and fits(keys.ciphering, keys.user_key))


class Receiver:
    def __init__(self, ue_context: UeContext, setup: Setup, uplink: bool, *, fresh: bool, over_rlc: bool) -> None:
        self._ue_context, self._context, self._emit = ue_context, ue_context.context, ue_context.context.emit
        self._uplink, self._over_rlc = uplink, over_rlc
        self.configure(setup)
        self._count = 0
        """Of the next SDU."""
        self._started = fresh
        self._steady = False
        """The next SDU needs nothing but `_cipher`."""
        self._ue = ""
        self._cipher: Callable[[int, bytes], bytes] | None = None
        self._chosen = False
        self._doubt: str | None = NO_BEARER if setup.assumed or not fresh else None
        """Why deciphered data must prove itself."""
        self._searches = 0
        self._loss: Loss | None = None
        self._lost_at = 0.0
        self._old_run = 0
        self._told = False
        """A gap of unknown size has been given for the numbers that are skipped next."""
        self._unnumbered = 0
        """Gaps given since the last SDU for PDUs whose sequence number was not read."""
        self._resending = False
        self._given_before = 0
        """Below this COUNT, SDUs came before the last re-establishment, and may come again."""
        self._stored: dict[int, Sdu] | None = None
        """SDUs behind a hole that PDCP may fill after a re-establishment."""
        self._store_until = 0.0
        self._last = b""
        self.last_time = 0.0
        self.largest_pdu: Callable[[], int] = int
        self.excerpts = False
        """The log may cut a PDU short and not say so."""

    def configure(self, setup: Setup) -> None:
        self._setup, self._ebi, self._drb = setup, setup.ebi, setup.drb
        self._header = header_octets(setup.pdcp_bits)
        self._mask = (1 << setup.pdcp_bits) - 1
        self._data_flag = 0x80 << 8 * self._header >> 8
        self._steady = False

    def take(self, frame: int, time: float, pdu: bytes, cut: int) -> None:
        count, header = self._count, self._header
        if self._steady and not cut and _from_bytes(pdu[:header]) == self._data_flag | count & self._mask:
            data = self._cipher(count, pdu[header:]) if self._cipher else pdu[header:]
            self._count, self._last, self.last_time = count + 1, pdu, time
            self._emit(Sdu(time, frame, self._ue, self._uplink, data, self._ebi, self._drb))
        else:
            self._take_any(frame, time, pdu, cut)

    def _take_any(self, frame: int, time: float, pdu: bytes, cut: int) -> None:
        ue_context, header = self._ue_context, self._header
        if header and pdu and pdu[0] < 0x80:
            self._context.ignore("PDCP control PDU")
        elif not ue_context.claim(frame, time, bool(header)):
            self._context.ignore("SDU also seen in another view")
        elif self._must_wait(pdu, cut):
            ue_context.put_off(partial(self.take, frame, time, pdu, cut), self._uplink, pdu[header:])
        elif cut or len(pdu) < header:
            why = _SNAPPED if cut else "a PDCP PDU is damaged"
            self._context.skip(frame, time, why)
            self._gap(frame, time, 1, why, time, proven=True)
            self._unnumbered += 1
            self._steady = False
        else:
            self._context.saw("PDCP")
            self._ue, self._steady = ue_context.link.ue.key, False
            if (count := self._place(frame, time, pdu)) is not None:
                self._read(frame, time, count, pdu[header:])
                self._last, self.last_time = pdu, time

    def _must_wait(self, pdu: bytes, cut: int) -> bool:
        ue_context, body = self._ue_context, pdu[self._header :]
        if not ue_context.awaits_keys or not ue_context.keys.undecided or not self._setup.ciphered or not self._header:
            return ue_context.waiting
        if is_ip(body, len(body) + cut):
            ue_context.keys.plain = {False: True, True: True} | ue_context.keys.plain
            ue_context.catch_up()
            return False
        return True

    # Numbers

    def _place(self, frame: int, time: float, pdu: bytes) -> int | None:
        """The COUNT that a PDU's sequence number stands for. None for one that has been given before."""
        if not self._header:
            return self._count
        number = int.from_bytes(pdu[: self._header]) & self._mask
        if not self._started:
            self._started, self._count = True, number
            if number and not self._loss:
                why = "the capture starts after this bearer's first PDU"
                self._gap(frame, time, None, why, 0.0, proven=False, octets=self.pdu_octets)
        step = number - self._count & self._mask
        copy = not self._over_rlc and time - self.last_time < SAME_INSTANT and step > self._mask - _COPIED_RUN
        if copy or pdu == self._last or (self._stored and self._count + step in self._stored):
            self._context.ignore("PDCP PDU sent or captured again")
            return None
        if step > self._mask // 2 and self._setup.am is not False:
            if self._resending or self._count + step - self._mask <= self._given_before > 0:
                self._context.ignore("PDCP PDU sent or captured again")
                return None
            if not self._loss and not self._unnumbered and not self._told:
                return self._place_old(frame, time, number, step)
        # In a long loss, RLC's own numbers may have come round too.
        if (step >= _LONG_LOSS and (self._loss or self._told)) or self._may_hide_a_cycle(step + self._mask + 1):
            self._doubt, self._searches = OUT_OF_STEP, 0
            self._tell_loss(frame, time)
        self._old_run = 0
        return self._count + step

    def _place_old(self, frame: int, time: float, number: int, step: int) -> int | None:
        """An old number with nothing to explain it: a repetition, a bearer set up anew unseen, or a long loss."""
        self._old_run += 1
        if number and self._old_run < _OLD_RUN:
            self._gap(frame, time, 1, "a PDCP sequence number comes again", self.last_time, proven=False)
            return None
        self._count, self._old_run, self._doubt = self._count + step if number else 0, 0, OUT_OF_STEP
        self._gap(frame, time, None, "PDCP sequence numbers jump", self.last_time, proven=bool(number))
        return self._count

    def _may_hide_a_cycle(self, sdus: int) -> bool:
        """Whether the loss that is open could have held that many SDUs."""
        pdus, size = self._loss.pdus if self._loss else 0, max(len(self._last), _SMALL_SDU)
        return pdus is None or pdus * (self.largest_pdu() // size + 1) + self._unnumbered >= sdus

    @property
    def pdu_octets(self) -> int:
        """The most that one lost PDU can plausibly have held."""
        return max(2 * self.largest_pdu(), _USUAL_PDU)

    def lose(self, frame: int, time: float, loss: Loss) -> None:
        if not self._ue_context.claim(frame, time, True):
            return
        if self._ue_context.waiting:
            self._ue_context.put_off(partial(self.lose, frame, time, loss))
            return
        self._steady = False
        if earlier := self._loss:
            pdus = None if earlier.pdus is None or loss.pdus is None else earlier.pdus + loss.pdus
            self._loss = earlier._replace(pdus=pdus)
        else:
            self._loss, self._lost_at = loss._replace(since=self._since), time
        peer_lacks = loss.received is False or (loss.received is None and (self._uplink or self._ue_context.at_ue))
        if peer_lacks and self._stored is None:
            self._stored, self._store_until = {}, time + _STORED_SECONDS
        if self._stored is None and time - self._lost_at > _UNTOLD_SECONDS:
            self._tell_loss(frame, time)

    @property
    def _since(self) -> float:
        return self.last_time or self._ue_context.since

    def _skip_to(self, frame: int, time: float, count: int) -> None:
        skipped, loss = count - self._count - self._unnumbered, self._loss
        if skipped > 0 and not self._told and (loss or not self._uplink or not self._over_rlc):
            way = "uplink" if self._uplink else "downlink"
            why = loss.why if loss else f"PDCP sequence numbers show lost {way} SDUs"
            self._gap(frame, time, skipped, why, loss.since if loss else self._since, self._proven(loss))
        self._count, self._told, self._unnumbered = count + 1, False, 0
        if not self._stored:
            self._loss = self._stored = None

    def _proven(self, loss: Loss | None) -> bool:
        """False for downlink that the UE may never have got, and then does not owe."""
        if self._uplink:
            return True
        if loss is None:
            return not self._over_rlc and not self._ue_context.at_ue
        return bool(loss.received) and (bool(self._setup.am) or not self._ue_context.at_ue)

    def _tell_loss(self, frame: int, time: float) -> None:
        if loss := self._loss:
            self._gap(frame, time, None, loss.why, loss.since, self._proven(loss))
            self._told = True
            if self._may_hide_a_cycle(self._mask + 1):
                self._doubt = OUT_OF_STEP
            self._loss = None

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
        key = self._ue_context.link.ue.key
        self._emit(Gap(time, frame, key, self._uplink, self._ebi, count, why, since, proven, octets=octets))

    # Content

    def _read(self, frame: int, time: float, count: int, body: bytes) -> None:
        if self._setup.not_read:
            self._skip_to(frame, time, count)
            why = f"DRB {self._drb} uses {self._setup.not_read}, which is not read. Set the bearer up without it"
            self._emit(Gap(time, frame, self._ue, self._uplink, self._ebi, 1, why, time, rule="unsupported"))
            return
        proven_count = self._choose(frame, count, body)
        if proven_count is None:
            self._skip_to(frame, time, count)
            self._context.undeciphered += 1
            why = (self._chosen and self._doubt) or f"user data is ciphered, and {self._ue_context.keys.why_not()}"
            gap = Gap(time, frame, self._ue, self._uplink, self._ebi, 1, why, time)
            gap.rule = "capture-gap" if why == OUT_OF_STEP else "ciphered"
            self._emit(gap)
            return
        if not self._loss:
            self._count += proven_count - count
        data = self._cipher(proven_count, body) if self._cipher else body
        if self.excerpts and not self._uplink and (_lacking(data) or 0) > 0:
            self._skip_to(frame, time, proven_count)
            self._context.skip(frame, time, _EXCERPT)
            self._gap(frame, time, 1, _EXCERPT, time, proven=True)
            return
        self._order(time, proven_count, Sdu(time, frame, self._ue, self._uplink, data, self._ebi, self._drb))
        self._steady = self._stored is None and not self._resending and not self.excerpts

    def _order(self, time: float, count: int, sdu: Sdu) -> None:
        if self._stored is None:
            self._skip_to(sdu.frame, time, count)
            self._emit(sdu)
        else:
            self._stored[count] = sdu
            if time > self._store_until or len(self._stored) > _STORED_SDUS:
                self.settle(sdu.frame, time)
            else:  # What is sent again comes in ascending order, so nothing lower will follow.
                self._release(count if self._resending else -1)
        self._resending &= self._stored is not None

    def _release(self, up_to: int) -> None:
        while self._stored and (count := min(self._stored)) <= max(up_to, self._count):
            sdu = self._stored.pop(count)
            self._skip_to(sdu.frame, sdu.time, count)
            self._emit(sdu)

    def _choose(self, frame: int, count: int, body: bytes) -> int | None:
        """Settles `_cipher`. Gives the COUNT with which it reads this body, or None if nothing is proven to."""
        keys, size = self._ue_context.keys, len(body)
        start = body[:_IP_HEADER]

        def fitting(cipher: Callable[[int, bytes], bytes], hyperframes: int) -> int | None:
            counts = (count + hyperframe * (self._mask + 1) for hyperframe in range(hyperframes))
            return next((count for count in counts if is_ip(cipher(count, start), size)), None)

        bound = partial(_cipher_of, self._drb, self._uplink)
        if not self._chosen:
            self._cipher = None
            if keys.ciphering != 0 and self._setup.ciphered and self._header and not is_ip(start, size):
                logged_plain = keys.plain.get(self._uplink, any(keys.plain.values()))
                if not keys.user_key and not logged_plain:
                    keys.prove_by_data(frame, lambda algorithm, key: fitting(bound(algorithm, key), 1) is not None)
                if keys.user_key and keys.ciphering:
                    self._cipher = bound(keys.ciphering, keys.user_key)
                if logged_plain and (not self._cipher or fitting(self._cipher, 1) is None):
                    self._cipher = None
                elif not self._cipher:
                    return None
            self._chosen = True
        if self._cipher and not self._doubt and (self._loss or self._told) and self._last_was_ip:
            found = fitting(self._cipher, _HYPERFRAMES)
            return count if found is None else found
        if self._cipher and self._doubt:
            self._searches += 1
            found = fitting(self._cipher, _HYPERFRAMES if self._searches <= _FULL_SEARCHES else 1)
            if found is None:
                return None
            count = found
        self._doubt, self._searches = None, 0
        return count

    # Changes

    def settle(self, frame: int, time: float) -> None:
        """Gives up what is held, since signalling follows that it must not cross."""
        self._steady = False
        if self._stored:
            since = min(sdu.time for sdu in self._stored.values())
            self._release(max(self._stored))
            if not self._uplink:
                held = Reception("either", "it waited behind an SDU that the UE lacked", "36.323 5.1.2.1.2")
                self._emit(Undelivered(time, frame, self._ue, self._ebi, since, held))
        self._stored = None
        self._tell_loss(frame, time)

    def reestablish(self, frame: int, time: float) -> None:
        """A new key applies. On AM the numbers go on and unconfirmed SDUs come again; on UM they start anew (5.2)."""
        self._steady = self._chosen = False
        if self._setup.am is False:
            self.settle(frame, time)
            self._count, self._started, self._told, self._last = 0, True, False, b""
            self._doubt = NO_BEARER if self._setup.assumed else None
        else:
            self._resending, self._store_until = True, time + _STORED_SECONDS
            self._given_before = max([self._count - 1, *(self._stored or ())]) + 1
        if not self._over_rlc and self._last_was_ip:
            self._doubt = OUT_OF_STEP  # A PDCP log does not show which PDUs still had the old key.

    @property
    def _last_was_ip(self) -> bool:
        """Whether the last SDU was deciphered into an IP packet, so that the next can be expected to prove itself."""
        body = self._last[self._header :]
        return self._cipher is not None and is_ip(self._cipher(max(self._count - 1, 0), body[:_IP_HEADER]), len(body))
