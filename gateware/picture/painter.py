"""Draws test patterns and the start picture into the frame store."""

import numpy as np
from amaranth import Array, Const, Module, Mux, Signal, Value
from amaranth.lib import memory, stream, wiring
from amaranth.lib.wiring import In, Out

from rxcard.config.layout.wall import Layout
from rxcard.config.patterns import LABELS
from rxcard.config.plan.start import StartPlan
from rxcard.config.store import StorePlan
from rxcard.gateware.picture.labels import Labels
from rxcard.gateware.picture.patterns import Patterns
from rxcard.gateware.picture.raster import Raster
from rxcard.gateware.picture.step import handshake
from rxcard.gateware.stores.interface import Action, write_layout
from rxcard.gateware.streams import forward, link, moves, register


class Painter(wiring.Component):
    """For each index on `draw`, write a whole frame to `o` and then SHOW, at a pixel a cycle.

    The index is into `start.patterns`. One more is the start picture, if that is held in a ROM.
    """

    draw: stream.Interface
    o: stream.Interface

    def __init__(self, start: StartPlan, store: StorePlan, layout: Layout) -> None:
        self._start = start
        self._layout = layout
        self._size = store.width, store.height
        self._write = write_layout(store.width, store.height, store.channels)
        self._choices = len(start.patterns) + bool(start.block_rams)
        super().__init__(
            {
                "draw": In(stream.Signature(range(self._choices))),
                "o": Out(stream.Signature(self._write)),
            }
        )

    def elaborate(self, platform: object) -> Module:
        m = Module()
        names = self._start.patterns
        m.submodules.raster = raster = Raster(*self._size)
        painted = link(self._write, "painted")
        chosen = Signal(range(self._choices))
        busy = painted.valid
        ending = Signal()

        m.d.comb += self.draw.ready.eq(~busy)
        with m.If(moves(self.draw)):
            m.d.sync += [chosen.eq(self.draw.payload), busy.eq(1)]
        m.d.comb += raster.step.eq(moves(painted) & ~ending)
        with m.If(moves(painted)):
            m.d.sync += [ending.eq(raster.last & ~ending), busy.eq(~ending)]

        patterns = Patterns(m, raster)
        colors = [patterns.color(name) for name in names]
        if self._start.block_rams:
            colors.append(self._read_picture(m, raster))
        m.d.comb += [
            painted.payload.x.eq(raster.x),
            painted.payload.y.eq(raster.y),
            painted.payload.color.as_value().eq(Array(colors)[chosen]),
            painted.payload.action.eq(Mux(ending, Action.SHOW, Action.PIXEL)),
        ]

        if LABELS in names:
            painted = self._add_labels(m, painted, ending & (chosen == names.index(LABELS)))
        (forward if self._choices == 1 and LABELS not in names else register)(m, painted, self.o)
        return m

    def _read_picture(self, m: Module, raster: Raster) -> Value:
        """The start picture's pixel under the raster. The ROM is read one step ahead."""
        assert self._start.picture is not None
        pixels = self._start.picture[..., :3].reshape(-1, 3).astype(int) @ [1, 1 << 8, 1 << 16]
        m.submodules.picture = rom = memory.Memory(
            shape=24, depth=len(pixels), init=np.roll(pixels, -1).tolist()
        )
        read = rom.read_port()
        address = Signal(range(len(pixels)))
        m.d.comb += [read.addr.eq(address), read.en.eq(raster.step)]
        moved = Signal()
        with m.If(raster.step):
            m.d.sync += [address.eq(Mux(raster.last, 0, address + 1)), moved.eq(1)]
        return Mux(moved, read.data, Const(int(pixels[0]), 24))

    def _add_labels(self, m: Module, painted: stream.Interface, due: Value) -> stream.Interface:
        """Hold the frame's SHOW back until the labels have been written over it."""
        m.submodules.labels = labels = Labels(self._layout, self._write)
        labelled = link(self._write, "labelled")
        m.d.comb += [labels.wanted.eq(due), labelled.payload.eq(painted.payload)]
        with m.If(due & ~labels.done):
            forward(m, labels.o, labelled)
        with m.Else():
            handshake(m, painted, labelled)
        return labelled
