"""Signals between two clocks pass a synchronizer. No simulation would show that one does not."""

from collections import defaultdict
from functools import cache
from pathlib import Path

import pytest
from amaranth import ClockDomain, Fragment, Module, Signal
from amaranth.hdl import _ir, _nir
from amaranth.lib import cdc

from rxcard.gateware.card import Card
from support.outside import ROOT
from support.walls import plan_of

CLOCKED = (_nir.FlipFlop, _nir.SyncReadPort, _nir.SyncWritePort)


def crossings(design):
    """The module of each register that reads another clock's, by how it does so."""
    netlist = _ir.build_netlist(Fragment.get(design, None), [])
    cells, found = netlist.cells, defaultdict(list)

    @cache
    def clocks_of(index):
        cell = cells[index]
        if isinstance(cell, CLOCKED):
            return frozenset([cell.clk])
        if isinstance(cell, _nir.Top):
            return frozenset()
        return clocks_behind(cell)

    def clocks_behind(cell):
        return frozenset().union(*(clocks_of(net.cell) for net in cell.input_nets() if net.is_cell))

    def registers_behind(net):
        if not net.is_cell or isinstance(cells[net.cell], _nir.Top):
            return set()
        if isinstance(cells[net.cell], CLOCKED):
            return {net}
        edges = cells[net.cell].comb_edges_to(net.bit)
        return set().union(*(registers_behind(earlier) for earlier, _ in edges))

    for cell in cells:
        if not isinstance(cell, CLOCKED) or clocks_behind(cell) <= {cell.clk}:
            continue
        module = netlist.modules[cell.module_idx].name[-1].partition("$")[0]
        if Path(cell.src_loc[0]) != Path(cdc.__file__):
            found["unsynchronized"].append(module)
        elif any(len(registers_behind(net)) > 1 for net in cell.data):
            found["may glitch"].append(module)
        else:
            found["synchronized"].append(module)
    return found


def test_a_card_with_three_clocks():
    found = crossings(Card(plan_of(ROOT / "examples/ethernet.toml")))
    # A reply's length is steady from before `posted` crosses until `sent` has come back.
    assert found["unsynchronized"] == ["transmitter"]
    assert found["may glitch"] == []
    assert set(found["synchronized"]) >= {"stored", "freed", "posted", "sent", "written", "taken"}


@pytest.mark.parametrize("fault", ["unsynchronized", "may glitch"])
def test_a_bad_crossing_is_found(fault):
    m = Module()
    m.domains.other = ClockDomain()
    count, seen = Signal(2), Signal()
    m.d.other += count.eq(count + 1)
    if fault == "unsynchronized":
        m.d.sync += seen.eq(count[0])
    else:
        m.submodules.parity = cdc.FFSynchronizer(count.xor(), seen)
    assert list(crossings(m)) == [fault]
