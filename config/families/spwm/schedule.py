"""The timing of an S-PWM frame: groups, gray clocks in a line, PLL factor and line length."""

from dataclasses import dataclass
from fractions import Fraction
from math import ceil, floor

from rxcard.config.chips.registers import KEY, Registers
from rxcard.config.errors import InputError
from rxcard.config.families.spwm.commands import Command, Widths
from rxcard.config.families.upload import frame_bits, gathering_bits, row_change_clocks
from rxcard.config.plan.clocking import Clocking
from rxcard.config.plan.drive import Demand
from rxcard.config.plan.goals import Goal

WIDE_ROW, NARROW_ROW = 12, 4
GRAY_STEP = 4
"""The gray clocks of a line come in fours."""
MOST_PLL_FACTOR = 4
ONE_CYCLE_MODES = (0, 2)
"""The display modes in which a frame is exactly one PWM cycle."""
_VSYNC_CLOCKS = 7
"""From the end of the last line's PWM until the chips have seen VSYNC end."""
_WORTH_AN_ODD_DEPTH = Fraction(11, 10)
"""The gain in duty for which a power of two, the only depth known to work, is given up."""


@dataclass(frozen=True)
class Schedule:
    groups: int
    cycles: int
    """PWM cycles in a frame."""
    gray_clocks: int
    pll_factor: int
    line_clocks: int
    blank_clocks: int

    @property
    def duty(self) -> Fraction:
        return Fraction(
            self.groups * self.gray_clocks - 1, self.groups * self.pll_factor * self.line_clocks
        )


class Scheduler:
    """Works within the register fields that the wall file has fixed."""

    def __init__(self, demand: Demand, registers: Registers, widths: Widths) -> None:
        def fixed(name: str) -> int | None:
            return registers.common(name) + 1 if registers.is_given(name) else None

        def choices(name: str, most: int | None = None) -> range:
            value = fixed(name)
            return range(value or 1, (value or most or registers.map.fields[name].largest + 1) + 1)

        self._demand = demand
        self._widths = widths
        self._lines = demand.rows.lines
        self._groups = choices("group_set")
        self._gray_steps = choices("pwm_width")
        self._pll_factors = choices("pll_div", MOST_PLL_FACTOR)
        if self._pll_factors[-1] > MOST_PLL_FACTOR:
            raise InputError(
                f"pll_div asks for a PLL factor of {self._pll_factors[-1]}",
                remedy=f"The datasheet defines only 1 to {MOST_PLL_FACTOR}. Leave it out.",
                key=KEY,
            )
        self._one_cycle = registers.common("sync_mode") in ONE_CYCLE_MODES
        intervals = zip(registers["disshd_time_1"], registers["disshd_time_2"], strict=True)
        self._deghosting = max(2 * (first + 1) + 2 * (second + 1) for first, second in intervals)
        self.most_levels = self._groups[-1] * self._gray_steps[-1] * GRAY_STEP

    def check_depth(self, gray_bits: int | None) -> None:
        if gray_bits and 2**gray_bits > self.most_levels:
            raise InputError(
                f"they allow {self.most_levels} gray levels, and gray_bits asks for {2**gray_bits}",
                remedy="Leave out group_set and pwm_width (0x03 and 0x04), or gray_bits.",
                key=KEY,
            )

    def clock_needed(self, goal: Goal, clocking: Clocking) -> Fraction:
        """The lowest clock that meets the goal, with the delays that `clocking` has."""
        return self._lines_per_s(goal) * self._shortest_line(goal, clocking)

    def schedule(self, goal: Goal, clocking: Clocking) -> Schedule:
        """Use the time that the clock leaves for as much light as possible."""
        groups, cycles, least_steps = self._cycle(goal)
        line = floor(clocking.clock_hz / self._lines_per_s(goal))
        line = max(line, self._shortest_line(goal, clocking))
        blank = self._blank_clocks(clocking)
        options = [
            Schedule(groups, cycles, steps * GRAY_STEP, factor, line, blank)
            for steps in range(least_steps, self._gray_steps.stop)
            for factor in self._pll_factors
            if self._pwm_clocks(steps, factor) + blank <= line
        ]

        def merit(option: Schedule) -> Fraction:
            is_round = option.gray_clocks.bit_count() == 1
            lit = Fraction(option.gray_clocks, option.pll_factor)
            return lit * (_WORTH_AN_ODD_DEPTH if is_round else 1)

        return max(options, key=merit)

    def write_bits(self, clocking: Clocking) -> int:
        """Bit times for writing one register, the commands before it included."""
        table = self._widths.table(self._demand.outputs, clocking.dual)
        commands = list(table[Command.VSYNC : Command.PAUSE + 1])
        if self._demand.wall.timing.mode_command == "always":
            commands += [table[Command.SINGLE_EDGE], *[table[Command.DUAL_EDGE]] * 2]
        return sum(command.length for command in commands) + gathering_bits(self._demand, clocking)

    def upload_bits(self, clocking: Clocking) -> int:
        """Bit times from one VSYNC until the next may come."""
        return self.write_bits(clocking) + frame_bits(self._demand, clocking)

    def _cycle(self, goal: Goal) -> tuple[int, int, int]:
        """Groups in a cycle, cycles in a frame, and the fewest gray steps that give the depth."""
        levels = min(2**goal.gray_bits, self.most_levels)
        visits = ceil(goal.refresh / goal.frame_rate * Fraction(199, 200))
        cycles = 1 if self._one_cycle else ceil(visits / self._groups[-1])
        fewest = max(self._groups[0], ceil(levels / (self._gray_steps[-1] * GRAY_STEP)))
        groups = min(max(ceil(visits / cycles), fewest), self._groups[-1])
        return groups, cycles, max(self._gray_steps[0], ceil(levels / (groups * GRAY_STEP)))

    def _lines_per_s(self, goal: Goal) -> Fraction:
        groups, cycles, _ = self._cycle(goal)
        return max(goal.frame_rate * groups * cycles, goal.refresh) * self._lines

    def _shortest_line(self, goal: Goal, clocking: Clocking) -> int:
        groups, cycles, steps = self._cycle(goal)
        lit = max(self._pwm_clocks(steps, self._pll_factors[-1]), WIDE_ROW + NARROW_ROW)
        upload_clocks = Fraction(self.upload_bits(clocking), clocking.bits_per_clock)
        return max(
            lit + self._blank_clocks(clocking),
            ceil(upload_clocks / (groups * cycles * self._lines)),
        )

    def _pwm_clocks(self, steps: int, pll_factor: int) -> int:
        """DP3252 datasheet, section 10.8.6."""
        return -(-(steps * GRAY_STEP + self._deghosting) // pll_factor)

    def _blank_clocks(self, clocking: Clocking) -> int:
        vsync = ceil(_VSYNC_CLOCKS / clocking.bits_per_clock) + clocking.dual
        return max(row_change_clocks(self._demand, clocking), vsync)
