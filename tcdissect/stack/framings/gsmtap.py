"""GSMTAP version 2, and both layouts that SCAT has called version 3."""

import struct

from tcdissect.stack.context import Context
from tcdissect.stack.framings.logs import Logs, Origin
from tcdissect.stack.framings.mac_lte import SIGNATURE, MacLte
from tcdissect.stack.radio.lte import rrc
from tcdissect.stack.radio.lte.uu import Uu

PORT = 4729
_V2_HEADER, _UPLINK, _ARFCN = 16, 0x4000, 0x3FFF
_EARLY_V3 = b"\x03\x07"
"""Before its release 1.4, SCAT wrote the header of version 2 with a time stamp added, 7 words in all."""
_V2_TYPES = {0x0D: "rrc", 0x0E: "mac", 0x0F: "mac", 0x12: "nas"}
_V3_TYPES = {0x0400: "mac", 0x0403: "rrc", 0x0404: "nas", 0x0503: "nr-rrc", 0x0504: "nas-5gs"} | dict.fromkeys(
    (0x0401, 0x0402), "no bearer"
)
_CHANNEL_NUMBER, _CELL, _END = 0x0002, 0x0005, 0xFFFE
_KEYS = {
    0x200: "CK",
    0x201: "IK",
    0x202: "KNASenc",
    0x203: "KNASint",
    0x204: "KRRCenc",
    0x205: "KRRCint",
    0x206: "KUPenc",
}

# The sub-types of each class of message: in version 2, in version 3, and both again for NB-IoT.
_SUBTYPES = {
    rrc.DL_CCCH: (0, 0x008, 14, 0x205),
    rrc.DL_DCCH: (1, 0x009, 15, 0x206),
    rrc.UL_CCCH: (2, 0x00A, 16, 0x207),
    rrc.UL_DCCH: (3, 0x00B, 17, 0x209),
    rrc.BCCH: (5, 0x003, 20, 0x203),
}
_CLASSES = {
    (2 + column % 2, subtype): (name, column > 1)
    for name, subtypes in _SUBTYPES.items()
    for column, subtype in enumerate(subtypes)
} | {(2, 9): (rrc.BCCH, False), (3, 0x004): (rrc.BCCH, False)}  # SIB1 for bandwidth-reduced UEs.
_NR_CLASSES = {2: rrc.BCCH, 3: rrc.DL_CCCH, 4: rrc.DL_DCCH, 7: rrc.UL_CCCH, 8: rrc.UL_CCCH, 9: rrc.UL_DCCH}

_pair = struct.Struct(">HH").unpack_from
_Header = tuple[str | None, int, bool | None, int]
"""The kind of payload, its sub-type, the uplink flag, and where the payload starts."""


def looks_like(data: bytes) -> bool:
    """Whether this has the form of GSMTAP that carries LTE or NR, wherever it was sent."""
    if len(data) <= _V2_HEADER:
        return False
    if data.startswith((b"\x02\x04", _EARLY_V3)):
        return data[2] in _V2_TYPES
    return data[:3] == b"\x03\0\0" and int.from_bytes(data[4:6]) in _V3_TYPES


class Gsmtap:
    def __init__(self, context: Context, uu: Uu, mac: MacLte, logs: Logs) -> None:
        self._context, self._uu, self._mac, self._logs = context, uu, mac, logs

    def frame(self, frame: int, time: float, data: bytes, cut: int, path: bytes | None = None) -> None:
        """`path` is the datagram's two addresses. SCAT sends each SIM's messages to an address of its own."""
        self._context.saw("GSMTAP")
        if data[:1] not in (b"", b"\x02", b"\x03"):
            self._context.skip(frame, time, "GSMTAP of an unknown version")
            return
        version = 3 if data[:1] == b"\x03" and not data.startswith(_EARLY_V3) else 2
        try:
            kind, subtype, mark, at = self._version_2(data) if version == 2 else self._version_3(data)
        except (IndexError, struct.error):
            self._context.too_short(frame, time, "a GSMTAP", cut > 0)
            return
        origin = Origin(sim=path, mark=mark)
        if kind in ("nas", "nas-5gs"):
            self._logs.nas_pdu("eps" if kind == "nas" else "5gs", not subtype, frame, time, data[at:], cut, origin)
        elif kind == "rrc":
            self._logs.rrc(*_CLASSES.get((version, subtype), ("", False)), frame, time, data[at:], cut, origin)
        elif kind == "nr-rrc":
            self._logs.nr_rrc(_NR_CLASSES.get(subtype, ""), frame, time, data[at:], cut, origin)
        elif kind == "mac":
            self._mac.modem_frame(frame, time, data[at:].removeprefix(SIGNATURE), cut)
        elif kind == "no bearer":
            self._context.skip(frame, time, "GSMTAP v3 RLC or PDCP, which names no bearer")
        else:
            self._context.ignore("GSMTAP that is neither LTE nor NR")

    def _version_2(self, data: bytes) -> _Header:
        kind, channel = _V2_TYPES.get(data[2]), int.from_bytes(data[4:6])
        if kind == "rrc" and not channel & _UPLINK and channel & _ARFCN:
            self._uu.point.cells.note(earfcns=[channel & _ARFCN])
        return kind, data[12], bool(channel & _UPLINK), max(4 * data[1], _V2_HEADER)

    def _version_3(self, data: bytes) -> _Header:
        """Walks the metadata to find the payload, since the length of the header is rounded up."""
        (code, subtype), at, cells = _pair(data, 4), 8, self._uu.point.cells
        while int.from_bytes(data[at : at + 2]) != _END:
            tag, size = _pair(data, at)
            value = data[at + 4 : at + 4 + size]
            at += 4 + size
            if tag in _KEYS and len(value) == 16 and any(value):
                self._context.keyring.carried[_KEYS[tag]] = value
            elif tag == _CHANNEL_NUMBER and any(value):
                cells.note(earfcns=[int.from_bytes(value)])
            elif tag == _CELL:
                cells.note([int.from_bytes(value)])
        return _V3_TYPES.get(code), subtype, None, at + 2
