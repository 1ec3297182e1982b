"""`tcdissect synth` as a user calls it."""

import json
import subprocess
import sys

import pytest
from click.testing import CliRunner

from tcdissect import synth
from tcdissect.cli.synth import command
from tcdissect.errors import TcdissectError
from tcdissect.synth.faults import Fault


def call(*arguments):
    return CliRunner().invoke(command, [str(argument) for argument in arguments])


def test_the_list_names_every_scenario_and_fault_and_what_is_not_shown():
    words = call("--list").output.replace(",", " ").split()
    assert {*synth.SCENARIOS, *(fault.label for fault in Fault), "Milenage"} <= set(words)
    assert {f"mode-{mode}" for mode in "abcdefghi"} <= set(words)


@pytest.mark.parametrize(
    ("arguments", "start"),
    [
        (["mode-a"], b"\x0a\x0d\x0d\x0a"),
        (["mode-a", "--form", "MAC"], b"\xd4\xc3\xb2\xa1"),
        (["mode-c"], b"\xd4\xc3\xb2\xa1"),
        (["mode-d"], b'{"time"'),
    ],
)
def test_the_form_decides_the_container(arguments, start):
    assert call(*arguments, "-o", "-").stdout_bytes.startswith(start)


def test_a_file_named_jsonl_gets_a_trace(tmp_path):
    result = call("mode-a", "--fault", "flipped-octet", "--packets", 6, "-o", tmp_path / "run.jsonl")
    assert "fail (payload-mismatch)" in result.stderr
    lines = [json.loads(line) for line in (tmp_path / "run.jsonl").read_text().splitlines()]
    assert sum(line["event"] == "sdu" and line["direction"] == "ul" for line in lines) == 6


def test_only_the_seed_changes_the_octets():
    first, again, other = (
        call("mode-b", "--form", "mac", "--seed", seed, "-o", "-").stdout_bytes for seed in (1, 1, 2)
    )
    assert first == again != other


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["mode-b-dely"], "Did you mean mode-b-delay?"),
        (["mode-d", "--form", "s1"], "the form s1 cannot show mode-d. Give --form trace."),
        (["mode-a", "--form", "gsmtap"], "Give --form s1, mac or trace."),
        (["nr-mode-a", "--form", "s1"], "Give --form n2n3, mac or trace."),
        (
            ["mode-a", "--form", "trace", "--fault", "wrong-mac"],
            "cannot show the fault wrong-mac. Give --form s1 or mac.",
        ),
        (["mode-b-tft", "--fault", "no-echo"], "Give --fault ignored-tft or ignored-precedence."),
    ],
)
def test_a_run_that_cannot_be_made_names_what_can_and_leaves_the_file_alone(arguments, message, tmp_path):
    path = tmp_path / "run"
    path.write_text("earlier")
    error = call(*arguments, "-o", path).exception
    assert isinstance(error, TcdissectError)
    assert message in str(error)
    assert path.read_text() == "earlier"


@pytest.mark.parametrize(
    "arguments", [[], ["mode-a"], ["mode-a", "-o", "run", "--packets", "5"], ["mode-d", "-o", "no/run"]]
)
def test_a_wrong_call_exits_with_2_and_writes_nothing(arguments, tmp_path):
    call = [sys.executable, "-m", "tcdissect", "synth", *arguments]
    result = subprocess.run(call, cwd=tmp_path, capture_output=True, text=True, check=False)
    assert (result.returncode, "Traceback" in result.stderr, list(tmp_path.iterdir())) == (2, False, [])
