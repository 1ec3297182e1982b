"""The messages of the scripted lab in NGAP."""

from tests.core.encode import transfer
from tests.core.lab import CAUSE, GATEWAY, TARGET, Lab, address


class NgLab(Lab):
    protocol, core_id, ran_id = "NGAP", "AMF-UE-NGAP-ID", "RAN-UE-NGAP-ID"
    first, second = 3, 1
    intra, to_other_rat, redirection = "intra5gs", "fivegs-to-eps", "redirection"
    security_mode_command, security_mode_complete = bytes.fromhex("7e005d020002e0e0"), bytes.fromhex("7e005e")
    unknown_id = "unknown-local-UE-NGAP-ID"
    qfi = 1
    """None for GTP-U with no PDU session container."""

    def security_header(self, header):
        return bytes([0x7E, header])

    def service_request(self):
        return self.protect(True, bytes.fromhex("7e004c100007f40041") + self.ue.to_bytes(4), 1)

    def s_tmsi(self):
        return {"FiveG-S-TMSI": {"aMFSetID": (1, 10), "aMFPointer": (1, 6), "fiveG-TMSI": self.ue.to_bytes(4)}}

    def id_pair(self, leg):
        return {"UE-NGAP-IDs": ("uE-NGAP-ID-pair", {"aMF-UE-NGAP-ID": leg.core_id, "rAN-UE-NGAP-ID": leg.ran_id})}

    def _g_pdu(self, source, destination, teid, sdu, uplink):
        container = b"" if self.qfi is None else bytes([0, 0, 0, 0x85, 1, uplink << 4, self.qfi, 0])
        self.wire.gtpu(source, destination, teid, container + sdu, flags=0x34 if container else 0x30)

    @staticmethod
    def tunnel(node, teid):
        return "gTPTunnel", {"transportLayerAddress": address(node), "gTP-TEID": teid.to_bytes(4)}

    def flows_at(self, node, teid):
        return {
            "uPTransportLayerInformation": self.tunnel(node, teid),
            "associatedQosFlowList": [{"qosFlowIdentifier": 1}],
        }

    @staticmethod
    def item(session, name, value):
        """Of a list of sessions, where the field is named after its transfer."""
        return {"pDUSessionID": session, name[0].lower() + name[1:]: (name, value)}

    def requested(self, session, name="pDUSessionResourceSetupRequestTransfer"):
        priority = {
            "priorityLevelARP": 1,
            "pre-emptionCapability": "shall-not-trigger-pre-emption",
            "pre-emptionVulnerability": "not-pre-emptable",
        }
        qos = {"qosCharacteristics": ("nonDynamic5QI", {"fiveQI": 9}), "allocationAndRetentionPriority": priority}
        values = {
            "UL-NGU-UP-TNLInformation": self.tunnel(GATEWAY, self.uplink_teid(session)),
            "PDUSessionType": "ipv4",
            "QosFlowSetupRequestList": [{"qosFlowIdentifier": 1, "qosFlowLevelQosParameters": qos}],
        }
        content = transfer("PDUSessionResourceSetupRequestTransfer", values)
        return {"pDUSessionID": session, "s-NSSAI": {"sST": b"\x01"}, name: content}

    def granted(self, session, **more):
        flows = self.flows_at(self.leg.node, self.leg.teids[session])
        return self.item(
            session, "PDUSessionResourceSetupResponseTransfer", {"dLQosFlowPerTNLInformation": flows, **more}
        )

    def set_up_context(self):
        requested, granted = ([make(session) for session in self.resources] for make in (self.requested, self.granted))
        self.down("InitialContextSetupRequest", {"PDUSessionResourceSetupListCxtReq": requested})
        self.up("InitialContextSetupResponse", {"PDUSessionResourceSetupListCxtRes": granted})

    def release_resource(self, session):
        item = self.item(session, "PDUSessionResourceReleaseCommandTransfer", {"cause": CAUSE})
        self.down("PDUSessionResourceReleaseCommand", {"PDUSessionResourceToReleaseListRelCmd": [item]})

    def allocate(self, admitted=None, node=TARGET):
        target, admitted = self.new_leg(node), admitted or self.resources
        requested = [self.requested(session, "handoverRequestTransfer") for session in self.resources]
        values = {"HandoverType": self.intra, "PDUSessionResourceSetupListHOReq": requested}
        self.down("HandoverRequest", values, target, ids="core")
        items = [
            self.item(
                session,
                "HandoverRequestAcknowledgeTransfer",
                {
                    "dL-NGU-UP-TNLInformation": self.tunnel(node, target.teids[session]),
                    "dLForwardingUP-TNLInformation": self.tunnel(node, 0xF000 + session),
                    "qosFlowSetupResponseList": [{"qosFlowIdentifier": 1}],
                },
            )
            for session in admitted
        ]
        self.up("HandoverRequestAcknowledge", {"PDUSessionResourceAdmittedList": items}, target)
        return target

    def to_be_switched(self, sessions):
        items = [
            self.item(
                session,
                "PathSwitchRequestTransfer",
                {
                    "dL-NGU-UP-TNLInformation": self.tunnel(self.leg.node, self.leg.teids[session]),
                    "qosFlowAcceptedList": [{"qosFlowIdentifier": 1}],
                },
            )
            for session in sessions
        ]
        return {"PDUSessionResourceToBeSwitchedDLList": items}

    def not_switched(self, sessions):
        items = [self.item(session, "PathSwitchRequestUnsuccessfulTransfer", {"cause": CAUSE}) for session in sessions]
        return {"PDUSessionResourceReleasedListPSAck": items}

    def resume(self, failed=()):
        items = [{"pDUSessionID": session, "cause": CAUSE} for session in failed]
        self.up("UEContextResumeRequest", {"PDUSessionResourceFailedToResumeListRESReq": items} if failed else {})
        self.down("UEContextResumeResponse")

    def move_to_secondary_node(self):
        self.leg.teids[self.first] += 1000
        value = {"dLQosFlowPerTNLInformation": self.flows_at(self.leg.node, self.leg.teids[self.first])}
        item = self.item(self.first, "PDUSessionResourceModifyIndicationTransfer", value)
        self.up("PDUSessionResourceModifyIndication", {"PDUSessionResourceModifyListModInd": [item]})

    def reset(self, *legs, ids="both"):
        items = [{name[0].lower() + name[1:]: value for name, value in self.ids(leg, ids).items()} for leg in legs]
        kind = ("partOfNG-Interface", items) if legs else ("nG-Interface", "reset-all")
        self.up("NGReset", {"Cause": CAUSE, "ResetType": kind}, ids="none")
        self.down("NGResetAcknowledge", ids="none")
