"""A run in loop mode A over a radio that loses, delays and spoils, with uneven grants, handovers and failed links."""

from dataclasses import replace
from functools import partial
from random import Random

from tcdissect.security import algorithms, kdf
from tests.radio import wire
from tests.radio.layer2 import Data, End
from tests.radio.rig import AM, AM16, CLOSE_A, UM5, UM10, Rig

STEP = 0.004
SDUS = 40
_T_REORDERING = 0.05


class TimedRig(Rig):
    """Each end logs what it sends 4 ms before its subframe, which is how a log shows its side."""

    at_ue = tdd = False

    @property
    def now(self):
        return self.frames[-1][0] + self._pause if self.frames else 0.0

    def mac(self, uplink, pdu, more=b"", **context):
        frame, subframe = divmod(round(1000 * self.now) + 4 * (uplink == self.at_ue), 10)
        tags = b"\x04" + (frame % 1024 << 4 | subframe).to_bytes(2) + more
        super().mac(uplink, pdu, more=tags, tdd=self.tdd, **context)


class Drb:
    """Both ends of one bearer, with formats and timers drawn at random."""

    def __init__(self, rig, random, identity, loop, returned):
        self.rig, self.identity, self.lcid = rig, identity, identity + 2
        self.form = form = random.choice((AM, AM, AM16, UM10, UM10, UM5))
        self.sn_bits = random.choice((12, 15, 18) if form[0] else (7, 12))
        self.before = random.choice((0, 0, 120)) if self.sn_bits == 7 else 0
        timer = random.choice((None, None, 100, 300))
        rig.add_drb(identity, form, self.sn_bits, discardTimer=f"ms{timer}" if timer else "infinity")
        discard_timer = timer and timer / 1000 * random.uniform(0.95, 1.1)
        t_reordering = _T_REORDERING + random.uniform(-0.03, 0.03)
        shared = form, self.sn_bits, self.before
        self.ue = End(*shared, t_reordering, partial(loop, self), self._cipher, discard_timer)
        self.network = End(
            *shared, 0.1, lambda _, sdu: returned.append(sdu), lambda sends, *pdu: self._cipher(not sends, *pdu)
        )

    def _cipher(self, uplink, count, octets):
        key = kdf.algorithm_key(self.rig.kenb, kdf.Purpose.UP_ENC, self.rig.cipher)
        return algorithms.cipher(self.rig.cipher, key, count, self.identity - 1, not uplink, octets)


