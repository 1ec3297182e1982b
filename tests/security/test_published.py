"""The test sets that 3GPP and ETSI SAGE publish. published.json holds them, with their sources."""

import json
import struct
from itertools import islice
from pathlib import Path

import numpy as np
import pytest

from tcdissect.security import algorithms, snow3g, usim, zuc
from tcdissect.security.words import xor_octets

PUBLISHED = json.loads(Path(__file__).with_name("published.json").read_text())
CORES = {"SNOW 3G": snow3g, "EIA1": snow3g, "ZUC": zuc, "EIA3": zuc}


def each_set(*names, where=lambda case: True):
    cases = [
        pytest.param(name, case, id=f"{name} set {case['set']}")
        for name in names
        for case in PUBLISHED[name]
        if where(case)
    ]
    return pytest.mark.parametrize(("name", "case"), cases)


def inputs(case):
    key, data = bytes.fromhex(case["key"]), bytes.fromhex(case["input"])
    return key, case["count"], case["bearer"], bool(case["direction"]), data


def leading_bits(octets, bits):
    return int.from_bytes(octets) >> (8 * len(octets) - bits)


@pytest.mark.parametrize("kind", [int, lambda word: np.full(3, word, np.uint32)], ids=["ints", "lanes"])
@each_set("SNOW 3G", "ZUC")
def test_keystream_generators(name, case, kind):
    key, iv = ([kind(word) for word in struct.unpack(">4I", bytes.fromhex(case[part]))] for part in ("key", "iv"))
    if name == "SNOW 3G":  # Its test data start from k0 and IV0.
        key, iv = key[::-1], iv[::-1]
    words = list(islice(CORES[name].generate(key, iv), max(map(int, case["words"]))))
    for position, expected in case["words"].items():
        assert np.all(words[int(position) - 1] == int(expected, 16))


@each_set("EEA1", "EEA2", "EEA3")
def test_ciphering(name, case):
    key, count, bearer, downlink, data = inputs(case)
    expected = leading_bits(bytes.fromhex(case["output"]), case["bits"])
    assert leading_bits(algorithms.cipher(int(name[-1]), *inputs(case)), case["bits"]) == expected

    cipher = algorithms.BearerCipher(int(name[-1]), key, bearer, downlink)
    cipher.apply(count - 1, b"odd")  # Part of a block left over must not reach the next packet.
    assert leading_bits(cipher.apply(count, data), case["bits"]) == expected


@each_set("EIA1", "EIA2", "EIA3", where=lambda case: case["bits"] % 8 == 0)
def test_integrity(name, case):
    assert algorithms.mac(int(name[-1]), *inputs(case)).hex() == case["output"]


@each_set("EIA1", "EIA3")
def test_integrity_of_any_number_of_bits(name, case):
    assert CORES[name].mac(*inputs(case), case["bits"]).hex() == case["output"]


def milenage_values(case):
    values = {name: bytes.fromhex(value) for name, value in case.items() if name != "set"}
    return values | {"autn": xor_octets(values["sqn"], values["ak"]) + values["amf"] + values["mac"]}


@each_set("Milenage")
def test_milenage(name, case):
    v = milenage_values(case)
    assert usim.opc_of(v["k"], v["op"]) == v["opc"]
    expected = usim.Vector(v["res"], v["ck"], v["ik"], v["autn"][:6])
    assert usim.milenage(v["k"], v["opc"], v["rand"], v["autn"]) == expected


@pytest.mark.parametrize("damaged", ["k", "opc", "rand", "autn"])
def test_milenage_refuses_any_wrong_octet(damaged):
    good = {name: milenage_values(PUBLISHED["Milenage"][0])[name] for name in ("k", "opc", "rand", "autn")}
    for position in range(16):
        wrong = xor_octets(good[damaged], (1 << 8 * position).to_bytes(16))
        assert usim.milenage(**good | {damaged: wrong}) is None
