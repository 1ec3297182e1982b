"""MAC and RLC PDUs, and the entities of the specifications."""

import pytest
from hypothesis import given
from hypothesis import strategies as st

from tcdissect.stack.radio.nr import mac, pdcp, rlc_pdu
from tcdissect.stack.radio.nr.ranges import Ranges
from tcdissect.stack.radio.nr.rlc import AmReceiver, UmReceiver
from tcdissect.stack.radio.nr.rlc_pdu import Pdu
from tests.nr_radio import wire
from tests.nr_radio.rig import Rig
from tests.nr_radio.test_framings import fields

LAST = wire.sub_pdu(5, b"abc")
DOWNLINK = ["2f0000", "300000", "31000000", "32020000", "330000", "340000", "3603000000", "3800", "3900000000"]
DOWNLINK += ["3a00", "3b", "3c", "3d1f", "3e010203040506"]
UPLINK = ["350000", "37", "392020", "3a4601", "3b25", "3c020105", "3d25", "3e020105"]
EXTENDED = {
    "absolute-timing-advance": (False, "22fc0000"),
    "rlc-duplication": (False, "22fb00"),
    "guard-symbols": (False, "22fe00000000"),
    "unified-tci": (False, "22e903000000"),
    "two-octet-elcid": (False, "210001020000"),
    "timing-advance-report": (True, "2c0000"),
    "lbt-failure": (True, "3000000000"),
    "grant-confirmation": (True, "22fc00000000"),
    "extended-short-bsr": (True, "22f70000"),
    "case-6-timing": (True, "22f2"),
    "eredcap-ccch": (True, "8100" + "11" * 8),
}


def last_part(uplink, pdu):
    parts, padding = mac.split(mac.UL_SCH if uplink else mac.DL_SCH, pdu, 0, len(pdu))
    return len(parts), parts[-1][0], pdu[parts[-1][1] : parts[-1][2]], padding


def test_control_elements_have_the_sizes_that_tshark_gives_them(tshark, tmp_path):
    rig, cases = Rig(), [(False, element) for element in DOWNLINK] + [(True, element) for element in UPLINK]
    for uplink, element in cases:
        rig.mac(uplink, bytes.fromhex(element) + LAST)
        assert last_part(uplink, bytes.fromhex(element) + LAST) == (2, 5, b"abc", 0)
    rows = fields(tshark, tmp_path, rig, "mac-nr.dlsch.sdu", "mac-nr.ulsch.sdu")
    assert ["".join(row) for row in rows] == ["616263"] * len(cases)


@pytest.mark.parametrize("name", EXTENDED)
def test_later_control_elements_are_stepped_over(name):
    uplink, element = EXTENDED[name]
    assert last_part(uplink, bytes.fromhex(element) + LAST + b"\x3f\0\0") == (2, 5, b"abc", 2)


@pytest.mark.parametrize("reserved", ["23", "2e", "2200"])
def test_a_reserved_lcid_ends_the_pdu_but_keeps_what_came_before(reserved):
    pdu = LAST + bytes.fromhex(reserved) + LAST
    assert [part[0] for part in mac.split(mac.DL_SCH, pdu, 0, len(pdu))[0]] == [5, mac.RESERVED]


@pytest.mark.parametrize(
    ("lcid", "report", "groups"),
    [
        (61, "00", (0, 0xFF)),
        (61, "25", (2, 0xFD)),
        (62, "060009", (4, 0xFB)),
        (60, "0609", (6, 0xF9)),
        (59, "20", (0xFF, 0)),
    ],
)
def test_buffer_status_reports(lcid, report, groups):
    assert mac.buffer_status(lcid, bytes.fromhex(report)) == groups


@pytest.mark.parametrize("form", [wire.AM12, wire.AM18], ids=str)
def test_a_status_pdu_is_read_as_tshark_reads_it(tshark, tmp_path, form):
    rig = Rig("rlc").start(form)
    status = wire.rlc_status(form[1], 900, [3, (7, (10, 0xFFFF), None), (20, None, 5), (40, (1, 2), 3)])
    rig.rlc(True, ("drb", 1), status)
    names = ("rlc-nr.am.ack-sn", "rlc-nr.am.nack-sn", "rlc-nr.am.nack-range")
    assert fields(tshark, tmp_path, rig, *names)[-1] == ["900", "3,7,20,40", "5,3"]
    assert rlc_pdu.parse_status(rlc_pdu.Format(*form), status) == (900, [(3, 1), (7, 1), (20, 5), (40, 3)])


@given(
    st.lists(st.tuples(st.booleans(), st.integers(0, 30), st.integers(0, 30))), st.integers(0, 30), st.integers(0, 30)
)
def test_ranges_are_sets(changes, low, high):
    ranges, plain = Ranges(), set()
    for adds, start, end in changes:
        (ranges.add if adds else ranges.remove)(start, end)
        plain = plain | set(range(start, end)) if adds else plain - set(range(start, end))
    assert ({n for n in range(31) if n in ranges}, len(ranges), ranges.first(99)) == (
        plain,
        len(plain),
        min(plain | {99}),
    )
    assert {n for run in ranges.within(low, high) for n in range(*run)} == plain & set(range(low, high))
    assert all(start < end for start, end in ranges.within(low, high))


@given(st.permutations([(0, 4), (2, 6), (6, 9), (4, 5), (8, 10)]))
def test_am_joins_overlapping_segments_in_any_order(segments):
    receiver, data = AmReceiver(12, 4095), bytes(range(10))
    pdus = [Pdu(4095, start, end == 10, data[start:end], 0) for start, end in segments]
    sdus = [receiver.place(4095, pdu) for pdu in pdus if receiver.wants(receiver.number(pdu.sn))]
    assert (sdus[-1], set(sdus[:-1]), receiver.rx_next, receiver.number(0)) == ((data, 0), {None}, 4096, 4096)


def test_the_am_window_is_half_the_numbers():
    receiver = AmReceiver(12)
    assert [receiver.wants(receiver.number(sn)) for sn in (0, 2047, 2048, 4095)] == [True, True, False, False]


@pytest.mark.parametrize(("delay", "whole"), [(0.03, True), (0.04, False)])
def test_um_gives_a_segment_until_t_reassembly_expires(delay, whole):
    receiver = UmReceiver(6, 0.035)
    assert receiver.receive(1.0, Pdu(0, 2, True, b"cd", 0)) is None
    assert receiver.receive(1.0 + delay, Pdu(0, 0, False, b"ab", 0)) == ((b"abcd", 0) if whole else None)


def test_um_waits_with_no_timer_for_the_rest_of_the_latest_sdu():
    receiver = UmReceiver(6, 0.035)
    receiver.receive(1.0, Pdu(0, 0, False, b"ab", 0))
    assert receiver.receive(9.0, Pdu(0, 2, True, b"cd", 0)) == (b"abcd", 0)


def test_t_reordering_starts_again_for_a_hole_that_opened_while_it_ran():
    entity = pdcp.Reordering(1.0, 0)
    arrivals = [(0.0, 1), (0.5, 3), (1.1, 0), (1.9, 2), (1.9, 2), (2.0, 5), (3.1, 4)]
    assert [entity.receive(time, count) for time, count in arrivals] == [True, True, False, True, False, True, False]


def test_a_pdcp_status_report_lists_counts_after_the_first_missing():
    report = pdcp.status_report(bytes.fromhex("0000000005a0"))
    assert [count for count in range(16) if report.received(count)] == [0, 1, 2, 3, 4, 6, 8]
