"""The timing of a BCM frame: which plane each pass over the lines shows, and for how long.

A plane is lit for `unit << plane` cycles in all. The long ones are cut into equal slices and spread
over the frame, and each short one has a pass of its own:

    4 bits, the top two cut up:    pass    0  1  2  3  4
                                   plane   3  1  2  0  3
                                   units   4  2  4  1  4
"""

from bisect import bisect_right
from collections.abc import Iterator
from copy import copy
from dataclasses import dataclass, replace
from fractions import Fraction
from functools import cache
from math import ceil, floor
from typing import Generic, NamedTuple

from rxcard.config.chips.bcm_chips import BcmChip
from rxcard.config.chips.commands import WORD_BITS
from rxcard.config.errors import Advice, Change, LimitError
from rxcard.config.units import show, show_number
from rxcard.config.wall import ENOUGH
from rxcard.planner.driver.clocking import CLOSE, SLOW_CHIP_BIT_HZ, Clocking, ClockMenu
from rxcard.planner.driver.goals import DEFAULT_FRAME_RATE, Goal, settle, with_leeway
from rxcard.planner.driver.interface import Requirements
from rxcard.planner.driver.matching import Candidate, best_match
from rxcard.planner.driver.planes import PlaneSourcePlan
from rxcard.planner.driver.rows import GUARD_HOLD_BITS
from rxcard.planner.parameters import NumberT, Parameters, Rows, countdown, number, table

_MOST_CUT_PLANES = 9
_LATCH_TO_LIGHT_CYCLES = 2
_SPLITTING_MARGIN = Fraction(5, 4)
"""The SDRAM also serves others while a frame is split into planes."""
_FILLED = Fraction(99, 100)
"""The share of a paced frame that its passes may take. The rest makes up for late pixels."""


class BcmCommandTimes(NamedTuple):
    """For each command, the bit times before LE rises, and while it is high."""

    latch: tuple[int, int]
    last_latch: tuple[int, int]
    """That of a pass's last line."""
    before_frame: tuple[tuple[int, int], ...]


class _Command(NamedTuple):
    """Cycles before LE rises, and while it is high."""

    body: int
    le: int


@dataclass(frozen=True)
class BcmSchedule:
    clocking: Clocking
    lines: int
    bits: int
    cut: int
    """How many of the top planes are cut into slices."""
    unit_cycles: int
    fade_cycles: int
    """From the end of an OE pulse until the row and the latches may change."""
    frame_cycles: int
    pass_cycles: tuple[int, int]
    """The shortest and the longest."""
    paced: bool = False
    """A timer starts each frame, which gives an exact frame rate."""
    pulse_starts: tuple[int, ...] = ()
    """The cycle of the frame at which each OE pulse begins, pass by pass."""

    @property
    def widths(self) -> list[int]:
        """The cycles of an OE pulse, by plane."""
        return [self.unit_cycles << min(plane, self.bits - self.cut) for plane in range(self.bits)]

    @property
    def passes(self) -> list[int]:
        """The plane of each pass. The slices follow a ruler's marks, so each plane is even."""
        slices, short = 2**self.cut - 1, self.bits - self.cut
        places = [
            (Fraction(2 * n - 1, slices), self.bits - (n & -n).bit_length())
            for n in range(1, slices + 1)
        ]
        places += [(Fraction(2 * n + 1, short), short - 1 - n) for n in range(short)]
        return [plane for _, plane in sorted(places)]

    @property
    def frame_rate_hz(self) -> Fraction:
        return self.clocking.core_hz / self.frame_cycles

    @property
    def slowest_refresh_hz(self) -> Fraction:
        return self.clocking.core_hz / self.pass_cycles[1]

    @property
    def duty(self) -> Fraction:
        return Fraction((2**self.bits - 1) * self.unit_cycles * self.lines, self.frame_cycles)

    def refresh_hz(self, word: int) -> Fraction:
        """The visits a second that light an LED with this gray word."""
        return sum(word >> plane & 1 for plane in self.passes) * self.frame_rate_hz


@dataclass(frozen=True, kw_only=True)
class OeParameters(Parameters, Generic[NumberT]):
    """For the OE timer."""

    widths: Rows = table(
        WORD_BITS, countdown(GUARD_HOLD_BITS), "The cycles of each plane's OE pulse"
    )
    fade_cycles: NumberT = number(countdown(16), "The cycles for which the outputs fade")
    pace_cycles: NumberT = number(
        countdown(24), "The cycles of a frame, less one, where a timer starts each"
    )


def oe_parameters(schedule: BcmSchedule) -> OeParameters[int]:
    return OeParameters(
        widths=schedule.widths,
        fade_cycles=schedule.fade_cycles,
        pace_cycles=schedule.paced * (schedule.frame_cycles - 1),
    )


