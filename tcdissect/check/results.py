"""What a check found. Every report is made from these records, and they hold no key."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any, Literal, NamedTuple, get_args

from tcdissect.check.rules import Severity
from tcdissect.events import System
from tcdissect.model.releases import NEWEST, OLDEST

Verdict = Literal["pass", "fail", "inconclusive", "error"]
Fate = Literal["echoed", "wrong", "missing", "discarded", "excused", "unknown"]
FATES: tuple[Fate, ...] = get_args(Fate)
EXIT_STATUS: dict[Verdict, int] = {"pass": 0, "fail": 1, "error": 2, "inconclusive": 3}
WORST_FIRST: tuple[Verdict, ...] = ("error", "fail", "inconclusive", "pass")
CITED_SDUS = 200
"""Of how many SDUs a `FateGroup` keeps the frames."""
_EXPECTED = {"echoes": "expected echoes", "counts": "counter reports", "sends": "transmissions"}


def worst(verdicts: Iterable[str]) -> Verdict:
    """The verdict that outranks the others. Severities may be passed too; warnings change nothing."""
    present = set(verdicts)
    return next((verdict for verdict in WORST_FIRST if verdict in present), "pass")


@dataclass(frozen=True)
class Settings:
    """The options that bear on a verdict."""

    timeout: float = 5.0
    max_loss: float = 0.0
    """In percent."""
    release: int = NEWEST

    def __post_init__(self) -> None:
        if not (self.timeout >= 0 and 0 <= self.max_loss <= 100 and OLDEST <= self.release <= NEWEST):
            raise ValueError(f"timeout must be 0 or more, max_loss 0 to 100, and release {OLDEST} to {NEWEST}")


class Packet(NamedTuple):
    """One downlink SDU of an echoing loop with its fate, or one uplink that echoes nothing.

    Each is given once its fate is settled, so not in frame order. `CaptureResult.final` has the last word on it.
    """

    ue: str
    loop: int | None
    """An index into the `loops` of its UE."""
    bearer: str
    downlink_frame: int | None
    uplink_frame: int | None
    """With repetitions, the first."""
    octets: int
    latency: float | None
    fate: Fate | Literal["unexpected"]
    reason: str = ""
    clause: str = ""
    more_frames: tuple[int, ...] = ()
    """The further uplink frames that echo it: repetitions, pieces and duplicates."""
    more_latencies: tuple[float, ...] = ()


@dataclass
class FateGroup:
    """The SDUs of one loop that share a fate other than `echoed`, and its reason."""

    fate: Fate
    reason: str
    clause: str
    count: int = 0
    frames: list[int] = field(default_factory=list)
    """The downlink frames of the first `CITED_SDUS`, ascending and each once."""


class Row(NamedTuple):
    """One line of the expected-against-actual table around a fault. A side that is absent has None."""

    downlink_frame: int | None
    expected_size: int | None
    uplink_frame: int | None
    actual_size: int | None
    outcome: str
    """`matched`, `owed`, or the name of a rule."""


@dataclass
class PacketEvidence:
    """One faulty echo. What does not exist (no echo, or no downlink for an unexpected uplink) is None."""

    bearer: str
    """Where it had to come, or where it came if nothing was owed: the `name` of a `BearerResult`."""
    downlink: bytes | None = None
    expected: bytes | None = None
    actual: bytes | None = None
    downlink_frame: int | None = None
    uplink_frame: int | None = None
    note: str = ""
    """For a wrong bearer, the TFT filter that should have won."""
    around: list[Row] = field(default_factory=list)


class CounterEvidence(NamedTuple):
    """A reported counter against the range counted. One that the report lacks is None."""

    name: str
    reported: int | None
    lowest: int
    highest: int


@dataclass
class Finding:
    """One fault, or a run of like faults. The message and the evidence start with the first of them."""

    rule: str
    severity: Severity
    clause: str
    ue: str | None
    frames: list[int]
    """Ascending. Of a long run, only the first faults are cited."""
    message: str
    count: int = 1
    time: float = 0.0
    loop: int | None = None
    """An index into the `loops` of its UE."""
    packets: list[PacketEvidence] = field(default_factory=list)
    counters: list[CounterEvidence] = field(default_factory=list)


@dataclass
class TcMessage:
    frame: int
    time: float
    direction: Literal["dl", "ul"]
    name: str
    hex: str
    fields: dict[str, Any]
    details: list[tuple[str, str]]
    """Each field's label and its value in words."""
    deciphered: bool = False
    notes: list[str] = field(default_factory=list)
    """Where it differs from the default contents of TS 36.508 4.7A."""


@dataclass
class Step:
    """An entry in a UE's timeline other than a TC message."""

    frame: int
    time: float
    kind: Literal["bearer", "connection", "state", "at", "data", "mobility", "uplink", "timer", "remark"]
    """`state` is a state of TS 36.508. `data` is a burst: all data between two other entries."""
    text: str
    last_frame: int = 0
    downlink: int = 0
    uplink: int = 0


