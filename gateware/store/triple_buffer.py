"""The triple buffer: the frame store for live video, whose sender cannot be made to wait."""

from amaranth import Module, Mux, Signal
from amaranth.hdl import ShapeLike
from amaranth.lib import stream, wiring

from rxcard.gateware.counters import Parameter
from rxcard.gateware.store.addressing import WriteAddresser
from rxcard.gateware.store.interface import FrameStore, PixelMemory, WriteAction
from rxcard.gateware.store.slot_table import BLACK, ROLES, SlotLookup, SlotTable, tag_with_black
from rxcard.gateware.store.slot_writer import CopyForward, SlotAllocator
from rxcard.gateware.streams import (
    fires,
    forward,
    handshake,
    local_stream,
    pipeline_stage,
    skid_buffer,
)
from rxcard.planner.store.choice import StorePlan
from rxcard.planner.store.parameters import FrameParameters


class TripleBuffer(FrameStore):
    """One frame is shown, one may be waiting, and one is drawn. The writer never waits for a swap.

        write -> WriteAddresser -> SlotAllocator -> CopyForward -draw--> memory
                                         |
                                     SlotTable
                                         |
        reads -------------------> SlotLookup -------------------fetch-> memory -> pixels

    A frame is a list of slots, one for each segment, so a swap moves no pixels. A newer frame
    replaces one that is waiting. Where the memory has only two slots, a frame that begins while
    another waits is dropped instead, unless its writer is `patient`.

    The memory's tag must be `tag_with_black(tag)`. On a universal card, `frame` says how much of
    the plan is in use, and the owner adds the memory, so that a reset of this leaves it running.
    """

    def __init__(
        self,
        plan: StorePlan,
        memory: PixelMemory,
        *,
        tag: ShapeLike,
        preloaded: bool = False,
        frame: FrameParameters[Parameter] | None = None,
    ) -> None:
        self._frame = frame
        super().__init__(plan, memory, tag=tag, preloaded=preloaded)

    def elaborate(self, platform: object) -> Module:
        m = Module()
        plan, frame, memory = self._plan, self._frame, self.memory
        if frame is None:
            m.submodules.memory = memory
        m.submodules.table = table = SlotTable(
            plan.segments.count, first_slot=0 if self._preloaded else BLACK
        )
        m.submodules.addresser = addresser = WriteAddresser(plan)
        m.submodules.allocator = allocator = SlotAllocator(
            plan, first_entry=table.first_entry, frame=frame
        )
        m.submodules.copy_forward = copy_forward = CopyForward(
            plan, read_back_depth=memory.read_back_depth, frame=frame
        )
        m.submodules.lookup = lookup = SlotLookup(plan, memory, tag=self._tag)
        wiring.connect(m, wiring.flipped(self.write), addresser.i)
        wiring.connect(m, allocator.table, table.draw)
        wiring.connect(m, allocator.o, copy_forward.i)
        wiring.connect(m, memory.read_back_data, copy_forward.read_back_data)
        wiring.connect(m, lookup.table, table.display)
        wiring.connect(m, lookup.fetch, memory.fetch)
        forward(m, memory.pixels, self.pixels)
        pixel = memory.pixels.payload
        is_black = tag_with_black(self._tag)(pixel.tag).black
        m.d.comb += self.pixels.payload.color.eq(Mux(is_black, 0, pixel.color))

        access = local_stream(copy_forward.o.payload.shape(), "access")
        located = local_stream(memory.draw.payload.shape(), "located")
        pipeline_stage(m, copy_forward.o, access)
        handshake(m, access, located)
        m.d.comb += [
            located.payload.word.eq(memory.locate(access.payload.address, access.payload.slot)),
            located.payload.color.eq(access.payload.color),
            located.payload.read_back.eq(access.payload.read_back),
        ]
        memory.join(m, located, memory.draw)

        roles = Signal(ROLES, init={"drawing": 1})
        waiting = Signal()
        completed = Signal()
        m.d.comb += [
            allocator.roles.eq(roles),
            lookup.frame.eq(roles.shown),
            self.has_frame.eq(completed | self._preloaded),
            self.memory_faulty.eq(memory.faulty),
        ]
        m.d.sync += [self.shown.eq(0), self.dropped.eq(0)]
        write = addresser.o
        if plan.kind == "spram":
            # The FPGAs that have it are too slow to stall the input within the same cycle.
            write = local_stream(write.payload.shape(), "write")
            skid_buffer(m, addresser.o, write)
        self._admit(m, write, allocator, waiting)

        # The old frame's slots are free once it is swapped out, so its last reads must be past.
        held = self.reads.payload.first & waiting
        forward(m, self.reads, lookup.reads)
        with m.If(held):
            m.d.comb += [lookup.reads.valid.eq(0), self.reads.ready.eq(0)]
        swap = Signal()
        may_swap = self.reads.valid & held & lookup.idle & memory.fetch_drained
        # A frame ends only once all its writes are in the memory, and the table is swept.
        writes_done = ~access.valid & ~memory.draw.valid & memory.draw_drained & ~allocator.sweeping
        with m.If(swap | allocator.begin):
            m.d.sync += [swap.eq(0), allocator.begin.eq(0)]
        with m.Elif(may_swap):
            m.d.sync += swap.eq(1)
        with m.Else():
            m.d.sync += allocator.begin.eq(copy_forward.ends.valid & writes_done)
        m.d.comb += copy_forward.ends.ready.eq(allocator.begin)

        with m.If(swap):
            m.d.sync += [roles.shown.eq(roles.latest), waiting.eq(0), self.shown.eq(1)]
        with m.If(allocator.begin & (copy_forward.ends.payload == WriteAction.SHOW)):
            m.d.sync += [roles.latest.eq(roles.drawing), waiting.eq(1), completed.eq(1)]
            # The three frames' numbers cancel: 0 ^ 1 ^ 2 ^ 3 == 0.
            m.d.sync += roles.drawing.eq(roles.drawing ^ roles.latest ^ 3)
            with m.If(waiting):
                m.d.sync += [roles.drawing.eq(roles.latest), self.dropped.eq(1)]
        return m

    def _admit(
        self, m: Module, write: stream.Interface, allocator: SlotAllocator, waiting: Signal
    ) -> None:
        """Leave out empty and dropped frames, and stall the writer while a frame is finished."""
        drawing = Signal()
        finishing = Signal()
        skipping = Signal()
        pixel = write.payload.action == WriteAction.PIXEL
        is_full = waiting & (self._plan.buffers == 2)
        wanted = (pixel & ~skipping & ~is_full) | drawing
        stalled = finishing | is_full & self.patient & ~skipping
        m.d.comb += [
            allocator.i.valid.eq(write.valid & wanted & ~stalled),
            allocator.i.payload.eq(write.payload),
            write.ready.eq(allocator.i.ready & ~stalled),
        ]
        with m.If(fires(write)):
            m.d.sync += [
                drawing.eq(pixel & wanted),
                finishing.eq(~pixel & wanted),
                skipping.eq(pixel & ~wanted),
                self.dropped.eq(skipping & (write.payload.action == WriteAction.SHOW)),
            ]
        with m.If(allocator.begin):
            m.d.sync += finishing.eq(0)
