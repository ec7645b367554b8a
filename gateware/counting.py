"""Counters that go round."""

from amaranth import Mux, Value


def following(count: Value, radix: int) -> Value:
    """The next value of a counter over `range(radix)`. A power of two wraps with no comparator."""
    step = (count + 1)[: len(count)]
    return step if radix == 1 << len(count) else Mux(count == radix - 1, 0, step)
