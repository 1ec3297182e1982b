"""Logs of whole RRC and NAS messages, which may hold a frame twice and may not tell its direction."""

from collections.abc import Hashable
from functools import partial

from tcdissect.stack.context import Context
from tcdissect.stack.nas import messages as m
from tcdissect.stack.nas.security import HEADER
from tcdissect.stack.nas.signalling import NasConnection
from tcdissect.stack.radio.lte.uu import Uu

_SAME_INSTANT = 0.001
_NO_DATA = 8
"""Octets up to which a message cannot be looped data, the one thing that rightly comes twice at once."""
_MOST_MARKS = 64
_FIFTH_GENERATION = {
    "ngap": "NGAP",
    "nas-5gs": "5GS NAS",
    "nr-rrc": "NR RRC",
    "mac-nr": "NR MAC",
    "rlc-nr": "NR RLC",
    "pdcp-nr": "NR PDCP",
}
NR_SIGNATURES = (b"mac-nr", b"rlc-nr", b"pdcp-nr")


def other_generation(context: Context, frame: int, time: float, name: str) -> bool:
    """Counts a frame of 5G, if that is what this name of Wireshark's starts with."""
    for start, layer in _FIFTH_GENERATION.items():
        if name.startswith(start):
            context.unsupported(frame, time, layer, f"5G ({layer})")
            return True
    return False


class Logs:
    def __init__(self, context: Context, uu: Uu) -> None:
        self._context, self._uu = context, uu
        self._links: dict[tuple[bool, int | None], NasConnection] = {}
        self._directions: dict[Hashable, set[bool]] = {}
        self._previous: tuple[object, float] = (None, 0.0)
        self._doubled = False

    def _is_copy(self, what: Hashable, time: float, message: bytes) -> bool:
        previous, since = self._previous
        self._previous = (what, message), time
        if previous != (what, message) or abs(time - since) > _SAME_INSTANT:
            return False
        self._doubled |= len(message) <= _NO_DATA
        if self._doubled:
            self._previous = None, time
            self._context.ignore("frame captured twice")
        return self._doubled

    def rrc(
        self, name: str, nb_iot: bool, frame: int, time: float, message: bytes, cut: int, ue: int | None = None
    ) -> None:
        if not self._is_copy((name, ue), time, message):
            self._uu.rrc(self._uu.connections.logged_key(ue), name, nb_iot, frame, time, message, cut)

    def nas(
        self, plain: bool, mark: Hashable, frame: int, time: float, pdu: bytes, cut: int, ue: int | None = None
    ) -> None:
        """`plain` names the log: a modem writes each message to one with its security header, and to one without.

        `mark` is whatever in the frame may stand for its direction.
        """
        if self._is_copy((plain, mark, ue), time, pdu):
            return
        if (plain, ue) not in self._links:
            self._links[plain, ue] = NasConnection(
                self._context, "plain-nas-log" if plain else "nas-log", as_sent=False, vouched=False
            )
        self._uu.lookahead.call(
            partial(self._deliver, self._links[plain, ue], self._uplink(mark, pdu)), frame, time, pdu, cut
        )

    def _deliver(self, link: NasConnection, uplink: bool | None, frame: int, time: float, pdu: bytes, cut: int) -> None:
        self._uu.connections.catch_up()
        link.nas(frame, time, uplink, pdu, cut)

    def _uplink(self, mark: Hashable, pdu: bytes) -> bool | None:
        """A mark is dependable once messages whose type tells their direction have borne it out, both ways."""
        header = m.security_header(pdu)
        body = pdu[HEADER:] if header else pdu
        readable = header in (0, 1, 3) or (header in (2, 4) and (m.is_tc(body) or not any(pdu[1:5])))
        told = m.goes_up(body) if readable and m.is_plausible(body, None) and not m.is_tc(pdu) else None
        if told is None and m.is_tc(pdu) and mark not in self._directions:
            told = m.goes_up(pdu)
        if mark is not None and told is not None and len(self._directions) < _MOST_MARKS:
            self._directions.setdefault(mark, set()).add(told)
        seen = list(self._directions.values())
        if mark in self._directions and {False} in seen and {True} in seen and {False, True} not in seen:
            return True in self._directions[mark]
        return None
