"""Test mode, closing and opening, answers and releases (TS 36.509 5.2, 5.3, 5.4.2, 5.4.5, 5.5, 5.9, 5.10)."""

import pytest

from tests.loops.chart import ATTACH, DETACH, SWITCH_OFF, Chart, closed, packets, ready, udp

A, B = packets(2)
DHCP = udp(source="0.0.0.0", to="255.255.255.255", ports=(68, 67))
DHCP_ACK = udp(bytes(236) + bytes.fromhex("63825363 350105 ff"), ports=(67, 68))
SOLICITATION = udp(b"\x85" + bytes(7), source="fe80::1", to="ff02::2", ports=None, protocol=58)
ADVERTISEMENT = udp(b"\x86" + bytes(15), source="fe80::2", to="fe80::1", ports=None, protocol=58)
IPV6_PDN, NO_ADDRESS = "0902" + "00" * 7 + "01", "050100000000"


def test_a_request_needs_its_answer():
    for after, outcome in ((4, "capture-ends-early"), (6, "no-response")):
        chart = Chart()
        chart.ask("0f8400")
        assert chart.outcome(after) == outcome


def test_a_second_answer_is_unsolicited():
    chart = Chart().activate()
    assert chart.outcome() == "pass"
    chart.answer("0f85")
    assert chart.outcome() == "unsolicited-response"


def test_a_capture_may_start_between_a_request_and_its_answer():
    chart = Chart()
    chart.answer("0f85")
    chart.default_bearer().close("0000").echo(A)
    assert chart.outcome() == "pass"


def test_a_skip_indicator_means_no_answer():
    chart = Chart().activate()
    chart.ask("1f86")
    assert chart.outcome() == "pass"
    chart.answer("0f87")
    assert chart.outcome() == "unsolicited-response"


@pytest.mark.parametrize("answer", ["0f8500", "0f", "0f9f", "0f8400"])
def test_a_malformed_message_from_the_ue_fails(answer):
    chart = Chart().activate()
    chart.ask("0f8400")
    chart.answer(answer)
    assert "malformed-message" in chart.outcome()
    assert chart.end().verdict == "fail"


@pytest.mark.parametrize("setup", ["0003002100", "00032f8800", "0004002000", "01", "010000", "02010f01"])
def test_nothing_that_depends_on_a_malformed_request_can_fail(setup):
    chart = ready()
    chart.ask("0f80" + setup)
    chart.down(A)
    chart.up(B)
    assert (chart.outcome(), chart.end().verdict) == ("malformed-message", "inconclusive")


@pytest.mark.parametrize(
    ("protection", "rule"),
    [("absent", "unprotected-message"), ("unciphered", "unprotected-message"), ("bad-mac", "integrity-failure")],
)
def test_protection_fails_the_ue_and_not_the_test_system(protection, rule):
    for request, answer, verdict in (("verified", protection, "fail"), (protection, "verified", "inconclusive")):
        chart = Chart()
        chart.ask("0f8400", protection=request)
        chart.answer("0f85", protection=answer)
        assert (chart.outcome(), chart.end().verdict) == (rule, verdict)


def _activate_after_bearer():
    return Chart().default_bearer().activate()


def _attached_without_test_mode():
    chart = Chart()
    chart.answer(ATTACH)
    return chart.default_bearer()


def _switched_off():
    chart = ready()
    chart.answer(SWITCH_OFF)
    chart.answer(ATTACH)
    return chart.default_bearer()


def _no_drb():
    chart = ready()
    chart.event("rrc-release")
    return chart


def _nine_drbs():
    chart = ready()
    for drb in range(2, 10):
        chart.event("drb", drb=drb, ebi=drb + 4)
    return chart


def _closed_already():
    chart = closed("0100")
    chart.echo(A)
    return chart


@pytest.mark.parametrize(
    "before", [_activate_after_bearer, _attached_without_test_mode, _switched_off, _no_drb, _nine_drbs, _closed_already]
)
def test_nothing_fails_in_an_unspecified_state(before):
    chart = before()
    chart.ask("0f800000")
    chart.down(A)
    chart.up(B)
    chart.ask("0f82")
    assert chart.outcome() == "unspecified-behaviour"


@pytest.mark.parametrize("request_", ["0f82", "0f89", "0f8c", "0f8e", "0fac00"])
def test_an_unspecified_request_owes_no_answer(request_):
    chart = ready()
    chart.ask(request_)
    assert chart.outcome() == "unspecified-behaviour"


def test_open_makes_the_state_known_again():
    chart = _closed_already().close("0000")
    chart.open()
    chart.close("0000").down(B)
    assert chart.outcome() == "missing-uplink"


def test_test_mode_outlasts_a_detach_that_is_no_switch_off():
    chart = ready()
    chart.answer(DETACH)
    chart.answer(ATTACH)
    chart.default_bearer().close("0000").echo(A)
    assert chart.outcome() == "pass"


def test_a_capture_that_starts_late_is_taken_to_be_in_test_mode():
    chart = Chart()
    chart.up(B)
    chart.close("0000").echo(A)
    result = chart.end()
    assert result.verdict == "pass"
    assert any("test mode is taken to be active" in finding.message for finding in result.findings)


def test_a_capture_that_starts_inside_a_loop_cannot_pass():
    chart = Chart()
    chart.echo(A)
    chart.open()
    assert chart.outcome() == "capture-gap"


