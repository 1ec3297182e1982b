"""One fault gives one finding, and a right UE gives none."""

import pytest
from hypothesis import given
from hypothesis import strategies as st

from tcdissect import limits
from tests.loops.chart import SWITCH_OFF, Chart, closed, packets, ready, udp

A, B, C, D = packets(4)


def flipped(data, at=30):
    return data[:at] + bytes([data[at] ^ 0xFF]) + data[at + 1 :]


def burst(down, up, setup="0000"):
    chart = closed(setup)
    for sdu in down:
        chart.down(sdu)
    for sdu in up:
        chart.up(sdu)
    return chart


@pytest.mark.parametrize(
    ("down", "up", "outcome"),
    [
        ([A, B, C], [A, B, C], "pass"),
        ([A, A, A], [A, A, A], "pass"),
        ([A, B, C], [A, C], "missing-uplink"),
        ([A, A, A], [A, A], "missing-uplink"),
        ([A, B, A, B, A, B], [A, A, B, A, B], "missing-uplink"),
        ([A, B, C], [A, flipped(B), C], "payload-mismatch"),
        ([A, A, A], [A, flipped(A), A], "payload-mismatch"),
        ([A, B, C], [A, bytes(len(B)), C], "payload-mismatch"),
        ([A, B, C], [A, B[:-1], C], "size-mismatch"),
        ([A, B, C], [A, B, B, C], "duplicate-uplink"),
        ([A, A], [A, A, A], "duplicate-uplink"),
        ([A, B, C], [B, A, C], "out-of-order"),
        ([A, B, C, D], [D, C, B, A], "out-of-order"),
        ([A, B, C], [A, D, B, C], "unexpected-uplink"),
        ([A, A, A], [A, D, A, A], "unexpected-uplink"),
        ([A, B, C], [flipped(B), C], "missing-uplink payload-mismatch"),
    ],
)
def test_each_fault_gives_its_own_rule(down, up, outcome):
    assert burst(down, up).outcome() == outcome


def test_a_mismatch_names_the_frames_the_octet_and_the_clause():
    chart = closed()
    frames = [chart.down(A), chart.up(flipped(A, 33))]
    (finding,) = chart.end().findings
    assert (finding.frames, finding.clause) == (frames, "36.509 5.4.3")
    assert f"octet 33: expected 0x{A[33]:02x}, got 0x{A[33] ^ 0xFF:02x}" in finding.message
    assert (finding.packets[0].expected, finding.packets[0].actual) == (A, flipped(A, 33))


def test_swapped_addresses_are_named():
    reply = A[:12] + A[16:20] + A[12:16] + A[20:]
    assert "swapped" in burst([A], [reply]).end().findings[0].message


def test_a_run_of_like_faults_folds_into_one_finding():
    sdus = packets(200)
    (finding,) = burst(sdus, map(flipped, sdus)).end().findings
    assert finding.count == 200


def test_silence_fails_only_once_it_is_proven():
    assert burst([A, B], [A]).outcome(after=4) == "capture-ends-early"
    assert burst([A, B], [A]).outcome(after=4, timeout=3) == "missing-uplink"
    chart = burst([A, B], [A])
    chart.answer(SWITCH_OFF)
    assert chart.outcome(after=0) == "missing-uplink"


def test_a_late_echo_is_only_a_warning():
    chart = burst([A], [])
    chart.wait(12)
    chart.up(A)
    result = chart.end()
    assert (result.verdict, [finding.rule for finding in result.findings]) == ("pass", ["late-uplink"])


@pytest.mark.parametrize(("allowed", "outcome"), [(0, "missing-uplink"), (4.9, "missing-uplink"), (5, "pass")])
def test_max_loss_is_a_share_of_the_expected_echoes(allowed, outcome):
    sdus = packets(20)
    assert burst(sdus, sdus[:7] + sdus[8:]).outcome(max_loss=allowed) == outcome


def test_max_loss_does_not_excuse_a_corrupt_echo():
    assert burst([A, B], [A, flipped(B)]).outcome(max_loss=100) == "payload-mismatch"


def test_max_loss_of_everything_still_needs_an_echo():
    assert burst([A, B], []).outcome(max_loss=100) == "no-user-plane"


@pytest.mark.parametrize("echoed", [0, 1])
def test_equal_payloads_across_the_closing_window(echoed):
    chart = ready()
    chart.ask("0f800000")
    chart.down(A)
    chart.answer("0f81")
    chart.down(A)
    for _ in range(1 + echoed):
        chart.up(A)
    assert chart.outcome() == "pass"


