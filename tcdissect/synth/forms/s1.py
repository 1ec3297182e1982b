"""The S1 interface on Ethernet: S1AP over SCTP, and GTP-U."""

from tcdissect.synth import wire
from tcdissect.synth.forms import rrc
from tcdissect.synth.forms.application import S1AP, Elements
from tcdissect.synth.forms.core import GATEWAY, Connection, CoreView, Node, endpoint, key_bits
from tcdissect.synth.pdcp import AsSecurity
from tcdissect.synth.view import MME_CODE, MME_GROUP, PLMN, TAC, Bearer, Handover, NasPdu

_TEST_PLATFORM = bytes([192, 0, 2, 3])
_ANTENNA_PORT = 40100
_TAI = {"pLMNidentity": PLMN, "tAC": TAC}
_BIT_RATES = {"uEaggregateMaximumBitRateDL": 10**8, "uEaggregateMaximumBitRateUL": 10**8}
_ALGORITHMS = {"encryptionAlgorithms": (0xE000, 16), "integrityProtectionAlgorithms": (0xE000, 16)}
_RETENTION = {
    "priorityLevel": 15,
    "pre-emptionCapability": "shall-not-trigger-pre-emption",
    "pre-emptionVulnerability": "not-pre-emptable",
}


def _identity(node: Node) -> Elements:
    return {"pLMNidentity": PLMN, "eNB-ID": ("macroENB-ID", (node.number, 20))}


def _cell(node: Node) -> Elements:
    return {"pLMNidentity": PLMN, "cell-ID": (node.number << 8 | 1, 28)}


def _admit(connection: Connection, bearers: list[Bearer]) -> list[Elements]:
    return [{"e-RAB-ID": bearer.ebi, **endpoint(*connection.admit(bearer.ebi))} for bearer in bearers]


def _security_context(handover: Handover) -> Elements:
    return {"nextHopChainingCount": handover.chaining_count, "nextHopParameter": key_bits(handover.next_hop)}


