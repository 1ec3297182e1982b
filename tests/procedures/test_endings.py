"""Releases, detaches and the rules of early releases (TS 36.509 5.1, 5.3.2.3, 5.4.4.11, 5.5.1.3)."""

import pytest

from tests.loops.chart import Chart, closed, packets, ready, udp

A, B = packets(2)
NETWORK_DETACH, DETACH_ACCEPT = "074501", "0746"
IPV6_PDN = "0902" + "00" * 7 + "01"
SOLICITATION = udp(b"\x85" + bytes(7), source="fe80::1", to="ff02::2", ports=None, protocol=58)
ADVERTISEMENT = udp(b"\x86" + bytes(15), source="fe80::2", to="fe80::1", ports=None, protocol=58)


def released():
    chart = closed("0100")
    chart.echo(A)
    chart.event("rrc-release")
    return chart


def test_a_release_after_the_last_echo_passes():
    assert released().end().findings == []


@pytest.mark.parametrize("echoed", [True, False])
def test_a_release_counts_once_data_follows(echoed):
    chart = released()
    chart.event("drb", drb=1, ebi=5)
    chart.down(B)
    if echoed:
        chart.up(B)
    assert chart.outcome() == "unspecified-behaviour"


def test_a_release_counts_if_an_echo_was_still_to_come():
    chart = closed("0100")
    chart.echo(A)
    chart.down(B)
    chart.wait(1)
    chart.event("rrc-release")
    assert chart.end().verdict != "pass"


def test_a_release_counts_if_the_loop_is_closed_again():
    chart = released()
    chart.event("drb", drb=1, ebi=5)
    chart.close("0100").down(B)
    assert chart.outcome() == "unspecified-behaviour"


def test_after_a_release_and_an_unanswered_open_the_next_loop_is_judged():
    chart = released()
    chart.event("drb", drb=1, ebi=5)
    chart.ask("0f82")
    chart.close("0100").down(B)
    assert chart.outcome() == "missing-uplink"


def test_a_release_does_not_pass_a_loop_that_showed_nothing():
    chart = closed("0100")
    chart.event("rrc-release")
    assert chart.end().verdict == "inconclusive"


def test_a_release_hides_no_earlier_fault():
    chart = closed("0100")
    chart.down(A)
    chart.echo(B)
    chart.event("rrc-release")
    assert chart.outcome() == "missing-uplink"


@pytest.mark.parametrize(
    ("uplink", "after", "outcome"),
    [
        (["0f83", DETACH_ACCEPT], 0, "pass"),
        ([DETACH_ACCEPT], 0, "no-response"),
        ([], 0, "capture-ends-early"),
        ([], 8, "no-response"),
    ],
    ids=["crosses", "accepts without answering", "capture stops", "silence"],
)
def test_an_answer_may_cross_the_detach_of_the_network(uplink, after, outcome):
    chart = closed()
    chart.echo(A)
    chart.ask("0f82")
    chart.ask(NETWORK_DETACH)
    for message in uplink:
        chart.answer(message)
    assert chart.outcome(after) == outcome


def test_requests_sent_back_to_back_leave_test_mode_active():
    chart = Chart().activate()
    for message in ("0f86", "0f8400"):
        chart.ask(message)
    for message in ("0f87", "0f85"):
        chart.answer(message)
    chart.default_bearer().close("0000").echo(A)
    assert chart.outcome() == "pass"


@pytest.mark.parametrize(("solicitations", "outcome"), [(1, "pass"), (2, "unexpected-uplink")])
def test_one_router_solicitation_may_follow_an_advertisement(solicitations, outcome):
    chart = Chart().activate().default_bearer(IPV6_PDN)
    chart.down(ADVERTISEMENT)
    for _ in range(solicitations):
        chart.wait(1)
        chart.up(SOLICITATION)
        chart.down(ADVERTISEMENT)
    assert chart.outcome() == outcome


def test_no_router_solicitation_belongs_on_an_ipv4_pdn():
    chart = ready()
    chart.up(SOLICITATION)
    assert chart.outcome() == "unexpected-uplink"


@pytest.mark.parametrize(("release", "rules"), [(10, []), (12, ["unexpected-uplink"])])
def test_early_releases_let_the_ue_send_on_a_pdn_that_it_configures(release, rules):
    chart = Chart().activate().default_bearer(IPV6_PDN)
    chart.up(A)
    assert [finding.rule for finding in chart.end(release=release).findings] == rules


@pytest.mark.parametrize("second_pdn", ["before", "after"])
@pytest.mark.parametrize(
    ("release", "outcome"), [(8, "unspecified-behaviour"), (10, "unspecified-behaviour"), (12, "missing-uplink")]
)
def test_early_releases_have_no_mode_b_with_two_pdns(second_pdn, release, outcome):
    chart = ready()
    if second_pdn == "before":
        chart.default_bearer("0501c000020a", 6)
    chart.close("0100")
    if second_pdn == "after":
        chart.default_bearer("0501c000020a", 6)
    chart.down(A)
    assert chart.outcome(release=release) == outcome


@pytest.mark.parametrize(
    ("message", "release", "outcome"),
    [
        ("0f8809", 17, "pass"),
        ("0f8802", 10, "pass"),
        ("0f8800", 8, "unspecified-behaviour"),
        ("0f88", 17, "malformed-message"),
    ],
)
def test_an_unknown_positioning_technology_is_ignored(message, release, outcome):
    chart = ready()
    chart.ask(message)
    assert chart.outcome(release=release) == outcome
