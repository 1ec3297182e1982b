"""What the subframe numbers of a MAC log show about where it was written."""

from tcdissect.stack.radio.ue_context import MAC_VIEW, CapturePoint

_SUBFRAMES = 10240
_FRAMES_FOR_SIDE, _CLOSE_IN_TIME, _UPLINK_LEAD = 64, 0.03, 1.5


def subframe_of(value: int) -> int:
    """From the value of the tag, which is SFN x 16 + subframe."""
    return (value >> 4 & 0x3FF) * 10 + (value & 0xF)


class Timing:
    """Each end logs what it sends before its subframe, and what it gets after. So in a UE, uplink runs ahead."""

    def __init__(self, point: CapturePoint) -> None:
        self._point = point
        self._weighed = 0
        self._last: dict[bool, tuple[float, int]] = {}
        self._votes = [0, 0]

    @property
    def weighing(self) -> bool:
        return self._weighed < _FRAMES_FOR_SIDE

    def weigh(self, time: float, uplink: bool, subframe: int) -> None:
        self._weighed += 1
        self._last[uplink] = time, subframe
        if len(self._last) == 2:
            (up_time, up), (down_time, down) = self._last[True], self._last[False]
            if abs(up_time - down_time) < _CLOSE_IN_TIME:
                lead = (up - down + _SUBFRAMES // 2) % _SUBFRAMES - _SUBFRAMES // 2 - 1000 * (up_time - down_time)
                self._votes[lead > _UPLINK_LEAD] += 1
                self._point.at_ue[MAC_VIEW] = self._votes[True] > 3 * self._votes[False] + 3
