"""The command line. Each command is a module that is imported only when it is called, so that start-up stays fast."""

import errno
import gc
import importlib
import io
import os
import sys
from typing import NoReturn

import click

from tcdissect import __version__
from tcdissect.errors import TcdissectError

_COMMANDS = {
    "check": "Judge captures: did the UE do what TS 36.509 or 38.509 says?",
    "open": "Judge a capture, and open it in Wireshark at the first finding.",
    "show": "List the TC messages, bearer changes and radio events of a capture.",
    "decode": "Decode one TC message from hex.",
    "explain": "Say what a finding means, and its usual causes.",
    "keys": "Print the keys derived from a capture.",
    "lua": "Print or install the Wireshark plugin.",
    "synth": "Write a sample capture, right or with a named fault.",
}
_ERROR, _INTERRUPTED, _PIPE_CLOSED = 2, 130, 141


class _Commands(click.Group):
    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(_COMMANDS)

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        if cmd_name not in _COMMANDS:
            if os.path.exists(cmd_name):
                ctx.fail(f"To judge a capture, run: tcdissect check {click.format_filename(cmd_name)}")
            import difflib

            for close in difflib.get_close_matches(cmd_name.lower(), _COMMANDS, 1):
                ctx.fail(f"No such command {cmd_name!r}. Did you mean {close}?")
            return None
        command: click.Command = importlib.import_module(f"tcdissect.cli.{cmd_name}").command
        return command

    def format_commands(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        with formatter.section("Commands"):
            formatter.write_dl(list(_COMMANDS.items()))

    def invoke(self, ctx: click.Context) -> object:
        try:
            return super().invoke(ctx)
        except BrokenPipeError:  # click would exit with 1, which here means that the UE failed.
            _leave_quietly()


@click.group(cls=_Commands, context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 110})
@click.version_option(__version__, prog_name="tcdissect")
@click.pass_context
def group(ctx: click.Context) -> None:
    """Judge LTE and 5G test loop captures against 3GPP TS 36.509 and 38.509.

    Start with: tcdissect check CAPTURE
    """
    if os.environ.get("NO_COLOR"):
        ctx.color = False


def main() -> NoReturn:
    gc.set_threshold(50_000, 20, 100)  # Packets make no cycles, and pycrate's many objects make each pass slow.
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):  # A console's code page may lack characters that a file name has.
            stream.reconfigure(errors="backslashreplace")
    try:
        try:
            status = group.main(prog_name="tcdissect", standalone_mode=False) or 0
        finally:
            gc.freeze()  # Else the interpreter sweeps pycrate's objects as it exits.
            if sys.stdout:
                sys.stdout.flush()
    except click.ClickException as error:
        error.show()
        status = _ERROR
    except TcdissectError as error:
        status = _complain(str(error))
    except (click.Abort, KeyboardInterrupt):
        _complain("interrupted")
        status = _INTERRUPTED
    except BrokenPipeError:
        _leave_quietly()
    except MemoryError:
        status = _complain("the machine ran out of memory. Close other programs, or lower --jobs")
    except OSError as error:
        if os.name == "nt" and error.errno == errno.EINVAL and not error.filename:  # How Windows tells a closed pipe.
            _leave_quietly()
        _complain(f"{error.filename or 'the output'}: {error.strerror or error}. Check the path and the free space")
        _leave_quietly(_ERROR)
    sys.exit(status)


def _complain(text: str) -> int:
    from tcdissect.report.safe import printable

    click.echo(f"Error: {printable(text)}", err=True)
    return _ERROR


def _leave_quietly(status: int = _PIPE_CLOSED) -> NoReturn:
    """Standard output is gone. Pointing it elsewhere keeps Python from complaining as it exits."""
    os.dup2(os.open(os.devnull, os.O_WRONLY), 1)
    sys.exit(status)
