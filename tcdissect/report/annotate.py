"""`--annotate`: the capture again as pcapng, with the result as packet comments.

The comments are a file format, which docs/wireshark.md describes and the Wireshark plugin reads. Each is one line
that starts with `tcdissect/` and the format's number. Details may be added within a format; nothing else may change.
"""

from __future__ import annotations

import heapq
import re
from array import array
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from operator import itemgetter
from typing import BinaryIO

from tcdissect import __version__
from tcdissect.capture import open_source, signatures
from tcdissect.check.results import CaptureResult, Finding, Pair, UeResult
from tcdissect.errors import CaptureError, TcdissectError
from tcdissect.report import pcapng_copy
from tcdissect.report.safe import printable

FORMAT = 1
_PREFIX = f"tcdissect/{FORMAT}: "
_OURS = re.compile(rb"^tcdissect/\d+: [^\n]*\n?", re.MULTILINE)
_TC_MESSAGE = re.compile("[0-9a-f]f")
_LONGEST_TEXT = 2000
_LONGEST_DETAIL = 200
_LONGEST_MESSAGE = 16_000
"""Octets of a deciphered message. A comment holds 65,535, and RRC carries half of this."""
_LISTED_FRAMES = 12
_CHUNK = 10_000


def refuse_unless_annotatable(path: str) -> None:
    """Raises for an input that has no frames to copy. One that cannot be read at all is left to the check."""
    try:
        with open_source(path) as source:
            form = source.foreign_form()
    except CaptureError:
        return
    if source.kind == "trace":
        raise TcdissectError("--annotate copies frames, and an event trace has none. Use --html or --json for it")
    if form and form.records == "packed":
        raise TcdissectError(
            f"--annotate cannot keep the comments and interfaces of a file that is {form.name}. Unpack it first"
        )


def is_annotated(path: str) -> bool:
    """Whether a capture is an annotated copy, which a newer one may replace."""
    with open_source(path) as source:
        return bool(re.search(rb"tcdissect/\d+: verdict ", source.stream.peek(signatures.HEAD)))


class Annotator:
    """Collects the pairs while a capture is judged, and then writes the annotated copy."""

    def __init__(self) -> None:
        self._downlinks = array("I")
        self._uplinks = array("I")
        self._latencies = array("d")

    def pair(self, pair: Pair) -> None:
        self._downlinks.append(pair.downlink)
        self._uplinks.append(pair.uplink)
        self._latencies.append(pair.latency)

    def write(self, sources: Sequence[str], result: CaptureResult, file: BinaryIO) -> None:
        """Copies the files that gave `result`. Several are merged by time, as they were for the check."""
        verdict = _line(f"verdict {result.verdict}", {"version": __version__}, result.reason)
        pcapng_copy.write(sources, file, verdict, self._comments(result, verdict), _without_ours)

    def _comments(self, result: CaptureResult, verdict: str) -> Iterator[tuple[int, str]]:
        """Frame numbers, ascending, each with one comment."""
        by_frame: defaultdict[int, list[str]] = defaultdict(list, {1: [verdict]})
        for number, finding in enumerate(result.findings, 1):
            cited = [frame for frame in finding.frames if 1 <= frame <= result.frames]
            for frame in dict.fromkeys(cited) or [None]:
                by_frame[frame or 1].append(_finding(number, finding, frame))
        for ue in result.ues:
            for frame, line in _about_ue(ue):
                by_frame[min(max(frame, 1), result.frames)].append(line)
        return heapq.merge(
            ((frame, line) for frame in sorted(by_frame) for line in by_frame[frame]),
            self._links(self._uplinks, "echoes", self._downlinks),
            self._links(self._downlinks, "is echoed in", self._uplinks),
            key=itemgetter(0),
        )

    def _links(self, frames: array[int], verb: str, others: array[int]) -> Iterator[tuple[int, str]]:
        """One comment for each two frames, however many SDUs they have in common."""
        if not frames:
            return
        import numpy

        order = numpy.lexsort((numpy.asarray(others), numpy.asarray(frames)))
        last = None
        for start in range(0, len(order), _CHUNK):
            for index in order[start : start + _CHUNK].tolist():
                frame, other = link = frames[index], others[index]
                if link != last:
                    latency = self._latencies[index] * 1000
                    yield frame, f"{_PREFIX}frame {frame} {verb} frame {other} after {latency:z.3f} ms"
                last = link


def _about_ue(ue: UeResult) -> Iterator[tuple[int, str]]:
    first = ue.messages[0].frame if ue.messages else ue.steps[0].frame if ue.steps else 1
    yield first, _line(f"UE verdict {ue.verdict}", {"UE": ue.id})
    for loop in ue.loops:
        counts = {name: getattr(loop, name) for name in ("downlink", "expected", "uplink", "matched")}
        yield loop.frame, _line(f"loop {loop.mode}", {"UE": ue.id, **counts}, loop.setup)
    for message in ue.messages:
        if message.deciphered and _TC_MESSAGE.match(message.hex):
            details = {"UE": ue.id, "octets": message.hex[: 2 * _LONGEST_MESSAGE]}
            fields = ", ".join(f"{label}: {value}" for label, value in message.details)
            yield message.frame, _line(f"deciphered {message.name}", details, fields)


def _finding(number: int, finding: Finding, frame: int | None) -> str:
    """The comment for one cited frame, or for the first frame of the capture if the finding cites none."""
    listed = sorted({*finding.frames[:_LISTED_FRAMES], frame}) if frame else []
    details = {
        "severity": finding.severity,
        "clause": finding.clause,
        "UE": finding.ue,
        "frames": ", ".join(map(str, listed)) + (", ..." if frame and len(listed) < len(set(finding.frames)) else ""),
        "count": finding.count if finding.count > 1 else None,
        "number": number,
    }
    return _line(f"{'finding' if frame else 'capture finding'} {finding.rule}", details, finding.message)


def _line(subject: str, details: Mapping[str, object], text: str = "") -> str:
    """`subject (name value; name value): text`. Only the text may hold a bracket or a semicolon."""
    listed = "; ".join(
        f"{name} {value if name == 'octets' else re.sub('[();]', '_', _short(str(value), _LONGEST_DETAIL))}"
        for name, value in details.items()
        if value not in (None, "")
    )
    return f"{_PREFIX}{subject} ({listed})" + (f": {_short(text, _LONGEST_TEXT)}" if text else "")


def _short(text: str, most: int) -> str:
    text = printable(text)
    return text if len(text) <= most else text[:most] + "..."


def _without_ours(comment: bytes) -> bytes | None:
    """What others wrote in a comment, even below a line of ours. None if all of it is ours."""
    rest, removed = _OURS.subn(b"", comment)
    return rest.rstrip(b"\r\n") or None if removed else comment
