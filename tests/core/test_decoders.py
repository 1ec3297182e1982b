"""The S1AP and NGAP decoders, against Wireshark."""

import subprocess

import pytest
from hypothesis import given
from hypothesis import strategies as st

from tcdissect.stack.core import pdu
from tcdissect.stack.core.ngap import NGAP
from tcdissect.stack.core.s1ap import S1AP
from tests.core.ng_lab import NgLab
from tests.core.s1_lab import S1Lab

PROTOCOLS = {"S1AP": S1AP, "NGAP": NGAP}
FIELDS = {
    "S1AP": ("s1ap.MME_UE_S1AP_ID", "s1ap.ENB_UE_S1AP_ID", "s1ap.e_RAB_ID", "s1ap.gTP_TEID", "s1ap.dL_GTP_TEID"),
    "NGAP": ("ngap.AMF_UE_NGAP_ID", "ngap.RAN_UE_NGAP_ID", "ngap.pDUSessionID", "ngap.gTP_TEID"),
}
FORWARDING = range(0xF000, 0xF010)


def every_procedure(lab):
    lab.resources = [lab.first, lab.second]
    lab.start()
    lab.cancel_handover(lab.prepare_handover(admitted=[lab.first]))
    target = lab.prepare_handover()
    lab.command_handover()
    lab.notify(target)
    lab.switch_path(released=[lab.second])
    lab.move_to_secondary_node()
    lab.suspend()
    lab.resume(failed=[lab.second])
    lab.release_resource(lab.first)
    lab.reset(lab.leg)
    return lab.wire


def test_wireshark_reads_the_same_numbers_and_tunnels(lab, tshark, tmp_path):
    wire, protocol = every_procedure(lab), PROTOCOLS[lab.protocol]
    (tmp_path / "run.pcap").write_bytes(wire.pcap())
    fields = [part for name in ("_ws.col.Info", *FIELDS[lab.protocol]) for part in ("-e", name)]
    command = [tshark, "-r", tmp_path / "run.pcap", "-Y", "s1ap or ngap", "-T", "fields", *fields]
    rows = subprocess.run(command, capture_output=True, text=True, check=True).stdout.splitlines()
    for (_, name, data), row in zip(wire.pdus, rows, strict=True):
        info, *columns = row.split("\t")
        core, ran, resources = ({int(number) for number in column.split(",") if number} for column in columns[:3])
        teids = {int(teid.replace(":", ""), 16) for column in columns[3:] for teid in column.split(",") if teid}
        message = protocol.decode(protocol.procedure(data), data)
        ids = (message.reset or [message.ids])[0]
        assert info.startswith(name)
        assert "Malformed" not in info or message.nas, name  # It stumbles on TC messages.
        assert ({ids.core} - {None}, {ids.ran} - {None}) == (core, ran), name
        assert {end.resource for end in message.ends} | set(message.gone) == resources, name
        assert {end.teid for end in message.ends} == teids.difference(FORWARDING), name


def test_a_pdu_tells_its_protocol_even_when_cut_short(lab):
    for protocol, name, data in every_procedure(lab).pdus:
        assert pdu.looks_like(data), name
        assert pdu.protocol_of(data) == protocol or name.endswith("ResetAcknowledge"), name
        assert {pdu.protocol_of(data[:size]) for size in range(len(data))} <= {protocol, None}, name


def test_nas_transports_that_differ_only_in_their_nas_each_give_their_own(lab):
    lab.leg, protocol = lab.new_leg(), PROTOCOLS[lab.protocol]
    sent = [bytes([size % 256]) * size for size in (1, 126, 127, 128, 1500, 16382, 20000, 2)]
    for nas in sent:
        lab.up("UplinkNASTransport", {"NAS-PDU": nas})
    read = [protocol.decode(protocol.procedure(data), data) for _, _, data in lab.wire.pdus]
    assert [(message.nas, message.ids.ran) for message in read] == [([nas], lab.leg.ran_id) for nas in sent]


@pytest.fixture(scope="module")
def pdus():
    return every_procedure(S1Lab()).pdus + every_procedure(NgLab()).pdus


@given(st.data())
def test_a_damaged_pdu_is_read_or_refused(pdus, data):
    name, _, octets = data.draw(st.sampled_from(pdus))
    at = data.draw(st.integers(2, len(octets) - 1))
    octets = octets[:at] + data.draw(st.binary(min_size=2, max_size=3)) + octets[at + 2 :]
    protocol = PROTOCOLS[name]
    try:
        message = protocol.decode(protocol.procedure(octets), octets)
    except ValueError:
        return
    assert all(isinstance(nas, bytes) for nas in message.nas)
    assert all(number is None or isinstance(number, int) for number in message.ids)
