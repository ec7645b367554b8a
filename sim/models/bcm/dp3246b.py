"""The DP3246B's commands, registers and open-circuit detection, after its datasheet.

Detection finds the open LEDs only if the datasheet's seven steps are followed:

| Step | The card must |
|---|---|
| 1 | Keep CLK running throughout |
| 2, 3 | Write REG2 with bit 6 clear, then with bits 7 and 6 set and knee 0 |
| 4 | Halve the gain in REG1 |
| 5 | Pulse OE 32 times, over 400 us apart, on the rows in order |
| 6, 7 | Restore REG2 with bit 7 set, then REG1 |
"""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from rxcard.sim.models.bcm.chips import Dp3246bPart
from rxcard.sim.models.bcm.outputs import FULL_GAIN, ChipSettings, Latches, OutputStage
from rxcard.sim.models.bus import Bus, Edges, LeCommands, ShiftRegisters
from rxcard.sim.models.chip_model import ChipModel, require_whole_chips
from rxcard.sim.models.panel import Hardware, Led
from rxcard.sim.models.rows import select_rows
from rxcard.sim.models.rules import Violations, show_number
from rxcard.sim.trace import PS_PER_NS, ROUNDING_PS, Flags, Indices, Times, last_flagged

DEFAULTS = (0x00FF, 0xFF00)
RESERVED = (0xE100, 0x0008)
IGAIN = 0x00FF
OE_ADD_AND_ABOVE = 0xFE00
KNEE, OPEN_EN, OPEN_DET = 0x0700, 0x0080, 0x0040
CLK_SEL = 0x0007
WIDENING_STEP_PS = 6 * PS_PER_NS
MASK_LINES = 32

OE_DELAY_PS = 135 * PS_PER_NS
LE_DELAY_PS = 100 * PS_PER_NS
MIN_GAIN = 0.25
REXT_VOLTS = 17.6
MAX_CURRENT_A = 0.035
SUPPLY_V = (3.5, 5.5)

# Step 5 of detection
PULSES = 32
GAP_PS = 400_000 * PS_PER_NS
GAP_CLOCKS = 32
LONGEST_CLOCK_PAUSE_PS = GAP_PS // GAP_CLOCKS
"""The period of the slowest clock that the datasheet allows here."""


class RegisterWrites(NamedTuple):
    """The registers, indexed [write, chip], after each write. Entry 0 is the initial state."""

    times: Times
    address: Indices
    reg1: NDArray[np.int64]
    reg2: NDArray[np.int64]


def decode_dp3246b(
    model: ChipModel[Any], part: Dp3246bPart, bus: Bus, *, running: bool
) -> OutputStage:
    """Follow the chips to the next power-up. `running` ones are already set up."""
    hardware, violations, rng = model.hardware, model.violations, model.rng
    require_whole_chips(hardware)
    start = int(bus.trace.times[0])
    edges, dual_from = _sampling_edges(part, bus, next(iter(hardware.outputs)), running)
    chains = ShiftRegisters(bus, hardware.outputs, rng, edges)
    commands = chains.commands(part.ignored)

    writes, written = _writes(part, commands, chains, start, rng, running)
    # Chips that came back in single-edge mode misread the card until it sets them up again.
    judged = (start == 0) | written[np.searchsorted(writes.times, commands.end_ps) - 1]
    _check_commands(part, commands, judged, chains.longest, violations)
    detecting, found_open = _follow_detection(bus, writes, written, hardware, violations)
    _check_registers(writes, written, detecting, dual_from, hardware, violations)
    part.limits.check(bus, edges, hardware, violations)
    model.check_supply(start, *SUPPLY_V)

    reg1, reg2 = (_by_pin(values, hardware) for values in (writes.reg1, writes.reg2))
    settings = ChipSettings(
        times=writes.times,
        written=written,
        gain={pin: (words & IGAIN) + 1 for pin, words in reg1.items()},
        widening_ps={pin: (words >> 9 & 15) * WIDENING_STEP_PS for pin, words in reg1.items()},
        masking={pin: words & OPEN_EN != 0 for pin, words in reg2.items()},
        detecting=detecting,
    )
    registers = {pin: {1: reg1[pin][-1], 2: reg2[pin][-1]} for pin in hardware.outputs}
    latches = _latches(part, commands, chains, start, int(rng.integers(MASK_LINES)))
    return OutputStage(chains, latches, settings, OE_DELAY_PS, registers, found_open)


