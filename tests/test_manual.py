"""Every example in the README and the manual runs, and every link leads somewhere.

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
from support.outside import ROOT, compiler

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
BLOCK = re.compile(r"^```(\w+)\n(.*?)^```", re.MULTILINE | re.DOTALL)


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


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.relative_to(ROOT).as_posix())
def test_links_lead_somewhere(page):
    text = BLOCK.sub("", page.read_text(encoding="utf-8"))
    links = re.findall(r"\]\((?!\w+:|#)([^)#]+)", re.sub(r"`[^`\n]*`", "", text))
    assert [link for link in links if not (page.parent / link).exists()] == []


def test_every_page_is_linked():
    linked = {
        (page.parent / link).resolve()
        for page in PAGES
        for link in re.findall(r"\]\(([^)#]+\.md)", page.read_text(encoding="utf-8"))
    }
    assert [page for page in PAGES[1:] if page not in linked] == []
