"""What `rxcard decode` prints about a capture."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from itertools import groupby
from typing import TYPE_CHECKING, Any

from rxcard.cli.inspection import TimelineListing, further_keys
from rxcard.cli.reports import Row, result_rows
from rxcard.cli.terminal import print_json, print_table
from rxcard.config.units import show

if TYPE_CHECKING:
    from rxcard.cli.comparing import Comparison
    from rxcard.sim.comparison import LightCheck
    from rxcard.sim.decode.checking import Checked
    from rxcard.sim.decode.findings import Findings
    from rxcard.sim.decode.lines import LineTiming

_CHANNELS_IN_A_ROW = 16


def show_capture(
    found: Findings,
    checked: Checked | None,
    comparison: Comparison | None,
    as_json: bool,
    check: LightCheck | None = None,
    listing: TimelineListing | None = None,
) -> None:
    """Print the findings, with what a wall made of them and how our card compares, if known."""
    summary: dict[str, Any] = found.summary() | further_keys(check, listing)
    rows = dict(_rows(found))
    if checked:
        judged = checked.result.summary()
        summary |= judged | {"warnings": found.warnings + judged["warnings"]}
        rows |= dict(_checked_rows(checked, check))
    if as_json:
        print_json(summary | ({"comparison": comparison.summary()} if comparison else {}))
        return
    print_table(rows.items())
    if comparison:
        print()
        print_table(comparison.table(), ("Figure", "Capture", "Our card", "To match"))
        if changes := comparison.changes():
            print()
            print_table([("All changes", "\n".join(changes))])
    if listing:
        listing.print()


def _rows(found: Findings) -> Iterator[Row]:
    def choice(names: Sequence[str]) -> str:
        others = f"; the capture cannot tell it from {', '.join(names[1:])}"
        return names[0] + others * (len(names) > 1) if names else "not seen"

    sampled = f" at {show(found.sample_rate_hz, 'Hz')}" if found.sample_rate_hz else ""
    length = f"{show(found.duration_s, 's')}{sampled} of " if found.duration_s else ""
    yield "Capture", length + " ".join(found.pins)
    yield "Family", found.chips[0].family if found.chips else "not seen"
    if found.dmx:
        line = found.dmx
        yield "Line", f"{line.pin}, {show(line.baud, 'bit/s')}" + ", inverted" * line.inverted
        yield "Packets", f"{line.packets}, with start code 0 and {len(line.channels)} channels"
        yield from _rates({"Frame rate": line.packet_rate_hz})
        if line.break_s and line.mark_s:
            yield "Break", f"{show(line.break_s, 's')}, then a mark of {show(line.mark_s, 's')}"
        yield "Levels", "\n".join(_levels(line.channels))
        return
    if found.chips:
        yield "Chip", choice([chip.name for chip in found.chips])
    yield "Row driver", choice(found.row_drivers)
    if found.outputs:
        yield "Chain", f"{found.outputs} outputs on each data pin"
    if found.scan:
        yield "Scan", f"1/{found.scan}"
    if found.inverted:
        yield "Inverted", " ".join(found.inverted)
    if found.clock_hz:
        yield "Clock", show(found.clock_hz, "Hz") + ", both edges" * found.dual
    if found.gray_clock_hz:
        pulses = f", {found.gray_clocks_per_line} pulses a line" * bool(found.gray_clocks_per_line)
        yield "Gray clock", show(found.gray_clock_hz, "Hz") + pulses
    if found.ties.early:
        yield "Early pins", " ".join(found.ties.early) + ": in CLK's sample, the new level is taken"
    limit = " at most: the capture ends before the next VSYNC" * found.frame_may_be_longer
    yield from _rates({"Frame rate": found.frame_rate_hz, "Refresh": found.refresh_hz}, limit)
    if found.passes:
        yield "Passes", f"{found.passes} a frame"
    if found.line:
        yield from _line_rows(found.line)
    if found.largest_word is not None:
        yield "Largest word", str(found.largest_word)
    if found.gray_bits:
        yield "Gray depth", f"{found.gray_bits} bits"
    if planes := found.planes:
        shortest, longest = show(planes.shortest_s, "s"), show(planes.longest_s, "s")
        yield "OE pulses", f"{planes.widths} widths, from {shortest} to {longest}"
    if found.commands:
        lines = (f"LE {c.le_width:<3} {c.name:<11} {c.seen:>7}" for c in found.commands)
        yield "Commands", "\n".join(lines)
    if found.frame_commands:
        yield "Each frame", ", ".join(found.frame_commands)
    if found.registers:
        digits = max(len(f"{max(map(max, found.registers.values())):x}") + 1 & ~1, 2)
        lines = (
            f"{address:#04x}  "
            + "  ".join(f"{c} {v:0{digits}x}" for c, v in zip("RGB", values, strict=True))
            for address, values in found.registers.items()
        )
        yield "Registers", "\n".join(lines)


def _line_rows(line: LineTiming) -> Iterator[Row]:
    yield "Line", show(line.period_s, "s") + f", {line.clocks} clocks" * bool(line.clocks)
    if line.blanking_s is not None:
        yield "Row change", f"{show(line.blanking_s, 's')} before the line starts"
    if line.narrow_clocks:
        widths = " and ".join(str(n) for n in (line.narrow_clocks, line.wide_clocks) if n)
        yield "ROW", f"{widths} clocks, active {line.active_share:.1%} of the time"


def _checked_rows(checked: Checked, check: LightCheck | None) -> Iterator[Row]:
    """The models' rows, but for those that the capture is too short to fill."""
    result, is_limit = checked.result, checked.findings.frame_may_be_longer
    known = {
        "Frame rate": result.frame_rate_hz and not is_limit,
        "Refresh": result.refresh_hz and not is_limit,
        "Light": checked.has_picture,
    }
    return (row for row in result_rows(result, check) if known.get(row[0], True))


def _rates(rates: dict[str, float | None], note: str = "") -> Iterator[Row]:
    return ((name, show(hz, "Hz") + note) for name, hz in rates.items() if hz)


def _levels(channels: Sequence[int]) -> Iterator[str]:
    """Sixteen to a line, after the first one's number. Lines of zeros are run together."""
    starts = range(0, len(channels), _CHANNELS_IN_A_ROW)
    for is_lit, run in groupby(starts, lambda n: any(channels[n : n + _CHANNELS_IN_A_ROW])):
        run = list(run)
        if not is_lit:
            yield f"{run[0] + 1:>4}: zeros to {min(run[-1] + _CHANNELS_IN_A_ROW, len(channels))}"
        for n in run * is_lit:
            yield f"{n + 1:>4}:" + "".join(f"{v:>4}" for v in channels[n : n + _CHANNELS_IN_A_ROW])
