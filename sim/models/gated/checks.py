"""Checks the lines of the gated chips against the clock, the registers and the rows."""

import numpy as np

from rxcard.sim.models.bus import Bus
from rxcard.sim.models.gated.chips import MBI5153, UNWRITTEN, WORD_VALUES, GatedPart, RowPulsePart
from rxcard.sim.models.gated.commands import CommandHistory, GatedState
from rxcard.sim.models.gated.lines import Lines, passes_by_frame
from rxcard.sim.models.limits import check_clock_and_latch, check_margins
from rxcard.sim.models.pwm import check_own_row
from rxcard.sim.models.rows import RowSelection
from rxcard.sim.models.rules import Violations
from rxcard.sim.trace import PS_PER_NS, ROUNDING_PS, Times

MAX_CLOCK_HZ = 25e6
MAX_GRAY_CLOCK_HZ = 33e6
MBI5153_GRAY_CLOCK_HZ = {(0, 5.0): 33e6, (0, 3.3): 20e6, (1, 5.0): 16.6e6, (1, 3.3): 10e6}
"""By whether both edges count, and by the supply."""
LOWEST_5V = 4.5
MARGIN_PS = 2 * PS_PER_NS
STOPPED = 4
"""A period this many times as long as the usual one is a stop."""


def check_pins(bus: Bus, history: CommandHistory, lines: Lines, violations: Violations) -> None:
    """Report a clock that is too fast or that stops, and broken set-up and hold times."""
    hardware, pins = history.hardware, ["lat", *history.numbering.pins]
    if isinstance(history.chip, RowPulsePart):
        pins.append("oe")
    else:
        limit_hz = hardware.limit("gray_clock", _gray_clock_limit_hz(history, hardware.supply_v))
        Bus(bus.trace, clock="oe").check_clock_limit(violations, limit_hz, "gclk-too-fast")
        if least_ps := hardware.limit_ps("gray_clock_pulse", 0):
            bus.check_pulse_widths(violations, "oe", least_ps, "gclk-pulse")
    check_clock_and_latch(bus, hardware, violations, MAX_CLOCK_HZ)
    check_margins(bus, hardware, violations, pins, bus.rising, MARGIN_PS)
    if history.chip.needs_clock and len(lines):
        clock = np.concatenate([bus.trace.times[:1], bus.times[bus.rising], [bus.trace.end]])
        periods = np.diff(clock)
        stops = np.flatnonzero(periods > STOPPED * np.median(periods))
        begun = np.searchsorted(clock[stops], lines["dark_ps"])
        over = np.searchsorted(clock[stops + 1], lines["lit_ps"], side="right")
        violations.add("clock-stopped", lines["start_ps"][begun > over], "CLK stops within a line")


def _gray_clock_limit_hz(history: CommandHistory, supply_v: float) -> float:
    if not isinstance(history.chip, MBI5153):
        return MAX_GRAY_CLOCK_HZ
    both_edges = int(history.chip.counts_both_edges(history.states[-1].registers).max())
    return MBI5153_GRAY_CLOCK_HZ[both_edges, 5.0 if supply_v >= LOWEST_5V else 3.3]


def check_states(history: CommandHistory, lit: Lines, violations: Violations) -> None:
    """Report lines that run with missing or wrong registers, or with bad gray words."""
    chip, scan, add = history.chip, history.numbering.scan, violations.add
    numbers, firsts = np.unique(history.at(lit["start_ps"]), return_index=True)
    passes, never = passes_by_frame(lit, history), history.states[-1].lacks(chip)
    has_picture = any(state.shown.written for state in history.states)
    for number, lines in zip(numbers, np.split(lit, firsts[1:]), strict=False):
        state, times = history.states[number], lines["start_ps"]
        if missing := [] if history.running else state.lacks(chip):
            rule = "unconfigured" if never else "configured-late"
            add(rule, times, f"lines run before every chip has {', '.join(never or missing)}")
        address, low, bits = chip.lines_field
        held = np.atleast_1d(state.registers.get(address, UNWRITTEN))
        asked = (held[held != UNWRITTEN] >> low) % (1 << bits) + 1
        if len(wrong := asked[asked != scan]):
            detail = f"reg{address:02X} asks for {wrong[0]} lines; the panel has {scan}"
            add("scan-mismatch", times, detail)
        if not state.shown.written and not history.running:
            rule = "lit-before-data" if has_picture else "sram-unwritten"
            add(rule, times, "lines run while SRAM that was never written is on show")
        if state.shown.written and not missing:
            # A frame that the trace cuts short may go on for any number of passes.
            whole = [passes[n] for n in np.unique(lines["frame"]).tolist() if n in passes]
            _check_words(state, chip, max(whole, default=WORD_VALUES), times, violations)


def _check_words(
    state: GatedState, chip: GatedPart, passes: int, times: Times, violations: Violations
) -> None:
    words = state.shown.words
    largest, limit = np.broadcast_arrays(
        words.max(axis=(0, 1)), chip.full_scale(state.registers, passes)
    )
    if len(over := np.flatnonzero(largest > limit)):
        detail = f"the gray word {largest[over[0]]} is over the full scale of {limit[over[0]]}"
        violations.add("word-range", times, detail)
    elif len(stray := words[words & chip.unused_bits(state.registers) != 0]):
        detail = f"the word {stray[0]:04X} has bits below the gray value"
        violations.add("word-range", times, detail)


def check_rows(
    lit: Lines, chip: GatedPart, rows: RowSelection, resolution_ps: int, violations: Violations
) -> None:
    """Report each lit line during which its own row is not the only one that conducts."""
    lit = lit[lit["frame"] > 0]
    sure_ps = dark_ps = lit["dark_ps"] - ROUNDING_PS - resolution_ps
    if isinstance(chip, RowPulsePart):
        # How long the PWM lasts is not published, so the second half of the span is a guess.
        sure_ps = (lit["lit_ps"] + dark_ps) // 2
        early = np.searchsorted(rows.times, dark_ps) > np.searchsorted(rows.times, sure_ps)
        early &= ~rows.at(sure_ps)[1]
        detail = f"the rows change within {chip.lit_clocks[1]} clocks of the start of a line"
        violations.add("row-change-early", lit["start_ps"][early], detail)
    violations.extend(rows.check_lit(lit["lit_ps"], sure_ps))
    check_own_row(rows, lit, lit["lit_ps"], violations)
