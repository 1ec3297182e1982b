"""`--packets`: a CSV row for each downlink SDU of an echoing loop, and for each uplink that echoes nothing."""

import csv
import io
from collections.abc import Iterable
from functools import lru_cache
from itertools import islice
from typing import BinaryIO

from tcdissect.check.results import Packet
from tcdissect.report.safe import printable

HEADING = b"capture,ue,loop,bearer,downlink_frame,uplink_frame,octets,latency,fate,reason,clause\r\n"
_FORMULA = ("=", "+", "-", "@")
_ROWS_AT_ONCE = 4096


def write(capture: str, packets: Iterable[Packet], file: BinaryIO) -> None:
    file.write(HEADING)
    write_rows(capture, packets, file)


def write_rows(capture: str, packets: Iterable[Packet], file: BinaryIO) -> None:
    name = _text(capture)
    rows = (
        (
            name,
            _text(packet.ue),
            packet.loop,
            _text(packet.bearer),
            packet.downlink_frame,
            packet.uplink_frame,
            packet.octets,
            None if packet.latency is None else f"{packet.latency:z.6f}",
            packet.fate,
            _text(packet.reason),
            _text(packet.clause),
        )
        for packet in packets
    )
    while some := list(islice(rows, _ROWS_AT_ONCE)):
        text = io.StringIO()
        csv.writer(text).writerows(some)
        file.write(text.getvalue().encode())


@lru_cache(maxsize=1024)
def _text(text: str) -> str:
    """A spreadsheet takes what follows an apostrophe as text, never as a formula."""
    text = printable(text)
    return f"'{text}" if text.lstrip().startswith(_FORMULA) else text
