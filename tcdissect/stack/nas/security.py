"""NAS security of one UE (TS 24.301 4.4, TS 24.501 4.4): finds the keys, follows the COUNTs, verifies and deciphers."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from typing import NamedTuple

from tcdissect.events import Protection
from tcdissect.security import algorithms
from tcdissect.security.kdf import Purpose
from tcdissect.stack.keyring import Keyring
from tcdissect.stack.nas.authentication import Authentications
from tcdissect.stack.nas.header import INTEGRITY_ONLY, NEW_CONTEXT, PARTLY_CIPHERED, Protected
from tcdissect.stack.nas.keys import SecurityContext, nas_key
from tcdissect.stack.nas.messages import is_tc
from tcdissect.stack.nas.plaintext import Plaintext
from tcdissect.stack.nas.system import Challenge, NasSystem, RootKey

_SEARCHES = 12
"""Messages in a row for which other keys are tried in vain before the search rests."""
_LATE_SEARCHES = 3
"""Searches for a high COUNT under the user's key, which may be another UE's."""
_INTEGRITY = (algorithms.AES, algorithms.SNOW_3G, algorithms.ZUC)
DAMAGED = "the proven keys neither verify nor decipher a message. It is damaged, or its authentication is not captured"

Record = Callable[[str, bytes, str], None]
"""Takes the name of a proven key, the key, and a note."""


class Opened(NamedTuple):
    body: bytes | None
    """None if it stays ciphered."""
    protection: Protection = "unknown"
    deciphered: bool = False
    unproven: bool = False
    """It has the form of a TC message, but two octets of ciphertext may. The next message of the view settles it."""
    mislabelled: bool = False
    """It was ciphered, though its header says that it is not."""


class NasSecurity:
    """The security contexts of one UE in one system. A key is adopted only once a message proves it."""

    def __init__(self, system: NasSystem, keyring: Keyring) -> None:
        self.system = system
        self.authentications = Authentications(system)
        self.in_use = False
        """A protected message has been seen."""
        self._keyring = keyring
        self._keys: SecurityContext | None = None
        self._selected: tuple[int, int] | None = None
        """The ciphering and integrity algorithms of the last SECURITY MODE COMMAND."""
        self._proven: dict[bytes, SecurityContext] = {}
        """The latest contexts by their root key. The network may take one into use again, and its COUNTs go on."""
        self._uplink_counts: list[int] = []
        self._unplaced: Protected | None = None
        """The last initial message, if its COUNT is not known."""
        self._failed_searches = self._late_searches = 0
        self._interrupted = False
        """Messages were lost since the last one that verified, and may have changed the keys."""
        self._plaintext = Plaintext(system)

    def take_over(self, other: NasSecurity) -> None:
        self.authentications.take_over(other.authentications)
        self._failed_searches = 0
        if other._selected:
            self._keys, self._selected = other._keys, other._selected

    def authenticate(self, challenge: Challenge) -> None:
        self.authentications.add(challenge)
        self._failed_searches = 0

    def why_no_key(self, keyring: Keyring) -> str:
        """The cause and the next step, for a finding about anything that stayed ciphered."""
        if self._keys and self._keys.ciphering and not self.authentications.by_eap:
            return DAMAGED
        return self.authentications.why_none_fits(keyring, bool(self._proven))

    # The access stratum

    @property
    def root_key(self) -> bytes | None:
        """The proven KASME or KAMF of the current context."""
        return self._keys.root.key if self._keys and self._keys.root else None

    def kenb_candidates(self, keyring: Keyring) -> Iterator[tuple[int, bytes]]:
        """Uplink NAS COUNTs and the KeNB or KgNB of each, likeliest first. The access stratum has to prove one."""
        last = max(self._uplink_counts, default=-1)
        counts = dict.fromkeys([*reversed(self._uplink_counts), 0, last + 1, last + 2, last + 3])
        for root in self._root_keys():
            for count in counts:
                yield count, self.system.base_station_key(root.key, count)
        request, self._unplaced = self._unplaced, None
        for keys in self._late_contexts() if request else ():
            assert request is not None
            assert keys.root is not None
            for count in keys.far_counts(True, request):
                self._uplink_counts.append(count)
                yield count, self.system.base_station_key(keys.root.key, count)

    # Messages

    def service_request(self, message: Protected) -> None:
        """An EPS SERVICE REQUEST shows five bits of the COUNT that the next KeNB comes from."""
        self._count(True, self._estimate(True, message.number, message.modulus))
        self._unplaced = None if self.recognises(True, message) else message

    def interrupt(self, uplink: bool) -> None:
        """The sequence numbers start or jump, so the COUNT may have gone round any number of times."""
        self._interrupted = True
        if self._keys:
            self._keys.anchored.discard(uplink)

    def recognises(self, uplink: bool, message: Protected) -> bool:
        """Whether this message bears a MAC of this UE's context."""
        return bool(self._keys and self._keys.integrity and self._keys.verify(uplink, message) is not None)

    def open(self, uplink: bool | None, message: Protected, view: str, as_sent: bool, record: Record) -> Opened:
        """Takes the security header off a protected message."""
        self.in_use = True
        selected = self.system.selected_algorithms(message.body) if message.header == NEW_CONTEXT else None
        if selected:
            self._selected, self._failed_searches, uplink = selected, 0, False
            self._plaintext.forget()
        elif not as_sent and (not any(message.mac) or self._plaintext.is_proven(view)):
            if self._plaintext.reads_plain(view, as_sent, uplink, message):
                up = bool(self.system.goes_up(message.body))
                self._count(up, self._estimate(up, message.number))
                return Opened(message.body)
        directions = (False, True) if uplink is None else (uplink,)
        logged_plain = not as_sent and self.system.is_plausible(message.body, uplink)
        for find in (self._verify, self._search) if logged_plain else (self._verify, self._search, self._search_counts):
            for up in directions:
                if (count := find(up, message, bool(selected), record)) is not None:
                    self._count(up, count)
                    return self._verified(up, message, count, record)
        if selected:
            self._keys = None
        return self._unverified(uplink, message, view, as_sent)

    def _estimate(self, uplink: bool, number: int, modulus: int = 256) -> int:
        return self._keys.estimate(uplink, number, modulus) if self._keys else number

    def _count(self, uplink: bool, count: int) -> None:
        if self._keys:
            self._keys.counts[uplink] = count
        if uplink:
            self._uplink_counts = [*self._uplink_counts[-15:], count]

    # Finding the context. Each of these gives the message's COUNT, and leaves its context as the current one.

    def _verify(self, uplink: bool, message: Protected, command: bool, record: Record) -> int | None:
        return self._keys.verify(uplink, message) if self._keys and self._keys.integrity and not command else None

    def _search(self, uplink: bool, message: Protected, command: bool, record: Record) -> int | None:
        """Tries other keys and algorithms, since a SECURITY MODE COMMAND may have been lost."""
        if self._selected and not self._selected[1]:
            return None if command else self._search_without_integrity(uplink, message, record)
        if self._failed_searches >= _SEARCHES and "KNASint" not in self._keyring.carried:
            return None
        self._failed_searches += 1
        for integrity in [self._selected[1]] if command and self._selected else _INTEGRITY:
            for keys in self._contexts(integrity) if integrity in algorithms.KNOWN else ():
                if (count := keys.verify(uplink, message)) is not None:
                    if not command and self._keys:
                        self._selected = None
                    if command and not count:
                        keys.anchored.add(True)  # Both COUNTs start at zero.
                    self._adopt(keys, record)
                    return count
        return None

    def _search_without_integrity(self, uplink: bool, message: Protected, record: Record) -> int | None:
        """With null integrity no MAC proves a key. The SECURITY MODE COMPLETE does, by deciphering into itself."""
        ciphering = self._selected[0] if self._selected else 0
        if message.header == INTEGRITY_ONLY or ciphering not in (1, 2, 3):
            return None
        for keys in [self._keys] if self._keys else self._contexts(0):
            count, key = keys.estimate(uplink, message.number), self._ciphering_key(keys, ciphering)
            if key and self.system.is_plausible(keys.decipher(uplink, count, message, (ciphering, key)), uplink):
                if keys is not self._keys:
                    self._adopt(keys, record)
                return count
        return None

    def _search_counts(self, uplink: bool, message: Protected, command: bool, record: Record) -> int | None:
        """Tries the values of the overflow counter, which a capture that starts late does not show."""
        current = None if command else self._keys
        if not any(message.mac):
            return None
        if current:
            if uplink in current.anchored or not current.integrity or not self._keyring.may_search_counts():
                return None
            current.anchored.add(uplink)
        for keys in [current] if current else self._late_contexts():
            if (count := next(keys.far_counts(uplink, message), None)) is not None:
                if keys is not current:
                    self._adopt(keys, record)
                return count
        return None

    def _late_contexts(self) -> Iterator[SecurityContext]:
        """What the user's KASME or KAMF gives, since that alone can be older than the capture."""
        key = self.system.given_key(self._keyring.given)
        if key and self._late_searches < _LATE_SEARCHES and self._keyring.may_search_counts():
            self._late_searches += 1
            told = self._selected[1] if self._selected else self._keys.integrity if self._keys else None
            yield from (self._context(RootKey(key), each) for each in _INTEGRITY if told in (None, each))

    def _root_keys(self) -> Iterator[RootKey]:
        earlier = [keys.root for keys in reversed(self._proven.values()) if keys.root]
        roots = [*earlier[:1], *self.authentications.root_keys(self._keyring), *earlier[1:]]
        return iter({root.key: root for root in roots}.values())

    def _context(self, root: RootKey, integrity: int) -> SecurityContext:
        keys = SecurityContext(self.system, root, integrity, nas_key(self.system, root, Purpose.NAS_INT, integrity))
        if before := self._proven.get(root.key):
            keys.counts, keys.anchored = dict(before.counts), set(before.anchored)
        return keys

    def _contexts(self, integrity: int) -> Iterator[SecurityContext]:
        for root in self._root_keys():
            yield self._context(root, integrity)
        if carried := self._keyring.carried.get("KNASint"):
            keys = SecurityContext(self.system, None, integrity, carried)
            if self._keys and not self._keys.root:
                keys.counts = dict(self._keys.counts)
            yield keys

    def _adopt(self, keys: SecurityContext, record: Record) -> None:
        self._keys, self._failed_searches = keys, 0
        if keys.root:
            if not self._proven.pop(keys.root.key, None):
                self._uplink_counts = []
                for name, key in (*keys.root.above, (self.system.root_name, keys.root.key)):
                    record(name, key, "")
            self._proven = dict([*list(self._proven.items())[-6:], (keys.root.key, keys)])
        record("KNASint", keys.integrity_key, f"{self.system.integrity_name}{keys.integrity}")

    # Deciphering

    def _ciphering_key(self, keys: SecurityContext, algorithm: int) -> bytes | None:
        if keys.root:
            return nas_key(self.system, keys.root, Purpose.NAS_ENC, algorithm)
        return self._keyring.carried.get("KNASenc") if algorithm else bytes(16)

    def _find_cipher(self, keys: SecurityContext, uplink: bool, message: Protected, count: int, record: Record) -> None:
        told = self._selected is not None and keys.root is not None
        for algorithm in [self._selected[0]] if self._selected else [0, 2, 1, 3]:
            key = self._ciphering_key(keys, algorithm) if algorithm in algorithms.KNOWN else None
            if key and (
                told or self._plaintext.fits(keys.decipher(uplink, count, message, (algorithm, key)), uplink, message)
            ):
                keys.ciphering, keys.ciphering_key = algorithm, key
                record("KNASenc", key, f"{self.system.ciphering_name}{algorithm}")
                return

    def _verified(self, uplink: bool, message: Protected, count: int, record: Record) -> Opened:
        keys, body, plausible = self._keys, message.body, self.system.is_plausible
        assert keys is not None
        keys.anchored.add(uplink)
        self._interrupted = False
        partly = message.header == INTEGRITY_ONLY and bool(self.system.containers(message))
        mislabelled = message.header == INTEGRITY_ONLY and not plausible(body, uplink)
        if keys.ciphering is None and (self._selected or not message.in_clear or partly or mislabelled):
            self._find_cipher(keys, uplink, message, count, record)
        good: Protection = "verified" if keys.integrity else "unknown"
        if keys.ciphering and (partly or mislabelled):
            if plausible(plain := keys.decipher(uplink, count, message), uplink):
                return Opened(plain, good, deciphered=True, mislabelled=mislabelled)
        if message.in_clear or keys.ciphering == 0:
            return Opened(body, "unciphered" if message.header == INTEGRITY_ONLY and keys.ciphering else good)
        if keys.ciphering is None:
            return Opened(None)
        plain = keys.decipher(uplink, count, message)
        if is_tc(body) and plausible(body, uplink) and not is_tc(plain) and not plausible(plain, uplink):
            return Opened(body, "unciphered")
        return Opened(plain, good, deciphered=True)

    def _unverified(self, uplink: bool | None, message: Protected, view: str, as_sent: bool) -> Opened:
        header, body, keys, plausible = message.header, message.body, self._keys, self.system.is_plausible
        ciphering = keys.ciphering if keys else self._selected[0] if self._selected else None
        sure = keys and keys.integrity and not self._interrupted and (uplink in keys.anchored or not any(message.mac))
        protection: Protection = "bad-mac" if sure else "unknown"
        if uplink is not None and not keys:
            self._count(uplink, message.number)
        if message.in_clear:
            if ciphering != 0 and not plausible(body, None) and not self.system.is_mobility_management(body):
                return Opened(None)
            return Opened(body, "unciphered" if header == INTEGRITY_ONLY and ciphering else protection)
        if ciphering == 0:
            # A lost SECURITY MODE COMMAND may have turned ciphering on.
            return Opened(body if is_tc(body) or plausible(body, None) else None, protection)
        if keys and ciphering and uplink is not None:
            count = keys.estimate(uplink, message.number)
            plain = keys.decipher(uplink, count, message)
            if header != PARTLY_CIPHERED and plausible(plain, uplink):
                self._count(uplink, count)
                return Opened(plain, protection, deciphered=True)
            if as_sent and is_tc(body) and plausible(body, uplink):
                return Opened(body, protection)
        if as_sent and ciphering:
            return Opened(body if header == PARTLY_CIPHERED and not self.system.containers(message) else None)
        if not self._plaintext.reads_plain(view, as_sent, uplink, message):
            return Opened(None)
        return Opened(body, unproven=as_sent and not self._plaintext.is_proven(view) and len(body) == 2 and is_tc(body))
