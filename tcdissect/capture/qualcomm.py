"""Qualcomm DIAG logs: framed streams (.qmdl, .mi2log) and bare log items (.dlf). LTE NAS and RRC are read.

Frames are numbered by their place in the file, whatever they hold. Integers are little-endian.
"""

import struct
from binascii import crc_hqx
from collections.abc import Iterator
from itertools import islice
from typing import NamedTuple

from tcdissect.capture import reframe
from tcdissect.capture.notes import Notes
from tcdissect.capture.reframe import Packet, rrc_dissector
from tcdissect.capture.stream import DamageError, Frame, Stream

_FLAG, _LOG, _MULTI_SIM = b"\x7e", 0x10, 0x98
_REFLECTED = bytes(int(f"{octet:08b}"[::-1], 2) for octet in range(256))
_GOOD_RESIDUE = 0x1D0F
_LONGEST_FRAME = 1 << 18
_ITEM = struct.Struct("<HHQ")
_EPOCH, _TICK = 315_964_800, 0.00125
"""The modem counts from 1980-01-06."""
_LONGEST_SILENCE = 60.0
_EQUIPMENT = {0x1, 0x4, 0x5, 0x6, 0x7, 0xB, 0xC, 0xD}
"""The top four bits of the log codes in use."""

_RRC = 0xB0C0
_NAS = {
    code + uplink: (dissector, bool(uplink))
    for code, dissector in {
        0xB0EC: "nas-eps_plain",
        0xB0E2: "nas-eps_plain",
        0xB0EA: "nas-eps",
        0xB0E0: "nas-eps",
    }.items()
    for uplink in (0, 1)
}
_NAS_VERSION, _NAS_HEADER = 1, 4
_NR_NAS, _NR_RRC = (0xB800, 0xB801, 0xB808, 0xB809, 0xB80A, 0xB80B), 0xB821
_CONVERT = "Convert the log with SCAT, and give its pcap"


class _RrcLayout(NamedTuple):
    header: int
    class_at: int
    length_at: int
    classes: dict[int, str]
    """Wireshark's dissector for each class of message that is not broadcast or paging."""


def _layout(version: int, first: int, narrow: tuple[int, ...]) -> _RrcLayout:
    channels = ("DL_CCCH", "DL_DCCH", "UL_CCCH", "UL_DCCH")
    classes = {first + index: rrc_dissector(channel) for index, channel in enumerate(channels)}
    classes |= {number: rrc_dissector(channel, "NB") for number, channel in zip(narrow, channels, strict=False)}
    end = 13 if version < 6 else 17 if version < 8 else 19 if version < 25 else 21
    return _RrcLayout(end + 3 * (version >= 30), end - (3 if version < 6 else 7), end - 2, classes)


_RRC_LAYOUTS = {
    version: _layout(version, first, narrow)
    for versions, first, narrow in (
        ((2, 3, 4, 6, 7, 8, 13, 22), 5, ()),
        ((9, 12), 12, ()),
        ((14, 15, 16), 6, ()),
        ((20, 24, 25), 6, (57, 58, 59, 61)),
        ((19, 26, 27, 29, 30, 31), 8, (48, 49, 50, 52)),
    )
    for version in versions
}
_SEGMENTED_HEADER, _LAST_SEGMENT = 24, 7
_PART_MISSING = "a part of an RRC message is missing"


