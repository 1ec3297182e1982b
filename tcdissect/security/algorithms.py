"""Ciphering and integrity by algorithm number: EEA0 to EEA3 and EIA0 to EIA3 (TS 33.401 5.1.3, 5.1.4 and annex B).

NEA and NIA are the same algorithms under their 5G names (TS 33.501 annex D).

Keys have 16 octets. BEARER is 0 for EPS NAS, 1 for 5GS NAS, and the radio bearer's identity less one for PDCP. COUNT
is taken modulo 2**32. Each algorithm is imported on first need.
"""

from collections.abc import Callable

from tcdissect.security.words import WORD, StreamCipher, apply_keystream, bearer_word

NULL, SNOW_3G, AES, ZUC = KNOWN = range(4)
"""The numbers that name an algorithm. Any other raises ValueError, so check one that comes from a capture."""


class BearerCipher:
    """Ciphers or deciphers the packets of one bearer in one direction, for one thread at a time.

    `apply(count, data)` takes COUNTs in any order, and is fastest when they mostly rise one by one.
    """

    __slots__ = ("apply",)

    apply: Callable[[int, bytes], bytes]

    def __init__(self, algorithm: int, key: bytes, bearer: int, downlink: bool) -> None:
        _check(algorithm, key, bearer)
        if algorithm == NULL:
            self.apply = lambda count, data: bytes(data)
        elif algorithm == AES:
            from tcdissect.security import aes

            self.apply = aes.bearer_cipher(key, bearer, downlink)
        else:
            from tcdissect.security import lookahead

            pool = lookahead.shared_pool(_stream_cipher(algorithm))
            self.apply = lookahead.Bearer(pool, key, bearer_word(bearer, downlink)).apply


def cipher(algorithm: int, key: bytes, count: int, bearer: int, downlink: bool, data: bytes) -> bytes:
    """Cipher or decipher one message."""
    _check(algorithm, key, bearer)
    if algorithm in (NULL, AES):
        return BearerCipher(algorithm, key, bearer, downlink).apply(count, data)
    return apply_keystream(_stream_cipher(algorithm), key, count, bearer_word(bearer, downlink), data)


def mac(algorithm: int, key: bytes, count: int, bearer: int, downlink: bool, data: bytes) -> bytes:
    """The four-octet MAC of one message. EIA0 gives zeros."""
    _check(algorithm, key, bearer)
    if algorithm == NULL:
        return bytes(4)
    if algorithm == AES:
        from tcdissect.security import aes

        return aes.mac(key, count & WORD, bearer, downlink, data)
    return _stream_cipher(algorithm).mac(key, count & WORD, bearer, downlink, data, 8 * len(data))


def _stream_cipher(algorithm: int) -> StreamCipher:
    if algorithm == SNOW_3G:
        from tcdissect.security import snow3g

        return snow3g
    from tcdissect.security import zuc

    return zuc


def _check(algorithm: int, key: bytes, bearer: int) -> None:
    if algorithm not in KNOWN:
        raise ValueError(f"algorithm {algorithm} is not defined: LTE has 0 to 3")
    if algorithm != NULL and len(key) != 16:
        raise ValueError(f"a key has 16 octets, not {len(key)}")
    if not 0 <= bearer < 32:
        raise ValueError(f"BEARER is 0 to 31, not {bearer}")
