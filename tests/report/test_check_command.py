"""`tcdissect check` as a user or a CI job calls it."""

import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from tcdissect import campaign, pool
from tcdissect.check.results import Settings
from tcdissect.stack.keyring import Keys
from tests.report import made

SAMPLES = Path(__file__).parents[2] / "samples"
RIGHT, FAULTY = SAMPLES / "srsran-mode-a-s1.pcapng", SAMPLES / "srsran-mode-b-flipped-octet.pcapng"
CHECK = [sys.executable, "-c", "from tcdissect.cli import main; main()", "check"]
posix = pytest.mark.skipif(os.name != "posix", reason="needs links, pipes, signals or odd file names")


def check(*arguments, stdin=b""):
    done = subprocess.run([*CHECK, *map(str, arguments)], input=stdin, capture_output=True, timeout=120)
    assert b"Traceback" not in done.stderr
    return done.returncode, done.stdout.decode(), done.stderr.decode()


def verdicts(output):
    return [(Path(capture["path"]).name, capture["verdict"]) for capture in json.loads(output)["captures"]]


@pytest.fixture(autouse=True)
def night(tmp_path, monkeypatch):
    """A folder with a run of each verdict, and files that are no capture."""
    monkeypatch.chdir(tmp_path)
    Path("night/sub").mkdir(parents=True)
    for name, text in {
        "pass.jsonl": made.trace(),
        "sub/fail.jsonl": made.trace(None),
        "short.jsonl": made.trace(None, end=1),
        "notes.txt": "Cell 2 was down.\n",
        "settings.json": '{"band": 7}',
        "._pass.pcap": "\0\5\26\7",
    }.items():
        Path("night", name).write_text(text)


@pytest.mark.parametrize(
    ("arguments", "status"),
    [
        (["night/pass.jsonl"], 0),
        (["night/sub/fail.jsonl"], 1),
        (["night/notes.txt"], 2),
        (["night/short.jsonl"], 3),
        (["night/short.jsonl", "--timeout", "0.5"], 1),
        (["night/pass.jsonl", "night/short.jsonl"], 3),
    ],
)
def test_exit_status(arguments, status):
    assert check(*arguments)[0] == status


def test_a_campaign_prints_a_line_for_each_capture_and_the_totals():
    status, output, _ = check("night")
    lines = [line.split()[:2] for line in output.replace(os.sep, "/").splitlines()]
    assert lines[:3] == [
        ["PASS", "night/pass.jsonl"],
        ["INCONCLUSIVE", "night/short.jsonl"],
        ["FAIL", "night/sub/fail.jsonl"],
    ]
    assert "3 files that are no capture" in output
    assert output.splitlines()[-1] == "FAIL  3 captures: 1 fail, 1 inconclusive, 1 pass"
    assert status == 1


def test_an_unreadable_file_costs_only_itself_whatever_the_jobs():
    Path("night/empty.pcap").touch()
    Path("night/stub.bin").write_bytes(RIGHT.read_bytes()[:6])
    status, output, errors = check("night", "absent.pcap", "--json", "-", "--jobs", 1)
    assert verdicts(output) == [
        ("empty.pcap", "error"),
        ("pass.jsonl", "pass"),
        ("short.jsonl", "inconclusive"),
        ("stub.bin", "error"),
        ("fail.jsonl", "fail"),
        ("absent.pcap", "error"),
    ]
    assert "absent.pcap: there is no such file" in errors
    assert check("night", "absent.pcap", "--json", "-", "--jobs", 3) == (2, output, errors)
    assert status == 2


def test_reports_in_the_folder_are_replaced_and_passed_over():
    reports = ["--json", "night/r.json", "--html", "night/r.html", "--junit", "night/r.xml"]
    assert check("night", *reports)[0] == check("night", *reports)[0] == 1
    report = json.loads(Path("night/r.json").read_text())
    assert (len(report["captures"]), len(report["passed_over"])) == (3, 6)


def test_a_folder_without_captures_is_an_error():
    Path("none").mkdir()
    Path("none/notes.txt").write_text("nothing ran")
    status, _, errors = check("none")
    assert status == 2
    assert "holds no capture" in errors


@posix
def test_links_and_pipes_in_a_folder_neither_hang_nor_double():
    os.symlink("sub", "night/latest")
    os.symlink("..", "night/sub/up")
    os.symlink("gone", "night/lost.pcap")
    os.mkfifo("night/control")
    assert [name for name, _ in verdicts(check("night", "night/pass.jsonl", "--json", "-")[1])] == [
        "lost.pcap",
        "pass.jsonl",
        "short.jsonl",
        "fail.jsonl",
    ]


@posix
def test_a_file_name_cannot_drive_the_terminal():
    Path("night/a\x1b[2J\nPASS.pcap").touch()
    _, output, errors = check("night")
    assert "\x1b" not in output + errors
    assert "\nPASS.pcap" not in output + errors


def test_standard_input_among_files():
    _, output, _ = check("night/pass.jsonl", "-", "--json", "-", stdin=FAULTY.read_bytes())
    assert verdicts(output) == [("pass.jsonl", "pass"), ("-", "fail")]


