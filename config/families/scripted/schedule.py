"""The timing of a frame: passes over the lines, and then a rest for the script."""

from dataclasses import dataclass
from fractions import Fraction
from math import ceil, floor

from rxcard.config.families.scripted.script import Script
from rxcard.config.families.upload import frame_bits, gathering_bits, row_change_clocks
from rxcard.config.plan.clocking import Clocking
from rxcard.config.plan.drive import Demand
from rxcard.config.plan.goals import Goal

_TURNING_CLOCKS = 6
"""For the sequencer to pass from the scan to the script or the upload, and back."""


@dataclass(frozen=True, kw_only=True)
class Pwm:
    """How a chip makes its light, with the registers that it is given. Times are in clocks."""

    gray_bits: int
    low_bit: int = 0
    """Where the gray value lies in its word."""
    pulses: tuple[int, int]
    """How long OE is active in a line, and in a frame's first line."""
    held_clocks: int
    """From the start of that until the row may change."""
    blank_clocks: int = 1
    """The least from a change of row until the next line."""
    on_clocks: int
    """For how long full scale lights an LED in a line."""
    steps: int | None = None
    """The gray steps that a line can show, where that is known."""
    whole_cycles: bool = False
    """A frame must have the passes for every bit."""
    before_vsync: int = 0
    """How long the scan must go on after the last latch."""
    scans_first_upload: bool = False

    def depth(self, wanted_bits: int) -> int:
        """The top bits of the gray value that are used."""
        return self.gray_bits if self.whole_cycles or not self.steps else wanted_bits

    def cycle(self, wanted_bits: int) -> int:
        """The passes that it takes to show them."""
        return ceil(2 ** self.depth(wanted_bits) / self.steps) if self.steps else 1


@dataclass(frozen=True)
class Schedule:
    passes: int
    line_clocks: int
    blank_clocks: int
    rest_clocks: int


class Scheduler:
    def __init__(self, demand: Demand, pwm: Pwm, script: Script) -> None:
        self._demand = demand
        self._pwm = pwm
        self._script = script
        self._lines = demand.rows.lines

    def clock_needed(self, goal: Goal, clocking: Clocking) -> Fraction:
        """The lowest clock that meets the goal, with the delays that `clocking` has."""
        passes = self._fewest_passes(goal)
        scan = passes * self._lines * self._shortest_line(passes, clocking)
        return (scan + self._rest_clocks(clocking)) * self._frame_rate(goal, passes)

    def schedule(self, goal: Goal, clocking: Clocking) -> Schedule:
        """Fill the frame with whole PWM cycles, and give the time that is left to the blanking."""
        fewest, cycle = self._fewest_passes(goal), self._pwm.cycle(goal.gray_bits)
        rest = self._rest_clocks(clocking)
        each_line = (clocking.clock_hz / self._frame_rate(goal, fewest) - rest) / self._lines
        passes = max(fewest, each_line // (cycle * self._least_line(clocking)) * cycle)
        line = max(floor(each_line / passes), self._shortest_line(passes, clocking))
        # Lines are whole clocks, so the rest takes up what they leave of the frame.
        rest += max(floor((each_line - passes * line) * self._lines), 0)
        return Schedule(passes, line, line - self._pwm.held_clocks, rest)

    def upload_clocks(self, clocking: Clocking) -> int:
        """From asking for a frame until the scan may stop."""
        return frame_bits(self._demand, clocking) + self._pwm.before_vsync + _TURNING_CLOCKS

    def start_clocks(self, clocking: Clocking) -> int:
        once = self._script.clocks(self._script.start, gathering_bits(self._demand, clocking))
        return self._script.turns * once

    def _rest_clocks(self, clocking: Clocking) -> int:
        gathering = gathering_bits(self._demand, clocking)
        return self._script.clocks(self._script.frame, gathering) + _TURNING_CLOCKS

    def _fewest_passes(self, goal: Goal) -> int:
        cycle = self._pwm.cycle(goal.gray_bits)
        return ceil(goal.refresh / goal.frame_rate * Fraction(199, 200) / cycle) * cycle

    def _frame_rate(self, goal: Goal, passes: int) -> Fraction:
        return max(goal.frame_rate, goal.refresh / passes)

    def _least_line(self, clocking: Clocking) -> int:
        blank = max(self._pwm.blank_clocks, row_change_clocks(self._demand, clocking))
        return self._pwm.held_clocks + blank

    def _shortest_line(self, passes: int, clocking: Clocking) -> int:
        for_upload = ceil(self.upload_clocks(clocking) / (passes * self._lines))
        return max(self._least_line(clocking), for_upload)
