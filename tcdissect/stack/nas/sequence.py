"""Follows the NAS sequence numbers that one view shows of one UE, to find what the capture lost or took twice."""

from typing import NamedTuple

from tcdissect.stack.nas.header import CIPHERED, CIPHERED_NEW_CONTEXT, NEW_CONTEXT, SERVICE_REQUEST, Protected

SAME_INSTANT = 0.001
"""Seconds within which a log may hold one record twice."""


class _Last(NamedTuple):
    number: int
    time: float
    message: Protected | None


class Loss(NamedTuple):
    messages: int | None
    since: float
    at_start: bool = False


class Sequence:
    def __init__(self, vouched: bool) -> None:
        self.vouched = vouched
        """A lower layer of this view would show the loss of a last message."""
        self._last: dict[bool, _Last] = {}
        self.challenged: float | None = None
        """The time of an unprotected authentication. A SECURITY MODE COMMAND must follow before anything ciphered."""

    @property
    def last_downlink(self) -> float | None:
        return self._last[False].time if False in self._last else None

    def is_repeat(self, time: float, message: Protected) -> bool:
        for last in self._last.values():
            if last.message == message and (any(message.mac) or time - last.time < SAME_INSTANT):
                return True
        return False

    def follows(self, uplink: bool, message: Protected) -> bool:
        """Whether this message bears the next number."""
        return uplink in self._last and (message.number - self._last[uplink].number) % message.modulus == 1

    def direction_of(self, message: Protected, readable: bool) -> bool | None:
        """Whether a message goes up, in a log that does not say."""
        if message.header == CIPHERED_NEW_CONTEXT:
            return True
        signed = {uplink: bool(last.message and any(last.message.mac)) for uplink, last in self._last.items()}
        if readable and signed == {True: False, False: True}:  # A UE may log its messages before it protects them.
            return not any(message.mac)
        up = self.follows(True, message)
        return up if up != self.follows(False, message) else None

    def spend(self, time: float, token: Protected) -> None:
        """The UE has used a number on no message. If it skips others, the next message shows them as lost."""
        if self.follows(True, token):
            self.advance(time, True, token)

    def advance(self, time: float, uplink: bool, message: Protected) -> Loss | None:
        last, number = self._last.get(uplink), message.number
        step = (number - last.number) % message.modulus if last else 1
        if message.header == SERVICE_REQUEST and not last:  # It shows only five bits of its number.
            return None
        self._last[uplink] = _Last((last.number + step) % 256 if last else number, time, message)
        if message.header in (NEW_CONTEXT, CIPHERED_NEW_CONTEXT) and number == 0:
            if not uplink:
                self._last[True] = _Last(255, time, None)
            return None
        if last is None and number and not uplink and message.header == CIPHERED and self.challenged is not None:
            return Loss(None, self.challenged, at_start=True)
        if last is None or step <= 1:
            return None
        return Loss(step - 1 if step < message.modulus // 2 else None, last.time)
