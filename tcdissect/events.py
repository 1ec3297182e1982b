"""What happened, in the words of TS 36.509. The stack writes these records; the model and the check read them.

The events of one UE come in causal order: a downlink SDU before its echo, a bearer before its data. `time` counts
seconds from the first frame, and `frame` is the frame that completes the event. `ue` is a key that stays the same for
the whole run; `Identity` gives it a name. Events that concern no single UE have the key `NO_UE`.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, fields
from typing import Literal, NamedTuple, TypeVar, dataclass_transform

NO_UE = ""
ANY_BEARER = 0
DRB_TO_EBI = 4
"""What TS 36.508 4.8.2.1.7 adds to a DRB identity to give its EPS bearer."""
DRB_TO_5GS_BEARER = 40
"""5GS has no EPS bearers. There, `ebi` holds the DRB identity plus this, so that one number names a bearer in both."""
TRACE_FORMAT = 2
"""The version of the event trace, which is these records as JSON Lines."""

System = Literal["eps", "5gs"]
Rat = Literal["eutra", "nb-iot", "nr", "utra", "geran", "cdma2000", "other"]
Protection = Literal["unknown", "verified", "absent", "unciphered", "bad-mac"]
SidelinkChannel = Literal["psdch", "stch", "pscch", "pssch"]
_Event = TypeVar("_Event")
_new = object.__new__


@dataclass_transform()
def _event(cls: type[_Event]) -> type[_Event]:
    """All events share one `__eq__` and one `__repr__`. Making a pair for each would slow every start."""
    return dataclass(cls, slots=True, eq=False, repr=False)


@_event
class Event:
    time: float
    frame: int
    ue: str

    def _values(self) -> dict[str, object]:
        return {field.name: getattr(self, field.name) for field in fields(self)}

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Event) and type(other) is type(self) and self._values() == other._values()

    def __repr__(self) -> str:
        return f"{type(self).__name__}({', '.join(f'{name}={value!r}' for name, value in self._values().items())})"


Emit = Callable[[Event], None]


# Data


class Reception(NamedTuple):
    """What became of a downlink SDU that the UE did not plainly get, and by which rule."""

    outcome: Literal["dropped", "either", "unknown"]
    """`dropped`: the UE had to drop it, so an echo fails. `either`: the specs let the UE have it or not, as within a
    timer's tolerance. `unknown`: the capture cannot tell, so an echo that fails to come is a gap."""
    reason: str
    """A clause that starts in lower case, and holds no number that differs between SDUs: equal reasons fold."""
    clause: str
    """With its specification, such as `36.322 5.1.2.2.2`."""


@_event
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
    reception: Reception | None = None
    """Downlink only. None where the UE got it."""


@_event
class Sdu(Data):
    """A whole user-plane SDU, once, however often lower layers repeated it.

    Downlink SDUs come in the order in which the UE's PDCP hands them up.
    """

    qfi: int | None = None
    """The QoS flow that the PDU session container names, on N3."""
    sdap: bytes = b""
    """The first octet of the PDCP SDU, where RRC has configured an SDAP header. `data` is the rest."""


def new_sdu(time: float, frame: int, ue: str, uplink: bool, data: bytes, ebi: int, drb: int) -> Sdu:
    """For the per-packet path. Calling the class gives the same, and takes nearly twice as long."""
    sdu = _new(Sdu)
    sdu.time, sdu.frame, sdu.ue = time, frame, ue
    sdu.uplink, sdu.data = uplink, data
    sdu.ebi, sdu.drb, sdu.cut = ebi, drb, 0
    sdu.maybe_copy, sdu.reception = False, None
    sdu.qfi, sdu.sdap = None, b""
    return sdu


@_event
class SrbSdu(Data):
    """A raw RLC SDU on SRB2 or SRB1bis (modes G and H)."""


@_event
class EsmData(Data):
    """The user data container of an ESM DATA TRANSPORT."""


@_event
class SmsData(Data):
    """The TP-User-Data of an SMS-DELIVER or SMS-SUBMIT."""


@_event
class Mtch(Event):
    """One MBMS packet. `area` and `mch` are None where the view does not tell them."""

    area: int | None
    mch: int | None
    lcid: int


@_event
class ScMtch(Event):
    """One SC-PTM packet."""

    g_rnti: int