def _sampling_edges(part: Dp3246bPart, bus: Bus, pin: str, running: bool) -> tuple[Edges, Times]:
    """The edges that shift, and the times at which the edge mode flips, starting in single."""
    pulses = bus.pulses()
    widths = (pulses.widths, pulses.stop - pulses.first)
    flips = []
    for dual in (False, True):
        writes = np.flatnonzero((widths[dual] == part.write_reg2) & pulses.finished)
        last_three = np.arange(-3, 0)
        if dual:
            clk_sel = pulses.stop[writes, None] + last_three
        else:
            clk_sel = bus.rising_edge(bus.rising_before(pulses.stop[writes])[:, None] + last_three)
        flips.append(writes[bus.sample(pin, clk_sel).any(axis=1) != dual])

    # A trace that joins a running display shows its mode by the widths of its commands.
    single_sense, dual_sense = (np.isin(width[:16], part.widths).sum() for width in widths)
    dual = bool(running and dual_sense > single_sense)
    times = [int(bus.trace.times[0])] * dual
    sampled = np.zeros(len(bus.times), np.bool_)
    sampled[bus.rising] = True
    pulse, since = -1, 0
    while (following := np.searchsorted(flips[dual], pulse, side="right")) < len(flips[dual]):
        pulse = int(flips[dual][following])
        sampled[since : pulses.stop[pulse]] |= dual
        dual, since = not dual, pulses.stop[pulse]
        times.append(pulses.end_ps[pulse])
    sampled[since:] |= dual
    return np.flatnonzero(sampled), np.array(times, np.int64)


def _writes(
    part: Dp3246bPart,
    commands: LeCommands,
    chains: ShiftRegisters,
    start: int,
    rng: np.random.Generator,
    running: bool,
) -> tuple[RegisterWrites, Flags]:
    """Both registers of every chip after each write, and whether both are known by then."""
    is_write = np.isin(commands.widths, (part.write_reg1, part.write_reg2))
    address = np.append(0, np.where(commands.widths[is_write] == part.write_reg1, 1, 2))
    words = chains.all_words(commands.counts[is_write])
    held, written = [], np.ones(len(address), np.bool_)
    for number, default in enumerate(DEFAULTS, start=1):
        initial = rng.integers(2**16, size=words.shape[1])
        if number == 2:
            initial &= ~(CLK_SEL | OPEN_DET)
        if running:
            initial[:] = default
        latest = last_flagged(address == number)
        held.append(np.vstack([initial, words])[latest])
        written &= running | (latest > 0)
    return RegisterWrites(np.append(start, commands.end_ps[is_write]), address, *held), written


def _by_pin(values: NDArray[np.int64], hardware: Hardware) -> Mapping[str, NDArray[np.int64]]:
    cuts = np.cumsum(list(hardware.outputs.values()))[:-1] // 16
    return dict(zip(hardware.outputs, np.split(values, cuts, axis=1), strict=True))


def _latches(
    part: Dp3246bPart, commands: LeCommands, chains: ShiftRegisters, start: int, first_line: int
) -> Latches:
    is_latch = np.isin(commands.widths, (part.latch, part.line_end, part.frame_end))
    widths = np.append(part.latch, commands.widths[is_latch])
    marks = first_line + np.cumsum(widths == part.line_end)
    next_line = marks - np.maximum.accumulate(np.where(widths == part.frame_end, marks, 0))
    return Latches(
        times=np.append(start, commands.end_ps[is_latch] + LE_DELAY_PS),
        counts=np.append(chains.before_power_up, commands.counts[is_latch]),
        needs_dark=np.arange(len(widths)) > 0,
        line=np.append(first_line, next_line[:-1]) % MASK_LINES,
    )


def _check_commands(
    part: Dp3246bPart, commands: LeCommands, judged: Flags, longest: int, violations: Violations
) -> None:
    known = np.isin(commands.widths, part.widths)
    listed = f"{', '.join(map(str, part.widths[:-1]))} and {part.widths[-1]}"
    if (bad := np.flatnonzero(judged & ~known)).size:
        violations.add(
            "latch-width",
            commands.end_ps[bad],
            f"LE is high for {commands.widths[bad[0]]} edges; the commands are {listed}",
        )
    violations.add(
        "short-shift",
        commands.end_ps[1:][(np.diff(commands.counts) < longest) & (judged & known)[1:]],
        f"fewer bits come between two commands than the {longest} of the longest chain",
    )


