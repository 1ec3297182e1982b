"""What all layers of the stack share: where events go, what was seen and skipped, the keys, and the UEs."""

from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass

from tcdissect.events import NO_UE, Drops, Emit, Notice
from tcdissect.stack.channels import NrChannel
from tcdissect.stack.keyring import Keyring, Keys
from tcdissect.stack.transport.copies import Doubling
from tcdissect.stack.ues import Ues


@dataclass(slots=True)
class _Loss:
    frame: int
    time: float


class Context:
    def __init__(self, emit: Emit, keys: Keys | None = None) -> None:
        self.emit = emit
        self.keyring = Keyring(keys or Keys())
        self.ues = Ues(emit)
        self.layers: dict[str, None] = {}
        """The protocols met, in order of appearance."""
        self.skipped: Counter[str] = Counter()
        self.undeciphered = 0
        """NAS and PDCP PDUs that stayed ciphered."""
        self.scg_channels: dict[int, NrChannel] = {}
        """By LCID. Wireshark does not learn those of a secondary cell group from LTE RRC."""
        self.scg_added: dict[int, float] = {}
        self.nr_accessed: dict[int, float] = {}
        """By C-RNTI: when RRC first gave it to a secondary cell group, and when a UE first used it in random access."""
        self.passed_over: dict[str, float] = {}
        """By UE: the time of the last G-PDU that was passed over for the same SDU in a radio view."""
        self.core_alone = False
        """MAC PDUs are passed over."""
        self.in_turn: Callable[[Callable[[int, float, bytes, int], None], int, float, bytes, int], None] | None = None
        """Set by the radio side, which holds frames back while it looks ahead. Signalling must not overtake them."""
        self.queued = 0
        """Packets of the core that wait for their turn. While there are any, its user data must wait too."""
        self.doubling = Doubling()
        self._unsupported: set[tuple[str, bool]] = set()
        self._unusable: dict[str, _Loss] = {}

    def queue(self, frame: int, time: float, data: bytes, read: Callable[[], None]) -> None:
        """Has a packet of the core read behind the radio frames that are held."""

        def take(*_: object) -> None:
            others, self.queued = self.queued - 1, 0
            read()
            self.queued = others

        if self.in_turn:
            self.queued += 1
            self.in_turn(take, frame, time, data, 0)
        else:
            read()

    def saw(self, layer: str) -> None:
        self.layers[layer] = None

    def ignore(self, cause: str) -> None:
        """Counts a frame or PDU that has no bearing on a test: another protocol, a repetition, a failed CRC."""
        self.skipped[cause] += 1

    def passes_mac_over(self) -> bool:
        if self.core_alone:
            self.ignore("MAC PDU of a run that the core decides")
        return self.core_alone

    def skip(self, frame: int, time: float, cause: str) -> None:
        """Counts a frame or PDU that might have mattered and could not be used. It also gives a warning."""
        self.skipped[cause] += 1
        if cause not in self._unusable:
            self._unusable[cause] = _Loss(frame, time)

    def too_short(self, frame: int, time: float, header: str, cut: bool) -> None:
        """Skips a frame that ends inside this header. One that the snap length `cut` may have been anybody's data."""
        self.skip(frame, time, f"too short for {header} header")
        if cut:
            why = f"the snap length cut a frame inside {header} header. Capture again with no snap length"
            self.emit(Drops(time, frame, NO_UE, 1, time, why))

    def unsupported(
        self, frame: int, time: float, layer: str, what: str, *, clause: str | None = None, bystander: bool = False
    ) -> None:
        """Counts a frame of a protocol that is not read. A test may be hiding in it.

        A `bystander` is traffic that no verdict is known to need. It is reported only if nothing could be checked.
        """
        self.ignore(f"{what} is not read")
        if (layer, bystander) not in self._unsupported:
            self._unsupported.add((layer, bystander))
            self.saw(layer)
            text = f"the capture holds {what}, which is not read"
            self.emit(Notice(time, frame, NO_UE, "unsupported", text, clause, bystander))

    def assume(self, frame: int, time: float, ue: str, text: str, clause: str | None = None) -> None:
        """`clause` names its specification, as in `36.508 4.8.2.1.7`."""
        self.emit(Notice(time, frame, ue, "assumption", text, clause))

    def finish(self) -> None:
        for cause, first in self._unusable.items():
            self.emit(
                Notice(first.time, first.frame, NO_UE, "skipped-frames", f"{self.skipped[cause]} skipped: {cause}")
            )
