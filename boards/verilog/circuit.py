"""A design as gates, registers and memories, in a form that is close to Verilog's.

Amaranth's netlist has three kinds of cell for `If` and `Switch`. Here they become multiplexers
where they drive a wire, and nested `if` statements where they drive a register.
"""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from inspect import getfile
from itertools import groupby, pairwise
from typing import Any, NamedTuple

from amaranth.lib.cdc import FFSynchronizer

Bit = int | tuple["Node", int]
"""A constant 0 or 1, or one of a node's outputs."""
Bits = tuple[Bit, ...]
"""A vector, with its lowest bit first."""
Scope = tuple[str, ...]
"""The instances that lead from the top to a module."""

_SYNCHRONIZERS_FILE = getfile(FFSynchronizer)
_COMPARISONS = ("==", "!=", "u<", "u<=", "u>", "u>=", "s<", "s<=", "s>", "s>=")
_ONE_BIT_RESULT = ("r|", "r&", "r^", *_COMPARISONS)


@dataclass(eq=False, repr=False)
class Node:
    """Whatever drives a vector. Once it has a `replacement`, those bits stand for its own."""

    scope: Scope
    width: int
    inputs: list[Bits] = field(default_factory=list)
    replacement: Bits | None = None

    @property
    def bits(self) -> Bits:
        return tuple((self, bit) for bit in range(self.width))

    def reads(self) -> list[Bits]:
        return self.inputs


def resolved(bits: Iterable[Bit]) -> Bits:
    """The same bits, past every replacement."""
    found = []
    for bit in bits:
        while isinstance(bit, tuple) and bit[0].replacement is not None:
            bit = bit[0].replacement[bit[1]]
        found.append(bit)
    return tuple(found)


def constant(value: int, width: int) -> Bits:
    return tuple(value >> bit & 1 for bit in range(width))


def value_of(bits: Bits) -> int | None:
    """The number that the bits spell, if all are constant."""
    levels = [bit for bit in bits if isinstance(bit, int)]
    return sum(bit << n for n, bit in enumerate(levels)) if len(levels) == len(bits) else None


def runs(numbers: Iterable[int]) -> list[range]:
    """Sorted numbers, with each set of neighbors as one range."""
    groups = groupby(enumerate(sorted(numbers)), key=lambda pair: pair[1] - pair[0])
    found = [[number for _, number in group] for _, group in groups]
    return [range(run[0], run[-1] + 1) for run in found]


@dataclass(eq=False, repr=False, kw_only=True)
class InputPort(Node):
    name: str


@dataclass(eq=False, repr=False, kw_only=True)
class Gate(Node):
    """One of the operators of Amaranth's netlist. "m" is a multiplexer, with its select first."""

    operator: str


def gate(scope: Scope, operator: str, *inputs: Sequence[Bit]) -> Bits:
    width = 1 if operator in _ONE_BIT_RESULT else len(inputs[operator == "m"])
    return Gate(scope, width, [tuple(bits) for bits in inputs], operator=operator).bits


class Assign(NamedTuple):
    start: int
    value: Bits


class Branch(NamedTuple):
    """Taken if `when` is high, none of `unless` is, and no branch before it was taken."""

    when: Bit
    unless: Bits
    body: "list[Statement]"


class Choice(NamedTuple):
    """An `if` and its `else`s. It is `exclusive` if no two conditions can hold at once."""

    branches: list[Branch]
    exclusive: bool


Statement = Assign | Choice


@dataclass(eq=False, repr=False, kw_only=True)
class FlipFlops(Node):
    """A register. Its inputs are the clock and an asynchronous reset, which is mostly 0."""

    name: str
    edge: str
    init: int
    is_synchronizer: bool
    statements: list[Statement]

    def reads(self) -> list[Bits]:
        return [*self.inputs, *reads_of(self.statements)]


