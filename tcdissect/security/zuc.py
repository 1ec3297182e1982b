"""ZUC (TS 35.222), and 128-EEA3 and 128-EIA3 on top of it (TS 35.221)."""

import struct
from collections import deque
from collections.abc import Iterator, Sequence
from itertools import count as numbers
from itertools import islice

from tcdissect.security.words import (
    WORD,
    Word,
    WordMap,
    bearer_word,
    linear_table,
    padded_blocks,
    power_sum_table,
    rotate_left,
)

_PRIME = 0x7FFFFFFF
_INITIALISATION_CLOCKS = 32
_LOADING_CONSTANTS = (
    *(0x44D7, 0x26BC, 0x626B, 0x135E, 0x5789, 0x35E2, 0x7135, 0x09AF),
    *(0x4D78, 0x2F13, 0x6BC4, 0x1AF1, 0x5E26, 0x3C4D, 0x789A, 0x47AC),
)


def _box_0() -> list[int]:
    """S0, as the ETSI SAGE design report builds it: three Feistel rounds on half octets, then a rotation."""
    p1 = (9, 15, 0, 14, 15, 15, 2, 10, 0, 4, 0, 12, 7, 5, 3, 9)
    p2 = (8, 13, 6, 5, 7, 0, 12, 4, 11, 1, 14, 10, 15, 3, 9, 2)
    p3 = (2, 6, 10, 6, 0, 13, 10, 15, 3, 3, 13, 5, 0, 9, 12, 13)
    box = []
    for octet in range(256):
        high, low = divmod(octet, 16)
        high ^= p1[low]
        low ^= p2[high]
        high ^= p3[low]
        box.append(rotate_left(high << 4 | low, 5, 8))
    return box


def _box_1() -> list[int]:
    """S1, from the same report: the inverse modulo x^8 + x^7 + x^3 + x + 1, then an affine map."""
    affine = linear_table([0x97, 0x3E, 0x6D, 0xCB, 0xEE, 0xDD, 0xBB, 0x77])
    return [affine[inverse] ^ 0x55 for inverse in power_sum_table([-1], 6, 0x18B)]


def _substitution() -> WordMap:
    """S (TS 35.222 3.4.1)."""
    boxes = (_box_0(), _box_1()) * 2
    return WordMap([[octet << shift for octet in box] for box, shift in zip(boxes, (24, 16, 8, 0), strict=True)])


def _linear(*rotations: int) -> WordMap:
    """L1 or L2 (TS 35.222 3.4.2): the XOR of a word and four of its rotations."""
    image_of_one = sum(1 << places for places in (0, *rotations))
    images = [rotate_left(image_of_one, bit, 32) for bit in range(32)]
    return WordMap([linear_table(images[shift : shift + 8]) for shift in (24, 16, 8, 0)])


_S = _substitution()
_L1 = _linear(2, 10, 18, 24)
_L2 = _linear(8, 14, 22, 30)


def generate(key: Sequence[Word], iv: Sequence[Word]) -> Iterator[Word]:
    """The keystream words (TS 35.222 3.6). `key` and `iv` are four words each, the most significant first."""
    substitute, l1, l2 = (table.suited_to(key[0]) for table in (_S, _L1, _L2))
    loading = zip(_octets(key), _LOADING_CONSTANTS, _octets(iv), strict=True)
    s = deque((key_octet << 23 | constant << 8 | iv_octet for key_octet, constant, iv_octet in loading), maxlen=16)
    # Bit reorganisation (3.3) joins the low half of one stage to the high half of another. X1, X2 and X3 take the
    # same join from stages that are two apart, so one join a clock serves all three as it moves down the register.
    joined = deque((_join(s[stage + 2], s[stage]) for stage in range(10)), maxlen=10)
    r1 = r2 = key[0] & 0

    for clock in numbers():
        x0 = s[15] >> 15 << 16 | s[14] & 0xFFFF
        w = (x0 ^ r1) + r2 & WORD
        w1 = r1 + joined[9] & WORD
        w2 = r2 ^ joined[5]
        r1 = substitute(l1((w1 << 16 & WORD) | w2 >> 16))
        r2 = substitute(l2((w2 << 16 & WORD) | w1 >> 16))

        feedback = _wide(s[0]) * 257 + (_wide(s[4]) + _wide(s[10]) * 2 << 20) + (_wide(s[13]) * 4 + s[15] << 15)
        if clock < _INITIALISATION_CLOCKS:
            feedback += w >> 1
        elif clock > _INITIALISATION_CLOCKS:  # The word between is discarded.
            yield w ^ joined[0]
        # Folding reduces modulo the prime, and gives the prime itself in the place of 0, as 3.2 asks.
        feedback = (feedback & _PRIME) + (feedback >> 31)
        s.append((feedback & _PRIME) + (feedback >> 31))
        joined.append(_join(s[11], s[9]))


def _wide(word: Word) -> Word:
    return word if isinstance(word, int) else word.astype("int64")


def _octets(words: Sequence[Word]) -> list[Word]:
    return [word >> shift & 255 for word in words for shift in (24, 16, 8, 0)]


def _join(low_half_of: Word, high_half_of: Word) -> Word:
    return (low_half_of & 0xFFFF) << 16 | high_half_of >> 15


def keystream(key: Sequence[Word], count: Word, bearer_and_direction: Word) -> Iterator[Word]:
    """The keystream of 128-EEA3 (TS 35.221 3.3)."""
    return generate(key, (count, bearer_and_direction, count, bearer_and_direction))


def mac(key: bytes, count: int, bearer: int, downlink: bool, data: bytes, bits: int) -> bytes:
    """128-EIA3 (TS 35.221 4) over the first `bits` bits of `data`."""
    bearer_alone = bearer_word(bearer, downlink=False)
    iv = (count, bearer_alone, count ^ downlink << 31, bearer_alone ^ downlink << 15)
    blocks = padded_blocks(data, bits, 4)
    z = list(islice(generate(struct.unpack(">4I", key), iv), len(blocks) + 2))

    def word_at(bit: int) -> int:
        index, offset = divmod(bit, 32)
        return int(z[index] << offset | z[index + 1] >> 32 - offset)

    tag = word_at(bits) ^ z[-1]
    for index, block in enumerate(blocks):
        while block:
            place = block.bit_length()
            tag ^= word_at(32 * index + 32 - place)
            block ^= 1 << place - 1
    return struct.pack(">I", tag & WORD)
