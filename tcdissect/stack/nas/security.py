"""NAS security of one UE (TS 24.301 4.4): finds the keys, follows the COUNTs, verifies and deciphers."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import NamedTuple

from tcdissect.events import Protection
from tcdissect.security import algorithms, kdf
from tcdissect.stack.keyring import Keyring
from tcdissect.stack.nas import messages as m

INTEGRITY_ONLY, NEW_CONTEXT, PARTLY_CIPHERED, SERVICE_REQUEST = 1, 3, 5, 12
HEADER = 6
"""Octets before the body: header type, MAC and sequence number."""

_TEST_PLMN = bytes.fromhex("00f110")
_SEARCHES = 12
"""Messages in a row for which other keys are tried in vain before the search rests."""
_PROOF = 2
"""Plausible bodies in a row that show a view to be in plaintext."""

NO_AUTHENTICATION = (
    "the capture holds no authentication to derive keys from. Capture from the attach on, or give --kasme"
)
NO_KEY_FITS = "no key fits the authentication. Give the USIM's key with --k, and for Milenage --opc or --op"
NO_MAC_FITS = (
    "the keys derived from the authentication do not verify. Check all of --k; if the serving network's identity "
    "is not in the capture, give --kasme"
)
DAMAGED = "the proven keys neither verify nor decipher a message. It is damaged, or its authentication is not captured"
WRONG_KASME = "--kasme does not fit. Give the KASME of this run, or capture from the attach on and give --k"


class Opened(NamedTuple):
    body: bytes | None
    """None if it stays ciphered."""
    protection: Protection = "unknown"
    deciphered: bool = False
    unproven: bool = False
    """It has the form of a TC message, but two octets of ciphertext may. The next message of the view settles it."""


@dataclass
class _Keys:
    """One EPS security context."""

    kasme: bytes | None = field(repr=False)
    integrity: int
    integrity_key: bytes = field(repr=False)
    ciphering: int | None = None
    ciphering_key: bytes = field(default=b"", repr=False)
    counts: dict[bool, int] = field(default_factory=dict)
    """The last COUNT, uplink and downlink."""

    def estimate(self, uplink: bool, number: int, modulus: int = 256) -> int:
        last = self.counts.get(uplink, 0)
        return last + (number - last) % modulus

    def verify(self, uplink: bool, pdu: bytes) -> int | None:
        """The COUNT for which the MAC holds."""
        guess = self.estimate(uplink, pdu[5])
        for count in dict.fromkeys((guess, guess - 256, guess + 256, pdu[5], guess + 512)):
            if (
                count >= 0
                and algorithms.mac(self.integrity, self.integrity_key, count, 0, not uplink, pdu[5:]) == pdu[1:5]
            ):
                return count
        return None


@dataclass
class NasSecurity:
    plmns: dict[bytes, None] = field(default_factory=dict)
    """Identities that the serving network may have."""
    in_use: bool = False
    """A protected message has been seen."""
    _keys: _Keys | None = None
    _selected: tuple[int, int] | None = None
    """The ciphering and integrity algorithms of the last SECURITY MODE COMMAND."""
    _challenge: tuple[bytes, bytes] | None = field(default=None, repr=False)
    _kasmes: list[bytes] = field(default_factory=list, repr=False)
    _uplink_counts: list[int] = field(default_factory=list)
    _failed_searches: int = 0
    _answered: bool = False
    _plain_run: dict[str, int] = field(default_factory=dict)

    def take_over(self, other: NasSecurity) -> None:
        self.plmns |= other.plmns
        if other._challenge:
            self.authenticate(*other._challenge)
        if other._selected:
            self._keys, self._selected = other._keys, other._selected

    def authenticate(self, rand: bytes, autn: bytes) -> None:
        self._challenge = (rand, autn)
        self._failed_searches = 0

    def why_no_key(self, keyring: Keyring) -> str:
        """The cause and the next step, for a finding about anything that stayed ciphered."""
        if self._keys and self._keys.ciphering:
            return DAMAGED
        if keyring.given.kasme and not self._kasmes:
            return WRONG_KASME
        if not self._challenge:  # With no key, a UE that returns from idle cannot be told from a new one.
            return NO_KEY_FITS if keyring.challenged_in_vain else NO_AUTHENTICATION
        return NO_MAC_FITS if self._answered else NO_KEY_FITS

    def kenb_candidates(self, keyring: Keyring) -> Iterator[tuple[int, bytes]]:
        """Uplink NAS COUNTs and the KeNB of each, likeliest first. The access stratum has to prove one."""
        last = max(self._uplink_counts, default=-1)
        counts = dict.fromkeys([*reversed(self._uplink_counts), 0, last + 1, last + 2, last + 3])
        for kasme in dict.fromkeys(self._kasme_candidates(keyring)):
            for count in counts:
                yield count, kdf.kenb(kasme, count)

    @property
    def kasme(self) -> bytes | None:
        """The proven KASME of the current context."""
        return self._keys.kasme if self._keys else None

    def service_request(self, pdu: bytes) -> None:
        """A SERVICE REQUEST shows five bits of the COUNT that the next KeNB comes from."""
        number = pdu[1] & 0x1F
        self._count(True, self._keys.estimate(True, number, 32) if self._keys else number)

    def recognises(self, pdu: bytes) -> bool:
        """Whether this uplink message bears a MAC of this UE."""
        keys = self._keys
        if keys is None or not keys.integrity:
            return False
        if pdu[0] >> 4 < SERVICE_REQUEST:
            return len(pdu) > HEADER and keys.verify(True, pdu) is not None
        count = keys.estimate(True, pdu[1] & 0x1F, 32)
        return algorithms.mac(keys.integrity, keys.integrity_key, count, 0, False, pdu[:2])[2:] == pdu[2:4]

    def open(
        self, keyring: Keyring, uplink: bool | None, pdu: bytes, view: str, as_sent: bool, record: Record
    ) -> Opened:
        """Takes the security header off a protected message."""
        header, body = pdu[0] >> 4, pdu[HEADER:]
        self.in_use = True
        command = header == NEW_CONTEXT and m.emm_type(body) == m.SECURITY_MODE_COMMAND and len(body) > 3
        if command:
            self._selected = (body[2] >> 4 & 7, body[2] & 7)
            self._failed_searches = 0
            self._plain_run.clear()
            uplink = False
        if not as_sent and not command and (not any(pdu[1:5]) or self._plain_run.get(view, 0) >= _PROOF):
            if self._reads_plain(view, uplink, header, body):
                self._count(bool(m.goes_up(body)), None, pdu[5])
                return Opened(body)
        for up in (False, True) if uplink is None else (uplink,):
            count = self._keys.verify(up, pdu) if self._keys and self._keys.integrity and not command else None
            if count is None:
                count = self._search(keyring, up, pdu, command, record)
            if count is not None:
                self._count(up, count)
                return self._verified(keyring, up, pdu, count, record)
        if command:
            self._keys = None
        return self._unverified(uplink, pdu, view, as_sent)

    def _count(self, uplink: bool, count: int | None, number: int = 0) -> None:
        if count is None:
            count = self._keys.estimate(uplink, number) if self._keys else number
        if self._keys:
            self._keys.counts[uplink] = count
        if uplink:
            self._uplink_counts = [*self._uplink_counts[-15:], count]

    def _kasme_candidates(self, keyring: Keyring) -> Iterator[bytes]:
        if self.kasme:
            yield self.kasme
        if self._challenge:
            answers = [answer] if (answer := keyring.answer(*self._challenge)) else []
            self._answered = bool(answers)
            if "CK" in keyring.carried and "IK" in keyring.carried:
                answers.append((keyring.carried["CK"], keyring.carried["IK"]))
            for ck, ik in answers:
                for plmn in {**self.plmns, **keyring.plmns, _TEST_PLMN: None}:
                    yield kdf.kasme(ck, ik, plmn, self._challenge[1][:6])
        if keyring.given.kasme:
            yield keyring.given.kasme
        yield from reversed(self._kasmes)

    def _search(self, keyring: Keyring, uplink: bool, pdu: bytes, command: bool, record: Record) -> int | None:
        """Looks for the context that protects this message. Its SECURITY MODE COMMAND may have been lost."""
        if self._selected and not self._selected[1]:
            return self._search_without_integrity(keyring, uplink, pdu, command, record)
        if self._failed_searches >= _SEARCHES and "KNASint" not in keyring.carried:
            return None
        self._failed_searches += 1
        for integrity in [self._selected[1]] if command and self._selected else [2, 1, 3]:
            for keys in self._contexts(keyring, integrity) if integrity in algorithms.KNOWN else ():
                if self._keys and keys.kasme == self._keys.kasme:
                    keys.counts = dict(self._keys.counts)
                if (count := keys.verify(uplink, pdu)) is not None:
                    if not command and self._keys:
                        self._selected = None
                    self._adopt(keys, record)
                    return count
        return None

    def _search_without_integrity(
        self, keyring: Keyring, uplink: bool, pdu: bytes, command: bool, record: Record
    ) -> int | None:
        """Under EIA0 no MAC proves a key. The SECURITY MODE COMPLETE does, by deciphering into itself."""
        ciphering = self._selected[0] if self._selected else 0
        if command or pdu[0] >> 4 == INTEGRITY_ONLY or ciphering not in (1, 2, 3):
            return None
        for keys in [self._keys] if self._keys else self._contexts(keyring, 0):
            count = keys.estimate(uplink, pdu[5])
            key = self._ciphering_key(keyring, keys, ciphering)
            if key and m.is_plausible(_decipher(ciphering, key, count, uplink, pdu), uplink):
                if keys is not self._keys:
                    self._adopt(keys, record)
                return count
        return None

    def _contexts(self, keyring: Keyring, integrity: int) -> Iterator[_Keys]:
        for kasme in dict.fromkeys(self._kasme_candidates(keyring)):
            yield _Keys(kasme, integrity, kdf.algorithm_key(kasme, kdf.Purpose.NAS_INT, integrity))
        if carried := keyring.carried.get("KNASint"):
            yield _Keys(None, integrity, carried)

    def _adopt(self, keys: _Keys, record: Record) -> None:
        self._keys, self._failed_searches = keys, 0
        if keys.kasme and keys.kasme not in self._kasmes:
            self._kasmes = [*self._kasmes[-6:], keys.kasme]
            self._uplink_counts = []
            record("KASME", keys.kasme, "")
        record("KNASint", keys.integrity_key, f"EIA{keys.integrity}")

    @staticmethod
    def _ciphering_key(keyring: Keyring, keys: _Keys, algorithm: int) -> bytes | None:
        if keys.kasme:
            return kdf.algorithm_key(keys.kasme, kdf.Purpose.NAS_ENC, algorithm)
        return keyring.carried.get("KNASenc") if algorithm else bytes(16)

    def _verified(self, keyring: Keyring, uplink: bool, pdu: bytes, count: int, record: Record) -> Opened:
        keys, header, body = self._keys, pdu[0] >> 4, pdu[HEADER:]
        assert keys is not None
        clear = header in (INTEGRITY_ONLY, NEW_CONTEXT)
        if keys.ciphering is None and (self._selected or not clear):
            for algorithm in [self._selected[0]] if self._selected else [0, 2, 1, 3]:
                key = self._ciphering_key(keyring, keys, algorithm) if algorithm in algorithms.KNOWN else None
                told = self._selected is not None and keys.kasme is not None
                if key and (told or m.is_plausible(_decipher(algorithm, key, count, uplink, pdu), uplink)):
                    keys.ciphering, keys.ciphering_key = algorithm, key
                    record("KNASenc", key, f"EEA{algorithm}")
                    break
        good: Protection = "verified" if keys.integrity else "unknown"
        if clear or keys.ciphering == 0:
            return Opened(body, "unciphered" if header == INTEGRITY_ONLY and keys.ciphering else good)
        if keys.ciphering is None:
            return Opened(None)
        plain = _decipher(keys.ciphering, keys.ciphering_key, count, uplink, pdu)
        if m.is_tc(body) and m.is_plausible(body, uplink) and not m.is_tc(plain) and not m.is_plausible(plain, uplink):
            return Opened(body, "unciphered")
        return Opened(plain, good, deciphered=True)

    def _unverified(self, uplink: bool | None, pdu: bytes, view: str, as_sent: bool) -> Opened:
        header, body, keys = pdu[0] >> 4, pdu[HEADER:], self._keys
        ciphering = keys.ciphering if keys else self._selected[0] if self._selected else None
        protection: Protection = "bad-mac" if keys and keys.integrity else "unknown"
        if uplink is not None and not keys:
            self._count(uplink, None, pdu[5])
        if header in (INTEGRITY_ONLY, NEW_CONTEXT):
            return Opened(body, "unciphered" if header == INTEGRITY_ONLY and ciphering else protection)
        if ciphering == 0:
            # A lost SECURITY MODE COMMAND may have turned ciphering on.
            return Opened(body if m.is_tc(body) or m.is_plausible(body, None) else None, protection)
        if keys and ciphering and uplink is not None:
            count = keys.estimate(uplink, pdu[5])
            plain = _decipher(ciphering, keys.ciphering_key, count, uplink, pdu)
            if header != PARTLY_CIPHERED and m.is_plausible(plain, uplink):
                self._count(uplink, count)
                return Opened(plain, protection, deciphered=True)
            if as_sent and m.is_tc(body) and m.is_plausible(body, uplink):
                return Opened(body, protection)
        if as_sent and ciphering:
            return Opened(body if header == PARTLY_CIPHERED and not _containers(body) else None)
        if not self._reads_plain(view, uplink, header, body):
            return Opened(None)
        return Opened(body, unproven=as_sent and self._plain_run[view] == 1 and len(body) == 2 and m.is_tc(body))

    def _reads_plain(self, view: str, uplink: bool | None, header: int, body: bytes) -> bool:
        """Judges a body by its form, where neither a key nor a SECURITY MODE COMMAND settles it.

        One implausible body marks the view as ciphered, unless it has been shown to be plain.
        """
        run = self._plain_run.get(view, 0)
        if run >= _PROOF:
            return m.is_tc(body) or m.is_plausible(body, None)
        inner = [body[start:end] for start, end in _containers(body)] if header == PARTLY_CIPHERED else []
        plausible = m.is_plausible(body, uplink) and all(m.is_plausible(i, True) or i[0] & 0xF == 9 for i in inner if i)
        if header in (INTEGRITY_ONLY, NEW_CONTEXT):
            return True
        if run < 0 or not plausible:
            self._plain_run[view] = -1
            return False
        self._plain_run[view] = run + 1
        return True


Record = Callable[[str, bytes, str], None]
"""Takes the name of a proven key, the key, and a note."""


def _containers(body: bytes) -> list[tuple[int, int]]:
    """The parts of a CONTROL PLANE SERVICE REQUEST that are ciphered (TS 24.301 4.4.5)."""
    if m.emm_type(body) != m.CONTROL_PLANE_SERVICE_REQUEST:
        return []
    return [(start, end) for tag, start, end in m.elements(body, 3) if tag in (m.ESM_CONTAINER, m.NAS_CONTAINER)]


def _decipher(algorithm: int, key: bytes, count: int, uplink: bool, pdu: bytes) -> bytes:
    body = pdu[HEADER:]
    for start, end in _containers(body) if pdu[0] >> 4 == PARTLY_CIPHERED else [(0, len(body))]:
        body = body[:start] + algorithms.cipher(algorithm, key, count, 0, not uplink, body[start:end]) + body[end:]
    return body
