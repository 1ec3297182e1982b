"""SNOW 3G (TS 35.216), and 128-EEA1 and 128-EIA1 on top of it (TS 35.215; TS 33.401 B.1.2 and B.2.2)."""

import struct
from collections import deque
from collections.abc import Iterator, Sequence
from itertools import count as numbers
from itertools import islice

from tcdissect.security.words import (
    HALF,
    WORD,
    OctetMap,
    Word,
    WordMap,
    bearer_word,
    field_powers,
    field_product,
    linear_table,
    padded_blocks,
    power_sum_table,
    rotate_left,
)

_RIJNDAEL_FIELD = 0x11B
_DICKSON_FIELD = 0x169
_LFSR_FIELD = 0x1A9
_MAC_FIELD = 1 << 64 | 0x1B
_INITIALISATION_CLOCKS = 32


def _rijndael_box() -> list[int]:
    """SR: the inverse in the field, then an affine map."""
    affine = linear_table([rotate_left(0x1F, bit, 8) for bit in range(8)])
    return [affine[inverse] ^ 0x63 for inverse in power_sum_table([-1], 3, _RIJNDAEL_FIELD)]


def _dickson_box() -> list[int]:
    """SQ: the Dickson polynomial of degree 49, plus a constant."""
    return [value ^ 0x25 for value in power_sum_table([1, 9, 13, 15, 33, 41, 45, 47, 49], 2, _DICKSON_FIELD)]


def _mixed(box: Sequence[int], field: int) -> WordMap:
    """S1 or S2 (TS 35.216 3.3): each octet goes through `box`, and the four are mixed like a Rijndael column."""
    doubles = [field_product(octet, 2, field) for octet in box]
    columns = [
        int.from_bytes([double, double ^ octet, octet, octet]) for octet, double in zip(box, doubles, strict=True)
    ]
    return WordMap([[rotate_left(column, places, 32) for column in columns] for places in (0, 24, 16, 8)])


def _alpha_table(*exponents: int) -> list[int]:
    """MULalpha or DIValpha (TS 35.216 3.4.2 and 3.4.3): an octet times four powers of x."""
    powers = field_powers(2, _LFSR_FIELD)
    return linear_table([int.from_bytes([powers[exponent + bit] for exponent in exponents]) for bit in range(8)])


_S1 = _mixed(_rijndael_box(), _RIJNDAEL_FIELD)
_S2 = _mixed(_dickson_box(), _DICKSON_FIELD)
_MUL_ALPHA = OctetMap(_alpha_table(23, 245, 48, 239))
_DIV_ALPHA = OctetMap(_alpha_table(16, 39, 6, 64))


def generate(key: Sequence[Word], iv: Sequence[Word]) -> Iterator[Word]:
    """The keystream words (TS 35.216 4). `key` is k3 to k0 and `iv` is IV3 to IV0."""
    k3, k2, k1, k0 = key
    iv3, iv2, iv1, iv0 = iv
    s1, s2 = _S1.suited_to(k0), _S2.suited_to(k0)
    mul_alpha, div_alpha = _MUL_ALPHA.suited_to(k0), _DIV_ALPHA.suited_to(k0)
    plain = [k0, k1, k2, k3]
    inverted = [word ^ WORD for word in plain]
    s = deque(inverted + plain + inverted + plain, maxlen=16)
    for stage, word in ((15, iv0), (12, iv1), (10, iv2), (9, iv3)):
        s[stage] = s[stage] ^ word
    r1 = r2 = r3 = k0 & 0

    for clock in numbers():
        f = ((s[15] + r1) & WORD) ^ r2
        r1, r2, r3 = (r2 + (r3 ^ s[5])) & WORD, s1(r1 >> 16, r1 & HALF), s2(r2 >> 16, r2 & HALF)
        s0, s11 = s[0], s[11]
        feedback = (s0 << 8 & WORD) ^ mul_alpha(s0 >> 24) ^ s[2] ^ (s11 >> 8) ^ div_alpha(s11 & 255)
        if clock < _INITIALISATION_CLOCKS:
            feedback ^= f
        elif clock > _INITIALISATION_CLOCKS:  # The word between is discarded.
            yield f ^ s0
        s.append(feedback)


def keystream(key: Sequence[Word], count: Word, bearer_and_direction: Word) -> Iterator[Word]:
    """The keystream of 128-EEA1 (TS 35.215 3.4)."""
    return generate(key, (count, bearer_and_direction, count, bearer_and_direction))


def mac(key: bytes, count: int, bearer: int, downlink: bool, data: bytes, bits: int) -> bytes:
    """128-EIA1 over the first `bits` bits of `data`: UIA2 (TS 35.215 4) with BEARER in the place of FRESH."""
    fresh = bearer_word(bearer, downlink=False)
    iv = (count, fresh, count ^ downlink << 31, fresh ^ downlink << 15)
    z1, z2, z3, z4, z5 = islice(generate(struct.unpack(">4I", key), iv), 5)
    value = 0
    for block in padded_blocks(data, bits, 8):
        value = field_product(value ^ block, z1 << 32 | z2, _MAC_FIELD)
    value = field_product(value ^ bits, z3 << 32 | z4, _MAC_FIELD)
    return struct.pack(">I", value >> 32 ^ z5)
