"""The plan of the frame store: which memory holds a wall's frames, and whether it keeps up.

choice.py  Chooses block RAM, SPRAM or SDRAM, and two or three buffers. Read this first.
sdram.py   Chooses the SDRAM's layout, line buffer and clock.
tiles.py   Where each pixel lies in SDRAM, and the order in which a scan line is read.
timing.py  The SDRAM's command timing and clock phase, and the cycles that traffic takes.

A universal card always has three buffers in SDRAM.

universal.py        Plans its store, in place of choice.py.
blocks.py           Its layout, which one piece of logic can follow for any wall.
parameters.py       What its store takes from a configuration.
scan_parameters.py  The same for scan-out: the counters, the wiring and the panels.
"""
