"""`--reader wireshark`: frames made from the layers that tshark finds, whatever they were wrapped in.

SCTP and UDP are taken whole, with the addresses of the IP layer before them, so that the stack still sees their
retransmissions and losses. S1AP, NGAP, GTP-U, RRC and NAS in any other wrapping are taken by themselves.
"""

import re
from collections import defaultdict, deque
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from datetime import datetime
from typing import Any

from tcdissect.capture import foreign, pcapng, reframe, signatures, tshark
from tcdissect.capture.notes import Notes
from tcdissect.capture.reframe import Packet
from tcdissect.capture.stream import DamageError, Drop, Frame, Stream
from tcdissect.errors import CaptureError

_IN_SCTP = {"s1ap", "ngap"}
_IN_UDP = {"gtp", "gsmtap", "mac-lte", "rlc-lte", "pdcp-lte", "mac-nr", "rlc-nr", "pdcp-nr"}
_RRC = {"lte_rrc": "", "nr-rrc": "NR"}
_MESSAGES = {*_IN_SCTP, *_RRC, "nas-eps", "nas-5gs"}
_IP = ("ip", "ipv6")
_QUOTES = ("icmp", "icmpv6")
_CHANNEL = re.compile(r"\.([UD]L_[DC]CCH|BCCH_DL_SCH)_Message(_NB)?_element")
_UE_IDS = ("pdcp-lte.ueid", "rlc-lte.ueid", "mac-lte.rnti", "pdcp-nr.ueid", "rlc-nr.ueid", "mac-nr.rnti")
_USER_ENCAPSULATIONS, _FIRST_USER_LINK = range(45, 61), 147
_EXPORTED_ENCAPSULATION = 155
_UDP, _SCTP = 17, 132
_RECORD_HEADER = 24
"""Roughly what a file spends on a frame besides its octets."""
_HELD_FRAMES = 2000
"""How long a fragment may wait for the rest of its datagram."""

Cut = tuple[Packet, int]
"""A packet, and how many octets the snap length took from it."""


class Layers:
    """The layers and fields of one frame. Plugins may put a layer inside their own tree, so all depths count."""

    def __init__(self, tree: tshark.Tree) -> None:
        self.names: list[str] = tree["frame"].get("frame.protocols", "").split(":")
        self.fields: defaultdict[str, list[Any]] = defaultdict(list)
        self._add(tree)

    def _add(self, tree: tshark.Tree) -> None:
        for name, value in tree.items():
            if not isinstance(value, list) or isinstance(value[-1], int):  # A raw field is a list by itself.
                value = [value]
            self.fields[name] += value
            if name not in _MESSAGES:
                for item in value:
                    if isinstance(item, dict):
                        self._add(item)

    def value(self, name: str, index: int = 0) -> Any:
        values = self.fields.get(name, ())
        return values[index] if index < len(values) else None

    def all_octets(self, name: str) -> list[bytes]:
        return [bytes.fromhex(raw[0]) for raw in self.fields.get(f"{name}_raw", ()) if isinstance(raw, list)]

    def octets(self, at: int, name: str = "") -> bytes:
        """Of the layer at this place in `names`, or of its field `name`. Often a layer's own are only its header."""
        found, index = self.all_octets(name or self.names[at]), self.names[:at].count(self.names[at])
        return found[index] if index < len(found) else b""

    def onward(self, at: int) -> bytes:
        """The octets from the start of a layer to the end of what holds it: the frame, or what was decrypted."""
        start, own = self.octets(at), f"{self.names[at]}_raw"
        holders = [
            bytes.fromhex(raw[0])
            for name, values in self.fields.items()
            if name.endswith("_raw") and name != own and not name.endswith(("fragment_raw", "segment_raw"))
            for raw in values
            if isinstance(raw, list) and len(raw[0]) >= 2 * len(start) and not len(raw[0]) % 2
        ]
        holder = min((holder for holder in holders if start in holder), key=len, default=start)
        return holder[holder.index(start) :]

    def ip_before(self, at: int) -> tuple[bytes, bytes, int]:
        """Source, destination and identification."""
        header = next((self.octets(i) for i in reversed(range(at)) if self.names[i] in _IP), b"")
        if len(header) >= 40 and header[0] >> 4 == 6:
            return header[8:24], header[24:40], 0
        header = header.ljust(20, b"\0")
        return header[12:16], header[16:20], int.from_bytes(header[4:6])

    def fragment_of(self, at: int) -> bytes | None:
        """What the fragments of one datagram share, if the IP layer at this place is one."""
        header = self.octets(at)
        if self.names[at] == "ip":
            return header[4:6] + header[12:20] if int.from_bytes(header[6:8]) & 0x3FFF else None
        return header[8:40] + header[44:48] if header[6:7] == b"\x2c" else None


@dataclass
class _Held:
    number: int
    time: float
    packets: list[Cut]
    waits_for: bytes | None


