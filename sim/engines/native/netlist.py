"""A bench as Amaranth's netlist, and a quicker way to tell that it has been seen before."""

import pickle
from importlib import import_module
from io import BytesIO
from typing import Any, cast

from amaranth.hdl import Fragment, MemoryData, Shape, Signal

from rxcard.sim.engines.bench import LARGE_RAM, Harness
from rxcard.sim.engines.native.logic import kind_of

# Amaranth keeps its netlist private. It is the same throughout 0.5, to which rxcard is pinned.
_ir: Any = import_module("amaranth.hdl._ir")
_nir: Any = import_module("amaranth.hdl._nir")


class Elaborated:
    """A harness, elaborated. Its ports are its signals by their names, and `clock0` and so on."""

    def __init__(self, harness: Harness) -> None:
        signals = {f"clock{n}": domain.clk for n, domain in enumerate(harness.domains.values())}
        taps = [
            s for tap in harness.players + harness.takers for s in (tap.data, tap.valid, tap.ready)
        ]
        signals |= {signal.name: signal for signal in [harness.watched, *taps]}
        self._ports = {name: (signal, None) for name, signal in signals.items()}
        self._fragment: Any = Fragment.get(harness, None)

    def description(self) -> bytes | None:
        """Bytes that differ whenever the netlists would, and are far quicker to make.

        None for a design that holds something which cannot be described.
        """
        described = BytesIO()
        try:
            _Describer(described).dump((self._ports, self._fragment))
        except (pickle.PicklingError, AttributeError, TypeError, RecursionError):
            return None
        return described.getvalue()

    def netlist(self) -> Any:
        """As from `build_netlist`, but for the ports of submodules, which only Verilog needs."""
        netlist = _nir.Netlist()
        _ir._emit_netlist(netlist, self._fragment.prepare(self._ports, hierarchy=("top",)))
        netlist.check_comb_cycles()
        for cell in netlist.cells:
            cell.resolve_nets(netlist)
        _expand_large_rams(netlist.cells)
        return netlist


class _Describer(pickle.Pickler):
    """Writes all that a fragment holds, less serial numbers and the objects that made it.

    The result is only ever compared, and never loaded.
    """

    def reducer_override(self, obj: Any) -> Any:
        if isinstance(obj, Signal):
            return Signal, (len(obj), obj.shape().signed, obj.init, obj.reset_less)
        if isinstance(obj, MemoryData):
            shape = Shape.cast(obj.shape)
            return MemoryData, (shape.width, shape.signed, cast(Any, obj.init)._raw)
        if isinstance(obj, Fragment):
            return type(obj), (), vars(obj) | {"origins": None, "generated": None}
        return NotImplemented


def clock_net(netlist: Any, number: int) -> int:
    return _nir.Net.from_cell(0, netlist.top.ports_i[f"clock{number}"][0])


def _expand_large_rams(cells: list[Any]) -> None:
    for index, cell in enumerate(cells):
        if kind_of(cell) == "Instance" and cell.type == LARGE_RAM:
            pins, memory = cell.ports_i, len(cells)
            width, depth = len(pins["written"]), 1 << len(pins["address"])
            port = dict(addr=pins["address"], clk=pins["clock"][0], clk_edge="pos", src_loc=None)
            enables = pins["writing"] * width
            cells[index] = _nir.SyncReadPort(
                0, memory, width=width, en=_nir.Net.from_const(1), transparent_for=(), **port
            )
            cells += [
                _nir.Memory(
                    0, width=width, depth=depth, init=(), name="", attributes={}, src_loc=None
                ),
                _nir.SyncWritePort(0, memory, data=pins["written"], en=enables, **port),
            ]
