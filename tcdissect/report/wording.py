"""Phrases that several reports share."""

from collections.abc import Sequence

from tcdissect.report.run import Run


def counted(number: int, noun: str, plural: str = "") -> str:
    return f"{number:,} {noun if number == 1 else plural or noun + 's'}"


def totals(run: Run) -> str:
    """Such as `12 captures: 2 fail, 10 pass`."""
    parts = ", ".join(f"{number:,} {verdict}" for verdict, number in run.counts.items() if number)
    return f"{counted(len(run.captures), 'capture')}: {parts}"


def passed_over(run: Run) -> str:
    return "Passed over: " + counted(len(run.passed_over), "file that is no capture", "files that are no capture")


def frame_list(frames: Sequence[int], most: int = 8) -> str:
    """Such as `frames 118, 123`."""
    more = f" and {len(frames) - most} more" if len(frames) > most else ""
    return f"frame{'s' * (len(frames) > 1)} {', '.join(map(str, frames[:most]))}{more}" if frames else ""
