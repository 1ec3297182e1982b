"""Keystreams made ahead equal those made one at a time, whatever the traffic, and stay within their memory."""

import random
import weakref
from concurrent.futures import ThreadPoolExecutor

import pytest

from tcdissect.security import algorithms, lookahead
from tcdissect.security.algorithms import BearerCipher

pytestmark = pytest.mark.parametrize("algorithm", [1, 3], ids=["EEA1", "EEA3"])


@pytest.fixture(autouse=True)
def fresh_pools(monkeypatch):
    monkeypatch.setattr(lookahead, "_IMPORT_COST", 1000)
    lookahead.shared_pool.cache_clear()
    yield
    lookahead.shared_pool.cache_clear()


@pytest.fixture
def alone(monkeypatch):
    """The COUNTs of the packets that no batch foresaw."""
    counts, original = [], lookahead.apply_keystream

    def noting(cipher, key, count, *rest):
        counts.append(count)
        return original(cipher, key, count, *rest)

    monkeypatch.setattr(lookahead, "apply_keystream", noting)
    return counts


class Link:
    """A bearer with a random key, whose packets can be checked against the path for single messages."""

    def __init__(self, algorithm, seed):
        self.random = random.Random(seed)
        self.algorithm, self.key = algorithm, self.random.randbytes(16)
        self.place = self.random.randrange(32), self.random.random() < 0.5
        self.cipher = BearerCipher(algorithm, self.key, *self.place)

    def send(self, count, size, check=True):
        data = self.random.randbytes(size)
        ciphered = self.cipher.apply(count, data)
        if check:
            assert ciphered == algorithms.cipher(self.algorithm, self.key, count, *self.place, data), (count, size)


@pytest.mark.parametrize("first", [0, 2**31 - 200, 2**32 - 200])
def test_steady_traffic_is_foreseen(algorithm, first, alone):
    link = Link(algorithm, 1)
    for count in range(first, first + 600):
        link.send(count, count % 150)
    assert len(alone) < 80


def test_jumps_and_retransmissions(algorithm, alone):
    link, count = Link(algorithm, 2), 1000
    for step in range(1500):
        count += {400: 4096, 800: -3000, 1200: 2**20}.get(step, 1)
        link.send(count, 20)
        if step % 50 == 0:
            link.send(count - link.random.randrange(100), 20)
    assert len(alone) < 150


def test_random_counts(algorithm):
    link = Link(algorithm, 3)
    for _ in range(200):
        link.send(link.random.getrandbits(32), link.random.randrange(40))


def test_length_follows_the_traffic(algorithm, alone):
    link = Link(algorithm, 4)
    for count, size in enumerate([40] * 300 + [9000] * 60 + [40] * 3000 + [1500] * 100):
        link.send(count, size, check=count % 20 == 0)
    assert len(alone) < 60


def test_a_rare_giant_is_ciphered_alone(algorithm, alone):
    link = Link(algorithm, 5)
    for count in range(3000):
        link.send(count, 9000 if count == 1500 else 40, check=abs(count - 1500) < 5)
    assert [count for count in alone if count > 100] == [1500]


@pytest.mark.parametrize("burst", [1, 5])
def test_many_bearers_share_batches_and_memory(algorithm, burst, alone, monkeypatch):
    monkeypatch.setattr(lookahead, "MAX_OCTETS", 400_000)
    links = [Link(algorithm, seed) for seed in range(200)]
    for first in range(0, 100, burst):
        for link in links:
            for count in range(first, first + burst):
                link.send(count, 60, check=link.random.random() < 0.03)
        assert sum(len(link.cipher.apply.__self__.window.octets) for link in links) <= 400_000
    assert len(alone) < 2000


def test_the_pool_keeps_no_finished_bearer(algorithm):
    link = Link(algorithm, 6)
    for count in range(100):
        link.send(count, 40, check=False)
    bearer = weakref.ref(link.cipher.apply.__self__)
    assert bearer().window.depth
    del link
    assert bearer() is None


def test_threads_may_share_the_pool(algorithm):
    def run(seed):
        link = Link(algorithm, seed)
        for count in range(2000):
            link.send(count, 30, check=count % 10 == 0)

    with ThreadPoolExecutor(4) as threads:
        list(threads.map(run, range(4)))
