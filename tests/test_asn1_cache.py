"""The cache of pycrate's types: it changes no result, and whatever is wrong with it costs only time."""

import os
import subprocess
import sys

import pytest

from tcdissect.asn1 import store

# A DOWNLINK NAS TRANSPORT (TS 36.413 9.1.7.2) whose last element is a CLOSE UE TEST LOOP.
PROGRAM = """
import sys
from tcdissect import asn1
pdu = asn1.definitions("S1AP", "S1AP-PDU-Descriptions")["S1AP-PDU"]
pdu.from_aper(bytes.fromhex("000b4018000003000000020001000800020001001a0005040f800000"))
print(pdu.get_val()[1]["value"][1]["protocolIEs"][2]["value"][1].hex(), "pycrate_asn1dir.S1AP" in sys.modules)
"""


def run(folder):
    """The NAS message, and whether pycrate's module had to be imported."""
    done = subprocess.run(
        [sys.executable, "-c", PROGRAM], env=os.environ | {store.VARIABLE: str(folder)}, capture_output=True, text=True
    )
    assert not done.stderr
    message, imported = done.stdout.split()
    return message, imported == "True"


def test_the_second_run_imports_nothing_and_a_damaged_file_is_made_anew(tmp_path):
    folder = tmp_path / "cache"
    assert [run(folder), run(folder)] == [("0f800000", True), ("0f800000", False)]
    (file,) = folder.iterdir()
    file.write_bytes(file.read_bytes()[:-1000] + bytes(1000))
    assert [run(folder), run(folder)] == [("0f800000", True), ("0f800000", False)]


def test_it_is_not_needed(tmp_path):
    (tmp_path / "file").touch()
    assert [run(""), run(tmp_path / "file" / "cache")] == [("0f800000", True)] * 2


def stored(folder, name="S1AP-1.asn1"):
    path = str(folder / name)
    store.write(path, lambda: b"content")
    return path


def test_a_file_under_another_name_is_stale(tmp_path):
    path = stored(tmp_path)
    assert store.read(path) == b"content"
    os.rename(path, tmp_path / "S1AP-2.asn1")
    assert store.read(str(tmp_path / "S1AP-2.asn1")) is None


@pytest.mark.skipif(not hasattr(os, "geteuid"), reason="Windows has no such modes")
@pytest.mark.parametrize("shared", ["file", "folder"])
def test_what_others_may_write_is_not_read(tmp_path, shared):
    path = stored(tmp_path / "cache")
    assert [os.stat(name).st_mode & 0o777 for name in (path, tmp_path / "cache")] == [0o600, 0o700]
    os.chmod(path if shared == "file" else tmp_path / "cache", 0o777)
    assert store.read(path) is None


def test_a_write_that_fails_leaves_nothing(tmp_path):
    def full():
        raise OSError("no space left")

    store.write(str(tmp_path / "S1AP-1.asn1"), full)
    assert not list(tmp_path.iterdir())


def test_old_files_of_a_library_are_removed(tmp_path):
    for number in range(5):
        os.utime(stored(tmp_path, f"S1AP-{number}.asn1"), (number, number))
    stored(tmp_path, "NGAP-0.asn1")
    assert sorted(os.listdir(tmp_path)) == ["NGAP-0.asn1", "S1AP-2.asn1", "S1AP-3.asn1", "S1AP-4.asn1"]
