"""From one pixel at a time to a word for every data pin at once."""

from amaranth import Cat, Module, Mux, Signal
from amaranth.lib import data, stream, wiring
from amaranth.lib.wiring import In, Out

from rxcard.gateware.families.registers import PINS
from rxcard.gateware.lines import word_signature


class Gatherer(wiring.Component):
    """Collect a pixel for each of `lanes`, as the shifter's next `words`.

    It refills in `lanes + 1` cycles, which must be less than a word takes to shift. A pixel's
    gray values get `gray_shift` zeros below them.

    Members
    -------
    repeating: take `repeated` for every lane, over and over, and leave `pixels` waiting.
    clear: strobe; forget what has been collected. Give it whenever `repeating` changes.
    """

    pixels: stream.Interface
    repeated: data.View
    repeating: Signal
    clear: Signal
    words: stream.Interface

    def __init__(
        self,
        *,
        lanes: int,
        gray_bits: int,
        word_bits: int,
        channels: int = PINS,
        gray_shift: int = 0,
    ) -> None:
        self._gray_shift = gray_shift
        self._lanes = lanes
        self._lane = data.ArrayLayout(word_bits, channels)
        super().__init__(
            {
                "pixels": In(word_signature(channels, gray_bits)),
                "repeated": In(self._lane),
                "repeating": In(1),
                "clear": In(1),
                "words": Out(stream.Signature(data.ArrayLayout(word_bits, lanes * channels))),
            }
        )

    def elaborate(self, platform: object) -> Module:
        m = Module()
        arriving = Signal(self._lane)
        for pin, gray in enumerate(self.pixels.payload.color):
            word = gray.shift_left(self._gray_shift)
            m.d.comb += arriving[pin].eq(Mux(self.repeating, self.repeated[pin], word))

        held = Signal(self._lanes * self._lane.size, reset_less=True)
        count = Signal(range(self._lanes))
        full = self.words.valid
        m.d.comb += [self.words.payload.eq(held), self.pixels.ready.eq(~full & ~self.repeating)]
        with m.If(~full & (self.repeating | self.pixels.valid)):
            last = count == self._lanes - 1
            m.d.sync += [
                held.eq(Cat(held[self._lane.size :], arriving)),
                count.eq(Mux(last, 0, count + 1)),
                full.eq(last),
            ]
        with m.If(full & self.words.ready | self.clear):
            m.d.sync += [full.eq(0), count.eq(0)]
        return m
