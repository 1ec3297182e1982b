"""The srsRAN recordings: their SDUs and keys as the UE itself logged them, and what damage does to their verdicts."""

import gzip
import hashlib
import json
from pathlib import Path
from random import Random

import dpkt
import pytest

from tcdissect import api
from tcdissect.events import Category, Drb, Mtch, Sdu, View
from tcdissect.reading import read_events
from tcdissect.stack.keyring import Keys
from tests.conftest import SHARED
from tests.radio import wire

SAMPLES = Path(__file__).resolve().parents[2] / "samples"
RUNS = sorted(path.parent.name for path in SHARED.glob("corpus/recorded/*/truth.json")) or ["absent"]


def digest(data):
    """The longest log holds only these."""
    return hashlib.sha256(data).hexdigest()


def frames_of(path):
    with path.open("rb") as file:
        frames = list(dpkt.pcap.Reader(file))
    return [(time - frames[0][0], data) for time, data in frames]


@pytest.mark.parametrize("run", RUNS)
def test_the_ues_view_gives_its_own_sdus_bearers_and_keys(shared, run):
    folder = shared / "corpus/recorded" / run
    truth = json.loads((folder / "truth.json").read_text())
    truth = truth | truth["ues"][0] if "ues" in truth else truth
    keys = Keys(*(bytes.fromhex(truth["keys"][name]) if truth["keys"][name] else None for name in ("k", "opc")))
    plain, packed = folder / "sdus.jsonl", folder / "sdus.jsonl.gz"
    logged = [
        json.loads(line)
        for line in (plain.read_bytes() if plain.exists() else gzip.decompress(packed.read_bytes())).splitlines()
    ]
    events = []
    derived = read_events([str(folder / "ue-mac.pcap")], events.append, keys).context.keyring.derived

    for bearer in truth["bearers"]:
        assert (bearer["drb"], bearer["eps_bearer"], bearer["rlc"].lower()) in {
            (e.drb, e.ebi, e.rlc) for e in events if type(e) is Drb
        }
        for way in ("dl", "ul"):
            mine = [
                digest(e.data) for e in events if type(e) is Sdu and (e.uplink, e.drb) == (way == "ul", bearer["drb"])
            ]
            assert mine == [
                sdu.get("sha256") or digest(bytes.fromhex(sdu["hex"]))
                for sdu in logged
                if (sdu["dir"], sdu.get("drb")) == (way, bearer["drb"])
            ]
    assert [(e.area, e.mch, e.lcid) for e in events if type(e) is Mtch] == [
        (1, 0, sdu["lcid"]) for sdu in logged if sdu["dir"] == "mch"
    ]
    assert all(event.side == "ue" for event in events if type(event) is View)
    for name, field in (("KeNB", "k_enb"), ("KRRCenc", "k_rrc_enc"), ("KRRCint", "k_rrc_int"), ("KUPenc", "k_up_enc")):
        assert [key.key.hex() for key in derived if key.name == name] == [
            c[field] for c in truth["keys"]["connections"]
        ]


def test_the_enbs_view_is_known_as_the_networks_and_gives_the_category(read):
    reading = read(SAMPLES / "srsran-mode-a-mac.pcap")
    assert [view.side for view in reading.of(View)] == ["network"]
    assert [category.find() for category in reading.of(Category)] == ["4"]  # As tshark shows it.


@pytest.mark.parametrize("run", ["lossy-rlc-retx", "lossy-harq-eea2", "idle-then-paging", "mode-a-um"])
@pytest.mark.parametrize("other", ["ue-mac.pcap", "ue-nas.pcap", "s1ap.pcap", "s1.pcapng"])
def test_views_may_be_merged(read, shared, run, other):
    folder = shared / "corpus/recorded" / run
    owed = json.loads((folder / "truth.json").read_text())["counts"]["ul_sdus_required"]
    reading = read(folder / "enb-mac.pcap", folder / other, keys=Keys())
    assert (reading.outcome, reading.matched, len(reading.result.ues)) == (("pass",), owed, 1)


@pytest.mark.parametrize(
    ("run", "log", "outcome"),
    [
        ("ho-fault-stop-eea2", "enb-mac.pcap", ("fail", "missing-uplink")),
        ("s1ho-fault-stop-um-eea2", "ue-mac.pcap", ("fail", "missing-uplink")),
        ("s1ho-fault-stop-um-eea2", "enb1-mac.pcap", ("inconclusive", "capture-gap")),
    ],
    ids=["enb", "ue", "source-enb-only"],
)
def test_a_merged_mac_log_passes_no_fault_that_s1_shows(read, shared, run, log, outcome):
    folder = shared / "corpus/mobility" / run
    assert read(folder / "s1.pcapng", folder / log, keys=Keys()).outcome == outcome


def damaged(frames, random, count):
    for _ in range(count):
        at = random.randrange(1, len(frames))
        yield f"frame {at + 1} deleted", frames[:at] + frames[at + 1 :]
    for _ in range(count // 3):
        at, snap = random.randrange(1, len(frames)), random.randrange(30, 900)
        yield f"cut after frame {at}", frames[:at]
        yield f"started at frame {at + 1}", frames[at:]
        yield f"snap length {snap}", [(time, data[:snap], len(data)) for time, data in frames]


def blamed(path, count, tmp_path):
    capture = tmp_path / "damaged.pcap"
    for name, frames in damaged(frames_of(path), Random(path.parent.name), count):
        capture.write_bytes(wire.pcap(149, frames))
        if api.judge([str(capture)]).verdict not in ("pass", "inconclusive"):
            yield name


def test_damage_to_the_sample_never_blames_its_ue(tmp_path):
    assert list(blamed(SAMPLES / "srsran-mode-a-mac.pcap", 18, tmp_path)) == []


@pytest.mark.parametrize(
    "name",
    ["lossy-rlc-retx/enb", "lossy-harq-eea2/ue", "mode-a-um/ue", "mode-b-uplink-tft/enb", "mode-c/ue", "two-ues/enb"],
)
def test_damage_to_a_recording_never_blames_its_ue(shared, tmp_path, name):
    assert list(blamed(shared / f"corpus/recorded/{name}-mac.pcap", 6, tmp_path)) == []
