"""What the commands print about a finished build."""

from rxcard.boards.records import BuildReport
from rxcard.config.units import show


def build_rows(built: BuildReport) -> list[tuple[str, str]]:
    clocks = [
        (
            f"Clock {name}",
            f"needs {show(clock.needed_hz, 'Hz')}, reaches {show(clock.fmax_hz, 'Hz')}",
        )
        for name, clock in built.clocks.items()
    ]
    return [
        ("Bitstream", f"{built.bitstream}{'' if built.rebuilt else ' (unchanged)'}"),
        ("Uses", f"{built.logic_cells} logic cells, {built.block_rams} block RAMs"),
        *clocks,
    ]