def test_an_echo_from_the_window_does_not_hide_a_later_drop():
    chart = ready()
    chart.ask("0f800000")
    chart.echo(A)
    chart.answer("0f81")
    chart.down(A)
    assert chart.outcome() == "missing-uplink"


def test_an_echo_may_come_after_the_next_loop_is_closed():
    chart = burst([A], [])
    chart.open()
    chart.close("0003005000")
    chart.down(B)
    chart.up(A)
    chart.up(B[:10])
    assert [(loop.expected, loop.matched) for loop in chart.end().ues[0].loops] == [(1, 1), (1, 1)]


@pytest.mark.parametrize(("count", "outcome"), [(40, "missing-uplink"), (41, "unspecified-behaviour")])
def test_loss_past_the_minimum_buffer_is_unspecified(count, outcome):
    sdus = packets(count, 1500)
    assert burst(sdus, sdus[:-1]).outcome() == outcome


def test_a_small_category_has_a_small_buffer():
    sdus = packets(3, 1500)
    chart = burst(sdus, sdus[:-1])
    chart.event("category", name="M1")
    assert chart.outcome() == "unspecified-behaviour"


def test_a_loop_that_returns_nothing_fails_however_much_it_is_sent(monkeypatch):
    monkeypatch.setattr(limits, "OWED_OCTETS", 50_000)
    (finding,) = burst(packets(200, 1500), []).end().findings
    assert (finding.rule, finding.count) == ("missing-uplink", 200)


def test_a_backlog_past_what_the_check_can_hold_never_fails(monkeypatch):
    monkeypatch.setattr(limits, "OWED_OCTETS", 50_000)
    sdus = packets(200, 1500)
    assert burst(sdus, sdus).outcome() == "unspecified-behaviour"


def gap(chart, direction, **keys):
    chart.event("gap", direction=direction, ebi=5, **{"count": 1, **keys})


def test_a_gap_explains_as_many_echoes_as_it_lost():
    for up, outcome in (([C, D], "capture-gap"), ([D], "missing-uplink")):
        chart = burst([A, B, C, D], [A])
        gap(chart, "ul")
        for sdu in up:
            chart.up(sdu)
        assert chart.outcome() == outcome


def test_an_echo_of_a_lost_downlink_is_no_fault():
    chart = burst([A], [A])
    gap(chart, "dl")
    chart.down(C)
    chart.up(B)
    chart.up(C)
    assert chart.outcome() == "capture-gap"


def test_a_gap_goes_to_the_uplink_that_resembles_no_echo():
    chart = burst([A], [])
    gap(chart, "dl")
    chart.up(flipped(A))
    chart.up(udp(b"the echo of the packet that the capture lacks" * 3))
    assert chart.outcome() == "payload-mismatch"


def test_a_gap_among_reversed_echoes_adds_no_missing_one():
    chart = burst([A, B, C, D], [D, C])
    gap(chart, "ul", count=2)
    assert chart.outcome() == "out-of-order"


def test_a_gap_that_nothing_proves_is_reported_only_if_it_is_needed():
    for up, outcome in (([A, B], "pass"), ([A], "capture-gap"), ([B], "missing-uplink")):
        chart = burst([A, B], up)
        gap(chart, "ul", proven=False)
        assert chart.outcome() == outcome


def test_a_lost_message_takes_back_what_it_could_explain():
    chart = burst([A], [A])
    since = chart.time
    chart.down(B)
    chart.answer("0f83")
    chart.event("gap", direction="dl", count=1, since=since)
    assert chart.outcome() == "capture-gap"


_SDUS = st.lists(st.tuples(st.sampled_from([A, B, udp(b"x")]), st.sampled_from([1, 2])), min_size=1, max_size=25)


def interleave(chart, sdus, data, lose=None):
    """Plays a right UE whose two DRBs drain at their own pace. `lose` is one frame that the capture misses."""
    queues, todo, frame = {1: [], 2: []}, list(sdus), 0
    while todo or queues[1] or queues[2]:
        step = data.draw(st.sampled_from([0] * bool(todo) + [drb for drb in queues if queues[drb]]))
        sdu, drb = (queues[step].pop(0), step) if step else todo.pop(0)
        if not step:
            queues[drb].append(sdu)
        if frame == lose:
            chart.event("gap", direction="ul" if step else "dl", ebi=drb + 4, count=1)
        else:
            (chart.up if step else chart.down)(sdu, drb)
        frame += 1


def two_drbs():
    chart = ready()
    chart.event("drb", drb=2, ebi=6)
    return chart.close("0000")


@given(_SDUS, st.data())
def test_a_right_ue_passes_whatever_the_interleaving(sdus, data):
    chart = two_drbs()
    interleave(chart, sdus, data)
    result = chart.end()
    assert (result.verdict, result.ues[0].loops[0].matched) == ("pass", len(sdus))


