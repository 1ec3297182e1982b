"""Wireshark finds in the 5G captures the procedures that they are meant to hold, and the checker's SDUs."""

import collections
from functools import partial

import pytest

from tcdissect import api, events, synth
from tcdissect.reading import read_events
from tcdissect.synth.view import Bearer
from tests.synth.wireshark_view import CORE, FIELDS, LTE_MAC, complaints, count, dissect_all, values, written


def preferences(**settings):
    """From `mac_nr={"name": "value"}`."""
    pairs = ((layer.replace("_", "-"), *pair) for layer, one in settings.items() for pair in one.items())
    return [part for layer, name, value in pairs for part in ("-o", f"{layer}.{name}:{value}")]


def mac_options(channels, pdcp_sn):
    settings = preferences(
        nas_5gs={"null_decipher": "TRUE"},
        mac_nr={"lcid_to_drb_mapping_source": channels},
        rlc_nr={"call_pdcp_for_ul_drb": pdcp_sn, "call_pdcp_for_dl_drb": pdcp_sn},
        pdcp_nr={"show_user_plane_as_ip": "FALSE", "decipher_userplane": "TRUE"},
    )
    return [*LTE_MAC, "--enable-heuristic", "mac_nr_udp", *settings]


N2_N3 = CORE + preferences(nas_5gs={"null_decipher": "TRUE"})
STANDALONE = mac_options("From configuration protocol", "Use signalled value")
# Wireshark 4.0 takes no NR bearer from LTE's RRC. On the LTE leg, LTE's PDCP of 18 bits and EEA2 equal NR's.
EN_DC = [
    *mac_options("From static table", "18-bit SN"),
    *("-o", 'uat:drb_bearerconfig:"LCID 4","1","AM, SN Len=18","AM, SN Len=18"'),
    *preferences(
        rlc_lte={"call_pdcp_for_drb": "18-bit SN"},
        pdcp_lte={"show_user_plane_as_ip": "FALSE", "decipher_userplane": "TRUE"},
    ),
]
MAC_FIELDS = FIELDS | {
    "nr": "pdcp-nr.user-data",
    "lte": "pdcp-lte.user-data",
    "nr way": "mac-nr.direction",
    "lte way": "mac-lte.direction",
    "um": "rlc-nr.um.data",
    "um sn": "rlc-nr.um.sn",
    "am sn": "rlc-nr.am.sn",
    "pdcp sn": "pdcp-nr.seq-num",
}


def runs(access, form):
    return {
        (run.scenario.name, run.fault and run.fault.label): run
        for run in synth.runs()
        if (run.scenario.access, run.form) == (access, form) and not (run.fault and "wrap" in run.scenario.name)
    }


def case(key):
    return f"{key[0]}-{key[1] or 'right'}"


def checkers_sdus(capture, folder):
    found = []
    (folder / "run").write_bytes(capture)
    read_events([str(folder / "run")], found.append)
    return [event for event in found if isinstance(event, events.Sdu)]


def checkers_pdcp_sdus(capture, folder):
    return {(sdu.uplink, (sdu.sdap + sdu.data).hex()) for sdu in checkers_sdus(capture, folder)}


def by_direction(frames, *fields):
    return [
        (frame["nr way"] + frame["lte way"] == "0", value)
        for frame in frames
        for field in fields
        for value in values([frame], field)
    ]


# N2 and N3


@pytest.fixture(scope="module")
def core(tshark, tmp_path_factory):
    captures = {key: written(run) for key, run in runs("nr", "n2n3").items()}
    fields = FIELDS | {
        "qfi": "gtp.ext_hdr.pdu_ses_con.qos_flow_id",
        "way": "gtp.ext_hdr.pdu_ses_con.pdu_type",
        "udp": "udp.payload",
        "rules": "nas_5gs.sm.qfi",
    }
    return captures, dissect_all(tshark, tmp_path_factory.mktemp("core") / "all", captures, N2_N3, fields)


def test_nothing_on_n2_or_n3_is_malformed(core):
    """Mode A and the faults spoil the inner packets. A TC message with no security header passes for bad 5GS NAS."""
    for key, frames in core[1].items():
        outer = [frame for frame in frames if ":gtp:ip" not in frame["protocols"]]
        if key[1] != "unprotected-answer":
            assert (values(outer, "malformed"), complaints(outer)) == ([], set()), key
    assert sum("ngap" in frame["protocols"] for frames in core[1].values() for frame in frames) > 1000


def test_ciphered_nas_leaves_ngap_whole(tshark, tmp_path):
    captures = {key: written(run, cipher="nea2") for key, run in runs("nr", "n2n3").items() if not key[1]}
    for key, frames in dissect_all(tshark, tmp_path / "all", captures, CORE).items():
        assert (values(frames, "malformed"), count(frames, "Registration accept")) == ([], 0), key
        assert count(frames, "PDUSessionResourceSetupRequest") >= 1


