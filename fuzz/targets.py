"""The fuzz targets: one for each parser written here, and some that edit a whole run."""

import struct
from collections.abc import Callable
from functools import cache, partial
from pathlib import Path
from typing import NamedTuple

from fuzz import core, logs, radio, traces
from fuzz.session import KEYS, Check, Lab, Part, Recording, Session, Target, seed, source_of
from tcdissect import tc
from tcdissect.capture import Frame
from tcdissect.capture.dissected import Layers, packets_of
from tcdissect.capture.notes import Notes
from tcdissect.stack.keyring import Keys
from tcdissect.stack.trace.line import numbered_lines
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
        check.trace.read(numbered_lines([source]))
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


class Entry(NamedTuple):
    make: Callable[[], Target]
    watched: str
    """The packages and modules whose coverage guides the fuzzer."""


TARGETS = {
    "file": Entry(
        lambda: Target(_file, [path.read_bytes()[:700] for path in sorted(SAMPLES.glob("*.pcap*"))]), "capture"
    ),
    "trace": Entry(
        lambda: Target(_file, [path.read_bytes()[:700] for path in sorted(SAMPLES.glob("*.jsonl"))]),
        "capture.text stack.trace",
    ),
    "trace-events": Entry(traces.events, "stack.trace check.echoes model.uplink"),
    "amarisoft": Entry(partial(_log, logs.amarisoft, logs.AMARISOFT_SEEDS), "capture.amarisoft"),
    "qmdl": Entry(partial(_log, logs.qmdl, logs.DIAG_SEEDS), "capture.qualcomm"),
    "dlf": Entry(partial(_log, logs.dlf, logs.DIAG_SEEDS), "capture.qualcomm"),
    "dissected": Entry(
        lambda: _Log(_dissected, [bytes([0, 15, 20, kind, 35, 8, *range(60)]) for kind in range(12)]),
        "capture.dissected",
    ),
    "tc": Entry(lambda: Target(_message, [bytes([0x0F, kind.type, 0, 3, 0, 8, 1]) for kind in tc.MESSAGES]), "tc"),
    "ethernet": Entry(partial(_amid, "mode-b.pcapng", "mode-g.pcap"), "stack.transport stack.framings"),
    "overlays": Entry(core.overlays, "stack.transport"),
    "s1ap": Entry(core.s1ap, "stack.core"),
    "ngap": Entry(core.ngap, "stack.core"),
    "nas-5gs": Entry(core.nas_5gs, "stack.nas"),
    "qos-rules": Entry(traces.qos_rules, "stack.nas.fiveg.qos stack.nas.tft model.sessions model.tft"),
    "lte-framings": Entry(radio.lte_framings, "stack.framings"),
    "lte-mac": Entry(radio.lte_mac, "stack.radio.lte.mac stack.radio.lte.uu"),
    "lte-rlc": Entry(radio.lte_rlc, "stack.radio.lte"),
    "lte-pdcp": Entry(radio.lte_pdcp, "stack.radio.lte"),
    "lte-rrc": Entry(radio.lte_rrc, "stack.radio.lte"),
    "lte-broadcast": Entry(
        partial(_amid, "mode-c.pcap", "mode-e.pcap", "mode-f.pcap"), "stack.radio.lte.broadcast stack.radio.lte.mbsfn"
    ),
    "nr-framings": Entry(radio.nr_framings, "stack.framings"),
    "nr-mac": Entry(radio.nr_mac, "stack.radio.nr.mac stack.radio.nr.uu"),
    "nr-rlc": Entry(radio.nr_rlc, "stack.radio.nr"),
    "nr-pdcp": Entry(radio.nr_pdcp, "stack.radio.nr"),
    "nr-sdap": Entry(radio.nr_sdap, "stack.radio.nr.drb stack.radio.nr.protection model.sessions"),
    "nr-rrc": Entry(radio.nr_rrc, "stack.radio.nr"),
    "run-s1": Entry(lambda: _edited(_sample("mode-b.pcapng")), "stack"),
    "run-sms": Entry(lambda: _edited(_sample("mode-h.pcapng")), "stack"),
    "run-gsmtap": Entry(lambda: _edited(_sample("mode-g.pcap")), "stack"),
    "run-lte": Entry(lambda: _edited(_sample("srsran-mode-b-eea2-mac.pcap")), "stack"),
    "run-ng": Entry(lambda: _edited(_ng_run()), "stack"),
    "run-nr": Entry(
        lambda: _edited(Air(Conditions(1, AM18, 18, False, loss=0.1, handover=True), 8).rig.capture, KEYS), "stack"
    ),
    "run-en-dc": Entry(lambda: _edited(EnDc(("nr", "lte")).echo(packets(4)).finish().capture, KEYS), "stack"),
}
