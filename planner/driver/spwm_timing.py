"""The timing of an S-PWM frame, as in the DP3252 datasheet.

A frame is one or more PWM cycles. A cycle scatters each gray word over `groups` passes over the
lines. In each pass a line is lit for `gray_clocks` periods of the chip's own gray clock, which is
CLK times the PLL factor. So white is `groups` x `gray_clocks`, and a line is:

    | PWM and de-ghosting | spare clocks, the last of them blanking |
"""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from fractions import Fraction
from itertools import product
from math import ceil, floor

from rxcard.config.chips.envelope import Envelope
from rxcard.config.chips.registers import KEY, RegisterValues
from rxcard.config.errors import InputError
from rxcard.planner.driver.clocking import Clocking
from rxcard.planner.driver.goals import Goal
from rxcard.planner.driver.interface import Requirements
from rxcard.planner.driver.matching import Candidate, best_match
from rxcard.planner.driver.protocol import ChipProtocol
from rxcard.planner.driver.pwm import frame_bits, row_change_clocks, short_line, word_wait_bits

WIDE_ROW, NARROW_ROW = 12, 4
GRAY_STEP = 4
"""The gray clocks of a line come in fours."""
MOST_PLL_FACTOR = 4
FRAME_SYNCHRONOUS = 0
"""The display mode in which the chips go dark after one PWM cycle."""
ONE_CYCLE_MODES = (FRAME_SYNCHRONOUS, 2)
"""The display modes whose refresh the datasheet sets by the groups of one cycle a frame."""
_VSYNC_CLOCKS = 7
"""From the end of the last line's PWM until the chips have seen VSYNC end."""
_WORTH_AN_ODD_DEPTH = Fraction(11, 10)
"""The gain in duty for which the plan gives up a power of two, which most cards send."""
_NEAR_FRAME_RATE = Fraction(21, 20)
"""How far a default frame rate may rise, to reach a given refresh with a usual group count."""


@dataclass(frozen=True)
class SpwmSchedule:
    groups: int
    cycles: int
    """PWM cycles in a frame."""
    gray_clocks: int
    pll_factor: int
    line_clocks: int
    blank_clocks: int
    """From the change of row until ROW rises. They are the last of the spare clocks."""
    spare_clocks: int
    """What the PWM and the de-ghosting leave of a line."""
    long_lines: Fraction = Fraction(0)
    """The share of the lines that last one clock more, to hold an exact frame rate."""

    @property
    def mean_line_clocks(self) -> Fraction:
        return self.line_clocks + self.long_lines

    @property
    def levels(self) -> int:
        return self.groups * self.gray_clocks

    def duty(self, white: int) -> Fraction:
        return white / (self.groups * self.pll_factor * self.mean_line_clocks)

    @property
    def merit(self) -> Fraction:
        is_round = self.gray_clocks.bit_count() == 1
        return self.duty(self.levels) * (_WORTH_AN_ODD_DEPTH if is_round else 1)


