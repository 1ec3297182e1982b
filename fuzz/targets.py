"""One fuzz target for each parser written here. A target takes any octets, and may raise only CaptureError."""

import contextlib
import io
import struct
from collections.abc import Callable, Iterator
from functools import cache
from pathlib import Path

from fuzz import logs
from tcdissect import tc
from tcdissect.capture import Frame, open_source
from tcdissect.capture.dissected import Layers, packets_of
from tcdissect.capture.notes import Notes
from tcdissect.capture.source import Source, identify
from tcdissect.capture.stream import Stream
from tcdissect.check.judge import Judge
from tcdissect.check.results import Settings
from tcdissect.errors import CaptureError
from tcdissect.events import NO_UE, End
from tcdissect.stack.context import Context
from tcdissect.stack.dissector import Dissector
from tcdissect.stack.trace import TraceReader

SAMPLES = Path(__file__).resolve().parents[1] / "samples"
_BETWEEN_FRAMES = b"<frame>"
_EDIT = struct.Struct(">HBBB")


def _judge(read: Callable[[Context], float]) -> str:
    judge = Judge(Settings())
    context = Context(judge.handle)
    judge.handle(End(read(context), 0, NO_UE))
    return judge.finish("", list(context.layers)).verdict


def judge_frames(frames: Iterator[Frame] | list[Frame]) -> str:
    def read(context: Context) -> float:
        dissector = Dissector(context)
        dissector.read(frames)
        return dissector.duration

    return _judge(read)


def file(data: bytes) -> None:
    """Containers and traces."""
    with contextlib.suppress(CaptureError):
        stream = Stream(io.BytesIO(data))
        source = Source("", identify(stream), stream)

        def read_trace(context: Context) -> float:
            reader = TraceReader(context)
            reader.read([source])
            return reader.duration

        if source.kind == "trace":
            _judge(read_trace)
        elif source.kind != "other":
            judge_frames(source.frames())


def dissected_frame(data: bytes) -> None:
    """The layers that tshark finds in a frame."""
    with contextlib.suppress(CaptureError):
        judge_frames([(0.0, *packet, cut) for packet, cut in packets_of(Layers(logs.tree(data)), Notes())])


def message(data: bytes) -> None:
    tc.decode(data)
    tc.decode_application(data)


@cache
def frames_of(sample: str) -> list[Frame]:
    with open_source(str(SAMPLES / sample)) as source:
        return list(source.frames())


def edited(sample: str) -> Callable[[bytes], None]:
    """Reads the input as edits to the frames of a whole run, so that each parser is reached with its state set up."""

    def target(data: bytes) -> None:
        frames = list(frames_of(sample))
        for which, action, at, value in _EDIT.iter_unpack(data[: len(data) - len(data) % _EDIT.size][:200]):
            index = which % len(frames)
            time, link, octets, cut = frames[index]
            at %= len(octets) + 1
            if action < 200:
                frames[index] = (time, link, octets[:at] + bytes([value]) + octets[at + 1 :], cut)
            elif action < 220:
                frames[index] = (time, link, octets[:at], (len(octets) - at) * (value & 1))
            elif action < 240:
                frames.insert((index + value % 8) % len(frames), frames[index])
            elif len(frames) > 1:
                moved = frames.pop(index)
                if value & 1:
                    frames.insert(index + value % 16, moved)
        with contextlib.suppress(CaptureError):
            judge_frames(frames)

    return target


def few_frames(link: int) -> Callable[[bytes], None]:
    """Reads the input as frames of one link type, with no set-up before them. That is fast, and reaches odd headers."""

    def target(data: bytes) -> None:
        parts = data.split(_BETWEEN_FRAMES)
        with contextlib.suppress(CaptureError):
            judge_frames([(index / 100, link, part, part.endswith(b"\xff")) for index, part in enumerate(parts)])

    return target


_FEW_FRAMES = {
    "ethernet": (1, "mode-b.pcapng"),
    "framings": (149, "srsran-mode-a-mac.pcap"),
    "gsmtap": (1, "mode-g.pcap"),
}
TARGETS: dict[str, Callable[[bytes], None]] = {
    "file": file,
    "trace": file,
    "amarisoft": lambda data: file(logs.amarisoft(data)),
    "qmdl": lambda data: file(logs.qmdl(data)),
    "dlf": lambda data: file(logs.dlf(data)),
    "dissected": dissected_frame,
    **{name: few_frames(link) for name, (link, _) in _FEW_FRAMES.items()},
    "tc": message,
    "s1": edited("mode-b.pcapng"),  # IP, SCTP, GTP-U and NAS
    "sms": edited("mode-h.pcapng"),
    "mac": edited("srsran-mode-a-mac.pcap"),  # MAC, RLC and PDCP
    "ciphered-mac": edited("srsran-mode-b-eea2-mac.pcap"),
    "mch": edited("mode-c.pcap"),
    "sidelink": edited("mode-e.pcap"),
    "sc-ptm": edited("mode-f.pcap"),
    "control-plane": edited("mode-g.pcap"),
}


def seeds(name: str) -> list[bytes]:
    if name == "file":
        return [path.read_bytes()[:700] for path in sorted(SAMPLES.glob("*.pcap*"))]
    if name in ("amarisoft", "qmdl", "dlf"):
        return logs.AMARISOFT_SEEDS if name == "amarisoft" else logs.DIAG_SEEDS
    if name == "trace":
        return [path.read_bytes() for path in sorted(SAMPLES.glob("*.jsonl"))]
    if name in _FEW_FRAMES:
        frames = [frame[2][:200] for frame in frames_of(_FEW_FRAMES[name][1])]
        return [_BETWEEN_FRAMES.join(frames[at : at + 3]) for at in range(0, len(frames), 3)]
    return [bytes([0x0F, kind.type, 0, 3, 0, 8, 1]) for kind in tc.MESSAGES] if name == "tc" else [bytes(range(20))]
