"""AT command lines (TS 27.007 4.1 and 15) and V2X counters (TS 36.509 5.4.2.4, 5.4.4c, 5.7.1.4)."""

import pytest

from tests.loops.chart import ATTACH, DETACH, SWITCH_OFF, Chart

CLOSE = "AT+CCUTLE=0,0,1,1,0000AA"


def say(chart, command, *answers):
    chart.event("at", direction="dl", text=command)
    for answer in answers or ["OK"]:
        chart.event("at", direction="ul", text=answer)
    return chart


def receiving(*lines):
    chart = Chart()
    for line in lines or ("AT+CATM=1,1", CLOSE):
        say(chart, line)
    return chart


def send(chart, count, destination=0xAA):
    for channel in ("pscch", "stch", "pssch") * count:
        chart.event("sidelink", direction="dl", channel=channel, destination=destination)
    return chart


def read(chart, count, other=0, lists=3):
    counters = [(0, count + other), (count, other), (count, other)][:lists]
    return say(chart, "AT+CUSPCREQ", "+CUSPCREQ: " + ",".join(f'1,1,8,"{a:08X}{b:08X}"' for a, b in counters), "OK")


@pytest.mark.parametrize(
    "lines",
    [
        ["AT+CATM=1,1;+CCUTLE=0,0,1,1,0000AA"],
        ["AT+CATM=01,01", "AT+CCUTLE=00,00,01,003,0000AA"],
        ["ATE0+CMEE=1;+CATM=1,1;\r", 'at +ccutle = 0, 0, 1, 1, "0000aa"\r'],
        ["AT+CATM=1,1\r\nAT+CCUTLE=0,0,1,1,0000AA\0"],
        ["AT+CATM=1,1", 'AT+CPBW=1,"1;+CATM=0";+CCUTLE=0,0,1,03,"000000000000000010101010"'],
    ],
    ids=["semicolon", "leading zeros", "other commands and spaces", "two lines in one event", "quoted semicolon"],
)
@pytest.mark.parametrize(("reported", "outcome"), [(3, "pass"), (4, "counter-mismatch")])
def test_every_spelling_of_a_line_closes_the_loop(lines, reported, outcome):
    assert read(send(receiving(*lines), 3), reported).outcome() == outcome


@pytest.mark.parametrize(
    ("first", "second", "outcome"),
    [(2, 1, "pass"), (1, 2, "pass"), (3, 0, "counter-mismatch"), (0, 3, "counter-mismatch")],
    ids=["high octet first", "low octet first", "both counted", "neither counted"],
)
def test_the_list_may_be_read_in_either_octet_order(first, second, outcome):
    chart = send(send(receiving(), 2, 0x0000AA), 1, 0xAA0000)
    assert read(chart, first, second).outcome() == outcome


def test_the_list_of_a_tc_message_has_one_order():
    chart = send(Chart().activate(4).close("040402aa0000"), 1, 0xAA0000)
    chart.ask("0f8c")
    chart.answer("0f8d" + "01080000000000000001" + "02080000000100000000" + "03080000000100000000")
    assert chart.outcome() == "counter-mismatch"


@pytest.mark.parametrize(
    ("lists", "reported", "outcome"), [(2, 3, "pass"), (2, 2, "counter-mismatch"), (1, 3, "malformed-message")]
)
def test_two_lists_of_counters_are_enough(lists, reported, outcome):
    assert read(send(receiving(), 3), reported, lists=lists).outcome() == outcome


@pytest.mark.parametrize(
    ("before", "line", "verdict", "rule"),
    [
        (["AT+CATM=1,1"], CLOSE, "fail", "wrong-response"),
        ([], "AT+CATM=1,1;" + CLOSE[2:], "fail", "wrong-response"),
        ([], CLOSE, "inconclusive", "unspecified-behaviour"),
        (["AT+CATM=1,1", "AT+CATM=0"], CLOSE, "inconclusive", "unspecified-behaviour"),
        (["AT+CATM=1,1"], CLOSE + ";+CFUN=9", "inconclusive", "wrong-response"),
    ],
    ids=["in test mode", "activated on the line", "never activated", "deactivated", "beside another command"],
)
def test_a_refusal_fails_only_where_nothing_else_explains_it(before, line, verdict, rule):
    chart = Chart()
    chart.answer(ATTACH)
    for command in before:
        say(chart, command)
    result = say(chart, line, "\r\nERROR\r\n").end()
    assert (result.verdict, result.findings[0].rule) == (verdict, rule)


@pytest.mark.parametrize(
    ("moves", "reports", "outcome"),
    [
        (True, (3, 3, 6), "pass"),
        (False, (3, 3, 6), "capture-gap"),
        (True, (3, 4, 9), "counter-mismatch"),
        (True, (3, 3, 5), "counter-mismatch"),
        (True, (0, 0, 0), "counter-mismatch"),
    ],
    ids=["leaves and returns", "no sign of moving", "moves wrongly", "short after its return", "never counts"],
)
def test_a_v2x_counter_may_stand_still_outside_the_area(moves, reports, outcome):
    chart = receiving()
    if moves:
        say(chart, "AT+CUTCR")
    for reported in reports:
        read(send(chart, 3), reported)
    assert chart.outcome() == outcome


@pytest.mark.parametrize(("reported", "outcome"), [(5, "pass"), (2, "counter-mismatch")])
def test_v2x_counts_on_across_an_attach_and_a_detach(reported, outcome):
    chart = send(receiving(), 3)
    chart.answer(ATTACH)
    send(chart, 2).answer(DETACH)
    assert read(chart, reported).outcome() == outcome


def test_switch_off_ends_v2x():
    chart = read(send(receiving(), 3), 3)
    chart.answer(SWITCH_OFF)
    assert read(chart, 0).outcome() == "unspecified-behaviour"
