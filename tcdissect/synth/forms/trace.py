"""The event trace: one JSON object a line."""

import json
from typing import BinaryIO

from tcdissect.synth.clock import SECOND, START, Clock
from tcdissect.synth.rlc import AsSecurity
from tcdissect.synth.view import STEP, Bearer, Mtch, NasPdu, Subscriber, View


class TraceView(View):
    def __init__(self, out: BinaryIO, clock: Clock, subscriber: Subscriber) -> None:
        super().__init__(clock, subscriber)
        self._out = out
        self._has_drbs = True
        if subscriber.nb_iot:
            self._line("rat", rat="nb-iot")

    def _line(self, event: str, uplink: bool | None = None, **keys: object) -> None:
        direction = {} if uplink is None else {"direction": "ul" if uplink else "dl"}
        ue = {"ue": self.subscriber.imsi} if self.subscriber.number else {}
        line = {"time": (self.clock.now - START) / SECOND, **ue, "event": event, **direction, **keys}
        self._out.write(json.dumps(line).encode() + b"\n")

    def _drbs(self, bearers: list[Bearer]) -> None:
        for bearer in bearers:
            self._line("drb", drb=bearer.drb, ebi=bearer.ebi)

    def connect(self, pdu: NasPdu, registered: bool) -> None:
        self.nas(True, pdu)

    def nas(self, uplink: bool, pdu: NasPdu) -> None:
        if pdu.plain:
            self._line("nas", uplink, hex=pdu.plain.hex())
        self.clock.wait(STEP)

    def open_context(self, security: AsSecurity, bearers: list[Bearer], pdu: NasPdu | None) -> None:
        self._drbs(bearers)
        if pdu:
            self.nas(False, pdu)

    def add_bearer(self, bearer: Bearer, pdu: NasPdu) -> None:
        self._drbs([bearer])
        self.nas(False, pdu)

    def change_rat(self, rat: str, bearers: list[Bearer]) -> None:
        self._line("rat", rat=rat)
        self._has_drbs = rat == "eutra"
        if self._has_drbs:
            self._drbs(bearers)
        self.clock.wait(STEP)

    def release(self) -> None:
        self._line("rrc-release")

    def sdu(self, uplink: bool, bearer: Bearer, data: bytes) -> None:
        where = {"drb": bearer.drb} if self._has_drbs else {"ebi": bearer.ebi}
        self._line("sdu", uplink, **where, hex=data.hex())

    def srb_sdu(self, data: bytes) -> None:
        self._line("srb-sdu", True, hex=data.hex())

    def mtch(self, channel: Mtch, packet: bytes) -> None:
        self._line("mtch", area=channel.area, mch=channel.mch, lcid=channel.lcid)

    def sc_mtch(self, g_rnti: int, packet: bytes) -> None:
        self._line("sc-mtch", g_rnti=g_rnti)

    def discovery(self, uplink: bool, message: bytes) -> None:
        self._line("sidelink", uplink, channel="psdch", hex=message.hex())

    def sidelink(self, uplink: bool, destination: int, v2x: bool, packet: bytes) -> None:
        self._line("sidelink", uplink, channel="pscch", destination=destination)
        self._line("sidelink", uplink, channel="pssch", destination=destination)
        self._line("sidelink", uplink, channel="stch", destination=destination, hex=packet.hex())

    def at(self, uplink: bool, line: str) -> None:
        self._line("at", uplink, text=line)
