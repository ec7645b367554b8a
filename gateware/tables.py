"""Constant tables as logic."""

from collections.abc import Sequence

from amaranth import Array, Const, Value
from amaranth.hdl import ValueLike


def choose(entries: Sequence[int], index: ValueLike) -> Value:
    """`entries[index]`, in the same cycle. An index past the end gives 0."""
    width = max(entries).bit_length()
    if len(set(entries)) == 1:
        return Const(entries[0], width)
    return Value.cast(Array(Const(entry, width) for entry in entries)[Value.cast(index)])