@_event
class Sidelink(Event):
    """One unit on a sidelink channel. `uplink` means that the UE sent it."""

    uplink: bool
    channel: SidelinkChannel
    destination: int | None = None
    data: bytes | None = None


@_event
class Datagram(Event):
    """A UDP payload outside any bearer that has the form of an antenna test message (9.1), or answers one."""

    uplink: bool
    data: bytes
    source: str = ""
    destination: str = ""
    """Each an address and a port, as `192.0.2.1:5000`. Empty where the view does not show them."""


# Signalling


@_event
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
    system: System = "eps"


@_event
class Attach(Event):
    """The UE asks to attach, or for an initial registration."""

    system: System = "eps"


@_event
class Detach(Event):
    """Either side asks for a detach that ends EPS services, or for a deregistration."""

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


@_event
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


@_event
class BearerAnswer(Event):
    ebi: int
    accepted: bool


@_event
class BearerRelease(Event):
    """An EPS bearer context is deactivated."""

    ebi: int
    done: bool = True
    """False for the network's request. Until it is accepted, the UE may still use the context."""


@dataclass(frozen=True, slots=True)
class QosRule:
    """One operation on a QoS rule (TS 24.501 9.11.4.13). A match-all filter has no components."""

    identifier: int
    operation: Literal["create", "delete", "add", "replace", "remove", "none", "unreadable"]
    """`add`, `replace` and `remove` concern its filters, and `none` leaves them. `replace` replaces them all."""
    default: bool = False
    precedence: int | None = None
    qfi: int | None = None
    filters: tuple[PacketFilter, ...] = ()


@_event
class SessionRequest(Event):
    """The network establishes a PDU session, which takes no answer, or asks to modify one."""

    session: int
    kind: Literal["establish", "modify"]
    rules: tuple[QosRule, ...] = ()
    ipv4: bytes | None = None
    ipv6: bool = False


@_event
class SessionAnswer(Event):
    session: int
    accepted: bool


@_event
class SessionRelease(Event):
    session: int
    done: bool = True
    """False for the network's command. Until it is answered, the UE may still use the session."""


class Sdap(NamedTuple):
    """What RRC sets up for a DRB in 5GS (SDAP-Config of TS 38.331)."""

    default: bool = False
    qfis: frozenset[int] = frozenset()
    """All the uplink QoS flows that RRC now maps to it."""
    downlink_header: bool = False
    uplink_header: bool = False


@_event
class Drb(Event):
    """A DRB is set up, or its set-up changes."""

    drb: int
    ebi: int
    assumed: bool = False
    """The capture shows only one of the two identities; the other is the default of TS 36.508 4.8.2.1.7."""
    rlc: Literal["am", "um"] | None = None
    bidirectional: bool = True
    discard_timer: float | None = None
    """The uplink's PDCP discardTimer in seconds. None for infinity, and where the view does not show it."""
    nr: bool = False
    """It has NR PDCP."""
    session: int = 0
    """In 5GS, its PDU session. N3 shows no DRB, so there each session has one assumed DRB, numbered as they come up."""
    sdap: Sdap | None = None
    """None in EPS, and where the view does not show it."""


@_event
class DrbRelease(Event):
    drb: int


@_event
class RrcRelease(Event):
    """The RRC connection and all DRBs are released. Handover and re-establishment are no release."""

    access_shown: bool = False
    """The view would show it if the UE were then barred or rejected."""


@_event
class Reestablishment(Event):
    """RLC and PDCP start anew (TS 36.322 5.4). What the UE still had to send on a UM bearer may go with them."""

    cause: Literal["handover", "failure"]
    since: float
    """From when the UE could no longer send in the old cell: the command, or its last sign of life there."""
    full: bool = False
    """A full configuration, or a new PDCP entity: AM bearers lose what waits too (TS 36.331 5.3.5.8)."""
    ebis: tuple[int, ...] | None = None
    """The bearers concerned, if not all."""


@_event
class UplinkBuffer(Event):
    """What MAC shows of the data that the UE has to send on its DRBs. It follows the SDUs of the same MAC PDU.

    The same state is given again at most every 5 ms.
    """

    waiting: bool
    """True for a scheduling request, or a buffer status report of some data. False for a grant that the UE left
    partly unused, or a report of none."""


