"""Amarisoft text logs (lteenb, ltemme, lteue). The number of a frame is the line on which its record starts.

One NAS message shows in up to three layers, so one of them is chosen: S1AP or NGAP, which brings GTP-U with it, else
RRC, else NAS. A layer that the log gives whole goes before one whose dumps are cut.
"""

import re
from collections import Counter
from collections.abc import Iterable, Iterator
from typing import NamedTuple

from tcdissect.capture import reframe
from tcdissect.capture.amarisoft import records, rrc_text
from tcdissect.capture.amarisoft.records import Dump, Record, Stray
from tcdissect.capture.notes import Notes, raise_setting
from tcdissect.capture.reframe import Packet
from tcdissect.capture.stream import DamageError, Frame, Stream

_CORE, _RRC, _NAS = _PREFERENCE = ("core", "RRC", "NAS")
_VIEWS = {"S1AP": _CORE, "NGAP": _CORE, "GTPU": _CORE, "RRC": _RRC, "NAS": _NAS}
_HELD_RECORDS, _HELD_CHARACTERS = 4000, 8_000_000
"""How far the reader looks ahead to choose a layer."""
_ENOUGH_TO_SWITCH = 4
"""NAS messages that one layer must show and the chosen one lack, as after a change of the log's settings."""
_ENOUGH_FOR_BOTH_ENDS = 3
"""Signalling PDUs that are logged both as sent and as received."""

_PEER = re.compile(r"(?:^|\s)\[?([0-9a-fA-F.:]{2,45}?)\]?:(\d{1,5})(?=\s|$)")
_G_PDU = re.compile(r"G-PDU TEID=0x([0-9a-fA-F]{1,8})\b.*?\bSDU_len=(\d{1,5})\b")
_UE = re.compile(r"[0-9a-fA-F]{1,8}\b")
_CHANNEL = re.compile(r"\b(DCCH|CCCH|BCCH)(?:-(NR|NB))?:")
_NEW_ID = re.compile(r"Changing UE_ID to 0x([0-9a-fA-F]{1,8})\b")
_NOT_NEEDED = re.compile(r"message c1: (measurementReport|ueCapability)")
_GTP_HEADER, _LONGEST_PDU = 8, 65_000


class _Held(NamedTuple):
    record: Record
    dump: Dump
    ue: int | None

    @property
    def whole(self) -> bool:
        return bool(self.dump.octets) and not self.dump.cut

    @property
    def readable(self) -> bool:
        return self.whole or (self.record.layer == "RRC" and "{" in self.dump.after)


def read(stream: Stream, notes: Notes) -> Iterator[tuple[int, Frame]]:
    return Reader(notes).read(records.read(stream))


