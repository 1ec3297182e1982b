"""NGAP (TS 38.413): its procedures, and where its messages hold what the view from the core needs."""

import re
from typing import Any

from tcdissect.events import Rat
from tcdissect.stack.core import pdu
from tcdissect.stack.core.messages import Ids, Message, Procedure, Protocol, QosFlows, TunnelEnd
from tcdissect.stack.core.pdu import first, within
from tcdissect.stack.ues import fiveg_s_tmsi

_PROCEDURES = {
    4: (Procedure.DOWNLINK_NAS, "8.6.2"),
    9: (Procedure.ERROR_INDICATION, "10.6"),
    10: (Procedure.HANDOVER_CANCEL, "8.4.5"),
    11: (Procedure.HANDOVER_NOTIFICATION, "8.4.3"),
    12: (Procedure.HANDOVER_PREPARATION, "8.4.1"),
    13: (Procedure.HANDOVER_ALLOCATION, "8.4.2"),
    14: (Procedure.CONTEXT_SETUP, "8.3.1"),
    15: (Procedure.INITIAL_UE_MESSAGE, "8.6.1"),
    19: (Procedure.NAS_NON_DELIVERY, "8.6.4"),
    20: (Procedure.RESET, "8.7.4"),
    25: (Procedure.PATH_SWITCH, "8.4.4"),
    26: (Procedure.RESOURCE_MODIFY, "8.2.3"),
    27: (Procedure.RESOURCE_MODIFY_INDICATION, "8.2.5"),
    28: (Procedure.RESOURCE_RELEASE, "8.2.2"),
    29: (Procedure.RESOURCE_SETUP, "8.2.1"),
    30: (Procedure.RESOURCE_NOTIFY, "8.2.4"),
    37: (Procedure.INACTIVE_REPORT, "8.3.5"),
    40: (Procedure.CONTEXT_MODIFICATION, "8.3.4"),
    41: (Procedure.CONTEXT_RELEASE, "8.3.3"),
    42: (Procedure.RELEASE_REQUEST, "8.3.2"),
    46: (Procedure.UPLINK_NAS, "8.6.3"),
    57: (Procedure.CP_RELOCATION, "8.3.8"),
    58: (Procedure.RESUME, "8.3.12"),
    59: (Procedure.SUSPEND, "8.3.11"),
    65: (Procedure.CONNECTION_ESTABLISHMENT, "8.3.6"),
}
_OTHER_RATS: dict[str, Rat] = {
    "fivegs-to-eps": "eutra",
    "fivegs-to-utran": "utra",
    "redirection": "other",
    "ims-voice-eps-fallback-or-rat-fallback-triggered": "eutra",
}
"""By handover type, and by the cause of a release."""
_GONE = re.compile(r"PDUSessionResource(FailedToSetup|FailedToResume|ToRelease|Released)List").match
"""A session that failed to be modified stays as it was."""
_NO_DOWNLINK_END = re.compile(r"forward|redundant|mbs|^uL-?NG", re.IGNORECASE).search
_NO_UPLINK_END = re.compile(r"forward|redundant|mbs|^dL-?NG", re.IGNORECASE).search
"""Names under which a transfer gives tunnels that are not its sender's own on N3, or that carry copies."""
_FLOWS_ADDED = ("QosFlowSetupRequestList", "QosFlowAddOrModifyRequestList")
_FLOWS_GONE = (
    "QosFlowToReleaseList",
    "qosFlowReleasedList",
    "qosFlowFailedToSetupList",
    "qosFlowFailedToResumeList",
)
_SEQUENCE_NUMBER = 6


def _read(message: Message, elements: pdu.Elements) -> None:
    message.ids = _ids(elements["UE-NGAP-IDs"]) if "UE-NGAP-IDs" in elements else _own_ids(elements)
    message.new_core_id = elements.get("NewAMF-UE-NGAP-ID")
    message.cause = str(next(iter(elements.get("Cause", {}).values()), ""))
    handover = elements.get("HandoverType")
    message.other_rat = _OTHER_RATS.get(handover or message.cause)
    message.from_other_rat = handover == "eps-to-5gs"
    tai = elements.get("TAI") or first(elements.get("UserLocationInformation"), "tAI")
    message.plmn = first(tai, "pLMNIdentity")
    if identity := elements.get("FiveG-S-TMSI"):
        tmsi = int.from_bytes(identity["fiveG-TMSI"])
        message.s_tmsi = fiveg_s_tmsi(identity["aMFSetID"][0] << 38 | identity["aMFPointer"][0] << 32 | tmsi)
    if security := elements.get("UL-CP-SecurityInformation"):
        message.nas_count = security["ul-NAS-Count"][0]
    if state := elements.get("RRCState"):
        message.inactive = state == "inactive"
    if (part := first(elements.get("ResetType"), "partOfNG-Interface")) is not None:
        message.reset = [_ids(connection) for connection in part]
    for name, value in elements.items():
        if name == "NAS-PDU":
            message.nas.append(value)
        elif _GONE(name):
            message.gone += within(value, "pDUSessionID")
        elif name.startswith("PDUSessionResource"):
            for item in value:
                _session(message, item)
    message.nas = _as_protected(message.nas)


def _own_ids(elements: pdu.Elements) -> Ids:
    return Ids(elements.get("AMF-UE-NGAP-ID", elements.get("SourceAMF-UE-NGAP-ID")), elements.get("RAN-UE-NGAP-ID"))


def _ids(value: Any) -> Ids:
    return Ids(first(value, "aMF-UE-NGAP-ID"), first(value, "rAN-UE-NGAP-ID"))


def _session(message: Message, item: dict[str, Any]) -> None:
    """One item of a list of PDU sessions. Its transfer is what the SMF and the gNB tell each other (9.3.4)."""
    session = item["pDUSessionID"]
    message.nas += [item[name] for name in ("nAS-PDU", "pDUSessionNAS-PDU") if name in item]
    for end in within(item, "gTPTunnel", _NO_DOWNLINK_END if message.from_ran else _NO_UPLINK_END):
        teid = int.from_bytes(end["gTP-TEID"])
        message.ends.append(TunnelEnd(session, pdu.addresses(end["transportLayerAddress"]), teid))
    for lists, added in ((_FLOWS_ADDED, True), (_FLOWS_GONE, False)):
        if qfis := tuple(within([first(item, name) for name in lists], "qosFlowIdentifier")):
            message.qos_flows.append(QosFlows(session, qfis, added))


def _as_protected(nas: list[bytes]) -> list[bytes]:
    """The elements of a message have a fixed order, which need not be that of the NAS sequence numbers."""
    if len(nas) < 2 or not all(len(one) > _SEQUENCE_NUMBER and one[1] & 0xF for one in nas):
        return nas
    return sorted(nas, key=lambda one: (one[_SEQUENCE_NUMBER] - nas[0][_SEQUENCE_NUMBER] + 128) % 256)


NGAP = Protocol("NGAP", "38.413", "5gs", "nr", "gNB", "PDU session", 1, _PROCEDURES, _read)
