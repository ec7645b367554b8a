"""Writes a design as C++ source, with the exported functions that harness.cc expects.

Every value that is kept has a slot in `State`, and every partition has a bit in `State.awake`. An
equation whose value changes sets the bits of the partitions that read it.
"""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from graphlib import CycleError
from importlib import resources
from typing import Any

from rxcard.sim.engines.bench import Harness
from rxcard.sim.engines.native.equations import ASYNC_RESET, LOGIC, Equation, equations_of
from rxcard.sim.engines.native.logic import PLACEHOLDER, Logic, Piece, placeholder
from rxcard.sim.engines.native.netlist import clock_net
from rxcard.sim.engines.native.partitions import Partition, partitions_of
from rxcard.sim.engines.native.storage import Ram, Storage

_BANK = 32
"""The partitions that share a word of `awake`, and a function."""
_RUN = 4
"""So many sleeping partitions are passed by with one test."""


def source_of(harness: Harness, netlist: Any) -> tuple[str, list[Ram]]:
    """The C++ text, and the memories that it expects to be given."""
    top, cells = netlist.top, netlist.cells
    logic = Logic(cells, list(top.ports_i.values()))
    clocks = [clock_net(netlist, number) for number in range(len(harness.domains))]
    played = [top.ports_i[s.name] for tap in harness.players for s in (tap.data, tap.valid)]
    inputs = [(0, first, first + width) for first, width in played]
    while True:
        storage = Storage(logic, clocks, inputs)
        outputs = _outputs(harness, top, logic)
        try:
            equations = equations_of(logic, storage, outputs, inputs)
        except CycleError as error:
            # Amaranth has refused true loops, so this one runs through different bits of a word.
            # That word may have been folded into its readers, which leaves only splitting all.
            in_loop = [index for index, _, _ in error.args[1]]
            if not (sum(map(logic.split, in_loop)) or sum(map(logic.split, range(len(cells))))):
                raise
        else:
            writer = _Writer(partitions_of(equations), storage, inputs, list(outputs))
            return writer.source(len(clocks)), [Ram.of(cells[n]) for n, _, _ in storage.memories]


def _outputs(harness: Harness, top: Any, logic: Logic) -> dict[Piece, str]:
    """What the harness reads, in its order, as pieces of a cell past the last."""
    ports = [tap.ready for tap in harness.players]
    ports += [signal for tap in harness.takers for signal in (tap.valid, tap.data)]
    words = [logic.word(top.ports_o.get(signal.name, ())) for signal in ports]
    words += logic.words(top.ports_o.get("watched", (0,) * len(harness.watched)))
    return {(len(logic.cells), n, n): word for n, word in enumerate(words)}


def _read_after_update(partitions: Iterable[Partition]) -> set[Equation]:
    """The registers whose old values are still needed later in an edge. The rest change at once."""
    updated: dict[Piece, list[Equation]] = defaultdict(list)
    found: set[Equation] = set()
    for partition in partitions:
        for equation in reversed(partition.equations) if partition.phase != LOGIC else ():
            found.update(
                register for piece in equation.reads for register in updated.pop(piece, ())
            )
            if equation.phase != LOGIC:
                updated[equation.piece].append(equation)
    return found


