"""Nested counters."""

from amaranth import Cat, Const, Module, Mux, Signal, Value

from rxcard.config.store.order import Counters


class Odometer:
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
