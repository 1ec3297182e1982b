"""What is built on AES: the block function, 128-EEA2 and 128-EIA2 (TS 33.401 B.1.3 and B.2.3).

Importing this module imports `cryptography`, so its users import it on first need.
"""

import struct
from collections.abc import Callable

from cryptography.hazmat.primitives.ciphers import Cipher, algorithms, modes
from cryptography.hazmat.primitives.cmac import CMAC

from tcdissect.security.words import WORD, bearer_word

_counter_block = struct.Struct(">II8x").pack


def block_function(key: bytes) -> Callable[[bytes], bytes]:
    """The function that encrypts 16-octet blocks under `key`."""
    return Cipher(algorithms.AES(key), modes.ECB()).encryptor().update


def bearer_cipher(key: bytes, bearer: int, downlink: bool) -> Callable[[int, bytes], bytes]:
    """128-EEA2 as a function of COUNT and data. All calls share a context: making one costs several packets' time."""
    context = Cipher(algorithms.AES(key), modes.CTR(bytes(16))).encryptor()
    restart, update = context.reset_nonce, context.update
    second_word = bearer_word(bearer, downlink)

    def apply(count: int, data: bytes) -> bytes:
        restart(_counter_block(count & WORD, second_word))
        return update(data)

    return apply


def mac(key: bytes, count: int, bearer: int, downlink: bool, data: bytes) -> bytes:
    """128-EIA2."""
    cmac = CMAC(algorithms.AES(key))
    cmac.update(struct.pack(">II", count, bearer_word(bearer, downlink)))
    cmac.update(data)
    return cmac.finalize()[:4]
