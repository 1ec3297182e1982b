"""Which view decides a run that both a MAC log and the core show.

MAC does, since only it shows what the radio lost. Where the MAC log leaves the verdict open, the core may know more.
"""

from operator import ge

from tcdissect.check.findings import Findings, in_order
from tcdissect.check.results import CaptureResult, Finding

_OF_THE_CAPTURE = {"capture-gap", "ciphered", "unsupported", "capture-ends-early", "no-user-plane"}
_START = 4


def leaves_open(both: CaptureResult) -> bool:
    """Whether the run is inconclusive only for what the capture lacks."""
    rules = {finding.rule for finding in both.findings if finding.severity == "inconclusive"}
    return both.verdict == "inconclusive" and rules <= _OF_THE_CAPTURE


def core_knows_more(both: CaptureResult, core: CaptureResult) -> bool:
    """It may itself show less of the run than the MAC log does."""
    faults = (finding for finding in core.findings if finding.severity == "fail")
    return core.verdict != "inconclusive" and all(map(_is_the_ues, faults)) and all(map(ge, _shown(core), _shown(both)))


def _is_the_ues(fault: Finding) -> bool:
    """The radio or the base station may lose, repeat or reorder an echo, or decipher it into garbage."""
    if fault.rule in ("payload-mismatch", "size-mismatch"):
        return all((packet.expected or b"")[:_START] == (packet.actual or b"")[:_START] for packet in fault.packets)
    return fault.rule not in ("missing-uplink", "duplicate-uplink", "out-of-order", "unexpected-uplink")


def say_why(both: CaptureResult, core: CaptureResult) -> None:
    findings = Findings()
    text = f"the run is judged from the core alone, since with the MAC log {both.reason.partition('. ')[0]}"
    findings.add("assumption", both.findings[0].time, both.findings[0].frames[:1], text)
    core.findings = in_order([*core.findings, *findings.finish(None)])


def _shown(result: CaptureResult) -> tuple[int, int, int]:
    return sum(len(ue.messages) for ue in result.ues), result.seen.downlink_sdus, result.seen.uplink_sdus
