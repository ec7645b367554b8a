"""A design that has been seen is not translated again, and no other is taken for it."""

import pytest
from amaranth import ClockDomain, ClockSignal, Module, ResetInserter, Signal, signed
from amaranth.lib import enum, memory

from rxcard.sim.engines.bench import Bench, Harness, Port
from rxcard.sim.engines.native.netlist import Elaborated
from rxcard.sim.engines.native.translation import translate

CHANGES = [
    *({"shape": shape} for shape in (5, signed(4))),
    {"init": 1},
    {"reset_less": True},
    {"step": 2},
    {"domain": "other"},
    {"async_reset": True},
    {"table": (1, 2, 4)},
    {"depth": 4},
    {"transparent": True},
    {"swapped": True},
]


def harness(
    shape=4, init=0, reset_less=False, step=1, domain="sync", async_reset=False,
    table=(1, 2, 3), depth=3, transparent=False, swapped=False,
):  # fmt: skip
    m, clear = Module(), Signal()
    count, last = Signal(shape, init=init, reset_less=reset_less), Signal(4)
    m.submodules.ram = ram = memory.Memory(shape=8, depth=depth, init=table)
    write = ram.write_port()
    read = ram.read_port(transparent_for=[write] * transparent)
    m.domains.inner = inner = ClockDomain(async_reset=async_reset)
    m.d.comb += [inner.clk.eq(ClockSignal()), inner.rst.eq(clear)]
    m.d[domain] += count.eq(count + step)
    m.d.inner += last.eq(count >> 1)
    a, b = (last, count) if swapped else (count, last)
    m.d.comb += [read.addr.eq(a), write.addr.eq(b), write.data.eq(count), write.en.eq(1)]
    ports = {"play": {"clear": Port(clear)}, "collect": {"data": Port(read.data)}}
    return Harness(Bench(ResetInserter(clear)(m), {"sync": 1, "other": 2}, **ports))


@pytest.fixture(autouse=True)
def netlists(tmp_path, monkeypatch):
    """An empty cache, and the netlists that are made."""
    made, make = [], Elaborated.netlist
    monkeypatch.setenv("RXCARD_CACHE", str(tmp_path))
    monkeypatch.setattr(Elaborated, "netlist", lambda self: made.append(make(self)) or made[-1])
    return made


def test_each_design_is_translated_once(netlists):
    first = [translate(harness(**change)) for change in [{}, *CHANGES]]
    assert all(first.count(each) == 1 for each in first)
    assert [translate(harness(**change)) for change in [{}, *CHANGES]] == first
    assert len(netlists) == len(first)


def test_a_design_that_cannot_be_described_is_translated_each_time(netlists):
    class Local(enum.Enum, shape=1):
        OFF = 0

    def unusual():
        m = Module()
        m.submodules += memory.Memory(shape=1, depth=1, init=[], attrs={"kind": Local.OFF})
        return Harness(Bench(m, {"sync": 1}))

    assert translate(unusual()) == translate(unusual())
    assert len(netlists) == 2


def test_a_true_loop_is_refused():
    m, level = Module(), Signal()
    m.d.comb += level.eq(~level)
    with pytest.raises(Exception, match=r"(?s)Combinational cycle.*level"):
        translate(Harness(Bench(m, {"sync": 1})))
