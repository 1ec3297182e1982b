"""Records of a Catapult DCT2000 log, as Wireshark hands them over: a header of strings, then the line's octets.

The context of a MAC, RLC or PDCP PDU is a list of numbers in that header. PDCP, RRC, NAS and S1AP lie inside the
primitive that carried them between two layers of the tester.
"""

import re
from collections.abc import Callable
from contextlib import suppress
from typing import NamedTuple

from tcdissect.capture import reframe
from tcdissect.capture.reframe import BCCH, CCCH, DCCH, DOWNLINK, NO_PACKET, UPLINK, Packet

# Context, port, time, protocol, variant, context numbers, sent or received, encapsulation.
HEADER = re.compile(rb"[\w-]*\0.\d+\.\d{4}\0([\w.]*)\0\d*\0([\d,]*)\0[\0\1].", re.DOTALL)

_RAW_TRAFFIC = re.compile(rb"RawTraffic: Interface: *\d+ . \$((?:[0-9a-fA-F]{2})+)")
_LTE_LAYER = re.compile(r"(mac|rlc|pdcp|rrc|rrcpdcpprim|nas_rrc)_r\d+_lte")
_IP_PROTOCOLS = ("ip", "sctp", "gre", "mipv6", "igmp")


def translate(record: bytes) -> Packet:
    """What cannot be read is given its protocol's name, under which the stack counts it."""
    header = HEADER.match(record)
    if not header:
        return reframe.exported("dct2000", record)
    protocol, body = header[1].decode(), record[header.end() :]
    if protocol in ("comment", "sprint"):
        raw = _RAW_TRAFFIC.match(body)
        return (reframe.ETHERNET, bytes.fromhex(raw[1].decode())) if raw else NO_PACKET
    if protocol in _IP_PROTOCOLS:
        return reframe.RAW_IP, body
    if protocol == "ethernet":
        return reframe.ETHERNET, body
    with suppress(ValueError, LookupError, OverflowError):
        if layer := _LTE_LAYER.fullmatch(protocol):
            return _LAYERS[layer[1]]([int(number) for number in header[2].split(b",") if number], body)
        if protocol.startswith("s1ap"):
            return _s1ap(body)
    return reframe.exported(f"dct2000.{protocol}", body)


class _Cursor:
    """Reads a primitive from its start. Running past its end raises IndexError."""

    def __init__(self, data: bytes) -> None:
        self._data = data
        self._at = 0

    def number(self, size: int = 1) -> int:
        self._at += size
        if self._at > len(self._data):
            raise IndexError
        return int.from_bytes(self._data[self._at - size : self._at])

    def skip(self, size: int) -> None:
        self.number(size)

    def skip_length(self) -> None:
        """A length in the short or the long form of BER."""
        if (first := self.number()) & 0x80:
            self.skip(1 if first & 3 == 1 else 2)

    def takes(self, tag: int) -> bool:
        found = self.rest[:1] == bytes([tag])
        self._at += found
        return found

    @property
    def rest(self) -> bytes:
        return self._data[self._at :]


def _mac(numbers: list[int], pdu: bytes) -> Packet:
    tdd, rnti_type, direction, _subframe, predefined, rnti, ue = numbers[:7]
    more = dict(enumerate(numbers, 1))
    # Later versions of the tester add PHY details, which move the CRC status and the carrier.
    crc = None if direction == UPLINK else more.get(10 if len(numbers) == 10 else 18)
    return reframe.mac(
        pdu,
        direction,
        tdd=bool(tdd),
        rnti_type=rnti_type,
        rnti=rnti,
        ue=ue,
        predefined=bool(predefined),
        retransmissions=more.get(9),
        crc=crc,
        carrier=more.get(21 if direction == UPLINK else 23),
    )


def _rlc(numbers: list[int], pdu: bytes) -> Packet:
    mode, direction, _priority, sn_bits, bearer, channel, ue = numbers[:7]
    return reframe.rlc(pdu, direction, mode=mode, sn_bits=sn_bits, channel=channel, bearer=bearer, ue=ue)


class _Address(NamedTuple):
    channel: int
    ue: int | None = None
    bearer: int | None = None
    on_bch: bool = False


def _address(cursor: _Cursor, dedicated_tag: int) -> _Address:
    """The element that names a UE and its bearer, or a cell and its common channel."""
    tag, _length, identity, channel = cursor.number(), cursor.number(), cursor.number(2), cursor.number()
    if tag == dedicated_tag and channel in (0, 1):  # An SRB or a DRB.
        cursor.skip(1)
        return _Address(DCCH, identity, cursor.number())
    if tag != 0x1A:
        raise ValueError
    if channel == BCCH:
        cursor.skip(1)
        return _Address(channel, on_bch=cursor.number() == 1)
    if channel == CCCH:
        cursor.skip(1)
        return _Address(channel, cursor.number(2))
    return _Address(channel)


# The tester plays the UE: what it asks a lower layer to send goes up, and what that layer indicates came down.
_RLC_SERVICES = {0x60: UPLINK, 0x70: UPLINK, 0x80: UPLINK, 0x61: DOWNLINK, 0x71: DOWNLINK, 0x81: DOWNLINK}
_RLC_AM_SERVICES = (0x60, 0x61)


