"""The plugin in tshark: every field of every message, in every framing, and the links between messages."""

import json
from collections import defaultdict

import pytest

from tcdissect import tc
from tcdissect.wireshark.fields import CONTENT_FIELDS
from tests.wireshark import frames as f

ACTIVATE, ACTIVATED, CLOSE, CLOSED, OPEN = (bytes.fromhex(h) for h in ("0f8401", "0f85", "0f80012d", "0f81", "0f82"))
TWO_PASSES = ("-2",)


def flattened(means):
    """The values of vectors.json by field name, each as a list."""
    values = defaultdict(list)
    for name, value in means.items():
        for item in value if isinstance(value, list) else [value]:
            for key, leaf in item.items() if isinstance(item, dict) else [(name, item)]:
                values[key].append(leaf)
    return dict(values)


def contents(frame):
    return {
        field.name: [value if field.type == "string" else float(value) for value in frame[field.name]]
        for field in CONTENT_FIELDS
        if frame[field.name]
    }


def as_text(values):
    """A reserved number stands as text in a field of names."""
    names = {field.name for field in CONTENT_FIELDS if field.type == "string"}
    return {name: list(map(str, listed)) if name in names else listed for name, listed in values.items()}


def assert_like_python(frame, octets, start=0, system="eps"):
    message = tc.decode(octets, system)
    assert frame["message"] == [message.name], octets.hex()
    assert contents(frame) == as_text(flattened(message.fields)), octets.hex()
    problems = [text.removeprefix("Malformed: ") for text in frame.expert() if text.startswith("Malformed: ")]
    assert bool(frame["expert.unconfirmed"]) == message.unconfirmed, octets.hex()
    assert [p.replace(".0 ", " ") for p in problems] == [
        p.replace(".0 ", " ").removesuffix(".0") for p in f.faults_of(message)
    ]
    for name in {span.field.name for span in message.spans}:
        shown = [(int(field.pos) - start, int(field.size)) for field in frame.fields(name)]
        assert shown == [(span.start, span.end - span.start) for span in message.spans if span.field.name == name]


def test_every_vector_has_its_published_values(shark, shared):
    vectors = json.loads((shared / "corpus" / "vectors.json").read_text())
    frames = shark.read(f.pcap(f.NAS_LINK, [bytes.fromhex(vector["hex"]) for vector in vectors]))
    assert len(frames) == len(vectors) == 35
    for vector, frame in zip(vectors, frames, strict=True):
        assert (frame["message"], frame["direction"]) == ([vector["name"]], [vector["direction"]])
        shown = contents(frame)
        for name, values in flattened(vector["means"]).items():
            assert shown[name] == (values if isinstance(values[0], str) else pytest.approx(values, abs=1e-5))
        assert_like_python(frame, bytes.fromhex(vector["hex"]))


@pytest.mark.parametrize("header", [b"", f.protected(b"")], ids=["plain", "protected"])
def test_random_and_truncated_messages_read_as_in_python(shark, header):
    messages = f.odd_messages(150, seed=len(header))
    frames = shark.read(f.pcap(f.NAS_LINK, [header + message for message in messages]))
    for frame, message in zip(frames, messages, strict=True):
        assert_like_python(frame, message, len(header))


def test_values_are_shown_in_real_units(shark):
    messages = ["0f8bb02b35cb40eb84d287c03036ee7f", "0f910302a14da3be3039", "0f8000030140 02"]
    location, antenna, close = shark.read(f.pcap(f.NAS_LINK, map(bytes.fromhex, messages)))
    assert {"Latitude: -33.868672 degrees (3156789)", "Horizontal speed: 1027 km/h"} <= set(location.lines())
    assert {"RSAP: -85.25 dBm", "RSARP: 123.45 degrees"} <= set(antenna.lines())
    assert {"Uplink PDCP SDU size: 320 bits", "DRB identity: 3", "LB setup list: 1 entry"} <= set(close.lines())


FRAMINGS = {
    "s1ap": (f.S1AP_LINK, lambda nas, _: f.s1ap(nas)),
    "sctp": (f.RAW_IP, lambda nas, index: f.sctp([f.s1ap(nas)], index)),
    "gsmtap nas": (f.RAW_IP, lambda nas, _: f.gsmtap(0x12, 1, nas)),
    "gsmtap rrc": (f.RAW_IP, lambda nas, _: f.gsmtap(0x0D, 3 if f.goes_up(nas) else 1, f.rrc(nas))),
    "exported nas": (f.EXPORTED, lambda nas, _: f.exported("nas-eps", nas)),
    "exported rrc": (
        f.EXPORTED,
        lambda nas, _: f.exported(f"lte-rrc.{'ul' if f.goes_up(nas) else 'dl'}.dcch", f.rrc(nas)),
    ),
    "mac": (f.MAC_LINK, f.mac),
    "mac behind udp": (f.UDP_LINK, lambda nas, index: bytes(8) + b"mac-lte" + f.mac(nas, index)),
}


