"""The antenna test application over UDP (TS 36.509 9.1)."""

import pytest

from tcdissect.stack.antenna import AntennaDatagrams
from tests.loops.chart import Chart, ready, udp

REQUEST, ANSWER = "0003", "0007e70b0e091e303900009b644650019bf3"
PLATFORM, UE, STRANGER = "192.0.2.1:5000", "192.0.2.9:5001", "192.0.2.77:5001"


def ask(chart, to=UE, payload=REQUEST):
    return chart.event("udp", direction="dl", hex=payload, source=PLATFORM, destination=to)


def answer(chart, payload=ANSWER, source=UE):
    return chart.event("udp", direction="ul", hex=payload, source=source, destination=PLATFORM)


@pytest.mark.parametrize(
    ("payload", "outcome"),
    [
        (ANSWER, "pass"),
        (ANSWER[:-2], "malformed-message"),
        (ANSWER + "00", "malformed-message"),
        (ANSWER.replace("9b64", "1b64"), "malformed-message"),
        (ANSWER.replace("9bf3", "dbf3"), "malformed-message"),
        (b"hello".hex(), "nothing-to-check"),
    ],
    ids=["right", "short", "long", "first RSAP", "second RSAP", "another protocol"],
)
def test_an_answer_is_judged_by_its_form(payload, outcome):
    chart = Chart()
    ask(chart)
    answer(chart, payload)
    assert chart.outcome() == outcome


@pytest.mark.parametrize(("answers", "outcome"), [(2, "pass"), (1, "no-response")])
def test_a_late_answer_after_a_retry_is_only_late(answers, outcome):
    chart = Chart()
    ask(chart)
    chart.wait(1.1)
    ask(chart)
    for _ in range(answers):
        answer(chart)
    assert chart.outcome() == outcome


def test_one_lost_answer_makes_no_later_one_late():
    chart = Chart()
    lost = ask(chart)
    for _ in range(3):
        chart.wait(2)
        ask(chart)
        answer(chart)
    assert [(finding.rule, finding.frames) for finding in chart.end().findings] == [("no-response", [lost])]


@pytest.mark.parametrize(("to", "outcome"), [(STRANGER, "pass"), (UE, "no-response")])
def test_only_what_goes_to_the_application_is_a_request(to, outcome):
    chart = Chart()
    ask(chart)
    answer(chart)
    ask(chart, to)
    assert chart.outcome() == outcome


def test_answers_for_two_carriers_may_change_order():
    chart = Chart()
    ask(chart, payload="0f9000")
    ask(chart, payload="0f9001")
    answer(chart, "0f9101019770")
    answer(chart, "0f9100019770")
    assert chart.outcome() == "pass"


@pytest.mark.parametrize(("payload", "outcome"), [(ANSWER, "pass"), (ANSWER[:-2], "malformed-message")])
def test_the_application_is_followed_on_a_bearer(payload, outcome):
    chart = ready()
    chart.down(udp(bytes.fromhex(REQUEST), source="198.51.100.1", to="192.0.2.9", ports=(5000, 5001)))
    chart.up(udp(bytes.fromhex(payload), ports=(5001, 5000)))
    assert chart.outcome() == outcome


def test_the_stack_takes_a_malformed_answer_only_from_where_a_request_went():
    events = []
    datagrams, short = AntennaDatagrams(events.append), bytes.fromhex(ANSWER[:-2])
    platform, ue, stranger = (b"\xc0\0\2\1", 5000), (b"\xc0\0\2\x09", 5001), (b"\xc0\0\2\x4d", 5001)
    assert datagrams.claims(1, 0.0, platform, ue, b"\0\3")
    assert not datagrams.claims(2, 0.1, stranger, platform, short)
    assert datagrams.claims(3, 0.2, ue, platform, short)
    assert not datagrams.claims(4, 0.3, ue, platform, short)
    assert [(event.uplink, event.source) for event in events] == [(False, PLATFORM), (True, UE)]


@pytest.mark.parametrize(("apart", "outcome"), [(0.00001, "pass"), (0.01, "no-response")])
def test_a_request_that_is_captured_twice_is_owed_one_answer(apart, outcome):
    chart = Chart()
    ask(chart)
    chart.wait(apart - 0.01)
    ask(chart)
    answer(chart)
    assert chart.outcome() == outcome
