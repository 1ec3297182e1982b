"""The steps of the generic procedures (TS 36.508 4.5) that NAS shows, and which of them is awaited."""

from typing import NamedTuple

from tcdissect.events import Nas

EMM, ESM, TC = 0x7, 0x2, 0xF
ATTACH_REQUEST, ATTACH_ACCEPT, ATTACH_COMPLETE = (EMM, 0x41), (EMM, 0x42), (EMM, 0x43)

REGISTRATION, TEST_REGISTRATION, ESTABLISHMENT, LOOPBACK = "4.5.2.3-1", "4.5.2A.3-1", "4.5.3.3-1", "4.5.4.3-1"


class Step(NamedTuple):
    table: str
    number: str
    message: str
    sender: str

    def __str__(self) -> str:
        return f"{self.message} from the {self.sender} (36.508 table {self.table}, step {self.number})"


_UE, _SS = "UE", "test system"
ACTIVATE = Step(TEST_REGISTRATION, "10", "ACTIVATE TEST MODE", _SS)
ACTIVATE_COMPLETE = Step(TEST_REGISTRATION, "11", "ACTIVATE TEST MODE COMPLETE", _UE)
PAGING_ANSWER = Step(ESTABLISHMENT, "5", "SERVICE REQUEST", _UE)
RECONFIGURATION = Step(ESTABLISHMENT, "8", "the DRB set-up", _SS)
CLOSE = Step(LOOPBACK, "1", "CLOSE UE TEST LOOP", _SS)
CLOSE_COMPLETE = Step(LOOPBACK, "2", "CLOSE UE TEST LOOP COMPLETE", _UE)


def dedicated_accept(position: int, ebi: int) -> Step:
    return Step(ESTABLISHMENT, f"10a{position}", f"ACTIVATE DEDICATED EPS BEARER CONTEXT ACCEPT for bearer {ebi}", _UE)


# What follows each message of a registration: its step without and with test mode, its name and its sender.
_ACCEPT = ("14", "16", "ATTACH ACCEPT", _SS)
_NEXT = {
    ATTACH_REQUEST: ("5", "5", "AUTHENTICATION REQUEST", _SS),
    (EMM, 0x52): ("6", "6", "AUTHENTICATION RESPONSE", _UE),
    (EMM, 0x53): ("7", "7", "SECURITY MODE COMMAND", _SS),
    (EMM, 0x5D): ("8", "8", "SECURITY MODE COMPLETE", _UE),
    (EMM, 0x5E): _ACCEPT,
    (ESM, 0xD9): ("9a2", "9a2", "ESM INFORMATION RESPONSE", _UE),
    (ESM, 0xDA): _ACCEPT,
    (TC, 0x85): _ACCEPT,
    ATTACH_ACCEPT: ("16", "18", "ATTACH COMPLETE", _UE),
}
_REFUSALS = {
    (EMM, 0x44): "ATTACH REJECT",
    (EMM, 0x54): "AUTHENTICATION REJECT",
    (EMM, 0x5C): "AUTHENTICATION FAILURE",
    (EMM, 0x5F): "SECURITY MODE REJECT",
}


def kind_of(data: bytes) -> tuple[int, int] | None:
    """The protocol and type of a plain NAS message. None where the skip indicator tells the receiver to ignore it."""
    if len(data) > 2 and data[0] & 0xF == ESM:
        return ESM, data[2]
    return (data[0], data[1]) if len(data) > 1 and data[0] in (EMM, TC) else None


class Registration:
    """One attach, from its first visible message. A test system may leave steps out, so each one sets the next."""

    def __init__(self) -> None:
        self.frame = 0
        """Of the last step that came."""
        self.refusal = ""
        self._next = _ACCEPT

    def read(self, nas: Nas, kind: tuple[int, int]) -> None:
        if kind in _NEXT:
            self._next, self.frame, self.refusal = _NEXT[kind], nas.frame, ""
        elif kind in _REFUSALS:
            cause = f" with cause {nas.data[2]}" if len(nas.data) > 2 else ""
            self.refusal = f"{_REFUSALS[kind]}{cause} came instead, in frame {nas.frame}"

    def awaited(self, test_mode: bool) -> Step:
        plain, activated, message, sender = self._next
        if test_mode and plain != activated:
            return Step(TEST_REGISTRATION, activated, message, sender)
        return Step(REGISTRATION, plain, message, sender)
