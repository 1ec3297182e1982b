"""Wireshark, which shares no code with the generator, finds in its captures what they are meant to hold."""

import collections
import io
import json
import subprocess

import dpkt
import pytest

from tcdissect import synth
from tcdissect.security import kdf, usim

MAC_OPTIONS = [
    *("-o", 'uat:user_dlts:"User 2 (DLT=149)","udp","0","","0",""'),
    *("--enable-heuristic", "mac_lte_udp"),
    *("-o", "mac-lte.lcid_to_drb_mapping_source:From configuration protocol"),
    *("-o", "mac-lte.attempt_to_dissect_mcch:TRUE"),
    *("-o", "rlc-lte.call_rrc_for_mcch:TRUE"),
]
# The runs follow one another in one file, each with the same SCTP numbers.
S1_OPTIONS = ["-o", "sctp.tsn_analysis:FALSE", "-o", "sctp.checksum:CRC 32c", "-o", "ip.check_checksum:TRUE"]
FIELDS = {
    "protocols": "frame.protocols",
    "malformed": "_ws.malformed",
    "expert": "_ws.expert.message",
    "tc": "gsm_a.dtap.msg_tp_type",
    "ip": "ip.len",
    "info": "_ws.col.Info",
}
HARMLESS = (
    "Illegal checksum value (0)",  # The dummy UDP header of link type 149.
    "MAC-I Digest wrong - calculated 00000000",  # Wireshark does not check the SecurityModeCommand.
    "CR body in Msg4",  # It expects a Msg3 of 6 octets, and that of NB-IoT has 9.
)
UE_TAG = slice(22, 24)


def written(run, **options):
    out = io.BytesIO()
    run.write(out, **options)
    out.seek(0)
    return out


def dissect(tshark, path, options, fields=FIELDS):
    columns = [part for field in fields.values() for part in ("-e", field)]
    command = [tshark, "-n", "-r", path, *options, "-T", "fields", "-E", "aggregator=|", *columns]
    lines = subprocess.run(command, capture_output=True, encoding="utf-8", check=True).stdout.splitlines()
    return [dict(zip(fields, line.split("\t"), strict=True)) for line in lines]


@pytest.fixture(scope="module")
def dissected(tshark, tmp_path_factory):
    """The frames of every run, by (scenario, form, fault). The runs of one form share a file and a tshark."""
    frames = collections.defaultdict(list)
    for form in ("s1", "mac", "gsmtap"):
        path, owners = tmp_path_factory.mktemp("all") / f"{form}.pcap", []
        with path.open("wb") as file:
            writer = dpkt.pcap.Writer(file, snaplen=65535, linktype=149 if form == "mac" else 1)
            for number, run in enumerate(run for run in synth.runs() if run.form == form):
                for time, frame in dpkt.pcap.UniversalReader(written(run)):
                    frame = bytearray(frame)
                    if form == "mac":
                        frame[UE_TAG] = (number + 1).to_bytes(2)
                    writer.writepkt(frame, 100 * number + time)
                    owners.append((run.scenario.name, form, run.fault and run.fault.label))
        for owner, frame in zip(
            owners, dissect(tshark, path, MAC_OPTIONS if form == "mac" else S1_OPTIONS), strict=True
        ):
            frames[owner].append(frame)
    return frames


def values(frames, field):
    return [value for frame in frames for value in frame[field].split("|") if value]


def count(frames, words):
    return sum(words in frame["info"] for frame in frames)


def test_nothing_is_malformed_but_what_wiresharks_tc_dissector_gets_wrong(dissected):
    malformed = [(run, frame) for run, frames in dissected.items() for frame in frames if frame["malformed"]]
    assert [(run, frame["info"], frame["expert"]) for run, frame in malformed if not frame["tc"]] == []


def test_checksums_and_sequence_numbers_draw_no_complaint(dissected):
    """Wireshark follows neither the restart of RLC in a new cell or connection, nor SDUs that bypass PDCP."""
    beyond_it = ("handover", "reestablishment", "idle", "mode-c", "mode-f", "rlc")
    plain = [
        frame for run, frames in dissected.items() if not any(word in run[0] for word in beyond_it) for frame in frames
    ]
    messages = values([frame for frame in plain if not frame["tc"]], "expert")
    assert len(plain) > 5000
    assert {message for message in messages if not message.startswith(HARMLESS)} == set()


def test_each_form_holds_the_tc_messages_of_the_trace(dissected):
    for (name, form, fault), frames in dissected.items():
        if fault or "trace" not in synth.SCENARIOS[name].forms:
            continue
        lines = [json.loads(line) for line in written(synth.choose(name, "trace"))]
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
    path.write_bytes(written(synth.choose("mode-a", "mac"), cipher="eea2", packets=2200).read())
    frames = dissect(tshark, path, [*MAC_OPTIONS, "-c", "20"], {"rand": "gsm_a.dtap.rand", "autn": "gsm_a.dtap.autn"})
    rand, autn = (bytes.fromhex(values(frames, field)[0]) for field in ("rand", "autn"))
    vector = usim.xor(bytes(range(16)), rand, autn)
    kenb = kdf.kenb(kdf.kasme(vector.ck, vector.ik, bytes.fromhex("00f110"), autn[:6]), 0)
    purposes = (kdf.Purpose.RRC_ENC, kdf.Purpose.UP_ENC, kdf.Purpose.RRC_INT)
    keys = ",".join(f'"{kdf.algorithm_key(kenb, purpose, 2).hex()}"' for purpose in purposes)
    options = [*MAC_OPTIONS, "-o", "pdcp-lte.decipher_userplane:TRUE", "-o", f'uat:pdcp_lte_ue_keys:"0",{keys}']
    frames = dissect(tshark, path, options, FIELDS | {"framing": "rlc-lte.am.fi", "lengths": "rlc-lte.extension.li"})
    sizes = collections.Counter(values(frames, "ip"))
    assert sizes["40"] + sizes["576"] + sizes["1500"] == 2 * 2200
    assert len(set(values(frames, "framing"))) == 4
    assert values(frames, "lengths")
    assert [message for message in values(frames, "expert") if not message.startswith(HARMLESS)] == []
