"""Signs that a message to the UE was lost after the last one seen, where no later sequence number can show that."""

from dataclasses import replace

from tcdissect.events import Data, Event, Gap, Nas, RrcRelease

NO_CLOSE = "the UE returns data, and a CLOSE UE TEST LOOP may be missing. Capture from the attach to the detach"


class Unvouched:
    """Each sign stands until later signalling vouches for the time of it."""

    def __init__(self) -> None:
        self._last_signalling = 0.0
        self._answer: tuple[Gap, int] | None = None
        """A lost uplink message that no request explains, and how much had been seen by then."""
        self._echo: Gap | None = None

    def lost_answer(self, gap: Gap, seen: int) -> None:
        """Unless it was the detach, it answered a request."""
        self._answer = self._answer or (replace(gap, uplink=False, count=None), seen)

    def echo_with_no_loop(self, uplink: Data) -> None:
        gap = Gap(uplink.time, uplink.frame, uplink.ue, False, None, None, NO_CLOSE, self._last_signalling)
        self._echo = self._echo or gap

    def observe(self, event: Event) -> None:
        if isinstance(event, Nas | RrcRelease):  # Either direction would show the loss of CLOSE or of its answer.
            self._last_signalling, self._echo = event.time, None
        if isinstance(event, Nas) and not event.uplink:
            self._answer = None

    def gap(self, seen: int) -> Gap | None:
        """The loss that the signs speak of, at the end. `seen` counts the UE's messages and data."""
        return self._answer[0] if self._answer and seen > self._answer[1] else self._echo
