"""Damages captures whose verdict is known, and asks two things: is a right UE failed, and is a faulty one passed?

It reads each `cases.json` under the given folders. Exits with 1 if any damaged capture is misjudged.
"""

import argparse
import json
import random
import struct
import sys
import tempfile
from collections import Counter
from collections.abc import Callable, Iterator
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import NamedTuple

from tcdissect import api
from tcdissect.capture import Frame, open_source
from tcdissect.check.results import CaptureResult, Packet
from tcdissect.errors import CaptureError
from tcdissect.events import Event, Sdu
from tcdissect.reading import read_events
from tcdissect.report.trace import TraceWriter
from tcdissect.stack.keyring import Keys

CORPUS = Path(__file__).resolve().parents[2] / "shared" / "corpus"
RECORDINGS = [CORPUS / name for name in ("recorded", "mobility", "nr")]

FAILED_RIGHT, PASSED_FAULTY, EXTRA_RULE, SILENT = MISJUDGED = (
    "right UE failed",
    "faulty UE passed",
    "one fault gave another failing rule",
    "passed with no word",
)
LOOKS_THE_SAME = "failed on plain GTP-U, where the lost frame looks like a fault"
NO_TRACE = "passed, since no trace of the fault was left"
_KEY_OPTIONS = ("--k", "--opc", "--op", "--kasme", "--kamf")
_BURST = 5


class Case(NamedTuple):
    path: Path
    faulty: bool
    keys: Keys
    merged: tuple[Path, ...] = ()
    """Further files of the run. Such a run only has echoes deleted from its trace."""

    @property
    def name(self) -> str:
        return "+".join(f"{path.parent.name}.{path.stem}" for path in (self.path, *self.merged))

    @property
    def sources(self) -> list[str]:
        return [str(path) for path in (self.path, *self.merged)]


class Damaged(NamedTuple):
    frames: list[Frame]
    harmed: set[int]
    """The numbers that the frames now lost or cut short had."""
    spare: int = 0
    """Octets to take off the end of the file."""


def _snapped(frame: Frame, length: int) -> Frame:
    time, link_type, data, cut = frame
    return time, link_type, data[:length], cut + len(data[length:])


def delete(frames: list[Frame], at: int, _: random.Random) -> Damaged:
    return Damaged(frames[:at] + frames[at + 1 :], {at + 1})


def delete_burst(frames: list[Frame], at: int, chance: random.Random) -> Damaged:
    end = at + chance.randint(2, _BURST)
    return Damaged(frames[:at] + frames[end:], set(range(at + 1, end + 1)))


def double(frames: list[Frame], at: int, chance: random.Random) -> Damaged:
    """One frame, or every frame from there on, as when a second tap starts."""
    end = chance.choice((at + 1, len(frames)))
    return Damaged([*frames[:at], *(frame for frame in frames[at:end] for _ in range(2)), *frames[end:]], set())


def reorder(frames: list[Frame], at: int, chance: random.Random) -> Damaged:
    """One frame is written late, and keeps its time."""
    end = at + chance.randint(2, _BURST)
    return Damaged([*frames[:at], *frames[at + 1 : end], frames[at], *frames[end:]], set())


def snap(frames: list[Frame], at: int, chance: random.Random) -> Damaged:
    """One frame, or every frame to a length that this one exceeds."""
    length = chance.randrange(max(len(frames[at][2]), 1))
    hit = {at} if chance.random() < 0.5 else {index for index, frame in enumerate(frames) if len(frame[2]) > length}
    snapped = [_snapped(frame, length) if index in hit else frame for index, frame in enumerate(frames)]
    return Damaged(snapped, {index + 1 for index in hit})


def cut_start(frames: list[Frame], at: int, _: random.Random) -> Damaged:
    return Damaged(frames[at + 1 :], set(range(1, at + 2)))


def cut_end(frames: list[Frame], at: int, chance: random.Random) -> Damaged:
    """Before a frame, or within it."""
    harmed = set(range(at + 1, len(frames) + 1))
    if chance.random() < 0.5:
        return Damaged(frames[:at], harmed)
    return Damaged(frames[: at + 1], harmed, chance.randint(1, len(frames[at][2]) + 1))


DAMAGES: dict[str, Callable[[list[Frame], int, random.Random], Damaged]] = {
    damage.__name__.replace("_", "-"): damage
    for damage in (delete, delete_burst, double, reorder, snap, cut_start, cut_end)
}
DELETE_ECHO = "delete-echo"
"""Takes one echo out of the event trace of a passing run. That makes a faulty UE, of which the capture is whole."""


