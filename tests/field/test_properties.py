"""Whatever a lab does to a recording, a right UE never fails and a faulty one never passes."""

import json

import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from tests.field import lab
from tests.s1 import rig

RUNS = {"right": lab.RIGHT, **lab.FAULTY}
TAPS = {"planes": rig.is_gtp, "directions": rig.is_uplink, "echoes": lambda p: rig.is_gtp(p) and rig.is_uplink(p)}
quick = settings(max_examples=6, suppress_health_check=[HealthCheck.function_scoped_fixture])
seeds = st.integers(0, 2**16)
offsets = st.sampled_from([0.004, 0.03, 0.35, 1.0, 4.0, 7200.0]).flatmap(lambda size: st.sampled_from([size, -size]))


def assert_as_recorded(result, run):
    assert lab.rules(result) == ({run} - {"right"})


def assert_never_wrong(result, run):
    assert result.verdict != ("fail" if run == "right" else "pass")
    assert lab.rules(result) <= {run, "capture-gap", "no-user-plane"}


@pytest.mark.parametrize("run", RUNS)
@quick
@given(seed=seeds, within=st.floats(0.001, 1.0))
def test_frames_shuffled_within_a_second(judge, run, seed, within):
    assert_as_recorded(judge(rig.pcap(lab.shuffled(RUNS[run], seed, within))), run)


@pytest.mark.parametrize("run", RUNS)
@quick
@given(tap=st.sampled_from(list(TAPS)), batch=st.floats(0.01, 1.0))
def test_two_interfaces_written_in_batches(judge, run, tap, batch):
    assert_as_recorded(judge(lab.interfaces(lab.split(RUNS[run], TAPS[tap]), batch)), run)


@pytest.mark.parametrize("run", RUNS)
@pytest.mark.parametrize("tap", TAPS)
def test_two_files_with_one_clock(judge, run, tap):
    assert_as_recorded(judge(*map(rig.pcap, lab.split(RUNS[run], TAPS[tap]))), run)


@pytest.mark.parametrize("run", RUNS)
@quick
@given(tap=st.sampled_from(list(TAPS)), offset=offsets)
def test_two_files_with_one_clock_shifted(judge, run, tap, offset):
    first, second = lab.split(RUNS[run], TAPS[tap])
    assert_never_wrong(judge(rig.pcap(first), rig.pcap(lab.later(second, offset))), run)


@pytest.mark.parametrize("run", RUNS)
@quick
@given(times=st.integers(1, 3), ident=st.sampled_from([None, 0, 1234]), seed=seeds, within=st.sampled_from([0, 0.5]))
def test_frames_doubled_and_the_identification_fixed(judge, run, times, ident, seed, within):
    frames = lab.shuffled(lab.doubled(lab.with_ident(RUNS[run], ident), times), seed, within)
    result = judge(rig.pcap(frames))
    assert_never_wrong(result, run)
    assert run != "right" or (result.verdict, lab.matched(result)) == ("pass", 60)


@pytest.mark.parametrize("run", RUNS)
@quick
@given(tap=st.sampled_from(list(TAPS)), offset=offsets, ident=st.sampled_from([None, 0]), seed=seeds)
def test_all_at_once(judge, run, tap, offset, ident, seed):
    first, second = lab.split(lab.doubled(lab.with_ident(RUNS[run], ident)), TAPS[tap])
    files = lab.shuffled(first, seed), lab.shuffled(lab.later(second, offset), seed)
    assert_never_wrong(judge(*map(rig.pcap, files)), run)


@pytest.mark.parametrize(("name", "view"), [("recorded", "s1.pcapng"), ("nr", "n2n3.pcapng")], ids=["s1", "n2n3"])
def test_every_recorded_run(judge, shared, name, view):
    folder = shared / "corpus" / name
    cases = json.loads((folder / "cases.json").read_text())
    cases = [case for case in cases if case["file"].endswith(view) and "args" not in case]
    assert len(cases) > 10
    wrong = []
    for seed, case in enumerate(cases):
        frames = lab.doubled(lab.with_ident(rig.ip_packets(folder / case["file"]), (None, 0)[seed % 2]))
        first, second = lab.split(frames, (rig.is_gtp, lambda packet: packet[12:16] < packet[16:20])[seed // 2 % 2])
        result = judge(rig.pcap(lab.shuffled(first, seed)), rig.pcap(lab.later(second, (0.35, -0.35, 0)[seed % 3])))
        if {case["verdict"] if isinstance(case["verdict"], str) else "", result.verdict} == {"pass", "fail"}:
            wrong.append(case["file"])
    assert wrong == []
