"""What the reference UE makes of an event, besides echoes."""

from collections.abc import Callable
from typing import NamedTuple

from tcdissect.model.echo import Echo
from tcdissect.model.loop import Loop
from tcdissect.model.procedures.unconfirmed import Point


class Unspecified(NamedTuple):
    """The test system has entered a branch that leaves the UE free."""

    text: str
    clause: str


class Assumed(NamedTuple):
    text: str
    clause: str


class Lapsed(NamedTuple):
    """From here on the closed loop may or may not be closed. That matters only if something turns on it."""

    why: Unspecified | Point


class Closed(NamedTuple):
    loop: Loop


class Opened(NamedTuple):
    loop: Loop


class Revise(NamedTuple):
    """Something has happened that bears on the echoes not sent yet."""

    change: Callable[[Echo], None]


class Stranded(NamedTuple):
    """These bearers are gone, or all if None, and what the UE still held for them went with them."""

    ebis: set[int] | None


Output = Unspecified | Assumed | Lapsed | Closed | Opened | Revise | Stranded
