"""A run in loop mode A over a radio that loses and delays, with uneven grants, handovers and failed links."""

from random import Random

from tcdissect.security import algorithms, kdf
from tests.radio import wire
from tests.radio.layer2 import Data, End
from tests.radio.rig import AM, UM5, UM10, Rig

STEP = 0.004
SDUS = 40
_T_REORDERING = 0.05


class TimedRig(Rig):
    """Each end logs what it sends 4 ms before its subframe, which is how a log shows its side."""

    at_ue = False

    @property
    def now(self):
        return self.frames[-1][0] + self._pause if self.frames else 0.0

    def mac(self, uplink, pdu, more=b"", **context):
        frame, subframe = divmod(round(1000 * self.now) + 4 * (uplink == self.at_ue), 10)
        super().mac(uplink, pdu, more=b"\x04" + (frame % 1024 << 4 | subframe).to_bytes(2) + more, **context)


class Run:
    """`fault` is what the UE does to one SDU that PDCP has handed up: `drop`, `spoil` or `repeat`.

    Each SDU has a size of its own. The network's log marks a UM PDU that the air spoils: nothing else could show it.
    """

    def __init__(self, seed, fault=None):
        self.random = random = Random(seed)
        self.fault, self._victim_place, self.victim = fault, random.randrange(SDUS // 2), None
        self.form = random.choice((AM, AM, UM10, UM5))
        self.loss, self.delays = random.choice((0, 0.03, 0.1)), random.choice((0, 0.05))
        timer = random.choice((None, None, 100, 300))
        self.rig = rig = TimedRig(cipher=random.choice((0, 2)))
        rig.at_ue = random.random() < 0.4
        rig.start(self.form, discardTimer=f"ms{timer}" if timer else "infinity")
        self.handed_up, self.returned, self._flying = [], [], []
        discard_timer = timer and timer / 1000 * random.uniform(0.95, 1.1)
        t_reordering = _T_REORDERING + random.uniform(-0.03, 0.03)
        self.ue = End(self.form, t_reordering, self._loop, lambda sends, *pdu: self._cipher(sends, *pdu), discard_timer)
        self.network = End(
            self.form, 0.1, lambda _, sdu: self.returned.append(sdu), lambda sends, *pdu: self._cipher(not sends, *pdu)
        )
        self._run()

    def _cipher(self, uplink, count, octets):
        key = kdf.algorithm_key(self.rig.kenb, kdf.Purpose.UP_ENC, 2)
        return algorithms.cipher(self.rig.cipher, key, count, 0, not uplink, octets)

    def _loop(self, now, sdu):
        echoes = [sdu]
        if self.fault and len(self.handed_up) == self._victim_place:
            self.victim = sdu
            echoes = {"drop": [], "spoil": [sdu[:-1] + bytes([sdu[-1] ^ 1])], "repeat": [sdu, sdu]}[self.fault]
        self.handed_up.append(sdu)
        for echo in echoes:
            self.ue.submit(now, echo)

    def _run(self):
        random, rig = self.random, self.rig
        sizes, starved_until = random.sample(range(20, 200), SDUS), 0.0
        moves = {
            random.randrange(SDUS): random.choice((self._hand_over, self._fail)) for _ in range(random.randrange(3))
        }
        while sizes:
            if random.random() < 0.3:
                self.network.submit(rig.now, random.randbytes(sizes.pop()))
                if move := moves.get(len(sizes)):
                    move()
            if random.random() < 0.005:
                starved_until = rig.now + random.uniform(0.05, 0.5)
            self._step(grants=rig.now > starved_until)
        self.loss = self.delays = 0
        quiet_since = rig.now
        while rig.now < quiet_since + 0.3:
            self._step()
            if self._flying or self.ue.has_data or self.network.has_data:
                quiet_since = rig.now
        rig.finish()

    def _step(self, grants=True, hears=True):
        random, rig = self.random, self.rig
        rig.wait(STEP)
        for end in (self.ue, self.network):
            end.tick(rig.now)
        for pdu in self.network.pdus(rig.now, random.choice((60, 300)))[0]:
            late = isinstance(pdu, Data) and random.random() < self.delays
            self._flying.append((rig.now + late * random.uniform(0, 0.06 if self.form == UM5 else 0.2), pdu))
        for item in [item for item in self._flying if item[0] <= rig.now]:
            self._flying.remove(item)
            self._downlink(item[1], hears)
        if hears and grants and (self.ue.has_data or random.random() < 0.05):
            self._uplink()
        elif hears and self.ue.has_data:
            rig.mac(True, b"", more=b"\x11\0\1\0\0" + rig.rnti.to_bytes(2))

    def _downlink(self, pdu, hears):
        rig, lost = self.rig, self.random.random() < self.loss
        marked = lost and (rig.at_ue or not self.form[0])
        if hears or not rig.at_ue:
            rig.mac(False, wire.mac_pdu((3, pdu.octets(self.form))), more=b"\x07\0" if marked else b"")
        if hears and not lost:
            self.ue.receive(rig.now, pdu)

    def _uplink(self):
        rig, lost = self.rig, self.random.random() < self.loss
        pdus, room_left = self.ue.pdus(rig.now, self.random.choice((50, 200, 600)))
        report = (29, bytes([0x80 | 20 * self.ue.has_data]))
        if rig.at_ue or not lost:
            sdus = [(3, pdu.octets(self.form)) for pdu in pdus]
            rig.mac(True, wire.mac_pdu(*sdus, elements=[report]) + bytes(20 * room_left))
        for pdu in [] if lost else pdus:
            self.network.receive(rig.now, pdu)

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
        for end in (self.ue, self.network):
            end.flush(rig.now)
        rig.restart(rnti, kdf.kenb_star(rig.kenb, cell, 300))
        for end in (self.ue, self.network):
            end.reestablish(rig.now, reports)


_EUTRA = {"carrierFreq": 300, "allowedMeasBandwidth": "mbw6", "presenceAntennaPort1": False, "neighCellConfig": (1, 2)}
_MEASURED = {"measObjectId": 1, "measObject": ("measObjectEUTRA", _EUTRA)}
