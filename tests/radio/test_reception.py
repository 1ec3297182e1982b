"""Did the UE get it? The test system spoils the downlink, and each rule is met by a right UE and by a faulty one."""

import pytest

from tcdissect.events import Remark, Sdu
from tcdissect.security import kdf
from tests.radio import wire
from tests.radio.air import TimedRig
from tests.radio.rig import AM, UM5, UM10, Rig, packets

SDUS = packets(8, ip=False)
DRB = ("drb", 1)
PASS, GAP = ("pass",), ("inconclusive", "capture-gap")
MISSING, UNEXPECTED, DISORDER = ("fail", "missing-uplink"), ("fail", "unexpected-uplink"), ("fail", "out-of-order")


def numbered(number, data=None):
    """A PDCP PDU under EEA0."""
    return (0x8000 | number).to_bytes(2) + (SDUS[number] if data is None else data)


def down(rig, sn, *pieces, **framing):
    rig.rlc(False, DRB, wire.rlc_data(rig.bearers[DRB][0], sn, pieces, **framing))


def up(rig, *numbers):
    for number in numbers:
        rig.send(True, SDUS[number])


def acknowledge(rig, ack, nacks=()):
    rig.rlc(True, DRB, wire.rlc_status(10, ack, nacks))


def hand_over(rig):
    rig.order_handover(rig.rnti + 1, 2, earfcn=300)
    rig.restart(rig.rnti + 1, kdf.kenb_star(rig.kenb, 2, 300))
    rig.wait(0.03)
    rig.complete()


def fates(reading):
    return {fate: count for fate, count in reading.result.ues[0].loops[0].fates.items() if count}


# t-Reordering is 50 ms, and its tolerance 40 ms.
@pytest.mark.parametrize(
    ("late", "echoes", "outcome", "fate"),
    [
        (0.002, (1, 2, 3), PASS, "echoed"),
        (0.002, (2, 3), MISSING, "missing"),
        (0.05, (1, 2, 3), PASS, "echoed"),
        (0.05, (2, 3), PASS, "excused"),
        (0.05, (2, 1, 3), DISORDER, "wrong"),
        (0.1, (2, 3), PASS, "discarded"),
        (0.1, (2, 1, 3), UNEXPECTED, "wrong"),
        (3, (2, 1, 3), UNEXPECTED, "wrong"),
    ],
    ids=str,
)
@pytest.mark.parametrize("form", [UM5, UM10], ids=["5-bit", "10-bit"])
def test_t_reordering_decides_whether_a_late_pdu_is_owed(read, form, late, echoes, outcome, fate):
    rig = Rig().start(form).echo(SDUS[:1])
    down(rig, 2, numbered(2))
    rig.wait(late)
    down(rig, 1, numbered(1))
    down(rig, 3, numbered(3))
    up(rig, *echoes)
    reading = read(rig.finish())
    assert (reading.outcome, fate in fates(reading)) == (outcome, True)


def test_an_sdu_behind_a_hole_reaches_the_loop_when_the_hole_is_filled(read):
    rig = Rig().start()
    down(rig, 1, numbered(1))
    rig.wait(20)
    down(rig, 0, numbered(0))
    acknowledge(rig, 2)
    up(rig, 0, 1)
    reading = read(rig.finish())
    assert (reading.outcome, [f.rule for f in reading.result.findings]) == (PASS, [])
    assert max(times := [sdu.time for sdu in reading.of(Sdu)]) - min(times) < 0.1


@pytest.mark.parametrize(("echoes", "outcome"), [((), PASS), ((2,), UNEXPECTED)], ids=["waits", "does-not-wait"])
def test_an_sdu_behind_a_hole_that_is_never_filled_is_never_handed_up(read, echoes, outcome):
    rig = Rig().start().echo(SDUS[:1])
    down(rig, 2, numbered(2))
    acknowledge(rig, 3, nacks=[1])
    up(rig, *echoes)
    assert read(rig.finish()).outcome[0] == outcome[0]


