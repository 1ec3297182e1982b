"""Access stratum security of one connection (TS 33.401 7.2): finds its keys, and proves each before it is used."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator
from itertools import islice
from typing import NamedTuple

from tcdissect.security import algorithms, kdf
from tcdissect.security.kdf import Purpose
from tcdissect.stack.context import Context
from tcdissect.stack.keyring import Derived, Keyring
from tcdissect.stack.nas.signalling import NasConnection
from tcdissect.stack.radio.key_chain import Cells as Cells
from tcdissect.stack.radio.key_chain import KeyChain
from tcdissect.stack.radio.key_chain import Move as Move

MAC_OCTETS = 4
_SEARCHES = 4
"""PDUs for which keys are tried in vain before the search rests."""
_UNPROVEN_MOVES, _UNPROVEN_KEYS = 16, 4
_WIDE_SEARCHES = 3
"""Searches through all cells that may fail in one capture."""
_BLIND_SEARCHES, _BLIND_KEYS = 48, 12
_TRIES, _SLOW_TRIES = 110_000, 6_000
"""Cells tried in one wide search: under AES, and where SNOW 3G or ZUC takes a millisecond for each."""
_CARRIED = {Purpose.RRC_ENC: "KRRCenc", Purpose.RRC_INT: "KRRCint", Purpose.UP_ENC: "KUPenc"}

NO_CELL_FITS = (
    "the key after a handover or re-establishment depends on a cell identity and frequency that the capture does not "
    "show. Run with null ciphering, or capture S1"
)
NO_KENB_FITS = "no KeNB fits. Capture from the start of the RRC connection on, or capture S1"


class _Root(NamedTuple):
    """A candidate for KeNB, and how it was derived."""

    kenb: bytes | None
    """None stands for the keys that the capture carries."""
    initial: bytes | None = None
    """The KeNB with which its chain starts."""
    hop: int = 0
    """The place in the chain of NH."""
    cell: tuple[int, int] | None = None


class Hierarchy(NamedTuple):
    """How one system derives the keys of its access stratum, and what it calls them."""

    root: str
    letter: str
    """With which the names of its algorithms start."""
    srb_sn_bits: int
    candidates: Callable[[NasConnection, Keyring], Iterable[bytes]]
    master: Callable[[NasConnection, Keyring], bytes | None]
    next_hop: Callable[[bytes, bytes], bytes]
    star: Callable[[bytes, int, int], bytes]
    algorithm_key: Callable[[bytes, Purpose, int], bytes]
    why_no_key: Callable[[NasConnection, Keyring], str]
    no_cell_fits: str


EPS = Hierarchy(
    "KeNB",
    "E",
    5,
    lambda link, keyring: (kenb for _, kenb in link.ue.security.kenb_candidates(keyring)),
    lambda link, keyring: link.ue.security.root_key or keyring.given.kasme,
    kdf.next_hop,
    kdf.kenb_star,
    kdf.algorithm_key,
    lambda link, keyring: NO_KENB_FITS if link.ue.security.root_key else link.ue.security.why_no_key(keyring),
    NO_CELL_FITS,
)


class AsKeys:
    """The algorithms in force, and the proven keys or the search for them. Each search is bounded."""

    def __init__(
        self,
        context: Context,
        link: NasConnection,
        cells: Cells,
        tag: int | None,
        from_start: bool,
        hierarchy: Hierarchy = EPS,
    ) -> None:
        self.hierarchy, self.srb_sn_bits = hierarchy, hierarchy.srb_sn_bits
        self._context, self._cells, self.tag = context, cells, tag
        self.link = link
        self.commanded = False
        """The algorithms are known from a message."""
        self.ciphering: int | None = 0 if from_start else None
        """None while it is not known."""
        self._integrity: int | None = None
        self.plain: dict[bool, bool] = {}
        """By direction: whether the log holds plaintext, whatever the algorithm."""
        self.plain_run = 0
        """Messages in a row that read as plaintext with no key. Negative once one did not."""
        self.user_key: bytes | None = None
        self._root: _Root | None = None
        self._chain: KeyChain | None = None
        self._unproven_chains: list[KeyChain] = []
        """The likeliest chains, where security starts with EEA0 and EIA0, which prove no key."""
        self._unproven: list[Move] = []
        """The moves before `_move` that were made under those two."""
        self._move: Move | None = None
        self._searches = self._data_searches = 0

    @property
    def proven(self) -> bool:
        return self._root is not None

    @property
    def root_key(self) -> bytes | None:
        """The proven KeNB or KgNB."""
        return self._root.kenb if self._root else None

    @property
    def integrity(self) -> int | None:
        return self._integrity

    @property
    def undecided(self) -> bool:
        """Whether later PDUs may yet tell how to read user data."""
        if self.ciphering == 0 or self.user_key or any(self.plain.values()):
            return False
        return self._searches < _SEARCHES and self._data_searches < _SEARCHES

    def select(self, selected: tuple[int, int] | None) -> None:
        """Takes the algorithms of a SECURITY MODE COMMAND, or None for its failure."""
        self.commanded = selected is not None
        self.ciphering, self._integrity = selected or (0, None)
        if selected == (0, 0):
            candidates = self.hierarchy.candidates(self.link, self._context.keyring)
            self._unproven_chains = [self._chain_from(initial) for initial in islice(candidates, _UNPROVEN_KEYS)]
        self._forget()

    def lose_track(self) -> None:
        """A message is lost that may have started ciphering."""
        if not self.commanded and not self.proven:
            self.ciphering = None

    def move(self, move: Move) -> None:
        if self._move and not self._move.anew and self.ciphering == self._integrity == 0:
            self._unproven = [*self._unproven[-_UNPROVEN_MOVES:], self._move]
        self._move = move
        if move.selected:
            self.commanded = True
            self.ciphering, self._integrity = move.selected
        self._forget()

    def _forget(self) -> None:
        self._root = self.user_key = None
        self._searches = self._data_searches = 0

    def why_not(self) -> str:
        if self._move and self._chain:
            return self.hierarchy.no_cell_fits
        return self.hierarchy.why_no_key(self.link, self._context.keyring)

    # Signalling

    def open(self, frame: int, uplink: bool, bearer: int, counts: list[int], body: bytes) -> tuple[int, bytes] | None:
        """The COUNT and the plaintext, MAC-I included, of an SRB's PDU that proves them by that MAC-I."""
        if len(body) <= MAC_OCTETS:
            return None
        if self._root:
            return self._try(frame, [self._root], uplink, bearer, counts, body, True)
        if self._searches >= _SEARCHES:
            return None
        self._searches += 1
        if self._integrity is None:
            return self._search_algorithms(frame, uplink, bearer, counts[0], body)
        opened = self._try(frame, self._roots(self._cells.likely), uplink, bearer, counts, body, True)
        wide = self._move and self._chains() and self.ciphering
        if opened or not wide or self._searches > 1 or self.plain.get(uplink):
            return opened
        if self._cells.failed_searches < _WIDE_SEARCHES:
            quick = {self.ciphering, self._integrity} <= {algorithms.NULL, algorithms.AES}
            roots = islice(self._roots(self._cells.others), _TRIES if quick else _SLOW_TRIES)
            unciphered_too = not uplink  # RRCConnectionResume has only a MAC-I.
            opened = self._try(frame, roots, uplink, bearer, counts[:1], body, unciphered_too)
            self._cells.failed_searches += not opened
        return opened

    def _search_algorithms(
        self, frame: int, uplink: bool, bearer: int, count: int, body: bytes
    ) -> tuple[int, bytes] | None:
        """With no SECURITY MODE COMMAND, each key is tried under every pair of algorithms, so few keys are tried."""
        if self._cells.blind_searches >= _BLIND_SEARCHES:
            return None
        roots = list(islice(self._roots(self._cells.likely), _BLIND_KEYS))
        opened = self._try(frame, roots, uplink, bearer, [count], body, True)
        self._cells.blind_searches += bool(roots) and not opened
        return opened

    def decipher(self, uplink: bool, bearer: int, count: int, body: bytes) -> bytes | None:
        """Deciphers with the proven key, though the MAC-I does not hold."""
        key = self._root and self.ciphering and self._key(self._root, Purpose.RRC_ENC, self.ciphering)
        return (
            algorithms.cipher(self.ciphering, key, count, bearer, not uplink, body) if key and self.ciphering else None
        )

    def _try(
        self, frame: int, roots: Iterable[_Root], up: bool, bearer: int, counts: list[int], body: bytes, plain: bool
    ) -> tuple[int, bytes] | None:
        ciphers = [2, 1, 3] if self.ciphering is None else [self.ciphering] if self.ciphering in (1, 2, 3) else []
        checks = [2, 1, 3] if self._integrity is None else [self._integrity] if self._integrity < 4 else []
        for root in roots:
            check_keys = [(check, key) for check in checks if (key := self._key(root, Purpose.RRC_INT, check))]
            for cipher in [*ciphers, 0] if plain else ciphers:
                key = self._key(root, Purpose.RRC_ENC, cipher) if cipher else bytes(16)
                for count in counts if key else ():
                    clear = algorithms.cipher(cipher, key or b"", count, bearer, not up, body)
                    signed = (count % (1 << self.srb_sn_bits)).to_bytes(self.srb_sn_bits // 8 + 1) + clear[:-MAC_OCTETS]
                    for check, check_key in check_keys:
                        # Under EIA0 the zeros prove a key only by coming out of the cipher.
                        if (check or cipher) and clear.endswith(
                            algorithms.mac(check, check_key, count, bearer, not up, signed)
                        ):
                            self._adopt(frame, root, check, cipher or self.ciphering)
                            return count, clear
        return None

    # User data

    def prove_by_data(self, frame: int, fits: Callable[[int, bytes], bool]) -> None:
        """Looks for the algorithm and KUPenc that `fits` accepts, where no MAC-I has given them."""
        if self._data_searches >= 4 * _SEARCHES:
            return
        self._data_searches += 1
        for root in [self._root] if self._root else self._roots(self._cells.likely):
            for cipher in [2, 1, 3] if self.ciphering is None else [self.ciphering]:
                if cipher in (1, 2, 3) and (key := self._key(root, Purpose.UP_ENC, cipher)) and fits(cipher, key):
                    self._adopt(frame, root, self._integrity, cipher)
                    if root.kenb is None:
                        self.user_key = key
                        self.record(frame, "KUPenc", key, f"{self.hierarchy.letter}EA{cipher}")
                    return

    # The hierarchy

    def _key(self, root: _Root, purpose: Purpose, algorithm: int) -> bytes | None:
        if root.kenb is None:
            return self._context.keyring.carried.get(_CARRIED[purpose])
        return self.hierarchy.algorithm_key(root.kenb, purpose, algorithm)

    def _roots(self, cells: Callable[[Move], Iterable[tuple[int, int]]]) -> Iterator[_Root]:
        keyring, move = self._context.keyring, self._move
        if keyring.carried:
            yield _Root(None)
        if move and not move.anew and (chains := self._chains()):
            for cell in cells(move):
                for chain in chains:
                    for hop, base in chain.after(self._unproven, cell).bases(move):
                        yield _Root(chain.star(base, *cell), chain.hops[0], hop, cell)
        if not move or not self._chain or move.anew or move.chaining_count is None:
            for kenb in self.hierarchy.candidates(self.link, keyring):
                yield _Root(kenb, kenb)
                for cell in self._cells.likely(move)[:2] if move else ():
                    yield _Root(self.hierarchy.star(kenb, *cell), kenb, 0, cell)

    def _chains(self) -> list[KeyChain]:
        return [self._chain] if self._chain else self._unproven_chains

    def _chain_from(self, initial: bytes) -> KeyChain:
        master = self.hierarchy.master(self.link, self._context.keyring)
        return KeyChain(master, self.hierarchy.next_hop, self.hierarchy.star, [initial], [initial])

    def _adopt(self, frame: int, root: _Root, integrity: int | None, ciphering: int | None) -> None:
        if root != self._root and root.kenb and root.initial:
            before = self._chain.keys[:1] if self._chain else []
            if not self._chain or self._chain.hops[0] != root.initial:
                self._chain = self._chain_from(root.initial)
            self._chain.keys, self._chain.hop, self._unproven = [root.kenb, *before], root.hop, []
            if root.cell:
                self._cells.note(root.cell[:1], root.cell[1:])
            self.record(frame, self.hierarchy.root, root.kenb, "")
        if (root, integrity) != (self._root, self._integrity) and integrity is not None:
            self.record(
                frame, "KRRCint", self._key(root, Purpose.RRC_INT, integrity), f"{self.hierarchy.letter}IA{integrity}"
            )
        if (root, ciphering) != (self._root, self.ciphering) and ciphering in algorithms.KNOWN:
            assert ciphering is not None
            self.record(
                frame, "KRRCenc", self._key(root, Purpose.RRC_ENC, ciphering), f"{self.hierarchy.letter}EA{ciphering}"
            )
            if root.kenb:  # A carried KUPenc is no kin of the proven keys, and needs a proof of its own.
                self.user_key = self._key(root, Purpose.UP_ENC, ciphering)
                self.record(frame, "KUPenc", self.user_key, f"{self.hierarchy.letter}EA{ciphering}")
        self._root, self._integrity, self.ciphering = root, integrity, ciphering

    def record(self, frame: int, name: str, key: bytes | None, note: str) -> None:
        if key:
            self._context.keyring.record(Derived(self.link.ue.key, frame, name, key, note, self.tag))
