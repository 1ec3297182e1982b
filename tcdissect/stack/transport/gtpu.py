"""GTP-U (TS 29.281). The tunnel, never the inner packet, tells the UE, the bearer, the direction and the size."""

import math
import struct
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from ipaddress import ip_address
from typing import NamedTuple

from tcdissect import limits
from tcdissect.events import ANY_BEARER, Gap, Reception, View, new_sdu
from tcdissect.stack.context import Context
from tcdissect.stack.nas.signalling import NasConnection
from tcdissect.stack.transport.copies import SAME_FRAME, SLOTS, Copies, Doubling

_VERSION_1 = 0x30
_ECHO_RESPONSE, _ERROR_INDICATION, _END_MARKER, _G_PDU = 2, 26, 254, 255
_EXTENDED, _NUMBERED, _OPTIONAL_FIELDS = 0x04, 0x02, 0x07
_BARE_G_PDU = _VERSION_1 << 8 | _G_PDU
_EXTENDED_G_PDU = _BARE_G_PDU | _EXTENDED << 8
_PDU_SESSION_CONTAINER, _QFI = 0x85, 0x3F
_extension = struct.Struct(">3xIB").unpack_from
_ONLY_QFI = {
    int.from_bytes([_PDU_SESSION_CONTAINER, 1, kind, qfi]): qfi for kind in (0x00, 0x10) for qfi in range(_QFI + 1)
}
"""The usual extension, with its type before it: a container of four octets with no flag set."""
_TEID_DATA, _PEER_ADDRESS = b"\x10", b"\x85"
_REQUEST_IN_FLIGHT = 0.1
"""Seconds from the start of a capture in which a response may answer a request that came before it."""
_REMEMBERED = 256
_NO_COPIES = Copies(Doubling())
_header = struct.Struct(">HHI").unpack_from

Endpoint = tuple[bytes, int]
"""An address and a TEID."""
_Path = tuple[bytes, bytes]
"""A source and a destination."""


@dataclass(eq=False, slots=True)
class Tunnel:
    """One direction of one E-RAB or PDU session."""

    link: NasConnection
    ebi: int
    drb: int
    uplink: bool
    reception: Reception | None = None
    """Set on a downlink tunnel whose packets no longer reach the UE. Each SDU up to `reception_until` carries it."""
    reception_until: float = math.inf
    ue: str = ""
    """The key of its UE, once an SDU has come."""
    judged: bool | None = None
    """Whether this view owns the UE's user plane. None until the first SDU."""
    earliest: float = math.inf
    latest: float = -math.inf
    """The times of its first and its latest SDU."""
    addresses: set[bytes] = field(default_factory=set)
    """Those of its receiving end."""
    copies: Copies = _NO_COPIES
    number: int | None = None
    counts: bool = False
    """Its sequence numbers have been seen to rise."""
    last_time: float = 0.0
    """That of `number`."""


OnTunnel = Callable[[int, float, Tunnel], None]


class _Opening(NamedTuple):
    """The first packet of a tunnel."""

    time: float
    teid: int
    ident: int
    source: bytes
    destination: bytes
    message: bytes


