"""S1 inside tunnels, behind NAT and on several paths."""

import struct
import subprocess

import pytest

from tests.field import lab
from tests.s1 import rig

OUTER = bytes.fromhex("4500 0000 0001 0000 4000 0000 c0000201 c0000202")
ETHERNET = bytes.fromhex("020000000001 020000000002 0800")
ERSPAN_3 = bytes.fromhex("100022eb 00000001 20000001 00000000 00000001 0000000000000000")


def ip(protocol, payload, header=OUTER):
    return rig.with_payload(header[:9] + bytes([protocol]) + header[10:20], payload)


def udp(port, payload, header=OUTER):
    return ip(17, struct.pack(">HHH2x", 50000, port, 8 + len(payload)) + payload, header)


def vxlan(packet, port=4789):
    return udp(port, bytes.fromhex("08000000 00002a00") + ETHERNET + packet)


WRAPPERS = {
    "VXLAN": vxlan,
    "VXLAN on Linux's port": lambda p: vxlan(p, 8472),
    "VXLAN-GPE": lambda p: udp(4790, bytes.fromhex("0c000001 00002a00") + p),
    "Geneve": lambda p: udp(6081, bytes.fromhex("02006558 00002a00 01028001 00010002") + ETHERNET + p),
    "GRE": lambda p: ip(47, bytes.fromhex("00000800") + p),
    "GRE with a key": lambda p: ip(47, bytes.fromhex("20006558 0000002a") + ETHERNET + p),
    "ERSPAN I": lambda p: ip(47, bytes.fromhex("000088be") + ETHERNET + p),
    "ERSPAN II": lambda p: ip(47, bytes.fromhex("100088be 00000001 10000001 00000000") + ETHERNET + p),
    "ERSPAN III": lambda p: ip(47, ERSPAN_3 + ETHERNET + p),
    "IP in IP": lambda p: ip(4, p),
    "IPv6 in IP": lambda p: ip(41, rig.as_ipv6(p)),
    "MPLS in UDP": lambda p: udp(6635, bytes.fromhex("0002a140") + p),
    "TZSP": lambda p: udp(37008, bytes.fromhex("01000001 00 0a0142 01") + ETHERNET + p),
    "VXLAN in GRE": lambda p: ip(47, bytes.fromhex("00000800") + vxlan(p)),
    "SCTP in UDP": lambda p: p if rig.is_gtp(p) else udp(9899, p[20:], p),
}


def rewritten(frames, change):
    return rig.pcap([(time, change(packet)) for time, packet in frames])


@pytest.mark.parametrize("name", WRAPPERS)
def test_a_tunnel_is_read_through(judge, name):
    result = judge(rewritten(lab.FLIPPED, WRAPPERS[name]))
    assert (lab.rules(result), lab.matched(result)) == ({"payload-mismatch"}, 39)


def test_tshark_reads_these_tunnels_too(tshark, tmp_path):
    time, packet = next(frame for frame in lab.RIGHT if b"\x0f\x80" in frame[1] and not rig.is_gtp(frame[1]))
    path = tmp_path / "tunnels.pcap"
    path.write_bytes(rig.pcap([(time, wrap(packet)) for wrap in WRAPPERS.values()]))
    command = [tshark, "-r", path, "-d", "udp.port==8472,vxlan", "-T", "fields", "-e", "sctp.data_payload_proto_id"]
    assert subprocess.run(command, capture_output=True, text=True, check=True).stdout.split() == ["18"] * len(WRAPPERS)


def test_vxlan_is_known_on_any_port(judge):
    assert judge(rewritten(lab.RIGHT, lambda packet: vxlan(packet, 250))).verdict == "pass"


@pytest.mark.parametrize(("wrap", "name"), [(lambda p: ip(50, p), "IPsec ESP"), (lambda p: udp(51820, p), "WireGuard")])
def test_a_tunnel_that_is_not_read_is_named_unless_it_only_stands_by(judge, wrap, name):
    assert any(name in finding.message for finding in judge(rewritten(lab.RIGHT, wrap)).findings)
    assert judge(rig.pcap([*lab.RIGHT, (lab.RIGHT[-1][0], wrap(bytes(40)))])).findings == []


