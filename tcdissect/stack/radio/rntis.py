"""Which connection a PDU belongs to: follows UEs through random access, re-establishment, handover and release.

A key names a UE as the frames do: by RNTI and UE id at MAC, and by UE id alone in the logs of higher layers.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from itertools import islice, product
from typing import Protocol

from tcdissect import limits
from tcdissect.events import ANY_BEARER, Gap, Reject
from tcdissect.stack.nas.signalling import NasConnection
from tcdissect.stack.radio.connection import Connection, Ending
from tcdissect.stack.radio.keys import AsKeys, Move
from tcdissect.stack.radio.logged import LoggedNasConnection
from tcdissect.stack.radio.lookahead import LookAhead, Wait
from tcdissect.stack.radio.lte import rrc
from tcdissect.stack.radio.lte.rrc import Message
from tcdissect.stack.radio.lte.rrc_connection import RrcConnection
from tcdissect.stack.radio.requests import REPEAT, Request, Requests
from tcdissect.stack.radio.ue_context import LOG_VIEW, MAC_VIEW, CapturePoint, UeContext
from tcdissect.stack.ues import Ue

LOGGED = 1 << 32
"""Marks the keys of RLC, PDCP and RRC logs."""
NR = 1 << 33
"""Marks the keys of NR."""

_VIEW = LOGGED | NR
_LINGER, _NB_IOT_LINGER = 0.25, 10.0
"""Seconds for which a UE may still send after its release (TS 36.331 5.3.8.3)."""
_RETIRED = 2.0
_ANSWER_WITHIN = 10.0
_SETTING_UP = 16
NO_RNTI = 1
"""What stands for the RNTI of a frame that has none."""
_STILL_CONNECTED = 10.0
_MIXED = "the log does not keep several UEs apart. Give each its own UE id or RNTI, or log one UE at a time"


def mac_key(rnti: int, tag: int) -> int:
    return tag << 16 | rnti


def _rnti(key: int) -> int:
    return key & 0xFFFF


class NrSide(Protocol):
    """What stands in for LTE's messages and connections under the keys of NR."""

    def decode(self, name: str, octets: bytes) -> Message | None: ...

    def connect(
        self, view: str, link: NasConnection, tag: int, time: float, changed: Callable[[Connection], None], fresh: bool
    ) -> Connection: ...

    def find(self, lane: int, frame: int, time: float, pdu: bytes, cut: int) -> Wait | None: ...


@dataclass
class _Entry:
    """What is kept about a connection, besides its own state."""

    key: int
    request: bytes = b""
    answer: bytes = b""
    time: float = 0.0
    """Of the request."""
    stranger: float = -1.0
    """When a UE last came into the cell that may have been this one."""
    aliases: list[int] = field(default_factory=list)
    displaced: Ue | None = None
    """The UE that was still connected under this key, in a log that may give one key to all."""


