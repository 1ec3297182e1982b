"""Modes A and B (TS 36.509 5.4.3, 5.4.4)."""

import pytest

from tests.loops.chart import Chart, closed, one_filter, packets, ready, udp

A, B, C = packets(3)


@pytest.mark.parametrize(
    ("bits", "up", "outcome", "words"),
    [
        (24, b"abc", "pass", ""),
        (40, b"abcde", "pass", ""),
        (96, b"abcdeabcdeab", "pass", ""),
        (96, b"abcde" + bytes(7), "payload-mismatch", "padded with zeros"),
        (24, b"cde", "payload-mismatch", "the end of the downlink SDU"),
        (24, b"abcde", "size-mismatch", "unscaled"),
        (16, b"abcdeabcdeabcdea", "size-mismatch", "taken for octets"),
        (0, b"abcde", "unexpected-uplink", "size 0"),
    ],
)
def test_scaling(bits, up, outcome, words):
    chart = closed(f"0003{bits:04x}00")
    chart.down(b"abcde")
    chart.up(up)
    assert chart.outcome() == outcome
    assert words in chart.end().reason


def test_size_0_passes_in_silence():
    chart = closed("0003000000")
    chart.down(A)
    assert chart.outcome() == "pass"


@pytest.mark.parametrize(("echoes", "outcome"), [(False, "pass"), (True, "unexpected-uplink")])
def test_a_drb_set_up_after_the_close_is_not_looped(echoes, outcome):
    chart = closed()
    chart.echo(A)
    chart.event("drb", drb=2, ebi=6)
    chart.down(B, 2)
    if echoes:
        chart.up(B, 2)
    assert chart.outcome() == outcome


@pytest.mark.parametrize(("echoes", "outcome"), [(False, "pass"), (True, "unexpected-uplink")])
def test_mode_a_ceases_with_its_drb(echoes, outcome):
    chart = closed()
    chart.echo(A)
    chart.event("rrc-release")
    chart.event("drb", drb=1, ebi=5)
    chart.down(B)
    if echoes:
        chart.up(B)
    assert chart.outcome() == outcome


@pytest.mark.parametrize(("pause", "outcome"), [(0, "pass"), (2, "missing-uplink")])
def test_a_release_takes_with_it_only_what_was_in_flight(pause, outcome):
    chart = closed()
    chart.echo(A)
    chart.down(B)
    chart.wait(pause)
    chart.event("rrc-release")
    assert chart.outcome() == outcome


@pytest.mark.parametrize(("drb", "outcome"), [(2, "pass"), (1, "wrong-bearer")])
def test_mode_a_keeps_the_drb(drb, outcome):
    chart = ready()
    chart.event("drb", drb=2, ebi=6)
    chart.close("0000").down(A, 2)
    chart.up(A, drb)
    assert chart.outcome() == outcome


@pytest.mark.parametrize(("after", "outcome"), [(8.95, "early-uplink"), (9.05, "pass"), (30, "pass")])
def test_the_delay_runs_from_the_first_data_with_ten_percent_tolerance(after, outcome):
    chart = closed("010a")
    chart.wait(20)
    chart.down(A)
    chart.wait(after)
    chart.up(A)
    chart.echo(B)
    assert chart.outcome() == outcome


def test_data_in_the_closing_window_may_start_the_timer():
    chart = ready()
    chart.ask("0f80010a")
    chart.down(A)
    chart.answer("0f81")
    chart.wait(5)
    chart.down(B)
    chart.wait(5)
    chart.up(A)
    chart.up(B)
    assert chart.outcome() == "pass"


@pytest.mark.parametrize(("echoes", "outcome"), [(False, "pass"), (True, "unexpected-uplink")])
def test_data_held_at_open_is_no_longer_owed(echoes, outcome):
    chart = closed("010a")
    chart.down(A)
    chart.open()
    chart.wait(10)
    if echoes:
        chart.up(A)
    assert chart.outcome() == outcome


def test_held_data_is_not_due_before_the_timer_expires():
    chart = closed("013c")
    chart.down(A)
    assert chart.outcome(after=60) == "capture-ends-early"
    assert chart.outcome(after=12) == "missing-uplink"


