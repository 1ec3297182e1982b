"""The S1 interface on Ethernet: S1AP over SCTP, and GTP-U."""

import itertools
from typing import Any

from tcdissect.synth import wire
from tcdissect.synth.forms import rrc, s1ap
from tcdissect.synth.forms.sctp import Association
from tcdissect.synth.rlc import AsSecurity
from tcdissect.synth.view import MME_CODE, MME_GROUP, PLMN, STEP, TAC, Bearer, Handover, NasPdu, Subscriber, View

_MME = bytes([192, 0, 2, 1])
_GATEWAY = bytes([192, 0, 2, 2])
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


class Enb:
    """An eNB with one cell, and its association with the MME."""

    def __init__(self, lan: wire.Lan, capture: wire.Pcap, number: int) -> None:
        self.address = bytes([192, 0, 2, 100 + number])
        self.identity = {"pLMNidentity": PLMN, "eNB-ID": ("macroENB-ID", (number, 20))}
        self.cell = {"pLMNidentity": PLMN, "cell-ID": (number << 8 | 1, 28)}
        self.association = Association(lan, capture.clock, self.address, _MME)
        self.ue_ids = itertools.count(1)
        self.teids = itertools.count(1)
        areas = [{"tAC": TAC, "broadcastPLMNs": [PLMN]}]
        request = {"Global-ENB-ID": self.identity, "SupportedTAs": areas, "PagingDRX": "v128"}
        served = [{"servedPLMNs": [PLMN], "servedGroupIDs": [MME_GROUP], "servedMMECs": [bytes([MME_CODE])]}]
        self.association.send(True, 0, s1ap.encode("S1SetupRequest", request))
        response = {"ServedGUMMEIs": served, "RelativeMMECapacity": 255}
        self.association.send(False, 0, s1ap.encode("S1SetupResponse", response))


class Network:
    """What the UEs of one capture share."""

    def __init__(self, capture: wire.Pcap) -> None:
        self.capture = capture
        self.lan = wire.Lan(capture)
        self.ue_ids = itertools.count(1001)
        self._enbs: dict[int, Enb] = {}

    def enb(self, number: int) -> Enb:
        if number not in self._enbs:
            self._enbs[number] = Enb(self.lan, self.capture, number)
        return self._enbs[number]


class _Connection:
    """One UE's S1 connection at one eNB."""

    def __init__(self, enb: Enb, mme_id: int) -> None:
        self.enb = enb
        self.mme_id = mme_id
        self.enb_id = next(enb.ue_ids)
        self.ids = {"MME-UE-S1AP-ID": mme_id, "ENB-UE-S1AP-ID": self.enb_id}
        self.teids: dict[int, int] = {}
        """The eNB's end of each bearer's tunnel."""

    def admit(self, bearers: list[Bearer]) -> list[dict[str, Any]]:
        self.teids |= {bearer.ebi: next(self.enb.teids) for bearer in bearers}
        return [_endpoint(bearer, self.enb.address, self.teids[bearer.ebi]) for bearer in bearers]


def _endpoint(bearer: Bearer, address: bytes, teid: int) -> dict[str, Any]:
    return {
        "e-RAB-ID": bearer.ebi,
        "transportLayerAddress": (int.from_bytes(address), 32),
        "gTP-TEID": teid.to_bytes(4),
    }


def _key(key: bytes) -> tuple[int, int]:
    return int.from_bytes(key), 256


