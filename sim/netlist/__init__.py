"""Simulating the netlist of a finished build, in Verilator."""
