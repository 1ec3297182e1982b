"""The `mac-nr`, `rlc-nr` and `pdcp-nr` framings. They have the shape of LTE's, with other fields and tags."""

import math
from functools import partial

from tcdissect.events import DRB_TO_5GS_BEARER, Sdap
from tcdissect.stack.context import Context
from tcdissect.stack.framings import tags
from tcdissect.stack.framings.contexts import KnownContexts
from tcdissect.stack.framings.timing import Timing, subframe_of
from tcdissect.stack.radio.lookahead import BY_DRB, route
from tcdissect.stack.radio.lte import rrc
from tcdissect.stack.radio.lte.uu import Uu
from tcdissect.stack.radio.nr.mac import CCCH
from tcdissect.stack.radio.nr.rlc_pdu import FORMATS, Format
from tcdissect.stack.radio.nr.setup import ROHC, PdcpSetup
from tcdissect.stack.radio.nr.srb import SRB1, SRB2, SRBS
from tcdissect.stack.radio.nr.uu import NrUu
from tcdissect.stack.radio.rntis import NO_RNTI, NR, mac_key
from tcdissect.stack.radio.ue_context import CapturePoint

_DRBS = range(1, 33)

_MAC_TAGS = {2: 2, 3: 2, 4: 2, 5: 1, 6: 1, 7: 4}
_RNTI, _UE_ID, _SUBFRAME, _SLOT = 2, 3, 4, 7
_RA_RNTI, _C_RNTI, _SI_RNTI, _CS_RNTI, _MSGB_RNTI = range(2, 7)
_SI_RNTI_VALUE = 0xFFFF

_RLC_TAGS = {2: 1, 3: 2, 4: 1, 5: 1}
_RLC_DIRECTION, _RLC_UE, _RLC_BEARER, _RLC_IDENTITY = 2, 3, 4, 5
_UM, _AM = 2, 4
_CCCH, _BCCH_BCH, _PCCH, _SRB, _DRB, _BCCH = range(1, 7)

_PDCP_TAGS = {2: 1, 3: 1, 4: 1, 5: 1, 6: 2, 7: 0, 8: 1, 9: 0, 10: 0, 11: 1, 12: 0, 13: 0, 14: 2, 15: 0, 16: 1, 17: 0}
_SN_BITS, _PDCP_DIRECTION, _PDCP_BEARER, _PDCP_IDENTITY, _PDCP_UE, _ROHC = range(2, 8)
_MAC_I, _SDAP, _NOT_CIPHERED = 15, 16, 17
_SIGNALLING, _UPLINK_SDAP, _DOWNLINK_SDAP = 1, 1, 2
_DCCH, _PDCP_BCCH, _PDCP_CCCH = 1, 3, 4

_SUBFRAMES = 10240
_SHORTEST_SAMPLE, _LONGEST_SAMPLE = 0.1, 5.0
_NOISE, _SLOWEST = 1.2, 5.0
"""Below the one, the ratio is that of a real radio. Above the other, the frame numbers are made up."""


class _Pace:
    """Holds the frame numbers against the timestamps, now and then."""

    def __init__(self, point: CapturePoint) -> None:
        self._point = point
        self.due = self._time = -math.inf
        self._subframe = 0

    def sample(self, time: float, subframe: int) -> None:
        clock, radio = time - self._time, (subframe - self._subframe) % _SUBFRAMES / 1000
        if _NOISE * radio < clock < min(_SLOWEST * radio, _LONGEST_SAMPLE):
            self._point.nr_slowness = max(self._point.nr_slowness, clock / radio)
        self._time, self._subframe, self.due = time, subframe, time + _SHORTEST_SAMPLE


