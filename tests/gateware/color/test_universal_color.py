"""One compiled color pipeline and one walk test take wall after wall, beside the fixed ones."""

from dataclasses import replace

import numpy as np
import pytest

from rxcard.planner.color import UNITY
from rxcard.planner.color_parameters import ColorParameters
from rxcard.planner.driver.interface import METER_CYCLES
from rxcard.planner.parameters import FixedOnlyError
from support.benches.loaded_parts import ColorBench, WalkBench, random_frames
from support.benches.parameters import load
from support.benches.pipeline import Frame
from support.walls import dmx_plan, merged, my9366_plan, plan_of, wall_tables

BOARD = "colorlight-5a-75b-v8.0"
PANEL = wall_tables("DP3252", (16, 4, 2), board=BOARD)
BCM = wall_tables("plain", (16, 6, 3), board=BOARD, timing={"gray_bits": 5})
FIXTURES = wall_tables("TM512AC", (4, 2), board=BOARD)
RGBW = merged(FIXTURES, panel={"color_order": "GWBR"})
CONTROL = {"input": {"serial": {}}}
LIMIT = {"power": {"panel_white": 4, "limit": 0.7}}
DITHER = {"picture": {"dither": True, "gamma": "cie1931", "white_balance": [1, 0.8, 0.6]}}


def styled(count):
    orders = ("RGB", "BRG", "GBR", "BGR")
    panels = [
        {"x": 16 * n, "color_order": orders[n % 4], "gain": [1 - n / 70, 1, n % 3 / 2]}
        for n in range(count)
    ]
    return {"chain": [{"panels": panels}]}


WALLS = {
    "64 styles, limited": PANEL | styled(64) | CONTROL | DITHER | LIMIT,
    "nothing but gamma": PANEL,
    "extracted white, limited": RGBW | CONTROL | LIMIT,
    "four bits to dither": BCM | DITHER | styled(2) | CONTROL,
    "a white of its own": merged(RGBW | CONTROL, input={"rgbw": True}),
    "a chip's bytes": FIXTURES,
    "two bits to dither": merged(PANEL | DITHER, timing={"gray_bits": 14}),
    "one bit to dither": merged(PANEL | DITHER, timing={"gray_bits": 15, "frame_rate": 30}),
    "three bits to dither": merged(PANEL | DITHER, timing={"gray_bits": 13}),
    "a chip's curve": FIXTURES | CONTROL | {"picture": {"gamma": 1.4, "brightness": 0.6}},
}


@pytest.fixture(scope="module")
def color():
    return ColorBench()


@pytest.mark.parametrize("name", WALLS)
def test_the_words_are_those_of_the_fixed_build(color, name):
    plan = plan_of(WALLS[name])
    fixed, frames = ColorBench(plan), random_frames(plan, seed=len(name))
    color.load(plan)
    shown = [color.show(frame) for frame in frames]
    assert shown == [fixed.show(frame) for frame in frames]
    assert len(np.unique(shown[0][0])) > 8


def test_a_load_at_any_moment_leaves_nothing_behind(color):
    plans = [plan_of(WALLS[name]) for name in ("extracted white, limited", "four bits to dither")]
    frames = [random_frames(plan, seed=1)[0] for plan in plans]
    expected = [color.load(plan).show(frame) for plan, frame in zip(plans, frames, strict=True)]
    for cycles in range(0, 160, 7):
        for old, new in [(0, 1), (1, 0), (0, 0)]:
            color.load(plans[old]).begin(frames[old])
            color.engine.run_cycles(cycles)
            assert color.load(plans[new]).show(frames[new]) == expected[new]


@pytest.mark.parametrize("more", [{}, LIMIT])
def test_a_pixel_a_cycle_and_no_later_than_the_plan_allows(color, more):
    color.load(plan_of(PANEL | more)).engine.play("ready", 1)
    color.begin(Frame(np.full((2, 100, 4), 200)))
    color.engine.run_cycles(200 + 16 + (200 + METER_CYCLES - 40) * bool(more))
    assert len(color.take("words")) == 200