class S1View(CoreView):
    def _setup(self, node: Node) -> dict[str, Elements]:
        areas = [{"tAC": TAC, "broadcastPLMNs": [PLMN]}]
        served = [{"servedPLMNs": [PLMN], "servedGroupIDs": [MME_GROUP], "servedMMECs": [bytes([MME_CODE])]}]
        return {
            "S1SetupRequest": {"Global-ENB-ID": _identity(node), "SupportedTAs": areas, "PagingDRX": "v128"},
            "S1SetupResponse": {"ServedGUMMEIs": served, "RelativeMMECapacity": 255},
        }

    def _tunnel(self, bearer: Bearer) -> int:
        return bearer.ebi

    def _location(self, node: Node) -> Elements:
        return {"EUTRAN-CGI": _cell(node), "TAI": _TAI}

    def _id_pair(self, connection: Connection) -> Elements:
        pair = {"mME-UE-S1AP-ID": connection.core_id, "eNB-UE-S1AP-ID": connection.node_id}
        return {"UE-S1AP-IDs": ("uE-S1AP-ID-pair", pair)}

    def _request(self, bearer: Bearer, pdu: NasPdu | None, qos_key: str = "e-RABlevelQoSParameters") -> Elements:
        item = {"e-RAB-ID": bearer.ebi, **endpoint(GATEWAY, self._uplink_teid(bearer.ebi))}
        item[qos_key] = {"qCI": bearer.qci, "allocationRetentionPriority": _RETENTION}
        return item | ({"nAS-PDU": pdu.sent} if pdu else {})

    def connect(self, pdu: NasPdu, registered: bool) -> None:
        connection = self._connection = self._new_connection()
        elements: Elements = {
            "ENB-UE-S1AP-ID": connection.node_id,
            "NAS-PDU": pdu.sent,
            "TAI": _TAI,
            "EUTRAN-CGI": _cell(connection.node),
            "RRC-Establishment-Cause": "mo-Data" if registered else "mo-Signalling",
        }
        if registered:
            elements["S-TMSI"] = {"mMEC": bytes([MME_CODE]), "m-TMSI": self.subscriber.m_tmsi.to_bytes(4)}
        self._send(True, "InitialUEMessage", elements)

    def open_context(self, security: AsSecurity, bearers: list[Bearer], pdu: NasPdu | None) -> None:
        self._bearers = list(bearers)
        ids = self._connection.ids
        request = {
            **ids,
            "UEAggregateMaximumBitrate": _BIT_RATES,
            "E-RABToBeSetupListCtxtSUReq": [self._request(bearer, pdu) for bearer in bearers],
            "UESecurityCapabilities": _ALGORITHMS,
            "SecurityKey": key_bits(security.root),
        }
        self._send(False, "InitialContextSetupRequest", request)
        admitted = _admit(self._connection, bearers)
        self._send(True, "InitialContextSetupResponse", {**ids, "E-RABSetupListCtxtSURes": admitted})

    def add_bearer(self, bearer: Bearer, pdu: NasPdu) -> None:
        self._bearers.append(bearer)
        ids = self._connection.ids
        self._send(False, "E-RABSetupRequest", {**ids, "E-RABToBeSetupListBearerSUReq": [self._request(bearer, pdu)]})
        self._send(True, "E-RABSetupResponse", {**ids, "E-RABSetupListBearerSURes": _admit(self._connection, [bearer])})

    def _switch_path(self, handover: Handover) -> None:
        target = self._connection
        request = {
            "ENB-UE-S1AP-ID": target.node_id,
            "E-RABToBeSwitchedDLList": _admit(target, self._bearers),
            "MME-UE-S1AP-ID": target.core_id,
            "EUTRAN-CGI": _cell(target.node),
            "TAI": _TAI,
            "UESecurityCapabilities": _ALGORITHMS,
        }
        self._send(True, "PathSwitchRequest", request)
        self._send(
            False, "PathSwitchRequestAcknowledge", {**target.ids, "SecurityContext": _security_context(handover)}
        )

    def _prepare_handover(self, target: Connection, handover: Handover) -> None:
        source = self._connection
        visited = {"global-Cell-ID": _cell(source.node), "cellType": {"cell-Size": "small"}, "time-UE-StayedInCell": 1}
        forward = {
            "rRC-Container": rrc.handover_preparation(),
            "targetCell-ID": _cell(target.node),
            "uE-HistoryInformation": [("e-UTRAN-Cell", visited)],
        }
        back = {"rRC-Container": rrc.handover_container(rrc.handover_command(handover, 0x100, self._bearers))}
        to_target = {
            "Source-ToTarget-TransparentContainer": S1AP.octets("SourceeNB_ToTargeteNB_TransparentContainer", forward)
        }
        to_source = {
            "Target-ToSource-TransparentContainer": S1AP.octets("TargeteNB_ToSourceeNB_TransparentContainer", back)
        }
        why = {"HandoverType": "intralte", "Cause": ("radioNetwork", "handover-desirable-for-radio-reason")}
        where = ("targeteNB-ID", {"global-ENB-ID": _identity(target.node), "selected-TAI": _TAI})
        self._send(True, "HandoverRequired", {**source.ids, **why, "TargetID": where, **to_target})
        request = {
            "MME-UE-S1AP-ID": target.core_id,
            **why,
            "UEAggregateMaximumBitrate": _BIT_RATES,
            "E-RABToBeSetupListHOReq": [self._request(one, None, "e-RABlevelQosParameters") for one in self._bearers],
            **to_target,
            "UESecurityCapabilities": _ALGORITHMS,
            "SecurityContext": _security_context(handover),
        }
        self._send(False, "HandoverRequest", request, on=target)
        acknowledge = {**target.ids, "E-RABAdmittedList": _admit(target, self._bearers), **to_source}
        self._send(True, "HandoverRequestAcknowledge", acknowledge, on=target)
        self._send(False, "HandoverCommand", {**source.ids, "HandoverType": "intralte", **to_source})

    def datagram(self, uplink: bool, data: bytes) -> None:
        ends = (self.subscriber.address, _TEST_PLATFORM) if uplink else (_TEST_PLATFORM, self.subscriber.address)
        self._network.lan.send(*ends, wire.UDP, wire.udp(_ANTENNA_PORT, _ANTENNA_PORT, data))
