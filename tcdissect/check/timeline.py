"""What `show` and the reports list of one UE: its TC messages, what happens around them, and bursts of data."""

from tcdissect import events as ev
from tcdissect import tc
from tcdissect.check import steps, ts36508
from tcdissect.check.results import Step, TcMessage
from tcdissect.model.echo import EchoLoop

_MOST_STEPS = 20_000


class Timeline:
    def __init__(self) -> None:
        self.messages: list[TcMessage] = []
        self.steps: list[Step] = []
        self.burst: Step | None = None
        """The burst that data is counted into. While this is None, each SDU asks `start_burst`."""
        self._burst: Step | None = None
        """The data since the last other entry."""
        self._sdus = {False: 0, True: 0}
        self._other_data = 0
        self._left_out = 0
        self._states: ts36508.States | None = ts36508.States()
        """None once the run has been in 5GS, of which TS 36.508 says nothing."""
        self._activated: str | None = None
        self._delaying: EchoLoop | None = None
        """A loop whose delay timer is yet to expire."""

    def start_burst(self, event: ev.Event) -> Step:
        self._note_expiry(event.frame, event.time)
        if self._burst is None:
            burst = Step(event.frame, event.time, "data", "")
            self._add(burst)
            self._burst = burst
        self.burst = None if self._delaying else self._burst
        return self._burst

    def watch(self, event: ev.Event, loop: EchoLoop | None) -> None:
        """Takes the loop that is closed from now on, to list the expiry of its delay timer."""
        self._note_expiry(event.frame, event.time)
        self._delaying, self.burst = loop if loop and loop.timer.delay else None, None

    def _note_expiry(self, frame: int, now: float) -> None:
        timer = self._delaying.timer if self._delaying else None
        if timer and timer.start is not None and now >= min(timer.start + timer.delay, timer.latest):
            self._delaying = None
            expiry = min(timer.start + timer.delay, timer.latest)
            self._add(Step(frame, expiry, "timer", f"the delay timer of {timer.delay:g} s expires"))

    def other_data(self, event: ev.Event, uplink: bool) -> None:
        """Counts data that is no user-plane SDU. `DataPath.sdu` counts those into the burst itself, for speed."""
        burst = self.burst or self.start_burst(event)
        burst.last_frame = event.frame
        burst.uplink += uplink
        burst.downlink += not uplink
        self._sdus[uplink] -= 1
        self._other_data += 1

    @property
    def all_data(self) -> int:
        """How much data has travelled so far, either way."""
        open_burst = self._burst.downlink + self._burst.uplink if self._burst else 0
        return sum(self._sdus.values()) + self._other_data + open_burst

    def sdus(self, uplink: bool) -> int:
        self._end_burst()
        return self._sdus[uplink]

    def _end_burst(self) -> None:
        if burst := self._burst:
            burst.text = f"{burst.downlink:,} down, {burst.uplink:,} up"
            self._sdus[False] += burst.downlink
            self._sdus[True] += burst.uplink
            self.burst = self._burst = None

    def _add(self, step: Step) -> None:
        self._end_burst()
        if len(self.steps) < _MOST_STEPS:
            self.steps.append(step)
        else:
            self._left_out += 1

    def message(
        self, event: ev.Event, uplink: bool, message: tc.Message, system: ev.System, deciphered: bool = False
    ) -> None:
        self._note_expiry(event.frame, event.time)
        self._end_burst()
        if message.unconfirmed:
            notes = ["its type and layout are not confirmed, so it is not judged"]
        elif message.problems or system == "5gs":
            notes = [f"malformed: {problem}" for problem in message.problems]
        else:
            notes = ts36508.default_differences(message, self._activated)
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

    def observe(self, event: ev.Event, system: ev.System) -> None:
        self._note_expiry(event.frame, event.time)
        if step := steps.describe(event, system):
            self._add(step)
        if system == "5gs":
            self._states = None
        for state in self._states.observe(event) if self._states else ():
            self._add(Step(event.frame, event.time, "state", state))

    def finish(self, time: float) -> list[str]:
        """Gives the notes on the run as a whole."""
        if self.steps:
            self._note_expiry(max(self.steps[-1].frame, self.steps[-1].last_frame), time)
        self._end_burst()
        self.messages.sort(key=lambda message: message.frame)
        notes = [self._states.stopped() if self._states else None]
        notes += [f"{self._left_out:,} later timeline entries are not listed"] * bool(self._left_out)
        return [note for note in notes if note]