class Run:
    """`fault` is what the UE does to one SDU that PDCP has handed up: `drop`, `spoil` or `repeat`.

    Each SDU has a size of its own. The network's log marks a UM PDU that the air spoils: nothing else could show it.
    """

    def __init__(self, seed, fault=None):
        self.random = random = Random(seed)
        self.fault, self._victim_place, self.victim = fault, random.randrange(SDUS // 2), None
        self.loss, self.delays = random.choice((0, 0.03, 0.1)), random.choice((0, 0.05))
        self.mischief = random.choice((0, 0.1))
        """How often the test system spoils a PDU, sends it twice, or sends it in segments."""
        self.handed_up, self.returned, self._flying = [], [], []
        self.rig = rig = TimedRig(cipher=random.choice((0, 0, 2, 2, 2, 1, 3)))
        rig.at_ue, rig.tdd = random.random() < 0.4, random.random() < 0.2
        rig.connect()
        rig.secure()
        self.drbs = [Drb(rig, random, n + 1, self._loop, self.returned) for n in range(random.choice((1, 1, 2, 3)))]
        self._ends = [end for drb in self.drbs for end in (drb.ue, drb.network)]
        rig.wait(0.3)
        rig.exchange(CLOSE_A)
        for drb in self.drbs:
            rig.echo([random.randbytes(8) for _ in range(drb.before)], drb.identity)
        rig.wait(0.3)
        self._run()

    def _loop(self, drb, now, sdu):
        echoes = [sdu]
        if self.fault and len(self.handed_up) == self._victim_place:
            self.victim = sdu
            echoes = {"drop": [], "spoil": [sdu[:-1] + bytes([sdu[-1] ^ 1])], "repeat": [sdu, sdu]}[self.fault]
        self.handed_up.append(sdu)
        for echo in echoes:
            drb.ue.submit(now, echo)

    def _run(self):
        random, rig = self.random, self.rig
        sizes, starved_until = random.sample(range(20, 200), SDUS), 0.0
        moves = {
            random.randrange(SDUS): random.choice((self._hand_over, self._fail)) for _ in range(random.randrange(3))
        }
        while sizes:
            if random.random() < 0.3:
                random.choice(self.drbs).network.submit(rig.now, random.randbytes(sizes.pop()))
                if move := moves.get(len(sizes)):
                    move()
            if random.random() < 0.005:
                starved_until = rig.now + random.uniform(0.05, 0.5)
            self._step(grants=rig.now > starved_until)
        self.loss = self.delays = self.mischief = 0
        quiet_since = rig.now
        while rig.now < quiet_since + 0.3:
            self._step()
            if self._flying or any(end.has_data for end in self._ends):
                quiet_since = rig.now
        rig.finish()

    @property
    def _ue_has_data(self):
        return any(drb.ue.has_data for drb in self.drbs)

    def _step(self, grants=True, hears=True):
        random, rig = self.random, self.rig
        rig.wait(STEP)
        for end in self._ends:
            end.tick(rig.now)
        for drb in self.drbs:
            for pdu in drb.network.pdus(rig.now, random.choice((60, 300)))[0]:
                late = isinstance(pdu, Data) and random.random() < self.delays
                self._flying.append((rig.now + late * random.uniform(0, 0.06 if drb.form == UM5 else 0.2), drb, pdu))
        for item in [item for item in self._flying if item[0] <= rig.now]:
            self._flying.remove(item)
            self._downlink(*item[1:], hears)
        if hears and grants and (self._ue_has_data or random.random() < 0.05):
            self._uplink()
        elif hears and self._ue_has_data:
            rig.mac(True, b"", more=b"\x11\0\1\0\0" + rig.rnti.to_bytes(2))

    def _downlink(self, drb, pdu, hears):
        rig, form, lost = self.rig, drb.form, self.random.random() < self.loss
        marked = lost and (rig.at_ue or not form[0])
        mac_pdus, taken = self._as_sent(drb, pdu)
        for mac_pdu in mac_pdus if hears or not rig.at_ue else ():
            rig.mac(False, mac_pdu, more=b"\x07\0" if marked else b"")
        if hears and taken and not lost:
            drb.ue.receive(rig.now, pdu)

    def _as_sent(self, drb, pdu):
        """The MAC PDUs for one RLC PDU, and whether a UE can take it from them."""
        form, octets = drb.form, pdu.octets(drb.form)
        whole = wire.mac_pdu((drb.lcid, octets))
        if not isinstance(pdu, Data) or self.random.random() >= self.mischief:
            return [whole], True
        choices = [
            ([whole, whole], True),
            ([wire.mac_pdu((drb.lcid, octets), (12, b"reserved LCID"))], False),
            ([wire.mac_pdu((drb.lcid, replace(pdu, pieces=[*pdu.pieces, b""]).octets(form)))], False),
        ]
        if form[0]:
            beyond = replace(pdu, number=drb.ue.vr_r + 2 ** (form[1] - 1) + 200)
            choices.append(([wire.mac_pdu((drb.lcid, beyond.octets(form)))], False))
        if form[0] and sum(map(len, pdu.pieces)) > 1:
            choices.append(([wire.mac_pdu((drb.lcid, half)) for half in reversed(pdu.halves(form))], True))
        return self.random.choice(choices)

    def _uplink(self):
        rig, lost, room = self.rig, self.random.random() < self.loss, self.random.choice((50, 200, 600))
        sent = [(drb, *drb.ue.pdus(rig.now, room)) for drb in self.drbs]
        report = (29, bytes([0x80 | 20 * self._ue_has_data]))
        if rig.at_ue or not lost:
            sdus = [(drb.lcid, pdu.octets(drb.form)) for drb, pdus, _ in sent for pdu in pdus]
            padding = bytes(20 * all(room_left for _, _, room_left in sent))
            rig.mac(True, wire.mac_pdu(*sdus, elements=[report]) + padding)
        for drb, pdus, _ in [] if lost else sent:
            for pdu in pdus:
                drb.network.receive(rig.now, pdu)

    def _hand_over(self):
        rig, cell = self.rig, self.random.randrange(1, 4)
        rnti = rig.rnti + self.random.randrange(2)
        rig.order_handover(rnti, cell, earfcn=300)
        for _ in range(self.random.randrange(8)):
            self._step(hears=False)
        self._move(rnti, cell)
        rig.mac(True, wire.mac_pdu(elements=[(27, rnti.to_bytes(2))]), rnti=999)
        rig.complete()

    def _fail(self):
        rig = self.rig
        rig.reconfigure(measConfig={"measObjectToAddModList": [_MEASURED]})
        rig.complete()
        for _ in range(self.random.randrange(20, 60)):
            self._step(hears=False)
        rig.ask_to_reestablish(rig.rnti + 10, old_cell=1)
        self._move(rig.rnti, 1)
        rig.complete("rrcConnectionReestablishmentComplete")
        rig.reconfigure(radioResourceConfigDedicated={})
        rig.complete()

    def _move(self, rnti, cell):
        rig, reports, self._flying = self.rig, self.random.random() < 0.7, []
        for end in self._ends:
            end.flush(rig.now)
        rig.restart(rnti, kdf.kenb_star(rig.kenb, cell, 300))
        for end in self._ends:
            end.reestablish(rig.now, reports)


_EUTRA = {"carrierFreq": 300, "allowedMeasBandwidth": "mbw6", "presenceAntennaPort1": False, "neighCellConfig": (1, 2)}
_MEASURED = {"measObjectId": 1, "measObject": ("measObjectEUTRA", _EUTRA)}
