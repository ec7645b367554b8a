"""Every example in the README and the manual runs, and every link and path leads somewhere.

A page's `sh` and `python` blocks run in order, in a folder with a copy of examples/. A `toml`
block that begins with `# name.toml` is saved there. Commands in a `console` block need hardware or
run for ever, so only their arguments are checked.
"""

import os
import re
import shlex
import shutil
import subprocess
import sys
import tomllib
from pathlib import Path

import pytest
from typer.main import get_command

from rxcard.cli.main import app
from rxcard.planner.register_map import CardRegister
from support.manual import section
from support.outside import ROOT, compiler

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
BLOCK = re.compile(r"^```(\w+)\n(.*?)^```", re.MULTILINE | re.DOTALL)
PACKAGES = ["boards", "cli", "config", "gateware", "host", "planner", "sim"]
FOLDERS = [*PACKAGES, "benchmarks", "docs", "examples", "tests"]

each_page = pytest.mark.parametrize("page", PAGES, ids=lambda p: p.relative_to(ROOT).as_posix())


def blocks(page, *languages):
    found = BLOCK.findall(page.read_text(encoding="utf-8"))
    return [(language, text) for language, text in found if language in languages]


def pages_with(*languages):
    return [
        pytest.param(page, id=page.relative_to(ROOT).as_posix())
        for page in PAGES
        if blocks(page, *languages)
    ]


@pytest.mark.slow
@pytest.mark.parametrize("page", pages_with("sh", "python"))
def test_examples_run(page, tmp_path, monkeypatch):
    compiler()
    shutil.copytree(ROOT / "examples", tmp_path / "examples")
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("PATH", str(Path(sys.executable).parent), prepend=os.pathsep)
    names = {"__name__": "__main__"}
    for language, text in blocks(page, "sh", "python", "toml"):
        if language == "python":
            exec(compile(text, str(page), "exec"), names)
        elif language == "sh":
            command = ["bash", "-euo", "pipefail", "-c", text]
            done = subprocess.run(command, capture_output=True, text=True, timeout=900)
            assert done.returncode == 0, f"{text}\n{done.stderr}"
        elif name := re.match(r"# (\S+\.toml)\n", text):
            Path(name[1]).write_text(text, encoding="utf-8")


@pytest.mark.parametrize("page", pages_with("toml"))
def test_toml_is_well_formed(page):
    assert all(tomllib.loads(text) for _, text in blocks(page, "toml"))


@pytest.mark.parametrize("page", pages_with("console", "sh"))
def test_commands_take_their_arguments(page):
    commands = get_command(app).commands
    for _, text in blocks(page, "console", "sh"):
        for line in re.findall(
            r"(?:^\$? ?|\| +)rxcard (\w[^|>\n]*)", text.replace("\\\n", ""), re.M
        ):
            name, *arguments = shlex.split(line, comments=True)
            assert commands[name].make_context(name, arguments).params is not None


def prose(page):
    return BLOCK.sub("", page.read_text(encoding="utf-8"))


def anchors(page):
    """Those that GitHub gives the page's headings."""
    headings = re.findall(r"^#+ (.*)", prose(page), re.M)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


def leads_somewhere(page, link):
    path, _, anchor = link.partition("#")
    target = page.parent / path if path else page
    return target.exists() and (not anchor or anchor in anchors(target))


@each_page
def test_links_lead_somewhere(page):
    links = re.findall(r"\]\((?!\w+:)([^)]+)\)", re.sub(r"`[^`\n]*`", "", prose(page)))
    assert [link for link in links if not leads_somewhere(page, link)] == []


@each_page
def test_the_paths_that_a_page_names_exist(page):
    # The files of a diff may be new. test_contributing.py applies those.
    text = re.sub(r"\]\([^)]*\)|\n\+\+\+ .*", "", page.read_text(encoding="utf-8"))
    paths = re.findall(rf"(?<![\w/.-])(?:{'|'.join(FOLDERS)})/[\w./*-]*[\w/*]", text)
    assert [path for path in paths if not any(ROOT.glob(path.rstrip("/")))] == []


def test_the_pages_that_the_code_names_exist():
    files = [
        f for name in FOLDERS for kind in ("py", "toml") for f in ROOT.glob(f"{name}/**/*.{kind}")
    ]
    named = {
        (file.relative_to(ROOT).as_posix(), link)
        for file in files
        for link in re.findall(r"(?<!/)docs/[\w/-]+\.md(?:#[\w-]+)?", file.read_text("utf-8"))
    }
    assert named and {pair for pair in named if not leads_somewhere(PAGES[0], pair[1])} == set()


def test_the_control_page_has_the_register_map():
    rows = re.findall(r"^\| (0x.*) \|$", section("control.md", "The register map"), re.M)
    assert [row.split(" | ") for row in rows] == [
        [f"0x{register:02X}", f"`{register.key}`", register.kind.value, register.about]
        for register in CardRegister
    ]


def test_the_readme_links_to_every_page():
    linked = {ROOT / link for link in re.findall(r"\]\(([^)#]+\.md)", prose(PAGES[0]))}
    assert [page for page in PAGES[1:] if page not in linked] == []
