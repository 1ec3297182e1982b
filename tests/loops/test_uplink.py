"""Could the UE send it? Each excuse spares a right UE, and each has a faulty UE that is still caught."""

import pytest

from tests.loops.chart import ATTACH, SWITCH_OFF, Chart, closed, packets, ready, udp

A, B, C, D = packets(4)
SERVICE_REQUEST, SERVICE_ACCEPT = "c7010000", "074f"


def fates(result):
    return {fate: count for fate, count in result.ues[0].loops[-1].fates.items() if count}


def reasons(result):
    return [(group.fate, group.clause, group.frames) for group in result.ues[0].loops[-1].reasons]


def on_mac(setup="0000", **drb):
    chart = ready()
    chart.event("drb", drb=1, ebi=5, **drb)
    chart.event("view", side="network", numbered=True, grants=True)
    return chart.close(setup)


# The PDCP discard timer (TS 36.323 5.4)


def test_an_echo_that_outlives_the_discard_timer_is_excused():
    chart = on_mac(discard_timer=0.5)
    lost = chart.down(A)
    chart.wait(0.6)
    chart.echo(B)
    result = chart.end()
    assert (result.verdict, fates(result)) == ("pass", {"echoed": 1, "excused": 1})
    assert reasons(result) == [("excused", "36.323 5.4", [lost])]
    assert "1 more SDU was excused" in result.reason


@pytest.mark.parametrize("proof", ["a later echo", "a grant to spare"])
def test_the_discard_timer_excuses_nothing_that_could_have_been_sent(proof):
    chart = on_mac(discard_timer=0.5)
    chart.down(A)
    chart.wait(0.1)
    if proof == "a grant to spare":
        chart.event("buffer", waiting=False)
        chart.wait(0.6)
    chart.echo(B)
    assert chart.outcome() == "missing-uplink"


def test_a_grant_too_soon_to_carry_the_echo_proves_nothing():
    chart = on_mac(discard_timer=0.5)
    chart.down(A)
    chart.event("buffer", waiting=False)
    chart.wait(0.6)
    chart.echo(B)
    assert chart.outcome() == "pass"


@pytest.mark.parametrize(("asks", "outcome"), [(True, "pass"), (False, "capture-gap")])
def test_a_ue_that_stops_looping_is_not_excused_for_getting_no_grant(asks, outcome):
    chart = on_mac(discard_timer=0.1)
    chart.echo(A)
    chart.down(B)
    if asks:
        chart.event("buffer", waiting=True)
    assert chart.outcome() == outcome


@pytest.mark.parametrize(("returned", "outcome"), [(2, "pass"), (1, "missing-uplink")])
def test_among_equal_payloads_as_many_are_excused_as_expired(returned, outcome):
    chart = on_mac(discard_timer=0.5)
    for _ in range(3):
        chart.down(A)
    chart.wait(0.7)
    chart.down(A)
    chart.down(A)
    for _ in range(returned):
        chart.up(A)
    chart.wait(0.05)
    chart.event("buffer", waiting=False)
    assert chart.outcome() == outcome


def test_an_excused_echo_that_does_come_must_be_right():
    chart = on_mac(discard_timer=0.1)
    chart.down(A)
    chart.wait(0.3)
    chart.up(A[:-1] + b"\xee")
    assert chart.outcome() == "payload-mismatch"


def test_outstaying_the_discard_timer_is_a_warning():
    chart = on_mac(discard_timer=0.1)
    chart.down(A)
    chart.wait(1)
    chart.up(A)
    result = chart.end()
    assert (result.verdict, result.findings[-1].rule, result.findings[-1].clause) == (
        "pass",
        "late-uplink",
        "36.323 5.4",
    )


def test_a_view_with_no_grants_cannot_tell():
    chart = ready()
    chart.event("drb", drb=1, ebi=5, discard_timer=0.1)
    chart.event("view", side="network", numbered=True)
    chart.close("0000").down(A)
    chart.wait(0.3)
    chart.echo(B)
    assert fates(chart.end()) == {"echoed": 1, "unknown": 1}