def _check_registers(
    writes: RegisterWrites,
    written: Flags,
    detecting: Flags,
    dual_from: Times,
    hardware: Hardware,
    violations: Violations,
) -> None:
    def report(rule: str, address: int, wrong: Flags, detail: str) -> None:
        judged = (writes.address == address) & (written | (writes.times[0] == 0))
        violations.add(rule, writes.times[judged & wrong.any(axis=1)], detail)

    for address, values in enumerate((writes.reg1, writes.reg2), start=1):
        wrong = values & RESERVED[address - 1] != 0
        report("reserved-bits", address, wrong, f"a reserved bit of REG{address} is set")
    gain = (writes.reg1 & IGAIN) + 1
    least, most_a = hardware.limit("gain", MIN_GAIN), hardware.limit("current", MAX_CURRENT_A)
    detail = f"the current gain is below {show_number(100 * least)} %"
    report("gain", 1, (gain < least * FULL_GAIN) & ~detecting[:, None], detail)
    if hardware.rext_ohm:
        current_a = gain / FULL_GAIN * REXT_VOLTS / hardware.rext_ohm
        detail = f"the output current is above {show_number(1e3 * most_a)} mA"
        report("current", 1, current_a > most_a, detail)
    dual = np.searchsorted(dual_from, writes.times, side="right") % 2 == 1
    mixed = (writes.reg2 & CLK_SEL != 0) != dual[:, None]
    report("mixed-edge-modes", 2, mixed, "some chips are set to single edge, and some to dual")


def _follow_detection(
    bus: Bus, writes: RegisterWrites, written: Flags, hardware: Hardware, violations: Violations
) -> tuple[Flags, frozenset[Led]]:
    """Whether a detection is under way after each write, and what the last whole one found."""
    armed = (writes.reg2 & OPEN_DET != 0).any(axis=1)
    changed = (np.diff(writes.reg1, axis=0) | np.diff(writes.reg2, axis=0)).any(axis=1)
    changes = np.flatnonzero(changed) + 1
    detecting, found = armed.copy(), frozenset()
    for trigger in np.flatnonzero(armed[1:] & ~armed[:-1]) + 1:
        steps = changes[np.searchsorted(changes, trigger) :][:4]
        detecting[trigger : steps[3] if len(steps) == 4 else None] = True
        if not written[trigger - 1] and writes.times[0] > 0:
            continue  # The panels came back in the middle of it.
        fault = _register_fault(writes, written, steps) or _scan_fault(bus, writes, steps, hardware)
        if fault:
            violations.add("detection", writes.times[trigger], fault)
        followed = not fault and len(steps) == 4
        found = frozenset(led for led in hardware.open_leds if followed and led.row < PULSES)
    return detecting, found


def _register_fault(writes: RegisterWrites, written: Flags, steps: Indices) -> str | None:
    before = steps[0] - 1
    if not written[before] or writes.address[before] != 2:
        return "step 2: with both registers set, the write before the start must clear REG2[6]"
    reg1, reg2 = writes.reg1[before], writes.reg2[before]
    halved = reg1 & OE_ADD_AND_ABOVE | (reg1 & IGAIN) >> 1
    testing = reg2 & ~KNEE | OPEN_EN | OPEN_DET
    expected = [
        (reg1, testing, "step 3: REG2 must get knee 0 and bits 7 and 6 set, and keep the rest"),
        (halved, testing, "step 4: REG1 must get half its gain, and keep the rest"),
        (halved, reg2 | OPEN_EN, "step 6: REG2 must get its old value with bit 7 set"),
        (reg1, reg2 | OPEN_EN, "step 7: REG1 must get its old value"),
    ]
    for step, (want1, want2, fault) in zip(steps, expected, strict=False):
        if (writes.reg1[step] != want1).any() or (writes.reg2[step] != want2).any():
            return fault
    return None


def _scan_fault(bus: Bus, writes: RegisterWrites, steps: Indices, hardware: Hardware) -> str | None:
    if len(steps) < 3:
        return None  # The trace stops before step 6.
    triggered, halved, stopped = writes.times[steps[:3]]
    begin, finish = writes.times[steps[0] - 1], writes.times[steps[-1]]
    rising = bus.times[bus.rising]
    first, stop = np.searchsorted(rising, [begin, finish])
    if np.diff(rising[max(first - 1, 0) : stop]).max() > LONGEST_CLOCK_PAUSE_PS + ROUNDING_PS:
        return "step 1: CLK must run throughout, with no pause above 12.5 us"

    trace = bus.trace.between(triggered, stopped)
    falls, rises = (trace.times[trace.changes("oe", to)] for to in (0, 1))
    if not trace.level("oe")[0] or len(falls) != len(rises) or (falls < halved).any():
        return "step 5: OE must be high from step 3 to step 4, and again at step 6"
    if len(falls) != PULSES:
        return f"step 5: OE goes low {len(falls)} times, not {PULSES}"
    gap_ps = hardware.limit_ps("detection_rest", GAP_PS)
    if (falls[1:] - rises[:-1] <= gap_ps).any():
        gap_us = show_number(gap_ps / 1e6)
        return f"step 5: OE must be high for more than {gap_us} us between its pulses"
    pulse, row, _ = select_rows(bus.trace, hardware).overlap(falls, rises)
    if (
        len(pulse) != PULSES
        or (pulse != np.arange(PULSES)).any()
        or (row != pulse % hardware.scan).any()
    ):
        return "step 5: the pulses must light the rows in order, starting from the first"
    return None
