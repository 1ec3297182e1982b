"""A MAC log that holds only part of a run, merged with S1 or with a log of the signalling.

Frame numbers are those that tshark gives the MAC logs.
"""

import json

import pytest
from click.testing import CliRunner

from benchmarks import damage
from tcdissect import api
from tcdissect.capture import open_source
from tcdissect.cli import group
from tcdissect.stack.keyring import Keys
from tcdissect.stack.transport.ip import SCTP
from tests.radio.test_recordings import SAMPLES


def part(log, folder, keep):
    """A copy with the frames whose number `keep` picks."""
    octets, at, number = log.read_bytes(), 24, 0
    kept = [octets[:at]]
    while at < len(octets):
        end, number = at + 16 + int.from_bytes(octets[at + 8 : at + 12], "little"), number + 1
        kept += [octets[at:end]] * keep(number)
        at = end
    (folder / "part.pcap").write_bytes(b"".join(kept))
    return folder / "part.pcap"


@pytest.mark.parametrize(
    "keep", [lambda number: number < 80, lambda number: not 70 < number < 80], ids=["cut", "holed"]
)
def test_s1_decides_where_the_mac_log_lacks_data(tmp_path, keep):
    mac = part(SAMPLES / "srsran-mode-a-mac.pcap", tmp_path, keep)
    paths, packets = [str(SAMPLES / "srsran-mode-a-s1.pcapng"), str(mac)], []
    assert api.check_capture(mac).verdict == "inconclusive"
    result = api.judge(paths, on_packet=packets.append)
    assert (result.verdict, [packet.fate for packet in packets]) == ("pass", ["echoed"] * 60)
    assert any("judged from the core alone" in finding.message for finding in result.findings)

    trace = tmp_path / "trace.jsonl"
    trace.write_text(CliRunner().invoke(group, ["show", "--merge", "--events", *paths]).stdout)
    assert json.loads(CliRunner().invoke(group, ["check", str(trace), "--json", "-"]).stdout)["verdict"] == "pass"


@pytest.mark.parametrize(
    ("run", "outcome"),
    [
        ("recorded/fault-flip", ("fail", "payload-mismatch")),
        ("recorded/fault-drop", ("inconclusive", "capture-gap")),
        ("mobility/discard-timer-eea2", ("inconclusive", "capture-gap")),
        ("recorded/fault-duplicate", ("inconclusive", "capture-gap")),
    ],
    ids=["spoilt", "dropped", "right, but starved", "doubled"],
)
def test_beyond_the_mac_log_s1_proves_a_wrong_echo_but_not_who_lost_or_doubled_one(
    read, shared, tmp_path, run, outcome
):
    folder = shared / "corpus" / run
    mac = part(folder / "enb-mac.pcap", tmp_path, lambda number: number < 33)
    assert read(folder / "s1.pcapng", mac, keys=Keys()).outcome == outcome


def test_a_core_that_shows_less_than_the_mac_log_decides_nothing(read, shared, tmp_path):
    """Frame 56 of the MAC log holds the spoilt echo, and S1 stops before it."""
    folder = shared / "corpus/recorded/fault-flip"
    with open_source(str(folder / "s1.pcapng")) as source:
        frames = [frame for number, frame in source.numbered() if number <= 44 or frame[2][23] == SCTP]
    mac = part(folder / "ue-mac.pcap", tmp_path, lambda number: number != 56)
    assert read(damage.pcap(damage.Damaged(frames, set()), 1), mac, keys=Keys()).result.verdict == "inconclusive"


@pytest.mark.parametrize(
    ("run", "signalling", "log", "frames"),
    [
        ("recorded/mode-a-echo", "ue-nas", "ue-mac", range(108, 9999)),
        ("recorded/mode-b-delay", "ue-nas", "enb-mac", range(49, 9999)),
        ("recorded/mode-b-delay", "s1ap", "ue-mac", range(49, 9999)),
        ("recorded/mode-b-delay-across-idle", "s1ap", "enb-mac", range(39, 9999)),
        ("recorded/mode-b-delay-across-idle", "ue-nas", "ue-mac", range(44)),
        ("mobility/reauth-then-ho-eea2", "s1ap", "enb-mac", range(202, 9999)),
        ("mobility/reest-a-am-eea2", "s1", "ue-mac", range(252)),
        ("nr/sa-mode-a-echo", "ngap", "gnb-mac", range(95, 9999)),
    ],
    ids=[
        "echoes of earlier data",
        "timer started unseen",
        "buffer filled unseen",
        "first connection lacking",
        "second connection lacking",
        "starts at a handover",
        "stops before the last echoes",
        "NR",
    ],
)
def test_a_log_shows_nothing_of_the_time_before_it_or_after_it(read, shared, tmp_path, run, signalling, log, frames):
    folder = shared / "corpus" / run
    mac = part(folder / f"{log}.pcap", tmp_path, frames.__contains__)
    assert read(next(folder.glob(f"{signalling}.pcap*")), mac, keys=Keys()).result.verdict in ("inconclusive", "pass")


@pytest.mark.parametrize(
    ("run", "frames", "rule"),
    [
        ("fault-flip", range(45, 9999), "payload-mismatch"),
        ("fault-flip", range(70), "payload-mismatch"),
        ("fault-drop", range(32, 9999), "missing-uplink"),
        ("fault-drop", range(70), "missing-uplink"),
        ("fault-ignore-delay", range(20, 9999), "early-uplink"),
    ],
    ids=["spoilt, late", "spoilt, cut", "dropped, late", "dropped, cut", "early, log starts before CLOSE"],
)
def test_a_fault_within_the_log_still_fails(read, shared, tmp_path, run, frames, rule):
    folder = shared / "corpus/recorded" / run
    mac = part(folder / "enb-mac.pcap", tmp_path, frames.__contains__)
    assert read(folder / "s1ap.pcap", mac, keys=Keys()).outcome == ("fail", rule)
