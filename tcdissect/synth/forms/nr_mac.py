"""NR MAC PDUs as the UE logs them: standalone, and beside the LTE anchor in EN-DC."""

from random import Random

from tcdissect.synth import wire
from tcdissect.synth.cell_group import NrCellGroup
from tcdissect.synth.forms import nr_rrc, rrc
from tcdissect.synth.forms.lte_mac import LteMacView
from tcdissect.synth.forms.mac import MacView, first_rnti
from tcdissect.synth.pdcp import AsSecurity
from tcdissect.synth.radio import Radio
from tcdissect.synth.view import STEP, Bearer, Secondary, Subscriber

_SECONDARY_RNTIS = 0x4500


class NrMacView(MacView):
    def __init__(self, capture: wire.Pcap, random: Random, subscriber: Subscriber) -> None:
        master = NrCellGroup(capture, random, first_rnti(subscriber), subscriber.number)
        super().__init__(capture.clock, subscriber, nr_rrc.MESSAGES, Radio(master, random))

    def _accept_reestablishment(self, security: AsSecurity) -> None:
        """The answer comes on SRB1 under the new key, and is not ciphered (TS 38.331 5.3.7.5)."""
        self._common(False, b"")
        self._secure(security._replace(ciphering=0))
        self._exchange(False, self._rrc.reestablishment())
        self._secure(security)

    def remap(self, qfi: int, source: Bearer, target: Bearer) -> None:
        self._exchange(False, nr_rrc.remap(qfi, source, target))
        self._exchange(True, self._rrc.reconfiguration_complete())


class EnDcMacView(LteMacView):
    def __init__(self, capture: wire.Pcap, random: Random, subscriber: Subscriber) -> None:
        super().__init__(capture, random, subscriber)
        self._secondary = NrCellGroup(capture, random, _SECONDARY_RNTIS + first_rnti(subscriber), subscriber.number)

    def use_secondary(self, node: Secondary, bearer: Bearer) -> None:
        rnti = self._secondary.rnti + 1
        self._interrupt(rrc.use_secondary(node, bearer, *nr_rrc.secondary_parts(node, rnti, bearer)))
        self._secondary.rnti = rnti
        if node.is_first:
            self._radio.add_drb(bearer, (self._secondary, node.security))
        self._radio.suspend_drbs(node.security)
        self.clock.wait(STEP)
        self._exchange(True, rrc.secondary_complete(nr_rrc.secondary_complete()))
        self._secondary.random_access()
        self._radio.resume_drbs()
        self.clock.wait(STEP)
