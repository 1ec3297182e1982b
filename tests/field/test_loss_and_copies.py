"""What a capture lacks or doubles neither fails a right UE nor passes a faulty one."""

import io
import struct

import pytest

from tcdissect.capture.pcapng import frames as frames_of
from tcdissect.capture.stream import Stream
from tests.field import lab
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
