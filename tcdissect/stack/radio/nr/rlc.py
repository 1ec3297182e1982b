"""The receiving RLC entities as TS 38.322 5.2 specifies them. They know nothing of captures.

State variables count on past the end of the sequence numbers, so that they compare as plain numbers.
"""

import math

from tcdissect import limits
from tcdissect.stack.radio.nr.ranges import Ranges
from tcdissect.stack.radio.nr.rlc_pdu import Pdu

Sdu = tuple[bytes, int]
"""Its octets, and how many more the snap length took."""


class Segments:
    """The byte segments of one SDU that have been received."""

    __slots__ = ("_cut", "_later", "_size", "_start")

    def __init__(self) -> None:
        self._start = b""
        self._later: dict[int, bytes] = {}
        self._size = -1
        self._cut = 0

    @property
    def holed(self) -> bool:
        """Whether a byte segment is missing before the last byte received."""
        return bool(self._later)

    @property
    def next_offset(self) -> int:
        return len(self._start)

    def contradicts(self, pdu: Pdu) -> bool:
        """Whether this is a first segment of another SDU."""
        size = min(len(self._start), len(pdu.data))
        return not pdu.offset and not self._cut and self._start[:size] != pdu.data[:size]

    def add(self, pdu: Pdu) -> Sdu | None:
        """Gives the SDU, if that is now whole. Bytes received before stay as they were."""
        data, end = pdu.data + bytes(min(pdu.cut, limits.RLC_SDU_OCTETS)), pdu.offset + len(pdu.data) + pdu.cut
        self._cut += pdu.cut
        if pdu.last and self._size < 0:
            self._size = end
        if pdu.offset <= len(self._start):
            self._start += data[len(self._start) - pdu.offset :]
            for offset in sorted(self._later):
                if offset <= len(self._start):
                    self._start += self._later.pop(offset)[len(self._start) - offset :]
        elif len(data) > len(self._later.get(pdu.offset, b"")) and len(self._later) < limits.RLC_SEGMENTS:
            self._later[pdu.offset] = data
        return (self._start[: self._size], self._cut) if 0 <= self._size <= len(self._start) else None


def _buffered(buffer: dict[int, Segments], x: int, pdu: Pdu) -> Sdu | None:
    if pdu.whole:
        buffer.pop(x, None)
        return pdu.data, pdu.cut
    if x not in buffer:
        if len(buffer) >= limits.RLC_OPEN_SDUS:
            del buffer[next(iter(buffer))]
        buffer[x] = Segments()
    if sdu := buffer[x].add(pdu):
        del buffer[x]
    return sdu


class AmReceiver:
    """The receiving side of an AM entity (5.2.3.2). Its t-Reassembly only times the reports, which the UE sends."""

    def __init__(self, sn_bits: int, rx_next: int = 0) -> None:
        self.window_size = 1 << sn_bits - 1
        self.rx_next_highest = rx_next
        self.missing = Ranges()
        """The SDUs below RX_Next_Highest that are not yet whole."""
        self.buffer: dict[int, Segments] = {}

    @property
    def rx_next(self) -> int:
        return self.missing.first(self.rx_next_highest)

    def number(self, sn: int) -> int:
        """The number that a sequence number stands for. Outside the receiving window, it is below RX_Next."""
        low = self.rx_next - self.window_size
        return low + (sn - low) % (2 * self.window_size)

    def wants(self, x: int) -> bool:
        """False where a PDU is discarded: it is outside the window, or was received before (5.2.3.2.2)."""
        return x >= self.rx_next_highest or x in self.missing

    def reach(self, rx_next_highest: int) -> None:
        if rx_next_highest > self.rx_next_highest:
            self.missing.add(self.rx_next_highest, rx_next_highest)
            self.rx_next_highest = rx_next_highest

    def place(self, x: int, pdu: Pdu) -> Sdu | None:
        """Places a PDU in the reception buffer (5.2.3.2.3). An SDU goes up as soon as it is whole, in any order."""
        self.reach(x + 1)
        if sdu := _buffered(self.buffer, x, pdu):
            self.missing.remove(x, x + 1)
        return sdu

    def pass_over(self, start: int, end: int) -> None:
        """Goes on as if these SDUs had been received."""
        self.missing.remove(start, end)
        self.buffer = {x: segments for x, segments in self.buffer.items() if not start <= x < end}


class UmReceiver:
    """A receiving UM entity (5.2.2.2), for the PDUs that hold segments. A whole SDU goes straight up."""

    def __init__(self, sn_bits: int, t_reassembly: float, rx_next: int = 0) -> None:
        self._window_size, self.t_reassembly = 1 << sn_bits - 1, t_reassembly
        self.rx_next_highest = self.rx_next_reassembly = rx_next
        self.rx_timer_trigger = rx_next
        self._expiry = math.inf
        self._reassembled: set[int] = set()
        self.buffer: dict[int, Segments] = {}

    def receive(self, time: float, pdu: Pdu) -> Sdu | None:
        assert pdu.sn is not None
        while self._expiry < time:  # 5.2.2.2.4
            self._advance(self.rx_timer_trigger)
            self._start_timer(self._expiry)
        low = self.rx_next_highest - self._window_size
        x = low + (pdu.sn - low) % (2 * self._window_size)
        if x < self.rx_next_reassembly:  # 5.2.2.2.2
            return None
        if sdu := _buffered(self.buffer, x, pdu):  # 5.2.2.2.3
            self._reassembled.add(x)
        self.rx_next_highest = max(self.rx_next_highest, x + 1)
        self._advance(self.rx_next_highest - self._window_size)
        if self._expiry == math.inf or self.rx_timer_trigger <= self.rx_next_reassembly or not self._has_hole():
            self._start_timer(time)
        return sdu

    def _advance(self, least: int) -> None:
        """Moves RX_Next_Reassembly to the first SDU from `least` on that has not been reassembled."""
        if least > self.rx_next_reassembly:
            self.rx_next_reassembly = least
            self._reassembled = {x for x in self._reassembled if x >= least}
            self.buffer = {x: segments for x, segments in self.buffer.items() if x >= least}
        while self.rx_next_reassembly in self._reassembled:
            self._reassembled.remove(self.rx_next_reassembly)
            self.buffer.pop(self.rx_next_reassembly, None)
            self.rx_next_reassembly += 1

    def _has_hole(self) -> bool:
        ahead, first = self.rx_next_highest - self.rx_next_reassembly, self.buffer.get(self.rx_next_reassembly)
        return ahead > 1 or (ahead == 1 and first is not None and first.holed)

    def _start_timer(self, time: float) -> None:
        """Stops t-Reassembly, and starts it anew if there is cause."""
        self._expiry = time + self.t_reassembly if self._has_hole() else math.inf
        self.rx_timer_trigger = self.rx_next_highest
