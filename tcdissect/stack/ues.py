"""Which UE a message belongs to, across connections, views and changes of identity."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field

from tcdissect import limits
from tcdissect.errors import LimitError
from tcdissect.events import Emit, Identity, System
from tcdissect.stack.keyring import Keyring
from tcdissect.stack.nas.copies import Copies
from tcdissect.stack.nas.meaning import Interpreter
from tcdissect.stack.nas.messages import fiveg_s_tmsi, s_tmsi
from tcdissect.stack.nas.security import NasSecurity
from tcdissect.stack.nas.sequence import Sequence
from tcdissect.stack.nas.systems import nas_system

__all__ = ["Ue", "Ues", "fiveg_s_tmsi", "s_tmsi"]


@dataclass(eq=False)
class Ue:
    key: str
    interpreter: Interpreter
    keyring: Keyring
    system: System = "eps"
    """That of its last NAS message."""
    securities: dict[System, NasSecurity] = field(default_factory=dict)
    copies: Copies = field(default_factory=Copies)
    imsi: str | None = None
    temporary: str | None = None
    connections: dict[str, int] = field(default_factory=dict)
    """For each view that has seen this UE, how many of its connections are open."""
    last_nas: dict[str, float] = field(default_factory=dict)
    """By view, the time of its last NAS message."""
    sequences: dict[tuple[str, System], Sequence] = field(default_factory=dict)
    held_back: list[Callable[[bool], None]] = field(default_factory=list)
    """Delivers a message that waits for proof of plaintext, as readable or not."""
    catch_ups: dict[str, list[Callable[[], None]]] = field(default_factory=dict)
    """Those of each view's latest connection."""
    user_planes: dict[System, str] = field(default_factory=dict)
    """The view whose SDUs are judged. The same SDUs in any other view are passed over."""

    @property
    def user_plane(self) -> str | None:
        return self.user_planes.get(self.system)

    @property
    def security(self) -> NasSecurity:
        return self.security_in(self.system)

    def security_in(self, system: System) -> NasSecurity:
        if system not in self.securities:
            self.securities[system] = NasSecurity(nas_system(system), self.keyring)
        security = self.securities[system]
        security.authentications.imsi = self.imsi and self.imsi.removeprefix("imsi-")
        return security


class Ues:
    def __init__(self, emit: Emit) -> None:
        self._emit = emit
        self._made = 0
        self.all: dict[str, Ue] = {}
        self.sims: dict[int | None, Ue | None] = {}
        """The log keys that stand for one SIM of a modem, each with its UE once that is known."""
        self._by_identity: dict[tuple[str, System | None], Ue] = {}

    def new(self, keyring: Keyring) -> Ue:
        self._made += 1
        if self._made > limits.UES:
            raise LimitError(f"it holds more than {limits.UES:,} UEs. Filter it down to the UEs under test")
        key = f"ue-{self._made}"
        ue = self.all[key] = Ue(key, Interpreter(self._emit), keyring)
        return ue

    def known_as(self, identity: str, system: System | None = None) -> Ue | None:
        """Of two UEs with one IMSI, the one that has used it in this system."""
        return self._by_identity.get((identity, system)) or self._by_identity.get((identity, None))

    def name(self, frame: int, time: float, ue: Ue, identity: str) -> None:
        """Records an IMSI (`imsi-...`) or a temporary identity. A second UE with one IMSI is named by its system."""
        twin = self._by_identity.get((identity, None), ue) is not ue and identity.startswith("imsi-")
        self._by_identity[identity, None] = self._by_identity[identity, ue.system] = ue
        if identity.startswith("imsi-"):
            better, ue.imsi = ue.imsi is None, identity
        else:
            better, ue.temporary = ue.imsi is None and ue.temporary is None, identity
        if better:
            self._emit(Identity(time, frame, ue.key, f"{identity}-{ue.system}" if twin else identity))

    def absorb(self, frame: int, time: float, stranger: Ue, known: Ue) -> None:
        """A UE that came under an unknown identity has turned out to be one seen before."""
        self._emit(Identity(time, frame, stranger.key, known.imsi or known.key, same_as=known.key))
        for system, security in stranger.securities.items():
            known.security_in(system).take_over(security)
        if stranger.temporary:
            self.name(frame, time, known, stranger.temporary)

    def only_candidate(self, view: str, starting: bool, identity: str | None, log_key: int | None) -> Ue | None:
        """The UE that a connection with no known identity must belong to, where only one can be meant."""
        if own := self.sims.get(log_key):
            return own
        if len(self.all) != 1 or (log_key in self.sims and any(self.sims.values())):
            return None
        (ue,) = self.all.values()
        if identity and ue.temporary:
            return None
        return ue if view not in ue.connections or (starting and not ue.connections[view]) else None
