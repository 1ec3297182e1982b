"""The JUnit report: one test case for each capture, as Jenkins and GitLab read it."""

from collections.abc import Iterator
from typing import BinaryIO
from xml.etree.ElementTree import Element, SubElement, indent, tostring

from tcdissect import __version__
from tcdissect.check.results import CaptureResult, Finding
from tcdissect.check.rules import RULES
from tcdissect.report import fates, wording
from tcdissect.report.run import Run, deciding_rules
from tcdissect.report.safe import printable

_NAME = "tcdissect"
_MOST_FINDINGS = _MOST_LOOPS = 50


def write(run: Run, file: BinaryIO) -> None:
    counts = run.counts
    totals = {"tests": str(len(run.captures)), "failures": str(counts["fail"]), "errors": str(counts["error"])}
    root = Element("testsuites", totals, name=_NAME)
    suite = SubElement(root, "testsuite", totals, name=_NAME, skipped=str(counts["inconclusive"]), time="0")
    properties = SubElement(suite, "properties")
    SubElement(properties, "property", name="version", value=__version__)
    SubElement(properties, "property", name="passed_over", value=str(len(run.passed_over)))
    suite.extend([_case(capture) for capture in run.captures])
    indent(root)
    file.write(tostring(root, encoding="UTF-8", xml_declaration=True) + b"\n")


def _case(capture: CaptureResult) -> Element:
    # The time is 0 so that the same captures always give the same report.
    case = Element("testcase", classname=_NAME, name=printable(capture.path), time="0")
    reason, rules = printable(capture.reason), ", ".join(deciding_rules(capture))
    lines = [line for finding in capture.findings[:_MOST_FINDINGS] for line in _finding(finding)]
    if len(capture.findings) > _MOST_FINDINGS:
        lines.append(f"and {wording.counted(len(capture.findings) - _MOST_FINDINGS, 'more finding')}")
    details = "\n".join(map(printable, lines))
    # GitLab shows an element's text, and Jenkins its message too: both carry the reason.
    match capture.verdict:
        case "fail":
            SubElement(case, "failure", message=reason, type=rules).text = details
        case "error":
            SubElement(case, "error", message=reason, type="unreadable").text = reason
        case "inconclusive":
            SubElement(case, "skipped", message=f"{capture.findings[0].rule}: {reason}").text = details
    output = "\n".join(map(printable, _loops(capture)))
    if capture.verdict == "pass":
        output = "\n".join(filter(None, (reason, output, details)))
    if output:
        SubElement(case, "system-out").text = output
    return case


def _loops(capture: CaptureResult) -> Iterator[str]:
    loops = [(ue, loop) for ue in capture.ues for loop in ue.loops]
    for ue, loop in loops[:_MOST_LOOPS]:
        yield f"{fates.heading(ue.id, loop)} {fates.counts(loop)}"
        yield from (f"    {fates.reason(group)}" for group in loop.reasons)
    if rest := [loop for _, loop in loops[_MOST_LOOPS:]]:
        yield f"and {wording.counted(len(rest), 'more loop')}: {fates.tally(rest)}".removesuffix(": ")


def _finding(finding: Finding) -> list[str]:
    facts = filter(None, (finding.ue, wording.cited(finding), f"TS {finding.clause}"))
    return [
        f"{finding.severity} [{finding.rule}] {finding.message}",
        f"    {'; '.join(facts)}",
        f"    {RULES[finding.rule].advice}",
    ]
