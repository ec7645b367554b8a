"""A universal card's display, from stored pixels to the light of each family of chips."""

from dataclasses import replace

import numpy as np
import pytest
from amaranth import Cat, Module, Mux, Signal

from rxcard.gateware.display import UniversalDisplay
from rxcard.gateware.streams import fires
from rxcard.planner.capacity import UNIVERSAL_CORE_HZ
from rxcard.planner.universal.configuration import Configuration, configuration_of
from rxcard.sim.engines.bench import Bench, Port
from rxcard.sim.engines.compiled import CompiledEngine
from rxcard.sim.judge import judge
from support.benches.parameters import Loaded, load
from support.benches.universal_driver import universal_plan
from support.outside import compiler
from support.walls import SPWM_TIMING, wall_tables

LEVELS = (250, 130, 60)


@pytest.fixture(scope="module")
def engine():
    """One connector, and a store that holds one color."""
    compiler()
    m = Module()
    m.submodules.loaded = loaded = Loaded(Configuration(), lambda given: UniversalDisplay(given, 1))
    display, driver = loaded.part, loaded.part.driver
    owed, place, last = Signal(8), Signal(16), Signal(16)
    m.d.comb += [
        display.has_frame.eq(1),
        display.lines.ready.eq(owed < 4),
        display.pixels.valid.eq(owed.any()),
        display.pixels.payload.color.eq(display.pixels.payload.color.shape().const([*LEVELS, 0])),
        display.pixels.payload.tag.eq(place == last),
    ]
    m.d.sync += owed.eq(owed + fires(display.lines) - (fires(display.pixels) & (place == last)))
    with m.If(fires(display.pixels)):
        m.d.sync += place.eq(Mux(place == last, 0, place + 1))
    with m.If(loaded.loading):
        m.d.sync += Cat(owed, place).eq(0)
    pins = {"clk": driver.clk, "lat": driver.lat, "oe": driver.oe, "detecting": display.detecting}
    pins |= dict(zip("abcde", driver.address, strict=True))
    names = [f"j1_{color}{lane}" for lane in (1, 2) for color in "rgb"]
    pins |= dict(zip(names, Cat(driver.data), strict=True))
    play = loaded.play | {"last": Port(last), "detect": Port(display.detect)}
    return CompiledEngine(Bench(m, {"sync": UNIVERSAL_CORE_HZ}, pins, play))


def shown(engine, plan, seconds):
    engine.restart()
    engine.play("last", plan.driver.lanes * plan.driver.outputs - 1)
    load(engine, configuration_of(plan))
    began_ps = engine.now_ps
    engine.run(seconds)
    trace = engine.trace().only(list(plan.pins)).between(began_ps, engine.now_ps)
    return judge(replace(trace, times=trace.times - began_ps, end=trace.end - began_ps), plan)


@pytest.mark.parametrize(
    "tables",
    [
        wall_tables("DP3252", (16, 4, 2), panel={"color_order": "GBR"}, timing=SPWM_TIMING),
        wall_tables("TM512AC", (2, 1), panel={"color_order": "GWRB"}),
    ],
    ids=["its own detection", "a walk test"],
)
def test_the_color_reaches_the_leds_and_detection_can_be_asked_for(engine, tables):
    plan = universal_plan(tables | {"detect": {}})
    result = shown(engine, plan, plan.driver.settle_s)
    light = (np.array(LEVELS) / 255) ** 2.2
    if plan.color.extracts_white:
        light = np.append(light - light.min(), light.min())
    assert result.broken_rules == []
    assert np.abs(result.light / result.light.max() - light / light.max()).max() < 0.01

    engine.play("detect", [1, 0])
    engine.run_cycles(5)
    assert engine.trace().level("detecting")[[0, -1]].tolist() == [0, 1]


def test_a_walk_test_runs_on_the_drivers_sequencer_and_leaves_its_scan_alone(engine):
    """Dithering moves the gray words up, and so must move the test's."""
    detect = {"at_power_up": True, "delay": "1 ms", "step": "1 s"}
    tables = wall_tables("FM6373", (16, 4, 2), timing=SPWM_TIMING, picture={"dither": True})
    plan = universal_plan(tables | {"detect": detect})
    assert plan.color.dither_bits
    result = shown(engine, plan, 3 * plan.driver.settle_s)
    expected = np.zeros((4, 16, 3))
    expected[::2, :, 0] = plan.walk.word << plan.driver.gray_shift
    assert result.broken_rules == []
    assert (result.words == expected).all()
