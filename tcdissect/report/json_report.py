"""The JSON report. `report.schema.json`, beside this file, describes it."""

import json
from dataclasses import asdict
from typing import Any, BinaryIO

from tcdissect import __version__
from tcdissect.check.results import CaptureResult, FateGroup, Finding, LoopResult, PacketEvidence, TcMessage, UeResult
from tcdissect.report.run import Run

SCHEMA = 1
Json = dict[str, Any]


def write(run: Run, file: BinaryIO) -> None:
    file.write(json.dumps(document(run), indent=2).encode("ascii") + b"\n")


def document(run: Run) -> Json:
    return {
        "schema": SCHEMA,
        "version": __version__,
        "verdict": run.verdict,
        "counts": run.counts,
        "captures": [_capture(capture) for capture in run.captures],
        "passed_over": [{"path": _unicode(path), "reason": _unicode(reason)} for path, reason, _ in run.passed_over],
    }


def _capture(capture: CaptureResult) -> Json:
    return {
        "path": _unicode(capture.path),
        "verdict": capture.verdict,
        "reason": _unicode(capture.reason),
        "error": capture.error and _unicode(capture.error),
        "frames": capture.frames,
        "duration": _seconds(capture.duration),
        "seen": asdict(capture.seen),
        "ues": [_ue(ue) for ue in capture.ues],
        "findings": [_finding(finding) for finding in capture.findings],
        "layers": capture.layers,
        "skipped": capture.skipped,
        "sources": [_unicode(source) for source in capture.sources],
        "offsets": list(map(_seconds, capture.offsets)),
        "options": asdict(capture.settings),
    }


def _ue(ue: UeResult) -> Json:
    return {
        "id": ue.id,
        "verdict": ue.verdict,
        "system": ue.system,
        "messages": [_message(message) for message in ue.messages],
        "loops": [_loop(loop) for loop in ue.loops],
        "steps": [
            {"frame": step.frame, "time": _seconds(step.time), "kind": step.kind, "text": step.text}
            | (_take(step, "last_frame", "downlink", "uplink") if step.kind == "data" else {})
            for step in ue.steps
        ],
        "notes": ue.notes,
    }


def _message(message: TcMessage) -> Json:
    return {
        "frame": message.frame,
        "time": _seconds(message.time),
        **_take(message, "direction", "name", "hex", "fields", "deciphered", "notes"),
    }


def _loop(loop: LoopResult) -> Json:
    counts = ("downlink", "expected", "uplink", "matched")
    return {
        **_take(loop, "mode", *counts, "setup", "frame", "end_frame"),
        **({} if loop.fates is None else {"fates": loop.fates, "reasons": list(map(_reason, loop.reasons))}),
        "time": _seconds(loop.time),
        "delay": _seconds(loop.delay),
        "bearers": [_take(bearer, "name", *counts) for bearer in loop.bearers],
    }


def _reason(group: FateGroup) -> Json:
    return {**_take(group, "fate", "clause", "count", "frames"), "reason": _unicode(group.reason)}


def _finding(finding: Finding) -> Json:
    return {
        **_take(finding, "rule", "severity", "clause", "ue", "frames"),
        "message": _unicode(finding.message),
        "count": finding.count,
        "time": _seconds(finding.time),
        "loop": finding.loop,
        "packets": [_packet(packet) for packet in finding.packets],
        "counters": [counter._asdict() for counter in finding.counters],
    }


def _packet(packet: PacketEvidence) -> Json:
    octets = _take(packet, "downlink", "expected", "actual")
    return {
        **_take(packet, "bearer", "downlink_frame", "uplink_frame", "note"),
        **{name: None if data is None else data.hex() for name, data in octets.items()},
    }


def _take(record: object, *names: str) -> Json:
    return {name: getattr(record, name) for name in names}


def _seconds(value: float) -> float:
    return round(value, 6)


def _unicode(text: str) -> str:
    """A file name need not be valid Unicode, and strict JSON readers refuse a lone surrogate."""
    return text.encode("utf-8", "backslashreplace").decode()
