"""What is told when, and what waiting for frames may prove."""

import gzip
import json
import struct
from pathlib import Path

import pytest

from tcdissect import check_capture
from tcdissect.check.results import Settings
from tests.live.bench import paused, records, watch

SAMPLES = Path(__file__).parents[2] / "samples"
ONE, TWO = bytes(range(40)), bytes(range(100, 140))
FLIPPED = ONE[:-1] + b"\xff"


def line(time, event, **values):
    return json.dumps({"time": time, "event": event, **values}).encode() + b"\n"


def nas(time, direction, octets):
    return line(time, "nas", direction=direction, hex=octets)


def sdu(time, direction, data):
    return line(time, "sdu", direction=direction, drb=1, hex=data.hex())


ACTIVE = nas(0.1, "dl", "0f8400") + nas(0.2, "ul", "0f85") + line(0.3, "drb", drb=1, ebi=5)
ASKED = ACTIVE + nas(0.4, "dl", "0f800000")
CLOSED = ASKED + nas(0.5, "ul", "0f81")
OWED = CLOSED + sdu(1, "dl", ONE)


def rules(findings):
    return [finding.rule for finding in findings if finding.severity != "warning"]


def frame_of(sample, name):
    return next(message.frame for message in check_capture(SAMPLES / sample).ues[0].messages if message.name == name)


def up_to(parts, frame):
    """How many records of a pcap or pcapng it takes to hold this frame."""
    return [at for at, part in enumerate(parts) if at and (parts[0][0] != 0x0A or part[0] == 6)][frame - 1] + 1


def test_a_message_and_a_fault_in_the_last_frame_are_told_within_a_second():
    path = SAMPLES / "srsran-mode-b-flipped-octet.pcapng"
    parts, wrong_echo = records(path.read_bytes()), check_capture(path).findings[0].frames[-1]
    told = watch([b"".join(parts[: up_to(parts, wrong_echo)]), 1.0])
    assert rules(told.findings) == ["payload-mismatch"]
    assert told.findings[0].frames[-1] == wrong_echo == told.result.frames
    assert told.when["CLOSE UE TEST LOOP COMPLETE"] < 0.5


@pytest.mark.parametrize(("start", "rule"), [(ASKED, "no-response"), (OWED, "missing-uplink")], ids=["answer", "echo"])
class TestSilence:
    def test_waiting_counts_towards_the_timeout(self, start, rule):
        told = watch([start, 6.0])
        assert rules(told.pendings) == [rule] == rules(told.result.findings)[:1]
        assert 5 <= told.when[rule] < 6
        assert told.result.verdict == "fail"
        assert not told.findings
        assert not told.clearings

    def test_a_shorter_wait_proves_nothing(self, start, rule):
        told = watch([start, 4.5])
        assert not told.pendings
        assert "capture-ends-early" in rules(told.result.findings)
        assert told.result.verdict == "inconclusive"

    def test_the_time_of_the_frames_and_the_wait_add_up(self, start, rule):
        assert rule in rules(watch([start + line(4, "end"), 2.5]).result.findings)

    def test_older_frames_undo_a_wait(self, start, rule):
        told = watch([start, 6.0, line(1.1, "end"), 0.5])
        assert rules(told.clearings) == [rule]
        assert told.result.verdict == "inconclusive"

    @pytest.mark.parametrize("writer", ["cuts a line", "fills a block", "packs"])
    def test_a_writer_that_buffers_proves_no_silence(self, start, rule, writer):
        data = {
            "cuts a line": start + b'{"time": 1.1, "ev',
            "fills a block": start.rjust(4096),
            "packs": gzip.compress(start),
        }[writer]
        told = watch([data, 60.0])
        assert not told.pendings
        assert told.result.verdict == "inconclusive"
        assert "buffered" in told.state


@pytest.mark.parametrize("name", ["srsran-mode-a-s1.pcapng", "srsran-mode-a-mac.pcap"])
@pytest.mark.parametrize("octets", [0, 1, 16, 17], ids=lambda octets: f"{octets} octets of the next frame")
def test_a_part_of_a_frame_shows_that_more_is_on_its_way(name, octets):
    parts = records((SAMPLES / name).read_bytes())
    whole = up_to(parts, frame_of(name, "OPEN UE TEST LOOP"))
    told = watch([b"".join(parts[:whole]) + parts[whole][:octets], 8.0])
    assert told.result.verdict == ("inconclusive" if octets else "fail")
    assert rules(told.pendings) == ([] if octets else ["no-response"])


