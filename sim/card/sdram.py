"""A stand-in for the SDRAM that holds its data, and a probe that has its commands judged."""

from fractions import Fraction

import numpy as np
from amaranth import Cat, Elaboratable, Module, Mux, Signal, Value
from amaranth.lib import data, memory

from rxcard.config.target import Sdram
from rxcard.gateware.stores.sdram.interface import DOMAIN, Pins
from rxcard.sim.engines.bench import Port
from rxcard.sim.engines.engine import Engine, Values
from rxcard.sim.engines.large_ram import large_ram
from rxcard.sim.models import sdram as rules
from rxcard.sim.models.panel import Violation
from rxcard.sim.trace import PS_PER_S, Times

_PROBE = data.StructLayout(
    {"we_n": 1, "cas_n": 1, "ras_n": 1, "driving": 1, "bank": 2, "address": 13}
)


class SdramStandIn(Elaboratable):
    """The pads' registers and a memory with a CAS latency of 2, in the domain "memory".

    Data are on the pins for one cycle only, and cells that were never written hold ones.
    Add `play` and `collect` to the bench. Its ports "sdram_delay" (0, 1, or 2 for a clock phase
    that misses the data) and "sdram_stuck" (data lines that are held high) plant faults.
    """

    def __init__(self, part: Sdram, pins: Pins, *, compiled: bool) -> None:
        self._part = part
        self._pins = pins
        self._compiled = compiled
        self._delay, self._stuck = Signal(2), Signal(part.data_bits)
        self._probed, self._notable = Signal(_PROBE), Signal()
        self._taken: dict[Engine, list[tuple[Times, Values]]] = {}
        self.play = {
            "sdram_delay": Port(self._delay, DOMAIN),
            "sdram_stuck": Port(self._stuck, DOMAIN),
        }
        self.collect = {"sdram": Port(self._probed, DOMAIN, valid=self._notable)}

    def elaborate(self, platform: object) -> Module:
        m = Module()
        part, pins, clocked = self._part, self._pins, m.d[DOMAIN]
        now = Signal(_PROBE, init={"we_n": 1, "cas_n": 1, "ras_n": 1}, reset_less=True)
        written = Signal(part.data_bits)
        clocked += [
            Cat(now.ras_n, now.cas_n, now.we_n).eq(~Value.cast(pins.command)),
            now.driving.eq(pins.dq_oe),
            now.bank.eq(pins.ba),
            now.address.eq(pins.a),
            written.eq(pins.dq_o),
        ]
        command = now.as_value()[:3]

        rows = Signal(data.ArrayLayout(range(part.rows), 4))
        with m.If(command == rules.Command.ACTIVE):
            clocked += rows[now.bank].eq(now.address)
        column = now.address[: (part.columns - 1).bit_length()]
        cell = Cat(column, now.bank[: (part.banks - 1).bit_length()], rows[now.bank])
        found = ~self._add_cells(m, cell, ~written, command == rules.Command.WRITE)

        reading, late = Signal(), Signal(part.data_bits)
        driven = Mux(reading, found, ~found)
        clocked += [
            reading.eq(command == rules.Command.READ),
            late.eq(driven),
            pins.dq_i.eq(Mux(self._delay == 0, driven, late ^ self._delay[1]) | self._stuck),
        ]

        # Of a run of like accesses, only the first and the last can break a rule.
        before, probed = Signal.like(now), self._probed
        clocked += [probed.eq(now), before.eq(probed)]
        is_access = probed.ras_n & ~probed.cas_n & ~probed.address[10]
        within_run = is_access & (_kind(before) == _kind(probed)) & (_kind(now) == _kind(probed))
        is_idle = (probed.as_value()[:3] == rules.Command.NOP) & ~probed.driving
        started = Signal()
        clocked += started.eq(1)
        m.d.comb += self._notable.eq(started & ~is_idle & ~within_run)
        return m

    def _add_cells(self, m: Module, address: Value, written: Value, writing: Value) -> Value:
        width, depth = len(written), 1 << len(address)
        if not self._compiled:
            m.submodules.cells = cells = memory.Memory(shape=width, depth=depth, init=[])
            read, write = cells.read_port(domain=DOMAIN), cells.write_port(domain=DOMAIN)
            m.d.comb += [read.addr.eq(address), write.addr.eq(address)]
            m.d.comb += [write.data.eq(written), write.en.eq(writing)]
            return read.data
        return large_ram(m, DOMAIN, address, written, writing)

    def violations(self, engine: Engine, clock_hz: Fraction) -> list[Violation]:
        """What an engine's commands so far break, on the strictest known part of this size."""
        taken = self._taken.setdefault(engine, [])
        taken.append(engine.collected("sdram"))
        values = np.concatenate([values for _, values in taken]).astype(np.int32)
        pins = {str(name): values >> f.offset & (1 << f.width) - 1 for name, f in _PROBE}
        recording = rules.Recording(
            times=np.concatenate([times for times, _ in taken]),
            cs_n=np.zeros_like(values),
            period_ps=float(PS_PER_S / clock_hz),
            end_ps=engine.now_ps,
            **pins,
        )
        return rules.check(recording, _strictest(self._part))


def _kind(pins: data.View) -> Value:
    return Cat(pins.we_n, pins.cas_n, pins.ras_n, pins.driving, pins.bank)


def _strictest(part: Sdram) -> rules.Part:
    """Sellers fit whichever memory is to hand."""
    known = [vars(known) for known in rules.PARTS.values()]
    alike = [one for one in known if (one["rows"] > 2048) == (part.rows > 2048)]
    limits = {name: max(one[name] for one in alike) for name in alike[0]}
    return rules.Part(**limits | {"banks": part.banks, "rows": part.rows})
