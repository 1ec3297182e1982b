"""The antenna test application (9.1), which asks and answers over UDP."""

from collections import deque

from tcdissect import tc
from tcdissect.check.findings import Findings
from tcdissect.events import Data, Event
from tcdissect.model import packet
from tcdissect.tc.codec import decode_application

_LIMIT = 1.0
_LONGEST_PACKET = 40 + 8 + 34


class Antenna:
    """A request has only two or three octets, which any UDP packet might. So requests count once one is answered."""

    def __init__(self, findings: Findings, timeout: float) -> None:
        self._findings = findings
        self._timeout = timeout
        self._pending: deque[tuple[Event, tc.Message]] = deque(maxlen=1000)
        self._unanswered: list[Event] = []
        self.exchanges: list[tuple[Event, tc.Message]] = []

    def claims(self, sdu: Data) -> bool:
        """Takes a user-plane packet if it holds a message that travels the right way."""
        parsed = packet.parse(sdu.data) if len(sdu.data) <= _LONGEST_PACKET else None
        message = decode_application(parsed.payload[8:]) if parsed and parsed.protocol == packet.UDP else None
        return bool(message and message.kind and message.kind.uplink == sdu.uplink and self.take(sdu, message))

    def take(self, event: Event, message: tc.Message) -> bool:
        """False for an answer to no request, which is just a packet."""
        assert message.kind is not None
        if not message.kind.uplink:
            self._pending.append((event, message))
            return True
        if not self._pending:
            return False
        while len(self._pending) > 1 and event.time - self._pending[0][0].time > _LIMIT:
            self._unanswered.append(self._pending.popleft()[0])
        asked, request = self._pending.popleft()
        self.exchanges += [(asked, request), (event, message)]
        frames, seconds = (asked.frame, event.frame), event.time - asked.time
        if message.problems:
            text = f"{message.name} from the UE is malformed: {message.problems[0]}"
            self._findings.add("malformed-message", event.time, (event.frame,), text, clause=message.kind.clause)
        elif request.fields.get("carrier", message.fields.get("carrier")) != message.fields.get("carrier"):
            text = f"{message.name} does not report on carrier {request.fields['carrier']}, which was asked for"
            self._findings.add("wrong-response", event.time, frames, text)
        if seconds > _LIMIT:
            text = f"{message.name} came {seconds:.3f} s after its request, and is expected within {_LIMIT:g} s"
            self._findings.add("late-uplink", event.time, frames, text, clause="9.1", tag="antenna")
        return True

    def finish(self, time: float) -> None:
        if not self.exchanges:
            return
        for asked in [*self._unanswered, *(event for event, _ in self._pending)]:
            if asked in self._unanswered or time - asked.time >= max(_LIMIT, self._timeout):
                rule, text = "no-response", "ANTENNA INFORMATION REQUEST over UDP got no answer"
            else:
                rule, text = "capture-ends-early", "ANTENNA INFORMATION REQUEST is not answered when the capture ends"
            self._findings.add(rule, asked.time, (asked.frame,), text, clause="9.1", tag="antenna")
