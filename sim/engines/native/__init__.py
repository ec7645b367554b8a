"""Turns Amaranth's netlist into C++ that runs only the logic whose inputs have changed.

`netlist` -> `logic` (expressions), `storage` (state) -> `equations` -> `partitions` -> `source`

`translation` takes those steps and `library` compiles the result. Both keep theirs on the `shelf`.
"""
