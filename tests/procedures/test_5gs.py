"""The procedures in 5GS (TS 38.509). A point that is not confirmed neither fails a UE nor passes it in silence."""

from pathlib import Path

import pytest

from tcdissect.model.procedures.unconfirmed import POINTS
from tests.loops.chart import Chart, closed, packets, ready

A, B = packets(2)
REGISTRATION = "7e004179000d0100f110f0ff00001032547698"
TRACKING_AREA_UPDATE = "0748000bf600f11000011a0e79235e"


def activated():
    chart = Chart()
    chart.answer(REGISTRATION)
    return chart.activate()


def drb(chart):
    chart.event("drb", drb=1, session=1)
    return chart


def looped(setup="0000"):
    return drb(activated()).close(setup)


def cited(result, rule):
    return [(finding.severity, finding.clause) for finding in result.findings if finding.rule == rule]


@pytest.mark.parametrize(
    ("request_", "answer"),
    [("0fa003", "0fa1"), ("0fa2", "0fa3"), ("0fa60200000002", "0fa7"), ("0fa801", "0fa9"), ("0fac01", "0fad")],
    ids=["beamlock on", "beamlock off", "NSSAI delete", "SET UAI", "SET UL MESSAGE"],
)
def test_each_request_owes_its_answer(request_, answer):
    for asked, answered, outcome in ((1, 1, "pass"), (1, 0, "no-response"), (0, 1, "unsolicited-response")):
        chart = activated()
        if asked:
            chart.ask(request_)
        if answered:
            chart.answer(answer)
        assert chart.outcome() == outcome


def test_set_uai_is_unspecified_with_no_connection():
    chart = activated()
    chart.event("rrc-release")
    chart.ask("0fa801")
    assert cited(chart.end(), "unspecified-behaviour") == [("inconclusive", "38.509 5.8.3")]


@pytest.mark.parametrize(("nr", "severity"), [(True, "fail"), (False, "inconclusive")], ids=["EN-DC", "LTE alone"])
def test_over_eps_beamlock_is_owed_an_answer_only_with_an_nr_bearer(nr, severity):
    chart = ready()
    chart.event("drb", drb=2, ebi=6, nr=nr)
    chart.ask("0fa001")
    assert [found for found, _ in cited(chart.end(), "no-response")] == [severity]


@pytest.mark.parametrize("request_", ["0f9000", "0fa000"], ids=["antenna", "beamlock of no beam"])
def test_an_answer_that_is_not_surely_owed_cannot_fail(request_):
    chart = activated()
    chart.ask(request_)
    result = chart.end()
    assert (result.verdict, [finding.rule for finding in result.findings]) == ("inconclusive", ["no-response"])


def test_an_unconfirmed_message_is_named_and_not_judged():
    chart = activated()
    chart.ask("0fa401")
    chart.answer("0faf010203")
    result = chart.end()
    assert [message.name for message in result.ues[0].messages[2:]] == [
        "SS-RSRPB REPORT REQUEST",
        "ACTIVATE POWER LIMIT RESPONSE",
    ]
    assert (result.verdict, {finding.rule for finding in result.findings}) == ("pass", {"assumption"})


@pytest.mark.parametrize(("message", "outcome"), [("0fbf", "unsupported"), ("0fc0", "malformed-message")])
def test_an_unknown_type_is_malformed_only_outside_the_range_of_5gs(message, outcome):
    chart = activated()
    chart.answer(message)
    assert chart.outcome() == outcome


@pytest.mark.parametrize("setup", ["03000100", "053412", "060100", "070100", "08"], ids=list("DFGHI"))
def test_the_modes_that_5gs_lacks_are_unspecified(setup):
    chart = drb(activated())
    chart.ask("0f80" + setup)
    assert cited(chart.end(), "unspecified-behaviour") == [("inconclusive", "38.509 5.3.2.0")]


def test_a_loop_needs_a_pdu_session():
    result = activated().close("0100").end()
    assert "no QoS flow" in result.findings[0].message


def test_an_unanswered_close_cites_38509():
    chart = drb(activated())
    chart.ask("0f800000")
    assert cited(chart.end(), "no-response") == [("fail", "38.509 5.3.2")]


def test_own_data_in_test_mode_is_only_a_warning():
    chart = drb(activated())
    chart.up(A)
    result = chart.end()
    assert (result.verdict, cited(result, "unexpected-uplink")) == ("pass", [("warning", "38.509 5.2")])


def test_own_data_in_a_loop_fails():
    chart = looped()
    chart.echo(A)
    chart.up(B)
    assert chart.outcome() == "unexpected-uplink"


