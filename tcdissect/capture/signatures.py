"""Tells from its first octets whether a file is a capture that Wireshark opens, and if not, what it is.

Wireshark is not asked: its own guesses claim plain text, JSON and music, and starting it takes too long for a folder.
"""

import re
import struct
from typing import Literal, NamedTuple

from tcdissect.capture import text
from tcdissect.capture.stream import WANTED

HEAD = 256 * 1024
"""Enough for three of the longest ERF records."""


class Form(NamedTuple):
    name: str
    records: Literal["linked", "unlabelled", "dct2000", "phone", "packed"] = "linked"
    """`linked` records keep their link type in pcapng. `packed` may hold any of the others."""
    is_text: bool = False


_DATE_AND_HOUR = rb"[\xb2-\xff]\x07[\x01-\x0c][\x01-\x1f][\x00-\x17][\x00-\x3b][\x00-\x3c]"
_BINARY = (
    (rb"snoop\0\0\0", Form("a snoop capture")),
    (rb"(GMBU.\x02|RTSS.\x01)", Form("a Microsoft Network Monitor capture")),
    (rb"TRSNIFF data    \x1a|XCP\x0000|VL\0\0", Form("a Sniffer capture")),
    (rb"iptrace [12]\.0", Form("an AIX iptrace capture", "unlabelled")),
    (rb"TR\0\x64\0{7}\x80|\0\0\0\x01\0{5}\x07\xd0\0", Form("an HP-UX nettl trace", "unlabelled")),
    (rb"\x42\xd2\x00\x34\x12\x66\x22\x88", Form("a RADCOM capture")),
    (rb"\x05VNF", Form("a Visual Networks capture")),
    (rb"\xaa{4}\x20\0\0\0", Form("an InfoVista 5View capture")),
    (rb"ObserverPktBuffer", Form("a Viavi Observer capture")),
    (rb"\x7fver", Form("an OmniPeek capture")),
    (rb"cpse.\0", Form("a Colasoft Capsa capture")),
    (rb"[\x01\x07]\x10\x4c\0", Form("a LANalyzer capture")),
    (rb"\0\0\x02\0\x12\x05\0\x10", Form("a Tektronix K12 recording", "unlabelled")),
    (rb"(....\0|..\0\0)" + _DATE_AND_HOUR, Form("a CommView capture", "unlabelled")),
    (rb"\x28\xb5\x2f\xfd", Form("packed with zstd", "packed")),
    (rb"\x04\x22\x4d\x18", Form("packed with lz4", "packed")),
)
_TEXT = (
    (r"Session Transcript.*\n[A-Z][a-z]+ +\d+, \d{4} ", Form("a Catapult DCT2000 log", "dct2000", True)),
    (r"3GPP protocols transcript.*\n[A-Z][a-z]+ +\d+, \d{4} ", Form("a 3GPP phone log", "phone", True)),
    (r'(?s)<\?xml.*<fileHeader[^>]*fileFormatVersion="32\.423', Form("a 3GPP TS 32.423 trace", "linked", True)),
    (
        r"(?s).*?\+-{9}\+-{15,100}\+-{10,100}\+\s+\d\d:\d\d:\d\d,\d{3},\d{3}",
        Form("a K12 text file", "unlabelled", True),
    ),
)
_TEXT_HEAD = 4096

_OPENS = "If your Wireshark opens it, try `tcdissect check --reader wireshark`"
_NO_CAPTURES = (
    (r"<\?xml", "XML, but no TS 32.423 trace", WANTED),
    (r"[^\n,]*(,[^\n,]*){2,}\n[^\n,]*(,[^\n,]*){2,}\n", "text, perhaps CSV", WANTED),
)


def recognise(head: bytes) -> Form | None:
    for pattern, form in _BINARY:
        if re.match(pattern, head, re.DOTALL):
            return form
    opening = text.opening(head[:_TEXT_HEAD])
    for start, form in _TEXT:
        if re.match(start, opening):
            return form
    return Form("an Endace ERF capture") if _is_erf(head) else None


def describe(head: bytes) -> str:
    """What a file is that is no capture, and what to do."""
    opening = text.opening(head[:_TEXT_HEAD])
    if "\0" in opening or opening.count("\ufffd") > len(opening) // 10 + 1:
        return f"it is binary data of an unknown form, not a capture. {WANTED}. {_OPENS}"
    what, advice = next((rest for start, *rest in _NO_CAPTURES if re.match(start, opening)), ("text", WANTED))
    return f"it is {what}, not a capture. {advice}"


def _is_erf(head: bytes) -> bool:
    """ERF has no file header. Its records must chain, with known types and times that lie close together."""
    at = 0
    times: list[int] = []
    while len(times) < 3 and at + 16 <= len(head):
        seconds, (kind, size) = (
            int.from_bytes(head[at + 4 : at + 8], "little"),
            struct.unpack_from(">BxH", head, at + 8),
        )
        if not 1 <= kind & 0x7F <= 48 or size < 16 or b"\0" not in head[at : at + 16]:
            return False
        at += size
        times.append(seconds)
    return (len(times) == 3 or 0 < at == len(head)) and min(times) > 0 and max(times) - min(times) < 7 * 86400
