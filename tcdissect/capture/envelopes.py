"""Link types that only wrap an Ethernet frame or an IP packet, and how to take it out."""

from collections.abc import Callable

from tcdissect.capture.reframe import ETHERNET, RAW_IP
from tcdissect.capture.stream import NO_LINK, Frame

_ERF_HEADER = 16
_ERF_ETHERNET, _ERF_POS, _ERF_IP, _ERF_NO_PACKET = (2, 11, 16, 20), (1, 10, 15, 19), (22, 23), (13, 14, 27, 48)
_NFLOG_PAYLOAD = 9


def unwrap(frame: Frame) -> Frame:
    """The frame inside. Any other frame, and one that holds something else, comes back as it is."""
    opener = ENVELOPES.get(frame[1])
    return (opener and opener(frame)) or frame


def _erf(frame: Frame) -> Frame | None:
    time, _, data, _ = frame
    if len(data) < _ERF_HEADER:
        return None
    kind, on_wire, at = data[8] & 0x7F, int.from_bytes(data[14:16]), _ERF_HEADER
    more = data[8] & 0x80
    while more and at < len(data):  # Extension headers.
        more, at = data[at] & 0x80, at + 8
    if kind in _ERF_NO_PACKET:
        return time, NO_LINK, b"", 0
    at += 2 if kind in _ERF_ETHERNET else 0
    inner = data[at : at + on_wire]
    cut = on_wire - len(inner)
    if kind in _ERF_POS:
        return _serial((time, 0, inner, cut))
    return (time, RAW_IP if kind in _ERF_IP else ETHERNET, inner, cut) if kind in _ERF_ETHERNET + _ERF_IP else None


def _serial(frame: Frame) -> Frame | None:
    """PPP, with or without its address and control octets, and Cisco HDLC."""
    time, _, data, cut = frame
    at = 2 if data[:2] in (b"\xff\x03", b"\x0f\x00", b"\x8f\x00") else 0
    for protocol in (b"\x00\x21", b"\x00\x57", b"\x08\x00", b"\x86\xdd", b"\x21", b"\x57"):
        if data.startswith(protocol, at):
            return time, RAW_IP, data[at + len(protocol) :], cut
    return None


def _nflog(frame: Frame) -> Frame | None:
    """Netfilter's log: a list of items in the byte order of the host that wrote it."""
    time, _, data, cut = frame
    at = 4
    while at + 4 <= len(data):
        little = data[at + 3] == 0
        size, kind = (int.from_bytes(data[i : i + 2], "little" if little else "big") for i in (at, at + 2))
        if kind == _NFLOG_PAYLOAD:
            inner = data[at + 4 : at + size]
            return time, RAW_IP, inner, max(size - 4 - len(inner), 0) if cut else 0
        at += max(size + -size % 4, 4)
    return None


def _labelled(size_at: slice, link_at: slice) -> Callable[[Frame], Frame | None]:
    """A header that gives, low octet first, its own size and the link type of what follows."""

    def opener(frame: Frame) -> Frame | None:
        time, _, data, cut = frame
        size, link = int.from_bytes(data[size_at], "little"), int.from_bytes(data[link_at], "little")
        return (time, link, data[size:], cut) if link_at.stop <= size <= len(data) and link not in ENVELOPES else None

    return opener


ENVELOPES: dict[int, Callable[[Frame], Frame | None]] = {
    **dict.fromkeys((9, 50, 104), _serial),
    192: _labelled(slice(2, 4), slice(4, 8)),  # PPI
    197: _erf,
    239: _nflog,
    258: _labelled(slice(0, 4), slice(8, 12)),  # Apple's PKTAP
}
