"""A capture being written, and the UEs that appear in it."""

from collections.abc import Callable
from functools import partial
from random import Random
from typing import BinaryIO

from tcdissect.synth import wire
from tcdissect.synth.clock import SECOND, Clock
from tcdissect.synth.faults import Fault
from tcdissect.synth.link import Link, Planes
from tcdissect.synth.tester import Tester
from tcdissect.synth.view import Subscriber, View


class Lab:
    def __init__(self, out: BinaryIO, form: str, seed: int) -> None:
        self.clock = Clock()
        self._random = Random(seed)
        self._new_view = _start(out, form, self.clock, seed)
        self._ues = 0

    def add_ue(
        self, ciphering: int, packets: int, fault: Fault | None = None, planes: Planes = "user", nb_iot: bool = False
    ) -> Tester:
        view = self._new_view(Subscriber(self._ues, nb_iot))
        self._ues += 1
        return Tester(Link(view, self._random, ciphering, planes), self._random, fault, packets)

    def finish(self) -> None:
        """Lets the last acknowledgements through."""
        self.clock.wait(SECOND)


def _start(out: BinaryIO, form: str, clock: Clock, seed: int) -> Callable[[Subscriber], View]:
    """Writes the file's header. The forms are imported here because their ASN.1 is slow to load."""
    if form == "s1":
        from tcdissect.synth.forms.s1 import Network, S1View

        return partial(S1View, Network(wire.Pcapng(out, clock, wire.ETHERNET)))
    if form == "mac":
        from tcdissect.synth.forms.mac import MacView

        return partial(MacView, wire.Pcap(out, clock, wire.USER_2), Random(seed))
    if form == "gsmtap":
        from tcdissect.synth.forms.gsmtap import GsmtapView

        return partial(GsmtapView, wire.Pcap(out, clock, wire.ETHERNET))
    from tcdissect.synth.forms.trace import TraceView

    return partial(TraceView, out, clock)
