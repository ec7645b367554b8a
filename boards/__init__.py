"""Boards, and everything that takes a plan to a bitstream and on into a board's flash.

catalog, board, fpgas, pll   what a board is; only amaranth_platforms needs Amaranth for that
top/                         the card inside a real FPGA, with its clocks and pads
tools/, build                Yosys, nextpnr and the packer
records                      the report and the stamp, which say what a bitstream is for
flash/                       loading, backing up and writing a board
netlist/, verilog/           a finished build as Verilog to simulate, and the portable export
"""