@pytest.mark.parametrize("framing", FRAMINGS)
def test_it_works_wherever_wireshark_finds_nas(shark, framing):
    link, wrap = FRAMINGS[framing]
    messages = [f.protected("0f80040702563412efcdab"), f.protected(CLOSED)]
    capture = f.pcap(link, [wrap(nas, index) for index, nas in enumerate(messages)])
    close, complete = shark.read(capture)
    assert close["ids"] == ["1193046", "11259375"]
    assert [field.raw_value for field in close.fields("ids")] == ["563412", "efcdab"]
    assert (complete["request_in"], complete["response_time"]) == (["1"], ["0.020000000"])


def test_the_info_column_names_the_message_under_mac_too(shark):
    lines = shark.text(f.SAMPLES / "srsran-mode-a-mac.pcap", "-Y", "tcdissect")
    assert "[CLOSE UE TEST LOOP, mode A]" in lines[2]
    assert "[DEACTIVATE TEST MODE COMPLETE]" in lines[7]


def test_several_messages_in_one_frame_keep_their_ues(shark):
    requests = f.sctp([f.s1ap(f.protected(ACTIVATE), ue=1), f.s1ap(f.protected(CLOSE), ue=2)])
    later = [f.sctp([f.s1ap(f.protected(ACTIVATED), ue=ue)], 1 + ue * 2) for ue in (1, 2)]
    both, first, second = shark.read(f.pcap(f.RAW_IP, [requests, *later]))
    assert both["message"] == ["ACTIVATE TEST MODE", "CLOSE UE TEST LOOP"]
    assert (first["request_in"], second["request_in"]) == (["1"], [])
    assert second["expert.no_request"]


def test_two_passes_add_only_what_lies_ahead(shark):
    capture = f.pcap(f.NAS_LINK, [ACTIVATE, ACTIVATED, CLOSE, b"\x1f\x82", b"\x0f\x88\x00"])
    one, two = shark.read(capture), shark.read(capture, *TWO_PASSES)
    ahead = [[line for line in b.lines() if line not in a.lines()] for a, b in zip(one, two, strict=True)]
    assert all(set(a.lines()) <= set(b.lines()) for a, b in zip(one, two, strict=True))
    assert ahead[0] == ["Response in frame: 2"]
    assert two[2].expert() == ["The capture holds no CLOSE UE TEST LOOP COMPLETE"]
    assert ahead[1] == ahead[3] == ahead[4] == []


def test_a_first_pass_without_fields_leads_to_no_false_alarm(shark):
    capture = f.pcap(f.NAS_LINK, [ACTIVATE, ACTIVATED])
    request, answer = shark.packets(capture, *TWO_PASSES)
    assert "tcdissect.expert.no_response" not in request.tcdissect._all_fields
    assert answer.tcdissect.request_in == "1"


def test_one_pass_tells_of_silence_on_a_later_message(shark):
    _, later = shark.read(f.pcap(f.NAS_LINK, [CLOSE, OPEN], step=6))
    assert later["unanswered"] == ["1"]
    assert later.expert() == ["CLOSE UE TEST LOOP in frame 1 has no answer after 6.0 s"]


def test_a_pdu_logged_twice_is_one_request(shark):
    pdus = [f.protected(CLOSE, 4), f.protected(CLOSE, 4), f.protected(CLOSED, 3)]
    first, copy, answer = shark.read(f.pcap(f.NAS_LINK, pdus), *TWO_PASSES)
    assert (first["response_in"], copy["copy_of"], answer["request_in"]) == (["3"], ["1"], ["1"])
    assert copy.expert() == []


def test_a_message_in_the_wrong_direction_is_malformed(shark):
    [frame] = shark.read(f.pcap(f.S1AP_LINK, [f.s1ap(CLOSED, up=False)]))
    assert "Malformed: it travels down, but only the UE sends it" in frame.expert()


def test_zeros_that_fill_a_modem_log_belong_to_no_message(shark):
    padded = bytes.fromhex("0f800000") + bytes(8)
    logged, sent = shark.read(f.pcap(f.RAW_IP, [f.gsmtap(0x12, 0, padded), f.gsmtap(0x0D, 1, f.rrc(padded))]))
    assert (logged["mode"], logged.expert()) == (["A"], [])
    assert sent["expert.malformed"]


def test_the_snap_length_makes_no_message_malformed(shark):
    [frame] = shark.read(f.pcap(f.NAS_LINK, [bytes.fromhex("0f8002a50d1b")], snap=4))
    assert (frame["mbsfn_area"], frame.expert()) == (["165"], ["The snap length cut the message short"])


def test_damaged_frames_raise_no_lua_error(shark):
    nas = f.protected("0f8000060140022f801f")
    for link in {link for link, _ in FRAMINGS.values()} | {f.NAS_LINK}:
        whole = [wrap(nas, 0) for kind, wrap in FRAMINGS.values() if kind == link] or [nas]
        cut = [frame[:size] for frame in whole for size in range(len(frame) + 1)]
        flipped = [
            w[:at] + bytes([w[at] ^ bit]) + w[at + 1 :] for w in whole for at in range(len(w)) for bit in (1, 128)
        ]
        assert shark.read(f.pcap(link, [*whole, *cut, *flipped]), only="frame.number == 1")[0]["message"]


