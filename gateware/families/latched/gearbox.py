"""Changes the width of a stream of bits."""

from math import gcd

from amaranth import Module, Mux, Signal
from amaranth.lib import stream, wiring
from amaranth.lib.wiring import In, Out

from rxcard.gateware.streams import moves


class Gearbox(wiring.Component):
    """Pass bits on in order, the lowest first. The narrower side can move in every cycle."""

    i: stream.Interface
    o: stream.Interface

    def __init__(self, i_bits: int, o_bits: int) -> None:
        super().__init__({"i": In(stream.Signature(i_bits)), "o": Out(stream.Signature(o_bits))})

    def elaborate(self, platform: object) -> Module:
        m = Module()
        unit = gcd(len(self.i.payload), len(self.o.payload))
        takes, gives = len(self.i.payload) // unit, len(self.o.payload) // unit
        enough = gives + min(takes, gives)
        level = Signal(range(enough + takes))
        held = Signal((enough + takes - 1) * unit)
        m.d.comb += [
            self.i.ready.eq(level < enough),
            self.o.valid.eq(level >= gives),
            self.o.payload.eq(held),
        ]
        joined = held | Mux(moves(self.i), self.i.payload, 0) << level * unit
        risen = level + Mux(moves(self.i), takes, 0)
        with m.If(moves(self.o)):
            m.d.sync += [held.eq(joined >> gives * unit), level.eq(risen - gives)]
        with m.Else():
            m.d.sync += [held.eq(joined), level.eq(risen)]
        return m
