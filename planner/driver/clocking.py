"""Pick a core clock that the board can make, and the panel clock that it divides down to."""

from bisect import bisect_left, bisect_right
from collections.abc import Iterator
from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property
from math import ceil

from rxcard.config.chips.envelope import ClockRange
from rxcard.config.errors import Change, InputError
from rxcard.config.units import parse_quantity, show, show_number
from rxcard.planner.driver.interface import Requirements

SLOW_CHIP_BIT_HZ = 18_000_000
"""Some chips take 50 ns to pass a bit on to the next."""
CLOSE = Fraction(1, 200)
"""A rate within this share of the one that is wanted counts as that one."""
TICK_BITS = 10
"""On a universal card, the width of the core cycles that a bit lasts."""
_LAST_DIGIT = Fraction(1, 2000)
_DIVIDERS_TRIED = 24
_NEIGHBORS = 4
_FINEST_PHASE = 8
_CORE_SPAN = Fraction(13, 10)


@dataclass(frozen=True)
class Clocking:
    """How the panel's clock, CLK, is made from the core clock.

    A bit lasts `ticks_per_bit` core cycles, and its edge of CLK comes `edge_tick` cycles in. With
    `dual`, both edges carry a bit.
    """

    core_hz: Fraction
    ticks_per_bit: int
    edge_tick: int
    dual: bool = False

    @property
    def bits_per_clock(self) -> int:
        return 2 if self.dual else 1

    @property
    def cycles_per_clock(self) -> int:
        return self.ticks_per_bit * self.bits_per_clock

    @property
    def phase(self) -> Fraction:
        return Fraction(self.edge_tick, self.ticks_per_bit)

    @property
    def bit_hz(self) -> Fraction:
        return self.core_hz / self.ticks_per_bit

    @cached_property
    def clock_hz(self) -> Fraction:
        return self.core_hz / self.cycles_per_clock

    def warnings(self) -> list[str]:
        if self.bit_hz <= SLOW_CHIP_BIT_HZ:
            return []
        return [
            f"The data lines carry {show(self.bit_hz, 'bit/s')}. Above 18 Mbit/s, a chip that "
            "takes 50 ns to pass a bit on garbles the far end of the chain."
        ]


