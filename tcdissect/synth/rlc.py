"""The sending side of RLC (TS 36.322, TS 38.322)."""

from collections import deque
from typing import Literal

Mode = Literal["am", "um"]

_LONGEST_LI = 2047
_POLL_EVERY = 16
_LEAST_ROOM = 8


class RlcSender:
    """Fills the room that MAC offers. A subclass knows the formats of one radio access technology."""

    def __init__(self, mode: Mode, sn_bits: int) -> None:
        self.mode = mode
        self.sn_bits = sn_bits
        self.backlog = 0
        """Octets waiting."""
        self.finished = 0
        """SDUs sent to their last octet."""
        self.polled = False
        """One of the latest PDUs asks for a status report."""
        self._queue: deque[bytes] = deque()
        self._offset = 0
        self._number = 0
        self._pdus = 0

    def add(self, sdu: bytes) -> None:
        self._queue.append(sdu)
        self.backlog += len(sdu)

    def pdus(self, room: int) -> list[bytes]:
        """The next data PDUs, of about `room` octets in all."""
        raise NotImplementedError

    def status(self) -> bytes:
        """The STATUS PDU with which the peer acknowledges all that was sent so far."""
        raise NotImplementedError

    @property
    def _sn(self) -> int:
        return self._number & (1 << self.sn_bits) - 1

    def _piece(self, room: int) -> bytes:
        """As much of the oldest SDU as fits."""
        piece = self._queue[0][self._offset : self._offset + room]
        self.backlog -= len(piece)
        self._offset += len(piece)
        if self._offset == len(self._queue[0]):
            self._queue.popleft()
            self._offset = 0
            self.finished += 1
        return piece

    def _poll(self) -> bool:
        self._pdus += 1
        poll = self.mode == "am" and (not self.backlog or self._pdus % _POLL_EVERY == 0)
        self.polled |= poll
        return poll


class LteRlcSender(RlcSender):
    """Numbers PDUs, and joins SDUs in them (TS 36.322 6.2.1.3, 6.2.1.4, 6.2.1.6)."""

    def pdus(self, room: int) -> list[bytes]:
        starts_inside, self.polled = self._offset > 0, False
        pieces: list[bytes] = []
        while self._queue and room > 0 and not (pieces and len(pieces[-1]) > _LONGEST_LI):
            pieces.append(self._piece(room))
            room -= len(pieces[-1]) + 2
        flags = starts_inside << 2 | (self._offset > 0) << 1 | (len(pieces) > 1)
        header = (self.mode == "am") << 15 | self._poll() << 13 | flags << self.sn_bits | self._sn
        self._number += 1
        return [header.to_bytes(self.sn_bits // 8 + 1) + _length_indicators(pieces[:-1]) + b"".join(pieces)]

    def status(self) -> bytes:
        return (self._sn << 2).to_bytes(2)


def _length_indicators(pieces: list[bytes]) -> bytes:
    bits = 0
    for number, piece in enumerate(pieces, 1):
        bits = bits << 12 | (number < len(pieces)) << 11 | len(piece)
    return (bits << 4 * (len(pieces) % 2)).to_bytes((3 * len(pieces) + 1) // 2)


class NrRlcSender(RlcSender):
    """Numbers SDUs, and gives each its own PDUs (TS 38.322 6.2.2.3 to 6.2.2.5)."""

    def pdus(self, room: int) -> list[bytes]:
        pdus, self.polled = [], False
        while self._queue and room > _LEAST_ROOM:
            pdus.append(self._pdu(room))
            room -= len(pdus[-1]) + 2
        return pdus

    def _pdu(self, room: int) -> bytes:
        offset, piece = self._offset, self._piece(room)
        segmentation = (offset > 0) << 1 | (self._offset > 0)
        if self.mode == "um" and not segmentation:
            return b"\x00" + piece
        size = self.sn_bits // 8 + 1
        first_octet = 0x80 | self._poll() << 6 | segmentation << 4 if self.mode == "am" else segmentation << 6
        header = (first_octet << 8 * (size - 1) | self._sn).to_bytes(size)
        self._number += not self._offset
        return header + (offset.to_bytes(2) if offset else b"") + piece

    def status(self) -> bytes:
        return (self._sn << 20 - self.sn_bits).to_bytes(3)
