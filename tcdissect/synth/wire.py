"""Capture files, and the Ethernet, IPv4, UDP and GTP-U headers around what goes into them."""

import itertools
import struct
from typing import BinaryIO

from tcdissect.synth.clock import SECOND, Clock

ETHERNET = 1
USER_2 = 149
"""The link type under which srsRAN writes MAC frames."""
UDP = 17
SCTP = 132
_GTP_U_PORT = 2152
_SNAP_LENGTH = 65535


class Pcap:
    """A classic pcap file. Each frame is stamped with the clock's time."""

    def __init__(self, out: BinaryIO, clock: Clock, link_type: int) -> None:
        self.out = out
        self.clock = clock
        out.write(self._header(link_type))

    def _header(self, link_type: int) -> bytes:
        return struct.pack("<IHHiIII", 0xA1B2C3D4, 2, 4, 0, 0, _SNAP_LENGTH, link_type)

    def write(self, frame: bytes) -> None:
        self.out.write(struct.pack("<IIII", *divmod(self.clock.now, SECOND), len(frame), len(frame)) + frame)


class Pcapng(Pcap):
    """A pcapng file with one interface."""

    def _header(self, link_type: int) -> bytes:
        section = _block(0x0A0D0D0A, struct.pack("<IHHq", 0x1A2B3C4D, 1, 0, -1))
        return section + _block(1, struct.pack("<HHI", link_type, 0, _SNAP_LENGTH))

    def write(self, frame: bytes) -> None:
        head = struct.pack("<IIIII", 0, *divmod(self.clock.now, 2**32), len(frame), len(frame))
        self.out.write(_block(6, head + frame))


def _block(kind: int, body: bytes) -> bytes:
    padding = bytes(-len(body) % 4)
    length = (12 + len(body) + len(padding)).to_bytes(4, "little")
    return b"".join((kind.to_bytes(4, "little"), length, body, padding, length))


def ipv4(source: bytes, destination: bytes, protocol: int, identification: int, payload: bytes) -> bytes:
    start = struct.pack(">BBHHHBB", 0x45, 0, 20 + len(payload), identification & 0xFFFF, 0x4000, 64, protocol)
    checksum = -int.from_bytes(start + source + destination) % 0xFFFF
    return b"".join((start, checksum.to_bytes(2), source, destination, payload))


def udp(source_port: int, destination_port: int, payload: bytes) -> bytes:
    """A datagram without a checksum."""
    return struct.pack(">HHHH", source_port, destination_port, 8 + len(payload), 0) + payload


class Lan:
    """An Ethernet whose traffic goes into a capture."""

    def __init__(self, capture: Pcap) -> None:
        self._capture = capture
        self._identification = itertools.count(1)

    def send(self, source: bytes, destination: bytes, protocol: int, payload: bytes) -> None:
        ethernet = b"\x02\x00%b\x02\x00%b\x08\x00" % (destination, source)
        self._capture.write(ethernet + ipv4(source, destination, protocol, next(self._identification), payload))

    def tunnel(
        self, source: bytes, destination: bytes, teid: int, packet: bytes | None, container: bytes = b""
    ) -> None:
        """Sends a G-PDU, or an End Marker for None (TS 29.281 5.1, 7.3.2). A PDU session container has two octets."""
        body = (b"\x00\x00\x00\x85\x01%b\x00" % container if container else b"") + (packet or b"")
        header = struct.pack(">BBHI", 0x34 if container else 0x30, 254 if packet is None else 255, len(body), teid)
        self.send(source, destination, UDP, udp(_GTP_U_PORT, _GTP_U_PORT, header + body))
