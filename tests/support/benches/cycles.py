"""Runs a component on Amaranth's simulator, a cycle at a time."""

from amaranth import ClockDomain, Module
from amaranth.back import rtlil
from amaranth.sim import Simulator


def run(design, bench):
    """Run `bench(ctx)` to its end. It must bound its own loops."""
    m = Module()
    m.domains.sync = ClockDomain()
    m.submodules.design = design
    simulator = Simulator(m)
    simulator.add_clock(1e-6)
    simulator.add_testbench(bench)
    simulator.run()


def record(design, cycles, signals, drive=lambda ctx, cycle: None):
    """The values of `signals` in each cycle, after `drive(ctx, cycle)` has set the inputs."""
    rows = []

    async def bench(ctx):
        for cycle in range(cycles):
            drive(ctx, cycle)
            rows.append(tuple(ctx.get(signal) for signal in signals))
            await ctx.tick()

    run(design, bench)
    return rows


class Feeder:
    """Offers items to a stream, as `drive` for `record`. Call `offer`, and last of all `settle`."""

    def __init__(self, port, items, stalls=lambda: False):
        self.port, self.items, self._stalls = port, list(items), stalls
        self._offering = False

    def offer(self, ctx):
        self._offering = bool(self.items) and (self._offering or not self._stalls())
        ctx.set(self.port.valid, self._offering)
        if self._offering:
            ctx.set(self.port.payload, self.items[0])

    def settle(self, ctx):
        if self._offering and ctx.get(self.port.ready):
            self.items.pop(0)
            self._offering = False


def converts(component):
    """Whether it has no combinational loop, which the simulator would let pass."""
    return "module" in rtlil.convert(component)
