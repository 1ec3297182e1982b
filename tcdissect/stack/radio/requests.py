"""The requests on CCCH that no answer has met yet, by the key of the frames that carried them."""

from typing import NamedTuple

from tcdissect import limits
from tcdissect.stack.radio.lte.rrc import Message

REPEAT = 1.0
"""Seconds within which the same CCCH message is the same attempt."""
_CONTENDERS = 8
_CONTENTION_IDENTITY = 6


class Request(NamedTuple):
    time: float
    octets: bytes
    message: Message | None

    @property
    def kind(self) -> str | None:
        return self.message.kind if self.message else None


class Requests:
    """Several UEs may send one under the same temporary RNTI (TS 36.321 5.1.5)."""

    def __init__(self) -> None:
        self._by_key: dict[int, list[Request]] = {}

    def add(self, key: int, request: Request) -> None:
        recent = [earlier for earlier in self._by_key.pop(key, []) if request.time - earlier.time < REPEAT]
        self._by_key[key] = [*recent, request][-_CONTENDERS:]
        if len(self._by_key) > limits.RRC_CONNECTIONS:
            del self._by_key[next(iter(self._by_key))]

    def resolve(self, key: int, identity: bytes) -> None:
        """The UE whose request is sent back wins."""
        if key in self._by_key:
            self._by_key[key] = [r for r in self._by_key[key] if r.octets[:_CONTENTION_IDENTITY] == identity]

    def latest(self, key: int) -> Request | None:
        return next(reversed(self._by_key.get(key, [])), None)

    def take(self, key: int) -> Request | None:
        """The latest, which is now answered. The others are forgotten."""
        return next(reversed(self._by_key.pop(key, [])), None)
