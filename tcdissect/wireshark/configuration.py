"""A personal configuration folder for one run of Wireshark: a copy of the user's, with ours added.

Wireshark writes only to the copy. The keys are in its tables, which are removed as soon as Wireshark has read them.
"""

import os
import re
import shutil
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path

from tcdissect.wireshark import generate, keys
from tcdissect.wireshark.install import FILE_NAME, configuration_folder
from tcdissect.wireshark.radio import Radio

_PREFERENCES = {"tcdissect.srsran": "TRUE", **keys.PREFERENCES}
_HEURISTICS = [f"{layer}_{radio}_udp,1".encode() for layer in ("mac", "rlc", "pdcp") for radio in ("lte", "nr")]
_DEFAULT_PROFILE = "Default"
_EMPTY: tuple[str, list[str], list[str]] = ("", [], [])
_COLUMN, _COLUMN_PIXELS = b"%Cus:tcdissect.info", 330
_USUAL_COLUMNS = b'"No.", "%m", "Time", "%t", "Source", "%s", "Destination", "%d", "Protocol", "%p", "Info", "%i"'


def write(folder: Path, radio: Radio | None) -> list[str]:
    """Fills an empty folder, and returns the options that Wireshark needs beside WIRESHARK_CONFIG_DIR."""
    name = _copy_users(folder)
    profile = folder if name == _DEFAULT_PROFILE else folder / "profiles" / name
    preferences = _PREFERENCES | (radio.preferences() if radio else {})
    _append(profile / "preferences", (f"{name}: {value}".encode() for name, value in preferences.items()))
    _append(profile / "heuristic_protos", _HEURISTICS)
    tables = radio.tables() if radio else {}
    for table, rows in tables.items():
        (profile / table).write_bytes("".join(f"{row}\n" for row in rows).encode())
    if radio:
        _add_column(profile)

    colours, plugin, start = profile / "colorfilters", folder / FILE_NAME, folder / "init.lua"
    own_colours = _read(colours)
    colours.write_bytes(generate.colouring_rules().encode() + own_colours)
    plugin.write_bytes(generate.plugin(generate.this_program()).encode())
    key_tables = [profile / table for table in tables if table in keys.COLUMNS]
    # Wireshark runs init.lua before the personal plugins, so an installed copy of any age gives way to this one.
    ours = generate.start_script(plugin, key_tables, None if own_colours else colours)
    start.write_bytes(ours.encode() + _read(start).removeprefix(b"\xef\xbb\xbf"))
    return ["-C", name, "-X", f"lua_script:{plugin}"]


def _add_column(profile: Path) -> None:
    """PDCP locks the Info column, so what the plugin would put there gets a column of its own, before it."""
    columns = _setting(profile / "preferences", b"gui.column.format") or _USUAL_COLUMNS
    if b"tcdissect.info" in columns:
        return
    info = re.search(rb'"[^"]*",\s*"%i"', columns)
    at = info.start() if info else 0
    widths = filter(None, (_setting(profile / "recent", b"column.width"), b'"%b", %d' % (_COLUMN, _COLUMN_PIXELS)))
    _append(
        profile / "preferences",
        [b'gui.column.format: %b"Test loop", "%b:0:R", %b' % (columns[:at], _COLUMN, columns[at:])],
    )
    _append(profile / "recent", [b"column.width: " + b", ".join(widths)])


def _setting(path: Path, name: bytes) -> bytes:
    """The value of a setting in one of Wireshark's files. It goes on over indented lines, and the last one counts."""
    values = re.findall(rb"^%b:(.*(?:\n[ \t].*)*)" % re.escape(name), _read(path), re.MULTILINE)
    return values[-1].strip() if values else b""


def _copy_users(folder: Path) -> str:
    """Copies the general files, the plugins and the profile last used, and returns the name of that profile."""
    source = configuration_folder()
    _copy_files(source, folder)
    for plugins, _, _ in os.walk(source / "plugins"):
        _copy_files(Path(plugins), folder / Path(plugins).relative_to(source))
    name = os.fsdecode(_setting(source / "recent_common", b"gui.last_used_profile"))
    if name not in next(os.walk(source / "profiles"), _EMPTY)[1]:
        return _DEFAULT_PROFILE
    _copy_files(source / "profiles" / name, folder / "profiles" / name)
    return name


def _copy_files(source: Path, target: Path) -> None:
    """Copies contents, never links, through which Wireshark would write to the user's files."""
    target.mkdir(parents=True, exist_ok=True)
    for name in next(os.walk(source), _EMPTY)[2]:
        with suppress(PermissionError, FileNotFoundError, shutil.SpecialFileError):  # Wireshark cannot read it either.
            shutil.copyfile(source / name, target / name)


def _read(path: Path) -> bytes:
    with suppress(OSError):
        return path.read_bytes()
    return b""


def _append(path: Path, lines: Iterable[bytes]) -> None:
    with path.open("ab") as file:
        file.write(b"\n".join([b"", *lines, b""]))
