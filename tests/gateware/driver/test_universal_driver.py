"""One compiled universal driver, with wall after wall loaded over whatever it was doing.

benchmarks/universal_driver.py does the same with any number of random walls.
"""

import numpy as np
import pytest

from rxcard.config.chips.catalog import list_chips
from rxcard.config.rows import SCHEMES
from rxcard.planner.driver.parameters import DriverParameters
from rxcard.planner.driver.rows import GUARD_HOLD_BITS
from rxcard.sim.expected import full_light
from rxcard.sim.hookup import WallLed
from support.benches.universal_driver import (
    fixed_bench,
    fixed_plan,
    on_connectors,
    universal_bench,
    universal_plan,
)
from support.walls import BCM_TIMING, merged, wall_tables

slow = pytest.mark.slow
QUICK = {"frame_rate": 1000, "refresh": 2000, "gray_bits": 9}
TIMINGS = {"latched": BCM_TIMING, "gclk": {"frame_rate": 300}, "dmx": {}}
CHIPS = {chip.name: chip for chip in list_chips()}
CONNECTORS = [[1], [16], [2, 3], [4, 5, 13], [1, 6, 11, 16]]
DUAL = {"edge": "dual", "mode_command": "always"}
BROKEN = [WallLed(3, 1, "r"), WallLed(12, 2, "b")]


def wall(chip, size=(16, 6, 3), connectors=(1,), **tables):
    family = CHIPS[chip].family
    small = wall_tables(
        chip, (4, 2) if family == "dmx" else size, timing=TIMINGS.get(family, QUICK)
    )
    return on_connectors(merged(small, **tables), connectors)


def loaded(*arguments, **tables):
    return universal_bench(universal_plan(wall(*arguments, **tables)))


def run_frames(bench, frames):
    bench.engine.run(frames / bench.plan.driver.frame_rate_hz)


def assert_rests(bench, pins):
    trace = bench.trace()
    assert pins
    assert [pin for pin in pins if trace.level(pin)[trace.times > 10**5].any()] == []


def unused_pins(bench):
    return [pin for pin in bench.trace().names if pin not in bench.plan.pins]


@pytest.mark.parametrize(("number", "chip"), [*enumerate(CHIPS)])
def test_every_chip_shows_its_picture_with_the_light_planned_for_a_fixed_build(number, chip):
    """Row drivers and connectors take turns."""
    rows = (
        {} if CHIPS[chip].family == "dmx" else {"row_driver": SCHEMES[number % len(SCHEMES)].name}
    )
    tables = wall(chip, connectors=CONNECTORS[number % len(CONNECTORS)], panel=rows)
    bench = universal_bench(universal_plan(tables))
    bench.settled()
    assert_rests(bench, unused_pins(bench))
    np.testing.assert_allclose(full_light(bench.plan), full_light(fixed_plan(tables)), rtol=0.01)


@pytest.mark.parametrize(
    ("chip", "timing"),
    [
        ("DP3369S", DUAL | {"exact_frame_rate": True, "frame_rate": 997}),
        ("DP3246B", DUAL | {"exact_frame_rate": True}),
        pytest.param("MBI5153", {"phase": 0.25, "frame_rate": 120}, marks=slow),
        pytest.param("FM6373", {}, marks=slow),
        pytest.param("MY9366", {}, marks=slow),
        pytest.param("TM512AC", {}, marks=slow),
    ],
)
def test_the_light_is_that_of_the_fixed_driver(chip, timing):
    tables = wall(chip, connectors=[3, 9], timing=timing)
    light = universal_bench(universal_plan(tables)).settled().light
    np.testing.assert_allclose(light, fixed_bench(fixed_plan(tables)).settled().light, rtol=0.001)


@pytest.mark.parametrize(
    ("chip", "size", "lanes", "connectors", "clock"),
    [
        ("DP3252", (32, 4, 2), 2, range(1, 17), "17.5 MHz"),
        ("DP3252", (16, 2, 2), 1, [2, 7, 8], "8 MHz"),
        ("FM6373", (16, 8, 2), 4, [4, 15], "8 MHz"),
        ("plain", (16, 4, 2), 2, range(1, 17), None),
    ],
)
def test_panels_of_any_lanes_on_any_connectors(chip, size, lanes, connectors, clock):
    """The first leaves the slicer no cycle to spare, and in the third a panel spans two groups."""
    loaded(chip, size, connectors, panel={"lanes": lanes}, timing={"clock": clock}).settled()


@pytest.mark.parametrize("chip", ["DP3252", "FM6373", "plain"])
def test_words_are_found_above_the_bits_that_were_dithered_away(chip):
    bench = loaded(chip, picture={"dither": True})
    assert bench.plan.color.dither_bits
    bench.settled()


@slow
@pytest.mark.parametrize(
    ("chip", "size", "columns", "chains", "timing"),
    [
        ("DP3369S", (128, 64, 32), 4, 16, {}),
        ("FM6126A", (64, 64, 32), 2, 8, {"refresh": 1920, "gray_bits": 12}),
    ],
    ids=["524,288 pixels", "65,536 pixels with BCM"],
)
def test_the_largest_walls_are_shown(chip, size, columns, chains, timing):
    grid = {"columns": columns, "rows": chains, "chains": chains}
    tables = wall_tables(chip, size, wall=grid, timing=timing | {"frame_rate": 60})
    universal_bench(universal_plan(tables)).settled()


@pytest.mark.parametrize(
    "panel",
    [
        {"pin": "b2", "color_order": "RGBW", "start_address": 3, "stride": 6},
        {"pin": "g1", "start_address": 2, "stride": 4, "width": 1, "height": 1},
    ],
)
def test_dmx_lines_leave_on_their_own_pins(panel):
    bench = loaded("TM512AC", connectors=[1, 2, 12], panel=panel, timing={"baud": 10**6})
    bench.settled()
    others = [pin for pin in bench.trace().names if not pin.endswith(("oe", panel["pin"]))]
    assert_rests(bench, [*others, *unused_pins(bench)])


