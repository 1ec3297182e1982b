"""What happened, in the words of TS 36.509. The stack writes these records; the model and the check read them.

The events of one UE come in causal order: a downlink SDU before its echo, a bearer before its data. `time` counts
seconds from the first frame, and `frame` is the frame that completes the event. `ue` is a key that stays the same for
the whole run; `Identity` gives it a name. Events that concern no single UE have the key `NO_UE`.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal

NO_UE = ""
ANY_BEARER = 0
DRB_TO_EBI = 4
"""What TS 36.508 4.8.2.1.7 adds to a DRB identity to give its EPS bearer."""
TRACE_FORMAT = 1
"""The version of the event trace, which is these records as JSON Lines."""

Rat = Literal["eutra", "nb-iot", "utra", "geran", "cdma2000"]
Protection = Literal["unknown", "verified", "absent", "unciphered", "bad-mac"]
SidelinkChannel = Literal["psdch", "stch", "pscch", "pssch"]


@dataclass(slots=True)
class Event:
    time: float
    frame: int
    ue: str


Emit = Callable[[Event], None]


# Data


@dataclass(slots=True)
class Data(Event):
    """Octets that a loop may have to return."""

    uplink: bool
    data: bytes
    ebi: int = 0
    """The EPS bearer. An `Sdu` always has one: where the capture hides it, the stack assumes DRB + 4."""
    drb: int = 0
    """0 where the data does not travel on a DRB, or the view shows only EPS bearers."""
    cut: int = 0
    """Octets that the snap length took from the end of `data`."""
    maybe_copy: bool = False
    """It may be an earlier frame captured again, so it proves nothing against the UE."""


@dataclass(slots=True)
class Sdu(Data):
    """A whole user-plane SDU, once, however often lower layers repeated it."""


@dataclass(slots=True)
class SrbSdu(Data):
    """A raw RLC SDU on SRB2 or SRB1bis (modes G and H)."""


@dataclass(slots=True)
class EsmData(Data):
    """The user data container of an ESM DATA TRANSPORT."""


@dataclass(slots=True)
class SmsData(Data):
    """The TP-User-Data of an SMS-DELIVER or SMS-SUBMIT."""


@dataclass(slots=True)
class Mtch(Event):
    """One MBMS packet. `area` and `mch` are None where the view does not tell them."""

    area: int | None
    mch: int | None
    lcid: int


@dataclass(slots=True)
class ScMtch(Event):
    """One SC-PTM packet."""

    g_rnti: int


@dataclass(slots=True)
class Sidelink(Event):
    """One unit on a sidelink channel. `uplink` means that the UE sent it."""

    uplink: bool
    channel: SidelinkChannel
    destination: int | None = None
    data: bytes | None = None


@dataclass(slots=True)
class Datagram(Event):
    """A UDP payload outside any bearer that has the form of an antenna test message (9.1)."""

    uplink: bool
    data: bytes


# Signalling


@dataclass(slots=True)
class Nas(Event):
    """A NAS message in plaintext, with no security header. What the model needs of it follows as further events."""

    uplink: bool
    data: bytes
    protection: Protection = "unknown"
    """`unknown` unless the view shows the message as sent and proves one of the others."""
    deciphered: bool = False
    """The frame holds it ciphered."""
    copy: bool = False
    """Another view has already given this message. It comes again only for what it shows of its protection."""


@dataclass(slots=True)
class Attach(Event):
    """The UE asks to attach."""


@dataclass(slots=True)
class Detach(Event):
    uplink: bool
    switch_off: bool


@dataclass(frozen=True, slots=True)
class PacketFilter:
    """One packet filter of a TFT (TS 24.008 10.5.6.12). A component is its name and two numbers.

    They are a value and a mask, but the lowest and highest port for `local-port` and `remote-port`.
    """

    identifier: int
    precedence: int
    uplink: bool | None
    """None for a filter from before release 7, which names no direction."""
    components: tuple[tuple[str, int, int], ...]


@dataclass(frozen=True, slots=True)
class Tft:
    operation: Literal["create", "delete", "add", "replace", "remove", "none", "unreadable"]
    filters: tuple[PacketFilter, ...] = ()


@dataclass(slots=True)
class BearerRequest(Event):
    """The network asks to activate or modify an EPS bearer context."""

    ebi: int
    kind: Literal["default", "dedicated", "modify"]
    linked: int = 0
    tft: Tft | None = None
    qos: bytes = b""
    """The value of the EPS QoS element: the QCI, then the bit rates."""
    ipv4: bytes | None = None
    """Default bearers: the address, all zeros where DHCP is to give it."""
    ipv6: bool = False
    dhcp: bool = False
    """Default bearers: the UE asked for DHCPv4."""


@dataclass(slots=True)
class BearerAnswer(Event):
    ebi: int
    accepted: bool


@dataclass(slots=True)
class BearerRelease(Event):
    """An EPS bearer context is deactivated."""

    ebi: int
    done: bool = True
    """False for the network's request. Until it is accepted, the UE may still use the context."""


