"""Every report accounts for every SDU, and `--packets` lists them."""

import csv
import io
import json
import random
import re
import shutil
from collections import Counter
from contextlib import closing
from pathlib import Path
from xml.etree import ElementTree

import pytest
from click.testing import CliRunner

from tcdissect.check.results import FATES, FateGroup, Packet
from tcdissect.cli.check import command
from tcdissect.report import fates, html, json_report, junit, overview, packets_csv, spool, text
from tcdissect.report.run import Run
from tests.report import made

SAMPLES = Path(__file__).parents[2] / "samples"
FLIPPED = SAMPLES / "srsran-mode-b-flipped-octet.pcapng"
COLUMNS = "capture,ue,loop,bearer,downlink_frame,uplink_frame,octets,latency,fate,reason,clause"
EXCUSE = "3 excused: the discard timer ran out (frames 52, 55; TS 36.323 5.4)"


def excused_pass(reason="the discard timer ran out"):
    result = made.capture()
    loop = result.ues[0].loops[0]
    loop.fates = dict.fromkeys(FATES, 0) | {"echoed": 25, "excused": 3, "discarded": 12}
    loop.reasons = [
        FateGroup("discarded", "it is scaled to size 0", "36.509 5.4.3", 12, list(range(100, 110))),
        FateGroup("excused", reason, "36.323 5.4", 3, [52, 55]),
    ]
    return result


def listed(*arguments):
    return list(
        csv.DictReader(io.StringIO(CliRunner().invoke(command, [*map(str, arguments), "--packets", "-"]).stdout))
    )


def test_the_terminal_qualifies_a_pass_and_gives_the_reasons(capsys):
    text.print_capture(excused_pass())
    first, loop, discarded, excused, *_ = capsys.readouterr().out.splitlines()
    assert first.startswith("PASS") and "excused" in first
    assert loop.endswith("40 down (25 echoed, 12 discarded, 3 excused), 40 up")
    assert discarded.endswith("(frames 100, 101, 102, 103, 104, 105, 106, 107, ...; TS 36.509 5.4.3)")
    assert excused.strip() == EXCUSE


@pytest.mark.parametrize(("count", "words"), [(2, "frame 46"), (5000, "frames 46, ...")])
def test_several_sdus_in_one_frame_leave_no_frame_out(count, words):
    assert fates.frames(FateGroup("excused", "", "", count, [46])) == words


def test_a_campaign_marks_the_pass_with_excused_sdus(capsys):
    overview.print_campaign(Run([excused_pass(), made.capture("plain.pcap")]))
    assert capsys.readouterr().out.splitlines()[:2] == ["PASS  run.pcap  SDUs: 3 excused", "PASS  plain.pcap"]


@pytest.mark.parametrize("fails", [False, True], ids=["pass", "fail"])
def test_junit_accounts_for_every_sdu(fails):
    result = excused_pass()
    if fails:
        result.verdict, result.findings = "fail", [made.finding()]
    output = ElementTree.fromstring(made.written(junit, result)).find(".//system-out").text
    assert "(25 echoed, 12 discarded, 3 excused)" in output and EXCUSE in output


def test_the_page_has_a_row_for_each_reason_and_the_excuses_at_the_top():
    page = made.written(html, excused_pass()).decode()
    rows = re.findall(r'<tr><td><span class="badge (\w+)">\w+</span></td><td class="n">(\d+)', page)
    assert rows == [("echoed", "25"), ("discarded", "12"), ("excused", "3")]
    assert EXCUSE in page.partition("</header>")[0]


def test_a_reason_stays_text(capsys):
    result = excused_pass(made.MARKUP)
    text.print_capture(result)
    assert "\x1b" not in capsys.readouterr().out
    assert b"<img" not in made.written(html, result)
    assert ElementTree.fromstring(made.written(junit, result)).find(".//img") is None
    assert json.dumps(json.loads(made.written(json_report, result)), ensure_ascii=False).encode()


def test_packets_has_a_row_for_each_sdu_in_frame_order():
    rows = listed(FLIPPED)
    assert ",".join(rows[0]) == COLUMNS
    assert Counter(row["fate"] for row in rows) == {"echoed": 39, "wrong": 1}
    frames = [int(row["downlink_frame"]) for row in rows]
    assert frames == sorted(frames)
    (wrong,) = (row for row in rows if row["reason"])
    # As tshark shows these two frames.
    assert [wrong[key] for key in COLUMNS.split(",")[4:8]] == ["55", "63", "169", "0.044897"]
    assert (wrong["capture"], wrong["ue"], wrong["loop"]) == (str(FLIPPED), made.UE, "0")


def test_a_campaigns_rows_add_up_to_its_fates_whatever_the_jobs(tmp_path):
    for name in ("mode-a.pcapng", "mode-g-repetition-short.pcap", "mode-i-unmatched.pcap", "mode-d.jsonl", "README.md"):
        shutil.copy(SAMPLES / name, tmp_path)
    (tmp_path / "empty.pcap").touch()
    rows = listed(tmp_path, "--jobs", 2, "--json", tmp_path / "report.json")
    met = Counter()
    for capture in json.loads((tmp_path / "report.json").read_text())["captures"]:
        for loop in (loop for ue in capture["ues"] for loop in ue["loops"]):
            met.update({(capture["path"], fate): count for fate, count in loop.get("fates", {}).items() if count})
    assert Counter((row["capture"], row["fate"]) for row in rows if row["downlink_frame"]) == met
    assert len(met) > 3
    assert rows == [row for path in sorted({row["capture"] for row in rows}) for row in listed(path)]


def test_a_file_that_cannot_be_read_leaves_the_heading_alone(tmp_path):
    assert CliRunner().invoke(command, ["absent.pcap", "--packets", str(tmp_path / "out.csv")]).exit_code == 2
    assert (tmp_path / "out.csv").read_text().split() == [COLUMNS]


@pytest.mark.parametrize("text", ["=1+1", "+1", "-1", "@SUM(A1)", " =1"])
def test_text_is_no_formula(text):
    file = io.BytesIO()
    packets_csv.write_rows(text, [Packet(text, None, text, None, 7, 40, None, "unexpected", text, 'a,"\n\udcff')], file)
    (row,) = csv.reader(io.StringIO(file.getvalue().decode()))
    quoted = f"'{text}"
    assert row == [quoted, quoted, "", quoted, "", "7", "40", "", "unexpected", quoted, r'a,"\n\udcff']


def test_the_spool_sorts_more_than_it_keeps_in_memory(monkeypatch):
    monkeypatch.setattr(spool, "_RUN", 300)
    records = [(number, "\udcff", (None, 0.5)) for number in random.Random(1).sample(range(5000), 1000)]
    with closing(spool.Spool()) as kept:
        for record in records:
            kept.add(record)
        assert list(zip(kept, kept, strict=True)) == [(record, record) for record in sorted(records)]
