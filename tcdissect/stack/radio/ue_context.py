"""What the bearers of one connection share: its UE, its keys, and what is known of the point of capture."""

from collections.abc import Callable
from dataclasses import dataclass, field

from tcdissect.events import Gap, Rat, Remark, View
from tcdissect.stack.context import Context
from tcdissect.stack.nas.signalling import NasConnection
from tcdissect.stack.radio.hand_up import HandUp
from tcdissect.stack.radio.keys import AsKeys, Cells
from tcdissect.stack.radio.spans import Spans
from tcdissect.stack.radio.vantage import FDD_ROUND_TRIP, TDD_ROUND_TRIP, Vantage

MAC_VIEW, LOG_VIEW = "mac", "radio-log"
"""RLC, PDCP and RRC logs make one view, since each may hold a part of one connection."""

_NB_IOT_SLOWNESS = 10
_MOST_WAITING = 64
_ECHO_PROOF = 8
"""Octets that an uplink and a downlink PDU must share to show that neither is ciphered."""


@dataclass
class CapturePoint:
    """What all connections in a capture share."""

    context: Context
    spans: Spans
    at_ue: dict[str, bool] = field(default_factory=dict)
    """By view: whether it was logged inside the UE. That takes evidence, since the other reading asks less of it."""
    cells: Cells = field(default_factory=Cells)
    rats: dict[str, Rat] = field(default_factory=dict)
    nas_as_sent: bool = True
    """False once a log above MAC has shown NAS from before its protection."""
    tdd: bool = False
    largest_nr_pdu: int = 0
    nr_slowness: float = 1.0
    """The most seconds that a second of NR's frame numbers has taken. A simulated radio may lag behind the clock."""
    shows_barring: bool = False
    """The capture holds the system information that would tell of barring."""
    modem_logs_sdus: bool = False
    """A modem's PDCP PDUs that name no bearer have been seen to hold more than their headers."""


class UeContext:
    """One UE as one connection in one view sees it. User data whose key is not yet proven waits here."""

    def __init__(
        self, point: CapturePoint, view: str, link: NasConnection, keys: AsKeys, nb_iot: bool, since: float
    ) -> None:
        self.view = view
        self.point, self.context, self.link, self.keys, self.nb_iot = point, point.context, link, keys, nb_iot
        self.began = self.since = since
        """When the connection started, and when it started or last moved."""
        self.heard = self.heard_before = since
        """The last two times when the UE sent something on an SRB."""
        self.over_rlc = False
        """It is read from RLC PDUs."""
        self.asked = False
        """The last downlink RRC message is one that the UE answers."""
        self.judged: bool | None = None
        """Whether this view owns the UE's user plane. None until there is user data."""
        self.outranks = False
        """It took the user plane ahead of another view."""
        self.awaits_keys = True
        """User data may still wait for the keys."""
        self.hand_up = HandUp(point.context.emit)
        self._vantage = Vantage(point.context, self.remark, slowness=_NB_IOT_SLOWNESS if nb_iot else 1)
        self._waiting: list[Callable[[], None]] = []
        self._starts: dict[bytes, bool] = {}
        link.catch_ups.append(self.catch_up)

    @property
    def at_ue(self) -> bool:
        return self.point.at_ue.get(self.view, False)

    def vantage(self) -> Vantage:
        """With what the capture has shown so far."""
        self._vantage.at_ue, self._vantage.round_trip = self.at_ue, TDD_ROUND_TRIP if self.point.tdd else FDD_ROUND_TRIP
        return self._vantage

    @property
    def shows_access(self) -> bool:
        """Whether this view would show it if the UE were barred or rejected."""
        return self.view == MAC_VIEW or self.point.shows_barring

    @property
    def serves_user_plane(self) -> bool:
        """Like `judged`, but also before this connection's first data, where an earlier one had some."""
        return self.judged or (self.link.bound and self.link.ue.user_plane == self.view)

    def remark(self, frame: int, time: float, text: str) -> None:
        if self.link.bound:
            self.context.emit(Remark(time, frame, self.link.ue.key, text))

    def hear(self, time: float) -> None:
        if time > self.heard:
            self.heard_before, self.heard = self.heard, time

    def claim(self, frame: int, time: float, numbered: bool) -> bool:
        if self.judged is None:
            view = View(time, frame, self.link.ue.key, "ue" if self.at_ue else "network", numbered)
            view.grants = self.view == MAC_VIEW
            self.judged = self.link.owns_user_plane(view)
            if self.judged:
                self.point.spans.judges(self.link.ue, self.view, self.began, frame)
        return self.judged

    def claim_ahead(self, frame: int, time: float) -> None:
        """MAC shows what the UE got and when it could send, and S1 does not. So it asks before S1's first packet."""
        if self.view == MAC_VIEW and self.judged is None and self.link.bound and self._seen_elsewhere:
            self.outranks = self.claim(frame, time, numbered=True)

    @property
    def _seen_elsewhere(self) -> bool:
        return any(view not in (MAC_VIEW, LOG_VIEW) for view in self.link.ue.connections)

    def hand_back(self) -> None:
        """The next connection may be in the other view alone."""
        if self.outranks:
            self.link.ue.user_planes.pop(self.link.system, None)
            self.judged, self.outranks = None, False

    def signalling_gap(
        self, frame: int, time: float, uplink: bool, why: str, since: float, proven: bool = True
    ) -> None:
        self.context.emit(Gap(time, frame, self.link.ue.key, uplink, None, None, why, since, proven))

    @property
    def waiting(self) -> bool:
        return bool(self._waiting)

    def put_off(self, retry: Callable[[], None], uplink: bool = False, body: bytes = b"") -> None:
        """Holds user data back until a signalling message proves its key, or an echo shows that it is plaintext."""
        self._waiting.append(retry)
        echoed = len(body) >= _ECHO_PROOF and self._starts.setdefault(body[:_ECHO_PROOF], uplink) != uplink
        if echoed:
            self.keys.plain = {False: True, True: True}
        if echoed or len(self._waiting) >= _MOST_WAITING:
            self.catch_up()

    def catch_up(self) -> None:
        if self._waiting:
            waiting, self._waiting, self._starts, self.awaits_keys = self._waiting, [], {}, False
            for retry in waiting:
                retry()
