import numpy as np
import pytest

from rxcard.boards.catalog import find_board
from rxcard.planner.parameters import FixedOnlyError
from rxcard.planner.store.choice import GIGABIT_PIXELS_PER_S
from rxcard.planner.store.sdram import MemoryTraffic, SdramOption
from rxcard.planner.store.timing import cycles_per_pixel
from rxcard.planner.store.universal import universal_sdram
from support.benches.universal_store import LARGE_WALLS, turned_wall, universal_plan

SPWM = "DP3369S", (128, 64, 32)


def apart(x, y):
    return [{"panels": [{"x": 0, "y": 0}, {"x": x, "y": y}]}]


@pytest.mark.parametrize("name", LARGE_WALLS)
def test_a_large_wall_keeps_its_rate_on_the_sdram_that_its_board_has_for_any_wall(name):
    plan = LARGE_WALLS[name]()
    own, common = plan.store.sdram, universal_sdram(find_board(plan.target.name).target)
    assert plan.driver.frame_rate_hz >= 60
    assert (own.write_limit is None) == (name != "524,288 on end")
    assert (own.tiles.part, own.ready_s) == (common.tiles.part, common.ready_s)
    for field in ("clock_hz", "timing", "phase_degrees", "sweep"):
        assert getattr(own, field) == getattr(common, field)


@pytest.mark.parametrize(
    ("chip", "size", "tables", "told"),
    [
        (*SPWM, {"chain": apart(4000, 0)}, "4,096 a side"),
        (*SPWM, {"chain": apart(896, 449)}, "holds 512 rows"),
        (*SPWM, {"chain": apart(896, 193), "board": "colorlight-5a-75b-v7.0"}, "holds 256 rows"),
        ("TM512AC", (1, 1), {"wall": {"columns": 33, "rows": 9}}, "takes 32 on each"),
        ("DP3369S", (2064, 2, 1), {}, "2,064 outputs"),
    ],
)
def test_a_wall_past_the_capacity_is_for_a_fixed_build(chip, size, tables, told):
    with pytest.raises(FixedOnlyError, match=told):
        universal_plan(chip, size, **tables)


def test_a_wiring_whose_lines_all_differ_can_fill_the_table(tmp_path):
    places = np.random.default_rng(0).permutation(64 * 64)
    rows = np.c_[np.indices((2, 32, 64)).reshape(3, -1).T, places % 64, places // 64]
    header, path = "lane,row_address,shift_position,x,y", tmp_path / "shuffled.csv"
    np.savetxt(path, rows, "%d", ",", header=header, comments="")
    with pytest.raises(FixedOnlyError, match="64 different lines of 64 outputs"):
        universal_plan("DP3369S", (64, 64, 32), panel={"wiring": {"file": str(path)}})


def test_an_underrun_offers_a_fixed_build_and_a_lower_frame_rate():
    with pytest.raises(FixedOnlyError, match="would underrun") as refusal:
        turned_wall([0, 90, 180, 270], 4)
    fixed, slower = refusal.value.changes
    assert fixed == {"gateware": "fixed"} and slower["timing.frame_rate"] < 60
    assert 'gateware = "fixed"' in str(refusal.value)


@pytest.mark.parametrize(
    ("size", "is_paced"), [((1, 1000), True), ((1, 99), False), ((3, 333), False)]
)
def test_only_a_long_and_narrow_wall_needs_pacing(size, is_paced):
    plan = universal_plan("TM512AC", size, wall={"rows": 2}, timing={"frame_rate": 10})
    assert any("this narrow" in warning for warning in plan.warnings) == is_paced


def test_the_budget_counts_every_line():
    """With the tiles that suit this wall's first line best, the others cost half as much again."""
    plan = universal_plan("DP3246B", (80, 40, 20), wall={"columns": 2, "rows": 8, "rotate": 270})
    sdram, order = plan.store.sdram, plan.store.order
    reads = np.hstack([line.as_read(order) for line in plan.scan.universal_lines()])
    y, x = np.indices((plan.layout.height, plan.layout.width)).reshape(2, -1)
    costs = (cycles_per_pixel(sdram.tiles, *places) for places in (reads, (x, y)))
    writes = sdram.write_limit or GIGABIT_PIXELS_PER_S
    traffic = MemoryTraffic(0, plan.driver.reads_per_s, 0, 0, plan.driver.scratch, True)
    needs_hz = SdramOption(sdram.tiles, order, 0, *costs).needs_hz(traffic, writes)
    assert sdram.load * sdram.clock_hz == pytest.approx(needs_hz)
