"""5GS NAS as srsRAN, OAI and free5GC sent it."""

import json
import re
import subprocess
import sys

import pytest

from tcdissect import api
from tcdissect.capture import open_source
from tcdissect.events import Nas, SessionRequest
from tcdissect.reading import read_events
from tcdissect.security import kdf
from tcdissect.stack.keyring import Keys
from tests.s1.rig import RIGHT, pcap
from tests.test_keys import tcdissect

NAMES = {"KAUSF": "k_ausf", "KSEAF": "k_seaf", "KAMF": "k_amf", "KNASint": "k_nas_int", "KNASenc": "k_nas_enc"}
OAI = {"k": "0c0a34601d4f07677303652c0462535b", "opc": "63bfa50ee6523365ff14c1f45f88737d"}


@pytest.fixture
def runs(shared):
    folders = sorted((shared / "corpus" / "nr").glob("sa-*"))
    assert folders
    return [(folder, json.loads((folder / "truth.json").read_text())) for folder in folders]


def read(path, kind, **keys):
    events = []
    derived = read_events([str(path)], events.append, Keys.parse(**keys)).context.keyring.derived
    return [event for event in events if isinstance(event, kind)], {key.name: key.key.hex() for key in derived}


@pytest.mark.parametrize("view", ["ue-nas.pcap", "ngap.pcap"])
def test_every_key_and_message_equals_the_truth(runs, view):
    present = [(folder / view, truth) for folder, truth in runs if (folder / view).exists()]
    assert present
    for path, truth in present:
        messages, keys = read(path, Nas, k=truth["keys"]["k"], opc=truth["keys"]["opc"])
        assert keys == {name: truth["keys"][field] for name, field in NAMES.items()}, path
        assert [nas.data.hex() for nas in messages if nas.data[0] == 0x0F] == [m["hex"] for m in truth["tc_messages"]]


def test_the_access_stratum_keys_equal_the_truth(runs):
    for _, truth in runs:
        for connection in truth["keys"]["connections"]:
            kgnb = kdf.kgnb(bytes.fromhex(truth["keys"]["k_amf"]), connection["ul_nas_count"])
            integrity = int(truth["algorithms"]["as_integrity"][-1])
            assert kgnb.hex() == connection["k_gnb"]
            assert kdf.algorithm_key(kgnb, kdf.Purpose.UP_INT, integrity, five_g=True).hex() == connection["k_up_int"]


def test_nea1_of_another_stack_deciphers(shared):
    path = shared / "corpus" / "public-nr" / "oai_ueransim_nea1.pcap"
    messages, keys = read(path, Nas, **OAI)
    assert keys["KAMF"] == "4758410df9570bed24bc246461076c3b24e087e898b1e86053d659e546db6d33"
    assert [nas.data[:3].hex() for nas in messages if nas.deciphered] == [
        f"7e00{kind}" for kind in ("5e", "42", "43", "67", "68")
    ]


def test_the_qos_rules_of_free5gc(shared):
    (session,), _ = read(shared / "corpus" / "public-nr" / "free5gc_qos_flows.pcap", SessionRequest)
    assert [(rule.qfi, rule.precedence) for rule in session.rules] == [(1, 255), (2, 32), (3, 64), (4, 128)]
    assert session.ipv4 == bytes([10, 60, 0, 1])


def test_keys_takes_kamf_from_the_environment(shared):
    folder = shared / "corpus" / "nr" / "sa-mode-b-milenage"
    keys = json.loads((folder / "truth.json").read_text())["keys"]
    _, output, _ = tcdissect("keys", folder / "n2n3.pcapng", TCDISSECT_KAMF=keys["k_amf"])
    assert f"KNASenc  {keys['k_nas_enc']}  NEA2" in output


def test_an_lte_run_imports_nothing_of_5g():
    code = "import sys, tcdissect; [tcdissect.check_capture(path) for path in sys.argv[1:]]; print(*sys.modules)"
    paths = RIGHT, RIGHT.with_name("srsran-mode-a-mac.pcap")
    modules = subprocess.check_output([sys.executable, "-c", code, *paths], text=True).split()
    assert "tcdissect.stack.core.s1ap" in modules
    assert [name for name in modules if re.search(r"fiveg|ngap|\.nr\b|rrcnr|24501", name, re.IGNORECASE)] == []


def test_a_log_with_two_ciphered_messages_shows_the_rest_with_no_key(shared):
    result = api.check_capture(shared / "corpus" / "nr" / "sa-mode-b-milenage" / "ue-nas.pcap")
    assert (len(result.ues[0].messages), result.seen.undeciphered) == (8, 2)
    assert "capture-gap" not in {finding.rule for finding in result.findings}


@pytest.mark.parametrize(("run", "verdict"), [("mode-a-echo", "inconclusive"), ("stock-mode-b", "fail")])
def test_a_bare_log_that_lacks_the_security_mode_command_has_a_gap(shared, tmp_path, run, verdict):
    """Its frames 6 to 8 are that command, the answer, and ACTIVATE TEST MODE."""
    with open_source(str(shared / "corpus" / "recorded" / run / "s1ap.pcap")) as source:
        frames = [(time, data) for time, _, data, _ in source.frames()]
    (tmp_path / "log").write_bytes(pcap(frames[:5] + frames[8:], 150))
    assert api.check_capture(tmp_path / "log").verdict == verdict


@pytest.mark.parametrize(("run", "last", "verdict"), [("mode-a-echo", 6, "inconclusive"), ("stock-mode-b", 5, "fail")])
def test_so_has_a_modems_log_where_that_explains_an_answer(shared, tmp_path, run, last, verdict):
    """Its frames 3 to 6 run from AUTHENTICATION RESPONSE to ACTIVATE TEST MODE."""
    with open_source(str(shared / "corpus" / "recorded" / run / "ue-nas.pcap")) as source:
        frames = [(time, data) for time, _, data, _ in source.frames()]
    (tmp_path / "log").write_bytes(pcap(frames[:2] + frames[last:], 148))
    assert api.check_capture(tmp_path / "log").verdict == verdict
