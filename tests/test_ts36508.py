"""The states, default contents and reference bearers of TS 36.508. Step numbers and values come from its tables."""

from pathlib import Path

import pytest

from tcdissect import events as ev
from tcdissect import tc
from tcdissect.capture import open_source
from tcdissect.check.ts36508 import States, default_differences, reference_contexts
from tcdissect.stack.context import Context
from tcdissect.stack.dissector import Dissector


def up(text):
    return lambda *where: ev.Nas(*where, True, bytes.fromhex(text))


def down(text):
    return lambda *where: ev.Nas(*where, False, bytes.fromhex(text))


def event(kind, *values):
    return lambda *where: kind(*where, *values)


SECURE = [up("0741"), down("0752"), up("0753"), down("075d"), up("075e")]
ACTIVATE = [down("0f8400"), up("0f85")]
DRB, RELEASE = event(ev.Drb, 1, 5), event(ev.RrcRelease)
ACCEPT = [down("0742"), DRB, up("0743")]
CLOSE = [down("0f800000"), up("0f81")]
STATE_2A = [*SECURE, *ACTIVATE, *ACCEPT, RELEASE]
OFFER = [event(ev.BearerRequest, 6, "dedicated"), event(ev.BearerRequest, 7, "dedicated")]


def follow(script):
    """The frame and text of each mark, and where the set-up stopped."""
    states = States()
    marks = [(n, text) for n, make in enumerate(script, 1) for text in states.observe(make(n, n, "ue"))]
    return marks, states.stopped()


def names(marks):
    return [text.split(":")[0].removeprefix("State ") for _, text in marks if text.startswith("State")]


def test_the_generic_procedures_lead_to_state_4():
    marks, stopped = follow([*STATE_2A, DRB, *CLOSE, down("0f82"), up("0f83"), down("0f86"), up("0f87"), RELEASE])
    assert names(marks) == ["3A-RF", "2A", "3A", "4", "3A", "3", "2"]
    assert [frame for frame, _ in marks] == [10, 11, 12, 14, 16, 18, 19]
    assert stopped is None


def test_without_test_mode():
    marks, stopped = follow([*SECURE, *ACCEPT, RELEASE, DRB])
    assert names(marks) == ["2", "3"]
    assert "ACTIVATE TEST MODE from the test system (36.508 table 4.5.2A.3-1, step 10) never came" in stopped


def test_dedicated_bearers_count_once_all_are_accepted():
    answers = [event(ev.BearerAnswer, ebi, True) for ebi in (7, 6)]
    marks, _ = follow([*SECURE, *ACTIVATE, *ACCEPT, *OFFER, *answers])
    assert names(marks) == ["3A-RF", "3A"]
    assert marks[-1][0] == 14
    assert "2 dedicated bearers; reached without the release and paging" in marks[-1][1]


@pytest.mark.parametrize(
    ("script", "message", "table", "step"),
    [
        (SECURE[:1], "AUTHENTICATION REQUEST", "4.5.2.3-1", "5"),
        (SECURE[:2], "AUTHENTICATION RESPONSE", "4.5.2.3-1", "6"),
        (SECURE[:3], "SECURITY MODE COMMAND", "4.5.2.3-1", "7"),
        (SECURE[:4], "SECURITY MODE COMPLETE", "4.5.2.3-1", "8"),
        ([*SECURE, down("0201d9")], "ESM INFORMATION RESPONSE", "4.5.2.3-1", "9a2"),
        (SECURE, "ATTACH ACCEPT", "4.5.2.3-1", "14"),
        ([*SECURE, ACCEPT[0]], "ATTACH COMPLETE", "4.5.2.3-1", "16"),
        ([*SECURE, ACTIVATE[0]], "ACTIVATE TEST MODE COMPLETE", "4.5.2A.3-1", "11"),
        ([*SECURE, ACTIVATE[0], *ACCEPT], "ACTIVATE TEST MODE COMPLETE", "4.5.2A.3-1", "11"),
        ([*SECURE, *ACTIVATE], "ATTACH ACCEPT", "4.5.2A.3-1", "16"),
        ([*SECURE, *ACTIVATE, ACCEPT[0]], "ATTACH COMPLETE", "4.5.2A.3-1", "18"),
        (STATE_2A, "SERVICE REQUEST", "4.5.3.3-1", "5"),
        ([*STATE_2A, up("c7010000")], "DRB set-up", "4.5.3.3-1", "8"),
        ([*STATE_2A, DRB, *OFFER, event(ev.BearerAnswer, 6, True)], "ACCEPT for bearer 7", "4.5.3.3-1", "10a2"),
        ([*STATE_2A, DRB], "CLOSE UE TEST LOOP", "4.5.4.3-1", "1"),
        ([*STATE_2A, DRB, CLOSE[0]], "CLOSE UE TEST LOOP COMPLETE", "4.5.4.3-1", "2"),
    ],
)
def test_the_step_that_never_came(script, message, table, step):
    stopped = follow(script)[1]
    assert f"{message} from the" in stopped
    assert f"table {table}, step {step}) never came" in stopped


