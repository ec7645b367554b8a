import random
from functools import cache
from itertools import groupby

import numpy as np
import pytest
from amaranth.lib import stream

from rxcard.gateware.store.sdram.core import Arbiter
from rxcard.planner.store.timing import PortLoad, clock_needed, cycles_per_pixel
from rxcard.sim.engines.bench import Bench, Port
from rxcard.sim.engines.python import PythonEngine
from support.benches.sdram import StoreRig, sdram_plan
from support.benches.stores import (
    PARTS,
    Reference,
    careless_sender,
    random_colors,
    raster,
    whole_frame,
)

slow = pytest.mark.slow


@cache
def rig_for(name):
    return StoreRig(
        {
            "four banks": sdram_plan(PARTS["four banks"], 100, scratch=3000),
            "two banks": sdram_plan(PARTS["two banks"], 50, width=200, height=5, y_bits=2),
            "16 bits": sdram_plan(PARTS["16 bits"], 95, live=False, y_bits=3),
        }[name]
    )


def stutter(rig, rng, cycles):
    """Have the consumer stall now and then, at times for long enough to fill every queue."""
    holds = [rng.choice([1, 2, 3, 40, 700]) for _ in range(cycles // 300 * 2)]
    rig.engine.play("taking", [*[0, 1] * (len(holds) // 2), 1], [*holds, 1])


@pytest.mark.parametrize("core_mhz", [13, 63, 170])
@pytest.mark.parametrize("name", ["four banks", pytest.param("two banks", marks=slow)])
def test_a_careless_sender_never_tears_a_frame(name, core_mhz):
    rig, rng = rig_for(name).start({"sync": core_mhz * 10**6}), random.Random(core_mhz)
    writes = careless_sender(rig.plan, rng, 40)
    frames = Reference(rig.plan, writes).frames
    places = raster(rig.plan)
    order = rng.sample(range(len(places)), len(places)) if core_mhz == 63 else range(len(places))
    rig.write(writes)
    stutter(rig, rng, 30_000)
    while rig.engine.waiting("write"):
        if not rig.engine.waiting("reads"):
            rig.ask([places[n] for n in order])
        rig.engine.run_cycles(300)
    rig.finish("reads", "taking")
    rig.ask([places[n] for n in order])
    rig.finish("reads")

    read = rig.engine.collected("pixels")[1].reshape(-1, len(places))[:, np.argsort(order)]
    seen = [[[0] * len(places), *frames].index(frame) for frame in read.tolist()]
    assert seen == sorted(seen)
    assert seen[-1] == len(frames)
    shown, dropped = (len(rig.engine.collected(port)[0]) for port in ("shown", "dropped"))
    assert 5 < shown == len(set(seen) - {0}) == len(frames) - dropped
    assert rig.broken_rules() == set()


def test_a_16_bit_memory_swaps_whole_frames():
    rig, rng = rig_for("16 bits").start(), random.Random(0)
    for _ in range(3):
        colors = random_colors(rig.plan, rng)
        rig.write(whole_frame(rig.plan, colors))
        rig.finish("write")
        order = rng.sample(range(len(colors)), len(colors))
        assert rig.read(np.array(raster(rig.plan))[order]) == [colors[n] for n in order]
    assert rig.broken_rules() == set()


def test_scratch_words_and_frames_leave_each_other_alone():
    rig, rng = rig_for("four banks").start(), random.Random(1)
    colors, words = random_colors(rig.plan, rng), [rng.getrandbits(32) for _ in range(3000)]
    rig.write(whole_frame(rig.plan, colors))
    rig.engine.play("scratch_writes", [word << 12 | n for n, word in enumerate(words)])
    rig.finish("write", "scratch_writes")
    rig.engine.play("scratch_reads", range(3000))
    stutter(rig, rng, 3000)
    assert rig.read(raster(rig.plan)) == colors
    rig.finish("scratch_reads", "taking")
    assert rig.engine.collected("scratch_words")[1].tolist() == words
    assert rig.broken_rules() == set()


@pytest.mark.parametrize("name", ["four banks", "16 bits"])
@pytest.mark.parametrize("walk", ["rows", "columns", "random"])
def test_the_budget_is_safe_and_close(name, walk):
    rig = rig_for(name).start({"sync": 400_000_000})
    sdram, places = rig.plan.sdram, np.array(raster(rig.plan))
    order = {
        "rows": places,
        "columns": places.reshape(rig.plan.height, -1).T.ravel(),
        "random": np.random.default_rng(0).permutation(places),
    }[walk]
    order = np.tile(order, 6)
    rig.ask(order)
    rig.finish("reads")
    times = rig.engine.collected("pixels")[0]
    per_s = (len(times) - 1) * 1e12 / (times[-1] - times[0])
    y, x = np.divmod(order, rig.plan.stride)
    needs_hz = clock_needed(sdram.tiles, [PortLoad(per_s, cycles_per_pixel(sdram.tiles, x, y))])
    assert 1 <= needs_hz / sdram.clock_hz < 1.25


def test_busy_ports_get_exactly_their_turns():
    turns, rng = [8, 128, 9], random.Random(0)
    arbiter = Arbiter(stream.Signature(2), turns)
    play = {"ready": Port(arbiter.o.ready), "sharing": Port(arbiter.sharing, init=1)}
    for n, port in enumerate(arbiter.i):
        play |= {f"valid{n}": Port(port.valid, init=1), f"number{n}": Port(port.payload, init=n)}
    collect = {"served": Port.out_of(arbiter.o)}
    engine = PythonEngine(Bench(arbiter, {"sync": 10**6}, play=play, collect=collect))
    engine.play("ready", [rng.getrandbits(1) for _ in range(1500)])
    engine.run_cycles(1500)
    runs = [(n, len(list(run))) for n, run in groupby(engine.collected("served")[1].tolist())]
    assert runs[3:12] == [*enumerate(turns)] * 3


def test_a_clock_that_is_not_the_planned_one_breaks_the_rules():
    slowed = rig_for("four banks").start({"memory": 40_000_000})
    slowed.engine.run(0.001)
    assert slowed.broken_rules() == {"refresh-late"}


@slow
@pytest.mark.parametrize(
    ("fault", "rule"),
    [
        ({"refresh_period": 2000}, "refresh-late"),
        ({"rcd": 1, "ras": 4}, "tRCD"),
        ({"rp": 1}, "tRP"),
    ],
)
def test_the_model_catches_a_fault_planted_in_the_controller(fault, rule):
    rig = StoreRig(sdram_plan(PARTS["four banks"], 100, live=False, **fault)).start()
    rig.engine.run(0.001)
    assert rule in rig.broken_rules()
