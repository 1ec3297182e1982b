"""What the UE gets of a spoilt downlink. Each rule that spares a right UE has a faulty UE that is still caught."""

import pytest

from tcdissect.events import Drb, Sdap, Sdu, UplinkBuffer, View
from tests.nr_radio import wire
from tests.nr_radio.rig import CLOSE_B, KEYS, Rig
from tests.nr_radio.wire import AM12, AM18, UM6, UM12
from tests.radio.rig import packets

DRB = "drb", 1
A, B, C, D, E = packets(5)
PASS = ("pass",)
SIDES = pytest.mark.parametrize("at_ue", [False, True], ids=["gnb", "ue"])
FORMS = pytest.mark.parametrize("form", [AM12, AM18, UM6, UM12], ids=str)


@pytest.fixture
def judge(read):
    return lambda rig: read(rig.finish(), keys=KEYS)


def returns(rig, *sdus):
    for sdu in sdus:
        rig.send(True, sdu)
    return rig


def down(rig, sn, pdu):
    """An RLC PDU under a number of the test's choice."""
    rig.rlc(False, DRB, wire.rlc_data(rig.bearers[DRB].form, sn, pdu))
    rig.rlc_sn[False, DRB] = max(rig.rlc_sn[False, DRB], sn + 1)


def fates(reading):
    (loop,) = reading.result.ues[0].loops
    return {fate: count for fate, count in loop.fates.items() if count}


@SIDES
def test_the_side_of_the_log_is_told(judge, at_ue):
    (view,) = judge(Rig(at_ue=at_ue).start().echo([A])).of(View)
    assert (view.side, view.grants) == ("ue" if at_ue else "network", True)


@pytest.mark.parametrize(("form", "cipher"), [(AM12, 2), (UM6, 2)], ids=["am", "um"])
def test_numbers_wrap_under_ciphering(judge, form, cipher):
    rig = Rig(cipher=cipher).start(form, 12)
    rig.step = 0.0001
    sdus = [number.to_bytes(9) for number in range(4200)]
    reading = judge(rig.echo(sdus))
    assert (reading.outcome, reading.sdus(False)) == (PASS, sdus)


# PDCP


@FORMS
@pytest.mark.parametrize(
    ("order", "outcome"), [((A, B, C), PASS), ((B, C, A), ("fail", "out-of-order"))], ids=["right", "faulty"]
)
def test_pdcp_puts_sdus_in_order(judge, form, order, outcome):
    rig = Rig(cipher=2).start(form)
    for count, sdu in ((1, B), (2, C), (0, A)):
        rig.send(False, sdu, count=count)
    assert judge(returns(rig, *order)).outcome == outcome


@FORMS
@pytest.mark.parametrize(
    ("delay", "echoes", "outcome"),
    [
        (0.1, (A, B), PASS),
        (0.1, (B,), ("fail", "missing-uplink")),
        (0.2, (A, B), PASS),
        (0.2, (B,), PASS),
        (0.2, (A,), ("fail", "missing-uplink")),
        (0.3, (B,), PASS),
        (0.3, (B, A), ("fail", "unexpected-uplink")),
        (5.0, (B,), PASS),
        (5.0, (B, A), ("fail", "unexpected-uplink")),
    ],
    ids=["in-time", "dropped", "near-kept", "near-dropped", "near-faulty", "late", "late-kept", "far", "far-kept"],
)
def test_t_reordering_decides_whether_a_late_sdu_is_owed(judge, form, delay, echoes, outcome):
    rig = Rig().start(form)
    rig.send(False, B, count=1)
    if delay > 0.25:
        rig.wait(0.2)
        returns(rig, echoes[0])
        delay, echoes = delay - 0.2, echoes[1:]
    rig.wait(delay)
    rig.send(False, A, count=0)
    rig.count[False, DRB] = 2
    assert judge(returns(rig, *echoes).echo([C])).outcome == outcome


