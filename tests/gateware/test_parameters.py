"""Parameters, from their declaration to the registers and RAMs of a universal card."""

from dataclasses import dataclass

import pytest
from amaranth import Module, Signal
from amaranth.hdl import Elaboratable

from rxcard.gateware.parameters import look_up
from rxcard.planner.parameters import FixedOnlyError, Parameters, countdown, group, number, table
from rxcard.sim.engines.bench import Bench, Port
from rxcard.sim.engines.python import PythonEngine
from support.benches.parameters import Loaded, load


@dataclass(frozen=True, kw_only=True)
class Inner(Parameters):
    offset: int = number(5, "The offset", signed=True)
    pause: int = number(countdown(4), "The pause")
    steps: tuple = table(4, {"low": 20, "high": 30}, "The steps")


@dataclass(frozen=True, kw_only=True)
class Outer(Parameters):
    wide: int = number(48, "The wide one", blank=7)
    inner: Inner = group(Inner)
    single: tuple = table(2, 3, "The short table")


class Reader(Elaboratable):
    def __init__(self, parameters):
        self.parameters, self.index, self.row = parameters, Signal(2), Signal(50)

    def elaborate(self, platform):
        m = Module()
        m.d.comb += self.row.eq(look_up(m, "steps", self.parameters.inner.steps, self.index))
        return m


def test_a_file_holds_what_each_configuration_gives_it():
    design = Loaded(Outer(), Reader)
    held, part = design.file.parameters, design.part
    collect = {
        "wide": Port(held.wide),
        "offset": Port(held.inner.offset.as_unsigned()),
        "row": Port(part.row),
    }
    play = design.play | {"index": Port(part.index)}
    engine = PythonEngine(Bench(design, {"sync": 10**6}, play=play, collect=collect))

    def read(name, index=0):
        engine.play("index", index)
        engine.run_cycles(3)
        return int(engine.collected(name)[1][-1])

    assert read("wide") == 7
    for wide, offset in [(0xABCD_0123_4567, -16), (1, 15)]:
        steps = [{"low": n + 1, "high": wide % 1000 << 20 | n} for n in range(4)]
        load(engine, Outer(wide=wide, inner=Inner(offset=offset, steps=steps), single=[5]))
        assert (read("wide"), read("offset")) == (wide, offset % 32)
        assert [read("row", n) for n in range(4)] == [s["high"] << 20 | s["low"] for s in steps]


@pytest.mark.parametrize(
    ("parameters", "told"),
    [
        (Inner(offset=16), "needs 16 for the offset, where a universal card's limit is 15"),
        (Inner(offset=-17), "needs -17 for the offset, where a universal card's limit is -16"),
        (Inner(pause=16), "needs 16 for the pause, where a universal card's limit is 15"),
        (Inner(steps=[0] * 5), "needs 5 rows for the steps, where a universal card's limit is 4"),
        (Inner(steps=[{"low": 1 << 20}]), "needs 1,048,576 as low for the steps"),
    ],
)
def test_a_value_past_its_size_is_for_a_fixed_build(parameters, told):
    with pytest.raises(FixedOnlyError, match=f"{told}.*Only a fixed build"):
        parameters.checked()
