"""Writes on each panel its connector, its place in the chain, and the way that data runs."""

from amaranth import Cat, Module, Mux, Signal
from amaranth.lib import data, stream, wiring
from amaranth.lib.wiring import In, Out

from rxcard.config.layout.labels import CELL_WIDTH, FONT, plan_labels
from rxcard.config.layout.wall import Layout
from rxcard.gateware.picture.raster import Raster, count
from rxcard.gateware.streams import has_room
from rxcard.gateware.tables import choose

_ARROW_COLOR, _TEXT_COLOR = 0x00FF00, 0xFFFFFF


class Labels(wiring.Component):
    """While `wanted`, write every label once, in three cycles a pixel, and then say `done`.

    Only lit pixels are written, so the frame must have been cleared.
    """

    wanted: Signal
    done: Signal
    o: stream.Interface

    def __init__(self, layout: Layout, write: data.StructLayout) -> None:
        self._plan = plan_labels(layout)
        super().__init__({"wanted": In(1), "done": Out(1), "o": Out(stream.Signature(write))})

    def elaborate(self, platform: object) -> Module:
        m = Module()
        plan, write = self._plan, self.o.payload
        m.submodules.raster = raster = Raster(plan.width, plan.height)
        panel = Signal(range(len(plan.labels)))
        last_panel = count(m, panel, len(plan.labels), raster.step & raster.last)

        # The tables are too slow to be chained, so each has a register, and the raster waits.
        x = Signal(4)
        y = Signal(4)
        m.d.comb += [x.eq(raster.x >> plan.zoom), y.eq(raster.y >> plan.zoom)]
        column, row, cell = x[:2], y[:3], Cat(x[2:], y[3:])
        in_arrow = x[3] & ~y[3]
        glyphs = [label.glyphs for label in plan.labels]
        glyph = Signal(range(len(FONT)))
        dots = Signal(CELL_WIDTH)
        font = [bits for shape in FONT for bits in shape]
        m.d.sync += [
            glyph.eq(choose([code for codes in glyphs for code in codes], Cat(cell, panel))),
            dots.eq(choose(font, Cat(row, glyph))),
        ]

        phase = Signal(3, init=1)
        finished = Signal()
        m.d.comb += self.done.eq(finished & ~self.o.valid)
        with m.If(has_room(self.o)):
            m.d.sync += self.o.valid.eq(0)
            with m.If(self.wanted & ~finished):
                m.d.sync += phase.eq(phase.rotate_left(1))
                m.d.comb += raster.step.eq(phase[-1])
        with m.If(raster.step):
            m.d.sync += [
                self.o.valid.eq(dots.bit_select(column, 1)),
                write.x.eq(choose([label.x for label in plan.labels], panel) + raster.x),
                write.y.eq(choose([label.y for label in plan.labels], panel) + raster.y),
                write.color.as_value().eq(Mux(in_arrow, _ARROW_COLOR, _TEXT_COLOR)),
                finished.eq(raster.last & last_panel),
            ]
        with m.If(~self.wanted):
            m.d.sync += finished.eq(0)
        return m
