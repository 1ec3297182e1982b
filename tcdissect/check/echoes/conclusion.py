"""The last word on each loop: whether its losses are allowed, what its fates come to, and whether it gave a check."""

from tcdissect.check.echoes.faults import LOSS
from tcdissect.check.echoes.ledger import Ledger
from tcdissect.check.findings import Findings
from tcdissect.check.results import LoopResult
from tcdissect.model.counting import CountingLoop, Transmitter
from tcdissect.model.echo import EchoLoop
from tcdissect.model.loop import UNKNOWN_MODE

_OVERRULED = "it looks faulty, but what the capture lacks could explain that"


def conclude(ledgers: list[Ledger], findings: Findings, max_loss: float, shown: set[str]) -> list[LoopResult]:
    """`shown` are the kinds of counted packet that the capture shows."""
    results = [ledger.finish() for ledger in ledgers]
    for ledger in ledgers if max_loss else ():
        _allow_loss(ledger, findings, max_loss)
    for ledger in ledgers:
        if isinstance(ledger.loop, EchoLoop):
            _square_fates(ledger, findings)
    decided = findings.decided_loops()
    for ledger in ledgers:
        result = ledger.result
        if not (result.matched or ledger.silences or ledger.loop.void or ledger.index in decided):
            rule, text, clause = _lack(ledger, shown)
            findings.add(rule, result.time, (result.frame,), text, clause=clause, tag=text)
    return results


def _square_fates(ledger: Ledger, findings: Findings) -> None:
    """Fates and findings must tell one story: no fault without its finding, and nothing unknown in a pass."""
    for (fate, reason, _, rule), group in list(ledger.groups.items()):
        stands = findings.fails(rule) or (fate == "missing" and ledger.loss_allowed)
        if fate in ("wrong", "missing") and group.count and not stands:
            heir = ledger.result.overruled[reason] = ledger.group("unknown", _OVERRULED, group.clause, "")
            heir.count, heir.frames, group.count = heir.count + group.count, heir.frames + group.frames, 0
    ledger.count_fates()
    unknown = next((group for group in ledger.result.reasons if group.fate == "unknown"), None)
    if unknown and not ledger.loss_allowed and not findings.decided_loops() and not ledger.loop.void:
        text = f"the echo of frame {unknown.frames[0]} cannot be checked: {unknown.reason}"
        findings.add(
            "capture-gap",
            ledger.result.time,
            unknown.frames,
            text,
            clause=unknown.clause or None,
            loop=ledger.index,
            count=unknown.count,
        )


def _allow_loss(ledger: Ledger, findings: Findings, allowed: float) -> None:
    expected = ledger.result.expected
    if ledger.lost and ledger.lost * 100 <= allowed * expected + 1e-9:
        if waived := findings.take(lambda tally: tally.tag == LOSS and tally.finding.loop == ledger.index):
            share, ledger.loss_allowed = 100 * ledger.lost / expected, True
            text = f"{ledger.lost} of {expected} echoes ({share:.3g}%) are missing, within --max-loss"
            frames = [frame for finding in waived for frame in finding.frames]
            clause = ledger.loop.clause
            findings.add("assumption", waived[0].time, frames, text, clause=clause, loop=ledger.index, tag=LOSS)


def _lack(ledger: Ledger, shown: set[str]) -> tuple[str, str, str]:
    """The rule, the message and the clause for a loop that gave nothing to check, and so must not pass."""
    loop = ledger.loop
    if loop.mode == UNKNOWN_MODE:
        return "capture-gap", "the capture starts inside a loop. Capture from before CLOSE UE TEST LOOP", loop.clause
    if loop.without_bearer and not ledger.result.downlink:
        text = f"mode {loop.mode} was closed with no bearer established, which leaves the UE's behaviour unspecified"
        return "unspecified-behaviour", text, "5.4.2.3"
    if isinstance(loop, CountingLoop) and loop.unseen(shown):
        lack = f"the capture does not show what it counts. That takes {loop.view}"
    elif isinstance(loop, CountingLoop):
        lack = "its counter was never read"
    elif isinstance(loop, Transmitter):
        lack = f"the capture shows nothing that the UE sent on {loop.channel.upper()}. That takes a log of the sidelink"
    elif ledger.result.downlink:
        lack = "none of its data was certainly owed, and none came back. Send data well before the loop is opened"
    elif loop.mode in "AB":
        lack = (
            "the capture holds no downlink data for it. Capture the user plane too (GTP-U, MAC, RLC or PDCP), "
            "or add its file with --merge"
        )
    else:
        lack = "the test system sent it no data"
    return "no-user-plane", f"mode {loop.mode} was closed, but {lack}", loop.clause
