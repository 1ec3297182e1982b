"""Modes C to F (5.4.4a to 5.4.4d): the UE counts what it receives, or sends a fixed sidelink payload."""

from collections.abc import Iterable
from dataclasses import dataclass

from tcdissect.events import Event, Mtch, ScMtch, Sidelink
from tcdissect.model.loop import OWED, Loop
from tcdissect.model.procedures.unconfirmed import MBS_COUNTING, Point


@dataclass
class Counter:
    """Packets that the UE has certainly counted, and those that it may have."""

    label: str
    certain: int = 0
    possible: int = 0


Reading = dict[str, list[Counter]]
"""The lists of a response, as a UE that reads the spec in one way keeps them."""


def kind_of(event: Mtch | ScMtch | Sidelink) -> str:
    return event.channel if isinstance(event, Sidelink) else "mtch" if isinstance(event, Mtch) else "sc-mtch"


class CountingLoop(Loop):
    report_clause = ""
    view = ""
    """A view that shows what is counted."""
    channel: int | None = None
    """The logical channel or G-RNTI that is counted, where it is only one."""
    doubt: Point | None = None
    """How it counts is not confirmed, so a report cannot fail."""

    def __init__(self, mode: str, setup: str, *readings: dict[str, list[str]]) -> None:
        """Each reading gives the labels of each list in the response. A report is right if it fits any one."""
        super().__init__(mode, setup)
        self.readings: list[Reading] = [
            {name: [Counter(label) for label in labels] for name, labels in reading.items()} for reading in readings
        ]

    def is_plausible(self, reading: Reading) -> bool:
        return True

    def receive(self, event: Event) -> bool:
        """Counts the event if it is of the kind that this loop counts."""
        raise NotImplementedError

    def unseen(self, shown: set[str]) -> list[str]:
        """The lists of the response whose kind of packet (`kind_of`) is not among those that the capture shows."""
        kinds = {"counter": "mtch" if self.mode == "C" else "sc-mtch"}
        return [name for name in self.readings[0] if kinds.get(name, name) not in shown]

    def started_only_now(self) -> None:
        """What has come so far may have come before the loop was closed."""
        for counters in (counters for reading in self.readings for counters in reading.values()):
            for counter in counters:
                counter.certain = 0

    def _count(self, name: str, indices: Iterable[int], certain: bool = True, reading: int = 0) -> bool:
        counted = False
        for index in indices:
            counter, counted = self.readings[reading][name][index], True
            counter.possible += 1
            counter.certain += certain and self.duty is OWED
        return counted

    def _count_by_identity(self, name: str, monitored: list[int], identity: int | None, reading: int = 0) -> bool:
        if identity is None:
            return self._count(name, range(len(monitored) + 1), not monitored, reading)
        indices = [index for index, other in enumerate(monitored) if other == identity]
        return self._count(name, indices or [len(monitored)], True, reading)


class ModeC(CountingLoop):
    clause, report_clause = "5.4.4a.1", "5.6.1.3"
    view = "the UE's own MAC log with MCH, or an event trace with `mtch` events"

    def __init__(self, area: int, mch: int, lcid: int) -> None:
        super().__init__("C", f"MBSFN area {area}, MCH {mch}, logical channel {lcid}", {"counter": ["MBMS packets"]})
        self._area, self._mch, self.channel = area, mch, lcid
        self.guessed = False
        """A packet was counted whose MBSFN area or MCH the view does not tell."""

    def receive(self, event: Event) -> bool:
        if not isinstance(event, Mtch):
            return False
        chosen = event.lcid == self.channel and event.area in (None, self._area) and event.mch in (None, self._mch)
        self.guessed |= chosen and None in (event.area, event.mch)
        return self._count("counter", [0] * chosen)


class ModeCIn5gs(CountingLoop):
    """TS 38.509 5.3.2.1. The set-up holds an identity, or that less one; a packet's `lcid` is held against both."""

    clause, report_clause = "5.4.4a.1", "5.6.1.3"
    view = "an event trace with `mtch` events"
    doubt = MBS_COUNTING

    def __init__(self, broadcast: bool, coded: int) -> None:
        self._identities: list[int | None] = [coded, coded + 1]
        if not broadcast:  # Nothing ties an MRB to its logical channel, so it may be the one that all packets came on.
            self._identities.append(None)
        noun = "broadcast, MTCH logical channel" if broadcast else "multicast, MRB"
        super().__init__("C", f"{noun} coded as {coded}", *({"counter": ["MBS packets"]} for _ in self._identities))

    def receive(self, event: Event) -> bool:
        if not isinstance(event, Mtch):
            return False
        chosen = [reading for reading, identity in enumerate(self._identities) if identity in (None, event.lcid)]
        for reading in chosen:
            self._count("counter", [0], reading=reading)
        return bool(chosen)

    def is_plausible(self, reading: Reading) -> bool:
        """A reading that selects no packet, where another does, would pass a UE that counts nothing."""
        return bool(reading["counter"][0].possible) or not any(other["counter"][0].possible for other in self.readings)


