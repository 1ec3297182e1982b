"""The plugin claims no ciphertext, even where it has the very form of a TC message, and misses no plaintext."""

import json

import pytest

from tests.wireshark import frames as f

LOOKALIKES = [f.protected(text, number) for number, text in enumerate(["0f8401", "0f85", "0f800000", "0f81", "0f80"])]
ALL_FIVE = [2, 3, 4, 5, 6]
AS_SENT = {
    "s1ap": (f.S1AP_LINK, lambda nas, _: f.s1ap(nas)),
    "rrc": (f.RAW_IP, lambda nas, _: f.gsmtap(0x0D, 3 if f.goes_up(nas) else 1, f.rrc(nas))),
    "mac": (f.MAC_LINK, f.mac),
}


def claimed(shark, link, frames):
    return list(shark.names(f.pcap(link, frames)))


@pytest.mark.parametrize("view", AS_SENT)
def test_the_security_mode_command_decides(shark, view):
    link, wrap = AS_SENT[view]
    messages = [nas for cipher in (0, 1, 2, 3, 0) for nas in (f.security_mode_command(cipher), *LOOKALIKES)]
    found = claimed(shark, link, [wrap(nas, index) for index, nas in enumerate(messages)])
    assert found == ALL_FIVE + [24 + number for number in ALL_FIVE]


def test_each_ue_has_its_own_cipher(shark):
    commands = [f.security_mode_command(2), f.security_mode_command(0)]
    on_s1 = [f.s1ap(commands[0], ue=1), f.s1ap(commands[1], ue=2)]
    on_s1 += [f.s1ap(LOOKALIKES[0], ue=ue) for ue in (1, 2, 3)]
    assert claimed(shark, f.S1AP_LINK, on_s1) == [4]
    on_air = [f.mac(commands[0], 0, rnti=1), f.mac(commands[1], 0, rnti=2)]
    on_air += [f.mac(LOOKALIKES[0], 1, rnti=rnti) for rnti in (1, 2, 3)]
    assert claimed(shark, f.MAC_LINK, on_air) == [4]


def test_ues_in_one_frame_are_told_apart(shark):
    commands = f.sctp([f.s1ap(f.security_mode_command(cipher), ue=ue) for ue, cipher in ((1, 0), (2, 3))])
    messages = f.sctp([f.s1ap(f.protected("0f86"), ue=2), f.s1ap(f.protected("0f82"), ue=1)], 3)
    assert shark.names(f.pcap(f.RAW_IP, [commands, messages])) == {2: ["OPEN UE TEST LOOP"]}


def test_a_ue_keeps_its_cipher_across_idle_and_handover(shark):
    frames = [
        f.s1ap(f.security_mode_command(0), ue=1),
        f.s1ap(f.attach_accept(0xC0FFEE01), ue=1),
        f.s1ap(f.security_mode_command(2), ue=2),
        f.initial_ue_message(2, 0xC0FFEE01),  # The eNB's ids have changed hands.
        f.initial_ue_message(1, 0xC0FFEE02),
        f.s1ap(LOOKALIKES[0], ue=2, mme_id=7),
        f.s1ap(LOOKALIKES[0], ue=1, mme_id=8),
        f.s1ap(LOOKALIKES[2], ue=9, mme_id=7),
        f.s1ap(LOOKALIKES[2], ue=10, mme_id=8),
    ]
    assert claimed(shark, f.S1AP_LINK, frames) == [6, 8]


def test_with_no_command_in_sight_only_a_flawless_message_counts_and_none_after_ciphertext(shark):
    bodies = ["0f8100", "1f82", "0f70", "0f82", "d3a907", "0f83"]
    assert claimed(shark, f.S1AP_LINK, [f.s1ap(f.protected(body)) for body in bodies]) == [4]


def test_what_no_cipher_covers_is_read_whatever_the_cipher(shark):
    messages = [f.security_mode_command(2), b"\x0f\x80", f.protected("0f82", header=1)]
    assert claimed(shark, f.S1AP_LINK, map(f.s1ap, messages)) == [2, 3]


def test_a_log_from_inside_the_ue_is_plaintext(shark):
    assert claimed(shark, f.NAS_LINK, [f.security_mode_command(2), *LOOKALIKES]) == ALL_FIVE


@pytest.mark.parametrize(("complete", "found"), [("075e", [3, 4, 5, 6, 7]), ("9c41", [])], ids=["plain", "ciphered"])
def test_another_log_shows_by_its_security_mode_complete_what_it_holds(shark, complete, found):
    messages = [f.security_mode_command(2), f.protected(complete, 0, header=4), *LOOKALIKES]
    assert claimed(shark, f.RAW_IP, [f.gsmtap(0x12, 1, nas) for nas in messages]) == found


@pytest.mark.parametrize(
    "name", ["rayhunter_false_tc_excerpt.pcapng", "srsran_enb_mac_eea2.pcap", "srsran_enb_s1ap_eea2.pcap"]
)
def test_nothing_is_claimed_in_other_peoples_captures(shark, shared, name):
    assert shark.read(shared / "corpus" / "public" / name, only="tcdissect") == []


@pytest.mark.parametrize(
    ("run", "view", "readable"),
    [
        ("three-loops", "enb-mac.pcap", True),
        ("mode-a-echo", "enb-mac-udp.pcapng", True),
        ("two-ues", "s1.pcapng", True),
        ("mode-b-eea2", "ue-nas.pcap", True),
        ("mode-b-eea2", "s1ap.pcap", False),
        ("mode-b-eea2", "ue-mac.pcap", False),
    ],
)
def test_recordings_open_with_no_set_up(shark, shared, run, view, readable):
    recorded = shared / "corpus" / "recorded"
    [case] = [case for case in json.loads((recorded / "cases.json").read_text()) if case["file"] == f"{run}/{view}"]
    frames = shark.read(recorded / run / view, "-2", only="tcdissect")
    assert sum(len(frame["message"]) - len(frame["copy_of"]) for frame in frames) == len(case["tc"]) * readable
    assert [text for frame in frames for text in frame.expert()] == []
