"""Loss by the radio or the capture is told from a fault of the loop."""

import pytest

from tcdissect.events import Drb, DrbRelease, Gap, Sdu, Undelivered
from tests.radio import wire
from tests.radio.rig import AM, AM16, CLOSE_A, UM5, UM10, Rig, packets

SDUS = packets(12)
DRB = ("drb", 1)
GAP = ("inconclusive", "capture-gap")


@pytest.mark.parametrize("uplink", [False, True])
@pytest.mark.parametrize(("form", "rlc"), [("mac", AM), ("mac", UM10), ("rlc", AM), ("pdcp", AM)], ids=str)
def test_lost_frames_are_a_gap_of_exactly_their_sdus(read, form, rlc, uplink):
    rig = Rig(form, cipher=2).start(rlc).echo(SDUS[:3])
    for sdu in SDUS[3:5]:
        for way in (False, True):
            rig.unlogged(rig.send, way, sdu) if way == uplink else rig.send(way, sdu)
    reading = read(rig.echo(SDUS[5:]).finish())
    counted = [(gap.uplink, gap.ebi, gap.count) for gap in reading.of(Gap) if gap.count == 2]
    assert (reading.outcome, counted, reading.matched) == (GAP, [(uplink, 5, 2)], 10)


@pytest.mark.parametrize("lost", [1024, 2100, 4100])
def test_a_loss_that_takes_the_numbers_round_gives_no_garbage_and_no_blame(read, lost):
    rig = Rig(cipher=2).start().echo(SDUS[:3])
    rig.wait(2)
    for counter in (rig.count, rig.rlc_sn):
        counter.update({(False, DRB): lost, (True, DRB): lost})
    later = packets(30, seed=2)
    reading = read(rig.echo(later).finish())
    assert (reading.outcome, reading.sdus(True)) == (GAP, SDUS[:3] + later)


def test_a_log_of_the_uplink_alone_blames_nobody(read):
    rig = Rig().start().echo(SDUS[:1])
    for sdu in packets(700, seed=2):
        rig.log(rig.unlogged(rig.send, False, sdu)[1])
        rig.send(True, sdu, reported=False)
    assert read(rig.finish()).outcome == GAP


def test_a_fault_after_a_gap_still_fails(read):
    rig = Rig().start().echo(SDUS[:3])
    rig.send(False, SDUS[3])
    rig.unlogged(rig.send, True, SDUS[3])
    rig.echo(SDUS[4:8]).send(False, SDUS[8])
    assert read(rig.echo(SDUS[9:]).finish()).outcome == ("fail", "missing-uplink")


@pytest.mark.parametrize(("rlc", "outcome"), [(AM, ("fail", "missing-uplink")), (UM10, GAP)], ids=str)
def test_only_am_vouches_for_the_last_echo(read, rlc, outcome):
    rig = Rig().start(rlc).echo(SDUS[:3])
    rig.send(False, SDUS[3])
    assert read(rig.finish()).outcome == outcome


def test_one_um_pdu_cannot_explain_a_ue_that_echoes_nothing(read):
    rig = Rig().start(UM10)
    for sdu in packets(60):
        rig.send(False, sdu)
    assert read(rig.finish()).outcome == ("fail", "missing-uplink")


def test_an_echo_left_half_sent_is_no_fault(read):
    rig = Rig().start().echo(SDUS[:3])
    rig.send(False, SDUS[3])
    rig.rlc(True, DRB, wire.rlc_data(AM, 3, [b"\x80\x03" + SDUS[3][:9]], unfinished=True))
    assert read(rig.finish()).outcome == GAP


def test_an_echo_does_not_overtake_a_downlink_that_the_capture_has_only_as_a_retransmission(read):
    rig = Rig().start().echo(SDUS[:2])
    (first,) = rig.unlogged(rig.send, False, SDUS[2], reported=False)
    rig.send(False, SDUS[3], reported=False)
    rig.send(True, SDUS[2])
    rig.send(True, SDUS[3])
    rig.log(first)
    rig.report(False, DRB)
    reading = read(rig.finish())
    assert reading.outcome == ("pass",)
    assert [sdu.uplink for sdu in reading.of(Sdu)][4:] == [False, False, True, True]


