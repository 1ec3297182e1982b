"""However a capture is cut and delayed, the result is the file's, and nothing that was told is taken back."""

import gzip
import json
import random
from itertools import pairwise
from pathlib import Path

import pytest

from tcdissect import api
from tcdissect.check.results import Settings
from tcdissect.errors import CaptureError
from tcdissect.stack.keyring import Keys
from tests.live.bench import paused, records, retracted, watch

SAMPLES = Path(__file__).parents[2] / "samples"
FOLDERS = ("field", "logs", "mobility", "nr", "public", "public-nr", "recorded", "scenarios", "suite")


def cut(data, pieces, seed):
    ends = sorted(random.Random(seed).sample(range(1, len(data)), min(pieces, len(data) - 1)))
    return [data[start:end] for start, end in pairwise([0, *ends, len(data)])]


def agree(path, parts, settings=None, keys=None):
    settings, keys = settings or Settings(), keys or Keys()
    told = watch(paused(parts, 6.0), str(path), settings, keys, tick=0.5)
    result = api.judge([str(path)], settings, keys)
    assert told.result == result, path
    assert not retracted(told), path
    assert not any("Please report" in note for note in told.notes), path
    assert sorted(m.hex for m in told.messages) == sorted(m.hex for ue in result.ues for m in ue.messages), path
    return told


@pytest.mark.parametrize("path", sorted(path for path in SAMPLES.iterdir() if path.suffix != ".md"))
def test_samples_with_a_long_silence_after_any_frame(path):
    parts = records(path.read_bytes())
    step = len(parts) // 30 + 1
    agree(path, [b"".join(parts[at : at + step]) for at in range(0, len(parts), step)])


@pytest.mark.parametrize("name", ["mode-a.pcapng", "mode-b.pcapng"])
def test_a_frame_that_comes_long_after_its_successor_gives_a_right_ue_no_finding(name):
    parts = records((SAMPLES / name).read_bytes())
    for at in range(2, min(len(parts) - 2, 50)):
        if parts[at][12:20] == parts[at + 1][12:20]:
            continue  # With equal times, the order of the file is all there is.
        told = watch([b"".join([*parts[:at], parts[at + 1]]), 2.0, b"".join([parts[at], *parts[at + 2 :]]), 3.0])
        assert (told.result.verdict, told.findings) == ("pass", []), at


@pytest.mark.parametrize("name", ["mode-a.pcapng", "mode-c.pcap", "mode-d.jsonl"])
@pytest.mark.parametrize("pack", [bytes, gzip.compress], ids=["plain", "gzip"])
def test_one_octet_at_a_time(name, pack):
    data = pack((SAMPLES / name).read_bytes())
    path = str(SAMPLES / name)
    assert watch([data[at : at + 1] for at in range(len(data))], path).result == api.judge([path])


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be", "utf-32"])
def test_a_trace_in_another_encoding(encoding, tmp_path):
    path = tmp_path / "run.jsonl"
    path.write_bytes((SAMPLES / "mode-d-wrong-message.jsonl").read_text().replace("\n", "\r\n").encode(encoding))
    data = path.read_bytes()
    assert agree(path, [*cut(data[:80], 60, 1), *cut(data[80:], 9, 1)]).findings


@pytest.mark.parametrize("folder", FOLDERS)
def test_the_corpus(shared, folder):
    checked = 0
    for index in sorted((shared / "corpus" / folder).rglob("cases.json")):
        for case in json.loads(index.read_text()):
            path, arguments = index.parent / case["file"], case.get("args", [])
            if {"--merge", "--reader"} & {*arguments} or path.is_dir():
                continue
            options = {name[2:]: value for name, value in zip(arguments[::2], arguments[1::2], strict=True)}
            numbers = (("timeout", float), ("max-loss", float), ("release", int))
            settings = Settings(**{n.replace("-", "_"): kind(options.pop(n)) for n, kind in numbers if n in options})
            try:
                agree(path, cut(path.read_bytes(), 4, case["file"]), settings, Keys.parse(**options))
                checked += 1
            except CaptureError as error:
                assert case["verdict"] == "error" or "Leave out --live" in str(error), path
    assert checked
