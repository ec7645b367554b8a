"""The goal of a plan: its frame rate, refresh and gray depth.

What the wall file gives must be met, or the wall is refused. What it leaves out starts from a
default, and comes down until the wall can be driven.
"""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace
from fractions import Fraction
from functools import cache
from itertools import product
from math import ceil, floor

from rxcard.config.errors import Change, LimitError
from rxcard.config.units import show_number
from rxcard.config.wall import ENOUGH, Timing
from rxcard.planner.driver.clocking import CLOSE

EXACT_WITHIN = Fraction(1, 1000)
"""How near `exact_frame_rate` holds the frame rate."""
DEFAULT_FRAME_RATE = Fraction(60)
NEARLY = Fraction(97, 100)
"""The share of a default rate that serves, where nothing else gives a fixed build's light."""
_KEYS = ("frame_rate", "refresh", "gray_bits")
LOWER_FRAME_RATES = (50, 40, 30, 25, 20, 15, 10, 5, 2, 1)
_FEWEST_BITS = 4


@dataclass(frozen=True)
class Goal:
    frame_rate: Fraction
    refresh: Fraction
    gray_bits: int
    exact: bool = False
    """The frame rate is to be held, and not merely reached."""

    @property
    def enough(self) -> Fraction:
        """The share of the needed clock that serves. A frame can be padded, but not hurried."""
        return Fraction(1) if self.exact else ENOUGH

    @property
    def passes(self) -> int:
        """The fewest passes a frame that give the refresh, or come close to it."""
        return ceil(self.refresh / self.frame_rate * (1 - CLOSE))

    def too_few_passes(self, passes: int) -> str | None:
        """The obstacle, if the frame rate may not rise to give the refresh with so many passes."""
        if self.exact and passes * self.frame_rate < ENOUGH * self.refresh:
            return f"needs {ceil(self.refresh / self.frame_rate)} passes a frame, and has {passes}"
        return None

    def as_change(self, keys: Iterable[str]) -> Change:
        values = {f"timing.{key}": Fraction(getattr(self, key)) for key in keys}
        return {key: float(v) if v.denominator > 1 else int(v) for key, v in values.items()}

    def spelt(self, keys: tuple[str, ...] | list[str] = _KEYS) -> str:
        return ", ".join(f"{key} = {show_number(getattr(self, key))}" for key in keys)


Shortfall = Callable[[Goal], str | None]
"""Why a goal cannot be met, as "needs ..., over ...", or None if it can."""


def gives_frame_rate(timing: Timing, frame_hz: Fraction) -> bool:
    """Whether a card at this frame rate does what the file asks."""
    if timing.frame_rate is None:
        return True
    share = frame_hz / timing.frame_rate
    return abs(share - 1) <= EXACT_WITHIN if timing.exact_frame_rate else share >= ENOUGH


def with_leeway(timing: Timing, goal: Goal) -> list[Goal]:
    """The goal, and if its frame rate is a default, the same with `NEARLY` its default rates."""
    if timing.frame_rate:
        return [goal]
    share = NEARLY / ENOUGH
    refresh = goal.refresh if timing.refresh else goal.refresh * share
    return [goal, replace(goal, frame_rate=goal.frame_rate * share, refresh=refresh)]


def settle(
    timing: Timing,
    default: Goal,
    shortfall: Shortfall,
    other_changes: Callable[[Goal], list[Change]] = lambda goal: [],
) -> tuple[Goal, list[str]]:
    """The goal to plan for, and a warning if that is below the defaults."""
    shortfall = cache(shortfall)  # The searches below meet the same goals again.
    given = {key: getattr(timing, key) for key in _KEYS if getattr(timing, key) is not None}
    free = [key for key in _KEYS if key not in given]
    wanted = replace(default, **given, exact=timing.exact_frame_rate)
    if (reason := shortfall(wanted)) is None:
        return wanted, []
    if goal := _first_possible(wanted, free, shortfall):
        lowered = [key for key in free if getattr(goal, key) != getattr(wanted, key)]
        return goal, [
            f"The plan came down from {wanted.spelt(lowered)} to {goal.spelt(lowered)}: "
            f"with the default, the wall {reason}."
        ]

    def nearby() -> list[Change]:
        changes = other_changes(wanted)
        for key in given:
            if lower := _highest_possible(wanted, key, free, shortfall):
                changes.append(lower.as_change([key]))
        if not changes and (goal := _first_possible(wanted, list(_KEYS), shortfall)):
            changes.append(goal.as_change(given))
        return changes

    cause = f"with {wanted.spelt(list(given) or _KEYS)}, the wall {reason}"
    raise LimitError(cause, nearby=nearby, key="timing")


def _first_possible(wanted: Goal, free: list[str], shortfall: Shortfall) -> Goal | None:
    return next((goal for goal in _descent(wanted, free) if shortfall(goal) is None), None)


def _descent(wanted: Goal, free: list[str]) -> Iterator[Goal]:
    """Lower goals, the least loss first. Half the refresh weighs as much as one bit."""
    frame_rates = [wanted.frame_rate]
    if "frame_rate" in free:
        frame_rates += [Fraction(rate) for rate in LOWER_FRAME_RATES if rate < wanted.frame_rate]
    halvings = range(floor(wanted.refresh).bit_length() if "refresh" in free else 1)
    bits_lost = range(max(wanted.gray_bits - _FEWEST_BITS, 0) + 1 if "gray_bits" in free else 1)
    losses = product(range(len(frame_rates)), halvings, bits_lost)
    for slower, halved, lost in sorted(losses, key=lambda n: (3 * n[0] + n[1] + n[2], n[2], n[0])):
        refresh = wanted.refresh / 2**halved
        if not halved or refresh >= frame_rates[slower]:
            yield Goal(frame_rates[slower], refresh, wanted.gray_bits - lost, wanted.exact)


def _highest_possible(wanted: Goal, key: str, free: list[str], shortfall: Shortfall) -> Goal | None:
    """The highest whole value of `key` that works, by bisection."""
    lowest = _FEWEST_BITS if key == "gray_bits" else 1
    # The other defaults come down only if nothing works with them as they are.
    for may_lower in ([], free):
        low, high, best = lowest, floor(getattr(wanted, key)), None
        while low <= high:
            middle = (low + high) // 2
            trial = replace(wanted, **{key: middle if key == "gray_bits" else Fraction(middle)})
            if _first_possible(trial, may_lower, shortfall):
                low, best = middle + 1, trial
            else:
                high = middle - 1
        if best:
            return best
    return None
