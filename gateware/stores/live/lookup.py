"""Find the slot that holds each pixel of the frame on show."""

from amaranth import Cat, Module, Mux, Shape, Signal
from amaranth.hdl import ShapeLike
from amaranth.lib import data, stream, wiring
from amaranth.lib.wiring import In, Out

from rxcard.config.store import StorePlan
from rxcard.gateware.stores.interface import read_layout
from rxcard.gateware.stores.live.table import BLACK, SLOTS, EntryPort, entry_port
from rxcard.gateware.stores.pixel_memory import PixelMemory
from rxcard.gateware.streams import forward, has_room, isolate, link, register


def marked_tag(tag: ShapeLike) -> data.StructLayout:
    """The tag that goes through the memory."""
    return data.StructLayout({"tag": Shape.cast(tag), "black": 1})


class Lookup(wiring.Component):
    """Turn reads into fetches, at one a clock and three cycles later.

    Members
    -------
    frame: the frame to read. It may change only while `idle`.
    """

    reads: stream.Interface
    fetch: stream.Interface
    fetched: stream.Interface
    pixels: stream.Interface
    table: EntryPort
    frame: Signal
    idle: Signal

    def __init__(
        self, plan: StorePlan, memory: PixelMemory, *, tag: ShapeLike, pixel: ShapeLike
    ) -> None:
        self._bits = plan.segments.bits
        self._locate = memory.locate
        super().__init__(
            {
                "reads": In(stream.Signature(read_layout(plan.stride * plan.height, tag))),
                "fetch": Out(stream.Signature(memory.fetch.payload.shape())),
                "fetched": In(stream.Signature(memory.pixels.payload.shape())),
                "pixels": Out(stream.Signature(pixel)),
                "table": Out(entry_port(plan.segments.count)),
                "frame": In(2),
                "idle": Out(1),
            }
        )

    def elaborate(self, platform: object) -> Module:
        m = Module()
        asked, known = (link(self.reads.payload.shape(), name) for name in ("asked", "known"))
        located = link(self.fetch.payload.shape(), "located")
        register(m, self.reads, asked)
        register(m, asked, known)
        isolate(m, located, self.fetch)

        slots = Signal(SLOTS, reset_less=True)
        with m.If(has_room(known)):
            m.d.sync += slots.eq(self.table.entry.slots)
        slot = slots[self.frame]
        m.d.comb += [
            self.table.segment.eq(self.reads.payload.address[self._bits :]),
            self.table.enable.eq(self.reads.ready),
            located.valid.eq(known.valid),
            located.payload.word.eq(self._locate(known.payload.address, slot)),
            located.payload.tag.eq(Cat(known.payload.tag, slot == BLACK)),
            known.ready.eq(located.ready),
            self.idle.eq(~asked.valid & ~known.valid & ~self.fetch.valid),
        ]

        pixel = self.fetched.payload
        marked = marked_tag(self.pixels.payload.tag.shape())(pixel.tag)
        forward(m, self.fetched, self.pixels)
        m.d.comb += self.pixels.payload.color.eq(Mux(marked.black, 0, pixel.color))
        return m
