"""The octets of one input, unpacked if they are gzip, in chunks."""

import gzip
import io
import math
import zlib
from collections.abc import Callable
from typing import BinaryIO, NamedTuple

from tcdissect import limits
from tcdissect.errors import CaptureError, LimitError

Frame = tuple[float, int, bytes, int]
"""Seconds since the epoch, link type, the octets captured, and how many more the snap length cut off."""

NO_LINK = -1
"""The link type of a record that Wireshark numbers as a frame but that holds no packet."""

WANTED = "Give a pcap or pcapng capture, or an event trace"
GZIP_MAGIC = b"\x1f\x8b"
_CHUNK = 128 * 1024


class DamageError(Exception):
    """The file cannot be followed past this point. What came before it stands."""


class OversizeError(DamageError):
    """A record claims more octets than `limits.RECORD_OCTETS`."""

    def __init__(self, what: str, size: int) -> None:
        super().__init__(f"a {what} claims {size:,} octets, and the limit is {limits.RECORD_OCTETS:,}")


class Drop(NamedTuple):
    """The file says that the capture lost so many frames between two times."""

    frames: int
    since: float
    until: float


class _Counted(io.RawIOBase):
    """Passes a file on, after `head`, telling `on_read` of every octet that it takes from the file."""

    def __init__(self, file: BinaryIO, on_read: Callable[[bytes], None] | None) -> None:
        self._file = file
        self._on_read = on_read
        self.taken = 0
        self.head = b""
        self.head = self.read(1) + self.read(1)  # A live capture may give fewer octets than it is asked for.

    def read(self, size: int = -1) -> bytes:
        if self.head:
            data, self.head = self.head[:size], self.head[size:]
            return data
        try:
            data = self._file.read(size)
        except OSError as error:
            raise CaptureError(f"it cannot be read: {error.strerror or error}. Check the file and its disk") from error
        self.taken += len(data)
        if self._on_read:
            self._on_read(data)
        return data


class Stream:
    longest_wait = math.inf
    """`peek` reads on for no more than so many octets. A live capture may be slow to give more."""

    def __init__(self, file: BinaryIO, on_read: Callable[[bytes], None] | None = None) -> None:
        self._raw = _Counted(file, on_read)
        self._gzip = gzip.GzipFile(fileobj=self._raw, mode="rb") if self._raw.head == GZIP_MAGIC else None
        self._ahead = b""
        self._unpacked = 0
        self._damage: str | None = None
        self.inside_record = False
        """While `extend` waits for more: a part of a record has come."""
        self.summed_up = False
        """The last record holds the statistics with which a writer ends its file."""
        self.drops: list[Drop] = []
        """What the reader of the container has found so far."""

    @property
    def packed(self) -> bool:
        return self._gzip is not None

    def peek(self, size: int) -> bytes:
        """The next `size` octets, or all that are left. They stay unread."""
        while len(self._ahead) < min(size, self.longest_wait) and self.look_further():
            pass
        return self._ahead[:size]

    def look_further(self) -> bool:
        """Takes one more chunk for `peek`. False at the end."""
        data = self._next()
        self._ahead += data
        return bool(data)

    def read(self) -> bytes:
        """The next chunk, empty at the end."""
        data, self._ahead = self._ahead or self._next(), b""
        if not data and self._damage:
            raise DamageError(self._damage)
        return data

    def extend(self, rest: bytes, size: int) -> bytes:
        """`rest` and further chunks, until there are `size` octets or the file ends."""
        parts, have = [rest], len(rest)
        self.inside_record = bool(rest)
        while have < size and (data := self.read()):
            parts.append(data)
            have += len(data)
            self.inside_record = True
        return b"".join(parts)

    def skip_rest(self) -> None:
        """Takes what is left of the file, so that `on_read` has seen all of it."""
        while self._raw.read(_CHUNK):
            pass

    def _next(self) -> bytes:
        if self._gzip is None:
            return self._raw.read(_CHUNK)
        if self._damage:
            return b""
        try:
            data = self._gzip.read1(_CHUNK)
        except EOFError:
            self._damage = "the gzip stream is cut short"
            return b""
        except (gzip.BadGzipFile, zlib.error) as error:
            self._damage = f"the gzip stream is damaged ({error})"
            return b""
        self._unpacked += len(data)
        if self._unpacked > limits.UNPACK_FREE_OCTETS and self._unpacked > limits.UNPACK_RATIO * self._raw.taken:
            raise LimitError(
                f"it unpacks to more than {limits.UNPACK_RATIO} times its size, which no real capture does. "
                "If it is one, unpack it first"
            )
        return data
