"""Decodes RRC (TS 36.331) through pycrate, and gives the fields by name, whatever release added them."""

from __future__ import annotations

import re
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache, cached_property
from typing import Any

from tcdissect import asn1
from tcdissect.stack.nas.messages import EMM, ESM, plmn_octets
from tcdissect.stack.ues import s_tmsi

UL_CCCH, DL_CCCH, UL_DCCH, DL_DCCH = "UL-CCCH-Message", "DL-CCCH-Message", "UL-DCCH-Message", "DL-DCCH-Message"
BCCH, MCCH = "BCCH-DL-SCH-Message", "MCCH-Message"

_RELEASE_SUFFIX = re.compile(r"-(r\d+|v\w{3,4})$")
_NOT_DEFINED = ("spare", "criticalExtensionsFuture", "messageClassExtensionFuture")
_SHORT = 4


class Fields:
    """Everything at any depth of a decoded value, by its name without the release."""

    def __init__(self, value: Any) -> None:
        self._found: dict[str, list[Any]] = {}
        self._add(value)

    def _add(self, value: Any) -> None:
        if isinstance(value, list):
            for item in value:
                self._add(item)
        elif isinstance(value, dict) or _is_choice(value):
            for name, item in value.items() if isinstance(value, dict) else (value,):
                self._found.setdefault(_base(name), []).append(item)
                self._add(item)

    def __contains__(self, name: str) -> bool:
        return name in self._found

    def __iter__(self) -> Iterator[str]:
        return iter(self._found)

    def all(self, name: str) -> list[Any]:
        return self._found.get(name, [])

    def get(self, name: str, default: Any = None) -> Any:
        return self._found[name][0] if name in self._found else default

    def number(self, name: str) -> int | None:
        """An INTEGER or BIT STRING."""
        value = self.get(name)
        value = value[0] if isinstance(value, tuple) else value
        return value if isinstance(value, int) else None

    def items(self, name: str) -> list[Any]:
        """The entries of all the lists of that name."""
        return [item for entries in self.all(name) for item in entries]

    def within(self, name: str) -> Fields:
        return Fields(self.all(name))


def _is_choice(value: Any) -> bool:
    return isinstance(value, tuple) and len(value) == 2 and isinstance(value[0], str)


@cache
def _base(name: str) -> str:
    return _RELEASE_SUFFIX.sub("", name)


@dataclass
class Message:
    kind: str
    """Such as `rrcConnectionSetup`."""
    fields: Fields
    data: bytes
    """Its own octets, without what followed them."""
    _codec: Any
    _value: Any

    @property
    def name(self) -> str:
        """As its specification writes it."""
        return re.sub("^(rrc|.)", lambda start: start[0].upper(), self.kind)

    @property
    def nas(self) -> list[bytes]:
        return [*self.fields.items("dedicatedInfoNASList"), *self.fields.all("dedicatedInfoNAS")]

    @property
    def holds_nas(self) -> bool:
        """Whether it carries what has the form of NAS."""
        return any(len(pdu) > 1 and (pdu[0] & 0xF in (EMM, ESM) or pdu[0] == 0x0F) for pdu in self.nas)

    @cached_property
    def well_formed(self) -> bool:
        """Whether it uses only what is defined. Most random octets that happen to decode do not."""
        if self.kind == "messageClassExtension" or any(
            n != "spare" and n.startswith(_NOT_DEFINED) for n in self.fields
        ):
            return False
        try:
            return len(self.data) > _SHORT or bool(self._codec.to_uper(self._value) == self.data)
        except Exception:  # pycrate raises many kinds.
            return False

    @property
    def s_tmsi(self) -> str | None:
        code, identity = (self.fields.within("s-TMSI").number(name) for name in ("mmec", "m-TMSI"))
        return None if code is None or identity is None else s_tmsi(code, identity)

    @property
    def plmns(self) -> Iterator[bytes]:
        """The networks that it names, as NAS codes them. An absent country code is that of the one before."""
        country = None
        for identity in self.fields.all("plmn-Identity"):
            if isinstance(identity, dict) and "mnc" in identity and (country := identity.get("mcc", country)):
                yield plmn_octets(*("".join(f"{d:x}" for d in digits) for digits in (country, identity["mnc"])))

    @property
    def algorithms(self) -> tuple[int, int] | None:
        return algorithms(self.fields)


def algorithms(fields: Fields) -> tuple[int, int] | None:
    """The numbers of the ciphering and integrity algorithms that these select. A secondary node may name only one."""
    if "cipheringAlgorithm" not in fields:
        return None
    names = (fields.get(name, "eia0") for name in ("cipheringAlgorithm", "integrityProtAlgorithm"))
    ciphering, integrity = (int(name[3]) if name[:3] in ("eea", "eia", "nea", "nia") else 7 for name in names)
    return ciphering, integrity


def _decoded(module: str, name: str, data: bytes) -> tuple[Any, Any, int] | None:
    return decode_with(asn1.definitions("RRCLTE", module)[name], data)


def decode_with(codec: Any, data: bytes) -> tuple[Any, Any, int] | None:
    """The codec, the value and the number of its octets."""
    from pycrate_core.charpy import Charpy

    source = Charpy(data)
    try:
        codec.from_uper(source)
        return codec, codec.get_val(), len(data) - source.len_bit() // 8
    except Exception:  # pycrate raises many kinds.
        return None


def decode_type(module: str, name: str, data: bytes) -> Fields | None:
    """Any type of the specification, by its name there. None where the octets do not decode."""
    decoded = _decoded(module, name, data)
    return Fields(decoded[1]) if decoded else None


def decode(channel: str, data: bytes, nb_iot: bool = False) -> Message | None:
    """A message of one of the classes above. Octets may follow it. None where it does not decode."""
    module, name = ("NBIOT-RRC-Definitions", f"{channel}-NB") if nb_iot else ("EUTRA-RRC-Definitions", channel)
    if not (decoded := _decoded(module, name, data)):
        return None
    codec, value, size = decoded
    return Message(kind_of(value), Fields(value), data[:size], codec, value)


def kind_of(value: Any) -> str:
    choice = value["message"]
    while _is_choice(choice[1]):
        choice = choice[1]
    return _base(choice[0])
