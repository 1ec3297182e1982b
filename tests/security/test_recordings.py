"""The whole chain, from K to each protected message, against what srsRAN derived and sent in the recorded runs."""

import json

import pytest

from tcdissect.security import algorithms, kdf, usim
from tcdissect.security.kdf import Purpose

PLMNS = {"00101": bytes.fromhex("00f110")}


@pytest.fixture(scope="module")
def ues(shared):
    """The truth about each UE of each run, by a name for it."""
    found = {}
    for path in sorted(shared.glob("corpus/recorded/*/truth.json")):
        truth = json.loads(path.read_text())
        for number, ue in enumerate(truth.get("ues", [truth])):
            found[f"{path.parent.name}/{number}"] = ue
    assert found
    return found


def number(ue, use):
    return int(ue["algorithms"][use][-1])


def authenticate(ue):
    keys = ue["keys"]
    k, rand, autn = (bytes.fromhex(keys[name]) for name in ("k", "rand", "autn"))
    return usim.milenage(k, bytes.fromhex(keys["opc"]), rand, autn) if keys["opc"] else usim.xor(k, rand, autn)


def kasme_of(ue):
    vector = authenticate(ue)
    return kdf.kasme(vector.ck, vector.ik, PLMNS[ue["keys"]["plmn"]], vector.sqn_xor_ak)


def nas_keys(ue):
    return (
        kdf.algorithm_key(kasme_of(ue), Purpose.NAS_ENC, number(ue, "nas_ciphering")),
        kdf.algorithm_key(kasme_of(ue), Purpose.NAS_INT, number(ue, "nas_integrity")),
    )


def test_authentication(ues):
    for name, ue in ues.items():
        vector, keys = authenticate(ue), ue["keys"]
        assert (vector.res[:8].hex(), vector.ck.hex(), vector.ik.hex()) == (keys["res"], keys["ck"], keys["ik"]), name


def test_challenge_for_a_test_usim(ues):
    recorded = [ue["keys"] for ue in ues.values() if not ue["keys"]["opc"]]
    assert usim.TEST_K.hex() in {keys["k"] for keys in recorded}
    for keys in recorded:
        k, rand, sqn, autn = (bytes.fromhex(keys[name]) for name in ("k", "rand", "sqn", "autn"))
        assert usim.xor_challenge(k, rand, sqn, autn[6:8]) == autn


def test_nas_keys(ues):
    for name, ue in ues.items():
        derived = [key.hex() for key in (kasme_of(ue), *nas_keys(ue))]
        assert derived == [ue["keys"][key] for key in ("k_asme", "k_nas_enc", "k_nas_int")], name


def test_keys_of_each_connection(ues):
    for name, ue in ues.items():
        for connection in ue["keys"]["connections"]:
            kenb = kdf.kenb(kasme_of(ue), connection["ul_nas_count"])
            assert kenb.hex() == connection["k_enb"], name
            for key, purpose, use in (
                ("k_rrc_enc", Purpose.RRC_ENC, "as_ciphering"),
                ("k_rrc_int", Purpose.RRC_INT, "as_integrity"),
                ("k_up_enc", Purpose.UP_ENC, "as_ciphering"),
            ):
                assert kdf.algorithm_key(kenb, purpose, number(ue, use)).hex() == connection[key], (name, key)


def test_protected_messages(ues):
    seen = set()
    for name, ue in ues.items():
        ciphering_key, integrity_key = nas_keys(ue)
        for message in ue["tc_messages"] + ue["esm_messages"]:
            sent = bytes.fromhex(message["protected_hex"])
            inputs = (message["nas_count"], 0, message["dir"] == "dl")
            assert algorithms.mac(number(ue, "nas_integrity"), integrity_key, *inputs, sent[5:]) == sent[1:5], name
            plain = algorithms.cipher(number(ue, "nas_ciphering"), ciphering_key, *inputs, sent[6:])
            assert plain.hex() == message["hex"], name
            seen |= {ue["algorithms"]["nas_ciphering"], ue["algorithms"]["nas_integrity"]}
    assert seen >= {"EEA0", "EEA1", "EEA2", "EEA3", "EIA1", "EIA2", "EIA3"}
