"""What all test loops share: the windows in which they start and end (5.4.2, 5.4.5)."""

from collections.abc import Sequence
from enum import Enum

from tcdissect.events import Data
from tcdissect.model.echo import OPTIONAL, OWED, Ban, Duty, Echo
from tcdissect.model.outputs import Unspecified
from tcdissect.model.timer import Timer

UNKNOWN_MODE = "?"


class Phase(Enum):
    CLOSING = "between CLOSE UE TEST LOOP and its COMPLETE"
    CLOSED = "closed"
    OPENING = "between OPEN UE TEST LOOP, or DEACTIVATE TEST MODE, and its COMPLETE"
    OPEN = "over"


class Loop:
    """A loop of which nothing is known but that it may be closed. The modes derive from it."""

    clause = "5.4.2.3"

    def __init__(self, mode: str, setup: str = "") -> None:
        self.mode = mode
        self.setup = setup
        self.phase = Phase.CLOSING
        self.void = False
        """The UE's state is not known, so nothing in this loop can fail."""
        self.without_bearer = False
        """It needs a bearer, and the capture should have shown one and has not. Only data would prove one."""
        self.duty: Duty = OPTIONAL
        """The duty of an echo for data that arrives now."""

    def enter(self, phase: Phase) -> None:
        self.phase = phase
        self.duty = OWED if phase is Phase.CLOSED and not self.void else OPTIONAL

    def make_void(self) -> None:
        self.void = True
        self.duty = OPTIONAL

    def forbids(self, uplink: Data) -> Ban | None:
        """Why the UE may not send this as data of its own, if the loop forbids that (5.4.2.1)."""
        return None


def unknown_loop() -> Loop:
    """Stands for a state in which any loop, or none, may be closed."""
    loop = Loop(UNKNOWN_MODE)
    loop.make_void()
    return loop


class EchoLoop(Loop):
    """A loop that returns data."""

    takes: type[Data] = Data
    """The kind of downlink data that it terminates."""
    repetitions = 1

    def __init__(self, mode: str, setup: str, delay: float = 0) -> None:
        super().__init__(mode, setup)
        self.timer = Timer(delay)
        self.unspecified: list[Unspecified] = []
        """Branches entered while receiving, for the caller to take."""

    def receive(self, data: Data) -> Sequence[Echo]:
        raise NotImplementedError

    def due(self, echo: Echo) -> float:
        """When a right UE has sent it at the latest, given an uplink grant."""
        return max(echo.source.time, self.timer.latest) if echo.not_before else echo.source.time

    def overdue_at(self, echo: Echo, timeout: float) -> float:
        """When silence starts to count against the UE."""
        nominal = max(echo.source.time, self.timer.nominal) if echo.not_before else echo.source.time
        return max(nominal + timeout, self.due(echo))

    def excuse(self, echo: Echo) -> Unspecified | None:
        """Why the loss of this echo would break no rule."""
        return None

    def why_route(self, echo: Echo) -> str:
        """What selects the route of this echo."""
        return ""