def test_an_sdu_behind_a_hole_that_no_report_speaks_of_is_unknown(read):
    rig = Rig().start().echo(SDUS[:1])
    down(rig, 2, numbered(2))
    reading = read(rig.finish())
    assert (reading.outcome, fates(reading)) == (GAP, {"echoed": 1, "unknown": 1})


def outside_the_window(rig):
    down(rig, 513, numbered(1, SDUS[7]))


def beside_a_reserved_lcid(rig):
    rig.mac(False, wire.mac_pdu((3, wire.rlc_data(AM, 1, [numbered(1, SDUS[7])])), (12, b"reserved")))


def with_an_impossible_length(rig):
    rig.rlc(False, DRB, wire.rlc_data(AM, 1, [numbered(1, SDUS[7]), b""]))


@pytest.mark.parametrize(("echoes", "outcome"), [((1,), PASS), ((7, 1), UNEXPECTED), ((), MISSING)], ids=str)
@pytest.mark.parametrize("spoil", [outside_the_window, beside_a_reserved_lcid, with_an_impossible_length])
def test_a_pdu_that_must_be_dropped_owes_nothing_and_leaves_its_number_free(read, spoil, echoes, outcome):
    rig = Rig().start().echo(SDUS[:1])
    spoil(rig)
    acknowledge(rig, 1)
    up(rig, *echoes[:-1])
    rig.wait(0.1)
    rig.send(False, SDUS[1])
    up(rig, *echoes[-1:])
    assert read(rig.finish()).outcome == outcome


def test_an_srb_drops_a_pdu_outside_its_window_too(read):
    rig = Rig().start().echo(SDUS[:2])
    rig.rlc(False, 1, wire.rlc_data(AM, 700, [b"\x05 not to be read"]))
    rig.report(False, 1)
    assert read(rig.echo(SDUS[2:]).finish()).outcome == PASS


@pytest.mark.parametrize(("echoes", "outcome"), [((), PASS), ((7,), UNEXPECTED)], ids=["dropped", "kept"])
def test_other_data_under_an_old_pdcp_number_is_dropped(read, echoes, outcome):
    rig = Rig().start().echo(SDUS[:2])
    rig.send(False, SDUS[7], count=0)
    up(rig, *echoes)
    assert read(rig.echo(SDUS[2:4]).finish()).outcome == outcome


@pytest.mark.parametrize(("echoes", "outcome"), [((), PASS), ((1,), UNEXPECTED)], ids=["dropped", "joined"])
def test_halves_either_side_of_a_handover_make_no_sdu(read, echoes, outcome):
    rig = Rig().start().echo(SDUS[:1])
    down(rig, 1, numbered(1)[:9], unfinished=True)
    acknowledge(rig, 2)
    hand_over(rig)
    down(rig, 0, numbered(1)[9:], continues=True)
    up(rig, *echoes)
    down(rig, 1, numbered(2))
    acknowledge(rig, 2)
    up(rig, 2)
    assert read(rig.finish()).outcome == outcome


@pytest.mark.parametrize(("early", "outcome"), [(False, PASS), (True, DISORDER)], ids=["stored", "handed-up"])
def test_pdcp_reorders_after_a_handover(read, early, outcome):
    rig = Rig().start().echo(SDUS[:1])
    down(rig, 2, numbered(2))
    acknowledge(rig, 3, nacks=[1])
    hand_over(rig)
    up(rig, *[2] * early)
    rig.wait(8)
    rig.send(False, SDUS[1], count=1)
    up(rig, 1, *[2] * (not early))
    assert read(rig.finish()).outcome == outcome


@pytest.mark.parametrize(
    ("first_missing", "outcome", "fate"),
    [(2, MISSING, "missing"), (1, PASS, "excused"), (None, GAP, "unknown")],
    ids=str,
)
def test_the_ues_pdcp_report_says_whether_an_unacknowledged_sdu_is_owed(read, first_missing, outcome, fate):
    rig = Rig().start().echo(SDUS[:1])
    rig.send(False, SDUS[1], reported=False)
    hand_over(rig)
    if first_missing:
        rig.rlc_sdu(True, DRB, first_missing.to_bytes(2))
    reading = read(rig.echo(SDUS[2:4]).finish())
    assert (reading.outcome, fates(reading)) == (outcome, {"echoed": 3, fate: 1})
    assert any("PDCP status report" in remark.text for remark in reading.of(Remark)) == bool(first_missing)


