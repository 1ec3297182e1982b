"""Decodes NR RRC (TS 38.331) through pycrate."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

from tcdissect import asn1
from tcdissect.stack.nas.systems import nas_system
from tcdissect.stack.radio.lte import rrc
from tcdissect.stack.radio.lte.rrc import Fields
from tcdissect.stack.ues import fiveg_s_tmsi

UL_CCCH1 = "UL-CCCH1-Message"
RECONFIGURATION, BEARER_CONFIG = "RRCReconfiguration", "RadioBearerConfig"

_KINDS = {
    "rrcSetupRequest": "rrcConnectionRequest",
    "rrcSetup": "rrcConnectionSetup",
    "rrcSetupComplete": "rrcConnectionSetupComplete",
    "rrcReject": "rrcConnectionReject",
    "rrcReestablishmentRequest": "rrcConnectionReestablishmentRequest",
    "rrcResumeRequest": "rrcConnectionResumeRequest",
    "rrcResumeRequest1": "rrcConnectionResumeRequest",
}
"""The steps of access go by LTE's names, since one table follows them in both."""
_NAMES = {kind: name for name, kind in reversed(_KINDS.items())}
_NOT_IN_FORCE = re.compile(r"conditionalReconfiguration|ltm-|sl-|dedicatedS|mrdc-SecondaryCellGroup(-r\d+)?$")
_CCCH1_OCTETS = 8


@dataclass
class Message(rrc.Message):
    @property
    def name(self) -> str:
        name = _NAMES.get(self.kind, self.kind)
        return f"RRC{name[3:]}" if name.startswith("rrc") else name

    @property
    def nas(self) -> list[bytes]:
        return [*self.fields.items("dedicatedNAS-MessageList"), *self.fields.all("dedicatedNAS-Message")]

    @property
    def holds_nas(self) -> bool:
        return any(pdu[:1] == b"\x7e" or nas_system("5gs").is_plausible(pdu, None) for pdu in self.nas)

    @property
    def s_tmsi(self) -> str | None:
        identity = self.fields.number("ng-5G-S-TMSI")
        return None if identity is None else fiveg_s_tmsi(identity)

    @property
    def plmns(self) -> Iterator[bytes]:
        identities = [*self.fields.items("plmn-IdentityList"), *self.fields.all("plmn-Identity")]
        named = Fields([{"plmn-Identity": identity} for identity in identities])
        return rrc.Message(self.kind, named, b"", None, None).plmns

    @property
    def secondary(self) -> Fields:
        """In NR-DC, the secondary node's own reconfiguration."""
        return Fields(_in_force(Fields(self._value).all("nr-SCG")))


def _in_force(value: Any) -> Any:
    """Leaves out the messages within a message that do not set up this cell group now."""
    if isinstance(value, dict):
        return {k: _in_force(v) for k, v in value.items() if not _NOT_IN_FORCE.match(k)}
    if isinstance(value, list | tuple):
        return type(value)(map(_in_force, value))
    return value


def _decoded(name: str, data: bytes) -> tuple[Any, Any, int] | None:
    return rrc.decode_with(asn1.definitions("RRCNR", "NR-RRC-Definitions")[name], data)


def decode_type(name: str, data: bytes) -> Fields | None:
    """A type that LTE carries as octets. None where they do not decode."""
    decoded = _decoded(name, data)
    return Fields(_in_force(decoded[1])) if decoded else None


def decode(channel: str, data: bytes) -> Message | None:
    """A message of one of the classes that `lte.rrc` names. The size of an uplink CCCH message tells its class."""
    if not (decoded := _decoded(UL_CCCH1 if channel == rrc.UL_CCCH and len(data) == _CCCH1_OCTETS else channel, data)):
        return None
    codec, value, size = decoded
    kind = rrc.kind_of(value)
    return Message(_KINDS.get(kind, kind), Fields(_in_force(value)), data[:size], codec, value)
