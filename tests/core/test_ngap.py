"""What only NGAP has, and NGAP beside S1AP."""

import pytest

from tcdissect.events import DRB_TO_5GS_BEARER, Drb, Nas, Remark, RrcRelease, Sdu
from tcdissect.stack.core import pdu
from tests.core.encode import transfer
from tests.core.lab import CAUSE, CORE, GATEWAY, SOURCE, TARGET
from tests.core.ng_lab import NgLab
from tests.core.s1_lab import S1Lab
from tests.core.wire import Wire, pcap


@pytest.fixture
def lab():
    return NgLab()


@pytest.mark.parametrize("qfi", [None, 1], ids=["plain GTP-U", "PDU session container"])
@pytest.mark.parametrize(("last", "verdict"), [(b"\x03", "pass"), (b"\xff", "fail")], ids=["right", "faulty"])
def test_n3_is_judged_with_and_without_the_container(lab, run, qfi, last, verdict):
    lab.qfi = qfi
    lab.start().loop()
    lab.echo(lab.send()[:-1] + last)
    judged = run(lab.finish())
    assert (judged.result.verdict, {sdu.qfi for sdu in judged.events(Sdu)}) == (verdict, {qfi})


def test_each_session_keeps_its_assumed_drb_across_idle_mode(lab, run):
    lab.resources = [7, 3]
    lab.start().release()
    lab.resources = [3, 7]
    lab.connect()
    drbs = [(event.session, event.drb, event.ebi - DRB_TO_5GS_BEARER) for event in run(lab.finish()).events(Drb)]
    assert drbs == [(7, 1, 1), (3, 2, 2), (3, 2, 2), (7, 1, 1)]


def test_a_session_that_the_gnb_refuses_gives_its_drb_to_the_next(lab, run):
    lab.start()
    lab.down("PDUSessionResourceSetupRequest", {"PDUSessionResourceSetupListSUReq": [lab.requested(4)]})
    refusal = lab.item(4, "PDUSessionResourceSetupUnsuccessfulTransfer", {"cause": CAUSE})
    lab.up("PDUSessionResourceSetupResponse", {"PDUSessionResourceFailedToSetupListSURes": [refusal]})
    lab.down("PDUSessionResourceSetupRequest", {"PDUSessionResourceSetupListSUReq": [lab.requested(5)]})
    assert [(event.session, event.drb) for event in run(lab.finish()).events(Drb)] == [(3, 1), (4, 2), (5, 2)]


def test_nas_is_read_wherever_it_is_carried_and_in_the_order_of_its_numbers(lab, run):
    lab.start()
    bodies = [bytes([0x7E, 0, 0x64, cause]) for cause in range(95, 101)]  # 5GMM STATUS
    nas = [lab.protect(False, body) for body in bodies]
    sessions = [lab.requested(3) | {"nAS-PDU": nas[1]}]
    lab.down("InitialContextSetupRequest", {"PDUSessionResourceSetupListCxtReq": sessions, "NAS-PDU": nas[0]})
    sessions = [lab.requested(4) | {"pDUSessionNAS-PDU": nas[3]}]
    lab.down("PDUSessionResourceSetupRequest", {"NAS-PDU": nas[2], "PDUSessionResourceSetupListSUReq": sessions})
    modify = {"pDUSessionResourceModifyRequestTransfer": transfer("PDUSessionResourceModifyRequestTransfer", {})}
    sessions = [{"pDUSessionID": 4, "nAS-PDU": nas[4], **modify}]
    lab.down("PDUSessionResourceModifyRequest", {"PDUSessionResourceModifyListModReq": sessions})
    lab.down("PDUSessionResourceReleaseCommand", {"NAS-PDU": nas[5]})
    assert [event.data for event in run(lab.finish()).events(Nas) if event.data in bodies] == bodies


def test_a_session_that_is_split_over_two_nodes_is_read_from_both_and_a_redundant_tunnel_is_not(lab, run):
    lab.start()
    redundant = {
        "id": 193,
        "criticality": "ignore",
        "extensionValue": ("QosFlowPerTNLInformation", lab.flows_at(TARGET, 2)),
    }
    more = {
        "additionalDLQosFlowPerTNLInformation": [{"qosFlowPerTNLInformation": lab.flows_at(TARGET, 1)}],
        "iE-Extensions": [redundant],
    }
    lab.up("PDUSessionResourceSetupResponse", {"PDUSessionResourceSetupListSURes": [lab.granted(3, **more)]})
    lab.loop(1)
    secondary = lab.new_leg(TARGET)
    secondary.teids[3] = 1
    sdu = lab.send(leg=secondary)
    lab.wire.gtpu(GATEWAY, TARGET, 2, sdu)
    lab.echo(sdu)
    judged = run(lab.finish())
    assert (judged.outcome, judged.fates) == (("pass",), {"echoed": 2})


