"""What the commands print on a terminal, and how the reports cite and fold a finding."""

import os
import re
import subprocess
import sys
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

import click
import pytest

from tcdissect.check.results import CaptureResult, CounterEvidence
from tcdissect.report import html, text
from tcdissect.report.html.fields import describe
from tests.report import made

SAMPLES = Path(__file__).parents[2] / "samples"
CALLS = [
    "check mode-c.pcap",
    "check mode-a-zero-padding.pcapng",
    "check mode-d.jsonl mode-d-wrong-message.jsonl absent.pcap --jobs 1",
    "show mode-b.pcapng",
    "explain",
    "explain wrong-bearer",
    "synth --list",
]


def on_a_terminal(call, **variables):
    pty = pytest.importorskip("pty", reason="this system has no pseudo-terminal")
    ours, theirs = pty.openpty()
    environment = os.environ | {"COLUMNS": "80", "NO_COLOR": ""} | variables
    command, output = [sys.executable, "-m", "tcdissect", *call.split()], b""
    with subprocess.Popen(command, stdout=theirs, stderr=subprocess.DEVNULL, cwd=SAMPLES, env=environment):
        os.close(theirs)
        with open(ours, "rb", buffering=0) as screen, suppress(OSError):
            while chunk := screen.read(4096):
                output += chunk
    return output.decode()


@pytest.mark.parametrize("call", CALLS)
def test_a_terminal_gets_the_same_words_within_its_width(call):
    shown = click.unstyle(on_a_terminal(call))
    piped = subprocess.run([sys.executable, "-m", "tcdissect", *call.split()], capture_output=True, cwd=SAMPLES)
    assert shown.split() == piped.stdout.decode().split()
    assert 0 < max(map(len, shown.splitlines())) < 80


@pytest.mark.parametrize("call", ["check mode-d.jsonl", "decode 0f8001"])
def test_no_color(call):
    assert "\x1b[" in on_a_terminal(call)
    assert "\x1b[" not in on_a_terminal(call, NO_COLOR="1")


def reports(finding, capsys):
    result = CaptureResult("run.pcap", "fail", findings=[finding])
    text.print_capture(result)
    return capsys.readouterr().out, made.written(html, result).decode()


def test_a_run_of_faults_cites_the_frames_of_the_one_described(capsys):
    many = made.finding(count=500, packets=[made.echo(b"a", b"a", b"b")])
    for report in reports(replace(many, frames=list(range(100, 300))), capsys):
        assert "frames 118, 123 (the first of 500 faults)" in report


def test_the_wrong_counter_is_shown_however_many_are_right(capsys):
    counters = [CounterEvidence(f"code {code}", 3 if code == 399 else 4, 4, 4) for code in range(400)]
    terminal, page = reports(made.finding("counter-mismatch", counters=counters), capsys)
    assert re.findall(r"\| (.*)", terminal) == ["code 399: reported 3, counted 4", "399 other counters are right"]
    assert '<tr class="bad"><td>code 399<' in page


def test_a_packet_is_described_with_the_traffic_class_that_a_filter_may_match():
    packet = made.udp(b"data")
    assert describe(packet) == "UDP from 192.0.2.1 port 40000 to 172.16.0.2 port 7"
    assert describe(b"\x45\xb8" + packet[2:]).endswith("port 7, traffic class 0xb8")
