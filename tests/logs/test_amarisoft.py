"""Amarisoft text logs. What a log must give is what the capture that it was written from gives."""

import gzip
import json
import re
import subprocess

import pytest
from click.testing import CliRunner

from tcdissect import api, cli
from tcdissect.capture import amarisoft as reader
from tcdissect.capture import open_source
from tcdissect.capture.amarisoft import records
from tcdissect.capture.amarisoft import rrc_text as values
from tests.logs.rig import (
    FLIPPED,
    HEADER,
    RIGHT,
    amarisoft,
    counts,
    dump,
    judged,
    mode_g,
    record,
    rrc_text,
    rules,
    transfer,
)


@pytest.mark.parametrize("sample", [RIGHT, FLIPPED])
@pytest.mark.parametrize("in_mme", [False, True], ids=["enb", "mme"])
def test_a_log_is_judged_as_the_capture_is(tmp_path, sample, in_mme):
    assert counts(judged(tmp_path, amarisoft(sample, in_mme=in_mme))) == counts(api.judge([str(sample)]))


def test_findings_cite_lines(tmp_path):
    log = amarisoft(FLIPPED)
    (finding,) = judged(tmp_path, log).findings
    assert [log.splitlines()[frame - 1][13:22] for frame in finding.frames] == ["[GTPU] FR", "[GTPU] TO"]


@pytest.mark.parametrize(
    "saved",
    [
        pytest.param(lambda log: log.replace("\n", "\r\n").encode("utf-16"), id="utf-16-crlf"),
        pytest.param(lambda log: log.encode("utf-32-be"), id="utf-32-unmarked"),
        pytest.param(lambda log: log.replace("\n", "\r").encode("utf-8-sig"), id="bom-cr"),
        pytest.param(lambda log: log.replace("Secret", "Größe").encode("cp1252"), id="cp1252"),
        pytest.param(lambda log: log.replace("\n        ", "\n\t").rstrip().encode(), id="tabs-no-last-newline"),
        pytest.param(lambda log: log.replace("H4sIA", "A" * 1_500_000).encode(), id="long-configuration"),
        pytest.param(lambda log: gzip.compress(log.encode()), id="gzip"),
    ],
)
def test_the_way_it_was_saved_changes_nothing(tmp_path, saved):
    log = amarisoft(FLIPPED)
    plain, other = judged(tmp_path, log), judged(tmp_path, saved(log))
    assert (counts(other), other.findings) == (counts(plain), plain.findings)


def test_midnight_does_not_shorten_a_delay(tmp_path):
    for start in range(86_396, 86_400):
        result = judged(tmp_path, amarisoft(FLIPPED, start=start))
        assert rules(result) == {"payload-mismatch"}
        assert 0 < result.duration < 60


@pytest.mark.parametrize("size", [0, 32])
def test_cut_user_data_is_a_gap_that_names_the_setting(tmp_path, size):
    result = judged(tmp_path, amarisoft(RIGHT, gtpu_size=size))
    assert (result.verdict, rules(result)) == ("inconclusive", {"capture-gap"})
    assert "gtpu.max_size" in result.reason
    assert "snap" not in result.reason


def test_a_missing_echo_is_caught_in_cut_dumps_too(tmp_path):
    log = amarisoft(RIGHT, gtpu_size=32)
    start = log.index("[GTPU] TO") - len("10:00:00.000 ")
    assert "missing-uplink" in rules(judged(tmp_path, log[:start] + log[log.index("\n10:", start) + 1 :]))


def test_cut_signalling_is_a_gap_that_names_the_setting(tmp_path):
    result = judged(tmp_path, amarisoft(RIGHT, s1ap_size=64))
    assert result.verdict == "inconclusive"
    assert any("s1ap.max_size" in finding.message for finding in result.findings)


