"""Whatever the radio does, a right UE never fails, and a faulty one never passes in silence."""

from collections import Counter

import pytest

from tcdissect import api
from tcdissect.stack.keyring import Keys
from tests.radio.air import Run
from tests.radio.rig import KASME

SEEDS = range(40)


def judge(run, folder):
    """The verdict, and the fate of each SDU by its size."""
    path, packets = folder / "run.pcap", []
    path.write_bytes(run.rig.capture)
    result = api.judge([str(path)], keys=Keys(kasme=KASME), on_packet=packets.append)
    return result.verdict, {
        packet.octets: packet.fate for packet in map(result.final, packets) if packet.downlink_frame
    }


def may_pass(run, fates):
    """Only where that very SDU is excused, or where the second of two echoes was lost before the log could show it."""
    echoes = sum(len(sdu) == len(run.victim) for sdu in run.returned)
    if run.fault == "repeat" and echoes < 2:
        return True
    return not echoes and fates[len(run.victim)] == "excused"


def test_a_right_ue_never_fails(tmp_path):
    verdicts = {seed: judge(Run(seed), tmp_path)[0] for seed in SEEDS}
    assert [seed for seed, verdict in verdicts.items() if verdict == "fail"] == []
    assert Counter(verdicts.values())["pass"] > len(SEEDS) / 2


@pytest.mark.parametrize("fault", ["drop", "spoil", "repeat"])
def test_a_faulty_ue_passes_only_where_that_very_sdu_is_excused(tmp_path, fault):
    runs = {seed: run for seed in SEEDS if (run := Run(seed, fault)).victim}
    judged = {seed: judge(run, tmp_path) for seed, run in runs.items()}
    assert [
        seed for seed, (verdict, fates) in judged.items() if verdict == "pass" and not may_pass(runs[seed], fates)
    ] == []
    assert sum(verdict == "fail" for verdict, _ in judged.values()) > len(SEEDS) / 2
