"""A circuit as Verilog modules, one for each of the source's submodules that has any logic.

A submodule's ports are the bits that cross its border, and no others. There is no `always @*`,
which a simulator may leave asleep, and so at X, until one of its inputs first changes.
"""

from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from itertools import groupby
from textwrap import wrap
from typing import Any, NamedTuple

from rxcard.boards.verilog.circuit import (
    Bits,
    Circuit,
    FlipFlops,
    Gate,
    InputPort,
    MemoryArray,
    Node,
    ReadPort,
    Scope,
    VendorCell,
    WritePort,
    runs,
)
from rxcard.boards.verilog.expressions import INDENT, Speller, block, chunks, literal, sized, sliced
from rxcard.boards.verilog.names import Labels, Namespace, plain
from rxcard.boards.verilog.simplify import simplify

COLUMNS = 100
_LONGEST_SHARED = 40
"""An unnamed expression of up to so many characters is written out at each of its uses."""
_LONGEST_INLINED = 80
_LONGEST_CHAIN = 4000
"""Of multiplexers, which read best as one table."""
_LOOP_WORDS = range(16, 4097)
"""A loop sets a run of equal words. Synthesizers limit a loop's turns, some to 5000."""
_SIMULATION_ONLY = "`ifndef SYNTHESIS"
_SYNCHRONIZER = {"ASYNC_REG": "TRUE", "syn_preserve": 1}
"""These keep a synchronizer's stages from being merged, or made into a shift-register cell."""


class VerilogText(NamedTuple):
    """`landmarks` has the names that each was given. Unused bits may leave it none, or several."""

    text: str
    landmarks: dict[str, list[str]]


def write_modules(
    netlist: Any, name: str, ports: Sequence[str], landmarks: Sequence[str] = ()
) -> VerilogText:
    """The module `name`, with its ports in that order, and then those below it.

    `netlist` is Amaranth's. `landmarks` are paths of registers and memories, such as "link.stage0".
    Each gets a name that occurs only once in a project, so that constraints need no hierarchy. The
    read registers of the memory "ram" have the path "ram.read". The stages of synchronizers that
    take an asynchronous signal are landmarks without being asked for.
    """
    hierarchy = _Hierarchy(Circuit(netlist), name, ports, landmarks)
    text = "\n".join("\n".join(module.lines()) + "\n" for module in hierarchy.modules.values())
    return VerilogText(text, hierarchy.landmarks)


class _Hierarchy:
    """Sorts the nodes into modules, and finds which of their bits cross each border."""

    def __init__(
        self, circuit: Circuit, name: str, ports: Sequence[str], landmarks: Sequence[str]
    ) -> None:
        self.circuit, self.name, self.ports = circuit, name, ports
        self.landmarks: dict[str, list[str]] = {path: [] for path in landmarks}
        self.nodes: dict[Scope, list[Node]] = defaultdict(list)
        self.entering: dict[Scope, dict[Node, set[int]]] = defaultdict(lambda: defaultdict(set))
        self.leaving: dict[Scope, dict[Node, set[int]]] = defaultdict(lambda: defaultdict(set))
        self.uses: Counter[Node] = Counter()
        self.needs_wire: set[Node] = set()
        self.chained: set[Node | None] = set()
        """What a multiplexer gives when its select is low."""
        nodes = simplify(circuit)
        self._route((), circuit.outputs.values())
        for node in nodes:
            self.nodes[node.scope].append(node)
            if isinstance(node, FlipFlops) and _takes_any_timing(node):
                self.landmarks.setdefault(".".join((*node.scope, node.name)), [])
            self._route(node.scope, node.reads())
            self.needs_wire.update(c.node for c in chunks(_edges_of(node)) if c.node)
            if isinstance(node, Gate) and node.operator == "m":
                self.chained.add(next(chunks(node.inputs[2])).node)

        self.scopes = scopes = sorted(
            {(), *(s[: n + 1] for s in self.nodes for n in range(len(s)))}
        )
        self.labels = {scope: Labels(circuit.labels[scope]) for scope in scopes}
        module_names = Namespace()
        self.modules: dict[Scope, _Module] = {}
        for scope in scopes:
            wanted = f"{name}__{'_'.join(map(plain, scope))}" if scope else name
            self.modules[scope] = _Module(self, scope, module_names.take(wanted))

    def _route(self, reader: Scope, vectors: Iterable[Bits]) -> None:
        for node, bits, first, _ in (chunk for vector in vectors for chunk in chunks(vector)):
            if node is None:
                continue
            self.uses[node] += 1
            if node.scope != reader or len(bits) < node.width:
                self.needs_wire.add(node)
            shared = max(n for n in range(len(reader) + 1) if node.scope[:n] == reader[:n])
            for crossing, scope in ((self.leaving, node.scope), (self.entering, reader)):
                for depth in range(shared, len(scope)):
                    crossing[scope[: depth + 1]][node].update(range(first, first + len(bits)))

    def name_of(self, scope: Scope, node: Node, held: range) -> str | None:
        """What a module would call some of a node's bits. Those from elsewhere say from where."""
        bits = node.bits[held.start : held.stop]
        here = self.labels[scope].name_of(bits)
        if isinstance(node, InputPort):
            return node.name if len(held) == node.width else here or node.name
        own = node.name if isinstance(node, FlipFlops) else None
        home = self.labels[node.scope].name_of(bits, preferred=own)
        if node.scope == scope:
            return home
        if here and (here != home or node.scope[: len(scope)] != scope):
            return here
        return "_".join([*map(plain, node.scope[-1:]), home or "net"])


