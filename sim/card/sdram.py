"""A simulated SDRAM: gateware that holds the data, and a probe that records its commands.

The commands are judged afterwards by `models.sdram`, and the clock's phase by `sdram_delays`.
"""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, field
from fractions import Fraction

import numpy as np
from amaranth import Cat, Elaboratable, Module, Mux, Signal, Value
from amaranth.lib import data, memory

from rxcard.gateware.store.sdram.interface import DOMAIN, Pins
from rxcard.planner.store.sdram import SdramPlan
from rxcard.planner.target import Sdram
from rxcard.sim.engines.bench import Engine, Port, Values, large_ram
from rxcard.sim.models import sdram as rules
from rxcard.sim.models.panel import Violation
from rxcard.sim.models.sdram_delays import CORNERS, Delays, Margins, check_margins, margins
from rxcard.sim.trace import PS_PER_S, Times

_PROBE = data.StructLayout(
    {"we_n": 1, "cas_n": 1, "ras_n": 1, "driving": 1, "bank": 2, "address": 13}
)
_OUTCOME = data.StructLayout({"takes_commands": 1, "read_edge": 3})
"""What happens at one phase of the clock. `read_edge` is 0 if data are sampled as they change."""
_READ_EDGES = (2, 3, 4)


@dataclass
class _Record:
    """What one engine has done."""

    delays: Delays = CORNERS["typical"]
    commands: list[tuple[Times, Values]] = field(default_factory=list)
    steps: int = 0
    last_step_ps: int = 0