@pytest.mark.parametrize(
    ("echo", "outcome"), [(B, PASS), (B[:-1] + b"?", ("fail", "payload-mismatch"))], ids=["right", "faulty"]
)
def test_a_quick_t_reordering_lets_an_echo_pass_the_sdu_that_fills_the_hole(judge, echo, outcome):
    rig = Rig().start(UM12)
    rig.send(False, B, count=1)
    rig.wait(0.19)
    returns(rig, echo).wait(0.01)
    rig.send(False, A, count=0)
    rig.count[False, DRB] = 2
    assert judge(rig.echo([C])).outcome == outcome


@pytest.mark.parametrize("layer", ["rlc", "pdcp"])
@pytest.mark.parametrize(
    ("slowness", "late_by", "verdict"),
    [(3, 2.5, "pass"), (3, 5, "fail"), (1, 2.5, "fail")],
    ids=["slow", "later", "real"],
)
def test_the_timers_may_lag_with_a_simulated_radio(judge, layer, slowness, late_by, verdict):
    rig = Rig(at_ue=True)
    rig.slowness = slowness
    rig.start(UM12)
    first, second = rig.protect(False, A), rig.protect(False, B)
    if layer == "rlc":
        early, late, timer = wire.rlc_data(UM12, 0, first[9:], 9), wire.rlc_data(UM12, 0, first[:9], last=False), 0.035
    else:
        early, late, timer = wire.rlc_data(UM12, 0, second), wire.rlc_data(UM12, 0, first), 0.2
    rig.rlc(False, DRB, early)
    rig.wait(timer * late_by)
    rig.rlc(False, DRB, late)
    if layer == "rlc":
        rig.pdcp(False, DRB, second)
    assert judge(returns(rig, A, B).echo([C])).result.verdict == verdict


def test_without_t_reordering_an_sdu_behind_a_hole_is_excused(judge):
    rig = Rig().start(t_reordering=None).echo([A])
    rig.send(False, C, count=2)
    reading = judge(rig)
    assert (reading.outcome, fates(reading)) == (PASS, {"echoed": 1, "excused": 1})


@pytest.mark.parametrize(
    ("echoes", "outcome"), [((B, A), PASS), ((A, B), ("fail", "out-of-order"))], ids=["right", "faulty"]
)
def test_out_of_order_delivery_hands_up_at_once(judge, echoes, outcome):
    rig = Rig().start(outOfOrderDelivery="true")
    rig.send(False, B, count=1)
    rig.send(False, A, count=0)
    assert judge(returns(rig, *echoes)).outcome == outcome


@pytest.mark.parametrize(
    ("nacks", "outcome"), [([0], PASS), (None, ("inconclusive", "capture-gap"))], ids=["nack", "none"]
)
def test_out_of_order_delivery_follows_the_transmission_that_arrived(judge, nacks, outcome):
    rig = Rig().start(outOfOrderDelivery="true")
    first = rig.protect(False, A)
    down(rig, 0, first)
    down(rig, 1, rig.protect(False, B))
    returns(rig, B)
    if nacks:
        rig.report(False, nacks=nacks)
    down(rig, 0, first)
    rig.report(False)
    assert judge(returns(rig, A)).outcome == outcome


@pytest.mark.parametrize("again", [A, C], ids=["same", "other"])
@pytest.mark.parametrize("echoed", [False, True], ids=["right", "faulty"])
def test_a_pdcp_duplicate_is_dropped(judge, again, echoed):
    rig = Rig(cipher=2).start().echo([A, B])
    rig.send(False, again, count=0)
    assert judge(returns(rig, *[again] * echoed).echo([D])).result.verdict == ("fail" if echoed else "pass")


@pytest.mark.parametrize("echoed", [False, True], ids=["right", "faulty"])
def test_a_count_beyond_the_window_is_dropped(judge, echoed):
    rig = Rig().start(sn_bits=12).echo([A])
    rig.send(False, B, count=1 + 2048)
    assert judge(returns(rig, *[B] * echoed).echo([C])).result.verdict == ("fail" if echoed else "pass")


