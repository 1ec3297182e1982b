"""The questions about an RLC bearer that only later PDUs of the log can answer."""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING

from tcdissect.stack.radio.lookahead import Wait
from tcdissect.stack.radio.lte.rlc_pdu import Pdu, Status, is_status

if TYPE_CHECKING:
    from tcdissect.stack.radio.lte.rlc_log import RlcLog

_SRB1 = 1
_LOG_SKEW = 0.1
"""Seconds by which a log may put a status report before the PDU that it acknowledges."""
_JUMP_RUN = 4
"""So many old numbers in a row with other data show that the numbers have jumped."""
_FAR_BETTER = 4
_LATE_PDUS = 64
"""A UM PDU that t-Reordering has given up is still looked for among so many later ones."""
_ODDITY_SECONDS, _DELIVERY_SECONDS = 5.0, 1.0


def opens_bearer(pdu: bytes) -> bool:
    """Whether this is an AM PDU with 10 bits that has the number 0 and starts an SDU."""
    return len(pdu) > 3 and pdu[0] & 0xD3 == 0x80 and not pdu[1]


def _status_on(log: RlcLog, frame: int, time: float, pdu: bytes, cut: int) -> Status | None:
    """The report on a direction, if this PDU of the other direction is one."""
    seen = log.reverse.peek(frame, time, pdu, cut) if is_status(log.form, pdu) else None
    return seen if isinstance(seen, Status) else None


class Hole:
    """What becomes of the PDUs that are absent? It feeds the log's window ahead of their turn, until it is clear."""

    def __init__(
        self, log: RlcLog, time: float, absent: set[int], status: Status | None, then: Callable[[], None]
    ) -> None:
        self._log, self._window, self._absent, self._then = log, log.open_window(), absent, then
        self._last = max(absent)
        self.until = time + log.patience
        self.resumes_at = self._window.looked_at if log.seen_ahead else None
        if self.resumes_at is None:
            self._window.signalled, self._window.odd = log.vantage.moving, {}
        self._hear(time, status)

    def look(self, channel: int, uplink: bool, frame: int, time: float, pdu: bytes, cut: int) -> bool:
        log, window = self._log, self._window
        window.looked_at = frame
        if channel == _SRB1 and pdu[:1] >= b"\x80":
            if uplink and window.signalled and opens_bearer(pdu):
                return True
            window.signalled |= not uplink
        if channel != log.channel:
            return False
        if uplink != log.uplink:
            if status := _status_on(log, frame, time, pdu, cut):
                self._hear(time, status)
            return False
        if (frame, pdu) not in log.seen_ahead and isinstance(later := log.peek(frame, time, pdu, cut), Pdu):
            x = log.number(later.sn)
            if log.source_cell and log.source_cell.sent(later, 0 if x in window.absent else x - window.end):
                return False
            if log.is_new(x):
                if window.signalled and not later.sn and x > window.end:
                    return True
                log.seen_ahead |= window.odd
                log.seen_ahead[frame, pdu], window.odd = x, {}
                if window.add(x, later):
                    self._absent.discard(x)
            elif log.repeats(x, later):
                log.seen_ahead[frame, pdu] = x
                log.vantage.context.ignore("RLC PDU sent or captured again")
            else:
                window.odd[frame, pdu] = None
                return not log.downlink or len(window.odd) >= _JUMP_RUN or (window.signalled and not later.sn)
        return not self._absent or (not log.form.am and self._too_late())

    def _too_late(self) -> bool:
        beyond = min(_LATE_PDUS, self._log.window_size) if self._log.downlink else 0
        return self._window.timed_out(self._last) and self._window.end > self._last + beyond

    def _hear(self, time: float, status: Status | None) -> None:
        if status:
            self._log.vantage.reports = True
            self._window.hear(status, self._log.next)
        if self._absent <= self._window.acknowledged:
            self.until = min(self.until, time + _LOG_SKEW)

    def finish(self) -> Wait | None:
        self._then()
        return None


class Oddity:
    """Have the numbers jumped, where other data comes under an old one? `then` gets the answer, or None."""

    def __init__(self, log: RlcLog, x: int, pdu: Pdu, then: Callable[[bool | None], Wait | None]) -> None:
        self._log, self._first, self._last, self._then = log, x, x, then
        self.until = pdu.time + _ODDITY_SECONDS
        self._jumped: bool | None = None

    def look(self, channel: int, uplink: bool, frame: int, time: float, pdu: bytes, cut: int) -> bool:
        log = self._log
        if channel != log.channel:
            return False
        if uplink != log.uplink:
            if not (status := _status_on(log, frame, time, pdu, cut)):
                return False
            ack = log.number(status.ack)
            if self._goes_on(ack):
                self._jumped = False
            elif self._first < ack < log.acknowledged:
                self._jumped = True
            return self._jumped is not None
        if not isinstance(later := log.peek(frame, time, pdu, cut), Pdu):
            return False
        x = log.number(later.sn)
        if log.is_new(x):
            self._jumped = False if self._goes_on(x) else None
            return True
        if x == self._last + 1 and not log.repeats(x, later):
            self._last = x
        return self._last + 1 - self._first >= _JUMP_RUN

    def _goes_on(self, x: int) -> bool:
        """Whether this number follows on from the old ones far better than from the odd ones."""
        return 0 <= _FAR_BETTER * (x - self._log.next) < self._log.next - self._last - 1

    def finish(self) -> Wait | None:
        return self._then(self._jumped)


class Delivery:
    """Had what is outstanding on downlink AM bearers trouble in reaching the UE?"""

    def __init__(self, logs: list[RlcLog], time: float, then: Callable[[dict[int, float]], Wait | None]) -> None:
        """`then` gets, by channel, the time of the first PDU that was reported missing or sent again."""
        self._open = {log.channel: log for log in logs}
        self._then = then
        self._troubled: dict[int, float] = {}
        self.until = time + _DELIVERY_SECONDS * logs[0].vantage.slowness
        for log in logs:
            for x in log.nacks:
                self._note(log, x)

    def _note(self, log: RlcLog, x: int) -> None:
        if log.acknowledged <= x < log.next and (time := log.time_of(x)):
            self._troubled[log.channel] = min(time, self._troubled.get(log.channel, time))

    def look(self, channel: int, uplink: bool, frame: int, time: float, pdu: bytes, cut: int) -> bool:
        if log := self._open.get(channel):
            if not uplink:
                if isinstance(again := log.peek(frame, time, pdu, cut), Pdu):
                    self._note(log, log.number(again.sn))
            elif status := _status_on(log, frame, time, pdu, cut):
                for sn in status.nacks:
                    self._note(log, log.number(sn))
                if log.number(status.ack) >= log.next:
                    del self._open[channel]
        return not self._open

    def finish(self) -> Wait | None:
        return self._then(self._troubled)
