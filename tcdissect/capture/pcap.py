"""Classic pcap, in both byte orders, with microseconds or nanoseconds."""

import contextlib
import struct
from collections.abc import Iterator
from typing import NamedTuple

from tcdissect import limits
from tcdissect.capture.batch import Batch
from tcdissect.capture.stream import DamageError, OversizeError, Stream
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


def batches(stream: Stream) -> Iterator[Batch]:
    buffer = stream.extend(b"", HEADER)
    if len(buffer) < HEADER:
        raise CaptureError("it is a pcap file that ends inside its own header. Copy it again")
    form = FORMATS[buffer[:4]]
    link = struct.unpack_from(form.order + "I", buffer, 20)[0] & 0xFFFF
    at, head, number = HEADER, form.record_header, 1
    while True:
        batch, at = _records(form, link, number, buffer, at)
        if batch:
            number += len(batch)
            yield batch
        needed = head
        if at + head <= len(buffer):
            size = struct.unpack_from(form.order + "I", buffer, at + 8)[0]
            if size > limits.RECORD_OCTETS:
                if number == 1:
                    raise LimitError(f"{OversizeError('record', size)}. The file is damaged; try pcapfix")
                raise OversizeError("record", size)
            if not size:
                raise DamageError("the rest of it is zeros")
            needed += size
        buffer, at = stream.extend(buffer[at:], needed), 0
        if not buffer:
            return
        if len(buffer) < needed:
            raise DamageError("it ends inside a frame")


def _records(form: Format, link: int, number: int, buffer: bytes, at: int) -> tuple[Batch, int]:
    """Reads the records that lie whole in the buffer, and tells where they end."""
    (order, ticks, head), have = form, len(buffer)
    unpack = struct.Struct(order + "IIII").unpack_from
    times: list[float] = []
    data: list[bytes] = []
    cuts: dict[int, int] = {}
    with contextlib.suppress(struct.error):  # The buffer ends.
        while True:
            seconds, fraction, size, original = unpack(buffer, at)
            start = at + head
            end = start + size
            if end > have or not (size or seconds or original):
                break
            if original > size:
                cuts[len(data)] = original - size
            times.append(seconds + fraction / ticks)
            data.append(buffer[start:end])
            at = end
    return Batch.counted(number, times, [link] * len(times), data, cuts), at
