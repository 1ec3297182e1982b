"""What one of several merged files holds that another may hold too, or may answer. Times are the file's own."""

import math
from collections import defaultdict
from collections.abc import Hashable, Iterator
from contextlib import suppress
from functools import cached_property
from itertools import islice

from tcdissect.capture import Frame, open_source
from tcdissect.capture.order import Order
from tcdissect.errors import CaptureError
from tcdissect.events import Event, Nas
from tcdissect.stack.context import Context
from tcdissect.stack.dissector import Dissector
from tcdissect.stack.keyring import Keys
from tcdissect.stack.transport.gtpu import payload_of
from tcdissect.stack.transport.ip import Ip, Transport
from tcdissect.stack.transport.sctp import DATA, numbered_chunks

_ECHOED_START = 20
"""Octets by which an echo is known, whether or not it is scaled."""
_REMEMBERED = 4096
_T304 = 2.0
"""Seconds within which a UE makes its random access in a new secondary cell, under any usual T304."""


class Echoes:
    """When the user data of a file starts, and when the first and the last SDU that came back went down."""

    def __init__(self) -> None:
        self.start = self.first = math.inf
        self.last = -math.inf
        self._recent: dict[bytes, tuple[float, Hashable]] = {}

    def add(self, time: float, direction: Hashable, sdu: bytes) -> None:
        self.start = min(self.start, time)
        sent, way = self._recent.get(sdu[:_ECHOED_START], (time, direction))
        if way != direction:
            self.first, self.last = min(self.first, sent), max(self.last, sent)
            return
        if len(self._recent) == _REMEMBERED:
            self._recent.clear()
        self._recent[sdu[:_ECHOED_START]] = (time, direction)


class Marks:
    """Those of the first `most` frames of a file. A file that cannot be read has none, and is left to the check."""

    def __init__(self, path: str, keys: Keys, most: int) -> None:
        self.path = path
        self.packets: dict[tuple[bytes, int, int], float] = {}
        """SCTP chunks and GTP-U packets, by their flow, their TSN or IP identification, and their content."""
        self.sent: dict[tuple[bytes, int], tuple[float, bytes]] = {}
        self.acknowledged: dict[tuple[bytes, int], tuple[float, bytes]] = {}
        """The time and the tag of the first DATA and the first SACK, by the ports of the DATA and its TSN."""
        self.sdus: dict[bytes, float] = {}
        """By how each starts."""
        self.sdu_count = 0
        self.paths: set[tuple[bytes, bytes]] = set()
        """The source and the destination of its SCTP."""
        self._keys, self._most = keys, most
        self._scg_added: dict[int, float] = {}
        self._nr_accessed: dict[int, float] = {}
        _read_ip(islice(_frames(path), most), self._gtpu, self._sctp)

    def _sctp(self, _: int, time: float, source: bytes, to: bytes, _i: int, data: bytes, at: int, end: int) -> None:
        self.paths.add((source, to))
        ports, tag = data[at : at + 4], data[at + 4 : at + 8]
        for kind, tsn, chunk in numbered_chunks(data[at + 12 : end]):
            if kind == DATA:
                self.packets.setdefault((tag, tsn, hash(chunk)), time)
                self.sent.setdefault((ports, tsn), (time, tag))
            else:
                self.acknowledged.setdefault((ports[2:] + ports[:2], tsn), (time, tag))

    def _gtpu(self, _: int, time: float, source: bytes, _d: bytes, ident: int, data: bytes, at: int, end: int) -> None:
        if sdu := payload_of(data[at:end]):
            self.sdu_count += 1
            self.sdus.setdefault(sdu[:_ECHOED_START], time)
            self.packets.setdefault((source, ident, hash(sdu)), time)

    @cached_property
    def _dissected(self) -> tuple[dict[tuple[bool, bytes], list[float]], str, float]:
        found: list[Nas] = []

        def keep(event: Event) -> None:
            if type(event) is Nas and not event.copy:
                found.append(event)

        context = Context(keep, self._keys)
        dissector = Dissector(context, Order(merged=True))
        with suppress(CaptureError):
            dissector.read(islice(_frames(self.path), self._most))
        messages = defaultdict(list)
        for nas in found:  # Some modems pad their logs with zeros.
            messages[nas.uplink, nas.data[:2] + nas.data[2:].rstrip(b"\0")].append(nas.time + (dissector.start or 0))
        for mine, theirs in ((self._scg_added, context.scg_added), (self._nr_accessed, context.nr_accessed)):
            mine |= {rnti: time + (dissector.start or 0) for rnti, time in theirs.items()}
        view = next((layer for layer in context.layers if layer.endswith(("S1AP", "NGAP", "MAC"))), "log")
        return dict(messages), view, dissector.duration

    @property
    def nas(self) -> dict[tuple[bool, bytes], list[float]]:
        """The times of each NAS message, by whether it is an uplink and by its octets."""
        return self._dissected[0]

    @property
    def view(self) -> str:
        return self._dissected[1] + " in SCTP" * bool(self.sent)

    @property
    def has_mac(self) -> bool:
        return not self.sdu_count and self._dissected[1].endswith("MAC")

    @property
    def duration(self) -> float:
        return self._dissected[2]

    @property
    def end(self) -> float:
        """The time of the last frame of the whole file."""
        return max((frame[0] for frame in _frames(self.path)), default=-math.inf)

    @property
    def one_way(self) -> bool:
        """Whether it holds SCTP in one direction alone."""
        return not any((to, source) in self.paths for source, to in self.paths)

    @property
    def has_signalling(self) -> bool:
        return bool(self.sent or self.acknowledged or self.nas)

    def is_leg_of(self, anchor: "Marks", offset: float) -> bool:
        """Whether the UE comes to this NR cell just after the anchor, moved by `offset`, has sent it there."""
        added = anchor._scg_added if anchor.nas and not self.nas else {}
        return any(0 <= self._nr_accessed.get(rnti, math.inf) - time - offset <= _T304 for rnti, time in added.items())

    def find_echoes(self, echoes: Echoes, offset: float) -> None:
        """Reads the GTP-U of the whole file."""

        def gtpu(_: int, time: float, source: bytes, to: bytes, _i: int, data: bytes, at: int, end: int) -> None:
            if sdu := payload_of(data[at:end]):
                echoes.add(time + offset, (source, to), sdu)

        _read_ip(_frames(self.path), gtpu, lambda *_: None)


def _frames(path: str) -> Iterator[Frame]:
    with suppress(CaptureError), open_source(path) as source:
        if source.kind != "trace":
            yield from source.frames()


def _read_ip(frames: Iterator[Frame], gtpu: Transport, sctp: Transport) -> None:
    ip = Ip(Context(lambda event: None), gtpu, lambda *_: True, sctp)
    for number, (time, link, data, cut) in enumerate(frames, 1):
        if link in ip.link_layers:
            ip.frame(link, number, time, data, cut)
