"""The reports that machines read."""

import json
from importlib.resources import files
from pathlib import Path
from xml.etree import ElementTree

import jsonschema
import pytest
from click.testing import CliRunner

from tcdissect.cli.check import command
from tcdissect.report import json_report, junit
from tcdissect.report.run import PassedOver
from tests.report import made

ROOT = Path(__file__).parents[2]
PUBLISHED = (files("tcdissect.report") / "report.schema.json").read_text()


def validate(report):
    """The published schema lets keys be added. Here it must name every one."""
    schema = json.loads(
        PUBLISHED, object_hook=lambda part: part | {"additionalProperties": False} if "required" in part else part
    )
    jsonschema.validate(report, schema)


def test_every_verdict_fits_the_schema():
    run = made.campaign()
    run.passed_over.append(PassedOver("night/notes.txt", "it is text"))
    report = json.loads(made.written(json_report, run))
    validate(report)
    assert report["verdict"] == "error"
    assert report["counts"] == {"fail": 3, "error": 1, "inconclusive": 1, "pass": 1}
    assert report["captures"][1].keys() == report["captures"][0].keys()


def test_the_schema_refuses_a_report_that_lacks_a_key():
    report = json.loads(made.written(json_report, made.flipped_octet()))
    del report["captures"][0]["findings"][0]["clause"]
    with pytest.raises(jsonschema.ValidationError, match="clause"):
        validate(report)


def test_reports_on_the_samples_fit_the_schema():
    report = json.loads(CliRunner().invoke(command, [str(ROOT / "samples"), "--json", "-"]).stdout)
    validate(report)
    assert report["counts"]["fail"] and report["counts"]["pass"]


def test_reports_on_the_scenarios_fit_the_schema(shared):
    report = json.loads(CliRunner().invoke(command, [str(shared / "corpus/scenarios"), "--json", "-"]).stdout)
    validate(report)
    assert report["counts"]["error"] == 0
    assert [Path(file["path"]).name for file in report["passed_over"]] == ["cases.json"]


def test_a_file_name_that_is_no_unicode_gives_valid_json():
    report = json.loads(made.written(json_report, made.unreadable("caf\udce9.pcap")))
    assert report["captures"][0]["path"].encode() == rb"caf\udce9.pcap"


def test_junit_has_one_case_for_each_capture():
    suite = ElementTree.fromstring(made.written(junit, made.campaign())).find("testsuite")
    assert [suite.get(key) for key in ("tests", "failures", "errors", "skipped")] == ["6", "3", "1", "1"]
    cases = {case.get("name"): case[0] for case in suite.iter("testcase")}
    assert [child.tag for child in cases.values()] == ["system-out", "error", "skipped", *["failure"] * 3]
    assert "it is empty" in cases["night/b.pcap"].get("message")
    assert cases["night/c.pcap"].get("message") == "ciphered: 12 PDUs stayed ciphered. Give --k"
    failure = cases["night/run-9.pcap"]
    assert failure.get("type") == "payload-mismatch"
    assert all(part in failure.text for part in ("octet 52", "frames 118, 123", "36.509 5.4.3"))


def test_markup_stays_text_in_junit():
    root = ElementTree.fromstring(made.written(junit, made.full_of_markup(), made.unreadable(made.MARKUP, made.MARKUP)))
    assert root.find(".//img") is None
    for text in (root.find(".//testcase").get("name"), root.find(".//failure").text, root.find(".//error").text):
        assert "<img src=x onerror=alert(1)></script>]]>&amp;" in text


def test_a_report_of_an_earlier_release_fits_the_schema_and_none_of_its_keys_is_gone(monkeypatch):
    def keys(value, path=""):
        if isinstance(value, list):
            return {key for item in value for key in keys(item, path)}
        named = value.items() if isinstance(value, dict) and not path.endswith("skipped") else ()
        return {path}.union(*(keys(item, f"{path}.{name}") for name, item in named))

    earlier = json.loads((Path(__file__).parent / "earlier/0.1.0.json").read_text())
    validate(earlier)
    monkeypatch.chdir(ROOT / "samples")
    paths = [capture["path"] for capture in earlier["captures"]]
    report = json.loads(CliRunner().invoke(command, [*paths, "--jobs", "1", "--json", "-"]).stdout)
    assert keys(earlier) - keys(report) == set()