@pytest.mark.parametrize("logged_first", [False, True])
def test_data_that_the_radio_delays_past_open_is_not_owed(read, logged_first):
    rig = Rig().start().echo(SDUS[:2])
    (late,) = rig.unlogged(rig.send, False, SDUS[2], reported=False)
    if logged_first:
        rig.log(late)
    rig.send(False, SDUS[3], reported=False)
    rig.wait(0.05)
    rig.exchange(b"\x0f\x82")
    rig.report(False, DRB, nacks=[2])
    rig.log(late)
    rig.report(False, DRB)
    rig.wait(6)
    rig.release()
    assert read(rig).outcome == ("pass",)


def test_data_that_the_radio_delays_past_close_may_be_echoed(read):
    rig = Rig()
    rig.connect()
    rig.add_drb()
    rig.send(False, SDUS[0], reported=False)
    again = rig.frames[-1][1]
    rig.wait(0.2)
    rig.exchange(CLOSE_A)
    rig.log(again)
    rig.report(False, DRB)
    rig.send(True, SDUS[0])
    assert read(rig.echo(SDUS[1:]).finish()).outcome == ("pass",)


def test_a_report_that_is_merely_pending_excuses_nothing(read):
    rig = Rig().start().echo(SDUS[:2])
    rig.send(False, SDUS[2], reported=False)
    rig.wait(0.05)
    rig.exchange(b"\x0f\x82")
    rig.report(False, DRB)
    rig.wait(6)
    rig.release()
    reading = read(rig)
    assert (reading.outcome, reading.of(Undelivered)) == (("fail", "missing-uplink"), [])


def test_harq_may_reorder_um(read):
    rig = Rig().start(UM5, 7)
    for first, second in zip(*[iter(packets(80))] * 2, strict=True):
        for uplink in (False, True):
            (late,) = rig.unlogged(rig.send, uplink, first)
            rig.send(uplink, second)
            rig.log(late)
    reading = read(rig.finish())
    assert (reading.outcome, reading.matched) == (("pass",), 80)


def test_a_release_that_the_capture_lost_does_not_undo_an_earlier_fault(read):
    rig = Rig().start().echo(SDUS[:2])
    rig.send(False, SDUS[2])
    rig.send(True, SDUS[2][:-1] + b"?")
    rig.wait(1)
    rig.nas(False, b"\x0f\x82", bearer=2)
    rig.nas(True, b"\x0f\x83", bearer=2)
    rig.log(rig.unlogged(rig.release)[1])
    assert read(rig).outcome == ("fail", "payload-mismatch")


def test_a_lost_close_voids_the_loop_and_fails_nothing(read):
    rig = Rig()
    rig.connect()
    rig.add_drb()
    rig.log(rig.unlogged(rig.nas, False, CLOSE_A)[1])
    rig.nas(True, b"\x0f\x81")
    assert read(rig.echo(SDUS).finish()).outcome == GAP


@pytest.mark.parametrize("ip", [True, False])
@pytest.mark.parametrize(("rlc", "pdcp_bits"), [(AM, 12), (AM16, 18), (UM10, 12), (UM10, 7), (UM5, 7)], ids=str)
def test_a_capture_that_starts_after_the_set_up_finds_the_formats(read, rlc, pdcp_bits, ip):
    rig, sdus = Rig(), packets(20, ip=ip)
    rig.connect()
    rig.secure()
    rig.add_drb(2, rlc, pdcp_bits)
    rig.frames.clear()
    rig.exchange(CLOSE_A)
    reading = read(rig.echo(sdus, drb=2).finish())
    assert (reading.outcome, reading.sdus(True)) == (("pass",), sdus)
    assert {(sdu.drb, sdu.ebi) for sdu in reading.of(Sdu)} == {(2, 6)}
    assert "36.508 4.8.2.1.7" in [finding.clause for finding in reading.result.findings]


