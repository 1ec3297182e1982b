"""What the uplink's MAC PDUs show of the data that a UE has to send (TS 36.321 5.4.3.1 and 5.4.5)."""

from collections.abc import Callable
from functools import lru_cache

from tcdissect.events import UplinkBuffer
from tcdissect.stack.radio.ue_context import UeContext

ALL_GROUPS = 0xFF
REQUEST = bytes([ALL_GROUPS, 0, 0])
"""A sign is three octets: a bit for each logical channel group that has data, a bit for each that has none, and
whether the UE left room in its grant."""

_AGAIN = 0.005


def signs(buffer_status: Callable[[int, bytes], tuple[int, int]]) -> Callable[[tuple[int, bytes] | None, bool], bytes]:
    """Gives the sign of a MAC PDU, from the LCID and octets of its buffer status report, and whether it had room."""

    @lru_cache(1024)
    def sign(report: tuple[int, bytes] | None, spare: bool) -> bytes:
        return bytes((*(buffer_status(*report) if report else (0, 0)), spare))

    return sign


class BufferWatch:
    """Turns the signs of one connection into `UplinkBuffer` events."""

    def __init__(self, ue_context: UeContext) -> None:
        self._ue_context = ue_context
        self._vantage = ue_context.vantage()
        self._groups = 0
        self._all_reported = False
        self._waiting: bool | None = None
        self._time = 0.0

    def configure(self, groups: list[int | None]) -> None:
        """Takes the logical channel group of each DRB that can send. No report covers one that is in none."""
        self._groups = sum({1 << group for group in groups if group is not None})
        self._all_reported = bool(groups) and None not in groups
        if None in groups:  # Its set-up may be unseen, and then it is in any group but that of the SRBs.
            self._groups |= ALL_GROUPS - 1

    def take(self, frame: int, time: float, sign: bytes, cut: int = 0) -> None:
        full, empty, spare = sign
        if full & self._groups:
            waiting = True
        elif time < self._vantage.reordering_until:
            return
        elif self._groups and (spare or (self._all_reported and not self._groups & ~empty)):
            waiting = False
        else:
            return
        ue_context = self._ue_context
        if (waiting is not self._waiting or time - self._time >= _AGAIN) and ue_context.serves_user_plane:
            if ue_context.hand_up.busy:
                ue_context.hand_up.advance(time)
            self._waiting, self._time = waiting, time
            ue_context.context.emit(UplinkBuffer(time, frame, ue_context.link.ue.key, waiting))
