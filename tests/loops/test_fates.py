"""Every SDU ends with one fate, and what layer 2 and the capture say of it decides which."""

import json
from collections import Counter

import pytest
from hypothesis import given
from hypothesis import strategies as st

from tcdissect import api, limits
from tests.loops.chart import closed, packets, ready, udp

A, B, C, D, E = packets(5)


def judged(chart, folder):
    """The result, and its packets by frame."""
    chart.wait(8)
    chart.event("end")
    path, rows = folder / "chart.jsonl", []
    path.write_text("".join(json.dumps(line) + "\n" for line in chart.lines))
    result = api.judge([str(path)], on_packet=rows.append)
    return result, sorted(map(result.final, rows), key=lambda row: row.downlink_frame or row.uplink_frame)


def test_one_run_with_every_fate(tmp_path):
    chart = closed()
    chart.echo(A)
    chart.down(B)
    chart.up(B[:-1] + b"\xee")
    chart.down(C)
    chart.down(D, reception="dropped", why="it lay outside the window", clause="36.322 5.1.2.2.2")
    chart.down(E, reception="either", why="it came as the timer ran out", clause="36.508 6.7")
    chart.down(b"sixth", reception="unknown")
    chart.echo(b"last")
    own = chart.up(b"something else altogether")
    result, rows = judged(chart, tmp_path)
    assert [row.fate for row in rows] == [
        *("echoed", "wrong", "missing", "discarded", "excused", "unknown", "echoed", "unexpected")
    ]
    assert (rows[3].reason, rows[3].clause) == ("it lay outside the window", "36.322 5.1.2.2.2")
    assert all(row.reason and row.clause for row in rows if row.fate != "echoed")
    assert (rows[-1].downlink_frame, rows[-1].uplink_frame) == (None, own)
    assert result.ues[0].loops[0].fates == Counter(row.fate for row in rows[:-1])


@pytest.mark.parametrize(
    ("reception", "echo", "outcome"),
    [
        ("dropped", None, "pass"),
        ("dropped", A, "unexpected-uplink"),
        ("either", None, "pass"),
        ("either", A, "pass"),
        ("either", A[:-1] + b"\xee", "payload-mismatch"),
        ("unknown", None, "capture-gap"),
        ("unknown", A, "pass"),
    ],
)
@pytest.mark.parametrize("told", ["with the SDU", "later"])
def test_did_the_ue_get_it(reception, echo, outcome, told):
    chart = closed()
    chart.down(A, reception=reception if told == "with the SDU" else None)
    if told == "later":
        chart.event("undelivered", ebi=5, since=chart.time - 0.001, reception=reception)
    if echo:
        chart.up(echo)
    chart.echo(B)
    assert chart.outcome() == outcome


def test_an_excuse_does_not_cover_order():
    chart = closed()
    chart.down(A, reception="either")
    chart.echo(B)
    chart.up(A)
    assert chart.outcome() == "out-of-order"


def test_an_excuse_does_not_reach_back_past_a_later_echo():
    chart = closed()
    start = chart.time
    chart.down(A)
    chart.echo(B)
    chart.event("undelivered", ebi=5, since=start, began=chart.time + 0.001, reception="either")
    assert chart.outcome() == "missing-uplink"


def test_a_dropped_sdu_does_not_start_the_delay_timer():
    chart = closed("0102")
    chart.down(A, reception="dropped")
    chart.wait(1)
    chart.down(B)
    chart.wait(1)
    chart.up(B)
    assert chart.outcome() == "early-uplink"


def test_a_duplicate_makes_an_echoed_sdu_wrong(tmp_path):
    chart = closed()
    chart.echo(A)
    again = chart.up(A)
    chart.echo(*packets(300)[1:200])
    result, rows = judged(chart, tmp_path)
    assert (rows[0].fate, rows[0].more_frames) == ("wrong", (again,))
    assert (result.ues[0].loops[0].fates["wrong"], result.ues[0].loops[0].fates["echoed"]) == (1, 199)


