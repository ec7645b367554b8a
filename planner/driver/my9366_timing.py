"""The timing of an MY9366 frame: passes over the lines, and two clocks from one core clock.

A whole PWM cycle is 65,536 edges of GCK for each line, cut into 64 or 256 segments. A pass shows
one segment of every line. The next frame restarts the cycle, so a short frame shows only its first
half, quarter and so on, and loses a bit with each halving.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from fractions import Fraction
from itertools import product
from math import ceil, floor
from typing import NamedTuple

from rxcard.config.chips.commands import WORD_BITS
from rxcard.config.wall import ENOUGH
from rxcard.planner.driver.clocking import CLOSE, Clocking
from rxcard.planner.driver.goals import Goal
from rxcard.planner.driver.interface import Requirements
from rxcard.planner.driver.matching import Candidate, best_match

CYCLE_STEPS = 2**WORD_BITS
SEGMENTS = (64, 256)
"""By the value of CMD[8]."""
_SLOWEST_DATA_HZ = 4_000_000
"""Below this, the initial instruction would add much dark time to each frame."""
_DIVIDERS_TRIED = 16
_PIPELINE_CYCLES = 48
_HANDOVER_CYCLES = 4
"""From a frame's end until the encoder has the initial instruction."""


class Shape(NamedTuple):
    """The passes of a frame, and how many a second the goal needs."""

    segments: int
    passes: int
    pass_hz: Fraction

    @property
    def steps(self) -> int:
        """Edges of GCK that light a line in each pass."""
        return CYCLE_STEPS // self.segments

    @property
    def burst(self) -> int:
        """Periods of GCK for each line. The outputs are off from the start of the last."""
        return self.steps // 2 + 1

    @property
    def levels(self) -> int:
        return min(self.passes, self.segments) * self.steps


class My9366Clocks(NamedTuple):
    """DCK, and the core cycles in a period of GCK: an even number, since both edges count."""

    data: Clocking
    gray_ticks: int

    @property
    def gray_hz(self) -> Fraction:
        return self.data.core_hz / self.gray_ticks


@dataclass(frozen=True)
class My9366Schedule:
    """Times are in periods of GCK."""

    shape: Shape
    clocks: My9366Clocks
    lines: int
    blank: int
    first_blank: int
    """Before a frame's first line, where the initial instruction goes."""
    upload_cycles: int

    @property
    def frame_periods(self) -> int:
        visits = self.shape.passes * self.lines
        return visits * (self.shape.burst + self.blank) + self.first_blank - self.blank

    @property
    def frame_hz(self) -> Fraction:
        return self.clocks.gray_hz / self.frame_periods

    @property
    def refresh_hz(self) -> Fraction:
        return self.frame_hz * self.shape.passes

    @property
    def pace(self) -> Fraction:
        """1 if the goal is just met."""
        return self.refresh_hz / self.shape.pass_hz

    @property
    def duty(self) -> Fraction:
        shape = self.shape
        lit_steps = Fraction(shape.levels - 1, shape.levels) * shape.passes * shape.steps
        return lit_steps * self.lines / (2 * self.frame_periods)

    def padded_to(self, frame_hz: Fraction) -> "My9366Schedule":
        """With a longer blanking for every line. The first takes what cannot be shared out."""
        spare = round(self.clocks.gray_hz / frame_hz) - self.frame_periods
        each, left = divmod(spare, self.shape.passes * self.lines)
        return replace(self, blank=self.blank + each, first_blank=self.first_blank + each + left)