def test_tunnels_without_end_are_counted(judge):
    packet = bytes(20)
    for _ in range(1000):
        packet = ip(4, packet)
    assert judge(rig.pcap([(1.0, packet)])).skipped == {"a tunnel of unusual IP in IP is not read": 1}


def behind_nat(packet, port=None):
    """The core has another address inside its container, and perhaps another SCTP port."""
    address, port_at = (16, 22) if rig.is_uplink(packet) else (12, 20)
    packet = packet[:address] + bytes([172, 22, 0, 9]) + packet[address + 4 :]
    return packet[:port_at] + port.to_bytes(2) + packet[port_at + 2 :] if port and not rig.is_gtp(packet) else packet


@pytest.mark.parametrize("ident", [None, 0])
@pytest.mark.parametrize("port", [None, 31412])
@pytest.mark.parametrize(
    ("run", "rules"), [(lab.RIGHT, set()), (lab.DROPPED, {"missing-uplink"})], ids=["right", "drop"]
)
def test_both_sides_of_a_nat_are_one_ue(judge, run, rules, port, ident):
    frames = []
    for time, packet in lab.with_ident(run, ident):
        hops = [packet, behind_nat(packet, port), behind_nat(packet, port)]
        frames += [(time + 1e-6 * hop, seen) for hop, seen in enumerate(hops if rig.is_uplink(packet) else hops[::-1])]
    result = judge(rig.pcap(frames))
    assert (len(result.ues), lab.rules(result), result.seen.nas) == (1, rules, 17)


@pytest.mark.parametrize("start", [0, 4], ids=["with the handshake", "without"])
@pytest.mark.parametrize("moved", [(12,), (12, 16)], ids=["one address", "both addresses"])
def test_each_end_of_an_association_picks_its_own_path(judge, moved, start):
    def other_path(packet):
        for at in () if rig.is_gtp(packet) or rig.is_uplink(packet) else moved:
            packet = packet[:at] + b"\x0a" + packet[at + 1 :]
        return packet

    result = judge(rewritten(lab.RIGHT[start:], other_path))
    assert (result.verdict, len(result.ues), lab.matched(result)) == ("pass", 1, 60)


@pytest.mark.parametrize(
    ("run", "source", "rules"),
    [
        (lab.RIGHT, rig.ENB, set()),
        (lab.DROPPED, rig.ENB, {"missing-uplink"}),
        (lab.RIGHT, bytes([172, 22, 0, 1]), {"capture-gap"}),
    ],
    ids=["right", "drop", "both addresses translated"],
)
def test_behind_a_nat_the_enb_may_have_another_address_for_signalling(judge, run, source, rules):
    def inside(packet):
        if rig.is_gtp(packet):
            return packet[:12] + source + behind_nat(packet)[16:] if rig.is_uplink(packet) else packet
        return packet[:12] + packet[12:20].replace(rig.ENB, bytes([127, 0, 2, 1])) + packet[20:]

    assert lab.rules(judge(rewritten(run, inside))) == rules


@pytest.mark.parametrize("name", ["VXLAN", "GRE", "IP in IP"])
@pytest.mark.parametrize("uplink", [False, True], ids=["dropped SDUs are hidden", "right echoes are hidden"])
def test_a_tunnel_of_which_only_first_fragments_are_captured_has_gaps(judge, name, uplink):
    frames = []
    for number, (time, packet) in enumerate(lab.RIGHT, 1):
        outer, large = WRAPPERS[name](packet), rig.is_gtp(packet) and len(packet) > 1000
        if large and rig.is_uplink(packet) == uplink:
            frames.append((time, rig.with_payload(outer, outer[20:820], number, 0x2000)))
        elif uplink or not large:
            frames.append((time, outer))
    assert lab.rules(judge(rig.pcap(frames))) == {"capture-gap"}
