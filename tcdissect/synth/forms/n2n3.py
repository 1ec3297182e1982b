"""N2 and N3: NGAP over SCTP, and GTP-U with the PDU session container (TS 38.413, TS 38.415)."""

from typing import Any

from tcdissect.synth.forms.application import NGAP, Elements
from tcdissect.synth.forms.core import GATEWAY, Connection, CoreView, Node, endpoint, key_bits
from tcdissect.synth.pdcp import AsSecurity
from tcdissect.synth.view import AMF_POINTER, AMF_REGION, AMF_SET, PLMN, SLICE, TAC_5GS, Bearer, Handover, NasPdu

_TAI = {"pLMNIdentity": PLMN, "tAC": TAC_5GS}
_SLICE = {"s-NSSAI": {"sST": SLICE}}
_AMF = {"aMFSetID": (AMF_SET, 10), "aMFPointer": (AMF_POINTER, 6)}
_GUAMI = {"pLMNIdentity": PLMN, "aMFRegionID": (AMF_REGION, 8), **_AMF}
_BIT_RATES = {"uEAggregateMaximumBitRateDL": 10**8, "uEAggregateMaximumBitRateUL": 10**8}
_ALGORITHMS = {
    f"{rat}{purpose}Algorithms": (0xE000, 16)
    for rat in ("nR", "eUTRA")
    for purpose in ("encryption", "integrityProtection")
}
_RETENTION = {
    "priorityLevelARP": 15,
    "pre-emptionCapability": "shall-not-trigger-pre-emption",
    "pre-emptionVulnerability": "not-pre-emptable",
}


def _identity(node: Node) -> tuple[str, Elements]:
    return "globalGNB-ID", {"pLMNIdentity": PLMN, "gNB-ID": ("gNB-ID", (node.number, 32))}


def _cell(node: Node) -> Elements:
    return {"pLMNIdentity": PLMN, "nRCellIdentity": (node.number << 4 | 1, 36)}


def _flow(bearer: Bearer) -> Elements:
    characteristics = ("nonDynamic5QI", {"fiveQI": bearer.qci})
    parameters = {"qosCharacteristics": characteristics, "allocationAndRetentionPriority": _RETENTION}
    return {"qosFlowIdentifier": bearer.qfi, "qosFlowLevelQosParameters": parameters}


def _item(session: int, transfer: str, value: Any, key: str = "") -> Elements:
    """A PDU session in a list, with its transfer."""
    return {"pDUSessionID": session, key or transfer[0].lower() + transfer[1:]: NGAP.octets(transfer, value)}


def _security_context(handover: Handover) -> Elements:
    return {"nextHopChainingCount": handover.chaining_count, "nextHopNH": key_bits(handover.next_hop)}


