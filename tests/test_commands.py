"""`decode`, `explain`, `show` and the terminal report, as a user calls them."""

import json
import os
import subprocess
import sys
from pathlib import Path

import pytest

from tcdissect.check.rules import RULES

SAMPLES = Path(__file__).resolve().parents[1] / "samples"
RIGHT = SAMPLES / "srsran-mode-a-s1.pcapng"
COMMAND = [sys.executable, "-m", "tcdissect"]


def run(*arguments, **options):
    done = subprocess.run([*COMMAND, *map(str, arguments)], capture_output=True, **options)
    assert b"Traceback" not in done.stderr
    return done.returncode, done.stdout.decode(), done.stderr.decode()


def test_decode_behind_a_null_ciphered_header():
    status, out, _ = run("decode", "27:AA:BB:CC:DD:05:0F:80:01:2D", "--json")
    assert (status, json.loads(out)["name"], json.loads(out)["fields"]) == (
        0,
        "CLOSE UE TEST LOOP",
        {"mode": "B", "delay_s": 45},
    )


@pytest.mark.parametrize(
    ("digits", "status", "words"),
    [("0f8001", 1, "too short"), ("0f8", 2, "odd number"), ("0741", 2, "EMM"), ("27c3c3c74005470b1960", 2, "ciphered")],
)
def test_decode_says_what_is_wrong(digits, status, words):
    done = run("decode", digits)
    assert (done[0], words in done[1] + done[2]) == (status, True)


def test_decode_reads_standard_input_however_it_is_saved():
    for encoding in ("utf-8", "utf-8-sig", "utf-16"):
        assert "CLOSE UE TEST LOOP COMPLETE" in run("decode", "-", input="0F 81\r\n".encode(encoding))[1]
    assert "longer than any message" in run("decode", "-", input=b"0f" * 600_000)[2]


def test_a_mistaken_command_points_to_the_right_one():
    assert "tcdissect show" in run("decode", RIGHT)[2]
    assert "tcdissect check" in run(RIGHT)[2]
    assert "Did you mean check?" in run("chek", RIGHT)[2]


def test_explain():
    assert [line.split()[0] for line in run("explain")[1].splitlines()] == list(RULES)
    assert "TS 36.508 6.7" in " ".join(run("explain", "early-uplink")[1].split())
    status, _, error = run("explain", "early")
    assert (status, "early-uplink" in error) == (2, True)


def test_show_lists_the_messages_in_order():
    names = [line.split("L  ")[1] for line in run("show", RIGHT)[1].splitlines() if line[19:21] in ("DL", "UL")]
    requests = ["ACTIVATE TEST MODE", "CLOSE UE TEST LOOP", "OPEN UE TEST LOOP", "DEACTIVATE TEST MODE"]
    assert names == [request + answer for request in requests for answer in ("", " COMPLETE")]


def test_a_trace_from_show_can_be_piped_into_check():
    trace = run("show", "--events", SAMPLES / "srsran-mode-b-flipped-octet.pcapng")[1]
    status, out, _ = run("check", "-", input=trace.encode())
    assert (status, out.splitlines()[0]) == (1, "FAIL  -: payload-mismatch")


def test_text_from_a_capture_stays_text():
    line = {"time": 0, "event": "at", "direction": "dl", "ue": "\x1b[2J", "text": "AT\x1b]0;x\x07\u202e"}
    out = run("show", "-", input=json.dumps(line).encode())[1]
    assert "AT\\x1b]0;x\\x07\\u202e" in out
    assert "\x1b" not in out


def test_a_narrow_code_page_gets_escapes(tmp_path):
    (tmp_path / "\u8a66\u9a13").write_bytes(RIGHT.read_bytes())
    status, out, _ = run("check", tmp_path / "\u8a66\u9a13", env=os.environ | {"PYTHONIOENCODING": "cp437"})
    assert (status, "\\u8a66\\u9a13" in out) == (0, True)


@pytest.mark.skipif(not os.path.exists("/dev/full"), reason="this system has no full device")
@pytest.mark.parametrize("arguments", [("show", "--events", RIGHT), ("explain",), ("check", RIGHT)])
def test_a_full_disk_or_a_closed_pipe_is_never_a_verdict(arguments):
    reading, writing = os.pipe()
    os.close(reading)
    with open("/dev/full", "wb") as full, open(writing, "wb") as pipe:
        done = [subprocess.run([*COMMAND, *arguments], stdout=out, stderr=subprocess.PIPE) for out in (full, pipe)]
    assert [(each.returncode, b"Traceback" in each.stderr) for each in done] == [(2, False), (141, False)]


@pytest.mark.parametrize("arguments", [["--help"], ["decode", "0f81"]])
def test_light_commands_import_nothing_heavy(arguments):
    imports = subprocess.run(
        [sys.executable, "-X", "importtime", *COMMAND[1:], *arguments], capture_output=True, text=True
    )
    assert "tcdissect.cli" in imports.stderr
    assert [name for name in ("pycrate", "numpy", "jinja2", "rich", "tcdissect.stack") if name in imports.stderr] == []


def test_a_bad_key_is_refused_without_being_shown():
    status, _, error = run("check", RIGHT, "--k", "00112233445566778899aabbccddee")
    assert (status, "32 hexadecimal digits" in error, "00112233" in error) == (2, True, False)