def _pdcp(numbers: list[int], primitive: bytes) -> Packet:
    cursor = _Cursor(primitive)
    service = cursor.number()
    if service not in _RLC_SERVICES:
        return NO_PACKET
    address = _address(cursor, 0x10)
    while not cursor.takes(0x41):
        # A message unit id, with a confirmation flag under AM, and a discard request may come before the data.
        cursor.skip({0x35: 3 + (service in _RLC_AM_SERVICES), 0x45: 2}.get(cursor.number(), 0))
    headerless, plane, sn_bits, rohc = [*numbers, 0, 0, 0, 0][:4]
    return reframe.pdcp(
        cursor.rest,
        _RLC_SERVICES[service],
        user_plane=plane == 2,
        sn_bits=sn_bits,
        channel=address.channel,
        bearer=address.bearer,
        ue=address.ue,
        headerless=bool(headerless),
        rohc=bool(rohc),
    )


_PDCP_SERVICES = {0: UPLINK, 4: UPLINK, 5: UPLINK, 2: DOWNLINK, 3: DOWNLINK, 7: DOWNLINK}
_SECURITY_REQUEST, _SECURITY_INDICATION = 5, 7


def _rrc(numbers: list[int], primitive: bytes) -> Packet:
    cursor = _Cursor(primitive)
    service = cursor.number()
    if service not in _PDCP_SERVICES:
        return NO_PACKET
    cursor.skip_length()
    address = _address(cursor, 0x12)
    for tag in (0x1E, 0x20, 0x22):  # Carrier, its type, and cell group.
        cursor.skip(2 if cursor.takes(tag) else 0)
    if service == _SECURITY_REQUEST:
        cursor.skip(1)
        cursor.skip(cursor.number())
    elif service == _SECURITY_INDICATION:
        cursor.skip(1)
    if not cursor.rest:
        return NO_PACKET
    if not cursor.takes(0xAA):
        raise ValueError
    cursor.skip_length()
    return reframe.rrc(cursor.rest, _PDCP_SERVICES[service], address.channel, address.ue, address.on_bch)


# Data indication and request, connection request, release: how many octets lie between the UE id and the message.
_RRC_SERVICES = {2: 0, 3: 0, 6: 6, 8: 3}


def _nas(numbers: list[int], primitive: bytes) -> Packet:
    cursor = _Cursor(primitive)
    service = cursor.number()
    if service not in _RRC_SERVICES:
        return NO_PACKET
    _skip_length_of_rest(cursor)
    cursor.skip(3)
    ue = cursor.number(2)
    cursor.skip(_RRC_SERVICES[service])
    if not cursor.rest:
        return NO_PACKET
    cursor.skip(1)
    _skip_length_of_rest(cursor)
    return reframe.exported("nas-eps", cursor.rest, ue)


def _skip_length_of_rest(cursor: _Cursor) -> None:
    """One octet, unless it opens a long form that gives exactly what is left."""
    size = cursor.number() - 0x80
    if size in (1, 2) and int.from_bytes(cursor.rest[:size]) == len(cursor.rest) - size:
        cursor.skip(size)


def _s1ap(primitive: bytes) -> Packet:
    """S1AP in a data request or indication of SCTP, which come with tags of one octet or of two."""
    if primitive[0] in (0x00, 0x20, 0x40):  # An S1AP PDU by itself: one of its three kinds.
        return reframe.exported("s1ap", primitive)
    if primitive[0] not in (0x04, 0x62):
        return NO_PACKET
    if primitive[1] == 0:
        with suppress(LookupError, ValueError):
            return reframe.exported("s1ap", _behind_long_tags(_Cursor(primitive)))
    return reframe.exported("s1ap", _behind_short_tags(_Cursor(primitive)))


_SHORT_TAG_SIZES = {0x01: 2, 0x0A: 2, 0x0D: 2, 0x1E: 2, 0x09: 4, 0x0C: 4, 0x1D: 4}


def _behind_short_tags(cursor: _Cursor) -> bytes:
    cursor.skip(1)
    cursor.skip_length()
    while not cursor.takes(0x19):
        cursor.skip(1 + _SHORT_TAG_SIZES[cursor.number()])
    return cursor.rest


def _behind_long_tags(cursor: _Cursor) -> bytes:
    indication = cursor.number(2) == 0x6200
    cursor.skip(6 if indication else 2)  # Its length, and in an indication the association and the port.
    while (tag := cursor.number(2)) != 0x1900:
        if tag in (0x0900, 0x0B00, 0x0C00):  # Address, options and payload type. Their lengths count hex digits.
            cursor.skip(cursor.number(2) // 2 + (12 if indication else 0))
        elif tag in (0x2400, 0x0A00, 0x0D00):  # Association, port and stream.
            cursor.skip(2)
        else:
            raise ValueError
    cursor.skip(2)
    return cursor.rest


_LAYERS: dict[str, Callable[[list[int], bytes], Packet]] = {
    "mac": _mac,
    "rlc": _rlc,
    "pdcp": _pdcp,
    "rrc": _rrc,
    "rrcpdcpprim": _rrc,
    "nas_rrc": _nas,
}