@pytest.mark.parametrize(("echoes", "outcome"), [((7,), PASS), ((), MISSING)], ids=["returned", "dropped"])
def test_a_pdcp_number_that_the_ue_reported_missing_may_carry_other_data(read, echoes, outcome):
    rig = Rig().start().echo(SDUS[:1])
    rig.send(False, SDUS[1], reported=False)
    hand_over(rig)
    rig.rlc_sdu(True, DRB, b"\0\1")
    rig.send(False, SDUS[7], count=1)
    up(rig, *echoes)
    assert read(rig.echo(SDUS[2:4]).finish()).outcome == outcome


@pytest.mark.parametrize(
    ("before", "after", "outcome"),
    [((), (7,), PASS), ((1,), (), PASS), ((1,), (7,), UNEXPECTED), ((), (), GAP)],
    ids=str,
)
@pytest.mark.parametrize("form", [AM, UM10], ids=["am", "um"])
def test_of_two_pdus_under_one_rlc_number_the_ue_takes_one(read, form, before, after, outcome):
    rig = Rig().start(form).echo(SDUS[:1])
    rig.send(False, SDUS[1], reported=False)
    up(rig, *before)
    rig.wait(0.2)
    down(rig, 1, numbered(1, SDUS[7]))
    up(rig, *after)
    assert read(rig.echo(SDUS[2:4]).finish()).outcome == outcome


@pytest.mark.parametrize(("at_ue", "outcome"), [(False, GAP), (True, MISSING)], ids=["network", "ue"])
def test_only_a_senders_log_leaves_an_unacknowledged_pdu_in_doubt(read, at_ue, outcome):
    rig = TimedRig()
    rig.at_ue = at_ue
    rig.start().echo(SDUS[:2]).send(False, SDUS[2], reported=False)
    assert read(rig.finish()).outcome == outcome


def test_a_later_echo_shows_that_an_unacknowledged_sdu_arrived(read):
    rig = Rig().start()
    for sdu in SDUS[:3]:
        rig.send(False, sdu, reported=False)
    up(rig, 0, 2)
    assert read(rig.finish()).outcome == MISSING


@pytest.mark.parametrize(("before", "outcome"), [(0, PASS), (0.5, MISSING)], ids=["with-the-command", "well-before"])
def test_a_handover_excuses_only_the_um_data_that_was_under_way(read, before, outcome):
    rig = Rig().start(UM10).echo(SDUS[:1])
    rig.send(False, SDUS[1])
    rig.wait(before)
    rig.echo(SDUS[2:3] if before else [])
    hand_over(rig)
    assert read(rig.echo(SDUS[3:]).finish()).outcome == outcome


def test_an_uplink_pdcp_number_skipped_over_unbroken_rlc_numbers_is_the_ues_doing(read):
    rig = Rig().start(UM10).echo(SDUS[:2])
    rig.send(False, SDUS[2])
    rig.count[True, DRB] += 1
    assert read(rig.echo(SDUS[3:]).finish()).outcome == MISSING


def update_tracking_area(rig):
    rig.nas(True, bytes.fromhex("0748700bf600f110000101c0000001"))
    rig.nas(False, bytes.fromhex("074900"))


@pytest.mark.parametrize(("echoes", "outcome"), [((1, 2), PASS), ((2,), MISSING)], ids=["returned", "dropped"])
@pytest.mark.parametrize("sent_again_by", ["rlc", "pdcp"])
def test_a_message_that_leaves_the_loop_alone_excuses_no_data_that_it_overtakes(read, sent_again_by, echoes, outcome):
    rig = Rig().start().echo(SDUS[:1])
    rig.send(False, SDUS[1], reported=False)
    if sent_again_by == "rlc":
        acknowledge(rig, 2, nacks=[1])
        rig.rlc_sn[False, DRB] = 1
    else:
        hand_over(rig)
        rig.rlc_sdu(True, DRB, b"\0\1")
    update_tracking_area(rig)
    rig.send(False, SDUS[1], count=1)
    rig.send(False, SDUS[2])
    up(rig, *echoes)
    assert read(rig.finish()).outcome == outcome


