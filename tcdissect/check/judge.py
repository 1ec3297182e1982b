"""Takes the events of one capture and gives its verdict."""

from collections.abc import Callable, Iterable, Sequence

from tcdissect import events as ev
from tcdissect.check.echoes.budget import Budget
from tcdissect.check.findings import Findings, in_order
from tcdissect.check.results import CaptureResult, Packet, Settings, worst
from tcdissect.check.ue import UeCheck, add_notice
from tcdissect.events import Sdu

_BROADCAST = (ev.Mtch, ev.ScMtch, ev.Sidelink, ev.Gap, ev.Barring)
_MOST_FLAWS = 256
_SIGNALLING = {"S1AP", "NGAP", "RRC", "NR RRC"}


class Judge:
    def __init__(self, settings: Settings, on_packet: Callable[[Packet], None] | None = None) -> None:
        self.settings = settings
        self._on_packet = on_packet
        self._budget = Budget()
        self.ues: dict[str, UeCheck] = {}
        self.findings = Findings()
        self._end = 0.0
        self._barring: ev.Barring | None = None
        self.flaws: list[ev.BadClock | ev.Drops] = []
        self._bystanders: dict[str, ev.Notice] = {}

    def take(self, events: Iterable[ev.Event]) -> None:
        rest = iter(events)
        event = next(rest, None)
        while event is not None:
            if type(event) is Sdu:
                event = self._ue(event.ue).data_path.sdus(event, rest)
            else:
                self.handle(event)
                event = next(rest, None)

    def handle(self, event: ev.Event) -> None:
        if type(event) is ev.UplinkBuffer:
            self._ue(event.ue).data_path.uplink_buffer(event)
        elif type(event) is Sdu:
            self.take((event,))
        elif isinstance(event, ev.BadClock | ev.Drops):
            self._note_flaw(event)
        elif isinstance(event, ev.Notice) and event.bystander:
            self._bystanders.setdefault(event.text, event)
        elif isinstance(event, ev.End):
            self._end = event.time
        elif isinstance(event, ev.Identity):
            ue = self._ue(event.ue)
            ue.name, ue.superseded = event.name, event.same_as is not None
        elif event.ue == ev.NO_UE and isinstance(event, ev.Notice):
            add_notice(self.findings, event)
        elif event.ue == ev.NO_UE and isinstance(event, _BROADCAST):
            self._barring = event if isinstance(event, ev.Barring) else self._barring
            for ue in self.ues.values():
                ue.handle(event)
        else:
            self._ue(event.ue).handle(event)

    def _ue(self, key: str) -> UeCheck:
        if key not in self.ues:
            self.ues[key] = UeCheck(key or "udp", self.settings, self._budget, self._on_packet)
            self.ues[key].data_path.fates.ue = key
            if self._barring:
                self.ues[key].data_path.observe(self._barring)
        return self.ues[key]

    def _note_flaw(self, flaw: ev.BadClock | ev.Drops) -> None:
        """Past a number, each is merged with the last like it."""
        alike = (old for old in reversed(self.flaws) if type(old) is type(flaw))
        last = next(alike, None) if len(self.flaws) >= _MOST_FLAWS else None
        if isinstance(last, ev.Drops) and isinstance(flaw, ev.Drops):
            last.time, last.count = flaw.time, last.count + flaw.count
        elif isinstance(last, ev.BadClock) and isinstance(flaw, ev.BadClock):
            last.since, last.until = min(last.since, flaw.since), max(last.until, flaw.until)
            last.order |= flaw.order
        else:
            self.flaws.append(flaw)

    def names(self) -> dict[str, str]:
        """The name of each UE, by its key."""
        return {key: ue.name for key, ue in self.ues.items()}

    def finish(self, path: str, layers: Sequence[str], waited: float = 0.0) -> CaptureResult:
        """A live capture has run on for `waited` seconds after its last frame."""
        result = CaptureResult(path, "pass", duration=self._end, layers=list(layers), settings=self.settings)
        checked, result.names = False, self.names()
        for key, ue in self.ues.items():
            for flaw in self.flaws:
                ue.data_path.losses.flaw(flaw)
            ue_result, findings, ue_checked = ue.finish(self._end, waited)
            checked |= ue_checked
            result.findings += findings
            result.seen.nas += ue.nas
            result.seen.downlink_sdus += ue.timeline.sdus(uplink=False)
            result.seen.uplink_sdus += ue.timeline.sdus(uplink=True)
            if ue_result.messages or findings or not (ue.superseded or key == ev.NO_UE):
                result.ues.append(ue_result)
        if not checked and all(finding.severity == "warning" for finding in result.findings):
            for notice in self._bystanders.values():
                add_notice(self.findings, notice)
            has_messages = any(ue.messages or any(step.kind == "at" for step in ue.steps) for ue in result.ues)
            self.findings.add("nothing-to-check", 0.0, (), _nothing_to_check(layers, has_messages))
        result.findings = in_order([*result.findings, *self.findings.finish(None)])
        result.verdict = worst(finding.severity for finding in result.findings)
        return result


def _nothing_to_check(layers: Sequence[str], has_messages: bool) -> str:
    if has_messages:
        return "no TC message or AT command in the capture got anything from the UE that could be checked"
    if not layers:
        return "the capture holds no frames that could be read. Check the interface and the capture filter"
    if layers[0] == "event trace":
        return "the trace holds no TC message. Give each as a `nas` event"
    holds = f"no TC message was found; the capture holds {', '.join(layers)}"
    if any(layer.endswith("NAS") for layer in layers):
        return f"{holds}. Capture the part of the run from ACTIVATE TEST MODE on"
    served = "a log that shows NAS: S1AP or NGAP, or MAC, RLC, PDCP, RRC or NAS from either end of the radio"
    if _SIGNALLING & set(layers):
        return f"{holds}, but no NAS. Capture the signalling of the test from the attach on"
    return f"{holds}. TC messages take {served}. If that is in a second file, add it with --merge"