class S1View(View):
    _connection: _Connection

    def __init__(self, network: Network, subscriber: Subscriber) -> None:
        super().__init__(network.capture.clock, subscriber)
        self._network = network
        self._enb_number = 1
        self._bearers: list[Bearer] = []

    def _send(self, uplink: bool, name: str, elements: s1ap.Elements, on: _Connection | None = None) -> None:
        (on or self._connection).enb.association.send(uplink, 1, s1ap.encode(name, elements))
        self.clock.wait(STEP)

    def _uplink_teid(self, bearer: Bearer) -> int:
        return 0x10000 + (self.subscriber.number << 4 | bearer.ebi)

    def _request(self, bearer: Bearer, pdu: NasPdu | None, qos_key: str = "e-RABlevelQoSParameters") -> dict[str, Any]:
        item = _endpoint(bearer, _GATEWAY, self._uplink_teid(bearer))
        item[qos_key] = {"qCI": bearer.qci, "allocationRetentionPriority": _RETENTION}
        return item | ({"nAS-PDU": pdu.sent} if pdu else {})

    def connect(self, pdu: NasPdu, registered: bool) -> None:
        connection = self._connection = _Connection(self._network.enb(self._enb_number), next(self._network.ue_ids))
        elements: s1ap.Elements = {
            "ENB-UE-S1AP-ID": connection.enb_id,
            "NAS-PDU": pdu.sent,
            "TAI": _TAI,
            "EUTRAN-CGI": connection.enb.cell,
            "RRC-Establishment-Cause": "mo-Data" if registered else "mo-Signalling",
        }
        if registered:
            elements["S-TMSI"] = {"mMEC": bytes([MME_CODE]), "m-TMSI": self.subscriber.m_tmsi.to_bytes(4)}
        self._send(True, "InitialUEMessage", elements)

    def nas(self, uplink: bool, pdu: NasPdu) -> None:
        elements = {**self._connection.ids, "NAS-PDU": pdu.sent}
        if uplink:
            self._send(True, "UplinkNASTransport", {**elements, "EUTRAN-CGI": self._connection.enb.cell, "TAI": _TAI})
        else:
            self._send(False, "DownlinkNASTransport", elements)

    def open_context(self, security: AsSecurity, bearers: list[Bearer], pdu: NasPdu | None) -> None:
        self._bearers = list(bearers)
        ids = self._connection.ids
        request = {
            **ids,
            "UEAggregateMaximumBitrate": _BIT_RATES,
            "E-RABToBeSetupListCtxtSUReq": [self._request(bearer, pdu) for bearer in bearers],
            "UESecurityCapabilities": _ALGORITHMS,
            "SecurityKey": _key(security.kenb),
        }
        self._send(False, "InitialContextSetupRequest", request)
        admitted = self._connection.admit(bearers)
        self._send(True, "InitialContextSetupResponse", {**ids, "E-RABSetupListCtxtSURes": admitted})

    def add_bearer(self, bearer: Bearer, pdu: NasPdu) -> None:
        self._bearers.append(bearer)
        ids = self._connection.ids
        self._send(False, "E-RABSetupRequest", {**ids, "E-RABToBeSetupListBearerSUReq": [self._request(bearer, pdu)]})
        self._send(True, "E-RABSetupResponse", {**ids, "E-RABSetupListBearerSURes": self._connection.admit([bearer])})

    def hand_over(self, handover: Handover) -> None:
        source = self._connection
        self._enb_number = handover.pci
        mme_id = next(self._network.ue_ids) if handover.through_mme else source.mme_id
        target = _Connection(self._network.enb(self._enb_number), mme_id)
        context = {"nextHopChainingCount": handover.chaining_count, "nextHopParameter": _key(handover.next_hop)}
        if handover.through_mme:
            self._prepare_handover(target, handover, context)
            self._connection = target
            self._send(True, "HandoverNotify", {**target.ids, "EUTRAN-CGI": target.enb.cell, "TAI": _TAI})
        else:
            self._connection = target
            self._switch_path(context)
        for teid in source.teids.values():
            self._network.lan.tunnel(_GATEWAY, source.enb.address, teid, None)
        if handover.through_mme:
            self._release(source, ("radioNetwork", "successful-handover"))

    def _switch_path(self, context: dict[str, Any]) -> None:
        target = self._connection
        request = {
            "ENB-UE-S1AP-ID": target.enb_id,
            "E-RABToBeSwitchedDLList": target.admit(self._bearers),
            "MME-UE-S1AP-ID": target.mme_id,
            "EUTRAN-CGI": target.enb.cell,
            "TAI": _TAI,
            "UESecurityCapabilities": _ALGORITHMS,
        }
        self._send(True, "PathSwitchRequest", request)
        self._send(False, "PathSwitchRequestAcknowledge", {**target.ids, "SecurityContext": context})

    def _prepare_handover(self, target: _Connection, handover: Handover, context: dict[str, Any]) -> None:
        source = self._connection
        visited = {"global-Cell-ID": source.enb.cell, "cellType": {"cell-Size": "small"}, "time-UE-StayedInCell": 1}
        forward = {
            "rRC-Container": rrc.handover_preparation(),
            "targetCell-ID": target.enb.cell,
            "uE-HistoryInformation": [("e-UTRAN-Cell", visited)],
        }
        back = {"rRC-Container": rrc.handover_container(rrc.handover_command(handover, rnti=0x100))}
        to_target = {
            "Source-ToTarget-TransparentContainer": s1ap.container(
                "SourceeNB_ToTargeteNB_TransparentContainer", forward
            )
        }
        to_source = {
            "Target-ToSource-TransparentContainer": s1ap.container("TargeteNB_ToSourceeNB_TransparentContainer", back)
        }
        why = {"HandoverType": "intralte", "Cause": ("radioNetwork", "handover-desirable-for-radio-reason")}
        where = ("targeteNB-ID", {"global-ENB-ID": target.enb.identity, "selected-TAI": _TAI})
        self._send(True, "HandoverRequired", {**source.ids, **why, "TargetID": where, **to_target})
        request = {
            "MME-UE-S1AP-ID": target.mme_id,
            **why,
            "UEAggregateMaximumBitrate": _BIT_RATES,
            "E-RABToBeSetupListHOReq": [self._request(one, None, "e-RABlevelQosParameters") for one in self._bearers],
            **to_target,
            "UESecurityCapabilities": _ALGORITHMS,
            "SecurityContext": context,
        }
        self._send(False, "HandoverRequest", request, on=target)
        acknowledge = {**target.ids, "E-RABAdmittedList": target.admit(self._bearers), **to_source}
        self._send(True, "HandoverRequestAcknowledge", acknowledge, on=target)
        self._send(False, "HandoverCommand", {**source.ids, "HandoverType": "intralte", **to_source})

    def release(self) -> None:
        self._release(self._connection, ("nas", "normal-release"))

    def _release(self, connection: _Connection, cause: tuple[str, str]) -> None:
        pair = ("uE-S1AP-ID-pair", {"mME-UE-S1AP-ID": connection.mme_id, "eNB-UE-S1AP-ID": connection.enb_id})
        self._send(False, "UEContextReleaseCommand", {"UE-S1AP-IDs": pair, "Cause": cause}, on=connection)
        self._send(True, "UEContextReleaseComplete", connection.ids, on=connection)

    def sdu(self, uplink: bool, bearer: Bearer, data: bytes) -> None:
        enb = self._connection.enb.address
        if uplink:
            self._network.lan.tunnel(enb, _GATEWAY, self._uplink_teid(bearer), data)
        else:
            self._network.lan.tunnel(_GATEWAY, enb, self._connection.teids[bearer.ebi], data)

    def datagram(self, uplink: bool, data: bytes) -> None:
        ends = (self.subscriber.address, _TEST_PLATFORM) if uplink else (_TEST_PLATFORM, self.subscriber.address)
        self._network.lan.send(*ends, wire.UDP, wire.udp(_ANTENNA_PORT, _ANTENNA_PORT, data))