def test_merge_takes_the_captures_of_a_folder():
    shutil.copy(RIGHT, "night/sub/s1.pcapng")
    os.replace("night/notes.txt", "night/sub/fail.jsonl")
    assert verdicts(check("night/sub", "--merge", "--json", "-")[1]) == [("s1.pcapng", "pass")]


@pytest.mark.parametrize("content", [b"", b"Cell 2 was down.\n", b"\xd4\xc3\xb2\xa1\2\0"])
def test_merge_names_the_one_file_that_is_bad(content):
    Path("part").write_bytes(content)
    status, _, errors = check(RIGHT, "part", "--merge")
    assert (status, errors.startswith("Error: part: it is ")) == (2, True)


def test_an_annotated_copy_may_be_replaced():
    assert check(RIGHT, "--annotate", "out.pcapng")[0] == 0
    assert check(FAULTY, "--annotate", "out.pcapng")[0] == 1
    assert b"payload-mismatch" in Path("out.pcapng").read_bytes()


def test_annotating_standard_input(tshark):
    status, output, _ = check("-", "--annotate", "out.pcapng", "--json", "-", stdin=FAULTY.read_bytes())
    assert (status, verdicts(output)) == (1, [("-", "fail")])
    comments = subprocess.check_output([tshark, "-r", "out.pcapng", "-T", "fields", "-e", "frame.comment"], text=True)
    assert "payload-mismatch" in comments


@pytest.mark.parametrize(
    ("arguments", "text"),
    [
        (["night/pass.jsonl", "--json", "night/./pass.jsonl"], "would overwrite the input"),
        (["night", "--html", "night/pass.jsonl"], "would overwrite the input"),
        (["--json", "night/pass.jsonl", "night/short.jsonl"], "would overwrite a capture"),
        (["--annotate", "night/pass.jsonl", RIGHT], "would overwrite a capture"),
        (["night", "--json", "--html", "r.html"], "--json is followed by --html"),
        (["night", "--junit", "absent/r.xml"], "folder does not exist"),
        (["night", "--annotate", "out.pcapng"], "--annotate writes one capture"),
        (["night", "--timeout", "nan"], "not a finite number"),
        (["night", "--timeout", "-1"], "--timeout"),
        (["night", "--max-loss", "101"], "--max-loss"),
        (["night", "--release", "7"], "--release"),
        (["night", "--jobs", "0"], "--jobs"),
    ],
)
def test_a_wrong_call_is_refused_before_the_work(arguments, text):
    status, output, errors = check(*arguments)
    assert (status, output) == (2, "")
    assert text in errors
    assert Path("night/pass.jsonl").read_text() == made.trace()
    assert os.listdir() == ["night"]


def test_keys_stay_out_of_every_report():
    key = "8f3a61c2d94b07e5a1b2c3d4e5f60718"
    _, output, errors = check(FAULTY, "--k", key, "--json", "r.json", "--html", "r.html", "--junit", "r.xml")
    reports = [Path(name).read_text(encoding="utf-8") for name in ("r.json", "r.html", "r.xml")]
    assert not any(key in text.lower() for text in (output, errors, *reports))


@posix
@pytest.mark.parametrize("more", [[], ["--junit", "-"]])
def test_a_closed_pipe_leaves_the_reports_whole(more):
    reader, writer = os.pipe()
    os.close(reader)
    done = subprocess.run([*CHECK, "night", "--json", "r.json", *more], stdout=writer, stderr=subprocess.PIPE)
    os.close(writer)
    assert done.stderr == b""
    assert len(verdicts(Path("r.json").read_text())) == 3


@pytest.mark.parametrize("code_page", ["cp437", "ascii"])
def test_a_narrow_code_page_ends_well(code_page, monkeypatch):
    monkeypatch.setenv("PYTHONIOENCODING", code_page)
    Path("night/測定.jsonl").write_text(made.trace())
    status, output, _ = check("night", "--html", "r.html")
    assert (status, "4 captures" in output) == (1, True)
    assert "測定.jsonl" in Path("r.html").read_text(encoding="utf-8")


class DiesOnShort(campaign.Judge):
    def __call__(self, item):
        return os._exit(9) if "short" in item.path else super().__call__(item)


@pytest.mark.parametrize("jobs", [1, 2])
def test_a_worker_that_dies_costs_only_its_file(jobs):
    items = campaign.discover(["night/short.jsonl", "night/pass.jsonl", "night/sub"])
    outcomes = campaign.judge_each(items, DiesOnShort(Settings(), Keys()), jobs, lambda _: None)
    assert [outcome.verdict for outcome in outcomes] == ["error", "pass", "fail"]
    assert "ended with status 9" in outcomes[0].error


def test_work_goes_on_where_no_process_can_start(monkeypatch):
    def refuse(_):
        raise BlockingIOError

    monkeypatch.setattr(pool, "_Worker", refuse)
    assert list(pool.work(abs, [-1, -2], 2)) == [(-1, 1), (-2, 2)]


def test_a_fault_of_the_tool_is_an_error_that_quotes_no_data(monkeypatch):
    monkeypatch.setattr(campaign.api, "judge", lambda *_, **__: {}["secret"])
    outcome = campaign.Judge(Settings(), Keys())(campaign.Input("night/pass.jsonl"))
    assert outcome.verdict == "error"
    assert "KeyError" in outcome.error
    assert "secret" not in outcome.error
