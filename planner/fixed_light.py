"""A universal card beside the fixed build of its wall: both are to give the same light.

Their chips get the same currents, so that is a matter of the duty. `driver/matching.py` aims at it.
"""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from fractions import Fraction
from typing import Protocol

from rxcard.config.errors import Advice, Change
from rxcard.config.units import show
from rxcard.config.wall import Wall
from rxcard.planner.capacity import UNIVERSAL_CORE_HZ
from rxcard.planner.driver.goals import DEFAULT_FRAME_RATE, NEARLY
from rxcard.planner.driver.interface import DriverPlan
from rxcard.planner.driver.matching import SAME_LIGHT

LIGHT_TOPIC = "the fixed build's light"
_ROUNDED_UP = Fraction(1001, 1000)
"""A given clock is a ceiling, and a message has few digits."""


@dataclass(frozen=True)
class FixedLight:
    """How a universal card compares with the fixed build."""

    share: Fraction
    """Of the fixed build's light, which the universal card gives."""
    warnings: tuple[str, ...]


class _Planned(Protocol):
    @property
    def driver(self) -> DriverPlan: ...

    @property
    def findings(self) -> list[str]: ...


def is_worse(plan: _Planned, other: _Planned) -> bool:
    """Whether it has a warning that the other has not, or has come down to a lower frame rate."""

    def kinds(each: _Planned) -> set[str]:
        return {re.sub(r"[\d.,]+", "", finding) for finding in each.findings}

    least_hz = NEARLY * min(other.driver.frame_rate_hz, DEFAULT_FRAME_RATE)
    return bool(kinds(plan) - kinds(other)) or plan.driver.frame_rate_hz < least_hz


def compare_light(wall: Wall, driver: DriverPlan, fixed: DriverPlan) -> FixedLight:
    share = driver.duty / fixed.duty
    if abs(share - 1) <= SAME_LIGHT:
        return FixedLight(share, ())
    text = (
        f"The wall gives {float(share):.2%} of the light of its fixed build, whose clock of "
        f"{show(fixed.clock_hz, 'Hz')} comes from a core clock of {show(fixed.core_hz, 'Hz')}. "
        "That matters where both hang side by side: then change the files of both."
    )
    return FixedLight(share, (Advice(text, LIGHT_TOPIC, _changes(wall, driver, share)),))


def _changes(wall: Wall, driver: DriverPlan, share: Fraction) -> Iterator[Change]:
    """The last gives the fixed build the clocks of the universal card, and so its light."""
    if wall.timing.exact_frame_rate:
        yield {"timing.exact_frame_rate": None}
    faster_divider = (UNIVERSAL_CORE_HZ // driver.clock_hz - 1) // 2 * 2
    if share < 1 and faster_divider > 0:
        yield {"timing.clock": show(UNIVERSAL_CORE_HZ / faster_divider * _ROUNDED_UP, "Hz")}
    yield {"timing.core_clock": show(UNIVERSAL_CORE_HZ, "Hz")}
