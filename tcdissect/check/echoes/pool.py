"""A bounded store of what is not settled yet."""

from collections import deque
from collections.abc import Callable, Iterator, Sequence
from itertools import islice
from typing import Generic, TypeVar

_Item = TypeVar("_Item")
_OVERFILL = 1.25
"""Items are let go many at a time, which is faster than one for each that comes."""


class Pool(Generic[_Item]):
    """Items in order of arrival, to be found by content. The oldest are let go when it is full."""

    def __init__(self, most: int, most_octets: int, let_go: Callable[[_Item], None]) -> None:
        self._items: dict[_Item, bytes] = {}
        self._order: deque[_Item] = deque()
        self._by_content: dict[bytes, list[_Item]] = {}
        self._octets, self._most, self._most_octets, self._let_go = 0, most, most_octets, let_go

    def __iter__(self) -> Iterator[_Item]:
        return iter(list(self._items))

    def __contains__(self, item: _Item) -> bool:
        return item in self._items

    def add(self, item: _Item, content: bytes) -> None:
        self._items[item] = content
        self._order.append(item)
        self._by_content.setdefault(content, []).append(item)
        self._octets += len(content)
        if len(self._order) > self._most * _OVERFILL or self._octets > self._most_octets * _OVERFILL:
            while len(self._order) > self._most or self._octets > self._most_octets:
                self._release_oldest()

    def find(self, content: bytes) -> Sequence[_Item]:
        return self._by_content.get(content, ())

    def latest(self, count: int) -> list[_Item]:
        return list(islice(reversed(self._items), count))[::-1]

    def remove(self, item: _Item) -> None:
        content = self._items.pop(item)
        self._octets -= len(content)
        alike = self._by_content[content]
        alike.remove(item)
        if not alike:
            del self._by_content[content]

    def drain(self) -> None:
        while self._order:
            self._release_oldest()

    def _release_oldest(self) -> None:
        item = self._order.popleft()
        if item in self._items:
            self.remove(item)
            self._let_go(item)