def test_the_link_types_can_be_left_to_the_user(shark):
    own = ("-o", 'uat:user_dlts:"User 1 (DLT=148)","ip","0","","0",""')
    capture = f.pcap(f.NAS_LINK, [CLOSE, f.gsmtap(0x12, 0, OPEN)])
    assert shark.names(capture, *own) == {1: ["CLOSE UE TEST LOOP"], 2: ["OPEN UE TEST LOOP"]}
    assert shark.names(capture, *own, "-o", "tcdissect.srsran:FALSE") == {2: ["OPEN UE TEST LOOP"]}


def test_a_second_copy_of_the_plugin_stands_aside(shark):
    assert shark.names(f.pcap(f.NAS_LINK, [OPEN]), "-X", f"lua_script:{shark.plugin}") == {1: ["OPEN UE TEST LOOP"]}


def in_5gs(message, header=2):
    """TS 24.501 9.1.1: the discriminator, the header type, the MAC and the sequence number."""
    return bytes([0x7E, header]) + b"\x11\x22\x33\x44\x01" + message


NEA0, NEA2 = (in_5gs(bytes([0x7E, 0, 0x5D, cipher << 4 | 2, 0, 2, 0xF0, 0x70]), 3) for cipher in (0, 2))


def test_messages_behind_a_5gs_header_read_as_in_python(shark):
    messages = f.odd_messages(40)[::2]
    _, *frames = shark.read(f.pcap(f.NAS_5GS_LINK, [NEA0, *map(in_5gs, messages)]))
    for frame, message in zip(frames, messages, strict=True):
        assert_like_python(frame, message, 7, "5gs")


def test_every_5g_vector_has_its_published_values(shark, shared):
    vectors = json.loads((shared / "corpus" / "vectors-nr.json").read_text())
    octets = [bytes.fromhex(vector["hex"]) for vector in vectors]
    _, *frames = shark.read(f.pcap(f.NAS_5GS_LINK, [NEA0, *(nas if nas[0] == 0x7E else in_5gs(nas) for nas in octets)]))
    for vector, frame in zip(vectors, frames, strict=True):
        assert frame["message"] == [vector["name"]]
        means = vector["means"]
        if "mcc" in means:  # The plugin has one field for both, as `decode` has.
            means["plmn"] = f"{means.pop('mcc')}-{means.pop('mnc')}"
        assert contents(frame).items() >= flattened(means).items()


def test_5gs_ciphertext_is_not_taken_for_a_message(shark):
    capture = [f.ngap(nas) for nas in (NEA2, in_5gs(OPEN), NEA0, in_5gs(OPEN))]
    assert shark.names(f.pcap(f.NGAP_LINK, capture)) == {4: ["OPEN UE TEST LOOP"]}


def test_two_5g_ues_keep_their_own_requests(shark):
    sent = [(1, NEA0), (2, NEA0), (1, in_5gs(CLOSE)), (2, in_5gs(CLOSE))]
    capture = [f.ngap(nas, ue) for ue, nas in sent] + [f.ngap(in_5gs(CLOSED), ue, up=True) for ue in (2, 1)]
    answers = shark.read(f.pcap(f.NGAP_LINK, capture), only="tcdissect.request_in")
    assert [frame["request_in"] for frame in answers] == [["4"], ["3"]]


@pytest.mark.parametrize(
    "name",
    [
        "sa-mode-a-echo/n2n3.pcapng",
        "sa-mode-a-echo/ngap.pcap",
        "sa-mode-a-echo/gnb-mac.pcap",
        "sa-mode-a-nea2/ue-nas.pcap",
    ],
)
def test_a_5g_recording_has_each_answer_linked(shark, shared, name):
    frames = shark.read(shared / "corpus/nr" / name, "--enable-heuristic", "mac_nr_udp", only="tcdissect.message")
    requests = ["ACTIVATE TEST MODE", "CLOSE UE TEST LOOP", "OPEN UE TEST LOOP", "DEACTIVATE TEST MODE"]
    assert [frame["message"] for frame in frames] == [[name + end] for name in requests for end in ("", " COMPLETE")]
    assert [frame["request_in"] for frame in frames[1::2]] == [[str(frame.number)] for frame in frames[::2]]


def test_nr_mac_that_wireshark_leaves_unread_names_the_setting(shark):
    capture = f.pcap(f.UDP_LINK, [bytes.fromhex("beefdead00160000") + b"mac-nr" + bytes.fromhex("010003024601013f")])
    assert shark.read(capture, only="tcdissect.expert.heuristic")
    assert not shark.read(capture, "--enable-heuristic", "mac_nr_udp", only="tcdissect.expert.heuristic")
