"""The TP-User-Data of a short message, through CP and RP (TS 24.011 7.2, 7.3) and TP (TS 23.040 9.2.2).

It stands behind a few lengths. pycrate takes milliseconds for each message, so the tests alone use it, to compare.
"""

from typing import NamedTuple

from tcdissect.stack.nas.messages import sized

_CP_DATA, _CP_ACK = 0x01, 0x04
_SMS_DELIVER, _SMS_SUBMIT = 0, 1
_TIME_STAMP = 7
_VALIDITY_PERIODS = (0, 7, 1, 7)
"""Its octets, by TP-VPF."""
_SHORTEST_TC1 = 1.0


class _Sent(NamedTuple):
    time: float
    message: bytes


class Sms:
    """The SMS transactions of one UE."""

    def __init__(self) -> None:
        self._unacknowledged: dict[bool, _Sent] = {}

    def user_data(self, uplink: bool, message: bytes) -> bytes | None:
        """What an SMS-DELIVER or SMS-SUBMIT carries. None for anything else.

        Raises ValueError or IndexError where the message cannot be read.
        """
        if len(message) < 4 or message[1] != _CP_DATA:
            if message[1:2] == bytes([_CP_ACK]):
                self._unacknowledged.pop(not uplink, None)
            return None
        if message[3] & 7 != (0 if uplink else 1):  # Not RP-DATA.
            return None
        rp_data, at = sized(message, 2)[0], 2
        for _ in ("originator", "destination"):
            at = sized(rp_data, at)[1]
        return _tp_user_data(uplink, sized(rp_data, at)[0])

    def is_repeat(self, time: float, uplink: bool, message: bytes) -> bool:
        """Whether timer TC1* has sent this CP-DATA again for want of a CP-ACK (TS 24.011 5.3.2.1)."""
        last = self._unacknowledged.get(uplink)
        self._unacknowledged[uplink] = _Sent(time, message)
        return last is not None and last.message == message and time - last.time >= _SHORTEST_TC1


def _tp_user_data(uplink: bool, tpdu: bytes) -> bytes | None:
    if tpdu[0] & 3 != (_SMS_SUBMIT if uplink else _SMS_DELIVER):
        return None
    at = 2 if uplink else 1  # An SMS-SUBMIT has a message reference.
    at += 2 + (tpdu[at] + 1) // 2  # The address, whose length counts digits.
    at += 2 + (_VALIDITY_PERIODS[tpdu[0] >> 3 & 3] if uplink else _TIME_STAMP)  # After TP-PID and TP-DCS.
    if at >= len(tpdu):
        raise ValueError("the short message ends before its TP-User-Data-Length")
    return tpdu[at + 1 :]
