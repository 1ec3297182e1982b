"""A gNB and a UE with a simple layer 2 of their own, on a radio that loses and delays PDUs. It shares no code with the
stack. The UE has a mode A loop, and may have one fault.
"""

import heapq
from dataclasses import dataclass
from itertools import count, pairwise
from random import Random

from tests.nr_radio import wire
from tests.nr_radio.rig import Rig, star
from tests.radio.rig import packets

DRB = "drb", 1
T_REORDERING = 0.2


@dataclass(frozen=True)
class Conditions:
    seed: int
    form: tuple
    sn_bits: int
    at_ue: bool
    loss: float = 0.0
    """Of PDUs on the radio."""
    arq: float = 0.02
    """Seconds from a poll that goes unanswered to the next."""
    harq: float = 0.0
    """The most by which HARQ delays a PDU."""
    capture_loss: float = 0.0
    handover: bool = False
    fault: str | None = None


class Direction:
    """RLC at both ends of one direction."""

    def __init__(self, air, uplink):
        self.air, self.uplink, self.form = air, uplink, air.conditions.form
        self.next_sn, self.unconfirmed, self.parts, self.received = 0, {}, {}, set()
        self.stopped = False

    def send(self, number, data):
        pdu = self.air.rig.protect(self.uplink, data, count=number)
        cuts = sorted({0, len(pdu), *self.air.random.sample(range(1, len(pdu)), self.air.random.choice((0, 0, 1, 2)))})
        sn, self.next_sn = self.next_sn, self.next_sn + (self.form[0] or len(cuts) > 2)
        if self.form[0]:
            self.unconfirmed[sn] = number, data
        self.transmit(sn, number, data, pdu, cuts)

    def transmit(self, sn, number, data, pdu, cuts):
        if self.stopped or (self.form[0] and sn not in self.unconfirmed):
            return
        for start, end in pairwise(cuts):
            octets = wire.rlc_data(self.form, sn, pdu[start:end], start, end == len(pdu))
            self.air.cross(self, self.uplink, octets, lambda s=start: self.arrive(sn, number, data, s, len(cuts) - 1))
        if self.form[0]:
            self.air.later(self.air.conditions.arq, lambda: self.transmit(sn, number, data, pdu, cuts))

    def arrive(self, sn, number, data, start, segments):
        parts = self.parts.setdefault((sn, number), set())
        if start not in parts:
            parts.add(start)
            if len(parts) == segments:
                self.received.add(sn)
                if not self.uplink:
                    self.air.reorder(number, data)
        if self.form[0]:
            ack = max(self.received, default=-1) + 1
            nacks = [earlier for earlier in range(ack) if earlier not in self.received]
            status = wire.rlc_status(self.form[1], ack, nacks)
            self.air.cross(self, not self.uplink, status, lambda: self.confirm(set(range(ack)) - set(nacks)))

    def confirm(self, numbers):
        self.unconfirmed = {sn: sdu for sn, sdu in self.unconfirmed.items() if sn not in numbers}


class Air:
    def __init__(self, conditions, sdus=16):
        self.conditions, self.random = conditions, Random(conditions.seed)
        self.rig = Rig(cipher=2, at_ue=conditions.at_ue).start(conditions.form, conditions.sn_bits)
        self.now, self.rig.step, self._agenda, self._order = self.rig.now, 0.00001, [], count()
        self.ways = {uplink: Direction(self, uplink) for uplink in (False, True)}
        self.sdus, self.numbers = packets(sdus, conditions.seed), {False: count(), True: count()}
        self.stored, self.rx_deliv, self.timer = {}, 0, None
        self.handed_up, self.victim = [], None
        for index, sdu in enumerate(self.sdus):
            self.later(0.03 * index, lambda sdu=sdu: self.ways[False].send(next(self.numbers[False]), sdu))
        if conditions.handover:
            self.later(self.random.uniform(0, 0.03 * sdus), self.hand_over)
        while self._agenda:
            self.now, _, action = heapq.heappop(self._agenda)
            action()
        self.catch_up()
        self.rig.step = 0.002
        self.rig.finish()

    def later(self, delay, action):
        heapq.heappush(self._agenda, (self.now + delay, next(self._order), action))

    def catch_up(self):
        self.rig.wait(max(self.now - self.rig.now, 0))

    def log(self, uplink, octets):
        if self.random.random() >= self.conditions.capture_loss:
            self.catch_up()
            self.rig.rlc(uplink, DRB, octets)

    def cross(self, entity, uplink, octets, arrive):
        """The sender's log has the PDU now. The receiver's has it when it arrives, if it does."""
        at_sender = uplink == self.conditions.at_ue

        def land():
            if not entity.stopped:
                if not at_sender:
                    self.log(uplink, octets)
                arrive()

        if at_sender:
            self.log(uplink, octets)
        if self.random.random() >= self.conditions.loss:
            self.later(0.001 + self.random.random() * self.conditions.harq, land)

    def hand_over(self):
        self.catch_up()
        self.rig.order_handover(0x4700)
        self.rig.restart(0x4700, star(self.rig.kgnb, 2, 368410))
        self.rig.complete()
        old, self.ways = self.ways, {uplink: Direction(self, uplink) for uplink in (False, True)}
        for way in old.values():
            way.stopped = True
        if not self.conditions.form[0]:
            self.numbers = {False: count(), True: count()}
            self.deliver(max(self.stored, default=0))
            self.stored, self.rx_deliv, self.timer = {}, 0, None
        for uplink, way in old.items():
            for number, data in way.unconfirmed.values():
                self.ways[uplink].send(number, data)

    # The UE's PDCP and loop

    def reorder(self, number, data):
        if number >= self.rx_deliv:
            self.stored.setdefault(number, data)
            self.deliver(self.rx_deliv)

    def deliver(self, given_up_below):
        while self.stored and (number := min(self.stored)) <= max(self.rx_deliv, given_up_below):
            self.rx_deliv = number + 1
            self.loop(self.stored.pop(number))
        if self.timer and self.rx_deliv >= self.timer[0]:
            self.timer = None
        if self.stored and not self.timer:
            self.timer = timer = [max(self.stored) + 1]
            self.later(T_REORDERING, lambda: self.timer is timer and self.deliver(timer[0]))

    def loop(self, data):
        self.handed_up.append(data)
        echoes = [data]
        if self.conditions.fault and len(self.handed_up) == 5:
            self.victim = data
            echoes = {"drop": [], "repeat": [data, data], "spoil": [data[:-1] + bytes([data[-1] ^ 1])]}[
                self.conditions.fault
            ]
        for echo in echoes:
            self.ways[True].send(next(self.numbers[True]), echo)
