"""Turning what was built back into Verilog that `rxcard.sim.netlist` can run."""
