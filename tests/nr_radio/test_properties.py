"""Random loss, delay and handovers, against a UE that has its own layer 2."""

from dataclasses import replace

import pytest
from hypothesis import HealthCheck, example, given, settings
from hypothesis import strategies as st

from tests.nr_radio.air import Air, Conditions
from tests.nr_radio.rig import KEYS, Rig
from tests.nr_radio.wire import AM12, AM18, UM6, UM12
from tests.radio.rig import packets

QUICK = settings(max_examples=40, suppress_health_check=[HealthCheck.function_scoped_fixture])


def conditions(forms=(AM12, AM18, UM6, UM12), **more):
    usual = {
        "seed": st.integers(0, 10**6),
        "form": st.sampled_from(forms),
        "sn_bits": st.sampled_from([12, 18]),
        "at_ue": st.booleans(),
        "loss": st.sampled_from([0, 0.1, 0.3]),
        "arq": st.sampled_from([0.02, 0.15]),
        "harq": st.sampled_from([0, 0.015]),
        "handover": st.booleans(),
    }
    return st.builds(Conditions, **usual | more).map(without_unseen_loss)


def without_unseen_loss(given):
    """A gNB's log of RLC UM cannot show what the radio lost on the way down."""
    return replace(given, loss=0) if not given.form[0] and not given.at_ue else given


@QUICK
@example(Conditions(106, AM18, 18, True, 0.1, 0.15, 0.015, 0.2, True))  # One hole takes the loss of the next.
@example(Conditions(235116, AM18, 18, True, 0.1, 0.02, 0.015, 0.2, True))  # Two SDUs are in pieces at once.
@example(Conditions(46, AM12, 18, True, 0.1, 0.02, 0, 0.2))  # The last PDU is lost together with its report.
@example(Conditions(981, AM18, 12, True, 0.3, 0.15, 0, 0.2))  # A lost PDU started t-Reordering.
@example(Conditions(1409, AM12, 12, False, 0.3, 0.15, 0.015, 0.2))  # The first two transmissions were in vain.
@example(Conditions(635, AM18, 18, False, 0.1, 0.15, 0.015, 0.2, True))  # Losses either side of a handover.
@example(Conditions(4016, AM18, 18, True, 0.3, 0.15, 0, 0.03, True))  # t-Reordering restarts.
@example(Conditions(7350, AM18, 18, False, 0.1, 0.02, 0, 0.2))  # The last echo is lost with its report.
@given(conditions(capture_loss=st.sampled_from([0, 0, 0.03, 0.2])))
def test_a_right_ue_never_fails(read, given):
    assert read(Air(given).rig, keys=KEYS).result.verdict != "fail"


@QUICK
@given(conditions((AM12, AM18), arq=st.just(0.02), loss=st.sampled_from([0, 0.1])))
def test_arq_leaves_a_clean_pass_with_every_sdu_in_order(read, given):
    air = Air(given)
    reading = read(air.rig, keys=KEYS)
    assert (reading.outcome, reading.sdus(False), reading.sdus(True)) == (("pass",), air.sdus, air.sdus)


@QUICK
@given(conditions(fault=st.sampled_from(["drop", "repeat", "spoil"]), capture_loss=st.sampled_from([0, 0.03])))
def test_a_faulty_ue_never_passes_unless_that_sdu_is_excused(read, given):
    air = Air(given)
    result = read(air.rig, keys=KEYS).result
    excused = sum(loop.fates["excused"] for loop in result.ues[0].loops)
    assert result.verdict != "pass" or air.victim is None or (given.fault == "drop" and excused)


@pytest.mark.parametrize(
    ("fault", "rule"), [("drop", "missing-uplink"), ("repeat", "duplicate-uplink"), ("spoil", "payload-mismatch")]
)
@settings(QUICK, max_examples=10)
@given(given=conditions((AM12, AM18), arq=st.just(0.02), loss=st.sampled_from([0, 0.1])))
def test_a_fault_under_arq_fails_by_its_own_rule(read, fault, rule, given):
    assert read(Air(replace(given, fault=fault)).rig, keys=KEYS).outcome == ("fail", rule)


@QUICK
@given(form=st.sampled_from(["mac", "rlc", "pdcp"]), spoilt=st.lists(st.tuples(*[st.integers(0, 255)] * 3), max_size=8))
def test_damaged_frames_give_a_verdict_and_no_traceback(read, form, spoilt):
    rig = Rig(form).start().echo(packets(4))
    rig.hand_over(0x4602)
    rig.echo(packets(4)).finish()
    for index, at, octet in spoilt:
        time, data = rig.frames[index % len(rig.frames)]
        at = 48 + at % min(len(data) - 48, 60)
        rig.frames[index % len(rig.frames)] = time, data[:at] + bytes([octet]) + data[at + 1 :]
    assert read(rig, keys=KEYS).result.verdict in ("pass", "fail", "inconclusive")
