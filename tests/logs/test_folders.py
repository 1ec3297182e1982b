"""Logs that are not read, and the place of logs in a folder."""

import re
import shutil

import pytest
from click.testing import CliRunner

from tcdissect import cli
from tests.logs.rig import FLIPPED, HEADER, RIGHT, amarisoft, record

UNREAD = {
    "enb.log": (
        "Built in Release mode\n2024-04-28T09:26:17.324003 [PDCP   ] [I] TX DRB1 PDU\n",
        "srsRAN text log.*pcap",
    ),
    "ue.log": ("04:41:52.966807 [S1AP] [I] Sending s1SetupRequest\n", "srsRAN text log.*pcap"),
    "qcat.txt": ("%QCAT VERSION\n\n2021 Mar  4  08:15:02.123  [4F]  0xB0C0  LTE RRC OTA Packet\n", "QCAT.*qmdl"),
    "modem.isf": ("PK\3\4", "isf.*dlf"),
    "modem.HDF": ("\0\1\2", "hdf.*dlf"),
    "export.json": ('[\n  {\n    "_index": "packets-2024-01-01",\n', "Wireshark as JSON.*pcapng"),
    "export.pdml": ('<?xml version="1.0"?>\n<pdml version="0">', "exported by Wireshark.*pcapng"),
    "dump.txt": ("0000  45 00 00 1c 00 00 00 00\n", "hex dump.*text2pcap.*-t"),
}


def check(*arguments):
    return CliRunner().invoke(cli.group, ["check", "--jobs", "1", *map(str, arguments)])


@pytest.mark.parametrize("name", UNREAD)
def test_an_unread_log_is_an_error_that_gives_the_next_step(tmp_path, name):
    (tmp_path / name).write_text(UNREAD[name][0])
    run = check(tmp_path / name)
    assert run.exit_code == 2
    assert re.search(UNREAD[name][1], run.stderr)


@pytest.mark.parametrize("options", [(), ("--merge",)], ids=["each", "merged"])
def test_a_folder_names_unread_logs_and_keeps_its_status(tmp_path, options):
    shutil.copy(RIGHT, tmp_path)
    (tmp_path / "notes.txt").write_text("Ask about the antenna.\n")
    for name, (content, _) in UNREAD.items():
        (tmp_path / name).write_text(content)
    run = check(tmp_path, *options)
    assert run.exit_code == 0
    assert [name for name in [*UNREAD, "notes.txt"] if name in run.stdout] == list(UNREAD)


def test_a_log_without_tc_messages_is_named_in_a_folder_and_inconclusive_alone(tmp_path):
    shutil.copy(RIGHT, tmp_path)
    (tmp_path / "enb0.log").write_text(HEADER + record(0, "[PHY] UL 0001 01 003d 100.2 PUCCH: format=1"))
    run = check(tmp_path)
    assert (run.exit_code, "enb0.log: it is a log that holds no TC message" in run.stdout) == (0, True)
    assert check(tmp_path / "enb0.log").exit_code == 3


@pytest.mark.parametrize(("log", "status"), [({"sample": FLIPPED}, 1), ({"sample": RIGHT, "s1ap_size": 8}, 3)])
def test_a_log_that_shows_or_may_hide_a_fault_counts(tmp_path, log, status):
    shutil.copy(RIGHT, tmp_path)
    (tmp_path / "enb0.log").write_text(amarisoft(**log))
    assert check(tmp_path).exit_code == status
