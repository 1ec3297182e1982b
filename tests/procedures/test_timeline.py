"""The timeline lists what explains a fate."""

import pytest

from tcdissect import events as ev
from tcdissect.check.timeline import Timeline
from tests.loops.chart import closed, packets

A, B = packets(2)
AT = (1.0, 1, "ue")
MATCH_ALL = ev.PacketFilter(1, 255, True, ())


@pytest.mark.parametrize(
    ("event", "kind", "text"),
    [
        (ev.Reestablishment(*AT, "handover", 0.9, full=True), "mobility", "handover, with a full configuration"),
        (ev.Reestablishment(*AT, "failure", 0.9), "mobility", "re-establishment after a failure"),
        (ev.RatChange(*AT, "geran", False), "mobility", "now in GERAN, where the capture does not follow it"),
        (ev.Grants(*AT, True), "uplink", "uplink grants withheld"),
        (ev.Barring(*AT, False), "uplink", "access no longer barred"),
        (ev.ServiceRequest(*AT), "uplink", "service requested"),
        (ev.Reject(*AT, "SERVICE REJECT", 30), "uplink", "SERVICE REJECT; back-off of 30 s"),
        (
            ev.UplinkLimit(*AT, 5, 128, None, (4, 60)),
            "uplink",
            "EPS bearer 5: link MTU of 128 octets; APN rate of 4 in 60 s",
        ),
        (ev.Remark(*AT, "PDCP status report"), "remark", "PDCP status report"),
        (
            ev.Drb(*AT, 1, 5, rlc="um", discard_timer=0.1),
            "bearer",
            "DRB 1 (RLC UM, discard timer 100 ms) set up for EPS bearer 5",
        ),
        (ev.Drb(*AT, -3, 1, assumed=True), "bearer", "a DRB set up for EPS bearer 1"),
        (
            ev.Drb(*AT, 2, 42, session=1, sdap=ev.Sdap(True, frozenset({9}), uplink_header=True)),
            "bearer",
            "DRB 2 set up for PDU session 1; its default DRB; QoS flow 9; SDAP header up",
        ),
        (
            ev.SessionRequest(*AT, 1, "establish", (ev.QosRule(1, "create", True, 255, 9, (MATCH_ALL,)),)),
            "bearer",
            "PDU session 1 established; default QoS rule 1 to QoS flow 9, precedence 255: all packets",
        ),
    ],
    ids=lambda value: value if isinstance(value, str) else type(value).__name__,
)
def test_an_event_is_listed_in_words(event, kind, text):
    timeline = Timeline()
    timeline.observe(event, "eps")
    assert [(step.kind, step.text) for step in timeline.steps] == [(kind, text)]


def test_the_expiry_of_the_delay_timer_parts_the_data():
    chart = closed("0102")
    chart.down(A)
    started = chart.time - chart.lines[0]["time"]
    chart.down(B)
    chart.wait(2)
    chart.up(A)
    chart.up(B)
    steps = [step for step in chart.end().ues[0].steps if step.kind in ("data", "timer")]
    assert [step.text for step in steps] == ["2 down, 0 up", "the delay timer of 2 s expires", "0 down, 2 up"]
    assert steps[1].time == pytest.approx(started + 2)


def test_a_timer_that_open_stopped_never_expires():
    chart = closed("0102")
    chart.down(A)
    chart.open()
    assert [step for step in chart.end().ues[0].steps if step.kind == "timer"] == []
