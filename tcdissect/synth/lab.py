"""A capture being written, and the UEs that appear in it."""

from collections.abc import Callable
from functools import partial
from random import Random
from typing import BinaryIO

from tcdissect.synth import wire
from tcdissect.synth.clock import SECOND, Clock
from tcdissect.synth.faults import Fault
from tcdissect.synth.forms.application import NGAP, S1AP
from tcdissect.synth.forms.core import Network
from tcdissect.synth.link import Link, Planes
from tcdissect.synth.link_5gs import FiveGsLink
from tcdissect.synth.tester import Tester
from tcdissect.synth.view import Access, Subscriber, View


class Lab:
    def __init__(self, out: BinaryIO, form: str, seed: int, access: Access = "lte") -> None:
        self.clock = Clock()
        self._random = Random(seed)
        self._new_view = _start(out, form, self.clock, seed, access)
        self._access = access
        self._ues = 0

    def add_ue(self, ciphering: int, packets: int, fault: Fault | None = None, planes: Planes = "user") -> Tester:
        view = self._new_view(Subscriber(self._ues, self._access))
        self._ues += 1
        link = (FiveGsLink if view.subscriber.five_g else Link)(view, self._random, ciphering, planes)
        return Tester(link, self._random, fault, packets)

    def finish(self) -> None:
        """Lets the last acknowledgements through."""
        self.clock.wait(SECOND)


def _mac_view(access: Access) -> Callable[[wire.Pcap, Random, Subscriber], View]:
    if access in ("nr", "en-dc"):
        from tcdissect.synth.forms.nr_mac import EnDcMacView, NrMacView

        return NrMacView if access == "nr" else EnDcMacView
    from tcdissect.synth.forms.lte_mac import LteMacView

    return LteMacView


def _start(out: BinaryIO, form: str, clock: Clock, seed: int, access: Access) -> Callable[[Subscriber], View]:
    """Writes the file's header. The forms are imported here because their ASN.1 is slow to load."""
    if form == "s1":
        from tcdissect.synth.forms.s1 import S1View

        return partial(S1View, Network(wire.Pcapng(out, clock, wire.ETHERNET), S1AP))
    if form == "n2n3":
        from tcdissect.synth.forms.n2n3 import N2N3View

        return partial(N2N3View, Network(wire.Pcapng(out, clock, wire.ETHERNET), NGAP))
    if form == "mac":
        return partial(_mac_view(access), wire.Pcap(out, clock, wire.USER_2), Random(seed))
    if form == "gsmtap":
        from tcdissect.synth.forms.gsmtap import GsmtapView

        return partial(GsmtapView, wire.Pcap(out, clock, wire.ETHERNET))
    from tcdissect.synth.forms.trace import TraceView

    return partial(TraceView, out, clock)
