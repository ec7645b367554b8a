"""Find the pixel that a byte offset falls in."""

from amaranth import Cat, Module, Mux, Signal
from amaranth.lib import stream, wiring
from amaranth.lib.wiring import In, Out

from rxcard.config.inputs.ethernet import EthernetPlan
from rxcard.config.inputs.window import Window
from rxcard.gateware.inputs.ethernet.pixels.layouts import run_layout, span_layout
from rxcard.gateware.timer import Timer


class Seeker(wiring.Component):
    """Turn a run into a span by long division, in `window.seek_steps` cycles and two more.

    The run is taken only when the span is. An offset beyond the window gives a row below it.
    """

    i: stream.Interface
    o: stream.Interface

    def __init__(self, plan: EthernetPlan, window: Window) -> None:
        self._window = window
        self._seam_shift = plan.seam_shift
        super().__init__(
            {
                "i": In(stream.Signature(run_layout(window))),
                "o": Out(stream.Signature(span_layout(window, plan.seams))),
            }
        )

    def elaborate(self, platform: object) -> Module:
        m = Module()
        window, run, span = self._window, self.i.payload, self.o.payload
        style = run.style

        # From here on the unit is a sample. Of a deep one, only the first byte counts.
        odd = style.deep & run.offset[0]
        rest, count = Signal(len(run.offset) + 1), Signal.like(run.count)
        row_unit, column_unit = (
            window.canvas_width << window.row_bits - 1,
            1 << window.column_bits - 1,
        )
        divisor = Signal(range(4 * max(row_unit, column_unit) + 1))
        quotient = Signal(window.seek_steps)
        reduced = rest - divisor
        steps = Timer(m, max(window.row_bits, window.column_bits))

        def divide() -> None:
            m.d.sync += [quotient.eq(Cat(~reduced[-1], quotient)), divisor.eq(divisor >> 1)]
            with m.If(~reduced[-1]):
                m.d.sync += rest.eq(reduced)

        with m.FSM():
            with m.State("IDLE"):
                m.d.sync += [
                    rest.eq(Mux(style.deep, run.offset[1:] + odd, run.offset)),
                    count.eq(Mux(style.deep, (run.count + ~odd)[1:], run.count)),
                    divisor.eq(Mux(style.rgbw, 4 * row_unit, 3 * row_unit)),
                ]
                steps.start(window.row_bits)
                with m.If(self.i.valid):
                    m.next = "ROW"
            with m.State("ROW"):
                divide()
                with m.If(steps.expires):
                    m.d.sync += divisor.eq(Mux(style.rgbw, 4 * column_unit, 3 * column_unit))
                    steps.start(window.column_bits)
                    m.next = "COLUMN"
            with m.State("COLUMN"):
                divide()
                with m.If(steps.expires):
                    m.next = "SETTLE"
            with m.State("SETTLE"):
                m.d.sync += [
                    span.address.eq(run.address + odd - (span.missing << style.deep)),
                    span.samples.eq(Mux(count.any(), count + span.missing, 0)),
                    span.seams[0].eq(run.offset >> self._seam_shift),
                    span.seams[1].eq(run.offset + run.count >> self._seam_shift),
                ]
                m.next = "OFFER"
            with m.State("OFFER"):
                m.d.comb += [self.o.valid.eq(1), self.i.ready.eq(self.o.ready)]
                with m.If(self.o.ready):
                    m.next = "IDLE"
        m.d.comb += [Cat(span.x, span.y).eq(quotient), span.missing.eq(rest), span.style.eq(style)]
        return m
