"""Targets for the view from the core network, and for NAS."""

from collections.abc import Iterator

from fuzz.session import Lab, Part, Recording, Session, seed
from tcdissect.capture import reframe
from tests.core import lab
from tests.core.encode import encode
from tests.core.ng_lab import NgLab
from tests.core.s1_lab import S1Lab
from tests.core.wire import Wire
from tests.field.lab import FLIPPED
from tests.field.test_paths import WRAPPERS
from tests.nr_radio import rig as nr
from tests.s1.rig import is_gtp


class _Exported(Wire):
    """Bare PDUs, so that an input needs no SCTP around it."""

    def log(self, dissector: str, pdu: bytes) -> None:
        self.now += 0.001
        self.frames.append((self.now, reframe.exported(dissector, pdu)[1]))

    def sctp(self, source: bytes, destination: bytes, protocol: str, name: str, values: dict) -> None:
        self.pdus.append(encode(protocol, name, values))
        self.log(protocol.lower(), self.pdus[-1])

    def gtpu(self, *arguments: object, **options: object) -> None:
        super().gtpu(*arguments, **options)
        self.log("ip", self.frames.pop()[1])


def _copyable(counter: Iterator[int]) -> Iterator[int]:
    """From Python 3.14 on, an `itertools.count` cannot be copied."""
    return iter(range(next(counter), 2**31))


def _signalling(kind: type[lab.Lab]) -> Session:
    def started() -> lab.Lab:
        run = kind(_Exported()).start()
        run.frames = run.wire.frames
        run._numbers, run._sdus = _copyable(run._numbers), _copyable(run._sdus)
        run._nas_counts = {uplink: _copyable(counter) for uplink, counter in run._nas_counts.items()}
        return run

    def send(run: lab.Lab, part: Part) -> None:
        run.wire.log(kind.protocol.lower(), part.pdu)
        run.loop(part.choice & 1)

    scripts = (
        lambda run: run.notify(run.prepare_handover()),
        lambda run: run.cancel_handover(run.prepare_handover()),
        lambda run: run.switch_path(released=[run.second]),
        lambda run: (run.suspend(), run.resume([run.first]), run.release_resource(run.first)),
        lambda run: (run.move_to_secondary_node(), run.reset(run.leg), run.reset(), run.release()),
    )
    pdus = []
    for script in scripts:
        script(run := started())
        pdus += run.wire.pdus
    seeds = [seed(Part(pdu, choice=1)) for pdu in dict.fromkeys(pdus)]
    return Session([Lab(started(), reframe.EXPORTED_PDU)], send, seeds, length=100, parts=1)


def ngap() -> Session:
    return _signalling(NgLab)


def s1ap() -> Session:
    return _signalling(S1Lab)


def overlays() -> Session:
    """A part is an IP packet. The seeds have signalling and data in each kind of tunnel."""
    at = next(at for at, (_, packet) in enumerate(FLIPPED) if is_gtp(packet))
    frames = [(time, reframe.RAW_IP, packet, 0) for time, packet in FLIPPED[: at + 2]]
    packets = FLIPPED[at - 2][1], FLIPPED[at][1]
    seeds = [seed(Part(wrap(packet))) for wrap in WRAPPERS.values() for packet in packets]
    return Session([Lab(Recording(frames, at), reframe.RAW_IP)], Recording.send, seeds, length=1000)


_SESSION_MANAGEMENT = (
    "2e0101c211000901000631310101ff0106060001060001290501ac100002",
    "2e0100cb7a000e02000b2121053011500009 0a02",
    "2e0100cc",
    "2e0100d324",
    "2e0100d4",
)
_MOBILITY_MANAGEMENT = {
    "7e004179000d0100f110000000001032547610 2e02f070": True,
    "7e004201017700 0bf200f110010041c0000001 50020200": False,
    "7e0056000200002 1" + "11" * 16 + "2010" + "22" * 16: False,
    "7e005d220002f070": False,
    "7e005e710004 7e004179": True,
    "7e004c100007f40041c0000001 40020200 7100037e004c": True,
    "7e004d165f0121": False,
    "7e004e50020000": False,
    "7e004509000bf200f110010041c0000001": True,
    "7e005477000bf200f110010041c0000002": False,
    "0f800100": False,
    "0f81": True,
}


def nas_5gs() -> Session:
    """A part is a message. It comes with its security header, or is given one."""

    def send(rig: nr.Rig, part: Part) -> None:
        pdu = part.pdu if part.choice == 3 else rig.protected(part.uplink, part.pdu, 2 + part.choice)
        rig.log(reframe.exported("nas-5gs", pdu, uplink=part.uplink)[1])

    parts = [Part(bytes.fromhex(text.replace(" ", "")), uplink) for text, uplink in _MOBILITY_MANAGEMENT.items()]
    for message in map(bytes.fromhex, _SESSION_MANAGEMENT):
        uplink = message[3] in (0xCC, 0xD4)
        parts.append(Part(bytes([0x7E, 0, 0x68 - uplink, 1, 0, len(message)]) + message + b"\x12\x01", uplink))
    rig = nr.Rig("exported")
    rig.finish = lambda: None
    return Session([Lab(rig, reframe.EXPORTED_PDU)], send, [seed(part) for part in parts], length=30)