@pytest.mark.parametrize("echoed", [False, True], ids=["right", "faulty"])
def test_a_pdu_with_a_bad_mac_i_counts_as_not_received(judge, echoed):
    rig = Rig(cipher=2).start(integrity=True).echo([A])
    pdu = rig.protect(False, B, count=1)
    rig.pdcp(False, DRB, pdu[:-1] + bytes([pdu[-1] ^ 1]))
    reading = judge(returns(rig, *[B] * echoed).echo([C]))
    assert reading.outcome == (("fail", "unexpected-uplink") if echoed else PASS)
    assert reading.sdus(False) == [A, B, C]


def test_an_uplink_with_a_bad_mac_i_does_not_pass(judge):
    rig = Rig(cipher=2).start(integrity=True).echo([A])
    rig.send(False, B)
    pdu = rig.protect(True, B)
    rig.pdcp(True, DRB, pdu[:-1] + bytes([pdu[-1] ^ 1]))
    reading = judge(rig.echo([C]))
    assert (reading.result.verdict, "MAC-I" in reading.text) == ("inconclusive", True)


def test_an_uplink_number_skipped_over_unbroken_rlc_is_the_ues_doing(judge):
    rig = Rig().start().echo([A])
    rig.send(False, B)
    rig.count[True, DRB] += 1
    assert judge(rig.echo([C])).outcome == ("fail", "missing-uplink")


def test_a_bearer_that_is_not_ciphered(judge):
    rig = Rig(cipher=2).start(ciphered=False)
    rig.ciphering = False
    rig.echo(packets(3, ip=False)).ciphering = True
    assert (judge(rig).outcome, fates(judge(rig))) == (PASS, {"echoed": 3})


def test_rohc_is_named(judge):
    profiles = {f"profile0x{number:04x}": number == 2 for number in (1, 2, 3, 4, 6, 0x101, 0x102, 0x103, 0x104)}
    reading = judge(Rig().start(headerCompression=("rohc", {"profiles": profiles})).echo([A]))
    assert (reading.outcome, "ROHC" in reading.text) == (("inconclusive", "unsupported"), True)


def test_a_change_of_t_reordering_leaves_the_rest_of_the_set_up(judge):
    rig = Rig().start(outOfOrderDelivery="true")
    rig.reconfigure({"drb-ToAddModList": [{"drb-Identity": 1, "pdcp-Config": {"t-Reordering": "ms300"}}]})
    rig.complete()
    rig.send(False, B, count=1)
    rig.send(False, A, count=0)
    assert judge(returns(rig, B, A)).outcome == PASS


# RLC


@pytest.mark.parametrize("form", [AM12, AM18], ids=str)
@pytest.mark.parametrize("echoed", [False, True], ids=["right", "faulty"])
def test_a_pdu_outside_the_am_window_is_dropped(judge, form, echoed):
    rig = Rig().start(form).echo([A])
    rig.rlc(False, DRB, wire.rlc_data(form, 1 + 2 ** (form[1] - 1), rig.protect(False, B, count=1)))
    rig.report(False)
    reading = judge(returns(rig, *[B] * echoed).echo([C]))
    assert reading.outcome == (("fail", "unexpected-uplink") if echoed else PASS)


@pytest.mark.parametrize("form", [UM6, UM12], ids=str)
@pytest.mark.parametrize(
    ("delay", "echoed", "verdict"),
    [(0.01, True, "pass"), (0.01, False, "fail"), (0.035, False, "pass"), (0.1, False, "pass"), (0.1, True, "fail")],
)
def test_t_reassembly_decides_whether_a_um_sdu_is_owed(judge, form, delay, echoed, verdict):
    rig = Rig().start(form)
    pdu = rig.protect(False, A)
    rig.rlc(False, DRB, wire.rlc_data(form, 0, pdu[10:], 10))
    rig.wait(delay)
    rig.rlc(False, DRB, wire.rlc_data(form, 0, pdu[:10], last=False))
    returns(rig, *[A] * echoed).send(False, B)
    rig.wait(0.25)
    assert judge(returns(rig, B).echo([C])).result.verdict == verdict


