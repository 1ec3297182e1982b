"""Tells the logs of modems and base stations by their content: those that are read, and those that are not."""

import re
from collections.abc import Callable, Iterator
from typing import NamedTuple

from tcdissect import limits
from tcdissect.capture import amarisoft, qualcomm, text
from tcdissect.capture.notes import Notes
from tcdissect.capture.stream import Frame, Stream
from tcdissect.errors import UnreadLogError

_HEAD, _TEXT_HEAD = 256 * 1024, 8192


class Log(NamedTuple):
    name: str
    unit: str
    starts: Callable[[bytes], bool]
    read: Callable[[Stream, Notes], Iterator[tuple[int, Frame]]]


_LOGS = (
    Log("Qualcomm DIAG", "DIAG frame", qualcomm.is_framed, qualcomm.read_framed),
    Log("Qualcomm DIAG", "item", qualcomm.is_bare, qualcomm.read_bare),
    Log("Amarisoft records", "line", amarisoft.records.starts_log, amarisoft.read),
)
NAMES = {log.name for log in _LOGS}

_SAVE = "Give the capture that it was made from, saved as pcapng"
_UNREAD = (
    (
        r"(?m)^(\d{4}-\d\d-\d\dT)?\d\d:\d\d:\d\d\.\d{6} \[[\w -]{2,12}\] \[[DIWE]\] ",
        "an srsRAN text log",
        "The same program writes a pcap: under [pcap], set enable = true in enb.conf or enable = mac,nas in ue.conf; "
        "for a gNB, set ngap_enable and mac_enable under pcap",
    ),
    (
        r"(?m)^(\d{4} +[A-Z][a-z]{2} +\d\d?|[\d/-]{8,10})\s+\d\d:\d\d:\d\d\.\d+\s+(\[\w\w\]\s+)?0x[0-9A-F]{4}\s",
        "a text export of QCAT",
        "It lacks the octets of the messages. Give the .qmdl or .dlf file that it was made from",
    ),
    (r'\A(\[\s*\{\s*|\{"index":\s*\{)"_index":\s*"packets-', "a dissection exported by Wireshark as JSON", _SAVE),
    (r"(?s)\A<\?xml.*<p[ds]ml", "a dissection exported by Wireshark", _SAVE),
    (r'\A("?No\.["\s,]+"?Time\b|Frame \d+: \d+ bytes)', "a packet list printed by Wireshark", _SAVE),
    (
        r"\A([IO] )?([\d:.T -]{8,30}\s+)?0{4,8}:? +([0-9a-fA-F]{2} ?){6}",
        "a hex dump",
        "Give the capture itself, or make one with Wireshark's text2pcap, which keeps times only with -t",
    ),
)
_CLOSED = re.compile(r"\.(isf|hdf)(\.gz)?\Z", re.IGNORECASE)


def recognise(stream: Stream) -> Log | None:
    head = stream.peek(_HEAD)
    if text.opening(head[:64]).startswith("#"):  # An Amarisoft log's configuration may come before its first record.
        head = stream.peek(4 * limits.LINE_OCTETS)
    return next((log for log in _LOGS if log.starts(head)), None)


def read(stream: Stream, notes: Notes) -> Iterator[tuple[int, Frame]]:
    """The numbered frames of an unread stream that `recognise` knows."""
    log = recognise(stream)
    assert log
    notes.name, notes.unit = log.name, log.unit
    return log.read(stream, notes)


def refuse_unread(head: bytes, path: str) -> None:
    """Raises for a log that is known and not read. Qualcomm's closed formats are known by their names alone."""
    if closed := _CLOSED.search(path):
        raise UnreadLogError(
            f"it is a Qualcomm .{closed[1].lower()} log, which is not read. Convert it to .dlf with QXDM or QCAT"
        )
    opening = text.opening(head[:_TEXT_HEAD])
    for pattern, what, advice in _UNREAD:
        if re.search(pattern, opening):
            raise UnreadLogError(f"it is {what}, which is not read. {advice}")
