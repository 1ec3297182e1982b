"""PDCP on one direction of an SRB (TS 36.323 5.1.2.2): tells plaintext from ciphertext, and gives RRC messages."""

from collections.abc import Callable

from tcdissect.events import Gap, SrbSdu
from tcdissect.stack.radio.arrival import SAME_INSTANT, Arrival, Loss, Sink
from tcdissect.stack.radio.keys import MAC_OCTETS, Move
from tcdissect.stack.radio.lte import rrc
from tcdissect.stack.radio.lte.pdcp import header_octets
from tcdissect.stack.radio.lte.rrc import Message
from tcdissect.stack.radio.ue_context import UeContext

SRB1, SRB2, SRB1BIS = 1, 2, 3
"""The logical channels. SRB1bis serves NB-IoT until security starts, and has no PDCP."""

_PLAIN_PROOF = 3
"""Short messages in a row that show a log to hold plaintext."""
_FEW_SPARE = 4
_HYPERFRAMES = 4
_ANSWER_SECONDS = 0.2

OnMessage = Callable[[int, float, bool, Message], None]


class Srb(Sink):
    """Follows COUNT, and reads each PDU by the first of these that holds: its MAC-I, its ciphering, or its form."""

    _NEVER_CIPHERED = ("securityModeCommand", "securityModeComplete", "securityModeFailure", "rrcConnectionResume")

    def __init__(
        self, ue_context: UeContext, channel: int, uplink: bool, on_message: OnMessage, *, fresh: bool, over_rlc: bool
    ) -> None:
        self._ue_context, self._context, self._keys = ue_context, ue_context.context, ue_context.keys
        self._channel, self._uplink, self._on_message, self._over_rlc = channel, uplink, on_message, over_rlc
        self._class = rrc.UL_DCCH if uplink else rrc.DL_DCCH
        self._without_pdcp = channel == SRB1BIS and ue_context.nb_iot
        self._header, self._mask = header_octets(self._keys.srb_sn_bits), (1 << self._keys.srb_sn_bits) - 1
        self._count = 0
        self._in_step = self._started = fresh
        self._last = b""
        self._last_time = 0.0
        self.nas_time = -1.0
        """When it last carried NAS."""

    def lose(self, frame: int, time: float, loss: Loss) -> None:
        self._in_step = False
        if not self._uplink and self._channel != SRB2:
            self._keys.lose_track()
        since = loss.since or self._ue_context.since
        if loss.just_answered and not self._uplink:  # Had it come earlier, the UE's earlier uplink would have said so.
            since = max(since, self._ue_context.heard_before - _ANSWER_SECONDS * (10 if self._ue_context.nb_iot else 1))
        self._ue_context.signalling_gap(frame, time, self._uplink, f"{loss.why} on an SRB", since)

    def take(self, arrival: Arrival) -> None:
        frame, time, pdu, cut = arrival.frame, arrival.time, arrival.data, arrival.cut
        if arrival.dropped:
            self._context.ignore("downlink RLC PDU outside the receiving window")
            return
        same_number = time - self._last_time < SAME_INSTANT and pdu[: self._header] == self._last[: self._header]
        if not self._over_rlc and (pdu == self._last or (same_number and len(pdu) == len(self._last))):
            self._context.ignore("PDCP PDU sent or captured again")
            return
        self._last = pdu
        if cut:
            self._damaged(frame, time, "the snap length cut an RRC message")
            return
        link = self._ue_context.link
        raw = self._uplink and self._channel != SRB1 and link.bound and link.ue.interpreter.returns_at_rlc
        if self._without_pdcp:
            message = rrc.decode(self._class, pdu, nb_iot=True)
            if raw and not (message and not any(pdu[len(message.data) :]) and self._expected(message)):
                message = None
        else:
            self._context.saw("PDCP")
            message = self._among_raw(frame, pdu) if raw else self._numbered(frame, time, pdu)
        if message:
            self.nas_time = time if message.nas else self.nas_time
            self._on_message(frame, time, self._uplink, message)
        elif raw:  # Modes G and H hand the data straight to RLC (TS 36.509 5.4.4e, 5.4.4f).
            self._context.emit(SrbSdu(time, frame, link.ue.key, True, pdu))
        elif self._without_pdcp or self._keys.ciphering == 0 or self._keys.proven or self._logs_plain:
            self._damaged(frame, time, "an RRC message cannot be decoded")
        else:
            self._context.undeciphered += 1
            why = f"RRC is ciphered, and {self._keys.why_not()}"
            self._context.emit(Gap(time, frame, link.ue.key, self._uplink, None, 1, why, time, rule="ciphered"))
        self._last_time = time

    def misfit(self, frame: int, pdu: bytes) -> int:
        """How unlikely it is that a PDU whose log names no bearer is this one's: its MAC-I tells, or its number."""
        if pdu == self._last or not pdu:
            return 0
        body = pdu[self._header :]
        if self._keys.proven and self._keys.open(frame, self._uplink, self._channel - 1, self._counts(pdu), body):
            return 0
        return 1 + self._step(pdu)

    def _damaged(self, frame: int, time: float, why: str) -> None:
        self._context.skip(frame, time, why)
        self.lose(frame, time, Loss(why, time, 1))

    @property
    def _logs_plain(self) -> bool:
        return self._keys.plain.get(self._uplink, False)

    def _expected(self, message: Message) -> bool:
        """Whether this is signalling, rather than looped data that happens to decode."""
        return message.well_formed and (message.holds_nas or (self._ue_context.asked and not message.nas))

    def _among_raw(self, frame: int, pdu: bytes) -> Message | None:
        if len(pdu) <= self._header + MAC_OCTETS or int.from_bytes(pdu[: self._header]) > self._mask:
            return None
        counts, body = self._counts(pdu), pdu[self._header :]
        if self._keys.proven and (opened := self._keys.open(frame, True, self._channel - 1, counts, body)):
            self._count = opened[0] + 1
            return self._decode(opened[1])
        message = self._decode(body) if self._keys.ciphering == 0 or self._logs_plain else None
        if message and self._fills(message, body) and message.holds_nas:
            self._count = counts[0] + 1
            return message
        return None

    def _step(self, pdu: bytes) -> int:
        return int.from_bytes(pdu[: self._header]) - self._count & self._mask

    def _counts(self, pdu: bytes) -> list[int]:
        count = self._count + self._step(pdu)
        return [count + (self._mask + 1) * hyperframe for hyperframe in range(1 if self._in_step else _HYPERFRAMES)]

    def _numbered(self, frame: int, time: float, pdu: bytes) -> Message | None:
        if len(pdu) <= self._header:
            return None
        if not self._over_rlc and self._started and self._step(pdu):
            self.lose(frame, time, Loss("PDCP sequence numbers show a lost message", self._last_time, 1))
        counts, body, keys = self._counts(pdu), pdu[self._header :], self._keys
        self._count, self._started = counts[0] + 1, True
        if keys.ciphering == 0 and (keys.commanded or keys.proven or not any(body[-MAC_OCTETS:])):
            message = self._decode(body)
            if keys.commanded and not keys.proven:
                keys.open(frame, self._uplink, self._channel - 1, counts, body)
            return self._commanding(frame, counts, body, message)
        if not keys.commanded:
            message = self._decode(body)
            if message and message.kind == "securityModeCommand" and self._fills(message, body):
                return self._commanding(frame, counts, body, message)
            keys.lose_track()
        if not keys.proven and not self._uplink and not counts[0]:
            message = self._decode(body)
            if message and message.kind == "rrcConnectionResume" and self._fills(message, body):
                keys.move(Move(message.fields.get("nextHopChainingCount")))
        if opened := keys.open(frame, self._uplink, self._channel - 1, counts, body):
            self._count, self._in_step = opened[0] + 1, True
            message = self._decode(opened[1])
            if message and message.kind not in self._NEVER_CIPHERED:
                keys.plain[self._uplink] = opened[1] == body
            return message
        return self._unproven(counts[0], body)

    def _commanding(self, frame: int, counts: list[int], body: bytes, message: Message | None) -> Message | None:
        """Starts security at once, since the next PDU may be ciphered, even within the same MAC PDU."""
        if message and message.kind == "securityModeCommand" and message.algorithms:
            self._keys.select(message.algorithms)
            self._keys.open(frame, self._uplink, self._channel - 1, counts, body)
        return message

    def _unproven(self, count: int, body: bytes) -> Message | None:
        """Judges by its form a PDU that no MAC-I proves."""
        keys = self._keys
        clear = keys.decipher(self._uplink, self._channel - 1, count, body)
        if clear and (message := self._decode(clear)) and self._fills(message, clear):
            return message
        message = self._decode(body)
        if not message or not self._fills(message, body):
            keys.plain_run = 0 if self._logs_plain else -1
            return None
        if message.kind in self._NEVER_CIPHERED:
            return message
        certain = message.holds_nas or not any(body[-MAC_OCTETS:])
        if keys.plain_run < 0 and not certain and not self._logs_plain:
            return None
        keys.plain_run = max(keys.plain_run, 0) + 1
        if certain or keys.plain_run >= _PLAIN_PROOF:
            keys.plain[self._uplink] = True
        return message

    def _decode(self, body: bytes) -> Message | None:
        return rrc.decode(self._class, body, self._ue_context.nb_iot)

    @staticmethod
    def _fills(message: Message, body: bytes) -> bool:
        """Whether the message leaves just the room for a MAC-I, or none in a log that strips it.

        Spare octets may follow any message (TS 36.331 8.5). Ciphertext often decodes as a short one, so they count
        only where they are zeros, or few and after a message that is unlikely to be chance.
        """
        rest = body[len(message.data) :]
        sure = message.holds_nas or message.algorithms is not None or not any(rest[-MAC_OCTETS:])
        zeros = not any(rest[:-MAC_OCTETS] if len(rest) >= MAC_OCTETS else rest)
        return (zeros or (sure and len(rest) <= MAC_OCTETS + _FEW_SPARE)) and message.well_formed