class N2N3View(CoreView):
    def _setup(self, node: Node) -> dict[str, Elements]:
        areas = [{"tAC": TAC_5GS, "broadcastPLMNList": [{"pLMNIdentity": PLMN, "tAISliceSupportList": [_SLICE]}]}]
        return {
            "NGSetupRequest": {"GlobalRANNodeID": _identity(node), "SupportedTAList": areas, "PagingDRX": "v128"},
            "NGSetupResponse": {
                "AMFName": "amf",
                "ServedGUAMIList": [{"gUAMI": _GUAMI}],
                "RelativeAMFCapacity": 255,
                "PLMNSupportList": [{"pLMNIdentity": PLMN, "sliceSupportList": [_SLICE]}],
            },
        }

    def _tunnel(self, bearer: Bearer) -> int:
        return bearer.session

    def _location(self, node: Node) -> Elements:
        return {"UserLocationInformation": ("userLocationInformationNR", {"nR-CGI": _cell(node), "tAI": _TAI})}

    def _id_pair(self, connection: Connection) -> Elements:
        pair = {"aMF-UE-NGAP-ID": connection.core_id, "rAN-UE-NGAP-ID": connection.node_id}
        return {"UE-NGAP-IDs": ("uE-NGAP-ID-pair", pair)}

    # PDU sessions

    @property
    def _sessions(self) -> list[int]:
        return sorted({bearer.session for bearer in self._bearers})

    def _request(self, session: int, key: str = "") -> Elements:
        transfer = {
            "UPTransportLayerInformation": ("gTPTunnel", endpoint(GATEWAY, self._uplink_teid(session))),
            "PDUSessionType": "ipv4",
            "QosFlowSetupRequestList": [_flow(bearer) for bearer in self._bearers if bearer.session == session],
        }
        return _item(session, "PDUSessionResourceSetupRequestTransfer", transfer, key) | _SLICE

    def _admit(self, connection: Connection, session: int, tunnel_key: str, flows_key: str) -> Elements:
        flows = [{"qosFlowIdentifier": bearer.qfi} for bearer in self._bearers if bearer.session == session]
        return {tunnel_key: ("gTPTunnel", endpoint(*connection.admit(session))), flows_key: flows}

    def _response(self, session: int) -> Elements:
        tunnel = self._admit(self._connection, session, "uPTransportLayerInformation", "associatedQosFlowList")
        return _item(session, "PDUSessionResourceSetupResponseTransfer", {"dLQosFlowPerTNLInformation": tunnel})

    def add_bearer(self, bearer: Bearer, pdu: NasPdu) -> None:
        self._bearers.append(bearer)
        ids, session = self._connection.ids, bearer.session
        if session not in self._connection.teids:
            request = self._request(session) | {"pDUSessionNAS-PDU": pdu.sent}
            self._send(False, "PDUSessionResourceSetupRequest", {**ids, "PDUSessionResourceSetupListSUReq": [request]})
            done = [self._response(session)]
            self._send(True, "PDUSessionResourceSetupResponse", {**ids, "PDUSessionResourceSetupListSURes": done})
            return
        flows = {"QosFlowAddOrModifyRequestList": [_flow(bearer)]}
        request = _item(session, "PDUSessionResourceModifyRequestTransfer", flows) | {"nAS-PDU": pdu.sent}
        self._send(False, "PDUSessionResourceModifyRequest", {**ids, "PDUSessionResourceModifyListModReq": [request]})
        added = {"qosFlowAddOrModifyResponseList": [{"qosFlowIdentifier": bearer.qfi}]}
        done = [_item(session, "PDUSessionResourceModifyResponseTransfer", added)]
        self._send(True, "PDUSessionResourceModifyResponse", {**ids, "PDUSessionResourceModifyListModRes": done})

    # The connection

    def connect(self, pdu: NasPdu, registered: bool) -> None:
        connection = self._connection = self._new_connection()
        elements = {
            "RAN-UE-NGAP-ID": connection.node_id,
            "NAS-PDU": pdu.sent,
            **self._location(connection.node),
            "RRCEstablishmentCause": "mo-Data" if registered else "mo-Signalling",
        }
        if registered:
            elements["FiveG-S-TMSI"] = {**_AMF, "fiveG-TMSI": self.subscriber.m_tmsi.to_bytes(4)}
        self._send(True, "InitialUEMessage", elements)

    def open_context(self, security: AsSecurity, bearers: list[Bearer], pdu: NasPdu | None) -> None:
        self._bearers = list(bearers)
        ids, sessions = self._connection.ids, self._sessions
        request = {
            **ids,
            "UEAggregateMaximumBitRate": bearers and _BIT_RATES,
            "GUAMI": _GUAMI,
            "PDUSessionResourceSetupListCxtReq": [self._request(session) for session in sessions],
            "AllowedNSSAI": [_SLICE],
            "UESecurityCapabilities": _ALGORITHMS,
            "SecurityKey": key_bits(security.root),
            "NAS-PDU": pdu and pdu.sent,
        }
        self._send(False, "InitialContextSetupRequest", {kind: value for kind, value in request.items() if value})
        done = {"PDUSessionResourceSetupListCxtRes": [self._response(session) for session in sessions]}
        self._send(True, "InitialContextSetupResponse", ids | done if sessions else ids)

    # Mobility

    def _admitted(self, target: Connection, transfer: str, flows_key: str) -> list[Elements]:
        tunnel_key = "dL-NGU-UP-TNLInformation"
        return [_item(one, transfer, self._admit(target, one, tunnel_key, flows_key)) for one in self._sessions]

    def _each_session(self, transfer: str) -> list[Elements]:
        return [_item(session, transfer, {}) for session in self._sessions]

    def _switch_path(self, handover: Handover) -> None:
        target = self._connection
        switched = self._admitted(target, "PathSwitchRequestTransfer", "qosFlowAcceptedList")
        request = {
            "RAN-UE-NGAP-ID": target.node_id,
            "AMF-UE-NGAP-ID": target.core_id,
            **self._location(target.node),
            "UESecurityCapabilities": _ALGORITHMS,
            "PDUSessionResourceToBeSwitchedDLList": switched,
        }
        self._send(True, "PathSwitchRequest", request)
        acknowledge = {
            **target.ids,
            "SecurityContext": _security_context(handover),
            "PDUSessionResourceSwitchedList": self._each_session("PathSwitchRequestAcknowledgeTransfer"),
            "AllowedNSSAI": [_SLICE],
        }
        self._send(False, "PathSwitchRequestAcknowledge", acknowledge)

    def _prepare_handover(self, target: Connection, handover: Handover) -> None:
        from tcdissect.synth.forms import nr_rrc  # Slow to load, and nothing else here needs it.

        source = self._connection
        visited = {
            "globalCellID": ("nR-CGI", _cell(source.node)),
            "cellType": {"cellSize": "small"},
            "timeUEStayedInCell": 1,
        }
        forward = {
            "rRCContainer": nr_rrc.handover_preparation(),
            "targetCell-ID": ("nR-CGI", _cell(target.node)),
            "uEHistoryInformation": [{"lastVisitedCellInformation": ("nGRANCell", visited)}],
        }
        back = {"rRCContainer": nr_rrc.handover_container(handover, 0x100, self._bearers)}
        to_target = NGAP.octets("SourceNGRANNode-ToTargetNGRANNode-TransparentContainer", forward)
        to_source = NGAP.octets("TargetNGRANNode-ToSourceNGRANNode-TransparentContainer", back)
        why = {"HandoverType": "intra5gs", "Cause": ("radioNetwork", "handover-desirable-for-radio-reason")}
        required = {
            "TargetID": ("targetRANNodeID", {"globalRANNodeID": _identity(target.node), "selectedTAI": _TAI}),
            "PDUSessionResourceListHORqd": self._each_session("HandoverRequiredTransfer"),
            "SourceToTarget-TransparentContainer": to_target,
        }
        self._send(True, "HandoverRequired", {**source.ids, **why, **required})
        request = {
            "AMF-UE-NGAP-ID": target.core_id,
            **why,
            "UEAggregateMaximumBitRate": _BIT_RATES,
            "UESecurityCapabilities": _ALGORITHMS,
            "SecurityContext": _security_context(handover),
            "PDUSessionResourceSetupListHOReq": [
                self._request(one, "handoverRequestTransfer") for one in self._sessions
            ],
            "AllowedNSSAI": [_SLICE],
            "SourceToTarget-TransparentContainer": to_target,
            "GUAMI": _GUAMI,
        }
        self._send(False, "HandoverRequest", request, on=target)
        admitted = self._admitted(target, "HandoverRequestAcknowledgeTransfer", "qosFlowSetupResponseList")
        container = {"TargetToSource-TransparentContainer": to_source}
        acknowledge = {**target.ids, "PDUSessionResourceAdmittedList": admitted, **container}
        self._send(True, "HandoverRequestAcknowledge", acknowledge, on=target)
        self._send(False, "HandoverCommand", {**source.ids, "HandoverType": "intra5gs", **container})
