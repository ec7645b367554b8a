"""Turns runs of steps into levels on the pins."""

from amaranth import Module, Signal
from amaranth.lib import data, stream, wiring
from amaranth.lib.wiring import In, Out

from rxcard.config.probe import COUNT_BITS, PHASE_CYCLES, PHASES

LEVELS = data.StructLayout(
    {"data": 6, "lat": 1, "oe": 1, "oe_late": 1, "clk": 1, "clk_late": 1, "address": 5}
)
RUN = data.StructLayout({"levels": LEVELS, "more": COUNT_BITS})


class Player(wiring.Component):
    """Play each run for 1 + `more` steps, back to back. With none waiting, the pins hold."""

    i: stream.Interface
    busy: Signal
    data: Signal
    address: Signal
    clk: Signal
    lat: Signal
    oe: Signal

    def __init__(self) -> None:
        members = {"i": In(stream.Signature(RUN)), "data": Out(6), "address": Out(5)}
        members |= dict.fromkeys(("busy", "clk", "lat"), Out(1))
        super().__init__(members | {"oe": Out(1, init=1)})

    def elaborate(self, platform: object) -> Module:
        m = Module()
        run = Signal(RUN)
        levels = run.levels
        cycle = Signal(range(PHASES * PHASE_CYCLES))
        last_step = Signal()
        m.d.sync += last_step.eq(run.more == 0)

        with m.If(self.busy):
            m.d.sync += cycle.eq(cycle + 1)
            with m.Switch(cycle):
                with m.Case(0):
                    m.d.sync += [
                        self.data.eq(levels.data),
                        self.address.eq(levels.address),
                        self.lat.eq(levels.lat),
                        self.oe.eq(levels.oe),
                    ]
                with m.Case(PHASE_CYCLES):
                    m.d.sync += self.clk.eq(levels.clk)
                with m.Case(3 * PHASE_CYCLES):
                    m.d.sync += [self.clk.eq(levels.clk_late), self.oe.eq(levels.oe_late)]
                with m.Case(PHASES * PHASE_CYCLES - 1):
                    m.d.sync += [cycle.eq(0), run.more.eq(run.more - 1)]
                    m.d.comb += self.i.ready.eq(last_step)
        with m.Else():
            m.d.comb += self.i.ready.eq(1)
        with m.If(self.i.ready):
            m.d.sync += [run.eq(self.i.payload), self.busy.eq(self.i.valid)]
        return m
