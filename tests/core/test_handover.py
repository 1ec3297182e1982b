"""Handover and path switch, on S1 and on NG: what they can have taken is not blamed on the UE, and nothing else."""

import pytest

from tcdissect.events import Drb, DrbRelease, RatChange, Remark, RrcRelease
from tests.core.lab import CAUSE, SOURCE

PASS, GAP, MISSING = ("pass",), ("inconclusive", "capture-gap"), ("fail", "missing-uplink")


def completed(lab, meanwhile):
    target = lab.prepare_handover()
    lab.command_handover()
    meanwhile()
    lab.notify(target)


def cancelled(lab, meanwhile):
    target = lab.prepare_handover()
    lab.command_handover()
    meanwhile()
    lab.cancel_handover(target)


def path_switch(lab, meanwhile):
    meanwhile()
    lab.switch_path()


def secondary_node(lab, meanwhile):
    meanwhile()
    lab.move_to_secondary_node()


def there_and_back(lab, meanwhile):
    """The capture is taken at the source alone."""
    lab.require_handover()
    lab.command_handover()
    meanwhile()
    lab.release("successful-handover")
    lab.wait(1)
    lab.leg = lab.allocate(node=SOURCE)
    lab.up("HandoverNotify")


moves = pytest.mark.parametrize("move", [completed, cancelled, path_switch, secondary_node, there_and_back])


@moves
def test_a_move_that_loses_nothing_passes(lab, run, move):
    lab.start().loop()
    move(lab, lambda: lab.wait(0.05))
    lab.loop()
    judged = run(lab.finish())
    assert (judged.outcome, judged.fates) == (PASS, {"echoed": 6})
    assert judged.events(Remark)
    assert not judged.events(RrcRelease)


@moves
def test_what_is_lost_in_a_move_is_unknown(lab, run, move):
    lab.start().loop()
    move(lab, lambda: [lab.send(), lab.send()])
    lab.loop()
    judged = run(lab.finish())
    assert (judged.outcome, judged.fates) == (GAP, {"echoed": 6, "unknown": 2})


@moves
def test_a_ue_that_stops_looping_after_a_move_fails(lab, run, move):
    lab.start().loop()
    move(lab, lab.send)
    lab.wait(0.3)
    lab.send()
    assert run(lab.finish()).fates == {"echoed": 3, "unknown": 1, "missing": 1}


@moves
def test_an_sdu_whose_turn_had_passed_before_a_move_is_still_missing(lab, run, move):
    lab.start().send()
    lab.loop(20 if move is there_and_back else 4)
    move(lab, lambda: None)
    lab.loop()
    assert run(lab.finish()).outcome == MISSING


@moves
def test_an_echo_that_is_spoilt_in_a_move_fails(lab, run, move):
    lab.start().loop()
    held = []
    move(lab, lambda: held.append(lab.send()))
    lab.echo(held[0][:-1] + b"\xff")
    assert run(lab.finish()).outcome == ("fail", "payload-mismatch")


@pytest.mark.parametrize("move", [completed, cancelled, path_switch])
@pytest.mark.parametrize(("before", "outcome"), [(2.0, GAP), (1.0, MISSING)], ids=["due in it", "due after it"])
def test_a_move_may_take_an_echo_that_the_delay_timer_lets_go_during_it(lab, run, move, before, outcome):
    lab.start("0f800102").send()
    lab.wait(before - 0.05)
    move(lab, lambda: lab.wait(0.1))
    assert run(lab.finish()).outcome == outcome


@pytest.mark.parametrize("answer", ["cancel", "refuse"])
def test_a_handover_that_was_never_commanded_spares_nothing(lab, run, answer):
    lab.start().loop()
    target = lab.prepare_handover()
    lab.send()
    if answer == "cancel":
        lab.cancel_handover(target)
    else:
        lab.down("HandoverPreparationFailure", {"Cause": CAUSE})
    lab.loop()
    assert run(lab.finish()).outcome == MISSING


def test_a_bearer_that_the_target_refuses_goes_only_once_the_ue_is_there(lab, run):
    lab.resources = [lab.first, lab.second]
    lab.start()
    target = lab.prepare_handover(admitted=[lab.first])
    lab.command_handover()
    lab.cancel_handover(target)
    lab.loop(resource=lab.second)
    target = lab.prepare_handover(admitted=[lab.first])
    lab.command_handover()
    notify = len(lab.wire.frames) + 1
    lab.notify(target)
    lab.loop()
    judged = run(lab.finish())
    assert judged.outcome == PASS
    assert [(event.frame, event.drb) for event in judged.events(DrbRelease)] == [(notify, 2)]


