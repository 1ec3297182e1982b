"""Modes A and B in 5GS: QoS rules (TS 24.501 9.11.4.13) and SDAP (TS 37.324)."""

import pytest

from tests.loops.chart import Chart, packets, ready, udp

A, B = packets(2)
TO_FLOW_2 = udp(b"for the second flow", to="10.10.10.3")
MATCH_ALL = "01" + "0006" + "31" + "310101" + "ff01"
BY_ADDRESS = "02" + "000e" + "21" + "2209100a0a0a03ffffffff" + "0402"
"""Rule 1 is the default, for QFI 1. Rule 2 has precedence 4, and gives QFI 2 what goes to 10.10.10.3."""


def transport(chart, message, uplink=False):
    wrapped = f"7e00{'67' if uplink else '68'}01{len(message) // 2:04x}{message}1201"
    (chart.answer if uplink else chart.ask)(wrapped)


def with_session(rules=MATCH_ALL + BY_ADDRESS):
    chart = Chart()
    chart.ask("0f8401", system="5gs")
    chart.answer("0f85")
    transport(chart, f"2e0101c211{len(rules) // 2:04x}{rules}06060001060001290501c0000209")
    return chart


def on_n3(setup="0100", rules=MATCH_ALL + BY_ADDRESS):
    chart = with_session(rules)
    chart.event("drb", drb=1, session=1, assumed=True)
    return chart.close(setup)


def on_radio(setup="0100", mapped=(2,)):
    chart = with_session()
    chart.event("drb", drb=1, session=1, default=True, dl_header=True, ul_header=True)
    chart.event("drb", drb=2, session=1, qfis=mapped, dl_header=True, ul_header=True)
    return chart.close(setup)


def down(chart, data, drb=1, header=0x01):
    chart.down(bytes([header]) + data, drb, sdap=True)


def up(chart, data, drb, qfi):
    chart.up(bytes([0x80 | qfi]) + data, drb, sdap=True)


@pytest.mark.parametrize(
    ("packet", "qfi", "outcome"),
    [
        (A, 1, "pass"),
        (TO_FLOW_2, 2, "pass"),
        (TO_FLOW_2, None, "pass"),
        (A, 2, "wrong-bearer"),
        (TO_FLOW_2, 1, "wrong-bearer"),
    ],
)
def test_the_qos_rules_choose_the_uplink_flow(packet, qfi, outcome):
    chart = on_n3()
    chart.down(packet, qfi=1)
    chart.up(packet, qfi=qfi)
    assert chart.outcome() == outcome


def test_a_finding_cites_38509_and_names_the_rule():
    chart = on_n3()
    chart.down(TO_FLOW_2, qfi=1)
    chart.up(TO_FLOW_2, qfi=1)
    finding = chart.end().findings[0]
    assert finding.clause == "38.509 5.3.4"
    assert "PDU session 1" in finding.message
    assert "QoS rule 2" in finding.message


@pytest.mark.parametrize(("returns", "outcome"), [(False, "pass"), (True, "unexpected-uplink")])
def test_a_packet_that_matches_no_rule_is_discarded(returns, outcome):
    chart = on_n3(rules=BY_ADDRESS.replace("000e21", "000e31"))
    chart.down(A, qfi=2)
    if returns:
        chart.up(A, qfi=2)
    assert chart.outcome() == outcome


@pytest.mark.parametrize(("second", "qfi", "outcome"), [(TO_FLOW_2, 2, "pass"), (B, 1, "out-of-order")])
def test_on_n3_only_one_flow_keeps_its_order(second, qfi, outcome):
    chart = on_n3()
    chart.down(A, qfi=1)
    chart.down(second, qfi=1)
    chart.up(second, qfi=qfi)
    chart.up(A, qfi=1)
    assert chart.outcome() == outcome


