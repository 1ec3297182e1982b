"""The event trace: one JSON object a line."""

import json
from typing import BinaryIO

from tcdissect.synth.clock import SECOND, START, Clock
from tcdissect.synth.pdcp import AsSecurity
from tcdissect.synth.view import STEP, Bearer, Mtch, NasPdu, Sdu, Secondary, Subscriber, View


class TraceView(View):
    def __init__(self, out: BinaryIO, clock: Clock, subscriber: Subscriber) -> None:
        super().__init__(clock, subscriber)
        self._out = out
        self._has_drbs = True
        self._qfis: dict[int, set[int]] = {}
        if subscriber.nb_iot:
            self._line("rat", rat="nb-iot")

    def _line(self, event: str, uplink: bool | None = None, /, **keys: object) -> None:
        direction = {} if uplink is None else {"direction": "ul" if uplink else "dl"}
        ue = {"ue": self.subscriber.imsi} if self.subscriber.number else {}
        line = {"time": (self.clock.now - START) / SECOND, **ue, "event": event, **direction, **keys}
        self._out.write(json.dumps(line).encode() + b"\n")

    def _drbs(self, bearers: list[Bearer]) -> None:
        for bearer in bearers:
            keys: dict[str, object] = {"ebi": bearer.ebi}
            if self.subscriber.five_g:
                qfis = sorted(self._qfis.setdefault(bearer.drb, {bearer.qfi}))
                keys = {"session": bearer.session, "default": bearer.is_default, "qfis": qfis}
                keys["dl_header"], keys["ul_header"] = bearer.sdap_headers
            elif bearer.nr:
                keys["nr"] = True
            if bearer.discard_timer:
                keys["discard_timer"] = bearer.discard_timer / 1000
            self._line("drb", drb=bearer.drb, **keys)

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

    def remap(self, qfi: int, source: Bearer, target: Bearer) -> None:
        self._qfis[source.drb].discard(qfi)
        self._qfis[target.drb].add(qfi)
        self._drbs([source, target])
        self.clock.wait(STEP)

    def use_secondary(self, node: Secondary, bearer: Bearer) -> None:
        self._drbs([bearer])

    def grants(self, withheld: bool) -> None:
        self._line("grants", withheld=withheld)

    def change_rat(self, rat: str, bearers: list[Bearer]) -> None:
        self._line("rat", rat=rat)
        self._has_drbs = rat == "eutra"
        if self._has_drbs:
            self._drbs(bearers)
        self.clock.wait(STEP)

    def release(self) -> None:
        self._line("rrc-release")

    def sdu(self, uplink: bool, bearer: Bearer, sdu: Sdu) -> None:
        where = {"drb": bearer.drb} if self._has_drbs else {"ebi": bearer.ebi}
        self._line("sdu", uplink, **where, **({"sdap": True} if sdu.header else {}), hex=(sdu.header + sdu.data).hex())

    def srb_sdu(self, data: bytes) -> None:
        self._line("srb-sdu", True, hex=data.hex())

    def mtch(self, channel: Mtch, packet: bytes) -> None:
        where = {} if self.subscriber.five_g else {"area": channel.area, "mch": channel.mch}
        self._line("mtch", **where, lcid=channel.lcid)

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
