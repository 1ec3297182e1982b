"""The manual says what the product does."""

import os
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
    """Runs a line of the manual in a shell, and gives no real home for it to write to."""
    if not shutil.which("sh"):
        pytest.skip("the manual's commands need a POSIX shell")
    script = f'tcdissect() {{ {shlex.quote(sys.executable)} -m tcdissect "$@"; }}; {command}'
    home = dict.fromkeys(("HOME", "APPDATA", "USERPROFILE", "XDG_CONFIG_HOME"), str(folder))
    return subprocess.run(["sh", "-c", script], cwd=folder, env=os.environ | home, capture_output=True, text=True)


@pytest.fixture
def folder(tmp_path):
    shutil.copytree(ROOT / "samples", tmp_path / "samples")
    return tmp_path


@pytest.mark.parametrize(
    "shown",
    [
        pytest.param(block, id=f"{page.stem}-{number}")
        for page in PAGES
        for number, block in enumerate(blocks(page, "console"), 1)
    ],
)
def test_a_command_prints_what_is_shown(shown, folder):
    """A line of three dots stands for one or more lines that are left out."""
    command, *lines = shown.splitlines()
    pattern = "".join(r"(?:.*\n)+?" if line == "..." else re.escape(line) + r"\n" for line in lines)
    printed = run(command.removeprefix("$ "), folder).stdout
    assert re.fullmatch(pattern, printed), printed


def commands(page):
    return re.findall(r"(?:^|\.venv/bin/)(tcdissect .*)", "".join(blocks(page, "sh")), re.MULTILINE)


@pytest.mark.parametrize("page", [page for page in PAGES if commands(page)], ids=lambda page: page.stem)
def test_every_other_command_runs(page, folder):
    for command in commands(page):
        # `open` would start a window, and takes the same arguments as `check`.
        done = run(command.replace("tcdissect open", "tcdissect check"), folder)
        assert (done.returncode in (0, 1), "Error" in done.stderr) == (True, False), command


def test_every_option_that_the_manual_names_exists():
    reference = (ROOT / "docs" / "commands.md").read_text(encoding="utf-8")
    named = {option for page in PAGES for option in re.findall(r"`(--[\w-]+)", page.read_text(encoding="utf-8"))}
    assert named <= set(re.findall(r"--[\w-]+", reference))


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


def links(page):
    found = re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", page.read_text(encoding="utf-8"))
    return [((page.parent / (path or page.name)).resolve(), anchor) for path, anchor in found]


def anchors(page):
    headings = re.findall(r"^#+ (.*)", page.read_text(encoding="utf-8"), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


def test_links_lead_somewhere():
    everywhere = [link for page in PAGES for link in links(page)]
    assert [path for path, _ in everywhere if not path.exists()] == []
    assert [(path.name, anchor) for path, anchor in everywhere if anchor and anchor not in anchors(path)] == []


def test_the_readme_lists_every_page():
    assert {path for path, _ in links(PAGES[0])} >= set(PAGES[1:])
