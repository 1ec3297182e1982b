"""Finds the folders from which Wireshark loads a user's Lua plugins and configuration."""

import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

from tcdissect.errors import TcdissectError

FILE_NAME = "tcdissect.lua"
_HEADING = b"-- tcdissect:"
_PATIENCE = 30


def plugin_folder() -> Path:
    """What tshark names, since a build may have its own idea. Without tshark, the default of this system."""
    return _named_by_tshark() or _default_folder()


def _named_by_tshark() -> Path | None:
    program = shutil.which("tshark")
    if program is None:
        return None
    try:
        listing = subprocess.run(
            [program, "-G", "folders"], stdin=subprocess.DEVNULL, capture_output=True, timeout=_PATIENCE, check=True
        ).stdout
    except (OSError, subprocess.SubprocessError):
        return None
    found = re.search(r"^Personal Lua Plugins:[ \t]*(\S[^\r\n]*)", os.fsdecode(listing), re.MULTILINE)
    return Path(found[1]) if found and os.path.isabs(found[1]) else None


def _default_folder() -> Path:
    try:
        if sys.platform != "win32":
            return Path.home() / ".local" / "lib" / "wireshark" / "plugins"
        return configuration_folder() / "plugins"
    except RuntimeError as error:
        raise TcdissectError("this user has no home folder. Name the plugin folder with --folder") from error


def configuration_folder() -> Path:
    """Where Wireshark keeps the user's configuration."""
    if named := os.environ.get("WIRESHARK_CONFIG_DIR"):
        return Path(named)
    home = Path(os.path.expanduser("~"))
    if sys.platform == "win32":
        data = os.environ.get("WIRESHARK_APPDATA") or os.environ.get("APPDATA")
        return Path(data or home / "AppData" / "Roaming") / "Wireshark"
    usual, older = Path(os.environ.get("XDG_CONFIG_HOME") or home / ".config") / "wireshark", home / ".wireshark"
    return older if os.path.isdir(older) and not os.path.isdir(usual) else usual


def prepare(folder: Path) -> bytes | None:
    """Makes the folder, and returns the plugin that is in it. Raises if another file has the plugin's name."""
    target = folder / FILE_NAME
    try:
        folder.mkdir(parents=True, exist_ok=True)
        present = target.read_bytes() if target.exists() else None
    except OSError as error:
        raise TcdissectError(
            f"{target} cannot be written: {error.strerror}. Name another plugin folder with --folder"
        ) from error
    if present and _HEADING not in present[:100]:
        raise TcdissectError(f"{target} is not tcdissect's plugin. Move it away, and install again")
    return present
