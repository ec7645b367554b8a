"""The power limit: keeps each frame's current within the supply's, from the first frame on."""

from amaranth import Cat, Module, Mux, Signal, Value
from amaranth.lib import data, stream, wiring
from amaranth.lib.wiring import In, Out

from rxcard.gateware.color.stages import (
    DOWN,
    NEAREST,
    UP,
    Factors,
    dimensions,
    factor_layout,
    line_count,
)
from rxcard.gateware.counters import Parameter, either, largest
from rxcard.gateware.driver.words import FrameRequests
from rxcard.gateware.pixel_path import line_signature
from rxcard.gateware.streams import delayed, fires, forward, handshake
from rxcard.planner.color import FACTOR_BITS, UNITY


class _Divider(wiring.Component):
    """Gives `budget / total` as a factor: rounded down, and at most `UNITY`.

    After `start`, long division gives a `bit` in every second cycle, highest first, with `decides`.
    It never restores the remainder. A negative one is kept inverted, so every step subtracts.
    """

    start: Signal
    busy: Signal
    decides: Signal
    bit: Signal

    def __init__(self, budget: Parameter, total: Signal) -> None:
        self._budget = budget
        self._total = total
        super().__init__({"start": In(1)} | dict.fromkeys(("busy", "decides", "bit"), Out(1)))

    def elaborate(self, platform: object) -> Module:
        m = Module()
        remainder = Signal(len(self._total) + 1, reset_less=True)
        is_negative = Signal()
        step = Signal(range(FACTOR_BITS + 1))
        within_budget = Signal()
        difference = remainder - self._total
        borrows = delayed(m, difference[-1])
        turns_negative = is_negative ^ borrows
        m.d.comb += self.bit.eq(~turns_negative & ~within_budget)

        m.d.sync += self.decides.eq(self.busy & ~self.decides)
        with m.If(self.start):
            m.d.sync += [remainder.eq(self._budget), is_negative.eq(0)]
            m.d.sync += [step.eq(0), within_budget.eq(0), self.busy.eq(1)]
        with m.Elif(self.decides):
            m.d.sync += [
                remainder.eq(Cat(turns_negative, difference ^ borrows.replicate(len(difference)))),
                is_negative.eq(turns_negative),
                within_budget.eq(within_budget | self.bit & (step == 0)),
                step.eq(step + 1),
                self.busy.eq(step != FACTOR_BITS),
            ]
        return m


