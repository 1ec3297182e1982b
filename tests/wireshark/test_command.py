"""`tcdissect lua`, and the files that are generated from the tables."""

import os
import shutil
import subprocess
import sys

import pytest
from click.testing import CliRunner

from tcdissect.cli import group
from tcdissect.wireshark import generate, install
from tcdissect.wireshark.fields import COLOURS, EXPERTS, FIELDS
from tests.wireshark import frames as f


def lua(*options):
    return CliRunner().invoke(group, ["lua", *map(str, options)])


@pytest.mark.parametrize(
    ("name", "options"), [("tcdissect.lua", []), ("tcdissect.colorfilters", ["--colouring-rules"])]
)
def test_the_files_in_lua_are_current(name, options):
    remake = " ".join(["tcdissect lua", *options, f"> lua/{name}"])
    assert (f.ROOT / "lua" / name).read_bytes() == lua(*options).stdout_bytes, f"stale: run `{remake}`"


def test_no_two_fields_share_a_name():
    names = [field.name for field in FIELDS] + [f"expert.{expert.name}" for expert in EXPERTS]
    assert len(set(names)) == len(names)


def test_no_field_of_an_earlier_release_is_gone_or_has_another_type():
    earlier = (f.ROOT / "tests/wireshark/earlier/0.1.0-fields.txt").read_text().splitlines()
    present = [f"tcdissect.{field.name} {field.type}" for field in FIELDS]
    present += [f"tcdissect.expert.{expert.name} expert" for expert in EXPERTS]
    assert set(earlier) < set(present) and len(earlier) > 70


def test_text_stays_text_in_lua():
    assert generate.lua('"]]\\\né') == r'"\034]]\092\010\195\169"'


def test_wireshark_accepts_the_colouring_rules(shark):
    (shark.folder / "colorfilters").write_text(generate.colouring_rules())
    (shark.folder / "colorfilters").chmod(0o644)
    capture = f.pcap(f.NAS_LINK, [b"\x0f\x82", b"\x0f\x84"])
    rules = shark.text(capture, "--color", "-T", "fields", "-e", "frame.coloring_rule.name")
    assert rules == ["tcdissect: TC message", "tcdissect: failure"]
    assert shark.read(f.pcap(f.NAS_LINK, [b"\x0f\x82"]), only=" || ".join(colour.filter for colour in COLOURS))


def test_install_says_what_it_did(tmp_path):
    target = tmp_path / "new" / "tcdissect.lua"
    assert f"Installed {target}" in lua("--install", "--folder", target.parent).output
    assert target.read_text() == generate.plugin(generate.this_program())
    assert "is up to date" in lua("--install", "--folder", target.parent).output
    target.write_text("-- tcdissect: an older one")
    assert f"Updated {target}" in lua("--install", "--folder", target.parent).output
    assert os.listdir(target.parent) == ["tcdissect.lua"]


def test_install_leaves_another_file_of_that_name_alone(tmp_path):
    (tmp_path / "tcdissect.lua").write_text("print('mine')")
    assert "is not tcdissect's plugin" in str(lua("--folder", tmp_path).exception)
    assert "cannot be written" in str(lua("--folder", tmp_path / "tcdissect.lua").exception)
    assert (tmp_path / "tcdissect.lua").read_text() == "print('mine')"


@pytest.mark.parametrize(
    ("system", "folder"),
    [
        ("linux", ".local/lib/wireshark/plugins"),
        ("darwin", ".local/lib/wireshark/plugins"),
        ("win32", "Roaming/Wireshark/plugins"),
    ],
)
def test_without_tshark_the_folder_is_that_of_the_system(monkeypatch, tmp_path, system, folder):
    for name in ("WIRESHARK_CONFIG_DIR", "WIRESHARK_APPDATA"):
        monkeypatch.delenv(name, raising=False)
    for name, value in {"HOME": tmp_path, "USERPROFILE": tmp_path, "APPDATA": tmp_path / "Roaming"}.items():
        monkeypatch.setenv(name, str(value))
    monkeypatch.setattr(shutil, "which", lambda _: None)
    monkeypatch.setattr(sys, "platform", system)
    assert install.plugin_folder() == tmp_path / folder


def test_tshark_loads_what_was_installed(shark):
    mask = os.umask(0o022)
    try:
        assert f"Installed {shark.folder}" in lua("--install").output
    finally:
        os.umask(mask)
    try:
        command = [shark.program, "-r", shark.place(f.pcap(f.NAS_LINK, [b"\x0f\x80\x08"]))]
        assert "[CLOSE UE TEST LOOP, mode I]" in subprocess.run(command, capture_output=True, text=True).stdout
    finally:
        (install.plugin_folder() / install.FILE_NAME).unlink()
