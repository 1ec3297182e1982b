"""Runs tshark through pyshark, with the user's plugins and preferences, and gives the tree of each frame."""

import asyncio
import json
import re
from collections.abc import Iterator
from contextlib import suppress
from typing import Any

from tcdissect.capture import editcap
from tcdissect.capture.stream import DamageError
from tcdissect.errors import CaptureError, LimitError, NotACaptureError

Tree = dict[str, Any]
"""As `tshark -T json -x` prints it. Beside a field `f` stands `f_raw`: its octets in hex, then where they lie."""

_WITHOUT = "or leave out --reader wireshark"


def trees(path: str) -> Iterator[Tree]:
    program = editcap.find("tshark")
    if program is None:
        raise CaptureError(f"--reader wireshark needs tshark. {editcap.INSTALL}, {_WITHOUT}")
    loop, count = asyncio.new_event_loop(), 0
    complaints: list[str] = []
    try:
        with _capture(program, path, loop, complaints) as capture:
            for tree in capture:
                count += 1
                yield tree
    except TimeoutError as error:
        raise LimitError(
            f"tshark made no headway for {editcap.STALL_SECONDS:g} s. Check that Wireshark opens the file"
        ) from error
    except CaptureError:
        raise
    except Exception as error:  # pyshark raises many kinds, and on a newer Python than it knows, any.
        raise CaptureError(
            f"pyshark does not work here ({type(error).__name__}). Run `pip install --upgrade pyshark`, "
            f"use Python 3.11 to 3.15, {_WITHOUT}"
        ) from error
    finally:
        loop.close()
    if complaints and count:
        raise DamageError(f"tshark stopped reading it: {complaints[0]}")
    if complaints:
        refusal = NotACaptureError if "isn't a capture file" in complaints[0] else CaptureError
        raise refusal(f"tshark cannot read it: {complaints[0]}. Check that Wireshark opens it, with the same profile")


def _capture(program: str, path: str, loop: asyncio.AbstractEventLoop, complaints: list[str]) -> Any:
    """A FileCapture that gives plain trees, and puts into `complaints` why tshark failed.

    With a loop of its own, pyshark leaves alone the parts of asyncio that Python 3.14 has removed.
    """
    try:
        from pyshark import FileCapture
        from pyshark.tshark.output_parser.tshark_json import TsharkJsonParser
    except ImportError as error:
        raise CaptureError(
            f"--reader wireshark needs pyshark. Run `pip install 'tcdissect[wireshark]'`, {_WITHOUT}"
        ) from error
    messages: list[bytes] = []

    class Parser(TsharkJsonParser):  # type: ignore[misc]
        async def get_packets_from_stream(self, *args: Any, **options: Any) -> Any:
            async with asyncio.timeout(editcap.STALL_SECONDS):
                return await super().get_packets_from_stream(*args, **options)

        def _parse_single_packet(self, packet: bytes) -> Any:
            return json.loads(packet.decode(errors="replace"), strict=False)["_source"]["layers"]

    class Capture(FileCapture):  # type: ignore[misc]
        _running_processes: Any = ()  # pyshark's __del__ reads it, even where its __init__ has failed.

        # pyshark would ask a config.ini in the current folder, where the captures lie, which program to run.
        def _get_tshark_path(self) -> str:
            return program

        def _get_tshark_version(self) -> Any:
            from packaging.version import Version

            return Version("3.0")  # It decides only how JSON is laid out, which has not changed since.

        def _setup_tshark_output_parser(self) -> Any:
            return Parser()

        async def _handle_process_stderr_forever(self, stderr: asyncio.StreamReader) -> None:
            while part := await stderr.read(4096):
                messages[:] = [*messages[-3:], part]

        async def _cleanup_subprocess(self, process: asyncio.subprocess.Process) -> None:
            self._running_processes.discard(process)
            if not self._eof_reached:
                with suppress(ProcessLookupError):
                    process.kill()
            assert process.stdout
            await process.stdout.read()
            await asyncio.gather(*self._stderr_handling_tasks)
            if status := await process.wait():
                last = b"".join(messages).rpartition(b"tshark: ")
                reason = editcap.one_line(last[2], path) if last[1] else ""
                complaints.append(re.sub(r"^The file ", "it ", reason) or f"it ended with status {status}")

    return Capture(path, keep_packets=False, use_json=True, include_raw=True, eventloop=loop)
