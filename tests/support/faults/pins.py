"""Faults that happen between the card and the panels, as changes to a trace."""

from dataclasses import replace

import numpy as np


def forced(trace, start_ps, end_ps, levels):
    """The trace with the pins of `levels` held at those levels for a while."""
    times = np.union1d(trace.times, [start_ps, end_ps])
    packed = trace.packed[trace.rows_at(times)]
    held = slice(*np.searchsorted(times, [start_ps, end_ps]))
    for name, level in levels.items():
        byte, bit = divmod(trace.names.index(name), 8)
        packed[held, byte] = packed[held, byte] & (0xFF ^ 1 << bit) | level << bit
    return replace(trace, times=times, packed=packed)


def with_stray_pulse(trace, pin, at_ps, width_ps):
    """The pin takes its other level for a moment."""
    level = int(trace.level(pin, trace.rows_at([at_ps]))[0])
    return forced(trace, at_ps, at_ps + width_ps, {pin: 1 - level})


def pulses(trace, pin, level=1):
    """When each stretch of a level starts and ends."""
    inside = np.concatenate([[0], trace.level(pin) == level, [0]])
    times = np.append(trace.times, trace.end)[np.flatnonzero(np.diff(inside))]
    return times[::2], times[1::2]


def latch_widths(trace):
    """For each pulse of LE, the rising edges of CLK under it."""
    rising = trace.times[trace.changes("clk", 1)]
    starts, ends = pulses(trace, "lat")
    return np.searchsorted(rising, ends) - np.searchsorted(rising, starts)


def moment_in_a_command(trace, start_ps, end_ps, rng):
    """Most of a frame is data, so a moment picked evenly would seldom hit the rarer commands."""
    part = trace.between(start_ps, end_ps)
    (starts, ends), widths = pulses(part, "lat"), latch_widths(part)
    chosen = rng.choice(np.flatnonzero(widths == rng.choice(np.unique(widths))))
    margin = (ends[chosen] - starts[chosen]) // max(widths[chosen], 1)
    return int(rng.integers(starts[chosen] - margin, ends[chosen] + margin))
