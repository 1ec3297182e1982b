"""The UE category, from the capability that RRC or S1AP carries (TS 36.306 4.1, 4.1A and 4.1C)."""

from collections.abc import Callable
from functools import partial

from tcdissect.stack.radio.lte.rrc import Fields, decode_type

_EUTRA, _NB_IOT = "EUTRA-RRC-Definitions", "NBIOT-RRC-Definitions"
_NAMES = {"m1": "M1", "m2": "M2", "nb1": "NB1", "nb2": "NB2", "n17": "17", "oneBis": "1bis"}


def category_in_s1ap(capability: bytes) -> str | None:
    """S1AP does not say which of the two forms it holds, so both are tried."""
    for module, name in (
        ("EUTRA-InterNodeDefinitions", "UERadioAccessCapabilityInformation"),
        ("NBIOT-InterNodeDefinitions", "UERadioAccessCapabilityInformation-NB"),
    ):
        fields = decode_type(module, name, capability)
        if fields and (find := in_rrc(fields)) and (category := find()):
            return category
    return None


def in_rrc(fields: Fields) -> Callable[[], str | None] | None:
    """What gives the category in a UECapabilityInformation. None where that tells only of other RATs."""
    if "ue-Category-NB" in fields:
        return partial(_nb_iot, fields)
    for container in map(Fields, fields.items("ue-CapabilityRAT-ContainerList")):
        if container.get("rat-Type") == "eutra":
            return partial(_eutra, container.get("ueCapabilityRAT-Container"))
    return None


def _nb_iot(fields: Fields) -> str:
    extension = fields.get("ue-Capability-ContainerExt")
    later = decode_type(_NB_IOT, "UE-Capability-NB-Ext-r14-IEs", extension) if isinstance(extension, bytes) else None
    return "NB2" if "nb2" in fields.all("ue-Category-NB") + (later.all("ue-Category-NB") if later else []) else "NB1"


def _eutra(container: bytes) -> str | None:
    """A UE also names older categories for older networks. The latest field is the true one, and DL outranks both."""
    fields = decode_type(_EUTRA, "UE-EUTRA-Capability", container)
    named = (fields.all("ue-CategoryDL") or fields.all("ue-Category")) if fields else []
    return _NAMES.get(named[-1], str(named[-1])) if named else None
