"""The recorded runs, and the real gNBs' logs."""

import json

import pytest

from tcdissect.events import DRB_TO_5GS_BEARER, Drb, Gap, Sdu
from tcdissect.reading import read_events
from tcdissect.stack.keyring import Keys
from tests.conftest import SHARED

RUNS = sorted(path.parent.name for path in (SHARED / "corpus/nr").glob("*/sdus.jsonl")) or ["absent"]


def truth_of(folder):
    truth = json.loads((folder / "truth.json").read_text())
    return truth, Keys.parse(k=truth["keys"]["k"], opc=truth["keys"]["opc"])


@pytest.mark.parametrize("view", ["ue", "network"])
@pytest.mark.parametrize("run", RUNS)
def test_the_sdus_are_those_that_the_ue_logged(shared, run, view):
    folder, events = shared / "corpus/nr" / run, []
    truth, keys = truth_of(folder)
    files = ["ue-mac.pcap"] if view == "ue" else ["enb-mac.pcap", "gnb-mac.pcap"]
    read_events([str(folder / name) for name in files if (folder / name).exists()], events.append, keys)
    logged = [json.loads(line) for line in (folder / "sdus.jsonl").read_text().splitlines()]
    # In mode A the UE adds no SDAP header, so the octet that RRC calls one is the first of its SDU.
    headless = run == "sa-mode-a-sdap-configured"
    sdus = [sdu for sdu in events if type(sdu) is Sdu]
    assert len(sdus) == len(logged)
    for bearer in truth["bearers"]:
        for way in ("dl", "ul"):
            ours = [sdu for sdu in sdus if (sdu.drb, sdu.uplink) == (bearer["drb"], way == "ul")]
            theirs = [sdu["hex"] for sdu in logged if (sdu["drb"], sdu["dir"]) == (bearer["drb"], way)]
            assert [((sdu.sdap if headless else b"") + sdu.data).hex() for sdu in ours] == theirs
            assert {sdu.ebi for sdu in ours} <= {bearer.get("eps_bearer") or bearer["drb"] + DRB_TO_5GS_BEARER}
    assert not [sdu for sdu in sdus if sdu.reception]
    assert not [gap for gap in events if type(gap) is Gap and gap.proven]


@pytest.mark.parametrize(
    ("run", "names"),
    [
        (
            "sa-mode-a-up-integrity",
            {"KgNB": "k_gnb", "KRRCint": "k_rrc_int", "KUPenc": "k_up_enc", "KUPint": "k_up_int"},
        ),
        ("sa-mode-a-scale-down-nea3", {"KRRCenc": "k_rrc_enc", "KUPenc": "k_up_enc"}),
        ("endc-mode-a-lte-and-nr-drbs", {"KeNB": "k_enb", "S-KgNB": "s_k_gnb", "KUPenc": "nr_k_up_enc"}),
    ],
    ids=["integrity", "nea3", "en-dc"],
)
def test_the_keys_are_those_of_the_ue(shared, run, names):
    truth, keys = truth_of(shared / "corpus/nr" / run)
    reading = read_events([str(shared / "corpus/nr" / run / "ue-mac.pcap")], lambda event: None, keys)
    derived = {(key.name, key.key.hex()) for key in reading.context.keyring.derived}
    assert derived >= {(name, truth["keys"]["connections"][0][field]) for name, field in names.items()}


def test_en_dc_names_the_eps_bearer_and_the_kind_of_pdcp(shared, read):
    reading = read(shared / "corpus/nr/endc-mode-a-lte-and-nr-drbs/ue-mac.pcap")
    assert {drb.drb: (drb.ebi, drb.nr) for drb in reading.of(Drb)} == {1: (5, True), 2: (6, False)}


@pytest.mark.parametrize(
    ("file", "lacking"),
    [
        ("endc-mode-a-echo/enb-mac.pcap", "gNB"),
        ("endc-mode-a-lte-and-nr-drbs/enb-mac.pcap", "gNB"),
        ("endc-mode-a-echo/gnb-mac.pcap", "eNB"),
        ("endc-mode-a-scale-up-nea2/gnb-mac.pcap", "eNB"),
    ],
)
def test_one_leg_alone_asks_for_the_other(shared, read, file, lacking):
    reading = read(shared / "corpus/nr" / file)
    assert reading.result.verdict == "inconclusive"
    assert f"the {lacking}'s log with --merge" in reading.text


@pytest.mark.parametrize("legs", [("enb",), ("gnb",), ("enb", "gnb")], ids="+".join)
def test_s1_serves_where_a_leg_is_lacking(shared, read, legs):
    folder = shared / "corpus/nr/endc-fault-early"
    reading = read(folder / "s1.pcapng", *(folder / f"{leg}-mac.pcap" for leg in legs))
    assert reading.outcome == ("fail", "early-uplink")


@pytest.mark.parametrize(("name", "packets"), [("moto", 16), ("simcom", 28)])
def test_a_real_ues_data_is_read_as_whole_ip_packets(shared, read, name, packets):
    """The counts are those of the RLC SDUs that tshark shows."""
    reading = read(shared / f"corpus/public-nr/srsran_gnb_mac_{name}.pcap")
    sdus = [sdu.data for sdu in reading.of(Sdu)]
    sizes = [int.from_bytes(sdu[2:4]) if sdu[0] >> 4 == 4 else 40 + int.from_bytes(sdu[4:6]) for sdu in sdus]
    assert (len(sdus), sizes) == (packets, [len(sdu) for sdu in sdus])
    assert not [loss for loss in reading.losses if loss[1] is not None]
