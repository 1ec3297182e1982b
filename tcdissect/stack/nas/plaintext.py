"""Judges a NAS body by its form, where neither a key nor a SECURITY MODE COMMAND says whether it is ciphered."""

from tcdissect.stack.nas.header import CIPHERED_NEW_CONTEXT, Protected
from tcdissect.stack.nas.messages import is_tc
from tcdissect.stack.nas.system import NasSystem

_PROOF = 2
"""Plausible bodies in a row that show a view to be in plaintext, and implausible ones that show it to be ciphered."""
_SMS = 9


class Plaintext:
    """What each view of one UE has shown so far."""

    def __init__(self, system: NasSystem) -> None:
        self._system = system
        self._runs: dict[str, int] = {}
        """Plausible bodies in a row, or below zero, implausible ones."""

    def forget(self) -> None:
        self._runs.clear()

    def is_proven(self, view: str) -> bool:
        return self._runs.get(view, 0) >= _PROOF

    def fits(self, body: bytes, uplink: bool | None, message: Protected) -> bool:
        """Whether `body` has the form of this message's plaintext, its containers included."""
        inner = [body[start:end] for start, end in self._system.containers(message) if end > start]
        plausible = self._system.is_plausible
        return plausible(body, uplink) and all(plausible(part, True) or part[0] & 0xF == _SMS for part in inner)

    def reads_plain(self, view: str, as_sent: bool, uplink: bool | None, message: Protected) -> bool:
        """One implausible body marks a view as ciphered, unless it has been shown to be plain.

        A log takes two in a row, not counting SECURITY MODE COMPLETE: some UEs log a few messages after ciphering.
        """
        run = self._runs.get(view, 0)
        if run >= _PROOF:
            return is_tc(message.body) or self._system.is_plausible(message.body, None)
        if message.in_clear:
            return True
        if run > -_PROOF and self.fits(message.body, uplink, message):
            self._runs[view] = max(run, 0) + 1
            return True
        if as_sent or message.header != CIPHERED_NEW_CONTEXT:
            self._runs[view] = -_PROOF if as_sent else min(run, 0) - 1
        return False
