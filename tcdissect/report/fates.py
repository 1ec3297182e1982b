"""The fates of a loop's SDUs in words, as every report gives them."""

from collections import Counter
from collections.abc import Iterable

from tcdissect.check.results import CITED_SDUS, FATES, CaptureResult, Fate, FateGroup, LoopResult
from tcdissect.report.wording import counted, frame_list

MEANINGS: dict[Fate, str] = {
    "echoed": "It came back right",
    "wrong": "It came back, but not as it should",
    "missing": "It was owed and did not come",
    "discarded": "The UE had to drop it, and nothing came",
    "excused": "It did not come, and the specifications allow that",
    "unknown": "The capture cannot tell",
}


def loops_of(capture: CaptureResult) -> list[LoopResult]:
    return [loop for ue in capture.ues for loop in ue.loops]


def totals(loops: Iterable[LoopResult]) -> dict[Fate, int]:
    """The fates that occur in these loops, in their usual order."""
    total: Counter[Fate] = Counter()
    for loop in loops:
        total.update(loop.fates or {})
    return {fate: total[fate] for fate in FATES if total[fate]}


def tally(loops: Iterable[LoopResult]) -> str:
    """Such as `37 echoed, 3 excused`."""
    return ", ".join(f"{count:,} {fate}" for fate, count in totals(loops).items())


def counts(loop: LoopResult) -> str:
    """Such as `40 down (39 echoed, 1 wrong), 40 up`."""
    if loop.kind == "echoes":
        fates = tally([loop])
        return f"{loop.downlink:,} down{f' ({fates})' if fates else ''}, {loop.uplink:,} up"
    if loop.kind == "sends":
        return f"{loop.uplink:,} sent, {loop.matched:,} right"
    return f"{counted(loop.downlink, 'packet')}, {counted(loop.uplink, 'report')}, {loop.matched:,} right"


def heading(ue: str, loop: LoopResult) -> str:
    frames = f"frames {loop.frame}-{loop.end_frame}" if loop.end_frame else f"from frame {loop.frame}"
    return f"{ue}  mode {loop.mode} ({loop.setup}), {frames}:"


def reason(group: FateGroup) -> str:
    """Such as `3 excused: the discard timer ran out (frames 52, 53, 55; TS 36.323 5.4)`."""
    place = "; ".join(filter(None, (frames(group), group.clause and f"TS {group.clause}")))
    return f"{group.count:,} {group.fate}: {group.reason}" + (f" ({place})" if place else "")


def frames(group: FateGroup) -> str:
    """One frame may hold several SDUs, so how many frames are left out is not known."""
    return frame_list(group.frames, more=group.count > CITED_SDUS)


def caveat(capture: CaptureResult) -> str:
    """What qualifies a pass, such as `SDUs: 3 excused, 1 unknown`. Empty if nothing does."""
    met = totals(loops_of(capture))
    parts = [f"{count:,} {fate}" for fate, count in met.items() if fate not in ("echoed", "discarded")]
    return f"SDUs: {', '.join(parts)}" if parts else ""
