"""Finds the pixel at which a frame begins."""

from amaranth import Module, Mux, Signal
from amaranth.lib import stream, wiring
from amaranth.lib.wiring import In, Out

from rxcard.gateware.lines import line_signature
from rxcard.gateware.streams import forward, moves

LINES_UNDER_WAY = 64
"""More than the reader and any store can hold between them."""


class FrameMarker(wiring.Component):
    """Pass requests on, and count them and their answers. It costs nothing if nobody listens.

    A frame that is asked for before the one before it has begun to arrive counts as part of it.

    Members
    -------
    arrives, last: a pixel comes back in this cycle, and it ends its line.
    first: the next pixel to arrive begins a frame.
    blacked: `black`, as it was when that pixel's frame was asked for.
    """

    lines: stream.Interface
    source_lines: stream.Interface
    arrives: Signal
    last: Signal
    black: Signal
    first: Signal
    blacked: Signal

    def __init__(self, lines: int) -> None:
        super().__init__(
            {
                "lines": In(line_signature(lines)),
                "source_lines": Out(line_signature(lines)),
                "arrives": In(1),
                "last": In(1),
                "black": In(1),
                "first": Out(1),
                "blacked": Out(1),
            }
        )

    def elaborate(self, platform: object) -> Module:
        m = Module()
        forward(m, self.lines, self.source_lines)
        asked = Signal(range(LINES_UNDER_WAY))
        answered = Signal.like(asked)
        boundary = Signal.like(asked)
        coming = Signal()
        coming_black = Signal()
        is_black = Signal()
        m.d.comb += [
            self.first.eq(coming & (answered == boundary)),
            self.blacked.eq(Mux(self.first, coming_black, is_black)),
        ]
        with m.If(self.arrives & self.last):
            m.d.sync += answered.eq(answered + 1)
        with m.If(self.arrives & self.first):
            m.d.sync += [coming.eq(0), is_black.eq(coming_black)]
        with m.If(moves(self.lines)):
            m.d.sync += asked.eq(asked + 1)
            with m.If(self.lines.payload.first & ~coming):
                m.d.sync += [coming.eq(1), boundary.eq(asked), coming_black.eq(self.black)]
        return m
