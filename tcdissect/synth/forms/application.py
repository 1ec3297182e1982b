"""Encodes S1AP (TS 36.413) and NGAP (TS 38.413). Identifiers and criticalities come from their ASN.1."""

from functools import cache
from importlib import import_module
from typing import Any, NamedTuple

Elements = dict[str, Any]
"""Values by the name of their ASN.1 type, in the order of the message."""

_OUTCOMES = {"InitiatingMessage": "initiatingMessage", "SuccessfulOutcome": "successfulOutcome"}


class ApplicationProtocol(NamedTuple):
    name: str
    port: int
    payload_protocol: int
    """Its identifier in SCTP."""

    def encode(self, message: str, elements: Elements) -> bytes:
        outcome, procedure = _procedures(self.name)[message]
        body = _container(self._definition("PDU_Contents", message), elements)
        head = {key: procedure[key] for key in ("procedureCode", "criticality")}
        pdu = self._definition("PDU_Descriptions", f"{self.name}-PDU")
        return bytes(pdu.to_aper((outcome, {**head, "value": (message, body)})))

    def octets(self, kind: str, value: Any) -> bytes:
        """A value that travels in an octet string, as a transparent container or a transfer does."""
        definition = self._definition("IEs", kind)
        return bytes(definition.to_aper(_container(definition, value) if "protocolIEs" in definition._cont else value))

    def _definition(self, module: str, kind: str) -> Any:
        return getattr(_module(self.name, module), kind.replace("-", "_"))


S1AP = ApplicationProtocol("S1AP", 36412, 18)
NGAP = ApplicationProtocol("NGAP", 38412, 60)


def _module(protocol: str, name: str) -> Any:
    return getattr(import_module(f"pycrate_asn1dir.{protocol}"), f"{protocol}_{name}")


def _name(definition: Any) -> str:
    return str(definition._typeref.called[1]) if definition._typeref else ""


@cache
def _procedures(protocol: str) -> dict[str, tuple[str, dict[str, Any]]]:
    """By the name of a message: which outcome it is, and of which procedure."""
    table = getattr(_module(protocol, "PDU_Descriptions"), f"{protocol}_ELEMENTARY_PROCEDURES")._val
    rows = (*table.root, *table.ext)
    return {
        _name(row[column]): (outcome, row) for row in rows for column, outcome in _OUTCOMES.items() if column in row
    }


def _allowed(fields: Any) -> list[dict[str, Any]]:
    return list(fields._cont._cont["id"]._const_tab._val.root)


def _field(row: dict[str, Any], value: Any) -> dict[str, Any]:
    kind = _name(row["Value"])
    if kind.startswith("E-RAB") and "List" in kind:  # S1AP makes an element of each item as well.
        value = [_field(_allowed(row["Value"])[0], item) for item in value]
    return {"id": row["id"], "criticality": row["criticality"], "value": (kind, value)}


def _container(definition: Any, elements: Elements) -> dict[str, Any]:
    """Where a message has two elements of one type, the first is meant."""
    rows = {_name(row["Value"]): row for row in reversed(_allowed(definition._cont["protocolIEs"]))}
    return {"protocolIEs": [_field(rows[kind], value) for kind, value in elements.items()]}
