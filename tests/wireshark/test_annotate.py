"""`check --annotate`: the copy as tshark and dpkt read it, and the comments as the plugin reads them."""

import gzip
import io
import struct
import subprocess

import dpkt
import pytest
from click.testing import CliRunner

from tcdissect.api import judge
from tcdissect.check.results import CaptureResult, Finding, UeResult
from tcdissect.cli import group
from tcdissect.errors import TcdissectError
from tcdissect.report.annotate import refuse_unless_annotatable
from tests.wireshark import frames as f
from tests.wireshark.copies import annotated, sdu

FLIPPED = f.SAMPLES / "srsran-mode-b-flipped-octet.pcapng"
CIPHERED = f.SAMPLES / "srsran-mode-b-eea2-mac.pcap"
ERROR, WARNING, NOTE = "8388608", "6291456", "4194304"
NAS = [bytes.fromhex(text) for text in ("0f8401", "0f85", "0f86", "0f87")]


def written(folder, content, name="in.pcapng"):
    (folder / name).write_bytes(content)
    return folder / name


def columns(tshark, path, *fields):
    """Fields as tshark gives them without the plugin."""
    command = [tshark, "-r", str(path), "-T", "fields", "-E", "aggregator=|", "-o", "frame.generate_md5_hash:TRUE"]
    command += [part for field in fields for part in ("-e", f"frame.{field}")]
    text = subprocess.run(command, capture_output=True, check=True, encoding="utf-8").stdout
    return [line.split("\t") for line in text.splitlines()]


def frames_of(tshark, path):
    return columns(tshark, path, "time_epoch", "len", "cap_len", "encap_type", "md5_hash")


def varied(order):
    """Two sections, three interfaces, every kind of packet block, and other people's comments."""
    number = struct.Struct(order + "I").pack
    return b"".join(
        [
            f.section([(1, b"rig 4")], order),
            f.interface(f.NAS_LINK, [(2, b"modem"), (9, b"\x09")], order),
            f.interface(f.NAS_LINK, [(2, b"late clock"), (14, struct.pack(order + "q", 1000))], order),
            f.packet(NAS[0], 1_000_000_000_123, [(1, b"tcdissect says so"), (2, number(1))], 0, order),
            f.block(0xBAD, number(32473) + b"mine", order=order),
            f.packet(NAS[1], 500_000, [(1, "Grüße".encode())], 1, order),
            f.block(5, struct.pack(order + "III", 1, 0, 0), order=order),
            f.section(order=order),
            f.interface(f.NAS_LINK, [(2, b"second")], order),
            f.block(2, struct.pack(order + "HHIIII", 0, 0xFFFF, 0, 1_001_000_000, 2, 2) + NAS[2], order=order),
            f.block(3, number(2) + NAS[3], order=order),
        ]
    )


@pytest.mark.parametrize("sample", [FLIPPED, CIPHERED], ids=["pcapng", "pcap"])
def test_the_frames_are_unchanged_and_annotating_twice_changes_nothing(tmp_path, sample):
    once = written(tmp_path, annotated(sample))
    with sample.open("rb") as before, once.open("rb") as after:
        old, new = list(dpkt.pcap.UniversalReader(before)), list(dpkt.pcapng.Reader(after))
    assert [data for _, data in new] == [data for _, data in old]
    assert [time for time, _ in new] == pytest.approx([time for time, _ in old], abs=1e-6, rel=0)
    assert annotated(once) == once.read_bytes()


@pytest.mark.parametrize("order", "<>")
def test_interfaces_and_other_peoples_comments_stay(tshark, tmp_path, order):
    source = written(tmp_path, varied(order))
    copy = written(tmp_path, annotated(source), "out.pcapng")
    fields = ("time_epoch", "md5_hash", "interface_name", "packet_flags")
    assert columns(tshark, copy, *fields) == columns(tshark, source, *fields)
    comments = [row[0].split("|") for row in columns(tshark, copy, "comment")]
    assert (comments[0][0], comments[2][0]) == ("tcdissect says so", "Grüße")
    assert comments[0][1].startswith("tcdissect/1: verdict ")
    assert b"rig 4" in copy.read_bytes()


def test_a_remark_below_one_of_our_comments_stays(tmp_path):
    source = written(tmp_path, f.commented(b"tcdissect/1: verdict pass (version 0): old\nAsk the modem team"))
    copy = annotated(source)
    assert b"Ask the modem team" in copy
    assert b"): old" not in copy


def test_nanoseconds_and_snapped_lengths_survive(tshark, tmp_path):
    header = struct.pack(">IHHiIII", 0xA1B23C4D, 2, 4, 0, 0, 2, f.NAS_LINK)
    source = written(tmp_path, gzip.compress(header + struct.pack(">IIII", 1_700_000_000, 123_456_789, 2, 3) + NAS[1]))
    copy = written(tmp_path, annotated(source), "out.pcapng")
    assert [row[:3] for row in frames_of(tshark, copy)] == [["1700000000.123456789", "3", "2"]]