@pytest.mark.parametrize(
    ("accepted", "qfi", "outcome"), [(True, 2, "pass"), (True, 1, "wrong-bearer"), (None, 1, "pass")]
)
def test_a_new_rule_counts_once_the_ue_has_accepted_it(accepted, qfi, outcome):
    chart = on_n3(rules=MATCH_ALL)
    transport(chart, f"2e0100cb7a{len(BY_ADDRESS) // 2:04x}{BY_ADDRESS}")
    if accepted:
        transport(chart, "2e0100cc", uplink=True)
    chart.down(TO_FLOW_2, qfi=1)
    chart.up(TO_FLOW_2, qfi=qfi)
    assert chart.outcome() == outcome


@pytest.mark.parametrize(
    ("mapped", "drb", "qfi", "outcome"),
    [((2,), 2, 2, "pass"), ((), 1, 2, "pass"), ((2,), 1, 2, "wrong-bearer"), ((2,), 2, 1, "wrong-bearer")],
)
def test_mode_b_checks_both_the_flow_and_the_drb(mapped, drb, qfi, outcome):
    chart = on_radio(mapped=mapped)
    down(chart, TO_FLOW_2)
    up(chart, TO_FLOW_2, drb, qfi)
    assert chart.outcome() == outcome


@pytest.mark.parametrize(("drb", "outcome"), [(2, "pass"), (1, "wrong-bearer")])
def test_an_rdi_moves_the_flow_and_the_end_marker_is_no_data(drb, outcome):
    chart = on_radio(mapped=())
    down(chart, TO_FLOW_2, drb=2, header=0x82)
    chart.up(b"\x02", 1, sdap=True)
    up(chart, TO_FLOW_2, drb, 2)
    assert chart.outcome() == outcome


@pytest.mark.parametrize(
    ("echo", "outcome", "assumed"),
    [
        (b"\x01" + A, "pass", False),
        (b"\x81\x01" + A, "pass", True),
        (b"\x81" + A, "pass", True),
        (A, "pass", True),
        (b"\x01" + A[:-1], "size-mismatch", False),
        (b"\x81" + A[:-1] + b"\xee", "payload-mismatch", False),
    ],
)
def test_mode_a_lies_below_sdap_and_a_header_alone_never_fails(echo, outcome, assumed):
    chart = on_radio("0000")
    down(chart, A)
    chart.up(echo, sdap=True)
    assert chart.outcome() == outcome
    assert any("SDAP" in finding.message for finding in chart.end().findings) == assumed


def test_with_no_downlink_header_a_changed_first_octet_fails():
    chart = on_n3("0000")
    chart.down(A)
    chart.up(b"\x81" + A[1:])
    assert chart.outcome() == "payload-mismatch"


@pytest.mark.parametrize("header", [b"", b"\x01"], ids=["no downlink header", "downlink header"])
@pytest.mark.parametrize("echoes", [True, False], ids=["goes on looping", "sends its own"])
def test_mode_a_after_open_is_known_below_sdap(header, echoes):
    chart = on_radio("0000")
    for sdu in (A, B):
        if sdu is B:
            chart.open()
            chart.wait(1)
        chart.down(header + sdu, sdap=bool(header))
        chart.up(header + sdu if echoes or sdu is A else b"\x81" + TO_FLOW_2, sdap=True)
    assert chart.outcome() == ("unexpected-uplink" if echoes else "pass")


@pytest.mark.parametrize("system", ["standalone", "EN-DC"])
@pytest.mark.parametrize(
    ("uplink", "outcome"), [((A * 2)[:50], "unexpected-uplink"), (TO_FLOW_2, "pass")], ids=["scaled echo", "own data"]
)
def test_after_open_a_scaled_echo_fails_and_the_ues_own_data_does_not(system, uplink, outcome):
    scaled_to_50 = "0003019020"
    if system == "EN-DC":
        chart = ready()
        chart.event("drb", drb=1, ebi=5, nr=True)
        chart.close(scaled_to_50)
    else:
        chart = on_n3(scaled_to_50)
    chart.down(B)
    chart.up((B * 2)[:50])
    chart.open()
    chart.wait(1)
    chart.down(A)
    chart.up(uplink)
    assert chart.outcome() == outcome
