"""The test system: the steps that scripts are made of, for one UE."""

import itertools
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from random import Random
from typing import Any

from tcdissect.synth import traffic
from tcdissect.synth.faults import Fault
from tcdissect.synth.link import Link
from tcdissect.synth.nas import DEFAULT_EBI
from tcdissect.synth.ue import Ue, encode
from tcdissect.synth.view import STEP
from tcdissect.tc import Type


class Tester:
    def __init__(self, link: Link, random: Random, fault: Fault | None, packets: int) -> None:
        self.link = link
        self.view = link.view
        self.random = random
        self.packets = packets
        """How many a script sends into its loop."""
        self.ue = Ue(link, fault)
        self._fault = fault

    def rest(self, duration: int = traffic.REST) -> None:
        self.link.clock.wait(duration)

    # Control

    def command(self, request: Type, **fields: Any) -> None:
        self.link.send(False, encode(request, fields))
        self.ue.obey(request, fields)

    def at(self, line: str, request: Type | None = None, **fields: Any) -> None:
        """Gives an AT command, which means the same as `request` with `fields`."""
        self.view.at(False, line)
        self.rest(STEP)
        for response in self.ue.obey_at(request, fields):
            self.view.at(True, response)
        self.rest()

    @contextmanager
    def attached(self, mode: str | None = None) -> Iterator[None]:
        """The UE is attached within, in test mode if `mode` is given (TS 36.508 4.5.2A). Then it is switched off."""
        self.link.begin_attach()
        if mode:
            self.command(Type.ACTIVATE, mode=mode)
        self.link.finish_attach()
        self.rest()
        yield
        self.rest()
        if mode:
            self.command(Type.DEACTIVATE)
            self.rest()
        self.link.switch_off()

    @contextmanager
    def loop(self, mode: str, **setup: Any) -> Iterator[None]:
        """The loop is closed within."""
        for _ in range(2 if self._fault is Fault.CLOSED_TWICE else 1):
            self.command(Type.CLOSE, mode=mode, **setup)
            self.rest()
        yield
        self.rest()
        self.command(Type.OPEN)
        self.rest()

    # Data

    def imix(self, count: int | None = None) -> Iterator[bytes]:
        packets = traffic.imix(self.random, self.view.subscriber.address)
        return itertools.islice(packets, self.packets if count is None else count)

    def packet(self, port: int = traffic.PORT) -> bytes:
        """A small IP packet."""
        return traffic.udp_packet(self.random, self.view.subscriber.address, self.random.randrange(48, 120), port)

    def send_sdu(self, sdu: bytes, ebi: int = DEFAULT_EBI) -> None:
        self.link.send_sdu(False, ebi, sdu)
        self.link.clock.after(traffic.ECHO_DELAY, self.ue.receive, ebi, sdu)
        self.rest(traffic.pause(self.random))

    def send_sdus(self, sdus: Iterable[bytes]) -> None:
        for sdu in sdus:
            self.send_sdu(sdu)

    def send_control_data(self, data: bytes, sms: bool = False) -> None:
        if sms:
            self.link.send_sms(False, data)
        else:
            self.link.send_esm_data(False, DEFAULT_EBI, data)
        self.ue.receive(DEFAULT_EBI, data)
        self.rest(2 * STEP)
