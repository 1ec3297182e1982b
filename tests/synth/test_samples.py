"""samples/ holds what its index says."""

import re
from pathlib import Path

import pytest
from click.testing import CliRunner

from tcdissect import api
from tcdissect.cli.synth import command

SAMPLES = Path(__file__).resolve().parents[2] / "samples"
ROWS = [
    [cell.strip(" `") for cell in line.strip("|").split("|")]
    for line in (SAMPLES / "README.md").read_text(encoding="utf-8").splitlines()
    if line.startswith("| `")
]
SIMULATED = [row for row in ROWS if not row[0].startswith("srsran-")]


def test_the_index_lists_every_file_and_a_right_and_a_faulty_run_of_each_mode():
    assert sorted(row[0] for row in ROWS) == sorted(path.name for path in SAMPLES.iterdir() if path.suffix != ".md")
    outcomes = {(row[0][:6], row[2].split(":")[0]) for row in SIMULATED}
    assert outcomes >= {(f"mode-{mode}", verdict) for mode in "abcdefghi" for verdict in ("pass", "fail")}


@pytest.mark.parametrize("row", SIMULATED, ids=lambda row: row[0])
def test_a_sample_is_what_its_command_writes(row):
    written = CliRunner().invoke(command, [*row[3].split(), "-o", "-"]).stdout_bytes
    assert written == (SAMPLES / row[0]).read_bytes(), f"run: tcdissect synth {row[3]} -o samples/{row[0]}"


@pytest.mark.parametrize(
    ("sample", "recording"),
    [
        ("srsran-nr-mode-b-n2n3.pcapng", "sa-mode-b-delay/n2n3.pcapng"),
        ("srsran-nr-mode-a-zero-padding-mac.pcap", "sa-fault-zero-padding/gnb-mac.pcap"),
    ],
    ids=["n2n3", "mac"],
)
def test_a_5g_recording_is_unchanged(shared, sample, recording):
    assert (SAMPLES / sample).read_bytes() == (shared / "corpus" / "nr" / recording).read_bytes()


@pytest.mark.parametrize("row", ROWS, ids=lambda row: row[0])
def test_a_sample_gets_the_verdict_in_the_index(row):
    result = api.judge([str(SAMPLES / row[0])])
    rules = [finding.rule for finding in result.findings if finding.severity != "warning"]
    assert [result.verdict, *rules] == re.findall(r"[a-z-]+", row[2])
