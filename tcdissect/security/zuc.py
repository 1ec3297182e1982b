"""ZUC (TS 35.222), and 128-EEA3 and 128-EIA3 on top of it (TS 35.221)."""

import struct
from collections import deque
from collections.abc import Iterator, Sequence
from itertools import count as numbers
from itertools import islice

from tcdissect.security.words import (
    HALF,
    WORD,
    Word,
    WordMap,
    bearer_word,
    linear_table,
    narrow,
    padded_blocks,
    power_sum_table,
    rotate_left,
    widen,
)

_PRIME = 0x7FFFFFFF
_INITIALISATION_CLOCKS = 32
_LOADING_CONSTANTS = (
    *(0x44D7, 0x26BC, 0x626B, 0x135E, 0x5789, 0x35E2, 0x7135, 0x09AF),
    *(0x4D78, 0x2F13, 0x6BC4, 0x1AF1, 0x5E26, 0x3C4D, 0x789A, 0x47AC),
)


def _box_0() -> list[int]:
    """S0: three Feistel rounds on half octets, then a rotation."""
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
    """S1: the inverse modulo x^8 + x^7 + x^3 + x + 1, then an affine map."""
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
    stages = [key_octet << 23 | constant << 8 | iv_octet for key_octet, constant, iv_octet in loading]
    s = deque(map(widen, stages), maxlen=16)
    # Bit reorganisation (3.3) reads the stages by halves. X1, X2 and X3 are the same join of two stages that are two
    # apart, so each half and each join is made once, and moves down beside the register.
    high = deque((stage >> 15 for stage in stages), maxlen=16)
    low = deque((stage & HALF for stage in stages), maxlen=16)
    joined = deque((low[stage + 2] << 16 | high[stage] for stage in range(10)), maxlen=10)
    r1 = r2 = key[0] & 0

    for clock in numbers():
        x0, x1, x2, x3 = high[15] << 16 | low[14], joined[9], joined[5], joined[0]
        w = ((x0 ^ r1) + r2) & WORD
        w1 = (r1 + x1) & WORD
        w2 = r2 ^ x2
        u, v = l1(w1 & HALF, w2 >> 16), l2(w2 & HALF, w1 >> 16)
        r1, r2 = substitute(u >> 16, u & HALF), substitute(v >> 16, v & HALF)

        feedback = (s[15] << 15) + (s[13] << 17) + (s[10] << 21) + (s[4] << 20) + s[0] * 257
        if clock < _INITIALISATION_CLOCKS:
            feedback += w >> 1
        elif clock > _INITIALISATION_CLOCKS:  # The word between is discarded.
            yield w ^ x3
        # Folding twice reduces modulo the prime, and gives the prime itself in the place of 0, as 3.2 asks.
        feedback = (feedback & _PRIME) + (feedback >> 31)
        feedback = (feedback & _PRIME) + (feedback >> 31)
        s.append(feedback)
        newest = narrow(feedback)
        high.append(newest >> 15)
        low.append(newest & HALF)
        joined.append(low[11] << 16 | high[9])


def _octets(words: Sequence[Word]) -> list[Word]:
    return [word >> shift & 255 for word in words for shift in (24, 16, 8, 0)]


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