class BcmScheduler:
    """Finds schedules for one clock. The card times itself, and this predicts what it takes."""

    def __init__(
        self,
        chip: BcmChip,
        requirements: Requirements,
        plane_source: PlaneSourcePlan,
        times: BcmCommandTimes,
        off_delay_s: Fraction,
        clocking: Clocking,
    ) -> None:
        self.clocking = clocking
        self._requirements = requirements
        self._plane_source = plane_source
        self._lines = requirements.rows.lines
        self._meter = requirements.meter_cycles
        self._least_unit = max(ceil(chip.min_enable * clocking.core_hz), 1)
        # The row pins follow one cycle later in any case.
        self._fade = max(ceil(off_delay_s * clocking.core_hz) - 1, 0)
        self._row_change = (
            requirements.rows.at(clocking.core_hz).dark_cycles + 1 if self._lines > 1 else 0
        )
        ticks = clocking.ticks_per_bit

        self._latch, self._last_latch, *self._setups = (
            _Command(ticks * body, ticks * le)
            for body, le in (times.latch, times.last_latch, *times.before_frame)
        )
        self._first_line_waits = 0 if plane_source.stored else self._meter
        self._overhead = sum(map(sum, self._setups)) + self._first_line_waits

    def best(self, goal: Goal, share: Fraction) -> BcmSchedule | None:
        """The brightest schedule that reaches this share of the goal's rates."""
        return max(self.options(goal, share), key=lambda option: option.duty, default=None)

    def options(self, goal: Goal, share: Fraction) -> Iterator[BcmSchedule]:
        """For each number of cut planes that works, the schedule with the longest unit.

        Every pass keeps up with the refresh, not only their average, since a camera sees the gaps.
        """
        bits, core_hz = goal.gray_bits, self.clocking.core_hz / share
        frame_limit, pass_limit = floor(core_hz / goal.frame_rate), floor(core_hz / goal.refresh)
        paced_frame = round(self.clocking.bit_hz / goal.frame_rate) * self.clocking.ticks_per_bit
        if goal.exact:
            frame_limit = floor(paced_frame * _FILLED)
        split = self._plane_source.split_cycles(bits)
        shortest = (split + self._meter) * _SPLITTING_MARGIN if split else 0
        for cut in _cuts(bits):
            limit = min(frame_limit, pass_limit * _passes(bits, cut))
            if self._frame(bits, cut, self._least_unit) > frame_limit:
                return
            if goal.exact and _passes(bits, cut) * goal.frame_rate < share * goal.refresh:
                continue

            def too_slow(unit: int, cut: int = cut, limit: int = limit) -> bool:
                longest = self._pass(unit << bits - cut)
                return longest > pass_limit or self._frame(bits, cut, unit) > limit

            units = range(self._least_unit, limit // (self._lines * (2**bits - 1)) + 1)
            if units and not too_slow(units[0]):
                unit = units[bisect_right(units, False, key=too_slow) - 1]
                passes = self._pass(unit), self._pass(unit << bits - cut)
                frame = paced_frame if goal.exact else self._frame(bits, cut, unit)
                if frame >= shortest and self._is_fed(bits, self.clocking.core_hz / frame):
                    timing = unit, self._fade, frame, passes
                    yield BcmSchedule(self.clocking, self._lines, bits, cut, *timing, goal.exact)

    def near(self, goal: Goal, duty: Fraction) -> BcmSchedule | None:
        """The brightest schedule, with as much more dark time as brings it down to this duty.

        A paced frame has its length whatever the dark time, so that takes a shorter unit.
        """
        if (best := self.best(goal, ENOUGH)) is None:
            return None
        if goal.exact:
            unit = max(round(best.unit_cycles * min(duty / best.duty, 1)), self._least_unit)
            return self.counted(replace(best, unit_cycles=unit))

        @cache
        def darker(cycles: int) -> BcmSchedule | None:
            scheduler = copy(self)
            scheduler._fade += cycles
            found = scheduler.best(goal, ENOUGH)
            return found and scheduler.counted(found)

        def is_dim(cycles: int) -> bool:
            return (found := darker(cycles)) is None or found.duty <= duty

        most = 0 if is_dim(0) else best.pass_cycles[1] // self._lines
        cycles = bisect_right(range(most), False, key=is_dim)
        both = filter(None, (darker(max(cycles - 1, 0)), darker(cycles)))
        return min(both, key=lambda each: abs(each.duty - duty), default=None)

    def obstacle(self, goal: Goal) -> str:
        """What stands most in the way of a goal that has no schedule."""
        core_hz = self.clocking.core_hz
        visit = core_hz / (max(goal.refresh, goal.frame_rate * goal.gray_bits) * self._lines)
        needs = {
            "shifting": sum(self._latch) / visit,
            "blanking": (self._fade + self._row_change) / visit,
            "pulse": self._least_unit * 2**goal.gray_bits * self._lines * goal.frame_rate / core_hz,
        }
        fed = self._is_fed(goal.gray_bits, goal.frame_rate)
        return max(needs, key=needs.__getitem__) if fed else "memory"

    def counted(self, schedule: BcmSchedule) -> BcmSchedule:
        """With the frame's true length, and the time of each pulse.

        The search goes by a quick bound, which leaves out how one pass overlaps the next.
        """
        if schedule.paced:
            schedule = self._spread(schedule)
        frame, starts = self._follow(schedule)
        return replace(schedule, frame_cycles=frame, pulse_starts=starts)

    def _spread(self, schedule: BcmSchedule) -> BcmSchedule:
        """Share a paced frame's spare time among its lines, since one long gap would flicker."""

        def length(fade: int) -> int:
            return self._follow(replace(schedule, fade_cycles=fade, paced=False))[0]

        visits = self._lines * len(schedule.passes)
        fades = range(self._fade + 1, schedule.frame_cycles // visits + 1)
        more = bisect_right(fades, schedule.frame_cycles * _FILLED, key=length)
        quickest, slowest = (self._pass(schedule.widths[plane] + more) for plane in (0, -1))
        return replace(schedule, fade_cycles=self._fade + more, pass_cycles=(quickest, slowest))

    def _follow(self, schedule: BcmSchedule) -> tuple[int, tuple[int, ...]]:
        """Go through two frames latch by latch, for the second one's length and pulses."""
        free = dark = 0  # When the shifter is next free, and when the outputs are dark.
        widths, passes = schedule.widths, schedule.passes
        starts, began = [], 0

        def send(command: _Command, start: int) -> int:
            return max(start + command.body, self._whole_bits(dark)) + command.le

        for _ in range(2):
            due = starts[0] + schedule.frame_cycles if starts and schedule.paced else 0
            starts, began = [], free
            for setup in self._setups:
                free = send(setup, free)
            free = max(free, self._whole_bits(began + self._first_line_waits))
            for plane in passes:
                for latch in (*[self._latch] * (self._lines - 1), self._last_latch):
                    free = send(latch, free)
                    starts.append(max(free + _LATCH_TO_LIGHT_CYCLES, dark + self._row_change, due))
                    dark = starts[-1] + widths[plane] + schedule.fade_cycles
        frame = schedule.frame_cycles if schedule.paced else free - began
        return frame, tuple(start - starts[0] for start in starts)

    def _is_fed(self, bits: int, frame_hz: Fraction) -> bool:
        most_hz = self._plane_source.most_bit_hz(self._requirements, bits, frame_hz)
        return most_hz is None or self.clocking.bit_hz <= most_hz

    def _frame(self, bits: int, cut: int, unit: int) -> int:
        slices = (2**cut - 1) * self._pass(unit << bits - cut)
        short = sum(self._pass(unit << plane) for plane in range(bits - cut))
        return self._overhead + slices + short

    def _pass(self, width: int) -> int:
        """A line waits for the slowest of the next shift, the row change, and the latch."""
        faded = width + self._fade
        latched = self._whole_bits(faded + _LATCH_TO_LIGHT_CYCLES) + self._last_latch.le
        return self._lines * max(sum(self._latch), faded + self._row_change, latched)

    def _whole_bits(self, cycles: int) -> int:
        return cycles + -cycles % self.clocking.ticks_per_bit


def most_passes(bits: int) -> int:
    return _passes(bits, _cuts(bits)[-1])


def _cuts(bits: int) -> range:
    return range(1, min(max(bits - 1, 1), _MOST_CUT_PLANES) + 1)


def _passes(bits: int, cut: int) -> int:
    return 2**cut - 1 + bits - cut


DEFAULT_GOAL = Goal(DEFAULT_FRAME_RATE, refresh=Fraction(1920), gray_bits=12)
DIM = Fraction(6, 10)
"""A default that leaves less duty than this counts as out of reach."""
_DUTY_PER_CORE_HZ = Fraction(5, 100) / 100_000_000
"""What a faster core must gain, since it makes timing harder to meet."""
_SLOWER = [Fraction(n, 32) for n in range(32, 15, -1)]
"""The unit is a whole number of cycles, so a slower clock may fill the frame better."""
_FOR_THE_SDRAM = [Fraction(3, 4) ** n for n in range(1, 6)]
_TICK_FACTORS = (1, 2, 3)
"""Factors on the fewest core cycles that a bit may last."""


def choose_schedule(
    chip: BcmChip,
    requirements: Requirements,
    plane_source: PlaneSourcePlan,
    times: BcmCommandTimes,
    off_delay_s: Fraction,
) -> tuple[BcmSchedule, list[str]]:
    """Settle on a goal, and find the clock and the schedule that show it best.

    With stored planes the fastest clock may outrun the SDRAM, so slower ones can reach more.
    """

    @cache
    def scheduler(clocking: Clocking) -> BcmScheduler:
        return BcmScheduler(chip, requirements, plane_source, times, off_delay_s, clocking)

    menus = [
        ClockMenu(
            requirements,
            chip_name=f"{chip.name} chip",
            limit_hz=chip.max_clock,
            min_pulse_s=chip.min_clock_pulse,
            min_ticks=plane_source.fewest_ticks * factor,
        )
        for factor in _TICK_FACTORS
    ]
    menu, timing = menus[0], requirements.wall.timing
    ceiling = menu.given or menu.fastest()

    def at_or_below(clock_hz: Fraction) -> list[Clocking]:
        return list(dict.fromkeys(each.at_or_below(clock_hz) for each in menus))

    fastest = at_or_below(ceiling.clock_hz)
    if menu.given:
        fastest = [c for c in fastest if c.clock_hz >= ceiling.clock_hz * (1 - CLOSE)]
    elif plane_source.stored:
        fastest += [c for share in _FOR_THE_SDRAM for c in at_or_below(ceiling.clock_hz * share)]

    def shortfall(goal: Goal, clockings: list[Clocking] = fastest) -> str | None:
        if any(next(scheduler(c).options(goal, ENOUGH), None) for c in clockings):
            return None
        return (
            goal.too_few_passes(most_passes(goal.gray_bits))
            or {
                "shifting": f"cannot shift its chains in time at {menu.describe(ceiling)}",
                "memory": "needs more than its SDRAM can deliver",
                "blanking": "spends too long on changing rows",
                "pulse": "needs a shorter OE pulse than the chip and the core clock allow",
            }[scheduler(ceiling).obstacle(goal)]
        )

    def too_dim(goal: Goal) -> str | None:
        options = (option for c in fastest for option in scheduler(c).options(goal, ENOUGH))
        if any(option.duty >= DIM for option in options):
            return None
        return shortfall(goal) or f"has a duty below {show_number(DIM)}"

    def faster_clock(goal: Goal) -> list[Change]:
        works = menu.given and shortfall(goal, [menu.fastest()]) is None
        return (
            [{"timing.clock": show(menu.fastest().clock_hz, "Hz")}, menu.at_its_limit()]
            if works
            else []
        )

    goal, warnings = settle(timing, DEFAULT_GOAL, shortfall, faster_clock)
    if too_dim(goal):
        try:
            goal, warnings = settle(timing, DEFAULT_GOAL, too_dim)
        except LimitError as refusal:
            text = f"The duty is below {show_number(DIM)}, so the wall is dim."
            warnings.append(Advice(text, "duty", refusal.nearby))

    tiers = [fastest]
    if not menu.given:
        safe_hz = min(Fraction(SLOW_CHIP_BIT_HZ, ceiling.bits_per_clock), ceiling.clock_hz)
        tiers.insert(0, [c for share in _SLOWER for c in at_or_below(safe_hz * share)])
    # The goal itself comes before 99 % of it, and a clock that slow chips follow before the rest.
    found = [
        _best([scheduler(c).best(goal, share) for c in dict.fromkeys(tier)])
        for tier in tiers
        for share in (Fraction(1), ENOUGH)
    ]
    schedules = [schedule for schedule in found if schedule]
    brightest = max(schedules, key=lambda schedule: schedule.duty)
    chosen = next((schedule for schedule in schedules if schedule.duty >= DIM), brightest)
    chosen = scheduler(chosen.clocking).counted(chosen)
    if duty := requirements.duty:
        clocks = menu.neighbors(chosen.clocking, chip.envelope.clock)
        goals = with_leeway(timing, goal)
        found = (scheduler(clocking).near(each, duty) for each in goals for clocking in clocks)
        others = map(_candidate, filter(None, found))
        chosen = best_match(duty, goal, _candidate(chosen), others).schedule
    return chosen, warnings


def _candidate(schedule: BcmSchedule) -> Candidate[BcmSchedule]:
    return Candidate(schedule.clocking, schedule, schedule.duty, schedule.frame_rate_hz)


def _best(found: list[BcmSchedule | None]) -> BcmSchedule | None:
    return max(
        (schedule for schedule in found if schedule),
        key=lambda schedule: schedule.duty - schedule.clocking.core_hz * _DUTY_PER_CORE_HZ,
        default=None,
    )
