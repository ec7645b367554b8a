"""The test bench that the engines run, and the interface that they share.

    play: queued values -> design -> collect: values with their times
                             `-----> watch: a pin trace

Inputs are queued before a run and outputs are read after it, so a run never stops for its caller.
"""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass, field
from fractions import Fraction
from typing import Any

import numpy as np
from amaranth import Cat, ClockDomain, ClockSignal, Elaboratable, Instance, Module, Signal, Value
from amaranth.hdl import ValueLike
from amaranth.lib import memory, stream
from numpy.typing import ArrayLike, NDArray

from rxcard.sim.trace import PS_PER_S, Times, Trace

MAX_PORT_BITS = 64
LARGE_RAM = "large_ram"
"""The type of the `Instance` that `large_ram` makes."""
RAM_NAME = "ram_name"
"""The attribute that holds the name of a `named_ram`."""

Values = NDArray[np.uint64]


@dataclass(frozen=True)
class Port:
    """An input or output of up to 64 bits, which moves on the edges of one clock."""

    value: ValueLike
    domain: str = "sync"
    valid: Any = None
    """Played: driven high while values wait. Collected: a value is taken only while it is high."""
    ready: Any = None
    """Played only: a value is held until this is high."""
    init: int = 0
    """Played only: the level before the first value."""

    @classmethod
    def into(cls, sink: stream.Interface, domain: str = "sync") -> "Port":
        """A port that plays into a stream."""
        return cls(sink.payload, domain, sink.valid, sink.ready)

    @classmethod
    def out_of(cls, source: stream.Interface, domain: str = "sync") -> "Port":
        """A port that collects a stream's transfers. Something else must drive `ready`."""
        return cls(source.payload, domain, source.valid & source.ready)


@dataclass(frozen=True)
class Bench:
    """A design, its clocks and its ports. Only the rates may change without a new compile."""

    design: Any
    """A component or a module."""
    clocks_hz: Mapping[str, Fraction | int]
    watch: Mapping[str, ValueLike] = field(default_factory=dict)
    """One-bit values whose changes go into the trace."""
    play: Mapping[str, Port] = field(default_factory=dict)
    collect: Mapping[str, Port] = field(default_factory=dict)


class Tap:
    """A port's three signals, as the engines see them."""

    def __init__(self, name: str, port: Port) -> None:
        width = len(Value.cast(port.value))
        if width > MAX_PORT_BITS:
            raise ValueError(f"a port has at most {MAX_PORT_BITS} bits, not {width}")
        self.domain = port.domain
        self.data = Signal(max(width, 1), name=f"{name}data", init=port.init)
        self.valid = Signal(name=f"{name}valid")
        self.ready = Signal(name=f"{name}ready")


class Harness(Elaboratable):
    """Wraps a bench's design in signals whose names are the same for every design."""

    def __init__(self, bench: Bench) -> None:
        self._bench = bench
        self.domains: dict[str, Any] = {name: ClockDomain(name) for name in bench.clocks_hz}
        self.watched = Signal(max(len(bench.watch), 1), name="watched")
        self.players = [Tap(f"play{n}", port) for n, port in enumerate(bench.play.values())]
        self.takers = [Tap(f"take{n}", port) for n, port in enumerate(bench.collect.values())]

    def elaborate(self, platform: object) -> Module:
        m = Module()
        m.domains += self.domains.values()
        m.submodules.design = self._bench.design
        m.d.comb += self.watched.eq(Cat(*self._bench.watch.values()))
        for tap, port in zip(self.players, self._bench.play.values(), strict=True):
            m.d.comb += Value.cast(port.value).eq(tap.data)
            m.d.comb += tap.ready.eq(1 if port.ready is None else port.ready)
            if port.valid is not None:
                m.d.comb += port.valid.eq(tap.valid)
        for tap, port in zip(self.takers, self._bench.collect.values(), strict=True):
            m.d.comb += tap.data.eq(port.value)
            m.d.comb += tap.valid.eq(1 if port.valid is None else port.valid)
        return m


