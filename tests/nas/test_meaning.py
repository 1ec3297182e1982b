"""What plain messages mean. They are written from the specs' tables, and pycrate is the second reader."""

import pytest
from hypothesis import given
from hypothesis import strategies as st

from tcdissect import events as ev
from tcdissect.stack.nas.fiveg.qos import read_rules
from tcdissect.stack.nas.meaning import Interpreter
from tests.nas.rig import DOWN, GUTI, SUCI, UP, Rig

AT = (0.0, 1, "ue")
MATCH_ALL = "01000631310101ff09"
DEFAULT_RULE = ev.QosRule(1, "create", True, 255, 9, (ev.PacketFilter(1, 255, True, ()),))
ACCEPT = f"2e0501c2110009{MATCH_ALL}06060064060064" + "5932" + "290d03" + "11" * 8 + "0a2d0002" + "5621"


def meaning(system, *messages):
    events = []
    interpreter = Interpreter(events.append)
    for uplink, text in messages:
        interpreter.read(ev.Nas(*AT, uplink, bytes.fromhex(text), system=system))
    return [event for event in events if not isinstance(event, ev.Nas)]


def carried(uplink, message):
    return uplink, f"7e00{'67' if uplink else '68'}01{len(message) // 2:04x}{message}1205"


FIVE_GMM = {
    "initial registration": (UP, f"7e004179{SUCI}", [ev.Attach(*AT, "5gs")]),
    "periodic registration": (UP, f"7e004103{GUTI}5200f110000001", []),
    "registration with data waiting": (UP, f"7e004102{GUTI}5200f11000000140022000", [ev.ServiceRequest(*AT)]),
    "switch-off": (UP, f"7e004509{GUTI}", [ev.Detach(*AT, True, True)]),
    "deregistration by the UE": (UP, f"7e004503{GUTI}", [ev.Detach(*AT, True, False)]),
    "deregistration by the network": (DOWN, "7e004705", [ev.Detach(*AT, False, False)]),
    "deregistration from non-3GPP access": (DOWN, "7e004702", []),
    "service accept": (DOWN, "7e004e", [ev.ServiceAccept(*AT)]),
    "congestion": (DOWN, "7e004d165f0122", [ev.Reject(*AT, "SERVICE REJECT", 120.0)]),
    "implicitly deregistered": (DOWN, "7e004d0a", [ev.Reject(*AT, "SERVICE REJECT", ends_bearers=True)]),
    "illegal UE": (DOWN, "7e004403", [ev.Reject(*AT, "REGISTRATION REJECT", ends_bearers=True)]),
}


@pytest.mark.parametrize("name", FIVE_GMM)
def test_5gmm(name):
    from pycrate_mobile.NAS5G import parse_NAS5G

    uplink, message, expected = FIVE_GMM[name]
    assert parse_NAS5G(bytes.fromhex(message))[1] == 0
    assert meaning("5gs", (uplink, message)) == expected


def test_the_life_of_a_pdu_session():
    steps = [(DOWN, ACCEPT), (DOWN, "2e0500cb7a000402000140"), (UP, "2e0500cc"), (DOWN, "2e0500cb"), (UP, "2e0500cd53")]
    steps += [(DOWN, "2e0500d324"), (UP, "2e0500d4")]
    assert meaning("5gs", *(carried(*step) for step in steps)) == [
        ev.SessionRequest(*AT, 5, "establish", (DEFAULT_RULE,), bytes([10, 45, 0, 2]), True),
        ev.SessionRequest(*AT, 5, "modify", (ev.QosRule(2, "delete"),)),
        ev.SessionAnswer(*AT, 5, True),
        ev.SessionRequest(*AT, 5, "modify"),
        ev.SessionAnswer(*AT, 5, False),
        ev.SessionRelease(*AT, 5, done=False),
        ev.SessionRelease(*AT, 5),
    ]


@pytest.mark.parametrize(("status", "released"), [("2000", []), ("0200", [ev.SessionRelease(*AT, 5)])], ids=["5", "1"])
def test_a_session_that_the_status_lacks_is_released(status, released):
    assert meaning("5gs", carried(DOWN, ACCEPT), (DOWN, f"7e004e5002{status}"))[1:] == [
        *released,
        ev.ServiceAccept(*AT),
    ]


def test_a_message_that_the_amf_sends_back_means_nothing():
    assert meaning("5gs", carried(DOWN, "2e0500d4")) == []


def test_a_5gsm_message_logged_alone_too_counts_once():
    assert len(meaning("5gs", carried(DOWN, ACCEPT), (DOWN, ACCEPT))) == 1


