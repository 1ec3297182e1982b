"""Quick, seeded runs of the fuzz targets."""

import random

import pytest

from fuzz.targets import TARGETS
from tcdissect import api


def mutated(seed, chance):
    data = bytearray(seed)
    for _ in range(chance.randint(1, 6)):
        at = chance.randrange(len(data) + 1)
        data[at : at + chance.choice((0, 1, 1, 1, 4))] = chance.choice((b"", b"\xff", b"\0", chance.randbytes(1)))
    return bytes(data)


@pytest.mark.parametrize("name", TARGETS)
def test_no_input_crashes_a_parser(name):
    chance, target = random.Random(name), TARGETS[name].make()
    for _ in range(5 if name.startswith("run-") else 100):
        target(mutated(chance.choice(target.seeds), chance))
    target.end()
    assert target.result is None or target.result.verdict in ("pass", "fail", "inconclusive")


@pytest.mark.parametrize(
    "name", [f"{rat}-{layer}" for rat in ("lte", "nr") for layer in ("mac", "rlc", "pdcp")] + ["ngap", "qos-rules"]
)
def test_the_seeds_get_through_to_the_loop(name):
    target = TARGETS[name].make()
    for seed in target.seeds:
        target(seed)
    target.end()
    assert any(loop.matched for ue in target.result.ues for loop in ue.loops)


@pytest.mark.parametrize("name", [name for name in TARGETS if name.startswith("run-")])
def test_a_run_that_is_not_edited_passes(name):
    target = TARGETS[name].make()
    target(b"")
    assert target.result.verdict == "pass"


def test_the_evidence_of_a_session_is_a_capture_of_its_run(tmp_path):
    target = TARGETS["nr-pdcp"].make()
    target(target.seeds[0])
    target.end()
    (tmp_path / "crash").write_bytes(target.evidence())
    assert api.check_capture(tmp_path / "crash").seen == target.result.seen
