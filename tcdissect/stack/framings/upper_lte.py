"""The `rlc-lte` and `pdcp-lte` framings."""

from functools import partial

from tcdissect.stack.context import Context
from tcdissect.stack.framings import tags
from tcdissect.stack.radio.lookahead import BY_DRB
from tcdissect.stack.radio.lte import rrc
from tcdissect.stack.radio.lte.channels import MODEM_DRB, SOME_DRB, SOME_SRB
from tcdissect.stack.radio.lte.rlc_pdu import Format
from tcdissect.stack.radio.lte.srb import SRB1, SRB1BIS, SRB2
from tcdissect.stack.radio.lte.uu import Uu
from tcdissect.stack.radio.ue_context import LOG_VIEW

RLC_SIGNATURE, PDCP_SIGNATURE = b"rlc-lte", b"pdcp-lte"
_SN_BITS, _DIRECTION = 2, 3
_DRBS = range(1, 33)

_TM, _UM, _AM = 1, 2, 4
_RLC_UE, _RLC_CHANNEL, _RLC_IDENTITY, _LONG_LI, _RLC_NB_IOT = 5, 6, 7, 8, 9
_CCCH, _SRB, _DRB, _BCCH, _MCCH, _MTCH = 1, 4, 5, 6, 7, 8

_SIGNALLING = 1
_PDCP_CHANNEL, _BCCH_TRANSPORT, _PDCP_IDENTITY, _PDCP_UE = 4, 5, 13, 14
_DCCH, _PDCP_BCCH, _PDCP_CCCH, _NB_IOT_CHANNELS = 1, 2, 3, 4
_DL_SCH = 2


class UpperLte:
    def __init__(self, context: Context, uu: Uu) -> None:
        self._context, self._uu = context, uu

    def _context_of(
        self, name: str, sizes: dict[int, int], frame: int, time: float, data: bytes, at: int, cut: int
    ) -> tuple[dict[int, int], bytes] | None:
        try:
            values, _, at = tags.read(sizes, data, at)
        except ValueError as error:
            self._context.skip(
                frame, time, f"the snap length cut a {name} context" if cut else f"{name} context: {error}"
            )
            return None
        return values, data[at:]

    def rlc(self, frame: int, time: float, data: bytes, cut: int) -> None:
        """Takes a frame from its signature on."""
        self._context.saw("RLC")
        at = len(RLC_SIGNATURE)
        if not (found := self._context_of("rlc-lte", tags.RLC_TAGS, frame, time, data, at + 1, cut)):
            return
        (values, pdu), mode, uu = found, data[at], self._uu
        key, uplink, nb_iot = (
            uu.connections.logged_key(values.get(_RLC_UE)),
            not values.get(_DIRECTION),
            bool(values.get(_RLC_NB_IOT)),
        )
        channel, identity = values.get(_RLC_CHANNEL), values.get(_RLC_IDENTITY, 0)
        bits = values.get(_SN_BITS, 10 if mode == _AM else 0)
        if mode not in (_TM, _UM, _AM):
            self._context.ignore("RLC predefined data")
        elif channel == _CCCH:
            uu.rrc(key, rrc.UL_CCCH if uplink else rrc.DL_CCCH, nb_iot, frame, time, pdu, cut)
        elif channel == _BCCH:
            uu.rrc(key, rrc.BCCH, nb_iot, frame, time, pdu, cut)
        elif channel == _SRB and identity in (SRB1, SRB2, SRB1BIS):
            uu.mark(key, nb_iot or identity == SRB1BIS)
            uu.rlc(key, identity, uplink, None, frame, time, pdu, cut)
        elif channel == _DRB and identity in _DRBS and (mode, bits) in ((_UM, 5), (_UM, 10), (_AM, 10), (_AM, 16)):
            form = Format(mode == _AM, bits, 15 if _LONG_LI in values else 11)
            uu.rlc(key, BY_DRB + identity, uplink, form, frame, time, pdu, cut)
        elif channel == _MCCH:
            uu.lookahead.call(partial(uu.broadcast.mcch, None), frame, time, pdu, cut)
        elif channel == _MTCH and identity < 32:
            uu.lookahead.call(partial(uu.broadcast.mtch, identity, None), frame, time, pdu, cut)
        elif channel in (None, _SRB, _DRB):
            self._context.skip(frame, time, "rlc-lte context: it names no bearer, or no valid format")
        else:
            self._context.ignore("paging and other broadcast")

    def pdcp(self, frame: int, time: float, data: bytes, cut: int, modem: bool = False, sim_key: int = 0) -> None:
        """Takes a frame from its signature on. A `modem` logs some PDUs with no bearer, besides its RRC.

        `sim_key` is the key of the RRC connection of the SIM that it logs them for.
        """
        self._context.saw("PDCP")
        at = len(PDCP_SIGNATURE)
        if not (found := self._context_of("pdcp-lte", tags.PDCP_TAGS, frame, time, data, at + 3, cut)):
            return
        (values, pdu), (bare, plane, rohc), uu = found, data[at : at + 3], self._uu
        key = sim_key or uu.connections.logged_key(None if modem else values.get(_PDCP_UE))
        uplink = not values.get(_DIRECTION)
        identity, bits = values.get(_PDCP_IDENTITY), 0 if bare else values.get(_SN_BITS, 5)
        uu.point.at_ue[LOG_VIEW] = modem
        if modem and not identity and plane == _SIGNALLING and "GSMTAP" in self._context.layers:
            self._context.ignore("PDCP PDU that names no bearer")
        elif plane == _SIGNALLING:
            self._signalling(key, uplink, bool(bare), values, frame, time, pdu, cut)
        elif bits not in (0, 7, 12, 15, 18) or (identity or 1) not in _DRBS:
            self._context.skip(frame, time, "pdcp-lte context: it has no valid sequence number length or bearer")
        else:
            channel = BY_DRB + identity if identity else MODEM_DRB if modem else SOME_DRB
            uu.lookahead.call(partial(uu.pdcp, key, channel, uplink, bits, bool(rohc)), frame, time, pdu, cut)

    def _signalling(
        self, key: int, uplink: bool, bare: bool, values: dict[int, int], frame: int, time: float, pdu: bytes, cut: int
    ) -> None:
        uu, channel, identity = self._uu, values.get(_PDCP_CHANNEL, _DCCH), values.get(_PDCP_IDENTITY) or SOME_SRB
        nb_iot = channel > _NB_IOT_CHANNELS
        channel -= _NB_IOT_CHANNELS * nb_iot
        if channel == _PDCP_CCCH:
            uu.rrc(key, rrc.UL_CCCH if uplink else rrc.DL_CCCH, nb_iot, frame, time, pdu, cut)
        elif channel == _PDCP_BCCH and values.get(_BCCH_TRANSPORT) == _DL_SCH:
            uu.rrc(key, rrc.BCCH, nb_iot, frame, time, pdu, cut)
        elif channel != _DCCH:
            self._context.ignore("paging and other broadcast")
        elif bare or (nb_iot and identity == SRB1BIS):
            uu.rrc(key, rrc.UL_DCCH if uplink else rrc.DL_DCCH, nb_iot, frame, time, pdu, cut)
        elif identity in (SRB1, SRB2, SOME_SRB):
            uu.mark(key, nb_iot)
            uu.lookahead.call(partial(uu.pdcp, key, identity, uplink, 5, False), frame, time, pdu, cut)
        else:
            self._context.ignore("PDCP PDU on another SRB")