def large_ram(m: Module, domain: str, address: Value, written: Value, writing: Value) -> Signal:
    """Add a RAM of zeros that only the compiled engine can run. Returns its clocked read data.

    Amaranth's own memory would spell out an initial value for each of millions of words.
    """
    found = Signal(len(written))
    m.submodules += Instance(
        LARGE_RAM,
        i_clock=ClockSignal(domain),
        i_address=address,
        i_written=written,
        i_writing=writing,
        o_found=found,
    )
    return found


def named_ram(name: str, width: int, depth: int) -> memory.Memory:
    """A RAM of zeros that `Engine.write_ram` and `read_ram` reach between runs, in no time."""
    if width > MAX_PORT_BITS:
        raise ValueError(f"a named RAM has at most {MAX_PORT_BITS} bits in a row, not {width}")
    return memory.Memory(shape=width, depth=depth, init=[], attrs={RAM_NAME: name})


class Engine(ABC):
    """A bench, running from power-up. Edge `n` of each clock falls `n` periods after it."""

    name: str

    def __init__(self, bench: Bench) -> None:
        self._bench, self._harness = bench, Harness(bench)
        self._row_bytes = -(-len(self._harness.watched) // 8)
        self._periods_ps = [float(PS_PER_S / Fraction(hz)) for hz in bench.clocks_hz.values()]
        self._ram_sizes: dict[str, tuple[int, int]] = {}
        """The width and depth of each named RAM."""
        self.now_ps = 0

    @property
    def cycles(self) -> int:
        """How many cycles the first clock has made."""
        return int((self.now_ps + 0.5) / self._periods_ps[0])

    def play(self, port: str, values: ArrayLike, cycles: ArrayLike = 1) -> None:
        """Queue values for a port, each for so many clocks (or transfers). The last one stays."""
        queued = np.atleast_1d(np.asarray(values, dtype=np.uint64)).ravel()
        holds = np.broadcast_to(np.asarray(cycles, dtype=np.uint64), queued.shape)
        self._play(port, queued[holds > 0], holds[holds > 0])

    def write_ram(self, name: str, rows: ArrayLike, first: int = 0) -> None:
        """Replace rows of a `named_ram`."""
        given = np.asarray(rows, dtype=np.uint64).ravel()
        span, (width, _) = self._span(name, first, len(given)), self._ram_sizes[name]
        if int(given.max(initial=0)) >> width:
            raise ValueError(f"the RAM {name} has rows of {width} bits")
        self._write_ram(name, span, given)

    def read_ram(self, name: str, first: int, count: int) -> Values:
        """A copy of rows of a `named_ram`."""
        return self._read_ram(name, self._span(name, first, count))

    def _span(self, name: str, first: int, count: int) -> slice:
        if name not in self._ram_sizes:
            raise ValueError(f"the design has no RAM named {name}")
        if not 0 <= first <= first + count <= self._ram_sizes[name][1]:
            raise ValueError(f"the RAM {name} has no {count} rows from row {first} on")
        return slice(first, first + count)

    def run(self, seconds: Fraction | float) -> None:
        self.now_ps += round(seconds * PS_PER_S)
        self._run_until(self.now_ps)

    def run_cycles(self, cycles: int) -> None:
        """Run for so many cycles of the first clock."""
        self.now_ps = int((self.cycles + cycles) * self._periods_ps[0] + 0.5)
        self._run_until(self.now_ps)

    @abstractmethod
    def waiting(self, port: str) -> int:
        """How many of a port's values have yet to be played."""

    @abstractmethod
    def collected(self, port: str) -> tuple[Times, Values]:
        """The times and values that a port has taken since the last call."""

    @abstractmethod
    def trace(self) -> Trace:
        """The watched values from power-up, or from the last `forget`."""

    @abstractmethod
    def forget(self) -> None:
        """Drop the recording so far, but for its last row."""

    @abstractmethod
    def _play(self, port: str, values: Values, holds: Values) -> None: ...

    @abstractmethod
    def _write_ram(self, name: str, span: slice, rows: Values) -> None: ...

    @abstractmethod
    def _read_ram(self, name: str, span: slice) -> Values: ...

    @abstractmethod
    def _run_until(self, time_ps: int) -> None: ...