@given(_SDUS, st.data())
def test_a_lost_frame_never_fails_a_right_ue(sdus, data):
    chart = two_drbs()
    interleave(chart, sdus, data, lose=data.draw(st.integers(0, 2 * len(sdus) - 1)))
    assert chart.outcome() == "capture-gap"


@given(_SDUS, st.data())
def test_a_dropped_echo_is_one_missing_uplink(sdus, data):
    chart = two_drbs()
    interleave(chart, sdus, data)
    chart.lines.remove(data.draw(st.sampled_from([line for line in chart.lines[8:] if line["direction"] == "ul"])))
    assert [(finding.rule, finding.count) for finding in chart.end().findings] == [("missing-uplink", 1)]


def test_steady_loss_among_equal_payloads_is_loss_and_no_backlog():
    chart, sdu = closed(), packets(1, 1500)[0]
    for index in range(500):
        chart.down(sdu)
        if index % 10:
            chart.up(sdu)
    assert (chart.outcome(), chart.outcome(max_loss=10)) == ("missing-uplink", "pass")


def test_an_overflow_among_equal_payloads_stays_excused_as_the_run_goes_on():
    sdu = packets(1, 1500)[0]
    chart = burst([sdu] * 41, [sdu] * 40)
    chart.echo(sdu, sdu, sdu)
    assert chart.outcome() == "unspecified-behaviour"


def test_a_corrupt_echo_after_a_silent_window_is_not_also_missing():
    chart = ready()
    chart.ask("0f800000")
    chart.down(A)
    chart.answer("0f81")
    for sdu in (A, A, A):
        chart.down(sdu)
    for sdu in (A, flipped(A), A):
        chart.up(sdu)
    assert chart.outcome() == "payload-mismatch"


def test_a_payload_from_the_last_loop_does_not_make_a_wrong_size_a_duplicate():
    chart = burst([A], [A])
    chart.open()
    chart.close("0003005000").echo(A)
    assert chart.outcome() == "size-mismatch"


def test_order_binds_where_the_tfts_are_not_known():
    chart = Chart().close("0100")
    chart.down(A)
    chart.echo(B)
    chart.up(A)
    assert chart.outcome() == "out-of-order"


def test_many_gaps_explain_as_many_uplinks():
    chart = closed()
    for sdu in packets(250) + packets(250, 41):
        gap(chart, "dl")
        chart.up(sdu)
    assert chart.outcome() == "capture-gap"


def test_an_answer_goes_to_the_request_that_no_gap_has_answered():
    chart = ready()
    chart.ask("0f9000")
    chart.event("gap", direction="ul", count=1)
    chart.ask("0f9000")
    chart.answer("0f910001a14d")
    assert chart.outcome() == "capture-gap"


@pytest.mark.parametrize("lost", [1, 6])
@pytest.mark.parametrize("direction", ["dl", "ul"])
def test_a_fault_in_every_echo_and_one_lost_frame_give_one_failing_rule(direction, lost):
    chart = closed("0003032000")  # 100 octets, which this UE ignores.
    sdus = [udp(bytes([size]) * size) for size in range(1, 20)]
    for index, sdu in enumerate(sdus):
        if direction == "dl" and index == 3:
            chart.event("gap", direction="dl", ebi=5, count=lost)
        if direction == "ul" or not 3 <= index < 3 + lost:
            chart.down(sdu)
    for index, sdu in enumerate(sdus):
        if direction == "ul" and index == 3:
            chart.event("gap", direction="ul", ebi=5, count=lost)
        if direction == "dl" or not 3 <= index < 3 + lost:
            chart.up(sdu)
    (finding,) = [finding for finding in chart.end().findings if finding.severity == "fail"]
    assert (finding.rule, finding.count) == ("size-mismatch", len(sdus) - lost)
    assert "unscaled" in finding.message


@pytest.mark.parametrize(("uplink_gap", "outcome"), [(False, "payload-mismatch"), (True, "capture-gap")])
def test_a_wide_gap_does_not_turn_a_spoilt_echo_into_a_missing_one(uplink_gap, outcome):
    chart = burst([A, B], [A, flipped(B)])
    chart.event("gap", direction="dl", ebi=5, since=0.01)
    if uplink_gap:
        chart.event("gap", direction="ul", ebi=5, count=1)
    assert chart.outcome() == outcome


@pytest.mark.parametrize(("dropped", "outcome"), [(0, "out-of-order"), (1, "missing-uplink")])
def test_a_gap_explains_the_echo_that_never_comes_and_not_one_that_is_overtaken(dropped, outcome):
    chart = burst([A, B, C, D], [])
    chart.event("gap", direction="ul", ebi=5, count=1)
    for sdu in (C, B, A)[dropped:]:
        chart.up(sdu)
    assert chart.outcome() == outcome