def test_a_release_with_no_delay_pending_is_unspecified():
    chart = closed("0100")
    chart.echo(A)
    chart.event("rrc-release")
    chart.event("drb", drb=1, ebi=5)
    chart.down(B)
    assert chart.outcome() == "unspecified-behaviour"


@pytest.mark.parametrize(("release", "outcome"), [(8, "unspecified-behaviour"), (9, "missing-uplink")])
def test_release_8_buffers_only_1520_octets_in_mode_b(release, outcome):
    chart, sdus = closed("0102"), packets(2, 1000)
    for sdu in sdus:
        chart.down(sdu)
    chart.wait(2)
    chart.up(sdus[0])
    assert chart.outcome(release=release) == outcome


@pytest.mark.parametrize("rat", ["utra", "geran"])
def test_the_buffer_survives_a_change_of_rat(rat):
    for sends, outcome in ((True, "pass"), (False, "missing-uplink")):
        chart = closed("0103")
        chart.down(A)
        chart.event("rat", rat=rat)
        chart.wait(3)
        if sends:
            chart.event("sdu", direction="ul", ebi=5, hex=A.hex())
        assert chart.outcome() == outcome


@pytest.mark.parametrize(("after", "outcome"), [(1, "pass"), (7, "unexpected-uplink")])
def test_in_cdma2000_the_ue_may_send_its_own_data_until_the_timer_ends(after, outcome):
    chart = closed("0105")
    chart.event("rat", rat="cdma2000")
    chart.down(A)
    chart.wait(after)
    chart.up(C)
    chart.wait(7)
    chart.echo(B)
    assert chart.outcome() == outcome


V6 = {"source": "2001:db8:1::9", "to": "2001:db8:2::1"}
_DB8 = "20010db8"
COMPONENTS = {
    "remote IPv4": ("10c6336400ffffff00", udp(), udp(to="198.51.101.1")),
    "local IPv4": ("11c0000209ffffffff", udp(), udp(source="192.0.2.8")),
    "remote IPv6": (f"20{_DB8}0002{'0' * 20}{'f' * 12}{'0' * 20}", udp(**V6), udp(source=V6["to"], to=V6["source"])),
    "remote IPv6 prefix": (f"21{_DB8}0002{'0' * 20}30", udp(**V6), udp()),
    "local IPv6 prefix": (f"23{_DB8}0001{'0' * 20}30", udp(**V6), udp(source=V6["to"], to=V6["source"])),
    "protocol": ("3006", udp(protocol=6), udp()),
    "next header": ("3011", udp(b"\x11" + bytes(15), ports=None, protocol=60, **V6), udp(protocol=6, **V6)),
    "local port": ("401234", udp(ports=(0x1234, 9)), udp(ports=(9, 0x1234))),
    "local ports": ("4100100020", udp(ports=(0x20, 9)), udp(ports=(0x21, 9))),
    "remote port": ("501234", udp(ports=(9, 0x1234)), udp(ports=(9, 0x1234), protocol=1)),
    "remote ports": ("5100100020", udp(ports=(9, 0x10), **V6), udp(ports=(9, 0x0F), **V6)),
    "SPI": ("600f80f000", udp(ports=(0x0F80, 0xF000), protocol=50), udp(ports=(0x0F80, 0xF000))),
    "type of service": ("70a8fc", udp(tos=0xA9), udp(tos=0xA0)),
    "traffic class": ("70a8fc", udp(tos=0xAB, **V6), udp(tos=0x28, **V6)),
    "flow label": ("80012345", udp(flow=0x12345, **V6), udp(flow=0x12346, **V6)),
}


@pytest.mark.parametrize("name", COMPONENTS)
def test_every_filter_component(name):
    component, hit, miss = COMPONENTS[name]
    for drbs, outcome in (((2, 1), "pass"), ((1, 1), "wrong-bearer"), ((2, 2), "wrong-bearer")):
        chart = ready()
        chart.dedicated_bearer(6, one_filter(10, component))
        chart.close("0100")
        for sdu, drb in zip((hit, miss), drbs, strict=True):
            chart.down(sdu)
            chart.up(sdu, drb)
        assert chart.outcome() == outcome


def modify(chart, ebi, tft, answer="ca"):
    chart.ask(f"{ebi:x}200c936{len(tft) // 2:02x}{tft}")
    chart.answer(f"{ebi:x}200{answer}")


