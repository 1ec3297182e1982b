"""Works out the RLC and PDCP formats of a DRB whose set-up is not in the capture, from how its PDUs fit together."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from itertools import pairwise

from tcdissect.stack.context import Context
from tcdissect.stack.radio.arrival import Arrival, Loss, Sink
from tcdissect.stack.radio.lookahead import Wait
from tcdissect.stack.radio.lte.pdcp import header_octets
from tcdissect.stack.radio.lte.rlc_log import both_ways
from tcdissect.stack.radio.lte.rlc_pdu import AM, UM5, UM10, Format
from tcdissect.stack.radio.lte.setup import Setup
from tcdissect.stack.radio.plaintext import is_ip
from tcdissect.stack.radio.vantage import Vantage

_FORMATS = (AM, UM10, UM5, Format(True, 10, 15), Format(True, 16, 15), Format(True, 16))
"""The defaults of TS 36.508 4.8.2.1 come first, and win a tie."""
_ENOUGH_PDUS, _SECONDS = 48, 3.0
_LEAST_SCORE, _FIRST_FEW = 2, 8
_ROHC_STARTS = tuple(bytes([0xFD, profile]) for profile in (1, 2, 3, 4, 6))
"""An initialization packet and its profile (RFC 5795 5.2.2.1)."""

_Seen = tuple[bool, bytes, int]
"""Uplink, an RLC PDU, and the octets cut from it."""


class _Collector(Sink):
    def __init__(self) -> None:
        self.pdus: list[tuple[bytes, int]] = []
        self.jumps = 0

    def take(self, pdu: Arrival) -> None:
        self.pdus.append((pdu.data, pdu.cut))

    def lose(self, frame: int, time: float, loss: Loss) -> None:
        self.jumps += loss.pdus is None


class Guess:
    """Looks ahead at one channel. `then` gets the set-up that the PDUs bear out, or None."""

    def __init__(
        self,
        setup: Setup,
        channel: int,
        first: _Seen,
        time: float,
        logged: Format | None,
        then: Callable[[Setup | None], Wait | None],
    ) -> None:
        self._setup, self._channel, self._then = setup, channel, then
        self._formats = (logged,) if logged else _FORMATS
        self._seen = [first]
        self.until = time + _SECONDS

    def look(self, channel: int, uplink: bool, frame: int, time: float, pdu: bytes, cut: int) -> bool:
        if channel == self._channel:
            self._seen.append((uplink, pdu, cut))
        return len(self._seen) >= _ENOUGH_PDUS

    def finish(self) -> Wait | None:
        score, setup = max(self._candidates(), key=lambda candidate: candidate[0], default=(0, None))
        return self._then(setup if score >= _LEAST_SCORE else None)

    def _candidates(self) -> Iterator[tuple[int, Setup]]:
        for form in self._formats:
            if form == UM10 and any(pdu[:1] >= b"\x20" for _, pdu, _ in self._seen):
                continue  # Its reserved bits are set.
            collectors, credit = self._reassemble(form)
            sdus = [pdu for collector in collectors for pdu, _ in collector.pdus if pdu[:1] >= b"\x80"]
            for bits in dict.fromkeys((self._setup.pdcp_bits, 12, 7, 18)):
                score = credit + sum(_score(collector.pdus, bits) for collector in collectors)
                if sdus and 2 * score >= len(sdus):
                    rohc = any(pdu[header_octets(bits) :].startswith(_ROHC_STARTS) for pdu in sdus[:4])
                    not_read = "ROHC header compression" if rohc else None
                    yield score, replace(self._setup, downlink=form, uplink=form, pdcp_bits=bits, not_read=not_read)

    def _reassemble(self, form: Format) -> tuple[list[_Collector], int]:
        """The PDCP PDUs of both directions, and how well RLC bore the format out."""
        collectors = [_Collector(), _Collector()]
        sinks = {False: collectors[0], True: collectors[1]}
        logs = both_ways(Vantage(Context(lambda event: None)), 0, dict.fromkeys(sinks, form), sinks, fresh=False)
        for uplink, pdu, cut in self._seen:
            if wait := logs[uplink].take(0, 1.0, pdu, cut):
                wait.finish()
        confirmed = sum(bool(log.last_time) and log.confirmed for log in logs.values())
        return collectors, confirmed - 2 * sum(collector.jumps for collector in collectors)


def _score(pdus: list[tuple[bytes, int]], bits: int) -> int:
    """How many signs there are that these PDCP PDUs have sequence numbers of that length."""
    header, mask = header_octets(bits), (1 << bits) - 1
    data = [(pdu, cut) for pdu, cut in pdus if len(pdu) >= header and pdu[0] & 0x80]
    numbers = [int.from_bytes(pdu[:header]) & mask for pdu, _ in data]
    steps = sum(later - earlier & mask == 1 for earlier, later in pairwise(numbers))
    steps += bool(numbers) and numbers[0] < _FIRST_FEW
    return steps + 2 * sum(is_ip(pdu[header:], len(pdu) + cut - header) for pdu, cut in data)
