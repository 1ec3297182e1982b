"""The logical channels of one connection: finds the bearer of each PDU, or assumes one whose set-up is not seen."""

from __future__ import annotations

from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING

from tcdissect.events import ANY_BEARER, Gap, Reception
from tcdissect.stack.radio.arrival import Arrival
from tcdissect.stack.radio.connection import Connection
from tcdissect.stack.radio.lookahead import BY_DRB, Taker, Wait
from tcdissect.stack.radio.lte import setup as setups
from tcdissect.stack.radio.lte.bearers import DataBearer, SignallingBearer
from tcdissect.stack.radio.lte.deciphering import holds_whole_packet
from tcdissect.stack.radio.lte.guess import Guess
from tcdissect.stack.radio.lte.rlc_log import RlcLog
from tcdissect.stack.radio.lte.rlc_pdu import AM, Format, is_status
from tcdissect.stack.radio.lte.rlc_waits import Delivery
from tcdissect.stack.radio.lte.setup import Setup
from tcdissect.stack.radio.lte.source_cell import SourceCell
from tcdissect.stack.radio.lte.srb import SRB1, SRB1BIS, SRB2

if TYPE_CHECKING:
    from tcdissect.stack.radio.nr.en_dc import EnDc

SOME_SRB, SOME_DRB, MODEM_DRB = -1, -2, -3
"""The channels of a PDCP log that names no bearer. A modem's may also hold only the start of each PDU."""

_UNNAMED = "the PDCP log names no bearer, and several DRBs are set up. Log the bearer id too"
_VOIDED = Reception("dropped", "its MAC PDU also held a reserved LCID", "36.321 5.11")
_DTCH = range(3, 11)
_GUESSES, _GUESS_EVERY = 4, 64


