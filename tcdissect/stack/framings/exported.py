"""Wireshark's Exported PDU: a list of items that names a dissector, then the PDU for it."""

import struct
from typing import NamedTuple

from tcdissect.stack.framings.logs import Origin

_END, _DISSECTOR, _HEURISTIC, _TABLE, _TABLE_VALUE, _DIRECTION = 0, 12, 13, 14, 32, 35
_PORT_TYPE, _SOURCE_PORT, _PORT = 24, 25, 26
_SOURCES = (20, 22)
_LOGGED_AS = 0x7463
"""Our own item, for the logs that `capture` converts: 1 for uplink or 0, then the SIM or 0."""
_BY_TABLE = {
    ("sctp.ppi", 18): "s1ap",
    ("sctp.port", 36412): "s1ap",
    ("sctp.ppi", 60): "ngap",
    ("udp.port", 4729): "gsmtap",
}
_item = struct.Struct(">HH").unpack_from


class Exported(NamedTuple):
    name: str
    """Of the dissector, in lower case and with `-` for each `_` and `.`."""
    origin: Origin
    pdu: bytes


def parse(data: bytes) -> Exported | None:
    """None where the items run past the frame."""
    items, at, tag = {}, 0, None
    while tag != _END:
        if at + 4 > len(data):
            return None
        tag, size = _item(data, at)
        items[tag] = data[at + 4 : at + 4 + size]
        at += 4 + size
    name = _text(items.get(_DISSECTOR) or items.get(_HEURISTIC, b""))
    if not name:
        name = _BY_TABLE.get((_text(items.get(_TABLE, b"")), int.from_bytes(items.get(_TABLE_VALUE, b""))), "")
    mark = next((items[tag] for tag in (_DIRECTION, *_SOURCES) if tag in items), None)
    port = items.get(_SOURCE_PORT)  # A converted test system log gives the UE's id as both ports.
    ue = int.from_bytes(port) & 0xFFFF if port and port == items.get(_PORT) and _PORT_TYPE not in items else None
    told = items.get(_LOGGED_AS, b"")
    origin = Origin(ue, told[1] or None, bool(told[0])) if len(told) > 1 else Origin(ue, mark=mark)
    return Exported(name.replace("_", "-").replace(".", "-"), origin, data[at:])


def _text(value: bytes) -> str:
    return value.rstrip(b"\0").decode("ascii", "replace").lower()
