"""Follows the NAS sequence numbers that one view shows of one UE, to find what the capture lost or took twice."""

from typing import NamedTuple

_NEW_CONTEXT = (3, 4)
_SAME_INSTANT = 0.001


class _Last(NamedTuple):
    number: int
    time: float
    pdu: bytes


class Loss(NamedTuple):
    messages: int | None
    since: float


class Sequence:
    def __init__(self, vouched: bool) -> None:
        self.vouched = vouched
        """A lower layer of this view would show the loss of a last message."""
        self._last: dict[bool, _Last] = {}

    @property
    def last_downlink(self) -> float | None:
        return self._last[False].time if False in self._last else None

    def is_repeat(self, time: float, pdu: bytes) -> bool:
        return any(
            last.pdu == pdu and (any(pdu[1:5]) or time - last.time < _SAME_INSTANT) for last in self._last.values()
        )

    def follows(self, uplink: bool, pdu: bytes) -> bool:
        """Whether this protected message bears the next number."""
        return uplink in self._last and (pdu[5] - self._last[uplink].number) % 256 == 1

    def direction_of(self, pdu: bytes) -> bool | None:
        """Whether a protected message goes up, in a log that does not say."""
        signed = {uplink: any(last.pdu[1:5]) for uplink, last in self._last.items()}
        if signed == {True: False, False: True}:  # A UE may log its own messages before it computes their MAC.
            return not any(pdu[1:5])
        return self.follows(True, pdu) if self.follows(True, pdu) != self.follows(False, pdu) else None

    def advance(self, time: float, uplink: bool, pdu: bytes) -> Loss | None:
        """Takes a protected message or a SERVICE REQUEST, which shows only five bits of its number."""
        header, last = pdu[0] >> 4, self._last.get(uplink)
        number, modulus = (pdu[1] & 0x1F, 32) if header >= 12 else (pdu[5], 256)
        step = (number - last.number) % modulus if last else 1
        if header >= 12 and not last:
            return None
        self._last[uplink] = _Last((last.number + step) % 256 if last else number, time, pdu)
        if header in _NEW_CONTEXT and number == 0:
            if not uplink:
                self._last[True] = _Last(255, time, b"")
            return None
        if last is None or step <= 1:
            return None
        return Loss(step - 1 if step < modulus // 2 else None, last.time)
