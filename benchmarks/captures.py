"""Makes the benchmark's captures: `python benchmarks/captures.py KIND ECHOES FILE` writes one.

Most are a recorded mode A run from samples/ with its data replaced by IMIX packets and their echoes. Those that are
ciphered, are of 5G, or have 100 UEs, are simulated from the attach on.
"""

import argparse
import itertools
from collections.abc import Callable, Iterator
from contextlib import ExitStack
from functools import partial
from pathlib import Path
from random import Random
from typing import BinaryIO

import dpkt

from tcdissect.synth import traffic, wire
from tcdissect.synth.cell_group import LteCellGroup
from tcdissect.synth.clock import MS, SECOND, Clock
from tcdissect.synth.lab import Lab
from tcdissect.synth.radio import Radio
from tcdissect.synth.view import Access, Bearer

SAMPLES = Path(__file__).resolve().parents[1] / "samples"
Send = Callable[[bool, bytes], None]
"""Puts one SDU into the capture, given whether it is uplink."""

_UE_ADDRESS = bytes([172, 16, 0, 2])
_BEARER = Bearer(5, sdap_headers=(False, False))
"""With an SDAP header configured, tshark 4.0 would not decipher."""


def _frames(name: str) -> list[tuple[int, bytes]]:
    with (SAMPLES / name).open("rb") as file:
        return [(round(time * SECOND), frame) for time, frame in dpkt.pcap.UniversalReader(file)]


def _replay(capture: wire.Pcap, frames: list[tuple[int, bytes]]) -> None:
    """Writes recorded frames with their own spacing, from now on."""
    previous = frames[0][0]
    for time, frame in frames:
        capture.clock.wait(max(0, time - previous))
        capture.write(frame)
        previous = time


def _recorded_s1(out: BinaryIO) -> tuple[wire.Pcap, Send, list[tuple[int, bytes]]]:
    """Writes the run up to CLOSE UE TEST LOOP COMPLETE. Returns the signalling from OPEN UE TEST LOOP on as well."""
    frames = _frames("srsran-mode-a-s1.pcapng")
    capture = wire.Pcapng(out, Clock(frames[0][0]), wire.ETHERNET)
    _replay(capture, frames[:22])
    first = dpkt.ethernet.Ethernet(frames[22][1]).ip
    gateway, enb, teid = first.src, first.dst, 1
    lan = wire.Lan(capture)

    def send(uplink: bool, sdu: bytes) -> None:
        lan.tunnel(*((enb, gateway) if uplink else (gateway, enb)), teid, sdu)

    return capture, send, frames[143:145] + frames[149:]


def _recorded_mac(out: BinaryIO) -> tuple[wire.Pcap, Send, list[tuple[int, bytes]]]:
    """The same for the MAC view, where the UE has C-RNTI 70 and DRB 1 on logical channel 3."""
    frames = _frames("srsran-mode-a-mac.pcap")
    capture = wire.Pcap(out, Clock(frames[0][0]), wire.USER_2)
    _replay(capture, frames[:29])
    random = Random(2)
    radio = Radio(LteCellGroup(capture, random, rnti=70), random)
    radio.add_drb(_BEARER)
    return capture, lambda uplink, sdu: radio.send_data(uplink, 1, sdu), frames[146:149] + frames[155:]


def _imix(random: Random) -> Iterator[bytes]:
    return traffic.imix(random, _UE_ADDRESS)


def _equal(random: Random) -> Iterator[bytes]:
    return itertools.repeat(traffic.udp_packet(random, _UE_ADDRESS, 340))


def _recorded(
    form: str,
    out: BinaryIO,
    echoes: int,
    packets: Callable[[Random], Iterator[bytes]] = _imix,
    echo: Callable[[bytes], bytes] | None = bytes,
) -> None:
    capture, send, ending = _recorded_s1(out) if form == "s1" else _recorded_mac(out)
    clock, random = capture.clock, Random(1)
    clock.wait(100 * MS)
    for packet in itertools.islice(packets(random), echoes):
        send(False, packet)
        if echo:
            clock.after(traffic.ECHO_DELAY, send, True, echo(packet))
        clock.wait(traffic.pause(random))
    clock.wait(200 * MS)
    _replay(capture, ending)


def _simulated(form: str, out: BinaryIO, echoes: int, ciphering: int = 0, ues: int = 1, access: Access = "lte") -> None:
    """All UEs close their loops, and then take turns."""
    lab = Lab(out, form, seed=1, access=access)
    testers = [lab.add_ue(ciphering, echoes) for _ in range(ues)]
    with ExitStack() as stack:
        for tester in testers:
            stack.enter_context(tester.attached("A", _BEARER))
            stack.enter_context(tester.loop("A", lb=[]))
        turns = itertools.cycle([(tester, tester.imix()) for tester in testers])
        for tester, packets in itertools.islice(turns, echoes):
            tester.send_sdu(next(packets))
    lab.finish()


def _last_octet_inverted(packet: bytes) -> bytes:
    return packet[:-1] + bytes([packet[-1] ^ 0xFF])


KINDS: dict[str, Callable[[BinaryIO, int], None]] = {}
for _form in ("s1", "mac"):
    KINDS[_form] = partial(_recorded, _form)
    KINDS[f"{_form}-equal"] = partial(_recorded, _form, packets=_equal)
    KINDS[f"{_form}-no-echo"] = partial(_recorded, _form, echo=None)
    KINDS[f"{_form}-all-wrong"] = partial(_recorded, _form, echo=_last_octet_inverted)
    KINDS[f"{_form}-100-ues"] = partial(_simulated, _form, ues=100)
for _ciphering in (1, 2, 3):
    KINDS[f"mac-eea{_ciphering}"] = partial(_simulated, "mac", ciphering=_ciphering)
KINDS["n3"] = partial(_simulated, "n2n3", access="nr")
KINDS["nr-mac"] = partial(_simulated, "mac", access="nr")
KINDS["nr-mac-nea2"] = partial(_simulated, "mac", ciphering=2, access="nr")


def make(kind: str, echoes: int, path: Path) -> None:
    unfinished = path.with_name(path.name + ".part")
    with unfinished.open("wb") as out:
        KINDS[kind](out, echoes)
    unfinished.replace(path)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("kind", choices=KINDS)
    parser.add_argument("echoes", type=int)
    parser.add_argument("file", type=Path)
    arguments = parser.parse_args()
    make(arguments.kind, arguments.echoes, arguments.file)
