"""Counters, timers and constant tables: the small logic that most components are made of."""

from collections.abc import Sequence

from amaranth import Array, Cat, Const, Module, Mux, Signal, Value, signed
from amaranth.hdl import ValueLike

from rxcard.planner.store.tiles import Counters

Parameter = int | Value
"""A number that a component is given: a constant, which synthesis folds, or a register."""


def largest(parameter: Parameter) -> int:
    """The most that a parameter can be, which sets the width of the logic around it."""
    return parameter if isinstance(parameter, int) else 2 ** len(parameter) - 1


def is_zero(parameter: Parameter) -> bool:
    """Whether a parameter is the constant 0, so that the logic for it can be left out."""
    return isinstance(parameter, int) and parameter == 0


def choose(entries: Sequence[Parameter], index: ValueLike) -> Value:
    """`entries[index]`, in the same cycle. An index past the end gives 0."""
    width = max(map(largest, entries)).bit_length()
    values = [Const(entry, width) if isinstance(entry, int) else entry for entry in entries]
    distinct = {entry if isinstance(entry, int) else id(entry) for entry in entries}
    return values[0] if len(distinct) == 1 else Value.cast(Array(values)[Value.cast(index)])


def wrapping_increment(count: Value, radix: Parameter) -> Value:
    """The next value of a counter over `range(radix)`. A power of two wraps with no comparator."""
    step = (count + 1)[: len(count)]
    if isinstance(radix, int) and radix == 1 << len(count):
        return step
    return Mux(count == radix - 1, 0, step)


class Timer:
    """Logic in `m` that counts up to `longest` ticks. Make it outside any `If`.

    After `start(n)`, `expires` is high on the nth tick, and on every tick after it. `is_last`
    is high from the tick before that. The timer counts down to -1, so that its sign bit is that
    flag and it needs no comparator.
    """

    def __init__(self, m: Module, longest: int, tick: ValueLike = 1, first: int = 1) -> None:
        self._m = m
        self._left = Signal(signed(max(longest - 2, 0).bit_length() + 1), init=first - 2)
        self.is_last: Value = self._left[-1]
        self.expires: Value = self.is_last & tick
        self._starts = Signal()
        self._start_value = Signal(len(self._left))
        # Gates, not a multiplexer. From one with constants, Yosys would give the bits different
        # resets, and an iCE40's carry chain breaks into slow pieces wherever the reset changes.
        counted = (self._left - 1) & ~self._starts.replicate(len(self._left))
        with m.If(self._starts | ~self._left[-1] & tick):
            m.d.sync += self._left.eq(counted | self._start_value)

    def start(self, ticks: Parameter | Sequence[Parameter], index: ValueLike = 0) -> None:
        """Start over with `ticks`, or with the one of them that `index` picks."""
        choices = ticks if isinstance(ticks, Sequence) else [ticks]
        mask = (1 << len(self._left)) - 1
        value = choose([(n - 2) & mask for n in choices], index)
        self._m.d.comb += [self._starts.eq(1), self._start_value.eq(value)]


class NestedCounter:
    """Logic in `m` that steps through `counters` while `tick` is high, and then starts over.

    `digits` holds each counter by name. `carries[name]` is high when all the faster ones are at
    their ends, and `last` when all of them are.
    """

    def __init__(self, m: Module, counters: Counters, tick: Value) -> None:
        self.digits = {name: Signal(range(radix), name=name) for name, radix in counters}
        self.carries: dict[str, Value] = {}
        ends: list[Value] = [Const(1)]
        for name, radix in reversed(counters):
            digit = self.digits[name]
            self.carries[name] = Cat(ends).all()
            if radix > 1:
                ends.append(digit == radix - 1)
                wraps_alone = radix.bit_count() == 1
                with m.If(tick & self.carries[name]):
                    m.d.sync += digit.eq(digit + 1 if wraps_alone else Mux(ends[-1], 0, digit + 1))
        self.last: Value = Cat(ends).all()
