"""One signalling connection in one view: NAS PDUs go in, and plain messages of the right UE come out."""

import math
from collections.abc import Callable

from tcdissect import tc
from tcdissect.events import Gap, Nas, Notice, Protection, System, View
from tcdissect.stack.context import Context
from tcdissect.stack.keyring import Derived
from tcdissect.stack.nas import header as h
from tcdissect.stack.nas import messages as m
from tcdissect.stack.nas.authentication import BY_EAP, EAP_CLAUSE
from tcdissect.stack.nas.copies import Problem, Sighting
from tcdissect.stack.nas.security import Opened
from tcdissect.stack.nas.sequence import Sequence
from tcdissect.stack.nas.systems import nas_system
from tcdissect.stack.ues import Ue

_NO_DIRECTION = Problem(
    "the log does not tell the direction of its control-plane data. Capture RRC or S1AP too",
    "unsupported",
    "24.301 8.3.25",
)
_MISLABELLED = 'a NAS message whose header says "integrity protected" alone was ciphered too, and is read as such'
_RECENT_UES = 32
_PADDING = bytes(4)


class NasConnection:
    """`view` names the point of capture, such as `s1` or `radio`: one UE seen in two views gives each message once.

    `as_sent` views show NAS as it travelled; the others are logs from inside the UE, which may hold plaintext under a
    header that says "ciphered". In a `vouched` view, a lower layer reports the loss of a last message. A `starting`
    link is seen from its first message on. `system` holds until a PDU shows which it is. A log files the connection
    under `log_key`.
    """

    def __init__(
        self,
        context: Context,
        view: str,
        *,
        as_sent: bool,
        vouched: bool,
        starting: bool = False,
        system: System | None = None,
        log_key: int | None = None,
    ) -> None:
        self._log_key = log_key
        self._system = system
        self._context = context
        self._view = view
        self._as_sent = as_sent
        self._vouched = vouched
        self._starting = starting
        self._ue: Ue | None = None
        self._claimed: str | None = None
        self._open = True
        self._first = True
        self.catch_ups: list[Callable[[], None]] = []
        """Each gives the user data that this view holds back, which no message from another view may overtake."""
        self.before_command: Callable[[int, float], None] = lambda frame, time: None
        """Hears of each downlink TC message in this view before it is given: it may start or end a loop."""

    @property
    def bound(self) -> bool:
        """Whether the link has its UE yet. Asking for `ue` settles it."""
        return self._ue is not None

    @property
    def ue(self) -> Ue:
        if self._ue is None:
            ues = self._context.ues
            candidate = ues.only_candidate(self._view, self._starting, self._claimed, self._log_key)
            self._bind(candidate or ues.new(self._context.keyring))
        assert self._ue is not None
        return self._ue

    @property
    def system(self) -> System:
        return self._system or (self._ue.system if self._ue else "eps")

    def expect(self, system: System) -> None:
        """The framing names the system, which a TC message with no security header does not show."""
        self._system = system

    def _bind(self, ue: Ue) -> None:
        if self._log_key in self._context.ues.sims:
            self._context.ues.sims[self._log_key] = ue
        ue.system = self._system or ue.system
        if self._ue is not None and self._open:
            self._ue.connections[self._view] -= 1
        ue.connections[self._view] = ue.connections.get(self._view, 0) + self._open
        ue.catch_ups[self._view] = self.catch_ups
        self._ue = ue

    def close(self) -> None:
        if self._ue is not None and self._open:
            self._ue.connections[self._view] -= 1
        self._open = False

    def reopen(self) -> None:
        """A suspended connection is resumed."""
        if self._ue is not None and not self._open:
            self._ue.connections[self._view] += 1
        self._open = True

    def presents(self, identity: str) -> None:
        """The UE gave this temporary identity (`ues.s_tmsi`, `ues.fiveg_s_tmsi`) when it asked for the connection."""
        self._claimed = identity
        if self._ue is None and (known := self._context.ues.known_as(identity)):
            self._bind(known)

    def owns_user_plane(self, view: View) -> bool:
        """Whether this view's SDUs are the ones to judge. Ask before the first of them: it also emits `view`."""
        planes = self.ue.user_planes
        if self.system not in planes:
            planes[self.system] = self._view
            self._context.emit(view)
        return planes[self.system] == self._view

    def reestablishes(self, time: float, count_bits: int) -> None:
        """An NB-IoT UE has spent the uplink COUNT that ends in these five bits on a token (TS 33.401 7.4.4)."""
        token = h.Protected(h.SERVICE_REQUEST, b"", count_bits, b"")
        if sequence := self.ue.sequences.get((self._view, self.system)):
            sequence.spend(time, token)

    def nas(
        self, frame: int, time: float, uplink: bool | None, pdu: bytes, cut: int = 0, deciphered: bool = False
    ) -> None:
        """Takes one NAS PDU. `uplink` is None where the view does not tell it. PDCP may have `deciphered` it."""
        self._system = h.system_of(pdu) or self._system
        self._context.saw("5GS NAS" if self.system == "5gs" else "NAS")
        if cut:
            self._lose(frame, time, uplink, "a NAS message is cut short by the snap length")
            return
        try:
            message = h.split(pdu)
        except ValueError:
            self._lose(frame, time, uplink, "a NAS message is damaged")
            return
        ue = self._owner(frame, time, uplink, pdu, message)
        ue.last_nas[self._view] = time
        sequence = ue.sequences.get((self._view, ue.system))
        if sequence is None:
            sequence = ue.sequences[self._view, ue.system] = Sequence(self._vouched)
        if not message and nas_system(self.system).challenge(pdu):
            sequence.challenged = time
        if message and sequence.is_repeat(time, message):
            self._context.ignore("NAS message captured twice")
            return
        if message and uplink is not None and not sequence.follows(uplink, message):
            ue.security.interrupt(uplink)
        opened = self._open_message(frame, uplink, pdu, message)
        if message and message.header == h.SERVICE_REQUEST:
            uplink = True
        if uplink is None and opened.body is not None:
            uplink = ue.security.system.goes_up(opened.body)
        if uplink is None and message:
            uplink = sequence.direction_of(message, opened.body is not None)
        protection = opened.protection if self._as_sent else "unknown"
        if message and uplink is not None:
            self._advance(frame, time, sequence, uplink, message)
        joins_late, self._first = self._first and not self._starting, False
        if deciphered:
            opened = opened._replace(deciphered=True)
        if ue.held_back and message and message.header in (h.CIPHERED, h.CIPHERED_NEW_CONTEXT):
            ue.held_back.pop()(opened.body is not None)

        def deliver(readable: bool) -> None:
            sent = message.body if message else pdu
            self._deliver(frame, time, uplink, sent, opened if readable else Opened(None), protection)
            if joins_late and uplink and any(self._view not in u.connections for u in self._context.ues.all.values()):
                why = "a merged log starts in mid-connection, and its UE cannot be told from the others. Check it alone"
                self._context.emit(Gap(time, frame, ue.key, False, None, 1, why, time, proven=False))

        if opened.unproven:
            ue.held_back.append(deliver)
        else:
            deliver(True)

    def _lose(self, frame: int, time: float, uplink: bool | None, why: str) -> None:
        self._context.skip(frame, time, why)
        for up in (False, True) if uplink is None else (uplink,):
            self._context.emit(Gap(time, frame, self.ue.key, up, None, 1, why, time))

    def _owner(self, frame: int, time: float, uplink: bool | None, pdu: bytes, message: h.Protected | None) -> Ue:
        """The UE of this message: by the identity in it, else by the connection, else by its MAC."""
        clear = pdu if not message else message.body if message.in_clear else b""
        if clear:
            self._identify(frame, time, clear)
        if self._ue is None and message and uplink is not None:
            for ue in list(self._context.ues.all.values())[-_RECENT_UES:]:
                if self.system in ue.securities and ue.securities[self.system].recognises(uplink, message):
                    self._bind(ue)
                    break
        ue = self.ue
        ue.system = self.system
        if self._claimed and self._first and not ue.temporary:
            self._context.ues.name(frame, time, ue, self._claimed)
        return ue

    def _open_message(self, frame: int, uplink: bool | None, pdu: bytes, message: h.Protected | None) -> Opened:
        ue = self.ue
        if message is None:
            return Opened(pdu, "absent" if ue.security.in_use or not uplink else "unknown")
        if message.header == h.SERVICE_REQUEST:
            ue.security.service_request(message)
            return Opened(pdu)

        def record(name: str, key: bytes, note: str) -> None:
            self._context.keyring.record(Derived(ue.key, frame, name, key, note))

        return ue.security.open(uplink, message, self._view, self._as_sent, record)

    def _advance(self, frame: int, time: float, sequence: Sequence, uplink: bool, message: h.Protected) -> None:
        if loss := sequence.advance(time, uplink, message):
            why = f"NAS sequence numbers show a lost {'uplink' if uplink else 'downlink'} message"
            # A UE also spends numbers on connection attempts that never reach the capture.
            initial = message.header in (h.SERVICE_REQUEST, h.INTEGRITY_ONLY) or (self._first and self._starting)
            # And a modem may log its SECURITY MODE COMMAND without the header that has the first number.
            proven = not (uplink and initial) and (self._as_sent or not loss.at_start)
            self._context.emit(Gap(time, frame, self.ue.key, uplink, None, loss.messages, why, loss.since, proven))

    def _deliver(
        self, frame: int, time: float, uplink: bool | None, sent: bytes, opened: Opened, protection: Protection
    ) -> None:
        body, problem = opened.body, None
        if body is None:
            body, problem = sent, self._why_ciphered()
        elif uplink is None and m.esm_type(body) == m.ESM_DATA_TRANSPORT:
            problem = _NO_DIRECTION
        elif not self._as_sent and m.is_tc(body) and body.endswith(_PADDING):
            body = _unpadded(body, self.system)
        if not problem:
            self._identify(frame, time, body)
        ue, emit = self.ue, self._context.emit
        report_unreadable(self._context, ue, frame, time)
        if opened.mislabelled:
            clause = f"{nas_system(self.system).specification} 9.3.1"
            emit(Notice(time, frame, ue.key, "assumption", _MISLABELLED, clause))
        nas = Nas(time, frame, ue.key, bool(uplink), body, protection, opened.deciphered, system=self.system)
        if not uplink and m.is_tc(body):
            self.before_command(frame, time)
        if ue.copies.is_new(self._view, Sighting(frame, time, uplink, body, problem)):
            if challenge := nas_system(self.system).challenge(body):
                ue.security_in(self.system).authenticate(challenge)
                if not challenge.rand:
                    emit(Notice(time, frame, ue.key, "unsupported", BY_EAP, EAP_CLAUSE, bystander=True))
            for view, catch_ups in list(ue.catch_ups.items()):
                for catch_up in catch_ups if view != self._view else ():
                    catch_up()
            ue.interpreter.read(nas)
        elif not problem:
            self._context.ignore("NAS message also seen in another view")
            if m.is_tc(body) and protection not in ("unknown", "verified"):
                nas.copy = True
                emit(nas)

    def _why_ciphered(self) -> Problem:
        security = self.ue.security_in(self.system)
        why = f"NAS is ciphered, and {security.why_no_key(self._context.keyring)}"
        if security.authentications.by_eap and not security.system.given_key(self._context.keyring.given):
            return Problem(why, "unsupported", EAP_CLAUSE)
        return Problem(why, "ciphered", security.system.keys_clause)

    def _identify(self, frame: int, time: float, message: bytes) -> None:
        """Learns from an identity in the message, moving the link to another UE if that is what it shows."""
        system, ues = nas_system(self.system), self._context.ues
        if not (identity := system.identity(message)):
            return
        if identity.name:
            known, ue, permanent = ues.known_as(identity.name, self.system), self._ue, identity.permanent
            if known and permanent and known is not ue and self._is_busy_elsewhere(known):
                known = None
            if system.goes_up(message):
                if known and ue is not known and (permanent or ue is None or identity.anew):
                    if ue and not ue.imsi and permanent:
                        ues.absorb(frame, time, ue, known)
                    self._bind(known)
                elif not known and permanent and (ue is None or ue.imsi):
                    self._bind(ues.new(self._context.keyring))
                elif ue is None:
                    self._claimed = identity.name
            self.ue.system = self.system
            ues.name(frame, time, self.ue, identity.name)
        self.ue.security_in(self.system).authentications.learn(identity)

    def _is_busy_elsewhere(self, ue: Ue) -> bool:
        """Test USIMs share one IMSI. A UE that is still connected in the other system is another UE."""
        return self._as_sent and ue.system != self.system and bool(ue.connections.get(self._view))


