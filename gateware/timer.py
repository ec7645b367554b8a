"""A down-counter that needs no comparator."""

from collections.abc import Sequence

from amaranth import Module, Signal, Value, signed
from amaranth.hdl import ValueLike

from rxcard.gateware.tables import choose


class Timer:
    """Logic in `m` that counts up to `longest` ticks. Make it outside any `If`.

    After `start(n)`, `expires` is high on the nth tick, and on every tick after it. It counts down
    to -1, so that its sign bit is the flag.
    """

    def __init__(self, m: Module, longest: int, tick: ValueLike = 1, first: int = 1) -> None:
        self._m = m
        self._left = Signal(signed(max(longest - 2, 0).bit_length() + 1), init=first - 2)
        self.expires: Value = self._left[-1] & tick
        self._starts, self._start_value = Signal(), Signal(len(self._left))
        # Gates, not a multiplexer. From one with constants, Yosys would give the bits different
        # resets, and an iCE40's carry chain breaks into slow pieces wherever the reset changes.
        counted = (self._left - 1) & ~self._starts.replicate(len(self._left))
        with m.If(self._starts | ~self._left[-1] & tick):
            m.d.sync += self._left.eq(counted | self._start_value)

    def start(self, ticks: int | Sequence[int], index: ValueLike = 0) -> None:
        """Start over with `ticks`, or with the one of them that `index` picks."""
        choices = [ticks] if isinstance(ticks, int) else ticks
        mask = (1 << len(self._left)) - 1
        value = choose([(n - 2) & mask for n in choices], index)
        self._m.d.comb += [self._starts.eq(1), self._start_value.eq(value)]
