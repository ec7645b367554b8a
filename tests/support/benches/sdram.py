"""A small SDRAM store on the compiled engine, with its stand-in memory."""

from dataclasses import replace
from fractions import Fraction

import numpy as np
from amaranth import Module, Signal

from rxcard.gateware.store.factory import make_store
from rxcard.planner.store.choice import StorePlan
from rxcard.planner.store.sdram import SdramPlan
from rxcard.planner.store.tiles import Tiles
from rxcard.planner.store.timing import PhaseSweep, SdramTiming, planned_phase
from rxcard.sim.card.sdram import SdramStandIn
from rxcard.sim.engines.bench import Bench, Port
from rxcard.sim.engines.compiled import CompiledEngine
from support.outside import compiler

CORE_HZ = 63_000_000


def sdram_plan(
    part, mhz, *, width=72, height=12, live=True, y_bits=1, scratch=0, phase=None, **faults
):
    """`faults` replace figures of the timing. The PLL's VCO runs as near 800 MHz as it can."""
    clock_hz = Fraction(mhz * 10**6)
    timing = replace(SdramTiming.at(clock_hz, part.rows), **faults)
    tiles = Tiles(part, width, 2 if live else 1, y_bits)
    sweep = PhaseSweep.of(8 * int(800 / mhz)) if phase is None else PhaseSweep()
    phase = planned_phase(clock_hz) if phase is None else phase
    sdram = SdramPlan(tiles, clock_hz, timing, (100, 128, 40, 20), phase, sweep, scratch)
    stride = 1 << (width - 1).bit_length()
    return StorePlan("sdram", width, height, stride, 3, 3 if live else 2, live, sdram=sdram)


class StoreRig:
    """Compiles once. Each `start` is a new power-up."""

    def __init__(self, plan):
        compiler()
        self.plan = plan
        m = Module()
        m.submodules.store = self.store = store = make_store(plan, tag=1)
        memory = store.memory
        self._stand_in = SdramStandIn(plan.sdram, memory.pins, memory.phase_step, compiled=True)
        m.submodules.stand_in = self._stand_in
        taking = Signal()
        m.d.comb += store.pixels.ready.eq(taking)
        play = {"write": Port.into(store.write), "reads": Port.into(store.reads)}
        play |= {"taking": Port(taking, init=1), **self._stand_in.play}
        collect = {"pixels": Port.out_of(store.pixels), **self._stand_in.collect}
        for name in ("shown", "dropped"):
            collect[name] = Port(getattr(store, name), valid=getattr(store, name))
        if plan.sdram.scratch_words:
            scratch = store.memory.scratch
            m.d.comb += scratch.words.ready.eq(taking)
            play |= {
                "scratch_writes": Port.into(scratch.writes),
                "scratch_reads": Port.into(scratch.reads),
            }
            collect["scratch_words"] = Port.out_of(scratch.words)
        clocks = {"sync": CORE_HZ, **plan.clocks_hz}
        self._bench = Bench(m, clocks, {"faulty": store.memory_faulty}, play, collect)

    def start(self, clocks_hz=None, delays=None, **ports):
        """Power up, with `ports` held at these values, and wait for the self-test."""
        self._clocks = self._bench.clocks_hz | (clocks_hz or {})
        self.engine = CompiledEngine(replace(self._bench, clocks_hz=self._clocks))
        if delays:
            self._stand_in.set_delays(self.engine, delays)
        for port, value in ports.items():
            self.engine.play(port, value)
        self.engine.run(self.plan.sdram.ready_s * self.plan.sdram.clock_hz / self._clocks["memory"])
        return self

    @property
    def faulty(self):
        return bool(self.engine.trace().packed[-1, 0] & 1)

    @property
    def margins(self):
        return self._stand_in.margins(self.engine)

    def broken_rules(self):
        return {v.rule for v in self._stand_in.violations(self.engine, self._clocks["memory"])}

    def write(self, writes):
        fields = self.store.write.payload.shape()
        x, y, action = (fields[name].offset for name in ("x", "y", "action"))
        self.engine.play(
            "write", [c | px << x | py << y | a.value << action for a, px, py, c in writes]
        )

    def ask(self, addresses):
        """Queue reads, the first of them at a frame boundary."""
        reads = np.array(addresses, np.uint64)
        reads[0] |= np.uint64(1 << self.store.reads.payload.shape()["first"].offset)
        self.engine.play("reads", reads)

    def finish(self, *ports):
        """Run until these ports have been played, and their effects are past."""
        for _ in range(2000):
            if not any(self.engine.waiting(port) for port in ports):
                return self.engine.run_cycles(8000)
            self.engine.run_cycles(500)
        raise TimeoutError("the store has stalled")

    def read(self, addresses):
        self.ask(addresses)
        self.finish("reads")
        return self.engine.collected("pixels")[1].tolist()
