"""What a universal card's driver carries, and what it leaves to a fixed build."""

import pytest

from rxcard.planner.parameters import FixedOnlyError
from support.benches.universal_driver import fixed_plan, universal_plan
from support.walls import wall_tables

BCM = {"frame_rate": 60, "refresh": 1920, "gray_bits": 12}


@pytest.mark.parametrize(
    ("chip", "size", "board", "columns", "rows", "timing", "pixels"),
    [
        ("DP3369S", (128, 64, 32), "colorlight-5a-75b-v8.0", 4, 8, {"frame_rate": 60}, 262_144),
        ("DP3369S", (128, 64, 32), "colorlight-5a-75e-v8.2", 4, 16, {"frame_rate": 60}, 524_288),
        ("FM6126A", (64, 64, 32), "colorlight-5a-75b-v8.0", 2, 8, BCM, 65_536),
    ],
)
def test_the_largest_walls_are_planned(chip, size, board, columns, rows, timing, pixels):
    grid = {"columns": columns, "rows": rows, "chains": rows}
    plan = universal_plan(wall_tables(chip, size, wall=grid, timing=timing), board)
    assert plan.layout.width * plan.layout.height == pixels
    assert plan.driver.frame_rate_hz >= 59.4
    assert plan.driver.refresh_hz >= 1920 and plan.driver.gray_bits >= 12


@pytest.mark.parametrize(
    ("chip", "tables", "told"),
    [
        ("plain", {"timing": {"blanking": "50 ns"}}, "blanks for at least 100 ns"),
        ("plain", {"timing": {"frame_rate": 10, "refresh": 10}}, "lights none for more than 14 ms"),
        ("DP3252", {"detect": {"at_power_up": True, "delay": "3000 s"}}, "until detection"),
    ],
)
def test_a_wall_past_the_capacity_is_for_a_fixed_build(chip, tables, told):
    tables = wall_tables(chip, (16, 4, 2), **tables)
    fixed_plan(tables)
    with pytest.raises(FixedOnlyError, match=told):
        universal_plan(tables)


def test_a_small_wall_does_not_wait_for_the_sdram_as_if_it_were_as_slow_as_its_panel():
    """A wait of a sixth of the frame once changed the schedule, and the light by 5 %."""
    timing = {"frame_rate": 120, "blanking": "3 us", "phase": 0.25, "passes": 16}
    panel = {"row_driver": "595", "wiring": "wave4"}
    tables = wall_tables("FM6363", (40, 20, 5), panel=panel, timing=timing)
    assert universal_plan(tables).driver.duty == fixed_plan(tables).driver.duty