def pcap(damaged: Damaged, link_type: int) -> bytes:
    records = (
        struct.pack("<IIII", *divmod(round(time * 1e6), 1_000_000), len(data), len(data) + cut) + data
        for time, _, data, cut in damaged.frames
    )
    whole = struct.pack("<IHHiIII", 0xA1B2C3D4, 2, 4, 0, 0, 262_144, link_type) + b"".join(records)
    return whole[: len(whole) - damaged.spare]


def _failing(result: CaptureResult) -> set[str]:
    return {finding.rule for finding in result.findings if finding.severity == "fail"}


@dataclass
class Whole:
    """What the undamaged capture shows."""

    result: CaptureResult
    packets: list[Packet]
    repeats: bool
    """Some downlink SDUs are equal."""

    @classmethod
    def of(cls, case: Case) -> "Whole":
        packets: list[Packet] = []
        result = api.judge(case.sources, keys=case.keys, on_packet=packets.append)
        events: list[Event] = []
        read_events(case.sources, events.append, case.keys)
        sdus = [event.data for event in events if isinstance(event, Sdu) and not event.uplink]
        return cls(result, [result.final(packet) for packet in packets], len(set(sdus)) < len(sdus))

    def traces(self) -> list[set[int]]:
        """For each sign of the fault, the frames that make it up."""
        faulty = [packet for packet in self.packets if packet.fate in ("wrong", "missing", "unexpected")]
        signs = [{packet.downlink_frame, packet.uplink_frame, *packet.more_frames} - {None} for packet in faulty]
        failures = [finding for finding in self.result.findings if finding.severity == "fail"]
        cited = {finding.rule: set(finding.frames) for finding in failures}
        if cited.keys() == {"out-of-order"}:  # It takes two echoes to show that.
            return list(cited.values())
        ends = {loop.end_frame for ue in self.result.ues for loop in ue.loops if loop.end_frame}
        if "unexpected-uplink" in cited:  # Only the end of a loop makes a fault of an echo after it.
            signs = [sign | {max((end for end in ends if end < min(sign)), default=0)} for sign in signs]
        if "wrong-bearer" in cited:  # Nor is any bearer wrong without the TFTs.
            set_up = {step.frame for ue in self.result.ues for step in ue.steps if step.kind == "bearer"}
            signs = [sign | set_up for sign in signs]
        return signs or list(cited.values())

    def feigned_by(self, lost: set[int]) -> set[str]:
        """The rules that the loss of these frames feigns on plain GTP-U, which has no numbers to show it."""
        if "GTP-U" not in self.result.layers:
            return set()
        echo = any(packet.uplink_frame in lost for packet in self.packets)
        downlink = any(packet.downlink_frame in lost for packet in self.packets)
        rules = {"missing-uplink"} if echo else set()
        if echo and downlink:  # The echo of the one stands where that of the other is owed.
            rules |= {"size-mismatch", "payload-mismatch"}
        if downlink and self.repeats:
            rules.add("duplicate-uplink")
        return rules


def outcome(case: Case, whole: Whole, kind: str, damaged: Damaged, result: CaptureResult) -> str:
    extra = _failing(result) - (_failing(whole.result) if case.faulty else set())
    if extra and kind.startswith("delete") and extra <= whole.feigned_by(damaged.harmed):
        return LOOKS_THE_SAME
    if extra and not case.faulty:
        return FAILED_RIGHT
    if extra and kind == "delete" and len(_failing(result)) > len(_failing(whole.result)) == 1:
        return EXTRA_RULE
    if case.faulty and result.verdict == "pass":
        return NO_TRACE if all(trace & damaged.harmed for trace in whole.traces()) else PASSED_FAULTY
    return result.verdict


def _echoed(result: CaptureResult) -> int:
    return sum(loop.fates["echoed"] for ue in result.ues for loop in ue.loops if loop.fates)


def _judged(path: Path, content: bytes, keys: Keys) -> CaptureResult:
    path.write_bytes(content)
    try:
        return api.judge([str(path)], keys=keys)
    except CaptureError as error:
        return CaptureResult(str(path), "error", error=str(error))


class Trial(NamedTuple):
    kind: str
    at: int
    """The number of the frame, or of the trace's line."""
    outcome: str
    reason: str
    content: bytes


def trials(case: Case, kinds: list[str], each: int, seed: int = 0) -> Iterator[Trial]:
    """Up to `each` places for each kind of damage. What is done at a place depends on the seed alone."""
    whole = Whole.of(case)
    with open_source(str(case.path)) as source:
        frames = list(source.frames()) if source.kind in ("pcap", "pcapng") and not case.merged else []
    if source.stream.drops or len({link_type for _, link_type, _, _ in frames}) > 1:  # A pcap file cannot hold that.
        frames = []
    with tempfile.TemporaryDirectory() as folder:
        judged = partial(_judged, Path(folder, "damaged"), keys=case.keys)
        for kind in kinds:
            chance = random.Random(f"{seed} {kind} {case.name}")
            if kind == DELETE_ECHO:
                yield from _without_echoes(case, whole, each, chance, judged)
                continue
            for at in sorted(chance.sample(range(len(frames)), min(each, len(frames)))):
                damaged = DAMAGES[kind](frames, at, random.Random(f"{seed} {at}"))
                result = judged(content := pcap(damaged, frames[0][1]))
                yield Trial(kind, at + 1, outcome(case, whole, kind, damaged, result), result.reason, content)


