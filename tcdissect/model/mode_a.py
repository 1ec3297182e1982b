"""Mode A (5.4.3): each PDCP SDU returns on its own DRB, scaled if the LB setup list says so."""

from collections.abc import Sequence

from tcdissect.events import Data, Drb, Sdu
from tcdissect.model.bearers import Bearers
from tcdissect.model.echo import OPTIONAL, Ban, Echo
from tcdissect.model.loop import EchoLoop, Phase

MAX_ENTITIES = 8


class ModeA(EchoLoop):
    clause = "5.4.3"
    takes = Sdu

    def __init__(self, lb: list[dict[str, int]], bearers: Bearers) -> None:
        self.sizes = {entry["drb_identity"]: entry["ul_sdu_bits"] // 8 for entry in lb}
        """UL_PDCP_SDU_size in octets, for the DRBs that are scaled."""
        scaled = ", ".join(f"DRB {drb} scaled to {size} octets" for drb, size in self.sizes.items())
        super().__init__("A", scaled or "no scaling")
        self.entities = {drb for drb, event in bearers.drbs.items() if event.bidirectional}
        self.outside: dict[int, str] = dict.fromkeys(bearers.drbs.keys() - self.entities, "is not bidirectional")
        """DRBs that have no loopback entity, and why. One that the capture never showed is taken to have one."""
        self.doubtful: set[int] = set()
        self._bearers = bearers

    def receive(self, data: Data) -> Sequence[Echo]:
        echo = Echo(self, data, data.data, data.ebi, OPTIONAL if data.maybe_copy else self.duty, data.cut)
        drb = data.drb
        if drb not in self.entities:
            if drb in self.outside:
                echo.bar(f"DRB {drb} {self.outside[drb]}, so it has no loopback entity", "5.4.2.3")
            elif drb in self.doubtful or self._bearers.unsure:
                echo.waive()
            else:
                self.entities.add(drb)
        if drb in self.sizes and not echo.ban:
            self._scale(echo, self.sizes[drb])
        return (echo,)

    @staticmethod
    def _scale(echo: Echo, size: int) -> None:
        received = echo.data
        if size == 0:
            echo.bar(f"DRB {echo.source.drb} is scaled to size 0, which means discard", "5.4.3")
            return
        if size <= len(received):
            echo.data, echo.cut = received[:size], 0
        elif echo.cut or not received:
            echo.cut = size - len(received)
        else:
            echo.data = (received * (size // len(received) + 1))[:size]
        echo.weight = max(size, len(received))

    def drb_appears(self, event: Drb) -> bool:
        """Takes a DRB that shows after CLOSE. False if it is the first, and so the loop was closed with none."""
        bearers, drb = self._bearers, event.drb
        if drb in bearers.drbs or drb in self.entities:
            return True
        if event.assumed and not bearers.drbs_shown:
            self.entities.add(drb)
        elif bearers.unsure or self.phase is Phase.CLOSING:
            self.doubtful.add(drb)
        elif bearers.drbs_shown or self.entities:
            self.outside[drb] = "was set up after the loop closed"
        elif bearers.contexts and not self.void:
            return False
        else:
            self.doubtful.add(drb)
        return True

    def ceases_without(self, drbs: list[int]) -> bool:
        """Takes DRBs that are released. A loopback ceases with its DRB (5.4.2.1); True if that was the last."""
        had_entities = bool(self.entities)
        self.entities -= set(drbs)
        self.outside |= dict.fromkeys(drbs, "was released after the loop closed")
        return had_entities and not (self.entities or self.doubtful or self.void)

    def forbids(self, uplink: Data) -> Ban | None:
        return Ban("in mode A the UE sends only what the loop returns", "5.4.2.1") if type(uplink) is Sdu else None

    def why_route(self, echo: Echo) -> str:
        return "mode A returns an SDU on the DRB that brought it"
