"""NAS security on the recordings: keys from the capture, wrong keys, lost frames and clause 5.2."""

import json

import pytest

from tcdissect import check_capture
from tests.s1 import rig

CLOSE_COMPLETE = b"\x0f\x81"


def replaced(packets, old, new):
    assert sum(old in packet for _, packet in packets if not rig.is_gtp(packet)) == 1
    return [(time, packet if rig.is_gtp(packet) else packet.replace(old, new)) for time, packet in packets]


def protected(packets, body):
    packet = next(
        packet for _, packet in packets if not rig.is_gtp(packet) and b"\x08\x27" in packet and body in packet
    )
    return packet[packet.index(b"\x08\x27") + 1 :][:8]


def test_a_wrong_mac_on_an_answer_fails(judge):
    packets = rig.ip_packets()
    answer = protected(packets, CLOSE_COMPLETE)
    result = judge(rig.pcap(replaced(packets, answer, answer[:1] + bytes(4) + answer[5:])))
    assert [(finding.rule, finding.severity) for finding in result.findings] == [("integrity-failure", "fail")]


@pytest.fixture
def recorded(shared):
    return shared / "corpus" / "recorded"


def truth(folder):
    return json.loads((folder / "truth.json").read_text())


@pytest.mark.parametrize("run", ["mode-a-eea1", "mode-b-eea2", "mode-a-scale-eea3", "idle-then-paging"])
def test_the_test_usim_needs_no_option(recorded, run):
    result = check_capture(recorded / run / "s1.pcapng")
    assert [message.hex for message in result.ues[0].messages] == [
        m["hex"] for m in truth(recorded / run)["tc_messages"]
    ]
    assert result.verdict == "pass"


def test_each_way_to_give_the_keys(recorded):
    path, keys = recorded / "mode-b-milenage" / "s1.pcapng", truth(recorded / "mode-b-milenage")["keys"]
    assert check_capture(path, k=keys["k"], opc=keys["opc"]).verdict == "pass"
    assert check_capture(path, kasme=keys["k_asme"]).verdict == "pass"


@pytest.mark.parametrize(
    ("keys", "words"),
    [({}, "no key fits"), ({"k": "11" * 16, "opc": "22" * 16}, "no key fits"), ({"kasme": "33" * 32}, "does not fit")],
)
def test_a_wrong_key_never_fails(recorded, keys, words):
    result = check_capture(recorded / "mode-b-milenage" / "s1.pcapng", **keys)
    assert [finding.rule for finding in result.findings] == ["ciphered"]
    assert words in result.reason


def test_a_capture_that_starts_after_the_authentication_says_so_and_reads_with_kasme(recorded, judge):
    late = rig.pcap(rig.ip_packets(recorded / "mode-b-eea2" / "s1.pcapng")[13:])
    assert "no authentication" in judge(late).reason
    assert judge(late, kasme=truth(recorded / "mode-b-eea2")["keys"]["k_asme"]).verdict == "pass"


def test_a_lost_frame_does_not_put_the_rest_out_of_step(recorded, judge):
    packets = rig.ip_packets(recorded / "mode-b-eea2" / "s1.pcapng")
    command = next(index for index, (_, packet) in enumerate(packets) if b"\x00\x07\x5d\x22" in packet)
    result = judge(rig.pcap(packets[:command] + packets[command + 1 :]))
    assert (len(result.ues[0].messages), result.seen.undeciphered, result.ues[0].loops[0].matched) == (8, 0, 50)


def test_a_plain_log_of_the_same_run_stands_in_for_the_key(recorded):
    run = recorded / "mode-b-milenage"
    result = check_capture(run / "s1.pcapng", run / "ue-nas.pcap")
    assert (result.verdict, len(result.ues), len(result.ues[0].messages)) == ("pass", 1, 8)


def test_s1ap_elements_may_be_longer_than_their_values(judge):
    """A downlink and an uplink NAS transport whose eNB identity takes two of its three octets."""
    frames = [
        "000b4017 000003 0000000200 01 00080003 000100 001a0003 020f86",
        "000d4017 000003 0000000200 01 00080003 000100 001a0003 020f87",
    ]
    result = judge(rig.pcap([(1.0 + index, bytes.fromhex(frame)) for index, frame in enumerate(frames)], link=150))
    assert ([message.hex for message in result.ues[0].messages], result.skipped) == (["0f86", "0f87"], {})


def test_every_ue_of_a_public_core_test_suite_is_followed(shared):
    """Its simulator pads elements and sends wrong MME identities. tshark counts 179 frames with NAS in it."""
    result = check_capture(shared / "corpus" / "public" / "open5gs_testsuite_null.pcapng")
    assert result.seen.nas == 179
    assert [ue.id for ue in result.ues if ue.id.startswith("ue-")] == []
