"""The frame store and scan-out of a universal card: those of a fixed build, for any wall.

store.py     Joins the parts, and starts them afresh for each configuration. Read this first.
blocks.py    From a pixel's x and y to its address, and from that to its word of SDRAM.
scan_out.py  The address generator and the line buffer, whose counters and tables are loaded.
memory.py    The SDRAM, which outlasts a configuration, and which the management shares.
"""
