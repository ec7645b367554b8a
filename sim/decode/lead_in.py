"""Makes up the past that a capture of a running panel lacks, so that the models can start.

    address steps -> register writes -> one upload -> edge mode -> the capture

The steps clear a shift-register row driver, and the commands set the chips up and fill them.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from rxcard.config.chips.commands import WORD_BITS
from rxcard.config.chips.registers import Triple
from rxcard.sim.decode.columns import Reading
from rxcard.sim.decode.signals import data_pins, rate_hz, rises
from rxcard.sim.dialects import DUAL_EDGE
from rxcard.sim.models.rows import ADDRESS_PINS
from rxcard.sim.trace import PS_PER_NS, PS_PER_S, Levels, Times, Trace

LEAST_PERIOD_PS = 40 * PS_PER_NS
ADDRESS_STEP_PS = 1000 * PS_PER_NS
ADDRESS_STEPS_PER_ROW = 8
"""More than any shift register takes to move on by a row, so that it loses its random bits."""
IDLE_CLOCKS = 4
FRAME_TOLERANCE = 0.02
LEAST_OVERLAP = 8
"""Pulses of OE that must be seen to repeat."""

Burst = tuple[int, Levels]
"""A width of LE, and the data pins at each clock before it, packed like the trace's rows."""


def commands(
    trace: Trace,
    reading: Reading,
    registers: dict[int, Triple],
    outputs: int,
    upload: Levels | None,
) -> list[Burst]:
    """The commands that new chips need before their first VSYNC, all in single-edge form."""
    dialect = reading.dialect
    set_up = [(le, _repeated(trace, words, outputs)) for le, words in dialect.set_up(registers)]
    switches = [le for le, name in dialect.names.items() if name == DUAL_EDGE and reading.dual]
    latches = [(dialect.latches[0], data) for data in (() if upload is None else upload)]
    return [*set_up, *latches, *((le, _repeated(trace, None, outputs)) for le in switches)]


def vsync(trace: Trace, reading: Reading, outputs: int) -> Burst:
    assert reading.dialect.vsync is not None
    return reading.dialect.vsync, _repeated(trace, None, outputs)


def address_history(trace: Trace, syncs_ps: Times, scan: int) -> Levels:
    """The steps of the address pins that lead up to the first VSYNC, or else to the second."""
    mask, steps = trace.mask(ADDRESS_PINS), ADDRESS_STEPS_PER_ROW * scan
    rows = np.append(0, np.flatnonzero(trace.moving(ADDRESS_PINS)) + 1)
    stop = 1
    for stop in np.searchsorted(trace.times[rows], syncs_ps[:2]).tolist():
        if stop >= steps:
            break
    return trace.packed[rows[max(stop - steps, 0) : stop]] & mask


def with_lead_in(trace: Trace, addresses: Levels, bursts: Sequence[Burst]) -> Trace:
    """Put address steps and commands before a trace, which must begin with LAT low."""
    clock_hz = rate_hz(rises(trace, "clk"), trace.resolution_ps)
    period = max(round(PS_PER_S / clock_hz) if clock_hz else 0, LEAST_PERIOD_PS)
    clocked = [*(_rows(trace, *burst) for burst in bursts), addresses[-1:]]
    rows = np.concatenate([addresses, np.concatenate(clocked) | addresses[-1]])
    steps = np.where(np.arange(len(rows)) < len(addresses), ADDRESS_STEP_PS, -(-period // 2))
    times = 1 + np.append(0, np.cumsum(steps))

    # A pulse of OE that is under way would seem too short.
    packed = trace.packed.copy()
    packed[: trace.level("oe").argmin()] &= ~trace.mask(["oe"])
    # The trace's first row comes a period early, so that nothing changes close to its next one.
    shift = int(times[-1]) + period - int(trace.times[0])
    return replace(
        trace,
        times=np.concatenate([times, trace.times[1:] + shift]),
        packed=np.concatenate([rows, packed]),
        end=trace.end + shift,
    )


def with_frame_before(trace: Trace, frame_s: float) -> Trace | None:
    """For BCM: repeat the trace's first frame before it. None if no frame is found.

    A model needs two frames to find their length. Since `frame_s` gives that roughly, a little more
    than one is enough here.
    """
    edges = trace.changes("oe")[1 - int(trace.level("oe", slice(1))[0]) :]
    widths, falls = np.diff(trace.times[edges])[::2], edges[: len(edges) - 1 : 2]
    if not len(widths):
        return None
    rows = trace.packed[falls] & trace.mask(ADDRESS_PINS)
    since_first = (trace.times[falls] - trace.times[falls[0]]) / PS_PER_S
    for lag in np.flatnonzero(abs(since_first[:-LEAST_OVERLAP] / frame_s - 1) < FRAME_TOLERANCE):
        alike = abs(widths[lag:] - widths[:-lag]) <= 2 * trace.resolution_ps
        if alike.all() and np.array_equal(rows[lag:], rows[:-lag]):
            start_ps, stop_ps = trace.times[falls[[0, lag]]].tolist()
            return trace.between(0, stop_ps).followed_by(trace.between(start_ps, trace.end))
    return None


def _repeated(trace: Trace, words: Triple | None, outputs: int) -> Levels:
    """Each color's word for every chip of its chains."""
    data = np.zeros((WORD_BITS, trace.packed.shape[1]), np.uint8)
    for color, word in zip("rgb", words or (), strict=False):
        mask = trace.mask([pin for pin in data_pins(trace.names) if pin[-2] == color])
        data[word >> np.arange(WORD_BITS)[::-1] & 1 == 1] |= mask
    return np.tile(data, (outputs // WORD_BITS, 1))


def _rows(trace: Trace, width: int, data: Levels) -> Levels:
    """The rows of one command, two for each clock. At width 0, LE pulses after the last clock."""
    clk, lat = trace.mask(["clk"]), trace.mask(["lat"])
    data = np.pad(data, ((IDLE_CLOCKS, 0), (0, 0)))
    data[len(data) - width :] |= lat
    rows = np.stack([data, data | clk], axis=1).reshape(-1, len(clk))
    rest = np.zeros_like(clk)
    return np.vstack([rows, rest] if width else [rows, rest, *[lat] * 3, rest])
