"""Works out the formats of an NR DRB whose set-up is not in the capture, from how its PDUs fit together."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from itertools import pairwise

from tcdissect.events import Sdap
from tcdissect.stack.radio.keys import MAC_OCTETS
from tcdissect.stack.radio.lookahead import Wait
from tcdissect.stack.radio.lte.pdcp import header_octets
from tcdissect.stack.radio.nr import rlc_pdu
from tcdissect.stack.radio.nr.rlc_pdu import AM12, AM18, UM6, UM12, Format, Pdu
from tcdissect.stack.radio.nr.setup import ROHC, PdcpSetup, RlcSetup
from tcdissect.stack.radio.plaintext import lacking

_FORMATS = (AM18, AM12, UM12, UM6)
"""The defaults of TS 38.508-1 come first, and win a tie."""
_ENOUGH_PDUS, _SECONDS, _LEAST_SCORE = 48, 3.0, 2
_ROHC_STARTS = tuple(bytes([0xFD, profile]) for profile in (1, 2, 3, 4, 6))

Guessed = tuple[PdcpSetup, RlcSetup]


class Guess:
    """Looks ahead at one channel. `then` gets the set-up that the PDUs bear out, or None."""

    def __init__(
        self,
        setup: PdcpSetup,
        channel: int,
        time: float,
        logged: Format | None,
        then: Callable[[Guessed | None], Wait | None],
        needs_uplink: bool,
    ) -> None:
        """Where RRC is seen from its start, only an uplink PDU shows that the UE has such a channel."""
        self._setup, self._channel, self._then, self._needs_uplink = setup, channel, then, needs_uplink
        self._formats = (logged,) if logged else _FORMATS
        self._seen: dict[bool, list[tuple[bytes, int]]] = {False: [], True: []}
        self.until = time + _SECONDS

    def look(self, channel: int, uplink: bool, frame: int, time: float, pdu: bytes, cut: int) -> bool:
        if channel == self._channel:
            self._seen[uplink].append((pdu, cut))
        return len(self._seen[uplink]) >= _ENOUGH_PDUS

    def finish(self) -> Wait | None:
        if self._needs_uplink and not self._seen[True]:
            return self._then(None)
        score, guessed = max(self._candidates(), key=lambda candidate: candidate[0], default=(0, None))
        return self._then(guessed if score >= _LEAST_SCORE else None)

    def _candidates(self) -> Iterator[tuple[int, Guessed]]:
        for form in self._formats:
            starts = {uplink: list(_starts(form, pdus)) for uplink, pdus in self._seen.items()}
            for bits in (18, 12):
                score = sum(_score(pdus, bits) for pdus in starts.values())
                if 2 * score >= sum(map(len, starts.values())):
                    yield score, (self._with_content(starts, bits), RlcSetup(self._setup.drb, form, form))

    def _with_content(self, starts: dict[bool, list[Pdu]], bits: int) -> PdcpSetup:
        """Where an IP packet starts and ends shows an SDAP header and a MAC-I. Other data is taken to have neither."""
        sdus = {up: [(pdu.data[header_octets(bits) :], pdu.whole) for pdu in pdus] for up, pdus in starts.items()}
        down, up = (any(lacking(sdu[1:]) is not None for sdu, _ in sdus[way] if _is_ipv4(sdu[1:])) for way in sdus)
        packets = [sdu[down:] for sdu, whole in sdus[False] if whole]
        rohc = any(sdu.startswith(_ROHC_STARTS) for way in sdus.values() for sdu, _ in way[:4])
        return replace(
            self._setup,
            sn_bits=(bits, bits),
            sdap=Sdap(True, frozenset(), down, up) if down or up else None,
            integrity=bool(packets) and all(lacking(packet) == -MAC_OCTETS for packet in packets),
            not_read=ROHC if rohc else None,
        )


def _is_ipv4(packet: bytes) -> bool:
    return b"\x45" <= packet[:1] <= b"\x4f" or lacking(packet) in (0, -MAC_OCTETS)


def _starts(form: Format, pdus: list[tuple[bytes, int]]) -> Iterator[Pdu]:
    """The PDUs that start an SDU, if all are read in this format."""
    for octets, cut in pdus:
        try:
            if not (form.am and octets[:1] < b"\x80") and not (pdu := rlc_pdu.parse(form, octets, cut)).offset:
                yield pdu
        except ValueError:
            continue


def _score(pdus: list[Pdu], bits: int) -> int:
    """How many signs there are that these PDUs hold PDCP data with sequence numbers of that length."""
    header = header_octets(bits)
    flag = 0x80 << 8 * header >> 8
    heads = [(int.from_bytes(pdu.data[:header]) - flag, pdu.data[header:]) for pdu in pdus]
    valid = [(number, sdu) for number, sdu in heads if 0 <= number < 1 << bits]
    steps = sum(later - earlier == 1 for earlier, later in pairwise([-1, *(number for number, _ in valid)]))
    return steps + 2 * sum(_is_ipv4(sdu) and lacking(sdu) is not None for _, sdu in valid) - len(heads) + len(valid)
