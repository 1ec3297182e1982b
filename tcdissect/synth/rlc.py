"""The sending side of RLC (TS 36.322), and of PDCP (TS 36.323) above it."""

from collections import deque
from typing import Literal, NamedTuple

from tcdissect.security import algorithms, kdf

Mode = Literal["am", "um", "um5"]
"""`am` and `um` have sequence numbers of 10 bits, `um5` of 5."""

_LONGEST_LI = 2047
_POLL_EVERY = 16


class RlcSender:
    """Cuts and joins SDUs to fill the room that MAC offers."""

    def __init__(self, mode: Mode) -> None:
        self.mode = mode
        self.backlog = 0
        """Octets waiting."""
        self.finished = 0
        """SDUs sent to their last octet."""
        self.polled = False
        """The latest PDU asks for a status report."""
        self._queue: deque[bytes] = deque()
        self._offset = 0
        self._sent = 0

    def add(self, sdu: bytes) -> None:
        self._queue.append(sdu)
        self.backlog += len(sdu)

    def pdu(self, room: int) -> bytes:
        """The next data PDU, of about `room` octets (6.2.1.3, 6.2.1.4)."""
        starts_inside = self._offset > 0
        pieces = self._take(room)
        flags = starts_inside << 2 | (self._offset > 0) << 1 | (len(pieces) > 1)
        number = self._sent
        self._sent += 1
        if self.mode == "um5":
            header = bytes([flags << 5 | number % 32])
        elif self.mode == "um":
            header = (flags << 10 | number % 1024).to_bytes(2)
        else:
            self.polled = not self.backlog or self._sent % _POLL_EVERY == 0
            header = (0x8000 | self.polled << 13 | flags << 10 | number % 1024).to_bytes(2)
        return header + _length_indicators(pieces[:-1]) + b"".join(pieces)

    def status(self) -> bytes:
        """The STATUS PDU with which the peer acknowledges all that was sent so far (6.2.1.6)."""
        return (self._sent % 1024 << 2).to_bytes(2)

    def _take(self, room: int) -> list[bytes]:
        pieces: list[bytes] = []
        while self._queue and room > 0 and not (pieces and len(pieces[-1]) > _LONGEST_LI):
            piece = self._queue[0][self._offset : self._offset + room]
            pieces.append(piece)
            room -= len(piece) + 2
            self.backlog -= len(piece)
            self._offset += len(piece)
            if self._offset == len(self._queue[0]):
                self._queue.popleft()
                self._offset = 0
                self.finished += 1
        return pieces


def _length_indicators(pieces: list[bytes]) -> bytes:
    bits = 0
    for number, piece in enumerate(pieces, 1):
        bits = bits << 12 | (number < len(pieces)) << 11 | len(piece)
    return (bits << 4 * (len(pieces) % 2)).to_bytes((3 * len(pieces) + 1) // 2)


class AsSecurity(NamedTuple):
    """KeNB and the algorithms in force on the radio."""

    kenb: bytes = bytes(32)
    ciphering: int = algorithms.NULL
    integrity: int = algorithms.NULL

    def mac(self, count: int, bearer: int, downlink: bool, data: bytes) -> bytes:
        key = kdf.algorithm_key(self.kenb, kdf.Purpose.RRC_INT, self.integrity)
        return algorithms.mac(self.integrity, key, count, bearer, downlink, data)


class PdcpSender:
    """One direction of an SRB (5-bit numbers, MAC-I) or of a DRB (12-bit numbers)."""

    def __init__(self, identity: int, signalling: bool, uplink: bool, security: AsSecurity) -> None:
        self.signalling = signalling
        self.count = 0
        self._bearer = identity - 1
        self._downlink = not uplink
        self.secure(security)

    def secure(self, security: AsSecurity) -> None:
        self._security = security
        purpose = kdf.Purpose.RRC_ENC if self.signalling else kdf.Purpose.UP_ENC
        key = kdf.algorithm_key(security.kenb, purpose, security.ciphering)
        self._cipher = algorithms.BearerCipher(security.ciphering, key, self._bearer, self._downlink).apply

    def pdu(self, sdu: bytes) -> bytes:
        """The next data PDU (6.2.2, 6.2.3)."""
        count = self.count
        self.count += 1
        if not self.signalling:
            return (0x8000 | count % 4096).to_bytes(2) + self._cipher(count, sdu)
        header = bytes([count % 32])
        return header + self._cipher(count, sdu + self._security.mac(count, self._bearer, self._downlink, header + sdu))