@pytest.mark.parametrize("logged", [True, False], ids=["logged", "only-acknowledged"])
@pytest.mark.parametrize(("delay", "verdict"), [(0.05, "fail"), (0.5, "pass")])
def test_a_retransmission_later_than_t_reordering_is_excused(judge, delay, verdict, logged):
    rig = Rig().start()
    first = rig.protect(False, A)
    down(rig, 0, first)
    down(rig, 1, rig.protect(False, B))
    rig.report(False, nacks=[0])
    rig.wait(delay)
    if logged:
        down(rig, 0, first)
    rig.report(False)
    assert judge(returns(rig, B).echo([C])).result.verdict == verdict


@pytest.mark.parametrize(
    ("echoes", "verdict"), [((B,), "pass"), ((A, B), "fail"), ((), "fail")], ids=["right", "both", "none"]
)
def test_the_number_of_a_pdu_that_never_arrived_may_be_used_again(judge, echoes, verdict):
    rig = Rig().start()
    down(rig, 0, rig.protect(False, A, count=0))
    rig.report(False, nacks=[0])
    down(rig, 0, rig.protect(False, B))
    rig.report(False)
    assert judge(returns(rig, *echoes).echo([C])).result.verdict == verdict


def test_the_ue_discards_a_mac_pdu_from_a_reserved_lcid_on(judge):
    rig = Rig().start()
    kept, lost = (wire.sub_pdu(4, wire.rlc_data(AM18, sn, rig.protect(False, sdu))) for sn, sdu in enumerate((A, B)))
    rig.mac(False, kept + b"\x24\x00" + lost)
    rig.rlc_sn[False, DRB] = rig.count[False, DRB] = 1
    reading = judge(returns(rig, A).echo([C]))
    assert (reading.outcome, reading.sdus(False)) == (PASS, [A, C])


@pytest.mark.parametrize(("echoed", "verdict"), [(False, "pass"), (True, "inconclusive")], ids=["right", "faulty"])
def test_the_ue_discards_a_pdu_on_a_channel_that_rrc_has_not_set_up(judge, echoed, verdict):
    rig = Rig().start().echo([A])
    rig.bearers["drb", 2] = rig.bearers[DRB]
    rig.send(False, B, drb=2, reported=False)
    assert judge(returns(rig, *[B] * echoed).echo([C])).result.verdict == verdict


def test_a_close_that_overtakes_a_retransmission_allows_its_echo(judge):
    rig = Rig().start().echo([C])
    rig.exchange(b"\x0f\x82")
    rig.wait(0.1)
    first = rig.protect(False, A)
    down(rig, 1, first)
    rig.wait(0.05)
    rig.exchange(b"\x0f\x80\x00\x00")
    down(rig, 1, first)
    rig.report(False)
    assert judge(returns(rig, A).echo([B])).outcome == PASS


# The capture's own losses


@SIDES
@FORMS
@pytest.mark.parametrize("uplink", [False, True], ids=["down", "up"])
def test_a_frame_that_the_capture_lacks_is_a_gap(judge, at_ue, form, uplink):
    rig = Rig(cipher=2, at_ue=at_ue).start(form).echo([A])
    for way in (False, True):
        if way == uplink:
            rig.unlogged(rig.send, way, B)
        else:
            rig.send(way, B)
    assert judge(rig.echo([C, D])).outcome == ("inconclusive", "capture-gap")


@FORMS
def test_a_gap_does_not_hide_a_fault_elsewhere(judge, form):
    rig = Rig(cipher=2).start(form).echo([A])
    rig.send(False, B)
    rig.unlogged(rig.send, True, B)
    rig.echo([C]).send(False, D)
    assert judge(rig.echo([E])).outcome == ("fail", "missing-uplink")