class ClockMenu:
    """The panel clocks that a board can make for a chip, with the file's edge mode and phase.

    Of clocks that are about as near to the one wanted, it takes the one with the slowest core.
    """

    def __init__(
        self,
        requirements: Requirements,
        *,
        chip_name: str,
        limit_hz: Fraction,
        min_pulse_s: Fraction | None = None,
        min_ticks: int,
    ) -> None:
        timing, rates_hz = requirements.wall.timing, requirements.target.core_rates_hz
        self._dual = timing.edge == "dual"
        self._cores = rates_hz[bisect_left(rates_hz, requirements.min_core_hz) :]
        finest = Fraction(1, _FINEST_PHASE)
        self._phase = min(max(timing.phase.limit_denominator(_FINEST_PHASE), finest), 1 - finest)
        self._tick_step = self._phase.denominator
        self._min_ticks = ceil(min_ticks / self._tick_step) * self._tick_step
        self._fewest_ticks, self._is_phase_given = min_ticks, "phase" in timing.model_fields_set
        self._timing_clock_hz = timing.clock

        self._chip_limit_hz, self._min_pulse_s = limit_hz, min_pulse_s or 1 / (2 * limit_hz)
        self._limit_hz = self._limit_at(self._phase)
        is_uneven = not self._dual and 2 * self._phase != 1
        at_phase = f" at a phase of {show_number(self._phase, 3)}" * is_uneven
        self._limit = f"the {chip_name}'s limit of {show(self._limit_hz, 'Hz')}{at_phase}"
        self._board = requirements.target.name
        self._is_line_given = timing.line_clocks is not None
        self._answers: dict[Fraction, Clocking] = {}
        self.given = None if timing.clock is None else self._given(timing.clock)

    def fastest(self) -> Clocking:
        """The fastest that the chip and the board allow, whatever the file gives."""
        return self.at_or_below(self._limit_hz)

    def at_its_limit(self) -> Change:
        """The highest `timing.clock` that is taken, in the few digits of a message."""
        rounds_up = parse_quantity(show(self._limit_hz, "Hz"), "Hz") > self._limit_hz
        return {"timing.clock": show(self._limit_hz * (1 - rounds_up * _LAST_DIGIT), "Hz")}

    def describe(self, clocking: Clocking) -> str:
        """What holds the clock to that of `clocking`, for a refusal."""
        rate = show(clocking.clock_hz, "Hz")
        if clocking == self.given and clocking != self.fastest():
            return f"the {rate} that timing.clock gives"
        if clocking.clock_hz >= self._limit_hz * Fraction(95, 100):
            return self._limit
        return f"the {rate} that the {self._board} can make for this wall"

    def at_or_below(self, clock_hz: Fraction) -> Clocking:
        """Remembered, since a search for remedies asks for the same clock thousands of times."""
        if clock_hz not in self._answers:
            self._answers[clock_hz] = self._find_at_or_below(clock_hz)
        return self._answers[clock_hz]

    def _find_at_or_below(self, clock_hz: Fraction) -> Clocking:
        below = [c for c in self._around(clock_hz) if c.clock_hz <= clock_hz]
        best = max(clocking.clock_hz for clocking in below)
        enough = best if best == clock_hz else best * (1 - CLOSE)
        return next(clocking for clocking in below if clocking.clock_hz >= enough)

    def near(self, clock_hz: Fraction) -> Clocking:
        """Within 0.5 % if possible, or else the next above; the fastest if there is none."""
        low = clock_hz * (1 - CLOSE)
        options = [c for c in self._around(clock_hz) if low <= c.clock_hz <= self._limit_hz]
        if close := [c for c in options if c.clock_hz <= clock_hz * (1 + CLOSE)]:
            return min(close, key=lambda c: (c.ticks_per_bit, abs(c.clock_hz - clock_hz)))
        return min(options, key=lambda c: c.clock_hz, default=None) or self.fastest()

    def at_or_above(self, clock_hz: Fraction) -> Clocking:
        """As `near`, but never below. A given line cannot take up a surplus, and gets none."""
        options = [c for c in self._around(clock_hz) if clock_hz <= c.clock_hz <= self._limit_hz]
        close = [c for c in options if c.clock_hz <= clock_hz * (1 + CLOSE)]
        if close and not self._is_line_given:
            return min(close, key=lambda c: (c.ticks_per_bit, c.clock_hz))
        return min(options, key=lambda c: c.clock_hz, default=None) or self.fastest()

    def between(self, low_hz: Fraction, high_hz: Fraction) -> list[Clocking]:
        """The clocks in a range, leaving out those that need a much faster core than the rest."""
        bits, step = 2 if self._dual else 1, self._tick_step
        high_hz = min(high_hz, self._limit_hz)
        first = max(self._min_ticks, self._cores[0] // (high_hz * bits) // step * step)
        found = [
            Clocking(core_hz, ticks, int(ticks * self._phase), self._dual)
            for ticks in range(first, first + _DIVIDERS_TRIED * step, step)
            for core_hz in self._cores[
                bisect_left(self._cores, low_hz * bits * ticks) : bisect_right(
                    self._cores, high_hz * bits * ticks
                )
            ]
        ]
        slowest_hz = min((clocking.core_hz for clocking in found), default=0)
        return [clocking for clocking in found if clocking.core_hz <= slowest_hz * _CORE_SPAN]

    def neighbors(self, own: Clocking, known: ClockRange | None) -> list[Clocking]:
        """`own` and the dividers next to it, as far as they are no more of a risk.

        Unless the file gives the phase, a divider may be odd. The edge then comes half a cycle
        before the middle of the bit.
        """
        low_hz, high_hz = (known.usual or (known.least, known.most)) if known else (None, None)
        slow_hz = Fraction(SLOW_CHIP_BIT_HZ, own.bits_per_clock)
        low_hz, high_hz = low_hz or 0, min(high_hz or slow_hz, slow_hz)
        if self._timing_clock_hz:
            low_hz, high_hz = own.clock_hz, min(high_hz, self._timing_clock_hz)
        low_hz, high_hz = min(low_hz, own.clock_hz), max(high_hz, own.clock_hz)
        step = self._tick_step if self._is_phase_given else 1
        dividers = (own.ticks_per_bit + n * step for n in range(-_NEIGHBORS, _NEIGHBORS + 1))
        return [
            each
            for ticks in dividers
            if ticks >= max(self._fewest_ticks, 2)
            for each in [Clocking(own.core_hz, ticks, int(ticks * self._phase), self._dual)]
            if low_hz <= each.clock_hz <= min(high_hz, self._limit_at(each.phase))
        ]

    def _limit_at(self, phase: Fraction) -> Fraction:
        """A single-edge clock falls with the data, so the phase sets how long it is high."""
        shorter_half = Fraction(1, 2) if self._dual else min(phase, 1 - phase)
        return min(self._chip_limit_hz, shorter_half / self._min_pulse_s)

    def _given(self, clock_hz: Fraction) -> Clocking:
        if clock_hz > self._limit_hz:
            highest = self.at_its_limit()
            raise InputError(
                f"{show(clock_hz, 'Hz')} is over {self._limit}",
                remedy=f'Give clock = "{highest["timing.clock"]}" or less, or leave it out.',
                changes=[highest, {"timing.clock": None}],
                key="timing.clock",
            )
        return self.at_or_below(clock_hz)

    def _around(self, clock_hz: Fraction) -> Iterator[Clocking]:
        """For each divider in turn, the cores just below and just above the exact one."""
        bit_hz = clock_hz * (2 if self._dual else 1)
        first = max(self._min_ticks, self._cores[0] // bit_hz // self._tick_step * self._tick_step)
        for ticks in range(first, first + _DIVIDERS_TRIED * self._tick_step, self._tick_step):
            split = bisect_right(self._cores, float(bit_hz * ticks), key=float)  # For speed
            for core_hz in self._cores[max(split - 1, 0) : split + 1]:
                yield Clocking(core_hz, ticks, int(ticks * self._phase), self._dual)
