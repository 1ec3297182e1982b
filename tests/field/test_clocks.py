"""Merged files with different clocks."""

import pytest

from benchmarks import damage
from tcdissect import check_capture
from tcdissect.capture import open_source
from tcdissect.errors import TcdissectError
from tests.core.lab import TARGET
from tests.core.s1_lab import S1Lab
from tests.field import lab
from tests.s1 import rig


def said(result):
    return " ".join(finding.message for finding in result.findings)


@pytest.mark.parametrize(("offset", "words"), [(0.35, "0.350 s ahead of"), (-7200, "7,200.000 s behind")])
def test_packets_that_both_taps_hold_give_the_offset(judge, offset, words):
    signalling, _ = lab.split(lab.RIGHT, rig.is_gtp)
    result = judge(rig.pcap(signalling), rig.pcap(lab.later(lab.RIGHT, offset)))
    assert (result.verdict, lab.matched(result)) == ("pass", 60)
    assert words in said(result)


@pytest.mark.parametrize("run", [lab.RIGHT, lab.DROPPED], ids=["right", "dropped"])
def test_acknowledgements_give_the_offset_of_a_tap_on_each_direction(judge, run):
    down, up = lab.split(run, rig.is_uplink)
    result = judge(rig.pcap(down), rig.pcap(lab.later(up, -0.35)))
    assert lab.rules(result) == ({"missing-uplink"} if run is lab.DROPPED else set())
    assert "0.350 s behind" in said(result)


def test_a_clock_that_drifts_fits_no_offset(judge):
    down, up = lab.split(lab.RIGHT, rig.is_uplink)
    result = judge(rig.pcap(down), rig.pcap([(time - (time - up[0][0]) / 10, packet) for time, packet in up]))
    assert result.verdict == "inconclusive"
    assert "the clocks disagree" in said(result)


def test_nas_messages_give_the_offset_of_the_ues_log(shared):
    stem = shared / "corpus" / "field" / "merge-recorded-nas-log-1-s-behind"
    result = check_capture(f"{stem}.s1.pcap", f"{stem}.nas.pcap")
    assert result.verdict == "pass"
    assert "is 1.0" in said(result)


def test_with_no_tie_the_clocks_are_said_to_disagree(judge):
    signalling, data = lab.split(lab.RIGHT, rig.is_gtp)
    result = judge(rig.pcap(signalling), rig.pcap(lab.later(data, -0.35)))
    assert result.verdict == "inconclusive"
    assert "--offset" in said(result)


@pytest.mark.parametrize(("given", "verdict"), [(0.35, "pass"), (0, "fail")])
def test_an_offset_given_by_hand_is_believed(judge, tmp_path, given, verdict):
    signalling, data = lab.split(lab.RIGHT, rig.is_gtp)
    files = rig.pcap(signalling), rig.pcap(lab.later(data, -0.35))
    assert judge(*files, offsets={tmp_path / "part-1": given}).verdict == verdict


def test_an_offset_for_another_file_is_refused(judge):
    with pytest.raises(TcdissectError, match=r"other\.pcap, which is not one of"):
        judge(rig.pcap(lab.RIGHT[:50]), rig.pcap(lab.RIGHT[50:]), offsets={"other.pcap": 1})


@pytest.mark.parametrize("cut", [10, 22, 80, 150])
def test_rotated_files_are_left_as_they_are(judge, cut):
    result = judge(rig.pcap(lab.RIGHT[cut:]), rig.pcap(lab.RIGHT[:cut]))
    assert (result.verdict, lab.matched(result)) == ("pass", 60)
    assert "corrected" not in said(result)


@pytest.mark.parametrize(("run", "fails"), [("discard-timer-eea2", False), ("ho-fault-stop-eea2", True)])
def test_mac_decides_what_s1_would_blame_on_the_ue(shared, run, fails):
    folder = shared / "corpus" / "mobility" / run
    assert (check_capture(folder / "s1.pcapng", folder / "enb-mac.pcap").verdict == "fail") == fails