def _takes_any_timing(node: FlipFlops) -> bool:
    """Whether this is a synchronizer's first stage, or any stage of a reset synchronizer."""
    return node.is_synchronizer and (node.name.startswith("stage0") or node.inputs[1] != (0,))


def _edges_of(node: Node) -> Bits:
    """The bits that stand in a node's `always @(...)`."""
    if isinstance(node, FlipFlops):
        return node.inputs[0] + node.inputs[1]
    if isinstance(node, ReadPort) and node.edge:
        return node.inputs[1]
    return node.inputs[0] if isinstance(node, WritePort) else ()


class _Module:
    """The text of one module. Its ports are named at once, since its parent needs them."""

    def __init__(self, hierarchy: _Hierarchy, scope: Scope, name: str) -> None:
        self._hierarchy, self._scope, self.name = hierarchy, scope, name
        self._nodes = hierarchy.nodes[scope]
        # A name inside a module would hide that of its own instance.
        taken = [hierarchy.modules[scope[:-1]].instances[scope]] if scope else hierarchy.ports
        self._names = Namespace([hierarchy.name, *taken])
        self._speller = Speller(hierarchy.labels[scope], self._names)
        self.inputs: dict[str, Bits] = {}
        self.outputs: dict[str, Bits] = {}
        if scope:
            self.inputs = self._name_ports(hierarchy.entering[scope])
            self.outputs = self._name_ports(hierarchy.leaving[scope])
        else:
            self.inputs = {name: node.bits for name, node in hierarchy.circuit.inputs.items()}
            self.outputs = hierarchy.circuit.outputs
        for port, bits in self.inputs.items():
            self._hold(bits, port)
        below = [each for each in hierarchy.scopes if each and each[:-1] == scope]
        self.instances = {each: self._names.take(plain(each[-1])) for each in below}
        self._undriven = dict(self.outputs)
        self._memories: dict[MemoryArray, str] = {}

    def _name_ports(self, crossing: dict[Node, set[int]]) -> dict[str, Bits]:
        ports = {}
        for node in sorted(crossing, key=lambda node: not isinstance(node, InputPort)):
            for held in runs(crossing[node]):
                name = self._hierarchy.name_of(self._scope, node, held) or "net"
                ports[self._names.take(name)] = node.bits[held.start : held.stop]
        return ports

    def _hold(self, bits: Bits, name: str) -> None:
        for node, _, first, _ in chunks(bits):
            assert node is not None
            self._speller.wires[node][range(first, first + len(bits))] = name

    def _landmark(self, name: str) -> str | None:
        """The name of one of this module's registers or memories, if constraints refer to it."""
        landmarks, path = self._hierarchy.landmarks, ".".join((*self._scope, name))
        if path not in landmarks:
            return None
        number, words = list(landmarks).index(path), map(plain, path.split(".")[-2:])
        unique = self._names.take(f"{self._hierarchy.name}_cdc{number}_{'_'.join(words)}")
        landmarks[path].append(unique)
        return unique

    def _declare(
        self, kind: str, bits: Bits, value: str = "", name: str | None = None
    ) -> list[str]:
        """Give some of a node's bits a name: that of an output, if they are exactly one."""
        ((node, _, first, _),) = chunks(bits)
        assert node is not None
        wanted = self._hierarchy.name_of(self._scope, node, range(first, first + len(bits)))
        port = next((name for name, driven in self._undriven.items() if driven == bits), None)
        name = name or port or self._names.take(wanted or ("q" if kind == "reg" else "net"))
        self._undriven.pop(name, None)
        self._hold(bits, name)
        if name == port and kind == "wire":
            return [f"assign {name} = {value};"] if value else []
        declared = f"{kind} {sized(len(bits))}{name}"
        return [f"{declared} = {value};" if value else f"{declared};"]

    def lines(self) -> Iterator[str]:
        modules, spell = self._hierarchy.modules, self._speller
        children = {name: modules[scope] for scope, name in self.instances.items()}
        storage = [line for node in self._nodes for line in self._storage(node)]
        outputs = [bits for child in children.values() for bits in child.outputs.values()]
        wires = [line for bits in outputs for line in self._declare("wire", bits)]
        logic = [line for node in self._nodes for line in self._logic(node)]
        logic += [f"assign {name} = {spell.text(bits)};" for name, bits in self._undriven.items()]
        processes = [self._process(node) for node in self._nodes]
        instances = [
            self._instance(child.name, name, child.inputs | child.outputs)
            for name, child in children.items()
        ]
        contents = [self._contents(memory, name) for memory, name in self._memories.items()]
        states = [
            f"localparam {name} = {number};" for (_, number), name in sorted(spell.states.items())
        ]

        ports = self.inputs | self.outputs
        order = list(ports) if self._scope else self._hierarchy.ports
        declared = [
            f"{'input' if name in self.inputs else 'output'} {sized(len(ports[name]))}{name};"
            for name in order
        ]
        yield from _wrapped(f"module {self.name}({', '.join(order)});")
        sections = [declared, states, storage, wires, logic, *processes, *instances, *contents]
        for number, section in enumerate(filter(None, sections)):
            yield from [""] * bool(number)
            for line in section:
                yield from [line] if line.startswith("`") else _wrapped(INDENT + line)
        yield "endmodule"

    def _storage(self, node: Node) -> Iterator[str]:
        if isinstance(node, FlipFlops):
            init = literal(node.init, node.width)
            (declared,) = self._declare("reg", node.bits, init, self._landmark(node.name))
            yield _attributes(_SYNCHRONIZER if node.is_synchronizer else {}) + declared
        elif isinstance(node, VendorCell):
            for held in node.outputs.values():
                yield from self._declare("wire", node.bits[held.start : held.stop])
        elif isinstance(node, ReadPort):
            if (memory := node.memory) not in self._memories:
                name = self._landmark(memory.name) or self._names.take(plain(memory.name))
                self._memories[memory] = name
                array = f"{name} [0:{len(memory.words) - 1}]"
                yield f"{_attributes(memory.attributes)}reg {sized(memory.width)}{array};"
            if node.edge:
                yield from self._declare(
                    "reg", node.bits, "", self._landmark(f"{memory.name}.read")
                )

    def _logic(self, node: Node) -> list[str]:
        hierarchy, spell = self._hierarchy, self._speller
        if isinstance(node, ReadPort) and not node.edge:
            return self._declare("wire", node.bits, self._word(node.memory, node.inputs[0]))
        if not isinstance(node, Gate):
            return []
        term = spell.gate(node)
        is_multiplexer = node.operator == "m"
        if hierarchy.uses[node] > 1:
            longest = 0 if is_multiplexer else _LONGEST_SHARED
        else:
            is_link = is_multiplexer and node in hierarchy.chained
            longest = _LONGEST_CHAIN if is_link else _LONGEST_INLINED
        is_named = hierarchy.name_of(self._scope, node, range(node.width))
        if is_named or node in hierarchy.needs_wire or len(term.text) > longest:
            return self._declare("wire", node.bits, term.text)
        spell.inlined[node] = term
        return []

    def _word(self, memory: MemoryArray, address: Bits) -> str:
        return f"{self._memories[memory]}[{self._speller.text(address)}]"

    def _process(self, node: Node) -> list[str]:
        spell = self._speller
        if isinstance(node, VendorCell):
            pins = dict(zip(node.pins, node.inputs, strict=True))
            pins |= {pin: node.bits[held.start : held.stop] for pin, held in node.outputs.items()}
            return self._instance(node.kind, self._names.take(plain(node.name)), pins)
        if not isinstance(node, FlipFlops | ReadPort | WritePort) or not node.edge:
            return []
        events = f"{node.edge}edge {spell.text(_edges_of(node)[:1])}"
        if isinstance(node, WritePort):
            memory = next(memory for memory in self._memories if node in memory.writers)
            word = self._word(memory, node.inputs[2])
            body = self._writes(node, word)
        elif isinstance(node, ReadPort):
            body = self._read(node)
        else:
            body = spell.statements(node, node.statements)
            if node.inputs[1] != (0,):
                reset, init = spell.text(node.inputs[1]), literal(node.init, node.width)
                events += f" or posedge {reset}"
                body = [f"if ({reset}) {spell.text(node.bits)} <= {init};", *block("else", body)]
        return block(f"always @({events})", body) if body else []

    def _writes(self, port: WritePort, target: str, *conditions: str) -> list[str]:
        """A statement for each part of the word that has an enable of its own."""
        _, enables, _, data = port.inputs
        lines, first = [], 0
        for enable, group in groupby(enables):
            count = len(list(group))
            value = self._speller.text(data[first : first + count])
            term = self._speller.term((enable,))
            condition = " && ".join([term.under("&&"), *conditions]) if conditions else term.text
            lines.append(f"if ({condition}) {sliced(target, len(data), first, count)} <= {value};")
            first += count
        return lines

    def _read(self, port: ReadPort) -> list[str]:
        spell, (address, _, enable) = self._speller, port.inputs
        target, place = spell.text(port.bits), spell.term(address).under("==")
        body = [f"{target} <= {self._word(port.memory, address)};"]
        if (depth := len(port.memory.words)) < 1 << len(address):
            beyond = f"{place} >= {literal(depth, len(address))}"
            if _may_reach(address, depth):  # Hardware then gives any value, and a simulator X.
                guard = f"if ({beyond}) {target} <= {literal(0, port.width)};"
                body += [_SIMULATION_ONLY, guard, "`endif"]
        for writer in port.transparent_for:
            same = f"({spell.term(writer.inputs[2]).under('==')} == {place})"
            body += self._writes(writer, target, same)
        return body if enable == (1,) else block(f"if ({spell.text(enable)})", body)

    def _instance(self, kind: str, name: str, ports: dict[str, Bits]) -> list[str]:
        joined = [f"{INDENT}.{port}({self._speller.text(bits)})," for port, bits in ports.items()]
        return [f"{kind} {name} (", *joined[:-1], joined[-1].removesuffix(","), ");"]

    def _contents(self, memory: MemoryArray, name: str) -> list[str]:
        """A memory's initial words. A block RAM's read register has none, but in simulation."""
        lines, address, index = [], 0, ""
        for word, group in groupby(memory.words):
            end, value = address + len(list(group)), literal(word, memory.width)
            while end - address >= _LOOP_WORDS.start:
                index = index or self._names.take(f"{name}_index")
                stop = min(end, address + _LOOP_WORDS[-1])
                loop = f"for ({index} = {address}; {index} < {stop}; {index} = {index} + 1)"
                lines += [loop, f"{INDENT}{name}[{index}] = {value};"]
                address = stop
            lines += [f"{name}[{each}] = {value};" for each in range(address, end)]
            address = end
        ports = [
            n for n in self._nodes if isinstance(n, ReadPort) and n.memory is memory and n.edge
        ]
        if ports:
            zeros = [f"{self._speller.text(n.bits)} = {literal(0, n.width)};" for n in ports]
            lines += [_SIMULATION_ONLY, *zeros, "`endif"]
        return [f"integer {index};"] * bool(index) + block("initial", lines)


def _may_reach(address: Bits, depth: int) -> bool:
    return sum(1 << place for place, bit in enumerate(address) if bit != 0) >= depth


def _attributes(attributes: Mapping[str, Any]) -> str:
    values = {key: f'"{v}"' if isinstance(v, str) else int(v) for key, v in attributes.items()}
    return f"(* {', '.join(f'{key} = {v}' for key, v in values.items())} *) " if values else ""


def _wrapped(line: str) -> list[str]:
    """A long line as several. A chain of multiplexers gets a line for each."""
    if len(line) <= COLUMNS:
        return [line]
    margin = line[: len(line) - len(line.lstrip())] + 2 * INDENT
    rows = line.replace(" : ", f" :\n{margin}").split("\n")
    options = {"subsequent_indent": margin, "break_long_words": False, "break_on_hyphens": False}
    return [part for row in rows for part in wrap(row, COLUMNS, **options)]