@dataclass(slots=True)
class Drb(Event):
    """A DRB is set up, or its set-up changes."""

    drb: int
    ebi: int
    assumed: bool = False
    """The capture shows only one of the two identities; the other is the default of TS 36.508 4.8.2.1.7."""
    rlc: Literal["am", "um"] | None = None
    bidirectional: bool = True


@dataclass(slots=True)
class DrbRelease(Event):
    drb: int


@dataclass(slots=True)
class RrcRelease(Event):
    """The RRC connection and all DRBs are released. Handover and re-establishment are no release."""


@dataclass(slots=True)
class RatChange(Event):
    rat: Rat


@dataclass(slots=True)
class Category(Event):
    """The UE has given its capability."""

    find: Callable[[], str | None]
    """Gives its category, as `4`, `0`, `M1` or `NB1`. Decoding that is slow, and few verdicts depend on it."""


@dataclass(slots=True)
class At(Event):
    """One AT command or response line."""

    uplink: bool
    text: str


# About the capture


@dataclass(slots=True)
class Identity(Event):
    """The best name so far for a UE. With `same_as`, this key turned out to be that UE and is used no more."""

    name: str
    same_as: str | None = None


@dataclass(slots=True)
class View(Event):
    """Where this UE's user plane was captured. It comes before the first SDU; a trace without one is exact."""

    side: Literal["ue", "network"]
    """On the network side, a downlink SDU reaches the UE some time after its frame."""
    numbered: bool
    """Sequence numbers would show a lost frame."""


@dataclass(slots=True)
class Gap(Event):
    """Something was sent that the capture lacks, or that stayed unreadable.

    On the user plane it stands where the lost SDUs would: after those before them, and before those after them.
    A gap that is found late reaches back to `since`.
    """

    uplink: bool
    ebi: int | None
    """None for signalling; `ANY_BEARER` for user data on a bearer that is not known."""
    count: int | None
    """Lost SDUs or messages, or None where that is not known."""
    why: str
    since: float = 0.0
    """The time of the last PDU known to precede the loss."""
    proven: bool = True
    """False where nothing shows a loss, but nothing vouches for the last PDU either. Such a gap is reported only
    where it explains what would otherwise fail."""
    rule: Literal["capture-gap", "ciphered", "unsupported"] = "capture-gap"
    octets: int | None = None
    """Where `count` is not known: the most that the loss can have held."""
    channel: int | None = None
    """For broadcast data: the logical channel of the MTCH, or the G-RNTI."""


@dataclass(slots=True)
class Undelivered(Event):
    """Downlink SDUs on this bearer, from the time `since` up to now, may not have reached the UE, or not yet.

    They may be echoed, even if a loop closes only later, but they are not owed.
    """

    ebi: int
    since: float
    doubt: str | None = None
    """Where nothing shows that they did not arrive: why they may not have. An echo that then fails to come is a gap."""


@dataclass(slots=True)
class Notice(Event):
    """A finding about the capture itself, under a rule of `tcdissect.check.rules`. Equal texts fold into one."""

    rule: Literal["ciphered", "unsupported", "capture-gap", "truncated-file", "skipped-frames", "assumption"]
    text: str


@dataclass(slots=True)
class End(Event):
    """The last frame of the capture."""