def _without_echoes(
    case: Case, whole: Whole, each: int, chance: random.Random, judged: Callable[[bytes], CaptureResult]
) -> Iterator[Trial]:
    if whole.result.verdict != "pass":
        return
    written: list[str] = []
    read_events(case.sources, TraceWriter(written.append).handle, case.keys)
    lines = "".join(written).encode().splitlines(keepends=True)
    with tempfile.TemporaryDirectory() as folder:
        (trace := Path(folder, "trace.jsonl")).write_bytes(b"".join(lines))
        packets = Whole.of(Case(trace, False, case.keys)).packets
    echoes = [packet.uplink_frame for packet in packets if packet.fate == "echoed" and packet.uplink_frame]
    for line in sorted(chance.sample(echoes, min(each, len(echoes)))):
        result = judged(content := b"".join(lines[: line - 1] + lines[line:]))
        passed = "passed, and said excused" if "excused" in result.reason else SILENT
        if _echoed(result) == len(echoes):
            passed = "passed, since the UE had sent that echo again"
        yield Trial(DELETE_ECHO, line, passed if result.verdict == "pass" else result.verdict, result.reason, content)


def cases(folders: list[Path]) -> Iterator[Case]:
    """The runs of which it is known whether the UE is right, and that need no option but keys."""
    for index in sorted(index for folder in folders for index in folder.rglob("cases.json")):
        for case in json.loads(index.read_text()):
            arguments = [argument for argument in case.get("args", []) if argument != "--merge"]
            verdicts = case["verdict"] if isinstance(case["verdict"], list) else [case["verdict"]]
            known = verdicts == ["fail"] or not {"fail", "error"} & set(verdicts)
            if known and all(option in _KEY_OPTIONS for option in arguments[::2]):
                keys = {option[2:]: value for option, value in zip(arguments[::2], arguments[1::2], strict=True)}
                first, *others = (index.parent / name for name in (case["file"], *case.get("with", [])))
                yield Case(first, verdicts == ["fail"], Keys.parse(**keys), tuple(others))


def _sweep(options: argparse.Namespace, case: Case) -> tuple[Counter[tuple[str, bool, str]], list[str]]:
    counts: Counter[tuple[str, bool, str]] = Counter()
    complaints = []
    for trial in trials(case, options.damage or [*DAMAGES, DELETE_ECHO], options.each, options.seed):
        counts[trial.kind, case.faulty or trial.kind == DELETE_ECHO, trial.outcome] += 1
        if trial.outcome in MISJUDGED:
            name = f"{case.name}.{trial.kind}-{trial.at}"
            complaints.append(f"{trial.outcome}: {name}: {trial.reason[:160]}")
            if options.keep:
                options.keep.mkdir(parents=True, exist_ok=True)
                (options.keep / f"{name}.{'jsonl' if trial.kind == DELETE_ECHO else 'pcap'}").write_bytes(trial.content)
    return counts, complaints


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folders", nargs="*", type=Path, default=RECORDINGS, help="default: the corpus's recordings")
    parser.add_argument("--only", action="append", metavar="GLOB", help="files to take, such as 'sa-*/gnb-mac.pcap'")
    parser.add_argument("--damage", action="append", choices=[*DAMAGES, DELETE_ECHO], help="default: every kind")
    parser.add_argument("--each", type=int, default=20, help="places in each file for each kind (default 20)")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--keep", type=Path, metavar="FOLDER", help="where to leave the files that are misjudged")
    parser.add_argument("--jobs", type=int)
    options = parser.parse_args()
    chosen = [case for case in cases(options.folders) if any(map(case.path.match, options.only or ["*"]))]
    if not chosen:
        parser.error("no capture was found. Name a folder that holds a cases.json")
    counts: Counter[tuple[str, bool, str]] = Counter()
    with ProcessPoolExecutor(options.jobs) as pool:
        for found, complaints in pool.map(partial(_sweep, options), chosen):
            counts += found
            print(*complaints, sep="\n", end="\n" * bool(complaints), flush=True)
    print(f"\n{len(chosen)} captures, {counts.total():,} runs")
    for (kind, faulty, what), count in sorted(counts.items()):
        print(f"{kind:13} {'faulty' if faulty else 'right':7} {count:7,}  {what}")
    return int(any(what in MISJUDGED for _, _, what in counts))


if __name__ == "__main__":
    sys.exit(main())
