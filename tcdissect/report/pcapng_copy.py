"""Copies captures into one pcapng file, frame for frame, and adds comments.

One pcapng file is copied block by block. Anything else becomes one section that has every interface of every source.
Frames, their order and where a damaged file stops all come from `Source.frames`, so the numbers are the check's own.
"""

import heapq
import struct
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, suppress
from operator import itemgetter
from typing import BinaryIO, NamedTuple

from tcdissect.capture import NO_LINK, Source, open_source, pcap, pcapng
from tcdissect.capture.source import reopen_source
from tcdissect.capture.stream import DamageError, Stream

_STATISTICS = 5
_PACKETS = (pcapng.ENHANCED_PACKET, pcapng.OBSOLETE_PACKET, pcapng.SIMPLE_PACKET)
_COMMENT, _DROP_COUNT, _RESOLUTION, _FCS_LENGTH = 1, 4, 9, 13
_UNUSED_LINK = 162
"""USER15. An empty frame of this type holds the place of a record that cannot be copied."""

_CUSTOM = dict.fromkeys((2988, 2989, 19372, 19373), "I")
_NUMBERS = {
    pcapng.SECTION: _CUSTOM,
    pcapng.INTERFACE: _CUSTOM | {8: "Q", 10: "I", 14: "Q", 16: "Q", 17: "Q"},
    pcapng.ENHANCED_PACKET: _CUSTOM | {2: "I", 4: "Q", 5: "Q", 6: "I", 8: "II"},
}
"""The options that start with numbers, which a change of byte order must turn round."""

Options = list[tuple[int, bytes]]
Sieve = Callable[[bytes], bytes | None]


class _Block(NamedTuple):
    kind: int
    order: str
    body: bytes
    """Without the type and the two lengths."""


class _Record(NamedTuple):
    time: float
    source: int
    block: _Block
    offset: float = 0.0
    """What `time` has more than the block says."""


def write(
    paths: Sequence[str],
    file: BinaryIO,
    heading: str,
    comments: Iterator[tuple[int, str]],
    sieve: Sieve,
    offsets: Sequence[float] = (),
) -> None:
    """`heading` is a comment on the file, and `comments` are on frames, by ascending number.

    Every comment that is there already passes through `sieve`, which returns what is to stay of it.
    `offsets` are added to the times of the sources, as they were for the check.
    """
    with ExitStack() as stack:
        sources = [_records(index, path, stack) for index, path in enumerate(paths)]
        for index, offset in enumerate(offsets):
            if offset:
                sources[index] = _later(sources[index], offset)
        writer = _Writer(file, sieve, merging=len(paths) > 1)
        writer.start([next(source).block for source in sources], heading)
        number, upcoming = 0, next(comments, None)
        for record in heapq.merge(*sources, key=itemgetter(0)):
            if record.block.kind not in _PACKETS:
                number += record.block.kind in pcapng.OTHER_RECORDS  # The next packet takes its comments.
                writer.other(record.source, record.block)
                continue
            number += 1
            added: Options = []
            while upcoming and upcoming[0] <= number:
                added.append((_COMMENT, upcoming[1].encode()))
                upcoming = next(comments, None)
            writer.packet(record, added)


def _records(index: int, path: str, stack: ExitStack) -> Iterator[_Record]:
    """The first record is a section header."""
    source = stack.enter_context(reopen_source(path))
    if source.kind in ("log", "other"):
        return _converted(index, source)
    again = stack.enter_context(open_source(path)).stream
    return (_from_pcapng if source.kind == "pcapng" else _from_pcap)(index, source, again)


def _later(records: Iterator[_Record], offset: float) -> Iterator[_Record]:
    return (record._replace(time=record.time + offset, offset=offset) for record in records)


def _between(index: int, block: _Block) -> _Record:
    """A block that is no frame. It sorts before every frame, so it is written as soon as its source comes to it."""
    return _Record(float("-inf"), index, block)


