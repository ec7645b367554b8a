import random

import pytest
from amaranth import Module, Signal
from amaranth.sim import Simulator

from rxcard.gateware.counters import Timer, widest


@pytest.mark.parametrize("registers", [False, True])
@pytest.mark.parametrize("lengths", [(1, 2), (3, 9, 10), (34, 1, 17)])
def test_it_expires_on_the_nth_tick_after_the_last_start(lengths, registers):
    m, rng = Module(), random.Random(0)
    tick, start, overrule, index = Signal(), Signal(), Signal(), Signal(2)
    times = [Signal(6, init=n) for n in lengths] if registers else lengths
    timer = Timer(m, widest(*times), tick, first=2)
    with m.If(start):
        timer.start(times, index)
    with m.If(overrule):
        timer.start(2)
    seen = set()

    async def bench(ctx):
        left = 2
        for _ in range(600):
            given = [rng.random() < share for share in (0.8, 0.05, 0.02)]
            given.append(rng.randrange(len(lengths)))
            for signal, value in zip((tick, start, overrule, index), given, strict=True):
                ctx.set(signal, value)
            ticks, starts, overrules, chosen = given
            assert ctx.get(timer.expires) == (ticks and left <= 1)
            seen.add(ctx.get(timer.expires))
            left = 2 if overrules else lengths[chosen] if starts else left - ticks
            await ctx.tick()

    sim = Simulator(m)
    sim.add_clock(1e-6)
    sim.add_testbench(bench)
    sim.run()
    assert seen == {0, 1}
