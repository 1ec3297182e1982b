"""Options that several commands share."""

import functools
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import click

from tcdissect.errors import CaptureError

_KEYS = {
    "k": "The USIM's key. Alone, it means the XOR test algorithm. Default: the test USIM's.",
    "opc": "OPc, for Milenage.",
    "op": "OP, for Milenage, in place of OPc.",
    "kasme": "KASME, for a capture that lacks the authentication.",
    "kamf": "KAMF, likewise for 5G.",
    "imsi": "The IMSI, for a 5G capture that conceals it. KAMF depends on it.",
}


def key_options(command: Callable[..., None]) -> Callable[..., None]:
    """Adds the options in `_KEYS`, and passes them on as one argument, `keys`."""

    @functools.wraps(command)
    def with_keys(**arguments: Any) -> None:
        from tcdissect.stack.keyring import Keys

        try:
            keys = Keys.parse(**{name: arguments.pop(name) for name in _KEYS})
        except ValueError as error:
            raise click.UsageError(str(error)) from None
        command(keys=keys, **arguments)

    decorated: Callable[..., None] = with_keys
    for name, text in reversed(_KEYS.items()):
        variable = f"TCDISSECT_{name.upper()}"
        form = "DIGITS" if name == "imsi" else "HEX"
        decorated = click.option(f"--{name}", metavar=form, envvar=variable, show_envvar=True, help=text)(decorated)
    return decorated


def name_of(path: str) -> str:
    return {"-": "standard input", "": "''"}.get(path, path)


@contextmanager
def naming(paths: Sequence[str]) -> Iterator[None]:
    """Puts the file's name before an error about it."""
    try:
        yield
    except CaptureError as error:
        if len(paths) > 1:
            raise
        raise CaptureError(f"{name_of(paths[0])}: {error}") from error
