"""Several links, one frame store."""

from amaranth import Cat, Module, Signal
from amaranth.lib import stream, wiring
from amaranth.lib.wiring import In, Out

from rxcard.gateware.stores.interface import Action
from rxcard.gateware.streams import forward, isolate, link, moves


class FrameMerger(wiring.Component):
    """Pass on one link's frame at a time. A frame that begins meanwhile is dropped whole."""

    i: list[stream.Interface]
    o: stream.Interface
    dropped: Signal

    def __init__(self, signature: stream.Signature, links: int) -> None:
        super().__init__({"i": In(signature).array(links), "o": Out(signature), "dropped": Out(1)})

    def elaborate(self, platform: object) -> Module:
        m = Module()
        merged = link(self.o.payload.shape(), "merged")
        isolate(m, merged, self.o)
        passing, dropping = Signal(len(self.i)), Signal(len(self.i))
        begins = Cat(source.valid for source in self.i) & ~passing & ~dropping
        m.d.sync += self.dropped.eq(0)
        for n, source in enumerate(self.i):
            with m.If(passing[n]):
                forward(m, source, merged)
            with m.If(dropping[n]):
                m.d.comb += source.ready.eq(1)
                with m.If(source.valid & (source.payload.action == Action.SHOW)):
                    m.d.sync += self.dropped.eq(1)
            with m.If(begins[n]):
                taken = passing.any() | begins[:n].any()
                m.d.sync += [passing[n].eq(~taken), dropping[n].eq(taken)]
            with m.If(moves(source) & (source.payload.action != Action.PIXEL)):
                m.d.sync += [passing[n].eq(0), dropping[n].eq(0)]
        return m
