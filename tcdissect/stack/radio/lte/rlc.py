"""The receiving side of RLC UM and AM, as a UE must run it (TS 36.322 5.1.2.2 and 5.1.3.2).

Nothing here knows of a capture. Sequence numbers count on past their wrap, so state variables compare as plain numbers:
`number` gives the `x` that a PDU's SN field stands for. A PDU that is handed up gets that time as its `ready`.
"""

import math
from dataclasses import dataclass

from tcdissect.stack.radio.arrival import Arrival
from tcdissect.stack.radio.lte import rlc_pdu
from tcdissect.stack.radio.lte.rlc_pdu import CONTINUES, UNFINISHED, Pdu, Piece

_MOST_SEGMENTS = 256


@dataclass(slots=True)
class UmState:
    """The state variables of 7.1."""

    vr_ur: int
    """VR(UR): the earliest PDU that is still waited for."""
    vr_uh: int
    """VR(UH): the one after the highest received. The reordering window ends here."""
    vr_ux: int = 0
    """VR(UX): the one after the PDU that started t-Reordering."""
    expiry: float = math.inf
    """When t-Reordering runs out, while it runs."""


class UmReceiver:
    """A receiving UM entity (5.1.2.2), from a moment when all before `first` has been handed up."""

    def __init__(self, sn_bits: int, t_reordering: float, first: int) -> None:
        self._modulus, self._window, self._t_reordering = 1 << sn_bits, 1 << sn_bits - 1, t_reordering
        self.state = UmState(first, first)
        self._buffer: dict[int, Pdu] = {}

    def number(self, sn: int) -> int:
        """An SN outside the reordering window is a new one."""
        lowest = self.state.vr_uh - self._window
        return lowest + (sn - lowest) % self._modulus

    def receive(self, x: int, pdu: Pdu) -> bool:
        """5.1.2.2.2 and 5.1.2.2.3. False where the PDU is discarded."""
        state = self.state
        while state.expiry < pdu.time:
            self._expire()
        if x < state.vr_ur or x in self._buffer:
            return False
        self._buffer[x] = pdu
        state.vr_uh = max(state.vr_uh, x + 1)
        self._hand_up(state.vr_uh - self._window, pdu.time)
        return True

    def give_up(self, x: int) -> None:
        """Lets t-Reordering run until this PDU is waited for no more."""
        while self.state.vr_ur <= x and self.state.expiry < math.inf:
            self._expire()

    def _expire(self) -> None:
        """5.1.2.2.4."""
        self._hand_up(self.state.vr_ux, self.state.expiry)

    def _hand_up(self, at_least: int, time: float) -> None:
        """Moves VR(UR) to the first PDU from `at_least` on that has not come, and stops or starts t-Reordering."""
        state = self.state
        while state.vr_ur < at_least or state.vr_ur in self._buffer:
            if pdu := self._buffer.pop(state.vr_ur, None):
                pdu.ready = min(pdu.ready, time)
            state.vr_ur += 1
        if state.vr_ux <= state.vr_ur:
            state.expiry = math.inf
        if state.expiry == math.inf and state.vr_uh > state.vr_ur:
            state.vr_ux, state.expiry = state.vr_uh, time + self._t_reordering


@dataclass(slots=True)
class AmState:
    """The state variables of 7.1, less VR(X) and VR(MS), which only decide when the UE reports."""

    vr_r: int
    """VR(R): the one after the last PDU that is whole and in sequence. The receiving window starts here."""
    window: int

    @property
    def vr_mr(self) -> int:
        """VR(MR): the first beyond the receiving window."""
        return self.vr_r + self.window


class AmReceiver:
    """The receiving side of an AM entity (5.1.3.2), from a moment when all before `first` has been handed up."""

    def __init__(self, sn_bits: int, first: int) -> None:
        self._modulus = 1 << sn_bits
        self.state = AmState(first, 1 << sn_bits - 1)
        self._buffer: dict[int, Pdu] = {}
        self._segments: dict[int, list[Pdu]] = {}

    def number(self, sn: int) -> int:
        """An SN outside the receiving window is an old one."""
        lowest = self.state.vr_mr - self._modulus
        return lowest + (sn - lowest) % self._modulus

    def receive(self, x: int, pdu: Pdu) -> Pdu | None:
        """5.1.3.2.2 and 5.1.3.2.3. Gives the PDU once all its octets have come."""
        if not self.state.vr_r <= x < self.state.vr_mr or x in self._buffer:
            return None
        if pdu.offset is not None:
            if len(segments := self._segments.get(x, [])) >= _MOST_SEGMENTS:
                return None
            self._segments[x] = rlc_pdu.runs([*segments, pdu])
            if (pdu := self._segments[x][0]).offset is not None:
                return None
        self._segments.pop(x, None)
        self._buffer[x] = pdu
        self._hand_up(pdu.time)
        return pdu

    def pass_over(self, time: float) -> list[Pdu]:
        """Goes on as if the PDU at VR(R) had come, and gives the segments of it that have."""
        segments = self._segments.pop(self.state.vr_r, [])
        self.state.vr_r += 1
        self._hand_up(time)
        return segments

    def _hand_up(self, time: float) -> None:
        while pdu := self._buffer.pop(self.state.vr_r, None):
            pdu.ready = time = max(time, pdu.time)
            self.state.vr_r += 1


class Reassembler:
    """Makes SDUs of PDUs that come in sequence. An SDU whose start it does not hold is discarded (4.2.1.2.3)."""

    def __init__(self, start: Piece | None = None) -> None:
        self.start = start
        """That of an SDU which the last PDU left unfinished."""

    @property
    def head(self) -> Arrival | None:
        """The same, always as a record."""
        return Arrival(0, 0.0, self.start) if isinstance(self.start, bytes) else self.start

    def take(self, frame: int, time: float, framing: int, pieces: list[Piece]) -> list[Piece]:
        """Turns the pieces of a PDU into the SDUs that end in it."""
        if framing >= CONTINUES:
            start, piece = self.start, pieces[0]
            if type(start) is bytes and type(piece) is bytes:
                pieces[0] = start + piece
            elif head := self.head:
                pieces[0] = _continued(head, Arrival(frame, time, piece) if isinstance(piece, bytes) else piece)
            else:
                del pieces[0]
        self.start = pieces.pop() if framing & UNFINISHED and pieces else None
        return pieces


def _continued(head: Arrival, piece: Arrival) -> Arrival:
    if head.cut:
        piece.data, piece.cut = head.data, head.cut + len(piece.data) + piece.cut
    else:
        piece.data = head.data + piece.data
    if head.reception and not piece.dropped:
        piece.reception = head.reception
    return piece