class RntiTable:
    nr: NrSide
    """It is set before the first key of NR comes."""

    def __init__(self, point: CapturePoint, lookahead: LookAhead) -> None:
        self._point, self._context, self._lookahead = point, point.context, lookahead
        self.at: dict[int, Connection] = {}
        self.narrow: set[int] = set()
        """The keys whose frames are marked as NB-IoT."""
        self._sps: dict[int, int] = {}
        """The key that goes with each semi-persistent RNTI."""
        self._first_tag: int | None = None
        self._open: dict[Connection, _Entry] = {}
        self._by_ue: dict[tuple[bool, str], Connection] = {}
        self.requests = Requests()
        self._moving: dict[Connection, None] = {}
        self._closing: dict[Connection, float] = {}
        self._suspended: list[Connection] = []
        self._retired: dict[int, float] = {}
        self._mixed: set[int] = set()
        """The keys under which several UEs were connected at once. Nothing more is read from them."""
        self._frame, self._time = 0, 0.0

    def logged_key(self, tag: int | None) -> int:
        """Frames with no UE id, such as a modem's RRC, belong to the first UE that has one."""
        if self._first_tag is None:
            self._first_tag = tag
        return LOGGED | (0 if tag is None else tag ^ (self._first_tag or 0)) << 16

    def _tag(self, key: int) -> int:
        return key >> 16 & 0xFFFF ^ ((self._first_tag or 0) if key & LOGGED else 0)

    def decode(self, key: int, name: str, octets: bytes) -> Message | None:
        return self.nr.decode(name, octets) if key & NR else rrc.decode(name, octets, key in self.narrow)

    # CCCH

    def request(self, key: int, frame: int, time: float, octets: bytes) -> None:
        self._frame, self._time = frame, time
        entry = self._open[self.at[key]] if key in self.at and not self.at[key].released else None
        if entry and entry.request == octets and time - entry.time < REPEAT:
            self._context.ignore("CCCH message sent or captured again")
            return
        message = self.decode(key, rrc.UL_CCCH, octets)
        self._context.saw("NR RRC" if key & NR else "RRC")
        if key in self.at and self.at[key].released:  # A live connection goes on until a request is answered.
            self._unmap(key)
        self._retired.pop(key, None)
        self.requests.add(key, Request(time, octets, message))
        if message and message.nas:  # Early data transmission needs no answer to count.
            self._start(key, frame, time).message(frame, time, True, message)

    def answer(self, key: int, frame: int, time: float, octets: bytes) -> None:
        self._frame, self._time = frame, time
        known = self.at.get(key)
        if (
            known
            and self._open[known].answer == octets
            and time - known.ue_context.since < REPEAT
            and not self._asked(key)
        ):
            self._context.ignore("CCCH message sent or captured again")
            return
        message = self.decode(key, rrc.DL_CCCH, octets)
        if message is None:
            self._context.skip(frame, time, "an RRC message cannot be decoded")
            return
        self._context.saw("NR RRC" if key & NR else "RRC")
        if message.kind == "rrcConnectionSetup":
            connection = self._start(key, frame, time)
        elif message.kind == "rrcConnectionReestablishment":
            connection = self._reestablish(key, frame, time, message.fields.get("nextHopChainingCount"))
        else:
            request = self.requests.take(key)
            if message.kind == "rrcConnectionReject":
                self._reject(frame, time, message, request)
            elif known and message.kind == "rrcEarlyDataComplete":
                known.message(frame, time, False, message)
                self._close(known, Ending.RELEASE)
            return
        self._open[connection].answer = octets
        connection.configure(frame, time, message.fields)

    def _reject(self, frame: int, time: float, message: Message, request: Request | None) -> None:
        ues, identity = self._context.ues, request.message.s_tmsi if request and request.message else None
        ue = ues.known_as(identity or "")
        if not ue and len(ues.all) == 1 and not (identity and (*ues.all.values(),)[0].temporary):
            (ue,) = ues.all.values()
        if ue:
            wait = max(message.fields.get(name, 0) for name in ("waitTime", "extendedWaitTime"))
            self._context.emit(Reject(time, frame, ue.key, message.name, wait))

    # Dedicated channels

    def of(self, key: int, frame: int, time: float, first: bool, setup_complete: bool) -> Connection | None:
        """The connection of a PDU on a dedicated channel. None for one that trails a release.

        The `first` PDU of a bearer has the sequence number 0 on SRB1.
        """
        self._frame, self._time = frame, time
        if key in self._mixed:
            self._context.skip(frame, time, "PDU of one of several UEs that the log does not keep apart")
            return None
        connection = self.at.get(key)
        if connection:
            asked_again = first and self._asked(key, since=time - _ANSWER_WITHIN)
            if not asked_again and not (
                setup_complete and connection.used and time - connection.ue_context.since > REPEAT
            ):
                return connection
        if not first and time - self._retired.get(key, -math.inf) < _RETIRED:
            self._retired[key] = time
            self._context.ignore("PDU after the release of its connection")
            return None
        kind = self._asked(key)
        if kind == "rrcConnectionReestablishmentRequest":
            return self._reestablish(key, frame, time, None)
        if kind == "rrcConnectionResumeRequest" and (resumed := self._resume(key, frame, time)):
            return resumed
        if kind is None and (found := self._renamed(key) or self._handed_over(key, frame, time)):
            return found
        if setup_complete or kind == "rrcConnectionRequest":
            return self._start(key, frame, time)
        return self._stranger(key, frame, time, first)

    def key_of_sps(self, key: int) -> int:
        """The key of the UE that a semi-persistent RNTI serves: RRC tells it, or else the UE id."""
        same_tag = [other for other in self.at if other >> 16 == key >> 16]
        return self._sps.get(_rnti(key)) or (same_tag[0] if len(same_tag) == 1 else key)

    def complete_handover(self, connection: Connection, frame: int, time: float) -> None:
        connection.complete_handover(frame, time)
        self._changed(connection)

    def catch_up(self) -> None:
        for connection in self._open:
            connection.catch_up()

    def _asked(self, key: int, since: float = -math.inf) -> str | None:
        request = self.requests.latest(key)
        return request.kind if request and request.time > since else None

    def _peers(self, key: int) -> list[Connection]:
        """The live connections in the same kind of log."""
        return [c for c, entry in self._open.items() if not (entry.key ^ key) & _VIEW and not c.released]

    def _renamed(self, key: int) -> Connection | None:
        """A log may give a UE its id only once the connection is set up."""
        for connection, entry in islice(reversed(self._open.items()), _SETTING_UP):
            if not connection.used and not (entry.key ^ key) & (_VIEW | 0xFFFF):
                entry.aliases.append(key)
                self.at[key] = connection
                return connection
        return None

    def _handed_over(self, key: int, frame: int, time: float) -> Connection | None:
        moving = [(c, c.handover.rnti) for c in self._moving if c.handover and not (self._open[c].key ^ key) & _VIEW]
        named = [c for c, rnti in moving if rnti == (self._tag(key) if key & LOGGED else _rnti(key))]
        if not named and (not key & LOGGED or len(moving) != 1):
            return None
        connection = named[0] if named else moving[0][0]
        self._map(connection, key)
        self.complete_handover(connection, frame, time)
        return connection

    def _start(self, key: int, frame: int, time: float) -> Connection:
        request = self.requests.take(key)
        old = self.at.get(key) if key & LOGGED or _rnti(key) == NO_RNTI else None
        connection = self._new(key, time, fresh=True)
        if old and not old.released and old.link.bound and time - old.last_time < _STILL_CONNECTED:
            self._open[connection].displaced = old.link.ue
        if request:
            self._open[connection].request, self._open[connection].time = request.octets, request.time
            if request.message and request.message.s_tmsi:
                connection.link.presents(request.message.s_tmsi)
        self._changed(connection)
        return connection

    def _reestablish(self, key: int, frame: int, time: float, chaining_count: int | None) -> Connection:
        request = self.requests.take(key)
        peers = [connection for connection in self._peers(key) if connection.used]
        if request and request.message:
            fields, identity = request.message.fields, request.message.s_tmsi
            self._point.cells.note(fields.all("physCellId"))
            rnti, ue = fields.number("c-RNTI"), self._context.ues.known_as(identity or "")
            if key & LOGGED:
                peers = [c for c in peers if self._open[c].key == key] or peers
            elif ue:
                peers = [c for c in peers if c.link.bound and c.link.ue is ue]
            elif rnti is not None:
                peers = [c for c in peers if _rnti(self._open[c].key) == rnti] or peers
        if len(peers) != 1:
            return self._stranger(key, frame, time, first=True)
        (connection,) = peers
        self._map(connection, key)
        if request:
            self._open[connection].request, self._open[connection].time = request.octets, request.time
            if request.message and (count := request.message.fields.number("ul-NAS-Count")) is not None:
                connection.link.reestablishes(time, count)
        connection.reestablish(frame, time, Move(chaining_count), Ending.FAILURE)
        return connection

    def _resume(self, key: int, frame: int, time: float) -> Connection | None:
        request = self.requests.take(key)
        assert request is not None and request.message is not None
        fields = request.message.fields
        for connection in [connection for connection in self._closing if connection.suspended]:
            self._close(connection, Ending.RELEASE)
        fitting = [connection for connection in self._suspended if connection.is_resumed_by(fields)]
        if not fitting and len(self._suspended) != 1:
            return None
        connection = (fitting or self._suspended)[-1]
        self._suspended.remove(connection)
        self._open[connection] = _Entry(key)
        self._map(connection, key)
        connection.resume(frame, time)
        self._changed(connection)
        return connection

    def _stranger(self, key: int, frame: int, time: float, first: bool) -> Connection:
        """A UE whose arrival is not in the capture. With a `first` PDU, it has come from another connection."""
        self.requests.take(key)
        peers = [connection for connection in self._peers(key) if connection.used] if first else []
        if len(peers) == 1 and not (key & LOGGED and self._open[peers[0]].key != key):
            (connection,) = peers
            why = "the UE appears under a new RNTI, and the message that moved it is not in the capture"
            connection.ue_context.signalling_gap(frame, time, False, why, connection.last_time)
            self._map(connection, key)
            connection.reestablish(frame, time, Move(), Ending.FAILURE)
            return connection
        for connection in peers:
            self._open[connection].stranger = time
        return self._new(key, time, fresh=False)

    # Keeping the tables

    def _new(self, key: int, time: float, fresh: bool) -> Connection:
        if len(self._open) >= limits.RRC_CONNECTIONS:
            for old in sorted(self._open, key=lambda old: old.last_time)[: limits.RRC_CONNECTIONS // 4]:
                self._close(old, Ending.FAILURE)
        if key & LOGGED and key in self.at:  # Such a log names a UE, and a UE has one connection.
            self._close(self.at[key], Ending.FAILURE)
        view = LOG_VIEW if key & LOGGED else MAC_VIEW
        link = (
            LoggedNasConnection(self._context, self._point, fresh, key & ~NR)
            if key & LOGGED
            else NasConnection(self._context, view, as_sent=True, vouched=True, starting=fresh)
        )
        if key & NR:
            connection = self.nr.connect(view, link, self._tag(key), time, self._changed, fresh)
        else:
            keys = AsKeys(self._context, link, self._point.cells, self._tag(key), fresh)
            ue_context = UeContext(self._point, view, link, keys, key in self.narrow, time)
            connection = RrcConnection(ue_context, self._changed, fresh)
        self._open[connection] = _Entry(key)
        self._map(connection, key)
        return connection

    def _map(self, connection: Connection, key: int) -> None:
        entry = self._open[connection]
        self._retire(connection)
        self._unmap(key)
        self._retired.pop(key, None)
        self.at[key], entry.key, entry.aliases = connection, key, []

    def _unmap(self, key: int) -> None:
        self._lookahead.routes.clear()
        old = self.at.pop(key, None)
        if old and (old.released or not old.used):
            self._close(old, Ending.RELEASE if old.released else Ending.CAPTURE)

    def _retire(self, connection: Connection) -> None:
        for key in (self._open[connection].key, *self._open[connection].aliases):
            if self.at.get(key) is connection:
                del self.at[key]
                self._retired.pop(key, None)
                self._retired[key] = self._time
        while len(self._retired) > limits.RRC_CONNECTIONS:
            del self._retired[next(iter(self._retired))]

    def _changed(self, connection: Connection) -> None:
        self._lookahead.routes.clear()
        if connection not in self._open:
            return
        key = self._open[connection].key
        if connection.handover:
            self._moving[connection] = None
        else:
            self._moving.pop(connection, None)
        if connection.sps_rnti:
            self._sps[connection.sps_rnti] = key
        if connection.link.bound:
            self._check_apart(connection.link.ue, self._open[connection])
            identity = bool(key & LOGGED), connection.link.ue.key
            older, self._by_ue[identity] = self._by_ue.get(identity), connection
            if older in self._open and older is not connection:
                assert older is not None
                self._close(older, Ending.FAILURE)
        if connection.released and connection not in self._closing:
            if connection.ue_context.over_rlc or connection.ue_context.judged or not key & LOGGED:
                self._closing[connection] = self._time + (_NB_IOT_LINGER if connection.ue_context.nb_iot else _LINGER)
                self._lookahead.set_alarm(min(self._closing.values()))
            else:
                self._close(connection, Ending.RELEASE)

    def _check_apart(self, ue: Ue, entry: _Entry) -> None:
        other = entry.displaced
        if other and other.imsi and ue.imsi and other.imsi != ue.imsi and entry.key not in self._mixed:
            self._mixed.add(entry.key)
            for key, uplink in product((other.key, ue.key), (False, True)):
                gap = Gap(self._time, self._frame, key, uplink, None, None, _MIXED, self._time, rule="unsupported")
                self._context.emit(gap)
                self._context.emit(replace(gap, ebi=ANY_BEARER))

    def ring(self, time: float) -> None:
        for connection in [connection for connection, due in self._closing.items() if time > due]:
            self._close(connection, Ending.RELEASE)

    def _close(self, connection: Connection, ending: Ending) -> None:
        self._retire(connection)
        entry = self._open.pop(connection)
        self._closing.pop(connection, None)
        self._moving.pop(connection, None)
        self._lookahead.routes.clear()
        self._lookahead.set_alarm(min(self._closing.values(), default=math.inf))
        if not connection.released and entry.stranger >= connection.last_time:
            why = "the UE may have gone on under another RNTI"
            connection.lose_sight(self._frame, self._time, why, proven=False)
        connection.end(self._frame, self._time, ending)
        if connection.suspended:
            self._suspended = [*self._suspended[-limits.RRC_CONNECTIONS :], connection]

    def finish(self, frame: int, time: float) -> None:
        self._frame, self._time = frame, time
        for connection in list(self._open):
            self._close(connection, Ending.CAPTURE)