@pytest.mark.parametrize("sample", [FLIPPED, CIPHERED], ids=["pcapng", "pcap"])
def test_a_cut_file_is_copied_as_far_as_it_was_judged(tmp_path, sample):
    content = sample.read_bytes()
    whole = [data for _, data in dpkt.pcap.UniversalReader(io.BytesIO(content))]
    cut = written(tmp_path, content[: content.rindex(whole[-1]) + 3])
    assert [data for _, data in dpkt.pcapng.Reader(io.BytesIO(annotated(cut)))] == whole[:-1]


def test_merged_files_keep_their_interfaces_across_byte_orders(tshark, tmp_path):
    other = f.section([(1, b"rig 5")]) + f.interface(f.RAW_IP, [(2, b"lan")]) + f.packet(b"\x45", 1_000_200_000)
    sources = [written(tmp_path, other, "a"), written(tmp_path, varied(">"), "b")]
    sources.append(written(tmp_path, f.pcap(f.NAS_LINK, [NAS[0]], order=">"), "c"))
    copy = written(tmp_path, annotated(*sources), "out.pcapng")
    rows = columns(tshark, copy, "interface_name", "time_epoch", "len", "packet_flags")
    assert len(rows) == 7
    assert [row for row in rows if row[2] != "0"] == [
        ["modem", "1000.000000123", "3", "0x00000001"],
        ["lan", "1000.200000000", "1", ""],
        ["late clock", "1000.500000000", "2", ""],
        ["second", "1001.000000000", "2", ""],
        ["second", "1001.000000000", "2", ""],
        ["unknown", "1700000000.000000000", "3", ""],
    ]
    assert b"rig 4" in copy.read_bytes() and b"rig 5" in copy.read_bytes()


def test_a_form_that_only_wireshark_opens_is_copied(tshark, tmp_path):
    snoop = tmp_path / "in.snoop"
    subprocess.run([tshark, "-r", str(FLIPPED), "-F", "snoop", "-w", str(snoop)], check=True, capture_output=True)
    assert frames_of(tshark, written(tmp_path, annotated(snoop), "out.pcapng")) == frames_of(tshark, snoop)


def test_what_has_no_frames_to_copy_is_refused(tmp_path):
    trace = written(tmp_path, b'{"time": 0, "event": "nas", "direction": "dl", "hex": "0f86"}\n')
    with pytest.raises(TcdissectError, match="event trace"):
        refuse_unless_annotatable(str(trace))
    with pytest.raises(TcdissectError, match="Unpack it"):
        refuse_unless_annotatable(str(written(tmp_path, b"\x28\xb5\x2f\xfd" + bytes(30))))
    refuse_unless_annotatable(str(FLIPPED))


def test_the_command_never_overwrites_its_input(tmp_path):
    source = written(tmp_path, FLIPPED.read_bytes())
    outcome = CliRunner().invoke(group, ["check", str(source), "--annotate", str(source)])
    assert "overwrite" in str(outcome.exception)
    assert source.read_bytes() == FLIPPED.read_bytes()


def test_a_finding_is_on_exactly_its_frames_and_echoes_link_both_ways(shark, tmp_path):
    assert CliRunner().invoke(group, ["check", str(FLIPPED), "--annotate", str(tmp_path / "out")]).exit_code == 1
    [finding] = judge([str(FLIPPED)]).findings
    frames = {frame.number: frame for frame in shark.read(tmp_path / "out")}
    assert [number for number, frame in frames.items() if frame["finding"]] == finding.frames
    down, up = (frames[number] for number in finding.frames)
    assert (down["finding"], down["finding.frame"]) == (["payload-mismatch"], [str(up.number)])
    assert (up.expert("severity"), up["finding.message"]) == ([ERROR], [finding.message])
    assert frames[1]["verdict"] == ["fail"]
    assert [frame["loop.matched"] for frame in frames.values() if frame["loop"] == ["B"]] == [["39"]]
    echoes = [frame for frame in frames.values() if frame["echo_of"]]
    assert len(echoes) == 40
    times = [time for time, _ in dpkt.pcapng.Reader(io.BytesIO(FLIPPED.read_bytes()))]
    for echo in echoes:
        downlink = frames[int(echo["echo_of"][0])]
        assert downlink["echo_in"] == [str(echo.number)]
        apart = times[echo.number - 1] - times[downlink.number - 1]
        assert float(echo["latency"][0]) == pytest.approx(apart, abs=2e-6)


