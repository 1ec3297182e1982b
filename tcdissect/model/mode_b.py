"""Mode B (5.4.4): IP packets return through the uplink TFTs, the first of them after a delay."""

from collections.abc import Sequence

from tcdissect.events import DRB_TO_5GS_BEARER, Data, Rat, Sdu
from tcdissect.model import packet
from tcdissect.model.bearers import Bearers
from tcdissect.model.echo import ANY_USER_ROUTE, NOWHERE, Echo, EchoLoop
from tcdissect.model.loop import BARRED, OPTIONAL, OWED, Ban, Reason
from tcdissect.model.timer import Timer

_NO_FILTER = "no uplink filter matches it and every bearer has one, which means discard"
_NO_RULE = "no QoS rule matches it, which means discard"
_EITHER = "the uplink filters that the UE may have been using let it discard the packet"


class RoutedLoop(EchoLoop):
    """A loop that hands its packets to the uplink TFTs: modes B and I."""

    via = 0

    def __init__(self, mode: str, setup: str, delay: float, bearers: Bearers) -> None:
        super().__init__(mode, setup, delay)
        self._bearers = bearers

    def _route(self, echo: Echo) -> Echo:
        ebi, also, echo.choice = self._bearers.route(echo.source)
        if also:
            if ebi == NOWHERE or NOWHERE in also:
                echo.relieve(Reason(_EITHER, self.clause, unknown=self._bearers.has_hidden_filters))
            also = frozenset(self.via + other for other in also if other != NOWHERE) if self.via else also
        if ebi != NOWHERE:
            echo.route, echo.also = self.via + ebi, also
        elif also:
            echo.route, echo.also = max(also), also
        else:
            echo.route = self.via + echo.source.ebi
            echo.bar(_NO_RULE if echo.source.ebi > DRB_TO_5GS_BEARER else _NO_FILTER, self.clause)
        return echo

    def reroute(self, echo: Echo, now: float) -> None:
        """The TFTs have changed. They apply when a packet leaves the buffer; one that has left may go either way."""
        old, choice = {echo.route, *echo.also}, echo.choice
        discarded = echo.ban is not None and echo.ban.reason in (_NO_FILTER, _NO_RULE)
        if echo.duty is BARRED and (not discarded or now > self.due(echo) + 1):
            return
        held = now < echo.not_before
        if held and echo.why and echo.why.text == _EITHER:
            echo.why = None
        echo.duty, echo.ban = OPTIONAL if echo.why else OWED, None
        self._route(echo)
        if not held:
            if discarded != (echo.duty is BARRED):
                echo.duty, echo.ban = OPTIONAL, None
                echo.excuse(_EITHER, self.clause)
            echo.also = frozenset(old | echo.also)
            if echo.choice and echo.choice.qfis:
                known = choice and (choice.qfis or discarded)
                echo.choice = echo.choice._replace(qfis=echo.choice.qfis | choice.qfis) if choice and known else None

    def left_open(self, echo: Echo) -> Reason | None:
        if echo.source.cut or packet.parse(echo.source.data):
            return None
        return Reason(f"mode {self.mode} was sent data with no IPv4 or IPv6 header", self.clause, unknown=True)

    def why_route(self, echo: Echo) -> str:
        if echo.choice:
            return echo.choice.words
        return f"no uplink filter matches it, and EPS bearer {echo.route - self.via} has none"


class ModeB(RoutedLoop):
    clause = "5.4.4.2"
    takes = Sdu

    def __init__(self, delay: int, bearers: Bearers) -> None:
        super().__init__("B", f"delay {delay} s" if delay else "no delay", delay, bearers)
        self._in_cdma2000 = False
        self._cdma2000_initiated = False
        self._cdma2000_timer = Timer(delay)
        self._still_buffers = False
        self.buffered = 0
        """Octets that came while the timer was certainly running."""

    def receive(self, data: Data) -> Sequence[Echo]:
        if self._in_cdma2000:
            return self._receive_in_cdma2000(data)
        echo, timer = self._echo(data, NOWHERE), self.timer
        if data.time < timer.latest and echo.duty is not BARRED:  # 5.4.4.2, 5.4.4.4 and 5.4.4.6 are alike.
            timer.data_arrives(data.time, echo.duty is OWED)
            echo.not_before = timer.earliest
            self.buffered += (len(data.data) + data.cut) * (data.time < timer.earliest)
        return (self._route(echo),)

    def _receive_in_cdma2000(self, data: Data) -> Sequence[Echo]:
        """5.4.4.8: the timer starts again, and while it runs data goes to the upper layers."""
        timer, self._cdma2000_initiated = self._cdma2000_timer, True
        timer.data_arrives(data.time, self.duty is OWED)
        echo = self._echo(data, data.ebi)
        echo.also = ANY_USER_ROUTE
        if data.time <= timer.latest:
            echo.excuse("in CDMA2000 it came as the timer ran out", "5.4.4.8")
        if data.time < timer.earliest:
            echo.bar("in CDMA2000 data goes to the upper layers while the timer runs", "5.4.4.8")
        return (echo,)

    def change_rat(self, rat: Rat, now: float) -> None:
        leaves, self._in_cdma2000 = self._in_cdma2000, rat == "cdma2000"
        if leaves and not self._in_cdma2000 and self._cdma2000_initiated and self._still_buffers:
            # Expiry in CDMA2000 leaves BUFFER_IP_PDUs set (5.4.4.9), so the next data starts the timer anew.
            self.timer = self._cdma2000_timer if now < self._cdma2000_timer.latest else Timer(self.timer.delay)
        if self._in_cdma2000 and not leaves:
            self._still_buffers = now < self.timer.earliest

    def survives_release(self, now: float) -> bool:
        """5.4.4.11: only while BUFFER_IP_PDUs is set or the timer runs."""
        return self._still_buffers if self._in_cdma2000 else now < self.timer.earliest

    def forbids(self, uplink: Data) -> Ban | None:
        if self._in_cdma2000 and (not self._cdma2000_initiated or uplink.time <= self._cdma2000_timer.latest):
            return None
        return Ban("in mode B the UE sends only what the loop returns", "5.4.2.1") if type(uplink) is Sdu else None
