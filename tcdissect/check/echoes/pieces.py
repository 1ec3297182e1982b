"""Joins the pieces in which modes G and I return data that is longer than the link MTU (TS 36.523-1 23.1.1)."""

from collections.abc import Callable
from dataclasses import replace

from tcdissect.events import Data
from tcdissect.model import packet
from tcdissect.model.echo import Echo


class Pieces:
    def __init__(self, deliver: Callable[[Data, tuple[Data, ...]], None]) -> None:
        """`deliver` takes what the pieces make, and all of them but the last."""
        self._deliver = deliver
        self._pieces: list[Data] = []
        self._echo: Echo | None = None

    def takes(self, uplink: Data, next_echo: Echo | None, mtu: int | None) -> bool:
        """Whether this is a piece of the echo that is next on its route."""
        if self._pieces and (next_echo is not self._echo or not mtu or len(uplink.data) > mtu):
            self.flush()
        if not mtu or next_echo is None or not len(uplink.data) <= mtu < len(next_echo.data):
            return False
        if not self._pieces and not _starts(next_echo.data, uplink.data, mtu):
            return False
        self._echo = next_echo
        self._pieces.append(uplink)
        if len(self._joined()) >= len(next_echo.data):
            self.flush()
        return True

    def _joined(self) -> bytes:
        assert self._echo is not None
        whole, parsed = packet.parse(self._echo.data), [packet.parse(piece.data) for piece in self._pieces]
        if not whole or whole.fragment or not all(part and part.fragment for part in parsed):
            return b"".join(piece.data for piece in self._pieces)
        # IP fragments each have a header of their own. Under IPv6 it ends in a fragment header.
        own, header = ((self._echo.data[0] & 0xF) * 4, None) if whole.version == 4 else (40, 48)
        payloads = (piece.data[header or (piece.data[0] & 0xF) * 4 :] for piece in self._pieces)
        return self._echo.data[:own] + b"".join(payloads)

    def flush(self) -> None:
        if self._pieces:
            joined, pieces, self._pieces = self._joined(), self._pieces, []
            self._deliver(replace(pieces[-1], data=joined), tuple(pieces[:-1]))


def _starts(expected: bytes, piece: bytes, mtu: int) -> bool:
    """A piece that fills the MTU may be a spoilt first one."""
    parsed = packet.parse(piece)
    return bool(piece) and (expected.startswith(piece) or len(piece) == mtu or bool(parsed and parsed.fragment))
