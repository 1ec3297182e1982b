"""What the plugin shows of each SDU: its fate, and the octets in which a wrong echo differs."""

import pytest

from tcdissect.check.results import CaptureResult, Finding, PacketEvidence
from tcdissect.synth import wire
from tests.report.made import flipped
from tests.wireshark import frames as f
from tests.wireshark.copies import annotated, sdu

SDU = bytes(range(100))
IP_HEADER = 20


@pytest.fixture
def copy_of(tmp_path):
    """An annotated capture of IP packets with these payloads."""

    def copy_of(payloads, findings=(), packets=()):
        path = tmp_path / "in.pcap"
        path.write_bytes(f.pcap(f.RAW_IP, [wire.ipv4(f.ENB, f.MME, 253, 0, payload) for payload in payloads]))
        result = CaptureResult("in", "fail" if findings else "pass", len(payloads), findings=list(findings))
        return annotated(path, result=result, packets=packets)

    return copy_of


def wrong(frame, actual, expected=SDU):
    evidence = PacketEvidence("DRB 1", expected, expected, actual, None, frame)
    return Finding("payload-mismatch", "fail", "36.509 5.4.3", None, [frame], "it differs", packets=[evidence])


def places(frame, name="finding.octet"):
    return [(int(field.pos), int(field.size)) for field in frame.fields(name)]


def test_the_differing_octets_are_selected_where_the_frame_holds_them(shark, copy_of):
    spoilt, long, short = flipped(SDU, 40, 41, 90), SDU + b"more", SDU[:60]
    payloads = [b"abc" + spoilt, spoilt[20:70], b"ciphertext", long, short]
    findings = [wrong(frame, actual) for frame, actual in enumerate([spoilt] * 3 + [long, short], 1)]
    whole, segment, ciphered, longer, shorter = shark.read(copy_of(payloads, findings))
    assert places(whole) == [(IP_HEADER + 43, 2), (IP_HEADER + 93, 1)]
    assert places(whole, "finding") == places(whole)[:1]
    assert (whole["finding.octet"], whole["finding.expected"], whole["finding.actual"]) == (
        ["40", "90"],
        ["28:29", "5a"],
        ["d7:d6", "a5"],
    )
    assert "Octets 40 to 41: expected 28 29, actual d7 d6" in whole.lines()
    assert places(segment) == [(IP_HEADER + 20, 2), (90, 1)]
    assert (places(ciphered), ciphered["finding.actual"]) == ([(40, 2), (90, 1)], ["d7:d6", "a5"])
    assert places(longer) == [(IP_HEADER + 100, 4)]
    assert "Octets 100 to 103: expected nothing, actual 6d 6f 72 65" in longer.lines()
    assert (places(shorter), shorter["finding.actual"]) == ([(IP_HEADER + 59, 1)], [])


def test_a_huge_sdu_and_one_that_differs_everywhere(shark, copy_of):
    huge = SDU * 400
    findings = [wrong(1, flipped(huge, 30_000), huge), wrong(2, flipped(SDU, *range(0, 100, 5)))]
    first, second = shark.read(copy_of([b"", b""], findings))
    assert first["finding.octet"] == ["30000"]
    assert second["finding.octet"] == [str(at) for at in range(0, 40, 5)]


def test_frames_can_be_filtered_by_fate_and_reason(shark, copy_of):
    packets = [
        sdu(4, fate="excused", reason='its "timer" (ran) out; %s', clause="36.323 5.4"),
        sdu(1, 2, 0.02),
        sdu(1, 3, 0.04, "wrong", "it has other content", "36.509 5.4.3"),
        sdu(None, 5, fate="unexpected", reason="no loop is closed"),
    ]
    copy = copy_of([b""] * 6, packets=packets)
    frames = shark.read(copy)
    fates = [["echoed", "wrong"], ["echoed"], ["wrong"], ["excused"], ["unexpected"], []]
    assert [sorted(frame["fate"]) for frame in frames] == fates
    (excused,) = shark.read(copy, only='tcdissect.fate == "excused" && tcdissect.fate.reason contains "timer"')
    assert (excused["fate.reason"], excused["fate.clause"]) == ([packets[0].reason], ["36.323 5.4"])


def test_each_repetition_is_linked_with_its_own_latency(shark):
    frames = shark.read(annotated(f.SAMPLES / "mode-h.pcapng"), only="tcdissect.echo_in")
    assert [(frame["latency"], frame["fate"]) for frame in frames] == [(["0.040000000", "0.080000000"], ["echoed"])] * 8


def test_a_loop_counts_its_fates(shark):
    (loop,) = shark.read(annotated(f.SAMPLES / "srsran-mode-b-flipped-octet.pcapng"), only="tcdissect.loop")
    assert [loop[f"loop.{fate}"] for fate in ("echoed", "wrong", "missing")] == [["39"], ["1"], ["0"]]
    assert len(loop["loop.reason"]) == 1


@pytest.mark.parametrize(("name", "links"), [("0.1.0-s1", 40), ("0.1.0-sms", 16)])
def test_a_file_of_an_earlier_release_opens_whole(shark, name, links):
    frames = shark.read(f.ROOT / "tests/wireshark/earlier" / f"{name}.pcapng")
    shown = {
        field: [value for frame in frames for value in frame[field]]
        for field in ("verdict", "finding", "echo_of", "echo_in", "loop", "expert.unreadable", "fate")
    }
    assert (shown["verdict"], shown["finding"]) == (["fail"], ["payload-mismatch"] * 2)
    assert (len(shown["echo_of"]), len(shown["echo_in"]), len(shown["loop"])) == (links, links, 1)
    assert shown["expert.unreadable"] == shown["fate"] == []