class Reader:
    """Holds records back in batches, and gives those of the chosen layer as frames."""

    def __init__(self, notes: Notes) -> None:
        self._notes = notes
        self._held: list[_Held] = []
        self._view: str | None = None
        self._cut_core: str | None = None
        """The layer, S1AP or NGAP, of which a dump was cut."""
        self._both_ends = False
        """It mixes the base station's records with the core's, and nothing tells whose each is."""
        self._wire = reframe.Wire()

    def read(self, found: Iterable[Record | Stray]) -> Iterator[tuple[int, Frame]]:
        size, notes = 0, self._notes
        try:
            for record in found:
                if isinstance(record, Stray):
                    yield from self._stray(record)
                    continue
                notes.last = record.line, record.time
                if record.way == "-":
                    self._remark(record)
                elif record.layer not in _VIEWS:
                    notes.ignore(f"{record.layer} record")
                else:
                    ue = _UE.match(record.rest)
                    self._held.append(_Held(record, record.dump(), int(ue[0], 16) if ue else None))
                    size += len(record.rest) + len(record.body)
                    if len(self._held) >= _HELD_RECORDS or size > _HELD_CHARACTERS:
                        yield from self._release()
                        size = 0
        except DamageError:
            yield from self._release()
            raise
        yield from self._release()

    def _stray(self, stray: Stray) -> Iterator[tuple[int, Frame]]:
        if stray.has_dump and self._notes.last[0]:
            yield from self._release()
            yield stray.line, (self._notes.last[1], *reframe.lost("a hex dump follows a line that is no record"), 0)
        else:
            self._notes.miss("skipped-frames", stray.line, "a line that is no record", "Give the log as it was written")

    def _remark(self, record: Record) -> None:
        """A re-establishment runs under a new UE id, which the eNB then takes back."""
        self._notes.ignore("remark")
        if record.layer == "RRC" and (new := _NEW_ID.search(record.rest)) and (ue := _UE.match(record.rest)):
            passing = int(ue[0], 16)
            for index in range(len(self._held))[-200:]:
                if self._held[index].ue == passing:
                    self._held[index] = self._held[index]._replace(ue=int(new[1], 16))

    def _choose(self) -> None:
        readable, unreadable, with_nas = Counter[str](), Counter[str](), Counter[str]()
        for held in self._held:
            layer, view = held.record.layer, _VIEWS[held.record.layer]
            if layer == "GTPU" or (layer == "RRC" and "DCCH" not in held.record.rest):
                continue
            (readable if held.readable else unreadable)[view] += 1
            with_nas[view] += held.readable and (layer != "RRC" or rrc_text.has_nas(held.dump.after))
            if view == _CORE and held.dump.cut:
                self._cut_core = layer
        self._both_ends |= len(self._signalling("TO") & self._signalling("FROM")) >= _ENOUGH_FOR_BOTH_ENDS
        present = [view for view in _PREFERENCE[self._both_ends :] if readable[view] + unreadable[view]]
        if self._both_ends and self._view == _CORE:
            self._view = None
        if self._view and not readable[self._view]:
            present = [view for view in present if with_nas[view] >= _ENOUGH_TO_SWITCH]
        elif self._view:
            return
        self._view = min(present, key=lambda v: unreadable[v] / (readable[v] + unreadable[v]), default=self._view)

    def _signalling(self, way: str) -> set[bytes]:
        pdus = (held.dump.octets for held in self._held if held.record.way == way and held.record.layer != "GTPU")
        return {pdu for pdu in pdus if len(pdu) > 4}  # Fewer octets need not name a procedure.

    def _release(self) -> Iterator[tuple[int, Frame]]:
        self._choose()
        batch, self._held = self._held, []
        for held in batch:
            record = held.record
            if self._both_ends and _VIEWS[record.layer] == _CORE:
                cause = "S1AP, NGAP and GTPU records are from both ends of the link"
                self._notes.miss("unsupported", record.line, cause, "Give the log of one program")
            elif self._view in (None, _VIEWS[record.layer]):
                for packet, cut in _TRANSLATORS[record.layer](self, held):
                    yield record.line, (record.time, *packet, cut)
            elif record.layer != "GTPU":
                self._notes.ignore(f"{record.layer} record, whose signalling is read from another layer")
            else:
                setting = f"{self._cut_core.lower()}.max_size" if self._cut_core else "s1ap.max_size or ngap.max_size"
                self._notes.miss(
                    "capture-gap" if self._cut_core else "skipped-frames",
                    record.line,
                    "GTPU records cannot be tied to a bearer without whole S1AP or NGAP dumps",
                    raise_setting(setting),
                )

    def _cut(self, held: _Held, missing: int = 1) -> int:
        """The octets that a dump lacks. Only GTP-U tells how many."""
        if missing:
            layer = held.record.layer
            setting = f"{layer.lower()}.max_size"
            self._notes.cutters[setting] = None
            if layer != "GTPU":  # It may have been a TC message, even where the stack knows no UE to give a gap to.
                cause = f"{layer} dumps are cut or absent"
                self._notes.miss("capture-gap", held.record.line, cause, raise_setting(setting), spare=True)
        return missing

    def _damaged(self, record: Record) -> Iterator[tuple[Packet, int]]:
        yield reframe.lost(f"a line of {record.layer} is in a form that is not known"), 0

    def _core(self, held: _Held) -> Iterator[tuple[Packet, int]]:
        record, octets = held.record, held.dump.octets[:_LONGEST_PDU]
        cut = self._cut(held, not held.whole)
        peer = _PEER.search(record.rest)
        yield self._wire.sctp(peer[1] if peer else "", record.way == "TO", record.layer, octets, cut), cut

    def _gtpu(self, held: _Held) -> Iterator[tuple[Packet, int]]:
        record, octets = held.record, held.dump.octets[:_LONGEST_PDU]
        if len(octets) < _GTP_HEADER:
            if not (found := _G_PDU.search(record.rest)):
                if "G-PDU" in record.rest:
                    yield from self._damaged(record)
                else:
                    self._notes.ignore("GTP-U without user data")
                return
            octets = b"\x30\xff" + min(int(found[2]), _LONGEST_PDU).to_bytes(2) + int(found[1], 16).to_bytes(4)
        size = min(_GTP_HEADER + int.from_bytes(octets[2:4]), _LONGEST_PDU)
        cut = self._cut(held, max(size - len(octets), 0))
        peer = _PEER.search(record.rest)
        yield self._wire.gtpu(peer[1] if peer else "", record.way == "TO", octets, cut), cut

    def _rrc(self, held: _Held) -> Iterator[tuple[Packet, int]]:
        record, dump = held.record, held.dump
        found = _CHANNEL.search(record.rest)
        if not found or record.way not in ("UL", "DL") or (found[1] == "BCCH" and not held.whole):
            self._notes.ignore("paging and other broadcast")
            return
        channel, rat = found[1], found[2] or ""
        messages, cut = [dump.octets], 0
        if not held.whole:
            if _NOT_NEEDED.search(dump.after):
                self._notes.ignore("RRC measurement or capability with no dump")
                return
            if not (messages := rrc_text.encode(dump.after, record.way, channel, rat)):
                messages, cut = [dump.octets], self._cut(held)
        name = reframe.rrc_dissector("BCCH_DL_SCH" if channel == "BCCH" else f"{record.way}_{channel}", rat)
        for message in messages:
            yield reframe.exported(name, message, held.ue, uplink=record.way == "UL"), cut

    def _nas(self, held: _Held) -> Iterator[tuple[Packet, int]]:
        record, octets = held.record, held.dump.octets
        if record.way not in ("UL", "DL"):
            yield from self._damaged(record)
            return
        fifth = octets[0] in (0x7E, 0x2E) if octets else "5G" in record.rest
        packet = reframe.exported("nas-5gs" if fifth else "nas-eps", octets, held.ue, uplink=record.way == "UL")
        yield packet, self._cut(held, not held.whole)


_TRANSLATORS = {
    "S1AP": Reader._core,
    "NGAP": Reader._core,
    "GTPU": Reader._gtpu,
    "RRC": Reader._rrc,
    "NAS": Reader._nas,
}
