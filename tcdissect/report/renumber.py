"""The frame numbers of a log's annotated copy.

A log numbers its frames by line or by log item, and most of those hold nothing that is read. The copy has only the
rest, and Wireshark counts them from 1.
"""

import heapq
import re
from array import array
from bisect import bisect_left
from collections.abc import Iterator, Sequence
from operator import itemgetter

from tcdissect.capture import logs
from tcdissect.capture.source import reopen_source
from tcdissect.check.results import CaptureResult

Comments = Iterator[tuple[int, str]]
_CITATION = re.compile(r"\bframes? \d+(?:(?:, | and | to )\d+\b(?! more))*")
_NUMBER = re.compile(r"\d+")


def has_log_numbers(capture: CaptureResult) -> bool:
    """Whether the frame numbers of a result are a log's own, and not Wireshark's."""
    return len(capture.sources) == 1 and not logs.NAMES.isdisjoint(capture.layers)


class Renumbering:
    """It changes nothing for a capture, and for a merged run, whose frames are counted anyway."""

    def __init__(self, paths: Sequence[str]) -> None:
        self._numbers = array("Q")
        if len(paths) == 1:
            with reopen_source(paths[0]) as source:
                if source.own_numbers:
                    self._numbers.extend(map(itemgetter(0), source.numbered()))
                self._unit = source.notes.unit

    def frame(self, number: int) -> int:
        """The frame of the copy that has this number in the log, or else the next one."""
        return min(bisect_left(self._numbers, number) + 1, len(self._numbers)) if self._numbers else number

    def text(self, line: str) -> str:
        """The line, citing the frames of the copy."""
        return _CITATION.sub(self._citation, line)

    def place(self, number: int) -> str:
        """Such as `line 118 of the log`. Empty for a capture."""
        return f"{self._unit} {number} of the log" if self._numbers else ""

    def comments(self, comments: Comments) -> Comments:
        """The comments as they go into the copy, and on each frame one that tells its place in the log."""
        if not self._numbers:
            return comments
        places = ((frame, self.place(number)) for frame, number in enumerate(self._numbers, 1))
        moved = ((self.frame(number), self.text(line)) for number, line in comments)
        return heapq.merge(moved, places, key=itemgetter(0))

    def _citation(self, cited: re.Match[str]) -> str:
        return _NUMBER.sub(lambda number: str(self.frame(int(number[0]))), cited[0])
