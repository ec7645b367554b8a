"""Shares the SDRAM between its ports."""

from collections.abc import Sequence
from functools import reduce
from operator import or_

from amaranth import Cat, Module, Mux, Signal, Value
from amaranth.lib import stream, wiring
from amaranth.lib.wiring import In, Out

from rxcard.gateware.streams import isolate, link
from rxcard.gateware.timer import Timer


class Arbiter(wiring.Component):
    """Serve each port in turn, until it pauses or has made its number of `turns` accesses.

    A busy memory so lets the queues grow and the turns lengthen, which makes it more efficient.

    Members
    -------
    sharing: until this rises, only port 0 is served.
    """

    i: list[stream.Interface]
    o: stream.Interface
    sharing: Signal

    def __init__(self, accesses: stream.Signature, turns: Sequence[int]) -> None:
        self._turns = turns
        members = {"i": In(accesses).array(len(turns)), "o": Out(accesses), "sharing": In(1)}
        super().__init__(members)

    def elaborate(self, platform: object) -> Module:
        m = Module()
        chosen = link(self.o.payload.shape(), "chosen")
        isolate(m, chosen, self.o)
        owner = Signal(len(self.i), init=1)
        payloads = (Mux(owner[n], Value.cast(port.payload), 0) for n, port in enumerate(self.i))
        m.d.comb += [
            chosen.valid.eq((owner & Cat(port.valid for port in self.i)).any()),
            chosen.payload.eq(reduce(or_, payloads)),
            Cat(port.ready for port in self.i).eq(Mux(chosen.ready, owner, 0)),
        ]

        turn = Timer(m, max(self._turns), tick=chosen.ready)
        number = Signal(range(len(self.i)))
        with m.If(self.sharing & (turn.expires | ~chosen.valid)):
            m.d.sync += [owner.eq(owner.rotate_left(1)), number.eq(Mux(owner[-1], 0, number + 1))]
            turn.start([*self._turns[1:], self._turns[0]], number)
        return m
