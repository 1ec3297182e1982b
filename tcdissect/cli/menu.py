"""The other half of Tools > tcdissect > Check this capture, which the plugin calls in two steps.

Lua can start a program only through a shell, so no path is put on a command line: the two talk through a folder.
"""

import io
import os
import shlex
import sys
import tempfile
from contextlib import redirect_stderr, redirect_stdout, suppress
from pathlib import Path

import click

from tcdissect import campaign
from tcdissect.cli import check
from tcdissect.errors import TcdissectError
from tcdissect.report.safe import printable

_SOURCE, _FRAMES, _COPY, _RESULT = "source", "frames-*.pcap", "annotated.pcapng", "result.txt"
_FRAMES_ALONE = (
    "\nThis judged the frames alone, without any drop counters of a pcapng file, which can explain a missing frame. "
    "If the file has some, go by `tcdissect open CAPTURE`.\n"
)


def prepare() -> None:
    """Prints a new folder. If the file that Wireshark has open can be found, `source` in it holds its path."""
    folder = Path(tempfile.mkdtemp(prefix="tcdissect-"))
    if source := _open_in(os.environ.get("TCDISSECT_WIRESHARK", "")):
        (folder / _SOURCE).write_bytes(os.fsencode(source))
    click.echo(os.fsencode(folder))


def _open_in(process: str) -> str | None:
    """The one capture that a process has open. Only Linux shows this."""
    found = set()
    for descriptor in Path("/proc", process, "fd").glob("*") if process.isdecimal() else ():
        with suppress(OSError):
            path = os.readlink(descriptor)
            if int(descriptor.name) > 2 and descriptor.samefile(path) and campaign.is_capture(path):
                found.add(path)
    return found.pop() if len(found) == 1 else None


def judge() -> None:
    """Reads the folder and the options from standard input, and leaves the result and the annotated copy there."""
    name, _, options = os.fsdecode(sys.stdin.buffer.read()).partition("\n")
    folder = Path(name.rstrip("\r"))
    parts = sorted(map(str, folder.glob(_FRAMES)))
    if parts:  # One for each link type, and all on the clock of the one file.
        merging = ["--merge", f"--offset={parts[0]}=0"] if len(parts) > 1 else []
        text = _check(options, folder / _COPY, *merging, "--", *parts)
        text = text.replace(printable(" + ".join(parts)), "the loaded frames") + _FRAMES_ALONE
    else:
        source = os.fsdecode((folder / _SOURCE).read_bytes())
        text = _check(options, folder / _COPY, "--", source)
        text = text.replace(printable(source), printable(os.path.basename(source)))
    for part in parts:
        os.unlink(part)
    (folder / _RESULT).write_text(text, encoding="utf-8")


def _check(options: str, copy: Path, *arguments: str) -> str:
    """What `tcdissect check` prints."""
    with redirect_stdout(io.StringIO()) as text, redirect_stderr(text), suppress(SystemExit):
        try:
            words = shlex.split(options.replace("\\", "\\\\") if os.name == "nt" else options)
            check.command.main([*words, "--annotate", str(copy), *arguments], "tcdissect check", standalone_mode=False)
        except (click.UsageError, ValueError) as error:
            why = error.format_message() if isinstance(error, click.UsageError) else f"{error}."
            click.echo(printable(f"Error: {why} Mend the options in Preferences > Protocols > TCDISSECT."))
        except TcdissectError as error:
            click.echo(printable(f"Error: {error}"))
    return text.getvalue()
