"""`--annotate`: the capture again as pcapng, with the result as packet comments.

The comments are a file format, which docs/wireshark.md describes and the Wireshark plugin reads. Each is one line
that starts with `tcdissect/` and the format's number. Subjects and details may be added within a format;
nothing else may change.
"""

from __future__ import annotations

import heapq
import re
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import closing
from functools import lru_cache
from itertools import groupby
from operator import itemgetter
from typing import BinaryIO

from tcdissect import __version__
from tcdissect.capture import open_source, signatures
from tcdissect.check.results import CaptureResult, Finding, Packet, PacketEvidence, UeResult
from tcdissect.errors import CaptureError, TcdissectError
from tcdissect.report import pcapng_copy
from tcdissect.report.renumber import Renumbering
from tcdissect.report.run import first_difference
from tcdissect.report.safe import printable
from tcdissect.report.spool import Spool

FORMAT = 1
_PREFIX = f"tcdissect/{FORMAT}: "
_OURS = re.compile(rb"^tcdissect/\d+: [^\n]*\n?", re.MULTILINE)
_TC_MESSAGE = re.compile("[0-9a-f]f")
_LONGEST_TEXT = 2000
_LONGEST_DETAIL = 200
_LONGEST_MESSAGE = 16_000
"""Octets of a deciphered message. A comment holds 65,535, and RRC carries half of this."""
_LONGEST_EVIDENCE = 10_000
_LISTED_FRAMES = 12
_RIGHT = ", right"
"""Ends a link whose SDU has the fate `echoed`, so that the common case needs no comment of its own."""


def refuse_unless_annotatable(path: str) -> None:
    """Raises for an input that has no frames to copy. One that cannot be read at all is left to the check."""
    try:
        with open_source(path) as source:
            form = source.foreign_form()
    except CaptureError:
        return
    if source.kind == "trace":
        raise TcdissectError("an event trace has no frames to annotate. Use `tcdissect check --html` for it")
    if form and form.records == "packed":
        raise TcdissectError(
            f"an annotated copy cannot keep the comments and interfaces of a file that is {form.name}. Unpack it first"
        )


def is_annotated(path: str) -> bool:
    """Whether a capture is an annotated copy, which a newer one may replace."""
    with open_source(path) as source:
        return bool(re.search(rb"tcdissect/\d+: verdict ", source.stream.peek(signatures.HEAD)))


def write(sources: Sequence[str], result: CaptureResult, packets: Iterable[Packet], file: BinaryIO) -> None:
    """Copies the files that gave `result`. Several are merged by time, as they were for the check."""
    verdict = _line(f"verdict {result.verdict}", {"version": __version__}, result.reason)
    with closing(Spool()) as spool:
        for packet in packets:
            _spool_packet(packet, spool)
        comments = heapq.merge(_about_result(result, verdict), _about_packets(spool), key=itemgetter(0))
        numbers = Renumbering(sources)
        pcapng_copy.write(
            sources, file, numbers.text(verdict), numbers.comments(comments), _without_ours, result.offsets
        )


def _about_result(result: CaptureResult, verdict: str) -> Iterator[tuple[int, str]]:
    """Frame numbers, ascending, each with one comment."""
    by_frame: defaultdict[int, list[str]] = defaultdict(list, {1: [verdict]})
    for number, finding in enumerate(result.findings, 1):
        cited = [frame for frame in finding.frames if 1 <= frame <= result.frames]
        for frame in dict.fromkeys(cited) or [None]:
            by_frame[frame or 1].append(_finding(number, finding, frame))
        for packet in finding.packets:
            if packet.uplink_frame and packet.uplink_frame in cited and (line := _evidence(number, packet)):
                by_frame[packet.uplink_frame].append(line)
    for ue in result.ues:
        for frame, line in _about_ue(ue):
            by_frame[min(max(frame, 1), result.frames)].append(line)
    return ((frame, line) for frame in sorted(by_frame) for line in by_frame[frame])


