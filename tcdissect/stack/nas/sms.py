"""The TP-User-Data of a short message, through CP and RP (TS 24.011) and TP (TS 23.040), with pycrate."""

from typing import NamedTuple

_CP_DATA, _CP_ACK = 0x01, 0x04


class Sms:
    """The SMS transactions of one UE."""

    def __init__(self) -> None:
        self._unacknowledged: dict[bool, _Sent] = {}

    def user_data(self, uplink: bool, message: bytes) -> bytes | None:
        """What an SMS-DELIVER or SMS-SUBMIT carries. None for anything else, and for a CP-DATA sent again.

        Raises ValueError where the message cannot be read.
        """
        if len(message) < 4 or message[1] != _CP_DATA:
            if message[1:2] == bytes([_CP_ACK]):
                self._unacknowledged.pop(not uplink, None)
            return None
        if message[3] & 7 != (0 if uplink else 1):  # Not RP-DATA.
            return None
        from pycrate_mobile.TS24011_PPSMS import CP_DATA

        try:
            parsed = CP_DATA()
            parsed.from_bytes(message)
            tpdu = parsed["CPUserData"][1]["RPUserData"][1]
            name, octets = tpdu._name, message[-parsed["CPUserData"][1]["RPUserData"][0].get_val() :]
            if name not in ("SMS_SUBMIT", "SMS_DELIVER"):
                if name.startswith("SMS_"):
                    return None
                raise ValueError(name)
            before = sum(element.get_bl() for element in tpdu if element._name != "TP_UD") // 8
        except Exception as error:  # pycrate raises many kinds.
            raise ValueError("the short message cannot be decoded") from error
        return octets[before + 1 :]

    def is_repeat(self, time: float, uplink: bool, message: bytes) -> bool:
        """Whether timer TC1* has sent this CP-DATA again for want of a CP-ACK (TS 24.011 5.3.2.1)."""
        last = self._unacknowledged.get(uplink)
        self._unacknowledged[uplink] = _Sent(time, message)
        return last is not None and last.message == message and time - last.time >= _SHORTEST_TC1


class _Sent(NamedTuple):
    time: float
    message: bytes


_SHORTEST_TC1 = 1.0
