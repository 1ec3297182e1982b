"""The test mode and the closing and opening of loops (5.3, 5.4.2, 5.4.5), with each "unspecified" branch.

Events go in, and `take()` gives what follows from them.
"""

from enum import Enum

from tcdissect import events as ev
from tcdissect import tc
from tcdissect.model import packet, releases
from tcdissect.model.bearers import Bearers
from tcdissect.model.echo import Ban, Echo
from tcdissect.model.loop import UNKNOWN_MODE, Loop, Phase, unknown_loop
from tcdissect.model.mode_a import MAX_ENTITIES, ModeA
from tcdissect.model.mode_b import ModeB, RoutedLoop
from tcdissect.model.modes import make_loop
from tcdissect.model.outputs import Assumed, Closed, Opened, Output, Revise, Stranded, Unspecified
from tcdissect.model.own_data import ban_in_test_mode
from tcdissect.tc import Type


class TestMode(Enum):
    UNSEEN = "the capture starts after the attach"
    OFF = "off"
    CHANGING = "between a request and its COMPLETE"
    ON = "on"
    LOST = "it may have changed unseen"
    UNSPECIFIED = "the test system has left the spec"


_COUNTER_MODES: dict[int, tuple[str, str]] = {
    Type.MBMS_REQUEST: ("C", "5.6.1.3"),
    Type.PROSE_REQUEST: ("DE", "5.7.1.3"),
    Type.SCPTM_REQUEST: ("F", "5.8.1.3"),
}
_NEED_TEST_MODE = "ABCF"