class _Writer:
    def __init__(
        self,
        partitions: Sequence[Partition],
        storage: Storage,
        inputs: list[Piece],
        outputs: list[Piece],
    ) -> None:
        self._storage, self._inputs = storage, inputs
        self._banks: list[list[Partition]] = []
        for partition in sorted(partitions, key=lambda each: each.phase):
            last = self._banks[-1] if self._banks else []
            if not 0 < len(last) < _BANK or last[0].phase != partition.phase:
                self._banks.append([])
            self._banks[-1].append(partition)

        self._wakes: dict[Piece, dict[int, int]] = defaultdict(lambda: defaultdict(int))
        """The bits of `awake`, by word, that a piece sets when it changes."""
        registers = []
        for number, bank in enumerate(self._banks):
            for bit, partition in enumerate(bank):
                own = [
                    equation.piece for equation in partition.equations if equation.phase != LOGIC
                ]
                registers += own
                read = {piece for equation in partition.equations for piece in equation.reads}
                for piece in sorted(partition.inputs | read.intersection(own)):
                    self._wakes[piece][number] |= 1 << bit
        self._deferred = _read_after_update(p for bank in self._banks for p in bank)
        kept = dict.fromkeys([*outputs, *inputs, *storage.memories, *registers, *self._wakes])
        self._slots = {piece: slot for slot, piece in enumerate(kept)}
        self._names = {placeholder(piece): f"s.v[{slot}]" for piece, slot in self._slots.items()}

    def source(self, clocks: int) -> str:
        prelude = resources.files("rxcard.sim.engines.native").joinpath("prelude.h")
        lines = [
            prelude.read_text("utf-8"),
            f"struct State {{ u64 v[{len(self._slots)}]; u32 awake[{len(self._banks)}];",
            f"Change changes[{len(self._deferred) + 1}]; }};",
            "EXPORT u64 state_bytes() { return sizeof(State); }",
            "EXPORT void wake_all(State &s) { for (u32 &bits : s.awake) bits = -1; }",
            *(line for number in range(len(self._banks)) for line in self._bank(number)),
            *self._settle(),
            *self._feed(),
            *self._step(clocks),
            *self._power_up(),
        ]
        return self._filled("\n".join([*lines, ""]), self._names)

    def _banks_of(self, phase: int) -> list[int]:
        return [number for number, bank in enumerate(self._banks) if bank[0].phase == phase]

    def _bank(self, number: int) -> Iterator[str]:
        """A function that runs those of a bank's partitions that are awake."""
        bank = self._banks[number]
        if is_logic := bank[0].phase == LOGIC:
            awake = f"s.awake[{number}]"  # Logic wakes the logic that follows it.
            yield f"APART void bank{number}(State &s) {{"
        else:
            awake = "awake"
            arguments = "State &__restrict s, Change *__restrict c, u32 awake"
            yield f"APART Change *bank{number}({arguments}) {{"
        for first in range(0, len(bank), _RUN):
            yield f"if ({awake} & {(1 << _RUN) - 1 << first:#x}) {{"
            for bit, partition in enumerate(bank[first : first + _RUN], first):
                yield f"if ({awake} & {1 << bit:#x}) {{"
                yield from self._partition(partition)
                yield "}"
            yield "}"
        yield f"{awake} = 0;\n}}" if is_logic else "return c;\n}"

    def _partition(self, partition: Partition) -> Iterator[str]:
        names: dict[str, str] = {}
        for number, equation in enumerate(reversed(partition.equations)):
            yield f"const u64 x{number} = {self._filled(equation.text, names)};"
            if equation.phase == LOGIC:
                names[placeholder(equation.piece)] = f"x{number}"
            if equation.piece in self._slots:
                yield self._update(equation, f"x{number}")

    def _update(self, equation: Equation, value: str) -> str:
        slot, wakes = self._slots[equation.piece], self._wake(equation.piece)
        if equation in self._deferred:
            store = f"c->slot = {slot}; c++->value = {value};"
        elif wakes:
            store = f"s.v[{slot}] = {value};"
        else:
            return f"s.v[{slot}] = {value};"
        return f"if ({value} != s.v[{slot}]) {{ {store}{wakes} }}"

    def _wake(self, piece: Piece) -> str:
        wakes = self._wakes.get(piece, {})
        return "".join(f" s.awake[{word}] |= {bits:#x};" for word, bits in wakes.items())

    def _settle(self) -> Iterator[str]:
        yield "static void settle(State &s) {\nfor (;;) {"
        yield from (f"if (s.awake[{n}]) bank{n}(s);" for n in self._banks_of(LOGIC))
        resets = [f"s.awake[{n}]" for n in self._banks_of(ASYNC_RESET)]
        yield f"if (!({' | '.join(resets) or 0})) return;"
        yield from self._edge({ASYNC_RESET: "true"})
        yield "}\n}"

    def _feed(self) -> Iterator[str]:
        yield "EXPORT void feed(State &s, const u64 *in) {"
        for number, piece in enumerate(self._inputs):
            yield self._update(Equation(piece, ""), f"in[{number}]")
        yield "settle(s);\n}"

    def _step(self, clocks: int) -> Iterator[str]:
        yield "EXPORT void step(State &s, u64 due) {"
        yield from self._edge({clock: f"due & {1 << clock}" for clock in range(clocks)})
        for write in self._storage.writes:
            condition = f"due & {1 << write.clock} && {write.condition}"
            yield f"if ({condition}) {{ {write.statement}{self._wake(write.memory)} }}"
        yield "settle(s);\n}"

    def _edge(self, conditions: dict[int, str]) -> Iterator[str]:
        """Update the registers of the phases whose conditions hold, all at once."""
        banks = {n: due for phase, due in conditions.items() for n in self._banks_of(phase)}
        # What these registers wake is for the next edge.
        for n, due in banks.items():
            yield f"u32 awake{n} = 0; if ({due}) awake{n} = s.awake[{n}], s.awake[{n}] = 0;"
        yield "Change *c = s.changes;"
        yield from (f"if (awake{n}) c = bank{n}(s, c, awake{n});" for n in banks)
        yield "commit(s.v, s.changes, c);"

    def _power_up(self) -> Iterator[str]:
        registers = self._storage.registers
        inits = (registers[piece].init if piece in registers else 0 for piece in self._slots)
        yield f"static const u64 INITS[] = {{{','.join(f'{init}u' for init in inits)}}};"
        yield "EXPORT void power_up(State &s, const u64 *in, const u64 *rams) {"
        yield "__builtin_memcpy(s.v, INITS, sizeof INITS);"
        yield from (f"{placeholder(p)} = rams[{n}];" for n, p in enumerate(self._storage.memories))
        yield "wake_all(s);\nfeed(s, in);\n}"

    @staticmethod
    def _filled(text: str, names: dict[str, str]) -> str:
        return PLACEHOLDER.sub(lambda found: names.get(found[0], found[0]), text)