def test_a_writer_that_has_finished_proves_no_silence():
    path = SAMPLES / "mode-a.pcapng"
    parts = records(path.read_bytes())
    start = b"".join(parts[: up_to(parts, frame_of(path.name, "OPEN UE TEST LOOP"))])
    statistics = struct.pack("<6I", 5, 24, 0, 0, 0, 24)
    assert watch([start + statistics, 8.0], str(path)).result.verdict == "inconclusive"
    assert watch([start, 8.0, statistics, 1.0], str(path)).result.verdict == "fail"


def test_a_fault_in_the_preview_leaves_the_verdict(monkeypatch):
    monkeypatch.setattr("tcdissect.live.preview.Preview.advance", lambda *_: 1 / 0)
    told = watch([OWED, 1.0, sdu(1.1, "ul", FLIPPED), 1.0])
    assert rules(told.result.findings) == ["payload-mismatch"]
    assert "ZeroDivisionError" in told.notes[0]


def test_an_echo_that_was_only_delayed_passes_and_was_never_a_finding():
    told = watch([OWED, 30.0, sdu(1.02, "ul", ONE), 1.0])
    assert told.result.verdict == "pass"
    assert not told.findings
    assert rules(told.pendings) == rules(told.clearings) == ["missing-uplink"]


def test_an_overtaken_echo_is_a_finding_only_once_it_has_come():
    told = watch([OWED + sdu(1.1, "dl", TWO) + sdu(1.2, "ul", TWO), 2.0, sdu(1.3, "ul", ONE), 1.0])
    assert rules(told.pendings) == rules(told.clearings) == ["missing-uplink"]
    assert rules(told.findings) == rules(told.result.findings) == ["out-of-order"]


def test_a_wait_changes_no_word_where_nothing_more_is_owed():
    run = OWED + line(9, "end")
    assert watch([run, 20.0]).result == watch([run]).result


def test_a_run_of_like_faults_is_told_once():
    faults = [sdu(time, "dl", ONE) + sdu(time + 0.1, "ul", FLIPPED) for time in (1, 2, 3)]
    told = watch([CLOSED, *paused(faults, 1.0), 1.0])
    assert rules(told.findings) == ["payload-mismatch"]
    assert told.result.findings[0].count == 3
    assert [(loop.downlink, loop.uplink, loop.matched) for loop in told.loops] == [(3, 3, 0)]


def test_a_loss_that_max_loss_may_allow_is_not_told():
    run = OWED + sdu(1.1, "dl", TWO) + sdu(1.2, "ul", TWO)
    told = watch([run, 1.0], settings=Settings(max_loss=50))
    assert (told.findings, told.pendings, told.result.verdict) == ([], [], "pass")
    assert rules(watch([run, 1.0]).pendings) == ["missing-uplink"]


def test_a_gap_is_told_in_place_of_what_it_explains():
    gap = line(1.05, "gap", direction="ul", ebi=5, count=1)
    told = watch([OWED + gap + sdu(1.1, "dl", TWO) + sdu(1.2, "ul", TWO), 8.0])
    assert not told.findings
    assert rules(told.pendings) == rules(told.result.findings) == ["capture-gap"]


def test_it_is_said_if_a_lost_message_takes_a_finding_back():
    lost = line(2, "gap", direction="dl", since=0.5)
    told = watch([OWED + sdu(1.1, "ul", FLIPPED), 1.0, lost])
    assert rules(told.findings) == rules(told.clearings) == ["payload-mismatch"]
    assert told.result.verdict == "inconclusive"


@pytest.mark.parametrize(("name", "certain"), [("mode-e-one-short.jsonl", True), ("mode-c-counted-all.pcap", False)])
def test_only_a_counter_that_is_too_high_could_come_of_lost_frames(name, certain):
    told = watch([(SAMPLES / name).read_bytes(), 1.0])
    assert rules(told.findings if certain else told.pendings) == ["counter-mismatch"]
    assert not rules(told.pendings if certain else told.findings)
    assert [(loop.uplink, loop.matched) for loop in told.loops] == [
        (loop.uplink, loop.matched) for loop in told.result.ues[0].loops
    ]


def test_messages_do_not_wait_for_a_hole_in_rlc(shared):
    path = shared / "corpus/suite/pdcp-reorder-after-handover-twice.pcap"
    told = watch([path.read_bytes(), 3.0])
    assert told.when["DEACTIVATE TEST MODE COMPLETE"] < 1
    assert "missing RLC PDU" in told.state


def test_an_amarisoft_log_tells_its_messages_before_it_ends(shared):
    for path in sorted(shared.glob("corpus/logs/amarisoft*.log")):
        told = watch([path.read_bytes(), 2.0])
        if told.result.verdict == "pass":
            assert told.when["CLOSE UE TEST LOOP"] < 1, path.name
    assert told.messages
