"""`tcdissect check --live` on real pipes and files."""

import json
import os
import re
import signal
import subprocess
import sys
import threading
import time
from contextlib import contextmanager
from pathlib import Path

import pytest
from click.testing import CliRunner

from tcdissect.cli import group
from tcdissect.live.feed import Feed
from tests.live.test_waiting import ASKED

SAMPLES = Path(__file__).parents[2] / "samples"
RIGHT, FAULTY = SAMPLES / "srsran-mode-a-mac.pcap", SAMPLES / "srsran-mode-b-flipped-octet.pcapng"
CHECK = [sys.executable, "-m", "tcdissect", "check"]
REPORTS = ("json", "html", "junit", "packets", "annotate")
posix = pytest.mark.skipif(os.name != "posix", reason="needs signals, FIFOs or a pty")


@contextmanager
def started(*arguments, **streams):
    """A check that hangs is killed, so that its test fails."""
    pipes = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.PIPE)
    with subprocess.Popen([*CHECK, *map(str, arguments)], bufsize=0, **pipes | streams) as process:
        guard = threading.Timer(120, process.kill)
        guard.start()
        try:
            yield process
        finally:
            guard.cancel()
            process.kill()


def read_up_to(stream, text):
    seen = b""
    while text.encode() not in seen:
        more = stream.read(4096)
        assert more, f"{text} never came: {seen.decode()}"
        seen += more
    return seen.decode()


def in_pieces(file, data):
    for at in range(0, len(data), 1000):
        file.write(data[at : at + 1000])


def check(*arguments, stdin=b""):
    return CliRunner().invoke(group, ["check", *map(str, arguments)], input=stdin, catch_exceptions=False)


@pytest.mark.parametrize("path", [FAULTY, SAMPLES / "srsran-nr-mode-a-zero-padding-mac.pcap"])
def test_the_finding_comes_before_the_pipe_closes(path):
    with started("--live", "-") as process:
        in_pieces(process.stdin, path.read_bytes())
        assert "DL  CLOSE UE TEST LOOP" in read_up_to(process.stdout, "fail[payload-mismatch]")
        process.stdin.close()
        assert b"FAIL" in process.stdout.read()
        assert process.wait() == 1


@posix
@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM], ids=["Ctrl-C", "kill"])
def test_a_signal_ends_the_capture_and_waiting_counts(number):
    with started("--live", "-", "--timeout", 0.5, "--json", "-") as process:
        process.stdin.write(ASKED)
        read_up_to(process.stderr, "pending[no-response]")
        process.send_signal(number)
        assert json.load(process.stdout)["captures"][0]["findings"][0]["rule"] == "no-response"
        assert process.wait() == 1


@posix
def test_a_fifo(tmp_path):
    os.mkfifo(fifo := tmp_path / "fifo")
    with started("--live", fifo) as process:
        with open(fifo, "wb", buffering=0) as writer:
            in_pieces(writer, RIGHT.read_bytes())
            read_up_to(process.stdout, "DEACTIVATE TEST MODE COMPLETE")
        assert process.wait() == 0