@dataclass
class BearerResult:
    """The counts of one loop on one bearer or path. All but `downlink` count by the uplink bearer."""

    name: str
    downlink: int = 0
    expected: int = 0
    uplink: int = 0
    matched: int = 0
    latencies: list[tuple[float, float]] = field(default_factory=list)
    """(time of the downlink, seconds to its echo), for every `latency_step`-th echo."""
    latency_step: int = 1


@dataclass
class LoopResult:
    """One closed loop. Where the UE counts, `downlink` is the packets seen, and the rest are about its reports."""

    mode: str
    setup: str
    """The set-up in words, such as `DRB 1 scaled to 100 octets`."""
    frame: int
    time: float
    end_frame: int | None = None
    downlink: int = 0
    expected: int = 0
    uplink: int = 0
    matched: int = 0
    delay: float = 0.0
    tolerance: float = 0.0
    timer_start: float | None = None
    bearers: list[BearerResult] = field(default_factory=list)
    kind: Literal["echoes", "counts", "sends"] = "echoes"
    """What the UE does in it: it returns data, counts packets, or sends a fixed payload."""
    fates: dict[Fate, int] | None = None
    """In a loop that returns data, how many SDUs met each of `FATES`. They add up to `downlink`."""
    reasons: list[FateGroup] = field(default_factory=list)
    overruled: dict[str, FateGroup] = field(default_factory=dict)
    """Where the faults with some reason have gone, once a flaw of the capture came to light that could explain them."""


@dataclass
class UeResult:
    id: str
    verdict: Verdict
    messages: list[TcMessage] = field(default_factory=list)
    loops: list[LoopResult] = field(default_factory=list)
    steps: list[Step] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    """What informs and never fails, such as the step of TS 36.508 at which the set-up stopped."""
    system: System = "eps"
    """`5gs` if a TC message came in 5GS NAS."""


@dataclass
class Seen:
    nas: int = 0
    downlink_sdus: int = 0
    uplink_sdus: int = 0
    undeciphered: int = 0


@dataclass
class CaptureResult:
    """The verdict on one capture. With the verdict `error`, `error` says why, and the rest is empty."""

    path: str
    verdict: Verdict
    frames: int = 0
    duration: float = 0.0
    seen: Seen = field(default_factory=Seen)
    ues: list[UeResult] = field(default_factory=list)
    findings: list[Finding] = field(default_factory=list)
    """Failures first, then inconclusive findings, then warnings; each group in frame order."""
    layers: list[str] = field(default_factory=list)
    skipped: dict[str, int] = field(default_factory=dict)
    """Frames and PDUs that were not used, by cause."""
    settings: Settings = field(default_factory=Settings)
    sources: list[str] = field(default_factory=list)
    """The files that were read: more than one under --merge."""
    sha256: list[str] = field(default_factory=list)
    """One for each source, where a digest was asked for."""
    offsets: list[float] = field(default_factory=list)
    """For each source, the seconds that were added to its times to bring the clocks into line."""
    core_alone: bool = False
    """A merged MAC log was passed over, since the core knows more."""
    error: str | None = None
    names: dict[str, str] = field(default_factory=dict)
    """The `id` of each UE, by the key that its packets bear."""
    reworded: dict[str, str] = field(default_factory=dict)
    """Each reason for a fate in the terms of the file, by the reason that its packets bear."""

    def final(self, packet: Packet) -> Packet:
        """The packet under its UE's `id`, and with what the rest of the capture has changed of its fate."""
        name = self.names.get(packet.ue, packet.ue)
        if packet.fate in ("wrong", "missing") and packet.loop is not None:
            loops = next((ue.loops for ue in self.ues if ue.id == name and packet.loop < len(ue.loops)), None)
            if loops and (group := loops[packet.loop].overruled.get(packet.reason)):
                return packet._replace(ue=name, fate=group.fate, reason=group.reason, clause=group.clause)
        return packet._replace(ue=name, reason=self.reworded.get(packet.reason, packet.reason))

    @property
    def reason(self) -> str:
        """Why it has this verdict, in one sentence."""
        if self.error:
            return self.error
        if self.verdict != "pass":
            return self.findings[0].message
        messages = sum(len(ue.messages) for ue in self.ues)
        loops = [loop for ue in self.ues for loop in ue.loops]
        if not loops:
            return f"no loop was closed; {messages} TC messages were checked and all held"
        matched, expected = sum(loop.matched for loop in loops), sum(loop.expected for loop in loops)
        excused = sum(loop.fates["excused"] for loop in loops if loop.fates)
        but = f"; {excused:,} more {'SDU was' if excused == 1 else 'SDUs were'} excused" if excused else ""
        if not expected:
            return f"the UE answered every request, and returned nothing where nothing was owed{but}"
        kinds = {loop.kind for loop in loops if loop.expected}
        what = _EXPECTED[kinds.pop()] if len(kinds) == 1 else "expected uplinks"
        return f"the UE answered every request, and {matched:,} of {expected:,} {what} were right{but}"