@pytest.mark.parametrize("key", [key for key in runs("nr", "n2n3") if key[1] in (None, "wrong-qfi")], ids=case)
def test_both_find_the_same_packets_and_qfis_on_n3(core, key, tmp_path):
    captures, frames = core
    theirs = [(one["way"] == "1", int(one["qfi"]), one["udp"].split("|")[0][32:]) for one in frames[key] if one["qfi"]]
    assert len(theirs) >= synth.DEFAULT_PACKETS
    assert [(sdu.uplink, sdu.qfi, sdu.data.hex()) for sdu in checkers_sdus(captures[key], tmp_path)] == theirs


@pytest.mark.parametrize(("fault", "flows"), [(None, {"5": 2, "6": 3, "7": 3}), ("wrong-qfi", {"5": 8})])
def test_three_qos_rules_spread_the_uplink(core, fault, flows):
    frames = core[1]["nr-mode-b-qos", fault]
    assert set(values(frames, "rules")) == {"5", "6", "7"}
    assert collections.Counter(frame["qfi"] for frame in frames if frame["way"] == "1") == flows


@pytest.mark.parametrize(
    ("name", "words", "times"),
    [
        ("nr-mode-a", "Registration complete", 1),
        ("nr-mode-a-drbs", "PDU session establishment accept", 3),
        ("nr-mode-a-xn-handover", "PathSwitchRequestAcknowledge", 1),
        ("nr-mode-a-n2-handover", "HandoverNotify", 1),
        ("nr-mode-b-idle", "Service accept", 1),
        ("nr-mode-b-qos", "PDU session modification complete", 2),
    ],
)
def test_n2_holds_the_procedure_of_a_scenario(core, name, words, times):
    assert count(core[1][name, None], words) == times


# MAC


@pytest.fixture(scope="module")
def radio(tshark, tmp_path_factory):
    captures, frames = {}, {}
    for access, options in (("nr", STANDALONE), ("en-dc", EN_DC)):
        some = {key: written(run) for key, run in runs(access, "mac").items()}
        frames |= dissect_all(tshark, tmp_path_factory.mktemp(access) / "all", some, options, MAC_FIELDS)
        captures |= some
    return captures, frames


def test_nothing_at_mac_is_malformed(radio):
    """But for a TC message with no security header, which Wireshark takes for 5GS NAS."""
    malformed = [key for key, frames in radio[1].items() for frame in frames if frame["malformed"]]
    assert malformed == [("nr-mode-a", "unprotected-answer")]


@pytest.mark.parametrize("key", [key for key in runs("nr", "mac") | runs("en-dc", "mac") if not key[1]], ids=case)
def test_both_find_the_same_sdus_at_mac(radio, key, tmp_path):
    """tshark 4.0 aborts if it is asked to reassemble NR RLC UM. So there, an SDU is looked for in the segments."""
    ours, frames = checkers_pdcp_sdus(radio[0][key], tmp_path), radio[1][key]
    theirs = set(by_direction(frames, "nr", "lte"))
    segments = by_direction(frames, "um")
    joined = {uplink: "".join(data for way, data in segments if way == uplink) for uplink in (False, True)}
    assert len(theirs) >= synth.DEFAULT_PACKETS
    assert theirs | {(uplink, sdu) for uplink, sdu in ours - theirs if sdu in joined[uplink]} == ours


@pytest.mark.parametrize("name", ["endc-mode-a-split", "endc-mode-a-scg-change", "endc-mode-b"])
def test_a_split_bearer_uses_both_legs_in_both_directions(radio, name):
    for leg in ("nr", "lte"):
        assert {uplink for uplink, _ in by_direction(radio[1][name, None], leg)} == {False, True}


@pytest.mark.parametrize(
    ("name", "field", "last"),
    [
        ("nr-mode-a-am-wrap", "am sn", 4095),
        ("nr-mode-a-am-wrap", "pdcp sn", 4095),
        ("nr-mode-a-um-wrap", "um sn", 63),
        ("nr-mode-a-um-wrap", "pdcp sn", 4095),
    ],
)
def test_the_numbers_go_round_in_both_directions(radio, name, field, last):
    data = [frame for frame in radio[1][name, None] if "DRB" in frame["info"] and "SRB" not in frame["info"]]
    for way in (False, True):
        numbers = [int(number) for uplink, number in by_direction(data, field) if uplink == way]
        assert last - 5 < max(numbers) <= last
        assert min(numbers[numbers.index(max(numbers)) :]) < 5


def test_two_pdcp_numbers_are_lost_on_um(tshark, tmp_path):
    """With seed 3, no other downlink SDU is segmented."""
    capture = written(synth.choose("nr-mode-a-um-loss"), seed=3)
    (frames,) = dissect_all(tshark, tmp_path / "run", {0: capture}, STANDALONE, MAC_FIELDS).values()
    down = [frame for frame in frames if "[DL] [UM]" in frame["info"]]
    assert values(down, "pdcp sn") == ["0", "1", "2", "3", "5", "6", "8", "9"]
    assert count(down, "[30-bytes..") == 1


