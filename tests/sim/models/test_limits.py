"""A user's limits and waivers, from a chip file to the model."""

from dataclasses import replace

import pytest

from rxcard import api, testing
from rxcard.config.chips.catalog import list_chips
from rxcard.config.chips.limits import PinLimits
from rxcard.sim.models import observe
from rxcard.sim.models.catalog import MODELS
from rxcard.sim.models.limits import CLOCKED
from support.families import FAMILIES, shown
from support.manual import section
from support.walls import wall_tables

WALLS = ["DP3252, detecting", "DP3246B, detecting", "MBI5153", *FAMILIES[1:]]
STRICT = {
    **dict.fromkeys(("setup", "hold", "latch_setup", "latch_hold", "instruction_hold"), 1e-3),
    **dict.fromkeys(("clock_pulse", "latch_pulse", "oe_pulse", "gray_clock_pulse"), 1e-3),
    **dict.fromkeys(("detection_rest", "detection_pulse", "break", "mark_after_break"), 1),
    **dict.fromkeys(("packet", "break_to_break", "gain"), 1.5),
    **dict.fromkeys(("lines", "gray_levels", "gray_clocks", "slots"), 1),
    **dict.fromkeys(("line_clocks", "before_vsync"), 10**6),
    **dict.fromkeys(("clock", "gray_clock"), 1e4),
    **{"current": 1e-4, "packet_gap": 1e-3, "gray_clock_share": 1000},
    **{"supply": (3, 3.6), "baud": (5e5, 1e6), "dead_time": (1e-3, 0)},
}
"""For each limit, a value that every card breaks."""


@pytest.mark.parametrize("wall", WALLS)
def test_each_limit_reaches_its_rule_and_makes_it_a_violation(wall):
    result = shown(wall)
    chip, trace = result.hardware.chip.upper(), result.trace
    assert result.broken_rules == []
    for name, rule in MODELS[chip].parts[chip].settable.items():
        # Most rules are broken at once, and a short trace is quick to judge.
        is_late = name.startswith("detection") or not result.plan.chip.scan
        part = trace if is_late else trace.between(0, 10**9 if name in CLOCKED else 5 * 10**9)
        seen = observe(part, replace(result.hardware, limits={name: STRICT[name]}))
        found = [each.rule for each in seen.violations if each.basis == "chip-file"]
        assert found == [rule], name


def test_a_limit_can_be_looser_than_the_models():
    result = shown("DP3246B, detecting")
    trace = result.trace.between(0, 3 * 10**9)
    fast = replace(trace, times=trace.times // 4, end=trace.end // 4)
    low = replace(result.hardware, supply_v=3.0)
    rules = {"clock-too-fast", "clock-pulse", "supply"}
    assert rules <= {found.rule for found in observe(fast, low).violations}
    limits = {"clock": 1e8, "clock_pulse": 0, "supply": (2.5, 5)}
    assert not rules & {
        found.rule for found in observe(fast, replace(low, limits=limits)).violations
    }


def test_a_waived_rule_is_set_apart_and_the_others_stay():
    result = shown("plain")
    limits, waive = {"clock": 1e4, "oe_pulse": 1e-3}, ["oe-pulse", "no-row"]
    judged = testing.judge(result.plan, result.trace, limits=limits, waive=waive)
    assert [found.rule for found in judged.broken_rules] == ["clock-too-fast"]
    assert [found.rule for found in judged.waived] == ["oe-pulse"]
    waived = judged.summary()["waived"]
    assert waived["no-row"] is None and waived["oe-pulse"]["count"] > 1


def hardware(folder, **files):
    """Of a wall whose chip is the last of some files."""
    for name, text in files.items():
        (path := folder / f"{name}.toml").write_text(f'name = "{name}"\n{text}')
    return testing.hardware(wall_tables(str(path), (32, 8, 4)))


def test_the_models_take_no_built_in_limit(tmp_path):
    for chip in list_chips():
        assert chip.limits.for_the_model == {} and chip.waive == ()
    assert api.plan(wall_tables("MY9366", (32, 8, 4))).chip.limits.hold
    assert hardware(tmp_path, a='based_on = "MY9366"').limits == {}
    first = 'based_on = "MY9366"\nwaive = ["Stuck_Row"]\n[Limits]\nSetUp = "7 ns"\nclock = "9 MHz"'
    second = 'based_on = "a.toml"\nwithout = ["limits.clock"]\n[limits]\nsupply = ["3 V", 5]'
    both = hardware(tmp_path, a=first, b=second)
    assert (both.limits, both.waive) == ({"setup": 7e-9, "supply": (3, 5)}, ("stuck-row",))


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ('waive = ["setup-holt"]', 'waive: .*Did you mean "setup-hold"'),
        ('waive = ["tRCD"]', "waive: the model of the DP3252 has no rule"),
        ('waive = "setup-hold"', "waive"),
        ("limits.clok = 1e6", 'limits.clok: .*Did you mean "clock"'),
        ("limits.oe_pulse = 0", "limits.oe_pulse: is not a limit that the model of the DP3252"),
        ('limits.break = "1 ms"', "limits.break: is not a limit"),
        ("limits.clock = 0", "limits.clock"),
        ("limits.setup = 5", "limits.setup"),
        ("limits.supply = [5, 3]", "lower one first"),
    ],
)
def test_a_bad_limit_or_waiver_is_refused_with_its_file(text, words, tmp_path):
    with pytest.raises(api.InputError, match=f"a.toml: .*{words}"):
        hardware(tmp_path, a=f'based_on = "DP3252"\n{text}')


@pytest.mark.parametrize(
    "wrong",
    [
        {"limits": {"clock": "20 MHz"}},
        {"limits": {"clock": 0}},
        {"limits": {"supply": 5}},
        {"limits": {"setup": -1e-9}},
        {"limits": {"set_up": 1e-9}},
        {"waive": "no-row"},
    ],
)
def test_bad_fields_of_hardware_are_refused(wrong):
    result = shown("plain")
    with pytest.raises(api.InputError, match=next(iter(wrong))):
        observe(result.trace, replace(result.hardware, **wrong))


def test_the_file_the_models_and_the_manual_have_the_same_limits():
    keys = {field.alias or name for name, field in PinLimits.model_fields.items()}
    parts = [part for model in MODELS.values() for part in model.parts.values()]
    assert keys == {name for part in parts for name in part.settable}
    rows = section("chip-file.md", "Limits and waivers").splitlines()
    for name, rule in {pair for part in parts for pair in part.settable.items()}:
        assert any(f"`{name}`" in row and f"`{rule}`" in row for row in rows), name
