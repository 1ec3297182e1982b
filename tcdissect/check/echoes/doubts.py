"""Would the capture show it? Takes back the failures that a flaw of the whole capture could explain.

Such flaws come to light late: a file tells of its dropped frames in its last block.
"""

from collections.abc import Callable, Sequence

from tcdissect.check.echoes.faults import OWN_DATA
from tcdissect.check.echoes.ledger import Ledger
from tcdissect.check.findings import Findings, Tally
from tcdissect.events import BadClock, Drops, Gap, Sdu
from tcdissect.model.echo import EchoLoop

Flaw = BadClock | Drops | Gap
_ONE_FRAME = ("missing-uplink", "no-response", "unsolicited-response")


def weigh(flaws: Sequence[Flaw], ledgers: list[Ledger], findings: Findings, timeout: float, explained: int) -> None:
    """Of gaps, `flaws` has those that take a whole direction. `explained` frames of the drops are accounted for."""
    faults = [tally.finding for tally in findings.tallies if _one_frame_explains(tally)]
    since = min((f.time - timeout if f.loop is None else ledgers[f.loop].result.time for f in faults), default=0.0)
    dropped = [flaw for flaw in flaws if isinstance(flaw, Drops) and flaw.time >= since]
    if dropped and sum(fault.count for fault in faults) <= sum(flaw.count for flaw in dropped) - explained:
        _overrule(findings, dropped[0], dropped[0].why, _one_frame_explains)
    for flaw in flaws:
        if isinstance(flaw, BadClock):
            _bad_clock(flaw, ledgers, findings, timeout)
        elif isinstance(flaw, Gap):
            _one_direction(flaw, ledgers, findings)


def _one_frame_explains(tally: Tally) -> bool:
    return tally.finding.severity == "fail" and (tally.finding.rule in _ONE_FRAME or tally.tag == OWN_DATA)


def _bad_clock(clock: BadClock, ledgers: list[Ledger], findings: Findings, timeout: float) -> None:
    def within(tally: Tally) -> bool:
        inside = clock.since - timeout <= tally.finding.time and tally.last_time <= clock.until + timeout
        return inside and tally.depends_on_context

    if clock.order:
        _overrule(findings, clock, clock.why, within)
    for ledger in ledgers:
        loop = ledger.loop
        if isinstance(loop, EchoLoop) and loop.timer.start is not None:
            if clock.since <= loop.timer.start + loop.timer.delay and loop.timer.start <= clock.until:
                _unmeasured_delay(clock, ledger, findings)


def _unmeasured_delay(clock: BadClock, ledger: Ledger, findings: Findings) -> None:
    early = findings.take(lambda tally: (tally.finding.rule, tally.finding.loop) == ("early-uplink", ledger.index))
    frames = [frame for finding in early for frame in finding.frames] or [ledger.result.frame]
    text = f"the delay of the mode {ledger.loop.mode} loop cannot be checked: {clock.why}"
    findings.add("capture-gap", clock.time, frames, text, clause="36.508 6.7", loop=ledger.index, tag="clock", count=0)


def _one_direction(gap: Gap, ledgers: list[Ledger], findings: Findings) -> None:
    loops = {ledger.index for ledger in ledgers if isinstance(ledger.loop, EchoLoop) and ledger.loop.takes is Sdu}
    rules = ("missing-uplink",) if gap.uplink else ("unexpected-uplink", "duplicate-uplink")
    findings.take(lambda tally: tally.finding.rule in rules and tally.finding.loop in loops)
    for index in sorted(loops):
        text = f"the mode {ledgers[index].loop.mode} loop cannot be checked: {gap.why}"
        findings.add(gap.rule, gap.time, (gap.frame,), text, clause=gap.clause, loop=index, tag="direction", count=0)


def _overrule(findings: Findings, flaw: Flaw, why: str, which: Callable[[Tally], bool]) -> None:
    for finding in findings.take(which):
        frame = min(finding.frames, default=flaw.frame)
        text = f"what looks like {finding.rule} from frame {frame} proves no fault: {why}"
        findings.add("capture-gap", finding.time, finding.frames, text, loop=finding.loop, tag=why, count=finding.count)
