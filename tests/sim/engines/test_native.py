"""The generated C++ against Amaranth's own simulator, on every kind of cell."""

import random
from functools import partial

import numpy as np
import pytest
from amaranth import Array, Cat, ClockDomain, ClockSignal, Const, Module, Mux, Signal, signed
from amaranth.lib import memory

from rxcard.sim.engines.bench import Bench, Port
from rxcard.sim.engines.compiled import CompiledEngine
from rxcard.sim.engines.python import PythonEngine
from support.outside import compiler
from support.random_logic import outputs_of

CYCLES = 120


def operators(m, a, b):
    amount = b[:7]
    for width in (1, 7, 33, 63, 64, 100):
        for shape in (width, signed(width)):
            x, y = Signal(shape), Signal(shape)
            m.d.comb += [x.eq(Cat(a, b)), y.eq(Cat(b, ~a))]
            yield from (x + y, x - y, -x, ~x, x & y, x | y, x ^ y, Mux(a[3], x, y))
            yield Cat(x == y, x != y, x < y, x <= y, x > y, x >= y, x.any(), x.all(), x.xor())
            yield from (x << amount, x >> amount, x >> b, x.bit_select(amount, 70))
            yield from (x << b[:2], x >> b[:6], x.word_select(b[:3], 10))
            yield from (x.word_select(b[:3], 9), x // y, x % y, x // b[:2].as_signed())
            if width <= 64:
                yield x * y


def decisions(m, a, b):
    fields, table, state = Signal(150, init=5), Signal(8), Signal(130, init=1 << 129)
    with m.If(a[0]):
        m.d.comb += fields[3:90].eq(Cat(a, b))
    with m.Elif(a[1]):
        m.d.comb += fields[60:].eq(Cat(b, a))
        m.d.sync += state.bit_select(b[:7], 5).eq(a)
    with m.Else():
        m.d.sync += state.eq(state.rotate_left(3) ^ a)
    with m.Switch(b[:7]):
        with m.Case("1-0--11", 5):
            m.d.comb += table.eq(255)
        for value in range(100):
            with m.Case(value):
                m.d.comb += table.eq(3 * value)
    yield from (fields, table, state, Array([a[:5], b[:9], 77])[a[5:7]])

    # Each bit depends on the one before it, so the word as a whole seems to be a loop.
    ripple = Signal(6)
    m.d.comb += ripple.eq(Cat(a[0], ripple[:-1]) ^ b[:6])
    yield ripple

    # Deeper than what is simplified at once.
    link = a[:9]
    for n in range(150):
        link, before = Signal(9), link
        m.d.comb += link.eq(~before if n % 3 else before ^ b[n % 50 :])
    yield link


def hidden_loop(m, a, b):
    """It runs through bits of an inverter that are constant, and the inverter is folded away."""
    total, inverted = Signal(5), Signal(8)
    m.d.comb += [total.eq(a[:4] + inverted[5:]), inverted.eq(~Cat(total, Const(0, 3)))]
    yield from (total, inverted)


def memories(m, a, b):
    for width, depth in [(8, 8), (24, 5), (96, 8)]:
        m.submodules += (ram := memory.Memory(shape=width, depth=depth, init=[-1, 2, 3]))
        write = ram.write_port(granularity=8)
        reads = [ram.read_port(), ram.read_port(transparent_for=[write])]
        m.d.comb += [write.addr.eq(a), write.data.eq(Cat(b, a)), write.en.eq(a[20:])]
        m.d.comb += [read.en.eq(b[9]) for read in reads]
        for read in [*reads, ram.read_port(domain="comb")]:
            m.d.comb += read.addr.eq(b[:3] % depth)
            yield read.data


def clocks(m, a, b):
    m.domains.cleared = cleared = ClockDomain(async_reset=True)
    count, slow, reset, back = Signal(9, init=3), Signal(12), Signal(), Signal(12)
    m.d.comb += [cleared.clk.eq(ClockSignal("slow")), cleared.rst.eq(reset)]
    m.d.sync += [reset.eq(a[:4] == 0), back.eq(slow + count)]
    m.d.cleared += count.eq(count + 1)
    m.d.slow += slow.eq(back ^ b)
    yield from (count, slow, back)


@pytest.mark.parametrize("logic", [operators, decisions, hidden_loop, memories, clocks])
def test_both_engines_agree(logic):
    compiler()
    rng = random.Random(1)
    edge_cases = [0, 1, 2**63, 2**64 - 1, 64]
    inputs = [
        [rng.choice([rng.getrandbits(64), rng.choice(edge_cases)]) for _ in range(CYCLES)]
        for _ in "ab"
    ]

    def outputs(engine_type):
        m, a, b = Module(), Signal(64), Signal(64)
        values = [value.as_unsigned() for value in logic(m, a, b)]
        words = [value[n : n + 64] for value in values for n in range(0, len(value), 64)]
        collect = {str(n): Port(word) for n, word in enumerate(words)}
        rates = {"sync": 10_000_000, "slow": 3_700_001}
        engine = engine_type(Bench(m, rates, {}, {"a": Port(a), "b": Port(b)}, collect))
        for name, played in zip("ab", inputs, strict=True):
            engine.play(name, played)
        engine.run_cycles(CYCLES)
        return [
            (word, engine.collected(name)[1]) for name, word in zip(collect, words, strict=True)
        ]

    compiled = outputs(CompiledEngine)
    assert all(len(found) == CYCLES for _, found in compiled)
    for (word, found), (_, expected) in zip(compiled, outputs(PythonEngine), strict=True):
        np.testing.assert_array_equal(found, expected, err_msg=repr(word))


@pytest.mark.parametrize(("seed", "optimized"), [(0, False), (1, False), (2, True)])
def test_logic_that_rests_wakes_when_it_must(seed, optimized):
    compiler()
    expected = outputs_of(PythonEngine, seed, 60)
    assert len(expected["times"]) > 100
    assert outputs_of(partial(CompiledEngine, optimized=optimized), seed, 60) == expected
