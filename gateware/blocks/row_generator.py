"""The ROW generator: the pulses that step an S-PWM chip through its lines."""

from abc import abstractmethod
from collections.abc import Sequence
from typing import NamedTuple

from amaranth import Cat, Module, Mux, Signal
from amaranth.lib import wiring
from amaranth.lib.wiring import In, Out

from rxcard.gateware.counters import Parameter, Timer, choose, largest, steady, widest
from rxcard.gateware.parameters import look_up
from rxcard.planner.parameters import Rows


def _check(lines: int, groups: int, line: int, blank: int, wide: int, narrow: int) -> None:
    if min(lines, groups, blank, narrow) < 1 or wide < narrow:
        raise ValueError("counts must be positive, and the wide pulse at least the narrow one")
    if line <= blank + wide:
        raise ValueError(
            f"a line of {line} clocks cannot hold {blank} of blanking and a pulse of {wide}"
        )


class _Times(NamedTuple):
    """A line's three parts, and their timer. The last of a list is for a cycle's first line."""

    timer: Timer
    blanking: Parameter
    widths: Sequence[Parameter]
    tails: Sequence[Parameter]


class BaseRowGenerator(wiring.Component):
    """A `RowGenerator`, wherever its times come from. `lines` and `groups` are the most."""

    tick: Signal
    run: Signal
    hold: Signal
    row: Signal
    line: Signal
    blank: Signal
    cycle_start: Signal
    running: Signal

    def __init__(
        self, lines: int, groups: int, *, last_line: Parameter, last_group: Parameter
    ) -> None:
        self._groups, self._last_line, self._last_group = groups, last_line, last_group
        super().__init__(
            {
                "tick": In(1, init=1),
                "run": In(1),
                "hold": In(1),
                "row": Out(1),
                "line": Out(range(lines)),
                "blank": Out(1, init=1),
                "cycle_start": Out(1),
                "running": Out(1),
            }
        )

    @abstractmethod
    def _times(self, m: Module, first_line: Signal) -> _Times: ...

    def elaborate(self, platform: object) -> Module:
        m = Module()
        group = Signal(range(self._groups))
        first_line = Signal()
        timer, blanking, widths, tails = self._times(m, first_line)
        # A line lasts several cycles, so these need not be on the counters' path.
        last_line = Signal()
        last_group = Signal()
        m.d.sync += [
            last_line.eq(self.line == self._last_line),
            last_group.eq(group == self._last_group),
            self.cycle_start.eq(0),
        ]

        with m.If(timer.expires):
            with m.If(self.running & self.blank):
                with m.If(~self.hold):
                    m.d.sync += [self.blank.eq(0), self.row.eq(1)]
                    timer.start(widths, first_line)
            with m.Elif(self.row):
                m.d.sync += self.row.eq(0)
                timer.start(tails, first_line)
            with m.Else():
                cycle_ends = ~self.running | last_line & last_group
                m.d.sync += [self.blank.eq(1), first_line.eq(cycle_ends)]
                with m.If(self.running):
                    m.d.sync += self.line.eq(Mux(last_line, 0, self.line + 1))
                    with m.If(last_line):
                        m.d.sync += group.eq(Mux(last_group, 0, group + 1))
                with m.If(cycle_ends):
                    m.d.sync += [self.running.eq(self.run), self.cycle_start.eq(self.run)]
                with m.If(self.run | ~cycle_ends):
                    timer.start(blanking)
        return m


class RowGenerator(BaseRowGenerator):
    """Scan `lines` lines `groups` times a cycle, whatever the data lines are doing.

    Each line lasts `line_clocks`: `line` changes, `blank_clocks` pass, and `row` pulses. The pulse
    is `wide` clocks long on a cycle's first line (W12) and `narrow` on the others (W4); see the
    DP3252 datasheet, section 10.6. The chip counts lines by itself, so a cycle is never cut short.

        line   |0                   |1                   |2
        blank  ####_________________####_________________####____
        row    ____############_________####_________________####

    Each number may be a constant or a signal. Signals must keep to what constants are checked for,
    and `lines` and `groups` may change only while no cycle is under way.

    Members
    -------
    tick: strobe, once in each period of the chip's clock. The outputs change only on it.
    run: start cycles. When it falls, the cycle under way is finished, and `line` returns to 0.
    hold: stretch the blanking that is under way.
    blank: the row is changing, or no cycle is under way.
    cycle_start: strobe; the blanking before a wide pulse has just begun.
    running: a cycle is under way.
    """

    def __init__(
        self,
        *,
        lines: Parameter,
        groups: Parameter,
        line_clocks: Parameter,
        blank_clocks: Parameter,
        wide: Parameter = 12,
        narrow: Parameter = 4,
    ) -> None:
        numbers = [lines, groups, line_clocks, blank_clocks, wide, narrow]
        if len(constants := [n for n in numbers if isinstance(n, int)]) == len(numbers):
            _check(*constants)
        self._blank_clocks = blank_clocks
        self._line_clocks = line_clocks
        self._widths = (narrow, wide)
        super().__init__(
            largest(lines), largest(groups), last_line=lines - 1, last_group=groups - 1
        )

    def _times(self, m: Module, first_line: Signal) -> _Times:
        blank, widths = self._blank_clocks, self._widths
        lit = self._line_clocks - blank
        if isinstance(lit, int) and isinstance(widest(*widths), int):
            timer = Timer(m, max(blank, lit), self.tick)
            return _Times(timer, blank, widths, [lit - width for width in widths])
        tail = (lit - choose(widths, first_line))[: largest(self._line_clocks).bit_length()]
        return _Times(Timer(m, tail, self.tick), blank, widths, [steady(m, tail)])


class LoadedRowGenerator(BaseRowGenerator):
    """That of a universal card. It is given the `ScanParameters` of these names."""

    def __init__(self, last_line: Parameter, last_group: Parameter, times: Rows) -> None:
        self._table = times
        lines, groups = largest(last_line) + 1, largest(last_group) + 1
        super().__init__(lines, groups, last_line=last_line, last_group=last_group)

    def _times(self, m: Module, first_line: Signal) -> _Times:
        coming = look_up(
            m, "times", self._table, Cat(first_line, self.running & self.blank, self.row)
        )
        return _Times(Timer(m, coming, self.tick, countdowns=True), coming, [coming], [coming])