def test_qos_rules_are_read_as_pycrate_reads_them():
    from pycrate_mobile.TS24501_IE import QoSRules

    to_host = "2109" + "100a0a0a02ffffffff"
    ports = "120a" + "3011" + "4113881392" + "500035"
    prefix = "3312" + "21" + "20010db8" + "00" * 12 + "20"
    texts = ["22" + to_host + ports + "0342", "61" + prefix + "0405", "81" + to_host, "a20102", "c00a07", "40"]
    value = b"".join(bytes([2 + i, 0, len(text) // 2]) + bytes.fromhex(text) for i, text in enumerate(texts))
    theirs, ours = QoSRules(), read_rules(value)
    theirs.from_bytes(value)
    assert [(rule.identifier, len(rule.filters), rule.precedence, rule.qfi) for rule in ours] == [
        (rule["ID"](), rule["NumPktFilters"](), *((None, None) if rule[6].get_trans() else (rule[6](), rule[7][2]())))
        for rule in theirs
    ]
    assert [rule.operation for rule in ours] == ["create", "add", "replace", "remove", "none", "delete"]
    assert ours[0].filters == (
        ev.PacketFilter(1, 3, True, (("remote-ipv4", 0x0A0A0A02, 0xFFFFFFFF),)),
        ev.PacketFilter(2, 3, False, (("protocol", 17, 255), ("local-port", 5000, 5010), ("remote-port", 53, 53))),
    )
    assert ours[1].filters[0].components == (("remote-ipv6", 0x20010DB8 << 96, 0xFFFFFFFF << 96),)
    assert [each.identifier for each in ours[3].filters] == [1, 2]


@pytest.mark.parametrize("rule", ["020008213103870800" + "0102", "020004213109" + "10"], ids=["Ethernet", "cut short"])
def test_an_unreadable_rule_leaves_the_next_one_readable(rule):
    assert read_rules(bytes.fromhex(rule + MATCH_ALL)) == (ev.QosRule(2, "unreadable"), DEFAULT_RULE)


@given(st.sampled_from([ACCEPT, carried(DOWN, ACCEPT)[1], *(case[1] for case in FIVE_GMM.values())]), st.data())
def test_a_damaged_5gs_message_raises_nothing(text, data):
    message = bytearray.fromhex(text)
    message[data.draw(st.integers(1, len(message) - 1))] = data.draw(st.integers(0, 255))
    rig = Rig()
    rig.raw(data.draw(st.booleans()), bytes(message[: data.draw(st.integers(1, len(message)))]))
    assert rig.of(ev.Nas, ev.Gap)


@pytest.mark.parametrize(
    ("message", "ends"),
    [("074503", False), ("0745025302", False), ("074502", True), ("0745025307", True), ("0745015302", True)],
    ids=["IMSI detach", "cause 2", "no cause", "cause 7", "re-attach required ignores the cause"],
)
def test_which_detach_by_the_network_ends_eps_services(message, ends):
    assert meaning("eps", (DOWN, message)) == [ev.Detach(*AT, False, False)] * ends


DATA = "5200eb0002abcd"
IN_REQUEST = (UP, f"074d00780007{DATA}")
ATTACH_COMPLETE = (UP, "074300035200c2")


@pytest.mark.parametrize(
    ("messages", "count"),
    [
        ([IN_REQUEST, (UP, DATA)], 2),
        ([IN_REQUEST, (UP, DATA + "00" * 6)], 1),
        ([(UP, DATA + "00" * 6), IN_REQUEST, (UP, DATA + "00" * 6)], 2),
        ([ATTACH_COMPLETE, (UP, "5200c2"), IN_REQUEST, (UP, DATA), (UP, DATA)], 2),
        ([ATTACH_COMPLETE, IN_REQUEST, (UP, DATA + "00" * 6)], 2),
    ],
    ids=["a repetition", "padded", "alone first", "the log doubles", "the log does not double"],
)
def test_data_logged_both_ways_counts_once_only_on_evidence(messages, count):
    assert sum(isinstance(event, ev.EsmData) for event in meaning("eps", *messages)) == count


def short_message(uplink, tpdu):
    rp_data = ("000100028111" if uplink else "010102811100") + f"{len(tpdu) // 2:02x}{tpdu}"
    return f"0901{len(rp_data) // 2:02x}{rp_data}"


def in_transport(uplink, message):
    return uplink, f"07{'63' if uplink else '62'}{len(message) // 2:02x}{message}"


@pytest.mark.parametrize(
    ("uplink", "head"),
    [
        (DOWN, "04" + "05812143f5" + "0004" + "62101021000000"),
        (UP, "0107" + "04812143" + "0004"),
        (UP, "1107" + "0081" + "0004" + "a7"),
        (UP, "1907" + "04812143" + "0004" + "62101021000000"),
        (UP, "0907" + "04812143" + "0004" + "01a70000000000"),
    ],
    ids=["deliver", "submit", "relative validity", "absolute validity", "enhanced validity"],
)
def test_tp_user_data_is_where_pycrate_finds_it(uplink, head):
    from pycrate_mobile.TS24011_PPSMS import CP_DATA

    message, theirs = short_message(uplink, head + "03c0ffee"), CP_DATA()
    theirs.from_bytes(bytes.fromhex(message))
    expected = theirs["CPUserData"][1]["RPUserData"][1]["TP_UD"].to_bytes()[1:]
    assert meaning("eps", in_transport(uplink, message))[-1] == ev.SmsData(*AT, uplink, expected)
    assert expected.hex() == "c0ffee"


def test_a_short_message_that_ends_early_is_a_gap():
    assert [type(event) for event in meaning("eps", in_transport(UP, short_message(UP, "010704812143")))] == [ev.Gap]
