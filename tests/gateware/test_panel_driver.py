"""The panel driver, judged by the light of a picture that another design makes up."""

from functools import partial

import numpy as np
import pytest
from amaranth import Cat, Elaboratable, Module, Signal

from rxcard import api
from rxcard.config.errors import InputError
from rxcard.gateware import Card, PanelDriver
from rxcard.gateware.streams import fires, local_stream, pipeline_stage
from support.benches.cycles import record
from support.measures import assert_exact, gray_words
from support.outside import compiler
from support.walls import bcm_plan, spwm_plan, wall_plan

NO_STORE = {"frame_store": False}
# Two chains of unequal length, so that some outputs lead to no LED, and one panel on its side.
RAGGED = {
    "board": "ulx3s-25f",
    "size": (16, 8, 4),
    "chain": [
        {"connector": "J1", "panels": [{"x": 0, "y": 0}]},
        {"connector": "J2", "panels": [{"x": 0, "y": 8}, {"x": 16, "y": 0, "rotate": 90}]},
    ],
}


def colors(x, y):
    return [(x * 11 + y) & 255, (y * 15 + 3) & 255, (x ^ y) * 8 & 255]


def picture_of(plan):
    y, x = np.indices((plan.layout.height, plan.layout.width))
    return np.stack(colors(x, y), axis=-1)


class Answering(Elaboratable):
    """Answers after `latency` cycles. With `stalls`, it takes requests only now and then."""

    def __init__(self, plan, latency=0, stalls=False):
        self.driver = PanelDriver(plan, latency=latency)
        self._latency, self._stalls = latency, stalls

    def elaborate(self, platform):
        m = Module()
        m.submodules.driver = self.driver
        request, color = self.driver.request, self.driver.color
        noise = Signal(7, init=1)
        m.d.sync += noise.eq(Cat(noise[6] ^ noise[5], noise))
        is_open = noise[0] if self._stalls else 1
        stage = local_stream(24, "stage")
        m.d.comb += [
            stage.valid.eq(request.valid & is_open),
            request.ready.eq(stage.ready & is_open),
            stage.payload.eq(Cat(c[:8] for c in colors(request.payload.x, request.payload.y))),
        ]
        for _ in range(self._latency):
            pipeline_stage(m, stage, stage := local_stream(24, "stage"))
        m.d.comb += [color.valid.eq(stage.valid), color.payload.eq(stage.payload)]
        m.d.comb += stage.ready.eq(color.ready)
        return m


def simulated(plan, **options):
    compiler()
    return api.simulate(plan, design=partial(Answering, **options))


@pytest.mark.parametrize("latency", [0, 7])
def test_a_late_answer_costs_no_rate(latency):
    plan = bcm_plan("plain", memory=NO_STORE)
    result = simulated(plan, latency=latency)
    assert_exact(result, picture_of(plan))
    assert result.underruns == 0
    assert result.frame_rate_hz == pytest.approx(float(plan.driver.frame_rate_hz), rel=1e-3)


def test_a_design_that_stalls_only_slows_a_bcm_wall():
    plan = bcm_plan("plain", memory=NO_STORE)
    compiler()
    result = api.simulate(plan, design=partial(Answering, stalls=True), duration=4 * plan.settle_s)
    assert_exact(result, picture_of(plan))
    assert result.underruns > 0


def test_an_ordinary_plan_serves_with_any_layout():
    plan = spwm_plan("DP3252", **RAGGED)
    result = simulated(plan, latency=1)
    assert (result.broken_rules, result.underruns) == ([], 0)
    np.testing.assert_array_equal(
        result.words, gray_words(picture_of(plan), plan.driver.gray_levels)
    )


def test_only_the_walls_pixels_are_asked_for_and_each_frame_is_marked_once():
    plan = bcm_plan("plain", timing={"frame_rate": 2000, "refresh": 2000, "gray_bits": 1}, **RAGGED)
    design = Answering(plan)
    request = design.driver.request
    rows = record(
        design, int(2.2 * plan.driver.schedule.frame_cycles), [fires(request), request.payload]
    )
    asked = [payload for taken, payload in rows if taken]
    assert {(each.x, each.y) for each in asked} == {(x, y) for x in range(24) for y in range(16)}
    assert [each.frame for each in asked] == (np.cumsum([e.first for e in asked]) - 1).tolist()
    assert (asked[0].first, asked[-1].frame) == (1, 2)


def test_with_no_store_a_wall_fits_that_the_board_could_not_hold():
    large = {"chip": "DP3369S", "size": (128, 64, 32), "wall": {"columns": 3}}
    with pytest.raises(InputError, match="do not fit the icebreaker"):
        wall_plan(**large)
    plan = wall_plan(**large, memory=NO_STORE)
    summary = plan.summary()
    assert (summary["store"], summary["store_bits"], summary["block_rams"]) == ("none", 0, 3)
    assert not [warning for warning in plan.warnings if "input" in warning or "memory" in warning]
    with pytest.raises(InputError, match="a card needs a frame store"):
        Card(plan)


@pytest.mark.parametrize("tables", [{"input": {"serial": {}}}, {"picture": {"start": "red"}}])
def test_what_needs_a_store_is_refused_without_one(tables):
    with pytest.raises(InputError, match=r"memory.frame_store: is false, and .* needs a frame"):
        bcm_plan("plain", memory=NO_STORE, **tables)


def test_a_plan_whose_planes_are_in_sdram_says_what_to_change():
    large = {"board": "ulx3s-25f", "wall": {"columns": 2}}
    with pytest.raises(InputError, match="frame_store = false"):
        PanelDriver(wall_plan("plain", (128, 64, 32), **large))
    assert (
        PanelDriver(wall_plan("plain", (128, 64, 32), memory=NO_STORE, **large)).plan.store.bits
        == 0
    )
