"""Writes a file whole or not at all, and refuses a path that would fail or do harm."""

import errno
import os
import stat
import sys
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from typing import BinaryIO

from tcdissect.errors import TcdissectError

STDOUT = "-"


def is_stdout(path: str) -> bool:
    """True for `-`, and for another name of the same stream, such as /dev/stdout."""
    if path == STDOUT:
        return True
    identity = _identity(path)
    return path != os.devnull and identity is not None and identity == _identity(1)


@contextmanager
def whole_file(path: str) -> Iterator[BinaryIO]:
    """A binary file that takes the place of `path` only if the block ends well.

    Standard output (`-`), devices and pipes are written in place. A symbolic link is followed.
    """
    try:
        if is_stdout(path):
            if sys.stdout is None:
                raise OSError(errno.EBADF, "it is closed")
            sys.stdout.flush()
            yield sys.stdout.buffer
            sys.stdout.buffer.flush()
        elif _is_stream(path):
            with open(path, "wb") as file:
                yield file
        else:
            target = os.path.realpath(path)
            with _file_beside(target) as file:
                yield file
                file.close()
                with suppress(OSError):
                    os.chmod(file.name, stat.S_IMODE(os.stat(target).st_mode))
                os.replace(file.name, target)
    except OSError as error:
        if isinstance(error, BrokenPipeError) and is_stdout(path):
            raise
        raise _unwritable(path, error) from error


def refuse_bad_outputs(outputs: Mapping[str, str], inputs: Iterable[str]) -> None:
    """Raises unless every output can be written, is no input, and is named once.

    `outputs` maps an option, such as `--json`, to its path. Among the `inputs`, `-` is standard input.
    """
    if not outputs:
        return
    read = {_identity(0 if path == "-" else path): path for path in inputs}
    taken: dict[object, str] = {}
    for option, path in outputs.items():
        if not path:
            raise TcdissectError(f"{option} is empty. Give a file name, or - for standard output")
        if path.startswith("--"):
            raise TcdissectError(f"{option} is followed by {path}. Give a file name, or - for standard output")
        if path == os.devnull:
            continue
        identity = _identity(1 if path == STDOUT else path)
        if identity and identity in read and (path != STDOUT or os.path.isfile(read[identity])):
            source = "standard input" if read[identity] == "-" else f"the input {read[identity]}"
            raise TcdissectError(f"{option} {path} would overwrite {source}. Give another name")
        place = STDOUT if is_stdout(path) else identity or os.path.normcase(os.path.realpath(path))
        if place in taken:
            where = "standard output" if place == STDOUT else path
            raise TcdissectError(f"{taken[place]} and {option} both write to {where}. Give each its own file")
        taken[place] = option
        if place != STDOUT:
            _try_writing(path)


def _try_writing(path: str) -> None:
    try:
        if os.path.isdir(path) or not os.path.basename(path):
            raise OSError(errno.EISDIR, "it names a folder")
        with suppress(FileNotFoundError):
            os.stat(path)  # Fails for a name that is too long, and for a loop of links.
            if not os.access(path, os.W_OK):
                raise OSError(errno.EACCES, "it is read-only")
        if not _is_stream(path):
            with _file_beside(os.path.realpath(path)):
                pass
    except OSError as error:
        raise _unwritable(path, error) from error


@contextmanager
def _file_beside(target: str) -> Iterator[BinaryIO]:
    """A new file in the target's folder, removed at the end unless it was renamed."""
    name = os.path.join(os.path.dirname(target), f".tcdissect-{os.urandom(6).hex()}.tmp")
    try:
        with open(name, "xb") as file:
            yield file
    finally:
        with suppress(OSError):
            os.unlink(name)


def _is_stream(path: str) -> bool:
    return path == os.devnull or (os.path.exists(path) and not os.path.isfile(path) and not os.path.isdir(path))


def _identity(file: str | int) -> tuple[int, int] | None:
    """What all names of one file share. None if it does not exist, or its file system does not tell."""
    try:
        status = os.stat(file)
    except (OSError, ValueError):
        return None
    return (status.st_dev, status.st_ino) if status.st_ino else None


def _unwritable(path: str, error: OSError) -> TcdissectError:
    cause, advice = error.strerror or str(error), "Give another path"
    if error.errno == errno.ENOENT:
        cause, advice = "its folder does not exist", "Create the folder, or give another path"
    elif error.errno == errno.ENOSPC:
        cause, advice = "the disk is full", "Free some space, or give another path"
    elif error.errno == errno.EACCES and os.name == "nt":  # There, a file that is open cannot be replaced.
        advice = "Close it in Wireshark or any other program, or give another path"
    return TcdissectError(f"{'standard output' if path == STDOUT else path} cannot be written: {cause}. {advice}")