@pytest.mark.parametrize(("withheld", "outcome"), [(0.6, "pass"), (0.2, "missing-uplink"), (None, "missing-uplink")])
def test_a_closed_log_says_when_it_withholds_grants(withheld, outcome):
    chart = ready()
    chart.event("drb", drb=1, ebi=5, discard_timer=0.5)
    chart.close("0000")
    if withheld:
        chart.event("grants", withheld=True)
    chart.down(A)
    chart.wait(withheld or 0)
    chart.event("grants", withheld=False)
    chart.wait(1)
    chart.echo(B)
    assert chart.outcome() == outcome


def test_time_without_grants_does_not_count():
    chart = closed()
    chart.event("grants", withheld=True)
    chart.down(A)
    assert chart.outcome(after=60) == "capture-ends-early"


# Re-establishment (TS 36.322 5.4, TS 36.331 5.3.5.8)


@pytest.mark.parametrize(
    ("rlc", "full", "spare_grant", "outcome"),
    [
        ("um", False, False, "pass"),
        ("am", True, False, "pass"),
        ("am", False, False, "missing-uplink"),
        ("um", False, True, "missing-uplink"),
        ("am", True, True, "missing-uplink"),
    ],
)
def test_a_handover_takes_only_what_waited_on_a_bearer_that_it_empties(rlc, full, spare_grant, outcome):
    chart = on_mac(rlc=rlc)
    chart.down(A)
    chart.wait(1)
    if spare_grant:
        chart.event("buffer", waiting=False)
    chart.event("reestablishment", cause="handover", full=full)
    chart.echo(B)
    assert chart.outcome() == outcome


def test_a_handover_excuses_neither_what_was_skipped_before_nor_what_comes_after():
    for before in (True, False):
        chart = on_mac(rlc="um")
        if not before:
            chart.event("reestablishment", cause="handover")
        chart.down(A)
        chart.echo(B)
        if before:
            chart.event("reestablishment", cause="handover")
        assert chart.outcome() == "missing-uplink"


# Access (TS 36.331 5.3.3, TS 24.301 5.6.1)


def held_into_idle(*sdus, **release):
    chart = closed("0105")
    for sdu in sdus:
        chart.down(sdu)
    chart.event("rrc-release", **release)
    return chart


def reconnect(chart):
    chart.answer(SERVICE_REQUEST)
    chart.event("drb", drb=1, ebi=5)


@pytest.mark.parametrize(("shown", "outcome"), [(False, "capture-gap"), (True, "missing-uplink")])
def test_what_fell_due_in_idle_is_unknown_unless_the_view_would_show_barring(shown, outcome):
    chart = held_into_idle(A, access_shown=shown)
    chart.wait(6)
    reconnect(chart)
    assert chart.outcome() == outcome


def test_a_ue_that_returns_part_of_its_buffer_was_not_barred():
    chart = held_into_idle(A, B)
    chart.wait(6)
    reconnect(chart)
    chart.up(A)
    assert chart.outcome() == "missing-uplink"


@pytest.mark.parametrize(("barred_for", "fate"), [(20, "excused"), (2, "missing")])
def test_barring_excuses_only_what_falls_due_in_it(barred_for, fate):
    chart = held_into_idle(A, access_shown=True)
    chart.event("barring", barred=True)
    chart.wait(barred_for)
    chart.event("barring", barred=False)
    chart.wait(5)
    reconnect(chart)
    assert fates(chart.end()) == {fate: 1}


def test_barring_does_not_hold_a_connected_ue():
    chart = closed()
    chart.event("barring", barred=True)
    chart.down(A)
    assert chart.outcome() == "missing-uplink"


