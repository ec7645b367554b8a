"""Tests the SDRAM at start-up, and finds the cycle in which its data arrive."""

from amaranth import Cat, Module, Mux, Signal, Value
from amaranth.lib import stream, wiring
from amaranth.lib.wiring import In, Out

from rxcard.config.store.tiles import WORD_BITS
from rxcard.config.store.timing import TEST_ROUNDS
from rxcard.gateware.stores.sdram.interface import access_signature, answer_signature
from rxcard.gateware.streams import has_room

_SEED = 0x9E3779B9
_POLYNOMIAL = 0x80200003


class SelfTest(wiring.Component):
    """Write word 0 and every word with one address bit set, read them back, and do so again.

    That shows any address, bank or data line that is stuck or shorted, and a clock phase that
    does not work. It does not try every cell. After a failure it starts over with `late` set,
    and only a second failure is `faulty`.
    """

    accesses: stream.Interface
    found: stream.Interface
    late: Signal
    done: Signal
    faulty: Signal

    def __init__(self, words: int) -> None:
        super().__init__(
            {
                "accesses": Out(access_signature(words, WORD_BITS, 1)),
                "found": In(answer_signature(WORD_BITS, 1)),
                "late": Out(1),
                "done": Out(1),
                "faulty": Out(1),
            }
        )

    def elaborate(self, platform: object) -> Module:
        m = Module()
        accesses, found = self.accesses, self.found
        access = accesses.payload
        word = Signal.like(access.word)
        written, expected = (Signal(WORD_BITS, init=_SEED, name=n) for n in ("written", "expected"))
        writing, asking = Signal(init=1), Signal(init=1)
        with m.If(has_room(accesses)):
            m.d.sync += accesses.valid.eq(asking)
            with m.If(asking):
                m.d.sync += [
                    access.word.eq(word),
                    access.write.eq(writing),
                    access.data.eq(written),
                    access.tag.eq(word[-1]),
                    word.eq(Cat(word == 0, word)),
                    written.eq(Mux(writing, _next(written), written)),
                ]
                with m.If(word[-1]):
                    m.d.sync += [writing.eq(~writing), asking.eq(writing)]

        wrong, round_over, failed = Signal(), Signal(), Signal()
        rounds = Signal(range(TEST_ROUNDS))
        m.d.sync += [
            wrong.eq(found.valid & (found.payload.data != expected)),
            round_over.eq(found.valid & found.payload.tag),
            failed.eq(failed | wrong),
        ]
        with m.If(found.valid):
            m.d.sync += expected.eq(_next(expected))
        with m.If(round_over):
            m.d.sync += [rounds.eq(rounds + 1), asking.eq(1)]
            with m.If((failed | wrong) & ~self.late):
                m.d.sync += [self.late.eq(1), failed.eq(0), rounds.eq(0)]
            with m.Elif(rounds == TEST_ROUNDS - 1):
                m.d.sync += [asking.eq(0), self.done.eq(1), self.faulty.eq(failed | wrong)]
        return m


def _next(pattern: Value) -> Value:
    """A linear-feedback shift register, which changes about half the lines from word to word."""
    return pattern[1:] ^ Mux(pattern[0], _POLYNOMIAL, 0)
