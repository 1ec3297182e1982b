"""The octets of a capture that is still being written: a pipe, or a file that grows."""

import os
import queue
import threading
import time
from collections.abc import Iterator
from typing import BinaryIO

from tcdissect.capture.source import STDIN, open_file

TICK = 0.05
"""Seconds of silence that `pieces` waits through before it tells of them."""
_PIECE, _QUEUED_PIECES = 64 * 1024, 64
_GRACE = 1.0
"""Ctrl-C reaches the writer too, which then empties its buffer. So many seconds of silence are left to it."""
_LAST_OCTETS = 2 * _PIECE * _QUEUED_PIECES
"""What is still taken after `stop` from a writer that goes on. The queue and a pipe together hold less."""
_STALE = 10.0
"""A file that was last written so many seconds before it is opened may be complete."""


class Feed:
    def __init__(self, path: str) -> None:
        self.path = path
        self.is_file = path != STDIN and os.path.isfile(path)
        self.stopped = False
        self.being_written = True
        """False while nothing shows that a file still has a writer."""
        self.replaced = False
        """The file was emptied or replaced, which ended the capture."""
        self._backlog = 0
        """The octets of a file that are not read yet."""

    def stop(self) -> None:
        """Ends the capture after what has been written so far. A signal handler may call it."""
        self.stopped = True

    def clock(self) -> float:
        return time.monotonic()

    def pieces(self) -> Iterator[bytes]:
        """Whatever has come, and an empty piece for each `TICK` in which nothing has. It may raise OSError."""
        pieces = self._of_file() if self.is_file else self._of_pipe()
        for piece in pieces:
            yield piece
            if self.stopped:
                break
        ticks, octets = _GRACE / TICK, _LAST_OCTETS + self._backlog
        for piece in pieces:
            yield piece
            ticks, octets = ticks - (not piece), octets - len(piece)
            if ticks <= 0 or octets <= 0:
                return

    def _of_file(self) -> Iterator[bytes]:
        with open_file(self.path) as file:
            first = os.stat(self.path)
            self.being_written = time.time() - first.st_mtime < _STALE
            while True:
                replaced = self._is_replaced(first)  # What it has got up to now is still read.
                size, at = os.fstat(file.fileno()).st_size, file.tell()
                self.being_written |= size > first.st_size
                piece = file.read(min(size - at, _PIECE)) if size > at else b""
                self._backlog = max(size - at - len(piece), 0)
                if not piece and (replaced or size < at):
                    self.replaced = True
                    return
                if not piece:
                    time.sleep(TICK)
                yield piece

    def _is_replaced(self, first: os.stat_result) -> bool:
        try:
            return not os.path.samestat(first, os.stat(self.path))
        except OSError as error:
            return isinstance(error, FileNotFoundError)

    def _of_pipe(self) -> Iterator[bytes]:
        """Windows cannot poll a pipe, so a thread reads it. It also opens it, since that waits for a writer."""
        arrived: queue.Queue[bytes | Exception] = queue.Queue(_QUEUED_PIECES)

        def read() -> None:
            try:
                with open_file(self.path) as file:
                    # A buffer's lock, held by a thread that waits, would abort the interpreter as it exits.
                    raw: BinaryIO = getattr(file, "raw", file)
                    while (piece := raw.read(_PIECE)) != b"":
                        if piece:
                            arrived.put(piece)
                        else:  # The pipe was left non-blocking.
                            time.sleep(TICK)
                arrived.put(b"")
            except Exception as error:
                arrived.put(error)

        threading.Thread(target=read, daemon=True).start()
        while True:
            try:
                piece = arrived.get(timeout=TICK)
            except queue.Empty:
                yield b""
                continue
            if isinstance(piece, Exception):
                raise piece
            if not piece:
                return
            yield piece
