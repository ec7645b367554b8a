"""The public surface. surface.json may gain entries; what it holds must keep working."""

import inspect
import json
import re
from importlib import import_module
from pathlib import Path

import pytest
from typer.main import get_command

from rxcard import api, gateware
from rxcard.cli.main import app
from support.command import rxcard
from support.outside import ROOT, compiler
from support.walls import wall_plan

PINNED = json.loads(Path(__file__).with_name("surface.json").read_text())
WALL = ROOT / "examples/dp3252.toml"


def parameters(function):
    """Names, with "*" before a keyword-only one and "=" after an optional one."""
    return [
        f"{'*' * (p.kind is p.KEYWORD_ONLY)}{p.name}{'=' * (p.default is not p.empty)}"
        for p in inspect.signature(function).parameters.values()
    ]


@pytest.mark.parametrize("name", PINNED["modules"])
def test_public_names_keep_their_parameters(name):
    module, pinned = import_module(name), PINNED["modules"][name]
    assert sorted(module.__all__) == sorted(pinned)
    for member, expected in pinned.items():
        if expected is not None:
            assert parameters(getattr(module, member)) == expected, member


def test_the_manual_lists_every_public_name_and_uses_no_other():
    listing = (ROOT / "docs/python.md").read_text()
    for module, names in PINNED["modules"].items():
        assert [name for name in (module, *names) if f"`{name}" not in listing] == []
    for page in (ROOT / "docs").rglob("*.md"):
        for module, names in re.findall(r"^from (rxcard\S*) import (.*)", page.read_text(), re.M):
            for name in names.split(", "):
                is_public = name in PINNED["modules"].get(module, ())
                assert is_public or f"{module}.{name}" in PINNED["modules"], (page, name)


def ports_of(kind):
    """The direction and path of each port, with the fields of those that have any."""
    inputs = {"serial": {}, "spi": {}, "video": {}}
    component = kind(wall_plan("DP3252", (32, 8, 4), board="ulx3s-25f", input=inputs))
    for path, member, _ in component.signature.flatten(component):
        fields = list(getattr(member.shape, "members", ()))
        yield " ".join([member.flow.name, ".".join(path), *fields])


@pytest.mark.parametrize("name", PINNED["ports"])
def test_components_keep_their_ports(name):
    assert set(PINNED["ports"][name]) <= set(ports_of(getattr(gateware, name)))


def test_commands_keep_their_options():
    commands = get_command(app).commands
    found = {name: [o for p in c.params for o in p.opts] for name, c in commands.items()}
    assert found == PINNED["commands"]


def test_json_keeps_its_keys(tmp_path):
    compiler()
    vcd = tmp_path / "pins.vcd"
    printed = {
        "plan": rxcard("plan", WALL, "--json"),
        "locate": rxcard("locate", WALL, 0, 0, "--json"),
        "list": rxcard("list", "--json"),
        "sim": rxcard("sim", WALL, "--vcd", vcd, "--json"),
        "decode": rxcard("decode", vcd, "--wall", WALL, "--compare", WALL, "--json"),
    }
    for command, finished in printed.items():
        assert set(PINNED["json"][command]) <= set(finished.json), command
    assert api.decode(vcd) == rxcard("decode", vcd, "--json").json
    assert api.judge_capture(WALL, vcd).light == pytest.approx(api.simulate(WALL).light, rel=1e-3)


@pytest.mark.slow
def test_a_build_keeps_its_keys(tmp_path):
    built = rxcard("build", WALL, "-o", tmp_path, "--json").json
    assert set(PINNED["json"]["build"]) <= set(built)
    assert set(built["clocks"]["core"]) == {"needed_hz", "fmax_hz"}
    assert api.build(WALL, tmp_path).bitstream == Path(built["bitstream"])


@pytest.mark.parametrize(
    ("chip", "edge", "widths"),
    [
        ("DP3252", "dual", [1, 3, 14, 5, 0, 15, 2]),
        ("FM6373", "single", [1, 0, 3, 11, 14, 5]),
        ("ICN2053", "single", [1, 0, 14, 12, 3, 2, 4, 6, 8, 10]),
        ("DP3246B", "dual", [3, 11, 12, 12, 4, 5, 0, 3]),
    ],
)
def test_an_exported_encoder_keeps_its_commands_in_their_places(chip, edge, widths):
    plan = wall_plan(chip, (32, 8, 4), timing={"edge": edge}, detect={})
    assert [instruction.le for instruction in plan.driver.program.instructions] == widths
