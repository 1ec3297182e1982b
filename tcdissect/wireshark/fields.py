"""What the plugin registers in Wireshark: filter fields, expert infos and colours. Their names are promises."""

from typing import NamedTuple

from tcdissect.check.results import FATES
from tcdissect.tc import IN_5GS, MESSAGES
from tcdissect.tc.layout import Field, fields_of


class FilterField(NamedTuple):
    name: str
    """What follows `tcdissect.` in a filter."""
    label: str
    type: str
    """The constructor of Wireshark's ProtoField."""
    unit: str = ""
    meanings: tuple[str, ...] = ()
    link: str = "NONE"
    """For a frame number, the mark that the packet list puts on that frame."""


class Expert(NamedTuple):
    name: str
    """What follows `tcdissect.expert.` in a filter."""
    text: str
    group: str
    severity: str


class Colour(NamedTuple):
    name: str
    filter: str
    background: tuple[int, int, int]
    slot: int
    """The nearest of Wireshark's ten temporary colours. A lower slot wins."""


def _type(field: Field) -> str:
    if field.names or field.plmn:
        return "string"
    return "double" if field.divisor != 1 else "int32" if field.signed else "uint32"


def _from_table() -> tuple[FilterField, ...]:
    found: dict[str, FilterField] = {}
    for field in (field for kind in (*MESSAGES, *IN_5GS.values()) for field in fields_of(kind.layout)):
        found[field.name] = FilterField(field.name, field.label, _type(field), field.unit, field.meanings)
        if real := field.real:
            found[real.name] = FilterField(real.name, f"{field.label} in {real.unit}", "double", real.unit)
    return tuple(found.values())


MESSAGE_FIELDS = (
    FilterField("message", "Message", "string"),
    FilterField("type", "Message type", "uint8"),
    FilterField("skip", "Skip indicator", "uint32"),
    FilterField("direction", "Direction of this message type", "string"),
    FilterField("length", "Length", "uint32", "octets"),
    FilterField("entries", "Entries in a list", "uint32"),
    FilterField("entry", "Number of an entry", "uint32"),
    FilterField("request_in", "Request in frame", "framenum", link="REQUEST"),
    FilterField("response_in", "Response in frame", "framenum", link="RESPONSE"),
    FilterField("response_time", "Response time", "relative_time", "s"),
    FilterField("unanswered", "Unanswered request in frame", "framenum"),
    FilterField("copy_of", "Copy of frame", "framenum"),
    FilterField("info", "What the plugin puts in the Info column", "string"),
)
CONTENT_FIELDS = _from_table()
CHECK_FIELDS = (
    FilterField("verdict", "Verdict", "string"),
    FilterField("ue", "UE", "string"),
    FilterField("ue_verdict", "Verdict on the UE", "string"),
    FilterField("finding", "Finding", "string"),
    FilterField("capture_finding", "Finding that cites no frame", "string"),
    FilterField("finding.severity", "Severity", "string"),
    FilterField("finding.clause", "Clause", "string"),
    FilterField("finding.message", "What happened", "string"),
    FilterField("finding.advice", "Next step", "string"),
    FilterField("finding.count", "Like faults", "uint32"),
    FilterField("finding.frame", "Also cites frame", "framenum"),
    FilterField("finding.octet", "First octet of a difference", "uint32"),
    FilterField("finding.expected", "Expected", "bytes"),
    FilterField("finding.actual", "Actual", "bytes"),
    FilterField("fate", "Fate", "string"),
    FilterField("fate.reason", "Reason", "string"),
    FilterField("fate.clause", "Clause of the reason", "string"),
    FilterField("echo_in", "Echoed in frame", "framenum", link="RESPONSE"),
    FilterField("echo_of", "Echo of frame", "framenum", link="REQUEST"),
    FilterField("latency", "Latency", "relative_time", "s"),
    FilterField("loop", "Loop in mode", "string"),
    FilterField("loop.downlink", "Downlink packets", "uint32"),
    FilterField("loop.expected", "Expected uplinks", "uint32"),
    FilterField("loop.uplink", "Uplinks", "uint32"),
    FilterField("loop.matched", "Right uplinks", "uint32"),
    *(FilterField(f"loop.{fate}", f"SDUs {fate}", "uint32") for fate in FATES),
    FilterField("loop.reason", "Reason for a fate in this loop", "string"),
    FilterField("deciphered", "Deciphered by tcdissect check", "bool"),
)
FIELDS = MESSAGE_FIELDS + CONTENT_FIELDS + CHECK_FIELDS

EXPERTS = (
    Expert("malformed", "Malformed TC message", "MALFORMED", "ERROR"),
    Expert("no_response", "A request has no answer", "SEQUENCE", "WARN"),
    Expert("no_request", "The capture holds no request for this answer", "SEQUENCE", "NOTE"),
    Expert("ignored", "The skip indicator is not 0, so the receiver ignores the message", "PROTOCOL", "NOTE"),
    Expert("cut", "The snap length cut the message short", "UNDECODED", "NOTE"),
    Expert("unconfirmed", "The layout of this 5G message is not known, so its body is not read", "UNDECODED", "NOTE"),
    Expert("heuristic", "To read NR MAC, turn on mac_nr_udp in Analyze > Enabled Protocols", "UNDECODED", "NOTE"),
    Expert("fail", "Finding that fails the UE", "PROTOCOL", "ERROR"),
    Expert("inconclusive", "Finding that leaves the verdict open", "PROTOCOL", "WARN"),
    Expert("warning", "Finding that changes no verdict", "PROTOCOL", "NOTE"),
    Expert("unreadable", "This plugin cannot read the comment. Update it with tcdissect lua", "UNDECODED", "NOTE"),
)


def _fate_is(*fates: str) -> str:
    return " || ".join(f'tcdissect.fate == "{fate}"' for fate in fates)


_FAULTY, _UNKNOWN = _fate_is("wrong", "missing"), _fate_is("unknown")
COLOURS = (
    Colour("failure", f"tcdissect.expert.fail || tcdissect.expert.malformed || {_FAULTY}", (255, 176, 176), 1),
    Colour(
        "inconclusive",
        f"tcdissect.expert.inconclusive || tcdissect.expert.no_response || {_UNKNOWN}",
        (255, 222, 150),
        2,
    ),
    Colour("TC message", "tcdissect.message", (200, 208, 255), 4),
    Colour("excused or discarded", _fate_is("excused", "discarded"), (224, 224, 224), 10),
    Colour("echoed downlink", "tcdissect.echo_in", (214, 248, 248), 6),
    Colour("echo", "tcdissect.echo_of", (214, 248, 214), 7),
)
