"""A universal card is planned with the light of the fixed build of the same wall file."""

import pytest
from PIL import Image

from rxcard.config.chips.catalog import list_chips
from rxcard.config.errors import InputError
from rxcard.planner.driver.goals import gives_frame_rate
from rxcard.planner.facts import facts
from rxcard.planner.fixed_light import LIGHT_TOPIC
from rxcard.planner.plan import _make_plan
from rxcard.sim.expected import full_light
from support.benches.universal_driver import expected_words, fixed_bench, universal_bench
from support.random_walls import draw, followed
from support.walls import merged, plan_of, wall_tables

BOARD = "colorlight-5a-75e-v8.2"
LINK = {"ethernet": {"address": "192.0.2.50/24"}}
CHIPS = {chip.name: chip for chip in list_chips()}
WALLS = {
    "small": ((32, 16, 8), 1),
    "usual": ((64, 32, 16), 1),
    "large": ((128, 64, 32), 1),
    "long": ((64, 32, 16), 8),
}
OUT_OF_REACH = {("FM6373", "long"), ("MY9366", "small")}
"""The first would need a clock outside its envelope, and the second a GCK over its limit."""
SEEDS = [seed for seed in range(24) if seed not in (4, 9, 10, 12, 19)]
"""Of random walls. The others are refused."""
ONE_OF_EACH = ("DP3252", "DP3369S", "FM6126A", "FM6363", "FM6373", "ICND2055", "MBI5153", "MY9366")


def wall(chip, name="usual", **tables):
    size, columns = WALLS[name]
    size = (4, 2) if CHIPS[chip].family == "dmx" else size
    tables = {"board": BOARD, "input": LINK, "wall": {"columns": columns}} | tables
    return wall_tables(chip, size, **tables)


def universal(tables):
    return plan_of(merged(tables, gateware="universal"))


def share(plan, fixed):
    return (full_light(plan) / full_light(fixed)).tolist()


def light_warnings(plan):
    return [each for each in plan.warnings if getattr(each, "topic", "") == LIGHT_TOPIC]


def outside(plan):
    return {each.figure for each in plan.envelope if not each.inside}


def _cases():
    for chip in CHIPS.values():
        for name, (size, _) in WALLS.items():
            if (chip.scan is None or size[2] <= chip.scan[1]) and (
                (chip.name, name) not in OUT_OF_REACH
            ):
                is_quick = name == "usual" or (name == "large" and chip.name in ONE_OF_EACH)
                yield pytest.param(chip.name, name, marks=[pytest.mark.slow] * (not is_quick))


@pytest.mark.parametrize(("chip", "name"), [*_cases()])
def test_every_chip_has_the_light_of_its_fixed_build(chip, name):
    tables = wall(chip, name)
    plan = universal(tables)
    assert share(plan, plan_of(tables)) == pytest.approx([1] * 4, abs=0.01)
    assert light_warnings(plan) == []
    unmatched = plan_of(merged(tables, timing={"core_clock": "70 MHz"}))
    assert outside(plan) <= outside(unmatched)
    assert plan.driver.frame_rate_hz >= 0.97 * min(unmatched.driver.frame_rate_hz, 60)


@pytest.mark.parametrize(
    ("chip", "name", "timing", "key"),
    [
        ("FM6373", "long", {}, "timing.clock"),
        ("MY9366", "small", {}, "timing.core_clock"),
        ("ICND2055", "usual", {"exact_frame_rate": True}, "timing.exact_frame_rate"),
    ],
)
def test_a_light_out_of_reach_is_told_with_changes_that_work(chip, name, timing, key):
    tables = wall(chip, name, timing=timing)
    plan = universal(tables)
    ratio = share(plan, plan_of(tables))[0]
    (warning,) = light_warnings(plan)
    assert f"{ratio:.2%} of the light of its fixed build" in warning
    assert facts(plan)["Light"] == f"{ratio:.1%} of the fixed build's"
    assert any(key in change for change in warning.changes)
    for changed in followed(tables, warning, warning.changes):
        assert share(universal(changed), plan_of(changed))[0] == pytest.approx(1, abs=0.01)


