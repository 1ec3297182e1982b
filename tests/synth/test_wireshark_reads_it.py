"""Wireshark, which shares no code with the generator, finds in its captures what they are meant to hold."""

import collections
import json

import pytest

from tcdissect import synth
from tcdissect.security import kdf, usim
from tests.synth.wireshark_view import CORE, FIELDS, LTE_MAC, complaints, count, dissect, dissect_all, values, written


@pytest.fixture(scope="module")
def dissected(tshark, tmp_path_factory):
    """The frames of every LTE run, by (scenario, form, fault)."""
    frames = {}
    for form in ("s1", "mac", "gsmtap"):
        captures = {
            (run.scenario.name, form, run.fault and run.fault.label): written(run)
            for run in synth.runs()
            if run.form == form and run.scenario.access in ("lte", "nb-iot")
        }
        frames |= dissect_all(
            tshark, tmp_path_factory.mktemp("all") / form, captures, LTE_MAC if form == "mac" else CORE
        )
    return frames


def test_nothing_is_malformed_but_what_wiresharks_tc_dissector_gets_wrong(dissected):
    malformed = [(run, frame) for run, frames in dissected.items() for frame in frames if frame["malformed"]]
    assert [(run, frame["info"], frame["expert"]) for run, frame in malformed if not frame["tc"]] == []


def test_checksums_and_sequence_numbers_draw_no_complaint(dissected):
    """Wireshark follows neither the restart of RLC in a new cell or connection, nor SDUs that bypass PDCP."""
    beyond_it = ("handover", "reestablishment", "idle", "mode-c", "mode-f", "rlc")
    plain = [
        frame for run, frames in dissected.items() if not any(word in run[0] for word in beyond_it) for frame in frames
    ]
    assert len(plain) > 5000
    assert complaints(frame for frame in plain if not frame["tc"]) == set()


def test_each_form_holds_the_tc_messages_of_the_trace(dissected):
    for (name, form, fault), frames in dissected.items():
        if fault or "trace" not in synth.SCENARIOS[name].forms:
            continue
        lines = [json.loads(line) for line in written(synth.choose(name, "trace")).splitlines()]
        expected = ["0x" + line["hex"][2:4] for line in lines if line["event"] == "nas" and line["hex"][:2] == "0f"]
        if form == "gsmtap":  # Once in RRC, and once as plain NAS.
            frames = [frame for frame in frames if "rrc" in frame["protocols"]]
        assert values(frames, "tc") == expected, (name, form)


@pytest.mark.parametrize("form", ["s1", "mac"])
@pytest.mark.parametrize(
    ("fault", "packets"),
    [(None, 17), ("dropped-echo", 16), ("double-echo", 18), ("no-echo", 9), ("loop-after-open", 18)],
)
def test_eight_packets_come_back_and_the_one_after_open_does_not(dissected, form, fault, packets):
    frames = dissected["mode-a", form, fault]
    assert values(frames, "tc") == ["0x84", "0x85", "0x80", "0x81", "0x82", "0x83", "0x86", "0x87"]
    if form == "s1":
        assert sum(":gtp:ip:udp" in frame["protocols"] for frame in frames) == packets
    else:
        assert len(values(frames, "ip")) == packets


@pytest.mark.parametrize(
    ("name", "form", "words", "times"),
    [
        ("mode-a", "s1", "Attach complete, Activate default EPS bearer context accept", 1),
        ("mode-a", "mac", "Detach request (EPS detach / switch-off)", 1),
        ("mode-a-x2-handover", "s1", "PathSwitchRequestAcknowledge", 1),
        ("mode-a-s1-handover", "s1", "HandoverNotify", 1),
        ("mode-a-s1-handover", "s1", "End Marker", 1),
        ("mode-a-reestablishment", "mac", "RRCConnectionReestablishmentComplete", 1),
        ("mode-b-idle", "s1", "Service request", 1),
        ("mode-b-tft", "mac", "Activate dedicated EPS bearer context request", 2),
        ("mode-c", "mac", "SIB13", 1),
        ("mode-c", "mac", "MBSFNAreaConfiguration", 1),
        ("mode-c", "mac", "MCH:", 10),
        ("mode-e-v2x", "mac", "SL-SCH", 8),
        ("mode-e-transmit", "mac", "SL-SCH", 8),
        ("mode-f", "mac", "SIB20", 1),
        ("mode-g", "s1", "ESM data transport", 8 + 16),
        ("mode-g-idle", "mac", "Control plane service request, ESM data transport", 1),
        ("mode-g-rlc-nb-iot", "mac", "DLInformationTransfer-NB, ESM data transport", 8),
        ("mode-h", "s1", "RP-DATA (MS to Network)", 16),
        ("mode-h", "s1", "RP-DATA (Network to MS)", 8),
        ("mode-i-tft", "s1", "Modify EPS bearer context accept", 1),
    ],
)
def test_a_scenario_holds_its_procedure(dissected, name, form, words, times):
    assert count(dissected[name, form, None], words) == times


def test_wireshark_reassembles_and_deciphers_a_long_eea2_run(tshark, tmp_path):
    """2,200 packets take the RLC numbers round, and are cut and joined on the way."""
    path = tmp_path / "run.pcap"
    path.write_bytes(written(synth.choose("mode-a", "mac"), cipher="eea2", packets=2200))
    frames = dissect(tshark, path, [*LTE_MAC, "-c", "20"], {"rand": "gsm_a.dtap.rand", "autn": "gsm_a.dtap.autn"})
    rand, autn = (bytes.fromhex(values(frames, field)[0]) for field in ("rand", "autn"))
    vector = usim.xor(bytes(range(16)), rand, autn)
    kenb = kdf.kenb(kdf.kasme(vector.ck, vector.ik, bytes.fromhex("00f110"), autn[:6]), 0)
    purposes = (kdf.Purpose.RRC_ENC, kdf.Purpose.UP_ENC, kdf.Purpose.RRC_INT)
    keys = ",".join(f'"{kdf.algorithm_key(kenb, purpose, 2).hex()}"' for purpose in purposes)
    options = [*LTE_MAC, "-o", "pdcp-lte.decipher_userplane:TRUE", "-o", f'uat:pdcp_lte_ue_keys:"0",{keys}']
    frames = dissect(tshark, path, options, FIELDS | {"framing": "rlc-lte.am.fi", "lengths": "rlc-lte.extension.li"})
    sizes = collections.Counter(values(frames, "ip"))
    assert sizes["40"] + sizes["576"] + sizes["1500"] == 2 * 2200
    assert len(set(values(frames, "framing"))) == 4
    assert values(frames, "lengths")
    assert complaints(frames) == set()
