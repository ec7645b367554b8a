"""An elaborated design as registers, the clock of each, and the logic between them.

It is read from Amaranth's netlist, bit by bit. A vendor's cell is told by its type and its ports:

    a PLL, divider or oscillator   makes clocks, and those of one cell at one rate are one clock
    a cell with one clock          is a register: it samples all inputs and drives all outputs
    a cell with several clocks     is not looked into
    a pad with no clock            leads outside
    any other cell                 is logic from all its inputs to all its outputs
"""

import re
from collections import defaultdict
from collections.abc import Callable, Hashable, Iterable, Iterator
from dataclasses import dataclass
from importlib import import_module
from typing import Any

from amaranth.hdl import Fragment

# Amaranth keeps its netlist private. It is the same throughout 0.5, to which rxcard is pinned.
_ir: Any = import_module("amaranth.hdl._ir")
_nir: Any = import_module("amaranth.hdl._nir")

Net = Any
"""One bit of the netlist: a constant, or an output of a cell."""

_MAKES_CLOCKS = re.compile(r"PLL|CLKDIV|OSC")
_CLOCK_PORT = re.compile(r"CK|CLOCK|\w*CLK[0-3ABNRW]?", re.IGNORECASE)
_ICE40_ASYNC_RESET = re.compile(r"SB_DFFN?E?([RS])")
_ECP5_ASYNC_RESETS = ("CD", "PD")


@dataclass(frozen=True, eq=False)
class ClockedElement:
    """What a clock edge changes: one bit of a register, a port of a memory, or a vendor's cell.

    A write port's one output stands for the contents of its memory.
    """

    cell: Any
    clock: Hashable
    inputs: tuple[Net, ...]
    outputs: tuple[Net, ...]
    data: Net | None = None
    """The input that it copies, if it is a plain flip-flop."""
    async_reset: Net | None = None

    @property
    def is_memory(self) -> bool:
        return isinstance(self.cell, _nir.SyncWritePort)


def reach(starts: Iterable[Net], steps: Callable[[Net], Iterable[Net]]) -> set[Net]:
    """All that can be reached from `starts`, themselves included."""
    found = set(starts)
    waiting = list(found)
    while waiting:
        for net in steps(waiting.pop()):
            if net not in found:
                found.add(net)
                waiting.append(net)
    return found