@pytest.mark.parametrize("seed", SEEDS)
def test_what_the_file_asks_comes_before_the_light(seed):
    tables = merged(draw(seed), board=BOARD, input=None)
    plan, fixed = universal(tables), plan_of(tables)
    driver, timing = plan.driver, plan.wall.timing
    assert (abs(driver.duty / fixed.driver.duty - 1) > 0.01) == bool(light_warnings(plan))
    assert gives_frame_rate(timing, driver.frame_rate_hz)
    assert driver.refresh_hz >= 0.99 * (timing.refresh or 0)
    assert driver.gray_levels >= 2 ** (timing.gray_bits or 0)
    assert driver.clock_hz <= (timing.clock or driver.clock_hz)
    for key in ("passes", "line_clocks"):
        assert getattr(timing, key) in (None, driver.details.get(key, getattr(timing, key)))


def test_a_divider_is_odd_only_where_the_phase_is_left_out():
    assert universal(wall("DP3369S", "large")).driver.clocking.ticks_per_bit == 7
    assert universal(wall("DP3369S", "large", timing={"phase": 0.5})).driver.clocking.phase == 0.5


def test_only_a_default_frame_rate_gives_way():
    assert 58.2 < universal(wall("DP3246B", "large")).driver.frame_rate_hz < 59.4
    assert universal(wall("DP3246B", "large", timing={"frame_rate": 60})).driver.frame_rate_hz > 60


def test_the_fixed_build_has_the_link_that_the_file_gives():
    """A link needs a faster core clock, which leaves the fixed build other panel clocks."""
    links = {"none": None, "dhcp": {"ethernet": {"address": "dhcp"}}, "address": LINK}
    plans = {name: universal(wall("ICND2055", "small", input=link)) for name, link in links.items()}
    duties = {name: plan.driver.duty / plan.fixed_light.share for name, plan in plans.items()}
    assert duties["dhcp"] == duties["address"] == plan_of(wall("ICND2055", "small")).driver.duty
    assert duties["none"] == plan_of(wall("ICND2055", "small", input=None)).driver.duty
    assert duties["none"] != duties["address"]


def white_light(bench):
    """From the light of the bench's noise, whose words may reach only part of the way to white."""
    shares = expected_words(bench.plan) / (bench.plan.driver.gray_levels - 1)
    return bench.settled().light.sum() / shares.sum()


@pytest.mark.slow
@pytest.mark.parametrize(
    ("chip", "name"),
    [
        ("DP3369S", "large"),
        ("DP3246B", "large"),
        ("ICN2053", "usual"),
        ("MBI5153", "usual"),
        ("ICND2055", "usual"),
        ("MY9366", "usual"),
        ("TM512AC", "usual"),
    ],
)
def test_the_models_see_the_same_light_at_the_pins(chip, name):
    """Each driver runs from its own core clock. The first and third have an odd divider."""
    tables = wall(chip, name)
    light, fixed = (
        white_light(universal_bench(universal(tables))),
        white_light(fixed_bench(plan_of(tables))),
    )
    assert light == pytest.approx(fixed, rel=0.01)


def test_a_wall_with_no_fixed_build_keeps_its_own_timing(tmp_path):
    """A fixed build has no room for so large a start picture."""
    Image.new("RGB", (512, 256), "red").save(tmp_path / "start.png")
    grid, picture = {"columns": 8, "rows": 8, "chains": 8}, {"start": str(tmp_path / "start.png")}
    tables = wall("DP3252", wall=grid, picture=picture)
    with pytest.raises(InputError, match="block RAMs"):
        plan_of(tables)
    plan, unmatched = universal(tables), wall("DP3252", "long", timing={"core_clock": "70 MHz"})
    assert "Light" not in facts(plan)
    assert plan.driver.duty == plan_of(unmatched).driver.duty


@pytest.mark.parametrize("exact", [False, True])
def test_bcm_is_dimmed_to_any_duty(exact):
    """The catalog's walls seldom need this, since their fixed builds are as bright as can be."""
    timing = {"frame_rate": 500, "refresh": 2000, "gray_bits": 7, "exact_frame_rate": exact}
    own = universal(wall("DP3246B", "small", timing=timing))
    duty = own.driver.duty * 9 / 10
    plan = _make_plan(own.wall, own.target, duty)
    assert plan.driver.duty / duty == pytest.approx(1, abs=0.01)
    assert gives_frame_rate(plan.wall.timing, plan.driver.frame_rate_hz)
    assert plan.driver.schedule.slowest_refresh_hz >= 1980
    universal_bench(plan).settled()
