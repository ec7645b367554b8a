import pytest
from amaranth import Module, Mux, ResetSignal, Signal

from support.proof import cover, prove, reaches_in


def counter():
    """Counts from 3 to 40 while `step` is high, and starts over."""
    m, step, count = Module(), Signal(), Signal(6, init=3)
    with m.If(step):
        m.d.sync += count.eq(Mux(count == 40, 3, count + 1))
    return m, step, count


def test_a_late_failure_is_found_and_a_true_property_is_proved():
    m, step, count = counter()
    assert reaches_in(m, [step], count == 40) >= 37
    m, step, count = counter()
    prove(m, [step], (count >= 3) & (count <= 40))


def test_what_is_given_holds_in_every_cycle_so_far():
    m, step, count = counter()
    with pytest.raises(AssertionError, match="never reached"):
        cover(m, [step], count == 9, given=count != 7)


def test_the_reset_is_an_input_only_on_request():
    for inputs, possible in (([], False), ([ResetSignal()], True)):
        m, step, count = counter()
        before = Signal(6, reset_less=True)
        m.d.sync += before.eq(count)
        cycle = reaches_in(m, [step, *inputs], (before == 5) & (count == 3))
        assert (cycle is not None) == possible
