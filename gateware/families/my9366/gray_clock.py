"""GCK: a burst for each line, with the row change inside the stretched last period."""

from amaranth import Module, Signal
from amaranth.lib import wiring
from amaranth.lib.wiring import In, Out

from rxcard.config.families.my9366.schedule import Schedule
from rxcard.gateware.blocks.row_generator import RowGenerator
from rxcard.gateware.timer import Timer


class GrayClock(wiring.Component):
    """The ROW generator counts the lines and passes, and its blanking gates the clock.

    The outputs go off at a burst's last rising edge, and `line` changes a whole period later, which
    covers their delay (MY9366 datasheet, "Automatic Black Frame Insertion").

    Members
    -------
    run: start frames.
    row_ready: of the row selector. A burst waits for it.
    boundary: strobe; the pause before a frame has begun, with room for an initial instruction.
    """

    run: Signal
    row_ready: Signal
    gck: Signal
    line: Signal
    boundary: Signal

    def __init__(self, schedule: Schedule) -> None:
        self._schedule = schedule
        super().__init__(
            {
                "run": In(1),
                "row_ready": In(1),
                "gck": Out(1),
                "line": Out(range(schedule.lines)),
                "boundary": Out(1),
            }
        )

    def elaborate(self, platform: object) -> Module:
        m = Module()
        schedule = self._schedule
        m.submodules.rows = rows = RowGenerator(
            lines=schedule.lines,
            groups=schedule.shape.passes,
            line_clocks=schedule.shape.burst + schedule.blank,
            blank_clocks=schedule.blank,
            wide=1,
            narrow=1,
        )
        half_cycles = schedule.clocks.gray_ticks // 2
        half = Timer(m, half_cycles)
        second_half, row_changing = Signal(), Signal()
        with m.If(half.expires):
            half.start(half_cycles)
            m.d.sync += second_half.eq(~second_half)

        pause = Timer(m, schedule.first_blank, rows.tick)
        with m.If(rows.cycle_start):
            pause.start(schedule.first_blank)

        m.d.sync += [self.gck.eq(~rows.blank & ~second_half), row_changing.eq(~self.row_ready)]
        m.d.comb += [
            rows.tick.eq(half.expires & second_half),
            rows.run.eq(self.run),
            rows.hold.eq(row_changing | ~pause.expires),
            self.line.eq(rows.line),
            self.boundary.eq(rows.cycle_start),
        ]
        return m
