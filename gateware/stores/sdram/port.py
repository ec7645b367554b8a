"""One client's way into the SDRAM's clock domain and back."""

from amaranth import Module, Signal
from amaranth.lib import stream, wiring
from amaranth.lib.wiring import In, Out

from rxcard.config.store.bandwidth import QUEUE_DEPTH
from rxcard.gateware.stores.sdram.crossing import SPARE_PLACES, Crossing
from rxcard.gateware.stores.sdram.interface import DOMAIN, access_signature, answer_signature
from rxcard.gateware.streams import forward, moves


class Port(wiring.Component):
    """Queue accesses for the memory, and its answers for the client.

    It takes a read only if there will be room for the answer, so the memory never waits for it.

    Members
    -------
    accesses, answers, drained: the client's side, in `sync`.
    requests, found: the memory's side.
    """

    accesses: stream.Interface
    answers: stream.Interface
    drained: Signal
    requests: stream.Interface
    found: stream.Interface

    def __init__(self, *, words: int, write_bits: int, read_bits: int, tag_bits: int = 0) -> None:
        self._reads = read_bits > 0
        accesses = access_signature(words, write_bits, tag_bits)
        super().__init__(
            {
                "accesses": In(accesses),
                "answers": Out(answer_signature(read_bits, tag_bits, always_ready=False)),
                "drained": Out(1),
                "requests": Out(accesses),
                "found": In(answer_signature(read_bits, tag_bits)),
            }
        )

    def elaborate(self, platform: object) -> Module:
        m = Module()
        accesses = self.accesses
        m.submodules.there = there = Crossing(
            accesses.payload.shape(), depth=QUEUE_DEPTH, i_domain="sync", o_domain=DOMAIN
        )
        forward(m, accesses, there.i)
        forward(m, there.o, self.requests)
        m.d.comb += self.drained.eq(there.drained)
        if not self._reads:
            return m

        m.submodules.back = back = Crossing(
            self.found.payload.shape(), depth=QUEUE_DEPTH, i_domain=DOMAIN, o_domain="sync"
        )
        m.d.comb += [back.i.valid.eq(self.found.valid), back.i.payload.eq(self.found.payload)]
        forward(m, back.o, self.answers)

        asked, answered, may_ask = Signal(), Signal(), Signal()
        owed = Signal(range(QUEUE_DEPTH))
        m.d.sync += [
            asked.eq(moves(accesses) & ~accesses.payload.write),
            answered.eq(moves(self.answers)),
            owed.eq(owed + asked - answered),
            may_ask.eq(owed < QUEUE_DEPTH - 2 * SPARE_PLACES),
        ]
        with m.If(~may_ask):
            m.d.comb += [there.i.valid.eq(0), accesses.ready.eq(0)]
        return m