def test_an_echo_after_open_fails():
    chart = looped()
    chart.echo(A)
    chart.open()
    chart.wait(1)
    chart.echo(B)
    assert chart.outcome() == "unexpected-uplink"


@pytest.mark.parametrize("setup", ["0000", "0100"], ids=["A", "B"])
@pytest.mark.parametrize(
    ("up", "outcome"), [([B], "pass"), ([], "unsupported"), ([B, B], "unsupported")], ids=["echo", "none", "twice"]
)
def test_after_a_release_a_loop_can_pass_and_cannot_fail(setup, up, outcome):
    chart = looped(setup)
    chart.echo(A)
    chart.event("rrc-release")
    drb(chart).down(B)
    for sdu in up:
        chart.up(sdu)
    assert chart.outcome() == outcome


@pytest.mark.parametrize(("echoed", "outcome"), [(True, "pass"), (False, "unsupported")])
def test_data_held_across_a_release_may_be_lost(echoed, outcome):
    chart = looped("0102")
    chart.down(A)
    chart.event("rrc-release")
    chart.wait(2)
    drb(chart)
    if echoed:
        chart.up(A)
    assert chart.outcome() == outcome


def test_a_fault_before_the_release_still_fails():
    chart = looped()
    chart.down(A)
    chart.echo(B)
    chart.event("rrc-release")
    assert chart.outcome() == "missing-uplink"


def test_a_release_that_ends_the_run_changes_nothing():
    chart = looped()
    chart.echo(A)
    chart.event("rrc-release")
    assert chart.end().findings == []


def test_open_after_a_release_is_not_surely_owed_an_answer():
    chart = looped()
    chart.echo(A)
    chart.event("rrc-release")
    drb(chart).ask("0f82")
    assert cited(chart.end(), "no-response") == [("inconclusive", "38.509 5.3.4")]


def test_a_loop_closed_after_release_and_open_is_judged_in_full():
    chart = looped()
    chart.echo(A)
    chart.event("rrc-release")
    drb(chart).open()
    chart.close("0000").down(B)
    assert chart.outcome() == "missing-uplink"


def test_a_change_of_system_leaves_the_loop_in_doubt():
    chart = looped("0102")
    chart.down(A)
    chart.answer(TRACKING_AREA_UPDATE)
    result = chart.end()
    assert result.verdict == "inconclusive"
    assert any("between EPS and 5GS" in finding.message for finding in result.findings)


@pytest.mark.parametrize(
    ("entry", "size", "verdict"), [("20", 8, "pass"), ("20", 40, "fail"), ("00", 8, "pass"), ("00", 40, "inconclusive")]
)
def test_an_entry_without_the_nr_bit_cannot_fail(entry, size, verdict):
    chart = looped("00030040" + entry)
    chart.down(A)
    chart.up(A[:size])
    assert chart.end().verdict == verdict


def test_in_lte_the_nr_bit_is_a_reserved_one():
    chart = closed("0003004020")
    chart.echo(A)
    assert chart.outcome() == "size-mismatch"


@pytest.mark.parametrize(
    ("setup", "reported", "verdict"),
    [
        ("010280", 3, "pass"),
        ("010200", 3, "pass"),
        ("000080", 3, "pass"),
        ("010280", 2, "inconclusive"),
        ("010280", 0, "inconclusive"),
    ],
    ids=["channel 5", "channel 5 less one", "multicast", "one short", "counts nothing"],
)
def test_mode_c_passes_a_right_count_and_fails_none(setup, reported, verdict):
    chart = looped("02" + setup)
    for _ in range(3):
        chart.event("mtch", area=0, mch=0, lcid=5)
    chart.ask("0f89")
    chart.answer(f"0f8a{reported:08x}")
    result = chart.end()
    assert result.verdict == verdict
    assert any("not confirmed" in finding.message for finding in result.findings)


def test_mode_c_owes_its_counter():
    chart = looped("02010280")
    chart.ask("0f89")
    assert chart.outcome() == "no-response"


def test_no_state_or_default_of_36508_is_claimed():
    chart = looped("0103")
    chart.echo(A)
    (ue,) = chart.end().ues
    assert (ue.system, ue.notes, [message.notes for message in ue.messages]) == ("5gs", [], [[]] * 4)
    assert [step.text for step in ue.steps if step.kind != "data"][:2] == [
        "registration requested",
        "DRB 1 set up for PDU session 1",
    ]


def test_the_manual_lists_every_unconfirmed_point():
    page = (Path(__file__).parents[2] / "docs" / "coverage.md").read_text(encoding="utf-8").lower()
    assert [point.question for point in POINTS if point.question.lower() not in page] == []
