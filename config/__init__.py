"""The files that users write or are given, read and checked. Nothing here plans or builds.

    wall, inputs, board, gamma   the wall file and the board file
    chips/, rows                 chip files, part markings and row drivers
    layout/                      the wiring inside a panel, and where the panels hang
    vendor/                      NovaStar and Colorlight receiver files
    reading/, section, units     text, TOML, CSV, pictures and quantities, however they were typed
    keys                         the key that makes its owner the only one to change a card
    writing, wall_writer         values and whole wall files, written out

`errors`, `files`, `processes` and `progress` serve every other folder too.
"""
