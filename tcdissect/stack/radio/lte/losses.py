"""Tells which SDUs of one direction of a DRB the capture lacks, from RLC's losses and the numbers that PDCP skips.

A skipped number alone is no gap. Over unbroken RLC numbers it is the sender's doing, such as an SDU that outlived its
discard timer (TS 36.323 5.4).
"""

from collections.abc import Callable

from tcdissect.stack.radio.arrival import Loss

_UNTOLD_SECONDS = 0.2
"""How long losses may follow each other while the next sequence number, which would count them, is waited for."""
_MOST_DROPPED = 1024

Tell = Callable[[int, float, int | None, str, float, bool], None]
"""The frame, time, count, why, since and proven of a `Gap`."""


class Losses:
    """An RLC loss stays `open` until the next SDU's number counts it, or until it has to be told without a count."""

    def __init__(self, tell: Tell, uplink: bool, vouched: bool, rlc_numbers: int | None) -> None:
        """`vouched`: the UE has what the log lacks. `rlc_numbers` is how many RLC has, and None in a PDCP log."""
        self._tell, self._uplink, self._vouched, self._rlc_numbers = tell, uplink, vouched, rlc_numbers
        self.open: Loss | None = None
        self._opened = 0.0
        self.told = False
        """A gap of unknown size has been given for the numbers that are skipped next."""
        self.unnumbered = 0
        """Gaps given since the last SDU for PDUs whose number was not read."""
        self.restarted = False
        """RLC has started anew since the last SDU, so its numbers do not vouch for the last PDUs before that."""
        self.reported = False
        """Since RLC started anew, a status report has told the sender which SDUs it need not send again."""
        self._dropped: set[int] = set()
        """The COUNTs of SDUs that are in the log, and that the UE had to drop."""

    def lose(self, time: float, loss: Loss) -> bool:
        """True once the loss has been open for so long that it should be told."""
        if earlier := self.open:
            pdus = None if earlier.pdus is None or loss.pdus is None else earlier.pdus + loss.pdus
            known = loss if loss.received or earlier.refused else earlier
            self.open = known._replace(since=earlier.since, pdus=pdus, refused=earlier.refused and loss.refused)
        else:
            self.open, self._opened = loss, time
        return time - self._opened > _UNTOLD_SECONDS

    def drop(self, count: int) -> None:
        if len(self._dropped) < _MOST_DROPPED:
            self._dropped.add(count)

    def skip(self, frame: int, time: float, skipped: range, since: float) -> None:
        """The next SDU has come, and these COUNTs before it have not."""
        absent = len(skipped) - self.unnumbered
        if not (self.open and self.open.received):  # Else what the UE had to drop may have been sent again.
            absent -= sum(count in skipped for count in self._dropped)
        if absent > 0 and not self.told:
            why = f"PDCP sequence numbers show lost {'uplink' if self._uplink else 'downlink'} SDUs"
            if loss := self.open:
                if not loss.refused:
                    self._tell(frame, time, absent, loss.why, loss.since, self._proves(loss))
            elif self._rlc_numbers is None:
                self._tell(frame, time, absent, why, since, self._uplink or self._vouched)
            elif self.restarted or absent >= self._rlc_numbers:  # Or RLC's own numbers have come round.
                self._tell(frame, time, absent, why, since, self._uplink and absent >= _MOST_DROPPED)
        self.told, self.unnumbered = False, 0
        if self._dropped:
            self._dropped = {count for count in self._dropped if count > skipped.stop}

    def close(self) -> None:
        """Nothing is stored behind a hole any more."""
        self.open, self.restarted = None, False

    def tell(self, frame: int, time: float) -> None:
        if (loss := self.open) and not loss.refused:
            self._tell(frame, time, None, loss.why, loss.since, self._proves(loss))
            self.open, self.told = None, True

    def _proves(self, loss: Loss) -> bool:
        """False for downlink that the UE may never have got, and then does not owe."""
        return self._uplink or bool(loss.received)
