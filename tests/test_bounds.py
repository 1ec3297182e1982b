"""What is held back or remembered is bounded. At a bound a right UE is not failed, and a faulty one is not passed.

The bounds are lowered here, so that small captures reach them.
"""

import cProfile
import pstats

import pytest

from tcdissect import api, limits
from tcdissect.capture import order, reframe
from tcdissect.errors import LimitError
from tests.core.s1_lab import S1Lab
from tests.core.wire import Wire
from tests.field import lab
from tests.nr_radio import rig as nr
from tests.nr_radio import wire as nr_wire
from tests.radio import rig as lte
from tests.radio import wire as lte_wire
from tests.s1 import rig as s1

DRB = "drb", 1
RADIOS = {
    "lte-am": lambda: lte.Rig().start(lte.AM16, 18),
    "lte-um": lambda: lte.Rig().start(lte.UM10),
    "nr-am": lambda: nr.Rig().start(nr_wire.AM18),
    "nr-um": lambda: nr.Rig().start(nr_wire.UM12),
}
RIGHT_OR_NOT = pytest.mark.parametrize("faulty", [False, True], ids=["right", "faulty"])


@pytest.fixture
def judge(tmp_path):
    def judge(capture):
        (tmp_path / "capture").write_bytes(capture)
        return api.check_capture(tmp_path / "capture")

    return judge


def rules(result):
    return {finding.rule for finding in result.findings}


def spoilt(sdu, faulty):
    return sdu[:-1] + bytes([sdu[-1] ^ faulty])


@RIGHT_OR_NOT
@pytest.mark.parametrize(("bound", "value"), [("HELD_PDUS", 8), ("HELD_OCTETS", 600), ("EARLY_ECHOES", 4)])
@pytest.mark.parametrize("radio", RADIOS)
def test_more_follows_a_hole_than_can_be_held(judge, monkeypatch, radio, bound, value, faulty):
    monkeypatch.setattr(limits, bound, value)
    rig, (first, lost, *others, last) = RADIOS[radio](), lte.packets(30)
    rig.echo([first]).unlogged(rig.send, False, lost)
    rig.send(True, lost)
    rig.echo(others).wait(3)
    rig.send(False, last)
    rig.send(True, spoilt(last, faulty))
    result = judge(rig.finish().capture)
    assert (result.verdict == "fail", "payload-mismatch" in rules(result)) == (faulty, faulty)
    assert faulty or result.verdict == "pass" or "capture-gap" in rules(result)


@pytest.mark.parametrize(("bound", "value"), [("RLC_OPEN_SDUS", 2), ("RLC_SEGMENTS", 1)])
@pytest.mark.parametrize("form", [nr_wire.AM18, nr_wire.UM12], ids=["am", "um"])
def test_more_is_under_reassembly_than_can_be_held(judge, monkeypatch, form, bound, value):
    monkeypatch.setattr(limits, bound, value)
    rig, sdus = nr.Rig().start(form), lte.packets(6)
    rig.step, pdus = 0.0001, [rig.protect(False, sdu) for sdu in sdus]
    for start, end in ((20, None), (10, 20), (0, 10)):
        for sn, pdu in enumerate(pdus):
            rig.rlc(False, DRB, nr_wire.rlc_data(form, sn, pdu[start:end], start, end is None))
    if form[0]:
        rig.rlc_sn[False, DRB] = len(pdus)
        rig.report(False)
    for sdu in sdus:
        rig.send(True, sdu)
    result = judge(rig.echo(lte.packets(2, seed=2)).finish().capture)
    assert (result.verdict, "capture-gap" in rules(result)) == ("inconclusive", True)


@pytest.mark.parametrize("frames", [lab.RIGHT, lab.DROPPED], ids=["right", "faulty"])
@pytest.mark.parametrize("bound", ["ORDER_FRAMES", "ORDER_OCTETS"])
def test_frames_are_further_out_of_order_than_can_be_sorted(judge, monkeypatch, bound, frames):
    for name, value in ((bound, 4), ("_NEAR", 2), ("_RUN_FRAMES", 2)):
        monkeypatch.setattr(order, name, value)
    result = judge(lab.interfaces(lab.split(frames, s1.is_uplink), batch=1.0))
    assert result.verdict == "inconclusive"
    assert any("reordercap" in finding.message for finding in result.findings)


def ues_in_a_log():
    frames = [reframe.exported("nas-eps", b"\x0f\x84\0", ue, uplink=False)[1] for ue in range(30)]
    return lte_wire.pcap(reframe.EXPORTED_PDU, list(enumerate(frames)))


def associations():
    packet = next(packet for _, packet in lab.RIGHT if not s1.is_gtp(packet) and not packet[32])
    return s1.pcap([(n, packet[:15] + bytes([n]) + packet[16:27] + bytes([n]) + packet[28:]) for n in range(30)])


def connections():
    wire = Wire()
    for ue in range(1, 30):
        S1Lab(wire, ue).ask_for_service()
    return wire.pcap()


@pytest.mark.parametrize(
    ("bound", "make", "words"),
    [
        ("UES", ues_in_a_log, "UEs"),
        ("CONNECTIONS", associations, "SCTP associations"),
        ("CONNECTIONS", connections, "S1 or NG connections open"),
    ],
)
def test_too_many_of_a_kind_are_refused(judge, monkeypatch, bound, make, words):
    monkeypatch.setattr(limits, bound, 20)
    with pytest.raises(LimitError, match=f"more than 20 {words}. Filter it down"):
        judge(make())


@pytest.mark.parametrize(
    ("uplink", "reported"), [(False, False), (False, True), (True, False)], ids=["down", "down-reported", "up"]
)
@pytest.mark.parametrize("radio", RADIOS)
def test_work_grows_with_the_number_of_holes_and_no_faster(judge, radio, uplink, reported):
    def calls(holes):
        rig = RADIOS[radio]()
        start = len(rig.frames)
        for sdu in lte.packets(holes):
            rig.unlogged(rig.send, uplink, sdu)
            rig.send(uplink, sdu, reported=reported)
        rig.frames[start:] = [(rig.frames[start][0] + at / 1e5, f[1]) for at, f in enumerate(rig.frames[start:])]
        profile = cProfile.Profile()
        profile.runcall(judge, rig.finish().capture)
        return pstats.Stats(profile).total_calls

    _, few, more, most = map(calls, (1, 100, 200, 400))
    assert most - more < 2.5 * (more - few)