class ModeF(CountingLoop):
    clause, report_clause = "5.4.4d.1", "5.8.1.3"
    view = "a MAC log with the G-RNTI, or an event trace with `sc-mtch` events"

    def __init__(self, g_rnti: int) -> None:
        super().__init__("F", f"G-RNTI {g_rnti}", {"counter": ["SC-PTM packets"]})
        self.channel = g_rnti

    def receive(self, event: Event) -> bool:
        return isinstance(event, ScMtch) and self._count("counter", [0] * (event.g_rnti == self.channel))


class MonitorD(CountingLoop):
    clause, report_clause = "5.4.4b.1", "5.7.1.3"
    view = "an event trace with `sidelink` events on `psdch`"

    def __init__(self, codes: list[int]) -> None:
        super().__init__("D", f"monitoring {len(codes)} codes", {"psdch": _labels("PSDCH", "code", codes)})
        self._codes = codes

    def receive(self, event: Event) -> bool:
        if not isinstance(event, Sidelink) or event.uplink or event.channel != "psdch":
            return False
        # The ProSe App Code fills the 23 octets after the message type.
        code = int.from_bytes(event.data[22:24]) & 0x1FF if event.data and len(event.data) >= 24 else None
        return self._count_by_identity("psdch", self._codes, code)


class ReceiveE(CountingLoop):
    clause, report_clause = "5.4.4c.1", "5.7.1.3"
    view = "an event trace with `sidelink` events (a MAC log shows STCH and PSSCH, but no PSCCH)"

    def __init__(self, v2x: bool, ids: list[int], by_at: bool, doubt: Point | None) -> None:
        # 3GPP's test suite writes the list of +CCUTLE high octet first, against 6.1.
        orders = [ids, [int.from_bytes(i.to_bytes(3), "little") for i in ids]] if by_at else [ids]
        # V2X has no identity for STCH to match on (5.4.4c.1 against 7.1), so all of it may go to the last counter.
        self._ways = [(order, in_last) for order in orders for in_last in ((False, True) if v2x else (False,))]
        names = ("pscch", "stch", "pssch")
        readings = ({name: _labels(name.upper(), "destination", order) for name in names} for order, _ in self._ways)
        super().__init__("E", f"{'V2X' if v2x else 'ProSe'}, receiving, {len(ids)} destinations", *readings)
        self.v2x, self.doubt = v2x, doubt

    def receive(self, event: Event) -> bool:
        if not isinstance(event, Sidelink) or event.uplink or event.channel == "psdch":
            return False
        identity = event.destination
        if identity is not None and not self.v2x:
            identity &= 0xFF  # The Group Destination ID is the low octet of the layer-2 identity.
        for reading, (ids, stch_in_last) in enumerate(self._ways):
            if (self.v2x and event.channel == "pscch") or (stch_in_last and event.channel == "stch"):
                self._count(event.channel, [len(ids)], reading=reading)
            else:
                self._count_by_identity(event.channel, ids, identity, reading)
        return True


def _labels(channel: str, noun: str, identities: list[int]) -> list[str]:
    return [*(f"{channel}, {noun} {i}" for i in identities), f"{channel}, {'the rest' if identities else 'all'}"]


class Transmitter(Loop):
    """Mode D when announcing, and mode E when transmitting."""

    def __init__(self, mode: str, v2x: bool = False, doubt: Point | None = None) -> None:
        self.v2x, self.doubt = v2x, doubt
        if mode == "D":  # Table 5.4.4b.1-1
            super().__init__(mode, "announcing")
            self.clause, self.channel, self.payload = "5.4.4b.1", "psdch", b"\x41" + bytes(28)
        else:  # Tables 5.4.4c.1-1 and 5.4.4c.1-2
            super().__init__(mode, f"{'V2X' if v2x else 'ProSe'}, transmitting")
            self.clause, self.channel, self.payload = "5.4.4c.1", "stch", bytes(300 if v2x else 40)


def is_v2x(loop: Loop | None) -> bool:
    return isinstance(loop, ReceiveE | Transmitter) and loop.v2x
