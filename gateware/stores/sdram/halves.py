"""32-bit words in a 16-bit memory."""

from amaranth import Cat, Module, Signal
from amaranth.lib import stream, wiring
from amaranth.lib.wiring import In, Out

from rxcard.config.store.tiles import WORD_BITS
from rxcard.gateware.stores.sdram.interface import access_signature, answer_signature
from rxcard.gateware.streams import isolate, link, moves

_HALF = WORD_BITS // 2


class Halves(wiring.Component):
    """Make two accesses of each, to neighboring columns, and one answer of each two."""

    i: stream.Interface
    o: stream.Interface
    half_accesses: stream.Interface
    half_answers: stream.Interface

    def __init__(self, words: int, *, tag_bits: int) -> None:
        super().__init__(
            {
                "i": In(access_signature(words, WORD_BITS, tag_bits)),
                "o": Out(answer_signature(WORD_BITS, tag_bits)),
                "half_accesses": Out(access_signature(2 * words, _HALF, tag_bits)),
                "half_answers": In(answer_signature(_HALF, tag_bits)),
            }
        )

    def elaborate(self, platform: object) -> Module:
        m = Module()
        whole, half = self.i.payload, link(self.half_accesses.payload.shape(), "half")
        isolate(m, half, self.half_accesses)
        asks_upper, gets_upper = Signal(), Signal()
        m.d.comb += [
            half.valid.eq(self.i.valid),
            half.payload.word.eq(Cat(asks_upper, whole.word)),
            half.payload.write.eq(whole.write),
            half.payload.data.eq(whole.data.word_select(asks_upper, _HALF)),
            half.payload.tag.eq(whole.tag),
            self.i.ready.eq(half.ready & asks_upper),
        ]
        m.d.sync += asks_upper.eq(asks_upper ^ moves(half))

        found, answer = self.half_answers, self.o.payload
        m.d.sync += self.o.valid.eq(found.valid & gets_upper)
        with m.If(found.valid):
            m.d.sync += [
                answer.data.eq(Cat(answer.data[_HALF:], found.payload.data)),
                answer.tag.eq(found.payload.tag),
                gets_upper.eq(~gets_upper),
            ]
        return m