class Gtpu:
    def __init__(
        self,
        context: Context,
        find: Callable[[int, float, bytes, bytes, int], Tunnel | None],
        *,
        on_error_indication: OnTunnel | None = None,
        on_end_marker: OnTunnel | None = None,
    ) -> None:
        """`find` is asked about a packet whose endpoint is not in `tunnels`.

        `on_error_indication` is given a tunnel whose receiving end says that it does not know it (7.3.1), and
        `on_end_marker` one that will carry no more (7.3.2).
        """
        self._context = context
        self._emit = context.emit
        self._find = find
        self._on_error_indication = on_error_indication
        self._on_end_marker = on_end_marker
        self.tunnels: dict[Endpoint, Tunnel] = {}
        self._openings: deque[_Opening] = deque(maxlen=16)
        self._translated: dict[bytes, bytes] = {}
        """For an address on the far side of a NAT, the one that `tunnels` knows."""
        self._captured: set[_Path] = set()
        self._answered: set[_Path] = set()
        """The paths on which something went that was answered, whether or not the capture holds it."""
        self._used: deque[Tunnel] = deque(maxlen=_REMEMBERED)
        self._silent: deque[tuple[int, float, Tunnel]] = deque(maxlen=_REMEMBERED)

    def add(self, endpoint: Endpoint, tunnel: Tunnel) -> None:
        tunnel.addresses.add(endpoint[0])
        self.tunnels[endpoint] = tunnel

    def packet(
        self, frame: int, time: float, source: bytes, destination: bytes, ident: int, data: bytes, at: int, end: int
    ) -> None:
        if self._context.queued:
            again = partial(self.packet, frame, time, source, destination, ident, data, at, end)
            self._context.queue(frame, time, data, again)
            return
        try:
            start, size, teid = _header(data, at)
        except struct.error:
            self._context.too_short(frame, time, "a GTP-U", end > len(data))
            return
        tunnel = self.tunnels.get((destination, teid))
        at += 8
        stop = at + size
        if tunnel is None or not tunnel.judged or stop > end:
            tunnel = self._admit(frame, time, source, destination, ident, data[at - 8 : min(stop, end)])
            if tunnel is None:
                return
            if stop == end + 8:  # OpenAirInterface's UPF counts the header into the length.
                stop, size = end, size - 8
            elif stop > end:
                self._damaged(frame, time, tunnel)
                return
        number = qfi = None
        snapped = stop > len(data)
        if start == _EXTENDED_G_PDU and size >= 8 and not snapped:
            container, further = _extension(data, at)
            if not further and (qfi := _ONLY_QFI.get(container)) is not None:
                start, at = _BARE_G_PDU, at + 8
        if start == _BARE_G_PDU:
            pass
        elif start & 0xF0FF != _BARE_G_PDU:
            self._path_message(frame, time, source, destination, data[at - 8 : stop])
            return
        elif (flags := start >> 8) & _OPTIONAL_FIELDS:
            if flags & _NUMBERED:
                number = int.from_bytes(data[at : at + 2])
                ident |= number + 1 << 32
            at, qfi = _extensions(data, at, flags)
            if at > stop:
                self._damaged(frame, time, tunnel)
                return
        sdu = new_sdu(time, frame, tunnel.ue, tunnel.uplink, data[at:stop], tunnel.ebi, tunnel.drb)
        sdu.qfi = qfi
        if snapped:
            sdu.cut = stop - at - len(sdu.data)
        copies, slot = tunnel.copies, ident % SLOTS
        if ident and copies.identified and copies.idents[slot] != ident:
            copies.idents[slot], copies.sdus[slot] = ident, sdu
        elif (kind := copies.by_ident(ident, sdu) if ident else copies.by_content(0, sdu)) == "copy":
            self._context.ignore("frame captured twice")
            return
        else:
            sdu.maybe_copy = kind == "either"
        if tunnel.reception is not None and time <= tunnel.reception_until:
            sdu.reception = tunnel.reception
        if number is not None:
            sdu.maybe_copy |= self._out_of_sequence(frame, time, tunnel, number)
        tunnel.latest, emit = time, self._emit
        emit(sdu)

    def _admit(
        self, frame: int, time: float, source: bytes, destination: bytes, ident: int, message: bytes
    ) -> Tunnel | None:
        """The tunnel of a packet that is not simply the next of one in use. None if it holds no SDU to judge."""
        if not _is_g_pdu(message):
            self._path_message(frame, time, source, destination, message)
            return None
        _note(self._captured, (source, destination))
        this = _Opening(time, int.from_bytes(message[4:8]), ident, source, destination, message)
        tunnel = (
            self.tunnels.get((destination, this.teid))
            or self._behind_nat(this)
            or self._find(frame, time, source, destination, this.teid)
        )
        if tunnel is None:
            return None
        if tunnel.judged is None:
            self._context.saw("GTP-U")
            tunnel.ue, tunnel.earliest, tunnel.copies = tunnel.link.ue.key, time, Copies(self._context.doubling)
            view = View(time, frame, tunnel.ue, "network", bool(message[0] & _NUMBERED), core=True)
            tunnel.judged = tunnel.link.owns_user_plane(view)
            self._openings.append(this)
            self._used.append(tunnel)
        if not tunnel.judged:
            self._context.passed_over[tunnel.ue] = time
            self._context.ignore("SDU also seen in another view")
            return None
        return tunnel

    def _behind_nat(self, this: _Opening) -> Tunnel | None:
        """A capture on both sides of a NAT shows the first packet of a tunnel again at once, to another address."""
        for first in self._openings:
            same = (first.ident, first.source, first.message) == (this.ident, this.source, this.message)
            if same and this.time - first.time < SAME_FRAME and len(self._translated) < limits.CONNECTIONS:
                self._translated[this.destination] = first.destination
        return self.tunnels.get((self._translated.get(this.destination, b""), this.teid))

    def _damaged(self, frame: int, time: float, tunnel: Tunnel) -> None:
        why = "a GTP-U packet is damaged or cut short"
        self._context.skip(frame, time, why)
        self._emit(Gap(time, frame, tunnel.ue, tunnel.uplink, tunnel.ebi, 1, why, time))

    def first_fragment(self, frame: int, time: float, destination: bytes, message: bytes) -> Callable[[], None] | None:
        """If this starts a packet of a known tunnel, gives what to call should the rest never come."""
        if not _is_g_pdu(message):
            return None
        tunnel = self.tunnels.get((destination, int.from_bytes(message[4:8])))
        if tunnel is None or tunnel.judged is False:
            return None
        why = (
            "a GTP-U packet lacks some of its IP fragments. A filter by port drops all but the first: "
            "capture with `sctp or udp`"
        )
        ebi = ANY_BEARER if tunnel.uplink else tunnel.ebi  # By then, later echoes have overtaken a lost one.
        return partial(self._emit, Gap(time, frame, tunnel.link.ue.key, tunnel.uplink, ebi, 1, why, time))

    def _path_message(self, frame: int, time: float, source: bytes, destination: bytes, message: bytes) -> None:
        self._context.ignore("GTP-U without user data")
        if len(message) < 8 or message[0] & 0xF0 != _VERSION_1:
            return
        _note(self._captured, (source, destination))
        if message[1] == _ECHO_RESPONSE and time > _REQUEST_IN_FLIGHT:
            _note(self._answered, (destination, source))
        elif message[1] == _END_MARKER and self._on_end_marker:
            if tunnel := self.tunnels.get((destination, int.from_bytes(message[4:8]))):
                self._on_end_marker(frame, time, tunnel)
        elif message[1] == _ERROR_INDICATION and self._on_error_indication:
            at = _payload_start(message)
            if message.startswith(_TEID_DATA, at):
                teid, peer = int.from_bytes(message[at + 1 : at + 5]), message[at + 5 :]
                address = peer[3 : 3 + int.from_bytes(peer[1:3])] if peer.startswith(_PEER_ADDRESS) else source
                if tunnel := self.tunnels.get((address, teid)) or self.tunnels.get((source, teid)):
                    self._on_error_indication(frame, time, tunnel)

    def _out_of_sequence(self, frame: int, time: float, tunnel: Tunnel, number: int) -> bool:
        """Follows the sequence number. True for a packet that the network delayed or repeated."""
        step = 1 if tunnel.number is None else (number - tunnel.number) % 0x10000
        if step >= 0xFF00 or (step == 0 and tunnel.counts):
            return True
        tunnel.counts |= step > 0 and tunnel.number is not None
        if 1 < step < 0x8000:
            self._gap(frame, time, tunnel, step - 1, "GTP-U sequence numbers show lost packets")
        elif tunnel.number is None and number:
            self._gap(frame, time, tunnel, 1, "no earlier sequence number vouches for the start of a GTP-U tunnel")
        tunnel.number, tunnel.last_time = number, time
        return False

    def _gap(self, frame: int, time: float, tunnel: Tunnel, count: int, why: str) -> None:
        self._emit(Gap(time, frame, tunnel.ue, tunnel.uplink, tunnel.ebi, count, why, tunnel.last_time, False))

    def close(self, frame: int, time: float, tunnel: Tunnel) -> None:
        """Says what the capture leaves open about a tunnel that is over."""
        if tunnel.counts:
            tunnel.counts = False
            self._gap(frame, time, tunnel, 1, "no later sequence number vouches for the last packet of a GTP-U tunnel")
        if tunnel.judged is None and tunnel.link.bound and not self._uncaptured(frame, time, tunnel):
            self._silent.append((frame, time, tunnel))
        if tunnel.judged and tunnel.copies.found:
            others_doubled = all(other.copies.found for other in self._used if other.link is tunnel.link)
            if count := tunnel.copies.doubtful(others_doubled):
                why = (
                    "equal GTP-U packets were taken for frames captured twice, and no IP identification proves it. "
                    "Capture on one interface, or give each SDU a content of its own"
                )
                self._emit(Gap(time, frame, tunnel.ue, tunnel.uplink, tunnel.ebi, count, why, tunnel.earliest))

    def _uncaptured(self, frame: int, time: float, tunnel: Tunnel) -> bool:
        """Reports an empty tunnel if its receiving end answers requests of which the capture holds none (7.2)."""
        unseen = self._answered - self._captured
        ends = {destination for _, destination in unseen} & tunnel.addresses
        if not ends or not any(other.link is tunnel.link for other in self._used):
            return False
        why = (
            f"{ip_address(min(ends))} answers GTP-U Echo Requests, but the capture holds nothing sent to it. "
            f"Add a tap or a mirror port for the {'uplink' if tunnel.uplink else 'downlink'}"
        )
        key = tunnel.link.ue.key
        self._emit(Gap(time, frame, key, tunnel.uplink, tunnel.ebi, None, why, clause="29.281 7.2", whole=True))
        return True

    def finish(self) -> None:
        """Call it once every tunnel is closed. The proof that a direction is missing may have come after its end."""
        while self._silent:
            frame, time, tunnel = self._silent.popleft()
            if tunnel.judged is None:
                self._uncaptured(frame, time, tunnel)


def payload_of(message: bytes) -> bytes:
    """The SDU in a G-PDU. Empty for any other message."""
    return message[_payload_start(message) :] if _is_g_pdu(message) else b""


def _is_g_pdu(message: bytes) -> bool:
    return len(message) >= 8 and message[0] & 0xF0 == _VERSION_1 and message[1] == _G_PDU


def _payload_start(message: bytes) -> int:
    return _extensions(message, 8, message[0])[0] if message[0] & _OPTIONAL_FIELDS else 8


def _note(paths: set[_Path], path: _Path) -> None:
    if len(paths) < limits.CONNECTIONS:
        paths.add(path)


def _extensions(data: bytes, at: int, flags: int) -> tuple[int, int | None]:
    """Where the payload starts, and the QFI of TS 38.415 5.5.2. The start is far past the end if a header is cut."""
    at, qfi = at + 4, None
    while flags & _EXTENDED and (at > len(data) or data[at - 1]):
        if at + 4 > len(data) or not data[at]:
            return 1 << 20, None
        if data[at - 1] == _PDU_SESSION_CONTAINER:
            qfi = data[at + 2] & _QFI
        at += data[at] * 4
    return at, qfi
