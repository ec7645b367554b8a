"""A universal card's pins: every connector's, and the levels that a wall gives them."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Generic

from rxcard.config.wall import COLOR_PINS, SHARED_PINS
from rxcard.planner.parameters import NumberT, Parameters, number
from rxcard.planner.plan import Plan

BLACK_FRAMES = 3
"""Begun before a change of walls. By the third, every kind of chip is showing the first."""
FADE_BITS = 25
"""The card waits for them for at most 2 ** this cycles."""
STILL_BITS = 23
"""Pins A to E never stand still for 2 ** this cycles."""

_KINDS = (*SHARED_PINS, *COLOR_PINS)


def level_bit(pin: str) -> int:
    """The bit of a pin, such as "oe" or "j3_r1", in a parameter. All connectors share theirs."""
    return _KINDS.index(pin.rpartition("_")[2])


def blank_levels(connectors: Iterable[str]) -> dict[str, int]:
    """Each pin, with its level before the card has a wall. Most panels are dark with OE high."""
    own = (f"{connector.lower()}_{pin}" for connector in connectors for pin in COLOR_PINS)
    return {pin: int(pin == "oe") for pin in (*SHARED_PINS, *own)}


@dataclass(frozen=True, kw_only=True)
class PinParameters(Parameters, Generic[NumberT]):
    has_wall: NumberT = number(1, "Whether the card has a wall to drive")
    idle: NumberT = number(len(_KINDS), "The pins' dark levels", blank=1 << level_bit("oe"))
    inverted: NumberT = number(len(_KINDS), "The pins that the panels invert")


def pin_parameters(plan: Plan) -> PinParameters[int]:
    def bits(pins: Iterable[str]) -> int:
        return sum({1 << level_bit(pin) for pin in pins})

    high = (pin for pin, level in plan.idle_levels.items() if level)
    return PinParameters(has_wall=1, idle=bits(high), inverted=bits(plan.inverted_pins))