def reads_of(statements: list[Statement]) -> Iterator[Bits]:
    for statement in statements:
        if isinstance(statement, Assign):
            yield statement.value
            continue
        for branch in statement.branches:
            yield from ((bit,) for bit in (*branch.unless, branch.when))
            yield from reads_of(branch.body)


def clipped(statements: list[Statement], bits: range) -> list[Statement]:
    """What the statements do to some bits of their register, with no empty or impossible branch."""
    kept: list[Statement] = []
    for statement in statements:
        if isinstance(statement, Assign):
            start, value = statement
            if part := value[max(bits.start - start, 0) : max(bits.stop - start, 0)]:
                kept.append(Assign(max(start - bits.start, 0), resolved(part)))
            continue
        branches, skipped = [], []
        for branch in statement.branches:
            (when,) = resolved([branch.when])
            needed = skipped if when == 1 or not statement.exclusive else []
            unless = tuple(bit for bit in resolved([*branch.unless, *needed]) if bit != 0)
            if when == 0 or 1 in unless:
                continue
            if body := clipped(branch.body, bits):
                branches.append(Branch(when, unless, body))
            else:
                skipped.append(when)
            if when == 1:
                break
        if branches and branches[0][:2] == (1, ()):
            kept += branches[0].body
        elif branches:
            kept.append(Choice(branches, statement.exclusive))
    return kept


@dataclass(eq=False, repr=False, kw_only=True)
class WritePort(Node):
    """Its inputs are the clock, an enable for each bit, the address and the data."""

    edge: str


@dataclass(eq=False)
class MemoryArray:
    name: str
    width: int
    words: Sequence[int]
    attributes: dict[str, Any]
    writers: list[WritePort] = field(default_factory=list)


@dataclass(eq=False, repr=False, kw_only=True)
class ReadPort(Node):
    """Its inputs are the address and, if it has an `edge`, the clock and the enable."""

    memory: MemoryArray
    edge: str | None = None
    transparent_for: list[WritePort] = field(default_factory=list)


@dataclass(eq=False, repr=False, kw_only=True)
class VendorCell(Node):
    """An instance. `pins` names its inputs, and `outputs` says which of its bits each one has."""

    kind: str
    name: str
    pins: list[str]
    outputs: dict[str, range]


class Label(NamedTuple):
    """The name of a signal or of one of its fields. `states` are those of an enumeration."""

    name: str
    bits: Bits
    states: dict[int, str]