class RegisterGraph:
    """The graph of a component, of a fragment, or of the design that a platform has prepared.

    elements: all that is clocked.
    driver: the element behind each net that comes straight from one.
    exits: the nets that leave the graph, for a pad, a port or a cell that is not looked into.
    opaque: each vendor's cell with several clocks, and those clocks.
    """

    def __init__(self, design: Any, ports: Any = ()) -> None:
        if not isinstance(design, _ir.Design):
            design = Fragment.get(design, None).prepare(ports)
        # This is the first half of `build_netlist`. An undriven signal keeps nets of its own, so
        # that two clocks which nothing drives yet are not both the constant 0.
        self._netlist = netlist = _nir.Netlist()
        _ir._emit_netlist(netlist, design, all_undef_to_ff=True)
        netlist.resolve_all_nets()
        self._cells: list[Any] = netlist.cells
        self._fanin: dict[Net, tuple[Net, ...]] = {}
        self._clocks: dict[Net, Hashable] = {}
        self._contents: dict[int, list[Net]] = defaultdict(list)
        for index, cell in enumerate(self._cells):
            if isinstance(cell, _nir.SyncWritePort):
                self._contents[cell.memory].append(_nir.Net.from_cell(index, 0))

        self.exits: set[Net] = set()
        self.opaque: list[tuple[Any, list[Hashable]]] = []
        self.elements = [each for cell in enumerate(self._cells) for each in self._read(*cell)]
        self.driver = {net: element for element in self.elements for net in element.outputs}
        self._domains: dict[Hashable, str] = {}
        for fragment in design.fragments:  # From the top down, so the outermost name wins.
            for name, domain in fragment.domains.items():
                if domain.clk in netlist.signals:
                    self._domains.setdefault(self._clock(netlist.signals[domain.clk][0]), name)

    def fanin(self, net: Net) -> tuple[Net, ...]:
        """The inputs of the gate that drives a net. There are none if no gate does."""
        if net not in self._fanin:
            self._fanin[net] = tuple({each for each in self._gate_inputs(net) if each.is_cell})
        return self._fanin[net]

    def sources(self, nets: Iterable[Net]) -> set[Net]:
        """The outputs of elements, and the pins, from which logic makes these nets."""
        ends = (net for net in reach(nets, self.fanin) if net.is_cell and not self.fanin(net))
        return {net for net in ends if net in self.driver or self._comes_from_outside(net)}

    def loaded(self, element: ClockedElement) -> Net | None:
        """The one net that a flip-flop copies or inverts, whatever enables or resets it."""
        if element.data is None:
            return None
        nets = reach([element.data], self._passed_on)
        ends = [net for net in nets if net.is_cell and not self._passed_on(net)]
        ends = [net for net in ends if net not in element.outputs]
        return ends[0] if len(ends) == 1 else None

    def or_terms(self, net: Net) -> list[Net]:
        """The nets of which this one is the OR, or else the net itself."""

        def terms(net: Net) -> tuple[Net, ...]:
            operator = getattr(self._cells[net.cell], "operator", None)
            return self.fanin(net) if operator in ("|", "r|", "b") else ()

        return [each for each in reach([net], terms) if not terms(each)]

    def marked(self, attribute: str) -> dict[Net, Any]:
        """The value of an attribute, for each net of the signals and memories that have it."""
        found = {}
        for signal, nets in self._netlist.signals.items():
            if value := signal.attrs.get(attribute):
                found |= dict.fromkeys(nets, value)
        for index, nets in self._contents.items():
            if value := self._cells[index].attributes.get(attribute):
                found |= dict.fromkeys(nets, value)
        return found

    def name(self, cell: Any) -> str:
        """The path of a register, a memory or a vendor's cell, from below the top module."""
        module = self._netlist.modules[cell.module_idx]
        if isinstance(cell, _nir.FlipFlop):
            # A flip-flop has no name, but it holds the very dictionary of its signal's attributes.
            names = module.signal_names.items()
            own = next((n for signal, n in names if signal.attrs is cell.attributes), "(unnamed)")
        else:
            own = getattr(cell, "name", None) or self._cells[cell.memory].name
        return ".".join((*module.name[1:], own))

    def width(self, element: ClockedElement) -> int:
        """The bits that an element holds: one, or a word."""
        return len(element.cell.data) if element.is_memory else max(len(element.outputs), 1)

    def domain(self, clock: Hashable) -> str:
        return self._domains.get(clock, "(no domain)")

    def _read(self, index: int, cell: Any) -> Iterator[ClockedElement]:
        if isinstance(cell, _nir.Instance):
            yield from self._read_instance(index, cell)
        elif isinstance(cell, _nir.Top | _nir.IOBuffer):
            self.exits |= cell.input_nets()
        elif isinstance(cell, _nir.FlipFlop | _nir.SyncReadPort | _nir.SyncWritePort):
            yield from self._read_storage(index, cell)

    def _read_storage(self, index: int, cell: Any) -> Iterator[ClockedElement]:
        if (clock := self._clock(cell.clk)) is None:
            return
        if isinstance(cell, _nir.FlipFlop):
            reset = cell.arst if cell.arst.is_cell else None
            for bit, data in enumerate(cell.data):
                output = _nir.Net.from_cell(index, bit)
                yield ClockedElement(cell, clock, (data,), (output,), data, reset)
        elif isinstance(cell, _nir.SyncReadPort):
            inputs = (*cell.addr, cell.en, *self._contents[cell.memory])
            yield ClockedElement(cell, clock, inputs, tuple(cell.output_nets(index)))
        else:
            inputs = (*cell.addr, *cell.en, *cell.data)
            yield ClockedElement(cell, clock, inputs, (_nir.Net.from_cell(index, 0),))

    def _read_instance(self, index: int, cell: Any) -> Iterator[ClockedElement]:
        if _is_logic(cell):
            return
        clock_ports = _clock_ports(cell)
        found = (self._clock(cell.ports_i[port][0]) for port in clock_ports)
        clocks = [clock for clock in dict.fromkeys(found) if clock is not None]
        if len(clocks) != 1:
            self.exits |= cell.input_nets()
            if clocks:
                self.opaque.append((cell, clocks))
            return
        ports = {port: nets for port, nets in cell.ports_i.items() if port not in clock_ports}
        ice40 = _ICE40_ASYNC_RESET.fullmatch(cell.type)
        resets = [
            ports.pop(p)[0] for p in (ice40[1] if ice40 else _ECP5_ASYNC_RESETS) if p in ports
        ]
        is_flip_flop = len(ports.get("D", ())) == 1 and list(cell.ports_o) == ["Q"]
        yield ClockedElement(
            cell,
            clocks[0],
            tuple(net for nets in ports.values() for net in nets),
            tuple(cell.output_nets(index)),
            ports["D"][0] if is_flip_flop else None,
            next((net for net in resets if net.is_cell), None),
        )

    def _cell(self, net: Net) -> Any:
        return self._cells[net.cell] if net.is_cell else None

    def _gate_inputs(self, net: Net) -> Iterable[Net]:
        cell = self._cell(net)
        if isinstance(cell, _nir.Instance):
            return cell.input_nets() if _is_logic(cell) else ()
        if isinstance(cell, _nir.AsyncReadPort):
            return (*cell.addr, *self._contents[cell.memory])
        gates = (_nir.Operator, _nir.Part, _nir.Matches, _nir.PriorityMatch, _nir.AssignmentList)
        if isinstance(cell, gates):
            return (earlier for earlier, _ in cell.comb_edges_to(net.bit))
        return ()

    def _passed_on(self, net: Net) -> tuple[Net, ...]:
        """The data inputs of the multiplexer or the inverter that drives a net."""
        cell = self._cell(net)
        if isinstance(cell, _nir.AssignmentList):
            places = [(each.value, net.bit - each.start) for each in cell.assignments]
            return (cell.default[net.bit], *(v[bit] for v, bit in places if 0 <= bit < len(v)))
        if isinstance(cell, _nir.Operator) and cell.operator == "m":
            return tuple(value[net.bit] for value in cell.inputs[1:])
        return self.fanin(net) if len(self.fanin(net)) == 1 else ()

    def _comes_from_outside(self, net: Net) -> bool:
        cell = self._cells[net.cell]
        return isinstance(cell, _nir.Top | _nir.IOBuffer | _nir.Instance) and not _is_logic(cell)

    def _clock(self, net: Net) -> Hashable:
        """What a clock comes from, before any buffer or inverter. A constant is no clock: None."""
        if net not in self._clocks:
            ends = [n for n in reach([net], self.fanin) if n.is_cell and not self.fanin(n)]
            self._clocks[net] = frozenset(map(self._origin, ends)) or None
        return self._clocks[net]

    def _origin(self, net: Net) -> Hashable:
        """The net itself, but for an output of a PLL: that PLL, and what sets the output's rate."""
        cell = self._cells[net.cell]
        if not (isinstance(cell, _nir.Instance) and "PLL" in cell.type):
            return net
        port = next(name for name, (start, bits) in cell.ports_o.items() if net.bit < start + bits)
        if cell.type.startswith("SB_"):
            return net.cell, cell.parameters.get(f"PLLOUT_SELECT_PORT{port[-1]}") == "GENCLK_HALF"
        return net.cell, str(cell.parameters.get(f"{port}_DIV", port))


def _clock_ports(instance: Any) -> list[str]:
    if instance.type.startswith("SB_DFF"):
        return ["C"] * ("C" in instance.ports_i)
    if _MAKES_CLOCKS.search(instance.type):
        return []
    ports = instance.ports_i.items()
    return [port for port, nets in ports if _CLOCK_PORT.fullmatch(port) and not nets.is_const]


def _is_logic(cell: Any) -> bool:
    """Whether this is a vendor's cell with no clock and no pad, such as a LUT or a delay line."""
    return isinstance(cell, _nir.Instance) and not (
        cell.ports_io or _MAKES_CLOCKS.search(cell.type) or _clock_ports(cell)
    )
