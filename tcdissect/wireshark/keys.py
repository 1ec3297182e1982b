"""Turns derived keys into what Wireshark takes: rows of its PDCP key tables, and tshark commands.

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

TABLE, NR_TABLE = "pdcp_lte_ue_keys", "pdcp_nr_ue_keys"
COLUMNS = {TABLE: ("KRRCenc", "KUPenc", "KRRCint"), NR_TABLE: ("KRRCenc", "KUPenc", "KRRCint", "KUPint")}
_PREFERENCES = {
    TABLE: {
        "mac-lte.lcid_to_drb_mapping_source": "From configuration protocol",
        "pdcp-lte.decipher_signalling": "TRUE",
        "pdcp-lte.decipher_userplane": "TRUE",
    },
    NR_TABLE: {
        "mac-nr.lcid_to_drb_mapping_source": "From configuration protocol",
        "rlc-nr.call_pdcp_for_ul_drb": "Use signalled value",
        "rlc-nr.call_pdcp_for_dl_drb": "Use signalled value",
        "pdcp-nr.decipher_signalling": "TRUE",
        "pdcp-nr.decipher_userplane": "TRUE",
    },
}
PREFERENCES = _PREFERENCES[TABLE] | _PREFERENCES[NR_TABLE]
"""What makes Wireshark use its key tables."""
_BASE_KEYS = {"KeNB": TABLE, "KgNB": NR_TABLE, "S-KgNB": NR_TABLE}
_NR_CIPHERS = {"NEA1": "NEA1 (SNOW3G)", "NEA2": "NEA2 (AES)", "NEA3": "NEA3 (ZUC)"}
_FIRST_USER_LINK, _USER_LINKS = 147, 16
_SIGNATURES = (b"mac-lte", b"rlc-lte", b"pdcp-lte", b"mac-nr", b"rlc-nr", b"pdcp-nr")
_MAC_CONTEXT = rb"[\1\2][\0\1][\0-\x0a]"
_RNTI = re.compile(rb"(?:^|mac-lte|mac-(nr))" + _MAC_CONTEXT + rb"\x02(..)", re.DOTALL)


@dataclass
class Connection:
    """The access stratum keys that come from one KeNB, KgNB or S-KgNB."""

    ue: str
    tag: int
    frame: int
    table: str = TABLE
    keys: dict[str, Derived] = field(default_factory=dict, repr=False)

    @property
    def row(self) -> str:
        """A row of Wireshark's table. A key that was not proven is left empty."""
        keys = (self.keys[name].key.hex() if name in self.keys else "" for name in COLUMNS[self.table])
        return ",".join(f'"{cell}"' for cell in (self.tag, *keys))

    @property
    def preferences(self) -> dict[str, str]:
        """What Wireshark does not learn from RRC: the cipher of a secondary node's bearers."""
        cipher = _NR_CIPHERS.get(self.keys["KUPenc"].note) if {"S-KgNB", "KUPenc"} <= self.keys.keys() else None
        if cipher is None:
            return {}
        return {"pdcp-nr.default_ciphering_algorithm": cipher, "pdcp-nr.ignore_rrc_sec_params": "TRUE"}


class Run(NamedTuple):
    """Commands that, run in order, decipher these connections."""

    connections: list[Connection]
    commands: list[list[str]]


def connections(derived: Sequence[Derived]) -> list[Connection]:
    found: list[Connection] = []
    current: dict[tuple[str, int, str], Connection] = {}
    for key in derived:
        if key.name not in (*_BASE_KEYS, *COLUMNS[NR_TABLE]):
            continue
        table = _BASE_KEYS.get(key.name, NR_TABLE if key.note.startswith(("NEA", "NIA")) else TABLE)
        tag = key.ue_tag or 0  # Wireshark takes a missing UE id for 0.
        owner = (key.ue, tag, table)
        if owner not in current or current[owner].keys.get(key.name, key).key != key.key:
            current[owner] = Connection(key.ue, tag, key.frame, table)
            found.append(current[owner])
        current[owner].keys[key.name] = key
    return [connection for connection in found if connection.keys.keys() - _BASE_KEYS.keys()]


