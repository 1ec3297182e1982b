"""What a capture lacks or doubles neither fails a right UE nor passes a faulty one."""

import io
import struct

import pytest

from tcdissect import check_capture
from tcdissect.capture.pcapng import frames as frames_of
from tcdissect.capture.stream import Stream
from tests.field import lab
from tests.nas.test_recordings import OAI
from tests.s1 import rig


def counter(code, count):
    return struct.pack("<HHQ", code, 8, count)


def pcapng(frames, options=None, statistics=b""):
    """`options` are for the packets, by their index."""
    out = rig.section() + rig.interface(101)
    for index, (time, packet) in enumerate(frames):
        body = rig.enhanced(0, round(time * 1e6), packet)[8:-4]
        out += rig.block(6, body + (options or {}).get(index, b""))
    return out + rig.block(5, struct.pack("<III", 0, *divmod(round(frames[-1][0] * 1e6), 2**32)) + statistics)


@pytest.mark.parametrize(
    ("options", "statistics", "rule"),
    [
        (None, counter(5, 1), "capture-gap"),
        (None, counter(7, 1), "capture-gap"),
        ({lab.ECHOES[20]: counter(4, 1)}, b"", "capture-gap"),
        (None, counter(5, 0) + counter(4, 900), "missing-uplink"),
        (None, counter(5, 2**64 - 1), "missing-uplink"),
    ],
    ids=["isb_ifdrop", "isb_osdrop", "epb_dropcount", "none", "not known"],
)
def test_drop_counters_explain_a_missing_echo(judge, options, statistics, rule):
    assert lab.rules(judge(pcapng(lab.DROPPED, options, statistics))) == {rule}


def test_a_drop_that_both_a_packet_and_the_statistics_count_is_placed_by_the_packet():
    stream = Stream(io.BytesIO(pcapng(lab.RIGHT, {9: counter(4, 2)}, counter(5, 2))))
    assert len(list(frames_of(stream))) == len(lab.RIGHT)
    assert stream.drops == [pytest.approx((2, lab.RIGHT[8][0], lab.RIGHT[9][0]), abs=2e-6)]


def test_drop_counters_explain_no_wrong_content(judge):
    assert "payload-mismatch" in lab.rules(judge(pcapng(lab.FLIPPED, None, counter(5, 9))))


def test_first_fragments_alone_name_the_filter(judge):
    def first_only(packet):
        large = rig.is_gtp(packet) and len(packet) > 1000
        return rig.with_payload(packet, packet[20:820], fragment=0x2000) if large else packet

    result = judge(rig.pcap([(time, first_only(packet)) for time, packet in lab.RIGHT]))
    assert lab.rules(result) == {"capture-gap"}
    assert "sctp or udp" in result.findings[0].message


def path_message(packet, kind):
    return rig.with_payload(packet, packet[20:24] + struct.pack(">HHBBH8x", 20, 0, 0x32, kind, 4))


@pytest.mark.parametrize("at", [30, None], ids=["in the loop", "after the release"])
@pytest.mark.parametrize(("requests", "rule"), [(False, "capture-gap"), (True, "missing-uplink")])
def test_echo_responses_with_no_requests_show_that_the_uplink_is_not_captured(judge, at, requests, rule):
    down, _ = lab.split(lab.RIGHT, lambda packet: rig.is_gtp(packet) and rig.is_uplink(packet))
    time = down[at or -1][0]
    path = [(time, path_message(lab.RIGHT[lab.ECHOES[0]][1], 1))] * requests
    path.append((time, path_message(next(packet for _, packet in down if rig.is_gtp(packet)), 2)))
    result = judge(rig.pcap(sorted(down + path, key=lambda frame: frame[0])), timeout=0.1)
    assert lab.rules(result) == {rule}
    assert requests or "Add a tap" in result.findings[0].message


def equal_payloads(frames):
    return [(time, rig.with_gtp(packet, sdu=bytes(40)) if rig.is_gtp(packet) else packet) for time, packet in frames]


@pytest.mark.parametrize("ident", [0, 1234])
@pytest.mark.parametrize("times", [1, 2, 3])
def test_equal_sdus_with_a_fixed_identification(judge, ident, times):
    right, faulty = (lab.with_ident(equal_payloads(run), ident) for run in (lab.RIGHT, lab.DROPPED))
    assert judge(rig.pcap(lab.doubled(right, times))).verdict != "fail"
    assert judge(rig.pcap(lab.doubled(faulty, times))).verdict != "pass"


