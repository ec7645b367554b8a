"""Whatever number a chip file holds, it soon gives one refusal, or a card."""

import json
import random
import tomllib

import pytest

from rxcard.config.errors import InputError
from rxcard.config.writing import literal
from support.extremes import BOARDS, CHIPS, elaborate, plan_or_refusal, wall_with
from support.outside import ROOT
from support.walls import bcm_plan, spwm_plan

ODD = (0, -1, 300, 10**12, 1e-15)


def odd_copies(value):
    """Each with one number or quantity changed. Two registers stand for all."""
    if isinstance(value, dict):
        for key in [key for key in value if key[:2] != "0x" or key in list(value)[:2]]:
            yield from (value | {key: odd} for odd in odd_copies(value[key]))
    elif isinstance(value, list):
        yield []
        for n, item in enumerate(value):
            yield from ([*value[:n], odd, *value[n + 1 :]] for odd in odd_copies(item))
    elif str(value)[:1].isdigit() and "[" not in str(value):
        yield from ODD


def outcome(family, tables, path):
    path.write_text("".join(f"{key} = {literal(value)}\n" for key, value in tables.items()))
    changes = {"panel.chip": path.name, "detect.delay": 1}
    return plan_or_refusal(wall_with(family, BOARDS[1], changes))


@pytest.mark.parametrize("family", CHIPS)
@pytest.mark.parametrize("count", [10, pytest.param(50, marks=pytest.mark.slow)])
def test_an_odd_number_is_planned_or_refused(family, count, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    file = ROOT / f"config/chips/data/{CHIPS[family].lower()}.toml"
    tables, path = tomllib.loads(file.read_text("utf-8")), tmp_path / "chip.toml"
    assert not isinstance(outcome(family, tables, path), InputError)
    copies = list(odd_copies(tables))
    for copy in random.Random(count).sample(copies, min(count, len(copies))):
        if not isinstance(plan := outcome(family, copy, path), InputError):
            json.dumps(plan.summary(), allow_nan=False)
            elaborate(plan)


@pytest.mark.parametrize(
    ("tables", "message"),
    [
        ({"detection": {"steps": [{"set": {"corner": 8}}]}}, "8 does not fit 0x0b[7:5]"),
        ({"detection": {"steps": [{}]}}, "detection.steps[0]: does nothing"),
        ({"gain": {"divisor": 0}}, "gain.divisor: must be at least 1"),
        ({"commands": {"write": 17}}, "commands.write: must be at most 16"),
        ({"commands": {"write": 3}}, "commands.write: has an LE width of 3, as vsync has"),
        ({"commands": {"widths": {"wake": 1}}}, "widths.wake: has an LE width of 1, as data_latch"),
        (
            {"based_on": "FM6373", "commands": {"write": 11}},
            "commands.write: has an LE width of 11, as widths.preamble has",
        ),
        (
            {"based_on": "ICN2053", "commands": {"write": {"0x02": 4}}},
            "commands.write.0x02: has an LE width of 4, as write.0x01 has",
        ),
        (
            {"based_on": "DP3246B", "commands": {"line_marks": [3, 5]}},
            "commands.line_marks[0]: has an LE width of 3, as latch has",
        ),
        ({"max_clock": 0}, "max_clock: must be at least"),
    ],
)
def test_the_refusal_names_the_key(tables, message, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    tables = {"name": "odd", "based_on": "DP3252"} | tables
    assert message in str(outcome("spwm", tables, tmp_path / "chip.toml"))


def test_a_table_with_no_registers_is_a_chip_with_none(tmp_path):
    (file := tmp_path / "chip.toml").write_text(
        'name = "odd"\nbased_on = "plain"\nregisters = { bits = 16, defaults = {} }'
    )
    plan = bcm_plan(str(file))
    elaborate(plan)
    assert plan.driver.program == bcm_plan("plain").driver.program


def test_a_latch_as_wide_as_the_chain_is_refused(tmp_path):
    (file := tmp_path / "chip.toml").write_text(
        'name = "odd"\nbased_on = "DP3252"\ncommands.data_latch = 16'
    )
    with pytest.raises(InputError, match="data_latch of 16 would keep LE high"):
        spwm_plan(str(file), size=(16, 4, 2))
