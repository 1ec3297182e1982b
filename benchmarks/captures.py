"""Makes the benchmark's captures: `python benchmarks/captures.py KIND ECHOES FILE` writes one.

Most are a recorded mode A run from samples/ with its data replaced by IMIX packets and their echoes. Those that are
ciphered, are of 5G, or have 100 UEs, are simulated from the attach on. A log has 5,000 octets for each echo.
"""

import argparse
import itertools
import re
import sys
from collections.abc import Callable, Iterator
from contextlib import ExitStack
from functools import partial
from pathlib import Path
from random import Random
from typing import BinaryIO

import dpkt

from tcdissect import synth
from tcdissect.synth import traffic, wire
from tcdissect.synth.cell_group import LteCellGroup
from tcdissect.synth.clock import MS, SECOND, Clock
from tcdissect.synth.lab import Lab
from tcdissect.synth.radio import Radio
from tcdissect.synth.view import Access, Bearer

sys.path.append(str(Path(__file__).resolve().parents[1]))
from tests.logs import rig

Send = Callable[[bool, bytes], None]
"""Puts one SDU into the capture, given whether it is uplink."""

_UE_ADDRESS = bytes([172, 16, 0, 2])
_BEARER = Bearer(5, sdap_headers=(False, False))
"""With an SDAP header configured, tshark 4.0 would not decipher."""
_LOG_OCTETS_AN_ECHO = 5000
_LOG_PAUSE = 0.002


def _frames(name: str) -> list[tuple[int, bytes]]:
    with (rig.SAMPLES / name).open("rb") as file:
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


def _short_messages(form: str, out: BinaryIO, echoes: int) -> None:
    """Each short message comes back twice."""
    synth.choose("mode-h", form).write(out, packets=echoes // 2)


def _fill(out: BinaryIO, echoes: int, other: bytes) -> None:
    """Most of a real log is of other layers."""
    out.write(other * ((echoes * _LOG_OCTETS_AN_ECHO - out.tell()) // len(other)))


def _amarisoft(out: BinaryIO, echoes: int) -> None:
    """The recorded S1 run as its eNB would log it, with whole dumps of IMIX packets."""

    def signalling(start: float) -> list[str]:
        """What comes before the data, and after it."""
        records = re.split(r"(?m)^(?=\d\d:)", rig.amarisoft(rig.RIGHT, start=start))
        first = next(at for at, record in enumerate(records) if "[GTPU]" in record)
        return ["".join(one for one in part if "[GTPU]" not in one) for part in (records[:first], records[first:])]

    out.write(signalling(0)[0].encode())
    now = 60.0
    for number, packet in enumerate(itertools.islice(_imix(Random(1)), echoes), 1):
        now += _LOG_PAUSE
        pdu = b"\x30\xff%b\0\0\0\x01%b" % (len(packet).to_bytes(2), packet)
        for way in ("FROM", "TO"):
            line = f"[GTPU] {way} 127.0.1.100:2152 G-PDU TEID=0x00000001 SDU_len={len(packet)}: IP/UDP"
            out.write(rig.record(now, line, pdu).encode())
        _fill(out, number, rig.record(now, "[PHY] DL 0001 01 0046 123.4 PDSCH: harq=0 prb=0:25 tb_len=1383").encode())
    out.write(signalling(now)[1].encode())


def _qualcomm(out: BinaryIO, echoes: int) -> None:
    """Mode G in a modem's NAS items. Each message comes back twice."""

    def log(seconds: float, uplink: int, message: str) -> None:
        out.write(rig.framed(rig.nas_item(seconds, uplink, message)))

    random, now = Random(1), 1.0
    for step in rig.mode_g(0)[:6]:
        log(*step)
    for number in range(0, echoes, 2):
        now += _LOG_PAUSE
        data = "5200eb0020" + random.randbytes(0x20).hex()
        for uplink in (0, 1, 1):
            log(now, uplink, data)
        if number % 100 == 0:
            measurement = rig.framed(rig.item(now, 0xB193, random.randbytes(200)))
        _fill(out, number + 2, measurement)
    for step in rig.mode_g(0, now)[-4:]:
        log(*step)


def _last_octet_inverted(packet: bytes) -> bytes:
    return packet[:-1] + bytes([packet[-1] ^ 0xFF])


KINDS: dict[str, Callable[[BinaryIO, int], None]] = {}
for _form in ("s1", "mac"):
    KINDS[_form] = partial(_recorded, _form)
    KINDS[f"{_form}-equal"] = partial(_recorded, _form, packets=_equal)
    KINDS[f"{_form}-no-echo"] = partial(_recorded, _form, echo=None)
    KINDS[f"{_form}-all-wrong"] = partial(_recorded, _form, echo=_last_octet_inverted)
    KINDS[f"{_form}-100-ues"] = partial(_simulated, _form, ues=100)
    KINDS[f"{_form}-sms"] = partial(_short_messages, _form)
for _ciphering in (1, 2, 3):
    KINDS[f"mac-eea{_ciphering}"] = partial(_simulated, "mac", ciphering=_ciphering)
KINDS["n3"] = partial(_simulated, "n2n3", access="nr")
KINDS["nr-mac"] = partial(_simulated, "mac", access="nr")
KINDS["nr-mac-nea2"] = partial(_simulated, "mac", ciphering=2, access="nr")
KINDS["amarisoft"] = _amarisoft
KINDS["qualcomm"] = _qualcomm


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
