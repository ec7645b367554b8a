"""Seeded designs in which most of the logic rests most of the time, to hold engines together."""

import random

from amaranth import Cat, ClockDomain, ClockSignal, Const, Module, Mux, Signal
from amaranth.lib import memory

from rxcard.sim.engines.bench import Bench, Port

CLOCKS_HZ = {"sync": 10_000_000, "half": 5_000_000, "odd": 7_300_001}
"""The first two share edges."""
APART_HZ = {"apart": 8_900_017}
"""It shares no edge, since Amaranth's simulator runs a copy of a clock after the original."""
WIDTHS = (1, 1, 1, 2, 3, 8, 13, 32, 64, 70)
CYCLES = 150


class RandomLogic:
    def __init__(self, seed, size):
        self.rng = rng = random.Random(seed)
        self.m = m = Module()
        self.inputs = {name: Signal(12) for name in CLOCKS_HZ}
        widths = rng.choices(WIDTHS, k=size)
        registers = [Signal(width, init=rng.getrandbits(width)) for width in widths]
        constants = [Signal(4, init=init) for init in (0, 1, 15)]
        self.values = [*self.inputs.values(), *registers, *constants]
        self.shown = list(registers)

        for step in range(size):
            if step % 16 == 0:
                self.add_memory()
            wire = Signal(rng.choice(WIDTHS))
            self.assign("comb", wire)
            self.values.append(wire)

        # One reset comes from an input, and the other from a register that the first resets.
        chained = Signal()
        for name, reset in [("cleared", self.inputs["odd"][:2].all()), ("chained", chained)]:
            m.domains += (domain := ClockDomain(name, async_reset=True))
            m.d.comb += [domain.clk.eq(ClockSignal("apart")), domain.rst.eq(reset)]
        m.d.cleared += chained.eq(self.inputs["sync"][:2].all())
        for register in registers:
            self.assign(rng.choice([*CLOCKS_HZ, *CLOCKS_HZ, "cleared", "chained"]), register)

    def operand(self):
        value = self.rng.choice(self.rng.choice([self.values, self.values, self.values[:3]]))
        first = self.rng.choice([0, self.rng.randrange(len(value))])
        return value[first : first + self.rng.choice(WIDTHS)]

    def condition(self):
        return self.operand()[:2] == self.operand()[:1]

    def expression(self, depth=2):
        if not depth:
            return self.operand()
        a, b = (self.expression(self.rng.randrange(depth))[:70] for _ in "ab")
        constant = Const(self.rng.choice([0, -1, self.rng.getrandbits(8)]), len(a))
        return self.rng.choice(
            [
                *(a + b, a - b, a ^ b, a ^ b, a & b, a | b, ~a, a >> b[:3], Cat(b[:5], a)),
                *(a == b, a != b, a < b, a.all(), a.any(), a[-1].replicate(5) ^ b),
                *(a & constant, a | constant, a ^ constant, a[:9].as_signed() + b),
                Mux(self.condition(), a, b),
            ]
        )

    def assign(self, domain, target):
        m, form = self.m, self.rng.randrange(4)
        if form == 0:
            m.d[domain] += target.eq(self.expression())
        elif form == 1:
            with m.Switch(self.operand()[0] + self.operand()[0]):
                for case in ("1-", 0):
                    with m.Case(case):
                        m.d[domain] += target.eq(self.expression())
        else:
            with m.If(self.condition()):
                m.d[domain] += target.eq(self.expression())
            with m.Elif(self.condition()):
                m.d[domain] += target[self.rng.randrange(len(target)) :].eq(self.expression())

    def add_memory(self):
        m, rng = self.m, self.rng
        m.submodules += (ram := memory.Memory(shape=rng.choice([8, 72]), depth=4, init=[1, 2, 3]))
        write = ram.write_port(domain=(domain := rng.choice(list(CLOCKS_HZ))), granularity=4)
        m.d.comb += [port.eq(self.expression()) for port in (write.addr, write.data, write.en)]
        reads = [ram.read_port(domain=each) for each in ("comb", "odd")]
        reads.append(ram.read_port(domain=domain, transparent_for=[write]))
        m.d.comb += [read.addr.eq(self.operand()) for read in reads]
        m.d.comb += reads[1].en.eq(self.condition())
        self.values += [read.data for read in reads]
        self.shown += [read.data for read in reads]


def outputs_of(engine_type, seed, size):
    """What each register and memory of a random design holds in each cycle, and a trace."""
    logic = RandomLogic(seed, size)
    rng, bits = logic.rng, Cat(logic.shown)
    play = {name: Port(signal, name) for name, signal in logic.inputs.items()}
    collect = {
        str(n): Port(bits[n : n + 64], rng.choice(list(CLOCKS_HZ))) for n in range(0, len(bits), 64)
    }
    watch = {f"wire{n}": value[0] for n, value in enumerate(logic.values[-70:])}
    engine = engine_type(Bench(logic.m, CLOCKS_HZ | APART_HZ, watch, play, collect))
    for _ in range(3):
        for name in play:
            holds = rng.choices([1, 1, 2, 12], k=CYCLES // 20)
            engine.play(name, [rng.getrandbits(12) for _ in holds], holds)
        engine.run_cycles(CYCLES // 3)
    trace = engine.trace()
    found = {name: engine.collected(name)[1].tolist() for name in collect}
    return found | {"times": trace.times.tolist()} | {n: trace.level(n).tolist() for n in watch}
