"""What a cell broadcasts about itself: its networks, and whether it bars data (TS 36.331 5.3.3.11 to 5.3.3.14)."""

from functools import partial

from tcdissect.events import NO_UE, Barring
from tcdissect.stack.context import Context
from tcdissect.stack.radio.lookahead import LookAhead
from tcdissect.stack.radio.lte import rrc
from tcdissect.stack.radio.lte.rrc import Fields

_VERSIONS = 256
"""Different messages that are decoded. Some blocks hold the time, and so never repeat."""
_SIB2_BARS = ("ac-BarringForMO-Data", "acdc-BarringConfig")
_SIB14_BARS = ("eab-BarringBitmap", "ab-BarringBitmap")


class SystemInformation:
    """Reads each version of a message once, and gives `Barring` whenever SIB2 and SIB14 together change their word."""

    def __init__(self, context: Context, lookahead: LookAhead) -> None:
        self._context, self._lookahead = context, lookahead
        self._read: dict[bytes, dict[str, bool]] = {}
        self._bars: dict[str, bool] = {}
        """By block: whether its latest version bars."""
        self._barred = False

    @property
    def seen(self) -> bool:
        """Whether the log holds the block that would tell of barring."""
        return "sib2" in self._bars

    def take(self, frame: int, time: float, message: bytes, nb_iot: bool) -> None:
        if message not in self._read:
            if len(self._read) >= _VERSIONS and not _starts_with_sib2_or_sib14(message, nb_iot):
                return
            if len(self._read) >= 2 * _VERSIONS:
                return
            decoded = rrc.decode(rrc.BCCH, message, nb_iot)
            self._read[message] = _barring(decoded.fields) if decoded else {}
            self._context.keyring.plmns |= dict.fromkeys(decoded.plmns if decoded else ())
        self._bars |= self._read[message]
        if self._barred != (barred := any(self._bars.values())):
            self._barred = barred
            self._lookahead.call(partial(self._tell, barred), frame, time, b"", 0)

    def _tell(self, barred: bool, frame: int, time: float, _pdu: bytes, _cut: int) -> None:
        self._context.emit(Barring(time, frame, NO_UE, barred))


def _starts_with_sib2_or_sib14(message: bytes, nb_iot: bool) -> bool:
    """By the choice that follows the count of blocks in a SystemInformation."""
    if message[:1] >= b"\x40" or nb_iot:
        return nb_iot
    choice = int.from_bytes(message[1:3].ljust(2, b"\0")) & 0x7FFF
    return choice >> 10 == 0 or choice >> 7 == 0x82


def _barring(fields: Fields) -> dict[str, bool]:
    bars = {}
    if "sib2" in fields:
        bars["sib2"] = any(name in fields for name in _SIB2_BARS)
    if "sib14" in fields:
        bars["sib14"] = any(bits for name in _SIB14_BARS for bits, _ in fields.all(name))
    elif "schedulingInfoList" in fields and not any("Type14" in name for name in fields.items("sib-MappingInfo")):
        bars["sib14"] = False
    return bars