def test_deciphered_messages_get_their_whole_tree(shark):
    assert shark.names(CIPHERED) == {}
    frames = shark.read(annotated(CIPHERED), "-2", only="tcdissect.deciphered")
    assert len(frames) == 8
    close, complete = frames[2:4]
    assert (close["message"], close["mode"], close["delay_s"]) == (["CLOSE UE TEST LOOP"], ["B"], ["0"])
    assert (close["response_in"], complete["request_in"]) == ([str(complete.number)], [str(close.number)])


def test_severities_uncited_findings_and_awkward_text(shark, tmp_path):
    text = 'a (b); "c" %s\ntcdissect/1: finding forged (severity fail) <b>é'
    findings = [
        Finding("malformed-message", "inconclusive", "36.509 6", "x); severity fail; (", [2], text),
        Finding("assumption", "warning", "36.509 5", None, [], "x" * 70_000),
    ]
    result = CaptureResult("in", "inconclusive", 3, findings=findings, ues=[UeResult("\udc80", "pass")])
    packets = [sdu(2, 3, 1.5), sdu(2, 3, 1.5), sdu(1, 3, -0.00125)]
    first, second, third = shark.read(
        annotated(written(tmp_path, f.commented(*[b"x"] * 3)), result=result, packets=packets)
    )
    assert (first["finding"], first["capture_finding"], first.expert("severity")) == ([], ["assumption"], [NOTE])
    assert (second["finding"], second.expert("severity")) == (["malformed-message"], [WARNING])
    assert second["finding.message"][0].replace("\\\\", "\\") == text.replace("\n", "\\n")
    assert (third["echo_of"], third["latency"]) == (["1", "2"], ["-0.001250000", "1.500000000"])


def test_comments_of_format_1_stay_readable(shark):
    """These lines are the file format. They may never change."""
    verdict, link, finding, message = shark.read(
        f.commented(
            b"tcdissect/1: verdict pass (version 0.1.0): all held\ntcdissect/1: UE verdict pass (UE imsi-1)",
            b"tcdissect/1: frame 2 is echoed in frame 3 after 12.500 ms\n"
            b"tcdissect/1: loop A (UE imsi-1; downlink 4; expected 3; uplink 2; matched 1): no scaling",
            b"tcdissect/1: finding new-rule (severity fail; clause 36.509 5; frames 1, 3; count 7; number 1; new x): t",
            b"tcdissect/1: deciphered ACTIVATE TEST MODE (UE imsi-1; octets 0f8408): UE test loop mode: I",
        )
    )
    assert (verdict["verdict"], verdict["ue_verdict"], verdict["ue"]) == (["pass"], ["pass"], ["imsi-1"])
    assert (link["echo_in"], link["latency"], link["loop.expected"]) == (["3"], ["0.012500000"], ["3"])
    assert (finding["finding"], finding["finding.count"], finding["finding.frame"]) == (["new-rule"], ["7"], ["1"])
    assert message["mode"] == ["I"]


def test_frames_that_were_renumbered_get_no_false_links(shark):
    link, finding = shark.read(
        f.commented(
            b"tcdissect/1: frame 40 echoes frame 31 after 25.145 ms",
            b"tcdissect/1: finding out-of-order (severity fail; frames 41, 44; number 1): swapped",
        )
    )
    assert (link["echo_of"], link["latency"]) == ([], ["0.025145000"])
    assert (finding["finding"], finding["finding.frame"]) == (["out-of-order"], [])


def test_edited_comments_raise_no_lua_error(shark):
    lines = [
        b"tcdissect/1: frame 1 echoes frame 99999999999999999999999 after 1.000 ms",
        b"tcdissect/2: something new",
        b"tcdissect/1: deciphered X (octets 0f8)",
        b"tcdissect/1: finding x (severity dreadful)",
        b"tcdissect/1: finding x (severity fail; frames 1, 99999999999; count 4294967296; number x): \xff%n",
        b"tcdissect/1: loop A (UE %s; downlink -1)",
        b"tcdissect/1: deciphered X (octets 0f): y",
    ]
    frames = shark.read(f.commented(*lines, *(line[:size] for line in lines for size in range(9, len(line), 3))))
    assert [bool(frame["expert.unreadable"]) for frame in frames[:7]] == [True] * 4 + [False] * 3


def test_a_merged_copy_has_its_times_moved_by_the_offset(tshark, tmp_path):
    early, late = (written(tmp_path, f.pcap(f.NAS_LINK, [NAS[at]]), name) for at, name in enumerate("ab"))
    arguments = [
        "check",
        "--offset",
        f"{late}=1.5",
        "--merge",
        str(late),
        str(early),
        "--annotate",
        str(tmp_path / "out"),
    ]
    assert CliRunner().invoke(group, arguments).exit_code == 0
    assert columns(tshark, tmp_path / "out", "time_relative", "len") == [["0.000000000", "3"], ["1.500000000", "2"]]
