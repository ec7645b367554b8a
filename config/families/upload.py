"""Sending whole frames to chips that store them: the order, the time it takes, and the clock."""

from collections.abc import Callable
from dataclasses import dataclass
from fractions import Fraction
from math import ceil

from rxcard.config.chips.words import WordTable
from rxcard.config.plan.clocking import Clocking, ClockMenu
from rxcard.config.plan.drive import Demand, Drive
from rxcard.config.plan.goals import ENOUGH, Goal, settle
from rxcard.config.protocol import Instruction
from rxcard.config.units import show

WORD_BITS = 16
CHANNELS = 16
BY_CHANNEL = ("slot", "panel", "chip", "chain", "lane")
"""Each latch takes one channel of every chip."""
DEFAULT_GOAL = Goal(frame_rate=Fraction(60), refresh=Fraction(3840), gray_bits=13)
_PIPELINE_CYCLES = 32


@dataclass(frozen=True, kw_only=True)
class UploadDrive(Drive):
    clocking: Clocking
    instructions: tuple[Instruction, ...]
    words: WordTable  # pyright: ignore[reportGeneralTypeIssues]
    gray_shift: int = 0
    """Zeros below the gray value in a word."""


def gathering_bits(demand: Demand, clocking: Clocking) -> int:
    """Bit times for which a latch or a write may wait for its first word."""
    return ceil((demand.lanes + _PIPELINE_CYCLES) / clocking.ticks_per_bit)


def frame_bits(demand: Demand, clocking: Clocking) -> int:
    """Bit times from asking for a frame until its last latch."""
    pixels = demand.rows.lines * CHANNELS * demand.outputs
    waiting = ceil(demand.meter_cycles / clocking.ticks_per_bit)
    waiting += ceil(demand.store_latency_s * clocking.bit_hz)
    return waiting + gathering_bits(demand, clocking) + pixels


def reads_per_s(demand: Demand, clocking: Clocking, upload_s: Fraction) -> Fraction:
    """The power limit's pass must fit in the time that shifting leaves."""
    reads, upload_s = demand.reads_per_frame, upload_s - demand.store_latency_s
    if not demand.metered:
        return reads / upload_s
    shifting_s = reads // demand.lanes * WORD_BITS / clocking.bit_hz
    return reads / min(upload_s / 2, upload_s - shifting_s)


def row_change_clocks(demand: Demand, clocking: Clocking) -> int:
    # A tunable card asks its row selector whether it is ready, which takes one more cycle.
    dark_cycles = demand.rows.at(clocking.core_hz).dark_cycles + demand.tunable
    return ceil(dark_cycles / clocking.cycles_per_clock)


def choose_clock(
    demand: Demand,
    clock_needed: Callable[[Goal, Clocking], Fraction],
    *,
    chip_name: str,
    limit_hz: Fraction,
    default: Goal = DEFAULT_GOAL,
) -> tuple[Goal, Clocking, list[str]]:
    """The goal that can be met, the file's clock or the lowest that meets it, and warnings."""
    timing = demand.wall.timing
    menu = ClockMenu(
        demand.target,
        timing,
        chip_name=chip_name,
        limit_hz=limit_hz,
        # The color pipeline must deliver a word for every lane while one is shifted.
        min_ticks=-(-(demand.lanes + 2) // WORD_BITS),
        min_core_hz=demand.min_core_hz,
    )
    ceiling = menu.given or menu.fastest()

    def lowest(goal: Goal) -> Clocking:
        # Blanking takes more clocks as the clock rises, so climb until the need is met.
        clocking = menu.near(goal.refresh)
        while (faster := menu.near(clock_needed(goal, clocking))).clock_hz > clocking.clock_hz:
            clocking = faster
        return clocking

    def shortfall(goal: Goal, clocking: Clocking = ceiling) -> str | None:
        needed = clock_needed(goal, clocking)
        if clocking.clock_hz >= ENOUGH * needed:
            return None
        return f"needs a clock of {show(needed, 'Hz')}, over {menu.describe(clocking)}"

    def faster_clock(goal: Goal) -> list[str]:
        if not menu.given or shortfall(goal, menu.fastest()):
            return []
        return [f'clock = "{show(lowest(goal).clock_hz * Fraction(1001, 1000), "Hz")}"']

    goal, warnings = settle(timing, default, shortfall, faster_clock)
    return goal, menu.given or lowest(goal), warnings