def test_a_modification_moves_the_uplink_tunnel_and_changes_qos_flows(lab, run):
    lab.start().loop(1)
    pair = {
        "uL-NGU-UP-TNLInformation": lab.tunnel(GATEWAY, 77),
        "dL-NGU-UP-TNLInformation": lab.tunnel(SOURCE, lab.leg.teids[3]),
    }
    values = {
        "UL-NGU-UP-TNLModifyList": [pair],
        "QosFlowAddOrModifyRequestList": [{"qosFlowIdentifier": 2}, {"qosFlowIdentifier": 4}],
        "QosFlowToReleaseList": [{"qosFlowIdentifier": 9, "cause": CAUSE}],
    }
    content = transfer("PDUSessionResourceModifyRequestTransfer", values)
    sessions = [{"pDUSessionID": 3, "pDUSessionResourceModifyRequestTransfer": content}]
    lab.down("PDUSessionResourceModifyRequest", {"PDUSessionResourceModifyListModReq": sessions})
    lab.wire.gtpu(SOURCE, GATEWAY, 77, lab.send())
    judged = run(lab.finish())
    assert judged.fates == {"echoed": 2}
    assert [remark.text for remark in judged.events(Remark)][-2:] == [
        "PDU session 3 gets QoS flows 2, 4",
        "PDU session 3 loses QoS flow 9",
    ]


def test_a_transfer_that_cannot_be_decoded_is_a_gap_and_the_next_is_read(lab, run):
    lab.start()
    for item in (lab.requested(4) | {"pDUSessionResourceSetupRequestTransfer": b"\xff"}, lab.requested(5)):
        lab.down("PDUSessionResourceSetupRequest", {"PDUSessionResourceSetupListSUReq": [item]})
    judged = run(lab.finish())
    assert judged.result.skipped == {"NGAP that cannot be decoded": 1}
    assert ("capture-gap" in judged.outcome, [event.session for event in judged.events(Drb)]) == (True, [3, 5])


def test_rrc_inactive_ends_the_rrc_connection_and_loses_no_data(lab, run):
    lab.start().loop()
    lab.up("RRCInactiveTransitionReport", {"RRCState": "inactive"})
    lab.send()
    lab.up("RRCInactiveTransitionReport", {"RRCState": "connected"})
    judged = run(lab.finish())
    assert judged.result.verdict == "inconclusive"
    assert (len(judged.events(RrcRelease)), len(judged.events(Drb)), judged.events(Sdu)[-1].reception) == (1, 2, None)


def test_a_new_amf_ue_ngap_id_is_followed_in_a_log_with_no_sctp(lab, run):
    lab.start()
    lab.down("UEContextModificationRequest", {"NewAMF-UE-NGAP-ID": 999})
    lab.leg.core_id = 999
    lab.finish()
    result = run(pcap([(index, pdu) for index, (_, _, pdu) in enumerate(lab.wire.pdus)], 152)).result
    assert [len(ue.messages) for ue in result.ues] == [6]


def side_by_side():
    """An LTE UE and two 5G UEs at one address. The last spoils an echo."""
    wire = Wire()
    labs = [S1Lab(wire, 1).start(), NgLab(wire, 2).start(), NgLab(wire, 3).start()]
    for lab in labs * 2:
        lab.loop(1)
    labs[2].echo(labs[2].send()[:-1] + b"\xff")
    for lab in labs:
        lab.finish()
    return wire


def test_4g_and_5g_ues_in_one_file_are_judged_apart(run):
    assert [ue.verdict for ue in run(side_by_side().pcap()).result.ues] == ["pass", "pass", "fail"]


@pytest.mark.parametrize("link_type", [147, 150, 152])
def test_bare_s1ap_and_ngap_are_told_apart_under_any_user_link_type(run, link_type):
    frames = [(index / 10, pdu) for index, (_, _, pdu) in enumerate(side_by_side().pdus)]
    assert [len(ue.messages) for ue in run(pcap(frames, link_type)).result.ues] == [6, 6, 6]


def test_an_idle_gnb_changes_nothing_and_does_not_load_the_ngap_decoder(run, monkeypatch):
    lab = S1Lab().start()
    lab.loop()
    lab.wire.sctp(TARGET, CORE, "NGAP", "NGSetupRequest", {"DefaultPagingDRX": "v128"})
    lab.wire.sctp(TARGET, CORE, "NGAP", "NGReset", {"Cause": CAUSE, "ResetType": ("nG-Interface", "reset-all")})
    decoded, elements = set(), pdu.elements
    monkeypatch.setattr(pdu, "elements", lambda protocol, data: decoded.add(protocol) or elements(protocol, data))
    assert (run(lab.finish()).outcome, decoded) == (("pass",), {"S1AP"})
