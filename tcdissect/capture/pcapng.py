"""pcapng: several sections, and in each several interfaces with their own link type and clock."""

import contextlib
import math
import struct
from collections import Counter
from collections.abc import Generator, Iterator
from itertools import chain
from typing import NamedTuple

from tcdissect import limits
from tcdissect.capture.batch import Batch
from tcdissect.capture.stream import NO_LINK, DamageError, Drop, Frame, OversizeError, Stream
from tcdissect.errors import CaptureError, LimitError

MAGIC = b"\x0a\x0d\x0d\x0a"
SECTION, INTERFACE, OBSOLETE_PACKET, SIMPLE_PACKET, ENHANCED_PACKET = 0x0A0D0D0A, 1, 2, 3, 6
STATISTICS = 5
OTHER_RECORDS = frozenset({9, 0x204, 0x216, 0x221, 0xBAD, 0x40000BAD})
"""Journal entries, system events and custom blocks. Wireshark gives each a frame number."""

_ORDERS = {b"\x1a\x2b\x3c\x4d": ">", b"\x4d\x3c\x2b\x1a": "<"}
_SMALLEST, _SMALLEST_PACKET = 12, 32
_RESOLUTION, _OFFSET = 9, 14
_DROP_COUNT, _DROPPED_BY_INTERFACE, _DROPPED_BY_SYSTEM = 4, 5, 7
_NOT_KNOWN, _NOT_KNOWN_OBSOLETE = 2**32 - 1, 0xFFFF
_MOST_DROPS = 256

Block = tuple[int, str, bytes, int, int]
"""Its type, the byte order for `struct`, a buffer, and where in the buffer the whole block starts and ends."""


class Interface(NamedTuple):
    link: int
    ticks: int
    """Per second."""
    offset: int
    snap: int


class _Drops:
    """The drop counters of a section. Packets and statistics may both count one loss, which is then reported once."""

    def __init__(self, found: list[Drop]) -> None:
        self.last_packet: dict[int, float] = {}
        self._last_statistics: dict[int, float] = {}
        self._by_packets: Counter[int] = Counter()
        self._reported: Counter[int] = Counter()
        self._found = found

    def before_packet(self, index: int, count: int, time: float) -> None:
        self._by_packets[index] += count
        self._total(index, self._by_packets[index], self.last_packet.get(index, -math.inf), time)

    def statistics(self, order: str, buffer: bytes, at: int, end: int, interfaces: list[Interface]) -> None:
        if end - at < 24:
            return
        index, high, low = struct.unpack_from(order + "III", buffer, at + 8)
        if index < len(interfaces):
            stamped = (high << 32 | low) / interfaces[index].ticks + interfaces[index].offset
            time = max(stamped, self.last_packet.get(index, stamped))
            total = _counted(order, buffer, at + 20, end - 4, (_DROPPED_BY_INTERFACE, _DROPPED_BY_SYSTEM))
            self._total(index, total, self._last_statistics.get(index, -math.inf), time)
            self._last_statistics[index] = time

    def _total(self, index: int, total: int, since: float, until: float) -> None:
        if (count := total - self._reported[index]) > 0:
            self._reported[index] = total
            if len(self._found) == _MOST_DROPS:
                last = self._found.pop()
                count, since, until = count + last.frames, min(since, last.since), max(until, last.until)
            self._found.append(Drop(count, since, until))


def _counted(order: str, buffer: bytes, at: int, end: int, codes: tuple[int, ...]) -> int:
    values = (value for code, value in options(order, buffer, at, end) if code in codes and len(value) == 8)
    return sum(count for value in values if (count := struct.unpack(order + "Q", value)[0]) < _NOT_KNOWN)


def blocks(stream: Stream) -> Generator[Block, int | None, None]:
    """A caller that has read further blocks from the buffer by itself sends in where it has stopped."""
    buffer, at, have, order = b"", 0, 0, "<"
    unpack = struct.Struct("<II").unpack_from
    while True:
        if at + _SMALLEST > have:
            buffer = stream.extend(buffer[at:], _SMALLEST)
            at, have = 0, len(buffer)
            if not have:
                return
            if have < _SMALLEST:
                raise DamageError("it ends inside a block")
        kind, size = unpack(buffer, at)
        if kind == SECTION:
            order = _ORDERS.get(buffer[at + 8 : at + 12], "")
            if not order:
                raise DamageError("a section header has no byte-order mark")
            unpack = struct.Struct(order + "II").unpack_from
            size = unpack(buffer, at)[1]
        if size < _SMALLEST or size & 3:
            raise DamageError(f"a block has the impossible length {size}")
        if at + size > have:
            if size > limits.RECORD_OCTETS:
                raise OversizeError("block", size)
            buffer = stream.extend(buffer[at:], size)
            at, have = 0, len(buffer)
            if have < size:
                raise DamageError("it ends inside a block")
        at = (yield kind, order, buffer, at, at + size) or at + size


def options(order: str, buffer: bytes, at: int, end: int) -> Iterator[tuple[int, bytes]]:
    """The code and value of each option between `at` and `end`."""
    while at + 4 <= end:
        code, size = struct.unpack_from(order + "HH", buffer, at)
        if not code or at + 4 + size > end:
            return
        yield code, buffer[at + 4 : at + 4 + size]
        at += 4 + size + -size % 4


