"""The manual says what the product does."""

import re
import shlex
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from docs import generate
from tcdissect import check_capture

ROOT = Path(__file__).resolve().parents[1]
PAGES = [ROOT / "README.md", ROOT / "samples" / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def blocks(page, language):
    return re.findall(
        rf"^```{language}\n(.*?)^```", (ROOT / page).read_text(encoding="utf-8"), re.MULTILINE | re.DOTALL
    )


def run(command, folder):
    home = dict.fromkeys(("HOME", "APPDATA", "USERPROFILE", "XDG_CONFIG_HOME"), str(folder))
    arguments = [sys.executable, "-m", *shlex.split(command, comments=True)]
    with pytest.MonkeyPatch.context() as patch:
        for name, value in home.items():
            patch.setenv(name, value)
        return subprocess.run(arguments, cwd=folder, capture_output=True, text=True)


@pytest.fixture
def folder(tmp_path):
    shutil.copytree(ROOT / "samples", tmp_path / "samples")
    return tmp_path


@pytest.mark.parametrize("page", ["README.md", "docs/commands.md"])
def test_a_command_prints_what_is_shown(page, folder):
    (shown,) = blocks(page, "console")
    command, _, output = shown.partition("\n")
    assert run(command.removeprefix("$ "), folder).stdout == output


def test_every_other_command_of_the_readme_runs(folder):
    commands = re.findall(r"(?:^|\.venv/bin/)(tcdissect .*)", "".join(blocks("README.md", "sh")), re.MULTILINE)
    assert len(commands) > 4
    for command in commands:
        done = run(command, folder)
        assert (done.returncode in (0, 1), done.stderr) == (True, ""), command


def test_the_api_example_passes(monkeypatch):
    monkeypatch.chdir(ROOT)
    names = {}
    exec(blocks("docs/api.md", "python")[0], names)
    assert [test() for name, test in names.items() if name.startswith("test_")] == [None] * 3


def test_the_example_trace_passes(tmp_path):
    (tmp_path / "trace").write_text(blocks("docs/traces.md", "json")[0])
    assert check_capture(tmp_path / "trace").verdict == "pass"


@pytest.mark.parametrize("name", generate.PAGES)
def test_generated_pages_are_fresh(name):
    assert (ROOT / "docs" / name).read_text(encoding="utf-8").splitlines() == list(generate.PAGES[name]())


def test_links_lead_somewhere_and_the_readme_lists_every_page():
    links = {page: re.findall(r"\]\((?!https?:)([^)#]+)", page.read_text(encoding="utf-8")) for page in PAGES}
    assert [(page.name, link) for page in PAGES for link in links[page] if not (page.parent / link).exists()] == []
    assert {(ROOT / link) for link in links[PAGES[0]]} >= set(PAGES[1:])
