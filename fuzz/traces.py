"""Targets that write well-formed lines of an event trace, with any values, into a run whose loop is closed."""

import itertools
import json
from collections.abc import Callable, Sequence

from fuzz.radio import SDU
from fuzz.session import Check, Target, source_of
from tcdissect.stack.trace.line import numbered_lines

_LENGTH = 50
_SESSION = "7e006801001e2e0101c211000901000631310101ff0106060001060001290501ac1000021201"
_VALUES = (None, True, False, 0, 1, 2, 5, 63, 64, 255, -1, 2**32, 2**64, 0.5, -1e308, 1e308, "", "ul", "ue-2", [], [1])
_EVENTS = (
    {"event": "sdu", "direction": "dl", "drb": 1, "hex": SDU.hex(), "qfi": 1, "cut": 0, "sdap": False},
    {"event": "sdu", "direction": "ul", "drb": 1, "hex": SDU.hex(), "qfi": 1, "cut": 0, "maybe_copy": False},
    *(
        {"event": "sdu", "direction": "dl", "ebi": 5, "hex": SDU.hex(), "reception": outcome, "why": "x"}
        for outcome in ("dropped", "either", "unknown")
    ),
    {"event": "drb", "drb": 2, "ebi": 6, "rlc": "um", "discard_timer": 0.1, "bidirectional": True, "nr": False},
    {"event": "drb", "drb": 1, "session": 1, "default": True, "qfis": [1], "dl_header": True, "ul_header": True},
    {"event": "drb-release", "drb": 1},
    {"event": "rrc-release", "access_shown": True},
    {"event": "rat", "rat": "nr", "followed": True},
    {"event": "nas", "direction": "dl", "hex": "0f80010001", "system": "5gs", "copy": False},
    {"event": "nas", "direction": "ul", "hex": "0f81"},
    {"event": "reestablishment", "cause": "handover", "since": 0, "full": False, "ebis": [5]},
    {"event": "reestablishment", "cause": "failure"},
    {"event": "buffer", "waiting": True},
    {"event": "grants", "withheld": True},
    {"event": "barring", "barred": True},
    {"event": "reject", "by": "x", "wait": 1, "ends_bearers": False, "refused": True},
    {"event": "limit", "ebi": 5, "messages": 1, "seconds": 1, "mtu": 20},
    {"event": "remark", "text": "x"},
    {"event": "category", "name": "m1"},
    {"event": "identity", "name": "x", "same_as": "ue-2"},
    {"event": "view", "side": "ue", "numbered": True, "core": False, "grants": True},
    {"event": "gap", "direction": "ul", "ebi": 5, "count": 1, "since": 0, "proven": True, "octets": 9, "whole": True},
    {"event": "gap", "direction": "dl", "count": 1, "everyone": False, "channel": 1},
    {"event": "undelivered", "ebi": 5, "since": 0, "until": 1, "began": 0, "reception": "either"},
    {"event": "notice", "rule": "assumption", "text": "x", "bystander": False},
    {"event": "drops", "count": 1, "since": 0},
    {"event": "bad-clock", "since": 0, "until": 1, "order": True},
)


def _nas(direction: str, message: str) -> dict:
    return {"event": "nas", "direction": direction, "hex": message}


def _start(fifth: bool, close: str) -> list[dict]:
    bearer = [_nas("dl", _SESSION), _EVENTS[6]] if fifth else [{"event": "drb", "drb": 1, "rlc": "am"}]
    return [_nas("dl", "0f8400"), _nas("ul", "0f85"), *bearer, _nas("dl", close), _nas("ul", "0f81")]


class Lines(Target):
    """`write` turns an input into events. As in a `Session`, they follow those of the inputs before."""

    def __init__(self, starts: Sequence[list[dict]], write: Callable[[bytes], list[dict]], seeds: list[bytes]) -> None:
        super().__init__(self._next, seeds)
        self._starts, self._write = itertools.cycle(starts), write

    def _next(self, data: bytes) -> None:
        events = self._write(data)
        if self._check is None or len(self._lines) > 2 * _LENGTH:
            self.end()
            self._check, self._lines, events = Check(), [], next(self._starts) + events
        lines = [json.dumps({"time": at / 20} | event) for at, event in enumerate(events, len(self._lines))]
        self._lines += lines
        self._check.trace.read(numbered_lines([source_of("\n".join(['{"time": 0, "event": "end"}', *lines]).encode())]))

    def evidence(self) -> bytes:
        return "\n".join(self._lines).encode()


def events() -> Lines:
    """The first octet chooses an event. Each pair after it chooses one of its keys, and a value for that."""

    def write(data: bytes) -> list[dict]:
        event = dict(_EVENTS[int.from_bytes(data[:1]) % len(_EVENTS)])
        keys = [*list(event)[1:], "ue", "at"]
        for key, value in zip(data[1:7:2], data[2:7:2], strict=False):
            event[keys[key % len(keys)]] = _VALUES[value % len(_VALUES)]
        return [event]

    starts = [_start(fifth, close) for close in ("0f800000", "0f800100", "0f800101") for fifth in (False, True)]
    return Lines(starts, write, [bytes([index]) for index in range(len(_EVENTS))])


def qos_rules() -> Lines:
    """The input is the rules of a modification, which a packet in mode B then meets."""

    def write(rules: bytes) -> list[dict]:
        command = b"\x2e\x01\x00\xcb\x7a" + len(rules).to_bytes(2) + rules
        return [_nas("dl", command.hex()), _nas("ul", "2e0100cc"), *_EVENTS[:2]]

    filters = ("01", "3011 500009", "100a000001ffffffff 4100010009", "2120010db8" + "00" * 12 + "40", "70a0ff 80012345")
    seeds = [bytes.fromhex(text) for text in ("02000140", "020004a1010a02", "020003c00a02")]
    for operation, components in itertools.product((0x21, 0x61, 0x81), map(bytes.fromhex, filters)):
        seeds.append(bytes([2, 0, len(components) + 5, operation, 0x21, len(components), *components, 10, 1]))
    return Lines([_start(True, "0f800100")], write, seeds)
