"""Frames of SCTP and GTP-U, and the file that holds them."""

import itertools
import struct

from tests.core.encode import encode


class Wire:
    """Raw IPv4 frames."""

    def __init__(self):
        self.now = 0.0
        self.frames = []
        self.pdus = []
        """Each with its protocol and the name of its message."""
        self._tsns = {}

    def _ip(self, source, destination, protocol, payload):
        header = struct.pack(">BxHHxxBBxx", 0x45, 20 + len(payload), len(self.frames) + 1, 64, protocol)
        self.frames.append((self.now, header + source + destination + payload))

    def sctp(self, source, destination, protocol, name, values):
        pdu = encode(protocol, name, values)
        self.pdus.append((protocol, name, pdu))
        port, payload_protocol = (36412, 18) if protocol == "S1AP" else (38412, 60)
        tsn = next(self._tsns.setdefault((source, destination, port), itertools.count(1)))
        chunk = struct.pack(">BBHIHHI", 0, 3, 16 + len(pdu), tsn, 1, tsn - 1, payload_protocol) + pdu
        tag = source[2:] + destination[2:]
        self._ip(source, destination, 132, struct.pack(">HH4s4x", port, port, tag) + chunk + bytes(-len(pdu) % 4))
        self.now += 0.001
        sack = struct.pack(">HH4s4xBxHII4x", port, port, tag[2:] + tag[:2], 3, 16, tsn, 65535)
        self._ip(destination, source, 132, sack)
        self.now += 0.001

    def gtpu(self, source, destination, teid, body, kind=0xFF, flags=0x30):
        message = struct.pack(">BBHI", flags, kind, len(body), teid) + body
        self._ip(source, destination, 17, struct.pack(">HHHxx", 2152, 2152, 8 + len(message)) + message)

    def pcap(self):
        return pcap(self.frames, 101)


def pcap(frames, link_type):
    out = struct.pack("<IHHiIII", 0xA1B2C3D4, 2, 4, 0, 0, 65535, link_type)
    for time, data in frames:
        out += struct.pack("<IIII", *divmod(round(time * 10**6) + 10**15, 10**6), len(data), len(data)) + data
    return out
