"""Encodes S1AP messages (TS 36.413) from their information elements."""

from typing import Any

from pycrate_asn1dir import S1AP

_REQUEST, _RESPONSE = "initiatingMessage", "successfulOutcome"
_MESSAGES = {
    "HandoverRequired": (_REQUEST, 0, "reject"),
    "HandoverCommand": (_RESPONSE, 0, "reject"),
    "HandoverRequest": (_REQUEST, 1, "reject"),
    "HandoverRequestAcknowledge": (_RESPONSE, 1, "reject"),
    "HandoverNotify": (_REQUEST, 2, "ignore"),
    "PathSwitchRequest": (_REQUEST, 3, "reject"),
    "PathSwitchRequestAcknowledge": (_RESPONSE, 3, "reject"),
    "E-RABSetupRequest": (_REQUEST, 5, "reject"),
    "E-RABSetupResponse": (_RESPONSE, 5, "reject"),
    "InitialContextSetupRequest": (_REQUEST, 9, "reject"),
    "InitialContextSetupResponse": (_RESPONSE, 9, "reject"),
    "DownlinkNASTransport": (_REQUEST, 11, "ignore"),
    "InitialUEMessage": (_REQUEST, 12, "ignore"),
    "UplinkNASTransport": (_REQUEST, 13, "ignore"),
    "S1SetupRequest": (_REQUEST, 17, "reject"),
    "S1SetupResponse": (_RESPONSE, 17, "reject"),
    "UEContextReleaseCommand": (_REQUEST, 23, "reject"),
    "UEContextReleaseComplete": (_RESPONSE, 23, "reject"),
}
_IDS = {
    "MME-UE-S1AP-ID": 0,
    "HandoverType": 1,
    "Cause": 2,
    "TargetID": 4,
    "ENB-UE-S1AP-ID": 8,
    "E-RABToBeSetupListBearerSUReq": 16,
    "E-RABToBeSetupItemBearerSUReq": 17,
    "E-RABAdmittedList": 18,
    "E-RABAdmittedItem": 20,
    "E-RABToBeSwitchedDLList": 22,
    "E-RABToBeSwitchedDLItem": 23,
    "E-RABToBeSetupListCtxtSUReq": 24,
    "NAS-PDU": 26,
    "E-RABToBeSetupItemHOReq": 27,
    "E-RABSetupListBearerSURes": 28,
    "E-RABSetupItemBearerSURes": 39,
    "SecurityContext": 40,
    "E-RABSetupItemCtxtSURes": 50,
    "E-RABSetupListCtxtSURes": 51,
    "E-RABToBeSetupItemCtxtSUReq": 52,
    "E-RABToBeSetupListHOReq": 53,
    "Global-ENB-ID": 59,
    "SupportedTAs": 64,
    "UEAggregateMaximumBitrate": 66,
    "TAI": 67,
    "SecurityKey": 73,
    "RelativeMMECapacity": 87,
    "S-TMSI": 96,
    "UE-S1AP-IDs": 99,
    "EUTRAN-CGI": 100,
    "Source-ToTarget-TransparentContainer": 104,
    "ServedGUMMEIs": 105,
    "UESecurityCapabilities": 107,
    "Target-ToSource-TransparentContainer": 123,
    "RRC-Establishment-Cause": 134,
    "PagingDRX": 137,
}
_SOURCE_MME_UE_ID = 88
_IGNORABLE = {"Cause", "EUTRAN-CGI", "RRC-Establishment-Cause", "PagingDRX"}

Elements = dict[str, Any]
"""Values by the name of their ASN.1 type, in the order of the message."""


def _element(kind: str, value: Any, ignorable: bool) -> dict[str, Any]:
    return {"id": _IDS[kind], "criticality": "ignore" if ignorable else "reject", "value": (kind, value)}


def encode(name: str, elements: Elements) -> bytes:
    """A list of E-RABs is given as a list of the values of its items."""
    outcome, procedure, criticality = _MESSAGES[name]
    fields = []
    for kind, value in elements.items():
        ignorable = outcome == _RESPONSE or kind in _IGNORABLE
        if kind.startswith("E-RAB"):
            value = [_element(kind.replace("List", "Item"), item, ignorable) for item in value]
        fields.append(_element(kind, value, ignorable))
        if (name, kind) == ("PathSwitchRequest", "MME-UE-S1AP-ID"):
            fields[-1]["id"] = _SOURCE_MME_UE_ID
    message = {"procedureCode": procedure, "criticality": criticality, "value": (name, {"protocolIEs": fields})}
    return bytes(S1AP.S1AP_PDU_Descriptions.S1AP_PDU.to_aper((outcome, message)))


def container(name: str, value: Any) -> bytes:
    """The content of a transparent container."""
    return bytes(getattr(S1AP.S1AP_IEs, name).to_aper(value))