def _from_pcapng(index: int, source: Source, again: Stream) -> Iterator[_Record]:
    frames = source.frames()
    with suppress(DamageError):
        for kind, order, buffer, start, end in pcapng.blocks(again):
            block = _Block(kind, order, buffer[start + 8 : end - 4])
            if kind in _PACKETS or kind in pcapng.OTHER_RECORDS:
                if (frame := next(frames, None)) is None:
                    return
                yield _Record(frame[0], index, block)
            else:
                if kind == pcapng.INTERFACE:
                    pcapng.interface(order, buffer, start, end)  # Raises where the check stopped too.
                yield _between(index, block)


def _from_pcap(index: int, source: Source, again: Stream) -> Iterator[_Record]:
    """Takes each time from its record's header, since a float cannot hold nanoseconds."""
    buffer, at = again.extend(b"", pcap.HEADER), pcap.HEADER
    order, ticks, head = pcap.FORMATS[buffer[:4]]
    snap, link = struct.unpack_from(order + "II", buffer, 16)
    described = [(_RESOLUTION, b"\x09")] if ticks == 10**9 else []
    if link & 1 << 26:
        described.append((_FCS_LENGTH, bytes([(link >> 28) * 16])))
    yield _between(index, _new_section(order))
    yield _between(index, _new_interface(order, link & 0xFFFF, snap, described))
    for time, _, data, _ in source.frames():
        if at + head + len(data) > len(buffer):
            buffer, at = again.extend(buffer[at:], head + len(data)), 0
        seconds, fraction, _, original = struct.unpack_from(order + "IIII", buffer, at)
        at += head + len(data)
        yield _Record(time, index, _new_packet(order, 0, seconds * ticks + fraction, data, original))


def _converted(index: int, source: Source) -> Iterator[_Record]:
    yield _between(index, _new_section("<"))
    interfaces: dict[int, int] = {}
    for time, link, data, cut in source.frames():
        if link not in interfaces:
            interfaces[link] = len(interfaces)
            yield _between(index, _new_interface("<", _UNUSED_LINK if link <= NO_LINK else link))
        yield _Record(time, index, _new_packet("<", interfaces[link], round(time * 1e6), data, len(data) + cut))


