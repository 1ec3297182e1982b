"""The reference UE's procedures: test mode, closing and opening (5.3, 5.4.2, 5.4.5), and what ends a loop unasked.

Events go in, and `take()` gives what follows from them. The test mode's transitions stand in `procedures.activation`,
and the "unspecified" branches in `procedures.preconditions`.
"""

from typing import NamedTuple

from tcdissect import events as ev
from tcdissect import tc
from tcdissect.model import packet
from tcdissect.model.bearers import Bearers
from tcdissect.model.counting import CountingLoop, is_v2x
from tcdissect.model.echo import Echo
from tcdissect.model.loop import UNKNOWN_MODE, Ban, Loop, Phase, unknown_loop
from tcdissect.model.mode_a import ModeA
from tcdissect.model.mode_b import ModeB, RoutedLoop
from tcdissect.model.modes import make_loop
from tcdissect.model.outputs import Assumed, Closed, Lapsed, Opened, Output, Revise, Stranded, Unspecified
from tcdissect.model.own_data import ban_in_test_mode
from tcdissect.model.procedures import activation, preconditions, unconfirmed
from tcdissect.model.procedures.activation import Cause, NoLoop, Registration, TestMode
from tcdissect.model.procedures.unconfirmed import Point
from tcdissect.tc import Type

_COMPLETES: dict[int, Cause] = {Type.ACTIVATE: Cause.ACTIVATE_COMPLETE, Type.DEACTIVATE: Cause.DEACTIVATE_COMPLETE}
_RELEASED_WITHOUT_DELAY = Unspecified("the connection was released in mode B with no delay pending", "5.4.4.11")


class Answer(NamedTuple):
    """What a request asks of the UE."""

    owed: bool
    doubt: Point | None = None
    """It is owed only by a rule that is not confirmed."""


