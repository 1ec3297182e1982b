"""What the page says, and that it stays small."""

import re
from html import unescape

import pytest
from hypothesis import given
from hypothesis import strategies as st

from tcdissect.check.results import BearerResult, Step
from tcdissect.check.rules import RULES
from tcdissect.report import html
from tcdissect.report.html.chart import sequence
from tcdissect.report.html.diff import compare
from tcdissect.report.html.fields import fields_of
from tcdissect.report.html.plot import latency_plot
from tcdissect.report.run import Run
from tests.report import made

SDU = made.udp(bytes(range(72)))


def text_of(*captures):
    body = made.written(html, *captures).decode().partition("<main>")[2].partition("</main>")[0]
    return " ".join(unescape(re.sub("<[^>]*>", " ", body)).split())


def differences(downlink, expected, actual):
    return [tuple(row) for row in compare(made.echo(downlink, expected, actual), 100).differences]


def test_swapped_addresses_are_named():
    swapped = made.udp(bytes(range(72)), (172, 16, 0, 2), (192, 0, 2, 1))
    assert differences(SDU, SDU, swapped) == [
        ("12 to 15", "IPv4 source address", "192.0.2.1", "172.16.0.2"),
        ("16 to 19", "IPv4 destination address", "172.16.0.2", "192.0.2.1"),
    ]


IPV6_TCP = bytes.fromhex("60000000 0020 00 40") + bytes(32) + bytes.fromhex("0600 0000 0000 0000") + bytes(24)
WITH_OPTIONS = b"\x46\0\0\x68" + SDU[4:20] + bytes(4) + SDU[20:]


@pytest.mark.parametrize(
    ("packet", "offset", "name"),
    [
        (SDU, 8, "IPv4 time to live"),
        (SDU, 11, "IPv4 header checksum"),
        (SDU, 22, "UDP destination port"),
        (SDU, 27, "UDP checksum"),
        (SDU, 28, "UDP payload"),
        (WITH_OPTIONS, 20, "IPv4 options"),
        (WITH_OPTIONS, 24, "UDP source port"),
        (IPV6_TCP, 7, "IPv6 hop limit"),
        (IPV6_TCP, 41, "IPv6 extension headers"),
        (IPV6_TCP, 52, "TCP sequence number"),
        (b"E" * 60, 8, "data"),
    ],
)
def test_the_field_of_a_difference(packet, offset, name):
    assert [row[1] for row in differences(packet, packet, made.flipped(packet, offset))] == [name]


def test_zero_padding_shows_where_the_sdu_repeats():
    packet = made.echo(SDU, (SDU * 3)[:250], SDU + bytes(150))
    assert "starts again at octet 100, 200" in text_of(made.capture("x", made.finding(packets=[packet])))
    halves = [half for part in compare(packet, 100).stretches for row in part.rows for half in row.halves]
    assert {half.offset: half.expected.striptags() for half in halves}[96] == "44 45 46 47|45 00 00 64"


def test_a_reply_from_the_ip_stack_is_told_apart():
    unreachable = bytes.fromhex("45000080 00000000 40010000 ac100002 c0000201 03030000 00000000") + SDU
    text = text_of(made.capture("x", made.finding("size-mismatch", packets=[made.echo(SDU, SDU, unreachable)])))
    assert "UDP from 192.0.2.1 port 40000 to 172.16.0.2 port 7" in text
    assert "reads as ICMP destination unreachable from 172.16.0.2 to 192.0.2.1" in text


def test_what_the_snap_length_cut_off_is_no_difference():
    diff = compare(made.echo(SDU, SDU, made.flipped(SDU, 30)[:64]), 100, wrong_size=False)
    assert [row.octets for row in diff.differences] == ["30"]


def test_a_wrong_size_is_a_difference():
    assert differences(SDU, SDU, SDU[:98]) == [("98 to 99", "missing from the uplink", "46 47", "nothing")]
    assert differences(SDU, SDU[:99], SDU) == [("99", "beyond the expected end", "nothing", "47")]


