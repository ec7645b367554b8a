"""Multiplies each color by a factor."""

from typing import Any, TypeAlias

from amaranth import Module, Signal
from amaranth.lib import data
from amaranth.lib.wiring import In

from rxcard.config.color.plan import FACTOR_BITS, UNITY
from rxcard.gateware.picture.step import Step, advance, dimensions
from rxcard.gateware.streams import forward, moves

DOWN, NEAREST, UP = 0, UNITY // 2, UNITY - 1
"""Values for `Scaler.rounding`."""

Factors: TypeAlias = Any
"""A view of `factor_layout`. The stubs do not know that a view can be iterated."""


def factor_layout(channels: int) -> data.ArrayLayout:
    """A factor for each color, from 0 to `UNITY`."""
    return data.ArrayLayout(FACTOR_BITS + 1, channels)


class Scaler(Step):
    """A pixel a cycle, with a latency of three. A factor of `UNITY` changes nothing.

    Members
    -------
    takes_factors: `factors` hold from the pixel at `i` on. While it is low, the last ones stay.
    rounding: added to each product before its fraction is dropped.
    """

    factors: Factors
    takes_factors: Signal
    rounding: Signal

    def __init__(self, pixel: data.StructLayout) -> None:
        self._channels, self._bits = dimensions(pixel)
        super().__init__(
            pixel,
            factors=In(factor_layout(self._channels)),
            takes_factors=In(1, init=1),
            rounding=In(FACTOR_BITS, init=NEAREST),
        )

    def elaborate(self, platform: object) -> Module:
        m = Module()
        factors: Factors = Signal(factor_layout(self._channels), init=[UNITY] * self._channels)
        with m.If(moves(self.i) & self.takes_factors):
            m.d.sync += factors.eq(self.factors)
        words = advance(m, self.i, self.i.payload.color, "words")

        width = FACTOR_BITS + self._bits
        pairs = zip(words.payload.color, factors, strict=True)
        products = advance(m, words, ((a * b)[:width] for a, b in pairs), "products")
        sums = ((product + self.rounding)[FACTOR_BITS:width] for product in products.payload.color)
        forward(m, advance(m, products, sums, "rounded"), self.o)
        return m