class Circuit:
    """The nodes of one of Amaranth's netlists. They are reached from `outputs`."""

    def __init__(self, netlist: Any) -> None:
        self._cells = cells = netlist.cells
        self._scopes: list[Scope] = [module.name[1:] for module in netlist.modules]
        self._nodes = [
            Node(self._scopes[cell.module_idx], len(cell.output_nets(index)))
            for index, cell in enumerate(cells)
        ]
        self.inputs = {
            name: InputPort((), width, name=name)
            for name, (_, width) in netlist.top.ports_i.items()
        }
        self.outputs = {name: self._bits(nets) for name, nets in netlist.top.ports_o.items()}
        self._nodes[0].replacement = (0, 1, *(b for n in self.inputs.values() for b in n.bits))

        self.labels: dict[Scope, list[Label]] = defaultdict(list)
        # A flip-flop has no name, but it holds the very dictionary of its signal's attributes.
        self._signal_names: dict[tuple[Scope, int], str] = {}
        for module, scope in zip(netlist.modules, self._scopes, strict=True):
            for signal, name in module.signal_names.items():
                self._signal_names[scope, id(signal.attrs)] = name
                self._label(scope, signal, netlist.signal_fields[signal])

        self._memories: dict[int, MemoryArray] = {}
        self._writers: dict[int, WritePort] = {}
        lower = {
            "Memory": self._memory,
            "SyncWritePort": self._write_port,
            "SyncReadPort": self._read_port,
            "AsyncReadPort": self._read_port,
            "FlipFlop": self._register,
            "Instance": self._instance,
            "Operator": self._operator,
            "Part": self._part,
            "Matches": self._matches,
            "PriorityMatch": self._priority,
            "AssignmentList": self._multiplexers,
        }
        by_kind: dict[str, list[int]] = {kind: [] for kind in lower}
        for index, cell in enumerate(cells[1:], 1):
            by_kind[type(cell).__name__].append(index)
        for kind, indices in by_kind.items():  # A memory comes before its ports.
            for index in indices:
                node = self._nodes[index]
                node.replacement = lower[kind](index, cells[index], node.scope)

    def _bits(self, nets: Iterable[Any]) -> Bits:
        return tuple(int(net) if net < 2 else (self._nodes[net.cell], net.bit) for net in nets)

    def _is(self, net: Any, kind: str) -> bool:
        return net.is_cell and type(self._cells[net.cell]).__name__ == kind

    def _label(self, scope: Scope, signal: Any, fields: dict[tuple[Any, ...], Any]) -> None:
        name = "" if signal.name.startswith("$") else signal.name
        for path, part in fields.items() if name else ():
            states = part.enum_variants or {}
            label = Label("_".join(map(str, (name, *path))), self._bits(part.value), states)
            self.labels[scope].append(label)

    def _memory(self, index: int, cell: Any, scope: Scope) -> Bits:
        self._memories[index] = MemoryArray(cell.name, cell.width, cell.init, cell.attributes)
        return ()

    def _write_port(self, index: int, cell: Any, scope: Scope) -> Bits:
        inputs = [self._bits(nets) for nets in ([cell.clk], cell.en, cell.addr, cell.data)]
        self._writers[index] = port = WritePort(scope, 0, inputs, edge=cell.clk_edge)
        self._memories[cell.memory].writers.append(port)
        return ()

    def _read_port(self, index: int, cell: Any, scope: Scope) -> Bits:
        memory = self._memories[cell.memory]
        port = ReadPort(scope, cell.width, [self._bits(cell.addr)], memory=memory)
        if hasattr(cell, "clk"):
            port.edge = cell.clk_edge
            port.inputs += [self._bits([cell.clk]), self._bits([cell.en])]
            port.transparent_for = [self._writers[writer] for writer in cell.transparent_for]
        return port.bits

    def _instance(self, index: int, cell: Any, scope: Scope) -> Bits:
        if cell.parameters or cell.ports_io:
            raise NotImplementedError(f"cannot export {cell.type}: it has parameters or pads")
        return VendorCell(
            scope,
            self._nodes[index].width,
            [self._bits(nets) for nets in cell.ports_i.values()],
            kind=cell.type,
            name=cell.name,
            pins=list(cell.ports_i),
            outputs={pin: range(first, first + n) for pin, (first, n) in cell.ports_o.items()},
        ).bits

    def _operator(self, index: int, cell: Any, scope: Scope) -> Bits:
        operator = "r|" if cell.operator == "b" else cell.operator
        inputs = [self._bits(nets) for nets in cell.inputs]
        if operator in ("s//", "s%"):
            raise NotImplementedError("cannot export signed division")
        result = gate(scope, operator, *inputs)
        if operator in ("u//", "u%"):  # Division by zero gives 0 in Amaranth, and X in Verilog.
            return gate(scope, "m", gate(scope, "r|", inputs[1]), result, constant(0, len(result)))
        return result

    def _part(self, index: int, cell: Any, scope: Scope) -> Bits:
        value, offset, stride = self._bits(cell.value), self._bits(cell.offset), cell.stride
        if stride.bit_count() == 1:
            offset = constant(0, stride.bit_length() - 1) + offset
        else:
            offset += constant(0, stride.bit_length())
            offset = gate(scope, "*", offset, constant(stride, len(offset)))
        value += (value[-1] if cell.value_signed else 0,) * (cell.width - len(value))
        return gate(scope, "s>>" if cell.value_signed else "u>>", value, offset)[: cell.width]

    def _matches(self, index: int, cell: Any, scope: Scope) -> Bits:
        found: Bits = (0,)
        for pattern in cell.patterns:
            pairs = zip(self._bits(cell.value), reversed(pattern), strict=True)
            cared = [(bit, int(level)) for bit, level in pairs if level != "-"]
            equal = gate(scope, "==", [bit for bit, _ in cared], [level for _, level in cared])
            found = gate(scope, "|", found, equal)
        return found

    def _is_exclusive(self, cell: Any) -> bool:
        """Whether a priority cell is a `Switch` whose cases all name different, whole values."""
        cases = [self._cells[net.cell] for net in cell.inputs if net.is_cell]
        patterns = [pattern for case in cases for pattern in case.patterns]
        return "-" not in "".join(patterns) and len(set(patterns)) == len(patterns)

    def _priority(self, index: int, cell: Any, scope: Scope) -> Bits:
        taken: list[Bit] = []
        enabled = still_open = self._bits([cell.en])
        exclusive = self._is_exclusive(cell)
        for bit in self._bits(cell.inputs):
            taken += gate(scope, "&", enabled if exclusive and bit != 1 else still_open, [bit])
            still_open = gate(scope, "&", still_open, gate(scope, "~", [bit]))
            enabled = (0,) if bit == 1 else enabled
        return tuple(taken)

    def _multiplexers(self, index: int, cell: Any, scope: Scope) -> Bits:
        """A chain for each part of the signal that is assigned by itself."""
        width, found = len(cell.default), ()
        ends = {end for a in cell.assignments for end in (a.start, a.start + len(a.value))}
        for first, end in pairwise(sorted({0, width, *(end for end in ends if end < width)})):
            part = self._bits(cell.default[first:end])
            for step in cell.assignments:
                if step.start <= first and end <= step.start + len(step.value):
                    value = self._bits(step.value[first - step.start : end - step.start])
                    part = gate(scope, "m", self._bits([step.cond]), value, part)
            found += part
        return found

    def _register(self, index: int, cell: Any, scope: Scope) -> Bits:
        data, width, steps = cell.data, len(cell.data), []
        if width and self._is(data[0], "AssignmentList"):
            source = self._cells[data[0].cell]
            if list(data) == sorted(source.output_nets(data[0].cell)):
                data = source.default
                steps = [
                    (self._branches_to(step.cond), Assign(step.start, self._bits(step.value)))
                    for step in source.assignments
                ]
        if self._bits(data) != self._nodes[index].bits:
            steps.insert(0, ((), Assign(0, self._bits(data))))
        name = self._signal_names.get((scope, id(cell.attributes)), "$signal")
        return FlipFlops(
            scope,
            width,
            [self._bits([cell.clk]), self._bits([cell.arst])],
            name=name,
            is_synchronizer=cell.src_loc[0] == _SYNCHRONIZERS_FILE and name.startswith("stage"),
            edge=cell.clk_edge,
            init=cell.init & (1 << width) - 1,
            statements=self._nested(steps),
        ).bits

    def _branches_to(self, condition: Any) -> tuple[Any, ...]:
        """The outputs of the priority cells that lead to a condition, the outermost first."""
        if condition == 1:
            return ()
        return (*self._branches_to(self._cells[condition.cell].en), condition)

    def _nested(self, steps: list[tuple[tuple[Any, ...], Assign]]) -> list[Statement]:
        statements: list[Statement] = []
        for index, group in groupby(steps, key=lambda step: step[0][0].cell if step[0] else None):
            inside = list(group)
            if index is None:
                statements += [assign for _, assign in inside]
                continue
            bodies = defaultdict(list)
            for (branch, *further), assign in inside:
                bodies[branch.bit].append((tuple(further), assign))
            cell = self._cells[index]
            conditions = enumerate(self._bits(cell.inputs))
            branches = [Branch(when, (), self._nested(bodies[n])) for n, when in conditions]
            statements.append(Choice(branches, self._is_exclusive(cell)))
        return statements
