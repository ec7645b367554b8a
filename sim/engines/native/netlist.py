"""A bench as Amaranth's netlist."""

from importlib import import_module
from typing import Any

from amaranth.hdl import Fragment

from rxcard.sim.engines.bench import LARGE_RAM, Harness
from rxcard.sim.engines.native.logic import kind_of

# Amaranth keeps its netlist private. It is the same throughout 0.5, to which rxcard is pinned.
_ir: Any = import_module("amaranth.hdl._ir")
_nir: Any = import_module("amaranth.hdl._nir")


def netlist_of(harness: Harness) -> Any:
    """Its ports are the harness's signals by their names, and `clock0` and so on."""
    signals = {f"clock{n}": domain.clk for n, domain in enumerate(harness.domains.values())}
    taps = [s for tap in harness.players + harness.takers for s in (tap.data, tap.valid, tap.ready)]
    signals |= {signal.name: signal for signal in [harness.watched, *taps]}
    ports = {name: (signal, None) for name, signal in signals.items()}
    netlist = _ir.build_netlist(Fragment.get(harness, None), ports)
    _expand_large_rams(netlist.cells)
    return netlist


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
