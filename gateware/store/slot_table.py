"""The triple buffer's slot table, and the display's look-up in it.

A frame is cut into segments, which are short runs of addresses. For each segment, the table says
which of the memory's slots holds it in each of the three frames. Frames that have a segment in
common share its slot, much as processes share a page until one writes to it.
"""

from typing import Protocol

from amaranth import Cat, Module, Shape, Signal
from amaranth.hdl import ShapeLike
from amaranth.lib import data, memory, stream, wiring
from amaranth.lib.wiring import In, Out

from rxcard.gateware.store.interface import PixelMemory, read_layout
from rxcard.gateware.streams import handshake, has_room, local_stream, pipeline_stage
from rxcard.planner.store.choice import ENTRY_BITS, StorePlan

FRAMES = 3
BLACK = 3
"""In place of a slot: this segment has never been written."""

SLOTS = data.ArrayLayout(2, FRAMES)
ENTRY = data.StructLayout({"slots": SLOTS, "epoch": ENTRY_BITS - SLOTS.size})
"""A slot for each frame. That of the frame being drawn counts only if `epoch` is current."""

ROLES = data.StructLayout({"shown": 2, "latest": 2, "drawing": 2})
"""Which of the three frames is on show, which is the latest whole one, and which is being drawn.
`latest` equals `shown` unless a frame is waiting for the swap."""


class EntryPort(Protocol):
    """A port of the slot table. While `enable` is high it reads `entry`, or writes `new`."""

    signature: wiring.Signature
    segment: Signal
    enable: Signal
    write: Signal
    new: data.View
    entry: data.View


def entry_port(segments: int) -> wiring.Signature:
    """An `EntryPort`, as its user sees it."""
    return wiring.Signature(
        {
            "segment": Out(range(segments)),
            "enable": Out(1),
            "write": Out(1),
            "new": Out(ENTRY),
            "entry": In(ENTRY),
        }
    )


class SlotTable(wiring.Component):
    """The RAM that holds an `ENTRY` for each segment. Its latency is one; `display` only reads."""

    display: EntryPort
    draw: EntryPort

    def __init__(self, segments: int, *, first_slot: int) -> None:
        self._segments = segments
        self.first_entry = ENTRY.const({"slots": [first_slot] * FRAMES})
        super().__init__({"display": In(entry_port(segments)), "draw": In(entry_port(segments))})

    def elaborate(self, platform: object) -> Module:
        m = Module()
        m.submodules.ram = ram = memory.Memory(
            shape=ENTRY.size,
            depth=self._segments,
            init=[self.first_entry.as_bits()] * self._segments,
        )
        display, draw = self.display, self.draw
        write = ram.write_port()
        # With one address, and never both enabled, these two share a port of the block RAM.
        for_draw = ram.read_port()
        for_display = ram.read_port(transparent_for=[write])
        writing = Signal()
        m.d.comb += [
            writing.eq(draw.enable & draw.write),
            write.addr.eq(draw.segment),
            write.data.eq(draw.new),
            write.en.eq(writing),
            for_draw.addr.eq(draw.segment),
            for_draw.en.eq(draw.enable & ~writing),
            draw.entry.eq(for_draw.data),
            for_display.addr.eq(display.segment),
            for_display.en.eq(display.enable),
            display.entry.eq(for_display.data),
        ]
        return m


def tag_with_black(tag: ShapeLike) -> data.StructLayout:
    """A read's tag on its way through the memory. `black` says to ignore the pixel that is read."""
    return data.StructLayout({"tag": Shape.cast(tag), "black": 1})


class SlotLookup(wiring.Component):
    """The read side of the triple buffer: finds the slot of each read, at one a clock.

        reads -> read the table -> pick the frame's slot -> fetch

    The fetch of a segment that was never written is tagged `black`, and its pixel is then zeroed.

    Members
    -------
    frame: the frame to read. It may change only while `idle`.
    """

    reads: stream.Interface
    fetch: stream.Interface
    table: EntryPort
    frame: Signal
    idle: Signal

    def __init__(self, plan: StorePlan, memory: PixelMemory, *, tag: ShapeLike) -> None:
        self._bits = plan.segments.bits
        self._locate, self._join = memory.locate, memory.join
        super().__init__(
            {
                "reads": In(stream.Signature(read_layout(plan.stride * plan.height, tag))),
                "fetch": Out(stream.Signature(memory.fetch.payload.shape())),
                "table": Out(entry_port(plan.segments.count)),
                "frame": In(2),
                "idle": Out(1),
            }
        )

    def elaborate(self, platform: object) -> Module:
        m = Module()
        asked, known = (
            local_stream(self.reads.payload.shape(), name) for name in ("asked", "known")
        )
        located = local_stream(self.fetch.payload.shape(), "located")
        pipeline_stage(m, self.reads, asked)
        pipeline_stage(m, asked, known)
        handshake(m, known, located)
        self._join(m, located, self.fetch)

        slots = Signal(SLOTS, reset_less=True)
        with m.If(has_room(known)):
            m.d.sync += slots.eq(self.table.entry.slots)
        slot = slots[self.frame]
        m.d.comb += [
            self.table.segment.eq(self.reads.payload.address[self._bits :]),
            self.table.enable.eq(self.reads.ready),
            located.payload.word.eq(self._locate(known.payload.address, slot)),
            located.payload.tag.eq(Cat(known.payload.tag, slot == BLACK)),
            self.idle.eq(~asked.valid & ~known.valid & ~self.fetch.valid),
        ]
        return m
