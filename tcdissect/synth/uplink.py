"""The synthetic UE between its loop and RLC: SDAP's choice of a DRB (TS 37.324), and the wait for a grant."""

from typing import NamedTuple

from tcdissect.synth.clock import MS
from tcdissect.synth.faults import Fault
from tcdissect.synth.link import Link
from tcdissect.synth.nas import DEFAULT_EBI
from tcdissect.synth.view import Sdu

_DATA = 0x80
"""The D/C bit of an uplink SDAP header. Without it, the header alone is an end marker."""


class _Waiting(NamedTuple):
    since: int
    ebi: int
    sdu: Sdu


class Uplink:
    """A flow is an EPS bearer or a QoS flow. It starts out on the DRB that was set up for it."""

    def __init__(self, link: Link, fault: Fault | None) -> None:
        self.link = link
        self.fault = fault
        self.handed_over = False
        self._mapping: dict[int, int] = {}
        self._waiting: list[_Waiting] | None = None
        """None while grants are given."""

    def map_flow(self, flow: int, ebi: int) -> None:
        """The DRB that the flow leaves gets an end marker, if it has an uplink header (TS 37.324 5.3.1, 5.3.2)."""
        old, self._mapping[flow] = self._mapping.get(flow, DEFAULT_EBI), ebi
        if old != ebi and self.link.bearers[old].has_header(uplink=True):
            self._submit(old, Sdu(b"", flow, bytes([flow])))

    def send_packet(self, flow: int, packet: bytes) -> None:
        """From above SDAP."""
        ebi = self._mapping.get(flow, DEFAULT_EBI)
        qfi = DEFAULT_EBI if self.fault is Fault.WRONG_QFI else flow
        header = bytes([_DATA | qfi]) if self.link.bearers[ebi].has_header(uplink=True) else b""
        self._submit(ebi, Sdu(packet, qfi, header))

    def send_sdu(self, ebi: int, data: bytes) -> None:
        """From below SDAP."""
        self._submit(ebi, Sdu(data, ebi))

    def _submit(self, ebi: int, sdu: Sdu) -> None:
        if self._waiting is None:
            self.link.send_sdu(True, ebi, sdu)
        else:
            self._waiting.append(_Waiting(self.link.clock.now, ebi, sdu))

    def starve(self) -> None:
        self._waiting = []

    def grant(self) -> None:
        """What has outlived its discard timer is gone (TS 36.323 5.4)."""
        waiting, self._waiting = self._waiting or [], None
        for since, ebi, sdu in waiting:
            timer = 0 if self.fault is Fault.EARLY_DISCARD else self.link.bearers[ebi].discard_timer
            if timer is None or self.link.clock.now - since < timer * MS:
                self._submit(ebi, sdu)

    def hand_over(self) -> None:
        """What waits in RLC UM is lost (TS 36.322 5.4)."""
        self.handed_over = True
        if self._waiting:
            self._waiting = [one for one in self._waiting if self.link.bearers[one.ebi].rlc == "am"]
