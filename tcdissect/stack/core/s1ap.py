"""S1AP (TS 36.413): its procedures, and where its messages hold what the view from the core needs."""

from functools import partial
from typing import Any

from tcdissect.events import Rat
from tcdissect.stack.capability import category_in_s1ap
from tcdissect.stack.core import pdu
from tcdissect.stack.core.messages import Ids, Message, Procedure, Protocol, TunnelEnd
from tcdissect.stack.core.pdu import first, within
from tcdissect.stack.ues import s_tmsi

_PROCEDURES = {
    0: (Procedure.HANDOVER_PREPARATION, "8.4.1"),
    1: (Procedure.HANDOVER_ALLOCATION, "8.4.2"),
    2: (Procedure.HANDOVER_NOTIFICATION, "8.4.3"),
    3: (Procedure.PATH_SWITCH, "8.4.4"),
    4: (Procedure.HANDOVER_CANCEL, "8.4.5"),
    5: (Procedure.RESOURCE_SETUP, "8.2.1"),
    6: (Procedure.RESOURCE_MODIFY, "8.2.2"),
    7: (Procedure.RESOURCE_RELEASE, "8.2.3"),
    8: (Procedure.RESOURCE_NOTIFY, "8.2.3"),
    9: (Procedure.CONTEXT_SETUP, "8.3.1"),
    11: (Procedure.DOWNLINK_NAS, "8.6.2.2"),
    12: (Procedure.INITIAL_UE_MESSAGE, "8.6.2.1"),
    13: (Procedure.UPLINK_NAS, "8.6.2.3"),
    14: (Procedure.RESET, "8.7.1"),
    15: (Procedure.ERROR_INDICATION, "10.6"),
    16: (Procedure.NAS_NON_DELIVERY, "8.6.2.4"),
    18: (Procedure.RELEASE_REQUEST, "8.3.2"),
    22: (Procedure.CAPABILITY_INFO, "8.9"),
    23: (Procedure.CONTEXT_RELEASE, "8.3.3"),
    50: (Procedure.RESOURCE_MODIFY_INDICATION, "8.2.4"),
    54: (Procedure.CONNECTION_ESTABLISHMENT, "8.3"),
    55: (Procedure.SUSPEND, "8.3.7"),
    56: (Procedure.RESUME, "8.3.8"),
    60: (Procedure.CP_RELOCATION, "8.3"),
}
_GONE = {
    "E-RABFailedToSetupListBearerSURes",
    "E-RABFailedToSetupListCtxtSURes",
    "E-RABFailedToSetupListHOReqAck",
    "E-RABFailedToResumeListResumeReq",
    "E-RABFailedToResumeListResumeRes",
    "E-RABtoReleaseListHOCmd",
    "E-RABToBeReleasedList",
    "E-RABToBeReleasedListBearerModConf",
    "E-RABReleasedList",
}
_OTHER_RATS: dict[str, Rat] = {
    "ltetoutran": "utra",
    "ltetogeran": "geran",
    "eps-to-5gs": "nr",
    "redirection-towards-1xRTT": "cdma2000",
    "interrat-redirection": "other",
    "cs-fallback-triggered": "other",
    "ue-not-available-for-ps-service": "other",
}
"""By handover type, and by the cause of a release."""


def _read(message: Message, elements: pdu.Elements) -> None:
    message.ids = _ids(elements["UE-S1AP-IDs"]) if "UE-S1AP-IDs" in elements else _own_ids(elements)
    message.cause = next(iter(elements.get("Cause", {}).values()), "")
    handover = elements.get("HandoverType")
    message.other_rat = _OTHER_RATS.get(handover or message.cause)
    message.from_other_rat = handover in ("utrantolte", "gerantolte", "fivegs-to-eps")
    message.plmn = first(elements.get("TAI"), "pLMNidentity")
    if identity := elements.get("S-TMSI"):
        message.s_tmsi = s_tmsi(identity["mMEC"][0], int.from_bytes(identity["m-TMSI"]))
    if security := elements.get("UL-CP-SecurityInformation"):
        message.nas_count = security["ul-NAS-Count"][0]
    if capability := elements.get("UERadioCapability"):
        message.capability = partial(category_in_s1ap, capability)
    if (part := first(elements.get("ResetType"), "partOfS1-Interface")) is not None:
        message.reset = [_ids(connection) for connection in part]
    for name, value in elements.items():
        if name == "NAS-PDU":
            message.nas.append(value)
        elif name in _GONE:
            message.gone += within(value, "e-RAB-ID")
        elif name.startswith("E-RAB") and name != "E-RABSubjecttoDataForwardingList":
            for entry in value:
                for item in entry.values():
                    _erab(message, item)


def _own_ids(elements: pdu.Elements) -> Ids:
    return Ids(elements.get("MME-UE-S1AP-ID", elements.get("SourceMME-UE-S1AP-ID")), elements.get("eNB-UE-S1AP-ID"))


def _ids(value: Any) -> Ids:
    return Ids(first(value, "mME-UE-S1AP-ID"), first(value, "eNB-UE-S1AP-ID"))


def _erab(message: Message, item: dict[str, Any]) -> None:
    if "nAS-PDU" in item:
        message.nas.append(item["nAS-PDU"])
    end = first(item, "TransportInformation") or item  # E-RAB MODIFY REQUEST moves a tunnel in an extension.
    if "transportLayerAddress" in end:
        teid = end.get("gTP-TEID") or end.get("dL-GTP-TEID") or end["uL-GTP-TEID"]
        message.ends.append(
            TunnelEnd(item["e-RAB-ID"], pdu.addresses(end["transportLayerAddress"]), int.from_bytes(teid))
        )


S1AP = Protocol("S1AP", "36.413", "eps", "eutra", "eNB", "EPS bearer", 5, _PROCEDURES, _read)
