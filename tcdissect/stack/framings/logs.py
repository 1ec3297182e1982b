"""Logs of whole RRC and NAS messages, which may hold a frame twice and may not tell its direction."""

from collections import deque
from collections.abc import Hashable
from functools import cached_property, partial
from typing import TYPE_CHECKING, NamedTuple

from tcdissect.events import System
from tcdissect.stack.context import Context
from tcdissect.stack.nas import header as h
from tcdissect.stack.nas.copies import same_size
from tcdissect.stack.nas.messages import is_tc
from tcdissect.stack.nas.sequence import SAME_INSTANT
from tcdissect.stack.nas.signalling import NasConnection
from tcdissect.stack.nas.systems import nas_system
from tcdissect.stack.radio.lte.uu import Uu

if TYPE_CHECKING:
    from tcdissect.stack.framings.nr import NrFramings

_PROTECTED_WITHIN = 0.1
"""Seconds from a message's plain copy to its ciphered one."""
_NO_DATA = 8
"""Octets up to which a message cannot be looped data, the one thing that rightly comes twice at once."""
_MOST_MARKS, _MOST_SIMS = 64, 64


class Origin(NamedTuple):
    """What a frame says of where its message comes from."""

    ue: int | None = None
    """The id that a test system gives the UE."""
    sim: Hashable = None
    """In a modem's log, whatever tells its SIMs apart."""
    uplink: bool | None = None
    """The direction, where it can be trusted."""
    mark: Hashable = None
    """Whatever may stand for the direction."""


UNTOLD = Origin()


class Logs:
    def __init__(self, context: Context, uu: Uu) -> None:
        self._context, self._uu = context, uu
        self._links: dict[tuple[bool, int], NasConnection] = {}
        self._sims: dict[Hashable, int] = {}
        self._directions: dict[Hashable, set[bool]] = {}
        self._previous: tuple[object, float] = (None, 0.0)
        self._doubled = False
        self._bare_system: System | None = None
        self._plain: deque[tuple[int, float, bytes]] = deque(maxlen=3)
        """The last messages of a plain log that are protected before they are sent."""

    @cached_property
    def nr(self) -> "NrFramings":
        """It is imported with the first frame of NR."""
        from tcdissect.stack.framings.nr import NrFramings

        return NrFramings(self._context, self._uu)

    def key(self, origin: Origin) -> int:
        """The key of the UE's RRC connection. A further SIM counts down from the highest UE id."""
        key = self._uu.connections.logged_key(origin.ue)
        if origin.ue is None:
            if origin.sim is not None:
                if len(self._sims) < _MOST_SIMS:
                    self._sims.setdefault(origin.sim, len(self._sims))
                key |= -self._sims.get(origin.sim, _MOST_SIMS) % 0x10000 << 16
            self._context.ues.sims.setdefault(key, None)
        return key

    def _is_copy(self, what: Hashable, time: float, message: bytes) -> bool:
        previous, since = self._previous
        self._previous = (what, message), time
        if previous != (what, message) or abs(time - since) > SAME_INSTANT:
            return False
        self._doubled |= len(message) <= _NO_DATA
        if self._doubled:
            self._previous = None, time
            self._context.ignore("frame captured twice")
        return self._doubled

    def rrc(
        self, name: str, nb_iot: bool, frame: int, time: float, message: bytes, cut: int, origin: Origin = UNTOLD
    ) -> None:
        if not self._is_copy((name, origin), time, message):
            self._uu.rrc(self.key(origin), name, nb_iot, frame, time, message, cut)

    def nr_rrc(self, name: str, frame: int, time: float, message: bytes, cut: int, origin: Origin) -> None:
        if not self._is_copy(("nr", name, origin), time, message):
            self.nr.rrc(self.key(origin), name, frame, time, message, cut)

    def bare_nas(self, usual: System, frame: int, time: float, pdu: bytes, cut: int) -> None:
        """NAS under a user link type, whose number does not tell the system: srsRAN writes both under one."""
        self._bare_system = h.system_of(pdu) or self._bare_system or usual
        self.nas_pdu(self._bare_system, False, frame, time, pdu, cut)

    def nas_pdu(
        self, system: System, plain: bool, frame: int, time: float, pdu: bytes, cut: int, origin: Origin = UNTOLD
    ) -> None:
        """`plain` names the log: a modem writes each message to one with its security header, and to one without."""
        key, system = self.key(origin), h.system_of(pdu) or system
        if self._is_copy((plain, origin), time, pdu) or (plain and self._is_ciphered_copy(key, time, system, pdu)):
            return
        if (plain, key) not in self._links:
            view = "plain-nas-log" if plain else "nas-log"
            self._links[plain, key] = NasConnection(self._context, view, as_sent=False, vouched=False, log_key=key)
        uplink = self._uplink(origin.mark, system, pdu) if origin.uplink is None else origin.uplink
        self._uu.lookahead.call(partial(self._deliver, self._links[plain, key], system, uplink), frame, time, pdu, cut)

    def _deliver(
        self, link: NasConnection, system: System, uplink: bool | None, frame: int, time: float, pdu: bytes, cut: int
    ) -> None:
        self._uu.connections.catch_up()
        link.expect(system)
        link.nas(frame, time, uplink, pdu, cut)

    def _is_ciphered_copy(self, key: int, time: float, system: System, pdu: bytes) -> bool:
        """Now and then a modem puts an uplink message in its plain log once more, as it was sent."""
        message, nas = h.protected(pdu), nas_system(system)
        if message is None:
            if nas.goes_up(pdu) is not False:
                self._plain.append((key, time, pdu))
            return False
        if message.header != h.CIPHERED or not any(message.mac):
            return False
        for entry in self._plain:
            own, since, earlier = entry
            if own == key and abs(time - since) < _PROTECTED_WITHIN and same_size(earlier, message.body):
                if earlier.startswith(message.body) or not nas.is_plausible(message.body, None):
                    self._plain.remove(entry)
                    self._context.ignore("NAS message also logged as it was sent")
                    return True
        return False

    def _uplink(self, mark: Hashable, system: System, pdu: bytes) -> bool | None:
        """A mark is dependable once messages whose type tells their direction have borne it out, both ways."""
        if mark is None:
            return None
        message, nas = h.protected(pdu), nas_system(system)
        body = message.body if message else pdu
        readable = not message or message.in_clear or is_tc(body) or not any(message.mac)
        told = nas.goes_up(body) if readable and nas.is_plausible(body, None) and not is_tc(pdu) else None
        if told is None and is_tc(pdu) and mark not in self._directions:
            told = nas.goes_up(pdu)
        if told is not None and len(self._directions) < _MOST_MARKS:
            self._directions.setdefault(mark, set()).add(told)
        seen = list(self._directions.values())
        if mark in self._directions and {False} in seen and {True} in seen and {False, True} not in seen:
            return True in self._directions[mark]
        return None