def test_deactivation_ends_a_loop_and_frees_the_ue():
    chart = closed()
    chart.echo(A)
    chart.ask("0f86")
    chart.answer("0f87")
    chart.down(packets(3)[2])
    chart.up(B)
    assert chart.outcome() == "pass"
    chart.up(packets(3)[2])
    assert chart.outcome() == "unexpected-uplink"


@pytest.mark.parametrize(("release", "outcome"), [(11, "pass"), (12, "unexpected-uplink")])
def test_own_data_in_test_mode_is_a_warning_up_to_release_11(release, outcome):
    chart = ready()
    chart.up(A)
    assert chart.outcome(release=release) == outcome
    assert [finding.rule for finding in chart.end(release=release).findings] == ["unexpected-uplink"]


@pytest.mark.parametrize(
    ("address", "down", "up", "outcome"),
    [
        (NO_ADDRESS, None, DHCP, "pass"),
        (NO_ADDRESS, None, A, "unexpected-uplink"),
        (NO_ADDRESS, DHCP_ACK, DHCP, "unexpected-uplink"),
        ("0501c0000209", None, DHCP, "unexpected-uplink"),
        (IPV6_PDN, None, SOLICITATION, "pass"),
        (IPV6_PDN, ADVERTISEMENT, SOLICITATION, "pass"),
        (IPV6_PDN, ADVERTISEMENT, A, "unexpected-uplink"),
    ],
)
def test_address_configuration_may_go_up_until_the_ue_has_its_addresses(address, down, up, outcome):
    chart = Chart().activate().default_bearer(address)
    if down:
        chart.down(down)
    chart.up(up)
    assert chart.outcome() == outcome


def test_dhcp_may_go_up_if_the_ue_asked_for_it():
    chart = Chart()
    chart.answer("0201d011270480000b00")
    chart.activate().default_bearer().up(DHCP)
    assert chart.outcome() == "pass"


@pytest.mark.parametrize(
    ("request_", "answer", "first"),
    [
        ("0f8402", "0f85", 9),
        ("0f8403", "0f85", 12),
        ("0f8406", "0f85", 13),
        ("0f9000", "0f910001a14d", 14),
        ("0fac01", "0fad", 16),
    ],
)
def test_a_message_or_mode_exists_from_its_release(request_, answer, first):
    chart = Chart()
    chart.ask(request_)
    assert chart.outcome(release=first - 1) == "unspecified-behaviour"
    assert chart.outcome(release=first) == "no-response"
    chart.answer(answer)
    assert chart.outcome(release=first) == "pass"


@pytest.mark.parametrize(("release", "outcome"), [(10, "no-response"), (17, "unspecified-behaviour")])
def test_older_releases_answer_deactivation_in_any_state(release, outcome):
    chart = _attached_without_test_mode()
    chart.ask("0f86")
    assert chart.outcome(release=release) == outcome


@pytest.mark.parametrize(
    ("answer", "outcome"),
    [
        ("0f910302a14da3be3039", "pass"),
        ("0f910300a14d" + "a3be3039" * 7, "pass"),
        ("0f910002a14da3be3039", "wrong-response"),
        ("0f910304a14da3be3039", "malformed-message"),
        ("0f910301aee1", "malformed-message"),
        ("0f910302a14da3be8ca0", "malformed-message"),
    ],
)
def test_the_antenna_answer_fits_its_request_and_its_ranges(answer, outcome):
    chart = Chart()
    chart.ask("0f9003")
    chart.answer(answer)
    assert chart.outcome() == outcome


_UDP_ANSWER = bytes.fromhex("00 07ea0c12 0a1e3039 0000 a14d 3039 01 a3be")


def test_the_antenna_application_answers_over_udp_within_a_second():
    for pause, rules in ((0.5, []), (1.5, ["late-uplink"])):
        chart = ready()
        chart.down(udp(b"\x00\x03"))
        chart.wait(pause)
        chart.up(udp(_UDP_ANSWER))
        result = chart.end()
        assert (result.verdict, [finding.rule for finding in result.findings]) == ("pass", rules)
        assert result.ues[0].messages[-1].fields["rsap_dbm"] == [-85.25, -91.5]
    chart.down(udp(b"\x00\x03"))
    assert chart.outcome() == "no-response"


def test_two_octets_of_udp_alone_are_no_antenna_request():
    chart = ready()
    chart.down(udp(b"\x00\x03"))
    assert chart.outcome() == "pass"


def test_positioning_alone_checks_nothing_of_the_ue():
    chart = Chart()
    chart.ask("0f8800")
    assert chart.outcome() == "nothing-to-check"


def test_each_ue_has_its_own_verdict():
    chart = Chart()
    chart.ask("0f8400", ue="one")
    chart.ask("0f8400", ue="two")
    chart.answer("0f85", ue="two")
    assert {ue.id: ue.verdict for ue in chart.end().ues} == {"one": "fail", "two": "pass"}


@pytest.mark.parametrize("setup", ["0000", "0100"])
def test_a_loop_closed_with_no_bearer_is_unspecified(setup):
    chart = Chart().activate()
    chart.ask("0f80" + setup)
    assert chart.outcome() == "unspecified-behaviour"


def test_set_ul_message_needs_a_connection():
    chart = _no_drb()
    chart.ask("0fac01")
    assert chart.outcome() == "unspecified-behaviour"


def test_a_loop_may_outlast_a_detach_that_is_no_switch_off():
    for detach, outcome in ((DETACH, "pass"), (SWITCH_OFF, "unexpected-uplink")):
        chart = closed("0100")
        chart.echo(A)
        chart.answer(detach)
        chart.answer(ATTACH)
        chart.default_bearer().echo(B)
        assert chart.outcome() == outcome
