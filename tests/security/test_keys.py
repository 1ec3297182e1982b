"""The test algorithm and the handover keys, against the definitions in TS 34.108 8.1.2 and TS 33.401 annex A."""

import hmac

import pytest

from tcdissect.security import kdf, usim

# This RAND makes XDOUT, which is K xor RAND, 10 11 12 ... 1f.
RAND = bytes([0x10] * 16)
# SQN 00 00 00 00 00 01 xor AK 13 ... 18; AMF 80 00; 10 ... 17 xor SQN and AMF.
AUTN = bytes.fromhex("131415161719 8000 1011121314149617")
KEY = bytes(range(32))


def flipped(octets, position):
    return octets[:position] + bytes([octets[position] ^ 1]) + octets[position + 1 :]


def test_xor():
    assert usim.xor_challenge(usim.TEST_K, RAND, bytes.fromhex("000000000001"), b"\x80\x00") == AUTN
    assert usim.xor(usim.TEST_K, RAND, AUTN) == usim.Vector(
        res=bytes.fromhex("101112131415161718191a1b1c1d1e1f"),
        ck=bytes.fromhex("1112131415161718191a1b1c1d1e1f10"),
        ik=bytes.fromhex("12131415161718191a1b1c1d1e1f1011"),
        sqn_xor_ak=AUTN[:6],
    )


def test_xor_refuses_a_damaged_autn():
    assert [usim.xor(usim.TEST_K, RAND, flipped(AUTN, position)) for position in range(16)] == [None] * 16


def test_xor_can_prove_only_nine_octets_of_k():
    refused = [position for position in range(16) if usim.xor(flipped(usim.TEST_K, position), RAND, AUTN) is None]
    assert refused == list(range(9))


@pytest.mark.parametrize(("rand", "autn"), [(RAND, b""), (RAND, AUTN[:15]), (RAND, AUTN + b"\0"), (RAND[:8], AUTN)])
def test_a_malformed_challenge_proves_nothing(rand, autn):
    assert usim.xor(usim.TEST_K, rand, autn) is None
    assert usim.milenage(usim.TEST_K, bytes(16), rand, autn) is None


def test_a_vector_does_not_print_its_keys():
    vector = usim.xor(usim.TEST_K, RAND, AUTN)
    assert not any(repr(secret) in repr(vector) for secret in (vector.res, vector.ck, vector.ik))


def test_next_hop():
    previous = bytes(range(100, 132))
    assert kdf.next_hop(KEY, previous) == hmac.digest(KEY, b"\x12" + previous + b"\x00\x20", "sha256")


@pytest.mark.parametrize(
    ("pci", "earfcn", "text"),
    [
        (1, 0, "13 0001 0002 0000 0002"),
        (503, 3350, "13 01f7 0002 0d16 0002"),
        (503, 65535, "13 01f7 0002 ffff 0002"),
        (503, 65536, "13 01f7 0002 010000 0003"),
        (0, 262143, "13 0000 0002 03ffff 0003"),
    ],
)
def test_kenb_star(pci, earfcn, text):
    assert kdf.kenb_star(KEY, pci, earfcn) == hmac.digest(KEY, bytes.fromhex(text), "sha256")