class Channels:
    """The bearers of a connection. `RrcConnection` sets them up and ends them."""

    def __init__(self, connection: Connection, fresh: bool) -> None:
        """The bearers of a `fresh` connection are seen from their first PDU."""
        ue_context = connection.ue_context
        self._connection, self._ue_context, self._keys = connection, ue_context, ue_context.keys
        self._point, self._context, self._emit = ue_context.point, ue_context.context, ue_context.context.emit
        self.fresh = self.fresh_drbs = fresh
        self.srbs: dict[int, SignallingBearer] = {}
        self.drbs: dict[int, DataBearer] = {}
        self.gone: dict[int, float] = {}
        """The channels of released DRBs, and when they went. Their last PDUs may still come."""
        self._guesses: dict[int, int] = {}
        self._troubled: dict[int, float] = {}
        """What `Delivery` found for the downlink SRB PDU in hand."""
        self._source_cell: dict[int, RlcLog] = {}
        """By channel: the downlink that a handover left behind under the same RNTI."""
        self.en_dc: EnDc | None = None

    def is_signalling(self, channel: int) -> bool:
        return channel in (SRB1, SRB2) or (channel == SRB1BIS and self._ue_context.nb_iot)

    def _srb(self, channel: int, over_rlc: bool) -> SignallingBearer:
        if channel not in self.srbs:
            self.srbs[channel] = SignallingBearer(
                self._ue_context, channel, self._connection.message, fresh=self.fresh, over_rlc=over_rlc
            )
            self._succeed(self.srbs[channel].rlc.get(False))
        return self.srbs[channel]

    def _drb(self, channel: int) -> DataBearer | None:
        if channel >= BY_DRB:
            return self.drbs.get(channel - BY_DRB)
        return next((drb for drb in reversed(self.drbs.values()) if drb.setup.lcid == channel), None)

    def data_taker(self, channel: int, uplink: bool) -> Taker | None:
        """What takes the RLC PDUs of a DRB that is set up, until the next message."""
        drb = None if self.is_signalling(channel) else self._drb(channel)
        if drb is None and self.en_dc:
            return self.en_dc.taker(channel, uplink)
        if drb is None or drb.over_rlc is False:
            return None
        self._connection.used = self._ue_context.over_rlc = True
        self._context.saw("RLC")
        rlc = drb.rlc_log(channel, uplink)
        self._succeed(drb.rlc[False])
        return rlc.take

    def _succeed(self, downlink: RlcLog | None) -> None:
        if downlink and (former := self._source_cell.pop(downlink.channel, None)):
            downlink.source_cell = SourceCell(former, self._ue_context.since, ciphered=self._logs_ciphertext(downlink))

    def _logs_ciphertext(self, downlink: RlcLog) -> bool:
        """Whether the same PDU cannot be sent under two keys."""
        ciphered = bool(self._keys.ciphering) and not self._keys.plain.get(False)
        return ciphered or self.is_signalling(downlink.channel)

    def rlc(
        self, channel: int, uplink: bool, logged: Format | None, frame: int, time: float, pdu: bytes, cut: int
    ) -> Wait | None:
        """Takes an RLC PDU. `logged` is its format, where the log gives that."""
        self._connection.used = True
        if taker := self.data_taker(channel, uplink):
            return taker(frame, time, pdu, cut)
        if not self.is_signalling(channel):
            return self._unknown_channel(channel, uplink, logged, frame, time, pdu, cut)
        rlc = None if self._connection.rrc_logged else self._srb(channel, over_rlc=True).rlc.get(uplink)
        if rlc is None:
            self._context.ignore("PDU also seen in another layer")
            return None
        self._ue_context.over_rlc = True
        self._context.saw("RLC")
        if uplink:
            self._ue_context.hear(time)
        elif not is_status(AM, pdu) and (unconfirmed := self._unconfirmed()):
            return Delivery(unconfirmed, time, partial(self._after_delivery, rlc, frame, time, pdu, cut))
        else:
            self._troubled = {}
        return rlc.take(frame, time, pdu, cut)

    def voided(self, channel: int, frame: int, time: float, pdu: bytes) -> None:
        """Takes a downlink RLC PDU out of a MAC PDU that the UE had to discard."""
        drb = None if self.is_signalling(channel) else self._drb(channel)
        if drb and drb.over_rlc is not False:
            drb.rlc_log(channel, False).refuse(frame, time, pdu, _VOIDED)

    def _unconfirmed(self) -> list[RlcLog]:
        """The downlink AM bearers whose last PDUs may not have arrived."""
        downlinks = [drb.rlc[False] for drb in self.drbs.values() if drb.rlc and drb.setup.am]
        return [] if self._ue_context.at_ue else [rlc for rlc in downlinks if rlc.acknowledged != rlc.next]

    def _after_delivery(
        self, rlc: RlcLog, frame: int, time: float, pdu: bytes, cut: int, troubled: dict[int, float]
    ) -> Wait | None:
        self._troubled = troubled
        return rlc.take(frame, time, pdu, cut)

    def before_command(self, frame: int, time: float) -> None:
        """A TC message follows. Downlink that has not arrived by now may find the loop in another state."""
        for drb in self.drbs.values():
            drb.before_command(frame, time, self._troubled)

    def _unknown_channel(
        self, channel: int, uplink: bool, logged: Format | None, frame: int, time: float, pdu: bytes, cut: int
    ) -> Wait | None:
        if self._drb(channel):
            self._context.ignore("PDU also seen in another layer")
        elif (channel in self.gone and time - self.gone[channel] < 1.0) or (
            self.en_dc and self.en_dc.bearers.master.was_released(channel, time)
        ):
            self._context.ignore("PDU on a released bearer")
        elif channel < BY_DRB and channel not in _DTCH:
            self._context.ignore("MAC SDU on another logical channel")
        else:
            tries = self._guesses[channel] = self._guesses.get(channel, 0) + 1
            then = partial(self._guessed, channel, uplink, frame, time, pdu, cut)
            if tries > _GUESSES and tries % _GUESS_EVERY:
                return then(None)
            return Guess(self._default(channel), channel, (uplink, pdu, cut), time, logged, then)
        return None

    def _default(self, channel: int) -> Setup:
        nb_iot = self._ue_context.nb_iot
        drb = channel - BY_DRB if channel >= BY_DRB else channel - setups.DRB_TO_LCID - nb_iot
        setup = replace(setups.default(drb), pdcp_bits=7 if nb_iot else 12)
        return setup if channel >= BY_DRB else replace(setup, lcid=channel)

    def _guessed(
        self, channel: int, uplink: bool, frame: int, time: float, pdu: bytes, cut: int, setup: Setup | None
    ) -> Wait | None:
        if setup and setup.drb not in self.drbs:
            self._assume(frame, time, setup)
            return self.rlc(channel, uplink, None, frame, time, pdu, cut)
        why = "user data is on a bearer whose set-up is not in the capture. Capture from the attach on"
        self._context.skip(frame, time, "PDU on a bearer whose set-up is not in the capture")
        if self._ue_context.claim(frame, time, True):
            self._emit(Gap(time, frame, self._connection.link.ue.key, uplink, ANY_BEARER, None, why, time))
        return None

    def _assume(self, frame: int, time: float, setup: Setup) -> DataBearer:
        """It gives no `Drb` event, which would say that the bearer is set up only now."""
        drb = self.drbs[setup.drb] = DataBearer(self._ue_context, setup, self.fresh_drbs)
        self.watch_buffer()
        mode = "" if setup.am is None else f", on RLC {'AM' if setup.am else 'UM'}"
        text = (
            f"a bearer's set-up is not in the capture: it is taken as DRB {setup.drb} for EPS bearer {setup.ebi}{mode}"
        )
        self._context.assume(frame, time, self._connection.link.ue.key, text, "36.508 4.8.2.1.7")
        return drb

    def pdcp(
        self, channel: int, uplink: bool, sn_bits: int, rohc: bool, frame: int, time: float, pdu: bytes, cut: int
    ) -> None:
        """Takes a PDCP PDU. `sn_bits` is 0 where the log has taken its header off."""
        self._connection.used = True
        logged_as = channel
        if channel == SOME_SRB:
            channel = min(SRB1, SRB2, key=lambda srb: self._srb(srb, over_rlc=False).srbs[uplink].misfit(frame, pdu))
        elif channel in (SOME_DRB, MODEM_DRB):
            if not (channel := self._unnamed_drb(channel == MODEM_DRB, uplink, sn_bits, frame, time, pdu)):
                return
        if self.is_signalling(channel):
            if self._connection.rrc_logged or (srb := self._srb(channel, over_rlc=False)).rlc:
                self._context.ignore("PDU also seen in another layer")
            else:
                srb.srbs[uplink].take(Arrival(frame, time, pdu, cut))
            return
        drb = self._drb(channel)
        if drb is None and self.en_dc and (nr_drb := self.en_dc.bearers.drbs.get(channel - BY_DRB)):
            nr_drb.take_logged(uplink, Arrival(frame, time, pdu, cut))
            return
        if drb is None:
            unread = "ROHC header compression" if rohc else None
            setup = replace(self._default(channel), downlink=None, uplink=None, pdcp_bits=sn_bits, not_read=unread)
            drb = self._assume(frame, time, setup)
        if drb.over_rlc or (drb.pdcp and drb.excerpts != (logged_as == MODEM_DRB)):
            self._context.ignore("PDU also seen in another layer")
            return
        drb.excerpts = logged_as == MODEM_DRB
        if not drb.pdcp and not sn_bits:
            drb.configure(replace(drb.setup, pdcp_bits=0, not_read=drb.setup.not_read if rohc else None))
        drb.pdcp_log(uplink, over_rlc=False).take(Arrival(frame, time, pdu, cut))

    def _unnamed_drb(self, modem: bool, uplink: bool, sn_bits: int, frame: int, time: float, pdu: bytes) -> int:
        """The channel of the one DRB that this PDU can be on, or 0. A modem's count from the first that is whole."""
        drbs = [drb for drb in self.drbs.values() if sn_bits in (0, drb.setup.pdcp_bits)] or [*self.drbs.values()]
        if modem and not self._point.modem_logs_sdus:
            unread = len(drbs) == 1 and not drbs[0].pdcp
            if uplink or not unread or not holds_whole_packet(self._keys, drbs[0].setup, frame, pdu):
                self._context.ignore("PDCP PDU that names no bearer")
                return 0
            self._point.modem_logs_sdus = True
        if len(drbs) < 2:
            return BY_DRB + (drbs[0].setup.drb if drbs else 1)
        self._context.skip(frame, time, "PDCP PDU that names none of several bearers")
        if self._ue_context.claim(frame, time, True):
            self._emit(
                Gap(
                    time, frame, self._connection.link.ue.key, uplink, ANY_BEARER, 1, _UNNAMED, time, rule="unsupported"
                )
            )
        return 0

    def restarts(self, channel: int, uplink: bool, pdu: bytes, cut: int) -> bool:
        """Whether this RLC PDU shows that a handover has taken place with no change of identity."""
        bearer = self.srbs.get(channel) if self.is_signalling(channel) else self._drb(channel)
        if bearer is None and self.en_dc:
            return self.en_dc.bearers.restarts(self.en_dc.bearers.master, channel, uplink, pdu)
        return bool(bearer and bearer.rlc and bearer.rlc[uplink].restarts(pdu, cut))

    def keep_rnti(self) -> None:
        """The handover keeps the RNTI, so a log of both cells holds the source's last PDUs among the target's."""
        bearers: list[SignallingBearer | DataBearer] = [*self.srbs.values(), *self.drbs.values()]
        self._source_cell = {bearer.rlc[False].channel: bearer.rlc[False] for bearer in bearers if bearer.rlc}

    def watch_buffer(self) -> None:
        groups = self.en_dc.bearers.uplink_groups(self.en_dc.bearers.master) if self.en_dc else []
        self._connection.buffer.configure(
            [*groups, *(drb.setup.group for drb in self.drbs.values() if drb.setup.uplink)]
        )
