"""Asks for a whole frame, line by line."""

from amaranth import Module, Mux, Signal
from amaranth.lib import stream, wiring
from amaranth.lib.wiring import In, Out

from rxcard.gateware.lines import line_signature


class FrameRequests(wiring.Component):
    """After the strobe `start`, request each line once, as fast as the reader takes them."""

    start: Signal
    lines: stream.Interface

    def __init__(self, lines: int) -> None:
        self._lines = lines
        super().__init__({"start": In(1), "lines": Out(line_signature(lines))})

    def elaborate(self, platform: object) -> Module:
        m = Module()
        request = self.lines.payload
        with m.If(self.lines.valid & self.lines.ready):
            last = request.line == self._lines - 1
            m.d.sync += [
                request.line.eq(Mux(last, 0, request.line + 1)),
                request.first.eq(0),
                self.lines.valid.eq(~last),
            ]
        with m.If(self.start):
            m.d.sync += [request.first.eq(1), self.lines.valid.eq(1)]
        return m
