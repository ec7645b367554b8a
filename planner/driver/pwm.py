"""What the planners of all chips that do their own PWM share.

The card uploads each frame to these chips, and then only scans them. So a plan needs the time of
an upload, a clock that is fast enough for it, and the scan engine's numbers.
"""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from fractions import Fraction
from itertools import product
from math import ceil
from typing import Protocol, TypeVar

from rxcard.config.chips.chip import Chip
from rxcard.config.chips.commands import WORD_BITS
from rxcard.config.chips.envelope import ClockRange
from rxcard.config.errors import Change, InputError
from rxcard.config.units import show
from rxcard.config.wall import ENOUGH, Timing
from rxcard.planner.driver.clocking import CLOSE, SLOW_CHIP_BIT_HZ, Clocking, ClockMenu
from rxcard.planner.driver.goals import DEFAULT_FRAME_RATE, Goal, settle, with_leeway
from rxcard.planner.driver.interface import DriverPlan, Requirements
from rxcard.planner.driver.program import Program
from rxcard.planner.driver.protocol import OUTPUTS_PER_CHIP, OeRole
from rxcard.planner.driver.words import WordTable

BY_CHANNEL = ("slot", "panel", "chip", "chain", "lane")
"""Each latch takes one channel of every chip."""
DEFAULT_GOAL = Goal(DEFAULT_FRAME_RATE, refresh=Fraction(3840), gray_bits=13)
_PIPELINE_CYCLES = 32


@dataclass(frozen=True, kw_only=True)
class ScanTiming:
    """The scan engine's numbers.

    Times are in ticks, which are periods of CLK, or of a gray clock that has a rate of its own.
    """

    lines: int
    groups: int
    """The passes over the lines in a PWM cycle."""
    cycles: int = 1
    """The PWM cycles in a frame."""
    line_ticks: int
    blank_ticks: int
    rest_ticks: int = 0
    """By which the blanking before a frame is longer, to make room for its commands."""
    narrow_ticks: int
    """Of a ROW pulse. Where OE is a gray clock at the rate of CLK, the pulse gates that."""
    wide_ticks: int
    """Of a PWM cycle's first ROW pulse."""
    long_lines: int = 0
    """So many of every `long_lines_of` last a tick more, to hold an exact frame rate."""
    long_lines_of: int = 1
    gray_period_cycles: int = 0
    """Of a gray clock that has a rate of its own."""
    gray_high_cycles: int = 0
    dead_time_cycles: int = 0
    """If not zero, one more pulse of the gray clock ends each line, and is high for so long."""


@dataclass(frozen=True, kw_only=True)
class PwmPlan(DriverPlan):
    """For the driver of chips that store a frame and do the PWM themselves."""

    engine = "pwm"

    clocking: Clocking
    program: Program
    words: WordTable  # pyright: ignore[reportGeneralTypeIssues]
    scan: ScanTiming
    oe: OeRole
    gray_shift: int = 0
    """Zeros below the gray value in a word."""
    has_own_gray_clock: bool = False
    """The scan does not run on CLK, which may then rest. Otherwise it feeds the chips' PLL."""
    scans_first_upload: bool = False
    """The scan must run while the first frame is uploaded. The chips are then still dark."""


