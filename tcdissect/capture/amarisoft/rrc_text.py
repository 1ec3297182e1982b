"""Turns the ASN.1 values that a log prints of an RRC message back into its octets.

pycrate's own parser stops at the first field that it does not know, and at containers printed as their content. Here
such a field is left out, and pycrate only encodes. A message that would lose NAS in that way is given as the
information transfers that carry it.
"""

import contextlib
import re
from collections.abc import Iterator
from typing import Any

from tcdissect import asn1, limits

_TOKEN = re.compile(r"'[^']*'[HB]|[{},:]|[^\s{},:']+")
_NAS = re.compile(r"dedicated(?:InfoNAS|NAS-Message)[\w-]{0,20}:?\s*(\{[^{}]*\}|'[^']*'H)")
_HEX = re.compile(r"'((?:\s*[0-9A-Fa-f]{2})++)\s*'H")
_MOST_NAS = 64
_DEFINITIONS = {
    "": ("RRCLTE", "EUTRA-RRC-Definitions", ""),
    "NB": ("RRCLTE", "NBIOT-RRC-Definitions", "-NB"),
    "NR": ("RRCNR", "NR-RRC-Definitions", ""),
}
_TRANSFERS = {
    "": "c1: {0}InformationTransfer-r8: {{dedicatedInfoType dedicatedInfoNAS: '{1}'H}}",
    "NB": "{2}{0}InformationTransfer-r13: {{dedicatedInfoNAS-r13 '{1}'H}}",
    "NR": "{0}InformationTransfer: {{dedicatedNAS-Message '{1}'H}}",
}

Words = list[Any]
"""One value: its words, with a list of such values for each pair of braces."""


def has_nas(values: str) -> bool:
    return _NAS.search(values) is not None


def encode(values: str, way: str, channel: str, rat: str) -> list[bytes]:
    """The messages that stand for one record. `rat` is `NR`, `NB` or empty. There are none if it cannot be read."""
    if len(values) > limits.LINE_OCTETS:
        return []
    nas = [digits for found in _NAS.findall(values) for digits in _HEX.findall(found)]
    if len(nas) > _MOST_NAS:
        return []
    message = _encoded(values, way, channel, rat)
    if message and all(_holds(message, bytes.fromhex(digits)) for digits in nas):
        return [message]
    way, release = way.lower(), "-r13" * (rat == "NB")
    transfers = (
        f"{{message c1: {way}InformationTransfer{release}: {{rrc-TransactionIdentifier 0, criticalExtensions "
        + _TRANSFERS[rat].format(way, digits, "c1: " * (way == "dl"))
        + "}}"
        for digits in nas
    )
    return [octets for transfer in transfers if (octets := _encoded(transfer, way.upper(), "DCCH", rat))]


def _holds(message: bytes, part: bytes) -> bool:
    """At any bit, since unaligned PER does not pad."""
    number = int.from_bytes(message)
    return any(part in (number << shift).to_bytes(len(message) + 1) for shift in range(8))


def _encoded(values: str, way: str, channel: str, rat: str) -> bytes | None:
    library, module, suffix = _DEFINITIONS[rat]
    codec = asn1.definitions(library, module)[f"{way}-{channel}-Message{suffix}"]
    try:
        (words,) = _parsed(iter(_TOKEN.findall(values, max(values.find("{"), 0))))
        return bytes(codec.to_uper(_value(codec, words[:1])))
    except Exception:  # pycrate raises many kinds.
        return None


def _parsed(tokens: Iterator[str]) -> list[Words]:
    """The values up to the closing brace."""
    values: list[Words] = [[]]
    for token in tokens:
        if token == "}":
            break
        if token == ",":
            values.append([])
        elif token != ":":
            values[-1].append(_parsed(tokens) if token == "{" else token)
    return list(filter(None, values))


def _value(kind: Any, words: Words) -> Any:
    """The value of the ASN.1 type `kind` as pycrate takes it. Raises where the words do not fit."""
    first = words[0]
    match kind.TYPE:
        case "SEQUENCE":
            return dict(_components(kind, first))
        case "SEQUENCE OF":
            return [_value(kind._cont, item) for item in first]
        case "CHOICE":
            return first, _value(kind._cont[first], words[1:])
        case "ENUMERATED" if first in kind._cont:
            return first
        case "INTEGER":
            return int(first)
        case "BOOLEAN":
            return {"TRUE": True, "FALSE": False}[first]
        case "NULL":
            return 0
        case "BIT STRING":
            digits, bits = "".join(first[1:-2].split()), 4 if first.endswith("H") else 1
            return int(digits or "0", 1 << bits), len(digits) * bits
        case "OCTET STRING" if isinstance(first, str):
            return bytes.fromhex(first[1:-2])
        case "OCTET STRING" if kind._const_cont is not None:
            return kind._const_cont.to_uper(_value(kind._const_cont, words))
    raise ValueError


def _components(kind: Any, components: list[Words]) -> Iterator[tuple[str, Any]]:
    found = set()
    for name, *words in components:
        with contextlib.suppress(LookupError, ValueError, TypeError, AttributeError):
            yield name, _value(kind._cont[name], words)
            found.add(name)
    if not found.issuperset(kind._root_mand):
        raise ValueError
