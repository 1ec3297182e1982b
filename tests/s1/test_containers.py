"""The same run in every container and link layer, and files that are damaged or no capture."""

import gzip
import struct
import subprocess

import pytest

from tcdissect import CaptureError
from tests.s1 import rig

PACKETS = rig.ip_packets(rig.FLIPPED)
ETHERNET = bytes(12) + b"\x08\x00"


def under(header, link, **options):
    return rig.pcap([(time, header + packet) for time, packet in PACKETS], link, **options)


def mixed_interfaces():
    """Two sections in different byte orders. Raw IP counts in 2^-20 s from an offset, and Ethernet in nanoseconds."""
    out, start = b"", int(PACKETS[0][0])
    for order, part in (("<", PACKETS[:50]), (">", PACKETS[50:])):
        out += rig.section(order) + rig.interface(101, order, 0x80 | 20, start) + rig.interface(1, order, 9)
        for index, (time, packet) in enumerate(part):
            if index % 2:
                out += rig.enhanced(1, round(time * 10**9), ETHERNET + packet, order)
            else:
                out += rig.enhanced(0, round((time - start) * 2**20), packet, order) + rig.block(4, bytes(4), order)
    return out


def simple_blocks():
    frames = (rig.block(3, struct.pack("<I", len(packet)) + packet) for _, packet in PACKETS)
    return rig.section() + rig.interface(101) + b"".join(frames)


FORMS = {
    "big-endian nanoseconds": lambda: under(ETHERNET, 1, order=">", nano=True),
    "two VLAN tags": lambda: under(bytes(12) + bytes.fromhex("88a8 0001 8100 0002 0800"), 1),
    "Linux cooked v1": lambda: under(bytes.fromhex("0000 0304 0006") + bytes(8) + b"\x08\x00", 113),
    "Linux cooked v2": lambda: under(b"\x08\x00" + bytes(6) + b"\x03\x04" + bytes(10), 276),
    "BSD loopback": lambda: under(b"\x02\0\0\0", 0),
    "Ethernet with a trailer": lambda: rig.pcap([(time, ETHERNET + packet + bytes(4)) for time, packet in PACKETS], 1),
    "IPv6": lambda: rig.pcap([(time, rig.as_ipv6(packet)) for time, packet in PACKETS]),
    "sections and interfaces": mixed_interfaces,
    "simple packet blocks": simple_blocks,
    "gzip": lambda: gzip.compress(under(b"", 101)),
}


@pytest.mark.parametrize("form", FORMS)
def test_every_form_shows_the_same_fault(judge, form):
    result = judge(FORMS[form]())
    assert (result.frames, result.seen.uplink_sdus) == (117, 40)
    assert [(finding.rule, finding.frames[-1]) for finding in result.findings] == [("payload-mismatch", 63)]


@pytest.mark.parametrize("form", FORMS)
def test_tshark_reads_every_form_the_same_way(judge, tshark, tmp_path, form):
    ours = judge(FORMS[form]()).ues[0].messages
    fields = ["-T", "fields", "-e", "frame.number", "-e", "frame.time_relative"]
    command = [tshark, "-n", "-r", tmp_path / "part-0", "-Y", "gsm_a.dtap.msg_tp_type", *fields]
    rows = [line.split("\t") for line in subprocess.check_output(command, text=True).splitlines()]
    assert [message.frame for message in ours] == [int(row[0]) for row in rows]
    assert [message.time for message in ours] == pytest.approx([float(row[1] or 0) for row in rows], abs=1e-5)


def test_merged_parts_are_one_run(judge):
    signalling, data = ([f for f in PACKETS if rig.is_gtp(f[1]) == gtp] for gtp in (False, True))
    assert judge(rig.pcap(signalling)).findings[0].rule == "no-user-plane"
    assert judge(rig.pcap(data)).findings[0].rule == "nothing-to-check"
    assert judge(rig.pcap(data), rig.pcap(signalling)).findings[0].frames[-1] == 63


@pytest.mark.parametrize(
    "whole",
    [rig.FLIPPED.read_bytes(), under(b"", 101), gzip.compress(under(b"", 101))],
    ids=["pcapng", "pcap", "gzip"],
)
def test_a_file_cut_short_is_judged_as_far_as_it_goes(judge, whole):
    result = judge(whole[:-301])
    assert [finding.rule for finding in result.findings] == ["payload-mismatch", "truncated-file"]


@pytest.mark.parametrize(
    ("content", "words"),
    [
        (b"", "empty"),
        (b"PK\x03\x04rest", "zip archive"),
        (b"Notes on last night's run\n", "text"),
        (b'{"schema": 1, "captures": []}', "no event trace"),
        (rig.pcap([])[:10], "inside its own header"),
        (rig.pcap([]) + struct.pack("<IIII", 1, 0, 2**32 - 1, 2**32 - 1), "4,294,967,295 octets"),
        (rig.section() + rig.interface(1) + struct.pack("<III", 6, 2**32 - 4, 0), "4,294,967,292 octets"),
        (gzip.compress(gzip.compress(b"x")), "gzip twice"),
        (b"\x1f\x8bnot gzip", "damaged"),
    ],
)
def test_what_cannot_be_read_is_named(judge, content, words):
    with pytest.raises(CaptureError, match=words):
        judge(content)


def test_an_unknown_link_type_is_counted_and_never_passes(judge):
    result = judge(under(b"", 105))
    assert (result.verdict, result.skipped) == ("inconclusive", {"link type 105 is not read": 117})
