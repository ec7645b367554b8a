"""Puts pixels from the order that suits SDRAM into the one that the panels want."""

from math import prod

from amaranth import Cat, Module, Mux, Signal, Value
from amaranth.lib import memory, stream, wiring
from amaranth.lib.wiring import In, Out

from rxcard.config.store.order import ReadOrder
from rxcard.gateware.lines import source_signature, source_tag
from rxcard.gateware.reader.odometer import Odometer
from rxcard.gateware.streams import has_room, isolate, link, moves, register


class LineBuffer(wiring.Component):
    """A ring of pieces. Each is scattered into place as it comes, and leaves once it is whole.

    Both sides move a pixel in every cycle, and `i.ready` does not depend on `o.ready`.
    """

    i: stream.Interface
    o: stream.Interface

    def __init__(self, order: ReadOrder, *, channels: int, styles: int, has_dark: bool) -> None:
        self._order = order
        self._has_dark = has_dark
        pixels = source_signature(channels, styles)
        self._tag = source_tag(styles)
        super().__init__({"i": In(pixels), "o": Out(pixels)})

    def elaborate(self, platform: object) -> Module:
        m = Module()
        order = self._order
        depth = order.pieces_held * order.piece_pixels
        kept = self._kept(self.i)
        m.submodules.ram = ram = memory.Memory(shape=len(kept), depth=depth, init=[])
        write, read = ram.write_port(), ram.read_port()
        whole = Signal(range(order.pieces_held + 1))

        filled = self._scatter(m, write.addr)
        m.d.comb += [
            self.i.ready.eq(whole != order.pieces_held),
            write.data.eq(kept),
            write.en.eq(moves(self.i)),
        ]

        # The RAM's output is slow, and its enable goes far, so registers stand on both sides.
        found, held = (link(self.o.payload.shape(), name) for name in ("found", "held"))
        register(m, found, held)
        isolate(m, held, self.o)
        taking = has_room(found) & (whole != 0)
        within = Odometer(m, (("pixel", order.piece_pixels),), taking)
        emptied = taking & within.last
        line = Odometer(m, order.outer, emptied)
        m.d.comb += [read.en.eq(has_room(found)), self._kept(found).eq(read.data)]
        last = Signal()
        m.d.comb += self._tag(found.payload.tag).last.eq(last)
        with m.If(has_room(found)):
            m.d.sync += [found.valid.eq(whole != 0), last.eq(within.last & line.last)]
        m.d.comb += read.addr.eq(Odometer(m, (("place", depth),), taking).digits["place"])

        with m.If(filled != emptied):
            m.d.sync += whole.eq(Mux(filled, whole + 1, whole - 1))
        return m

    def _kept(self, port: stream.Interface) -> Value:
        tag = self._tag(port.payload.tag)
        return Cat(port.payload.color, tag.style, tag.dark[: self._has_dark])

    def _scatter(self, m: Module, address: Value) -> Value:
        """Step `address` through each piece. Returns a strobe for a piece's last pixel."""
        order, ring = self._order, ("ring", self._order.pieces_held)
        wanted, reads = (ring, *order.wanted), (ring, *order.reads)
        strides = {name: prod(r for _, r in wanted[n + 1 :]) for n, (name, _) in enumerate(wanted)}
        count = Odometer(m, reads, moves(self.i))
        place = Signal(len(address))
        jump = Signal(len(address))
        rewind = 0
        for name, radix in reversed(reads):
            with m.If(count.carries[name]):
                m.d.comb += jump.eq(strides[name] - rewind)
            rewind += (radix - 1) * strides[name]
        with m.If(moves(self.i)):
            m.d.sync += place.eq(Mux(count.last, 0, place + jump))
        m.d.comb += address.eq(place)
        return moves(self.i) & count.carries["ring"]