def layered(echoes, *layers):
    parts = [HEADER]
    for seconds, uplink, nas in mode_g(echoes, 36_000):
        way = "UL" if uplink else "DL"
        nas = f"27{'00' * 4}{sum(f'] {way} ' in part for part in parts) // len(layers):02x}{nas}"
        if "s1ap" in layers:
            parts.append(record(seconds, f"[S1AP] TO 10.0.0.1:36412 ] {way} ", bytes(60), 32))
        if "nas" in layers:
            parts.append(record(seconds, f"[NAS] {way} 0001 EMM: A title", bytes.fromhex(nas), text="        Fields\n"))
        if "rrc" in layers:
            parts.append(rrc_text(seconds, way, transfer(way, nas)))
    return "".join(parts)


@pytest.mark.parametrize("layers", [("nas",), ("rrc",), ("nas", "rrc"), ("s1ap", "rrc")], ids="+".join)
@pytest.mark.parametrize(("echoes", "verdict"), [(1, "fail"), (2, "pass"), (3, "fail")])
def test_each_message_counts_once_from_the_layer_that_is_whole(tmp_path, layers, echoes, verdict):
    result = judged(tmp_path, layered(echoes, *layers))
    assert (result.verdict, result.seen.nas) == (verdict, 11 + echoes)


def test_a_layer_that_is_switched_off_gives_way_to_another(tmp_path, monkeypatch):
    monkeypatch.setattr(reader, "_HELD_RECORDS", 6)
    by_rrc, by_nas = layered(2, "rrc"), layered(2, "nas")
    log = by_rrc[: by_rrc.index("10:00:00.600")] + by_nas[by_nas.index("10:00:00.600") :]
    assert counts(judged(tmp_path, log))[3][-2:] == ["0f86", "0f87"]


def test_a_log_that_stops_anywhere_fails_no_right_ue(tmp_path):
    log = layered(2, "nas")
    for end in range(log.index("10:00:00.400"), log.index("10:00:08.000"), 3):
        assert judged(tmp_path, log[:end]).verdict != "fail", log[end - 80 : end]


def test_rrc_values_give_the_octets_that_were_sent():
    """Worked by hand from TS 36.331 6.2.2: c1, message 1, transaction 0, c1, r8, no extension, NAS, length 2."""
    assert values.encode(f"{{ message {transfer('DL', '0F82')} }}", "DL", "DCCH", "") == [bytes.fromhex("0800107c10")]


@pytest.mark.parametrize("rat", ["", "NB", "NR"])
@pytest.mark.parametrize("way", ["UL", "DL"])
def test_nas_survives_a_message_of_a_later_release(rat, way):
    text = "{ message c1: future-r25: { dedicatedInfoNASList { '0F82'H,\n '0F86'H } } }"
    messages = values.encode(text, way, "DCCH", rat)
    bits = [f"{int.from_bytes(message):b}" for message in messages]
    assert [f"{0x020F82:b}" in bits[0], f"{0x020F86:b}" in bits[1]] == [True, True]


def test_printed_values_encode_to_the_dump_beside_them(shared):
    with open_source(str(shared / "corpus/logs/amarisoft-enb-mode-b-right.log")) as source:
        found = [r for r in records.read(source.stream) if r.layer == "RRC" and "capability" not in r.rest]
    assert len(found) > 20
    for one in found:
        octets, _, text = one.dump()
        assert values.encode(text, one.way, one.rest.split()[2][:4], "") == [octets], one.rest


