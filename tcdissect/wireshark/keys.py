"""Turns derived keys into what Wireshark takes: rows of its PDCP key table, and tshark commands.

Wireshark keeps one set of keys, and one RLC and PDCP state, for each UE id. Where several connections share an id,
it can decipher each only in a file of its own.
"""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import PurePath
from typing import NamedTuple

from tcdissect.capture import open_source
from tcdissect.stack.keyring import Derived

TABLE = "pdcp_lte_ue_keys"
_COLUMNS = ("KRRCenc", "KUPenc", "KRRCint")
_FIRST_USER_LINK, _USER_LINKS = 147, 16
_SIGNATURES = (b"mac-lte", b"rlc-lte", b"pdcp-lte")
_MAC_CONTEXT = rb"[\1\2][\0\1][\0-\x0a]"
_RNTI = re.compile(rb"(?:^|mac-lte)" + _MAC_CONTEXT + rb"\x02(..)", re.DOTALL)
_DECIPHER = (
    *("-o", "mac-lte.lcid_to_drb_mapping_source:From configuration protocol"),
    *("-o", "pdcp-lte.decipher_signalling:TRUE"),
    *("-o", "pdcp-lte.decipher_userplane:TRUE"),
)


@dataclass
class Connection:
    """The access stratum keys that come from one KeNB."""

    ue: str
    tag: int
    frame: int
    keys: dict[str, Derived] = field(default_factory=dict, repr=False)

    @property
    def row(self) -> str:
        """A row of Wireshark's table. A key that was not proven is left empty."""
        cells = [str(self.tag), *(self.keys[name].key.hex() if name in self.keys else "" for name in _COLUMNS)]
        return ",".join(f'"{cell}"' for cell in cells)


class Run(NamedTuple):
    """Commands that, run in order, decipher these connections."""

    connections: list[Connection]
    commands: list[list[str]]


def connections(derived: Sequence[Derived]) -> list[Connection]:
    found: list[Connection] = []
    current: dict[tuple[str, int], Connection] = {}
    for key in derived:
        if key.name not in ("KeNB", *_COLUMNS):
            continue
        owner = (key.ue, key.ue_tag or 0)  # Wireshark takes a missing UE id for 0.
        if owner not in current or current[owner].keys.get(key.name, key).key != key.key:
            current[owner] = Connection(*owner, key.frame)
            found.append(current[owner])
        current[owner].keys[key.name] = key
    return [connection for connection in found if connection.keys.keys() & set(_COLUMNS)]


def shared_tags(found: Sequence[Connection]) -> set[int]:
    return {tag for tag, count in Counter(connection.tag for connection in found).items() if count > 1}


def tshark_runs(path: str, found: Sequence[Connection]) -> list[Run]:
    """One run for all connections that have a UE id to themselves, and one for each of the others."""
    survey = _Survey(path, {connection.frame for connection in found})

    def decipher(file: str, some: Sequence[Connection]) -> list[str]:
        rows = [word for connection in some for word in ("-o", f"uat:{TABLE}:{connection.row}")]
        return ["tshark", "-r", file, *survey.options, *_DECIPHER, *rows]

    shared = shared_tags(found)
    alone = [connection for connection in found if connection.tag not in shared]
    runs = [Run(alone, [decipher(path, alone)])] if alone else []
    peers: dict[tuple[int, int | None], list[Connection]] = {}
    for connection in sorted(found, key=lambda connection: connection.frame):
        if connection.tag in shared:
            peers.setdefault((connection.tag, survey.rntis.get(connection.frame)), []).append(connection)
    for (_, rnti), group in peers.items():
        for index, connection in enumerate(group):
            terms = [f"mac-lte.rnti == {rnti}"] if rnti is not None else []
            terms += [f"frame.number >= {connection.frame}"] if index else []
            terms += [f"frame.number < {group[index + 1].frame}"] if index + 1 < len(group) else []
            part = f"{PurePath(path).stem}-{connection.frame}.{survey.format}"
            wanted = " and ".join(terms) or "frame"
            cut = ["tshark", "-r", path, *survey.options, "-Y", wanted, "-F", survey.format, "-w", part]
            runs.append(Run([connection], [cut, decipher(part, [connection])]))
    return sorted(runs, key=lambda run: run.connections[0].frame)


class _Survey:
    """What Wireshark has to be told about a capture's framing, and the C-RNTI in each of the given frames."""

    def __init__(self, path: str, frames: set[int]) -> None:
        self.rntis: dict[int, int] = {}
        mappings: dict[int, str] = {}
        last = max(frames)
        with open_source(path) as source:
            form = source.foreign_form()
            self.format = "dct2000" if form and form.records == "dct2000" else "pcapng"
            for number, (_, link, data, _) in enumerate(source.frames(), 1):
                if link not in mappings and (protocol := _radio_protocol(link, data)):
                    mappings[link] = protocol
                if number in frames and (rnti := _RNTI.search(data)):
                    self.rntis[number] = int.from_bytes(rnti[1])
                if number == last:
                    break
        self.options: list[str] = []
        for link, protocol in mappings.items():
            row = f'"User {link - _FIRST_USER_LINK} (DLT={link})","{protocol}","0","","0",""'
            self.options += ["-o", f"uat:user_dlts:{row}"]
        for layer in ("mac", "rlc", "pdcp"):
            self.options += ["--enable-heuristic", f"{layer}_lte_udp"]


def _radio_protocol(link: int, data: bytes) -> str | None:
    """The dissector for a user link type whose frames are of the radio's layers."""
    if not 0 <= link - _FIRST_USER_LINK < _USER_LINKS:
        return None
    if data.startswith(_SIGNATURES, 8):
        return "udp"
    return "mac-lte-framed" if re.match(_MAC_CONTEXT + rb"[\1-\x11]", data) else None