class SdramStandIn(Elaboratable):
    """The PLL's phase, the pads and a memory with a CAS latency of 2, in the domain "memory".

    The model of the delays says what happens at each phase. Data that are sampled while they
    change are a mixture of two words, and a command that changes at the memory's clock edge
    spoils the mode until it is set again. Cells that were never written hold ones.

    Add `play` and `collect` to the bench. The board is a typical one until `set_delays`. The port
    "sdram_stuck" holds data lines high, and "sdram_deaf" has the PLL ignore its steps.
    """

    def __init__(self, plan: SdramPlan, pins: Pins, phase_step: Signal, *, compiled: bool) -> None:
        self._plan = plan
        self._part = part = plan.tiles.part
        self._pins, self._phase_step = pins, phase_step
        self._compiled = compiled
        self._phases = max(plan.sweep.points * plan.sweep.steps, 1)
        self._phase = Signal(range(self._phases), reset_less=True)
        self._stepping = Signal()
        self._entry = Signal(data.StructLayout({"outcome": _OUTCOME, "phase": len(self._phase)}))
        self._entering, self._deaf, self._stuck = Signal(), Signal(), Signal(part.data_bits)
        self._probed, self._notable = Signal(_PROBE), Signal()
        self._records: dict[Engine, _Record] = defaultdict(_Record)
        self.play = {
            "sdram_outcomes": Port(self._entry, DOMAIN, valid=self._entering),
            "sdram_deaf": Port(self._deaf, DOMAIN),
            "sdram_stuck": Port(self._stuck, DOMAIN),
        }
        self.collect = {
            "sdram": Port(self._probed, DOMAIN, valid=self._notable),
            "sdram_steps": Port(self._stepping, DOMAIN, valid=self._stepping),
        }

    def set_delays(self, engine: Engine, delays: Delays) -> None:
        """Give an engine that has not run yet another board's delays. This needs no compile."""
        self._records[engine].delays = delays
        outcomes = enumerate(self._outcomes(delays))
        engine.play("sdram_outcomes", [n << _OUTCOME.size | each.as_bits() for n, each in outcomes])

    def forget(self, engine: Engine) -> None:
        """For an engine that has been restarted."""
        self._records.pop(engine, None)

    def margins(self, engine: Engine) -> Margins:
        """The timing margins at the phase that the card has stepped its clock to."""
        record = self._record(engine)
        return self._margins(record.delays, record.steps)

    def _margins(self, delays: Delays, steps: int) -> Margins:
        period_ns = float(10**9 / self._plan.clock_hz)
        turns = self._plan.phase_degrees / 360 + steps / self._phases
        return margins(delays, period_ns, turns % 1 * period_ns)

    def _outcomes(self, delays: Delays) -> Iterator[data.Const]:
        for phase in range(self._phases):
            spare = self._margins(delays, phase)
            is_seen = spare.reads_steady_data and spare.read_edge in _READ_EDGES
            edge = spare.read_edge if is_seen else 0
            yield _OUTCOME.const({"takes_commands": spare.takes_commands, "read_edge": edge})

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

        outcome, has_mode = self._add_phase(m), Signal()
        with m.If((command != rules.SdramOpcode.NOP) & ~outcome.takes_commands):
            clocked += has_mode.eq(0)
        with m.Elif(command == rules.SdramOpcode.MODE):
            clocked += has_mode.eq(1)

        rows = Signal(data.ArrayLayout(range(part.rows), 4))
        with m.If(command == rules.SdramOpcode.ACTIVE):
            clocked += rows[now.bank].eq(now.address)
        column = now.address[: (part.columns - 1).bit_length()]
        cell = Cat(column, now.bank[: (part.banks - 1).bit_length()], rows[now.bank])
        found = ~self._add_cells(m, cell, ~written, has_mode & (command == rules.SdramOpcode.WRITE))

        reading, late, later = Signal(), Signal(part.data_bits), Signal(part.data_bits)
        driven = Mux(reading, found, ~found)
        clocked += [
            reading.eq(has_mode & (command == rules.SdramOpcode.READ)),
            late.eq(driven),
            later.eq(late),
        ]
        quick_lines = (1 << part.data_bits) // 3  # Every other one
        sampled = driven & quick_lines | late & ~quick_lines
        for edge, word in zip(_READ_EDGES, (driven, late, later), strict=True):
            sampled = Mux(outcome.read_edge == edge, word, sampled)
        clocked += pins.dq_i.eq(sampled | self._stuck)

        # Of a run of like accesses, only the first and the last can break a rule.
        before, probed = Signal.like(now), self._probed
        clocked += [probed.eq(now), before.eq(probed)]
        is_access = probed.ras_n & ~probed.cas_n & ~probed.address[10]
        within_run = is_access & (_kind(before) == _kind(probed)) & (_kind(now) == _kind(probed))
        is_idle = (probed.as_value()[:3] == rules.SdramOpcode.NOP) & ~probed.driving
        started = Signal()
        clocked += started.eq(1)
        m.d.comb += self._notable.eq(started & ~is_idle & ~within_run)
        return m

    def _add_phase(self, m: Module) -> data.View:
        """Step on each falling edge, as the ECP5's PLL does. Returns the phase's outcome."""
        was_high = Signal()
        m.d[DOMAIN] += was_high.eq(self._phase_step)
        m.d.comb += self._stepping.eq(was_high & ~self._phase_step & ~self._deaf)
        with m.If(self._stepping):
            m.d[DOMAIN] += self._phase.eq(Mux(self._phase == self._phases - 1, 0, self._phase + 1))

        typical = list(self._outcomes(CORNERS["typical"]))
        m.submodules.outcomes = table = memory.Memory(
            shape=_OUTCOME, depth=self._phases, init=typical
        )
        read, write = table.read_port(domain=DOMAIN), table.write_port(domain=DOMAIN)
        m.d.comb += [read.addr.eq(self._phase), write.addr.eq(self._entry.phase)]
        m.d.comb += [write.data.eq(self._entry.outcome), write.en.eq(self._entering)]
        return read.data

    def _add_cells(self, m: Module, address: Value, written: Value, writing: Value) -> Value:
        width, depth = len(written), 1 << len(address)
        if not self._compiled:
            m.submodules.cells = cells = memory.Memory(shape=width, depth=depth, init=[])
            read, write = cells.read_port(domain=DOMAIN), cells.write_port(domain=DOMAIN)
            m.d.comb += [read.addr.eq(address), write.addr.eq(address)]
            m.d.comb += [write.data.eq(written), write.en.eq(writing)]
            return read.data
        return large_ram(m, DOMAIN, address, written, writing)

    def _record(self, engine: Engine) -> _Record:
        record, (step_times, _) = self._records[engine], engine.collected("sdram_steps")
        record.commands.append(engine.collected("sdram"))
        record.steps += len(step_times)
        record.last_step_ps = int(step_times.max(initial=record.last_step_ps))
        return record

    def violations(self, engine: Engine, clock_hz: Fraction) -> list[Violation]:
        """What an engine's commands so far break, on the strictest known part of this size.

        A card that is stepping the clock tries bad phases on purpose, so the margins are judged
        from its last step on.
        """
        record = self._record(engine)
        taken = record.commands
        values = np.concatenate([values for _, values in taken]).astype(np.int32)
        pins = {str(name): values >> f.offset & (1 << f.width) - 1 for name, f in _PROBE}
        recording = rules.Recording(
            times=np.concatenate([times for times, _ in taken]),
            cs_n=np.zeros_like(values),
            period_ps=float(PS_PER_S / clock_hz),
            end_ps=engine.now_ps,
            **pins,
        )
        command = np.where(recording.times > record.last_step_ps, values & 7, rules.SdramOpcode.NOP)
        commands = recording.times[command != rules.SdramOpcode.NOP]
        reads = recording.times[command == rules.SdramOpcode.READ]
        broken = rules.check(recording, _strictest(self._part))
        return broken + check_margins(self.margins(engine), commands, reads)


def _kind(pins: data.View) -> Value:
    return Cat(pins.we_n, pins.cas_n, pins.ras_n, pins.driving, pins.bank)


def _strictest(part: Sdram) -> rules.SdramPart:
    """The slowest limits of all known parts of this size, since sellers fit any of them."""
    known = [vars(known) for known in rules.PARTS.values()]
    alike = [one for one in known if (one["rows"] > 2048) == (part.rows > 2048)]
    limits = {name: max(one[name] for one in alike) for name in alike[0]}
    return rules.SdramPart(**limits | {"banks": part.banks, "rows": part.rows})