def read(stream: Stream, path: str | None, notes: Notes) -> Iterator[tuple[int, Frame]]:
    """A fragment is held back until tshark has its datagram. If it never has, the stack is given the fragment."""
    held: deque[_Held] = deque()
    ahead = 0

    def release(keep: int) -> Iterator[tuple[int, Frame]]:
        while held and (held[0].waits_for is None or len(held) > keep):
            entry = held.popleft()
            if not entry.packets:
                notes.ignore("IP fragment that tshark put together")
            for packet, cut in entry.packets:
                yield entry.number, (entry.time, *packet, cut)

    with foreign.on_disk(stream, path, signatures.Form("any file")) as file:
        try:
            for number, tree in enumerate(tshark.trees(file), 1):
                layers = Layers(tree)
                time = _time(layers.value("frame.time_epoch"), notes.last[1])
                notes.last = number, time
                ahead -= int(layers.value("frame.cap_len") or 0) + _RECORD_HEADER
                with suppress(DamageError):  # Reading along moves the progress bar.
                    while ahead < 0 and (chunk := stream.read()):
                        ahead += len(chunk)
                waits_for = None
                for at, name in enumerate(layers.names):
                    if name in _IP and (datagram := layers.fragment_of(at)):
                        if _is_last_layer(layers.names, at):
                            waits_for = datagram
                            continue
                        for entry in held:
                            if entry.waits_for == datagram:
                                entry.packets, entry.waits_for = [], None
                    elif name == "gtp":
                        break
                if packets := packets_of(layers, notes):
                    held.append(_Held(number, time, packets, waits_for))
                yield from release(_HELD_FRAMES)
        except DamageError:
            yield from release(0)
            raise
        yield from release(0)
        stream.drops += _drops(file)


def _drops(path: str) -> list[Drop]:
    """The drop counters of a pcapng file, which tshark does not print."""
    with open(path, "rb") as file:
        stream = Stream(file)
        with suppress(DamageError, CaptureError):
            if stream.peek(4) == pcapng.MAGIC:
                deque(pcapng.frames(stream), 0)
        return stream.drops


def _time(stamp: str | None, previous: float) -> float:
    """Seconds since the epoch, which tshark prints as a date from its version 4.6 on."""
    if not stamp:
        return previous
    return datetime.fromisoformat(stamp).timestamp() if "T" in stamp else float(stamp)


def _is_last_layer(names: list[str], at: int) -> bool:
    return all(name == "data" or name.startswith("ipv6.") for name in names[at + 1 :])


def packets_of(layers: Layers, notes: Notes) -> list[Cut]:
    names = layers.names
    names = names[: next((at + 1 for at, name in enumerate(names) if name in _QUOTES), len(names))]
    for at, name in enumerate(names):
        carrier = names[at - 1] if at else ""
        if (carrier == "sctp" and name in _IN_SCTP) or (carrier == "udp" and name in _IN_UDP):
            return [_transport(layers, at - 1)]
        if name == "gtp":
            message = layers.onward(at)
            size = 8 + int.from_bytes(message[2:4])
            cut = max(size - len(message), 0)
            return [(reframe.udp(*layers.ip_before(at), message[:size], cut), cut)]
        if name in _MESSAGES and not _stack_reads_framing(layers):
            return [(packet, 0) for packet in _messages(layers, name)]
    cut = int(layers.value("frame.len") or 0) - int(layers.value("frame.cap_len") or 0)
    encapsulation, whole = int(layers.value("frame.encap_type") or 0), b"".join(layers.all_octets("frame"))
    for at in reversed(range(len(names))):
        if names[at] in ("udp", "sctp") and "esp" not in names[at:] and not {*names[at:]} & {*_IP}:
            return [_transport(layers, at)]
        if names[at] in _IP:
            return [((reframe.RAW_IP, layers.onward(at)), max(cut, 0))]
    if encapsulation in _USER_ENCAPSULATIONS:
        return [((_FIRST_USER_LINK + _USER_ENCAPSULATIONS.index(encapsulation), whole), max(cut, 0))]
    if encapsulation == _EXPORTED_ENCAPSULATION:
        return [((reframe.EXPORTED_PDU, whole), max(cut, 0))]
    last = next((name for name in reversed(names) if name != "data"), "")
    notes.ignore(f"frame that tshark reads as {last or 'nothing known'}")
    return []


def _stack_reads_framing(layers: Layers) -> bool:
    """An Exported PDU that names the message's own dissector may also tell its direction and its UE."""
    return layers.names[0] == "exported_pdu" and layers.names[1] in _MESSAGES


def _transport(layers: Layers, at: int) -> Cut:
    if layers.names[at] == "udp":
        protocol, data = _UDP, layers.octets(at) + layers.octets(at, "udp.payload")
        size = int.from_bytes(data[4:6])
    else:
        protocol, data = _SCTP, layers.onward(at)
        size = len(data)
        if at and layers.names[at - 1] in _IP and not layers.fragment_of(at - 1):  # A trailer may follow it.
            header = layers.octets(at - 1)
            total = int.from_bytes(header[2:4]) if layers.names[at - 1] == "ip" else 40 + int.from_bytes(header[4:6])
            size = total - len(header) if total > len(header) else size
    cut = max(size - len(data), 0)
    return reframe.ip(*layers.ip_before(at), protocol, data[:size] or data, cut), cut


def _messages(layers: Layers, name: str) -> Iterator[Packet]:
    ue = next((int(value) for field in _UE_IDS if str(value := layers.value(field)).isdigit()), None)
    for index, message in enumerate(layers.all_octets(name)):
        dissector = name
        if name in _RRC:
            fields = layers.value(name, index)  # Some dissectors put the message beside the layer's tree.
            found = _CHANNEL.search(" ".join(fields if isinstance(fields, dict) else layers.fields))
            rat = "NB" if found and found[2] else _RRC[name]
            dissector = reframe.rrc_dissector(found[1] if found else "PCCH", rat)
        yield reframe.exported(dissector, message, ue)
