"""A glance at a frame's outer headers, for judging its time stamp."""

from typing import NamedTuple

from tcdissect.capture.stream import Frame

_TYPED = {1: (12, 14), 113: (14, 16), 276: (0, 20)}
"""For each link type, where the EtherType is and where its header ends."""
_UNTYPED = {0: 4, 108: 4} | dict.fromkeys((12, 14, 101, 228, 229), 0)
_VLAN = (b"\x81\x00", b"\x88\xa8", b"\x91\x00")
_NO_TEST = (b"\x08\x06", b"\x88\xcc", b"\x88\xf7", b"\x88\x09")
"""ARP, LLDP, PTP and LACP."""
_ICMP, _TCP, _UDP, _ICMPV6 = 1, 6, 17, 58
_MODEM_PORTS = (4729, 47290)
_USER_LINK_TYPES, _EXPORTED_PDU = range(147, 163), 252
_GSMTAP = (b"\x02\x04", b"\x03\x00\x00")


class Sender(NamedTuple):
    flow: tuple[int, bytes]
    """The protocol and both addresses; or the link type alone, where they are not known."""
    ident: int | None
    """The IP identification. None under a user link type, which one program writes frame by frame."""
    port: int = 0


def sender_of(frame: Frame) -> Sender | None:
    """None for a frame that cannot be part of a test."""
    _, link, data, _ = frame
    at = _UNTYPED.get(link)
    if link in _TYPED:
        type_at, at = _TYPED[link]
        while data[type_at : type_at + 2] in _VLAN:
            type_at, at = at + 2, at + 4
        if data[type_at : type_at + 2] in _NO_TEST or data[type_at : type_at + 1] < b"\x06":
            return None
    if at is None or len(data) < at + 28 or data[at] >> 4 not in (4, 6):
        return Sender((link, b""), None if link in _USER_LINK_TYPES else 0)
    if data[at] >> 4 == 4:
        protocol, addresses, ident = data[at + 9], data[at + 12 : at + 20], int.from_bytes(data[at + 4 : at + 6])
        at += (data[at] & 0xF) * 4
    else:
        protocol, addresses, ident, at = data[at + 6], data[at + 8 : at + 40], 0, at + 40
    if protocol in (_ICMP, _TCP, _ICMPV6):
        return None
    return Sender((protocol, addresses), ident, int.from_bytes(data[at + 2 : at + 4]) if protocol == _UDP else 0)


def is_logged(frame: Frame) -> bool:
    """Whether it comes from a modem's log, whose order is right whatever its times say."""
    _, link, data, _ = frame
    if link in _USER_LINK_TYPES:
        return data.startswith(_GSMTAP) or int.from_bytes(data[2:4]) in _MODEM_PORTS
    return link == _EXPORTED_PDU or bool((sender := sender_of(frame)) and sender.port in _MODEM_PORTS)