class My9366Scheduler:
    """Finds the schedule for a goal.

    It chooses among `segments`, and keeps below `ceilings`: the fastest clocks on each core clock.
    """

    def __init__(
        self,
        requirements: Requirements,
        segments: Sequence[int],
        ceilings: Sequence[My9366Clocks],
        *,
        initial_bits: int,
        latch_s: Fraction,
    ) -> None:
        self._requirements = requirements
        self._lines = requirements.rows.lines
        self._segments = segments
        self._ceilings = ceilings
        self._initial_bits = initial_bits
        self._latch_s = latch_s
        self.fastest: list[My9366Clocks] = []
        """The ceilings that no other beats in both clocks, with the fastest GCK first."""
        for clocks in sorted(ceilings, key=lambda c: (-c.gray_hz, -c.data.clock_hz)):
            if not self.fastest or clocks.data.clock_hz > self.fastest[-1].data.clock_hz:
                self.fastest.append(clocks)

    def shapes(self, goal: Goal) -> list[Shape]:
        """Those that are deep enough, by the gray clock that they need, and then by depth."""
        shapes = set()
        for segments in self._segments:
            cycles = goal.refresh / goal.frame_rate / segments
            counts = [segments >> halvings for halvings in range(segments.bit_length())]
            counts += [segments * max(whole, 1) for whole in (floor(cycles), ceil(cycles))]
            least_hz = Fraction(0) if goal.exact else goal.refresh
            shapes |= {
                Shape(segments, n, max(n * goal.frame_rate, least_hz))
                for n in counts
                if not goal.too_few_passes(n)
            }
        deep = [shape for shape in shapes if shape.levels >= 2**goal.gray_bits]
        return sorted(deep, key=lambda s: (s.pass_hz * s.steps, -s.passes * s.steps, s.segments))

    def quickest(self, goal: Goal) -> My9366Schedule | None:
        """The first shape that works, on the fastest clocks."""
        tried = (self._timed(shape, c) for shape in self.shapes(goal) for c in self.fastest)
        return next((schedule for schedule in tried if schedule.pace >= goal.enough), None)

    def calmest(self, quickest: My9366Schedule) -> My9366Schedule:
        """The same shape, as near to its goal as the board allows, on the slowest core clock."""
        options = [quickest]
        for option in self._slowed(quickest.shape):
            if 1 <= option.pace <= 1 + CLOSE:
                return option
            options.append(option)
        usable = [option for option in options if option.pace >= ENOUGH]
        return min(usable, key=lambda option: (option.pace < 1, abs(option.pace - 1)))

    def matched(self, goal: Goal, own: My9366Schedule, duty: Fraction) -> My9366Schedule:
        """The timing that best gives this duty, with no fewer gray levels than `own`."""

        def candidate(each: My9366Schedule) -> Candidate[My9366Schedule]:
            return Candidate(each.clocks.data, each, each.duty, each.frame_hz)

        deep = [shape for shape in self.shapes(goal) if shape.levels >= own.shape.levels]
        found = (candidate(each) for shape in deep for each in self._near(goal, shape, duty))
        return best_match(duty, goal, candidate(own), found).schedule

    def _near(self, goal: Goal, shape: Shape, duty: Fraction) -> Iterator[My9366Schedule]:
        """A faster DCK leaves less dark time. A faster GCK leaves room for more of it."""
        fastest, slowest = self.fastest[0], next(self._slowed(shape)).clocks
        dividers = range(slowest.gray_ticks, fastest.gray_ticks - 1, -2)[:_DIVIDERS_TRIED]
        for data, ticks in product(dict.fromkeys((slowest.data, fastest.data)), dividers):
            each = self._timed(shape, My9366Clocks(data, ticks))
            if each.pace >= goal.enough:
                share = min(max(duty / each.duty, 1 / each.pace), 1)
                yield each.padded_to(goal.frame_rate if goal.exact else each.frame_hz * share)

    def gray_hz_needed(self, shape: Shape) -> Fraction:
        blank = self._least_blank(self.fastest[0])
        return shape.pass_hz * self._lines * (shape.burst + blank)

    def data_hz_needed(self, shape: Shape) -> Fraction:
        data = self.fastest[-1].data
        return (
            Fraction(self._upload_cycles(data), data.ticks_per_bit) * shape.pass_hz / shape.passes
        )

    def latch_bits(self, data: Clocking) -> int:
        return ceil(self._latch_s * data.bit_hz)

    def _slowed(self, shape: Shape) -> Iterator[My9366Schedule]:
        """On each core clock, the slowest clocks that may do."""
        # Half a frame is left for a store that stalls.
        data_hz = max(2 * self.data_hz_needed(shape), _SLOWEST_DATA_HZ)
        for data, least_ticks in self._ceilings:
            line_cycles = data.core_hz / (shape.pass_hz * self._lines)
            ticks = (line_cycles - self._dark_cycles(data.core_hz)) // (2 * shape.burst) * 2
            if self._requirements.wall.timing.clock is None:
                times = max(data.clock_hz // data_hz, 1)
                data = Clocking(data.core_hz, data.ticks_per_bit * times, data.edge_tick * times)
            yield self._timed(shape, My9366Clocks(data, max(ticks, least_ticks)))

    def _timed(self, shape: Shape, clocks: My9366Clocks) -> My9366Schedule:
        """With the least blanking, unless the upload needs a longer frame."""
        data, ticks = clocks
        upload_cycles = self._upload_cycles(data)
        line_periods = ceil(Fraction(upload_cycles, ticks * shape.passes * self._lines))
        blank = max(self._least_blank(clocks), line_periods - shape.burst)
        # The instruction may wait for two bit times, and GCK keeps one clear of it.
        initial_cycles = _HANDOVER_CYCLES + (self._initial_bits + 3) * data.ticks_per_bit
        first_blank = max(blank, ceil(Fraction(initial_cycles, ticks)))
        return My9366Schedule(shape, clocks, self._lines, blank, first_blank, upload_cycles)

    def _least_blank(self, clocks: My9366Clocks) -> int:
        return ceil(Fraction(self._dark_cycles(clocks.data.core_hz), clocks.gray_ticks))

    def _dark_cycles(self, core_hz: Fraction) -> int:
        """The row selector's answer passes through two registers."""
        return self._requirements.rows.at(core_hz).dark_cycles + 2

    def _upload_cycles(self, data: Clocking) -> int:
        """From one initial instruction until the next may come: the command, then each line."""
        requirements = self._requirements
        line_bits = requirements.outputs * WORD_BITS + 1 + self.latch_bits(data)
        bits = self._initial_bits + 4 + (1 + self._lines) * line_bits
        return (
            bits * data.ticks_per_bit
            + requirements.meter_cycles
            + requirements.slicing_cycles
            + 2 * requirements.lanes
            + _PIPELINE_CYCLES
        )
