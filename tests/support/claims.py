"""A property of a design, with the state that shows it is no empty promise."""

from typing import NamedTuple

import pytest
from amaranth import Module, Signal, Value

from support.proof import cover, prove


class Claim(NamedTuple):
    design: Module
    inputs: list
    holds: Value
    goal: Value
    given: Value | int = 1


def check(make):
    """Prove the claim that `make` builds, and reach its goal."""
    claim = make()
    prove(claim.design, claim.inputs, claim.holds, claim.given)
    claim = make()
    cover(claim.design, claim.inputs, claim.goal, claim.given)


def check_fails(claim):
    with pytest.raises(AssertionError, match="fails in cycle"):
        prove(claim.design, claim.inputs, claim.holds, claim.given)


def before(m, value, init=0):
    """`value` in the last cycle."""
    earlier = Signal(len(Value.cast(value)), init=init)
    m.d.sync += earlier.eq(value)
    return earlier


def ever(m, event):
    """High once `event` has been."""
    seen = Signal()
    m.d.sync += seen.eq(seen | event)
    return seen


def tally(m, event, *, clear, most):
    """The events of earlier cycles, from the last `clear` on. It sticks at one more than `most`."""
    count = Signal(range(most + 2))
    with m.If(clear):
        m.d.sync += count.eq(event)
    with m.Elif(event & (count <= most)):
        m.d.sync += count.eq(count + 1)
    return count
