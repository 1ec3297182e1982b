"""Modes C to I and the AT commands (TS 36.509 5.4.4a to 5.4.4g, 5.6 to 5.8)."""

import pytest

from tests.loops.chart import Chart, closed, one_filter, packets, ready

A, B = packets(2)


def counter_list(tag, *values, length_size=1):
    return f"{tag:02x}{4 * len(values):0{2 * length_size}x}" + "".join(f"{value:08x}" for value in values)


@pytest.mark.parametrize(
    ("reported", "outcome"), [(2, "counter-mismatch"), (3, "pass"), (5, "pass"), (6, "counter-mismatch")]
)
def test_mode_c_counts_between_the_request_and_the_response(reported, outcome):
    chart = ready()
    chart.ask("0f8002010203")
    chart.event("mtch", area=1, mch=2, lcid=3)
    chart.answer("0f81")
    for area, lcid in ((1, 3), (1, 3), (1, 3), (2, 3), (1, 4)):
        chart.event("mtch", area=area, mch=2, lcid=lcid)
    chart.ask("0f89")
    chart.event("mtch", area=1, mch=2, lcid=3)
    chart.answer(f"0f8a{reported:08x}")
    assert chart.outcome() == outcome


def mode_f(received, reported):
    chart = closed("053412")
    for _ in range(received):
        chart.event("sc-mtch", g_rnti=0x1234)
    chart.ask("0f8e")
    chart.answer(f"0f8f{reported:08x}")
    return chart


def test_max_loss_lowers_the_counter_range_and_never_raises_it():
    assert mode_f(20, 19).outcome() == "counter-mismatch"
    assert mode_f(20, 19).outcome(max_loss=5) == "pass"
    assert mode_f(20, 21).outcome(max_loss=50) == "counter-mismatch"


@pytest.mark.parametrize("reported", [0, 7])
def test_a_view_without_the_packets_names_one_that_has_them(reported):
    chart = mode_f(0, reported)
    assert chart.outcome() == "no-user-plane"
    assert "MAC log" in chart.end().reason


def test_a_lost_packet_explains_a_counter_that_is_one_too_high():
    for reported, outcome in ((4, "capture-gap"), (5, "counter-mismatch")):
        chart = mode_f(3, reported)
        chart.event("gap", direction="dl", ebi=0, count=1, since=0.1)
        assert chart.outcome() == outcome


@pytest.mark.parametrize(
    ("values", "outcome"), [((1, 2), "pass"), ((2, 1), "counter-mismatch"), ((1,), "counter-mismatch")]
)
def test_mode_d_counts_by_the_low_nine_bits_of_the_code(values, outcome):
    chart = Chart().activate(3).close("030003002301")
    for code in ("ff23", "0023", "0124"):
        chart.event("sidelink", direction="dl", channel="psdch", hex="41" + "ee" * 21 + code + "00" * 5)
    chart.ask("0f8c")
    chart.answer("0f8d" + counter_list(0, *values, length_size=2))
    assert chart.outcome() == outcome


@pytest.mark.parametrize(
    ("setup", "channel", "payload", "outcome"),
    [
        ("03000101", "psdch", "41" + "00" * 28, "pass"),
        ("03000101", "psdch", "41" + "00" * 27, "size-mismatch"),
        ("040101", "stch", "00" * 40, "pass"),
        ("040101", "stch", "00" * 39 + "01", "payload-mismatch"),
        ("040103", "stch", "00" * 300, "pass"),
        ("040103", "stch", "00" * 40, "size-mismatch"),
        ("040103", "pssch", "00" * 300, "no-user-plane"),
    ],
)
def test_modes_d_and_e_send_a_fixed_payload(setup, channel, payload, outcome):
    chart = Chart().activate(4).close(setup)
    chart.event("sidelink", direction="ul", channel=channel, hex=payload)
    assert chart.outcome() == outcome


def sidelink(chart, channels=("pscch", "stch", "pssch")):
    for destination in (0x11, 0x11, 0x12):
        for channel in channels:
            chart.event("sidelink", direction="dl", channel=channel, destination=destination)