def test_doubled_signalling_does_not_hide_a_ue_that_echoes_everything_twice(judge):
    down, rest = lab.split(lab.with_ident(lab.RIGHT, 0), lambda packet: rig.is_uplink(packet) or not rig.is_gtp(packet))
    assert judge(rig.pcap(sorted(down + lab.doubled(rest), key=lambda frame: frame[0]))).verdict == "inconclusive"


def test_an_identification_that_counts_proves_copies_of_the_user_plane_alone(judge):
    signalling, data = lab.split(lab.RIGHT, rig.is_gtp)
    result = judge(rig.pcap(sorted(signalling + lab.doubled(data), key=lambda frame: frame[0])))
    assert (result.verdict, result.seen.uplink_sdus) == ("pass", 60)


def cooked(frames, link, ways):
    """As `tcpdump -i any` writes it. Each GTP-U packet is there once for each packet type in `ways`."""
    layout = {
        113: "00{:02x} 0001 0006 0000000000000000 0800",
        276: "0800 0000 00000007 0001 {:02x} 06 0000000000000000",
    }
    seen = [
        (time + 1e-5 * hop, bytes.fromhex(layout[link].format(way)) + packet)
        for time, packet in lab.with_ident(frames, 0)
        for hop, way in enumerate(ways if rig.is_gtp(packet) else ways[:1])
    ]
    return rig.pcap(sorted(seen, key=lambda frame: frame[0]), link)


@pytest.mark.parametrize("link", [113, 276])
@pytest.mark.parametrize("payloads", [list, equal_payloads], ids=["distinct", "equal"])
def test_a_packet_that_enters_the_capturing_host_and_leaves_it_counts_once(judge, link, payloads):
    right = judge(cooked(payloads(lab.RIGHT), link, (3, 4)))
    assert (right.verdict, right.seen.downlink_sdus, right.seen.uplink_sdus) == ("pass", 64, 60)
    for faulty, uplinks in ((lab.DROPPED, 59), (lab.TWICE, 61)):
        result = judge(cooked(payloads(faulty), link, (3, 4)))
        assert result.verdict != "pass"
        assert result.seen.uplink_sdus == uplinks


def test_a_packet_that_enters_the_capturing_host_twice_proves_no_copy(judge):
    assert judge(cooked(lab.RIGHT, 113, (0, 0))).seen.uplink_sdus == 120


def test_a_docker_bridge_that_doubles_the_user_plane_alone(shared):
    """It holds 12 pings and their replies, of which tshark counts 48 frames. It has no TC message."""
    path = shared / "corpus" / "public-nr" / "oai_ueransim_nea1.pcap"
    result, without_keys = check_capture(path, **OAI), check_capture(path)
    assert (result.seen.downlink_sdus, result.seen.uplink_sdus) == (12, 12)
    assert (lab.rules(result), result.seen.nas, result.seen.undeciphered) == ({"nothing-to-check"}, 9, 0)
    assert (lab.rules(without_keys), without_keys.seen.undeciphered) == ({"ciphered"}, 5)


@pytest.mark.parametrize(("run", "verdict"), [(lab.RIGHT, "pass"), (lab.TWICE, "inconclusive")], ids=["right", "twice"])
@pytest.mark.parametrize("times", [1, 2])
def test_equal_fragments_are_no_more_copies_than_equal_packets(judge, run, verdict, times):
    frames = []
    for time, packet in equal_payloads(run):
        parts = [(packet[20:52], 0x2000), (packet[52:], 4)] if rig.is_gtp(packet) else [(packet[20:], 0)]
        frames += [(time, rig.with_payload(packet, part, 0, place)) for part, place in parts]
    assert judge(rig.pcap(lab.doubled(frames, times))).verdict == verdict


@pytest.mark.parametrize("length", [0, 12, 24, 33])
@pytest.mark.parametrize(
    ("run", "verdict"), [(lab.RIGHT, "inconclusive"), (lab.DROPPED, "fail")], ids=["right", "another is dropped"]
)
def test_a_frame_cut_before_its_tunnel_shows_explains_one_missing_echo(judge, run, verdict, length):
    at, header = lab.ECHOES[10], len(rig.pcap([]))
    content = rig.pcap(run[:at]) + rig.pcap([run[at]], snap=length)[header:] + rig.pcap(run[at + 1 :])[header:]
    assert judge(content).verdict == verdict


@pytest.mark.parametrize(("run", "verdict"), [(lab.RIGHT, "pass"), (lab.TWICE, "fail")], ids=["right", "twice"])
def test_a_second_tap_with_a_short_snap_length_adds_no_sdus(judge, run, verdict):
    _, data = lab.split(run, rig.is_gtp)
    assert judge(rig.pcap(run), rig.pcap(lab.later(data[40:], 1e-5), snap=64)).verdict == verdict
