"""The scan engine's parameters: a `ScanTiming`, with all its sums and differences worked out."""

from dataclasses import dataclass
from typing import Generic

from rxcard.planner.capacity import LINE_BITS
from rxcard.planner.driver.clocking import TICK_BITS
from rxcard.planner.driver.pwm import ScanTiming
from rxcard.planner.parameters import NumberT, Parameters, Rows, countdown, number, table


@dataclass(frozen=True, kw_only=True)
class ScanParameters(Parameters, Generic[NumberT]):
    """`times` has a line's blanking, its ROW pulse and what is left of it.

    Each is there twice, and the second is for the first line of a PWM cycle.
    """

    last_line: NumberT = number(LINE_BITS, "The scan lines, less one")
    last_group: NumberT = number(12, "The passes over the lines in a PWM cycle, less one")
    last_cycle: NumberT = number(10, "The PWM cycles in a frame, less one")
    times: Rows = table(6, countdown(16), "The clocks of each part of a line")
    boundary_ticks: NumberT = number(countdown(21), "The clocks of a blanking with a rest in it")
    after_long: NumberT = number(16, "The step of the error after a line that is a clock longer")
    after_short: NumberT = number(17, "The step of that error after any other line", signed=True)
    gray_period_cycles: NumberT = number(
        countdown(TICK_BITS), "The cycles of a gray clock's own period"
    )
    gray_high_cycles: NumberT = number(
        countdown(TICK_BITS), "The cycles for which the gray clock is high"
    )
    dead_time_cycles: NumberT = number(countdown(TICK_BITS + 2), "The cycles of the dead time")


def scan_parameters(timing: ScanTiming) -> ScanParameters[int]:
    blank, pulses = timing.blank_ticks, (timing.narrow_ticks, timing.wide_ticks)
    return ScanParameters(
        last_line=timing.lines - 1,
        last_group=timing.groups - 1,
        last_cycle=timing.cycles - 1,
        times=(blank, blank, *pulses, *(timing.line_ticks - blank - pulse for pulse in pulses)),
        boundary_ticks=timing.rest_ticks and blank + timing.rest_ticks,
        after_long=timing.long_lines_of - timing.long_lines,
        after_short=-timing.long_lines,
        gray_period_cycles=timing.gray_period_cycles,
        gray_high_cycles=timing.gray_high_cycles,
        dead_time_cycles=timing.dead_time_cycles,
    )