@pytest.mark.parametrize(
    ("setup", "pscch", "stch", "outcome"),
    [
        ("04020011", (2, 1), (2, 1), "pass"),
        ("04020011", (2, 1), (0, 3), "counter-mismatch"),
        ("040402110000", (0, 3), (2, 1), "pass"),
        ("040402110000", (0, 3), (0, 3), "pass"),
        ("040402110000", (2, 1), (2, 1), "counter-mismatch"),
        ("040402110000", (0, 3), (1, 2), "counter-mismatch"),
    ],
)
def test_mode_e_counts_each_channel(setup, pscch, stch, outcome):
    chart = Chart().activate(4).close(setup)
    sidelink(chart)
    chart.ask("0f8c")
    chart.answer("0f8d" + counter_list(1, *pscch) + counter_list(2, *stch) + counter_list(3, 2, 1))
    assert chart.outcome() == outcome


def test_mode_e_cannot_pass_on_a_view_without_pscch():
    chart = Chart().activate(4).close("04020011")
    sidelink(chart, ("stch", "pssch"))
    chart.ask("0f8c")
    chart.answer("0f8d" + counter_list(1, 2, 1) + counter_list(2, 2, 1) + counter_list(3, 2, 1))
    assert chart.outcome() == "no-user-plane"


def at(chart, command, *answers):
    chart.event("at", direction="dl", text=command)
    for answer in answers:
        chart.event("at", direction="ul", text=answer)


@pytest.mark.parametrize(("pssch", "outcome"), [("0000000200000001", "pass"), ("0000000100000002", "counter-mismatch")])
@pytest.mark.parametrize("ok", [["OK"], []])
def test_at_commands_drive_the_same_model(pssch, outcome, ok):
    chart = Chart()
    at(chart, "AT+CUTCR", *ok)
    at(chart, "AT+CATM=1,1", *ok)
    at(chart, 'at+ccutle=0,0,1,3,"110000"', *ok)
    sidelink(chart)
    at(chart, "AT+CUSPCREQ", f'+CUSPCREQ: 1,1,8,"0000000000000003",2,1,8,"0000000200000001",3,1,8,"{pssch}"', *ok)
    at(chart, "AT+CCUTLE=1", *ok)
    at(chart, "AT+CATM=0", *ok)
    assert chart.outcome() == outcome


def test_an_at_command_that_is_refused_fails():
    chart = Chart()
    at(chart, "AT+CATM=1,1", "+CME ERROR: 4")
    assert chart.outcome() == "wrong-response"
    assert chart.outcome(release=13) == "unspecified-behaviour"


def esm(data, ebi=5):
    return f"{ebi:x}200eb{len(data):04x}{data.hex()}"


@pytest.mark.parametrize(
    ("repetitions", "up", "outcome"),
    [
        (2, [A, A], "pass"),
        (2, [A + A], "pass"),
        (2, [A], "missing-uplink"),
        (2, [A, A, A], "duplicate-uplink"),
        (2, [A, A[:-1] + b"?"], "payload-mismatch"),
        (1, [B, A], "unexpected-uplink"),
        (0, [], "pass"),
        (0, [A], "unexpected-uplink"),
    ],
)
def test_mode_g_repeats(repetitions, up, outcome):
    chart = closed(f"06{repetitions:02x}00")
    chart.ask(esm(A))
    for data in up:
        chart.answer(esm(data))
    assert chart.outcome() == outcome


@pytest.mark.parametrize(
    ("wait", "up", "outcome"),
    [(4, [B], "pass"), (4, [A, B], "unexpected-uplink"), (1, [B], "early-uplink"), (4, [], "missing-uplink")],
)
def test_mode_g_keeps_only_the_latest_while_its_timer_runs(wait, up, outcome):
    chart = closed("060104")
    chart.ask(esm(A))
    chart.ask(esm(B))
    chart.wait(wait)
    for data in up:
        chart.answer(esm(data))
    assert chart.outcome() == outcome


def test_mode_g_data_may_come_in_a_control_plane_service_request():
    chart = closed("060102")
    chart.ask(esm(A))
    chart.event("rrc-release")
    chart.wait(2)
    chart.answer(f"074d0078{len(esm(A)) // 2:04x}{esm(A)}")
    assert chart.outcome() == "pass"


