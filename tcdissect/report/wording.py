"""Phrases that several reports share."""

from collections.abc import Sequence

from tcdissect.check.results import Finding
from tcdissect.report.run import Run

_MOST_FRAMES = 8


def counted(number: int, noun: str, plural: str = "") -> str:
    return f"{number:,} {noun if number == 1 else plural or noun + 's'}"


def totals(run: Run) -> str:
    """Such as `12 captures: 2 fail, 10 pass`."""
    parts = ", ".join(f"{number:,} {verdict}" for verdict, number in run.counts.items() if number)
    return f"{counted(len(run.captures), 'capture')}: {parts}"


def passed_over(run: Run) -> str:
    logs = sum(file.is_log for file in run.passed_over)
    others = len(run.passed_over) - logs
    parts = (
        logs and counted(logs, "log"),
        others and counted(others, "file that is no capture", "files that are no capture"),
    )
    return "Passed over: " + " and ".join(part for part in parts if part)


def cited(finding: Finding) -> str:
    """Such as `frames 118, 123`. Of many faulty echoes, the frames of the one that the message is about."""
    frames, more = finding.frames[:_MOST_FRAMES], ""
    if len(frames) < len(finding.frames):
        more = f" and {len(finding.frames) - len(frames)} more"
        for packet in finding.packets[:1] if finding.count > 1 else ():
            if first := sorted(filter(None, {packet.downlink_frame, packet.uplink_frame})):
                frames, more = first, f" (the first of {finding.count:,} faults)"
    return f"frame{'s' * (len(frames) > 1)} {', '.join(map(str, frames))}{more}" if frames else ""


def frame_list(frames: Sequence[int], more: bool = False) -> str:
    """Such as `frames 3, 5, 8, ...`."""
    listed = [*map(str, frames[:_MOST_FRAMES]), *["..."] * (more or len(frames) > _MOST_FRAMES)]
    return f"frame{'s' * (len(listed) > 1)} {', '.join(listed)}" if frames else ""


def seconds(value: float) -> str:
    """A duration, such as `12.5 ms` or `2.004 s`."""
    if abs(value) < 1:
        return f"{value * 1000:.1f}".removesuffix(".0") + " ms"
    return f"{value:,.3f}".rstrip("0").removesuffix(".") + " s"


def sentence(text: str) -> str:
    """A message as a sentence. A first word that is a name or an option keeps its case."""
    first = text.partition(" ")[0]
    text = text[:1].upper() + text[1:] if first.isalpha() and first.islower() and first != "tcdissect" else text
    return text if text.endswith((".", "?")) else text + "."
