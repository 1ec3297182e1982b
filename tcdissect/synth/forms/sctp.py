"""An SCTP association (RFC 9260) that carries S1AP or NGAP and loses nothing."""

import struct
from dataclasses import dataclass

from dpkt import crc32c

from tcdissect.synth import wire
from tcdissect.synth.clock import MS, Clock
from tcdissect.synth.forms.application import ApplicationProtocol

_DATA, _INIT, _INIT_ACK, _SACK, _COOKIE_ECHO, _COOKIE_ACK = 0, 1, 2, 3, 10, 11
_WINDOW = 131072
_SACK_DELAY = 200 * MS


@dataclass
class _End:
    address: bytes
    tag: int
    """Its verification tag, and its first TSN."""
    sent: int = 0
    acknowledged: int = 0


def _chunk(kind: int, body: bytes = b"", flags: int = 0) -> bytes:
    return struct.pack(">BBH", kind, flags, 4 + len(body)) + body + bytes(-len(body) % 4)


class Association:
    def __init__(self, lan: wire.Lan, clock: Clock, node: bytes, core: bytes, protocol: ApplicationProtocol) -> None:
        self._lan = lan
        self._clock = clock
        self._protocol = protocol
        self._ends = {True: _End(node, 0x1E000000 + (node[3] << 16)), False: _End(core, 0x2E000000 + (node[3] << 16))}
        self._stream_numbers = {(uplink, stream): 0 for uplink in self._ends for stream in (0, 1)}
        cookie = b"cookie.."
        self._packet(True, _chunk(_INIT, self._parameters(True)), tag=0)
        self._packet(False, _chunk(_INIT_ACK, self._parameters(False) + struct.pack(">HH", 7, 12) + cookie))
        self._packet(True, _chunk(_COOKIE_ECHO, cookie))
        self._packet(False, _chunk(_COOKIE_ACK))

    def send(self, uplink: bool, stream: int, message: bytes) -> None:
        """Sends one message, behind the SACK that its sender owes."""
        end = self._ends[uplink]
        number = self._stream_numbers[uplink, stream] % 2**16
        header = struct.pack(">IHHI", end.tag + end.sent, stream, number, self._protocol.payload_protocol)
        end.sent += 1
        self._stream_numbers[uplink, stream] += 1
        self._packet(uplink, self._sack(self._ends[not uplink]) + _chunk(_DATA, header + message, flags=3))
        self._clock.after(_SACK_DELAY, self._acknowledge, not uplink)

    def _acknowledge(self, uplink: bool) -> None:
        if sack := self._sack(self._ends[not uplink]):
            self._packet(uplink, sack)

    @staticmethod
    def _sack(peer: _End) -> bytes:
        if peer.acknowledged == peer.sent:
            return b""
        peer.acknowledged = peer.sent
        return _chunk(_SACK, struct.pack(">IIHH", peer.tag + peer.sent - 1, _WINDOW, 0, 0))

    def _parameters(self, uplink: bool) -> bytes:
        return struct.pack(">IIHHI", self._ends[uplink].tag, _WINDOW, 2, 2, self._ends[uplink].tag)

    def _packet(self, uplink: bool, chunks: bytes, tag: int | None = None) -> None:
        sender, receiver = self._ends[uplink], self._ends[not uplink]
        header = struct.pack(">HHI", self._protocol.port, self._protocol.port, receiver.tag if tag is None else tag)
        checksum: int = crc32c.cksum(header + bytes(4) + chunks)
        self._lan.send(sender.address, receiver.address, wire.SCTP, header + checksum.to_bytes(4) + chunks)
