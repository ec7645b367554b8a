"""The pixel memory inside the FPGA: block RAM, or the iCE40 UltraPlus's single-port SPRAM."""

from collections.abc import Sequence
from typing import Any

from amaranth import Cat, Module, Mux, Signal, Value
from amaranth.hdl import ShapeLike
from amaranth.lib import fifo, memory

from rxcard.gateware.store.interface import PixelMemory
from rxcard.gateware.store.spram import SinglePortRam
from rxcard.gateware.streams import fires, forward, has_room, local_stream, pipeline_stage
from rxcard.planner.store.choice import StorePlan


class OnChipMemory(PixelMemory):
    """Pixels in block RAM or SPRAM. The display has priority, and may fetch in every cycle.

    An access of the draw port that needs the same RAM port waits for a gap. A fetch takes one cycle
    from SPRAM, and two from block RAM, whose output is slow. `initial` holds the packed pixels of
    slot 0.
    """

    def __init__(self, plan: StorePlan, *, tag: ShapeLike, initial: Sequence[int] = ()) -> None:
        self._plan = plan
        self._pixels = plan.width * plan.height
        self._words = self._pixels * plan.buffers
        self._initial = initial
        # Boards with SPRAM have only slow inputs, and no logic to spare for copying faster.
        depth = 1 if plan.kind == "spram" else 4
        super().__init__(words=self._words, channels=plan.channels, tag=tag, read_back_depth=depth)

    def locate(self, address: Value, slot: Value) -> Value:
        if self._plan.buffers == 2:
            return Cat(slot[0], address)
        if self._pixels.bit_count() == 1:
            return Cat(address, slot)
        return address + Mux(slot[1], 2 * self._pixels, Mux(slot[0], self._pixels, 0))

    def elaborate(self, platform: object) -> Module:
        m = Module()
        fetch, draw = self.fetch, self.draw
        m.d.comb += [self.fetch_drained.eq(1), self.draw_drained.eq(1)]

        found = local_stream(self.pixels.payload.shape(), "found")
        if self._plan.kind == "spram":
            forward(m, found, self.pixels)
        else:
            pipeline_stage(m, found, self.pixels)
        m.d.comb += fetch.ready.eq(has_room(found))
        with m.If(fetch.ready):
            m.d.sync += [found.valid.eq(fetch.valid), found.payload.tag.eq(fetch.payload.tag)]

        fetching = Signal()
        m.d.comb += fetching.eq(fires(fetch))
        build = self._single_port if self._plan.kind == "spram" else self._block_ram
        read_data = build(m, fetching)

        if self._plan.kind == "spram" or self._plan.live:
            # The draw port may use the RAM while the display is stalled, and spoil its output.
            fresh = Signal()
            held = Signal.like(read_data, reset_less=True)
            m.d.sync += [fresh.eq(fetching), held.eq(found.payload.color)]
            m.d.comb += found.payload.color.eq(Mux(fresh, read_data, held))
        else:
            m.d.comb += found.payload.color.eq(read_data)

        if self._plan.live:
            queue: Any = fifo.SyncFIFO(width=len(read_data), depth=self.read_back_depth)
            m.submodules.read_back = queue
            m.d.sync += queue.w_en.eq(fires(draw) & draw.payload.read_back)
            m.d.comb += queue.w_data.eq(read_data)
            forward(m, queue.r_stream, self.read_back_data)
        return m

    def _single_port(self, m: Module, fetching: Signal) -> Value:
        draw = self.draw
        m.submodules.ram = ram = SinglePortRam(depth=self._words, width=8 * self._plan.channels)
        m.d.comb += [
            draw.ready.eq(~fetching),
            ram.enable.eq(1),
            ram.address.eq(Mux(fetching, self.fetch.payload.word, draw.payload.word)),
            ram.write_data.eq(draw.payload.color),
            ram.write_enable.eq(fires(draw) & ~draw.payload.read_back),
        ]
        return ram.read_data

    def _block_ram(self, m: Module, fetching: Signal) -> Value:
        draw = self.draw
        init = self._initial
        if self._plan.buffers == 2:
            init = [word for pixel in init for word in (pixel, 0)]
        m.submodules.ram = ram = memory.Memory(
            shape=8 * self._plan.channels, depth=self._words, init=init
        )
        read, write = ram.read_port(), ram.write_port()
        m.d.comb += [
            draw.ready.eq(~(draw.payload.read_back & fetching)),
            write.addr.eq(draw.payload.word),
            write.data.eq(draw.payload.color),
            write.en.eq(draw.valid & ~draw.payload.read_back),
        ]
        if self._plan.live:
            m.d.comb += read.addr.eq(Mux(fetching, self.fetch.payload.word, draw.payload.word))
        else:
            m.d.comb += [read.addr.eq(self.fetch.payload.word), read.en.eq(fetching)]
        return read.data