@pytest.mark.parametrize("offset", [0.35, -7200])
@pytest.mark.parametrize(
    ("run", "verdict"), [(lab.FLIPPED, "fail"), (lab.DROPPED, "inconclusive")], ids=["flip", "drop"]
)
def test_with_no_tie_only_a_wrong_octet_is_proved(judge, run, verdict, offset):
    signalling, data = lab.split(run, rig.is_gtp)
    assert judge(rig.pcap(signalling), rig.pcap(lab.later(data, offset))).verdict == verdict


def test_a_wrong_clock_does_not_turn_wrong_echoes_into_missing_ones(judge):
    rest, echoes = lab.split(lab.RIGHT, lambda packet: rig.is_gtp(packet) and rig.is_uplink(packet))
    longer = [(time - 3600, rig.with_gtp(packet, sdu=packet[36:] + b"\0")) for time, packet in echoes]
    result = judge(rig.pcap(rest), rig.pcap(longer))
    assert (lab.rules(result), "the clocks disagree" in said(result)) == ({"capture-gap"}, True)


@pytest.mark.parametrize("offset", [0, -3, 7200])
@pytest.mark.parametrize(("run", "verdict"), [("mode-b-delay-across-idle", "pass"), ("fault-drop", "fail")])
def test_the_enbs_own_s1ap_log_beside_the_capture_changes_nothing(judge, shared, run, verdict, offset):
    folder = shared / "corpus" / "recorded" / run
    with open_source(str(folder / "s1ap.pcap")) as source:
        log = [(time + offset, data) for time, _, data, _ in source.frames()]
    assert judge((folder / "s1.pcapng").read_bytes(), rig.pcap(log, 150)).verdict == verdict


@pytest.mark.parametrize(("run", "verdict"), [("s1ho-fails-eea2", "inconclusive"), ("s1ho-fault-stop-um-eea2", "fail")])
def test_data_on_s1_does_not_overtake_signalling_that_waits_for_a_mac_log(judge, shared, run, verdict):
    folder = shared / "corpus" / "mobility" / run
    with open_source(str(folder / "ue-mac.pcap")) as source:
        late = [(time, data) for time, _, data, _ in source.frames()][118:]
    assert judge((folder / "s1.pcapng").read_bytes(), rig.pcap(late, 149)).verdict == verdict


def test_the_numbers_of_two_associations_tie_no_clocks(judge):
    run = S1Lab().start()
    run.loop()
    run.switch_path()
    run.loop()
    run.finish()
    result = judge(*map(rig.pcap, lab.split(run.wire.frames, lambda packet: TARGET in packet[12:20])))
    assert result.verdict == "pass"
    assert "nothing ties the clock" in said(result)


def test_signalling_that_ends_before_the_data_gives_no_verdict(judge):
    """The right UE would fail for an answer that the file lacks, and the faulty one pass for want of its loop."""
    for run in (lab.RIGHT, lab.FLIPPED):
        signalling, data = lab.split(run, rig.is_gtp)
        close = next(at for at, (_, packet) in enumerate(signalling) if b"\x0f\x80" in packet[48:])
        time, packet = data[-1]
        data.append((time + 6, packet))
        for end in (close - 1, close + 1):
            result = judge(rig.pcap(signalling[:end]), rig.pcap(data))
            assert lab.rules(result) == {"capture-gap"}
            assert "Capture the signalling to the end" in said(result)


def test_data_that_goes_on_after_the_test_excuses_nothing(judge):
    signalling, data = lab.split(lab.DROPPED, rig.is_gtp)
    time, packet = next(frame for frame in data if not rig.is_uplink(frame[1]))
    assert lab.rules(judge(rig.pcap(signalling), rig.pcap([*data, (time + 60, packet)]))) == {"missing-uplink"}


def test_a_log_that_joins_two_ues_between_a_request_and_its_answer_fails_neither(shared, tmp_path):
    run = shared / "corpus" / "recorded" / "two-ues"
    with open_source(str(run / "enb-mac.pcap")) as source:
        frames = list(source.frames())
    (late := tmp_path / "late.pcap").write_bytes(damage.pcap(damage.cut_start(frames, 190, None), 149))
    assert "mid-connection" in said(result := check_capture(run / "s1.pcapng", late))
    assert result.verdict == "inconclusive"
