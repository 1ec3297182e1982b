"""What all test loops share: the windows in which they start and end (5.4.2, 5.4.5)."""

from enum import Enum
from typing import NamedTuple

from tcdissect.events import Data

UNKNOWN_MODE = "?"


class Duty(Enum):
    OWED = "the UE shall send it"
    OPTIONAL = "the UE may send it"
    BARRED = "the UE shall not send it"


OWED, OPTIONAL, BARRED = Duty


class Reason(NamedTuple):
    """Why something is optional. The text holds no varying number, so that SDUs with one reason are listed together."""

    text: str
    clause: str
    unknown: bool = False
    """Nothing tells whether it is owed. Else the specs excuse it."""


class Ban(NamedTuple):
    """Why the UE may not send something."""

    reason: str
    clause: str
    mild: bool = False
    """The spec says "may not" where later releases say "shall not"."""


class Phase(Enum):
    CLOSING = "between CLOSE UE TEST LOOP and its COMPLETE"
    CLOSED = "closed"
    OPENING = "between OPEN UE TEST LOOP, or DEACTIVATE TEST MODE, and its COMPLETE"
    OPEN = "over"


WHILE_CLOSING = Reason("it came while the loop was being closed", "5.4.2.3")
WHILE_OPENING = Reason("it came while the loop was being opened", "5.4.5.3")
_VOID = Reason("the state of the loop is not known", "5.4.2.3", unknown=True)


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
        self.optional: Reason | None = WHILE_CLOSING
        """Why the UE need not act on data that arrives now."""

    @property
    def duty(self) -> Duty:
        return OPTIONAL if self.optional else OWED

    def enter(self, phase: Phase) -> None:
        self.phase = phase
        if not self.void:
            self.optional = {Phase.CLOSING: WHILE_CLOSING, Phase.CLOSED: None}.get(phase, WHILE_OPENING)

    def make_void(self, reason: str = _VOID.text, clause: str = _VOID.clause) -> None:
        if not self.void:
            self.void, self.optional = True, Reason(reason, clause, unknown=True)

    def forbids(self, uplink: Data) -> Ban | None:
        """Why the UE may not send this as data of its own, if the loop forbids that (5.4.2.1)."""
        return None


def unknown_loop() -> Loop:
    """Stands for a state in which any loop, or none, may be closed."""
    loop = Loop(UNKNOWN_MODE)
    loop.make_void()
    return loop
