"""Channels with no connection: MTCH on MCH, SC-MTCH, and the sidelink. All are RLC UM with 5 bits (TS 36.331 9.1.1)."""

from collections.abc import Callable
from functools import partial

from tcdissect import limits
from tcdissect.events import ANY_BEARER, NO_UE, Event, Gap, Mtch, ScMtch, Sidelink
from tcdissect.stack.context import Context
from tcdissect.stack.radio.arrival import Arrival, Loss, Sink
from tcdissect.stack.radio.lte import mac
from tcdissect.stack.radio.lte.mbsfn import Mbsfn
from tcdissect.stack.radio.lte.rlc_log import RlcLog
from tcdissect.stack.radio.lte.rlc_pdu import UM5
from tcdissect.stack.radio.vantage import Vantage

_MTCH = range(1, 29)
_STCH = range(1, 11)
_SIDELINK_PDCP_HEADER = 5
"""SDU type, key indices and sequence number (TS 36.323 6.2.10)."""
_HARQ_SECONDS = 0.1

_Make = Callable[[int, float, str, bytes, int], Event | None]
"""Frame, time, UE, an SDU and the octets cut from it."""


class _Lane(Sink):
    """One logical channel. The UE gets these PDUs in order or not at all, so a hole is a loss at once."""

    def __init__(self, context: Context, uplink: bool, make: _Make, channel: int | None = None) -> None:
        self._context, self._uplink, self._make, self._channel = context, uplink, make, channel
        self._rlc = RlcLog(Vantage(context), UM5, 0, uplink, self, fresh=False)

    def put(self, frame: int, time: float, pdu: bytes, cut: int) -> None:
        first = not self._rlc.started
        if wait := self._rlc.take(frame, time, pdu, cut):
            wait.finish()
        if first and self._rlc.next != 1:
            self._gap(frame, time, "the capture may lack the first packets of a channel", 0.0, 1)

    def take(self, pdu: Arrival) -> None:
        if event := self._make(pdu.frame, pdu.time, _receiver(self._context), pdu.data, pdu.cut):
            self._context.emit(event)

    def lose(self, frame: int, time: float, loss: Loss) -> None:
        self._gap(frame, time, loss.why, loss.since, loss.pdus)

    def finish(self, frame: int, time: float) -> None:
        self._gap(frame, time, "nothing vouches for the last PDU on an RLC UM channel", self._rlc.last_time, 1)

    def _gap(self, frame: int, time: float, why: str, since: float, pdus: int | None) -> None:
        """What the radio lost, the UE did not count either, so no such loss is proven to matter."""
        octets = pdus * 2 * self._rlc.largest if pdus else None
        ue = _receiver(self._context)
        gap = Gap(time, frame, ue, self._uplink, ANY_BEARER, None, why, since, False)
        gap.octets, gap.channel = octets, self._channel
        self._context.emit(gap)


def _receiver(context: Context) -> str:
    return next(iter(context.ues.all)) if len(context.ues.all) == 1 else NO_UE


