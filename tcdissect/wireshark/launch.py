"""Starts Wireshark on an annotated capture, with a configuration that lasts as long as its window."""

import os
import signal
import subprocess
import tempfile
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from types import FrameType

from tcdissect.capture import editcap
from tcdissect.errors import TcdissectError
from tcdissect.wireshark import configuration
from tcdissect.wireshark.radio import Radio

_MESSAGE_OCTETS = 4096


def find() -> str:
    """The path of Wireshark, whose name has a capital on macOS."""
    if program := editcap.find("wireshark") or editcap.find("Wireshark"):
        return program
    raise TcdissectError("Wireshark was not found. Install it, or put its folder on PATH")


def show(program: str, capture: str, frame: int, radio: Radio | None) -> None:
    """Returns when Wireshark has ended. Raises if it failed."""
    with (
        _leaving_on_signals(),
        tempfile.TemporaryDirectory(prefix="tcdissect-", ignore_cleanup_errors=True) as folder,
        tempfile.TemporaryFile() as messages,
    ):
        try:
            options = configuration.write(Path(folder), radio)
            status = subprocess.call(
                [program, *options, "-g", str(frame), "-r", os.path.abspath(capture)],
                env={name: value for name, value in os.environ.items() if not name.startswith("TCDISSECT_")}
                | {"WIRESHARK_CONFIG_DIR": folder},
                stdin=subprocess.DEVNULL,
                stdout=messages,
                stderr=messages,
            )
        except OSError as error:
            raise TcdissectError(f"Wireshark cannot be started: {error.strerror} ({error.filename})") from error
        if status:
            messages.seek(0)
            raise TcdissectError(_why_failed(status, messages.read(_MESSAGE_OCTETS).decode(errors="replace")))


def _why_failed(status: int, messages: str) -> str:
    if "could not connect to display" in messages:
        return "Wireshark found no display. Run this on a desktop, or take the annotated capture to one"
    how = f"was ended by signal {-status}" if status < 0 else f"ended with status {status}"
    return ": ".join([f"Wireshark {how}", *messages.strip().rstrip(".").splitlines()[-1:]])


@contextmanager
def _leaving_on_signals() -> Iterator[None]:
    """Closing the terminal, or `kill`, then ends the command as Ctrl-C does, with its files removed."""

    def interrupt(number: int, frame: FrameType | None) -> None:
        raise KeyboardInterrupt

    names = ("SIGTERM", "SIGHUP", "SIGBREAK") if threading.current_thread() is threading.main_thread() else ()
    numbers = [getattr(signal, name) for name in names if hasattr(signal, name)]
    taken = [number for number in numbers if signal.getsignal(number) == signal.SIG_DFL]  # nohup stays in force.
    for number in taken:
        signal.signal(number, interrupt)
    try:
        yield
    finally:
        for number in taken:
            signal.signal(number, signal.SIG_DFL)
