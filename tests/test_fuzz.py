"""Quick, seeded runs of the fuzz targets."""

import random

import pytest

from fuzz import targets


def mutated(seed, chance):
    data = bytearray(seed)
    for _ in range(chance.randint(1, 6)):
        at = chance.randrange(len(data) + 1)
        data[at : at + chance.choice((0, 1, 1, 1, 4))] = chance.choice((b"", b"\xff", b"\0", chance.randbytes(1)))
    return bytes(data)


@pytest.mark.parametrize("name", targets.TARGETS)
def test_no_input_crashes_a_parser(name):
    chance, crashes = random.Random(name), []
    seeds = targets.seeds(name)
    for _ in range(40):
        data = mutated(chance.choice(seeds), chance) if len(seeds) > 1 else chance.randbytes(40)
        try:
            targets.TARGETS[name](data)
        except Exception as error:
            crashes.append((data[:40].hex(), repr(error)))
    assert crashes == []


@pytest.mark.parametrize("sample", ["mode-b.pcapng", "srsran-mode-b-eea2-mac.pcap"])
def test_the_targets_reach_a_verdict(sample):
    assert targets.judge_frames(targets.frames_of(sample)) == "pass"
