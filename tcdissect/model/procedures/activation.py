"""The states of the reference UE, and every transition of its test mode (4.1, 5.3)."""

from enum import Enum


class TestMode(Enum):
    UNSEEN = "the capture starts after the attach"
    OFF = "off"
    ACTIVATING = "between ACTIVATE TEST MODE and its COMPLETE"
    ON = "on"
    DEACTIVATING = "between DEACTIVATE TEST MODE and its COMPLETE"
    LOST = "it may have changed unseen"
    UNSPECIFIED = "the test system has left the spec"


class Registration(Enum):
    UNSEEN = "the capture has shown neither an attach nor a detach"
    ATTACHED = "attached, or registered in 5GS"
    DETACHED = "detached"


class NoLoop(Enum):
    """Why no loop is closed, while none is."""

    UNSEEN = "one may have been closed before the capture starts"
    OPEN = "none was closed, or it was opened"
    CEASED = "mode A has ended with its DRBs"


class Cause(Enum):
    ACTIVATE = "ACTIVATE TEST MODE, or +CATM=1"
    ACTIVATE_COMPLETE = "ACTIVATE TEST MODE COMPLETE"
    UNSOUND_ACTIVATE = "an activation that the UE may or may not act on"
    DEACTIVATE = "DEACTIVATE TEST MODE, or +CATM=0"
    DEACTIVATE_COMPLETE = "DEACTIVATE TEST MODE COMPLETE"
    CLOSE = "a sound CLOSE UE TEST LOOP"
    PRESUMED = "the test system acts as if test mode were active"
    ATTACH = "an attach that follows a detach, or a time out of coverage"
    SUDDEN_ATTACH = "any other attach, before which the UE may have been switched off unseen"
    SWITCH_OFF = "a detach for switch-off"
    LOST_MESSAGE = "a message to the UE is missing from the capture"


UNSEEN, OFF, ACTIVATING, ON, DEACTIVATING, LOST, UNSPECIFIED = TestMode
_ANY_OTHER = None

_TRANSITIONS: dict[Cause, dict[TestMode | None, TestMode]] = {
    # 5.3.2.3
    Cause.ACTIVATE: {ON: ON, _ANY_OTHER: ACTIVATING},
    Cause.ACTIVATE_COMPLETE: {ACTIVATING: ON},
    Cause.UNSOUND_ACTIVATE: {_ANY_OTHER: UNSPECIFIED},
    # 5.3.3.3
    Cause.DEACTIVATE: {OFF: OFF, _ANY_OTHER: DEACTIVATING},
    Cause.DEACTIVATE_COMPLETE: {ACTIVATING: ACTIVATING, _ANY_OTHER: OFF},
    # 4.1
    Cause.SWITCH_OFF: {_ANY_OTHER: OFF},
    Cause.ATTACH: {UNSEEN: OFF},
    Cause.SUDDEN_ATTACH: {UNSEEN: OFF, OFF: OFF, _ANY_OTHER: LOST},
    # What the capture lacks
    Cause.PRESUMED: {UNSEEN: ON},
    Cause.CLOSE: {LOST: ON},
    Cause.LOST_MESSAGE: {UNSPECIFIED: UNSPECIFIED, _ANY_OTHER: LOST},
}


def after(state: TestMode, cause: Cause) -> TestMode:
    """A state that the table does not name stays as it is."""
    transitions = _TRANSITIONS[cause]
    return transitions.get(state) or transitions.get(_ANY_OTHER, state)
