"""Classic pcap, in both byte orders, with microseconds or nanoseconds."""

import struct
from collections.abc import Iterator
from typing import NamedTuple

from tcdissect import limits
from tcdissect.capture.stream import DamageError, Frame, OversizeError, Stream
from tcdissect.errors import CaptureError, LimitError


class Format(NamedTuple):
    order: str
    ticks: int
    """Per second."""
    record_header: int = 16


_BIG_ENDIAN = {
    b"\xa1\xb2\xc3\xd4": Format(">", 10**6),
    b"\xa1\xb2\x3c\x4d": Format(">", 10**9),
    b"\xa1\xb2\xcd\x34": Format(">", 10**6, 24),  # The patched tcpdump of some embedded Linux systems.
}
FORMATS = _BIG_ENDIAN | {magic[::-1]: form._replace(order="<") for magic, form in _BIG_ENDIAN.items()}
HEADER = 24


def frames(stream: Stream) -> Iterator[Frame]:
    buffer = stream.extend(b"", HEADER)
    if len(buffer) < HEADER:
        raise CaptureError("it is a pcap file that ends inside its own header. Copy it again")
    order, ticks, head = FORMATS[buffer[:4]]
    link = struct.unpack_from(order + "I", buffer, 20)[0] & 0xFFFF
    unpack = struct.Struct(order + "IIII").unpack_from
    at, have, time = HEADER, len(buffer), None
    while True:
        if (start := at + head) > have:
            buffer = stream.extend(buffer[at:], head)
            at, start, have = 0, head, len(buffer)
            if not have:
                return
            if have < head:
                raise DamageError("it ends inside a frame")
        seconds, fraction, size, original = unpack(buffer, at)
        if (at := start + size) > have:
            if size > limits.RECORD_OCTETS:
                if time is None:
                    raise LimitError(f"{OversizeError('record', size)}. The file is damaged; try pcapfix")
                raise OversizeError("record", size)
            buffer = stream.extend(buffer[start - head :], head + size)
            start, at, have = head, head + size, len(buffer)
            if at > have:
                raise DamageError("it ends inside a frame")
        elif not (size or seconds or original):
            raise DamageError("the rest of it is zeros")
        time = seconds + fraction / ticks
        yield time, link, buffer[start:at], original - size if original > size else 0
