"""Tells apart the two cells of a handover that keeps the RNTI, in a log that holds both.

The source goes on sending until it hears that the UE has arrived: it repeats its command, which the UE need not
acknowledge (TS 36.331 5.3.5.4), and the data that it has not forwarded. The UE hears none of that.
"""

from __future__ import annotations

from typing import TYPE_CHECKING

from tcdissect.stack.radio.lte.rlc_pdu import Pdu

if TYPE_CHECKING:
    from tcdissect.stack.radio.lte.rlc_log import RlcLog

_LONGEST_T304 = 2.0
_NEAR = 4
"""By how many PDUs a cell's numbers may skip."""


class SourceCell:
    """One downlink channel of the cell that the UE left at `since`."""

    def __init__(self, log: RlcLog, since: float, ciphered: bool) -> None:
        log.source_cell = None
        self._log, self._ciphered = log, ciphered
        self._next = log.next
        self._new: set[tuple[int, int]] = set()
        self.until = since + _LONGEST_T304

    def sent(self, pdu: Pdu, step: int) -> bool:
        """`step` is how far the PDU's number lies past the next one of the target cell."""
        if pdu.time > self.until:
            return False
        if (pdu.frame, pdu.sn) in self._new or (self._log.has_sent(pdu) and (step or self._ciphered)):
            return True
        x = self._log.number(pdu.sn)
        unconfirmed = self._log.form.am and self._log.acknowledged <= x < self._next
        if abs(step) < _NEAR or not (unconfirmed or 0 <= x - self._next < _NEAR):
            return False
        self._new.add((pdu.frame, pdu.sn))
        self._next = max(self._next, x + 1)
        return True