@pytest.mark.parametrize(("pause", "fate"), [(5, "excused"), (30, "missing")])
def test_a_reject_excuses_what_waited_for_that_connection(pause, fate):
    chart = held_into_idle(A, access_shown=True)
    chart.wait(pause)
    chart.event("reject", wait=10)
    assert fates(chart.end(after=60)) == {fate: 1}


def test_an_echo_after_a_back_off_is_not_late():
    chart = held_into_idle(A, access_shown=True)
    chart.wait(5)
    chart.event("reject", wait=10)
    chart.wait(10)
    reconnect(chart)
    chart.up(A)
    result = chart.end()
    assert (result.verdict, result.findings) == ("pass", [])


@pytest.mark.parametrize(("served", "fate"), [(False, "excused"), (True, "missing")])
def test_a_ue_that_is_switched_off_before_it_gets_a_bearer(served, fate):
    chart = held_into_idle(A, access_shown=True)
    chart.wait(5)
    chart.answer(SERVICE_REQUEST)
    if served:
        chart.event("drb", drb=1, ebi=5)
    chart.wait(2)
    chart.answer(SWITCH_OFF)
    assert fates(chart.end()) == {fate: 1}


def test_a_reject_that_deregisters_leaves_no_bearer():
    chart = held_into_idle(A, access_shown=True)
    chart.answer(SERVICE_REQUEST)
    chart.ask("074e09")
    chart.wait(30)
    chart.answer(ATTACH)
    assert fates(chart.end()) == {"excused": 1}


def test_an_lte_log_cannot_show_an_echo_in_another_rat():
    chart = closed("0105")
    chart.down(A)
    chart.event("rat", rat="geran", followed=False)
    chart.event("rrc-release", access_shown=True)
    assert fates(chart.end(after=30)) == {"unknown": 1}


# The control plane (TS 24.301 5.6.1.6, 6.3.8, 6.3.9)


def esm(data):
    return f"5200eb{len(data):04x}{data.hex()}"


def control_plane(options, setup):
    chart = Chart().activate(6)
    chart.ask(f"5201c101090504746573740501c0000209{options}")
    chart.answer("5200c2")
    return chart.close(setup)


APN_4_A_MINUTE, PLMN_10 = "7b0008" + "8000160401000004", "6e02000a"
MTU_128 = "7b0006" + "800010020080"


@pytest.mark.parametrize(
    ("limit", "sent", "wait", "outcome"),
    [
        (APN_4_A_MINUTE, 4, 30, "pass"),
        (PLMN_10, 10, 300, "pass"),
        (APN_4_A_MINUTE, 3, 30, "missing-uplink"),
        (APN_4_A_MINUTE, 4, 80, "missing-uplink"),
        ("", 4, 30, "missing-uplink"),
    ],
)
def test_rate_control_moves_the_due_time_of_what_is_over_the_limit(limit, sent, wait, outcome):
    chart = control_plane(limit, "060c00")
    chart.ask(esm(b"data"))
    for _ in range(sent):
        chart.answer(esm(b"data"))
    chart.wait(wait)
    chart.open()
    assert chart.outcome() == outcome


def test_breaking_a_rate_limit_is_a_warning():
    chart = control_plane(APN_4_A_MINUTE, "060500")
    chart.ask(esm(b"data"))
    for _ in range(5):
        chart.answer(esm(b"data"))
    result = chart.end()
    assert (result.verdict, [finding.clause for finding in result.findings]) == ("pass", ["24.301 6.3.9"])


LONG = bytes(range(240))


