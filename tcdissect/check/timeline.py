"""What `show` and the reports list of one UE: its TC messages, bearer changes, states and bursts of data."""

from tcdissect import events as ev
from tcdissect import tc
from tcdissect.check import ts36508
from tcdissect.check.results import Step, TcMessage
from tcdissect.model import tft

_MOST_STEPS = 20_000


class Timeline:
    def __init__(self) -> None:
        self.messages: list[TcMessage] = []
        self.steps: list[Step] = []
        self.burst: Step | None = None
        """The data since the last other entry."""
        self._sdus = {False: 0, True: 0}
        self._left_out = 0
        self._states = ts36508.States()
        self._activated: str | None = None

    def start_burst(self, event: ev.Event) -> Step:
        burst = Step(event.frame, event.time, "data", "")
        self._add(burst)
        self.burst = burst
        return burst

    def other_data(self, event: ev.Event, uplink: bool) -> None:
        """Counts data that is no user-plane SDU. `DataPath.sdu` counts those into the burst itself, for speed."""
        burst = self.burst or self.start_burst(event)
        burst.last_frame = event.frame
        burst.uplink += uplink
        burst.downlink += not uplink
        self._sdus[uplink] -= 1

    def sdus(self, uplink: bool) -> int:
        self._end_burst()
        return self._sdus[uplink]

    def _end_burst(self) -> None:
        if burst := self.burst:
            burst.text = f"{burst.downlink:,} down, {burst.uplink:,} up"
            self._sdus[False] += burst.downlink
            self._sdus[True] += burst.uplink
            self.burst = None

    def _add(self, step: Step) -> None:
        self._end_burst()
        if len(self.steps) < _MOST_STEPS:
            self.steps.append(step)
        else:
            self._left_out += 1

    def message(self, event: ev.Event, uplink: bool, message: tc.Message, deciphered: bool = False) -> None:
        self._end_burst()
        notes = [] if message.problems else ts36508.default_differences(message, self._activated)
        notes += [f"malformed: {problem}" for problem in message.problems]
        if message.skip:
            notes.append(f"the skip indicator is {message.skip}, so the receiver ignores it")
        elif message.kind and message.kind.type == tc.Type.ACTIVATE and not message.problems:
            self._activated = message.fields["mode"]
        details = [(span.field.label, span.text) for span in message.notable]
        self.messages.append(
            TcMessage(
                event.frame,
                event.time,
                "ul" if uplink else "dl",
                message.name,
                message.data.hex(),
                message.fields,
                details,
                deciphered,
                notes,
            )
        )

    def observe(self, event: ev.Event) -> None:
        if step := _step(event):
            self._add(step)
        for state in self._states.observe(event):
            self._add(Step(event.frame, event.time, "state", state))

    def finish(self) -> list[str]:
        """Gives the notes on the run as a whole."""
        self._end_burst()
        self.messages.sort(key=lambda message: message.frame)
        notes = [self._states.stopped(), self._left_out and f"{self._left_out:,} later timeline entries are not listed"]
        return [note for note in notes if note]


def _step(event: ev.Event) -> Step | None:
    where = (event.frame, event.time)
    match event:
        case ev.Attach():
            return Step(*where, "connection", "attach requested")
        case ev.Detach():
            return Step(*where, "connection", "switched off" if event.switch_off else "detach requested")
        case ev.RrcRelease():
            return Step(*where, "connection", "connection released")
        case ev.RatChange():
            return Step(*where, "connection", f"now in {event.rat.upper().replace('EUTRA', 'E-UTRA')}")
        case ev.BearerRequest():
            return Step(*where, "bearer", _request(event))
        case ev.BearerAnswer():
            return Step(*where, "bearer", f"EPS bearer {event.ebi} {'accepted' if event.accepted else 'rejected'}")
        case ev.BearerRelease():
            return Step(*where, "bearer", f"EPS bearer {event.ebi} {'' if event.done else 'to be '}deactivated")
        case ev.Drb():
            detail = " (identity assumed)" if event.assumed else f" (RLC {event.rlc.upper()})" if event.rlc else ""
            return Step(*where, "bearer", f"DRB {event.drb}{detail} set up for EPS bearer {event.ebi}")
        case ev.DrbRelease():
            return Step(*where, "bearer", f"DRB {event.drb} released")
        case ev.At():
            return Step(*where, "at", f"{'UE' if event.uplink else 'test system'}: {event.text.strip()[:500]}")
    return None


def _request(event: ev.BearerRequest) -> str:
    parts = [
        f"EPS bearer {event.ebi} to be modified" if event.kind == "modify" else f"{event.kind} EPS bearer {event.ebi}"
    ]
    if event.qos:
        parts.append(f"QCI {event.qos[0]}")
    if event.tft and event.tft.operation not in ("create", "none"):
        parts.append(f"TFT: {event.tft.operation}")
    for item in event.tft.filters if event.tft else ():
        direction = "" if item.uplink is None else "uplink " if item.uplink else "downlink "
        parts.append(f"{direction}{tft.describe(item)}" if item.components else f"filter {item.identifier}")
    return "; ".join([*parts, *ts36508.reference_contexts(event)])
