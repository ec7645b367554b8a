"""The changes that docs/contributing.md walks through work, with no other file touched.

They are made in a copy of the source, and the functions named `with_...` then run on that copy.
"""

import os
import re
import shutil
import subprocess
import sys

import pytest

from rxcard.boards.catalog import find_board
from rxcard.host import changes
from rxcard.host.controller import ControlClient
from rxcard.host.serve.links import SerialBridge
from rxcard.sim.dialects import dialects
from rxcard.sim.judge import judge
from support.live import SERIAL_WALL
from support.measures import le_widths
from support.outside import ROOT, compiler
from support.walls import plan_of, show, spwm_plan, start


@pytest.fixture(scope="module")
def changed_source(tmp_path_factory):
    folder = tmp_path_factory.mktemp("source")
    ignored = shutil.ignore_patterns("__pycache__")
    shutil.copytree(ROOT / ".editable/rxcard", folder / "rxcard", ignore=ignored)
    page = (ROOT / "docs/contributing.md").read_text("utf-8")
    for name, diff in re.findall(r"^```diff\n\+\+\+ (\S+)\n(.*?)^```", page, re.M | re.S):
        file, lines = folder / "rxcard" / name, diff.splitlines(keepends=True)
        old, new = ("".join(line[1:] for line in lines if line[0] != sign) for sign in "+-")
        text = file.read_text("utf-8") if old else ""
        assert text.count(old) == 1, f"{name} does not have the page's lines"
        file.write_text(text.replace(old, new), "utf-8")
    return folder


def with_the_chip():
    plan = spwm_plan("XY3252")
    result, sister = show(plan), show(spwm_plan("DP3252"))
    assert result.broken_rules == []
    assert result.light == pytest.approx(sister.light, rel=1e-3)
    assert "3 9 14 5 1" in " ".join(map(str, le_widths(result.trace)))
    assert judge(sister.trace, plan).broken_rules, "the model insists on the new command"
    assert [d.names[9] for d in dialects() if d.chip.name == "XY3252"] == ["WAKE"]


def with_the_board():
    assert find_board("colorlight-i9-v9.9").file.led.pin == "U16"


def with_the_setting_and_the_counter():
    plan = plan_of(SERIAL_WALL)
    simulation = start(plan)
    card = ControlClient(SerialBridge(simulation), timeout_s=60)

    def after_a_press():
        for level in (1, 0):
            simulation.engine.play("button", level)
            simulation.engine.run(0.06)
        state = card.state(plan)
        return state["presses"], state["settings"]["locked"]

    assert after_a_press() == (1, 0)
    card.ask(changes.setting(plan, "locked=1"))
    assert after_a_press() == (1, 1)


@pytest.mark.parametrize("check", [with_the_chip, with_the_board, with_the_setting_and_the_counter])
def test_the_change_works(changed_source, check):
    compiler()
    path = os.pathsep.join([str(changed_source), str(ROOT / "tests")])
    code = f"import test_contributing; test_contributing.{check.__name__}()"
    done = subprocess.run(
        [sys.executable, "-c", code],
        env=os.environ | {"PYTHONPATH": path},
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0, done.stderr
