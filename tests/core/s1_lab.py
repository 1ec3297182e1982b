"""The messages of the scripted lab in S1AP."""

from tests.core.lab import CAUSE, GATEWAY, TARGET, Lab, address


class S1Lab(Lab):
    protocol, core_id, ran_id = "S1AP", "MME-UE-S1AP-ID", "eNB-UE-S1AP-ID"
    first, second = 5, 6
    intra, to_other_rat, redirection = "intralte", "ltetoutran", "interrat-redirection"
    unknown_id = "unknown-enb-ue-s1ap-id"
    security_mode_command, security_mode_complete = bytes.fromhex("075d020002e0e0"), bytes.fromhex("075e")

    def security_header(self, header):
        return bytes([header << 4 | 7])

    def service_request(self):
        return bytes([0xC7, next(self._nas_counts[True]) % 32, 0, self.ue])

    def s_tmsi(self):
        return {"S-TMSI": {"mMEC": b"\x01", "m-TMSI": self.ue.to_bytes(4)}}

    def id_pair(self, leg):
        return {"UE-S1AP-IDs": ("uE-S1AP-ID-pair", {"mME-UE-S1AP-ID": leg.core_id, "eNB-UE-S1AP-ID": leg.ran_id})}

    def _uplinks(self, qos="e-RABlevelQoSParameters"):
        priority = {
            "priorityLevel": 1,
            "pre-emptionCapability": "shall-not-trigger-pre-emption",
            "pre-emptionVulnerability": "not-pre-emptable",
        }
        return [
            self._end(erab, GATEWAY, self.uplink_teid(erab))
            | {qos: {"qCI": 9, "allocationRetentionPriority": priority}}
            for erab in self.resources
        ]

    def _downlinks(self, leg, erabs, name="gTP-TEID"):
        return [self._end(erab, leg.node, leg.teids[erab], name) for erab in erabs]

    @staticmethod
    def _end(erab, node, teid, name="gTP-TEID"):
        return {"e-RAB-ID": erab, "transportLayerAddress": address(node), name: teid.to_bytes(4)}

    @staticmethod
    def _with_cause(erabs):
        return [{"e-RAB-ID": erab, "cause": CAUSE} for erab in erabs]

    def set_up_context(self):
        self.down("InitialContextSetupRequest", {"E-RABToBeSetupListCtxtSUReq": self._uplinks()})
        self.up("InitialContextSetupResponse", {"E-RABSetupListCtxtSURes": self._downlinks(self.leg, self.resources)})

    def release_resource(self, erab):
        self.down("E-RABReleaseCommand", {"E-RABToBeReleasedList": self._with_cause([erab])})

    def allocate(self, admitted=None, node=TARGET):
        target, admitted = self.new_leg(node), admitted or self.resources
        values = {"HandoverType": self.intra, "E-RABToBeSetupListHOReq": self._uplinks("e-RABlevelQosParameters")}
        self.down("HandoverRequest", values, target, ids="core")
        values = {"E-RABAdmittedList": self._downlinks(target, admitted)}
        if refused := [erab for erab in self.resources if erab not in admitted]:
            values["E-RABFailedToSetupListHOReqAck"] = self._with_cause(refused)
        self.up("HandoverRequestAcknowledge", values, target)
        return target

    def to_be_switched(self, erabs):
        return {"E-RABToBeSwitchedDLList": self._downlinks(self.leg, erabs)}

    def not_switched(self, erabs):
        return {"E-RABToBeReleasedList": self._with_cause(erabs)}

    def resume(self, failed=()):
        self.up(
            "UEContextResumeRequest", {"E-RABFailedToResumeListResumeReq": self._with_cause(failed)} if failed else {}
        )
        self.down("UEContextResumeResponse")

    def move_to_secondary_node(self):
        self.leg.teids[self.first] += 1000
        self.up(
            "E-RABModificationIndication",
            {"E-RABToBeModifiedListBearerModInd": self._downlinks(self.leg, [self.first], "dL-GTP-TEID")},
        )
        self.down("E-RABModificationConfirm")

    def reset(self, *legs, ids="both"):
        items = [
            {
                "id": 91,
                "criticality": "reject",
                "value": (
                    "UE-associatedLogicalS1-ConnectionItem",
                    {name[0].lower() + name[1:]: value for name, value in self.ids(leg, ids).items()},
                ),
            }
            for leg in legs
        ]
        kind = ("partOfS1-Interface", items) if legs else ("s1-Interface", "reset-all")
        self.up("Reset", {"Cause": CAUSE, "ResetType": kind}, ids="none")
        self.down("ResetAcknowledge", ids="none")
