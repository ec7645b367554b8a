"""From a few pixels' bits at a time to a bit for every data pin at once."""

from amaranth import Cat, Module, Signal
from amaranth.lib import stream, wiring
from amaranth.lib.wiring import In, Out

from rxcard.gateware.counting import following
from rxcard.gateware.streams import has_room, moves


class Collector(wiring.Component):
    """Join `steps` transfers of `width` bits into one, the first lowest, and lose no cycle."""

    i: stream.Interface
    o: stream.Interface

    def __init__(self, *, width: int, steps: int) -> None:
        self._width = width
        self._steps = steps
        super().__init__(
            {"i": In(stream.Signature(width)), "o": Out(stream.Signature(width * steps))}
        )

    def elaborate(self, platform: object) -> Module:
        m = Module()
        held = Signal(self._width * self._steps, reset_less=True)
        step = Signal(range(self._steps))
        m.d.comb += [self.o.payload.eq(held), self.i.ready.eq(has_room(self.o))]
        with m.If(self.o.ready):
            m.d.sync += self.o.valid.eq(0)
        with m.If(moves(self.i)):
            m.d.sync += [
                held.eq(Cat(held[self._width :], self.i.payload)),
                step.eq(following(step, self._steps)),
                self.o.valid.eq(step == self._steps - 1),
            ]
        return m
