"""Reports are written whole or not at all, and never over an input."""

import errno
import os
import stat
import threading

import pytest

from tcdissect.errors import TcdissectError
from tcdissect.report.files import refuse_bad_outputs, whole_file

posix = pytest.mark.skipif(os.name != "posix", reason="needs links, pipes and file modes")


@pytest.fixture
def old(tmp_path):
    path = tmp_path / "old"
    path.write_bytes(b"old")
    return path


@pytest.mark.parametrize(
    ("trouble", "raised", "text"),
    [(KeyboardInterrupt(), KeyboardInterrupt, None), (OSError(errno.ENOSPC, "full"), TcdissectError, "disk is full")],
)
def test_an_interrupted_write_leaves_the_old_file_and_nothing_else(old, trouble, raised, text):
    with pytest.raises(raised, match=text), whole_file(str(old)) as file:
        file.write(b"half")
        raise trouble
    assert list(old.parent.iterdir()) == [old]
    assert old.read_bytes() == b"old"


@posix
def test_a_link_is_followed_and_the_mode_is_kept(old):
    old.chmod(0o640)
    link = old.with_name("link")
    link.symlink_to(old)
    with whole_file(str(link)) as file:
        file.write(b"new")
    assert link.is_symlink()
    assert (old.read_bytes(), stat.S_IMODE(old.stat().st_mode)) == (b"new", 0o640)


@posix
def test_a_pipe_is_written_in_place(tmp_path):
    pipe, got = tmp_path / "pipe", []
    os.mkfifo(pipe)
    refuse_bad_outputs({"--json": str(pipe)}, [])
    reader = threading.Thread(target=lambda: got.append(pipe.read_bytes()), daemon=True)
    reader.start()
    with whole_file(str(pipe)) as file:
        file.write(b"report")
    reader.join()
    assert got == [b"report"]
    assert pipe.is_fifo()


@posix
@pytest.mark.parametrize("link", [os.link, os.symlink])
def test_an_input_is_known_under_another_name(old, link):
    link(old, old.with_name("other"))
    with pytest.raises(TcdissectError, match="would overwrite the input"):
        refuse_bad_outputs({"--html": str(old.with_name("other"))}, [str(old)])


@pytest.mark.parametrize(
    ("outputs", "text"),
    [
        ({"--json": "absent/report"}, "its folder does not exist"),
        ({"--json": "."}, "names a folder"),
        ({"--json": "new/"}, "names a folder"),
        ({"--json": "old/report"}, "cannot be written"),
        ({"--json": ""}, "--json is empty"),
        ({"--json": "report", "--html": "./report"}, "--json and --html both write to"),
        ({"--json": "-", "--junit": "-"}, "both write to standard output"),
    ],
)
def test_bad_paths_are_refused_and_nothing_is_left(old, monkeypatch, outputs, text):
    monkeypatch.chdir(old.parent)
    with pytest.raises(TcdissectError, match=text):
        refuse_bad_outputs(outputs, [])
    assert os.listdir() == ["old"]
