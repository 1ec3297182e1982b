"""Tells the messages of the antenna test application (9.1) from other UDP, by their form and their addresses."""

from collections.abc import Hashable

from tcdissect.tc.codec import Message, decode_application, decode_application_answer

LONGEST_MESSAGE = 64
"""The longest right answer has 34 octets. This leaves room for one that is too long."""
_MOST_CONVERSATIONS = 256


class Conversations:
    """Remembers who was sent a request, so that a malformed answer is still known for an answer."""

    def __init__(self) -> None:
        self._waiting: dict[tuple[Hashable, Hashable], int] = {}
        """The unanswered requests, by the application's end and the test system's."""

    def read(self, source: Hashable, destination: Hashable, payload: bytes) -> Message | None:
        message = decode_application(payload)
        if message and message.kind and not message.kind.uplink:
            self._waiting[destination, source] = self._waiting.pop((destination, source), 0) + 1
            if len(self._waiting) > _MOST_CONVERSATIONS:
                del self._waiting[next(iter(self._waiting))]
        elif self._waiting.get((source, destination)):
            self._waiting[source, destination] -= 1
            return message or decode_application_answer(payload)
        return message
