"""White for RGBW fixtures."""

from amaranth import Module, Mux, Value
from amaranth.lib import data

from rxcard.gateware.picture.step import Step, advance
from rxcard.gateware.streams import forward


class WhiteExtractor(Step):
    """Move what red, green and blue have in common to a fourth channel.

    A pixel a cycle, with a latency of three. The words must be linear light.
    """

    def __init__(self, pixel: data.StructLayout) -> None:
        super().__init__(pixel, channels=4)

    def elaborate(self, platform: object) -> Module:
        m = Module()
        red, green, blue = self.i.payload.color
        two = advance(m, self.i, [red, green, blue, _lesser(red, green)], "two")
        red, green, blue, white = two.payload.color
        three = advance(m, two, [red, green, blue, _lesser(white, blue)], "three")
        *colors, white = three.payload.color
        rests = [(color - white)[: len(white)] for color in colors]
        forward(m, advance(m, three, [*rests, white], "parted"), self.o)
        return m


def _lesser(a: Value, b: Value) -> Value:
    return Mux(a < b, a, b)
