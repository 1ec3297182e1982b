"""IP, SCTP and GTP-U: what the network repeats, splits, reorders and loses is no fault of the UE."""

import struct

import pytest

from tests.s1 import rig

PACKETS = rig.ip_packets()


def rewritten(change, packets=PACKETS):
    """`change` gives the packets that take the place of one."""
    return [(time, new) for time, packet in packets for new in change(packet)]


def outcome(result):
    return result.verdict, sum(loop.matched for ue in result.ues for loop in ue.loops)


def fragments(packet):
    payload = packet[20:]
    starts = range(0, len(payload), 256)
    parts = [
        rig.with_payload(packet, payload[at : at + 256], None, at >> 3 | (at != starts[-1]) << 13) for at in starts
    ]
    return reversed(parts)


def ipv6_fragments(packet):
    whole = rig.as_ipv6(packet)
    for at in range(40, len(whole), 256):
        part = struct.pack(">BxH2x", whole[6], at - 40 | (at + 256 < len(whole))) + packet[4:6] + whole[at : at + 256]
        yield whole[:4] + struct.pack(">HB", len(part), 44) + whole[7:40] + part


def split_chunks(packet):
    """Each DATA chunk becomes two, each in a packet of its own, and the second comes first."""
    if rig.is_gtp(packet):
        return [packet]
    parts = []
    for chunk in rig.chunks(packet):
        number = int.from_bytes(chunk[4:8]) * 2
        if chunk[0] == 0:
            for index, (flags, data) in enumerate(((2, chunk[16:24]), (1, chunk[24:]))):
                parts.append(
                    struct.pack(">BBHI", 0, flags, 16 + len(data), (number + index) % 2**32) + chunk[8:16] + data
                )
            if b"\x0f\x80" in chunk:
                parts[-2:] = parts[-1], parts[-2]
        else:
            parts.append(chunk[:4] + ((number + 1) % 2**32).to_bytes(4) + chunk[8:] if chunk[0] == 3 else chunk)
    return [rig.with_chunks(packet, [part]) for part in parts]


def routed(packet):
    """Seen on both sides of a router."""
    return [packet, packet[:8] + bytes([packet[8] - 1]) + packet[9:]]


def extension_headers(packet):
    return [rig.with_gtp(packet, 0x34, bytes.fromhex("000000c0 01000740 01123400")) if rig.is_gtp(packet) else packet]


def translated(packet):
    """NAT has changed every address, and S1AP still names the old ones."""
    return [packet[:12] + b"\x0a" + packet[13:16] + b"\x0a" + packet[17:]]


@pytest.mark.parametrize(
    "change",
    [
        fragments,
        ipv6_fragments,
        split_chunks,
        routed,
        extension_headers,
        translated,
        lambda packet: [packet, packet],
        lambda packet: [rig.as_ipv6(packet)] * 2,
        lambda packet: [part for part in fragments(packet) for _ in range(2)],
    ],
)
def test_the_run_still_passes_with_all_its_echoes(judge, change):
    result = judge(rig.pcap(rewritten(change)))
    assert (*outcome(result), result.seen.uplink_sdus, result.seen.nas) == ("pass", 60, 60, 17)


def test_an_echo_sent_again_with_a_new_identification_is_a_duplicate(judge):
    index = next(i for i, (_, packet) in enumerate(PACKETS) if rig.is_gtp(packet) and rig.is_uplink(packet))
    time, packet = PACKETS[index]
    again = (time, rig.with_payload(packet, packet[20:], ident=1))
    result = judge(rig.pcap([*PACKETS[: index + 1], again, *PACKETS[index + 1 :]]))
    assert [finding.rule for finding in result.findings] == ["duplicate-uplink"]


def numbered():
    counts = {True: 0, False: 0}

    def change(packet):
        if not rig.is_gtp(packet):
            return [packet]
        counts[rig.is_uplink(packet)] += 1
        return [rig.with_gtp(packet, 0x32, ((counts[rig.is_uplink(packet)] - 30) % 65536).to_bytes(2) + bytes(2))]

    return rewritten(change)