def _unpadded(message: bytes, system: System) -> bytes:
    """Takes off the zeros with which some modems fill a logged message."""
    for end in range(max(2, len(message.rstrip(b"\0"))), min(len(message) - len(_PADDING), 1700) + 1):
        if not tc.decode(message[:end], system).problems:
            return message[:end]
    return message


def report_unreadable(context: Context, ue: Ue, frame: int, time: float, final: bool = False) -> None:
    for lost, problem in ue.copies.given_up(math.inf if final else time):
        context.undeciphered += problem is not _NO_DIRECTION
        for uplink in (False, True) if lost.uplink is None else (lost.uplink,):
            gap = Gap(time, lost.frame, ue.key, uplink, None, 1, problem.why, lost.time)
            gap.rule, gap.clause = problem.rule, problem.clause
            context.emit(gap)


def finish(context: Context, frame: int, time: float) -> None:
    """Says, at the end of the capture, what stayed unreadable and what nothing vouches for."""
    for ue in context.ues.all.values():
        while ue.held_back:
            ue.held_back.pop()(False)
        report_unreadable(context, ue, frame, time, final=True)
        if not any(sequence.vouched for sequence in ue.sequences.values()):
            seen = [last for sequence in ue.sequences.values() if (last := sequence.last_downlink) is not None]
            if seen:
                why = "nothing in this view would show the loss of the last downlink NAS message"
                context.emit(Gap(time, frame, ue.key, False, None, 1, why, max(seen), proven=False))
