"""Frame stores: they take pixels in the order of the input, and give them in that of the panels.

A store is a buffering policy on top of a memory, and any policy works with any memory.

    interface.py      The ports of a `FrameStore` and of a `PixelMemory`. Read this first.
    factory.py        Puts together the policy and the memory that the plan chose.
    double_buffer.py  The policy for a card that draws its own pictures.
    triple_buffer.py  The policy for live video, built of slot_table.py and slot_writer.py.
    addressing.py     From (x, y) to an address, for both policies.
    on_chip.py        The memory in block RAM, or in the SPRAM of spram.py.
    sdram/            The memory in SDRAM.
    scan_out.py       Reads scan lines from a store, for the driver.
    universal/        The triple buffer in SDRAM and scan-out, for a wall that is loaded.
"""
