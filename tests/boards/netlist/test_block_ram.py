"""Our model of an ECP5's block RAM, when one port reads what the other writes."""

from fractions import Fraction

import pytest

from rxcard.boards.netlist.ecp5 import cell_libraries
from rxcard.boards.netlist.extract import Netlist
from rxcard.sim.engines.verilator import compile_netlist
from support.outside import program

pytestmark = pytest.mark.slow

SPOILED = {
    # The width and the address of the write, and then of the read.
    (9, 0x28, 9, 0x28): 0x1FF,
    (9, 0x28, 9, 0x30): 0,
    (18, 0x22, 18, 0x20): 0x1FF << 9,
    (36, 0x21, 18, 0x20): 0x1FF,
    (36, 0x2C, 18, 0x20): 0,
    (4, 0x2C, 9, 0x28): 0xF0,
    (2, 0x2A, 2, 0x2A): 0b11,
    (1, 0x2A, 1, 0x2B): 0,
}


def test_just_the_bits_that_are_being_written_read_wrong(tmp_path):
    """The RAMs hold zeros, and are written with zeros."""
    program("verilator")
    rams = [
        f"DP16KD_model #(.DATA_WIDTH_A({width_a}), .DATA_WIDTH_B({width_b})) ram{n} ("
        f".CLKA(clocks), .CEA(1), .WEA(1), .ADA({at_a}), "
        f".CLKB(clocks), .CEB(1), .WEB(0), .ADB({at_b}), .DOB(pins[{24 * n} +: 18]));"
        for n, (width_a, at_a, width_b, at_b) in enumerate(SPOILED)
    ]
    names = tuple(map(str, range(24 * len(rams))))
    head = f"module netlist (input clocks, locked, output [{len(names) - 1}:0] pins);"
    (file := tmp_path / "netlist.v").write_text("\n".join([head, *rams, "endmodule"]))
    with compile_netlist(Netlist(file, cell_libraries(), names, (Fraction(10**8),))) as compiled:
        words = compiled.run(1e-7).packed[-1].reshape(-1, 3)
    assert [int.from_bytes(bytes(word), "little") for word in words] == list(SPOILED.values())
