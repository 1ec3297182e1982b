"""The `mac-lte` framing: which transport channel and UE a MAC PDU belongs to, and at which end it was logged."""

from functools import partial

from tcdissect.stack.context import Context
from tcdissect.stack.framings import tags
from tcdissect.stack.framings.contexts import KnownContexts
from tcdissect.stack.framings.timing import Timing, subframe_of
from tcdissect.stack.radio.lookahead import route
from tcdissect.stack.radio.lte import mac
from tcdissect.stack.radio.lte.uu import Uu
from tcdissect.stack.radio.rntis import NO_RNTI, mac_key

SIGNATURE = b"mac-lte"
_TDD = 2
_NO_RNTI, _P_RNTI, _RA_RNTI, _C_RNTI, _SI_RNTI, _SPS_RNTI, _M_RNTI, _SL_BCH, _SL_RNTI, _SC_RNTI, _G_RNTI = range(11)
_RNTI, _UE_ID, _SUBFRAME, _PREDEFINED, _CRC, _NB_IOT, _REQUESTS = 2, 3, 4, 5, 7, 15, 17
_CRC_GOOD = 1
_PASSED_OVER = {_RA_RNTI: "random access response", _SC_RNTI: "SC-MCCH", _SL_BCH: "sidelink broadcast"}


def looks_framed(data: bytes) -> bool:
    """Whether this has the form of a context with no signature."""
    try:
        return data[0] in (1, _TDD) and data[1] < 2 and data[2] <= _G_RNTI and bool(tags.read(tags.MAC_TAGS, data, 3))
    except (ValueError, IndexError):
        return False


class MacLte:
    def __init__(self, context: Context, uu: Uu) -> None:
        self._context, self._uu = context, uu
        self._known = KnownContexts(uu.shared_channel, self._read)
        self.frame = self._known.frame
        self._timing = Timing(uu.point)
        self._payloads_absent = False

    def modem_frame(self, frame: int, time: float, data: bytes, cut: int) -> None:
        """A modem's log may hold the header and control elements of a PDU without its SDUs."""
        if looks_framed(data) and data[2] in (_C_RNTI, _SPS_RNTI):
            at = tags.read(tags.MAC_TAGS, data, 3)[2]
            try:
                parts, _ = mac.split(mac.DL_SCH if data[1] else mac.UL_SCH, data, at, len(data) + cut)
                self._payloads_absent |= any(lcid <= 10 and not size for lcid, size in parts)
            except (IndexError, ValueError):
                self._payloads_absent |= not cut and at < len(data)
            if self._payloads_absent:
                self._context.saw("MAC headers without their SDUs")
                self._context.ignore("MAC header logged without its SDUs")
                return
        self._read(frame, time, data, cut)

    def _read(self, frame: int, time: float, data: bytes, cut: int, start: int = 0) -> None:
        context, uu = self._context, self._uu
        if context.passes_mac_over():
            return
        context.saw("MAC")
        try:
            values, places, at = tags.read(tags.MAC_TAGS, data, start + 3)
        except ValueError as error:
            context.skip(frame, time, "the snap length cut a mac-lte context" if cut else f"mac-lte context: {error}")
            return
        tdd, uplink, kind = data[start] == _TDD, not data[start + 1], data[start + 2]
        rnti = values.get(_RNTI, NO_RNTI)
        subframe = subframe_of(values[_SUBFRAME]) if _SUBFRAME in values else None
        if _REQUESTS in places:
            for tag, requester in tags.pairs(data, places[_REQUESTS]):
                uu.scheduling_request(mac_key(requester, tag), frame, time)
        if values.get(_CRC, _CRC_GOOD) != _CRC_GOOD:
            context.ignore("MAC PDU with a failed CRC")
        elif values.get(_PREDEFINED) or (at == len(data) and not cut):
            context.ignore("MAC event or predefined data")
        elif kind in (_C_RNTI, _SPS_RNTI):
            key = mac_key(rnti, values.get(_UE_ID, 0))
            if kind == _SPS_RNTI:
                key = uu.connections.key_of_sps(key)
            uu.point.tdd = tdd
            uu.mark(key, bool(values.get(_NB_IOT)))
            ccch = route(key, mac.CCCH, uplink)
            if subframe is not None and self._timing.weighing:
                self._timing.weigh(time, uplink, subframe)
            elif kind == _C_RNTI:
                timing = range(places[_SUBFRAME], places[_SUBFRAME] + 2) if _SUBFRAME in places else None
                self._known.remember(data, range(start, at), timing, ccch)
            uu.shared_channel(ccch, uplink, frame, time, data, at, cut)
        elif kind == _SI_RNTI and not cut:
            uu.system_information(frame, time, data[at:], bool(values.get(_NB_IOT)))
        elif kind == _M_RNTI:
            uu.broadcast.mbsfn.tdd = tdd
            uu.lookahead.call(partial(uu.broadcast.mch, subframe), frame, time, data[at:], cut)
        elif kind == _G_RNTI:
            uu.lookahead.call(partial(uu.broadcast.sc_ptm, rnti), frame, time, data[at:], cut)
        elif kind == _SL_RNTI:
            uu.lookahead.call(partial(uu.broadcast.sidelink, uplink), frame, time, data[at:], cut)
        elif kind <= _G_RNTI:
            context.ignore(_PASSED_OVER.get(kind, "paging and other broadcast"))
        else:
            context.skip(frame, time, "mac-lte context: it has an unknown RNTI type")
