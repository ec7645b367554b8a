from dataclasses import replace
from fractions import Fraction

import numpy as np
import pytest
from amaranth import Module, ResetInserter, Signal
from amaranth.sim import Simulator

from rxcard.config.chips.catalog import find_scheme
from rxcard.config.errors import InputError
from rxcard.config.rows import NS, SCHEMES
from rxcard.gateware.driver.row_guard import RowGuard
from rxcard.gateware.driver.row_selector import RowSelector
from rxcard.planner.driver.rows import RowDriver, RowParameters, row_parameters
from rxcard.sim.engines.bench import Bench, Port
from rxcard.sim.engines.compiled import CompiledEngine
from rxcard.sim.models.panel import Hardware
from rxcard.sim.models.rows import select_rows
from support.benches.parameters import Loaded, load
from support.outside import compiler
from support.reference.rows import ADDRESS_PINS
from support.reference.waveform import Waveform

CYCLE_NS = 50
BLANKING_NS = 600
CASES = [
    ("binary", 1),
    ("binary", 20),
    ("one-hot", 2),
    ("one-hot", 4),
    ("token", 2),
    ("token", 43),
    ("dp32020a", 5),
    ("reshift", 5),
    ("sm5266", 4),
    ("sm5266", 20),
    ("595", 4),
    ("595", 9),
]


def plan_for(name, lines):
    return RowDriver(find_scheme(name, lines), lines, BLANKING_NS * NS).at(
        1 / Fraction(CYCLE_NS * NS)
    )


def visit(plan, lines, extra=None):
    """The trace, how long each of `lines` took to be ready, and when each was lit, in ps."""
    selector = RowSelector(plan, adjustable=extra is not None)
    wave, waits, starts = Waveform(**ADDRESS_PINS), [], []

    async def cycle(ctx):
        address = ctx.get(selector.address)
        wave.set(**{pin: address >> bit & 1 for bit, pin in enumerate("abcde")})
        wave.now += CYCLE_NS
        await ctx.tick()

    async def bench(ctx):
        if extra is not None:
            ctx.set(selector.extra_cycles, extra)
        for line in lines:
            ctx.set(selector.line, line)
            waits.append(0)
            while not ctx.get(selector.ready):
                waits[-1] += 1
                assert waits[-1] < 5000
                await cycle(ctx)
            starts.append(wave.now * 1000)
            await cycle(ctx)

    sim = Simulator(selector)
    sim.add_clock(CYCLE_NS * 1e-9)
    sim.add_testbench(bench)
    sim.run()
    return wave.trace(), waits, np.array(starts), np.array(starts) + CYCLE_NS * 1000


def test_the_cases_cover_every_scheme():
    assert {name for name, _ in CASES} == {scheme.name for scheme in SCHEMES}


@pytest.mark.parametrize(("name", "scan"), CASES)
def test_any_line_is_reached_on_time_and_after_the_blanking(name, scan):
    plan = plan_for(name, scan)
    lines = [*range(scan), 0, *np.random.default_rng(scan).integers(scan, size=4).tolist()]
    trace, waits, start, end = visit(plan, lines)
    rows = select_rows(trace, Hardware("PLAIN", {}, scan, name, row_off_ps=BLANKING_NS * 1000))
    assert rows.overlap(start, end)[1].tolist() == lines
    assert rows.violations + rows.check_lit(start, end) == []
    assert 0 < waits[0] <= plan.start_cycles
    steps = np.diff(lines) % scan
    assert waits[1:] == [n and plan.dark_cycles + (n - 1) * plan.step_cycles for n in steps]


@pytest.mark.parametrize(("name", "pin"), [("reshift", "b"), ("595", "c")])
def test_a_pin_that_the_row_driver_does_not_use_stays_low(name, pin):
    assert not visit(plan_for(name, 4), range(4))[0].level(pin).any()


@pytest.mark.parametrize(("name", "extra"), [("binary", 4095), ("token", 7), ("token", 0)])
def test_extra_cycles_lengthen_the_blanking(name, extra):
    plan = plan_for(name, 4)
    assert visit(plan, [0, 1], extra)[1][1] == plan.dark_cycles + extra


@pytest.mark.parametrize("name", ["token", "dp32020a", "reshift", "sm5266", "595"])
def test_a_register_heals_within_a_pass_of_a_power_cycle(name):
    lines = 4 * list(range(6))
    trace, _, start, end = visit(plan_for(name, 6), lines)
    hardware = Hardware("PLAIN", {}, 6, name, power_cycles_ps=(int(start[8]) - 1,))
    index, row, _ = select_rows(trace, hardware).overlap(start, end)
    assert row[index == 8].tolist() != [lines[8]]
    assert row[index >= 14].tolist() == lines[14:]


@pytest.mark.parametrize(
    ("marking", "name"),
    [("sm5368pf", "token"), ("74HC138D", "binary"), ("SM5266PH", "sm5266"), ("74hc595", "595")],
)
def test_a_marking_finds_its_scheme(marking, name):
    assert find_scheme(marking, 8).name == name


@pytest.mark.parametrize(
    ("name", "lines", "message"),
    [
        ("one-hot", 8, "at most 4 lines, not 8"),
        ("binary", 40, "at most 32 lines.*"),
        ("SM5368", 1, "at least 2 lines"),
        ("SM5386", 8, "not a row driver"),
    ],
)
def test_impossible_rows_are_refused(name, lines, message):
    with pytest.raises(InputError, match=message):
        find_scheme(name, lines)


def test_one_guarded_selector_gives_the_pins_of_every_fixed_one():
    """The guard never shows on a driver that keeps the rules."""
    compiler()
    plans = [replace(plan_for(*case), offset=case[1] // 3) for case in CASES if case[1] > 1]
    m = Module()
    m.submodules.loaded = loaded = Loaded(RowParameters(), RowGuard)
    guard, which, agree = loaded.part, Signal(8), Signal()
    m.d.comb += guard.asks.eq(guard.ready & ~loaded.loading)
    for number, plan in enumerate(plans):
        fixed = RowSelector(plan)
        m.submodules[f"fixed{number}"] = ResetInserter(loaded.loading)(fixed)
        m.d.comb += fixed.line.eq(guard.line)
        with m.If(which == number):
            same = (guard.address == fixed.address) & (guard.active == fixed.ready)
            m.d.comb += agree.eq(same)
    play = loaded.play | {"which": Port(which), "line": Port(guard.line)}
    collect = {"agree": Port(agree), "active": Port(guard.active)}
    engine = CompiledEngine(Bench(m, {"sync": 10**6}, play=play, collect=collect))

    for number, plan in enumerate(plans):
        engine.play("which", number)
        engine.play("line", 0)
        load(engine, row_parameters(plan))
        engine.run_cycles(plan.start_cycles + 4)
        engine.collected("agree"), engine.collected("active")
        hold = plan.dark_cycles + 5
        engine.play("line", np.arange(1, 2 * plan.lines) % plan.lines, hold)
        engine.run_cycles((2 * plan.lines - 1) * hold)
        assert engine.collected("agree")[1].all(), plan
        assert engine.collected("active")[1].sum() >= 4 * plan.lines
