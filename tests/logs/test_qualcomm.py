"""Qualcomm DIAG logs."""

import struct
import subprocess

import pytest
from click.testing import CliRunner

from tcdissect import cli
from tests.logs.rig import counts, crc_x25, framed, item, judged, mode_g, nas_item, rules

OPEN_IN_RRC = bytes.fromhex("0800107c10")
"""A DLInformationTransfer that holds OPEN UE TEST LOOP."""


def items(echoes, start=0.0):
    return [nas_item(*step) for step in mode_g(echoes, start)]


def rrc_item(version, kind, message=OPEN_IN_RRC, segment=0):
    before = 9 if version < 8 else 11 if version < 25 else 13
    header = bytes([version]) + bytes(before) + bytes([kind]) + bytes(4 * (version >= 6))
    header += struct.pack("<H", len(message)) + bytes([0, 0, segment] * (version >= 30))
    return item(1, 0xB0C0, header + message)


def test_the_rig_has_the_published_check_value_of_the_crc():
    assert crc_x25(b"123456789") == 0x906E


@pytest.mark.parametrize("container", [framed, lambda one: framed(one, 0xFFFF_FFFF), bytes], ids=["qmdl", "sim", "dlf"])
@pytest.mark.parametrize(("echoes", "broken"), [(2, set()), (1, {"missing-uplink"}), (0, {"missing-uplink"})])
def test_the_log_code_gives_the_direction(tmp_path, container, echoes, broken):
    result = judged(tmp_path, b"".join(map(container, items(echoes))))
    assert (result.verdict, rules(result)) == ("fail" if broken else "pass", broken)
    assert result.frames == 11 + echoes


def test_one_sim_does_not_answer_for_the_other(tmp_path):
    both = [(*step, 1) for step in mode_g(3)] + [(*step, 2) for step in mode_g(1, 0.05)]
    result = judged(tmp_path, b"".join(framed(nas_item(*step), sim) for *step, sim in sorted(both)))
    assert [(ue.verdict, ue.loops[0].uplink) for ue in result.ues] == [("fail", 3), ("fail", 1)]


def test_rrc_goes_to_the_ue_of_its_own_sim(tmp_path):
    frames = [framed(one, 1) for one in items(2)]
    frames.insert(7, framed(rrc_item(20, 7), 2))
    result = judged(tmp_path, b"".join(frames))
    assert [len(ue.messages) for ue in result.ues] == [8, 1]


@pytest.mark.parametrize(("version", "kind"), [(2, 6), (7, 6), (8, 6), (12, 13), (15, 7), (25, 7), (27, 9), (30, 9)])
def test_each_layout_of_rrc(tmp_path, version, kind):
    assert counts(judged(tmp_path, framed(rrc_item(version, kind))))[3] == ["0f82"]


def test_parts_of_an_rrc_message_are_joined(tmp_path):
    parts = [rrc_item(30, 9, OPEN_IN_RRC[at : at + 2], segment) for at, segment in ((0, 1), (2, 2), (4, 7))]
    assert counts(judged(tmp_path, b"".join(parts)))[3] == ["0f82"]
    assert counts(judged(tmp_path, b"".join(parts[1:])))[3] == []


@pytest.mark.parametrize("version", [5, 21, 28, 32])
def test_an_unknown_version_is_named_and_not_guessed_at(tmp_path, version):
    result = judged(tmp_path, framed(rrc_item(version, 9)))
    assert (counts(result)[3], "unsupported" in rules(result)) == ([], True)
    assert f"version {version} of DIAG log item 0xB0C0" in result.reason


@pytest.mark.parametrize(("echoes", "verdict"), [(2, "pass"), (1, "fail")])
def test_nas_proves_the_test_beside_an_unknown_version_of_rrc(tmp_path, echoes, verdict):
    result = judged(tmp_path, b"".join([rrc_item(99, 9), *items(echoes)]))
    assert result.verdict == verdict
    assert any("version 99" in finding.message for finding in result.findings)


@pytest.mark.parametrize(("echoes", "verdict"), [(2, "inconclusive"), (1, "fail")])
def test_a_damaged_frame_may_be_one_echo_and_no_more(tmp_path, echoes, verdict):
    frames = [framed(one) for one in items(echoes)]
    frames[7] = frames[7][:20] + frames[7][21:]
    assert judged(tmp_path, b"".join(frames)).verdict == verdict


def test_a_log_may_start_and_end_inside_a_frame(tmp_path):
    other = framed(item(0, 0xB193, bytes(40)))
    result = judged(tmp_path, other[9:] + b"".join(map(framed, items(2))) + other[:-9])
    assert (result.verdict, "truncated-file" in {finding.rule for finding in result.findings}) == ("pass", True)


@pytest.mark.parametrize(("later", "verdict"), [(1, "inconclusive"), (9, "fail"), (1e7, "inconclusive")])
def test_other_items_show_how_long_the_log_ran_on(tmp_path, later, verdict):
    assert judged(tmp_path, b"".join([*items(0)[:7], item(later, 0xB193, bytes(9))])).verdict == verdict


def test_a_clock_that_jumps_from_1980_fails_nobody(tmp_path):
    log = items(2, -1.4e9)[:7] + items(2)[7:]
    assert judged(tmp_path, b"".join(log)).verdict != "fail"


def test_wireshark_dissects_the_annotated_copy(tmp_path, tshark):
    log, copy = tmp_path / "modem.qmdl", tmp_path / "copy.pcapng"
    log.write_bytes(b"".join(map(framed, [item(0, 0xB193, bytes(9)), *items(2)[:2], rrc_item(20, 7)])))
    CliRunner().invoke(cli.group, ["check", str(log), "--annotate", str(copy)])
    fields = ["-T", "fields", "-e", "frame.protocols"]
    protocols = subprocess.run([tshark, "-r", copy, *fields], capture_output=True, text=True).stdout.split()
    assert [line.split(":")[1] for line in protocols] == ["nas-eps", "nas-eps", "lte_rrc"]


@pytest.mark.parametrize("following", [[0], [1, 7]], ids=["whole", "in parts"])
def test_an_rrc_message_whose_last_part_is_missing_is_counted_and_the_next_is_read(tmp_path, following):
    parts = {0: OPEN_IN_RRC, 1: OPEN_IN_RRC[:2], 7: OPEN_IN_RRC[2:]}
    result = judged(tmp_path, b"".join(rrc_item(30, 9, parts[segment], segment) for segment in [1, *following]))
    assert (counts(result)[3], result.skipped["a part of an RRC message is missing"]) == (["0f82"], 1)