@pytest.mark.parametrize("chip", ["DP3252", "FM6373", "plain"])
def test_the_guard_lets_a_single_line_be_shown_and_be_kept_waiting(chip):
    bench = loaded(chip, (16, 2, 1))
    bench.settled()
    bench.engine.play("starved", 1)
    bench.engine.run_cycles(2**GUARD_HOLD_BITS + 10**5)
    assert bench.count("tripped") == 0


@pytest.mark.parametrize("chip", ["DP3252", "MY9366", "DP3246B", "TM512AC"])
def test_pixels_that_come_by_fits_and_starts_are_shown_all_the_same(chip):
    bench = loaded(chip, connectors=[1, 9])
    spans = np.random.default_rng(0).geometric(0.03, 1000)
    spans[::50] *= 100
    bench.engine.play("starved", np.resize([1, 0], len(spans)), spans)
    bench.engine.run_cycles(spans.sum())
    bench.engine.run(bench.plan.driver.settle_s)
    bench.shows_the_noise()


@pytest.mark.parametrize("chip", ["DP3252", "plain"])
def test_a_pixel_that_is_late_is_reported(chip):
    bench = loaded(chip, (256, 4, 2), timing={"frame_rate": 500})
    bench.settled()
    bench.engine.play("starved", 1)
    run_frames(bench, 3)
    assert bench.count("underrun")


@pytest.mark.parametrize(
    ("chip", "timing", "detect"),
    [
        ("DP3246B", DUAL, {"at_power_up": True, "delay": "1 ms"}),
        ("DP3252", {"clock": "2 MHz"}, {}),
        pytest.param("DP3369S", DUAL, {"at_power_up": True, "delay": "2 ms"}, marks=slow),
    ],
)
def test_detection_finds_the_open_leds_and_brings_the_picture_back(chip, timing, detect):
    bench = loaded(chip, (16, 4, 2), timing=timing, detect=detect)
    if not detect:
        bench.settled()
        bench.engine.play("detect", [1, 0])
        bench.engine.run(bench.plan.driver.detection.ticks / bench.plan.driver.clock_hz)
        run_frames(bench, 2)
    bench.settled()
    assert bench.judge(open_leds=BROKEN).open_leds == BROKEN
    assert bench.count("detecting")
    run_frames(bench, 1)
    assert bench.count("detecting") == 0


def test_a_wall_without_detection_ignores_the_request_whatever_steps_are_left():
    loaded("DP3252", detect={})
    bench = loaded("DP3252")
    bench.engine.play("detect", [1, 0])
    bench.settled()
    assert bench.count("detecting") == 0


def registers_after(bench, updates, frames=3):
    """What the first chip on each of J1's R, G and B pins then holds, by address."""
    for index, pin, word in updates:
        bench.update(index=index, pin=pin, word=word)
    run_frames(bench, frames)
    held = bench.judge().observation.registers
    return [{at: int(words[0]) for at, words in held[f"j1_{c}1"].items()} for c in "rgb"]


def test_an_update_changes_only_free_bits_lowers_only_the_gain_and_ends_with_a_load():
    bench = loaded("DP3246B", panel={"gain": 0.5})
    words, planned = bench.plan.driver.words, registers_after(bench, [])
    (index, gain_bits), free = words.gain, words.free[words.gain[0]]
    at, word = words.addresses[index], words.words[index][0]
    red, green, blue = registers_after(bench, [(index, 0, 0xFFFF), (index, 1, word - 1)])
    assert 0 < word & gain_bits < gain_bits and word | free != word
    assert (red, green, blue) == (
        planned[0] | {at: word | free},
        planned[1] | {at: word - 1},
        planned[2],
    )
    assert registers_after(universal_bench(bench.plan), []) == planned


def test_the_flag_for_a_low_current_follows_the_gain():
    """Gains of 18 and 19 are 19/64 and 20/64 of 10 mA, and the flag is for less than 3 mA."""
    bench = loaded("MY9366", panel={"rext": "1.3 kOhm"})
    held = registers_after(bench, [(0, 0, 18), (0, 1, 19)])
    assert [words[0] & 0xFF for words in held] == [1 << 7 | 18, 19, 63]


@pytest.mark.parametrize("chip", ["DP3252", "plain"])
def test_extra_blanking_lengthens_each_change_of_row(chip):
    bench = loaded(chip)
    bench.engine.play("extra_blanking", 700)
    run_frames(bench, 4)
    trace = bench.trace()
    lit = trace.times[trace.changes("oe", int(chip == "DP3252"))]
    changes = trace.times[trace.changes("a")]
    changes = changes[changes < lit[-1]]
    assert (lit[np.searchsorted(lit, changes)] - changes).min() > 700 / 70e6 * 1e12


@pytest.mark.parametrize("chip", ["DP3252", "FM6126A", "TM512AC"])
def test_nothing_is_lit_without_a_frame_or_once_the_parameters_are_blank(chip):
    bench = loaded(chip)
    bench.engine.play("has_frame", 0)
    run_frames(bench, 1)
    trace = bench.trace()
    assert trace.level("oe").tolist() == [bench.plan.idle_levels["oe"]] * len(trace.times)

    universal_bench(bench.plan).settled()
    universal_bench(bench.plan, DriverParameters())
    bench.engine.play("detect", [1, 0])
    run_frames(bench, 1)
    assert_rests(bench, [pin for pin in bench.trace().names if pin != "oe"])
    assert bench.trace().level("oe").all()