def test_open_excuses_data_that_rlc_is_still_sending_again(read):
    rig = Rig().start().echo(SDUS[:1])
    rig.send(False, SDUS[1], reported=False)
    acknowledge(rig, 2, nacks=[1])
    reading = read(rig.finish())
    assert (reading.outcome, fates(reading)) == (PASS, {"echoed": 1, "excused": 1})


@pytest.mark.parametrize(
    ("bitmap", "resent", "echoes", "outcome"),
    [
        (b"", None, (1, 3), PASS),
        (b"", 2, (1, 2, 3), PASS),
        (b"", 2, (1, 3), MISSING),
        (b"", 7, (1, 7, 3), PASS),
        (b"\x80", None, (1, 2, 3), PASS),
        (b"\x80", None, (1, 3), MISSING),
    ],
    ids=["lost", "resent", "resent-and-dropped", "other-data", "stored", "stored-and-dropped"],
)
def test_the_ues_pdcp_report_says_whether_it_has_an_sdu_behind_a_hole(read, bitmap, resent, echoes, outcome):
    rig = Rig().start().echo(SDUS[:1])
    down(rig, 2, numbered(2))
    hand_over(rig)
    rig.rlc_sdu(True, DRB, b"\0\1" + bitmap)
    rig.send(False, SDUS[1], count=1)
    if resent:
        rig.send(False, SDUS[resent], count=2)
    rig.send(False, SDUS[3], count=3)
    up(rig, *echoes)
    assert read(rig.finish()).outcome == outcome


@pytest.mark.parametrize(("echoes", "outcome"), [((0, 1), PASS), ((0, 1, 7), UNEXPECTED)], ids=str)
def test_a_pdu_that_was_acknowledged_beyond_a_hole_keeps_its_number(read, echoes, outcome):
    rig = Rig().start()
    down(rig, 1, numbered(1))
    acknowledge(rig, 2, nacks=[0])
    down(rig, 1, numbered(1, SDUS[7]))
    down(rig, 0, numbered(0))
    acknowledge(rig, 2)
    up(rig, *echoes)
    assert read(rig.finish()).outcome == outcome


@pytest.mark.parametrize(("echoes", "outcome"), [((1, 2), PASS), ((2,), MISSING)], ids=["returned", "dropped"])
def test_a_segment_outside_the_window_is_no_jump_though_the_next_pdu_is_late(read, echoes, outcome):
    rig = Rig().start().echo(SDUS[:1])
    down(rig, 700, b"the end of nothing", continues=True)
    down(rig, 2, numbered(2))
    down(rig, 1, numbered(1))
    acknowledge(rig, 3)
    up(rig, *echoes)
    assert read(rig.finish()).outcome == outcome


@pytest.mark.parametrize("spoil", [outside_the_window, beside_a_reserved_lcid])
def test_a_spoilt_pdu_that_the_ue_acknowledges_may_have_been_sent_again_unseen(read, spoil):
    rig = Rig().start().echo(SDUS[:1])
    spoil(rig)
    rig.unlogged(rig.send, False, SDUS[7])
    up(rig, 7)
    assert read(rig.echo(SDUS[2:4]).finish()).outcome == GAP


@pytest.mark.parametrize(("late", "outcome"), [(0.195, PASS), (0.3, UNEXPECTED)], ids=str)
def test_where_holes_follow_each_other_a_timer_within_the_tolerance_may_wait_longest(read, late, outcome):
    """With 70 ms, the timer runs for PDUs 1, 3 and 5 in turn. With 90 ms, it gives up 3 and 5 together at 180 ms."""
    rig = Rig().start(UM10).echo(SDUS[:1])
    for number, pause in ((2, 0.028), (4, 0.048), (6, late - 0.082), (5, 0)):
        down(rig, number, numbered(number))
        rig.wait(pause)
    up(rig, 2, 4, 5, 6)
    assert read(rig.finish()).outcome == outcome