def _spool_packet(packet: Packet, spool: Spool) -> None:
    """Adds records of a frame, the frame at the other end of a link or else 0, and a comment."""
    down, up = packet.downlink_frame, packet.uplink_frame
    echoed = packet.fate == "echoed"
    if down and up:
        for frame, latency in zip(
            (up, *packet.more_frames), (packet.latency or 0, *packet.more_latencies), strict=False
        ):
            end = f"after {latency * 1000:z.3f} ms{_RIGHT if echoed else ''}"
            spool.add((down, frame, f"{_PREFIX}frame {down} is echoed in frame {frame} {end}"))
            spool.add((frame, down, f"{_PREFIX}frame {frame} echoes frame {down} {end}"))
    if not echoed:
        line = _fate(packet.fate, packet.reason, packet.clause)
        for frame in filter(None, {down, up, *packet.more_frames}):
            spool.add((frame, 0, line))


def _about_packets(spool: Spool) -> Iterator[tuple[int, str]]:
    """A comment stands once on a frame, however many of its SDUs it is true of."""
    return ((frame, line) for (frame, _, line), _ in groupby(spool))


@lru_cache(maxsize=256)
def _fate(fate: str, reason: str, clause: str) -> str:
    return _line(f"fate {fate}", {"clause": clause}, reason)


def _evidence(number: int, packet: PacketEvidence) -> str | None:
    """The expected and the actual octets, if they differ. Of a long SDU, a part that holds the first difference."""
    expected, actual = packet.expected, packet.actual
    if not expected or not actual or expected == actual:
        return None
    first = first_difference(expected, actual)
    start = 0 if first < _LONGEST_EVIDENCE else first - _LONGEST_EVIDENCE // 2
    part = slice(start, start + _LONGEST_EVIDENCE)
    details = {"from": start or None, "expected": expected[part], "actual": actual[part]}
    return _line(f"evidence {number}", details)


def _about_ue(ue: UeResult) -> Iterator[tuple[int, str]]:
    first = ue.messages[0].frame if ue.messages else ue.steps[0].frame if ue.steps else 1
    yield first, _line(f"UE verdict {ue.verdict}", {"UE": ue.id})
    for loop in ue.loops:
        counts = {name: getattr(loop, name) for name in ("downlink", "expected", "uplink", "matched")}
        counts.update((loop.fates or {}).items())
        yield loop.frame, _line(f"loop {loop.mode}", {"UE": ue.id, **counts}, loop.setup)
        for group in loop.reasons:
            details = {"clause": group.clause, "count": group.count, "frames": _listed(group.frames)}
            yield loop.frame, _line(f"fates {group.fate}", details, group.reason)
    for message in ue.messages:
        if message.deciphered and _TC_MESSAGE.match(message.hex):
            details = {"UE": ue.id, "system": ue.system, "octets": bytes.fromhex(message.hex)[:_LONGEST_MESSAGE]}
            fields = ", ".join(f"{label}: {value}" for label, value in message.details)
            yield message.frame, _line(f"deciphered {message.name}", details, fields)


def _listed(frames: Sequence[int]) -> str:
    return ", ".join(map(str, frames[:_LISTED_FRAMES]))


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
    listed = "; ".join(f"{name} {_value(value)}" for name, value in details.items() if value not in (None, ""))
    return f"{_PREFIX}{subject} ({listed})" + (f": {_short(text, _LONGEST_TEXT)}" if text else "")


def _value(value: object) -> str:
    return value.hex() if isinstance(value, bytes) else re.sub("[();]", "_", _short(str(value), _LONGEST_DETAIL))


def _short(text: str, most: int) -> str:
    text = printable(text)
    return text if len(text) <= most else text[:most] + "..."


def _without_ours(comment: bytes) -> bytes | None:
    """What others wrote in a comment, even below a line of ours. None if all of it is ours."""
    rest, removed = _OURS.subn(b"", comment)
    return rest.rstrip(b"\r\n") or None if removed else comment
