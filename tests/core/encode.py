"""Encodes S1AP and NGAP through pycrate. Ids, types and criticalities come from the ASN.1 of the specifications."""

import functools
import importlib

OUTCOMES = {
    "InitiatingMessage": "initiatingMessage",
    "SuccessfulOutcome": "successfulOutcome",
    "UnsuccessfulOutcome": "unsuccessfulOutcome",
}


@functools.cache
def _part(protocol, name):
    return getattr(importlib.import_module(f"pycrate_asn1dir.{protocol}"), f"{protocol}_{name}")


def _id(protocol, name):
    return getattr(_part(protocol, "Constants"), "id_" + name.replace("-", "_"))._val


def _rows(container, column="value"):
    table = container._cont._cont[column]._const_tab._val
    return table.root + (table.ext or [])


def _fields(protocol, container, values):
    """In the order that the specification gives them. A list of E-RABs is given as the values of its items."""
    by_id = {_id(protocol, name): value for name, value in values.items()}
    fields = []
    for row in _rows(container):
        if row["id"] in by_id:
            kind, value = row["Value"], by_id.pop(row["id"])
            if protocol == "S1AP" and kind._typeref.called[1].startswith("E-RAB"):
                (item,) = _rows(kind)
                value = [_field(item, one) for one in value]
            fields.append(_field(row, value))
    assert not by_id, f"the message has no such elements: {by_id}"
    return {"protocolIEs": fields}


def _field(row, value):
    return {"id": row["id"], "criticality": row["criticality"], "value": (row["Value"]._typeref.called[1], value)}


def transfer(name, values):
    """An NGAP transfer that is itself a list of elements."""
    return name, _fields("NGAP", getattr(_part("NGAP", "IEs"), name)._cont["protocolIEs"], values)


def encode(protocol, name, values):
    """`values` go by the names of their ids, without `id-`."""
    descriptions = _part(protocol, "PDU_Descriptions")
    procedures = getattr(descriptions, f"{protocol}_ELEMENTARY_PROCEDURES")._val
    row, column = next(
        (row, column)
        for row in procedures.root + procedures.ext
        for column in OUTCOMES
        if column in row and row[column]._typeref.called[1] == name
    )
    body = _fields(
        protocol, getattr(_part(protocol, "PDU_Contents"), name.replace("-", "_"))._cont["protocolIEs"], values
    )
    message = {"procedureCode": row["procedureCode"], "criticality": row["criticality"], "value": (name, body)}
    return getattr(descriptions, f"{protocol}_PDU").to_aper((OUTCOMES[column], message))
