"""RLC and PDCP of one DRB, for either end. Written from TS 36.322 and 36.323, and sharing nothing with the stack."""

from dataclasses import dataclass

from tests.radio import wire


@dataclass
class Data:
    """An RLC data PDU. Its number is not wrapped."""

    number: int
    pieces: list
    continues: bool
    unfinished: bool
    counts: list
    """The PDCP COUNTs that it has octets of."""

    def octets(self, form):
        return wire.rlc_data(form, self.number % 2 ** form[1], self.pieces, self.continues, self.unfinished)

    def halves(self, form):
        """The same as two AM segments, parted after the first octet."""
        sn, (first, *others) = self.number % 2 ** form[1], self.pieces
        rest = [piece for piece in (first[1:], *others) if piece]
        return [
            wire.rlc_data(form, sn, [first[:1]], self.continues, len(first) > 1, offset=0),
            wire.rlc_data(form, sn, rest, len(first) > 1, self.unfinished, offset=1, last=True),
        ]


@dataclass
class Status:
    ack: int
    nacks: list

    def octets(self, form):
        return wire.rlc_status(form[1], self.ack % 2 ** form[1], [number % 2 ** form[1] for number in self.nacks])


class End:
    """`deliver` gets each SDU that PDCP hands up. `cipher` takes whether it sends, a COUNT and the octets."""

    def __init__(self, form, sn_bits, first, t_reordering, deliver, cipher, discard_timer=None):
        """So many SDUs have gone each way before the `first`, one in each RLC PDU."""
        self.form, self.am, self.t_reordering, self.deliver = form, form[0], t_reordering, deliver
        self.sn_bits, self.cipher, self.discard_timer = sn_bits, cipher, discard_timer
        self.next_count, self.kept, self.queue = first, {}, []
        self.last_submitted, self.stored = first - 1, {}
        self._start_rlc()
        self.vt_s = self.vr_r = self.vr_h = first

    def _start_rlc(self):
        self.vt_s, self.rest, self.unacknowledged, self.again, self.last_sent = 0, None, {}, [], 0.0
        self.vr_r, self.vr_h, self.vr_x, self.expiry, self.buffer, self.head = 0, 0, 0, None, {}, None
        self.owes_status, self.control = False, None

    # Sending

    def submit(self, now, sdu):
        self.kept[self.next_count] = now, sdu
        self.queue.append(self.next_count)
        self.next_count += 1

    @property
    def has_data(self):
        return bool(self.queue or self.rest or self.again or self.owes_status or self.control)

    def pdus(self, now, room):
        """What fits a grant with room for so many octets of data, and whether it leaves room."""
        pdus = []
        if self.owes_status:
            self.owes_status = False
            pdus.append(Status(self.vr_h, [n for n in range(self.vr_r, self.vr_h) if n not in self.buffer]))
        while self.again and room > 0:
            if pdu := self.unacknowledged.get(self.again.pop(0)):
                pdus.append(pdu)
                room, self.last_sent = room - sum(map(len, pdu.pieces)), now
        pdu = Data(self.vt_s, [], self.rest is not None, False, [])
        while room > 0 and (self.rest or self.control or self.queue):
            count, octets = self.rest or self._next_pdcp_pdu()
            pdu.pieces.append(octets[:room])
            pdu.counts.append(count)
            self.rest = (count, octets[room:]) if len(octets) > room else None
            room -= len(octets)
        if pdu.pieces:
            pdu.unfinished, self.vt_s, self.last_sent = self.rest is not None, self.vt_s + 1, now
            pdus.append(pdu)
            if self.am:
                self.unacknowledged[pdu.number] = pdu
        return pdus, room > 0

    def _next_pdcp_pdu(self):
        if self.control:
            control, self.control = self.control, None
            return None, control
        count = self.queue.pop(0)
        return count, wire.pdcp_header(self.sn_bits, count) + self.cipher(True, count, self.kept[count][1])

    def tick(self, now):
        if self.discard_timer:
            self.kept = {count: kept for count, kept in self.kept.items() if now - kept[0] < self.discard_timer}
            self.queue = [count for count in self.queue if count in self.kept]
        if self.unacknowledged and not self.again and now - self.last_sent > 0.08:  # t-PollRetransmit
            self.again.append(max(self.unacknowledged))
        if self.expiry is not None and now >= self.expiry:
            self.expiry = None
            self._hand_up(now, self.vr_x)

    # Receiving

    def receive(self, now, pdu):
        if isinstance(pdu, Status):
            self.unacknowledged = {n: p for n, p in self.unacknowledged.items() if n >= pdu.ack or n in pdu.nacks}
            self.again += [number for number in pdu.nacks if number not in self.again]
            return
        self.owes_status = self.am
        if pdu.number >= self.vr_r and pdu.number not in self.buffer:
            self.buffer[pdu.number], self.vr_h = pdu, max(self.vr_h, pdu.number + 1)
            self._hand_up(now, 0 if self.am else self.vr_h - 2 ** (self.form[1] - 1))

    def _hand_up(self, now, at_least, reestablishing=False):
        while self.vr_r < at_least or self.vr_r in self.buffer:
            pdu = self.buffer.pop(self.vr_r, None)
            self.vr_r += 1
            if pdu is None:
                self.head = None
                continue
            pieces = list(pdu.pieces)
            if pdu.continues:
                pieces[0] = self.head and self.head + pieces[0]
            self.head = pieces.pop() if pdu.unfinished else None
            for piece in filter(None, pieces):
                self._pdcp(now, piece, reestablishing)
        if not self.am:
            if self.vr_x <= self.vr_r:
                self.expiry = None
            if self.expiry is None and self.vr_h > self.vr_r:
                self.vr_x, self.expiry = self.vr_h, now + self.t_reordering

    def _pdcp(self, now, pdu, reestablishing):
        header, modulus = self.sn_bits // 8 + 1, 2**self.sn_bits
        near = (self.next_count if pdu[0] < 0x80 else self.last_submitted) - modulus // 2 * self.am
        count = near + (int.from_bytes(pdu[:header]) - near) % modulus
        if pdu[0] < 0x80:
            self.queue = [queued for queued in self.queue if queued >= count]
        elif count > self.last_submitted:
            self.stored.setdefault(count, self.cipher(False, count, pdu[header:]))
            for stored in sorted(self.stored):
                if stored == self.last_submitted + 1 or (stored <= count and not (reestablishing and self.am)):
                    self.last_submitted = stored
                    self.deliver(now, self.stored.pop(stored))

    def flush(self, now):
        """The first half of a re-establishment, under the old key."""
        self._hand_up(now, self.vr_h, reestablishing=True)

    def reestablish(self, now, reports):
        if self.am:
            open_counts = [count for pdu in self.unacknowledged.values() for count in pdu.counts]
            open_counts += [self.rest[0]] if self.rest else []
            first = min([count for count in open_counts if count is not None] + self.queue + [self.next_count])
            self.queue = [count for count in sorted(self.kept) if count >= first]
        else:  # What RLC held goes with it (TS 36.322 5.4).
            self.next_count, self.kept, self.queue, self.last_submitted = 0, {}, [], -1
        self._start_rlc()
        if self.am and reports:
            has = [count in self.stored for count in range(self.last_submitted + 2, max(self.stored, default=0) + 1)]
            first_missing = (self.last_submitted + 1) % 2**self.sn_bits
            self.control = wire.bits(
                (0, 4), (first_missing, 12 if self.sn_bits == 12 else 20), *((bit, 1) for bit in has)
            )