@posix
def test_a_growing_file_is_read_to_its_end_after_ctrl_c(tmp_path):
    data, path = RIGHT.read_bytes(), tmp_path / "run.pcap"
    with open(path, "wb", buffering=0) as writer, started("--live", path, "--json", "-") as process:
        in_pieces(writer, data[: len(data) // 2])
        read_up_to(process.stderr, "CLOSE UE TEST LOOP")
        writer.write(data[len(data) // 2 :])
        process.send_signal(signal.SIGINT)
        assert json.load(process.stdout) == json.loads(check(path, "--json", "-").stdout)
        assert process.wait() == 0


@posix
def test_without_live_an_interrupt_is_an_error():
    with started("-") as process:
        process.stdin.write(RIGHT.read_bytes()[:24] + bytes(200_000))  # More than a pipe holds, so it is being read.
        process.send_signal(signal.SIGINT)
        process.stdin.close()
        assert process.wait() == 130


@posix
def test_a_terminal_shows_the_counts():
    master, slave = os.openpty()
    with (
        open(master, "rb", buffering=0) as screen,
        started("--live", "-", stdout=slave, env={**os.environ, "TERM": "xterm"}) as process,
    ):
        os.close(slave)
        process.stdin.write(RIGHT.read_bytes())
        read_up_to(screen, "mode A, over: 60 down, 60 up, 60 right")


@posix
def test_reports_are_written_though_nobody_reads_the_lines(tmp_path):
    with started("--live", "-", "--json", tmp_path / "run.json") as process:
        process.stdout.close()
        process.stdin.write(FAULTY.read_bytes())
        assert process.wait() == 141
    assert json.loads((tmp_path / "run.json").read_text())["verdict"] == "fail"


@pytest.mark.parametrize("path", [RIGHT, FAULTY])
@pytest.mark.parametrize("lacking", [0, 5], ids=["whole", "cut in a frame"])
def test_every_report_is_that_of_the_file(path, lacking, tmp_path):
    def reports(*live):
        options = [part for name in REPORTS for part in (f"--{name}", tmp_path / name)]
        done = check("-", *live, *options, stdin=path.read_bytes()[: -lacking or None])
        written = {name: (tmp_path / name).read_bytes() for name in REPORTS}
        return done.exit_code, {name: re.sub(rb"\d\d:\d\d(:\d\d)?", b"", data) for name, data in written.items()}

    assert reports("--live") == reports()


@pytest.mark.parametrize(
    ("arguments", "stdin", "advice"),
    [
        ([RIGHT, FAULTY, "--merge"], b"", "cannot merge"),
        ([RIGHT, FAULTY], b"", "one capture"),
        ([SAMPLES], b"", "one capture"),
        ([RIGHT, "--reader", "wireshark"], b"", "complete file"),
        (["nowhere.pcap"], b"", "no such file"),
        (["-"], b"", "it is empty"),
        (["-"], b"snoop\0\0\0\0\0\0\2\0\0\0\4", "Leave out --live"),
        (["-"], b"12:00:00.1 IP a > b: UDP, length 8\n" * 30, "not a capture"),
        (["-"], ASKED + b"{]\n", "line 5 is not JSON"),
    ],
    ids=["merge", "two", "folder", "tshark", "absent", "empty", "snoop", "text", "bad line"],
)
def test_what_cannot_be_followed(arguments, stdin, advice):
    done = check("--live", *arguments, stdin=stdin)
    assert (done.exit_code, advice in done.stderr) == (2, True)


def test_a_trace_is_refused_for_annotation_before_it_ends(tmp_path):
    with started("--live", "-", "--annotate", tmp_path / "run.pcapng") as process:
        process.stdin.write(ASKED)
        assert b"no frames to annotate" in process.stderr.read()
        assert process.wait() == 2


def test_a_file_that_only_sits_there_proves_no_silence(tmp_path):
    (path := tmp_path / "old.jsonl").write_bytes(ASKED)
    os.utime(path, (time.time() - 3600,) * 2)
    feed = Feed(str(path))
    pieces = feed.pieces()
    assert (next(pieces), next(pieces), feed.being_written) == (ASKED, b"", False)
    with open(path, "ab") as file:
        file.write(b"\n")
    assert (next(pieces), feed.being_written) == (b"\n", True)


def test_a_file_that_starts_anew_ends_the_capture(tmp_path):
    (path := tmp_path / "run.jsonl").write_bytes(ASKED)
    feed = Feed(str(path))
    pieces = feed.pieces()
    assert next(pieces) == ASKED
    path.write_bytes(b"")
    assert (list(pieces), feed.replaced) == ([], True)


def test_what_the_writer_flushes_at_ctrl_c_is_read(tmp_path):
    (path := tmp_path / "run.jsonl").write_bytes(b"first")
    feed = Feed(str(path))
    pieces = feed.pieces()
    next(pieces)
    feed.stop()
    assert (next(pieces), next(pieces)) == (b"", b"")
    with open(path, "ab") as file:
        file.write(b"flushed")
    assert b"".join(pieces) == b"flushed"
