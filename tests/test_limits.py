"""Past each limit comes a clear refusal or a named gap, within a cap on memory and on processor time."""

import gzip
import json
import struct
import subprocess
import sys

import pytest

from tcdissect import limits
from tests.logs import rig as logs
from tests.s1 import rig

resource = pytest.importorskip("resource", reason="this system cannot cap a process")


def capped():
    resource.setrlimit(resource.RLIMIT_CPU, (60, 60))
    if sys.platform == "linux":
        resource.setrlimit(resource.RLIMIT_AS, (600 << 20, 600 << 20))


def endless(head, body):
    """A small gzip file that unpacks to gigabytes."""
    return gzip.compress(head) + gzip.compress(body * ((8 << 20) // len(body))) * 1000


def many_ues():
    lines = ({"time": 0, "event": "rrc-release", "ue": str(index)} for index in range(limits.UES + 1))
    return "\n".join(map(json.dumps, lines)).encode()


def open_fragments():
    packet = next(packet for _, packet in rig.ip_packets() if rig.is_gtp(packet))
    return rig.pcap([(1.0, rig.with_payload(packet, bytes(1024), ident, 0x2000)) for ident in range(5000)])


def endless_sctp_message():
    packet = rig.ip_packets()[0][1]
    chunks = (struct.pack(">BBHI4xI", 0, 2 * (not tsn), 60_016, tsn, 18) + bytes(60_000) for tsn in range(100))
    return rig.pcap([(1.0, rig.with_chunks(packet, [chunk])) for chunk in chunks])


def slow_records():
    """Each would take minutes if a pattern could backtrack, or gigabytes if its tabs were all expanded."""
    records = (
        "10:00:00.000 [GTPU] TO " + "G-PDU TEID=0x1 " * 100_000,
        _RRC + " {" + "dedicatedInfoNAS" * 60_000 + "}",
        _RRC + " {" + "dedicatedInfoNAS '00'H, " * 20_000 + "}",
        _RRC + "\t0000:  \N{GRINNING FACE}" + "\t" * 12_000_000,
    )
    return "\n".join([*records, _RRC]).encode()


def unknown_versions():
    return _DIAG + b"".join(logs.framed(logs.item(99, 0xB0EC, bytes([version]))) for version in range(256))


_RECORD = struct.pack("<IIII", 1, 0, 65_000, 65_000) + bytes(65_000)
_RRC = logs.HEADER + "10:00:00.000 [RRC] DL 0001 01 DCCH: A title\n"
_DIAG = b"".join(logs.framed(logs.nas_item(*step)) for step in logs.mode_g(2))
CASES = {
    "record of a log": (lambda: (_RRC + " x" * limits.RECORD_OCTETS).encode(), 3, "a record is longer than"),
    "records made to be slow": (slow_records, 3, "RRC dumps are cut or absent"),
    "DIAG frame that never ends": (lambda: _DIAG + b"a" * 20_000_000, 0, "it ends inside a frame"),
    "versions of DIAG items": (unknown_versions, 3, "is not known"),
    "block of 4 GB": (
        lambda: rig.section() + rig.interface(1) + struct.pack("<III", 6, 2**32 - 4, 0),
        2,
        "the limit is",
    ),
    "gzip of frames": (lambda: endless(rig.pcap([], 1), _RECORD), 2, "unpacks to more than"),
    "gzip of zeros": (lambda: endless(rig.pcap([], 1), bytes(16)), 3, "the rest of it is zeros"),
    "gzip of blank lines": (lambda: endless(b'{"time": 0, "event": "end"}', b"\n"), 2, "unpacks to more than"),
    "gzip of one line": (lambda: endless(b'{"time": 0, "event": "', b"a"), 2, "line 1 is longer than"),
    "interfaces": (lambda: rig.section() + rig.interface(1) * (limits.INTERFACES + 1), 2, "interfaces"),
    "UEs": (many_ues, 2, "more than 10,000 UEs"),
    "open fragments": (open_fragments, 3, "5000 skipped: IP fragments"),
    "SCTP message": (endless_sctp_message, 3, "SCTP fragments that never made a whole message"),
    "zero-length chunk": (
        lambda: rig.pcap([(1.0, rig.with_chunks(rig.ip_packets()[0][1], [bytes(4)]))]),
        3,
        "impossible length",
    ),
}


@pytest.mark.parametrize("case", CASES)
def test_past_a_limit(tmp_path, case):
    make, status, words = CASES[case]
    (tmp_path / "input").write_bytes(make())
    command = [sys.executable, "-m", "tcdissect", "check", tmp_path / "input"]
    done = subprocess.run(command, capture_output=True, text=True, preexec_fn=capped)
    assert (done.returncode, words in done.stdout + done.stderr) == (status, True), done.stderr
