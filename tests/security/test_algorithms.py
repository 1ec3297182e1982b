"""The edges of the algorithms' interface: null algorithms, odd inputs, and what gets imported."""

import subprocess
import sys

import pytest

from tcdissect.security.algorithms import KNOWN, BearerCipher, cipher, mac

KEY = bytes(range(16))


def test_null_algorithms_need_no_key():
    assert cipher(0, b"", 7, 0, True, b"plain") == b"plain"
    assert BearerCipher(0, b"", 0, True).apply(7, b"plain") == b"plain"
    assert mac(0, b"", 7, 0, True, b"plain") == bytes(4)


@pytest.mark.parametrize("algorithm", KNOWN)
def test_every_length_takes_the_start_of_one_keystream(algorithm):
    whole = cipher(algorithm, KEY, 7, 3, False, bytes(20))
    for length in range(20):
        assert cipher(algorithm, KEY, 7, 3, False, bytes(length)) == whole[:length]
        assert len(mac(algorithm, KEY, 7, 3, False, bytes(length))) == 4


@pytest.mark.parametrize("function", [cipher, mac])
@pytest.mark.parametrize("algorithm", KNOWN)
def test_count_wraps(function, algorithm):
    assert function(algorithm, KEY, 2**32 + 5, 0, True, b"data") == function(algorithm, KEY, 5, 0, True, b"data")


@pytest.mark.parametrize(
    ("algorithm", "key", "bearer", "cause"),
    [(4, KEY, 0, "algorithm 4"), (2, KEY * 2, 0, "not 32"), (1, KEY, 32, "BEARER"), (3, KEY, -1, "BEARER")],
)
def test_bad_arguments_are_named(algorithm, key, bearer, cause):
    for function in (cipher, mac):
        with pytest.raises(ValueError, match=cause):
            function(algorithm, key, 0, bearer, True, b"data")
    with pytest.raises(ValueError, match=cause):
        BearerCipher(algorithm, key, bearer, True)


def test_a_short_run_without_aes_imports_no_heavy_library():
    script = """
import sys
from tcdissect.security import algorithms, kdf, usim
for algorithm in (0, 1, 3):
    algorithms.mac(algorithm, usim.TEST_K, 0, 0, True, bytes(20))
    bearer = algorithms.BearerCipher(algorithm, usim.TEST_K, 0, True)
    for count in range(50):
        bearer.apply(count, bytes(300))
print(sorted({"numpy", "cryptography"} & set(sys.modules)))
"""
    assert subprocess.check_output([sys.executable, "-c", script], text=True).strip() == "[]"
