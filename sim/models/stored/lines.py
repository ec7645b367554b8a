"""Follows the chips' line counter through the pulses on the OE pin."""

from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from rxcard.sim.models.bus import Bus
from rxcard.sim.models.spwm.pins import row_pulses
from rxcard.sim.models.stored.chips import MBI5153, GrayClockChip, RowPulseChip
from rxcard.sim.models.stored.commands import History
from rxcard.sim.models.violations import Violations
from rxcard.sim.trace import Times

NARROW_CLOCKS = 4
USUAL_REGISTER1 = 0x30
SETTLING_PULSES = 50
LEAST_GCLK_SHARE = 0.2

LINE = np.dtype(
    [
        ("start_ps", np.int64),
        ("lit_ps", np.int64),  # The outputs may be on from here ...
        ("dark_ps", np.int64),  # ... to here,
        ("duty", np.float64),  # ... and a full-scale word is on for this share of that.
        ("line", np.intp),
        ("frame", np.intp),  # How many VSYNCs came before. In frame 0, `line` is a guess.
    ]
)
Lines = NDArray[np.void]


def count_lines(bus: Bus, history: History, violations: Violations) -> Lines:
    """Every line that runs to its end."""
    chip = history.chip
    if isinstance(chip, GrayClockChip):
        frames = _bursts(bus, chip, history, violations)
    else:
        assert isinstance(chip, RowPulseChip)
        frames = _row_pulses(bus, chip, history, violations)
    return np.concatenate([np.zeros(0, LINE), *frames])


def _frames(starts: Times, history: History) -> Iterator[tuple[int, slice, int | None]]:
    """Each frame with any pulses: its number, its pulses, and the VSYNC that ends it."""
    vsyncs = [end for _, end in history.vsyncs]
    bounds = [0, *np.searchsorted(starts, vsyncs).tolist(), len(starts)]
    for frame, vsync in enumerate([*vsyncs, None]):
        if bounds[frame] < bounds[frame + 1]:
            yield frame, slice(bounds[frame], bounds[frame + 1]), vsync


def _bursts(
    bus: Bus, chip: GrayClockChip, history: History, violations: Violations
) -> Iterator[Lines]:
    rises = bus.trace.times[bus.trace.changes("oe", to=1)]
    _check_gray_clock(bus, rises, history, violations)
    for frame, part, vsync in _frames(rises, history):
        times = rises[part]
        registers = history.states[history.at(times[:1])[0]].registers
        bursts = [chip.burst(value) for value in np.unique(registers.get(1, USUAL_REGISTER1))]
        if len(set(bursts)) > 1:
            violations.add("chips-differ", times[0], "chips on one GCLK differ in pulses to a line")
        pulses, periods = bursts[0]
        count, left = divmod(len(times), pulses)
        if frame and vsync is not None and left:
            detail = f"VSYNC comes {left} pulses into a line of {pulses}"
            violations.add("gclk-count", vsync, detail)
        lines = np.zeros(count, LINE)
        lines["start_ps"] = lines["lit_ps"] = times[: count * pulses : pulses]
        lines["dark_ps"], lines["duty"] = times[pulses - 1 :: pulses], periods / (pulses - 1)
        lines["line"], lines["frame"] = np.arange(count) % history.numbering.scan, frame
        yield lines


def _check_gray_clock(bus: Bus, rises: Times, history: History, violations: Violations) -> None:
    def between(edges: Times, start: Times, end: Times) -> NDArray[np.intp]:
        return np.searchsorted(edges, end, side="right") - np.searchsorted(edges, start)

    start, end = np.array(history.vsyncs, np.int64).reshape(-1, 2).T
    moving = between(rises, start, end) > 0
    violations.add("gclk-in-vsync", end[moving], "GCLK runs during VSYNC")
    if not isinstance(history.chip, MBI5153):
        return
    high = bus.trace.level("oe", bus.trace.rows_at(start)) == 1
    violations.add("gclk-in-vsync", end[high & ~moving], "GCLK is high during VSYNC")
    first, last, vsync = np.array(history.uploads, np.int64).reshape(-1, 3).T
    clocks = between(bus.times[bus.rising], first, last)
    slow = between(rises, first, last) <= LEAST_GCLK_SHARE * clocks
    violations.add("gclk-slow", last[slow], "during an upload, GCLK runs at 20 % of CLK or less")
    detail = f"fewer than {SETTLING_PULSES} GCLK pulses come between the last latch and VSYNC"
    violations.add("vsync-early", vsync[between(rises, last, vsync) < SETTLING_PULSES], detail)


def _row_pulses(
    bus: Bus, chip: RowPulseChip, history: History, violations: Violations
) -> Iterator[Lines]:
    pulses, clock, scan = row_pulses(bus), bus.times[bus.rising], history.numbering.scan
    starts, widths = pulses.start_ps[pulses.finished], pulses.widths[pulses.finished]
    if len(odd := np.flatnonzero(~np.isin(widths, (NARROW_CLOCKS, *chip.wide_clocks)))):
        detail = f"ROW is high for {widths[odd[0]]} clocks, which is neither narrow nor wide"
        violations.add("row-width", starts[odd], detail)
    edges = np.searchsorted(clock, starts)
    detail = f"a line is shorter than {chip.least_line_clocks} clocks, the least known to work"
    violations.add("line-too-short", starts[:-1][np.diff(edges) < chip.least_line_clocks], detail)
    ends = np.append(edges[1:], len(clock))  # The next pulse cuts a line short.

    for frame, part, vsync in _frames(starts, history):
        wide, numbers = widths[part] > NARROW_CLOCKS, np.arange(part.stop - part.start)
        line = (numbers - np.maximum.accumulate(np.where(wide, numbers, 0))) % scan
        if frame:
            detail = "the first ROW pulse after VSYNC is narrow"
            violations.add("wide-missing", starts[part][:1][~wide[:1]], detail)
            early = wide[1:] & (line[:-1] != scan - 1)
            violations.add("wide-misplaced", starts[part][1:][early], "a wide pulse cuts a pass")
            if chip.whole_passes and vsync is not None and line[-1] != scan - 1:
                violations.add("vsync-in-pass", vsync, f"VSYNC comes after line {line[-1]}")
        lit, dark = (np.minimum(edges[part] + clocks, ends[part]) for clocks in chip.lit_clocks)
        lines = np.zeros(len(line), LINE)
        lines["start_ps"], lines["line"], lines["frame"] = starts[part], line, frame
        lines["duty"] = 1
        whole = dark < len(clock)
        lines = lines[whole]
        lines["lit_ps"], lines["dark_ps"] = clock[lit[whole]], clock[dark[whole]]
        yield lines
