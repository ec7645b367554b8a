"""Follows the gated chips' line counter through the pulses on the OE pin. VSYNC resets it.

gray clock  _||||||||___||||||||___||||||||_   a line is a fixed number of pulses
row pulse   _----_______-__________-________   a pulse starts a line; a wide one, line 0
"""

from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from rxcard.sim.models.bus import Bus
from rxcard.sim.models.gated.chips import MBI5153, GrayClockPart, RowPulsePart
from rxcard.sim.models.gated.commands import CommandHistory
from rxcard.sim.models.pwm import W4, check_row_polarity, row_pulses
from rxcard.sim.models.rules import Violations, show_ns, show_number
from rxcard.sim.trace import PS_PER_S, ROUNDING_PS, Indices, Times, Trace, last_flagged

SETTLING_PULSES = 50
LEAST_GCLK_SHARE = 0.2
DEAD_TIME_S = (300e-9, 1200e-9)
"""For which a line's last pulse must be high, and then low."""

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


def count_lines(bus: Bus, history: CommandHistory, violations: Violations) -> Lines:
    """Every line that runs to its end."""
    chip = history.chip
    if isinstance(chip, GrayClockPart):
        frames = _bursts(bus, chip, history, violations)
    else:
        assert isinstance(chip, RowPulsePart)
        frames = _row_pulses(bus, chip, history, violations)
    lines = np.concatenate([np.zeros(0, LINE), *frames])
    if isinstance(chip, MBI5153):
        high_s, low_s = history.hardware.limit("dead_time", DEAD_TIME_S)
        least_ps = round(high_s * PS_PER_S), round(low_s * PS_PER_S)
        _check_dead_time(bus.trace, lines["dark_ps"][lines["frame"] > 0], least_ps, violations)
    return lines


def passes_by_frame(lines: Lines, history: CommandHistory) -> dict[int, int]:
    """How many passes over the lines each frame has, if it has a VSYNC at both ends."""
    frames, counts = np.unique(lines["frame"], return_counts=True)
    whole = (frames > 0) & (frames < len(history.vsyncs))
    passes = -(-counts // history.numbering.scan)
    return dict(zip(frames[whole].tolist(), passes[whole].tolist(), strict=True))


def _frames(starts: Times, history: CommandHistory) -> Iterator[tuple[int, slice, int | None]]:
    """Each frame with any pulses: its number, its pulses, and the VSYNC that ends it."""
    vsyncs = [end for _, end in history.vsyncs]
    bounds = [0, *np.searchsorted(starts, vsyncs).tolist(), len(starts)]
    for frame, vsync in enumerate([*vsyncs, None]):
        if bounds[frame] < bounds[frame + 1]:
            yield frame, slice(bounds[frame], bounds[frame + 1]), vsync


def _bursts(
    bus: Bus, chip: GrayClockPart, history: CommandHistory, violations: Violations
) -> Iterator[Lines]:
    """The lines of each frame, where OE is a gray clock."""
    rises = bus.trace.times[bus.trace.changes("oe", to=1)]
    _check_gray_clock(bus, rises, history, violations)
    for frame, part, vsync in _frames(rises, history):
        times = rises[part]
        registers = history.states[history.at(times[:1])[0]].registers
        periods, *others = np.unique(chip.lit_periods(registers)).tolist()
        if others:
            violations.add("chips-differ", times[0], "chips on one GCLK differ in pulses to a line")
        pulses = periods + chip.dark_pulses
        gaps = np.diff(times[pulses - 1 : pulses + chip.lead_pulses + 1])
        if frame and len(gaps) > chip.lead_pulses and gaps[-1] > 2 * gaps[0]:
            times = times[chip.lead_pulses :]  # The pause for the first row change comes late.
        count, left = divmod(len(times), pulses)
        if frame and vsync is not None and left:
            detail = f"VSYNC comes {left} pulses into a line of {pulses}"
            violations.add("gclk-count", vsync, detail)
        lines = np.zeros(count, LINE)
        lines["start_ps"] = lines["lit_ps"] = times[: count * pulses : pulses]
        lines["dark_ps"], lines["duty"] = times[pulses - 1 :: pulses], periods / (pulses - 1)
        lines["line"], lines["frame"] = np.arange(count) % history.numbering.scan, frame
        yield lines


def _check_dead_time(
    trace: Trace, last_rises: Times, limits_ps: tuple[int, int], violations: Violations
) -> None:
    """The MBI5153 changes lines in the last pulse of each, which must be stretched."""
    edges = np.append(trace.times[trace.changes("oe")], [np.iinfo(np.int64).max] * 2)
    rise, slack_ps = np.searchsorted(edges, last_rises), ROUNDING_PS + trace.resolution_ps
    for level, edge, least_ps in zip(("high", "low"), (rise, rise + 1), limits_ps, strict=True):
        lengths = edges[edge + 1] - edges[edge]
        if len(short := np.flatnonzero((lengths > 0) & (lengths < least_ps - slack_ps))):
            detail = (
                f"at the end of a line GCLK is {level} for {show_ns(lengths[short[0]])}; "
                f"the least is {show_ns(least_ps)}"
            )
            violations.add("dead-time", last_rises[short], detail)


def _check_gray_clock(
    bus: Bus, rises: Times, history: CommandHistory, violations: Violations
) -> None:
    def between(edges: Times, start: Times, end: Times) -> Indices:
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
    share = history.hardware.limit("gray_clock_share", LEAST_GCLK_SHARE)
    detail = f"during an upload, GCLK runs at {show_number(100 * share)} % of CLK or less"
    violations.add("gclk-slow", last[between(rises, first, last) <= share * clocks], detail)
    least = int(history.hardware.limit("before_vsync", SETTLING_PULSES))
    detail = f"fewer than {least} GCLK pulses come between the last latch and VSYNC"
    violations.add("vsync-early", vsync[between(rises, last, vsync) < least], detail)


def _row_pulses(
    bus: Bus, chip: RowPulsePart, history: CommandHistory, violations: Violations
) -> Iterator[Lines]:
    """The lines of each frame, where OE is ROW."""
    check_row_polarity(bus, violations)
    pulses, clock, scan = row_pulses(bus), bus.times[bus.rising], history.numbering.scan
    starts, widths = pulses.start_ps[pulses.finished], pulses.widths[pulses.finished]
    if len(odd := np.flatnonzero(~np.isin(widths, (W4, *chip.wide_clocks)))):
        detail = f"ROW is high for {widths[odd[0]]} clocks, which is neither narrow nor wide"
        violations.add("row-width", starts[odd], detail)
    edges = np.searchsorted(clock, starts)
    least = int(history.hardware.limit("line_clocks", chip.least_line_clocks))
    detail = f"a line is shorter than {least} clocks, the least known to work"
    violations.add("line-too-short", starts[:-1][np.diff(edges) < least], detail)
    ends = np.append(edges[1:], len(clock))  # The next pulse cuts a line short.

    for frame, part, vsync in _frames(starts, history):
        wide, numbers = widths[part] > W4, np.arange(part.stop - part.start)
        line = (numbers - last_flagged(wide)) % scan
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
        # The span counts from the rise of ROW, which comes before the first edge that sees it.
        lead_ps = clock[edges[part][whole]] - lines["start_ps"]
        lines["lit_ps"], lines["dark_ps"] = clock[[lit[whole], dark[whole]]] - lead_ps
        yield lines