def test_no_pixel_is_lost_to_a_gamma_write(color):
    levels = np.random.default_rng(0).integers(255, size=(2, 100, 4))
    frame = Frame(levels, styles=np.arange(100) % 3)
    expected = color.load(plan_of(PANEL | styled(3) | CONTROL)).show(frame)
    color.begin(frame)
    color.stall("ready")
    for _ in range(40):
        color.write_gamma([(1, 255, 9)])
        color.engine.run_cycles(7)
    assert color.words(200) == expected


def test_a_gamma_write_darkens_a_frame_that_has_been_measured(color):
    color.load(plan_of(PANEL | CONTROL | LIMIT)).engine.play("ready", 1)
    color.begin(Frame(np.full((2, 100, 4), 30)))
    color.engine.run_cycles(320)
    color.write_gamma([(channel, 30, 0xFFFF) for channel in range(3)])
    words = np.array(color.words(200)[0])[:, :3]
    assert np.unique(words).tolist() == [0, color.plan.color.tables[0][30]]


def test_the_limit_waits_for_a_store_that_holds_the_requests_of_a_whole_frame(color):
    plan = plan_of(PANEL | LIMIT)
    color.load(replace(plan, scan=replace(plan.scan, lines=64))).engine.play("ready", 1)
    color.begin(Frame(np.full((64, 2, 4), 255)), latency=200)
    words = np.array(color.words(128)[0])[:, :3]
    assert 0.99 * plan.color.budget < words.sum() <= plan.color.budget


def test_a_blank_card_is_dark_whatever_its_tables_held(color):
    color.load(plan := plan_of(PANEL))
    load(color.engine, ColorParameters())
    words, _ = color.show(Frame(np.full((plan.scan.lines, 8, 4), 255), brightness=(UNITY,) * 3))
    assert not np.array(words)[:, :4].any()


def test_more_styles_than_the_card_holds_are_for_a_fixed_build():
    with pytest.raises(FixedOnlyError, match=r"65 different pairs .* limit is 64"):
        plan_of(PANEL | styled(65) | {"gateware": "universal"})


@pytest.fixture(scope="module")
def walk():
    return WalkBench()


def three_positions(plan):
    sweeps = tuple(s if s.by_line else s._replace(places=3) for s in plan.walk.sweeps)
    return replace(plan, walk=replace(plan.walk, positions=3, sweeps=sweeps))


@pytest.mark.parametrize(
    ("make", "requests"),
    [
        (
            lambda: three_positions(
                my9366_plan(panel={"color_order": "BGR"}, detect={"step": "1 us"})
            ),
            [1],
        ),
        (
            lambda: dmx_plan(
                size=(2, 1),
                panel={"color_order": "WRGB"},
                detect={"step": "1 us", "at_power_up": True, "delay": "1 us"},
            ),
            [8, 20],
        ),
    ],
    ids=["on request", "at power-up, called off and begun again"],
)
def test_the_walk_is_that_of_the_fixed_build(walk, make, requests):
    plan = make()
    per_line = plan.walk.positions * plan.walk.group
    loaded, fixed = (
        [bench.show(per_line, frame in requests) for frame in range(50)]
        for bench in (walk.load(plan), WalkBench(plan))
    )
    assert loaded == fixed
    assert len({str(frame) for frame in loaded}) > 8


def test_a_wall_with_no_walk_test_ignores_the_request(walk):
    walk.load(my9366_plan(detect={"step": "1 us"})).show(4, request=True)
    walk.load(my9366_plan())
    for _ in range(4):
        words, _ = walk.show(4, request=True)
        assert {tuple(pixel[:3]) for pixel in words} == {(walk.PICTURE_WORD,) * 3}
