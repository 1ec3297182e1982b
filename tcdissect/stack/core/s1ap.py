"""Decodes S1AP (TS 36.413) through pycrate, into the few facts that the S1 view needs."""

import contextlib
import functools
import io
from collections.abc import Iterator
from dataclasses import dataclass, field
from enum import IntEnum
from typing import Any, NamedTuple

from tcdissect.stack.ues import s_tmsi

REQUEST, SUCCESS, FAILURE = 0, 1, 2


class Procedure(IntEnum):
    HANDOVER_PREPARATION = 0
    HANDOVER_ALLOCATION = 1
    HANDOVER_NOTIFICATION = 2
    PATH_SWITCH = 3
    HANDOVER_CANCEL = 4
    ERAB_SETUP = 5
    ERAB_MODIFY = 6
    ERAB_RELEASE = 7
    ERAB_RELEASE_INDICATION = 8
    INITIAL_CONTEXT_SETUP = 9
    DOWNLINK_NAS = 11
    INITIAL_UE_MESSAGE = 12
    UPLINK_NAS = 13
    NAS_NON_DELIVERY = 16
    RELEASE_REQUEST = 18
    CAPABILITY_INFO = 22
    CONTEXT_RELEASE = 23
    ERAB_MODIFICATION_INDICATION = 50
    CONTEXT_SUSPEND = 55
    CONTEXT_RESUME = 56


_STARTED_BY_MME = {
    Procedure.HANDOVER_ALLOCATION,
    Procedure.ERAB_SETUP,
    Procedure.ERAB_MODIFY,
    Procedure.ERAB_RELEASE,
    Procedure.INITIAL_CONTEXT_SETUP,
    Procedure.DOWNLINK_NAS,
    Procedure.CONTEXT_RELEASE,
}
_PROCEDURES = frozenset(Procedure)
_MME_ID, _HANDOVER_TYPE, _CAUSE, _ENB_ID, _NAS, _TAI, _CAPABILITY = 0, 1, 2, 8, 26, 67, 74
_SOURCE_MME_ID, _S_TMSI, _ID_PAIR = 88, 96, 99
# Lists of E-RABs that are to be released, or that failed to be set up or admitted.
_GONE = {13, 19, 29, 33, 48, 110, 210}
_FORWARDING = {12}


class Erab(NamedTuple):
    ebi: int
    addresses: tuple[bytes, ...]
    teid: int


@dataclass
class Message:
    procedure: Procedure
    outcome: int
    mme_id: int | None = None
    enb_id: int | None = None
    s_tmsi: str | None = None
    plmn: bytes | None = None
    cause: str = ""
    handover_type: str = ""
    capability: bytes | None = None
    nas: list[bytes] = field(default_factory=list)
    erabs: list[Erab] = field(default_factory=list)
    """The sender's own ends of tunnels."""
    gone: list[int] = field(default_factory=list)

    @property
    def from_enb(self) -> bool:
        return (self.procedure in _STARTED_BY_MME) == (self.outcome != REQUEST)


def looks_like_s1ap(data: bytes) -> bool:
    """Whether the outer frame of an S1AP-PDU fits these octets exactly."""
    if len(data) < 7 or data[0] not in (0x00, 0x20, 0x40) or data[2] & 0x3F:
        return False
    return len(data) == (4 + data[3] if data[3] < 0x80 else 5 + (int.from_bytes(data[3:5]) & 0x3FFF))


@functools.cache
def _codec() -> Any:
    with contextlib.redirect_stdout(io.StringIO()):
        from pycrate_asn1dir import S1AP
        from pycrate_asn1rt.asnobj import ASN1Obj
    ASN1Obj._SILENT = True
    _allow_padded_elements()
    return S1AP.S1AP_PDU_Descriptions.S1AP_PDU


def _allow_padded_elements() -> None:
    """Some eNBs give an element more octets than its value takes. pycrate would go on from the value's end."""
    from pycrate_asn1rt.codecs import ASN1CodecPER

    original = ASN1CodecPER.decode_unconst_open

    def by_its_length(char: Any, wrapped: Any = None) -> Any:
        if wrapped is None or not ASN1CodecPER.ALIGNED:
            return original(char, wrapped)
        wrapped.from_aper(original(char))
        return wrapped._val

    ASN1CodecPER.decode_unconst_open = staticmethod(by_its_length)


def decode(data: bytes) -> Message | None:
    """None for a procedure that has no bearing on a test. Raises ValueError where the PDU cannot be decoded."""
    if len(data) > 3 and data[1] not in _PROCEDURES:
        return None
    try:
        codec = _codec()
        codec.from_aper(data)
        message = Message(Procedure(data[1]), data[0] >> 5)
        for element in codec.get_val()[1]["value"][1]["protocolIEs"]:
            _read(message, element["id"], element["value"][1])
    except Exception as error:  # pycrate raises many kinds.
        raise ValueError("the S1AP message cannot be decoded") from error
    return message


def _read(message: Message, kind: int, value: Any) -> None:
    if kind in (_MME_ID, _SOURCE_MME_ID):
        message.mme_id = value
    elif kind == _ENB_ID:
        message.enb_id = value
    elif kind == _ID_PAIR and value[0] == "mME-UE-S1AP-ID":
        message.mme_id = value[1]
    elif kind == _ID_PAIR:
        message.mme_id, message.enb_id = value[1]["mME-UE-S1AP-ID"], value[1]["eNB-UE-S1AP-ID"]
    elif kind == _NAS:
        message.nas.append(value)
    elif kind == _TAI:
        message.plmn = value["pLMNidentity"]
    elif kind == _S_TMSI:
        message.s_tmsi = s_tmsi(value["mMEC"][0], int.from_bytes(value["m-TMSI"]))
    elif kind == _CAUSE:
        message.cause = str(value[1])
    elif kind == _HANDOVER_TYPE:
        message.handover_type = value
    elif kind == _CAPABILITY:
        message.capability = value
    elif isinstance(value, list) and kind not in _FORWARDING:
        for item in _items(value):
            if kind in _GONE and "gTP-TEID" not in item and "dL-GTP-TEID" not in item:
                message.gone.append(item["e-RAB-ID"])
            if "nAS-PDU" in item:
                message.nas.append(item["nAS-PDU"])
            if "transportLayerAddress" in item and (teid := item.get("gTP-TEID") or item.get("dL-GTP-TEID")):
                message.erabs.append(Erab(item["e-RAB-ID"], _addresses(item), int.from_bytes(teid)))
            for extension in item.get("iE-Extensions", ()):  # E-RAB MODIFY REQUEST may move the uplink tunnel.
                if isinstance(moved := extension["extensionValue"][1], dict) and "uL-GTP-TEID" in moved:
                    message.erabs.append(
                        Erab(item["e-RAB-ID"], _addresses(moved), int.from_bytes(moved["uL-GTP-TEID"]))
                    )


def _items(erabs: list[Any]) -> Iterator[dict[str, Any]]:
    for entry in erabs:
        item = entry["value"][1] if isinstance(entry, dict) and "value" in entry else None
        if isinstance(item, dict) and "e-RAB-ID" in item:
            yield item


def _addresses(item: dict[str, Any]) -> tuple[bytes, ...]:
    """IPv4, IPv6, or one of each (TS 36.414 5.3)."""
    value, bits = item["transportLayerAddress"]
    octets: bytes = value.to_bytes((bits + 7) // 8)
    return (octets[:4], octets[4:]) if len(octets) == 20 else (octets,)
