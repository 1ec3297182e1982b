"""A network capture is judged by its times, and a modem's log by its order."""

import struct

import pytest

from tcdissect.capture.batch import Batch
from tcdissect.capture.order import Order
from tests.field import lab
from tests.s1 import rig


def packet(ident, port=2152, host=1):
    header = struct.pack(">BxHHHBB2x", 0x45, 40, ident, 0, 64, 17) + bytes([10, 0, 0, host, 10, 0, 0, 9])
    return header + struct.pack(">HHH2x", port, port, 20) + bytes(12)


def flat(batches):
    return [entry for batch in batches for entry in batch]


def pushed(order, entries, step):
    return flat(given for at in range(0, len(entries), step) for given in order.push(Batch.of(entries[at : at + step])))


def arranged(frames, order=None):
    """The numbers and times in which frames, each a time and a packet, are judged; and the doubts."""
    order = order or Order()
    entries = [(number, (time, 101, data, 0)) for number, (time, data) in enumerate(frames, 1)]
    out = pushed(order, entries, 50) + flat(order.flush())
    return [number for number, _ in out], [frame[0] for _, frame in out], order.doubts


def traffic(count, **how):
    return [(1000 + index * 0.1 + index % 3 * 0.001, packet(index + 1, **how)) for index in range(count)]


def test_a_finding_cites_the_frame_as_the_file_numbers_it(judge):
    wrong_echo = lab.FLIPPED[62]
    frames = lab.shuffled(lab.FLIPPED, seed=1)
    assert frames.index(wrong_echo) + 1 in judge(rig.pcap(frames)).findings[0].frames


def test_a_step_of_the_clock_is_not_sorted_away():
    frames = traffic(100)
    numbers, _, (doubt,) = arranged(frames[:50] + lab.later(frames[50:], -0.5))
    assert (numbers, doubt.order) == (list(range(1, 101)), False)
    assert "steps back by 0.399 s at frame 51" in doubt.why


@pytest.mark.parametrize("step", [-3600, 10**8])
def test_times_run_on_after_a_long_step(step):
    frames = traffic(100)
    _, times, doubts = arranged(frames[:50] + lab.later(frames[50:], step))
    assert (times, len(doubts)) == (pytest.approx([time for time, _ in frames], abs=0.11), 1)


def test_one_frame_with_no_time_leaves_the_others_as_they_are():
    frames = traffic(100, port=4729)
    _, times, _ = arranged([*frames[:50], (0.0, frames[50][1]), *frames[51:]])
    assert times[51:] == [time for time, _ in frames[51:]]


def test_a_modem_log_keeps_its_order():
    frames = lab.shuffled(traffic(100, port=4729), seed=1)
    numbers, _, doubts = arranged(frames)
    assert (numbers, {doubt.order for doubt in doubts}) == (list(range(1, 101)), {False})


def test_only_so_much_is_held_back_and_a_flush_gives_the_rest():
    order = Order()
    entries = [(number, (time, 101, data, 0)) for number, (time, data) in enumerate(traffic(5000), 1)]
    given = pushed(order, entries, 20)
    assert 3500 < len(given) < 4900
    assert given + flat(order.flush()) == entries


def test_it_does_not_matter_how_the_frames_are_batched():
    frames = lab.shuffled(
        [(1000 + index * 0.01, packet(index + 1) + bytes(index % 9 * 500)) for index in range(3000)], seed=3
    )
    frames[2000:] = [(time - 50, data) for time, data in frames[2000:]]
    entries = [(number, (time, 101, data, 0)) for number, (time, data) in enumerate(frames, 1)]
    orders = {step: Order() for step in (1, 77, 3000)}
    one, some, whole = (
        (pushed(order, entries, step), flat(order.flush()), order.doubts) for step, order in orders.items()
    )
    assert one == some == whole
    assert one[0] and one[2]


def test_a_giant_frame_is_held_as_if_snapped():
    order = Order()
    order.push(Batch.of([(1, (1.0, 101, bytes(300_000), 5)), (2, (2.0, 101, b"small", 0))]))
    assert [(len(data), cut) for _, (_, _, data, cut) in flat(order.flush())] == [(262_144, 37_861), (5, 0)]


@pytest.mark.parametrize("run", [lab.RIGHT, lab.DROPPED])
def test_disorder_past_the_bound_is_named_and_proves_nothing(judge, run):
    signalling, data = lab.split(run, rig.is_gtp)
    result = judge(rig.pcap([*signalling, (run[-1][0] + 60, signalling[-1][1]), *data]))
    assert result.verdict == "inconclusive"
    assert any("reordercap" in finding.message for finding in result.findings)


def test_a_late_frame_of_another_protocol_changes_nothing(judge):
    tcp = packet(1)[:9] + b"\x06" + packet(1)[10:]
    assert judge(rig.pcap([*lab.RIGHT[:90], (lab.RIGHT[0][0] - 60, tcp), *lab.RIGHT[90:]])).verdict == "pass"


@pytest.mark.parametrize(
    ("stamp", "words"),
    [
        (lambda index, time: 1000.0, "the same time"),
        (lambda index, time: 1000 + index * 1e-6, "made up"),
        (lambda index, time: 1000 + (index + index // 7 * 4) * 1e-6, "made up"),
        (lambda index, time: 1000 + index * 1e-3, "made up"),
        (lambda index, time: time // 1, "whole seconds"),
        (lambda index, time: time if index < 100 else 1010.0, "stands still"),
    ],
    ids=["equal", "text2pcap", "text2pcap, filtered", "script", "coarse", "stuck"],
)
def test_times_that_measure_nothing(stamp, words):
    order = Order()
    arranged([(stamp(index, time), data) for index, (time, data) in enumerate(traffic(400))], order)
    assert words in order.doubts[0].why


def test_a_real_clock_raises_no_doubt():
    assert arranged(lab.RIGHT)[2] == []


def test_made_up_times_do_not_hide_a_wrong_echo(judge):
    frames = [(1000 + index * 1e-6, data) for index, (_, data) in enumerate(lab.FLIPPED)]
    assert lab.rules(judge(rig.pcap(frames))) == {"payload-mismatch"}


@pytest.mark.parametrize(
    ("run", "rules"), [(lab.RIGHT, set()), (lab.DROPPED, {"missing-uplink"})], ids=["right", "drop"]
)
def test_one_echo_written_too_early_with_no_identification_to_tell(judge, run, rules):
    frames, at = lab.with_ident(run, 0), lab.ECHOES[30]
    assert 0.01 < frames[at + 10][0] - frames[at][0] < 0.128
    frames.insert(at, frames.pop(lab.ECHOES[35]))
    assert lab.rules(judge(rig.pcap(frames))) == rules


@pytest.mark.parametrize("after", [1, 2], ids=["in the middle", "last"])
def test_one_old_frame_in_a_log_may_be_written_late(judge, after):
    exchange = [(1.0, "0f8400"), (1.1, "0f85"), (2.3, "0f86"), (6.0, "0f87"), (6.5, "0745090bf600f110000101000000")]
    frames = [(1e9 + time, bytes.fromhex(message)) for time, message in exchange]
    frames.insert(2 + after, frames.pop(2))
    assert judge(rig.pcap(frames, 148)).verdict == "inconclusive"