class PowerLimit(wiring.Component):
    """Reads each frame through before it is shown, and scales it to add up to `budget` at most.

        PASS     Pass line requests on, until one is marked `first` and all earlier lines are back.
        BEGIN    Take `brightness` and `black` for the new frame.
        MEASURE  Request every line of it, and sum the words.
        DIVIDE   Work out the factors that bring that sum down to the budget.
        RELEASE  Pass on the request that waited, no longer marked `first`.

    So the store shows the very frame that was measured. The measurement rounds up and the display
    rounds down, so rounding never carries a frame over. `most` is the largest sum that a frame can
    have, and `last_line` is for a frame that may have fewer than `lines`. Unless it is `enabled`,
    it passes everything on as it comes, and `factors` follow `brightness`. With `multipliers` it
    takes one of those for each color, and saves some 200 LUTs.

    Members
    -------
    i, o: pixels, once a `Scaler` has applied `factors` and `rounding`. Those that are measured
        go no further, and `o` marks each frame's first.
    brightness: the factors that are wanted. It and `black` are taken before the measurement.
    outdated: strobe; a gamma table has changed, so the measurement no longer holds.
    blacked: pixels must be zeroed on their way to the scaler, since the frame is black or outdated.
    """

    lines: stream.Interface
    source_lines: stream.Interface
    i: stream.Interface
    o: stream.Interface
    brightness: Factors
    factors: Factors
    rounding: Signal
    black: Signal
    outdated: Signal
    blacked: Signal

    def __init__(
        self,
        pixel: data.StructLayout,
        *,
        factors: int,
        lines: int,
        budget: Parameter,
        most: int,
        last_line: Parameter | None = None,
        enabled: Parameter = 1,
        multipliers: bool = False,
    ) -> None:
        self._lines, self._last_line = lines, last_line
        self._budget = budget
        self._enabled = enabled
        self._scale = self._multiply if multipliers else self._multiply_serially
        self._sum_bits = max(most, largest(budget)).bit_length()
        self._word_bits = dimensions(pixel)[1]
        super().__init__(
            {
                "lines": In(line_signature(lines)),
                "source_lines": Out(line_signature(lines)),
                "i": In(stream.Signature(pixel)),
                "o": Out(stream.Signature(pixel)),
                "brightness": In(factor_layout(factors)),
                "factors": Out(factor_layout(factors)),
                "rounding": Out(FACTOR_BITS),
                "black": In(1),
                "outdated": In(1),
                "blacked": Out(1),
            }
        )

    def elaborate(self, platform: object) -> Module:
        m = Module()
        m.submodules.requests = requests = FrameRequests(self._lines, self._last_line)
        begins = Signal()
        measuring = Signal()
        showing = Signal()
        at_first_pixel = Signal()
        idle = self._count_lines(m)
        total = self._add_up(m, measuring, begins)
        brightness: Factors = Signal.like(self.brightness)

        forward(m, self.i, self.o)
        m.d.comb += [
            self.o.valid.eq(self.i.valid & ~measuring),
            self.o.payload.tag.first.eq(at_first_pixel),
            self.rounding.eq(Mux(measuring, UP, DOWN)),
            requests.start.eq(begins),
        ]
        with m.If(fires(self.o)):
            m.d.sync += at_first_pixel.eq(0)
        with m.If(begins):
            m.d.sync += [
                brightness.eq(self.brightness),
                self.blacked.eq(self.black),
                at_first_pixel.eq(1),
            ]
        with m.If(self.outdated):
            m.d.sync += self.blacked.eq(1)

        with m.If(measuring):
            forward(m, requests.lines, self.source_lines)
        with m.Else():
            m.d.comb += self.source_lines.payload.line.eq(self.lines.payload.line)
            with m.If(showing | ~self.lines.payload.first):
                handshake(m, self.lines, self.source_lines)

        m.submodules.divider = divider = _Divider(self._budget, total)
        self._scale(m, brightness, divider, measuring)

        is_due = self.lines.valid & self.lines.payload.first & idle
        with m.FSM():
            with m.State("PASS"):
                with m.If(either(self._enabled, is_due, 0)):
                    m.next = "BEGIN"
            with m.State("BEGIN"):
                m.d.comb += begins.eq(1)
                m.d.sync += measuring.eq(1)
                m.next = "MEASURE"
            with m.State("MEASURE"):
                with m.If(~requests.lines.valid & idle):
                    m.d.comb += divider.start.eq(1)
                    m.d.sync += measuring.eq(0)
                    m.next = "DIVIDE"
            with m.State("DIVIDE"):
                with m.If(~divider.busy):
                    m.d.sync += showing.eq(1)
                    m.next = "RELEASE"
            with m.State("RELEASE"):
                with m.If(self.source_lines.ready):
                    m.d.sync += showing.eq(0)
                    m.next = "PASS"

        if isinstance(self._enabled, Value):
            with m.If(~self._enabled):
                forward(m, self.lines, self.source_lines)
                m.d.sync += brightness.eq(self.brightness)
                m.d.comb += [
                    self.rounding.eq(NEAREST),
                    self.o.payload.tag.first.eq(self.i.payload.tag.first),
                ]
        return m

    def _multiply_serially(
        self, m: Module, brightness: Factors, divider: _Divider, measuring: Value
    ) -> None:
        """By Horner's rule, with each bit of the quotient as it comes."""
        is_whole = either(self._enabled, measuring, 1)
        for factor, wanted in zip(self.factors, brightness, strict=True):
            product = Signal(2 * FACTOR_BITS + 1)
            with m.If(divider.start):
                m.d.sync += product.eq(0)
            with m.Elif(divider.decides):
                m.d.sync += product.eq(product.shift_left(1) + Mux(divider.bit, wanted, 0))
            m.d.comb += factor.eq(Mux(is_whole, wanted, product[FACTOR_BITS:]))

    def _multiply(
        self, m: Module, brightness: Factors, divider: _Divider, measuring: Value
    ) -> None:
        quotient = Signal(FACTOR_BITS + 1, init=UNITY)
        with m.If(divider.decides):
            m.d.sync += quotient.eq(Cat(divider.bit, quotient))
        with m.If(measuring):
            m.d.sync += quotient.eq(UNITY)
        for factor, wanted in zip(self.factors, brightness, strict=True):
            m.d.comb += factor.eq((wanted * quotient)[FACTOR_BITS:])

    def _count_lines(self, m: Module) -> Value:
        """Whether every line that was asked for has come through."""
        asked = Signal(line_count(self._lines))
        answered = Signal.like(asked)
        with m.If(fires(self.source_lines)):
            m.d.sync += asked.eq(asked + 1)
        with m.If(fires(self.i) & self.i.payload.tag.last):
            m.d.sync += answered.eq(answered + 1)
        return asked == answered

    def _add_up(self, m: Module, measuring: Signal, clear: Signal) -> Signal:
        """The sum of the measured words, two cycles after the last of them."""
        pixel_sum = Signal(self._word_bits + 2)
        counts = Signal()
        total = Signal(self._sum_bits)
        m.d.sync += [pixel_sum.eq(sum(self.i.payload.color)), counts.eq(fires(self.i) & measuring)]
        with m.If(clear):
            m.d.sync += [total.eq(0), pixel_sum.eq(0)]  # Together they are worth a reset net.
        with m.Elif(counts):
            m.d.sync += total.eq(total + pixel_sum)
        return total