class ReferenceUe:
    def __init__(self, release: int) -> None:
        self.release = release
        self.test_mode = TestMode.UNSEEN
        self.bearers = Bearers()
        self.rat: ev.Rat = "eutra"
        self.loop: Loop | None = None
        self._loop_known = False
        """With `loop` None: it is known that none is closed."""
        self._attach_seen = False
        self._activation_seen = False
        self._detached = False
        self._idle = False
        self._ceased = False
        """The last loop was mode A, and has ended with its DRBs."""
        self._after_complete = TestMode.OFF
        self._out: list[Output] = []

    def take(self) -> list[Output]:
        out, self._out = self._out, []
        return out

    # TC messages

    def request(self, time: float, message: tc.Message, sound: bool, by_at: bool = False) -> bool:
        """Takes a message from the test system. True if the UE then owes an answer.

        A message that is not `sound` may or may not be acted on.
        """
        assert message.kind is not None
        if by_at and self.release < releases.AT_COMMANDS_FROM:
            sound = self._free(f"these AT commands exist only from release {releases.AT_COMMANDS_FROM}", "5.3.2.3")
        elif by_at and message.problems:
            self._free(message.problems[0], "5.4.2.4" if message.kind.type == Type.CLOSE else "5.3.2.3")
        elif sound and (lacking := releases.lacks(self.release, message)):
            sound = self._free(f"{lacking}, and the UE is of release {self.release}", message.kind.clause)
        kind = message.kind.type
        if kind in (Type.OPEN, Type.DEACTIVATE):
            self._out.append(Revise(lambda echo: _excuse_if_not_due(echo, time)))
        if kind == Type.ACTIVATE:
            return self._activate(message, sound, by_at)
        if kind == Type.DEACTIVATE:
            return self._deactivate(sound)
        if kind == Type.CLOSE:
            return self._close(message, sound)
        if kind == Type.OPEN:
            return self._open(sound)
        if kind in _COUNTER_MODES:
            return sound and self._count_request(message, *_COUNTER_MODES[kind])
        if kind == Type.SET_UL_REQUEST and sound:
            if self._idle:
                return self._free("SET UL MESSAGE REQUEST came with no RRC connection", "5.10.3")
            if not message.fields["use_preconfigured"]:
                return self._free("SET UL MESSAGE REQUEST does not set E0", "5.10.3")
            self._out.append(
                Assumed("the UE capability that follows SET UL MESSAGE is not compared with annex B.1", "5.10")
            )
        return sound and message.kind.answer is not None

    def answered(self, request: int, time: float) -> None:
        """The UE has answered a request of this type, which ends the window in which it took effect."""
        if request in (Type.ACTIVATE, Type.DEACTIVATE) and self.test_mode is TestMode.CHANGING:
            self.test_mode = self._after_complete
        if request == Type.DEACTIVATE:
            self.test_mode = TestMode.OFF
        if request in (Type.OPEN, Type.DEACTIVATE) and (not self.loop or self.loop.phase is Phase.OPENING):
            self._end_loop(time)
        elif request == Type.CLOSE and self.loop and self.loop.phase is Phase.CLOSING:
            self.loop.enter(Phase.CLOSED)

    def _free(self, text: str, clause: str) -> bool:
        self._out.append(Unspecified(text, clause))
        return False

    def _activate(self, message: tc.Message, sound: bool, by_at: bool) -> bool:
        """5.3.2.3."""
        if sound and not by_at and message.fields["mode"] not in "GH" and self.bearers.has_default:
            sound = self._free("ACTIVATE TEST MODE came after a default EPS bearer was active", "5.3.2.3")
        if not sound:
            self.test_mode = TestMode.UNSPECIFIED
            self.lose_loop("an ACTIVATE TEST MODE left the UE's behaviour unspecified", "5.3.2.3")
            return False
        if self.test_mode is not TestMode.ON:
            self.test_mode, self._after_complete = TestMode.CHANGING, TestMode.ON
        self._loop_known = True
        self._activation_seen = not by_at and message.fields["mode"] not in "GH"
        return True

    def _deactivate(self, sound: bool) -> bool:
        """5.3.3.3. It ends a closed loop as OPEN does."""
        if sound and self.test_mode is TestMode.OFF and self.release >= releases.DEACTIVATE_NEEDS_TEST_MODE_FROM:
            sound = self._free("DEACTIVATE TEST MODE came while test mode was not active", "5.3.3.3")
        if self.test_mode is TestMode.UNSEEN:
            self._assume_test_mode()
        owed = sound and self.test_mode not in (TestMode.LOST, TestMode.UNSPECIFIED)
        if self.test_mode is not TestMode.OFF:
            self.test_mode, self._after_complete = TestMode.CHANGING, TestMode.OFF
        if self.loop:
            self.loop.enter(Phase.OPENING)
        return owed

    def _assume_test_mode(self) -> None:
        self._out.append(Assumed("the capture starts after the attach, so test mode is taken to be active"))
        self.test_mode = TestMode.ON

    def _close(self, message: tc.Message, sound: bool) -> bool:
        """5.4.2.3."""
        mode = message.fields.get("mode", UNKNOWN_MODE)
        if not isinstance(mode, str):
            sound, mode = self._free(f"CLOSE UE TEST LOOP selects the reserved mode {mode}", "5.4.2.3"), UNKNOWN_MODE
        elif len(message.fields.get("codes", ())) > 400 or len(message.fields.get("ids", ())) > 16:
            sound = self._free(f"mode {mode} is given more identities to monitor than a UE need hold", "5.4.2.3")
        if self.test_mode is TestMode.UNSEEN:
            self._assume_test_mode()
        if sound and (obstacle := self._obstacle(mode)):
            sound = self._free(f"CLOSE UE TEST LOOP for mode {mode} came {obstacle}", "5.4.2.3")
        old = self.loop
        sound &= self.test_mode is not TestMode.UNSPECIFIED and not (old and old.void and old.mode != UNKNOWN_MODE)
        if sound and self.test_mode is TestMode.LOST:
            self.test_mode = TestMode.ON
        if old:
            if sound:
                self._excuse_held("the loop was closed anew while the delay timer held it", "5.4.2.3")
            else:
                self.lose_loop("a CLOSE UE TEST LOOP left the UE's behaviour unspecified", "5.4.2.3")
            old.enter(Phase.OPEN)
            self._out.append(Opened(old))
        self.loop = Loop(mode, "malformed set-up") if message.problems else make_loop(message.fields, self.bearers)
        if not sound:
            self.loop.make_void()
        self.loop.without_bearer = mode in "AB" and self._activation_seen and self._has_no_bearer
        self._ceased = False
        self._out.append(Closed(self.loop))
        if sound and mode == "A" and message.fields["lb"] and any(d.assumed for d in self.bearers.drbs.values()):
            self._out.append(Assumed("the capture lacks DRB identities, so each is taken to be its EPS bearer less 4"))
        if sound and mode in "BI" and self.bearers.has_hidden_filters:
            self._out.append(Assumed("not all TFTs can be known, so a packet may return on any bearer, or on none"))
        elif sound and mode in "BI" and not (self.bearers.has_default or self.bearers.requested):
            self._out.append(Assumed("the capture shows no default bearer: any bearer is right, and no TFT discards"))
        return sound and not self.loop.without_bearer

    def _obstacle(self, mode: str) -> str | None:
        loop, bearers = self.loop, self.bearers
        if loop and not loop.void and loop.phase is not Phase.OPENING and not (loop.mode == mode and mode in "GHI"):
            return f"while mode {loop.mode} was closed"
        if mode in _NEED_TEST_MODE and self.test_mode is TestMode.OFF:
            return "while test mode was not active"
        if bearers.unsure:
            return None
        usable = sum(drb.bidirectional for drb in bearers.drbs.values())
        if mode == "A" and bearers.drbs_shown and not usable:
            return "with no bidirectional DRB established"
        if mode == "A" and usable > MAX_ENTITIES:
            return f"with more than {MAX_ENTITIES} DRBs established"
        if mode in "AB" and self._attach_seen and self._has_no_bearer:
            return "with no EPS bearer established"
        return None

    @property
    def _has_no_bearer(self) -> bool:
        bearers = self.bearers
        return not (bearers.contexts or bearers.requested or bearers.drbs or bearers.unsure)

    def _open(self, sound: bool) -> bool:
        """5.4.5.3."""
        if self.loop is None:
            if self._ceased:
                self._ceased = False
                self._out.append(Assumed("mode A had ceased with its DRBs, so OPEN UE TEST LOOP is owed no answer"))
                return False
            if self._loop_known:
                return self._free("OPEN UE TEST LOOP came while no loop was closed", "5.4.5.3")
            self.join_unseen_loop()
        assert self.loop is not None
        owed = sound and not (self.loop.void or self.loop.without_bearer) and self.loop.phase is not Phase.OPENING
        self.loop.enter(Phase.OPENING)
        return owed

    def _count_request(self, message: tc.Message, modes: str, clause: str) -> bool:
        if self.loop is None and not self._loop_known:
            self.join_unseen_loop()
        if self.loop and self.loop.void:
            return False
        if self.loop is None or self.loop.mode not in modes:
            return self._free(f"{message.name} came while mode {' or '.join(modes)} was not closed", clause)
        return self.loop.phase is not Phase.OPENING

    def join_unseen_loop(self) -> None:
        if self.test_mode is TestMode.UNSEEN:
            self._assume_test_mode()
        self.loop = Loop(UNKNOWN_MODE, "closed before the capture starts")
        self._out.append(Closed(self.loop))
        self.loop.enter(Phase.CLOSED)

    def _end_loop(self, time: float) -> None:
        loop, self.loop, self._loop_known = self.loop, None, True
        if loop is None:
            return

        def end(echo: Echo) -> None:
            if echo.loop is loop and time < echo.not_before:
                echo.bar("the loop ended while the delay timer still held it", "5.4.5.3")
            elif echo.loop is loop:
                _excuse_if_not_due(echo, time)

        loop.enter(Phase.OPEN)
        self._out += [Revise(end), Opened(loop)]

    def lose_loop(self, reason: str, clause: str) -> None:
        """From here on, the loop may or may not be closed."""
        if self.loop:
            self.loop.make_void()
            self._out.append(Revise(lambda echo: echo.doubt(reason, clause)))

    def _excuse_held(self, reason: str, clause: str) -> None:
        self._out.append(Revise(lambda echo: echo.excuse(reason, clause) if echo.not_before else None))

    def lose_track(self, reason: str = "a message to the UE is missing from the capture") -> None:
        """A message to the UE is missing from the capture, and may have been anything."""
        if self.test_mode is not TestMode.UNSPECIFIED:
            self.test_mode = TestMode.LOST
        self.bearers.doubt()
        self.lose_loop(reason, "5.4.5.3")
        if self.loop:
            self._out.append(Opened(self.loop))
        self.loop = unknown_loop()

    # Other signalling

    def handle(self, event: ev.Event) -> None:
        if isinstance(event, ev.RrcRelease | ev.Drb) or (isinstance(event, ev.Nas) and event.uplink):
            self._idle = isinstance(event, ev.RrcRelease)
        match event:
            case ev.Attach():
                self._attach(event)
            case ev.Detach():
                self._detach(event)
            case ev.BearerRequest():
                self.bearers.request(event)
                self._reroute(event.time)
            case ev.BearerAnswer():
                self.bearers.answer(event.ebi, event.accepted)
                self._reroute(event.time)
            case ev.BearerRelease():
                gone = self.bearers.release(event.ebi, event.done)
                self._reroute(event.time)
                self._out.append(Stranded(gone))
                self._release_drbs(event.time, [drb.drb for drb in self.bearers.drbs.values() if drb.ebi in gone])
            case ev.Drb():
                self._drb(event)
            case ev.DrbRelease():
                self._release_drbs(event.time, [event.drb])
            case ev.RrcRelease():
                self._rrc_release(event.time)
            case ev.RatChange():
                self._change_rat(event)

    def _attach(self, event: ev.Attach) -> None:
        if self.test_mode is TestMode.UNSEEN:
            self.test_mode = TestMode.OFF
        elif self.test_mode is not TestMode.OFF and not self._detached:
            self.test_mode = TestMode.LOST  # It may have been switched off unseen (4.1).
        if self.loop:
            self._out.append(Stranded(None))
        self._leave_network(event.time, loop_may_last=self.loop is not None)
        self._attach_seen, self._detached = True, False

    def _detach(self, event: ev.Detach) -> None:
        self._detached = True
        if event.switch_off:  # 4.1
            self.test_mode = TestMode.OFF
        if event.switch_off or isinstance(self.loop, ModeA | ModeB):
            self._leave_network(event.time, loop_may_last=isinstance(self.loop, ModeB) and not event.switch_off)
        self.bearers.forget_contexts()

    def _leave_network(self, time: float, loop_may_last: bool) -> None:
        """Only switch-off is sure to end a loop of a mode other than A."""
        self._end_loop(time)
        self.bearers.forget_contexts()
        if loop_may_last:
            self.loop = unknown_loop()

    def _reroute(self, time: float) -> None:
        if isinstance(loop := self.loop, RoutedLoop):
            self._out.append(Revise(lambda echo: loop.reroute(echo, time) if echo.loop is loop else None))

    def _drb(self, event: ev.Drb) -> None:
        loop, bearers = self.loop, self.bearers
        if isinstance(loop, ModeA) and not loop.drb_appears(event):
            self._free("CLOSE UE TEST LOOP for mode A came with no bidirectional DRB established", "5.4.2.3")
            self.lose_loop("mode A was closed with no bidirectional DRB established", "5.4.2.3")
        bearers.drbs[event.drb] = event
        bearers.drbs_shown = True
        bearers.fade(event.ebi, False)
        self._reroute(event.time)

    def _release_drbs(self, time: float, drbs: list[int]) -> None:
        ebis = {gone.ebi for drb in drbs if (gone := self.bearers.drbs.pop(drb, None))}
        for ebi in ebis:
            self.bearers.fade(ebi)
        if ebis:
            self._out.append(Stranded(ebis))
            self._reroute(time)
        if isinstance(self.loop, ModeA) and self.loop.ceases_without(drbs):
            self._end_loop(time)
            self._ceased = True

    def _rrc_release(self, time: float) -> None:
        loop = self.loop
        if isinstance(loop, ModeB) and not loop.void and loop.phase is not Phase.OPENING:
            if not loop.survives_release(time):
                self._free("the connection was released in mode B with no delay pending", "5.4.4.11")
                self.lose_loop("the connection was released in mode B with no delay pending", "5.4.4.11")
        self._release_drbs(time, list(self.bearers.drbs))
        if isinstance(self.loop, ModeA) and not self.loop.void:  # The capture showed none of its DRBs.
            self._out.append(Stranded(None))
            self._end_loop(time)
            self._ceased = True

    def _change_rat(self, event: ev.RatChange) -> None:
        self.rat = event.rat
        if isinstance(self.loop, ModeB):
            self.loop.change_rat(event.rat, event.time)
            if event.rat == "cdma2000":
                self._excuse_held("the UE went to CDMA2000, where nothing releases the buffer", "5.4.4.9")
            self.bearers.drbs.clear()
        elif event.rat not in ("eutra", "nb-iot"):
            self._release_drbs(event.time, list(self.bearers.drbs))

    # Data outside a loop

    def receive_outside_loop(self, sdu: ev.Data) -> None:
        addresses = self.bearers.addresses_of(sdu.ebi)
        if addresses and not addresses.complete and (parsed := packet.parse(sdu.data)):
            addresses.downlink(sdu.time, parsed)

    def forbids(self, uplink: ev.Data, in_flight: float) -> Ban | None:
        """Why the UE may not send this as data of its own, if it may not."""
        loop = self.loop
        if loop and (loop.void or loop.phase is Phase.CLOSED):
            return None if loop.void else loop.forbids(uplink)
        # In a window either state may hold, so both must forbid it.
        if self.test_mode is not TestMode.ON or (loop and not loop.forbids(uplink)):
            return None
        return ban_in_test_mode(uplink, self.bearers.addresses_of(uplink.ebi), self.rat, self.release, in_flight)


def _excuse_if_not_due(echo: Echo, time: float) -> None:
    if time < echo.loop.due(echo):
        echo.excuse("the loop was opened before the delay timer had to expire", "5.4.5.3")