def test_no_lost_frame_fails_a_view_with_sequence_numbers(judge):
    frames = numbered()
    assert outcome(judge(rig.pcap(frames))) == ("pass", 60)
    verdicts = {index: judge(rig.pcap(frames[:index] + frames[index + 1 :])).verdict for index in range(len(frames))}
    assert [index + 1 for index, verdict in verdicts.items() if verdict == "fail"] == []


def test_without_sequence_numbers_a_missing_echo_says_what_else_would_look_the_same(judge):
    index = next(i for i, (_, packet) in enumerate(PACKETS) if rig.is_gtp(packet) and rig.is_uplink(packet))
    (finding,) = judge(rig.pcap(PACKETS[:index] + PACKETS[index + 1 :])).findings
    assert finding.rule == "missing-uplink"
    assert "a lost frame would look the same" in finding.message


def test_no_cut_fails_a_right_ue(judge):
    for count in range(0, len(PACKETS), 3):
        assert judge(rig.pcap(PACKETS[:count])).verdict != "fail"
        assert judge(rig.pcap(PACKETS[count:])).verdict != "fail"


@pytest.mark.parametrize("snap", [20, 34, 40, 64, 96, 128, 200, 1000])
def test_a_short_snap_length_is_inconclusive(judge, snap):
    assert judge(rig.pcap(PACKETS, snap=snap)).verdict == "inconclusive"


def test_a_fault_inside_the_snap_length_still_fails(judge):
    assert judge(rig.pcap(rig.ip_packets(rig.FLIPPED), snap=320)).findings[0].rule == "payload-mismatch"


def test_a_capture_that_starts_at_the_close_is_judged_on_its_one_tunnel(judge):
    result = judge(rig.pcap(PACKETS[20:]))
    assert outcome(result) == ("pass", 60)
    assert {finding.rule for finding in result.findings} == {"assumption"}


def test_a_lost_fragment_is_a_gap(judge):
    frames = rewritten(fragments)
    index = next(i for i, (_, p) in enumerate(frames) if rig.is_gtp(p) and rig.is_uplink(p) and p[6] & 0x20)
    assert judge(rig.pcap(frames[:index] + frames[index + 1 :])).findings[0].rule == "capture-gap"


def test_a_capture_of_the_uplink_tunnel_alone_blames_nobody(judge):
    frames = [(time, packet) for time, packet in PACKETS if rig.is_uplink(packet) or not rig.is_gtp(packet)]
    assert [finding.rule for finding in judge(rig.pcap(frames)).findings] == ["no-user-plane"]


def test_a_zero_length_chunk_costs_its_frame_alone(judge):
    time, packet = PACKETS[8]
    result = judge(rig.pcap([*PACKETS[:9], (time, rig.with_chunks(packet, [bytes(4)])), *PACKETS[9:]]))
    assert (outcome(result), result.skipped) == (("pass", 60), {"SCTP chunk with an impossible length": 1})


def test_s1ap_that_pycrate_cannot_decode_is_counted(judge):
    def spoil(packet):
        at = packet.find(b"\x07\x61")  # In EMM INFORMATION.
        return [packet[: at - 22] + b"\xff" * 8 + packet[at - 14 :] if at > 0 and not rig.is_gtp(packet) else packet]

    result = judge(rig.pcap(rewritten(spoil)))
    assert result.verdict == "inconclusive"
    assert result.skipped["S1AP that cannot be decoded"] == 1


@pytest.mark.parametrize("uplink", [False, True])
def test_a_capture_of_one_direction_is_full_of_gaps(judge, uplink):
    frames = [(time, packet) for time, packet in PACKETS if rig.is_uplink(packet) == uplink]
    assert judge(rig.pcap(frames), timeout=0.1).verdict == "inconclusive"


def test_a_first_message_of_two_octets_counts_once_the_next_proves_plaintext(judge):
    first = next(
        index for index, (_, packet) in enumerate(PACKETS) if packet.count(b"\x01\x0f\x85") and packet[9] == 132
    )
    result = judge(rig.pcap(PACKETS[first:]))
    assert (outcome(result), result.ues[0].messages[0].name) == (("pass", 60), "ACTIVATE TEST MODE COMPLETE")