@pytest.mark.parametrize(("echoes", "outcome"), [(False, "pass"), (True, "unexpected-uplink")])
def test_no_match_is_discarded_when_every_bearer_has_a_filter(echoes, outcome):
    chart = ready()
    modify(chart, 5, one_filter(1, "3006"))
    chart.close("0100").down(A)
    if echoes:
        chart.up(A)
    assert chart.outcome() == outcome


@pytest.mark.parametrize(("answer", "drb"), [("ca", 1), ("cb1a", 2)])
def test_a_tft_counts_once_it_is_accepted(answer, drb):
    for used, outcome in ((drb, "pass"), (3 - drb, "wrong-bearer")):
        chart = ready()
        chart.dedicated_bearer(6, one_filter(10, "3011"))
        chart.close("0100")
        modify(chart, 6, one_filter(10, "3006", operation=4), answer)
        chart.down(A)
        chart.up(A, used)
        assert chart.outcome() == outcome


@pytest.mark.parametrize(("drb", "outcome"), [(2, "pass"), (1, "wrong-bearer")])
def test_buffered_packets_follow_the_tft_that_holds_at_expiry(drb, outcome):
    chart = closed("0105")
    chart.down(A)
    chart.dedicated_bearer(6, one_filter(10, "3011"))
    chart.wait(5)
    chart.up(A, drb)
    assert chart.outcome() == outcome


def test_a_deactivated_bearer_takes_its_filters_with_it():
    chart = ready()
    chart.dedicated_bearer(6, one_filter(10, "3011"))
    chart.close("0100").ask("6200cd24")
    chart.answer("6200ce")
    chart.echo(A)
    assert chart.outcome() == "pass"


def test_a_wrong_bearer_names_the_filter_that_should_have_won():
    chart = ready()
    chart.dedicated_bearer(6, one_filter(10, "3011"))
    chart.close("0100").echo(A)
    assert "filter 1, precedence 10 (protocol 17) of EPS bearer 6" in chart.end().reason


def test_mode_b_owes_nothing_for_data_that_is_not_ip():
    chart = closed("0100")
    chart.down(b"\0" * 40)
    assert chart.outcome() == "unspecified-behaviour"


@pytest.mark.parametrize("drb", [1, 2])
def test_either_bearer_serves_until_a_deactivation_is_accepted(drb):
    chart = ready()
    chart.dedicated_bearer(6, one_filter(10, "3011"))
    chart.close("0100").ask("6200cd24")
    chart.down(A)
    chart.up(A, drb)
    assert chart.outcome() == "pass"


def test_data_held_at_open_is_not_owed_even_if_the_timer_ends_before_the_answer():
    chart = closed("0102")
    chart.down(A)
    chart.ask("0f82")
    chart.wait(3)
    chart.answer("0f83")
    assert chart.outcome() == "pass"


def test_open_after_mode_a_has_ceased_changes_nothing():
    chart = closed()
    chart.echo(A)
    chart.event("drb-release", drb=1)
    chart.open()
    assert chart.outcome() == "pass"


@pytest.mark.parametrize(("drb", "outcome"), [(2, "pass"), (1, "capture-gap")])
def test_without_the_default_bearers_context_a_known_filter_that_is_ignored_does_not_pass(drb, outcome):
    chart = Chart()
    chart.dedicated_bearer(6, one_filter(10, "3011"))
    chart.close("0100").down(A)
    chart.up(A, drb)
    assert chart.outcome() == outcome


@pytest.mark.parametrize(("uplink", "outcome"), [(A, "capture-gap"), (udp(b"its own"), "pass")])
def test_a_capture_that_starts_with_echoes_and_shows_no_loop_does_not_pass(uplink, outcome):
    chart = Chart()
    chart.down(A)
    chart.up(uplink)
    chart.ask("0f86")
    chart.answer("0f87")
    assert chart.outcome() == outcome


@pytest.mark.parametrize(("goes_on", "outcome"), [(True, "unexpected-uplink"), (False, "capture-gap")])
def test_in_a_radio_log_only_later_signalling_shows_that_no_close_was_lost(goes_on, outcome):
    chart = ready()
    chart.event("view", side="network", numbered=True)
    chart.echo(A)
    if goes_on:
        chart.ask("0f86")
        chart.answer("0f87")
    assert chart.outcome() == outcome
