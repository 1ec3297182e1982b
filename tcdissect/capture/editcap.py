"""Runs Wireshark's editcap, which comes with tshark, to turn a file into pcapng. It dissects and resolves nothing."""

import os
import re
import shutil
import subprocess
import tempfile
import threading
from collections.abc import Iterator
from typing import BinaryIO, cast

from tcdissect import limits
from tcdissect.capture import pcapng
from tcdissect.capture.stream import DamageError, Frame, Stream
from tcdissect.errors import CaptureError, LimitError

STALL_SECONDS = 60.0
"""How long editcap may give nothing before it is ended."""

INSTALL = (
    "Install Wireshark with its tools tshark and editcap (https://www.wireshark.org/download.html, "
    "`apt install tshark` or `brew install wireshark`)"
)

_MESSAGE_OCTETS = 4096
_NO_WINDOW = getattr(subprocess, "CREATE_NO_WINDOW", 0)


class RefusedError(CaptureError):
    """editcap gave no frame. The message is its reason."""


def usual_folders() -> list[str]:
    """Where the Windows and macOS installers put Wireshark, neither of them on PATH."""
    roots = filter(None, map(os.environ.get, ("ProgramW6432", "ProgramFiles", "ProgramFiles(x86)")))
    bundle = "Applications/Wireshark.app/Contents/MacOS"
    return [os.path.join(root, "Wireshark") for root in roots] + [f"/{bundle}", os.path.expanduser(f"~/{bundle}")]


def find(name: str = "editcap") -> str | None:
    """The path of one of Wireshark's programs. The current folder, where the captures lie, is never searched."""
    folders = [folder for folder in os.get_exec_path() if os.path.isabs(folder)]
    beside_tshark = [os.path.dirname(os.path.realpath(path)) for path in _programs("tshark", folders)]
    return next(_programs(name, folders + beside_tshark + usual_folders()), None)


def _programs(name: str, folders: list[str]) -> Iterator[str]:
    name += ".exe" if os.name == "nt" else ""
    return filter(None, (shutil.which(os.path.join(folder, name)) for folder in folders))


def frames(program: str, path: str, relabel: bool) -> Iterator[Frame]:
    """Every record of the file at the absolute `path`, in order.

    `relabel` calls each record Ethernet. That gets out, unchanged, records for which pcapng has no link type.
    """
    command = [program, "-F", "pcapng", *(["-T", "ether"] if relabel else []), path, "-"]
    with tempfile.TemporaryFile() as messages:
        try:
            process = subprocess.Popen(
                command, stdin=subprocess.DEVNULL, stdout=subprocess.PIPE, stderr=messages, creationflags=_NO_WINDOW
            )
        except OSError as error:
            raise CaptureError(f"{program} does not start: {error.strerror}. Install Wireshark again") from error
        count, broken = 0, None
        with process:
            try:
                output = _Output(process, os.path.getsize(path))
                for frame in pcapng.frames(Stream(cast(BinaryIO, output))):
                    count += 1
                    yield frame
            except LimitError:
                raise
            except (DamageError, CaptureError) as error:
                broken = f"editcap's output is unreadable ({error})"
            else:
                output.wait()
            finally:
                process.kill()
        messages.seek(0)
        reason = _reason(messages.read(_MESSAGE_OCTETS), path) or broken
        if not reason and process.returncode:
            reason = f"editcap ended with status {process.returncode}"
    if reason:
        raise DamageError(f"Wireshark stopped reading it: {reason}") if count else RefusedError(reason)


def _reason(messages: bytes, path: str) -> str:
    """editcap's complaint on one line. It exits with 0 even when it stops early, so only this tells."""
    return one_line(messages.partition(b"editcap: ")[2], path)


def one_line(message: bytes, path: str) -> str:
    """What one of Wireshark's programs said, less the name of the file, which may be a temporary one."""
    text = message.decode(errors="replace")
    return re.sub(r"[\s\x00-\x1f\x7f-\x9f]+", " ", text.replace(f' "{path}"', "")).strip(" .")[:300]


class _Output:
    """The standard output of a process, with a bound on how long it may stall and on how much it may grow."""

    def __init__(self, process: "subprocess.Popen[bytes]", input_size: int) -> None:
        self._process = process
        self._left = max(limits.UNPACK_FREE_OCTETS, limits.UNPACK_RATIO * input_size)
        self._stalled = False

    def read(self, size: int) -> bytes:
        watchdog = threading.Timer(STALL_SECONDS, self._end)
        watchdog.start()
        try:
            data = cast(BinaryIO, self._process.stdout).read(size)
        finally:
            watchdog.cancel()
        if self._stalled:
            raise LimitError(f"editcap made no headway for {STALL_SECONDS:g} s. Check that Wireshark opens the file")
        self._left -= len(data)
        if self._left < 0:
            raise LimitError(
                f"it grows to more than {limits.UNPACK_RATIO} times its size. If it is a capture, save it as pcapng"
            )
        return data

    def wait(self) -> None:
        try:
            self._process.wait(STALL_SECONDS)
        except subprocess.TimeoutExpired:
            self._end()

    def _end(self) -> None:
        self._stalled = True
        self._process.kill()
