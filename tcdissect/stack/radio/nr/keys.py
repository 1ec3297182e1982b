"""The key hierarchies of NR's access stratum (TS 33.501 6.2, 6.9.2, 6.10.3; TS 33.401 annex E)."""

from collections.abc import Iterable, Iterator
from functools import partial
from itertools import chain

from tcdissect.security import kdf
from tcdissect.stack.keyring import Keyring
from tcdissect.stack.nas.signalling import NasConnection
from tcdissect.stack.radio.keys import NO_CELL_FITS, AsKeys, Cells, Hierarchy, Move
from tcdissect.stack.radio.nr.pdcp import SRB_SN_BITS

_CELL_IDENTITIES, _TEST_CELLS = range(1008), (0, 1, 2, 3, 4, 500)
_NO_KGNB_FITS = "no KgNB fits. Capture from the start of the RRC connection on, or capture N2 and N3"
_NO_SECONDARY_KEY = "nothing proves the secondary node's key. Loop IP packets, or run the bearer with null ciphering"


def _synchronization_raster() -> Iterator[int]:
    """The NR-ARFCN of each place for an SSB (TS 38.104 5.4.3.1), the likelier ones first."""
    yield from range(600_000, 734_000, 96)
    yield from (240 * n + 10 * m for m in (3, 1, 5) for n in range(500, 2250))
    yield from range(2_016_667, 2_280_000, 288)
    yield from range(734_016, 876_000, 96)


class NrCells(Cells):
    """KNG-RAN* depends on the physical identity of a cell, and the frequency of its SSB."""

    def note(self, identities: Iterable[object] = (), earfcns: Iterable[object] = ()) -> None:
        super().note(identities)
        for arfcn in earfcns:
            if isinstance(arfcn, int):
                self.earfcns.pop(arfcn, None)
                self.earfcns[arfcn] = None

    def others(self, move: Move) -> Iterator[tuple[int, int]]:
        if move.cell is None:
            yield from ((cell, arfcn) for arfcn in self._earfcns(move)[:4] for cell in _CELL_IDENTITIES)
        if move.earfcn is None:
            cells = dict.fromkeys(chain(self._identities(move)[:2], _TEST_CELLS if move.cell is None else ()))
            yield from ((cell, arfcn) for cell in cells for arfcn in _synchronization_raster())


def _kamf(link: NasConnection, keyring: Keyring) -> bytes | None:
    security = link.ue.security_in("5gs")
    return security.root_key or security.system.given_key(keyring.given)


FIVE_GS = Hierarchy(
    "KgNB",
    "N",
    SRB_SN_BITS,
    lambda link, keyring: (key for _, key in link.ue.security_in("5gs").kenb_candidates(keyring)),
    _kamf,
    partial(kdf.next_hop, five_g=True),
    kdf.kgnb_star,
    partial(kdf.algorithm_key, five_g=True),
    lambda link, keyring: _NO_KGNB_FITS if link.ue.security.root_key else link.ue.security.why_no_key(keyring),
    NO_CELL_FITS.replace("S1", "N2 and N3"),
)


def secondary(master: AsKeys, counter: int | None) -> Hierarchy:
    """S-KgNB in EN-DC, or KSN in NR-DC. Where the counter was not seen, its first values are tried."""
    five_g = master.hierarchy is FIVE_GS

    def candidates(link: NasConnection, keyring: Keyring) -> list[bytes]:
        key, counters = master.root_key, range(16) if counter is None else [counter]
        return [kdf.s_kgnb(key, counter, five_g) for counter in counters] if key else []

    return FIVE_GS._replace(
        root="KSN" if five_g else "S-KgNB",
        candidates=candidates,
        why_no_key=lambda link, keyring: _NO_SECONDARY_KEY if master.root_key else master.why_not(),
    )
