"""Modes G, H and I (5.4.4e, 5.4.4f, 5.4.4g): data that travels in NAS messages."""

from collections.abc import Sequence

from tcdissect.events import Data, EsmData, SmsData
from tcdissect.model.bearers import Bearers
from tcdissect.model.echo import ANY_ESM_ROUTE, NO_ROUTES, NOWHERE, VIA_ESM, VIA_SRB, Echo, EchoLoop, route_of
from tcdissect.model.loop import OWED, Ban, Reason
from tcdissect.model.mode_b import RoutedLoop

_LARGEST = {"G": 1358, "H": 140}  # Table 5.4.2.1b-1


class ModeGH(EchoLoop):
    """Returns each piece of data N times. While the timer runs, only the latest is kept."""

    def __init__(self, mode: str, rlc_sap: bool, repetitions: int, delay: int) -> None:
        path = "as RLC SDUs" if rlc_sap else "through EMM" if mode == "G" else "as SMS"
        times = "once" if repetitions == 1 else f"{repetitions} times"
        super().__init__(mode, f"returned {times} {path}" + (f", delay {delay} s" if delay else ""), delay)
        self.takes = EsmData if mode == "G" else SmsData
        self.clause = "5.4.4e.1" if mode == "G" else "5.4.4f.1"
        self.repetitions = repetitions
        self._rlc_sap = rlc_sap
        self._buffer: list[Echo] = []

    def receive(self, data: Data) -> Sequence[Echo]:
        if len(data.data) > _LARGEST[self.mode]:
            text = f"mode {self.mode} was sent {len(data.data)} octets, and a UE need hold only {_LARGEST[self.mode]}"
            self.unspecified.append(Reason(text, "5.4.2.1b", unknown=True))
            self.make_void("the loop was sent more data than a UE need hold", "5.4.2.1b")
        route = VIA_SRB if self._rlc_sap else route_of(data)
        also = ANY_ESM_ROUTE if route in ANY_ESM_ROUTE else NO_ROUTES
        echoes = [self._echo(data, route) for _ in range(self.repetitions or 1)]
        for index, echo in enumerate(echoes):
            echo.also, echo.weight = also, 0 if index else None
        duty = echoes[0].duty
        if not self.repetitions:
            echoes[0].bar("the loop has 0 repetitions, which means discard", self.clause)
        elif data.time < self.timer.latest:
            self.timer.data_arrives(data.time, duty is OWED)
            for replaced in self._buffer:
                if data.time < self.timer.earliest and duty is OWED:
                    replaced.bar("later data replaced it while the delay timer ran", self.clause)
                else:
                    replaced.excuse("later data may have replaced it before the delay timer expired", self.clause)
            for echo in echoes:
                echo.not_before = self.timer.earliest
            self._buffer = echoes
        return echoes

    def forbids(self, uplink: Data) -> Ban | None:
        if self.mode == "G" and isinstance(uplink, EsmData):
            return Ban("in mode G the UE sends only what the loop returns", "5.4.2.1")
        return None

    def why_route(self, echo: Echo) -> str:
        return f"the loop was closed with its data {self.setup}"


class ModeI(RoutedLoop):
    clause = "5.4.4g.1"
    takes = EsmData
    via = VIA_ESM

    def __init__(self, bearers: Bearers) -> None:
        super().__init__("I", "IP packets over the control plane", 0, bearers)

    def receive(self, data: Data) -> Sequence[Echo]:
        echo = self._route(self._echo(data, NOWHERE))
        echo.weight = 0  # The spec gives this mode no buffer to overflow.
        return (echo,)

    def forbids(self, uplink: Data) -> Ban | None:
        if isinstance(uplink, EsmData):
            return Ban("in mode I the UE sends only what the loop returns", "5.4.2.1")
        return None
