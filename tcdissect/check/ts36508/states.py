"""Follows one UE through the test states of TS 36.508 (tables 4.5.1-1 and 5.2A.1-1).

A state is marked when its conditions hold, whichever way the UE came there. Where the capture cannot show a
condition, the mark says so.
"""

from tcdissect import events as ev
from tcdissect import tc
from tcdissect.check.ts36508 import procedures as p
from tcdissect.tc import Type

_MEANING = {
    "2": "registered, idle (36.508 4.5.2)",
    "2A": "registered, idle, test mode activated (36.508 4.5.2A)",
    "3": "radio bearers established (36.508 4.5.3)",
    "3A": "radio bearers established, test mode activated (36.508 4.5.3A)",
    "3A-RF": "default bearer established, test mode activated (36.508 5.2A.2)",
    "4": "loopback activated (36.508 4.5.4)",
}
_SERVICE_REQUEST = 0xC7  # Its first octet: it has a header of its own and no type.
_CONTROL_PLANE_SERVICE_REQUEST = (p.EMM, 0x4D)


class States:
    """Give it the events of one UE, in order."""

    def __init__(self) -> None:
        self._registration: p.Registration | None = None
        self._registered = False
        self._test_mode: bool | None = None
        """None in a capture that starts too late to tell."""
        self._loop: str | None = None
        self._idle = False
        """Also while a connection has no DRB yet."""
        self._was_idle = False
        self._drb_seen = False
        self._nb_iot = False
        self._offered: list[int] = []
        self._dedicated: set[int] = set()
        self._closing = "A"
        self._last_mark = ""

        self._owed: dict[p.Step, int] = {}
        """Answers that the UE has not given, with the frame of the request."""
        self._reached: tuple[str, int] | None = None
        self._service_request = False
        self._in_use = False
        """The test got under way: a loop closed, or another TC procedure ran."""
        self._blind_at = -1
        """The last frame at which signalling was lost or unreadable."""

    def observe(self, event: ev.Event) -> list[str]:
        """The states that this event brings the UE to, in words."""
        if isinstance(event, ev.Nas):
            return [] if event.copy else self._nas(event)
        if isinstance(event, ev.BearerRequest | ev.BearerAnswer | ev.BearerRelease):
            return self._bearer(event)
        if isinstance(event, ev.RrcRelease):
            return self._go_idle(event)
        if isinstance(event, ev.Drb):
            self._drb_seen = True
            if self._idle:
                self._idle = False
                return self._mark(event)
        elif isinstance(event, ev.Detach):
            self._registered, self._last_mark = False, ""
            if event.switch_off:
                self._test_mode, self._loop = False, None
        elif isinstance(event, ev.RatChange):
            self._nb_iot = event.rat == "nb-iot"
        elif (isinstance(event, ev.Gap) and event.ebi is None and event.proven) or (
            isinstance(event, ev.Notice) and event.rule == "ciphered"
        ):
            self._blind_at = event.frame
        return []

    def stopped(self) -> str | None:
        """Where the set-up stopped, and the step that never came. None if it did not stop, or nothing shows where."""
        refusal = ""
        if self._owed:
            step, frame = next(iter(self._owed.items()))
            where = f"after frame {frame}"
        elif self._registration:
            step, frame = self._registration.awaited(bool(self._test_mode)), self._registration.frame
            where, refusal = f"after frame {frame}", self._registration.refusal
        elif self._reached and not self._in_use:
            state, frame = self._reached
            where = f"{state} (frame {frame})"
            if state == "in state 2A":
                step = p.RECONFIGURATION if self._service_request else p.PAGING_ANSWER
            else:
                step = p.CLOSE if state.startswith("in state 3A") else p.ACTIVATE
        else:
            return None
        if refusal:
            return f"The set-up stopped {where}: {step} never came; {refusal}"
        if self._blind_at >= (frame if step != p.ACTIVATE else 0):
            return f"The set-up cannot be followed {where}: {step} may be among the lost or unreadable messages"
        return f"The set-up stopped {where}: {step} never came"

    def _nas(self, nas: ev.Nas) -> list[str]:
        kind = p.kind_of(nas.data)
        if nas.uplink and nas.data[:1] == bytes([_SERVICE_REQUEST]):
            return self._leave_idle(nas)
        if kind is None:
            return []
        if kind == p.ATTACH_REQUEST:
            self._start_registration()
            self._test_mode = bool(self._test_mode)
        elif kind == p.ATTACH_ACCEPT and not self._registration:
            self._start_registration()
        elif kind == p.ATTACH_COMPLETE:
            self._registration, self._registered, self._idle = None, True, False
            return self._mark(nas)
        elif kind == _CONTROL_PLANE_SERVICE_REQUEST:
            self._service_request = True
        if self._registration:
            self._registration.read(nas, kind)
        return self._test_control(nas, kind[1]) if kind[0] == p.TC else []

    def _start_registration(self) -> None:
        self._registration = p.Registration()
        self._registered = self._idle = self._was_idle = False
        self._last_mark = ""
        self._owed = {step: frame for step, frame in self._owed.items() if step.table != p.ESTABLISHMENT}
        self._offered.clear()
        self._dedicated.clear()

    def _test_control(self, nas: ev.Nas, kind: int) -> list[str]:
        if kind not in tc.BY_TYPE or tc.BY_TYPE[kind].uplink != nas.uplink:
            return []
        if kind == Type.ACTIVATE:
            self._owed.setdefault(p.ACTIVATE_COMPLETE, nas.frame)
        elif kind == Type.CLOSE:
            self._owed.setdefault(p.CLOSE_COMPLETE, nas.frame)
            self._closing = str(tc.decode(nas.data).fields.get("mode"))
        elif kind == Type.ACTIVATE_COMPLETE:
            self._owed.pop(p.ACTIVATE_COMPLETE, None)
            self._test_mode = True
            return self._mark(nas)
        elif kind == Type.CLOSE_COMPLETE:
            # Whatever steps the capture lacks, the set-up has reached its end.
            self._test_mode = self._test_mode is not False or p.ACTIVATE_COMPLETE in self._owed
            self._owed.clear()
            self._registration, self._registered, self._idle = None, True, False
            self._in_use, self._loop = True, self._closing
            return self._mark(nas) if self._test_mode else []
        elif kind in (Type.OPEN_COMPLETE, Type.DEACTIVATE_COMPLETE):
            self._loop = None
            if kind == Type.DEACTIVATE_COMPLETE:
                self._test_mode, self._in_use = False, True
            return self._mark(nas)
        else:
            self._in_use = True
        return []

    def _bearer(self, event: ev.BearerRequest | ev.BearerAnswer | ev.BearerRelease) -> list[str]:
        if isinstance(event, ev.BearerRequest):
            if event.kind == "dedicated" and event.ebi not in self._offered:
                self._offered.append(event.ebi)
                self._owed[p.dedicated_accept(len(self._offered), event.ebi)] = event.frame
            return []
        if event.ebi not in self._offered:
            if isinstance(event, ev.BearerRelease):
                self._dedicated.discard(event.ebi)
            return []
        position = self._offered.index(event.ebi)
        self._owed.pop(p.dedicated_accept(position + 1, event.ebi), None)
        self._offered[position] = 0  # Those after it keep their step numbers.
        accepted = isinstance(event, ev.BearerAnswer) and event.accepted
        if accepted:
            self._dedicated.add(event.ebi)
        if any(self._offered):
            return []
        self._offered.clear()
        if not accepted:
            return []
        self._idle = False
        return self._mark(event)

    def _go_idle(self, event: ev.Event) -> list[str]:
        self._idle = self._was_idle = True
        self._service_request = False
        if self._loop == "A":  # Its loopback entities go with the DRBs.
            self._loop = None
        return self._mark(event)

    def _leave_idle(self, nas: ev.Nas) -> list[str]:
        """A SERVICE REQUEST proves idle mode, even in a log that shows no RRC release."""
        marks = [] if self._idle else [f"{mark}; it ends here, its start is not shown" for mark in self._go_idle(nas)]
        self._service_request = True
        if self._drb_seen:
            return marks
        self._idle = False
        return marks + self._mark(nas)

    def _mark(self, event: ev.Event) -> list[str]:
        if not self._registered:
            return []
        state, text = self._describe()
        if text == self._last_mark:
            return []
        self._last_mark = text
        self._reached = (f"in state {state}" if state else "after the attach", event.frame)
        if self._test_mode is None or (self._test_mode and not state):
            self._reached = None
        return [text]

    def _describe(self) -> tuple[str, str]:
        """The state whose conditions hold now, if there is one, and the words for it."""
        remarks = []
        if self._idle:
            if self._test_mode is None:
                return "", "State 2 or 2A: registered, idle (36.508 4.5.1); the capture starts too late to tell which"
            state = "2A" if self._test_mode else "2"
            remarks += ["the loop is still closed"] if self._loop else []
        elif self._loop and self._test_mode:
            state = "4"
        elif self._nb_iot and not self._drb_seen:
            return "", f"Registered{', test mode activated' if self._test_mode else ''}, connected with no DRB"
        elif self._test_mode is None or not (self._test_mode or self._was_idle or self._dedicated or self._in_use):
            return "", "Registered, still connected: state 2 or 2A needs the RRC release (36.508 4.5.1)"
        else:
            state = "3" if not self._test_mode else "3A" if self._was_idle or self._dedicated else "3A-RF"
            if count := len(self._dedicated):
                remarks.append(f"{count} dedicated bearer{'s' if count > 1 else ''}")
            if not self._drb_seen:
                remarks.append("the capture shows no DRB")
            elif state != "3A-RF" and not self._was_idle and not self._in_use:
                remarks.append("reached without the release and paging of the generic procedure")
        return state, "; ".join([f"State {state}: {_MEANING[state]}", *remarks])
