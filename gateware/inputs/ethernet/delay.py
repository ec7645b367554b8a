"""Registers that load on every clock."""

from amaranth import Module, Signal, Value
from amaranth.hdl import ValueLike


def delayed(m: Module, value: ValueLike, cycles: int = 1) -> Value:
    """`value`, so many cycles later. The registers have no reset. Call it outside any `If`."""
    late = Value.cast(value)
    for _ in range(cycles):
        early, late = late, Signal(late.shape(), reset_less=True)
        m.d.sync += late.eq(early)
    return late
