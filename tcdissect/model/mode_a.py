"""Mode A (5.4.3): each PDCP SDU returns on its own DRB, scaled if the LB setup list says so."""

from collections.abc import Sequence

from tcdissect.events import DRB_TO_5GS_BEARER, Data, Drb, Sdu
from tcdissect.model.bearers import Bearers
from tcdissect.model.echo import Echo, EchoLoop
from tcdissect.model.loop import Ban, Phase, Reason

_ENTITY_UNSURE = Reason("nothing tells whether its DRB was set up before the loop closed", "5.4.2.3", unknown=True)
_ENTITY_IN_WINDOW = Reason("its DRB was set up while the loop was being closed", "5.4.2.3")
_REFUTED = Reason(
    "the LB setup list refutes the guess at DRB identities, so any listed size is taken as right",
    "36.508 4.8.2.1.7",
    unknown=True,
)
_SDAP = Reason(
    "an echo that differs only by an SDAP header is accepted: that mode A has no SDAP is only inferred",
    "38.509 5.3.4",
)
_ONLY_ECHOES = Ban("in mode A the UE sends only what the loop returns", "5.4.2.1")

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
        self.doubtful: dict[int, Reason] = {}
        self._learnt: dict[int, int | None] = {}
        """Under a refuted guess: the size that each DRB has shown, or None for no scaling."""
        self._bearers = bearers

    def receive(self, data: Data) -> Sequence[Echo]:
        echo, drb = self._echo(data, data.ebi), data.drb
        if drb not in self.entities:
            if drb in self.outside:
                echo.bar(f"DRB {drb} {self.outside[drb]}, so it has no loopback entity", "5.4.2.3")
            elif drb in self.doubtful or self._bearers.unsure:
                echo.relieve(self.doubtful.get(drb, _ENTITY_UNSURE))
            else:
                self.entities.add(drb)
        if self.sizes:
            size = self._learnt.get(drb, self.sizes.get(drb))
            if 0 in self.sizes.values() and drb not in self._learnt and self._guess_is_refuted:
                echo.relieve(_REFUTED)
                size = size or None
            if size == 0:
                echo.bar(f"DRB {drb} is scaled to size 0, which means discard", "5.4.3")
            elif size is not None:
                self._scale(echo, size)
        return (echo,)

    @staticmethod
    def _scale(echo: Echo, size: int) -> None:
        received = echo.data
        if size > len(received) and (echo.cut or not received):
            echo.cut = size - len(received)
        else:
            echo.data, echo.cut = _scaled(received, size), 0
        if not echo.ban:
            echo.weight = max(size, len(received))

    @property
    def _guess_is_refuted(self) -> bool:
        if not self.sizes or not self.sizes.keys() - self.entities - self.outside.keys():
            return False
        bearers = self._bearers
        return any(drb.assumed for drb in bearers.drbs.values()) if bearers.drbs else bearers.guessed

    def would_return(self, sdu: Sdu) -> bytes:
        """What a UE that wrongly keeps this loop closed makes of an SDU."""
        return _scaled(sdu.sdap + sdu.data, self._learnt.get(sdu.drb, self.sizes.get(sdu.drb)) or None)

    def discards(self, drb: Drb) -> bool:
        """Whether nothing returns on this DRB, whatever comes down."""
        return self.sizes.get(drb.drb) == 0 and not drb.assumed

    def may_tolerate(self, route: int) -> bool:
        return route > DRB_TO_5GS_BEARER or self._guess_is_refuted

    def tolerates(self, echo: Echo, uplink: Data) -> Reason | None:
        source, drb = echo.source, echo.source.drb
        if self._guess_is_refuted and not source.cut:
            for size in (self._learnt[drb],) if drb in self._learnt else (None, *self.sizes.values()):
                if size != 0 and uplink.data == _scaled(source.data, size):
                    self._learnt[drb] = size
                    return _REFUTED
        if source.ebi > DRB_TO_5GS_BEARER and isinstance(source, Sdu):
            # The UE may have put a header before it, or taken one off. On N3, so may the gNB.
            bare = _scaled(source.data[1:], self.sizes.get(drb)) if source.sdap else None
            if echo.data[1:] == uplink.data or uplink.data[1:] in (echo.data, bare) or uplink.data == bare:
                return _SDAP
        return None

    def drb_appears(self, event: Drb) -> bool:
        """Takes a DRB that shows after CLOSE. False if it is the first, and so the loop was closed with none."""
        bearers, drb = self._bearers, event.drb
        if drb in bearers.drbs or drb in self.entities:
            return True
        if event.assumed and not bearers.drbs_shown:
            self.entities.add(drb)
        elif bearers.unsure or self.phase is Phase.CLOSING:
            self.doubtful[drb] = _ENTITY_UNSURE if bearers.unsure else _ENTITY_IN_WINDOW
        elif bearers.drbs_shown or self.entities:
            self.outside[drb] = "was set up after the loop closed"
        elif (bearers.contexts or bearers.has_session) and not self.void:
            return False
        else:
            self.doubtful[drb] = _ENTITY_UNSURE
        return True

    def ceases_without(self, drbs: list[int]) -> bool:
        """Takes DRBs that are released. A loopback ceases with its DRB (5.4.2.1); True if that was the last."""
        had_entities = bool(self.entities)
        self.entities -= set(drbs)
        self.outside |= dict.fromkeys(drbs, "was released after the loop closed")
        return had_entities and not (self.entities or self.doubtful or self.void)

    def forbids(self, uplink: Data) -> Ban | None:
        return _ONLY_ECHOES if type(uplink) is Sdu else None

    def why_route(self, echo: Echo) -> str:
        return "mode A returns an SDU on the DRB that brought it"


def _scaled(data: bytes, size: int | None) -> bytes:
    """Cut to the size, or repeated up to it."""
    if size is None or size <= len(data) or not data:
        return data[:size]
    return (data * (size // len(data) + 1))[:size]