def test_repetitions_share_the_worst_fate(tmp_path):
    chart = ready().close("060300")
    for data, times in (("01", 3), ("02", 2)):
        chart.ask(f"5200eb0001{data}")
        for _ in range(times):
            chart.answer(f"5200eb0001{data}")
    _, rows = judged(chart, tmp_path)
    assert [(row.fate, len(row.more_frames)) for row in rows] == [("echoed", 2), ("missing", 1)]


def test_echoes_past_the_memory_limit_keep_their_fate(tmp_path, monkeypatch):
    monkeypatch.setattr(limits, "OWED_OCTETS", 20_000)
    chart = closed()
    frames = [chart.down(number.to_bytes(4)) for number in range(600)]
    result, rows = judged(chart, tmp_path)
    assert [(row.downlink_frame, row.fate) for row in rows] == [(frame, "missing") for frame in frames]
    assert result.ues[0].loops[0].fates["missing"] == 600


_STEPS = st.lists(
    st.tuples(
        st.sampled_from(["down", "up", "spoilt", "dropped", "either", "gap", "lost", "wait", "open"]), st.integers(0, 2)
    ),
    max_size=30,
)


@given(_STEPS, st.sampled_from(["0000", "0101", "0003000000"]))
def test_the_fates_add_up_whatever_happens(tmp_path_factory, steps, setup):
    chart = closed(setup)
    for step, which in steps:
        data = (A, B, C)[which]
        if step in ("down", "dropped", "either"):
            chart.down(data, reception=None if step == "down" else step)
        elif step in ("up", "spoilt"):
            chart.up(data if step == "up" else data[:-1] + b"\xee")
        elif step in ("gap", "lost"):
            chart.event("gap", direction="ul" if which else "dl", ebi=5 if step == "gap" else None, count=1)
        elif step == "open":
            chart.open()
            chart.close(setup)
        else:
            chart.wait(3 * which)
    result, rows = judged(chart, tmp_path_factory.getbasetemp())
    for index, loop in enumerate(result.ues[0].loops):
        listed = Counter(row.fate for row in rows if row.loop == index and row.fate != "unexpected")
        assert listed == +Counter(loop.fates)
        assert listed.total() == loop.downlink
        assert result.verdict == "fail" or not (listed["wrong"] or listed["missing"])
        assert result.verdict != "pass" or not listed["unknown"]


# Would the capture show it?


def on_s1(setup="0000"):
    chart = ready()
    chart.event("view", side="network", numbered=False, core=True)
    chart.wait(1)
    return chart.close(setup)


@pytest.mark.parametrize(("dropped", "outcome"), [(0, "missing-uplink"), (1, "missing-uplink"), (2, "capture-gap")])
def test_a_drop_counter_explains_as_many_frames_as_it_counts(dropped, outcome):
    chart = on_s1()
    chart.down(A)
    chart.down(B)
    chart.echo(C)
    chart.event("drops", count=dropped, since=0)
    assert chart.outcome() == outcome


def test_one_dropped_frame_explains_one_direction_only():
    chart = on_s1()
    chart.down(A)
    chart.echo(B)
    chart.up(b"data that has no downlink")
    chart.event("drops", count=1, since=0)
    assert chart.end().verdict == "fail"


def test_drops_do_not_explain_a_spoilt_echo():
    chart = on_s1()
    chart.down(A)
    chart.up(A[:-1] + b"\xee")
    chart.event("drops", count=1, since=0)
    assert chart.outcome() == "payload-mismatch"


def test_s1_says_who_else_may_have_lost_an_echo():
    chart = on_s1()
    chart.down(A)
    chart.echo(B)
    assert "radio or the base station" in chart.end().reason


@pytest.mark.parametrize(
    ("uplink", "outcome"),
    [(C, "capture-gap"), (udp(b"reply", source="198.51.100.1", to="192.0.2.9"), "unexpected-uplink")],
)
def test_on_plain_gtpu_an_uplink_with_the_downlinks_addresses_is_a_gap(uplink, outcome):
    chart = on_s1()
    chart.echo(A)
    chart.up(uplink)
    assert chart.outcome() == outcome