def fewest_ticks(requirements: Requirements) -> int:
    """Core cycles a bit, so that a word arrives for every lane while one is shifted."""
    return max(-(-(requirements.lanes + 2) // WORD_BITS), requirements.lane_groups)


def word_wait_bits(requirements: Requirements, clocking: Clocking) -> int:
    """Bit times for which a latch or a write may wait for its first word."""
    return ceil((requirements.lanes + _PIPELINE_CYCLES) / clocking.ticks_per_bit)


def frame_bits(requirements: Requirements, clocking: Clocking) -> int:
    """Bit times from asking for a frame until its last latch."""
    pixels = requirements.rows.lines * OUTPUTS_PER_CHIP * requirements.outputs
    late_cycles = requirements.meter_cycles + requirements.slicing_cycles
    waiting = ceil(late_cycles / clocking.ticks_per_bit)
    waiting += ceil(requirements.store_latency_s * clocking.bit_hz)
    return waiting + word_wait_bits(requirements, clocking) + pixels


def reads_per_s(requirements: Requirements, clocking: Clocking, upload_s: Fraction) -> Fraction:
    """The pixels a second that the frame store must deliver, for an upload to take `upload_s`.

    A power limit reads the frame once more, in the time that shifting leaves.
    """
    reads, upload_s = requirements.reads_per_frame, upload_s - requirements.store_latency_s
    if not requirements.metered:
        return reads / upload_s
    shifting_s = reads // requirements.lanes * WORD_BITS / clocking.bit_hz
    return reads / min(upload_s / 2, upload_s - shifting_s)


def row_change_clocks(requirements: Requirements, clocking: Clocking) -> int:
    # A tunable card asks its row selector whether it is ready, which takes one more cycle.
    dark_cycles = requirements.rows.at(clocking.core_hz).dark_cycles + requirements.tunable
    return ceil(dark_cycles / clocking.cycles_per_clock)


def short_line(given: int, needed: int) -> str | None:
    """The obstacle, if the wall file's line is shorter than the schedule needs."""
    if given < needed:
        return f"needs lines of {needed} clocks, over the {given} that timing.line_clocks gives"
    return None


class Scheduler(Protocol):
    """What `choose_clock` asks of a family's scheduler.

    obstacle: why no clock would meet the goal, or None.
    clock_needed: the lowest rate of CLK that meets it, given the delays of `clocking`.
    merit: ranks the clocks that meet it. The highest is best.
    """

    def obstacle(self, goal: Goal, clocking: Clocking) -> str | None: ...

    def clock_needed(self, goal: Goal, clocking: Clocking) -> Fraction: ...

    def merit(self, goal: Goal, clocking: Clocking) -> tuple[Fraction | int, ...]: ...


SchedulerT = TypeVar("SchedulerT", bound=Scheduler)


def choose_clock(
    requirements: Requirements,
    chip: Chip,
    schedulers: Sequence[SchedulerT],
    *,
    limit_hz: Fraction,
    default: Goal,
) -> tuple[SchedulerT, Goal, Clocking, list[str]]:
    """The scheduler to use, the goal that it can meet, the clock, and warnings.

    Each of `schedulers` keeps to less of the chip's envelope than the one before. The first that
    serves is taken. A default refresh or depth comes down for it, but the frame rate does not.
    """
    timing = requirements.wall.timing
    menu = _menu(requirements, chip, limit_hz)
    *stricter, scheduler = schedulers
    goal, warnings = _settle(timing, default, menu, scheduler)
    for strict in stricter:
        with suppress(InputError):
            strict_goal, notes = _settle(timing, default, menu, strict)
            if strict_goal.frame_rate >= goal.frame_rate:
                scheduler, goal, warnings = strict, strict_goal, notes
                break
    clocking = menu.given or _usual(menu, scheduler, goal, chip.envelope.clock)
    return scheduler, goal, clocking or _lowest(menu, scheduler, goal), warnings


def alternatives(
    requirements: Requirements,
    chip: Chip,
    limit_hz: Fraction,
    scheduler: Scheduler,
    own: tuple[Goal, Clocking],
) -> Iterator[tuple[Goal, Clocking]]:
    """The goals and clocks among which a universal card looks for its fixed build's light."""
    goal, clocking = own
    clocks = _menu(requirements, chip, limit_hz).neighbors(clocking, chip.envelope.clock)
    for each in product(with_leeway(requirements.wall.timing, goal), clocks):
        if each == own or _meets(scheduler, *each):
            yield each


def _menu(requirements: Requirements, chip: Chip, limit_hz: Fraction) -> ClockMenu:
    return ClockMenu(
        requirements, chip_name=chip.name, limit_hz=limit_hz, min_ticks=fewest_ticks(requirements)
    )


def _meets(scheduler: Scheduler, goal: Goal, clocking: Clocking) -> bool:
    needed = max(1 - CLOSE, goal.enough) * scheduler.clock_needed(goal, clocking)
    return clocking.clock_hz >= needed and not scheduler.obstacle(goal, clocking)


def _settle(
    timing: Timing, default: Goal, menu: ClockMenu, scheduler: Scheduler
) -> tuple[Goal, list[str]]:
    ceiling, slowest = menu.given or menu.fastest(), menu.near(Fraction(1))

    def shortfall(goal: Goal, clocking: Clocking = ceiling) -> str | None:
        # The blanking takes fewer of a given line's clocks as the clock falls.
        may_fall = timing.line_clocks and not menu.given
        if obstacle := scheduler.obstacle(goal, slowest if may_fall else clocking):
            return obstacle
        needed = scheduler.clock_needed(goal, clocking)
        if clocking.clock_hz < goal.enough * needed:
            return f"needs a clock of {show(needed, 'Hz')}, over {menu.describe(clocking)}"
        return scheduler.obstacle(goal, _lowest(menu, scheduler, goal)) if may_fall else None

    def faster_clock(goal: Goal) -> list[Change]:
        if not menu.given or shortfall(goal, menu.fastest()):
            return []
        clock_hz = _lowest(menu, scheduler, goal).clock_hz * Fraction(1001, 1000)
        return [{"timing.clock": show(clock_hz, "Hz")}, menu.at_its_limit()]

    return settle(timing, default, shortfall, faster_clock)


def _lowest(menu: ClockMenu, scheduler: Scheduler, goal: Goal) -> Clocking:
    """Blanking takes more clocks as the clock rises, so climb until the need is met."""
    clocking, serving = menu.near(goal.refresh), menu.at_or_above if goal.exact else menu.near
    while True:
        needed = scheduler.clock_needed(goal, clocking)
        faster = serving(needed)
        if faster.clock_hz <= clocking.clock_hz:
            return faster if goal.exact and clocking.clock_hz < needed else clocking
        clocking = faster


def _usual(
    menu: ClockMenu, scheduler: Scheduler, goal: Goal, known: ClockRange | None
) -> Clocking | None:
    """The best clock that meets the goal among those that most working cards use, if one does."""
    if known is None or known.usual is None:
        return None
    low_hz, high_hz = known.usual
    high_hz = min(high_hz, Fraction(SLOW_CHIP_BIT_HZ, menu.fastest().bits_per_clock))
    low_hz = max(low_hz, min(_lowest(menu, scheduler, goal).clock_hz, high_hz) * ENOUGH)
    serving = [each for each in menu.between(low_hz, high_hz) if _meets(scheduler, goal, each)]
    return max(serving, key=lambda clocking: scheduler.merit(goal, clocking), default=None)
