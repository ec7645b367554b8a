"""Counts through a rectangle."""

from amaranth import Module, Signal, Value
from amaranth.lib import wiring
from amaranth.lib.wiring import In, Out


class Raster(wiring.Component):
    """At each `step`, move on along the row, then down, and after the `last` pixel start over."""

    step: Signal
    x: Signal
    y: Signal
    right: Signal
    bottom: Signal
    last: Signal

    def __init__(self, width: int, height: int) -> None:
        self.width = width
        self.height = height
        place = {"x": Out(range(width)), "y": Out(range(height))}
        super().__init__(
            {"step": In(1), **place, "right": Out(1), "bottom": Out(1), "last": Out(1)}
        )

    def elaborate(self, platform: object) -> Module:
        m = Module()
        m.d.comb += [
            self.right.eq(count(m, self.x, self.width, self.step)),
            self.bottom.eq(count(m, self.y, self.height, self.step & self.right)),
            self.last.eq(self.right & self.bottom),
        ]
        return m


def count(m: Module, counter: Signal, radix: int, step: Value) -> Value:
    """Count up to `radix` - 1, and over again. Returns whether the counter is there."""
    # On the way up, the top value is the first to have all of its own ones.
    at_top = (counter & radix - 1) == radix - 1
    with m.If(step):
        m.d.sync += counter.eq(counter + 1)
        if radix.bit_count() > 1:
            with m.If(at_top):
                m.d.sync += counter.eq(0)
    return at_top
