"""The scan engine: steps a chip that does its own PWM through its lines."""

from amaranth import Module, Mux, Signal, Value
from amaranth.lib import stream, wiring
from amaranth.lib.wiring import In, Out

from rxcard.gateware.blocks.planned import row_generator_for
from rxcard.gateware.blocks.row_generator import BaseRowGenerator, LoadedRowGenerator
from rxcard.gateware.counters import (
    Parameter,
    Timer,
    either,
    has_ticks,
    increment_to,
    is_zero,
    largest,
    widest,
)
from rxcard.gateware.streams import fires
from rxcard.planner.driver.pwm import ScanTiming
from rxcard.planner.driver.scan import ScanParameters, scan_parameters


class ScanEngine(wiring.Component):
    """The ROW generator, with OE as its pulse or as a gray clock, and a frame's boundaries.

    It runs whatever the data pins are doing. It meets the command engine only at `frame_ready`,
    whose transfer tells that engine to send VSYNC.

        line        last    |0                                   |1
        blanking    ________#########################____________####____________
        boundary    ________#____________________________________________________
        ROW pulse   _________________________________######__________##__________
        gray clock  #_#_#_#___________________________#_#_#_#_#_#_____#_#_#_#_#_#

    The blanking before line 0 is drawn with its rest, which it gets only if a frame is ready.

    Members
    -------
    clk_tick: strobe, once in each period of CLK.
    frame_ready: the first frame on offer starts the scan. Each is taken at a boundary, where the
        blanking before a frame begins, or once the scan has stopped for `pause`.
    start: strobe; start the scan with no frame on offer.
    late: strobe; a frame began with none on offer, so the chips show the last one again.
    pause: stop at the end of a PWM cycle, once a frame is on offer.
    stopped: it has, and the frame has been taken.
    hold: stretch the blanking that is under way.
    tick, blank: those of the ROW generator.
    """

    clk_tick: Signal
    frame_ready: stream.Interface
    start: Signal
    late: Signal
    pause: Signal
    stopped: Signal
    running: Signal
    hold: Signal
    tick: Signal
    blank: Signal
    line: Signal
    oe: Signal

    def __init__(
        self,
        timing: ScanTiming | ScanParameters[Parameter],
        *,
        gray_clock: Parameter = False,
        own_rate: Parameter = False,
    ) -> None:
        """With `own_rate`, a tick is `gray_period_cycles`, and the gray clock fills each line."""
        if isinstance(timing, ScanTiming):
            self._rows, timing = row_generator_for(timing), scan_parameters(timing)
        else:
            self._rows = LoadedRowGenerator(timing.last_line, timing.last_group, timing.times)
        self._timing = timing
        self._gray_clock, self._own_rate = gray_clock, own_rate
        members = {
            "frame_ready": In(stream.Signature(0)),
            "line": Out(self._rows.line.shape()),
        }
        members |= dict.fromkeys(("clk_tick", "start", "pause", "hold"), In(1))
        members |= dict.fromkeys(("late", "stopped", "running", "tick", "blank", "oe"), Out(1))
        super().__init__(members)

    def elaborate(self, platform: object) -> Module:
        m = Module()
        m.submodules.rows = rows = self._rows
        own_rate, tick = self._own_rate, self.tick
        m.d.comb += [
            tick.eq(either(own_rate, self._divide(m), self.clk_tick)),
            rows.tick.eq(tick & ~self._lengthen_lines(m, rows.row, tick)),
            rows.hold.eq(self.hold | self._rest(m, rows.tick)),
            self.line.eq(rows.line),
            self.running.eq(rows.running),
            self.blank.eq(rows.blank),
        ]
        self._frame(m, rows)

        # At its own rate, the gray clock reads the blanking a cycle after the tick that changes it.
        after_tick = Signal()
        m.d.sync += after_tick.eq(tick)
        gate, moment = either(own_rate, ~rows.blank, rows.row), either(own_rate, after_tick, tick)
        pulses = self._pulse_gray_clock(m, Value.cast(gate), Value.cast(moment))
        m.d.comb += self.oe.eq(either(self._gray_clock, pulses, rows.row))
        return m

    def _frame(self, m: Module, rows: BaseRowGenerator) -> None:
        """Count the PWM cycles of a frame, and start and stop the scan."""
        last_cycle, frame_ready = self._timing.last_cycle, self.frame_ready
        cycle = Signal(range(largest(last_cycle) + 1))
        was_running = Signal()
        with m.If(~rows.running):
            m.d.sync += cycle.eq(0)
        with m.Elif(rows.cycle_start):
            m.d.sync += cycle.eq(increment_to(cycle, last_cycle))
        boundary = rows.cycle_start & (cycle == 0)
        is_idle = self.pause & ~rows.run & ~rows.running

        with m.If(frame_ready.valid | self.start):
            m.d.sync += rows.run.eq(~self.pause)
        m.d.comb += frame_ready.ready.eq(boundary | is_idle)
        m.d.sync += [
            was_running.eq(rows.running),
            self.late.eq(boundary & was_running & ~frame_ready.valid),
            self.stopped.eq(self.pause & (self.stopped | frame_ready.valid & is_idle)),
        ]

    def _divide(self, m: Module) -> Parameter:
        """A tick for each period of a gray clock that has a rate of its own."""
        if is_zero(self._own_rate):
            return 0
        cycles = self._timing.gray_period_cycles
        period = Timer(m, cycles, countdowns=True)
        with m.If(period.expires):
            period.start(cycles)
        return period.expires

    def _rest(self, m: Module, tick: Value) -> Value | int:
        """High while the blanking before a frame is stretched, to make room for its commands."""
        ticks = self._timing.boundary_ticks
        if is_zero(ticks):
            return 0
        rest = Timer(m, ticks, tick, countdowns=True)
        with m.If(fires(self.frame_ready)):
            rest.start(ticks)
        return ~rest.is_last

    def _lengthen_lines(self, m: Module, row: Signal, tick: Value) -> Signal:
        """High for one tick after the ROW pulse of each long line, which the rows then sit out.

        Bresenham's algorithm spreads those lines evenly, so every pass takes the same time.
        """
        steps = self._timing.after_long, self._timing.after_short
        leap = Signal()
        was_high = Signal()
        if is_zero(self._timing.after_short):
            return leap
        error = Signal(Mux(0, *steps).shape())
        m.d.sync += was_high.eq(row)
        with m.If(tick):
            m.d.sync += leap.eq(0)
        with m.If(was_high & ~row):
            is_due = error[-1]
            m.d.sync += [leap.eq(is_due), error.eq(error + Mux(is_due, *steps))]
        return leap

    def _pulse_gray_clock(self, m: Module, gate: Value, tick: Value) -> Parameter:
        """One period for each tick at which `gate` is high, and then any dead time's."""
        if is_zero(self._gray_clock):
            return 0
        high, dead = self._timing.gray_high_cycles, self._timing.dead_time_cycles
        timer = Timer(m, widest(high, dead), countdowns=True)
        gray_clock = Signal()
        was_open = Signal()
        with m.If(tick):
            m.d.sync += was_open.eq(gate & has_ticks(dead))
        with m.If(tick & (gate | was_open)):
            m.d.sync += gray_clock.eq(1)
            timer.start([high if is_zero(dead) else dead, high], gate)
        with m.Elif(timer.expires):
            m.d.sync += gray_clock.eq(0)
        return gray_clock
