"""The TC codec against the layouts of TS 36.509 and 38.509."""

import json

import pytest
from click.testing import CliRunner
from hypothesis import given
from hypothesis import strategies as st

from tcdissect import tc
from tcdissect.cli import decode
from tcdissect.hexinput import parse_hex


def test_every_vector_decodes_and_encodes(shared):
    for vector in json.loads((shared / "corpus" / "vectors.json").read_text()):
        message = tc.decode(bytes.fromhex(vector["hex"]))
        assert (message.name, message.problems) == (vector["name"], [])
        means = vector["means"]
        assert tc.encode(vector["name"], **means).hex() == vector["hex"]
        if "lb" in means:
            means["lb"] = [{"nr_drb": 0, **entry} for entry in means["lb"]]
        assert {name: message.fields[name] for name in means} == means


def test_every_5g_vector_decodes_and_encodes(shared):
    for vector in json.loads((shared / "corpus" / "vectors-nr.json").read_text()):
        means = vector["means"]
        if "mcc" in means:
            means["plmn"] = f"{means.pop('mcc')}-{means.pop('mnc')}"
        message = tc.decode(bytes.fromhex(vector["hex"]), "5gs")
        assert (message.name, message.fields, message.problems) == (vector["name"], means, [])
        assert tc.encode(vector["name"], **means).hex() == vector["hex"]


@pytest.mark.parametrize(
    ("digits", "system", "fields"),
    [
        ("0f8002010280", "eps", {"mbsfn_area": 1, "mch": 2, "lcid": 0}),
        ("0f8002010280", "5gs", {"broadcast": 1, "mtch_lcid": 5}),
        ("0f800200ff80", "5gs", {"broadcast": 0, "mrb_identity": 511}),
    ],
)
def test_mode_c_is_set_up_differently_in_5gs(digits, system, fields):
    assert tc.decode(bytes.fromhex(digits), system).fields == {"mode": "C", **fields}


def test_mode_c_is_encoded_for_5gs_by_its_fields():
    assert tc.encode("CLOSE UE TEST LOOP", mode="C", broadcast=1, mtch_lcid=5).hex() == "0f8002010280"


def test_an_unconfirmed_message_is_named_and_its_body_is_not_read():
    message = tc.decode(bytes.fromhex("0fa5010203"))
    assert (message.name, message.fields, message.problems) == ("SS-RSRPB REPORT RESPONSE", {}, [])
    assert message.unconfirmed


def test_an_unknown_positioning_technology_is_not_malformed():
    message = tc.decode(bytes.fromhex("0f8809"))
    assert (message.fields, message.problems) == ({"technology": 9}, [])


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["7e02 00000000 05 0f8002010280"], "MTCH logical channel"),
        (["--5gs", "0f8002010280"], "MTCH logical channel"),
        (["27 00000000 05 0f8002010280"], "MBSFN area"),
        (["7e02 00000000 05 0fa60100f110"], "001-01"),
        (["0fae0402"], "not confirmed"),
    ],
)
def test_decode_reads_both_generations(arguments, words):
    result = CliRunner().invoke(decode.command, arguments)
    assert (result.exit_code, words in result.output) == (0, True)


def test_fields_know_their_octets():
    spans = tc.decode(bytes.fromhex("0f8000060140022f801f")).spans
    assert [(span.field.name, span.start, span.end, span.text) for span in spans] == [
        ("mode", 2, 3, "A"),
        ("ul_sdu_bits", 4, 6, "320 bits"),
        ("nr_drb", 6, 7, "no"),
        ("drb_identity", 6, 7, "3"),
        ("ul_sdu_bits", 7, 9, "12160 bits"),
        ("nr_drb", 9, 10, "no"),
        ("drb_identity", 9, 10, "32"),
    ]


def test_a_position_comes_in_degrees():
    fields = tc.decode(bytes.fromhex("0f8b c00000 c00000 8064 2d0210 000001")).fields
    assert (fields["latitude_deg"], fields["longitude_deg"], fields["bearing"], fields["speed"]) == (-45, -90, 90, 33)


def test_eight_receivers_are_read_from_the_length():
    data = tc.encode("ANTENNA INFORMATION RESPONSE", carrier=0, receivers=8, rsap_dbm=[-60] * 8, rsarp_deg=[0] * 7)
    assert (data[:6].hex(), tc.decode(data).fields["receivers"]) == ("0f9100009770", 8)


def test_sixteen_v2x_identities_fit():
    assert not tc.decode(bytes.fromhex("0f80043102") + bytes(48)).problems


@pytest.mark.parametrize(
    ("digits", "words"),
    [
        ("0f80", "too short"),
        ("0f8100", "too long"),
        ("0f8009", "reserved"),
        ("0f800003000900", "no multiple of 8"),
        ("0f8000032f8800", "limit of 12160"),
        ("0f80001b" + "000800" * 9, "at most 8"),
        ("0f8d0100", "empty"),
        ("0f9005", "limit of 4"),
        ("0f9100011770", "fixed bits at octet 4 are 00, not 10"),
        ("0f9100029770d7700000", "fixed bits at octet 6 are 11, not 10"),
        ("0fa603", "reserved"),
        ("0fa6010af110", "not decimal"),
        ("0fa602000000", "too short"),
        ("0f92", "no message of type 0x92"),
    ],
)
def test_a_malformed_message_says_why(digits, words):
    assert words in tc.decode(bytes.fromhex(digits)).problems[0]


def test_a_value_that_does_not_fit_is_refused():
    with pytest.raises(ValueError, match="Delay cannot hold 256"):
        tc.encode("CLOSE UE TEST LOOP", mode="B", delay_s=256)


@given(st.sampled_from(tc.MESSAGES), st.binary(max_size=16))
def test_what_decodes_cleanly_encodes_to_the_same_fields(kind, rest):
    message = tc.decode(bytes([0x0F, kind.type]) + rest)
    assert message.problems or tc.decode(tc.encode(kind.name, **message.fields)).fields == message.fields


@pytest.mark.parametrize(
    "text", ["0F 80 01 0A", "0f:80:01:0a", "0x0f80010a", "0xF, 0x80, 0x1, 0xA", "'0F80010A'O", r"b'\x0f\x80\x01\x0a'"]
)
def test_hex_as_people_paste_it(text):
    assert parse_hex(text) == b"\x0f\x80\x01\x0a"


@pytest.mark.parametrize("text", ["", "0f8", "0f 8 0", "0g", "0f80 zz"])
def test_hex_that_could_be_misread_is_refused(text):
    with pytest.raises(ValueError, match="digits"):
        parse_hex(text)
