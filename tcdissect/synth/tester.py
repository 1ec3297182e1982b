"""The test system: the steps that scripts are made of, for one UE."""

import itertools
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from random import Random
from typing import Any

from tcdissect.synth import traffic
from tcdissect.synth.clock import MS
from tcdissect.synth.faults import Fault
from tcdissect.synth.link import Link
from tcdissect.synth.nas import DEFAULT_EBI, PortFilter
from tcdissect.synth.ue import Ue, encode
from tcdissect.synth.view import STEP, T_REORDERING, Bearer, Sdu
from tcdissect.tc import Type

DEFAULT_BEARER = Bearer(DEFAULT_EBI)
_RDI = 0x80


class Tester:
    def __init__(self, link: Link, random: Random, fault: Fault | None, packets: int) -> None:
        self.link = link
        self.view = link.view
        self.random = random
        self.packets = packets
        """How many a script sends into its loop."""
        self.ue = Ue(link, fault)
        self._fault = fault
        self._reordering_ends = 0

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
    def attached(self, mode: str | None = None, bearer: Bearer = DEFAULT_BEARER) -> Iterator[None]:
        """The UE is attached within, in test mode if `mode` is given (TS 36.508 4.5.2A). Then it is switched off."""
        self.link.begin_attach()
        if mode:
            self.command(Type.ACTIVATE, mode=mode)
        if self.view.subscriber.access == "en-dc":
            self.link.finish_attach(DEFAULT_BEARER)
            self.link.use_secondary(bearer)
        else:
            self.link.finish_attach(bearer)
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

    # Bearers and the radio

    def add_bearer(self, bearer: Bearer, port_filter: PortFilter) -> None:
        self.link.add_bearer(bearer, port_filter)
        if bearer.ebi in self.link.filters:
            self.ue.uplink.map_flow(bearer.ebi, bearer.ebi)

    def remap(self, flow: int, source: int, target: int) -> None:
        self.view.remap(flow, self.link.bearers[source], self.link.bearers[target])
        self.ue.remap(flow, target, reflective=False)
        self.rest()

    def hand_over(self, through_core: bool = False) -> None:
        self.link.hand_over(through_core)
        self.ue.uplink.hand_over()

    def change_secondary(self) -> None:
        self.link.use_secondary(self.link.bearers[DEFAULT_EBI])
        self.ue.uplink.hand_over()

    def break_link(self) -> None:
        self.link.reestablish()

    @contextmanager
    def no_grants(self) -> Iterator[None]:
        self.view.grants(withheld=True)
        self.ue.uplink.starve()
        yield
        self.view.grants(withheld=False)
        self.ue.uplink.grant()

    # Data

    def imix(self, count: int | None = None) -> Iterator[bytes]:
        packets = traffic.imix(self.random, self.view.subscriber.address)
        return itertools.islice(packets, self.packets if count is None else count)

    def packet(self, port: int = traffic.PORT) -> bytes:
        """A small IP packet."""
        return traffic.udp_packet(self.random, self.view.subscriber.address, self.random.randrange(48, 120), port)

    def send_sdu(self, data: bytes, ebi: int = DEFAULT_EBI, reflect: int | None = None) -> None:
        """With `reflect`, it belongs to that QoS flow, and tells the UE to send the flow on this DRB."""
        clock, qfi = self.link.clock, reflect or ebi
        header = bytes([_RDI * bool(reflect) | qfi]) if self.link.bearers[ebi].has_header(uplink=False) else b""
        self.link.send_sdu(False, ebi, Sdu(data, qfi, header))
        delay = max(traffic.ECHO_DELAY, self._reordering_ends - clock.now)
        if reflect:
            clock.after(delay, self.ue.remap, reflect, ebi, True)
        clock.after(delay, self.ue.receive, ebi, data)
        self.rest(traffic.pause(self.random))

    def lose_sdu(self, data: bytes, arriving: int) -> None:
        """Only so many octets arrive. NR PDCP holds the SDUs that follow at once, until t-Reordering expires."""
        self.rest()
        self.view.lost_sdu(self.link.bearers[DEFAULT_EBI], data, arriving)
        self._reordering_ends = self.link.clock.now + T_REORDERING * MS + traffic.ECHO_DELAY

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