@_event
class Grants(Event):
    """The test system withholds uplink grants, or gives them again. Only its own log can say so."""

    withheld: bool


@_event
class Barring(Event):
    """The cell bars mobile-originating data, or has stopped doing so (TS 36.331 5.3.3.11, 5.3.3.14)."""

    barred: bool


@_event
class ServiceRequest(Event):
    """The UE asks in NAS for a connection to send on."""


@_event
class ServiceAccept(Event):
    """The network accepts a service request, if one is open, by any message that shows so. A `Drb` does too."""


@_event
class Reject(Event):
    """The network turns the UE away, or tells it to wait."""

    by: str
    """The message, such as `RRCConnectionReject` or `SERVICE REJECT`."""
    wait: float = 0.0
    """Seconds of back-off: waitTime, extendedWaitTime, T3346 or T3448."""
    ends_bearers: bool = False
    """Its cause deactivates every EPS bearer."""
    refused: bool = True
    """False where the request is granted, and only later data must wait."""


@_event
class UplinkLimit(Event):
    """What a bearer's set-up allows the UE to send over the control plane. What is None stays as it was."""

    ebi: int
    mtu: int | None = None
    plmn_rate: tuple[int, float] | None = None
    apn_rate: tuple[int, float] | None = None
    """So many messages in so many seconds (TS 24.301 6.3.8, 6.3.9). With 0 seconds there is no limit."""


@_event
class Remark(Event):
    """Something for the timeline that helps to explain a fate, such as a PDCP status report. It decides nothing."""

    text: str


@_event
class RatChange(Event):
    rat: Rat
    followed: bool = True
    """False where the view cannot show what the UE does there, as after a redirection in an LTE log."""


@_event
class Category(Event):
    """The UE has given its capability."""

    find: Callable[[], str | None]
    """Gives its category, as `4`, `0`, `M1` or `NB1`. Decoding that is slow, and few verdicts depend on it."""


@_event
class At(Event):
    """One AT command or response line."""

    uplink: bool
    text: str


# About the capture


@_event
class Identity(Event):
    """The best name so far for a UE. With `same_as`, this key turned out to be that UE and is used no more."""

    name: str
    same_as: str | None = None


@_event
class View(Event):
    """Where this UE's user plane was captured. It comes before the first SDU; a trace without one is exact."""

    side: Literal["ue", "network"]
    """On the network side, a downlink SDU reaches the UE some time after its frame."""
    numbered: bool
    """Sequence numbers would show a lost frame."""
    core: bool = False
    """It is S1 or N3, so the radio and the base station lie between it and the UE."""
    grants: bool = False
    """It is MAC, and gives `UplinkBuffer`."""


@_event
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
    clause: str | None = None
    """With its specification, where there is a better one than the rule's."""
    whole: bool = False
    """The capture provably lacks this direction of the bearer altogether, so it shows neither echoes nor silence."""


@_event
class Drops(Event):
    """The capture says that it dropped so many frames from `since` up to now, and not which. It concerns all UEs."""

    count: int
    since: float
    why: str


@_event
class BadClock(Event):
    """From `since` up to `until`, the times of the frames cannot measure a delay. It concerns all UEs."""

    why: str
    """The cause, and the next step."""
    since: float
    until: float
    order: bool = False
    """Nor is their order known, so nothing that another order could explain can fail."""


@_event
class Undelivered(Event):
    """What turns out only now about the downlink SDUs on this bearer with times from `since` to `until`.

    Unless they were dropped, they may still be echoed, even if a loop closes only later.
    """

    ebi: int
    since: float
    reception: Reception
    until: float | None = None
    """None for now."""
    began: float | None = None
    """When the cause began. It spares no SDU whose turn had passed by then: a later echo had come."""


@_event
class Notice(Event):
    """A finding about the capture itself, under a rule of `tcdissect.check.rules`. Equal texts fold into one."""

    rule: Literal["ciphered", "unsupported", "capture-gap", "truncated-file", "skipped-frames", "assumption"]
    text: str
    clause: str | None = None
    """With its specification, where there is a better one than the rule's."""
    bystander: bool = False
    """It is about traffic that no verdict needs, so it is reported only if nothing else could be checked."""


@_event
class End(Event):
    """The last frame of the capture."""
