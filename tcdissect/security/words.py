"""Arithmetic that the algorithms share: octet strings, 32-bit words and binary fields.

SNOW 3G and ZUC are each written once, in operators that mean the same for a Python int and for a numpy array of
"lanes", one lane to a packet. What differs between the two, table look-ups and widths, is kept here.
"""

import struct
from collections.abc import Callable, Hashable, Iterator, Sequence
from functools import cached_property, partial
from itertools import islice
from typing import Any, Protocol, TypeAlias

WORD = 0xFFFFFFFF
HALF = 0xFFFF

Word: TypeAlias = Any
"""A Python int, or a numpy array that holds one value for each lane."""


class StreamCipher(Hashable, Protocol):
    """What the modules `snow3g` and `zuc` both offer."""

    def keystream(self, key: Sequence[Word], count: Word, bearer_and_direction: Word) -> Iterator[Word]:
        """The words for one packet, or for one packet in each lane. `key` is four words, the most significant first."""

    def mac(self, key: bytes, count: int, bearer: int, downlink: bool, data: bytes, bits: int) -> bytes:
        """The MAC of the first `bits` bits of `data`."""


class OctetMap:
    """A function from an octet to a word, given as a table."""

    def __init__(self, table: Sequence[int]) -> None:
        self._table = table

    def suited_to(self, sample: Word) -> Callable[[Word], Word]:
        """The function, for values of the same kind as `sample`."""
        return self._table.__getitem__ if isinstance(sample, int) else _lane_lookup(self._table)


class WordMap:
    """A function of a word that is the XOR of one table entry for each of its octets, the most significant first.

    It takes the word as a high and a low half: look-ups are numpy's slowest step, so there each covers two octets.
    """

    def __init__(self, tables: Sequence[Sequence[int]]) -> None:
        self._tables = tables

    def suited_to(self, sample: Word) -> Callable[[Word, Word], Word]:
        """The function, for halves of the same kind as `sample`."""
        if not isinstance(sample, int):
            return self._for_lanes
        first, second, third, fourth = self._tables
        return lambda high, low: first[high >> 8] ^ second[high & 255] ^ third[low >> 8] ^ fourth[low & 255]

    @cached_property
    def _for_lanes(self) -> Callable[[Word, Word], Word]:
        import numpy as np

        first, second, third, fourth = np.array(self._tables, np.uint32)
        of_high = _lane_lookup(np.bitwise_xor.outer(first, second))
        of_low = _lane_lookup(np.bitwise_xor.outer(third, fourth))
        return lambda high, low: of_high(high) ^ of_low(low)


def _lane_lookup(table: Any) -> Callable[[Word], Word]:
    import numpy as np

    # Every index is in range; "wrap" is the mode that spends least on checking it.
    return partial(np.asarray(table, np.uint32).ravel().take, mode="wrap")


def widen(word: Word) -> Word:
    """The same value with room for 63 bits. Lanes otherwise hold 32."""
    return word if isinstance(word, int) else word.astype("int64")


def narrow(word: Word) -> Word:
    """Undo `widen`, for a value that fits in 32 bits."""
    return word if isinstance(word, int) else word.astype("uint32")


def bearer_word(bearer: int, downlink: bool) -> int:
    """BEARER, DIRECTION and 26 zero bits: the word that follows COUNT in every cipher's starting value."""
    return bearer << 27 | downlink << 26


def apply_keystream(cipher: StreamCipher, key: bytes, count: int, bearer_and_direction: int, data: bytes) -> bytes:
    """Cipher one packet, with Python ints."""
    length = (len(data) + 3) // 4
    words = islice(cipher.keystream(struct.unpack(">4I", key), count & WORD, bearer_and_direction), length)
    return xor_octets(data, struct.pack(f">{length}I", *words)[: len(data)])


def xor_octets(left: bytes, right: bytes) -> bytes:
    """The XOR of two strings of one length."""
    if len(left) != len(right):
        raise ValueError(f"cannot XOR {len(left)} octets with {len(right)}")
    return (int.from_bytes(left) ^ int.from_bytes(right)).to_bytes(len(left))


def padded_blocks(data: bytes, bits: int, size: int) -> list[int]:
    """The first `bits` bits of `data` as numbers of `size` octets, the last filled up with zeros."""
    filling = -bits % (8 * size)
    padded = (int.from_bytes(data) >> 8 * len(data) - bits << filling).to_bytes((bits + filling) // 8)
    return [int.from_bytes(padded[start : start + size]) for start in range(0, len(padded), size)]


def rotate_left(value: int, places: int, width: int) -> int:
    """Rotate a value of `width` bits."""
    return (value << places | value >> width - places) & (1 << width) - 1


def field_product(left: int, right: int, modulus: int) -> int:
    """Multiply in the binary field that the polynomial `modulus`, with its leading term, defines."""
    overflow = 1 << modulus.bit_length() - 1
    product = 0
    while right:
        if right & 1:
            product ^= left
        right >>= 1
        left <<= 1
        if left & overflow:
            left ^= modulus
    return product


def field_powers(generator: int, modulus: int) -> list[int]:
    """The powers 0 to 254 of an element of GF(256)."""
    powers = [1]
    for _ in range(254):
        powers.append(field_product(powers[-1], generator, modulus))
    return powers


def power_sum_table(exponents: Sequence[int], generator: int, modulus: int) -> list[int]:
    """For each x in GF(256), the sum of x to the given powers; 0 gives 0. `generator` must be primitive."""
    powers = field_powers(generator, modulus)
    table = [0] * 256
    for logarithm, element in enumerate(powers):
        for exponent in exponents:
            table[element] ^= powers[logarithm * exponent % 255]
    return table


def linear_table(images: Sequence[int]) -> list[int]:
    """The table of the XOR-linear function that takes bit i, counted from the least significant, to `images[i]`."""
    table = [0]
    for image in images:
        table += [entry ^ image for entry in table]
    return table
