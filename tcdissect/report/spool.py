"""Sorts more records than memory should hold: they go to a temporary file in sorted runs, and come back merged."""

from __future__ import annotations

import heapq
import marshal
import os
import tempfile
from collections.abc import Iterator
from contextlib import suppress
from typing import IO, Any

from tcdissect.check.results import CaptureResult, Packet
from tcdissect.errors import TcdissectError

Record = tuple[Any, ...]
_RUN = 32_768
_BLOCK = 128
"""Records of each run that are in memory during the merge."""


class Spool:
    """Takes plain tuples in any order, and gives them back ascending, as often as it is asked."""

    def __init__(self) -> None:
        self._latest: list[Record] = []
        self._runs: list[tuple[int, int]] = []
        self._file: IO[bytes] | None = None

    def add(self, record: Record) -> None:
        self._latest.append(record)
        if len(self._latest) == _RUN:
            self._write_run()

    def __iter__(self) -> Iterator[Record]:
        self._latest.sort()
        return heapq.merge(*(self._read_run(*run) for run in self._runs), self._latest)

    def close(self) -> None:
        if self._file:
            with suppress(OSError):  # A full disk has been reported.
                self._file.close()

    def _write_run(self) -> None:
        self._latest.sort()
        try:
            self._file = file = self._file or tempfile.TemporaryFile()  # noqa: SIM115
            start = file.seek(0, os.SEEK_END)
            for at in range(0, _RUN, _BLOCK):
                block = marshal.dumps(self._latest[at : at + _BLOCK])
                file.write(len(block).to_bytes(4) + block)
            file.flush()
        except OSError as error:
            why = f"a temporary file cannot be written: {error.strerror}. Free some space, or set TMPDIR"
            raise TcdissectError(why) from error
        self._runs.append((start, file.tell()))
        self._latest = []

    def _read_run(self, at: int, end: int) -> Iterator[Record]:
        assert self._file
        while at < end:
            self._file.seek(at)
            size = int.from_bytes(self._file.read(4))
            at += 4 + size
            yield from marshal.loads(self._file.read(size))


class Packets:
    """Keeps the packets of one capture while it is judged, since their fates are settled in no useful order."""

    def __init__(self) -> None:
        self._spool = Spool()
        self._count = 0

    def add(self, packet: Packet) -> None:
        self._count += 1
        self._spool.add((packet.downlink_frame or packet.uplink_frame or 0, self._count, tuple(packet)))

    def in_frame_order(self, result: CaptureResult) -> Iterator[Packet]:
        """By downlink frame, with an uplink that echoes nothing at its own frame."""
        return (result.final(Packet._make(fields)) for _, _, fields in self._spool)

    def close(self) -> None:
        self._spool.close()
