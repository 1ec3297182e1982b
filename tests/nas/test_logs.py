"""NAS in modem logs: each framing, two SIMs, and the copies that a modem adds."""

import struct

import dpkt
import pytest

from tcdissect import check_capture
from tests.nas.rig import CLOSED, DOWN, GUTI, OPENED, SUCI, UP, Rig
from tests.s1.rig import pcap

SWITCH_OFF = {"eps": "0745090bf600f110000101c0000099", "5gs": f"7e004509{GUTI}"}
TEST_MODE = [(DOWN, "0f8401"), (UP, "0f85"), (DOWN, "0f86"), (UP, "0f87")]


def gsmtap(header, sim=1):
    def frame(uplink, pdu):
        udp = dpkt.udp.UDP(sport=13337, dport=4729, ulen=8 + len(header + pdu), data=header + pdu)
        return bytes(dpkt.ip.IP(src=bytes([127, 0, 0, 1]), dst=bytes([127, 0, 0, sim]), p=17, data=udp))

    return 101, frame


def exported(name, sim=None):
    def frame(uplink, pdu):
        told = struct.pack(">HHBB2x", 0x7463, 4, uplink, sim) if sim else b""
        return struct.pack(">HH", 12, len(name)) + name + told + bytes(4) + pdu

    return 252, frame


V2 = b"\x02\x04\x12" + bytes(13)
EARLY_V3 = b"\x03\x07\x12" + bytes(13) + struct.pack(">QI", 1_700_000_000, 5)
V3_5GS = bytes.fromhex("03000005" + "05040000" + "0002000400000000" + "fffe")
FORMS = {
    "SCAT before 1.4": ("eps", gsmtap(EARLY_V3)),
    "GSMTAP v3": ("5gs", gsmtap(V3_5GS)),
    "Exported PDU": ("5gs", exported(b"nas-5gs")),
    "link type 148": ("5gs", (148, lambda uplink, pdu: pdu)),
    "link type 160": ("5gs", (160, lambda uplink, pdu: pdu)),
}


@pytest.fixture
def judge(tmp_path):
    def run(*parts):
        frames = [form[1](up, bytes.fromhex(text)) for form, messages in parts for up, text in messages]
        (tmp_path / "log").write_bytes(pcap([(i / 50, frame) for i, frame in enumerate(frames)], parts[0][0][0]))
        return check_capture(tmp_path / "log")

    return run


def failures(result):
    return [finding.rule for finding in result.findings if finding.severity != "warning"]


@pytest.mark.parametrize("name", FORMS)
@pytest.mark.parametrize("answered", [True, False], ids=["right", "no answer"])
def test_each_framing(judge, name, answered):
    system, form = FORMS[name]
    start = [(UP, f"7e004179{SUCI}")] * (system == "5gs")
    result = judge((form, [*start, *TEST_MODE[: 3 + answered], (UP, SWITCH_OFF[system])]))
    assert failures(result) == ([] if answered else ["no-response"])


SIMS = {
    "SCAT": (gsmtap(V2), gsmtap(V2, 2)),
    "converted": (exported(b"nas-eps_plain", 1), exported(b"nas-eps_plain", 2)),
}


@pytest.mark.parametrize("name", SIMS)
def test_a_second_sim_neither_spoils_nor_answers_for_the_first(judge, name):
    first, second = SIMS[name]
    off = [(UP, SWITCH_OFF["eps"])]
    assert judge((first, TEST_MODE[:1]), (second, off), (first, TEST_MODE[1:])).verdict == "pass"
    assert "no-response" in failures(judge((first, TEST_MODE[:1]), (second, TEST_MODE[1:2]), (first, off)))


@pytest.mark.parametrize(
    ("body", "verdict"), [(OPENED, "pass"), (CLOSED + b"more", "inconclusive")], ids=["copy", "no copy"]
)
def test_ciphertext_in_a_plain_log_is_a_copy_only_of_a_message_of_its_size(judge, body, verdict):
    messages = [*TEST_MODE[:2], (UP, Rig("eps").protect(UP, body).hex()), *TEST_MODE[2:]]
    assert judge((gsmtap(V2), messages)).verdict == verdict
