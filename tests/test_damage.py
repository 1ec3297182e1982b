"""A quick, seeded part of benchmarks/damage.py: a right UE never fails, and a faulty one never passes."""

from pathlib import Path

import pytest

from benchmarks import damage
from tcdissect import check_capture
from tcdissect.capture import open_source
from tcdissect.stack.keyring import Keys

SAMPLES = Path(__file__).parents[1] / "samples"
KINDS = [*damage.DAMAGES, damage.DELETE_ECHO]


def misjudged(case, each):
    trials = list(damage.trials(case, KINDS, each))
    assert len(trials) >= each * len(damage.DAMAGES)
    return [trial[:4] for trial in trials if trial.outcome in damage.MISJUDGED]


@pytest.mark.parametrize(
    ("name", "faulty"),
    [
        ("srsran-mode-a-s1.pcapng", False),
        ("srsran-mode-b-eea2-mac.pcap", False),
        ("srsran-nr-mode-b-n2n3.pcapng", False),
        ("srsran-mode-b-flipped-octet.pcapng", True),
        ("srsran-nr-mode-a-zero-padding-mac.pcap", True),
    ],
)
def test_a_damaged_sample(name, faulty):
    assert misjudged(damage.Case(SAMPLES / name, faulty, Keys()), each=4) == []


@pytest.mark.parametrize(
    ("name", "faulty"),
    [
        ("mobility/ho-a-am-eea2/enb-mac.pcap", False),
        ("mobility/reest-fault-drop-eea2/ue-mac.pcap", True),
        ("recorded/fault-lifo/enb-mac.pcap", True),
        ("recorded/fault-duplicate/s1.pcapng", True),
        ("nr/sa-lossy-am-nea2/gnb-mac.pcap", False),
        ("nr/endc-fault-flip/ue-mac.pcap", True),
    ],
)
def test_a_damaged_recording(shared, name, faulty):
    assert misjudged(damage.Case(shared / "corpus" / name, faulty, Keys()), each=2) == []


def test_the_sweep_notices_a_verdict_that_is_wrong():
    """Each UE is given out as the other kind."""
    said_right = damage.Case(SAMPLES / "srsran-mode-b-flipped-octet.pcapng", False, Keys())
    assert {trial.outcome for trial in damage.trials(said_right, ["double"], 2)} == {damage.FAILED_RIGHT}
    whole = damage.Whole.of(said_faulty := said_right._replace(faulty=True))
    passed = damage.Whole.of(damage.Case(SAMPLES / "srsran-mode-a-s1.pcapng", False, Keys())).result
    for lost, outcome in (({1}, damage.PASSED_FAULTY), (whole.traces()[0], damage.NO_TRACE)):
        assert damage.outcome(said_faulty, whole, "delete", damage.Damaged([], lost), passed) == outcome


@pytest.mark.parametrize(("lost", "verdict"), [(range(72, 76), "inconclusive"), (range(74, 76), "fail")])
def test_the_last_echoes_are_spared_only_if_the_downlink_shows_a_loss_beside_them(shared, tmp_path, lost, verdict):
    """Frames 72 and 73 go down, 74 holds the last echoes, and 75 acknowledges it."""
    with open_source(str(shared / "corpus" / "recorded" / "mode-a-scale-down" / "ue-mac.pcap")) as source:
        frames = [frame for number, frame in source.numbered() if number not in lost]
    (path := tmp_path / "run.pcap").write_bytes(damage.pcap(damage.Damaged(frames, set(lost)), 149))
    assert check_capture(path).verdict == verdict


def judged_without(shared, tmp_path, name, lost):
    with open_source(str(shared / "corpus" / "suite" / f"{name}.pcap")) as source:
        frames = [frame for number, frame in source.numbered() if number not in lost]
    (path := tmp_path / "run.pcap").write_bytes(damage.pcap(damage.Damaged(frames, set(lost)), frames[0][1]))
    return check_capture(path)


@pytest.mark.parametrize(
    ("name", "lost"),
    [
        ("am-duplicate-pdu", [30]),
        ("drb-four-connections-of-am-bearers", [53]),
        ("mac-echo-discarded-before-handover", [74]),
        ("mac-periodic-buffer-reports-then-echoes", [52]),
        ("reestablishment-number-used-again", [46]),
        ("um-last-segment-after-timer", range(1, 44)),
    ],
    ids=[
        "a PDU that is sent again 2 s later",
        "an echo whose content the next loop has too",
        "a handover, before old content is sent again",
        "a PDU that asked for no report",
        "a PDU whose PDCP number was used before",
        "the set-up of a bearer whose first SDU comes late",
    ],
)
def test_a_right_ue_does_not_fail_where_a_conformance_test_loses(shared, tmp_path, name, lost):
    assert judged_without(shared, tmp_path, name, lost).verdict != "fail"


def test_a_gap_explains_the_echo_of_a_lost_downlink_and_not_a_spoilt_one(shared, tmp_path):
    with open_source(str(shared / "corpus/nr/sa-fault-zero-padding/gnb-mac.pcap")) as source:
        frames = [frame for number, frame in source.numbered() if number != 47]
    (path := tmp_path / "run.pcap").write_bytes(damage.pcap(damage.Damaged(frames, {47}), 149))
    assert {finding.rule for finding in check_capture(path).findings if finding.severity == "fail"} == {
        "payload-mismatch"
    }