class SpwmScheduler:
    """Finds the schedule for a goal and a clock.

    It keeps what the wall file has fixed, and otherwise stays inside `envelope`.
    """

    def __init__(
        self,
        requirements: Requirements,
        registers: RegisterValues,
        protocol: ChipProtocol,
        envelope: Envelope,
    ) -> None:
        def choices(name: str, most: int | None = None) -> range:
            value = registers.common(name) + 1 if registers.is_given(name) else None
            return range(value or 1, (value or most or registers.map.fields[name].largest + 1) + 1)

        self._requirements, self._timing = requirements, requirements.wall.timing
        self._protocol = protocol
        self._lines = requirements.rows.lines
        self._groups = self._dividing_the_passes(list(choices("group_set")))
        self._gray_steps = list(choices("pwm_width"))
        self._pll_factors = choices("pll_div", MOST_PLL_FACTOR)
        if self._pll_factors[-1] > MOST_PLL_FACTOR:
            raise InputError(
                f"pll_div asks for a PLL factor of {self._pll_factors[-1]}",
                remedy=f"The datasheet defines only 1 to {MOST_PLL_FACTOR}. Leave it out.",
                key=KEY,
            )
        self._mode = registers.common("sync_mode")
        intervals = zip(registers["disshd_time_1"], registers["disshd_time_2"], strict=True)
        self._deghosting = max(2 * (first + 1) + 2 * (second + 1) for first, second in intervals)
        self._keep_inside(envelope)

    def _dividing_the_passes(self, groups: list[int]) -> list[int]:
        """Given passes are as few cycles as can be, which leaves the most depth."""
        if (passes := self._timing.passes) is None:
            return groups
        if not (dividing := [count for count in groups if passes % count == 0]):
            raise InputError(
                f"{passes} is not a whole number of PWM cycles of {groups[0]} groups",
                remedy="Leave it out, or group_set (0x03).",
                key="timing.passes",
                changes=[{"timing.passes": None}],
            )
        return dividing[-1:]

    def _keep_inside(self, envelope: Envelope) -> None:
        """Narrow the choices. One that the wall file has fixed outside the envelope stands."""
        if known := envelope.groups:
            self._groups = [n for n in self._groups if known.holds(n)] or self._groups
        if known := envelope.gray_clocks:
            inside = [n for n in self._gray_steps if known.holds(n * GRAY_STEP)]
            self._gray_steps = inside or self._gray_steps
        self._least_spare = (envelope.spare_clocks and envelope.spare_clocks.least) or 0
        self._usual_levels = 2 ** ((envelope.gray_bits and envelope.gray_bits.most) or 16)

    @property
    def most_levels(self) -> int:
        return self._groups[-1] * self._gray_steps[-1] * GRAY_STEP

    def obstacle(self, goal: Goal, clocking: Clocking) -> str | None:
        groups, cycles, _ = self._cycle(goal)
        if few := goal.too_few_passes(groups * cycles):
            return few
        if (given := self._timing.line_clocks) is None:
            return None
        filling = clocking.clock_hz // self._lines_per_s(goal) if goal.exact else 0
        return short_line(given, max(self._shortest_line(goal, clocking), filling))

    def clock_needed(self, goal: Goal, clocking: Clocking) -> Fraction:
        line = self._timing.line_clocks or self._shortest_line(goal, clocking)
        return self._lines_per_s(goal) * line

    def merit(self, goal: Goal, clocking: Clocking) -> tuple[Fraction | int, ...]:
        """The lowest PLL factor comes first, then the most light, then the nearest frame rate."""
        schedule = self.schedule(goal, clocking)
        frame_clocks = schedule.groups * schedule.cycles * self._lines * schedule.mean_line_clocks
        error = abs(clocking.clock_hz / frame_clocks - goal.frame_rate)
        return -schedule.pll_factor, schedule.merit, -error

    def schedule(self, goal: Goal, clocking: Clocking) -> SpwmSchedule:
        """Take the lowest PLL factor that serves, and fill the line with as much light as fits."""
        groups, cycles, _ = self._cycle(goal)
        line = floor(clocking.clock_hz / self._lines_per_s(goal))
        line = self._timing.line_clocks or max(line, self._shortest_line(goal, clocking))
        blank, spare = self._blank_clocks(clocking), self._spare_clocks(clocking)
        steps = self._deep_steps(goal)
        factor = next(f for f in self._pll_factors if self._pwm_clocks(steps[0], f) + spare <= line)
        if self._may_repeat:
            longest = max(self._pwm_clocks(steps[-1], factor), WIDE_ROW + NARROW_ROW) + spare
            repeats = max(line // longest, 1)
            # Rounding the line down must not cut the time for the upload.
            if line // repeats * repeats >= self._line_for_upload(goal, clocking):
                cycles, line = cycles * repeats, line // repeats
        visits = groups * cycles * self._lines
        surplus = clocking.clock_hz // goal.frame_rate - visits * line if goal.exact else 0
        long_lines = Fraction(max(surplus, 0), visits)
        options = [
            SpwmSchedule(groups, cycles, count * GRAY_STEP, factor, line, blank, left, long_lines)
            for count in steps
            if (left := line - self._pwm_clocks(count, factor)) >= spare
        ]
        return max(options, key=lambda option: option.merit)

    def matched(
        self, goal: Goal, own: Clocking, others: Iterable[tuple[Goal, Clocking]], duty: Fraction
    ) -> Candidate[SpwmSchedule]:
        """The timing that best gives this duty: its own, or one for any of the `others`."""

        def candidate(clocking: Clocking, each: SpwmSchedule) -> Candidate[SpwmSchedule]:
            white = self._requirements.wall.panel.full_scale or each.levels - 1
            frame_clocks = each.groups * each.cycles * self._lines * each.mean_line_clocks
            return Candidate(clocking, each, each.duty(white), clocking.clock_hz / frame_clocks)

        found = (candidate(c, each) for g, c in others for each in self._near(g, c, duty))
        return best_match(duty, goal, candidate(own, self.schedule(goal, own)), found)

    def _near(self, goal: Goal, clocking: Clocking, duty: Fraction) -> Iterator[SpwmSchedule]:
        """Fewer or faster gray clocks dim a line, and fewer spare clocks brighten it."""
        usual, white = self.schedule(goal, clocking), self._requirements.wall.panel.full_scale
        visits = usual.groups * usual.cycles * self._lines
        for_upload = ceil(Fraction(self.upload_bits(clocking), clocking.bits_per_clock * visits))
        spare, choices = self._spare_clocks(clocking), self._deep_steps(goal)
        dimmest = replace(usual, gray_clocks=choices[0] * GRAY_STEP)
        is_too_bright = dimmest.duty(white or dimmest.levels) > duty
        factor = min(usual.pll_factor + is_too_bright, self._pll_factors[-1])
        for pll_factor, steps in product({usual.pll_factor, factor}, choices):
            lit = self._pwm_clocks(steps, pll_factor)
            shortest = max(max(lit, WIDE_ROW + NARROW_ROW) + spare, for_upload)
            if lit + spare > usual.line_clocks:
                continue
            each = replace(usual, gray_clocks=steps * GRAY_STEP, pll_factor=pll_factor)
            yield replace(each, spare_clocks=each.line_clocks - lit)
            line = max(round(each.line_clocks * each.duty(white or each.levels) / duty), shortest)
            if line < each.line_clocks and not (goal.exact or self._timing.line_clocks):
                yield replace(each, line_clocks=line, spare_clocks=line - lit)

    def write_bits(self, clocking: Clocking) -> int:
        """Bit times for writing one register, the commands before it included."""
        protocol, requirements = self._protocol, self._requirements
        commands = protocol.frame
        if self._timing.mode_command == "always":
            single, dual = protocol.edge_modes
            commands += (single, dual, dual)  # Counted in rising edges, it takes twice the time.
        word_wait = word_wait_bits(requirements, clocking)
        return protocol.bit_times(commands, requirements.outputs, word_wait) + protocol.gap

    def upload_bits(self, clocking: Clocking) -> int:
        """Bit times from one VSYNC until the next may come."""
        return self.write_bits(clocking) + frame_bits(self._requirements, clocking)

    @property
    def _may_repeat(self) -> bool:
        """With few lines, one cycle a frame would leave most of each line dark."""
        timing = self._timing
        is_free = not (timing.refresh or timing.passes or timing.line_clocks)
        return is_free and self._mode != FRAME_SYNCHRONOUS

    def _cycle(self, goal: Goal) -> tuple[int, int, int]:
        """Groups in a cycle, cycles in a frame, and the fewest gray steps that give the depth."""
        full_scale, most_groups = self._requirements.wall.panel.full_scale, self._groups[-1]
        levels = min(full_scale + 1 if full_scale else 2**goal.gray_bits, self.most_levels)
        passes = self._timing.passes or goal.passes
        cycles = 1 if self._mode in ONE_CYCLE_MODES else ceil(passes / most_groups)
        wanted = Fraction(passes, cycles)
        if self._timing.refresh and not (self._timing.frame_rate or self._timing.passes):
            near = [n for n in self._groups if wanted / _NEAR_FRAME_RATE <= n <= ceil(wanted)]
            wanted = max(near, default=wanted)
        fewest = max(wanted, Fraction(levels, self._gray_steps[-1] * GRAY_STEP))
        groups = next((count for count in self._groups if count >= fewest), most_groups)
        if self._timing.passes:
            cycles = passes // groups
        return groups, cycles, next(n for n in self._gray_steps if groups * n * GRAY_STEP >= levels)

    def _deep_steps(self, goal: Goal) -> list[int]:
        """The gray steps of a line that give the depth, ascending."""
        groups, _, least_steps = self._cycle(goal)
        # A deeper cycle would only dim a white that the file has fixed.
        levels = 0 if self._requirements.wall.panel.full_scale else self._usual_levels
        most_steps = max(levels // (groups * GRAY_STEP), least_steps)
        return [count for count in self._gray_steps if least_steps <= count <= most_steps]

    def _lines_per_s(self, goal: Goal) -> Fraction:
        groups, cycles, _ = self._cycle(goal)
        passes_per_s = goal.frame_rate * groups * cycles
        return (passes_per_s if goal.exact else max(passes_per_s, goal.refresh)) * self._lines

    def _shortest_line(self, goal: Goal, clocking: Clocking) -> int:
        steps = self._cycle(goal)[2]
        lit = max(self._pwm_clocks(steps, self._pll_factors[-1]), WIDE_ROW + NARROW_ROW)
        return max(lit + self._spare_clocks(clocking), self._line_for_upload(goal, clocking))

    def _line_for_upload(self, goal: Goal, clocking: Clocking) -> int:
        groups, cycles, _ = self._cycle(goal)
        upload_clocks = Fraction(self.upload_bits(clocking), clocking.bits_per_clock)
        return ceil(upload_clocks / (groups * cycles * self._lines))

    def _pwm_clocks(self, steps: int, pll_factor: int) -> int:
        """DP3252 datasheet, section 10.8.6."""
        return -(-(steps * GRAY_STEP + self._deghosting) // pll_factor)

    def _blank_clocks(self, clocking: Clocking) -> int:
        vsync = ceil(_VSYNC_CLOCKS / clocking.bits_per_clock) + clocking.dual
        return max(row_change_clocks(self._requirements, clocking), vsync)

    def _spare_clocks(self, clocking: Clocking) -> int:
        return max(self._blank_clocks(clocking), self._least_spare)
