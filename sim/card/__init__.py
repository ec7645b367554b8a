"""The card on a simulated board. This is the only part of `sim` that imports the gateware.

`simulation` puts the card on an engine, with the `serial` and `ethernet` cables, the `video` and
`spi` sources and the `sdram` and `flash` that its plan needs. `run` drives one simulation to its
end, with its `pictures`, and `monitor` watches an endless one. A `flash_file` outlives the process.
"""