@pytest.mark.parametrize("by", ["left out", "released by the core"])
def test_a_path_switch_releases_the_bearers_that_it_does_not_switch(lab, run, by):
    lab.resources = [lab.first, lab.second]
    lab.start()
    lab.switch_path([lab.first]) if by == "left out" else lab.switch_path(released=[lab.second])
    lab.loop()
    judged = run(lab.finish())
    assert (judged.outcome, [event.drb for event in judged.events(DrbRelease)]) == (PASS, [2])


def test_a_ue_is_followed_through_many_handovers(lab, run):
    lab.start()
    for _ in range(40):
        completed(lab, lambda: None)
        lab.loop(1)
    judged = run(lab.finish())
    assert (judged.outcome, judged.fates, len(judged.events(Drb))) == (PASS, {"echoed": 40}, 1)


def to_other_rat(lab):
    lab.require_handover(lab.to_other_rat)
    lab.command_handover(lab.to_other_rat)
    lab.release("successful-handover")


def redirected(lab):
    lab.up("UEContextReleaseRequest", {"Cause": ("radioNetwork", lab.redirection)})
    lab.release()


def to_unseen_cell(lab):
    lab.require_handover()
    lab.command_handover()
    lab.release("successful-handover")


def by_end_marker(lab):
    lab.end_marker()


def idle_capture(lab):
    """The capture runs on, with nothing more of this UE."""
    lab.wait(20)
    lab.wire.gtpu(SOURCE, SOURCE, 0, bytes(4), kind=1, flags=0x32)
    return lab.wire.pcap()


departures = pytest.mark.parametrize("leave", [to_other_rat, redirected, to_unseen_cell, by_end_marker])


@departures
def test_an_echo_that_falls_due_out_of_view_is_unknown(lab, run, leave):
    lab.start("0f800103").send()
    lab.wait(1)
    leave(lab)
    judged = run(idle_capture(lab))
    assert (judged.result.verdict, judged.fates) == ("inconclusive", {"unknown": 1})
    assert [event.followed for event in judged.events(RatChange)] == [False]


@departures
def test_an_echo_that_was_overdue_before_the_ue_left_is_missing(lab, run, leave):
    lab.start().send()
    lab.wait(10)
    leave(lab)
    assert run(idle_capture(lab)).fates == {"missing": 1}


@pytest.mark.parametrize("leave", [to_other_rat, redirected])
def test_a_ue_that_is_back_from_another_rat_is_judged_again(lab, run, leave):
    lab.start().loop()
    lab.exchange("0f82", "0f83")
    leave(lab)
    lab.wait(5)
    lab.connect()
    lab.exchange("0f800000", "0f81")
    lab.send()
    lab.loop()
    judged = run(lab.finish())
    assert judged.outcome == MISSING
    assert [event.followed for event in judged.events(RatChange)] == [False, True]


def test_a_handover_to_another_rat_that_fails_leaves_the_loop_closed(lab, run):
    lab.start().loop()
    lab.require_handover(lab.to_other_rat)
    lab.command_handover(lab.to_other_rat)
    lab.up("HandoverCancel", {"Cause": CAUSE})
    lab.loop()
    judged = run(lab.finish())
    assert (judged.outcome, judged.events(RatChange)) == (PASS, [])


def test_a_command_that_the_notification_has_overtaken_spares_nothing_later(lab, run):
    """Two merged files, whose clocks differ a little."""
    lab.start().loop()
    source, lab.leg = lab.leg, lab.prepare_handover()
    lab.up("HandoverNotify")
    lab.down("HandoverCommand", {"HandoverType": lab.intra}, source)
    lab.send()
    lab.loop()
    assert run(lab.finish()).outcome == MISSING


@pytest.mark.parametrize("cause", ["successful-handover", "unspecified"])
def test_the_release_of_the_source_completes_a_handover_whose_notification_is_missing(lab, run, cause):
    lab.start().loop()
    target = lab.prepare_handover()
    lab.command_handover()
    lab.release(cause)
    lab.leg = target
    lab.send()
    lab.loop()
    judged = run(lab.finish())
    assert (judged.fates, judged.events(RrcRelease)) == ({"echoed": 6, "missing": 1}, [])


def test_a_reset_ends_both_connections_of_a_handover_within_one_base_station(lab, run):
    lab.start().loop()
    lab.prepare_handover(node=SOURCE)
    lab.reset()
    assert len(run(lab.wire.pcap()).events(RrcRelease)) == 1