@pytest.mark.parametrize(("setup", "outcome"), [("068100", "pass"), ("060100", "wrong-bearer")])
def test_mode_g_returns_at_rlc_only_if_told_to(setup, outcome):
    chart = closed(setup)
    chart.ask(esm(A))
    chart.event("srb-sdu", direction="ul", hex=A.hex())
    assert chart.outcome() == outcome


def test_mode_g_may_be_closed_again_and_leaves_the_user_plane_free():
    chart = closed("060000")
    chart.ask(esm(A))
    chart.close("060100").ask(esm(B))
    chart.answer(esm(B))
    chart.up(A)
    assert chart.outcome() == "pass"


def test_mode_g_need_not_hold_more_than_1358_octets():
    for size, outcome in ((1358, "missing-uplink"), (1359, "unspecified-behaviour")):
        chart = closed("060100")
        chart.ask(esm(bytes(size)))
        assert chart.outcome() == outcome


def sms(data, uplink, coding=4, count=None):
    """CP-DATA, RP-DATA, and an SMS-SUBMIT or SMS-DELIVER."""
    head = f"0105048121 4300{coding:02x}" if uplink else f"0404812143 00{coding:02x} 62101021000000"
    tpdu = bytes.fromhex(head) + bytes([count or len(data)]) + data
    rp = bytes.fromhex("0002 00 028111" if uplink else "0101 028111 00") + bytes([len(tpdu)]) + tpdu
    return f"07{'63' if uplink else '62'}{len(rp) + 3:02x}0901{len(rp):02x}{rp.hex()}"


@pytest.mark.parametrize(
    ("up", "outcome"),
    [([A], "pass"), ([b"own text", A], "pass"), ([A[:-1] + b"?"], "payload-mismatch"), ([], "missing-uplink")],
)
def test_mode_h_returns_the_user_data_and_allows_the_ue_its_own_sms(up, outcome):
    chart = closed("070100")
    chart.ask(sms(A, False))
    for data in up:
        chart.answer(sms(data, True))
    assert chart.outcome() == outcome


def test_mode_h_compares_packed_septets():
    hello = bytes.fromhex("e8329bfd4697d9ec37")
    chart = closed("078100")
    chart.ask(sms(hello, False, coding=0, count=10))
    chart.event("srb-sdu", direction="ul", hex=hello.hex())
    assert chart.outcome() == "pass"


@pytest.mark.parametrize(("ebi", "outcome"), [(6, "pass"), (5, "wrong-bearer")])
def test_mode_i_routes_by_tft(ebi, outcome):
    chart = ready()
    chart.dedicated_bearer(6, one_filter(10, "3011"))
    chart.close("08").ask(esm(A))
    chart.answer(esm(A, ebi))
    assert chart.outcome() == outcome


@pytest.mark.parametrize(("reported", "outcome"), [(0, "pass"), (3, "counter-mismatch")])
def test_a_counter_starts_at_zero_in_each_loop(reported, outcome):
    chart = mode_f(3, 3)
    chart.open()
    chart.close("053412").ask("0f8e")
    chart.answer(f"0f8f{reported:08x}")
    assert chart.outcome() == outcome


def test_mode_g_keeps_the_order():
    chart = closed("060100")
    for message in (chart.ask, chart.answer):
        for data in (A, B) if message == chart.ask else (B, A):
            message(esm(data))
    assert chart.outcome() == "out-of-order"


@pytest.mark.parametrize(("up", "outcome"), [(B, "pass"), (A, "unexpected-uplink")])
def test_after_open_the_ue_may_send_its_own_data_but_not_what_it_held(up, outcome):
    chart = closed("060104")
    chart.ask(esm(A))
    chart.open()
    chart.wait(4)
    chart.answer(esm(up))
    assert chart.outcome() == outcome


def test_mode_i_may_be_closed_again():
    chart = closed("08")
    for data in (A, B):
        chart.ask(esm(data))
        chart.answer(esm(data))
        if data == A:
            chart.close("08")
    assert chart.outcome() == "pass"
