"""NR PDCP as TS 38.323 specifies it: its control PDUs, COUNT, and reordering. It knows nothing of captures."""

import math
from typing import NamedTuple

from tcdissect.stack.radio.nr.ranges import Ranges

SRB_SN_BITS = 12
_STATUS_REPORT = 0


class StatusReport(NamedTuple):
    """6.2.3.1."""

    first_missing: int
    bitmap: bytes

    def received(self, count: int) -> bool:
        at = count - self.first_missing - 1
        return at < -1 or (0 <= at < 8 * len(self.bitmap) and bool(self.bitmap[at >> 3] & 0x80 >> (at & 7)))


def status_report(control_pdu: bytes) -> StatusReport | None:
    if len(control_pdu) < 5 or control_pdu[0] >> 4 != _STATUS_REPORT:
        return None
    return StatusReport(int.from_bytes(control_pdu[1:5]), control_pdu[5:])


def rcvd_count(rcvd_sn: int, sn_bits: int, rx_deliv: int) -> int:
    """The COUNT within Window_Size of RX_DELIV that has this sequence number (5.2.2.1)."""
    low = rx_deliv - (1 << sn_bits - 1)
    return low + (rcvd_sn - low) % (1 << sn_bits)


class Reordering:
    """Which COUNTs a receiving PDCP entity accepts, and when it stops waiting for the others (5.2.2, 7.1)."""

    def __init__(self, t_reordering: float, rx_next: int) -> None:
        self._t_reordering = t_reordering
        self.rx_next = self.rx_reord = rx_next
        self._missing = Ranges()
        self._expiry: float | None = None

    @property
    def rx_deliv(self) -> int:
        return self._missing.first(self.rx_next)

    @property
    def storing(self) -> bool:
        return bool(self._missing)

    def receive(self, time: float, count: int) -> bool:
        """False where the PDU is discarded, since it is below RX_DELIV or has been received before (5.2.2.1)."""
        self.run_to(time)
        if count < self.rx_next and count not in self._missing:
            return False
        self._missing.add(self.rx_next, count)
        self.rx_next = max(self.rx_next, count + 1)
        self.received(time, count, count + 1)
        return True

    def received(self, time: float, start: int, end: int) -> None:
        self._missing.remove(start, end)
        if self._expiry is None or self.rx_deliv >= self.rx_reord:
            self._start_timer(time)

    def run_to(self, time: float) -> None:
        while self._expiry is not None and self._expiry < time < math.inf:  # 5.2.2.2
            self._missing.remove_below(self.rx_reord)
            self._start_timer(self._expiry)

    def set_t_reordering(self, time: float, seconds: float) -> None:
        """5.2.2.3."""
        self.run_to(time)
        self._t_reordering = seconds
        self._start_timer(time)

    def _start_timer(self, time: float) -> None:
        self.rx_reord, self._expiry = self.rx_next, time + self._t_reordering if self._missing else None