class _Writer:
    def __init__(self, file: BinaryIO, sieve: Sieve, merging: bool) -> None:
        self._file = file
        self._sieve = sieve
        self._merging = merging
        self._order = "<"
        self._written = 0
        """Interfaces in the section that is being written."""
        self._interfaces: dict[int, list[tuple[int, pcapng.Interface]]] = {}
        """For each source, the interfaces of its current section with their numbers in the copy."""

    def start(self, sections: Sequence[_Block], heading: str) -> None:
        """Writes the first header, with the options of the first source and the comments of all."""
        self._order = sections[0].order
        options = self._options(sections[0], 16)
        for section in sections[1:]:
            options += [option for option in self._options(section, 16) if option[0] == _COMMENT]
        self._section([*options, (_COMMENT, heading.encode())])

    def _section(self, options: Options) -> None:
        self._written = 0
        self._write(pcapng.SECTION, _new_section(self._order).body, options)

    def other(self, source: int, block: _Block) -> None:
        kind, order, body = block
        interfaces = self._interfaces.setdefault(source, [])
        if kind == pcapng.SECTION:
            interfaces.clear()
            if not self._merging:
                self._order = order
                self._section(self._options(block, 16))
        elif kind == pcapng.INTERFACE:
            described = pcapng.interface(order, bytes(8) + body + bytes(4), 0, len(body) + 12)
            interfaces.append((self._written, described))
            self._interface(described.link, described.snap, self._options(block, 8))
        elif order != self._order:
            if kind in pcapng.OTHER_RECORDS:
                self._interface(_UNUSED_LINK, 0, [])
                self._write(pcapng.ENHANCED_PACKET, _new_packet(self._order, self._written - 1, 0, b"", 0).body, [])
        elif kind != _STATISTICS:
            self._write(kind, body, [])
        elif body and (local := struct.unpack_from(order + "I", body)[0]) < len(interfaces):
            self._write(kind, struct.pack(order + "I", interfaces[local][0]) + body[4:], [])

    def _interface(self, link: int, snap: int, options: Options) -> None:
        self._written += 1
        self._write(pcapng.INTERFACE, _new_interface(self._order, link, snap).body, options)

    def packet(self, record: _Record, added: Options) -> None:
        kind, order, body = record.block
        interfaces = self._interfaces[record.source]
        if kind == pcapng.SIMPLE_PACKET:
            if not added and not self._merging:
                self._write(kind, body, [])
                return
            number, described = interfaces[0]
            original = struct.unpack_from(order + "I", body)[0]
            data = body[4 : 4 + min(original, described.snap or original)]
            stamp = round((record.time - described.offset) * described.ticks)
            self._write(pcapng.ENHANCED_PACKET, _new_packet(self._order, number, stamp, data, original).body, added)
            return
        if kind == pcapng.OBSOLETE_PACKET:
            local, dropped, high, low, size, original = struct.unpack_from(order + "HHIIII", body)
            if dropped != 0xFFFF:
                added = [(_DROP_COUNT, struct.pack(self._order + "Q", dropped)), *added]
        else:
            local, high, low, size, original = struct.unpack_from(order + "IIIII", body)
        if record.offset:
            stamp = (high << 32 | low) + round(record.offset * interfaces[local][1].ticks)
            high, low = divmod(min(max(stamp, 0), 2**64 - 1), 2**32)
        end = 20 + size + -size % 4
        kept = self._options(record.block._replace(kind=pcapng.ENHANCED_PACKET), end) if end < len(body) else []
        head = struct.pack(self._order + "IIIII", interfaces[local][0], high, low, size, original)
        self._write(pcapng.ENHANCED_PACKET, head + body[20:end], kept + added)

    def _options(self, block: _Block, start: int) -> Options:
        """The options that stay, in the byte order of the copy."""
        kept: Options = []
        for code, value in pcapng.options(block.order, block.body, start, len(block.body)):
            numbers = _NUMBERS[block.kind].get(code) if block.order != self._order else None
            if numbers and len(value) >= (size := struct.calcsize("<" + numbers)):
                turned = struct.pack(self._order + numbers, *struct.unpack_from(block.order + numbers, value))
                value = turned + value[size:]
            if (stays := self._sieve(value) if code == _COMMENT else value) is not None:
                kept.append((code, stays))
        return kept

    def _write(self, kind: int, body: bytes, options: Options) -> None:
        body += _packed(self._order, options)
        size = struct.pack(self._order + "I", len(body) + 12)
        self._file.write(b"".join((struct.pack(self._order + "I", kind), size, body, size)))


def _packed(order: str, options: Options) -> bytes:
    if not options:
        return b""
    parts = [struct.pack(order + "HH", code, len(value)) + _padded(value) for code, value in options]
    return b"".join(parts) + bytes(4)


def _padded(data: bytes) -> bytes:
    return data + bytes(-len(data) % 4)


def _new_section(order: str) -> _Block:
    return _Block(pcapng.SECTION, order, struct.pack(order + "IHHq", 0x1A2B3C4D, 1, 0, -1))


def _new_interface(order: str, link: int, snap: int = 0, options: Options | None = None) -> _Block:
    return _Block(pcapng.INTERFACE, order, struct.pack(order + "H2xI", link, snap) + _packed(order, options or []))


def _new_packet(order: str, interface: int, stamp: int, data: bytes, original: int) -> _Block:
    high, low = divmod(min(max(stamp, 0), 2**64 - 1), 2**32)
    head = struct.pack(order + "IIIII", interface, high, low, len(data), original)
    return _Block(pcapng.ENHANCED_PACKET, order, head + _padded(data))