def test_private_lines_reach_no_report_and_wireshark_dissects_the_copy(tmp_path, tshark):
    log = tmp_path / "enb0.log"
    log.write_text(amarisoft(FLIPPED) + "Licensed to a secret line that lost its mark\n")
    outputs = {f"--{name}": tmp_path / f"out.{name}" for name in ("json", "html", "junit", "annotate")}
    run = CliRunner().invoke(cli.group, ["check", str(log), *(str(x) for pair in outputs.items() for x in pair)])
    assert run.exit_code == 1
    for report in [run.output.encode(), *(path.read_bytes() for path in outputs.values())]:
        assert b"secret" not in report.lower()
    fields = ["-T", "fields", "-e", "frame.protocols", "-e", "frame.comment"]
    listing = subprocess.run([tshark, "-r", outputs["--annotate"], *fields], capture_output=True, text=True).stdout
    frames = listing.splitlines()
    assert all(":s1ap" in frame or ":gtp" in frame for frame in frames)
    cited = [(number, frame) for number, frame in enumerate(frames, 1) if "finding payload-mismatch" in frame]
    lines = json.loads(outputs["--json"].read_text())["captures"][0]["findings"][0]["frames"]
    for (_, frame), line in zip(cited, lines, strict=True):
        assert f"frames {cited[0][0]}, {cited[1][0]};" in frame
        assert f"line {line} of the log" in frame


@pytest.mark.parametrize(("run", "verdict"), [("sa-mode-a-echo", "pass"), ("sa-fault-zero-padding", "fail")])
def test_a_log_of_5g_is_judged_as_the_capture_is(tmp_path, shared, run, verdict):
    capture = shared / "corpus/nr" / run / "n2n3.pcapng"
    result = judged(tmp_path, amarisoft(capture, layer="NGAP"))
    assert (result.verdict, counts(result)) == (verdict, counts(api.judge([str(capture)])))


@pytest.mark.parametrize("layer", ["NAS", "RRC"])
def test_5gmm_and_nr_rrc_give_their_tc_messages(tmp_path, layer):
    log = HEADER
    for seconds, way, message in ((1, "DL", "0f8400"), (2, "UL", "0f85")):
        nas, name = f"7e020000000000{message}", f"{way.lower()}InformationTransfer"
        fields = f"rrc-TransactionIdentifier 0, criticalExtensions {name}: {{ dedicatedNAS-Message '{nas}'H }}"
        log += (
            record(seconds, f"[NAS] {way} 0001 5GMM: A title", bytes.fromhex(nas))
            if layer == "NAS"
            else rrc_text(seconds, way, f"c1: {name}: {{ {fields} }}", channel="DCCH-NR")
        )
    assert counts(judged(tmp_path, log))[3] == ["0f8400", "0f85"]


def test_an_echo_whose_first_line_is_spoilt_is_a_gap(tmp_path):
    result = judged(tmp_path, amarisoft(RIGHT).replace("[GTPU] TO", "GTPU] TO", 1))
    assert (result.verdict, rules(result)) == ("inconclusive", {"capture-gap"})


@pytest.mark.parametrize("sample", [RIGHT, FLIPPED])
@pytest.mark.parametrize(("in_mme", "peer"), [(True, "10.9.9.9"), (False, "[2001:db8::1]")], ids=["mme", "enb-ipv6"])
def test_signalling_may_have_other_addresses_than_the_tunnels(tmp_path, sample, in_mme, peer):
    log = re.sub(r"[\d.]+:36412", f"{peer}:36412", amarisoft(sample, in_mme=in_mme))
    assert counts(judged(tmp_path, log)) == counts(api.judge([str(sample)]))


def test_an_export_of_both_ends_proves_no_duplicates(tmp_path):
    enb, mme = (re.split("(?m)^(?=10:)", amarisoft(RIGHT, in_mme=in_mme))[1:] for in_mme in (False, True))
    result = judged(tmp_path, HEADER + "".join(map(str.__add__, enb, mme)))
    assert result.verdict == "inconclusive"
    assert any("log of one program" in finding.message for finding in result.findings)


def test_a_dump_whose_last_line_is_spoilt_is_cut():
    body = "\n" + dump(bytes(range(20))).replace("0010:  ", "0010: ")
    assert records.Record(1, 0.0, "NAS", "UL", "", body).dump()[:2] == (bytes(range(16)), True)
