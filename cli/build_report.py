"""What the commands print about a finished build."""

from collections.abc import Iterator

from rxcard.boards.margins import LIMIT_TITLES, show_ns
from rxcard.boards.records import BuildReport
from rxcard.config.units import show

Rows = Iterator[tuple[str, str]]

_PLURALS = {"FIFO memory": "FIFO memories", "accepted": "accepted"}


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
        *_crossing_rows(built),
        *_pin_rows(built),
    ]


def _crossing_rows(built: BuildReport) -> Rows:
    counts = [
        f"{count} {kind if count == 1 else _PLURALS.get(kind, f'{kind}s')}"
        for kind, count in built.crossing_counts.items()
    ]
    yield "Crossings", ", ".join(counts) or "none between clocks"
    for crossing in built.crossings:
        way = f"from {crossing['source_domain']} to {crossing['destination_domain']}"
        if crossing["kind"] == "accepted":
            yield "Accepted", f"{crossing['destination']}, {way}: {crossing['reason']}"
        elif crossing["kind"] == "unchecked cell":
            yield "Unchecked", f"{crossing['destination']}, {way}"


def _pin_rows(built: BuildReport) -> Rows:
    delays_s = built.pin_delays_s
    if built.skew_s is None:
        yield "Pin skew", "unknown: nextpnr gives no delay for a panel pin"
        return
    first, last = (pick(delays_s, key=delays_s.__getitem__) for pick in (min, max))
    span = f", from {first} to {last}" if built.skew_s else ": nextpnr gives all pins one delay"
    yield "Pin skew", show_ns(built.skew_s) + span
    for key, margin in built.margins.items():
        title, available = LIMIT_TITLES[key], f"{show_ns(margin.available_s)} at {margin.pin}"
        if margin.needed_s is None or margin.margin_s is None:
            need = "the chip's need is unknown"
        else:
            need = f"the chip needs {show_ns(margin.needed_s)}, margin {show_ns(margin.margin_s)}"
        yield title[0].upper() + title[1:], f"{available}; {need}"
    if not built.margins:
        yield "Set-up, hold", "do not apply: no clock goes to the chips"
    yield "Left out", "the pads' own delays, and the board's buffers, traces and cable"
