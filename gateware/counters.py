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


def widest(*parameters: Parameter) -> Parameter:
    """The one that can be the largest. It is a constant only if they all are."""
    registers = [each for each in parameters if not isinstance(each, int)]
    found = max(parameters, key=largest)
    return Const(found) if registers and isinstance(found, int) else found


def either(flag: Parameter, if_set: Parameter, if_clear: Parameter) -> Parameter:
    """A `Mux` that leaves no trace where `flag` is a constant."""
    if isinstance(flag, int):
        return if_set if flag else if_clear
    return Mux(flag, if_set, if_clear)


def steady(m: Module, derived: Parameter) -> Parameter:
    """What is worked out from parameters, a cycle late, so that it is on nobody's path.

    It follows them through a reset. A constant stays as it is.
    """
    if isinstance(derived, int):
        return derived
    settled = Signal(derived.shape(), reset_less=True)
    m.d.sync += settled.eq(derived)
    return settled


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


def increment_to(count: Value, last: Parameter) -> Value:
    """The same, for a counter that is given its last value."""
    if isinstance(last, int):
        return wrapping_increment(count, last + 1)
    return Mux(count == last, 0, (count + 1)[: len(count)])


def bytes_of(value: Value) -> list[Value]:
    """The highest first, as on the network."""
    return [value[n - 8 : n] for n in range(len(value), 0, -8)]


def is_less(one: Parameter, other: Parameter) -> Value:
    """`one < other`, as a bare borrow. Yosys may give that operator a test of equality as well."""
    return (Value.cast(one) - other)[-1]


def reaches(count: Value, number: Parameter) -> Value:
    """High when a count from 0 first gets there, and at some later times.

    On the way up, a number is the first to have all of its own ones.
    """
    return (count & number) == number


def counts_to(m: Module, end: Parameter, tick: ValueLike, *, clear: Value) -> Value:
    """High as the ticks since `clear` first number `end`. It has half the cells of a `Timer`."""
    count = Signal(range(largest(end) + 1))
    with m.If(clear):
        m.d.sync += count.eq(0)
    with m.Elif(tick):
        m.d.sync += count.eq(count + 1)
    return reaches(count, end)


def count_round(m: Module, counter: Signal, last: Parameter, step: Value) -> Value:
    """Count up to `last`, and over again. Returns whether the counter is at that value.

    Its comparator is smaller than that of `increment_to`, which matters on the smallest card.
    """
    # On the way up, the top value is the first to have all of its own ones.
    at_top = (counter & last) == last
    with m.If(step):
        m.d.sync += counter.eq(counter + 1)
    # Outside that `If`, Yosys can merge this with the reset, and needs no LUT for each bit.
    if not isinstance(last, int) or (last + 1).bit_count() > 1:
        with m.If(step & at_top):
            m.d.sync += counter.eq(0)
    return at_top


class Timer:
    """Logic in `m` that counts up to `longest` ticks. Make it outside any `If`.

    After `start(n)`, `expires` is high on the nth tick, and on every tick after it. `is_last`
    is high from the tick before that. No time is shorter than a tick.

    The timer counts from n - 2 down to -1, so that its sign bit is that flag and it needs no
    comparator. But times that come from registers would then each need a subtraction. For those,
    give the `widest` of them as `longest`: the timer takes n as it is, and works out the flag.
    With `countdowns`, they are the planner's `Countdown`s, which already hold n - 2.
    """

    def __init__(
        self,
        m: Module,
        longest: Parameter,
        tick: ValueLike = 1,
        first: Parameter = 1,
        *,
        countdowns: bool = False,
    ) -> None:
        self._m, self._countdowns = m, countdowns
        self._starts = Signal()
        if isinstance(longest, int) and isinstance(first, int):
            self._lead = 2
            self._left = Signal(signed(max(longest - 2, 0).bit_length() + 1), init=first - 2)
            self.is_last: Value = self._left[-1]
        elif countdowns:
            self._lead = 2
            width = largest(longest).bit_length()
            self._left = Signal(signed(width), init=first - 2 if isinstance(first, int) else 0)
            self.is_last = self._left[-1]
        else:
            self._lead = 0
            known = first if isinstance(first, int) else 0
            self._left = Signal(largest(longest).bit_length(), init=known)
            self.is_last = Signal(init=isinstance(first, int) and first <= 1, name="is_last")
        self.expires: Value = self.is_last & tick
        self._start_value = Signal(len(self._left))
        # Gates, not a multiplexer. From one with constants, Yosys would give the bits different
        # resets, and an iCE40's carry chain breaks into slow pieces wherever the reset changes.
        counted = (self._left - 1) & ~self._starts.replicate(len(self._left))
        with m.If(self._starts | ~self.is_last & tick):
            m.d.sync += self._left.eq(counted | self._start_value)
            if not self._lead:
                is_short = ~self._start_value[1:].any()
                m.d.sync += self.is_last.eq(Mux(self._starts, is_short, self._left == 2))
        if not isinstance(first, int):
            was_reset = Signal(init=1)
            m.d.sync += was_reset.eq(0)
            with m.If(was_reset):
                self.start(first)

    def start(self, ticks: Parameter | Sequence[Parameter], index: ValueLike = 0) -> None:
        """Start over with `ticks`, or with the one of them that `index` picks."""
        choices = ticks if isinstance(ticks, Sequence) else [ticks]
        choices = [max(n, 1) if isinstance(n, int) else n for n in choices]
        if self._lead:
            choices = [self._first_count(n) & (1 << len(self._left)) - 1 for n in choices]
        self._m.d.comb += [self._starts.eq(1), self._start_value.eq(choose(choices, index))]

    def _first_count(self, ticks: Parameter) -> Parameter:
        is_ready = self._countdowns and isinstance(ticks, Value)
        return Value.cast(ticks).as_signed() if is_ready else ticks - self._lead


def has_ticks(countdown: Parameter) -> Parameter:
    """Whether a time is more than 0, given as a constant or as a `Countdown`'s register."""
    return countdown > 0 if isinstance(countdown, int) else ~countdown[-1] | countdown[0]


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
