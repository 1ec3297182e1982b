"""The files of the cache. If one is missing, stale, damaged or open to other users, only time is lost."""

import contextlib
import os
import sys
import zlib
from collections.abc import Callable
from importlib.util import find_spec

VARIABLE = "TCDISSECT_CACHE_DIR"
_KEPT = 3
"""Files for each library, so that a few installations can share the folder."""
_SUFFIX = ".asn1"


def folder() -> str:
    """Empty where the user has turned the cache off, or has no home."""
    if VARIABLE in os.environ:
        return os.environ[VARIABLE]
    usual = {"win32": "~/AppData/Local", "darwin": "~/Library/Caches"}.get(sys.platform, "~/.cache")
    base = os.environ.get("LOCALAPPDATA" if sys.platform == "win32" else "XDG_CACHE_HOME") or os.path.expanduser(usual)
    return os.path.join(base, "tcdissect") if os.path.isabs(base) else ""


def path_for(library: str) -> str | None:
    """Its name depends on all that its contents do: Python, pycrate's files, and the code that packs them."""
    try:
        specs = [find_spec(name) for name in (f"pycrate_asn1dir.{library}", "pycrate_asn1rt.init")]
        origins = [spec.origin if spec and spec.origin else "" for spec in specs]
        files = [*origins, *(os.path.join(os.path.dirname(__file__), name) for name in ("archive.py", "__init__.py"))]
        stamps = [(status.st_size, status.st_mtime_ns) for status in map(os.stat, files)]
    except OSError:
        return None
    key = zlib.crc32(repr((sys.version, sys.byteorder, origins, stamps)).encode(errors="replace"))
    return os.path.join(folder(), f"{library}-{key:08x}{_SUFFIX}") if folder() else None


def _is_private(status: os.stat_result) -> bool:
    """On Windows, the profile folder's own permissions see to that."""
    return not hasattr(os, "geteuid") or (status.st_uid == os.geteuid() and not status.st_mode & 0o022)


def read(path: str) -> memoryview | None:
    try:
        if not (_is_private(os.stat(os.path.dirname(path))) and os.path.isfile(path)):
            return None
        with open(path, "rb") as file:
            content = memoryview(file.read() if _is_private(os.fstat(file.fileno())) else b"")
    except OSError:
        return None
    return content[4:] if len(content) > 4 and content[:4] == _check(path, content[4:]) else None


def _check(path: str, content: bytes | memoryview) -> bytes:
    """It covers the name too, so that a stale file under a current name is not taken."""
    return zlib.crc32(content, zlib.crc32(os.fsencode(os.path.basename(path)))).to_bytes(4)


def write(path: str, make: Callable[[], bytes]) -> None:
    """The content is made only once there is a file to take it, and appears whole or not at all."""
    where, name = os.path.split(path)
    partial = f"{path}.{os.getpid()}"
    with contextlib.suppress(OSError):
        os.makedirs(where, 0o700, exist_ok=True)
        if not _is_private(os.stat(where)):
            return
        try:
            with open(partial, "xb", opener=lambda name, flags: os.open(name, flags, 0o600)) as file:
                content = make()
                file.write(_check(path, content) + content)
            os.replace(partial, path)
        finally:
            with contextlib.suppress(OSError):
                os.remove(partial)
        prefix = name.partition("-")[0] + "-"
        ours = [entry for entry in os.scandir(where) if entry.name.startswith(prefix) and _SUFFIX in entry.name]
        for old in sorted(ours, key=lambda entry: entry.stat().st_mtime)[:-_KEPT]:
            os.remove(old.path)
