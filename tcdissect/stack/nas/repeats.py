"""A modem logs a session management message within the message that carries it, and again alone."""

from typing import NamedTuple

_APART = 1.0
_PADDING = bytes(6)
"""What Qualcomm modems, which log in this way, put after an uplink message."""


class _Seen(NamedTuple):
    time: float
    message: bytes
    alone: bool


class Repeats:
    """Pairs the two, in either order. Equal user data may be a repetition of the loop, so that takes evidence."""

    def __init__(self) -> None:
        self._last: _Seen | None = None
        self._logs_twice: bool | None = None

    def is_again(self, time: float, message: bytes, alone: bool, is_data: bool = False) -> bool:
        last, self._last = self._last, _Seen(time, message, alone)
        if last and last.alone != alone and abs(time - last.time) < _APART:
            single, carried = (message, last.message) if alone else (last.message, message)
            padded = single == carried + _PADDING
            twice = padded if self._logs_twice is None else self._logs_twice
            if (padded or single == carried) and (twice or not is_data):
                self._last, self._logs_twice = None, True
                return True
        if not alone and not is_data and self._logs_twice is None:
            self._logs_twice = False
        return False