def test_a_bearer_found_by_its_data_is_not_taken_as_set_up_after_the_loop_closed(read):
    rig = Rig()
    rig.connect()
    rig.add_drb(1)
    rig.add_drb(2)
    rig.frames.clear()
    rig.add_drb(3)
    rig.exchange(CLOSE_A)
    reading = read(rig.echo(SDUS[:4], drb=3).echo(SDUS[4:8], drb=1).echo(SDUS[8:], drb=2).finish())
    assert (reading.outcome, reading.matched) == (("pass",), 12)


def test_pdus_that_fit_no_format_give_no_sdus(read):
    rig = Rig().start()
    for noise in packets(30, ip=False):
        rig.mac(True, wire.mac_pdu((6, noise)))
    reading = read(rig.echo(SDUS).finish())
    assert (reading.outcome, reading.sdus(True)) == (GAP, SDUS)


def test_rohc_is_unsupported_by_name(read):
    profiles = {f"profile0x{number:04x}": number == 2 for number in (1, 2, 3, 4, 6, 0x101, 0x102, 0x103, 0x104)}
    reading = read(Rig().start(headerCompression=("rohc", {"profiles": profiles})).echo(SDUS).finish())
    assert (reading.outcome, reading.of(Sdu)) == (("inconclusive", "unsupported"), [])
    assert "ROHC" in reading.text


def test_pdcp_control_pdus_are_no_sdus(read):
    rig = Rig().start().echo(SDUS[:2])
    rig.rlc_sdu(True, DRB, b"\x00\x02")
    assert read(rig.echo(SDUS[2:]).finish()).sdus(True) == SDUS


def test_a_released_drb_may_be_set_up_anew_in_another_mode(read):
    rig = Rig(cipher=2).start().echo(SDUS[:3])
    rig.wait(0.3)
    rig.exchange(b"\x0f\x82")
    rig.reconfigure(radioResourceConfigDedicated={"drb-ToReleaseList": [1]})
    for counter in (rig.count, rig.rlc_sn):
        del counter[False, DRB], counter[True, DRB]
    rig.add_drb(1, UM5, 7, ebi=8)
    rig.exchange(CLOSE_A)
    reading = read(rig.echo(SDUS[3:]).finish())
    assert (reading.outcome, reading.matched, len(reading.of(DrbRelease))) == (("pass",), 12, 1)
    assert [(drb.ebi, drb.rlc) for drb in reading.of(Drb)] == [(5, "am"), (8, "um")]


def test_a_report_logged_well_before_its_pdu_is_no_loss(read):
    rig = Rig().start().echo(SDUS[:3])
    rig.send(False, SDUS[3])
    echo, report = rig.unlogged(rig.send, True, SDUS[3])
    rig.log(report)
    rig.wait(0.05)
    rig.log(echo)
    reading = read(rig.echo(SDUS[4:]).finish())
    assert (reading.outcome, reading.matched) == (("pass",), len(SDUS))


@pytest.mark.parametrize(
    ("polls", "spoilt", "outcome"),
    [(False, False, GAP), (True, False, ("fail", "unexpected-uplink")), (False, True, ("fail", "payload-mismatch"))],
    ids=["never polls", "polls", "never polls, and an echo is spoilt"],
)
def test_reports_vouch_for_the_last_downlink_only_if_the_test_system_asks_for_them(read, polls, spoilt, outcome):
    rig = Rig()
    rig.connect()
    rig.secure()
    for drb in (1, 2):
        rig.add_drb(drb)
    rig.exchange(CLOSE_A)
    rig.wait(0.3)
    rig.send(False, SDUS[0], reported=polls)
    rig.send(True, SDUS[0][:-1] + bytes([SDUS[0][-1] ^ spoilt]))
    rig.send(True, SDUS[1], drb=2)
    assert read(rig.finish()).outcome == outcome