def interface(order: str, buffer: bytes, at: int, end: int) -> Interface:
    if end - at < 20:
        raise DamageError("an interface description is too short")
    link, snap = struct.unpack_from(order + "H2xI", buffer, at + 8)
    ticks, offset = 10**6, 0
    for code, value in options(order, buffer, at + 16, end - 4):
        if code == _RESOLUTION and value:
            ticks = 2 ** (value[0] & 0x7F) if value[0] & 0x80 else 10 ** value[0]
        elif code == _OFFSET and len(value) == 8:
            offset = struct.unpack(order + "q", value)[0]
    return Interface(link, ticks, offset, snap)


def _packets(block: Block, number: int, interfaces: list[Interface], drops: _Drops) -> tuple[Batch, int]:
    """Packet blocks come in long runs. Reads those that lie whole in the buffer, and tells where they end."""
    kind, order, buffer, at, _ = block
    enhanced = kind == ENHANCED_PACKET
    unpack = struct.Struct(order + ("7I" if enhanced else "IIH2x4I")).unpack_from
    drop_count = struct.pack(order + "HH", _DROP_COUNT, 8)
    times: list[float] = []
    links: list[int] = []
    data: list[bytes] = []
    cuts: dict[int, int] = {}
    have, link, base, tick = len(buffer), 0, 0.0, 0.0
    last_index = last_high = -1
    no_options = _SMALLEST_PACKET + 4 if enhanced else 0
    with contextlib.suppress(struct.error, IndexError):  # The buffer ends, or the interface is not known.
        while True:
            other, length, index, high, low, size, original = unpack(buffer, at)
            end = at + length
            spare = length - size
            if other != kind or end > have or length & 3 or spare < _SMALLEST_PACKET:
                break
            if high != last_high or index != last_index:
                links += [link] * (len(times) - len(links))
                link, ticks, offset, _ = interfaces[index]
                if times:
                    drops.last_packet[last_index] = times[-1]
                last_index, last_high, base, tick = index, high, (high << 32) / ticks + offset, 1 / ticks
            at += 28
            if spare >= no_options and (not enhanced or buffer.find(drop_count, at + size, end) > 0):
                if len(times) > len(links):
                    drops.last_packet[index] = times[-1]
                drops.before_packet(index, _dropped(kind, order, buffer, at, size, end), base + low * tick)
            if original > size:
                cuts[len(data)] = original - size
            times.append(base + low * tick)
            data.append(buffer[at : at + size])
            at = end
    if times:
        drops.last_packet[last_index] = times[-1]
    return Batch.counted(number, times, links + [link] * (len(times) - len(links)), data, cuts), at


def _dropped(kind: int, order: str, buffer: bytes, data_at: int, size: int, end: int) -> int:
    """The frames that were lost between a packet and the one before it."""
    if kind == ENHANCED_PACKET:
        return _counted(order, buffer, data_at + size + -size % 4, end - 4, (_DROP_COUNT,))
    count: int = struct.unpack_from(order + "H", buffer, data_at - 18)[0]
    return 0 if count == _NOT_KNOWN_OBSOLETE else count


def frames(stream: Stream) -> Iterator[Frame]:
    return chain.from_iterable(map(Batch.frames, batches(stream)))


def batches(stream: Stream) -> Iterator[Batch]:
    interfaces: list[Interface] = []
    time, number = 0.0, 1
    reader, stopped, drops = blocks(stream), None, _Drops(stream.drops)
    try:
        while True:
            kind, order, buffer, at, end = block = reader.send(stopped)
            stopped, stream.summed_up = None, kind == STATISTICS
            batch = None
            if kind in (ENHANCED_PACKET, OBSOLETE_PACKET):
                batch, stopped = _packets(block, number, interfaces, drops)
                if not batch:
                    raise DamageError("a packet block contradicts its length or names no known interface")
            elif kind == SECTION:
                interfaces.clear()
                drops = _Drops(stream.drops)
            elif kind == STATISTICS:
                drops.statistics(order, buffer, at, end, interfaces)
            elif kind == INTERFACE:
                if len(interfaces) == limits.INTERFACES:
                    raise LimitError(f"it has more than {limits.INTERFACES:,} interfaces. Split it with editcap")
                interfaces.append(interface(order, buffer, at, end))
            elif kind == SIMPLE_PACKET:
                if not interfaces or end - at < 16:
                    raise DamageError("a simple packet block is too short or has no interface")
                original = struct.unpack_from(order + "I", buffer, at + 8)[0]
                size = min(original, interfaces[0].snap or original, end - at - 16)
                frame = time, interfaces[0].link, buffer[at + 12 : at + 12 + size], original - size
                batch = Batch.of([(number, frame)])  # It has no time of its own.
            elif kind in OTHER_RECORDS:
                batch = Batch.of([(number, (time, NO_LINK, b"", 0))])
            if batch:
                time, number = batch.times[-1], number + len(batch)
                yield batch
    except StopIteration:
        return
    except DamageError as damage:
        if number == 1 and (not interfaces or isinstance(damage, OversizeError)):
            raise CaptureError(f"it is a pcapng file with no readable frame: {damage}. Copy it again") from damage
        raise
