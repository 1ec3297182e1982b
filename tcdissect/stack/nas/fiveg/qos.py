"""QoS rules (TS 24.501 9.11.4.13).

Every 5G run has them, and pycrate's module takes 0.3 s to import, so they are read here. The tests compare the two.
"""

from typing import Literal

from tcdissect.events import PacketFilter, QosRule
from tcdissect.stack.nas.messages import sized
from tcdissect.stack.nas.tft import UPLINK_BY_DIRECTION, component

_OPERATIONS: dict[int, Literal["create", "delete", "add", "replace", "remove", "none"]] = dict(
    zip(range(1, 7), ("create", "delete", "add", "replace", "remove", "none"), strict=True)
)
_MATCH_ALL = 1
_SIZES = {_MATCH_ALL: 0, 16: 8, 17: 8, 33: 17, 35: 17, 48: 1, 64: 2, 65: 4, 80: 2, 81: 4, 96: 4, 112: 2, 128: 3}
"""Octets in the value of each type of component. A rule with one for Ethernet counts as unreadable."""


def read_rules(value: bytes) -> tuple[QosRule, ...]:
    rules, at = [], 0
    while at < len(value):
        identifier, end = value[at], len(value)
        try:
            content, end = sized(value, at + 1, 2)
            rules.append(_rule(identifier, content))
        except (ValueError, LookupError):
            rules.append(QosRule(identifier, "unreadable"))
        at = end
    return tuple(rules)


def _rule(identifier: int, content: bytes) -> QosRule:
    operation, default, count = _OPERATIONS[content[0] >> 5], bool(content[0] & 0x10), content[0] & 0xF
    listed, at = [], 1
    for _ in range(count):
        head = content[at]
        components, at = (b"", at + 1) if operation == "remove" else sized(content, at + 1)
        listed.append((head, components))
    precedence = content[at] if at < len(content) else None
    qfi = content[at + 1] & 0x3F if at + 1 < len(content) else None
    filters = tuple(
        PacketFilter(head & 0xF, precedence or 0, UPLINK_BY_DIRECTION[head >> 4 & 3], _components(components))
        for head, components in listed
    )
    return QosRule(identifier, operation, default, precedence, qfi, filters)


def _components(octets: bytes) -> tuple[tuple[str, int, int], ...]:
    found, at = [], 0
    while at < len(octets):
        end = at + 1 + _SIZES[octets[at]]
        if end > len(octets):
            raise ValueError("a component runs past the end of its filter")
        if octets[at] != _MATCH_ALL:
            found.append(component(octets[at:end]))
        at = end
    return tuple(found)
