import os
import time
from fractions import Fraction

import numpy as np
import pytest
from amaranth import Module, ResetSignal, Signal
from amaranth.lib.fifo import AsyncFIFO

from rxcard.config.errors import ToolError
from rxcard.sim.engines.bench import Bench, Port, named_ram
from rxcard.sim.engines.compiled import CompiledEngine
from rxcard.sim.engines.native.shelf import CACHE_BYTES
from rxcard.sim.engines.python import PythonEngine
from support.outside import program


@pytest.fixture(params=[CompiledEngine, PythonEngine])
def engine_class(request):
    if request.param is CompiledEngine:
        program("g++")
    return request.param


def counter_bench():
    m = Module()
    count = Signal(2)
    m.d.sync += count.eq(count + 1)
    return Bench(
        m,
        {"sync": Fraction(1_000_000)},
        watch={"top": count[1]},
        play={"reset": Port(ResetSignal())},
    )


def test_changes_carry_the_time_of_their_clock_edge(engine_class):
    engine = engine_class(counter_bench())
    engine.play("reset", [0, 1, 0], cycles=[6, 3, 1])
    engine.run_cycles(12)
    trace = engine.trace()
    assert (trace.times // 1_000_000).tolist() == [0, 2, 4, 6, 7, 11]
    assert trace.level("top").tolist() == [0, 1, 0, 1, 0, 1]
    assert (engine.cycles, trace.end) == (12, 12_000_000)
    engine.forget()
    assert engine.trace().times.tolist() == [11_000_000]


def test_a_stream_crosses_two_clocks_under_back_pressure(engine_class):
    fifo = AsyncFIFO(width=40, depth=4, w_domain="sync", r_domain="slow")
    bench = Bench(
        fifo,
        {"sync": 50_000_000, "slow": 21_000_000},
        play={"in": Port.into(fifo.w_stream), "ready": Port(fifo.r_en, "slow")},
        collect={"out": Port.out_of(fifo.r_stream, "slow")},
    )
    random = np.random.default_rng(1)
    values = random.integers(1 << 40, size=50)
    engine = engine_class(bench)
    engine.play("in", values)
    engine.play("ready", [*random.integers(2, size=80), 1])
    engine.run(1e-6)
    assert 0 < engine.waiting("in") < 50
    engine.run(9e-6)
    assert engine.collected("out")[1].tolist() == values.tolist()
    assert engine.collected("out")[1].size == 0


def test_a_design_is_compiled_once_unless_its_library_is_damaged(tmp_path, monkeypatch):
    program("g++")
    monkeypatch.setenv("RXCARD_CACHE", str(tmp_path / "one"))
    steps = []
    CompiledEngine(counter_bench(), steps.append)
    CompiledEngine(counter_bench(), steps.append)
    assert steps.count("Compiling the simulator") == 2  # The design, and what drives it.

    (tmp_path / "two/simulators").mkdir(parents=True)
    for library in (tmp_path / "one/simulators").iterdir():
        (tmp_path / "two/simulators" / library.name).write_bytes(library.read_bytes()[:5000])
    monkeypatch.setenv("RXCARD_CACHE", str(tmp_path / "two"))
    CompiledEngine(counter_bench(), steps.append).run_cycles(3)
    assert steps.count("Compiling the simulator") == 4


def test_the_cache_drops_what_was_used_longest_ago(tmp_path, monkeypatch):
    program("g++")
    shelf = tmp_path / "simulators"
    (shelf / "abandoned").mkdir(parents=True)
    for age_days, name in enumerate(["new.so", "old.so", "abandoned"], start=1):
        if name.endswith(".so"):
            with (shelf / name).open("wb") as file:
                file.truncate(CACHE_BYTES * 2 // 3)
        os.utime(shelf / name, (time.time() - 86_400 * age_days,) * 2)
    monkeypatch.setenv("RXCARD_CACHE", str(tmp_path))
    CompiledEngine(counter_bench())
    assert {path.name for path in shelf.iterdir() if "-" not in path.name} == {"new.so"}


@pytest.mark.filterwarnings("ignore::amaranth.hdl.UnusedElaboratable")
def test_a_missing_compiler_gets_an_install_hint(monkeypatch):
    monkeypatch.setenv("CXX", "no-such-compiler")
    with pytest.raises(ToolError, match="apt install g"):
        CompiledEngine(counter_bench())


def test_a_named_ram_is_loaded_and_read_between_runs(engine_class):
    m = Module()
    m.submodules.ram = ram = named_ram("table", 12, 5)
    read, write = ram.read_port(domain="comb"), ram.write_port()
    m.d.comb += [read.addr.eq(3), write.addr.eq(4), write.data.eq(read.data + 1), write.en.eq(1)]
    engine = engine_class(Bench(m, {"sync": 1_000_000}))
    for value in (7, 4000):
        engine.write_ram("table", [5, value], first=2)
        engine.run_cycles(1)
        assert engine.read_ram("table", 1, 4).tolist() == [0, 5, value, value + 1]
    for name, rows, cause in [("table", [4096], "12 bits"), ("table", [0] * 6, "no 6 rows")]:
        with pytest.raises(ValueError, match=cause):
            engine.write_ram(name, rows)
    with pytest.raises(ValueError, match="no RAM named tables"):
        engine.read_ram("tables", 0, 1)
