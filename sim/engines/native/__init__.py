"""Amaranth's netlist as straight-line C++, a function for each clock."""