class NrFramings:
    """Each reader takes a frame whose context starts at `at`, past its signature."""

    def __init__(self, context: Context, uu: Uu) -> None:
        self._context, self._uu, self._nr = context, uu, NrUu(context, uu)
        self._timing, self._pace = Timing(uu.point), _Pace(uu.point)
        self._known = KnownContexts(self._nr.shared_channel, self._read_mac)
        self.mac = self._known.frame

    def _tags(
        self, name: str, sizes: dict[int, int], frame: int, time: float, data: bytes, at: int, cut: int
    ) -> tuple[dict[int, int], dict[int, int], int] | None:
        self._context.saw(f"NR {name.upper()}")
        try:
            return tags.read(sizes, data, at)
        except ValueError as error:
            why = f"the snap length cut a {name}-nr context" if cut else f"{name}-nr context: {error}"
            self._context.skip(frame, time, why)
            return None

    def _read_mac(self, frame: int, time: float, data: bytes, cut: int, start: int) -> None:
        if self._context.passes_mac_over():
            return
        if not (found := self._tags("mac", _MAC_TAGS, frame, time, data, start + 3, cut)):
            return
        (values, places, at), uplink, kind = found, not data[start + 1], data[start + 2]
        rnti = values.get(_RNTI, NO_RNTI)
        if kind == _SI_RNTI or (kind == _C_RNTI and rnti == _SI_RNTI_VALUE):  # srsUE logs SIB1 the second way.
            self._nr.system_information(frame, time, data[at:], cut)
        elif kind in (_C_RNTI, _CS_RNTI):
            key = NR | mac_key(rnti, values.get(_UE_ID, 0))
            if time >= self._pace.due:
                self._pace.sample(time, subframe_of(values.get(_SUBFRAME, values.get(_SLOT, 0) >> 16 << 4)))
                self._known.until = self._pace.due
            if kind == _CS_RNTI:
                key = self._uu.connections.key_of_sps(key)
            elif _SUBFRAME in values and self._timing.weighing:
                self._timing.weigh(time, uplink, subframe_of(values[_SUBFRAME]))
            else:
                timings = (
                    range(places[tag], places[tag] + _MAC_TAGS[tag]) for tag in (_SLOT, _SUBFRAME) if tag in places
                )
                self._known.remember(data, range(start, at), next(timings, None), route(key, CCCH, uplink))
            self._nr.shared_channel(route(key, CCCH, uplink), uplink, frame, time, data, at, cut)
        elif kind <= _MSGB_RNTI:
            access = kind in (_RA_RNTI, _MSGB_RNTI)
            self._context.ignore("random access response" if access else "paging and other broadcast")
        else:
            self._context.skip(frame, time, "mac-nr context: it has an unknown RNTI type")

    def rrc(self, key: int, name: str, frame: int, time: float, message: bytes, cut: int) -> None:
        """Takes a message of the class `name` from any log. `key` is as LTE would have it."""
        self._context.saw("NR RRC")
        if name == rrc.BCCH:
            self._nr.system_information(frame, time, message, cut)
        else:
            self._uu.rrc(key | NR, name, False, frame, time, message, cut)

    def rlc(self, frame: int, time: float, data: bytes, cut: int, at: int) -> None:
        if not (found := self._tags("rlc", _RLC_TAGS, frame, time, data, at + 2, cut)):
            return
        values, pdu, (mode, bits) = found[0], data[found[2] :], data[at : at + 2]
        key, uplink = self._uu.connections.logged_key(values.get(_RLC_UE)), not values.get(_RLC_DIRECTION)
        bearer, identity, form = values.get(_RLC_BEARER), values.get(_RLC_IDENTITY, 0), Format(mode == _AM, bits)
        if bearer in (_CCCH, _BCCH):
            self.rrc(key, rrc.BCCH if bearer == _BCCH else _ccch(uplink), frame, time, pdu, cut)
        elif bearer == _SRB and identity in SRBS:
            self._nr.rlc(key | NR, identity, uplink, None, frame, time, pdu, cut)
        elif bearer == _DRB and identity in _DRBS and mode in (_UM, _AM) and form in FORMATS:
            self._nr.rlc(key | NR, BY_DRB + identity, uplink, form, frame, time, pdu, cut)
        elif bearer in (_BCCH_BCH, _PCCH):
            self._context.ignore("paging and other broadcast")
        else:
            self._context.skip(frame, time, "rlc-nr context: it names no bearer, or no valid format")

    def pdcp(self, frame: int, time: float, data: bytes, cut: int, at: int) -> None:
        if not (found := self._tags("pdcp", _PDCP_TAGS, frame, time, data, at + 1, cut)):
            return
        values, pdu, call = found[0], data[found[2] :], self._uu.lookahead.call
        key, uplink = self._uu.connections.logged_key(values.get(_PDCP_UE)), not values.get(_PDCP_DIRECTION)
        bearer, identity, bits = values.get(_PDCP_BEARER, _DCCH), values.get(_PDCP_IDENTITY), values.get(_SN_BITS)
        if data[at] != _SIGNALLING and identity in _DRBS and bits in (12, 18):
            call(partial(self._nr.drb_pdcp, key | NR, _logged(values), uplink), frame, time, pdu, cut)
        elif data[at] == _SIGNALLING and bearer == _DCCH and bits == 0:  # The log has taken the header off.
            self.rrc(key, rrc.UL_DCCH if uplink else rrc.DL_DCCH, frame, time, pdu, cut)
        elif data[at] != _SIGNALLING or (bearer == _DCCH and not identity):
            self._context.skip(frame, time, "pdcp-nr context: it names no bearer, or no valid sequence number length")
        elif bearer in (_PDCP_CCCH, _PDCP_BCCH):
            self.rrc(key, rrc.BCCH if bearer == _PDCP_BCCH else _ccch(uplink), frame, time, pdu, cut)
        elif bearer == _DCCH and identity in (SRB1, SRB2):
            call(partial(self._nr.srb_pdcp, key | NR, identity, uplink), frame, time, pdu, cut)
        else:
            self._context.ignore("PDCP PDU on another SRB" if bearer == _DCCH else "paging and other broadcast")


def _ccch(uplink: bool) -> str:
    return rrc.UL_CCCH if uplink else rrc.DL_CCCH


def _logged(values: dict[int, int]) -> PdcpSetup:
    """A DRB's set-up as a `pdcp-nr` context gives it."""
    drb, bits, sdap = values[_PDCP_IDENTITY], values[_SN_BITS], values.get(_SDAP, 0)
    return PdcpSetup(
        drb,
        drb + DRB_TO_5GS_BEARER,
        assumed=True,
        sdap=Sdap(True, frozenset(), bool(sdap & _DOWNLINK_SDAP), bool(sdap & _UPLINK_SDAP)) if sdap else None,
        sn_bits=(bits, bits),
        ciphered=_NOT_CIPHERED not in values,
        integrity=_MAC_I in values,
        not_read=ROHC if _ROHC in values else None,
    )
