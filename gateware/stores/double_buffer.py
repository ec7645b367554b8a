"""The store of a card that draws its own pictures."""

from amaranth import Module, Signal
from amaranth.hdl import ShapeLike
from amaranth.lib import wiring

from rxcard.config.store import StorePlan
from rxcard.gateware.stores.addressing import Addressing
from rxcard.gateware.stores.interface import Action, FrameStore
from rxcard.gateware.stores.pixel_memory import PixelMemory


class DoubleBuffer(FrameStore):
    """One frame is shown while the other is drawn. The writer waits from SHOW until they swap.

    Every frame must be drawn in full, so DISCARD has nothing to do. With `preloaded`, slot 0 of
    the memory holds a frame from the start.
    """

    def __init__(
        self, plan: StorePlan, memory: PixelMemory, *, tag: ShapeLike, preloaded: bool = False
    ) -> None:
        self._plan = plan
        self._preloaded = preloaded
        self.memory = memory
        super().__init__(plan, tag=tag)

    def elaborate(self, platform: object) -> Module:
        m = Module()
        m.submodules.memory = memory = self.memory
        m.submodules.addressing = addressing = Addressing(self._plan)
        wiring.connect(m, wiring.flipped(self.write), addressing.i)
        wiring.connect(m, memory.pixels, wiring.flipped(self.pixels))
        write, reads = addressing.o, self.reads

        front = Signal()
        waiting = Signal()
        completed = Signal()
        m.d.comb += [
            self.has_frame.eq(completed | self._preloaded),
            self.memory_faulty.eq(memory.faulty),
        ]

        m.d.comb += [
            memory.draw.valid.eq(write.valid & ~waiting & (write.payload.action == Action.PIXEL)),
            memory.draw.payload.word.eq(memory.locate(write.payload.address, ~front)),
            memory.draw.payload.color.eq(write.payload.color),
            write.ready.eq(memory.draw.ready & ~waiting),
        ]
        with m.If(write.valid & write.ready & (write.payload.action == Action.SHOW)):
            m.d.sync += [waiting.eq(1), completed.eq(1)]

        swapping = reads.payload.first & waiting
        clear = ~swapping | (memory.fetched & memory.drawn)
        m.d.comb += [
            memory.fetch.valid.eq(reads.valid & clear),
            memory.fetch.payload.word.eq(memory.locate(reads.payload.address, front ^ swapping)),
            memory.fetch.payload.tag.eq(reads.payload.tag),
            reads.ready.eq(memory.fetch.ready & clear),
        ]
        m.d.sync += self.shown.eq(0)
        with m.If(reads.valid & reads.ready & swapping):
            m.d.sync += [front.eq(~front), waiting.eq(0), self.shown.eq(1)]
        return m
