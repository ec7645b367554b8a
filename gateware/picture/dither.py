"""Temporal dithering."""

from amaranth import Cat, Module, Mux, Signal
from amaranth.lib import data

from rxcard.gateware.picture.step import Step, advance, dimensions
from rxcard.gateware.streams import forward, moves

_PLACE_BITS = 8


class Dither(Step):
    """Drop the low `bits` of each word, so that any `2 ** bits` frames in a row add up to it.

    The threshold is the frame count backwards, so a half alternates in every frame and only the
    faintest steps are slow. Neighbors along a line are out of step, which keeps the wall's total
    light steady. A line that is read again within a frame comes out the same.

    A pixel a cycle, with a latency of one. A word's top value must leave room for the rounding.
    """

    def __init__(self, pixel: data.StructLayout, bits: int) -> None:
        self._dropped = bits
        super().__init__(pixel, bits=dimensions(pixel)[1] - bits)

    def elaborate(self, platform: object) -> Module:
        m = Module()
        pixel, dropped = self.i.payload, self._dropped
        frame = Signal(dropped)
        next_frame = Signal(dropped, init=1)
        place = Signal(_PLACE_BITS, init=1)
        offset = Signal(dropped)
        with m.If(moves(self.i)):
            # The Gray decoding of a count changes its lowest bit with any one bit of the count,
            # so neighbors differ whatever the number of lanes between them.
            decoded = Cat(place[n:].xor() for n in range(dropped))
            m.d.sync += [
                place.eq(Mux(pixel.tag.last, 1, place + 1)),
                offset.eq(Mux(pixel.tag.last, 0, decoded)),
            ]
            with m.If(pixel.tag.first):
                m.d.sync += [frame.eq(next_frame), next_frame.eq(next_frame + 1)]

        threshold = (Mux(pixel.tag.first, next_frame, frame) ^ offset)[::-1]
        words = ((word + threshold)[dropped : len(word)] for word in pixel.color)
        forward(m, advance(m, self.i, words, "rounded"), self.o)
        return m
