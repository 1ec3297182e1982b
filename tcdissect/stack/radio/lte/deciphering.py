"""Infers how to read the PDUs of one direction of a DRB: as plaintext, or under which key and hyper frame number."""

from collections.abc import Callable
from functools import partial

from tcdissect.security import algorithms
from tcdissect.stack.radio.keys import AsKeys
from tcdissect.stack.radio.lte.pdcp import header_octets
from tcdissect.stack.radio.lte.setup import Setup
from tcdissect.stack.radio.plaintext import is_ip, lacking

_HYPERFRAMES = 64
"""Hyper frame numbers tried where the count is in doubt."""
_FULL_SEARCHES = 6
_IP_HEADER, _SMALL_SDU = 60, 20

OUT_OF_STEP = "the PDCP COUNT is not known after lost PDUs, so the data cannot be deciphered"
NO_BEARER = "the bearer's set-up is not in the capture, so its data cannot be deciphered. Capture from the attach on"

Cipher = Callable[[int, bytes], bytes]


def _cipher_of(drb: int, uplink: bool, algorithm: int, key: bytes) -> Cipher:
    return algorithms.BearerCipher(algorithm, key, drb - 1 & 0x1F, not uplink).apply


def holds_whole_packet(keys: AsKeys, setup: Setup, frame: int, pdu: bytes) -> bool:
    """Whether one of a bearer's first downlink PDUs is, or deciphers into, an IP packet with nothing missing."""
    header = header_octets(setup.pdcp_bits)
    count, body = int.from_bytes(pdu[:header]) & (1 << setup.pdcp_bits) - 1, pdu[header:]

    def fits(algorithm: int, key: bytes) -> bool:
        return lacking(_cipher_of(setup.drb, False, algorithm, key)(count, body)) == 0

    if lacking(body) == 0:
        return True
    if not keys.user_key and len(body) >= _SMALL_SDU:
        keys.prove_by_data(frame, fits)
    return bool(keys.ciphering and keys.user_key and fits(keys.ciphering, keys.user_key))


class Decipherer:
    """Settles `cipher` at the first PDU under each key. While there is a `doubt`, each PDU must prove itself as IP."""

    def __init__(self, keys: AsKeys, setup: Setup, uplink: bool, fresh: bool) -> None:
        self._keys, self.setup, self._uplink = keys, setup, uplink
        self.cipher: Cipher | None = None
        """None for plaintext."""
        self._chosen = False
        self._doubt: str | None = NO_BEARER if setup.assumed or not fresh else None
        self._searches = 0

    def doubt(self) -> None:
        self._doubt, self._searches = OUT_OF_STEP, 0

    def change_key(self, count_restarts: bool) -> None:
        self._chosen = False
        if count_restarts:
            self._doubt = NO_BEARER if self.setup.assumed else None

    @property
    def why_not(self) -> str:
        return (self._chosen and self._doubt) or f"user data is ciphered, and {self._keys.why_not()}"

    def read(self, count: int, body: bytes) -> bytes:
        return self.cipher(count, body) if self.cipher else body

    def prove(self, frame: int, count: int, body: bytes, search: bool) -> int | None:
        """The COUNT with which `cipher` reads this body, or None if nothing is proven to.

        With `search`, a later hyper frame is preferred where it alone gives an IP packet.
        """
        if not self._chosen and not self._choose(frame, count, body):
            return None
        if self.cipher and self._doubt:
            self._searches += 1
            found = self._fitting(self.cipher, count, body, _HYPERFRAMES if self._searches <= _FULL_SEARCHES else 1)
            if found is None:
                return None
            count = found
        elif self.cipher and search:
            count = self._fitting(self.cipher, count, body, _HYPERFRAMES) or count
        self._doubt, self._searches = None, 0
        return count

    def _choose(self, frame: int, count: int, body: bytes) -> bool:
        keys, setup, bound = self._keys, self.setup, partial(_cipher_of, self.setup.drb, self._uplink)
        self.cipher = None
        if keys.ciphering != 0 and setup.ciphered and setup.pdcp_bits and not is_ip(body[:_IP_HEADER], len(body)):
            logged_plain = keys.plain.get(self._uplink, any(keys.plain.values()))
            if not keys.user_key and not logged_plain:
                keys.prove_by_data(frame, lambda *key: self._fitting(bound(*key), count, body, 1) is not None)
            if keys.user_key and keys.ciphering:
                self.cipher = bound(keys.ciphering, keys.user_key)
            if logged_plain and (not self.cipher or self._fitting(self.cipher, count, body, 1) is None):
                self.cipher = None
            elif not self.cipher:
                return False
        self._chosen = True
        return True

    def _fitting(self, cipher: Cipher, count: int, body: bytes, hyperframes: int) -> int | None:
        counts = (count + (hyperframe << self.setup.pdcp_bits) for hyperframe in range(hyperframes))
        return next((count for count in counts if is_ip(cipher(count, body[:_IP_HEADER]), len(body))), None)