@pytest.mark.parametrize(
    ("name", "words", "times"),
    [
        ("nr-mode-a-xn-handover", "RAR", 2),
        ("nr-mode-a-reestablishment", "RRC Reestablishment Complete", 1),
        ("nr-mode-b-idle", "RRC Setup Complete", 2),
        ("nr-mode-b-remap", "RRC Reconfiguration Complete", 4),
        ("endc-mode-a-scg-change", "RRCConnectionReconfigurationComplete, RRC Reconfiguration Complete", 2),
    ],
)
def test_mac_holds_the_procedure_of_a_scenario(radio, name, words, times):
    assert count(radio[1][name, None], words) == times


# Ciphered MAC


def without_sdap(name, **settings):
    """tshark 4.0 deciphers an SDAP header too, which TS 38.323 5.8 leaves clear."""
    run = synth.choose(name, "mac")
    script = partial(run.scenario.script, bearer=Bearer(5, sdap_headers=(False, False), **settings))
    return run._replace(scenario=run.scenario._replace(script=script))


def key_rows(capture, folder):
    """A row for each user-plane key, all with the first RRC keys: Wireshark needs those to learn of the DRB."""
    (folder / "run").write_bytes(capture)
    keys = collections.defaultdict(list)
    for entry in api.derive_keys([str(folder / "run")]):
        keys[entry.name].append(entry.key.hex())
    integrity = keys["KUPint"] or [""] * len(keys["KUPenc"])
    return [(keys["KRRCenc"][0], up, keys["KRRCint"][0], integrity[at]) for at, up in enumerate(keys["KUPenc"])]


def key_option(table, ue, row):
    return ["-o", f"uat:pdcp_{table}_ue_keys:" + ",".join(f'"{column}"' for column in (ue, *row))]


@pytest.mark.parametrize(
    "run",
    [
        without_sdap("nr-mode-a-integrity", integrity=True),
        *map(without_sdap, ("nr-mode-b", "nr-mode-a-xn-handover", "nr-mode-a-n2-handover")),
        *map(synth.choose, ("endc-mode-a", "endc-mode-a-split", "endc-mode-a-scg-change")),
    ],
    ids=lambda run: run.scenario.name,
)
def test_wireshark_deciphers_nea2_to_the_sdus_of_the_plain_run(tshark, run, tmp_path):
    """Wireshark keeps one set of keys for each UE id. So it gets a copy of the run for each key."""
    capture = written(run, cipher="nea2")
    rows = key_rows(capture, tmp_path)
    options = list(STANDALONE)
    if run.scenario.access == "en-dc":
        options = EN_DC + preferences(
            pdcp_nr={"default_ciphering_algorithm": "NEA2 (AES)", "ignore_rrc_sec_params": "TRUE"}
        )
    for ue, row in enumerate(rows, 1):
        options += key_option("nr", ue, row) + key_option("lte", ue, row[:3])
    copies = dissect_all(tshark, tmp_path / "all", dict.fromkeys(rows, capture), options, MAC_FIELDS)
    frames = [frame for frames in copies.values() for frame in frames]
    plain = checkers_pdcp_sdus(written(run), tmp_path)
    assert len(plain) >= 2 * synth.DEFAULT_PACKETS
    assert not any(bytes.fromhex(sdu[-24:]) in capture for _, sdu in plain)
    assert plain == checkers_pdcp_sdus(capture, tmp_path)
    # It deciphers no LTE PDU that is out of sequence, as some on the LTE leg of a split bearer are.
    lte_leg = [frame for frame in copies[rows[0]] if frame["lte"]]
    out_of_sequence = [one for one in values(lte_leg, "expert") if "missing" in one or "retransmitted" in one]
    assert len(plain - set(by_direction(frames, "nr", "lte"))) <= len(out_of_sequence) < 4
    if len(rows) == 1:
        assert not [complaint for complaint in complaints(frames) if "MAC-I" in complaint]


def test_wireshark_deciphers_the_downlink_beyond_a_wrap(tshark, tmp_path):
    capture = written(synth.choose("nr-mode-a-am-wrap"), cipher="nea2")
    options = STANDALONE + key_option("nr", 1, *key_rows(capture, tmp_path))
    (frames,) = dissect_all(tshark, tmp_path / "all", {0: capture}, options, MAC_FIELDS).values()
    theirs = {sdu for uplink, sdu in by_direction(frames, "nr") if not uplink}
    assert len(theirs) == 4096 + synth.DEFAULT_PACKETS
    assert checkers_pdcp_sdus(capture, tmp_path) == {(uplink, sdu) for sdu in theirs for uplink in (False, True)}


def test_an_uplink_sdap_header_stays_clear(tshark, tmp_path):
    """Told not to decipher, Wireshark shows each PDCP SDU as it was sent."""
    capture = written(synth.choose("nr-mode-b", "mac"), cipher="nea2")
    options = [
        *STANDALONE,
        "-o",
        "pdcp-nr.decipher_userplane:FALSE",
        *key_option("nr", 1, *key_rows(capture, tmp_path)),
    ]
    (frames,) = dissect_all(tshark, tmp_path / "run", {0: capture}, options, MAC_FIELDS).values()
    uplinks = [sdu for uplink, sdu in by_direction(frames, "nr") if uplink]
    assert [sdu[:2] for sdu in uplinks] == ["85"] * 8
    assert {sdu[2:6] for sdu in uplinks}.isdisjoint({"4500"})