class Broadcast:
    def __init__(self, context: Context) -> None:
        self._context = context
        self.mbsfn = Mbsfn()
        self._lanes: dict[tuple[object, ...], _Lane] = {}
        self._places: dict[tuple[object, ...], tuple[int | None, int | None]] = {}
        self._sidelink_seen: dict[tuple[bool, bytes], float] = {}

    def _lane(self, key: tuple[object, ...], uplink: bool, make: _Make, channel: int | None = None) -> _Lane:
        if key not in self._lanes:
            if len(self._lanes) >= limits.OPEN_FRAGMENTS:
                del self._lanes[next(iter(self._lanes))]
            self._lanes[key] = _Lane(self._context, uplink, make, channel)
        return self._lanes[key]

    def _parts(
        self, channel: mac.Channel, frame: int, time: float, pdu: bytes, at: int, cut: int
    ) -> list[tuple[int, bytes, int]]:
        try:
            parts, at = mac.split(channel, pdu, at, len(pdu) + cut)
        except (IndexError, ValueError):
            self._context.skip(frame, time, "the snap length cut a MAC header" if cut else "a MAC PDU is damaged")
            return []
        found = []
        for lcid, size in parts:
            found.append((lcid, pdu[at : at + size], size - len(pdu[at : at + size])))
            at += size
        return found

    def mch(self, subframe: int | None, frame: int, time: float, pdu: bytes, cut: int) -> None:
        """`subframe` counts from the first of system frame 0."""
        self._context.saw("MCH")
        for lcid, sdu, lacking in self._parts(mac.MCH, frame, time, pdu, 0, cut):
            if lcid == 0:
                self.mcch(subframe, frame, time, sdu, lacking)
            elif lcid in _MTCH:
                self.mtch(lcid, subframe, frame, time, sdu, lacking)

    def mcch(self, subframe: int | None, frame: int, time: float, pdu: bytes, cut: int) -> None:
        area = self.mbsfn.area_of_mcch(subframe)

        def read(frame: int, time: float, ue: str, sdu: bytes, cut: int) -> None:
            if not cut:
                self.mbsfn.configure(area, sdu)

        if ("mcch", area) not in self._lanes:
            self._lanes["mcch", area] = _Control(self._context, False, read)
        self._lanes["mcch", area].put(frame, time, pdu, cut)

    def mtch(self, lcid: int, subframe: int | None, frame: int, time: float, pdu: bytes, cut: int) -> None:
        place, shared = self.mbsfn.place(lcid, subframe)
        key = ("mtch", lcid, place if shared else None)
        self._places[key] = place
        make: _Make = lambda frame, time, ue, sdu, cut: Mtch(time, frame, ue, *self._places[key], lcid)  # noqa: E731
        self._lane(key, False, make, lcid).put(frame, time, pdu, cut)

    def sc_ptm(self, g_rnti: int, frame: int, time: float, pdu: bytes, cut: int) -> None:
        self._context.saw("SC-MTCH")
        for lcid, sdu, lacking in self._parts(mac.DL_SCH, frame, time, pdu, 0, cut):
            if lcid == mac.SC_MTCH:
                lane = self._lane(
                    ("sc", g_rnti), False, lambda frame, time, ue, sdu, cut: ScMtch(time, frame, ue, g_rnti), g_rnti
                )
                lane.put(frame, time, sdu, lacking)

    def sidelink(self, sent: bool, frame: int, time: float, pdu: bytes, cut: int) -> None:
        self._context.saw("SL-SCH")
        earlier = self._sidelink_seen.get((sent, pdu))
        if not pdu or (earlier is not None and time - earlier < _HARQ_SECONDS / 2):
            self._context.ignore("sidelink PDU sent or captured again")
            return
        self._sidelink_seen[sent, pdu] = time
        if len(self._sidelink_seen) > 16:
            del self._sidelink_seen[next(iter(self._sidelink_seen))]
        source, destination, whole, at = mac.sidelink_header(pdu)
        known = destination if whole else None
        self._context.emit(Sidelink(time, frame, _receiver(self._context), sent, "pssch", known))
        for lcid, sdu, lacking in self._parts(mac.SL_SCH, frame, time, pdu, at, cut):
            if lcid in _STCH:
                lane = self._lane(("sl", sent, source, destination, lcid), sent, partial(_stch, sent, known))
                lane.put(frame, time, sdu, lacking)

    def finish(self, frame: int, time: float) -> None:
        for lane in self._lanes.values():
            lane.finish(frame, time)


class _Control(_Lane):
    """MCCH repeats itself, so its losses cost nothing."""

    def _gap(self, frame: int, time: float, why: str, since: float, pdus: int | None) -> None:
        pass


def _stch(sent: bool, destination: int | None, frame: int, time: float, ue: str, pdu: bytes, cut: int) -> Event:
    ciphered = len(pdu) > 2 and bool(pdu[0] & 0x1F or pdu[1] or pdu[2])  # It names a group key.
    data = None if cut or ciphered else pdu[_SIDELINK_PDCP_HEADER:]
    return Sidelink(time, frame, ue, sent, "stch", destination, data)
