"""The benchmark still runs, and notices a wrong count. Its times mean nothing at this size and are not looked at."""

import runpy
import subprocess
import sys
from pathlib import Path

import pytest

from tcdissect import api

BENCHMARKS = Path(__file__).resolve().parents[2] / "benchmarks"
CAPTURES = runpy.run_path(str(BENCHMARKS / "captures.py"))


def benchmark(*arguments):
    command = [sys.executable, BENCHMARKS / "run.py", "--repeats", "1", *arguments]
    return subprocess.run(command, capture_output=True, text=True, check=False)


@pytest.mark.parametrize("kind", CAPTURES["KINDS"])
def test_a_capture_holds_the_echoes_that_its_name_says(kind, tmp_path):
    CAPTURES["make"](kind, 200, tmp_path / "run")
    result = api.judge([str(tmp_path / "run")])
    rules = {finding.rule for finding in result.findings if finding.severity != "warning"}
    loops = [loop for ue in result.ues for loop in ue.loops]
    faults = {"no-echo": {"missing-uplink"}, "all-wrong": {"payload-mismatch"}}
    assert rules == faults.get(kind.partition("-")[2], set())
    assert len(loops) == (100 if kind.endswith("100-ues") else 1)
    assert sum(loop.expected for loop in loops) == 200
    assert sum(loop.matched for loop in loops) == (0 if rules else 200)


def test_tshark_is_timed_on_a_capture_that_it_deciphers(tshark):
    result = benchmark("mac-eea2", "--echoes", "50")
    assert result.stderr == ""
    assert " s, tshark " in result.stdout


def test_a_run_with_the_wrong_count_is_not_reported_as_a_figure(tmp_path):
    CAPTURES["make"]("s1", 49, tmp_path / "s1-50.pcapng")
    result = benchmark("s1", "--echoes", "50", "--cache", tmp_path, "--no-tshark")
    assert (result.returncode, "'matched': 49" in result.stderr, "| s1" in result.stdout) == (2, True, False)