@given(st.sampled_from([b"", SDU[:4], SDU[:20], IPV6_TCP[:40]]), st.binary(max_size=90), st.binary(max_size=90))
def test_carets_stand_under_exactly_the_octets_that_differ(start, one, other):
    expected, actual = start + one, start + other
    diff = compare(made.echo(expected, expected, actual), 600)
    halves = [half for part in (diff.stretches if diff else []) for row in part.rows for half in row.halves]
    marked = [half.offset + found.start() // 3 for half in halves for found in re.finditer(r"\^\^", half.carets)]
    assert marked == [at for at in range(200) if expected[at : at + 1] != actual[at : at + 1]]
    assert [at for field in fields_of(expected) for at in range(field.start, field.end)] == [*range(len(expected))]


def test_the_page_tells_its_parts_in_order():
    capture = made.flipped_octet()
    capture.sha256 = ["ab" * 32]
    parts = [
        "fail run.pcap DRB 1: uplink SDU 17 differs at octet 52.",
        "39 of 40 expected echoes right",
        "Could not be checked",
        "TS 36.509 5.4.3",
        "52 UDP payload 18 e7",
        "Octets 0 to 47: 48 equal octets",
        RULES["payload-mismatch"].meaning,
        "frame.number in {118, 123}",
        "Test system UE",
        "CLOSE UE TEST LOOP",
        "State 4",
        "40 packets down",
        "1. An echo has the right size",
        "frame 118, 228 octets frame 123, 228 octets ✕ payload-mismatch",
        "tolerance of ±200 ms",
        "SHA-256 " + "ab" * 32,
        "--timeout 5 --max-loss 0 --release 17",
    ]
    rest = text_of(capture)
    for part in parts:
        assert part in rest
        rest = rest.partition(part)[2]


def test_counters_and_filters_are_shown():
    assert "MBMS packets 25 20 to 21 ✕ 4 too many others absent 0 ✕ not reported" in text_of(made.wrong_counter())
    packet = made.echo(SDU, SDU, SDU, note="filter 2 of EPS bearer 6 matches")
    assert "Filter 2 of EPS bearer 6 matches" in text_of(
        made.capture("x", made.finding("wrong-bearer", packets=[packet]))
    )


def test_only_an_echo_under_the_tolerance_is_drawn_as_early():
    # The timer runs from 3 s to 5 s, less 0.2 s. Both axes come out as 0 to 3 s long.
    plot = latency_plot(made.loop(), BearerResult("DRB 1", latencies=[(3.0, 1.5), (3.0, 1.9), (4.5, 0.6)]), 100)
    assert [tick.label for tick in plot.times] == ["3", "4", "5", "6"]
    assert (plot.early, plot.dots, plot.due) == ("M0 500h.1", "M0 367h.1M500 800h.1", "M0 333L667 1000")


def test_a_long_chart_keeps_what_is_near_a_finding_and_counts_the_rest():
    ue = made.ue("fail")
    ue.messages, ue.steps = [], [Step(frame, 0, "bearer", "") for frame in range(1, 1001)]
    chart = sequence(ue, [(0, made.finding())], 13)
    assert [entry.frame for entry in chart if entry.kind == "bearer"] == [1, 2, 3, *range(121, 127), 998, 999, 1000]
    assert sum(entry.number for entry in chart if entry.kind == "folded") == 988


def huge():
    jumbo = made.udp(bytes(8972))
    packets = [made.echo(jumbo, jumbo, b"\0\1" * 4500)] * 5
    capture = made.capture("soak.pcap", *[made.finding(packets=packets, count=1_000_000, message="<" * 9000)] * 3000)
    capture.findings.append(made.finding("wrong-bearer"))
    capture.ues = [made.ue("fail", f"ue-{n}" if n else made.UE) for n in range(100)]
    loops = [made.loop(bearers=8, echoes=2000)] * 1000
    for ue in capture.ues:
        ue.messages, ue.loops = ue.messages * 2000, loops
    return capture


def test_a_huge_run_stays_under_2_mb_and_says_what_it_folded():
    page = made.written(html, huge())
    assert len(page) < 2_000_000
    for folded in ("more findings", "999,999 more faults of this kind", "more UEs", "more loops", "more entries"):
        assert folded in page.decode()
    assert RULES["wrong-bearer"].summary in page.decode()


def test_500_failures_each_keep_their_diff():
    page = made.written(html, Run([made.flipped_octet(f"run-{n}.pcap") for n in range(500)]))
    assert page.count(b"<mark>e7</mark>") == 500
    assert len(page) < 5_000_000


def test_nothing_is_folded_while_a_campaign_has_room(monkeypatch):
    monkeypatch.setattr(html, "CAMPAIGN_OCTETS", (len(made.written(html, made.campaign())),) * 2)
    assert "Folded" not in text_of(made.campaign())


def test_with_no_room_a_capture_keeps_its_findings(monkeypatch):
    monkeypatch.setattr(html, "CAMPAIGN_OCTETS", (0, 0))
    assert "counter-mismatch The UE reports 25 packets. Folded to keep the page small" in text_of(made.campaign())
