"""Modes C to F (5.4.4a to 5.4.4d): the UE counts what it receives, or sends a fixed sidelink payload."""

from collections.abc import Iterable
from dataclasses import dataclass

from tcdissect.events import Event, Mtch, ScMtch, Sidelink
from tcdissect.model.echo import OWED
from tcdissect.model.loop import Loop

ALL_IN_LAST = "stch, all in the last counter"
"""V2X has no identity for STCH to match on (5.4.4c.1 against 7.1), so this second way of counting is right too."""


@dataclass
class Counter:
    """Packets that the UE has certainly counted, and those that it may have."""

    label: str
    certain: int = 0
    possible: int = 0


def kind_of(event: Mtch | ScMtch | Sidelink) -> str:
    return event.channel if isinstance(event, Sidelink) else "mtch" if isinstance(event, Mtch) else "sc-mtch"


class CountingLoop(Loop):
    report_clause = ""
    view = ""
    """A view that shows what is counted."""
    channel: int | None = None
    """The logical channel or G-RNTI that is counted, where it is only one."""

    def __init__(self, mode: str, setup: str, counters: dict[str, list[str]]) -> None:
        """`counters` gives the labels of each list in the response."""
        super().__init__(mode, setup)
        self.counters = {name: [Counter(label) for label in labels] for name, labels in counters.items()}

    def receive(self, event: Event) -> bool:
        """Counts the event if it is of the kind that this loop counts."""
        raise NotImplementedError

    def unseen(self, shown: set[str]) -> list[str]:
        """The lists of the response whose kind of packet (`kind_of`) is not among those that the capture shows."""
        kinds = {"counter": "mtch" if self.mode == "C" else "sc-mtch"}
        return [name for name in self.counters if name != ALL_IN_LAST and kinds.get(name, name) not in shown]

    def started_only_now(self) -> None:
        """What has come so far may have come before the loop was closed."""
        for counters in self.counters.values():
            for counter in counters:
                counter.certain = 0

    def _count(self, name: str, indices: Iterable[int], certain: bool = True) -> bool:
        counted = False
        for index in indices:
            counter, counted = self.counters[name][index], True
            counter.possible += 1
            counter.certain += certain and self.duty is OWED
        return counted

    def _count_by_identity(self, name: str, monitored: list[int], identity: int | None) -> bool:
        if identity is None:
            return self._count(name, range(len(monitored) + 1), certain=not monitored)
        return self._count(name, [i for i, other in enumerate(monitored) if other == identity] or [len(monitored)])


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

    def __init__(self, v2x: bool, ids: list[int]) -> None:
        counters = {name: _labels(name.upper(), "destination", ids) for name in ("pscch", "stch", "pssch")}
        if v2x:
            counters[ALL_IN_LAST] = counters["stch"]
        super().__init__("E", f"{'V2X' if v2x else 'ProSe'}, receiving, {len(ids)} destinations", counters)
        self._v2x, self._ids = v2x, ids

    def receive(self, event: Event) -> bool:
        if not isinstance(event, Sidelink) or event.uplink or event.channel == "psdch":
            return False
        if self._v2x and event.channel == "pscch":
            return self._count("pscch", [len(self._ids)])
        if self._v2x and event.channel == "stch":
            self._count(ALL_IN_LAST, [len(self._ids)])
        identity = event.destination
        if identity is not None and not self._v2x:
            identity &= 0xFF  # The Group Destination ID is the low octet of the layer-2 identity.
        return self._count_by_identity(event.channel, self._ids, identity)


def _labels(channel: str, noun: str, identities: list[int]) -> list[str]:
    return [*(f"{channel}, {noun} {i}" for i in identities), f"{channel}, {'the rest' if identities else 'all'}"]


class Transmitter(Loop):
    """Mode D when announcing, and mode E when transmitting."""

    def __init__(self, mode: str, v2x: bool = False) -> None:
        if mode == "D":  # Table 5.4.4b.1-1
            super().__init__(mode, "announcing")
            self.clause, self.channel, self.payload = "5.4.4b.1", "psdch", b"\x41" + bytes(28)
        else:  # Tables 5.4.4c.1-1 and 5.4.4c.1-2
            super().__init__(mode, f"{'V2X' if v2x else 'ProSe'}, transmitting")
            self.clause, self.channel, self.payload = "5.4.4c.1", "stch", bytes(300 if v2x else 40)
