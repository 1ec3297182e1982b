"""One NAS security context: its keys and its two COUNTs (TS 24.301 4.4.3, TS 24.501 4.4.3)."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field

from tcdissect.security import algorithms, kdf
from tcdissect.stack.nas.header import PARTLY_CIPHERED, Protected
from tcdissect.stack.nas.system import NasSystem, RootKey

_OVERFLOWS = {algorithms.AES: 8192, algorithms.SNOW_3G: 256, algorithms.ZUC: 256}
"""How often a sequence number may have wrapped before the capture began. Each search takes about 0.1 s."""


@dataclass
class SecurityContext:
    system: NasSystem
    root: RootKey | None = field(repr=False)
    """None where the capture carries the NAS keys themselves."""
    integrity: int
    integrity_key: bytes = field(repr=False)
    ciphering: int | None = None
    ciphering_key: bytes = field(default=b"", repr=False)
    counts: dict[bool, int] = field(default_factory=dict)
    """The last COUNT, uplink and downlink."""
    anchored: set[bool] = field(default_factory=set)
    """The directions whose overflow counter is known, or has been searched for."""
    _aes: dict[bool, algorithms.BearerCipher] = field(default_factory=dict, repr=False)
    """Kept for each direction, since setting AES up costs more than a message does."""

    def estimate(self, uplink: bool, number: int, modulus: int = 256) -> int:
        last = self.counts.get(uplink, 0)
        return last + (number - last) % modulus

    def verify(self, uplink: bool, message: Protected) -> int | None:
        """The COUNT near the last one for which the MAC holds."""
        guess = self.estimate(uplink, message.number, message.modulus)
        near = (guess, guess - 256, guess + 256, message.number, guess + 512) if message.modulus == 256 else (guess,)
        return next(self._fitting(uplink, message, dict.fromkeys(near)), None)

    def far_counts(self, uplink: bool, message: Protected) -> Iterator[int]:
        """The COUNTs for which the MAC holds, where the capture began too late to show the overflow counter."""
        step = message.modulus
        return self._fitting(uplink, message, range(message.number, step * _OVERFLOWS[self.integrity], step))

    def _fitting(self, uplink: bool, message: Protected, counts: Iterable[int]) -> Iterator[int]:
        algorithm, key, bearer, signed = self.integrity, self.integrity_key, self.system.bearer, message.signed
        for count in counts:
            if count >= 0 and algorithms.mac(algorithm, key, count, bearer, not uplink, signed).endswith(message.mac):
                yield count

    def decipher(self, uplink: bool, count: int, message: Protected, trial: tuple[int, bytes] | None = None) -> bytes:
        """The body in plaintext, under this context's cipher or a `trial` algorithm and key."""
        algorithm, key = trial or (self.ciphering or 0, self.ciphering_key)
        body, parts, bearer = message.body, self.system.containers(message), self.system.bearer
        for start, end in parts if parts or message.header == PARTLY_CIPHERED else [(0, len(body))]:
            if trial or algorithm != algorithms.AES:
                plain = algorithms.cipher(algorithm, key, count, bearer, not uplink, body[start:end])
            else:
                if uplink not in self._aes:
                    self._aes[uplink] = algorithms.BearerCipher(algorithm, key, bearer, not uplink)
                plain = self._aes[uplink].apply(count, body[start:end])
            body = body[:start] + plain + body[end:]
        return body


def nas_key(system: NasSystem, root: RootKey, purpose: kdf.Purpose, algorithm: int) -> bytes:
    return kdf.algorithm_key(root.key, purpose, algorithm, five_g=system.name == "5gs")