def is_framed(head: bytes) -> bool:
    """Whether several frames have a good CRC. A log may start in the middle of one."""
    good = [_unframed(frame) is not None for frame in islice(filter(None, head.split(_FLAG)[:-1]), 64)]
    return sum(good) >= max(3, len(good) // 2) or (bool(good) and all(good) and head[0] in (_LOG, _MULTI_SIM))


def is_bare(head: bytes) -> bool:
    """Whether the lengths of log items chain, with codes that modems use."""
    at, codes = 0, list[int]()
    while at + _ITEM.size <= len(head) and len(codes) < 16:
        size, code, _ = _ITEM.unpack_from(head, at)
        if size < _ITEM.size or code >> 12 not in _EQUIPMENT:
            return False
        codes.append(code)
        at += size
    cellular = any(0xB000 <= code < 0xBA00 for code in codes)
    return (len(codes) == 16 and 0 in head) or (cellular and (len(codes) > 2 or at == len(head)))


def _unframed(frame: bytes) -> bytes | None:
    """Without its escapes and its CRC-16/X-25. None if that is wrong."""
    frame = frame.replace(b"\x7d\x5e", b"\x7e").replace(b"\x7d\x5d", b"\x7d")
    return frame[:-2] if len(frame) > 2 and crc_hqx(frame.translate(_REFLECTED), 0xFFFF) == _GOOD_RESIDUE else None


def read_framed(stream: Stream, notes: Notes) -> Iterator[tuple[int, Frame]]:
    return _Items(notes).read(_framed_items(stream, notes))


def read_bare(stream: Stream, notes: Notes) -> Iterator[tuple[int, Frame]]:
    return _Items(notes).read(_bare_items(stream))


_Item = tuple[int, bytes] | None
"""The SIM and a log item, which is empty for a frame that holds none. None for a frame that is damaged."""


def _framed_items(stream: Stream, notes: Notes) -> Iterator[_Item]:
    rest = b""
    while chunk := stream.read():
        *frames, rest = (rest + chunk).split(_FLAG)
        rest = rest[:_LONGEST_FRAME]
        for frame in map(_unframed, filter(None, frames)):
            sim = 1
            if frame and frame[0] == _MULTI_SIM:
                sim, frame = 2 if frame[4:8] == b"\2\0\0\0" else 1, frame[8:]
            if not frame:
                yield None
            elif frame[0] == _LOG:
                yield (sim, frame[4:]) if _ITEM.size <= int.from_bytes(frame[4:6], "little") <= len(frame) - 4 else None
            else:
                notes.ignore("DIAG frame that is no log item")
                yield sim, b""
    if rest.strip(b"\0\r\n"):
        raise DamageError("it ends inside a frame")


def _bare_items(stream: Stream) -> Iterator[_Item]:
    buffer, at = b"", 0
    while True:
        size = int.from_bytes(buffer[at : at + 2], "little")
        if at + max(size, _ITEM.size) > len(buffer):
            if chunk := stream.read():
                buffer, at = buffer[at:] + chunk, 0
                continue
            if at < len(buffer):
                raise DamageError("it ends inside a log item")
            return
        if size < _ITEM.size:
            raise DamageError(f"a log item claims {size} octets, which is less than its header")
        yield 1, buffer[at : at + size]
        at += size


class _Items:
    """Turns log items into frames. It keeps the parts of an RRC message until the last has come."""

    def __init__(self, notes: Notes) -> None:
        self._notes = notes
        self._number = 0
        self._segments: dict[tuple[int, str], list[bytes]] = {}
        self._part_missing = False
        """An RRC message has begun before the last part of the one before it."""

    def read(self, items: Iterator[_Item]) -> Iterator[tuple[int, Frame]]:
        now = None
        for self._number, found in enumerate(items, 1):
            packet = None
            if found is None and now is None:
                self._notes.ignore("damaged DIAG frame before any signalling")
            elif found is None:
                packet = reframe.lost("a DIAG frame is damaged")
            elif item := found[1]:
                size, code, stamp = _ITEM.unpack_from(item)
                time = _EPOCH + (stamp >> 16) * _TICK
                packet = self._packet(found[0], code, item[_ITEM.size : size])
                # Other items show for how long the log ran on, unless they follow another clock.
                if packet or (now is not None and 0 < time - now < _LONGEST_SILENCE):
                    now = time
            self._notes.last = self._number, now or 0.0
            if self._part_missing:
                self._part_missing = False
                yield self._number, (now or 0.0, *reframe.lost(_PART_MISSING), 0)
            if packet:
                yield self._number, (now or 0.0, *packet, 0)
        if self._segments:
            raise DamageError("it ends inside an RRC message")

    def _packet(self, sim: int, code: int, body: bytes) -> Packet | None:
        if code == _RRC and body:
            return self._rrc(sim, body)
        if code in _NAS and body:
            return self._nas(sim, code, body)
        if code == _NR_RRC or code in _NR_NAS:
            cause = f"DIAG log items of {'NR RRC' if code == _NR_RRC else '5G NAS'} are not read"
            self._notes.miss("unsupported", self._number, cause, _CONVERT, spare=code == _NR_RRC)
        else:
            self._notes.ignore("DIAG log item other than LTE NAS and RRC")
        return None

    def _unknown(self, code: int, version: int) -> None:
        cause = f"version {version} of DIAG log item 0x{code:04X} (LTE {'RRC' if code == _RRC else 'NAS'}) is not known"
        self._notes.miss("unsupported", self._number, cause, _CONVERT, spare=code == _RRC)

    def _nas(self, sim: int, code: int, body: bytes) -> Packet | None:
        if body[0] != _NAS_VERSION:
            self._unknown(code, body[0])
            return None
        (dissector, uplink), message = _NAS[code], body[_NAS_HEADER:]
        if not message:
            return reframe.lost("a DIAG log item is damaged")
        return reframe.exported(dissector, message, uplink=uplink, sim=sim)

    def _rrc(self, sim: int, body: bytes) -> Packet | None:
        if (layout := _RRC_LAYOUTS.get(body[0])) is None:
            self._unknown(_RRC, body[0])
            return None
        message = body[layout.header :]
        size = int.from_bytes(body[layout.length_at : layout.length_at + 2], "little")
        segment = body[layout.header - 1] if message and layout.header == _SEGMENTED_HEADER else 0
        if not message or (size > len(message) and not segment):
            return reframe.lost("a DIAG log item is damaged")
        if (dissector := layout.classes.get(body[layout.class_at])) is None:
            self._notes.ignore("paging and other broadcast")
            return None
        message = message[:size]
        parts = self._segments.pop((sim, dissector), [])
        if parts and segment <= 1:
            self._part_missing, parts = True, []
        if segment == _LAST_SEGMENT and parts:
            message = b"".join(parts) + message
        elif segment == len(parts) + 1:
            self._segments[sim, dissector] = [*parts, message]
            return None
        elif segment:
            return reframe.lost(_PART_MISSING)
        return reframe.exported(dissector, message, uplink=".ul_" in dissector, sim=sim)
