"""A picture for a guessed chip, as a program that is dim on that chip and harmless on others.

No level of OE is dark on every chip, and a wrong guess at the rows may hold one row selected. So
safety lies in the data. Every program begins and ends by wiping chips of all kinds. A chip that
stores words gets small ones, while OE is high. Zeros are latched before OE falls for its scan.

The commands are those of the chip's protocol, as a card sends them. Only the scan is a trial's own,
since it must be dim whichever chip is really there.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from math import ceil
from typing import Any, NamedTuple

from rxcard.config.chips.bcm_chips import BcmChip
from rxcard.config.chips.catalog import find_chip
from rxcard.config.chips.chip import Chip
from rxcard.config.chips.commands import WORD_BITS
from rxcard.config.chips.dmx_chips import DATA_BITS
from rxcard.config.chips.pwm_chips import GclkChip, My9366Chip, RowPulseChip, SpwmChip
from rxcard.config.chips.registers import RegisterValues
from rxcard.host.identify import signals
from rxcard.host.identify.program import Part, assemble, join
from rxcard.host.identify.rows import A, Selection
from rxcard.host.identify.signals import QUIET, command, on_row, row_change
from rxcard.planner.driver.dmx import STOP_BITS
from rxcard.planner.driver.gated import GclkPlanner, RowPulsePlanner
from rxcard.planner.driver.my9366_timing import SEGMENTS, Shape
from rxcard.planner.driver.protocol import protocol_of
from rxcard.planner.driver.spwm_timing import NARROW_ROW, WIDE_ROW
from rxcard.planner.probe import ADDRESS_BIT, CLK, OE, OE_HIGH, STEP_HZ

DMX_BAUD = 250_000
_DMX_LEVEL = 64
_LEAST_LINES = 4
"""A picture of one line is sent as so many, since some chips cannot scan fewer."""
_DUAL_EDGE = 2
"""After an LE of this width, S-PWM chips misread an upload that is meant for others."""
_ROW_PULSE_LINE = 320
"""Another chip's registers can make any word full scale, so the line itself keeps the light dim."""


class TrialLine(NamedTuple):
    selection: Selection
    lit: tuple[int, ...]
    """The data pins that are on at each output, farthest first. For DMX, whether each slot is."""


@dataclass(frozen=True)
class Trial:
    chip: Chip
    lines: tuple[TrialLine, ...]
    enabled: bool = True
    """Without it, a latched chip's OE stays high, so that only an inverted one lights."""
    clocked: bool = True
    """Without it, CLK rests while a gray clock runs, so that ROW-pulse chips stay dark."""

    @property
    def outputs(self) -> int:
        return len(self.lines[0].lit)

    @property
    def scanned(self) -> tuple[TrialLine, ...]:
        return self.lines * _LEAST_LINES if len(self.lines) == 1 else self.lines

    @cached_property
    def words(self) -> list[int]:
        if self.chip.family == "dmx":
            return assemble([], _packet(self.lines[0].lit), _packet([0] * self.outputs))
        setup, frame = _FAMILIES[self.chip.family](self.chip, self)
        wipe = signals.wipe(self.outputs)
        return assemble([wipe, *setup], frame, wipe)


Pattern = tuple[list[Part], Part]
"""What is sent once, and then over and over."""


def _bcm(chip: BcmChip, trial: Trial) -> Pattern:
    """The data stand in the latches for two tenths of the time, and OE is low for one of them."""
    protocol, outputs = protocol_of(chip), trial.outputs
    setup = signals.set_up(protocol, chip.registers and chip.registers.with_settings({}), outputs)
    latch = protocol.latch.le

    def visit(line: TrialLine) -> Part:
        dark, quiet = on_row(line.selection, OE_HIGH), on_row(line.selection, QUIET)
        unlatched = outputs - latch
        return join(
            [
                # Most of the data go in before the row changes, so equal lines share their words.
                join(Part(QUIET | pins) for pins in line.lit[:unlatched]),
                row_change(line.selection, OE_HIGH),
                signals.shift(line.lit[unlatched:], latch, quiet),
                Part(dark & ~OE_HIGH if trial.enabled else dark, outputs),
                signals.shift([0] * outputs, latch, quiet),
                Part(dark, 7 * outputs),
            ]
        )

    return [*setup, signals.shift([0] * outputs, latch)], join(map(visit, trial.lines))


def _upload(trial: Trial, le: int, ones: int, levels: int = QUIET) -> Part:
    """A latch for each of the 16 outputs of the chips, line after line."""

    def channel(lit: tuple[int, ...]) -> Part:
        last = signals.shift([0] * (WORD_BITS - ones) + [lit[-1]] * ones, le, levels)
        return join([signals.gray_words(lit[:-1], ones, levels), last])

    lines = {
        lit: join(channel(lit[n::WORD_BITS]) for n in range(WORD_BITS))
        for lit in {line.lit for line in trial.lines}
    }
    return join(lines[line.lit] for line in trial.scanned)


def _loaded(trial: Trial, registers: RegisterValues, ones: int, levels: int = QUIET) -> list[Part]:
    """Set up a chip that stores a frame, upload words with so many low bits set, and show them."""
    protocol = protocol_of(trial.chip)
    assert protocol.vsync is not None
    if protocol.latches_whole_lines:
        latch = signals.latch_at_rest(levels)
        upload = join(join([signals.gray_words(n.lit, ones), *latch]) for n in trial.scanned)
    else:
        upload = _upload(trial, protocol.latch.le, ones, levels)
    # To a chip that only latches, the idle clocks and VSYNC are a line of zeros.
    shown = join([Part(levels, max(trial.outputs, 64)), command(protocol.vsync.le, CLK)])
    return [*signals.set_up(protocol, registers, trial.outputs), upload, shown]