@pytest.mark.parametrize("early", [False, True], ids=["after", "before"])
@pytest.mark.parametrize(
    ("form", "echo", "outcome"),
    [
        (UM12, None, ("inconclusive", "capture-gap")),
        (UM12, E[:-1] + b"?", ("fail", "payload-mismatch")),
        (AM12, None, ("fail", "missing-uplink")),
    ],
    ids=["um-lost", "um-faulty", "am-faulty"],
)
def test_a_radio_that_keeps_losing_uplink_on_um_may_have_lost_downlink(judge, early, form, echo, outcome):
    rig = Rig().start(form)
    for step in (E, A, B) if early else (A, B, E):
        rig.send(False, step)
        if step is not E:
            rig.unlogged(rig.send, True, step)
        elif echo:
            rig.send(True, echo)
        rig.echo([C + step]).wait(0.4)
    assert judge(rig.echo([D])).outcome == outcome


@pytest.mark.parametrize("lost", [2500, 4096 + 3])
@pytest.mark.parametrize("form", [AM12, UM6], ids=["am", "um"])
def test_a_loss_of_more_than_a_window_is_only_a_gap(judge, form, lost):
    rig = Rig(cipher=2).start(form, 12).echo([A])
    for way in (False, True):
        rig.count[way, DRB] += lost
        rig.rlc_sn[way, DRB] += lost * form[0]
    sdus = packets(30, seed=2)
    reading = judge(rig.echo(sdus))
    assert (reading.outcome, reading.sdus(True)[-15:]) == (("inconclusive", "capture-gap"), sdus[-15:])


@pytest.mark.parametrize(("pause", "verdict"), [(0, "pass"), (0.1, "inconclusive")], ids=["copy", "sent-again"])
def test_a_segment_captured_twice_is_no_sign_of_loss(judge, pause, verdict):
    rig = Rig().start()
    rig.send(False, A)
    pdu = rig.protect(False, B)
    for wait in (0, pause):
        rig.wait(wait)
        rig.rlc(False, DRB, wire.rlc_data(AM18, 1, pdu[:10], last=False))
    returns(rig, A).rlc(False, DRB, wire.rlc_data(AM18, 1, pdu[10:], 10))
    rig.rlc_sn[False, DRB] = 2
    rig.report(False)
    assert judge(rig.echo([C]) if pause else returns(rig, B)).result.verdict == verdict


def test_a_loss_of_the_capture_is_not_taken_for_a_hole_that_arq_fills(judge):
    rig = Rig(at_ue=True).start(t_reordering="ms1000")
    pdus = [rig.protect(False, sdu) for sdu in (A, B, C, D, E)]
    for sn in (2, 4):
        down(rig, sn, pdus[sn])
    rig.report(False, nacks=[0, 1])
    rig.wait(0.15)
    for sn in (0, 1):
        down(rig, sn, pdus[sn])
    rig.report(False)
    reading = judge(returns(rig, A, B, C, D, E))
    assert (reading.outcome, reading.sdus(False)) == (("inconclusive", "capture-gap"), [A, B, C, E])


def test_a_lost_close_is_a_gap(judge):
    rig = Rig().start().echo([C])
    rig.exchange(b"\x0f\x82")
    rig.unlogged(rig.nas, False, b"\x0f\x80\x00\x00")
    rig.nas(True, b"\x0f\x81")
    assert judge(rig.echo([A])).outcome == ("inconclusive", "capture-gap")


@pytest.mark.parametrize(("answered", "verdict"), [(True, "inconclusive"), (False, "fail")], ids=["right", "faulty"])
def test_messages_behind_a_loss_in_each_direction_keep_their_order(read, answered, verdict):
    rig = Rig().start().echo([A])
    rig.unlogged(rig.exchange, b"\x0f\x82")
    rig.exchange(b"\x0f\x80\x00\x00")
    rig.echo([B]).nas(False, b"\x0f\x82")
    if answered:
        rig.nas(True, b"\x0f\x83")
    rig.wait(8)
    rig.release()
    assert read(rig, keys=KEYS).result.verdict == verdict


