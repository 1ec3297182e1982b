"""GTP-U (TS 29.281). The tunnel, never the inner packet, tells the UE, the bearer, the direction and the size."""

import struct
from collections.abc import Callable
from dataclasses import dataclass, field

from tcdissect.events import Gap, Reception, Sdu, View
from tcdissect.stack.context import Context
from tcdissect.stack.nas.signalling import NasConnection

_VERSION_1, _G_PDU, _ERROR_INDICATION = 0x30, 0xFF, 26
_EXTENDED, _NUMBERED = 0x04, 0x02
_BARE_G_PDU = _VERSION_1 << 8 | _G_PDU
_EXTENDED_G_PDU = _BARE_G_PDU | _EXTENDED << 8
_PDU_SESSION_CONTAINER, _QFI = 0x85, 0x3F
_ONLY_CONTAINER, _ONLY_CONTAINER_MASK = 0x85_01_0000_00, 0xFF_FF_0000_FF
"""The five octets that end the header where a container of four octets is the one extension."""
_TEID_DATA, _PEER_ADDRESS = 16, 133
_SLOTS = 127
_NOTHING = (-1, Sdu(0, 0, "", False, b""))
_COPY_WITHIN, _AMBIGUOUS_WITHIN = 2.0, 0.01
_header = struct.Struct(">HHI").unpack_from

Endpoint = tuple[bytes, int]
"""An address and a TEID."""


@dataclass(eq=False, slots=True)
class Tunnel:
    """One direction of one E-RAB or PDU session."""

    link: NasConnection
    ebi: int
    drb: int
    uplink: bool
    reception: Reception | None = None
    """Set on a downlink tunnel whose packets no longer reach the UE. Each further SDU carries it."""
    ue: str = ""
    """The key of its UE, once an SDU has come."""
    judged: bool | None = None
    """Whether this view owns the UE's user plane. None until the first SDU."""
    recent: list[tuple[int, Sdu]] = field(default_factory=list)
    """The latest packets, by their IP identification and sequence number."""
    fixed_ident: bool = False
    number: int | None = None
    counts: bool = False
    """Its sequence numbers have been seen to rise."""
    last_time: float = 0.0


class Gtpu:
    def __init__(
        self,
        context: Context,
        find: Callable[[int, float, bytes, bytes, int], Tunnel | None],
        sees_double: Callable[[], bool] | None = None,
        *,
        on_error_indication: Callable[[int, float, Tunnel], None] | None = None,
    ) -> None:
        """`find` is asked about a packet whose endpoint is not in `tunnels`.

        `on_error_indication` is given the tunnel whose receiving end says that it does not know it (7.3.1).
        """
        self._on_error_indication = on_error_indication
        self._context = context
        self._emit = context.emit
        self._find = find
        self.tunnels: dict[Endpoint, Tunnel] = {}

    def packet(
        self, frame: int, time: float, source: bytes, destination: bytes, ident: int, data: bytes, at: int, end: int
    ) -> None:
        try:
            start, size, teid = _header(data, at)
        except struct.error:
            self._context.skip(frame, time, "too short for a GTP-U header")
            return
        tunnel, number, qfi = self.tunnels.get((destination, teid)), None, None
        at += 8
        stop = at + size
        usual = tunnel and tunnel.judged and stop <= end
        if usual and start == _BARE_G_PDU:
            pass
        elif (
            usual
            and start == _EXTENDED_G_PDU
            and size >= 8
            and (tail := int.from_bytes(data[at + 3 : at + 8])) & _ONLY_CONTAINER_MASK == _ONLY_CONTAINER
        ):
            qfi, at, size = tail >> 8 & _QFI, at + 8, size - 8
        else:
            flags, kind = data[at - 8 : at - 6]
            if flags & 0xF0 != _VERSION_1 or kind != _G_PDU:
                self._path_message(frame, time, source, data[at - 8 : min(stop, end)])
                return
            tunnel = tunnel or self._find(frame, time, source, destination, teid)
            if tunnel is None or not (tunnel.judged or self._first(frame, time, tunnel, flags)):
                return
            if flags & 7:
                number = int.from_bytes(data[at : at + 2]) if flags & _NUMBERED else None
                at, qfi = _extensions(data, at, flags)
            if at > stop or stop > end:
                why = "a GTP-U packet is damaged or cut short"
                self._context.skip(frame, time, why)
                self._emit(Gap(time, frame, tunnel.ue, tunnel.uplink, tunnel.ebi, 1, why, time))
                return
            size = stop - at
            ident |= (number or 0) << 32
        assert tunnel
        octets = data[at:stop]
        sdu = Sdu(
            time, frame, tunnel.ue, tunnel.uplink, octets, tunnel.ebi, tunnel.drb, size - len(octets), False,
            tunnel.reception, qfi,
        )  # fmt: skip
        recent, slot = tunnel.recent, (ident or size) % _SLOTS
        earlier = recent[slot]
        recent[slot] = (ident, sdu)
        if earlier[0] == ident and self._is_copy(tunnel, slot, ident, earlier[1], sdu):
            self._context.ignore("frame captured twice")
            return
        if number is not None:
            sdu.maybe_copy |= self._out_of_sequence(frame, time, tunnel, number)
        self._emit(sdu)

    def _path_message(self, frame: int, time: float, source: bytes, message: bytes) -> None:
        self._context.ignore("GTP-U without user data")
        if message[:1] and message[0] & 0xF0 == _VERSION_1 and message[1:2] == bytes([_ERROR_INDICATION]):
            at = _extensions(message, 8, message[0])[0] if message[0] & 7 else 8
            if message[at : at + 1] == bytes([_TEID_DATA]):
                teid, peer = int.from_bytes(message[at + 1 : at + 5]), message[at + 5 :]
                address = peer[3 : 3 + int.from_bytes(peer[1:3])] if peer[:1] == bytes([_PEER_ADDRESS]) else source
                tunnel = self.tunnels.get((address, teid)) or self.tunnels.get((source, teid))
                if tunnel and self._on_error_indication:
                    self._on_error_indication(frame, time, tunnel)

    def _is_copy(self, tunnel: Tunnel, slot: int, ident: int, earlier: Sdu, sdu: Sdu) -> bool:
        """For two packets with the same IP identification and sequence number."""
        if earlier.data != sdu.data:
            tunnel.fixed_ident = True
        elif ident and not tunnel.fixed_ident:
            return sdu.time - earlier.time < _COPY_WITHIN
        elif sdu.time - earlier.time < _AMBIGUOUS_WITHIN:
            # With no identification, as under IPv6, a copy looks like a second SDU of the same content.
            if self._context.doubled_frames > 2:
                tunnel.recent[slot] = _NOTHING
                return True
            sdu.maybe_copy = True
        return False

    def _first(self, frame: int, time: float, tunnel: Tunnel, flags: int) -> bool:
        self._context.saw("GTP-U")
        if tunnel.judged is None:
            tunnel.ue = tunnel.link.ue.key
            view = View(time, frame, tunnel.ue, "network", bool(flags & _NUMBERED), core=True)
            tunnel.judged = tunnel.link.owns_user_plane(view)
            tunnel.recent = [_NOTHING] * _SLOTS
        if not tunnel.judged:
            self._context.ignore("SDU also seen in another view")
        return tunnel.judged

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
        if tunnel.counts:
            tunnel.counts = False
            self._gap(frame, time, tunnel, 1, "no later sequence number vouches for the last packet of a GTP-U tunnel")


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