class ReferenceUe:
    """The TC entity of TS 36.509 5.1, as far as a capture lets it be known. TS 38.509 takes it over for 5GS."""

    def __init__(self, release: int) -> None:
        self.release = release
        self.system: ev.System = "eps"
        self.rat: ev.Rat = "eutra"
        self.idle = False
        self.bearers = Bearers()
        self.test_mode = TestMode.UNSEEN
        self.loop: Loop | None = None
        self._no_loop = NoLoop.UNSEEN
        self._lapse: Unspecified | Point | None = None
        """Since what the spec no longer tells whether `loop` is closed."""
        self._registration = Registration.UNSEEN
        self._activated_before_bearers = False
        self._out: list[Output] = []

    def take(self) -> list[Output]:
        out, self._out = self._out, []
        return out

    @property
    def registration_seen(self) -> bool:
        return self._registration is not Registration.UNSEEN

    def _on(self, cause: Cause) -> None:
        if cause is Cause.PRESUMED and self.test_mode is TestMode.UNSEEN:
            text = f"the capture starts after the {'registration' if self.system == '5gs' else 'attach'}"
            self._out.append(Assumed(f"{text}, so test mode is taken to be active", "5.3.2.3"))
        self.test_mode = activation.after(self.test_mode, cause)

    # TC messages

    def request(self, time: float, message: tc.Message, sound: bool, by_at: bool = False) -> Answer:
        """Takes a message from the test system. One that is not `sound` may or may not be acted on."""
        assert message.kind is not None
        kind = message.kind.type
        if by_at and message.problems:
            self._out.append(Unspecified(message.problems[0], "5.4.2.4" if kind == Type.CLOSE else "5.3.2.3"))
        elif kind == Type.CLOSE and isinstance(mode := message.fields.get("mode"), int):
            self._out.append(Unspecified(f"CLOSE UE TEST LOOP selects the reserved mode {mode}", "5.4.2.3"))
        elif sound and (branch := preconditions.unspecified(self, message, by_at)):
            self._out.append(branch)
            sound = False
        doubt = preconditions.answer_in_doubt(self, message, by_at)
        if isinstance(self._lapse, Point) and kind in (Type.CLOSE, Type.OPEN, *preconditions.COUNTER_REQUESTS):
            doubt = self._lapse
        match kind:
            case Type.ACTIVATE:
                owed = self._activate(message, sound, by_at)
            case Type.DEACTIVATE:
                owed = self._deactivate(time, sound)
            case Type.CLOSE:
                owed = self._close(time, message, sound, by_at)
            case Type.OPEN:
                owed = self._open(time, sound)
            case _ if kind in preconditions.COUNTER_REQUESTS:
                owed = sound and self._read_counters(message, *preconditions.COUNTER_REQUESTS[kind])
            case _:
                owed = sound and message.kind.answer is not None
        if owed and kind == Type.SET_UL_REQUEST:
            text = "the UE capability that follows SET UL MESSAGE is not compared with annex B.1"
            self._out.append(Assumed(text, "5.10"))
        return Answer(owed, doubt)

    def answered(self, request: int, time: float) -> None:
        """The UE has answered a request of this type, which ends the window in which it took effect."""
        if request in _COMPLETES:
            self._on(_COMPLETES[request])
        if request in (Type.OPEN, Type.DEACTIVATE) and (not self.loop or self.loop.phase is Phase.OPENING):
            self._end_loop(time)
        elif request == Type.CLOSE and self.loop and self.loop.phase is Phase.CLOSING:
            self.loop.enter(Phase.CLOSED)

    def _activate(self, message: tc.Message, sound: bool, by_at: bool) -> bool:
        """5.3.2.3."""
        if not sound:
            self._on(Cause.UNSOUND_ACTIVATE)
            self.lose_loop("an ACTIVATE TEST MODE left the UE's behaviour unspecified", "5.3.2.3")
            return False
        self._on(Cause.ACTIVATE)
        if self._no_loop is NoLoop.UNSEEN:
            self._no_loop = NoLoop.OPEN
        self._activated_before_bearers = not by_at and message.fields["mode"] not in "GH"
        return True

    def _deactivate(self, time: float, sound: bool) -> bool:
        """5.3.3.3. It ends a closed loop as OPEN does."""
        self._on(Cause.PRESUMED)
        owed = sound and self.test_mode not in (TestMode.LOST, TestMode.UNSPECIFIED)
        self._on(Cause.DEACTIVATE)
        self._start_opening(time)
        return owed

    def _close(self, time: float, message: tc.Message, sound: bool, by_at: bool) -> bool:
        """5.4.2.3."""
        self._on(Cause.PRESUMED)
        old = self.loop
        lapse = self._lapse if old and old.phase is not Phase.OPENING else None
        may_be_closed = bool(old and old.void and old.mode != UNKNOWN_MODE and not self._lapse)
        if isinstance(lapse, Unspecified):
            self._out.append(lapse)  # Whether this is a second closing turns on it.
            may_be_closed = True
        sound &= self.test_mode is not TestMode.UNSPECIFIED and not may_be_closed
        if old:
            if sound:
                self._excuse_held(time, "the loop was closed anew while the delay timer held it", "5.4.2.3")
            else:
                self.lose_loop("a CLOSE UE TEST LOOP left the UE's behaviour unspecified", "5.4.2.3")
            old.enter(Phase.OPEN)
            self._out.append(Opened(old))
        if message.problems:
            mode = message.fields.get("mode")
            loop = Loop(mode if isinstance(mode, str) else UNKNOWN_MODE, "malformed set-up")
        else:
            loop = make_loop(message.fields, self.bearers, self.system, by_at)
        loop.without_bearer = loop.mode in "AB" and self._activated_before_bearers and self.bearers.is_empty
        self.loop, self._no_loop, self._lapse = loop, NoLoop.OPEN, None
        self._out.append(Closed(loop))
        if not sound:
            loop.make_void("the UE may or may not have acted on CLOSE UE TEST LOOP", "5.4.2.3")
            return False
        self._on(Cause.CLOSE)
        self._out += preconditions.assumptions(self, loop.mode, message)
        if isinstance(lapse, Point):
            self._let_lapse(lapse)
        elif loop.mode == "A" and preconditions.nr_bit_misfits(self, message.fields["lb"]):
            self._let_lapse(unconfirmed.NR_BIT)
        return not loop.without_bearer

    def _open(self, time: float, sound: bool) -> bool:
        """5.4.5.3."""
        if self.loop is None and self._no_loop is NoLoop.UNSEEN:
            self.join_unseen_loop()
        loop = self.loop
        owed = bool(sound and loop and self._may_answer(loop) and not loop.without_bearer)
        if loop is None and self._no_loop is NoLoop.CEASED:
            text = "mode A had ceased with its DRBs, so OPEN UE TEST LOOP is owed no answer"
            self._out.append(Assumed(text, "5.4.2.1"))
        elif loop is None:
            self._out.append(Unspecified("OPEN UE TEST LOOP came while no loop was closed", "5.4.5.3"))
        self._no_loop = NoLoop.OPEN
        self._start_opening(time)
        return owed

    def _read_counters(self, message: tc.Message, modes: str, clause: str) -> bool:
        if self.loop is None and self._no_loop is NoLoop.UNSEEN:
            self.join_unseen_loop()
        if self.loop and (self.loop.void or self.loop.mode in modes):
            return self._may_answer(self.loop)
        self._out.append(Unspecified(f"{message.name} came while mode {' or '.join(modes)} was not closed", clause))
        return False

    def _may_answer(self, loop: Loop) -> bool:
        """Whether a request that needs a closed loop finds one, if only by the rules of LTE."""
        return loop.phase is not Phase.OPENING and (not loop.void or isinstance(self._lapse, Point))

    # How a loop ends

    def join_unseen_loop(self) -> None:
        self._on(Cause.PRESUMED)
        self.loop = Loop(UNKNOWN_MODE, "closed before the capture starts")
        self._out.append(Closed(self.loop))
        self.loop.enter(Phase.CLOSED)

    def _start_opening(self, time: float) -> None:
        self._excuse_held(time, "the loop was opened before the delay timer had to expire", "5.4.5.3")
        if self.loop:
            self.loop.enter(Phase.OPENING)

    def _end_loop(self, time: float, how: NoLoop = NoLoop.OPEN) -> None:
        loop, self.loop, self._no_loop, self._lapse = self.loop, None, how, None
        if loop is None:
            return

        def end(echo: Echo) -> None:
            if echo.loop is loop and time < echo.not_before:
                echo.bar("the loop ended while the delay timer still held it", "5.4.5.3")
            elif echo.loop is loop and time < echo.loop.due(echo):
                echo.excuse("the loop ended before the delay timer had to expire", "5.4.5.3")

        loop.enter(Phase.OPEN)
        self._out += [Revise(end), Opened(loop)]

    def lose_loop(self, reason: str, clause: str) -> None:
        """From here on, the loop may or may not be closed."""
        self._lapse = None
        if self.loop:
            self.loop.make_void(reason, clause)
            self._out.append(Revise(lambda echo: echo.doubt(reason, clause)))

    def _let_lapse(self, why: Unspecified | Point) -> None:
        """Loses the loop in a way that matters only if something then turns on it."""
        loop = self.loop
        if loop is None or loop.void or loop.phase is Phase.OPENING:
            return
        if not (isinstance(loop, CountingLoop) and loop.doubt):  # Those counters cannot fail in any case.
            self.lose_loop(why.reason if isinstance(why, Point) else why.text, why.clause)
            self._out.append(Lapsed(why))
        self._lapse = why

    def _excuse_held(self, time: float, reason: str, clause: str) -> None:
        self._out.append(Revise(lambda echo: echo.excuse(reason, clause) if time < echo.loop.due(echo) else None))

    def lose_track(self, reason: str = "a message to the UE is missing from the capture") -> None:
        """What the UE has done may have been anything."""
        self._on(Cause.LOST_MESSAGE)
        self.bearers.doubt()
        self.lose_loop(reason, "5.4.5.3")
        if self.loop:
            self._out.append(Opened(self.loop))
        self.loop = unknown_loop()

    # Other signalling

    def handle(self, event: ev.Event) -> None:
        match event:
            case ev.Nas():
                self.idle &= not event.uplink
            case ev.Attach():
                self.enter(event.system)
                self._attach(event)
            case ev.Detach():
                self._detach(event)
            case ev.BearerRequest():
                self.bearers.request(event)
                self._reroute(event.time)
            case ev.BearerAnswer():
                self.bearers.answer(event.ebi, event.accepted)
                self._reroute(event.time)
                self._limit_pdns()
            case ev.BearerRelease():
                gone = self.bearers.release(event.ebi, event.done)
                self._reroute(event.time)
                self._out.append(Stranded(gone))
                self._release_drbs(event.time, [drb.drb for drb in self.bearers.drbs.values() if drb.ebi in gone])
            case ev.SessionRequest() | ev.SessionAnswer() | ev.SessionRelease():
                self._session(event)
            case ev.Drb():
                self._drb(event)
            case ev.DrbRelease():
                self._release_drbs(event.time, [event.drb])
            case ev.RrcRelease():
                self._rrc_release(event.time)
            case ev.RatChange():
                self._change_rat(event)

    def enter(self, system: ev.System) -> None:
        """The UE's signalling shows it to be in this system."""
        if system != self.system:
            self._let_lapse(unconfirmed.SYSTEM_CHANGE)
            self.system, self.rat = system, "nr" if system == "5gs" else "eutra" if self.rat == "nr" else self.rat

    def _attach(self, event: ev.Attach) -> None:
        detached, self._registration = self._registration is Registration.DETACHED, Registration.ATTACHED
        if is_v2x(self.loop):  # 5.4.4c.4
            self.bearers.forget_contexts()
            return
        self._on(Cause.ATTACH if detached else Cause.SUDDEN_ATTACH)
        if self.loop:
            self._out.append(Stranded(None))
        self._leave_network(event.time, loop_may_last=self.loop is not None)

    def _detach(self, event: ev.Detach) -> None:
        self._registration = Registration.DETACHED
        if event.switch_off:
            self._on(Cause.SWITCH_OFF)
        if event.switch_off or isinstance(self.loop, ModeA | ModeB):
            may_last = isinstance(self.loop, ModeB) or self.system == "5gs"
            self._leave_network(event.time, loop_may_last=may_last and not event.switch_off)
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

    def _session(self, event: ev.SessionRequest | ev.SessionAnswer | ev.SessionRelease) -> None:
        self.enter("5gs")
        self.bearers.sessions.handle(event)
        self._reroute(event.time)
        if isinstance(event, ev.SessionRelease):
            drbs = [drb.drb for drb in self.bearers.drbs.values() if drb.session == event.session]
            self._release_drbs(event.time, drbs)

    def _limit_pdns(self) -> None:
        if isinstance(self.loop, ModeB) and not self.loop.void and (branch := preconditions.too_many_pdns(self)):
            self._out.append(branch)
            self.lose_loop(*branch)

    def _drb(self, event: ev.Drb) -> None:
        if event.session:
            self.enter("5gs")
        loop, bearers, self.idle = self.loop, self.bearers, False
        if isinstance(loop, ModeA) and not loop.drb_appears(event):
            branch = Unspecified("CLOSE UE TEST LOOP for mode A came with no bidirectional DRB established", "5.4.2.3")
            self._out.append(branch)
            self.lose_loop(*branch)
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
        if isinstance(self.loop, ModeA) and not isinstance(self._lapse, Point) and self.loop.ceases_without(drbs):
            self._end_loop(time, NoLoop.CEASED)

    def _rrc_release(self, time: float) -> None:
        self.idle = True
        if self.system == "5gs":
            self._let_lapse(unconfirmed.RELEASE)
        elif isinstance(self.loop, ModeB) and not self.loop.survives_release(time):
            self._let_lapse(_RELEASED_WITHOUT_DELAY)
        self._release_drbs(time, list(self.bearers.drbs))
        if isinstance(self.loop, ModeA) and not self.loop.void:  # The capture showed none of its DRBs.
            self._out.append(Stranded(None))
            self._end_loop(time, NoLoop.CEASED)

    def _change_rat(self, event: ev.RatChange) -> None:
        if event.rat == self.rat == "nr":
            return
        if "nr" in (self.rat, event.rat):
            self._let_lapse(unconfirmed.SYSTEM_CHANGE)
        self.rat = event.rat
        if isinstance(self.loop, ModeB):
            self.loop.change_rat(event.rat, event.time)
            if event.rat == "cdma2000":
                self._excuse_held(event.time, "the UE went to CDMA2000, where nothing releases the buffer", "5.4.4.9")
            self.bearers.drbs.clear()
        elif event.rat not in ("eutra", "nb-iot"):
            self._release_drbs(event.time, list(self.bearers.drbs))

    # Data outside a loop

    def receive_outside_loop(self, sdu: ev.Data) -> None:
        addresses = self.bearers.addresses_of(sdu.ebi)
        if addresses and not addresses.complete and (parsed := packet.parse(sdu.data)):
            addresses.downlink(sdu.time, parsed)

    @property
    def uses_nr(self) -> bool:
        """Whether TS 38.509 rules its user plane: in 5GS, and in EN-DC."""
        return self.system == "5gs" or any(drb.nr for drb in self.bearers.drbs.values())

    def forbids(self, uplink: ev.Data, in_flight: float) -> Ban | None:
        """Why the UE may not send this as data of its own, if it may not."""
        loop = self.loop
        if loop and (loop.void or loop.phase is Phase.CLOSED):
            return None if loop.void else loop.forbids(uplink)
        # In a window either state may hold, so both must forbid it.
        if self.test_mode is not TestMode.ON or (loop and not loop.forbids(uplink)):
            return None
        addresses = self.bearers.addresses_of(uplink.ebi)
        return ban_in_test_mode(uplink, addresses, self.uses_nr, self.rat, self.release, in_flight)