@pytest.mark.parametrize(("grant_after", "outcome"), [(0.06, PASS), (0.25, MISSING)], ids=str)
def test_a_grant_is_no_chance_for_an_sdu_that_t_reordering_may_still_hold(read, grant_after, outcome):
    rig = Rig().start(UM10, discardTimer="ms300").echo(SDUS[:1])
    rig.count[False, DRB] = rig.rlc_sn[False, DRB] = 2
    rig.send(False, SDUS[2])
    rig.wait(grant_after)
    rig.mac(True, wire.mac_pdu() + bytes(20))
    rig.wait(0.5)
    assert read(rig.echo(SDUS[3:]).finish()).outcome == outcome


@pytest.mark.parametrize(
    ("resends", "report", "outcome"),
    [(True, b"", MISSING), (False, b"\0\1", MISSING), (False, b"\0\2", GAP), (False, b"", GAP)],
    ids=["the-one-before-is-resent", "the-network-lacks-it", "the-network-has-it", "nothing-tells"],
)
def test_an_uplink_number_skipped_across_a_handover(read, resends, report, outcome):
    rig = Rig().start()
    for sdu in SDUS[:3]:
        rig.send(False, sdu)
    rig.send(True, SDUS[0], reported=False)
    hand_over(rig)
    if report:
        rig.rlc_sdu(False, DRB, report)
    if resends:
        rig.send(True, SDUS[0], count=0)
    rig.send(True, SDUS[2], count=2)
    assert read(rig.finish()).outcome == outcome


@pytest.mark.parametrize(("echoes", "outcome"), [((1, 2, 3), GAP), ((1, 3), MISSING)], ids=["returned", "dropped"])
def test_a_hole_that_only_a_pdcp_report_shows_to_be_the_captures(read, echoes, outcome):
    rig = Rig().start().echo(SDUS[:1])
    rig.unlogged(rig.send, False, SDUS[1])
    for sdu in SDUS[2:4]:
        rig.send(False, sdu, reported=False)
    up(rig, *echoes)
    hand_over(rig)
    rig.rlc_sdu(True, DRB, b"\0\4")
    assert read(rig.echo(SDUS[4:]).finish()).outcome == outcome


@pytest.mark.parametrize(("echoes", "outcome"), [((2, 3), GAP), ((3,), MISSING)], ids=["returned", "dropped"])
def test_an_sdu_that_the_ue_says_it_has_is_not_owed_again_when_it_is_resent(read, echoes, outcome):
    rig = Rig().start().echo(SDUS[:1])
    rig.unlogged(rig.send, False, SDUS[1])
    up(rig, 1)
    hand_over(rig)
    rig.rlc_sdu(True, DRB, b"\0\2")
    for count in (1, 2, 3):
        rig.send(False, SDUS[count], count=count)
    up(rig, *echoes)
    assert read(rig.finish()).outcome == outcome


def test_a_hole_may_have_been_filled_in_a_lost_frame_where_an_unknown_echo_comes(read):
    rig = Rig().start().echo(SDUS[:1])
    down(rig, 2, numbered(2))
    acknowledge(rig, 3, nacks=[1])
    up(rig, 1, 2)
    assert read(rig.finish()).outcome == GAP


def test_an_echo_of_data_behind_a_hole_is_no_duplicate_of_an_equal_one_before(read):
    rig = Rig().start().echo(SDUS[:1])
    up(rig, 1)
    down(rig, 2, numbered(2, SDUS[0]))
    up(rig, 0)
    assert read(rig.finish()).outcome == GAP


def test_a_gap_stands_after_the_late_pdu_that_precedes_it(read):
    rig = Rig().start(UM10).echo(SDUS[:1])
    down(rig, 3, numbered(3))
    down(rig, 1, numbered(1))
    rig.wait(0.1)
    up(rig, 1, 2, 3)
    rig.count[False, DRB] = rig.rlc_sn[False, DRB] = 4
    assert read(rig.echo(SDUS[4:]).finish()).outcome == GAP
