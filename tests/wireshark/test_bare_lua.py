"""The plugin's logic under each Lua that Wireshark uses, whichever of them this machine's tshark has."""

import shutil
import subprocess
from pathlib import Path

import pytest

from tcdissect import tc
from tests.wireshark import frames as f


@pytest.fixture(params=["lua5.2", "lua5.4"])
def run(request):
    program = shutil.which(request.param) or pytest.skip(f"{request.param} is not installed")

    def run(lines):
        command = [program, Path(__file__).with_name("stand_in.lua"), f.ROOT / "lua" / "tcdissect.lua"]
        done = subprocess.run(command, input="\n".join(lines) + "\n", capture_output=True, text=True)
        assert done.stderr == ""
        printed = done.stdout.splitlines()
        return [line.split("\t") for line in printed[: len(lines)]], "\n".join(printed[len(lines) :])

    return run


def test_every_text_is_that_of_python(run):
    messages = f.odd_messages(1500)
    trees, _ = run([message.hex() for message in messages])
    for octets, tree in zip(messages, trees, strict=True):
        message = tc.decode(octets)
        texts = [f"text={span.field.label}: {span.text}" for span in message.spans]
        texts += [f"tcdissect.expert.malformed=Malformed: {problem}" for problem in f.faults_of(message)]
        wanted = [text.replace("-0.0 ", "0 ").replace(".0 ", " ").removesuffix(".0") for text in texts]
        assert [line for line in tree if line in wanted or "malformed=" in line] == wanted, octets.hex()
        assert f"tcdissect.message={message.name}" in tree


def test_clicking_about_keeps_the_links_and_the_summary_lists_the_loops(run):
    trees, summary = run(["0f8401", "0f85", "0f80012d", "0f81", "0f82", "0f8000"])
    assert "tcdissect.response_in=4" in trees[2]
    assert {"tcdissect.request_in=3", "tcdissect.response_time=0.250000000"} <= set(trees[3])
    assert "TC messages in plaintext: 6" in summary
    assert "Frame 3: mode B" in summary
    assert "Frame 5: OPEN UE TEST LOOP has no answer" in summary
    assert "Frame 6: CLOSE UE TEST LOOP is malformed" in summary


def test_the_summary_gives_each_finding_once(run):
    finding = (
        " tcdissect/1: finding size-mismatch (severity fail; clause 36.509 5.4.3; frames 3, 4; number 1): 100% off"
    )
    _, summary = run(
        [
            " tcdissect/1: verdict fail (version 1): 100% off",
            "0f800000 tcdissect/1: loop A (UE u; downlink 4; expected 3; uplink 2; matched 1): no scaling",
            finding,
            finding,
            " tcdissect/1: UE verdict fail (UE u)",
        ]
    )
    assert "Verdict: FAIL" in summary
    assert "  u: fail" in summary
    assert "Frame 2: mode A, no scaling (u)\n    4 down, 3 expected, 2 up, 1 right" in summary
    assert summary.count("fail: size-mismatch (TS 36.509 5.4.3), frames 3, 4") == 1