@FORMS
@pytest.mark.parametrize("sn_bits", [12, 18])
def test_the_formats_of_a_bearer_set_up_before_the_capture_are_worked_out(judge, form, sn_bits):
    rig = Rig().start(form, sn_bits).echo([E, E])
    rig.exchange(b"\x0f\x82")
    del rig.frames[:]
    rig.exchange(b"\x0f\x80\x00\x00")
    reading = judge(rig.echo([A, B, C]))
    assert (reading.outcome, reading.sdus(True)) == (PASS, [A, B, C])
    assert "set-up is not in the capture" in reading.text


# SDAP, and the uplink's state


@pytest.mark.parametrize(("qfi", "verdict"), [(1, "pass"), (2, "fail")])
def test_the_sdap_header_is_split_off_and_not_ciphered(judge, qfi, verdict):
    rig = Rig(cipher=2).start(close=CLOSE_B, sdap=(True, True), integrity=True)
    for sdu in (A, B):
        rig.send(False, b"\x01" + sdu)
        rig.send(True, bytes([0x80 | qfi]) + sdu)
    reading = judge(rig)
    assert [(sdu.sdap, sdu.data) for sdu in reading.of(Sdu)][:2] == [(b"\x01", A), (bytes([0x80 | qfi]), A)]
    assert reading.result.verdict == verdict


def test_a_flow_that_rrc_moves_leaves_an_end_marker(judge):
    rig = Rig(cipher=2).start(close=CLOSE_B, sdap=(False, True))
    rig.send(False, A)
    rig.send(True, b"\x81" + A)
    rig.reconfigure(
        {"drb-ToAddModList": [{"drb-Identity": 1, "cnAssociation": wire.sdap(False, True, True, (), (1,))}]}
    )
    rig.complete()
    rig.add_drb(2, sdap=(False, True))
    rig.send(True, b"\x01")
    rig.send(False, B)
    rig.send(True, b"\x81" + B, drb=2)
    reading = judge(rig)
    assert [drb.sdap for drb in reading.of(Drb)][1:] == [
        Sdap(True, frozenset(), False, True),
        Sdap(False, frozenset({1}), False, True),
    ]
    assert (reading.outcome, reading.sdus(True)) == (PASS, [A, b"", B])


@pytest.mark.parametrize("first_octet_clear", [False, True])
@pytest.mark.parametrize("ip", [False, True])
def test_mode_a_is_read_whether_or_not_the_ue_ciphers_the_place_of_the_header(judge, first_octet_clear, ip):
    rig, sdus = Rig(cipher=2).start(sdap=(False, True)), packets(12, ip=ip)
    rig.bearers[DRB] = rig.bearers[DRB]._replace(sdap=(False, first_octet_clear))
    reading = judge(rig.echo(sdus))
    assert (reading.outcome, reading.matched) == (PASS, 12)


@pytest.mark.parametrize("first_octet_clear", [False, True])
@pytest.mark.parametrize("size", [4, 40])
def test_the_place_of_the_header_is_told_from_a_burst_of_short_echoes(judge, first_octet_clear, size):
    rig, sdus = Rig(cipher=2).start(sdap=(False, True)), [sdu[:size] for sdu in packets(40, ip=False)]
    rig.bearers[DRB] = rig.bearers[DRB]._replace(sdap=(False, first_octet_clear))
    for sdu in sdus:
        rig.send(False, sdu)
    assert judge(returns(rig, *sdus)).outcome == PASS


@pytest.mark.parametrize(("starved", "verdict"), [(True, "pass"), (False, "fail")])
def test_the_discard_timer_excuses_only_a_ue_that_had_no_grant(judge, starved, verdict):
    rig = Rig().start(discardTimer="ms100").echo([A])
    rig.send(False, B)
    rig.wait(0.07)
    rig.mac(True, b"\x3d\x25" if starved else b"\x3d\x00\x3f" + bytes(500))
    rig.wait(0.5)
    rig.count[True, DRB] += 1
    reading = judge(rig.echo([C]))
    assert [drb.discard_timer for drb in reading.of(Drb)] == [0.1]
    assert ([sign.waiting for sign in reading.of(UplinkBuffer)], reading.result.verdict) == ([starved], verdict)