@pytest.mark.parametrize(
    ("mtu", "pieces", "outcome"),
    [
        (MTU_128, [LONG[:128], LONG[128:]], "pass"),
        (MTU_128, [LONG[:100], LONG[100:200], LONG[200:]], "pass"),
        (MTU_128, [LONG], "pass"),
        (MTU_128, [LONG[:128]], "size-mismatch"),
        (MTU_128, [LONG[:128], LONG[128:-1] + b"\xee"], "payload-mismatch"),
        (MTU_128, [b"\xee" + LONG[1:128], LONG[128:]], "payload-mismatch"),
        ("", [LONG[:128], LONG[128:]], "size-mismatch unexpected-uplink"),
    ],
)
def test_data_longer_than_the_link_mtu_returns_in_pieces(mtu, pieces, outcome):
    chart = control_plane(mtu, "060100")
    chart.ask(esm(LONG))
    for piece in pieces:
        chart.answer(esm(piece))
    assert chart.outcome() == outcome


@pytest.mark.parametrize(("last", "outcome"), [(LONG[199:200], "pass"), (b"\xee", "payload-mismatch")])
def test_mode_i_may_return_ip_fragments(last, outcome):
    whole = udp(LONG[:200])
    chart = control_plane(MTU_128, "08")
    chart.ask(esm(whole))
    chart.answer(esm(whole[:6] + b"\x20\x00" + whole[8:124]))
    chart.answer(esm(whole[:6] + b"\x00\x0d" + whole[8:20] + whole[124:-1] + last))
    assert chart.outcome() == outcome


@pytest.mark.parametrize(
    ("answer", "again", "outcome"),
    [
        ("074e16", 1, "pass"),
        (None, 1, "pass"),
        (SERVICE_ACCEPT, 1, "duplicate-uplink"),
        ("074e16", 2, "duplicate-uplink"),
    ],
)
def test_data_may_come_once_more_after_a_failed_service_request(answer, again, outcome):
    chart = control_plane("", "060100")
    chart.ask(esm(b"data"))
    request = f"074d007800{len(esm(b'data')) // 2:02x}{esm(b'data')}"
    chart.answer(request)
    if answer:
        chart.ask(answer)
    for _ in range(again):
        chart.event("rrc-release")
        chart.answer(request)
        chart.ask(SERVICE_ACCEPT)
    assert chart.outcome() == outcome


@pytest.mark.parametrize(("asks", "outcome"), [(True, "pass"), (False, "capture-gap")])
@pytest.mark.parametrize("move", ["reestablishment", "drb-release"])
def test_where_the_log_shows_requests_a_ue_that_made_none_is_not_excused(move, asks, outcome):
    chart = on_mac(rlc="um")
    chart.down(B)
    chart.event("buffer", waiting=True)
    chart.up(B)
    chart.down(A)
    if asks:
        chart.event("buffer", waiting=True)
    chart.wait(1)
    chart.event(move, **({"cause": "handover"} if move == "reestablishment" else {"drb": 1}))
    assert chart.outcome() == outcome


@pytest.mark.parametrize(("flushed", "outcome"), [(True, "capture-gap"), (False, "wrong-bearer")])
def test_a_recurring_payload_on_another_bearer_may_be_that_bearers_last_and_lost_downlink(flushed, outcome):
    chart = ready()
    for drb in (1, 2):
        chart.event("drb", drb=drb, ebi=drb + 4, rlc="um")
    chart.close("0000").echo(A, A)
    chart.down(A, 2)
    if flushed:
        chart.event("reestablishment", cause="handover")
    chart.up(A, 1)
    chart.event("gap", direction="dl", ebi=5, count=1, since=0.01, proven=False)
    assert chart.outcome() == outcome


@pytest.mark.parametrize(("spare_grant", "outcome"), [(False, "capture-gap"), (True, "missing-uplink")])
def test_a_handover_may_empty_a_bearer_whose_set_up_the_capture_lacks(spare_grant, outcome):
    chart = Chart().close("0000")
    chart.event("view", side="network", numbered=True, grants=True)
    chart.echo(B)
    chart.down(A)
    chart.wait(0.2)
    if spare_grant:
        chart.event("buffer", waiting=False)
    chart.event("reestablishment", cause="handover")
    assert chart.outcome() == outcome
