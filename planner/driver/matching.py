"""Retime a universal card, so that it is as bright as the fixed build of its wall.

A fixed build picks a core clock that suits its wall. A universal card has only one, so the panel
clocks that it can make lie far apart, and its best timing has another duty. Each family offers
other timings that do what the wall file asks, and `best_match` takes one.
"""

from collections.abc import Iterable
from dataclasses import dataclass
from fractions import Fraction
from math import ceil
from typing import Generic, TypeVar

from rxcard.config.wall import ENOUGH
from rxcard.planner.driver.clocking import Clocking
from rxcard.planner.driver.goals import Goal

SAME_LIGHT = Fraction(1, 100)
"""Two cards whose light is within this share count as equally bright."""
_AIM = SAME_LIGHT * Fraction(9, 10)
"""The rest is left for what the plan does not foresee of the pins."""

ScheduleT = TypeVar("ScheduleT")


@dataclass(frozen=True)
class Candidate(Generic[ScheduleT]):
    """A timing that gives all that the wall file asks."""

    clocking: Clocking
    schedule: ScheduleT
    duty: Fraction
    frame_hz: Fraction


def best_match(
    duty: Fraction, goal: Goal, own: Candidate[ScheduleT], others: Iterable[Candidate[ScheduleT]]
) -> Candidate[ScheduleT]:
    """Of the timings that are about as near to `duty` as any, the one most like `own`.

    It keeps the frame rate if it can, and raises it sooner than it lowers it. Then it keeps the
    clock, or else takes one that is high for half its time.
    """

    def rank(each: Candidate[ScheduleT]) -> tuple[Fraction | int, ...]:
        error, clocking = abs(each.duty / duty - 1), each.clocking
        return (
            max(ceil(error / _AIM), 1),
            each is not own,
            each.frame_hz < ENOUGH * goal.frame_rate,
            round(100 * abs(each.frame_hz / own.frame_hz - 1)),
            clocking != own.clocking,
            clocking.ticks_per_bit % 2,
            error,
        )

    return own if abs(own.duty / duty - 1) <= _AIM else min([own, *others], key=rank)
