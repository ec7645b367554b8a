"""The rules that tie the lines to the registers, the rows and the clock."""

import numpy as np

from rxcard.sim.models.bus import Bus
from rxcard.sim.models.rows import RowSelection
from rxcard.sim.models.stored.chips import RowPulseChip
from rxcard.sim.models.stored.commands import UNWRITTEN, History
from rxcard.sim.models.stored.lines import Lines
from rxcard.sim.models.violations import Violations
from rxcard.sim.trace import PS_PER_NS

MAX_CLOCK_HZ = 25e6
MAX_GRAY_CLOCK_HZ = 33e6
MARGIN_PS = 2 * PS_PER_NS
STOPPED = 4
"""A period this many times as long as the usual one is a stop."""


def check_pins(bus: Bus, history: History, lines: Lines, violations: Violations) -> None:
    pins = ["lat", *history.numbering.pins]
    if isinstance(history.chip, RowPulseChip):
        pins.append("oe")
    else:
        Bus(bus.trace, clock="oe").check_clock_limit(violations, MAX_GRAY_CLOCK_HZ, "gclk-too-fast")
    bus.check_clock_limit(violations, MAX_CLOCK_HZ)
    bus.check_setup_and_hold(violations, pins, bus.rising, setup_ps=MARGIN_PS, hold_ps=MARGIN_PS)
    if history.chip.needs_clock and len(lines):
        clock = np.concatenate([bus.trace.times[:1], bus.times[bus.rising], [bus.trace.end]])
        periods = np.diff(clock)
        stops = np.flatnonzero(periods > STOPPED * np.median(periods))
        begun = np.searchsorted(clock[stops], lines["dark_ps"])
        over = np.searchsorted(clock[stops + 1], lines["lit_ps"], side="right")
        violations.add("clock-stopped", lines["start_ps"][begun > over], "CLK stops within a line")


def check_states(history: History, lit: Lines, violations: Violations) -> None:
    """Report what the chips should not show."""
    chip, scan, add = history.chip, history.numbering.scan, violations.add
    numbers, firsts = np.unique(history.at(lit["start_ps"]), return_index=True)
    for number, times in zip(numbers, np.split(lit["start_ps"], firsts[1:]), strict=False):
        state = history.states[number]
        missing = [
            f"reg{address:02X}"
            for address in chip.needed_registers
            if np.any(state.registers.get(address, UNWRITTEN) == UNWRITTEN)
        ] + ["the preamble"] * (not state.greeted)
        if missing and not history.running:
            add("unconfigured", times, f"lines run before every chip has {', '.join(missing)}")
        address, low, bits = chip.lines_field
        held = np.atleast_1d(state.registers.get(address, UNWRITTEN))
        asked = (held[held != UNWRITTEN] >> low) % (1 << bits) + 1
        if len(wrong := asked[asked != scan]):
            detail = f"reg{address:02X} asks for {wrong[0]} lines; the panel has {scan}"
            add("scan-mismatch", times, detail)
        if not state.shown.written and not history.running:
            add("sram-unwritten", times, "lines run while SRAM that was never written is on show")
        if state.shown.written and len(stray := state.shown.words[state.gray(chip)[1]]):
            add("word-range", times, f"the word {stray[0]:04X} has bits outside the gray value")


def check_rows(lit: Lines, rows: RowSelection, violations: Violations) -> None:
    """Report each line for which the row driver does not select its row, and that alone."""
    lit = lit[lit["frame"] > 0]
    violations.extend(rows.check_lit(lit["lit_ps"], lit["dark_ps"]))
    selection = np.searchsorted(rows.times, lit["lit_ps"], side="right") - 1
    row = np.bitwise_count(rows.masks[selection] - np.uint64(1))
    single = ~rows.excused[selection] & (np.bitwise_count(rows.masks[selection]) == 1)
    if len(wrong := np.flatnonzero(single & (row != lit["line"]))):
        detail = f"the chips show line {lit['line'][wrong[0]]} on row {row[wrong[0]]}"
        violations.add("wrong-row", lit["start_ps"][wrong], detail)