@pytest.mark.parametrize("setup", ["0000", "0003000000"], ids=["echoes", "size 0"])
def test_a_direction_that_is_not_captured_shows_neither_echoes_nor_silence(setup):
    chart = on_s1(setup)
    chart.down(A)
    chart.event("gap", direction="ul", ebi=5, whole=True)
    assert chart.outcome() == "capture-gap"


@pytest.mark.parametrize(("echo", "outcome"), [(A, "capture-gap"), (A[:-1] + b"\xee", "payload-mismatch")])
def test_a_bad_clock_cannot_measure_a_delay(echo, outcome):
    chart = closed("0105")
    chart.down(A)
    chart.up(echo)
    chart.event("bad-clock")
    assert chart.outcome() == outcome


@pytest.mark.parametrize(("until", "outcome"), [(100, "capture-gap"), (1, "out-of-order")])
def test_disorder_spares_only_what_lies_in_it(until, outcome, tmp_path):
    chart = closed()
    chart.wait(20)
    chart.down(A)
    chart.echo(B)
    chart.up(A)
    chart.event("bad-clock", since=0, until=until, order=True)
    result, rows = judged(chart, tmp_path)
    assert [finding.rule for finding in result.findings] == [outcome]
    assert rows[0].fate == ("wrong" if result.verdict == "fail" else "unknown")


def test_a_verdict_that_turns_on_a_copy_is_inconclusive():
    chart = on_s1()
    chart.echo(A)
    chart.up(A, maybe_copy=True)
    assert chart.outcome() == "capture-gap"


# A guess at DRB identities (TS 36.508 4.8.2.1.7)


@pytest.mark.parametrize(
    ("assumed", "echoes", "outcome"),
    [
        (True, (A[:32], B[:32]), "pass"),
        (True, (A, B), "pass"),
        (True, (A[:32], B), "size-mismatch"),
        (True, (A[:31], B[:31]), "size-mismatch"),
        (False, (A[:32], B[:32]), "size-mismatch"),
    ],
)
def test_a_refuted_guess_accepts_any_listed_size(assumed, echoes, outcome):
    chart = ready()
    chart.event("drb", drb=1, ebi=5, assumed=assumed)
    chart.close("0003010002")  # DRB 3 is scaled to 32 octets.
    for sdu, echo in zip((A, B), echoes, strict=True):
        chart.down(sdu)
        chart.up(echo)
    assert chart.outcome() == outcome


@pytest.mark.parametrize(("source", "outcome"), [("192.0.2.9", "capture-gap"), ("10.0.0.1", "unexpected-uplink")])
def test_the_downlinks_address_need_not_be_that_of_the_last_packet(source, outcome):
    chart = on_s1()
    chart.echo(A, udp(b"from another server", source="203.0.113.5"))
    chart.up(udp(b"its downlink is lost", source=source))
    assert chart.outcome() == outcome


@pytest.mark.parametrize("sent", [1, 3])
def test_on_plain_gtpu_a_duplicate_among_equal_payloads_says_that_a_lost_frame_looks_the_same(sent):
    chart = on_s1()
    chart.echo(*[A] * sent)
    chart.up(A)
    (finding,) = chart.end().findings
    assert (finding.rule, "would look the same" in finding.message) == ("duplicate-uplink", sent > 1)


@pytest.mark.parametrize(("source", "outcome"), [("192.0.2.9", "capture-gap"), ("10.0.0.1", "unexpected-uplink")])
def test_on_plain_gtpu_the_first_downlink_may_be_the_one_that_is_lost(source, outcome):
    chart = on_s1()
    chart.up(udp(b"its downlink is lost", source=source))
    chart.echo(A)
    assert chart.outcome() == outcome


@pytest.mark.parametrize(("surplus", "outcome"), [(1, "capture-gap"), (2, "duplicate-uplink")])
def test_among_equal_payloads_a_dropped_frame_explains_one_echo_too_many_at_the_end(surplus, outcome):
    chart = on_s1()
    chart.echo(A, A)
    chart.event("drops", count=1, since=chart.time)
    chart.wait(1)
    chart.echo(A)
    for _ in range(surplus):
        chart.up(A)
    assert chart.outcome() == outcome