def _row_pulses(trial: Trial, widths: tuple[int, int], clocks: int, passes: int) -> Part:
    def visit(line: TrialLine, width: int) -> Part:
        low = on_row(line.selection, CLK)
        pulse = [Part(low | OE_HIGH, width), Part(low, clocks - width)]
        return join([row_change(line.selection, CLK), *pulse])

    (narrow, wide), (first, *others) = widths, trial.scanned
    rest = join(visit(line, narrow) for line in others)
    return join([visit(first, wide), rest, join([visit(first, narrow), rest], passes - 1)])


def _spwm(chip: SpwmChip, trial: Trial) -> Pattern:
    """Half of 4 groups of 128 gray clocks: 32 clocks of light in a line of over 300."""
    groups = 4
    registers = chip.registers.with_settings({}).with_fields(
        line_set=len(trial.scanned) - 1, group_set=groups - 1, pwm_width=31, pll_div=1
    )
    return _loaded(trial, registers, 8), _row_pulses(trial, (NARROW_ROW, WIDE_ROW), 112, groups)


def _gclk(chip: GclkChip, trial: Trial) -> Pattern:
    registers = chip.registers.with_settings({}).with_fields(line_set=len(trial.scanned) - 1)
    pwm = GclkPlanner(chip).pwm(registers)
    # An ICN2053's full scale is about the pulses between two VSYNCs, which `_bursts` keeps few.
    ones = min(pwm.pulses[0].bit_length(), 9)
    setup = _loaded(trial, registers, ones, OE | CLK if pwm.scans_first_upload else QUIET)
    if not trial.clocked:
        return setup, _bursts(trial, pwm.pulses[0], 0)
    return setup, _bursts(trial, pwm.pulses[0], CLK, chip.commands.widths["vsync"])


def _rowpulse(chip: RowPulseChip, trial: Trial) -> Pattern:
    registers = chip.registers.with_settings({}).with_fields(line_set=len(trial.scanned) - 1)
    pwm = RowPulsePlanner(chip).pwm(registers)
    *writes, upload, shown = _loaded(trial, registers, 9)
    setup = [*_darken_spwm(trial.outputs), *writes, command(_DUAL_EDGE), upload, shown]
    return setup, _row_pulses(trial, pwm.pulses, max(pwm.held_clocks, _ROW_PULSE_LINE), 1)


def _darken_spwm(outputs: int) -> list[Part]:
    """A DP3264 has no dual edge, and so reads an upload for ROW-pulse chips.

    So tell it to show one faint line and then wait for a VSYNC. ROW-pulse chips ignore
    these writes, which come while their registers are locked.
    """
    chip = find_chip("DP3264")
    assert isinstance(chip, SpwmChip)
    fields = ("line_set", "group_set", "pwm_width", "igain", "igain_range", "sync_mode")
    registers = chip.registers.with_settings({}).with_fields(**dict.fromkeys(fields, 0))
    return signals.set_up(protocol_of(chip), registers, outputs)


def _bursts(trial: Trial, pulses: int, clock: int, vsync: int = 0) -> Part:
    def burst(line: TrialLine) -> Part:
        low = on_row(line.selection, clock)
        return join([Part(low | OE, pulses), Part(low, 2)])

    if len(trial.lines) > 1:
        return join(p for n in trial.lines for p in (row_change(n.selection, clock), burst(n)))
    # A chip that counts other bursts would be lit while the row changes. So that is kept rare,
    # and where VSYNC can be sent, it shows the wiped half of the memory meanwhile.
    line = trial.scanned[0]
    swap = [command(vsync, on_row(line.selection, clock))] if vsync else []
    change = [*swap, row_change(line.selection, clock), *swap]
    return join([*change, join([burst(line)], 16 * _LEAST_LINES)])


def _my9366(chip: My9366Chip, trial: Trial) -> Pattern:
    registers = chip.registers.with_settings({})
    registers = registers.with_fields(scan=len(trial.scanned) - 1, refresh_rate=1)
    return _loaded(trial, registers, 12), _bursts(trial, Shape(SEGMENTS[1], 1, STEP_HZ).burst, 0)


def _packet(lit: Sequence[int]) -> Part:
    """DMX512 on R1, with a break, a mark and a rest that are well over what any chip needs."""
    bit = round(STEP_HZ / DMX_BAUD)

    def slot(value: int) -> Part:
        levels = [0, *(value >> n & 1 for n in range(DATA_BITS)), *[1] * STOP_BITS]
        return join(Part(OE_HIGH | level, bit) for level in levels)

    dark, dim = slot(0), slot(_DMX_LEVEL)
    slots = join([dark, *(dim if on else dark for on in lit)])
    rest = Part(OE_HIGH | 1, ceil(STEP_HZ / 200))
    # No fixture sees pin A, but a universal card ends a program that leaves A to E standing.
    mark = Part(OE_HIGH | 1 | A << ADDRESS_BIT, 6 * bit)
    return join([rest, Part(OE_HIGH, 44 * bit), mark, slots])


_FAMILIES: dict[str, Callable[[Any, Trial], Pattern]] = {
    "latched": _bcm,
    "spwm": _spwm,
    "gclk": _gclk,
    "rowpulse": _rowpulse,
    "my9366": _my9366,
}
