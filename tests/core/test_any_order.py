"""Procedures in any order, and captures that lack any of their messages."""

import pytest
from hypothesis import HealthCheck, Phase, given, settings
from hypothesis import strategies as st

from tests.core.ng_lab import NgLab
from tests.core.s1_lab import S1Lab
from tests.core.test_connection_end import ENDS
from tests.core.test_handover import cancelled, completed, path_switch, secondary_node, there_and_back

MOVES = [completed, cancelled, path_switch, secondary_node, there_and_back]
quick = settings(max_examples=15, phases=[Phase.generate], suppress_health_check=[HealthCheck.function_scoped_fixture])
systems = pytest.mark.parametrize("make", [S1Lab, NgLab], ids=["s1", "ng"])


@systems
@quick
@given(steps=st.lists(st.sampled_from(MOVES + ENDS), min_size=2, max_size=5), data=st.data())
def test_a_right_ue_never_fails_whichever_message_is_lost(run, make, steps, data):
    lab = make().start()
    begun = len(lab.wire.frames)
    for step in steps:
        lab.loop(2)
        if step in MOVES:
            step(lab, lab.send)
        else:
            step(lab)
            lab.exchange("0f800000", "0f81")
    lab.finish()
    signalling = [
        index
        for index, (_, packet) in enumerate(lab.wire.frames)
        if packet[9] == 132 and not packet[32] and index >= begun
    ]
    if (lost := data.draw(st.none() | st.sampled_from(signalling))) is not None:
        del lab.wire.frames[lost]
    assert run(lab.wire.pcap()).result.verdict != "fail"


@systems
@quick
@given(moves=st.lists(st.sampled_from(MOVES), min_size=2, max_size=5), data=st.data())
def test_one_sdu_dropped_between_any_moves_is_missing(run, make, moves, data):
    lab, faulty = make().start(), data.draw(st.integers(0, len(moves) - 1))
    for index, move in enumerate(moves):
        move(lab, lambda: None)
        lab.wait(0.6)
        if index == faulty:
            lab.send()
        lab.loop(2)
        lab.wait(0.6)
    assert run(lab.finish()).fates == {"echoed": 2 * len(moves), "missing": 1}


@pytest.mark.parametrize(
    ("move", "name"),
    [
        (completed, "HandoverRequestAcknowledge"),
        (path_switch, "PathSwitchRequest"),
        (secondary_node, "E-RABModificationIndication"),
    ],
)
def test_a_move_whose_tunnels_the_capture_does_not_name_is_a_gap(run, move, name):
    lab = S1Lab().start()
    lab.loop()
    move(lab, lab.send)
    lab.loop()
    lab.finish()
    (pdu,) = [pdu for _, other, pdu in lab.wire.pdus if other == name]
    lab.wire.frames = [(time, packet) for time, packet in lab.wire.frames if pdu not in packet]
    judged = run(lab.wire.pcap())
    assert (judged.outcome, len(judged.result.ues)) == (("inconclusive", "capture-gap"), 1)