def test_a_refusal_is_named_and_a_second_attempt_clears_it():
    refused = [*SECURE[:2], up("075c14")]
    assert "AUTHENTICATION FAILURE with cause 20 came instead, in frame 3" in follow(refused)[1]
    assert follow([*refused, *STATE_2A, DRB, *CLOSE])[1] is None


def test_unreadable_signalling_is_not_called_a_stop():
    stopped = follow([*SECURE[:4], event(ev.Gap, True, None, 1, "ciphered")])[1]
    assert "cannot be followed after frame 4" in stopped
    assert "never came" not in stopped


def test_a_late_start_claims_only_what_it_shows():
    assert follow([RELEASE, DRB, *ACTIVATE]) == ([], None)
    marks, stopped = follow(CLOSE)
    assert (names(marks), stopped) == (["4"], None)
    marks, stopped = follow([*ACCEPT, RELEASE])
    assert (names(marks), stopped) == (["2 or 2A"], None)


def test_a_log_of_nas_alone():
    marks, stopped = follow([*SECURE, *ACTIVATE, down("0742"), up("0743"), up("c7010000"), *CLOSE])
    assert (names(marks), stopped) == (["3A-RF", "2A", "3A", "4"], None)
    assert "shows no DRB" in marks[0][1]


def test_a_test_that_needs_no_loop_has_not_stopped():
    assert follow([*SECURE, *ACTIVATE, *ACCEPT, down("0f8800")])[1] is None


def test_a_mode_b_loop_outlives_the_connection():
    marks, _ = follow([*STATE_2A, DRB, down("0f800105"), up("0f81"), RELEASE, DRB])
    assert names(marks)[-3:] == ["4", "2A", "4"]


def test_a_recording():
    states, marks = States(), []
    with open_source(str(Path(__file__).parents[1] / "samples/srsran-mode-a-s1.pcapng")) as source:
        Dissector(Context(lambda e: marks.extend((e.frame, text) for text in states.observe(e)))).read(source.frames())
    assert names(marks) == ["3A-RF", "4", "3A-RF", "3"]
    assert [frame for frame, _ in marks] == [17, 22, 145, 152]
    assert states.stopped() is None


@pytest.mark.parametrize(
    ("message", "activated", "expected"),
    [
        ("0f8400", None, []),
        ("0f800000", "A", []),
        ("0f800100", "B", []),
        ("0f8002010203", "C", []),
        ("0f8800", None, []),
        ("0f", None, []),
        ("0f80", None, []),
        ("0f8401", None, ["mode B; the default is mode A (36.508 table 4.7A-1)"]),
        ("0f800100", "A", ["activated for mode A (36.508 table 4.7A-3)"]),
        ("0f800105", None, ["mode B", "delay is 5 s"]),
        ("0f800003032001", "A", ["DRB 2"]),
        ("1f82", "A", ["skip indicator is 1; the default is 0 (36.508 table 4.7A-7)"]),
    ],
)
def test_default_contents(message, activated, expected):
    found = default_differences(tc.decode(bytes.fromhex(message)), activated)
    assert len(found) == len(expected)
    assert all(part in text for part, text in zip(expected, found, strict=True))


HOST = ("remote-ipv4", 0x0A000001, 0xFFFFFFFF)
UDP = ("protocol", 17, 0xFF)
FILTERS_1_AND_2 = (  # For EPS bearer 7.
    ev.PacketFilter(0, 1, False, (HOST, ("remote-port", 31161, 31161), UDP)),
    ev.PacketFilter(1, 9, True, (HOST, ("remote-port", 61001, 61001), UDP)),
)
FILTER_3 = (ev.PacketFilter(2, 15, True, (HOST,)),)


@pytest.mark.parametrize(
    ("kind", "qos", "filters", "expected"),
    [
        ("default", "09", (), ["reference default EPS bearer context #1"]),
        ("default", "0540404040", (), ["reference default EPS bearer context #2"]),
        ("default", "07", (), []),
        ("default", "", (), []),
        (
            "dedicated",
            "016868484800000000",
            FILTERS_1_AND_2,
            [f"reference dedicated EPS bearer context #{n}" for n in "14"],
        ),
        ("dedicated", "05", FILTER_3, ["reference dedicated EPS bearer context #2"]),
        ("dedicated", "026e6e6e6e", FILTER_3, ["reference dedicated EPS bearer context #3"]),
        (
            "dedicated",
            "026e6e6e6e",
            FILTERS_1_AND_2,
            ["the QoS, but not the TFT, of reference dedicated EPS bearer context #3"],
        ),
        ("dedicated", "0168684849", FILTERS_1_AND_2, []),
        ("modify", "05", FILTER_3, []),
    ],
)
def test_reference_contexts(kind, qos, filters, expected):
    request = ev.BearerRequest(0, 1, "ue", 7, kind, 5, ev.Tft("create", filters), bytes.fromhex(qos))
    assert [text.split(" (")[0] for text in reference_contexts(request)] == expected