def sharing(found: Sequence[Connection]) -> list[Connection]:
    """Those whose UE id another connection in the same table has too."""
    counts = Counter((connection.table, connection.tag) for connection in found)
    return [connection for connection in found if counts[connection.table, connection.tag] > 1]


def tshark_runs(path: str, found: Sequence[Connection]) -> list[Run]:
    """One run for all connections that have a UE id to themselves, and one for each of the others."""
    survey = _Survey(path, {connection.frame for connection in found})

    def decipher(file: str, some: Sequence[Connection]) -> list[str]:
        preferences: dict[str, str] = {}
        for connection in some:
            preferences |= _PREFERENCES[connection.table] | connection.preferences
        settings = [*map(":".join, preferences.items()), *(f"uat:{each.table}:{each.row}" for each in some)]
        return ["tshark", "-r", file, *survey.options, *(word for each in settings for word in ("-o", each))]

    shared = sharing(found)
    taken = {(connection.table, connection.tag) for connection in shared}
    alone = [connection for connection in found if (connection.table, connection.tag) not in taken]
    runs = [Run(alone, [decipher(path, alone)])] if alone else []
    peers: dict[tuple[str, int, str | None], list[Connection]] = {}
    for connection in sorted(shared, key=lambda connection: connection.frame):
        peers.setdefault((connection.table, connection.tag, survey.rntis.get(connection.frame)), []).append(connection)
    for (_, _, rnti), group in peers.items():
        for index, connection in enumerate(group):
            terms = [rnti] if rnti else []
            terms += [f"frame.number >= {connection.frame}"] if index else []
            terms += [f"frame.number < {group[index + 1].frame}"] if index + 1 < len(group) else []
            part = f"{PurePath(path).stem}-{connection.frame}.{survey.format}"
            wanted = " and ".join(terms) or "frame"
            cut = ["tshark", "-r", path, *survey.options, "-Y", wanted, "-F", survey.format, "-w", part]
            runs.append(Run([connection], [cut, decipher(part, [connection])]))
    return sorted(runs, key=lambda run: run.connections[0].frame)


class _Survey:
    """What Wireshark has to be told about a capture's framing, and a filter for each given frame's C-RNTI."""

    def __init__(self, path: str, frames: set[int]) -> None:
        self.rntis: dict[int, str] = {}
        mappings: dict[int, str] = {}
        last = max(frames)
        with open_source(path) as source:
            form = source.foreign_form()
            self.format = "dct2000" if form and form.records == "dct2000" else "pcapng"
            for number, (_, link, data, _) in enumerate(source.frames(), 1):
                if link not in mappings and (protocol := _radio_protocol(link, data)):
                    mappings[link] = protocol
                if number in frames and (rnti := _RNTI.search(data)):
                    self.rntis[number] = f"mac-{'nr' if rnti[1] else 'lte'}.rnti == {int.from_bytes(rnti[2])}"
                if number == last:
                    break
        self.options: list[str] = []
        for link, protocol in mappings.items():
            row = f'"User {link - _FIRST_USER_LINK} (DLT={link})","{protocol}","0","","0",""'
            self.options += ["-o", f"uat:user_dlts:{row}"]
        for layer in ("mac", "rlc", "pdcp"):
            self.options += ["--enable-heuristic", f"{layer}_lte_udp", "--enable-heuristic", f"{layer}_nr_udp"]


def _radio_protocol(link: int, data: bytes) -> str | None:
    """The dissector for a user link type whose frames are of the radio's layers."""
    if not 0 <= link - _FIRST_USER_LINK < _USER_LINKS:
        return None
    if data.startswith(_SIGNATURES, 8):
        return "udp"
    return "mac-lte-framed" if re.match(_MAC_CONTEXT + rb"[\1-\x11]", data) else None