@pytest.mark.parametrize(("used", "outcome"), [(1, "wrong-bearer"), (2, "missing-uplink")])
def test_a_gap_on_another_bearer_explains_an_echo_only_if_the_ue_is_seen_to_use_that_one(used, outcome):
    chart = ready()
    chart.event("drb", drb=2, ebi=6)
    chart.close("0000").down(A, 2)
    chart.up(A, used)
    chart.down(B, 2)
    chart.event("gap", direction="ul", ebi=5, count=1)
    assert chart.outcome() == outcome


@pytest.mark.parametrize(
    ("afterwards", "outcome"),
    [("detach", "capture-gap"), ("data", "capture-gap"), ("open", "missing-uplink"), ("nothing", "missing-uplink")],
)
def test_a_lost_answer_to_no_request_means_a_lost_request_unless_later_signalling_tells(afterwards, outcome):
    chart = burst([A, B], [A])
    chart.event("gap", direction="ul", count=1, since=0.07)
    if afterwards == "open":
        chart.open()
    if afterwards == "data":
        chart.echo(C)
    elif afterwards != "nothing":
        chart.answer(SWITCH_OFF)
    assert set(chart.outcome().split()) == {outcome}


@pytest.mark.parametrize(("sent", "outcome"), [(B, "capture-gap"), (A, "duplicate-uplink missing-uplink")])
def test_no_ue_can_foresee_new_data_so_its_first_transmission_is_lacking(sent, outcome):
    chart = closed()
    chart.event("view", side="network", numbered=True)
    chart.echo(A)
    chart.up(sent)
    chart.down(sent)
    chart.echo(C)
    assert set(chart.outcome().split()) == set(outcome.split())


@pytest.mark.parametrize(("category", "outcome"), [("M1", "unspecified-behaviour"), ("4", "missing-uplink")])
def test_the_loop_buffer_is_that_of_the_category(category, outcome):
    chart = closed()
    chart.event("category", name=category)
    sdus = packets(10, 1000)
    for sdu in sdus:
        chart.down(sdu)
    for sdu in sdus[:6] + sdus[7:]:
        chart.up(sdu)
    assert chart.outcome() == outcome


@pytest.mark.parametrize(("echoes", "outcome"), [(True, "capture-gap"), (False, "missing-uplink")])
def test_a_gap_in_one_loop_takes_its_own_echo_and_not_the_equal_one_of_the_next(echoes, outcome):
    chart = closed()
    chart.down(A)
    chart.event("gap", direction="ul", ebi=5, since=chart.time)
    chart.open()
    chart.close("0000").down(A)
    if echoes:
        chart.up(A)
    assert chart.outcome() == outcome


@pytest.mark.parametrize(("sent_again", "outcome"), [(True, "capture-gap"), (False, "out-of-order")])
def test_a_skipped_echo_is_late_only_if_its_content_has_not_been_sent_since(sent_again, outcome):
    chart = closed()
    chart.down(A, reception="either")
    chart.echo(B)
    chart.event("gap", direction="dl", since=chart.time + 0.005)
    if sent_again:
        chart.down(A)
    chart.up(A)
    assert chart.outcome() == outcome


@pytest.mark.parametrize(("own_data", "outcome"), [(False, "capture-gap"), (True, "unexpected-uplink")])
def test_a_close_that_may_be_lost_spares_only_what_follows_the_last_message(own_data, outcome):
    chart = Chart().activate().default_bearer()
    chart.event("view", side="network", numbered=True)
    if own_data:
        chart.up(B)
    chart.ask("0761")
    chart.echo(A)
    assert chart.outcome() == outcome


@pytest.mark.parametrize(("silence", "outcome"), [(1, "capture-gap"), (20, "missing-uplink")])
def test_a_log_that_stops_spares_no_echo_that_was_overdue_by_then(silence, outcome):
    chart = closed()
    chart.down(A)
    chart.wait(silence)
    chart.event("gap", direction="ul", ebi=0, since=chart.time, proven=False)
    assert chart.outcome() == outcome


@pytest.mark.parametrize(("setup", "outcome"), [("0100", "pass"), ("0102", "capture-gap")])
def test_a_log_that_starts_inside_a_loop_cannot_show_its_delay(setup, outcome):
    chart = closed(setup)
    chart.wait(5)
    chart.event("gap", direction="dl", ebi=0, since=0, proven=False)
    chart.echo(A)
    assert chart.outcome() == outcome
