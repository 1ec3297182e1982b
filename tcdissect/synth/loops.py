"""The test loops of the synthetic UE (TS 36.509 5.4.3, 5.4.4), with the faults that each can have.

This is a second reading of the spec. It shares nothing with the reference UE that judges it.
"""

from collections.abc import Callable
from functools import partial
from typing import Any

from tcdissect.synth.clock import MS, SECOND
from tcdissect.synth.faults import Fault
from tcdissect.synth.nas import DEFAULT_EBI
from tcdissect.synth.uplink import Uplink

Fields = dict[str, Any]
Path = Callable[[bytes], None]

SIDELINK_PERIOD = 160 * MS
_DISCOVERY_MESSAGE = b"\x41" + bytes(28)
_DESTINATION = 1


class Loop:
    """A closed loop. `setup` holds the fields of CLOSE UE TEST LOOP."""

    def __init__(self, uplink: Uplink, setup: Fields) -> None:
        self.uplink = uplink
        self.link = uplink.link
        self.fault = uplink.fault
        self.setup = setup
        self.closed = True
        self._sent = 0
        self._overtaken = b""

    def receive(self, ebi: int, data: bytes) -> None:
        """Downlink data arrives."""

    def hear(self, channel: str, identity: object) -> None:
        """A broadcast or sidelink packet arrives."""

    def spare(self, uplinks: int) -> None:
        """A fault strikes so many uplinks later."""
        self._sent -= uplinks

    def counters(self) -> Fields:
        """The fields of a counter response."""
        return {}

    def transmit(self, path: Path, data: bytes) -> None:
        """Every uplink leaves through here, where the faults strike that any loop can have."""
        self._sent += 1
        uplinks = [data]
        match self.fault, self._sent:
            case (Fault.NO_ECHO, _) | (Fault.DROPPED_ECHO, 2):
                uplinks = []
            case Fault.STOP_AT_HANDOVER, _ if self.uplink.handed_over:
                uplinks = []
            case Fault.FLIPPED_OCTET, 2:
                uplinks = [data[:-1] + bytes([data[-1] ^ 0xFF])]
            case Fault.EXTRA_OCTET, 2:
                uplinks = [data + b"\x00"]
            case Fault.DOUBLE_ECHO, 2:
                uplinks = [data, data]
            case Fault.SWAPPED_ECHOES, 2:
                uplinks, self._overtaken = [], data
            case Fault.SWAPPED_ECHOES, 3:
                uplinks = [data, self._overtaken]
        for one in uplinks:
            path(one)

    def route(self, packet: bytes) -> int | None:
        """The flow that the uplink TFTs or QoS rules choose. The packet's destination is still the remote side."""
        if self.fault in (Fault.IGNORED_TFT, Fault.UNMATCHED_RETURNED):
            return DEFAULT_EBI
        port = int.from_bytes(packet[22:24])
        filters = list(self.link.filters.items())
        if self.fault is not Fault.IGNORED_PRECEDENCE:
            filters.sort(key=lambda entry: entry[1].precedence)
        for ebi, port_filter in filters:
            if port_filter.lowest <= port <= port_filter.highest:
                return ebi
        return None if DEFAULT_EBI in self.link.filters else DEFAULT_EBI


