"""Proofs about single-clock designs, by the ABC inside Yosys.

Its `pdr` searches for an invariant and proves it by induction, so a proof has no bound on time and
needs no hand-written lemma. Inputs take any value in any cycle. Registers and memories start from
their initial values.
"""

import inspect
from pathlib import Path
from tempfile import TemporaryDirectory

from amaranth import Cat, ClockDomain, Module, Signal, Value
from amaranth.back import rtlil

from rxcard.boards.tools.yowasp import run_tool

_SECONDS = 600
# The last lines give Yosys's `abc` pass a gate to work on, since only that pass can reach ABC.
_YOSYS = """
read_rtlil top.il; proc; flatten; opt_clean; memory -nordff; opt -fast -keepdc; async2sync
techmap; setundef -undriven -anyseq; dffunmap; formalff -clk2ff; aigmap; opt_clean
write_aiger -zinit top.aig
design -reset; read_verilog gate.v; techmap; abc -lut 2 -script check.abc
"""
_ABC = f"""
write_blif gate.blif
read_aiger top.aig; scleanup; pdr -T {_SECONDS}; write_status verdict
read_blif gate.blif
"""


def prove(design, inputs, holds, given=1):
    """Assert that `holds` is high in every cycle, for as long as `given` has been."""
    cycle = reaches_in(design, inputs, ~Value.cast(holds).bool(), given)
    assert cycle is None, f"the property fails in cycle {cycle}"


def cover(design, inputs, goal, given=1):
    """Assert that some inputs, with `given` high throughout, raise `goal`."""
    assert reaches_in(design, inputs, goal, given) is not None, "the goal is never reached"


def reaches_in(design, inputs, goal, given=1):
    """A cycle in which `goal` can be high, or None with a proof that it never is.

    `inputs` are signals, views of them, or `ResetSignal()`. Other undriven signals are constant.
    A `Module` can be used only once, so build the design anew for each call.
    """
    m = Module()
    m.domains.sync = domain = ClockDomain()
    m.submodules.design = design
    free, reached = Signal(max(len(Cat(inputs)), 1)), Signal()
    so_far, now = Signal(init=1, reset_less=True), Value.cast(given).bool()
    m.d.sync += so_far.eq(so_far & now)
    m.d.comb += [domain.rst.eq(0), Cat(inputs).eq(free)]
    m.d.comb += reached.eq(so_far & now & Value.cast(goal).bool())
    with TemporaryDirectory() as name:
        folder = Path(name)
        (folder / "top.il").write_text(rtlil.convert(m, ports=[domain.clk, free, reached]))
        (folder / "gate.v").write_text("module gate(input a, b, output y); and(y, a, b); endmodule")
        (folder / "check.abc").write_text(_ABC)
        (folder / "check.ys").write_text(_YOSYS)
        run_tool("yosys", ["check.ys"], folder)
        verdict, *numbers = (folder / "verdict").read_text().splitlines()[0].split()
    if verdict not in ("snl_SAT", "snl_UNSAT"):
        raise RuntimeError(f"ABC reached no verdict in {_SECONDS} s")
    return int(numbers[-1]) if verdict == "snl_SAT" else None


def stream_inputs(*, sinks=(), sources=()):
    """What the outside drives on a design's input and output streams."""
    return [*(s for sink in sinks for s in (sink.valid, sink.payload)), *(s.ready for s in sources)]


def keeps_its_offer(m, port):
    """High while a stream obeys its rule: what was offered and not taken is offered again."""
    stalled, before = Signal(), Signal(len(Value.cast(port.payload)))
    m.d.sync += [stalled.eq(port.valid & ~port.ready), before.eq(port.payload)]
    return ~stalled | port.valid & (Value.cast(port.payload) == before)


def mutant(cls, old, new):
    """A class from a copy of its module in which the one place that says `old` says `new`."""
    module = inspect.getmodule(cls)
    source = inspect.getsource(module)
    assert source.count(old) == 1, f"{module.__name__} has {source.count(old)} of {old!r}"
    names = {"__name__": module.__name__}
    exec(compile(source.replace(old, new), module.__file__, "exec"), names)
    return names[cls.__name__]
