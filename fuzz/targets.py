"""The fuzz targets: one for each parser written here, and some that edit a whole run."""

import struct
from collections.abc import Callable
from functools import cache, partial
from pathlib import Path

from fuzz import core, logs, radio, traces
from fuzz.session import KEYS, Check, Lab, Part, Recording, Session, Target, seed, source_of
from tcdissect import tc
from tcdissect.capture import Frame
from tcdissect.capture.dissected import Layers, packets_of
from tcdissect.capture.notes import Notes
from tcdissect.stack.keyring import Keys
from tests.core.ng_lab import NgLab
from tests.nr_radio.air import Air, Conditions
from tests.nr_radio.test_dual_connectivity import EnDc
from tests.nr_radio.wire import AM18
from tests.radio.rig import packets

SAMPLES = Path(__file__).resolve().parents[1] / "samples"
_EDIT = struct.Struct(">HBBB")


def _sample(name: str) -> bytes:
    return (SAMPLES / name).read_bytes()


@cache
def frames_of(capture: bytes) -> list[Frame]:
    return list(source_of(capture).frames())


def _file(data: bytes) -> None:
    source, check = source_of(data), Check()
    if source.kind == "trace":
        check.trace.read([source])
    elif source.kind != "other":
        check.take(list(source.frames()))
    check.finish()


class _Log(Target):
    """Each input is a file of its own. Their frames go into one run, which is judged now and then."""

    def __init__(self, read: Callable[[bytes], list[Frame]], seeds: list[bytes]) -> None:
        super().__init__(self._next, seeds)
        self._read, self._inputs = read, list[bytes]()

    def _next(self, data: bytes) -> None:
        if self._check is None or len(self._inputs) == 100:
            self.end()
            self._check, self._inputs = Check(), []
        self._inputs.append(data)
        self._check.take(self._read(data))

    def evidence(self) -> bytes:
        return b"<input>".join(self._inputs)


def _log(write: Callable[[bytes], bytes], seeds: list[bytes]) -> Target:
    def read(data: bytes) -> list[Frame]:
        source = source_of(write(data))
        return list(source.frames()) if source.kind == "log" else []

    return _Log(read, seeds)


def _dissected(data: bytes) -> list[Frame]:
    return [(0.0, *packet, cut) for packet, cut in packets_of(Layers(logs.tree(data)), Notes())]


def _message(data: bytes) -> None:
    tc.decode(data)
    tc.decode_application(data)


def _amid(*samples: str) -> Session:
    """A part is a whole frame, in the middle of one of these runs."""
    runs = [frames_of(_sample(name)) for name in samples]
    labs = [Lab(Recording(frames, len(frames) // 2), frames[0][1]) for frames in runs]
    seeds = [seed(Part(frame[2][:250])) for frames in runs for frame in frames[len(frames) // 3 :]]
    return Session(labs, Recording.send, seeds, length=400)


def _edited(capture: bytes, keys: Keys | None = None) -> Target:
    """Reads the input as edits to the frames of a whole run. That is slow, but disturbs the set-up too."""

    def take(data: bytes) -> None:
        frames = list(frames_of(capture))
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
        target.result = Check(keys).take(frames).finish()

    target = Target(take, [b"", bytes(range(20, 60))])
    return target


def _ng_run() -> bytes:
    run = NgLab().start()
    run.loop()
    run.notify(run.prepare_handover())
    run.loop()
    return run.finish()


TARGETS: dict[str, Callable[[], Target]] = {
    "file": lambda: Target(_file, [path.read_bytes()[:700] for path in sorted(SAMPLES.glob("*.pcap*"))]),
    "trace": lambda: Target(_file, [path.read_bytes()[:700] for path in sorted(SAMPLES.glob("*.jsonl"))]),
    "trace-events": traces.events,
    "amarisoft": partial(_log, logs.amarisoft, logs.AMARISOFT_SEEDS),
    "qmdl": partial(_log, logs.qmdl, logs.DIAG_SEEDS),
    "dlf": partial(_log, logs.dlf, logs.DIAG_SEEDS),
    "dissected": lambda: _Log(_dissected, [bytes([0, 15, 20, kind, 35, 8, *range(60)]) for kind in range(12)]),
    "tc": lambda: Target(_message, [bytes([0x0F, kind.type, 0, 3, 0, 8, 1]) for kind in tc.MESSAGES]),
    "ethernet": partial(_amid, "mode-b.pcapng", "mode-g.pcap"),
    "overlays": core.overlays,
    "s1ap": core.s1ap,
    "ngap": core.ngap,
    "nas-5gs": core.nas_5gs,
    "qos-rules": traces.qos_rules,
    "lte-framings": radio.lte_framings,
    "lte-mac": radio.lte_mac,
    "lte-rlc": radio.lte_rlc,
    "lte-pdcp": radio.lte_pdcp,
    "lte-rrc": radio.lte_rrc,
    "lte-broadcast": partial(_amid, "mode-c.pcap", "mode-e.pcap", "mode-f.pcap"),
    "nr-framings": radio.nr_framings,
    "nr-mac": radio.nr_mac,
    "nr-rlc": radio.nr_rlc,
    "nr-pdcp": radio.nr_pdcp,
    "nr-sdap": radio.nr_sdap,
    "nr-rrc": radio.nr_rrc,
    "run-s1": lambda: _edited(_sample("mode-b.pcapng")),
    "run-sms": lambda: _edited(_sample("mode-h.pcapng")),
    "run-gsmtap": lambda: _edited(_sample("mode-g.pcap")),
    "run-lte": lambda: _edited(_sample("srsran-mode-b-eea2-mac.pcap")),
    "run-ng": lambda: _edited(_ng_run()),
    "run-nr": lambda: _edited(Air(Conditions(1, AM18, 18, False, loss=0.1, handover=True), 8).rig.capture, KEYS),
    "run-en-dc": lambda: _edited(EnDc(("nr", "lte")).echo(packets(4)).finish().capture, KEYS),
}