class SduLoop(Loop):
    """Mode A (5.4.3)."""

    def receive(self, ebi: int, data: bytes) -> None:
        for entry in self.setup["lb"]:
            if entry["drb_identity"] == self.link.bearers[ebi].drb:
                data = self._scale(data, entry["ul_sdu_bits"])
        if data:
            self.transmit(partial(self.uplink.send_sdu, DEFAULT_EBI if self.fault is Fault.WRONG_DRB else ebi), data)

    def _scale(self, data: bytes, bits: int) -> bytes:
        if self.fault is (Fault.IGNORED_SCALING if bits else Fault.ECHO_AT_SIZE_ZERO):
            return data
        size = bits if self.fault is Fault.BITS_AS_OCTETS else bits // 8
        if self.fault is Fault.ZERO_PADDING:
            return data.ljust(size, b"\x00")[:size]
        return (data * (size // len(data) + 1))[:size]


class DelayingLoop(Loop):
    """A loop whose timer starts at the first data, and runs once (5.4.4.2, 5.4.4e.1, 5.4.4f.1)."""

    def __init__(self, uplink: Uplink, setup: Fields) -> None:
        super().__init__(uplink, setup)
        self.buffering = setup["delay_s"] > 0 and self.fault is not Fault.IGNORED_DELAY
        self.buffer: list[bytes] = []
        self._timer_started = False
        if self.fault is Fault.TIMER_FROM_CLOSE:
            self._start_timer()

    def give_back(self, data: bytes) -> None:
        raise NotImplementedError

    def receive(self, ebi: int, data: bytes) -> None:
        if not self.buffering:
            self.give_back(data)
            return
        self.buffer.append(data)
        if not self._timer_started:
            self._start_timer()

    def _start_timer(self) -> None:
        self._timer_started = True
        self.link.clock.after(self.setup["delay_s"] * SECOND, self._expire)

    def _expire(self) -> None:
        self.buffering = False
        for data in reversed(self.buffer) if self.fault is Fault.LAST_IN_FIRST_OUT else self.buffer:
            self.give_back(data)


class IpLoop(DelayingLoop):
    """Mode B (5.4.4.2, 5.4.4.3)."""

    def give_back(self, data: bytes) -> None:
        if flow := self.route(data):
            self.transmit(partial(self.uplink.send_packet, flow), data)


class RepeatingLoop(DelayingLoop):
    """Modes G and H (5.4.4e, 5.4.4f)."""

    def receive(self, ebi: int, data: bytes) -> None:
        if self.fault is not Fault.KEPT_ALL:
            self.buffer.clear()
        super().receive(ebi, data)

    def give_back(self, data: bytes) -> None:
        path: Path = partial(self.link.send_sms, True)
        if self.setup["rlc_sap"]:
            path = self.link.send_srb_sdu
        elif self.setup["mode"] == "G":
            path = partial(self.link.send_esm_data, True, DEFAULT_EBI)
        for _ in range(self.setup["repetitions"] - (self.fault is Fault.REPETITION_SHORT)):
            self.transmit(path, data)


class ControlPlaneIpLoop(Loop):
    """Mode I (5.4.4g)."""

    def receive(self, ebi: int, data: bytes) -> None:
        if routed := self.route(data):
            self.transmit(partial(self.link.send_esm_data, True, routed), data)


class BroadcastCounter(Loop):
    """Modes C and F (5.4.4a, 5.4.4d)."""

    _count = 0

    def hear(self, channel: str, identity: object) -> None:
        setup = self.setup
        if "broadcast" in setup:
            chosen = (0, 0, setup["mtch_lcid"])
        else:
            chosen = setup["g_rnti"] if setup["mode"] == "F" else (setup["mbsfn_area"], setup["mch"], setup["lcid"])
        if self.link.connected or self.fault is not Fault.DEAF_IN_IDLE:
            self._count += identity == chosen or self.fault is Fault.COUNTED_ALL

    def counters(self) -> Fields:
        return {"counter": self._count - (self.fault is Fault.ONE_SHORT)}


class SidelinkCounter(Loop):
    """Modes D and E when they listen (5.4.4b, 5.4.4c): a counter for each identity, and one for all others."""

    def __init__(self, uplink: Uplink, setup: Fields) -> None:
        super().__init__(uplink, setup)
        discovery = setup["mode"] == "D"
        self._identities: list[object] = setup["codes" if discovery else "ids"]
        channels = ("psdch",) if discovery else ("pscch", "stch", "pssch")
        self._counts = {channel: [0] * (len(self._identities) + 1) for channel in channels}

    def hear(self, channel: str, identity: object) -> None:
        anonymous = channel == "pscch" and self.setup["v2x"]
        matches = [place for place, listed in enumerate(self._identities) if listed == identity and not anonymous]
        for place in matches or [-1]:
            self._counts[channel][place] += 1

    def counters(self) -> Fields:
        lists = {channel: list(counts) for channel, counts in self._counts.items()}
        if self.fault is Fault.ONE_SHORT:
            lists["psdch" if "psdch" in lists else "pssch"][0] -= 1
        if self.fault is Fault.NO_LAST_COUNTER:
            lists = {channel: counts[:-1] for channel, counts in lists.items()}
        return lists


class SidelinkTransmitter(Loop):
    """Modes D and E when they send (tables 5.4.4b.1-1, 5.4.4c.1-1 and 5.4.4c.1-2)."""

    def __init__(self, uplink: Uplink, setup: Fields) -> None:
        super().__init__(uplink, setup)
        self.link.clock.after(SIDELINK_PERIOD, self._period)

    def _period(self) -> None:
        if not self.closed:
            return
        view = self.link.view
        if self.setup["mode"] == "D":
            self.transmit(partial(view.discovery, True), _DISCOVERY_MESSAGE)
        else:
            v2x = bool(self.setup["v2x"])
            self.transmit(partial(view.sidelink, True, _DESTINATION, v2x), bytes(300 if v2x else 40))
        self.link.clock.after(SIDELINK_PERIOD, self._period)


_BY_MODE: dict[str, type[Loop]] = {
    "A": SduLoop,
    "B": IpLoop,
    "C": BroadcastCounter,
    "D": SidelinkCounter,
    "E": SidelinkCounter,
    "F": BroadcastCounter,
    "G": RepeatingLoop,
    "H": RepeatingLoop,
    "I": ControlPlaneIpLoop,
}


def close(uplink: Uplink, setup: Fields) -> Loop:
    sends = setup.get("announce") or setup.get("transmit")
    return (SidelinkTransmitter if sends else _BY_MODE[setup["mode"]])(uplink, setup)
