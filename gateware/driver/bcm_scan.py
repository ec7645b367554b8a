"""The BCM scan: which line of which bit plane comes next, and for how long it is lit.

A visit is one line of one plane: it is shifted, latched and lit once. A pass visits every line.
"""

from amaranth import Module, Signal, Value
from amaranth.lib import data, stream, wiring
from amaranth.lib.wiring import In, Out

from rxcard.gateware.counters import (
    Parameter,
    Timer,
    choose,
    either,
    has_ticks,
    increment_to,
    is_zero,
    largest,
    widest,
    wrapping_increment,
)
from rxcard.gateware.parameters import columns_at, depth_of
from rxcard.gateware.streams import fires
from rxcard.planner.driver.bcm_timing import BcmSchedule, OeParameters, oe_parameters


def visit_signature(lines: int, planes: int) -> stream.Signature:
    """One plane of one line. `first` and `last` bound a frame, and `last_line` ends a pass."""
    fields = {"line": range(lines), "plane": range(planes)}
    return stream.Signature(data.StructLayout(fields | {"first": 1, "last": 1, "last_line": 1}))


class PlaneScheduler(wiring.Component):
    """Steps through the visits of a frame. It offers each on `fetch`, and then on `show`.

    So the bits of the next visit are asked for as soon as this one begins to be shifted, and no
    memory's latency is ever waited for. Both payloads always hold the visit that is next shown.
    """

    run: Signal
    fetch: stream.Interface
    show: stream.Interface

    def __init__(self, schedule: BcmSchedule) -> None:
        self._schedule = schedule
        visits = visit_signature(schedule.lines, schedule.bits)
        super().__init__({"run": In(1), "fetch": Out(visits), "show": Out(visits)})

    def elaborate(self, platform: object) -> Module:
        m = Module()
        lines, passes = self._schedule.lines, self._schedule.passes
        visit = self.show.payload
        number = Signal(range(len(passes)))
        first = Signal(init=1)
        m.d.comb += [
            visit.plane.eq(choose(passes, number)),
            visit.first.eq(first),
            visit.last_line.eq(visit.line == lines - 1),
            visit.last.eq(visit.last_line & (number == len(passes) - 1)),
            self.fetch.payload.eq(visit),
            self.fetch.valid.eq(self.run & ~self.show.valid),
        ]
        with m.If(fires(self.fetch)):
            m.d.sync += self.show.valid.eq(1)
        with m.If(fires(self.show)):
            m.d.sync += [
                self.show.valid.eq(0),
                visit.line.eq(wrapping_increment(visit.line, lines)),
                first.eq(visit.last),
            ]
            with m.If(visit.last_line):
                m.d.sync += number.eq(wrapping_increment(number, len(passes)))
        return m


class OeTimer(wiring.Component):
    """Lights each latched line for the time of its plane, and then moves on to the next line.

        dark -latched-> due -settled-> lit -the plane's time-> fading -fade time-> dark

    Only its timer ends a pulse, so whatever is late can lengthen the dark, but never the light.
    Where the schedule is paced, a second timer holds back the first pulse of each frame.

    Members
    -------
    plane, ends_frame: of the bits that are being shifted.
    latched: strobe, only while `dark`; those bits are reaching the outputs.
    settled: LE has fallen, and the row is ready.
    dark: the outputs are off and no pulse is due, so LE may rise.
    """

    plane: Signal
    ends_frame: Signal
    latched: Signal
    settled: Signal
    dark: Signal
    lit: Signal
    line: Signal

    def __init__(
        self, times: BcmSchedule | OeParameters[Parameter], last_line: Parameter = 0
    ) -> None:
        """A schedule has its own `last_line`."""
        if isinstance(times, BcmSchedule):
            times, last_line = oe_parameters(times), times.lines - 1
        self._times, self._last_line = times, last_line
        super().__init__(
            {
                "plane": In(range(depth_of(times.widths))),
                "ends_frame": In(1),
                "latched": In(1),
                "settled": In(1),
                "dark": Out(1, init=1),
                "lit": Out(1),
                "line": Out(range(largest(last_line) + 1)),
            }
        )

    def elaborate(self, platform: object) -> Module:
        m = Module()
        fade = self._times.fade_cycles
        widths = columns_at(m, "widths", self._times.widths, self.plane)[""]
        due = Signal()
        fading = Signal()
        timer = Timer(m, widest(*widths, fade), tick=~due, countdowns=True)

        with m.If(self.dark):
            timer.start(widths, self.plane)
        with m.If(self.latched):
            m.d.sync += [self.dark.eq(0), due.eq(1)]
        with m.If(self._pace(m, due & self.settled)):
            m.d.sync += [due.eq(0), self.lit.eq(1)]
        with m.If(self.lit & timer.expires):
            m.d.sync += [self.lit.eq(0), fading.eq(1)]
            if largest(fade) > 1:
                timer.start(fade)
        with m.If(timer.expires & either(has_ticks(fade), fading, self.lit)):
            m.d.sync += [
                fading.eq(0),
                self.dark.eq(1),
                self.line.eq(increment_to(self.line, self._last_line)),
            ]
        return m

    def _pace(self, m: Module, could_begin: Value) -> Value:
        """Returns the strobe on which a pulse does begin."""
        cycles = self._times.pace_cycles
        if is_zero(cycles):
            return could_begin
        is_first = Signal(init=1)
        is_last = Signal()
        began = Signal()  # A line lasts several cycles, so this need not be on the timer's path.
        frame = Timer(m, cycles, countdowns=True)
        begins = could_begin & (frame.expires | ~is_first)
        m.d.sync += began.eq(begins)
        with m.If(self.dark):
            m.d.sync += is_last.eq(self.ends_frame)
        with m.If(began):
            m.d.sync += is_first.eq(is_last)
            with m.If(is_first):
                frame.start(cycles)
        return begins
