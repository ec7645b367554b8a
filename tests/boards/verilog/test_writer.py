"""The Verilog writer on made-up logic: Icarus against Amaranth's own simulator, with no X."""

import operator
import random

import pytest
from amaranth import Array, Cat, ClockDomain, ClockSignal, Const, Module, Mux, Signal, signed
from amaranth.hdl import Fragment, _ir
from amaranth.lib import memory
from amaranth.sim import Simulator

from rxcard.boards.verilog.modules import write_modules
from support.verilog import complaints, run_icarus

CYCLES = 100
BITS = 32
BINARY = [
    *(operator.add, operator.sub, operator.mul, operator.and_, operator.or_, operator.xor),
    *(operator.eq, operator.ne, operator.lt, operator.le, operator.gt, operator.ge, Cat),
    lambda x, y: x << y[:3],
    lambda x, y: x >> y[:3],
    lambda x, y: x.as_unsigned() // y.as_unsigned(),
    lambda x, y: x.as_unsigned() % y.as_unsigned(),
    # Without the sum, Amaranth's simulator forgets the sign of an `as_signed()` past its end.
    lambda x, y: (x + 0).bit_select(Cat(y[:2]), 3),
    lambda x, y: (x + 0).word_select(Cat(y[:2]), 3),
    lambda x, y: Mux(y[0], x, y),
    lambda x, y: Mux(x, y[0], x[-1]),
    lambda x, y: Array([x, y, 5])[y[:2]].as_value(),
]
UNARY = [
    *(operator.neg, operator.invert, abs),
    *(operator.methodcaller(name) for name in ("any", "all", "xor", "as_signed")),
    lambda x: x[len(x) // 2 :],
    lambda x: x.matches(1, "-" * (len(x) - 1) + "0") if len(x) > 1 else x,
]


def expressions(m, a):
    """Constants and repeated operands are common, since those are what gets folded."""
    rng = random.Random(1)
    leaves = [a[:1], a[1:4], a[4:9], a[8:12].as_signed(), a[12:19].as_signed(), a[20:]]
    leaves += [Const(n, 3) for n in (0, 1, 4, 7)] + [Const(0), Const(1), Const(-1), Const(-4)]

    def expression(depth):
        if not depth:
            return rng.choice(leaves)
        x = expression(depth - 1)
        if rng.random() < 0.25:
            return rng.choice(UNARY)(x)
        found = rng.choice(BINARY)(x, x if rng.random() < 0.1 else expression(rng.randrange(depth)))
        return found if len(found) <= 16 else found[:16].as_signed()

    return [expression(1 + number % 3) for number in range(500)]


def statements(m, a):
    """Nested choices, in submodules that read each other. Some bits of each signal go unused."""
    rng = random.Random(2)
    signals = [Signal(signed(8), init=-n, reset_less=n == 5, name="wire") for n in range(24)]

    def fill(part, domain, targets, sources, depth):
        for _ in range(rng.randrange(1, 3)):
            kind, source = rng.randrange(3) if depth else 0, rng.choice(sources)
            if kind == 0:
                first = rng.randrange(6)
                part.d[domain] += rng.choice(targets)[first:][: rng.randint(1, 8)].eq(source + 1)
            elif kind == 1:
                for branch in (part.If, part.Elif, part.Elif, lambda _: part.Else()):
                    with branch(rng.choice([*rng.choice(sources), Const(0), Const(1)])):
                        fill(part, domain, targets, sources, depth - 1)
            else:
                with part.Switch(source[:2]):
                    for case in rng.sample([[0], [1, 2], [3], ["1-"]], rng.randint(1, 3)):
                        with part.Case(*case):
                            fill(part, domain, targets, sources, depth - 1)
                    with part.Default():
                        fill(part, domain, targets, sources, depth - 1)

    parents = [m]
    for number in range(0, len(signals), 3):
        part, domain = Module(), ("sync", "comb")[number % 2]
        rng.choice(parents).submodules += part
        parents.append(part)
        earlier = signals if domain == "sync" else signals[:number]
        sources = [a[:8], a[8:16], a[16:24], *rng.sample(earlier, 3)]
        for _ in range(3):
            fill(part, domain, signals[number : number + 3], sources, 2)

    # Each bit depends on the one before it, so the word as a whole seems to be a loop.
    ripple = Signal(6)
    m.d.comb += ripple.eq(Cat(a[0], ripple[:-1]) ^ a[6:12])
    return [ripple, *(Cat(signal[:3], signal[4:7]) for signal in signals)]


def memories(m, a):
    """Addresses go past the end, and the contents have runs of every length."""
    # Amaranth's simulator resets a read port, which neither its netlist nor any block RAM does.
    m.domains.ram = ClockDomain(reset_less=True)
    m.d.comb += ClockSignal("ram").eq(ClockSignal())
    for width, depth in [(8, 1), (16, 5), (8, 64)]:
        init = [-1, 2, *[7] * 20, 3][:depth]
        m.submodules += (ram := memory.Memory(shape=width, depth=depth, init=init))
        write = ram.write_port(domain="ram", granularity=8)
        reads = [ram.read_port(domain="ram", transparent_for=ports) for ports in ([], [write])]
        m.d.comb += [write.addr.eq(a[:6] % depth), write.data.eq(a[16:]), write.en.eq(a[12:])]
        m.d.comb += [Cat(read.en, read.addr).eq(a[6:]) for read in reads]
        direct = ram.read_port(domain="comb")
        m.d.comb += direct.addr.eq(a[6:12] % depth)
        yield from (read.data for read in (*reads, direct))


def clocks(m, a):
    m.domains.cleared = cleared = ClockDomain(async_reset=True)
    m.domains.falling = falling = ClockDomain(clk_edge="neg", reset_less=True)
    count, late, reset = Signal(9, init=3), Signal(9, init=3), Signal()
    m.d.comb += [cleared.clk.eq(ClockSignal()), falling.clk.eq(ClockSignal())]
    m.d.comb += cleared.rst.eq(reset)
    m.d.falling += [reset.eq(a[:3] == 0), late.eq(count)]
    m.d.cleared += count.eq(count + 1)
    return [count, late]


def design(logic):
    m, a = Module(), Signal(BITS)
    m.domains.sync = domain = ClockDomain()
    values = list(logic(m, a))
    y = Signal(len(Cat(values)))
    m.d.comb += [y.eq(Cat(values)), domain.rst.eq(a[-5:] == 0)]
    return m, {"clk": domain.clk, "a": a, "y": y}


@pytest.mark.parametrize("logic", [expressions, statements, memories, clocks])
def test_icarus_agrees_with_amaranth(logic, tmp_path):
    rng = random.Random(3)
    inputs = [2**BITS - 1, 1 << BITS - 1, *(rng.getrandbits(BITS) for _ in range(CYCLES))]
    m, ports = design(logic)
    expected = []

    async def bench(ctx):
        for value in inputs:
            ctx.set(ports["a"], value)
            for level in (1, 0):
                expected.append(f"{ctx.get(ports['y']):0{len(ports['y'])}b}")
                ctx.set(ports["clk"], level)

    simulator = Simulator(m)
    simulator.add_testbench(bench)
    simulator.run()

    m, ports = design(logic)
    netlist = _ir.build_netlist(Fragment.get(m, None), {k: (v, None) for k, v in ports.items()})
    text = write_modules(netlist, "made_up", list(ports)).text
    assert complaints(tmp_path, text) == ""
    cycle = '#1 $display("%b", y); clk = 1; #1 $display("%b", y); clk = 0; #1'
    printed = run_icarus(
        tmp_path,
        text,
        f"""module bench;
              reg clk = 0; reg [{BITS - 1}:0] a = -1; wire [{len(ports["y"]) - 1}:0] y;
              made_up part(clk, a, y);
              initial begin #1 {" ".join(f"a = {BITS}'d{value}; {cycle}" for value in inputs)}; end
            endmodule""",
    )
    assert len(set(expected)) > CYCLES // 4
    assert printed.split() == expected
