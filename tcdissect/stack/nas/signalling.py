"""One signalling connection in one view: NAS PDUs go in, and plain messages of the right UE come out."""

import math

from tcdissect import tc
from tcdissect.events import Gap, Nas, Protection, View
from tcdissect.stack.context import Context
from tcdissect.stack.keyring import Derived
from tcdissect.stack.nas import messages as m
from tcdissect.stack.nas.copies import Sighting
from tcdissect.stack.nas.security import HEADER, PARTLY_CIPHERED, SERVICE_REQUEST, Opened
from tcdissect.stack.nas.sequence import Sequence
from tcdissect.stack.ues import Ue, s_tmsi

_NO_DIRECTION = "the log does not tell the direction of its control-plane data. Capture RRC or S1AP too"
_RECENT_UES = 32
_PADDING = bytes(4)


class NasConnection:
    """`view` names the point of capture, such as `s1` or `radio`: one UE seen in two views gives each message once.

    `as_sent` views show NAS as it travelled; the others are logs from inside the UE, which may hold plaintext under a
    header that says "ciphered". In a `vouched` view, a lower layer reports the loss of a last message. A `starting`
    link is seen from its first message on.
    """

    def __init__(self, context: Context, view: str, *, as_sent: bool, vouched: bool, starting: bool = False) -> None:
        self._context = context
        self._view = view
        self._as_sent = as_sent
        self._vouched = vouched
        self._starting = starting
        self._ue: Ue | None = None
        self._claimed: str | None = None
        self._open = True
        self._first = True

    @property
    def bound(self) -> bool:
        """Whether the link has its UE yet. Asking for `ue` settles it."""
        return self._ue is not None

    @property
    def ue(self) -> Ue:
        if self._ue is None:
            ues = self._context.ues
            self._bind(ues.only_candidate(self._view, self._starting, self._claimed) or ues.new())
        assert self._ue is not None
        return self._ue

    def _bind(self, ue: Ue) -> None:
        if self._ue is not None and self._open:
            self._ue.connections[self._view] -= 1
        ue.connections[self._view] = ue.connections.get(self._view, 0) + self._open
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
        """The UE gave this S-TMSI (`ues.s_tmsi`) when it asked for the connection."""
        self._claimed = identity
        if self._ue is None and (known := self._context.ues.known_as(identity)):
            self._bind(known)

    def owns_user_plane(self, view: View) -> bool:
        """Whether this view's SDUs are the ones to judge. Ask before the first of them: it also emits `view`."""
        if self.ue.user_plane is None:
            self.ue.user_plane = self._view
            self._context.emit(view)
        return self.ue.user_plane == self._view

    def nas(
        self, frame: int, time: float, uplink: bool | None, pdu: bytes, cut: int = 0, deciphered: bool = False
    ) -> None:
        """Takes one NAS PDU. `uplink` is None where the view does not tell it. PDCP may have `deciphered` it."""
        self._context.saw("NAS")
        header = m.security_header(pdu)
        short = header >= SERVICE_REQUEST
        if (
            cut
            or len(pdu) < (4 if short else HEADER + 1 if header else 1)
            or PARTLY_CIPHERED < header < SERVICE_REQUEST
        ):
            why = "a NAS message is cut short by the snap length" if cut else "a NAS message is damaged"
            self._context.skip(frame, time, why)
            for up in (False, True) if uplink is None else (uplink,):
                self._context.emit(Gap(time, frame, self.ue.key, up, None, 1, why, time))
            return
        clear = pdu if not header else pdu[HEADER:] if header in (1, 3) else b""
        if not self._identify(frame, time, clear) and self._ue is None and header and uplink:
            recent = list(self._context.ues.all.values())[-_RECENT_UES:]
            if owner := next((ue for ue in recent if ue.security.recognises(pdu)), None):
                self._bind(owner)
        ue = self.ue
        if self._claimed and self._first and not ue.temporary:
            self._context.ues.name(frame, time, ue, self._claimed)
        sequence = ue.sequences.setdefault(self._view, Sequence(self._vouched))
        if header and sequence.is_repeat(time, pdu):
            self._context.ignore("NAS message captured twice")
            return
        if short:
            uplink, opened = True, Opened(pdu)
            ue.security.service_request(pdu)
        elif header:
            opened = ue.security.open(
                self._context.keyring,
                uplink,
                pdu,
                self._view,
                self._as_sent,
                lambda name, key, note: self._context.keyring.record(Derived(ue.key, frame, name, key, note)),
            )
        else:
            opened = Opened(pdu, "absent" if ue.security.in_use or not uplink else "unknown")
        if uplink is None:
            uplink = self._direction(sequence, header, pdu, opened.body)
        protection = opened.protection if self._as_sent else "unknown"
        if header and uplink is not None:
            if protection == "bad-mac" and not sequence.follows(uplink, pdu):
                protection = "unknown"  # What was lost before it may have changed the keys.
            if loss := sequence.advance(time, uplink, pdu):
                why = f"NAS sequence numbers show a lost {'uplink' if uplink else 'downlink'} message"
                # A UE also spends numbers on connection attempts that never reach the capture.
                proven = not (uplink and (short or header == 1 or (self._first and self._starting)))
                self._context.emit(Gap(time, frame, ue.key, uplink, None, loss.messages, why, loss.since, proven))
        self._first = False
        opened = opened._replace(deciphered=opened.deciphered or deciphered)
        if ue.held_back and header in (2, 4):
            ue.held_back.pop()(opened.body is not None)

        def deliver(readable: bool) -> None:
            self._deliver(frame, time, uplink, pdu, opened if readable else Opened(None), protection)

        if opened.unproven:
            ue.held_back.append(deliver)
        else:
            deliver(True)

    @staticmethod
    def _direction(sequence: Sequence, header: int, pdu: bytes, body: bytes | None) -> bool | None:
        if body is not None and (implied := m.goes_up(body)) is not None:
            return implied
        return sequence.direction_of(pdu) if header else None

    def _deliver(
        self, frame: int, time: float, uplink: bool | None, pdu: bytes, opened: Opened, protection: Protection
    ) -> None:
        body, problem = opened.body, None
        if body is None:
            body = pdu[HEADER:]
            problem = f"NAS is ciphered, and {self.ue.security.why_no_key(self._context.keyring)}"
        elif uplink is None and m.esm_type(body) == m.ESM_DATA_TRANSPORT:
            problem = _NO_DIRECTION
        elif not self._as_sent and m.is_tc(body) and body.endswith(_PADDING):
            body = _unpadded(body)
        if not problem:
            self._identify(frame, time, body)
        ue = self.ue
        report_unreadable(self._context, ue, frame, time)
        nas = Nas(time, frame, ue.key, bool(uplink), body, protection, opened.deciphered)
        if ue.copies.is_new(Sighting(frame, time, uplink, {self._view}, body, problem)):
            if m.emm_type(body) == m.AUTHENTICATION_REQUEST and len(body) >= 36:
                ue.security.authenticate(body[3:19], body[20:36])
            ue.interpreter.read(nas)
        elif not problem:
            self._context.ignore("NAS message also seen in another view")
            if m.is_tc(body) and protection not in ("unknown", "verified"):
                nas.copy = True
                self._context.emit(nas)

    def _identify(self, frame: int, time: float, message: bytes) -> bool:
        """Learns from an identity in the message, moving the link to another UE if that is what it shows."""
        element, ues = m.identity_element(message), self._context.ues
        digits, guti = m.imsi_digits(element or b""), m.guti_parts(element or b"")
        if not digits and not guti:
            return False
        identity = s_tmsi(*guti[1:]) if guti else f"imsi-{digits}"
        known, ue = ues.known_as(identity), self._ue
        if m.goes_up(message):
            if known and ue is not known and (digits or ue is None or m.emm_type(message) == m.ATTACH_REQUEST):
                if ue and not ue.imsi and digits:
                    ues.absorb(frame, time, ue, known)
                self._bind(known)
            elif not known and digits and (ue is None or ue.imsi):
                self._bind(ues.new())
            elif ue is None:
                self._claimed = identity
        ues.name(frame, time, self.ue, identity)
        if guti:
            self.ue.security.plmns[guti[0]] = None
        elif digits and len(digits) > 5:
            self.ue.security.plmns |= dict.fromkeys(m.plmn_octets(digits[:3], digits[3:end]) for end in (5, 6))
        return True


def _unpadded(message: bytes) -> bytes:
    """Takes off the zeros with which some modems fill a logged message."""
    for end in range(max(2, len(message.rstrip(b"\0"))), min(len(message) - len(_PADDING), 1700) + 1):
        if not tc.decode(message[:end]).problems:
            return message[:end]
    return message


def report_unreadable(context: Context, ue: Ue, frame: int, time: float, final: bool = False) -> None:
    for lost in ue.copies.given_up(math.inf if final else time):
        ciphered = lost.problem != _NO_DIRECTION
        context.undeciphered += ciphered
        for uplink in (False, True) if lost.uplink is None else (lost.uplink,):
            gap = Gap(time, lost.frame, ue.key, uplink, None, 1, lost.problem or "", lost.time)
            gap.rule = "ciphered" if ciphered else "unsupported"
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
