"""Event traces: as people save them, with bad lines, and written from captures."""

import json
from pathlib import Path

import pytest

from tcdissect import CaptureError, check_capture
from tcdissect.events import Sdu, new_sdu
from tcdissect.reading import read_events
from tcdissect.report.trace import TraceWriter

SAMPLES = Path(__file__).resolve().parents[1] / "samples"
LINES = [
    {"time": 10.0, "event": "nas", "direction": "dl", "hex": "0f800000"},
    {"time": 10.1, "event": "nas", "direction": "ul", "hex": "0f81"},
    {"time": 10.2, "event": "sdu", "direction": "dl", "drb": 1, "hex": "aabbcc"},
    {"time": 10.3, "event": "sdu", "direction": "ul", "drb": 1, "hex": "aabbcd"},
]
TEXT = "".join(json.dumps(line) + "\n" for line in LINES)


def judged(tmp_path, content):
    (tmp_path / "trace").write_bytes(content)
    return check_capture(tmp_path / "trace")


@pytest.mark.parametrize(
    "content",
    [
        TEXT.encode("utf-8-sig"),
        TEXT.encode("utf-16"),
        TEXT.encode("utf-16-be"),
        TEXT.encode("utf-32"),
        TEXT.replace("\n", "\r\n").encode(),
        TEXT.replace("\n", "\r").encode(),
        TEXT.rstrip().encode(),
        TEXT.replace("aabbcc", "AA BB CC").replace("0f81", "0x0F:0x81").replace('"dl"', '"DL"').encode(),
    ],
)
def test_every_way_to_save_it_gives_the_same_result(tmp_path, content):
    result = judged(tmp_path, content)
    assert (result.findings[0].rule, result.findings[0].frames) == ("payload-mismatch", [3, 4])
    assert result.ues[0].messages[1].time == pytest.approx(0.1)


def test_blank_lines_keep_their_numbers(tmp_path):
    assert judged(tmp_path, ("\n" + TEXT.replace("\n", "\n \n")).encode()).findings[0].frames == [6, 8]


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"hex": "abc"}, 'line 3: "hex" is "abc"'),
        ({"direction": None}, 'line 3: the key "direction" is missing'),
        ({"drb": 0}, 'line 3: "drb" is 0'),
        ({"event": "pdu"}, 'line 3: "event" is "pdu"'),
        ({"time": "soon"}, 'line 3: "time" is "soon"'),
        ({"time": 1}, "time order"),
        ({"format": 3}, "upgrade"),
        ({"event": "nas", "hex": "27aabbccdd010f81"}, "no security header"),
    ],
)
def test_a_bad_line_is_named_by_its_number_and_key(tmp_path, change, words):
    lines = [*LINES[:2], LINES[2] | change, LINES[3]]
    with pytest.raises(CaptureError, match=words):
        judged(tmp_path, "\n".join(map(json.dumps, lines)).encode())


def test_a_trace_cut_inside_its_last_line_is_judged_as_far_as_it_goes(tmp_path):
    rules = [finding.rule for finding in judged(tmp_path, TEXT[:-9].encode()).findings]
    assert (rules[0], rules[-1]) == ("capture-ends-early", "truncated-file")


def summary(result):
    loops = [(loop.mode, loop.downlink, loop.expected, loop.fates) for ue in result.ues for loop in ue.loops]
    return result.verdict, sorted({(finding.rule, finding.severity) for finding in result.findings}), loops


def assert_keeps_its_verdict(path, tmp_path):
    lines = []
    read_events([str(path)], TraceWriter(lines.append).handle)
    assert summary(judged(tmp_path, "".join(lines).encode())) == summary(check_capture(path)), path


def test_a_trace_written_from_a_sample_keeps_its_verdict(tmp_path):
    for path in sorted(SAMPLES.glob("*-*")):
        assert_keeps_its_verdict(path, tmp_path)


def test_a_trace_written_from_a_recording_keeps_its_verdict(shared, tmp_path):
    corpus = shared / "corpus"
    runs = ("mode-a-echo", "mode-b-milenage", "mode-b-um-short-sn", "mode-c", "stock-mode-b", "two-ues")
    for folder in (corpus / "public", *(corpus / "recorded" / run for run in runs)):
        for path in sorted(folder.glob("*.pcap*")):
            assert_keeps_its_verdict(path, tmp_path)


@pytest.mark.parametrize("group", ["suite", "mobility", "nr"])
def test_a_trace_keeps_the_fates_that_layer_2_gave(shared, tmp_path, group):
    for path in sorted((shared / "corpus" / group).rglob("*.pcap*"))[::3]:
        assert_keeps_its_verdict(path, tmp_path)


@pytest.mark.parametrize(("name", "verdict", "matched"), [("mac", "fail", 7), ("handover", "pass", 8)])
def test_a_trace_of_format_1_is_read_whole(name, verdict, matched):
    path = Path(__file__).parent / "earlier" / f"0.1.0-{name}.jsonl"
    result = check_capture(path)
    assert (result.verdict, result.ues[0].loops[0].matched) == (verdict, matched)
    assert result.frames == len(path.read_text().splitlines())


def test_an_sdu_of_the_per_packet_path_equals_one_of_its_class():
    values = 1.5, 7, "ue-1", True, b"data", 5, 1
    assert new_sdu(*values) == Sdu(*values)
